"""The compiled enumeration on grids where an LP for every plan is still possible."""

import attrs
import pytest

import ots_framework as ots
from ots_framework.cli import main
from ots_framework.testing import GroundTruth
from tests.support import DATA, close, needs_compiled_searches, reference_rows, triangle

pytestmark = needs_compiled_searches

SWEPT = {"search": ots.Enumeration(compiled=True), "gap": 1e-6, "time_limit": 120}


@pytest.mark.parametrize(
    "fields",
    [
        {},
        {"security": ots.Security(emergency_factor=1.25), "overload_price": 100.0},
        {"scenarios": 2, "opening_cost": 10.0},
    ],
    ids="+".join,
)
def test_the_sweep_lists_what_an_lp_for_each_plan_lists(fields):
    problem = ots.Problem(ots.read_grid("paper14"), max_open=2, **fields)
    swept = ots.solve(problem, alternatives=5, **SWEPT)
    priced = ots.solve(problem, alternatives=5, **SWEPT | {"search": ots.Enumeration(compiled=False)})
    assert swept.alternatives_proven and priced.alternatives_proven
    assert [plan.cost for plan in swept.alternatives] == [close(plan.cost) for plan in priced.alternatives]


def test_a_solve_needs_no_loop_but_the_one_that_was_compiled_for_it():
    """Arrays of another type would be compiled for in mid-solve, past the time limit."""
    from ots_framework.search.sweep.multipliers import compiled_bound as sweeper

    for grid in (triangle(), ots.read_grid("pglib_opf_case30_ieee")):
        ots.solve(grid, max_open=2, **SWEPT)
    variants = [tuple(str(kind) == "none" for kind in types[1:5]) for types in sweeper.sweep.signatures]
    assert len(variants) == len(set(variants))


def test_twin_branches_lose_no_plan():
    base = triangle()
    twins = [attrs.evolve(base.branches[2], id=number) for number in (4, 5)]
    grid = attrs.evolve(base, branches=[*base.branches, *twins]).with_demand({3: 200})
    for budget in (1, 2, 3):
        assert ots.solve(grid, max_open=budget, **SWEPT).cost == close(GroundTruth(grid, budget).optimum)


def test_the_curve_takes_its_small_budgets_from_the_one_search():
    result = ots.solve(ots.read_grid("paper14"), max_open=2, **SWEPT)
    (smaller,) = (plan for plan in result.smaller_budgets if plan.max_open == 1)
    assert smaller.cost == close(GroundTruth(result.grid, 1).optimum) and smaller.lower_bound == close(
        smaller.cost
    )
    assert ots.trace_savings(result, [1]).by_budget == (smaller,)


def test_swaps_find_the_optimum_and_claim_nothing():
    result = ots.solve(ots.read_grid("paper14"), max_open=2, search=ots.Swaps(restarts=False), time_limit=120)
    assert result.cost == close(7854.57) and result.status == "feasible"


QUICK = [row for row in reference_rows("optima.csv") if "case118_ieee__api" in row["case"]]
QUICK = [row for row in QUICK if "--max-open 3" in row["options"] and "--secure" not in row["options"]][:6]


@pytest.mark.slow
@pytest.mark.parametrize("row", QUICK, ids=[row["options"] for row in QUICK])
def test_reference_optima(row):
    options = [str(DATA / word) if word.endswith(".csv") else word for word in row["options"].split()]
    assert main(["solve", row["case"], *options, "--gap", "1e-6", "--save", "plan.json"]) == 0
    result = ots.load_result("plan.json")
    assert (result.status, result.cost) == ("optimal", close(float(row["optimal_cost"]), 1e-6))
