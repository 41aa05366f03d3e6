"""The two sweeps against pricing every plan, on a grid that is large enough for them to rule plans out."""

import subprocess
import sys

import pytest

import ots_framework as ots
from ots_framework.oracles.dispatch import DispatchSolver
from ots_framework.oracles.held import HeldFlow
from ots_framework.search.sweep.pairs import bounds as pairs
from tests.support import close, needs_compiled_searches

pytestmark = needs_compiled_searches

OUTAGES = [
    *(8, 38, 164),
    ots.Contingency("tower", [75, 76, 107]),
    ots.Contingency("plant", generators=[37]),
    ots.Contingency("bay", [126, 32], [30]),
]


def problem_with(**stated):
    grid = ots.opf(ots.read_grid("pglib_opf_case118_ieee")).dispatched_grid()
    grid = grid.with_switchable(
        [19, 25, 31, 41, 44, 62, 65, 66, 67, 75, 96, 102, 108, 119, 123, 128, 165, 166]
    )
    return ots.Problem(grid, max_open=2, security=ots.Security(OUTAGES, 1.1), overload_price=100, **stated)


@pytest.mark.parametrize("hold", [True, False], ids=["held", "free"])
@pytest.mark.parametrize(
    "stated",
    [{}, {"overload_measure": "worst"}, {"no_worse": True}, {"split_buses": [65]}],
    ids=lambda stated: "-".join(stated),
)
def test_few_plans_are_priced_and_none_that_matters_is_missed(hold, stated, monkeypatch):
    problem, kind, priced = (
        problem_with(hold_dispatch=hold, **stated),
        HeldFlow if hold else DispatchSolver,
        [],
    )
    monkeypatch.setattr(kind, "solve", lambda *given, solve=kind.solve: priced.append(1) or solve(*given))
    monkeypatch.setattr(pairs, "_ENTRIES", 20)  # As on a large grid, a batch meets its pairs a few at a time.

    def best_three(compiled):
        priced.clear()
        result = ots.solve(
            problem, search=ots.Enumeration(compiled=compiled), alternatives=3, gap=1e-7, time_limit=300
        )
        assert result.status == "optimal" and result.alternatives_proven
        return [plan.cost for plan in result.alternatives], len(priced)

    (expected, every), (costs, few) = best_three(False), best_three(True)
    assert costs == [close(cost) for cost in expected] and costs[0] < ots.opf(problem).cost
    assert few < every / 2


def test_one_action_at_a_held_dispatch_never_loads_the_compiler():
    code = """if True:
        import sys, ots_framework as ots
        grid = ots.opf(ots.read_grid("pglib_opf_case118_ieee")).dispatched_grid()
        problem = ots.Problem(grid, hold_dispatch=True, security=ots.Security(), overload_price=100,
                              split_buses="all")
        print(ots.solve(problem, max_open=1).status, "numba" in sys.modules)
    """
    assert (
        subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
        == "optimal False\n"
    )
