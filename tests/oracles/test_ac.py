"""The AC-OPF, against PGLib's published costs and PYPOWER's power flow."""

from pathlib import Path

import numpy as np
import pytest
from pypower.api import ppoption, runpf

import ots_framework as ots
from tests.support import close, triangle


@pytest.mark.parametrize(
    ("case", "published"),
    [("5_pjm", 1.7552e4), ("24_ieee_rts__api", 1.6122e5), ("89_pegase", 1.0729e5), ("300_ieee", 5.6522e5)],
)
def test_pglibs_costs_in_silence(case, published, capfd):
    opf = ots.opf(ots.read_grid(f"pglib_opf_case{case}"), oracle=ots.ACOracle)
    assert (opf.status, opf.cost) == ("feasible", close(published, 1e-4))
    assert capfd.readouterr() == ("", "")


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("case", "plan"),
    [("30_ieee", [3, 14, 33]), ("118_ieee__api", [44, 45, 186]), ("300_ieee", [55, 178, 365])],
)
def test_a_power_flow_at_its_set_points_finds_the_same_state(case, plan):
    grid = ots.read_grid(f"pglib_opf_case{case}")
    opf = ots.opf(grid, plan, oracle=ots.ACOracle)
    bus, gen, branch = (np.array(grid.source.fields[name]) for name in ("bus", "gen", "branch"))
    branch[np.array(plan) - 1, 10] = 0
    gen[:, 1], gen[:, 5] = opf.dispatch.values, opf.voltages.sel(bus=gen[:, 0].astype(int)).values
    bus[:, 8] = opf.angles.values
    case = {
        "version": "2",
        "baseMVA": 100.0,
        "bus": bus,
        "gen": np.pad(gen, [(0, 0), (0, 11)]),
        "branch": branch,
    }
    flow, converged = runpf(case, ppoption(VERBOSE=0, OUT_ALL=0))
    assert converged and flow["bus"][:, 7] == pytest.approx(opf.voltages.values, abs=1e-5)
    assert flow["gen"][:, 1:3] == pytest.approx(np.column_stack([opf.dispatch, opf.reactive]), abs=1e-2)
    ends = flow["branch"][:, 13:17].reshape(-1, 2, 2)
    assert (np.linalg.norm(ends, axis=2).max(axis=1) <= branch[:, 5] + 1e-2).all()
    assert ((bus[:, 12] - 1e-5 <= flow["bus"][:, 7]) & (flow["bus"][:, 7] <= bus[:, 11] + 1e-5)).all()


@pytest.mark.parametrize("threads", [1, 2])
def test_the_search_finds_the_best_allowed_opening_and_proves_nothing(threads):
    grid = ots.read_grid("pglib_opf_case5_pjm")
    problem = ots.Problem(grid, max_open=1, opening_cost=10.0, rules=[ots.AtMost(0, [5])])
    oracle = ots.ACOracle(problem)
    costs = [oracle.solve(plan).cost for plan in ([], [1], [2], [3], [4], [6])]
    result = ots.solve(problem, oracle=ots.ACOracle, threads=threads)
    assert (result.status, result.lower_bound, result.cost) == (
        "feasible",
        None,
        close(min(filter(None, costs))),
    )
    ots.save(result, "plan.json")
    loaded = ots.load_result("plan.json")
    assert loaded == result and (loaded.after.voltages == result.after.voltages).all()
    ots.write_report(loaded, "plan.html")
    assert "local optimum" in Path("plan.html").read_text("utf-8")


def test_units_that_only_draw_power_are_as_in_pglib():
    with pytest.warns(ots.InputWarning, match="MATPOWER holds their power factor"):
        assert ots.opf(ots.read_grid("pglib_opf_case240_pserc"), oracle=ots.ACOracle).cost == close(
            3.3297e6, 1e-4
        )


def test_a_failure_is_never_called_infeasible():
    grid = ots.read_grid("pglib_opf_case5_pjm")
    opf = ots.opf(grid, [1, 4], oracle=ots.ACOracle)
    assert opf.status == "no_solution" and "no AC dispatch found" in opf.summary()["reason"]


def test_what_ac_cannot_do_is_refused_by_name():
    grid = ots.read_grid("pglib_opf_case5_pjm")
    for given, options, message in [
        (triangle(), {}, "AC data"),
        (grid, {"secure": True}, "security"),
        (ots.Problem(grid, overload_price=5), {}, "overload_price"),
        (grid, {"strategy": "lwp-dp"}, "no big-M strategy"),
    ]:
        with pytest.raises(ots.InputError, match=message):
            ots.solve(given, oracle=ots.ACOracle, **options)


def test_other_demands_keep_the_power_factor():
    grid = ots.read_grid("pglib_opf_case5_pjm")
    fields = dict(grid.source.fields)
    fields["bus"] = fields["bus"] * np.where(np.isin(np.arange(13), [2, 3]), 0.8, 1)
    scaled = grid.with_demand({bus.id: 0.8 * bus.demand for bus in grid.buses})
    expected = ots.opf(ots.read_grid(fields), oracle=ots.ACOracle)
    assert ots.opf(scaled, oracle=ots.ACOracle).reactive.sum() == close(float(expected.reactive.sum()), 1e-3)
