"""Remedies and the AC search with closings and taps."""

import attrs
import pytest

import ots_framework as ots
from tests.support import DATA, needs_data

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore")]


def with_remedy(problem, plan):
    """Checked in AC, for the first outage that overloads anything."""
    found = ots.remedies(attrs.evolve(problem, closable=None))
    remedy = attrs.evolve(found.remedies[0], plan=problem.checked_plan(plan), left_mw=0.0)
    own = attrs.evolve(found.problem, closable=problem.closable)
    return ots.verify_ac(attrs.evolve(found, problem=own, remedies=(remedy,))).remedies[0].ac


@needs_data
def test_a_closing_holds_as_a_remedy():
    pytest.importorskip("pypowsybl")
    grid = ots.read_grid(DATA / "default-faults" / "open-line.xiidm")
    ac = with_remedy(
        ots.Problem(grid, closable="all", hold_dispatch=True, overload_price=1.0), [ots.Closing("L3")]
    )
    assert (ac.fault, ac.left_mva) == (None, 0) and ac.overload_mva > 0


def test_the_ac_search_closes_a_line():
    pytest.importorskip("casadi")
    whole = ots.read_grid("pglib_opf_case14_ieee")
    result = ots.solve(
        ots.Problem(whole.with_open([3]), closable="all", max_open=1), oracle=ots.ACOracle, time_limit=30
    )
    assert result.close_branches == (3,)
    assert result.cost == pytest.approx(ots.ACOracle(whole).solve().cost, rel=1e-6)


@needs_data
def test_a_merge_in_a_cgmes_model_whose_copy_has_its_busbars_in_another_order():
    pytest.importorskip("pypowsybl")
    grid = ots.read_grid(DATA / "operators" / "cgmes3_MicroGrid.zip", leave_out_unmodelled=True)
    result = ots.solve(ots.Problem(grid, closable="all", max_open=0, hold_dispatch=True, overload_price=1.0))
    plan = ots.Plan(map(ots.Closing, result.problem.closable_branches))
    checked = ots.check_ac(attrs.evolve(result, plan=plan, points=None))
    assert len(checked.after.voltages) == len(checked.before.voltages) - 1
    assert set(checked.before.voltages.index) <= {bus.id for bus in grid.buses}
