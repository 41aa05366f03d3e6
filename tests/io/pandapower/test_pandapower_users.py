"""A pandapower network in its user's own terms, against what pandapower computes from it."""

import copy
from pathlib import Path

import numpy as np
import pandapower as pp
import pandapower.networks
import pandas as pd
import pytest
from pandapower.control.util.auxiliary import create_q_capability_characteristics_object

import ots_framework as ots
from ots_framework.io.pandapower.split import split_in_pandapower
from tests.io.pandapower.test_pandapower import pandapower_cost
from tests.support import close

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore")]
ENDS = [(1, 2), (1, 3), (2, 3), (2, 4), (3, 4), (1, 4)]
AMPERES = [0.5, 0.3, 0.25, 0.3, 0.25, 0.35]


def four_buses(ohms_per_km=0.0):
    """Power costs 10 at bus 1, 40 at bus 3 and 60 at bus 4, and the lines cannot carry all the cheap."""
    net = pp.create_empty_network()
    pp.create_buses(net, 4, 220.0, index=[1, 2, 3, 4], min_vm_pu=0.9, max_vm_pu=1.1)
    for k, (ends, amperes) in enumerate(zip(ENDS, AMPERES, strict=True)):
        pp.create_line_from_parameters(
            net, *ends, 1, ohms_per_km, 40 + 3 * k, 0, amperes, max_loading_percent=100
        )
    for bus, mw in ((2, 50), (3, 150), (4, 110)):
        pp.create_load(net, bus, mw, mw / 5)
    limits = {"min_p_mw": 0, "max_p_mw": 400, "min_q_mvar": -300, "max_q_mvar": 300}
    pp.create_poly_cost(net, pp.create_ext_grid(net, 1, **limits), "ext_grid", 10)
    for bus, price in ((3, 40), (4, 60)):
        pp.create_poly_cost(net, pp.create_gen(net, bus, 30, controllable=True, **limits), "gen", price)
    return net


def coupled():
    """Bus 9 is joined to bus 3. It has 30 MW, and the end of line 4."""
    net = four_buses()
    pp.create_switch(net, 3, pp.create_bus(net, 220.0, index=9), "b")
    pp.create_load(net, 9, 30)
    net.line.loc[4, "from_bus"] = 9
    return net


def table(text):
    Path("table.csv").write_text(text)
    return "table.csv"


def secure_cost(net, outages=None):
    return ots.opf(ots.Problem(ots.read_grid(net), security=ots.Security(outages))).cost


def worst_loading_after(net, opf, kind, index):
    """By pandapower's power flow at our dispatch, as a share of the limit after an outage."""
    net = copy.deepcopy(net)
    net.gen["p_mw"] = [float(opf.dispatch.sel(generator=f"gen:{k}")) for k in net.gen.index]
    net[kind].loc[index, "in_service"] = False
    pp.rundcpp(net)
    limit = net.line.get("max_loading_percent_nminus1", net.line["max_loading_percent"])
    return (net.res_line["loading_percent"] / limit.fillna(net.line["max_loading_percent"])).max()


def test_a_joined_bus_has_its_own_row_in_a_demand_table():
    net = coupled()
    grid = ots.read_grid(net, demand=table("bus,demand\n1,0\n2,55\n3,100\n4,120\n9,70\n"))
    assert grid.notes == () and grid.with_demand({9: 0}).total_demand == 275
    net.load["p_mw"] = [55, 100, 120, 70]
    assert ots.opf(grid).cost == pandapower_cost(net)


def test_a_joined_bus_that_is_not_listed_is_named():
    with pytest.warns(ots.InputWarning, match="bus 9 is not listed, so bus 3 stands for it"):
        grid = ots.read_grid(coupled(), demand=table("bus,demand\n1,0\n2,50\n3,180\n4,110\n"))
    assert ots.opf(grid).cost == pandapower_cost(coupled())


def test_a_line_keeps_the_ends_that_its_user_gave_it():
    grid = ots.read_grid(coupled())
    assert ots.read_branch_ids(table("from,to\n4,9\n"), grid) == ("line:4",)
    ots.save(ots.solve(grid, max_open=0), "result.json")
    loaded = ots.load_result("result.json").grid
    assert (loaded.branch("line:4").ends, loaded.buses[2].joined) == ((9, 4), ((9, 30.0),))


def test_only_buses_that_are_cut_off_are_said_to_be():
    net = coupled()
    pp.create_load(net, pp.create_bus(net, 220.0, index=20), 5)
    pp.create_bus(net, 220.0, index=21, in_service=False)
    assert ots.read_grid(net).notes == ("bus 20 has no path to a slack, and is out of service",)


def test_a_line_that_is_open_at_one_end():
    net = four_buses()
    pp.create_switch(net, 3, 2, "l", closed=False)
    grid = ots.read_grid(net, demand=table("bus,demand\n1,0\n2,50\n3,150\n4,110\n"))
    assert ots.read_branch_ids(table("from,to\n2,3\n"), grid) == ("line:2",)
    assert ots.solve(grid, max_open=0, secure=True).islanding_outages == 0
    listed = secure_cost(net, ["line:1", "line:2"])
    net.line.loc[2, "in_service"] = False
    assert listed == close(secure_cost(net, ["line:1"])) and listed > secure_cost(net, [])
    with pytest.raises(ots.InputError, match=f"unknown bus {grid.buses[-1].id}"):
        ots.read_demand(table(f"bus,demand\n1,0\n2,5\n3,1\n4,1\n{grid.buses[-1].id},7\n"), grid)


def with_three_windings(third_bus):
    net = four_buses()
    pp.create_bus(net, 220.0, index=7)
    sizes = [220.0] * 3 + [200.0] * 3 + [15.0] * 3 + [0.0] * 5
    pp.create_transformer3w_from_parameters(net, 1, 3, third_bus, *sizes, max_loading_percent=100)
    return net


def test_a_transformer_with_an_idle_third_winding_trips_whole():
    net = with_three_windings(7)
    result = ots.solve(ots.read_grid(net), max_open=0, secure=["trafo3w:0"])
    assert result.outages == ("trafo3w:0",) and result.cost > secure_cost(net, [])
    assert worst_loading_after(net, result.after, "trafo3w", 0) == close(1)
    assert "trafo3w:0" in ots.solve(ots.read_grid(net), max_open=0, secure=True).outages
    ots.write_report(result, "plan.html")


def test_windings_are_never_lost_one_by_one_in_place_of_the_whole():
    meshed, feeding = with_three_windings(4), with_three_windings(7)
    pp.create_load(feeding, 7, 10)
    without = copy.deepcopy(meshed)
    without.trafo3w["in_service"] = False
    opf = ots.opf(ots.Problem(ots.read_grid(meshed), security=ots.Security(["trafo3w:0"])))
    after = ots.opf(ots.Problem(opf.dispatched_grid().with_open(["trafo3w:0"]), hold_dispatch=True))
    assert opf.cost == pandapower_cost(without) and after.feasible
    switchable = ots.Problem(ots.read_grid(meshed).with_switchable(["trafo3w:0"]), security=ots.Security())
    assert [label for label in switchable.outages.labels if "trafo3w" in label] == ["trafo3w:0"]
    result = ots.solve(ots.read_grid(feeding), max_open=0, secure=True)
    assert result.islanding_outages == 1 and not any("trafo3w" in outage for outage in result.outages)


def test_a_transformer_and_its_windings_can_be_opened():
    net = with_three_windings(4)
    grid, without = ots.read_grid(net), copy.deepcopy(net)
    without.trafo3w["in_service"] = False
    assert ots.opf(grid, ["trafo3w:0"]).cost == pandapower_cost(without)
    net.trafo3w["sn_lv_mva"], net.trafo3w["vk_lv_percent"], net.trafo3w["vk_mv_percent"] = 10.0, 0.75, 0.75
    result = ots.solve(ots.read_grid(net).with_switchable(["trafo3w:0"]), max_open=1)
    assert result.open_branches == ("trafo3w:0:lv",)
    assert result.cost == pandapower_cost(ots.apply_plan(net, result))


def test_the_limit_after_an_outage_is_pandapowers():
    net = four_buses()
    net.line["max_i_ka"] = 0.35
    plain = secure_cost(net, ["line:1"])
    net.line["max_loading_percent_nminus1"] = [120, 120, 120, 120, 120, np.nan]
    opf = ots.opf(ots.Problem(ots.read_grid(net), security=ots.Security(["line:1"])))
    assert opf.cost < plain and worst_loading_after(net, opf, "line", 1) == close(1)


def with_fixed_units(ohms_per_km=0.0):
    net = four_buses(ohms_per_km)
    pp.create_sgen(net, 3, 40, 6, scaling=0.5)
    pp.create_sgen(net, 4, 25, 9, max_p_mw=15, min_p_mw=0, controllable=False)
    pp.create_storage(net, 2, -8, 50, q_mvar=2)
    pp.create_motor(net, 4, 9, 0.8, efficiency_percent=90, loading_percent=80)
    pp.create_ward(net, 2, 7, 3, 2, 1)
    return net


def test_another_demand_replaces_the_loads_and_nothing_else():
    net = with_fixed_units()
    pp.create_xward(net, 3, 6, 1, 1, 1, 0, 20, 1.0)
    grid = ots.read_grid(net, demand=table("bus,demand\n1,0\n2,70\n3,170\n4,90\n"))
    net.load["p_mw"] = [70, 170, 90]
    assert grid.total_demand == 330 and ots.opf(grid).cost == pandapower_cost(net)
    priced = ots.read_grid(net, costs=table("generator,cost\next_grid:0,10\ngen:0,40\ngen:1,60\n"))
    assert ots.opf(priced).cost == pandapower_cost(net)


def second_slack(net):
    pp.create_poly_cost(net, pp.create_ext_grid(net, 4, va_degree=-2.0), "ext_grid", 25)


def test_a_second_slack_in_an_island_is_a_unit_as_in_pandapowers_opf():
    second_slack(net := four_buses())
    assert ots.opf(ots.read_grid(net)).cost == pandapower_cost(net)


def slack_generator(net):
    net.ext_grid["in_service"], net.gen["slack"] = False, [False, True]


@pytest.mark.parametrize("is_saved", [True, False])
@pytest.mark.parametrize("change", [second_slack, slack_generator])
def test_a_held_dispatch_has_the_flows_of_the_dc_power_flow(change, is_saved):
    net = four_buses()
    change(net)
    given = copy.deepcopy(net)
    pp.rundcpp(net)
    problem = ots.Problem(ots.read_grid(net if is_saved else given), hold_dispatch=True, overload_price=1)
    assert ots.opf(problem).flows.values == pytest.approx(net.res_line["p_from_mw"].values, abs=1e-6)


def test_a_held_dispatch_is_the_saved_distributed_slack_less_its_losses():
    net = four_buses(ohms_per_km=4)
    net.gen["slack_weight"] = [2.0, 1.0]
    pp.runpp(net, distributed_slack=True)
    opf = ots.opf(ots.Problem(ots.read_grid(net), hold_dispatch=True, overload_price=1))
    output, losses = opf.dispatch.to_series(), net.res_line["pl_mw"].sum()
    assert output[["gen:0", "gen:1"]].tolist() == pytest.approx(net.res_gen["p_mw"].tolist())
    assert output["ext_grid:0"] == pytest.approx(net.res_ext_grid.at[0, "p_mw"] - losses, abs=0.05)


@pytest.mark.parametrize("p_mw", [-40.0, 0.0])
def test_a_dc_line_loses_power_when_it_runs_backwards(p_mw):
    net = four_buses()
    net.line["max_i_ka"] = 9.0
    pp.create_dcline(net, 4, 1, p_mw, 5.0, 0.0, 1.0, 1.0, max_p_mw=60.0)
    assert ots.opf(ots.read_grid(net)).cost == close(310 * 10)
    pp.rundcpp(net)
    held = ots.opf(ots.Problem(ots.read_grid(net), hold_dispatch=True))
    assert held.flows.values == pytest.approx(net.res_line["p_from_mw"].values, abs=1e-6)
    assert held.problem.notes == ()


def ac_costs(net):
    ours = ots.opf(ots.read_grid(net), oracle=ots.ACOracle).cost
    pp.runopp(net, init="pf", calculate_voltage_angles=True)
    return ours, close(float(net.res_cost), 1e-4)


@pytest.mark.parametrize("voltage", [0.95, 1.04])
def test_in_ac_a_line_limits_its_current(voltage):
    net = with_fixed_units(ohms_per_km=4)
    net.ext_grid["vm_pu"], net.line["max_loading_percent"] = voltage, 80.0
    ours, theirs = ac_costs(net)
    assert ours == theirs and net.res_line["loading_percent"].max() == close(80, 1e-3)


@pytest.mark.parametrize("shift", [150, 330, -150])
def test_in_ac_a_transformer_may_turn_the_phase_far(shift):
    net = four_buses(ohms_per_km=4)
    town, village = pp.create_buses(net, 2, 110.0, min_vm_pu=0.9, max_vm_pu=1.1)
    for high, low in ((2, town), (4, village)):
        pp.create_transformer_from_parameters(
            net, high, low, 60, 220, 110, 0.3, 12, 20, 0.05, shift_degree=shift, max_loading_percent=100
        )
        pp.create_load(net, low, 25, 5)
    pp.create_line_from_parameters(net, town, village, 1, 2, 12, 0, 0.3, max_loading_percent=100)
    assert ots.opf(ots.read_grid(net)).cost == pandapower_cost(copy.deepcopy(net))
    assert ots.check_ac(ots.solve(ots.read_grid(net), max_open=1)).after.converged
    turned = ots.opf(ots.read_grid(net), oracle=ots.ACOracle).cost
    net.trafo["shift_degree"] = 0.0  # It changes no flow, and pandapower's own OPF fails with it.
    assert turned == ac_costs(net)[1]


def test_in_ac_capability_curves_are_refused_by_name():
    net = four_buses(ohms_per_km=4)
    curve = {"id_q_capability_curve": 0, "p_mw": [0.0, 400.0], "q_min_mvar": -2.0, "q_max_mvar": 2.0}
    net["q_capability_curve_table"] = pd.DataFrame(curve)
    net.gen.loc[1, ["id_q_capability_characteristic", "curve_style"]] = 0, "straightLineYValues"
    create_q_capability_characteristics_object(net)
    with pytest.raises(ots.InputError, match=r"capability curves \(gen 1\)"):
        ots.ACOracle(ots.read_grid(net))


def test_a_switch_with_an_impedance_is_split_as_each_of_pandapowers_opfs_does():
    net = four_buses(ohms_per_km=2.0)
    pp.create_switch(net, 2, 4, "b", z_ohm=60.0)
    grid = ots.read_grid(net)
    assert ots.opf(grid).cost == pandapower_cost(net) and "switch_rx_ratio=0.5" in grid.notes[0]
    pp.runopp(net, numba=False)
    assert ots.opf(grid, oracle=ots.ACOracle).cost == close(net.res_cost, 1e-4)


@pytest.mark.parametrize("table", ["ward", "xward"])
@pytest.mark.parametrize("moves_power", [True, False])
@pytest.mark.parametrize("moves_demand", [True, False])
def test_the_parts_of_a_ward_end_on_the_bars_that_a_split_gives_them(table, moves_power, moves_demand):
    net = pp.networks.case14()
    parts = {"ps_mw": 20, "qs_mvar": 0, "pz_mw": 12, "qz_mvar": 0}
    if table == "ward":
        pp.create_ward(net, 1, **parts)
    else:
        pp.create_xward(net, 1, **parts, r_ohm=0, x_ohm=50, vm_pu=1.04)
    grid, power = ots.read_grid(net), {"ward": "ward:0", "xward": "xward:0:ps"}[table]
    plan = [ots.Split(1, ["line:0", "line:2"], [power] * moves_power, moves_demand)]
    expected = ots.opf(grid, plan).flows
    split_in_pandapower(net, grid.with_plan(plan))
    pp.rundcopp(net)
    assert net.res_line["p_from_mw"].tolist() == [
        close(float(expected.sel(branch=f"line:{k}")), 1e-3) for k in net.line.index
    ]
