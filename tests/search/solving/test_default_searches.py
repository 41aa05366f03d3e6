import pytest

import ots_framework as ots
from ots_framework.common.runtime import Deadline
from ots_framework.search.solving.default_searches import default_searches
from ots_framework.testing import GroundTruth
from tests.support import close, instance, needs_compiled_searches, needs_data


def assert_proven_to_a_thousandth(result, best_known):
    assert result.status == "optimal" and result.gap <= 1e-3
    assert result.lower_bound <= best_known and result.cost <= 1.001 * best_known
    assert len(result.open_branches) <= 45
    assert result.cost == close(GroundTruth(result.grid).price(result.plan).cost)
    costs = [moment.cost for moment in result.history if moment.cost]
    assert costs[0] > costs[-1] == result.cost
    assert sorted(result.history, key=lambda moment: moment.seconds) == list(result.history)


@needs_data
@needs_compiled_searches
@pytest.mark.slow
@pytest.mark.parametrize(("name", "best_known"), [("118H", 1864.109), ("300L", 31927.8)])
def test_the_default_proves_its_gap_on_the_papers_instances(name, best_known):
    assert_proven_to_a_thousandth(ots.solve(instance(name), max_open=45, time_limit=280), best_known)


@needs_compiled_searches
def test_annealing_and_the_core_relaxation_prove_many_openings_on_a_public_grid():
    """The best cost is that of the MILP with exact longest paths on Gurobi."""
    grid, pair = ots.read_grid("pglib_opf_case39_epri__api"), [ots.CoreRelaxation(), ots.Annealing()]
    result = ots.solve(grid, max_open=45, search=pair, time_limit=280)
    assert_proven_to_a_thousandth(result, 250084.12)
    assert result.lower_bound > ots.solve(grid, max_open=45, search=[]).lower_bound


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        ({"max_open": 3}, "Enumeration"),
        ({"max_open": 10}, "CoreRelaxation Annealing Enumeration Annealing"),
        ({"max_open": 45}, "CoreRelaxation Annealing"),
        ({"max_open": 45, "overload_price": 100, "overload_measure": "worst"}, "CoreRelaxation Swaps"),
        ({"max_open": 10, "security": ots.Security(), "overload_price": 100}, "WholeMILP Swaps"),
        ({"max_open": 10, "scenarios": 4}, "EachScenario Swaps"),
        ({"max_open": 45, "scenarios": 4}, "EachScenario"),
        ({"max_open": 45, "split_buses": [49]}, "Annealing Swaps"),
    ],
    ids=str,
)
def test_which_searches_the_default_picks(fields, expected):
    problem = ots.Problem(ots.read_grid("pglib_opf_case118_ieee__api"), **fields)
    state = ots.SearchState(problem, threads=2, deadline=Deadline(60))
    assert [type(search).__name__ for search in default_searches(state)] == expected.split()


def test_a_budget_of_one_is_proven_on_a_real_grid():
    result = ots.solve(ots.read_grid("pglib_opf_case118_ieee__api"), max_open=1, gap=0, time_limit=200)
    assert (result.status, result.open_branches, result.cost) == ("optimal", (37,), close(213480.9703))


def test_each_budget_gets_its_optimum():
    grid = ots.read_grid("paper14")
    traced = ots.trace_savings(ots.solve(grid, gap=0), [0, 1, 2], gap=0, time_limit=60)
    assert [plan.cost for plan in traced.by_budget] == [
        close(GroundTruth(grid, n).optimum) for n in (0, 1, 2)
    ]
