"""The AC-OPF, against PGLib's published costs and PYPOWER's power flow."""

import copy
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


def test_a_grid_with_no_costs_has_an_ac_dispatch_and_its_report_a_power_flow():
    ots.write_grid(ots.opf(ots.read_grid("pglib_opf_case5_pjm")).dispatched_grid(), "snapshot.m")
    grid = ots.read_grid("snapshot.m", costs=0)
    assert ots.opf(grid, oracle=ots.ACOracle).cost == 0
    problem = ots.Problem(grid, max_open=1, hold_dispatch=True, security=ots.Security(), overload_price=1)
    ots.write_report(ots.solve(problem), "plan.html")
    assert "This is one AC power flow" in Path("plan.html").read_text("utf-8")


def test_units_that_only_draw_power_cost_what_pglib_says():
    opf = ots.opf(ots.read_grid("pglib_opf_case240_pserc"), oracle=ots.ACOracle)
    assert opf.cost == close(3.3297e6, 1e-4)


def test_a_dispatchable_load_keeps_its_power_factor():
    """It pays more than any unit asks, so it draws all of its 20 MW, and with them 5 MVAr."""
    fields = dict(ots.read_grid("pglib_opf_case5_pjm").source.fields)
    load = np.zeros(fields["gen"].shape[1])
    load[:10] = 2, 0, 0, 0, -5, 1, 100, 1, 0, -20
    fields["gen"] = np.vstack([fields["gen"], load])
    fields["gencost"] = np.vstack([fields["gencost"], [2, 0, 0, 3, 0, 500, 0]])
    opf = ots.opf(ots.read_grid(fields), oracle=ots.ACOracle)
    assert (opf.dispatch.values[-1], opf.reactive.values[-1]) == (close(-20), close(-5))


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


def pjm(**changes):
    """PGLib's five buses, with each `matrix=(row, column, value)` changed."""
    fields = {
        name: copy.copy(value) for name, value in ots.read_grid("pglib_opf_case5_pjm").source.fields.items()
    }
    for name, (row, column, value) in changes.items():
        fields[name][row, column] = value
    return fields


def test_each_scenario_costs_what_its_grid_costs_alone():
    reversed_buses = pjm(bus=(1, 5, 60.0))
    reversed_buses["bus"] = reversed_buses["bus"][::-1]
    cases = {
        "first unit off": pjm(gen=(0, 7, 0)),
        "as given": pjm(),
        "a reactor": pjm(bus=(1, 5, -150.0)),
        "a conductance": pjm(bus=(2, 4, 20.0)),
        "little reactive power": pjm(gen=(2, 3, 40.0)),
        "the fourth unit off": pjm(gen=(3, 7, 0)),
        "more resistance": pjm(branch=(0, 2, 0.01)),
        "another order": reversed_buses,
    }
    grids = {name: ots.read_grid(case) for name, case in cases.items()}
    alone = [ots.opf(grid, oracle=ots.ACOracle).cost for grid in grids.values()]
    assert len({round(cost, 1) for cost in alone}) == len(alone)
    result = ots.solve(ots.Problem(grids["as given"], scenarios=grids, max_open=0), oracle=ots.ACOracle)
    ots.save(result, "plan.json")
    priced_again = ots.opf(ots.load_result("plan.json").problem, oracle=ots.ACOracle)
    for rows in (result.by_scenario, priced_again.by_scenario):
        assert [row.cost for row in rows] == [close(cost, 1e-6) for cost in alone]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"gen": (1, 4, 500.0)}, "generator 2: QMIN is above QMAX"),
        ({"bus": (2, 12, 1.2)}, "bus 3: VMIN is above"),
    ],
)
def test_limits_that_cross_are_named(change, message):
    with pytest.raises(ots.InputError, match=message):
        ots.opf(ots.read_grid(pjm(**change)), oracle=ots.ACOracle)
