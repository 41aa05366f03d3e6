"""The gap leaves out what no plan can change, so a large constant cannot swallow a saving."""

import attrs
import pytest

import ots_framework as ots
from tests.support import SOLVERS, close, needs_compiled_searches, triangle

pytestmark = needs_compiled_searches

METHODS = [
    {},
    {"search": ots.Enumeration(compiled=False)},
    {"search": ots.Enumeration(compiled=True)},
    {"search": ots.CoreRelaxation()},
    *({"strategy": "spanning-tree", "solver": solver} for solver in SOLVERS),
]


def beside_a_city(price=30):
    """Branch 3 is 30 MW over its rating until it opens. The city at bus 1 makes the cost large."""
    grid = triangle().with_demand({1: 1e6})
    return attrs.evolve(grid, generators=[ots.Generator(1, 1, price, 2e6, output=1e6 + 90)])


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("is_held", "price"), [(True, 30), (True, -30), (False, 30)])
def test_a_dispatch_that_cannot_move_does_not_hide_an_overload(method, is_held, price):
    problem = ots.Problem(beside_a_city(price), hold_dispatch=is_held, overload_price=1, max_open=1)
    result = ots.solve(problem, **method)
    assert (result.status, result.open_branches, result.overloads, result.gap) == ("optimal", (3,), (), 0)
    assert result.fixed_cost == close(price * (1e6 + 90), 1e-12)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "unit", [ots.Generator(3, 1, ots.PolynomialCost(constant=1e7), 0), ots.Generator(3, 1, 1e4, 1e3, 1e3)]
)
def test_a_constant_term_or_a_unit_that_must_run_does_not_hide_a_saving(method, unit):
    grid = triangle().with_demand({1: unit.p_min})
    result = ots.solve(attrs.evolve(grid, generators=[*grid.generators, unit]), **method)
    assert (result.status, result.open_branches, result.fixed_cost) == ("optimal", (3,), 1e7)


def test_the_gap_of_a_plan_that_is_not_proven_is_a_share_of_its_overloads():
    updates = []
    problem = ots.Problem(beside_a_city(), hold_dispatch=True, overload_price=1)
    result = ots.solve(problem, search=[], progress=updates.append)
    assert (result.status, result.gap, updates[-1].gap) == ("feasible", close(1), close(1))
