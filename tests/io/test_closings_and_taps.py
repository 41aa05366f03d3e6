"""Closings, merges and taps in MATPOWER, tables, pandapower and PyPSA, by those tools' own power flows."""

import copy
import math
import warnings
from pathlib import Path

import attrs
import numpy as np
import pandapower as pp
import pandapower.networks
import pandas as pd
import pytest
from pypower.api import ppoption, rundcpf

import ots_framework as ots
from ots_framework.actions.closing import all_closable
from ots_framework.actions.tap import changes_reactance

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore")]


def held(grid, **more):
    return ots.Problem(grid, hold_dispatch=True, overload_price=1.0, **more)


def with_plan(problem, plan):
    result = ots.solve(attrs.evolve(problem, max_open=0))
    return attrs.evolve(result, problem=problem, plan=problem.checked_plan(plan), points=None)


def our_flows(grid):
    return ots.opf(held(grid)).summary()["flows_mw"]


def switched_net():
    """Bus 1 has a second bar 14. Lines are out or open in every way, and there are three shifters."""
    net = pandapower.networks.case14()
    bar = pp.create_bus(net, 135, min_vm_pu=0.9, max_vm_pu=1.1)
    net.line.loc[2, "from_bus"] = bar
    pp.create_switch(net, 1, bar, "b", closed=False)
    pp.create_switch(net, 2, 4, "b", closed=False, z_ohm=20.0)
    pp.create_switch(net, 1, 3, "l", closed=False)
    for bus in (0, 4):
        pp.create_switch(net, bus, 1, "l", closed=False)
    pp.create_switch(net, 9, 12, "l", closed=False)
    net.line.loc[12, "in_service"] = net.trafo.loc[1, "in_service"] = False
    taps = ["tap_side", "tap_neutral", "tap_min", "tap_max", "tap_pos"]
    kind = ["tap_changer_type", "tap_step_percent", "tap_step_degree"]
    net.trafo.loc[0, taps + kind] = "hv", 0, -4, 4, 1, "Ideal", math.nan, 1.5
    net.trafo.loc[2, taps + kind] = "lv", 0, -3, 3, 0, "Ratio", 2.0, 60.0
    sizes = 135, 0.208, 0.208, 300, 200, 200, 12, 14, 11, 0.3, 0.3, 0.3, 0, 0
    changer = {"tap_side": "mv", "tap_neutral": 0, "tap_min": -2, "tap_max": 2, "tap_pos": 0}
    pp.create_transformer3w_from_parameters(
        net, 4, 11, 13, *sizes, **changer, tap_step_degree=2.0, tap_changer_type="Ideal"
    )
    pp.create_switch(net, 13, 0, "t3", closed=False)
    pp.rundcpp(net)
    return net


CLOSABLE = "line:1", "line:12", "trafo:1", "switch:0", "switch:1", "switch:2", "switch:6"
TAPS = [ots.Tap("trafo:0", -3), ots.Tap("trafo:2", 2), ots.Tap("trafo3w:0:mv", 1)]
MIXED = [*map(ots.Closing, CLOSABLE), *TAPS, "line:6", ots.Split(1, ["switch:0", "switch:2"])]


def assert_pandapower_agrees(net, grid):
    pp.rundcpp(net, switch_rx_ratio=0.5)
    theirs = {f"line:{at}": mw for at, mw in net.res_line["p_from_mw"].items()}
    theirs |= {f"trafo:{at}": mw for at, mw in net.res_trafo["p_hv_mw"].items()}
    ours = our_flows(grid)
    assert np.nan_to_num(list(theirs.values())) == pytest.approx([ours.get(b, 0.0) for b in theirs], abs=1e-4)


@pytest.fixture(scope="module")
def net_and_grid():
    with warnings.catch_warnings(action="ignore"):
        return (net := switched_net()), ots.read_grid(net)


@pytest.mark.parametrize(
    "plan", [*([ots.Closing(own)] for own in CLOSABLE), [ots.Tap("trafo:3", angle=4), *TAPS], MIXED], ids=str
)
def test_pandapower_has_our_flows(net_and_grid, plan):
    net, grid = net_and_grid
    assert all_closable(grid) == CLOSABLE
    result = with_plan(held(grid, closable="all", split_buses="all"), plan)
    assert_pandapower_agrees(ots.apply_plan(net, result), grid.with_plan(plan))


def test_pandapower_has_taps_from_a_table():
    net = switched_net()
    steps = {"step": [-1, 0, 1], "voltage_ratio": [0.98, 1, 1.03], "angle_deg": [-3.0, 0, 5]}
    impedance = {"vk_percent": [2000.0, 2100, 2300], "vkr_percent": 0.0}
    net["trafo_characteristic_table"] = pd.DataFrame({"id_characteristic": 0, **steps, **impedance})
    net.trafo["id_characteristic_table"] = pd.array([0, None, None, None, None], "Int64")
    net.trafo["tap_dependency_table"] = net.trafo.index == 0
    net.trafo.loc[0, "tap_changer_type"] = "Tabular"
    grid = ots.read_grid(net)
    assert [step.shift for step in grid.branch("trafo:0").steps] == [-3, 0, 5]
    assert changes_reactance(grid.branch("trafo:0"))
    plan = [ots.Tap("trafo:0", -1)]
    assert_pandapower_agrees(ots.apply_plan(net, with_plan(held(grid), plan)), grid.with_plan(plan))


def test_pandapower_refuses_an_angle_on_a_line(net_and_grid):
    net, grid = net_and_grid
    with pytest.raises(ots.InputError, match="no phase shift for line:0"):
        ots.apply_plan(net, with_plan(held(grid), [ots.Tap("line:0", angle=2)]))


@pytest.mark.parametrize("plan", [MIXED[:1], MIXED[3:6], MIXED], ids=len)
def test_the_ac_check_is_pandapowers_own_power_flow(net_and_grid, plan):
    net, grid = net_and_grid
    result = with_plan(held(grid, closable="all", split_buses="all"), plan)
    pp.runpp(switched := ots.apply_plan(net, result), enforce_q_lims=True, numba=False)
    found = ots.check_ac(result).after.voltages["voltage_pu"]
    assert found.tolist() == pytest.approx(switched.res_bus["vm_pu"].tolist(), abs=1e-6)


def test_the_ac_oracle_sees_pandapowers_closings_and_taps(net_and_grid):
    net, grid = net_and_grid
    problem = ots.Problem(grid, closable="all")
    for plan in ([], MIXED[:-1]):
        switched = ots.read_grid(ots.apply_plan(net, with_plan(held(grid, closable="all"), plan)))
        assert ots.ACOracle(problem).solve(plan).cost == pytest.approx(
            ots.ACOracle(switched).solve().cost, rel=1e-5
        )


def matpower_flows(path):
    fields = ots.read_grid(path).source.fields
    case = {name: fields[name].copy() for name in ("bus", "gen", "branch")} | {
        "baseMVA": 100.0,
        "version": "2",
    }
    case["gen"] = np.pad(case["gen"], ((0, 0), (0, 21 - case["gen"].shape[1])))
    return rundcpf(case, ppoption(VERBOSE=0, OUT_ALL=0))[0]["branch"][:, 13]


def assert_matpower_agrees(grid):
    ots.write_grid(grid, "out.m")
    ours = our_flows(grid)
    rows = [ours.get(b.id, 0.0) for b in grid.branches if b.in_service or not b.is_coupler]
    assert matpower_flows("out.m") == pytest.approx(rows, abs=1e-3)


@pytest.fixture
def case14():
    """Branches 4 and 7 are out, and so are a tie with no reactance and a branch with no data."""
    grid = ots.opf(ots.read_grid("pglib_opf_case14_ieee")).dispatched_grid().with_open([4, 7])
    ots.write_grid(grid, "case.m")
    rows = "".join(f"\t{ends} 0 {x} 0 500 0 0 0 0 0 -30 30;\n" for ends, x in (("10 14", 0), ("1 3", "NaN")))
    head, mark, tail = Path("case.m").read_text().partition("mpc.branch = [\n")
    Path("case.m").write_text(head + mark + tail.replace("];", rows + "];", 1))
    return ots.read_grid("case.m")


def test_matpower_has_our_flows(case14):
    assert all_closable(case14) == (4, 7, 21)
    assert_matpower_agrees(
        case14.with_plan([*map(ots.Closing, (4, 7, 21)), ots.Tap(8, angle=-3), 5, ots.Split(4, [4, 8])])
    )
    assert ots.read_grid("out.m").branch(22).cannot_close == "has no impedance data"


def test_a_shifter_that_the_dispatch_moves_is_written(case14):
    ranged = [
        attrs.evolve(b, shift_range=(-9, 9), rating=5, angle_min=-math.inf, angle_max=math.inf)
        if b.id == 8
        else b
        for b in case14.branches
    ]
    grid = ots.opf(attrs.evolve(case14, branches=ranged), [ots.Closing(4)]).dispatched_grid()
    assert abs(grid.branch(8).shift) > 1
    assert_matpower_agrees(grid)


def test_closed_couplers_and_taps_are_converted_to_matpower(net_and_grid):
    assert_matpower_agrees(net_and_grid[1].with_plan(MIXED[:4] + TAPS))


def test_matpower_closings_and_taps_are_seen_in_ac(case14):
    problem = held(case14, closable=[4, 7], security=ots.Security([3, 4, 7]))
    plan = [ots.Closing(7), ots.Tap(8, angle=-3)]
    ots.write_grid(case14.with_plan(plan), "out.m")
    written = ots.read_grid("out.m")
    found = ots.check_ac(with_plan(problem, plan))
    expected = ots.check_ac(with_plan(held(written, security=ots.Security([3, 7])), []))
    pd.testing.assert_frame_equal(found.after.loadings, expected.after.loadings)
    pd.testing.assert_frame_equal(found.outages.voltage_violations, expected.outages.voltage_violations)
    cost = ots.ACOracle(ots.Problem(case14, closable=[4, 7])).solve(plan).cost
    assert cost == pytest.approx(ots.ACOracle(written).solve().cost, rel=1e-6)


@pytest.mark.parametrize("cell", ["", "NaN"])
def test_a_table_may_lack_the_reactance_of_a_branch_that_is_out(cell):
    Path("grid").mkdir()
    Path("grid/buses.csv").write_text("bus,demand\n1,0\n2,10\n")
    Path("grid/generators.csv").write_text("bus,p_max,cost\n1,20,1\n")
    lines = "from,to,reactance,rating,in_service\n1,2,0.1,50,1\n1,2,{},50,{}\n"
    Path("grid/branches.csv").write_text(lines.format(cell, 0))
    with pytest.raises(ots.InputError, match="branch 2 cannot be closed: it has no impedance data"):
        ots.Problem(ots.read_grid("grid"), closable=[2])
    Path("grid/branches.csv").write_text(lines.format(cell, 1))
    with pytest.raises(ots.InputError, match="line 3: reactance"):
        ots.read_grid("grid")


def test_pandapower_may_lack_the_impedance_of_a_line_that_is_out():
    net = copy.deepcopy(pandapower.networks.case5())
    net.line.loc[0, ["x_ohm_per_km", "in_service"]] = math.nan, False
    assert ots.read_grid(net).branch("line:0").cannot_close == "has no impedance data"


def test_pypsa_has_our_flows():
    network = pytest.importorskip("pypsa").Network()
    network.add("Bus", list("ABCD"), v_nom=220)
    network.add("Generator", "G", bus="A", p_nom=300, p_set=150, marginal_cost=1, control="Slack")
    network.add("Load", ["C", "D"], bus=["C", "D"], p_set=[100, 50])
    for at, name in enumerate(["AB", "AC", "AD", "BC", "CD", "BD", "DB"]):
        x = 0 if name == "DB" else 20 + 5 * at
        network.add("Line", name, bus0=name[0], bus1=name[1], x=x, s_nom=99, active=name not in ("AC", "DB"))
    for name in ("AC2", "AD2"):
        network.add("Transformer", name, bus0="A", bus1=name[1], x=0.1, s_nom=99, active=name == "AC2")
    grid = ots.read_grid(network)
    assert all_closable(grid) == ("AC", "AD2") and grid.branch("DB").cannot_close == "has no impedance data"
    plan = [
        ots.Closing("AC"),
        ots.Closing("AD2"),
        ots.Tap("AC2", angle=3),
        "BD",
        ots.Split("A", ["AC", "AD2"]),
    ]
    problem = held(grid, closable="all", split_buses="all")
    switched = ots.apply_plan(network, with_plan(problem, plan))
    switched.lpf()
    theirs = switched.lines_t.p0.iloc[0].to_dict() | switched.transformers_t.p0.iloc[0].to_dict()
    ours = our_flows(grid.with_plan(plan))
    assert ours == pytest.approx({label: theirs[label] for label in ours}, abs=1e-6)
    with pytest.raises(ots.InputError, match=r"branch AB .* only a transformer"):
        ots.apply_plan(network, with_plan(problem, [ots.Tap("AB", angle=1)]))
