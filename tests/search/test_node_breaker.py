"""Each prover alone against enumeration, where the switches of a bus allow only some splits.

`python -m tests.search.test_node_breaker 2000` is the long run.
"""

import attrs
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ots_framework as ots
from ots_framework.actions.split.choice import can_split
from ots_framework.actions.switch_operations import switch_operations
from ots_framework.grid.substation.switchgear import DEMAND, LINKS
from ots_framework.testing import GroundTruth, meshed_grids
from tests.search.test_each_prover import assert_no_false_bound, long_run
from tests.support import close, examples, needs_compiled_searches
from tests.switchgear import layouts

pytestmark = needs_compiled_searches
PROVERS = ["spanning-tree", "enumeration", "compiled enumeration"]


@st.composite
def problems(draw, is_held=None):
    """On these grids the best plan nearly always has a split, if any is allowed."""
    grid = draw(meshed_grids(5, 6))
    hubs = [
        bus for bus, ends in zip(grid.network.bus_ids, grid.network.degree, strict=True) if 4 <= ends <= 5
    ][:2]

    def with_switchgear(bus):
        elements = [("branch", b.id) for b in grid.branches if bus.id in b.ends]
        elements += [("generator", unit.id) for unit in grid.generators if unit.bus == bus.id]
        elements += [DEMAND] * bool(bus.demand) + [LINKS] * any(
            bus.id in (k.from_bus, k.to_bus) for k in grid.links
        )
        return attrs.evolve(bus, switchgear=draw(layouts(elements))) if bus.id in hubs else bus

    grid = attrs.evolve(grid, buses=map(with_switchgear, grid.buses))
    at_hubs = [branch.id for branch in grid.branches if set(branch.ends) & set(hubs)]
    grid = grid.with_switchable(draw(st.permutations(at_hubs))[:3])
    more = draw(st.sampled_from([{}, {"security": ots.Security(None, 1.5, propagate=False)}]))
    if is_held or draw(st.booleans()):
        copper_plate = ots.opf(grid.with_monitored([])).dispatched_grid()
        grid, more = attrs.evolve(grid, generators=copper_plate.generators), more | {"hold_dispatch": True}
    budget = draw(st.sampled_from([2, 1]))
    return ots.Problem(grid, split_buses=can_split(grid, hubs), max_actions=budget, overload_price=50, **more)


PROBLEMS = problems().filter(lambda problem: problem.split_buses)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_no_prover_has_a_false_bound(seed):
    assert_no_false_bound(PROBLEMS, PROVERS, 3, seed)


@settings(max_examples=examples(8))
@given(PROBLEMS)
def test_the_sweep_lists_the_best_plans_and_their_switches_can_be_named(problem):
    result = ots.solve(problem, search=ots.Enumeration(compiled=True), gap=1e-7, alternatives=3)
    truth = GroundTruth(problem)
    assert result.status == "optimal" and result.cost == close(truth.optimum)
    for own in result.alternatives:
        assert truth.allows(own.plan)
        operations = switch_operations(problem.grid, ots.Plan(own.splits), own.open_branches)
        assert {step.bus for step in operations} == {split.bus for split in own.splits}


@settings(max_examples=examples(6))
@given(problems(is_held=True).filter(lambda problem: problem.split_buses))
def test_a_remedy_is_the_best_plan_of_the_grid_after_its_outage(problem):
    """The ratings are raised until the intact grid has no overload, which would not count under an outage."""
    flows = ots.opf(attrs.evolve(problem, security=None)).flows.to_series().abs()
    branches = [attrs.evolve(b, rating=max(b.rating, flows[b.id])) for b in problem.grid.branches]
    security = ots.Security(None, 1.0, islanding="skip", propagate=False)
    problem = attrs.evolve(
        problem, grid=attrs.evolve(problem.grid, branches=branches), security=security, allow_worse=True
    )
    for remedy in ots.remedies(problem).remedies[:3]:
        after = problem.grid.with_open([remedy.outage])
        own = attrs.evolve(
            problem, grid=after, security=None, split_buses=can_split(after, problem.split_buses)
        )
        truth = GroundTruth(own)
        assert remedy.proven and remedy.left_mw == close(
            sum(truth.feasible[truth.best_plan].overloads.values())
        )


if __name__ == "__main__":
    long_run(PROBLEMS, PROVERS)
