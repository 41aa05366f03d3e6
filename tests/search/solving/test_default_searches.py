import pytest

import ots_framework as ots
from ots_framework.testing import GroundTruth
from tests.support import close, instance, needs_data


@needs_data
@pytest.mark.parametrize(("name", "best_known", "gap"), [("118H", 1864.109, 0.01), ("300H", 50198.096, 0.1)])
def test_the_default_proves_a_gap_on_the_papers_instances(name, best_known, gap):
    result = ots.solve(instance(name), max_open=45, gap=gap, time_limit=280)
    assert result.status == "optimal" and result.lower_bound <= best_known
    assert len(result.open_branches) <= 45 and result.cost == close(
        ots.LinopyOracle(result.grid).solve(result.open_branches).cost
    )
    costs = [moment.cost for moment in result.history if moment.cost]
    assert costs[0] > costs[-1] == result.cost
    assert sorted(result.history, key=lambda moment: moment.seconds) == list(result.history)


def test_a_budget_of_one_is_proven_on_a_real_grid():
    result = ots.solve(ots.read_grid("pglib_opf_case118_ieee__api"), max_open=1, gap=0, time_limit=200)
    assert (result.status, result.open_branches, result.cost) == ("optimal", (37,), close(213480.9703))


def test_each_budget_gets_its_optimum():
    grid = ots.read_grid("paper14")
    traced = ots.trace_savings(ots.solve(grid, gap=0), [0, 1, 2], gap=0, time_limit=60)
    assert [plan.cost for plan in traced.by_budget] == [
        close(GroundTruth(grid, n).optimum) for n in (0, 1, 2)
    ]
