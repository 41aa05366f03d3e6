"""pandapower, against its own optimiser and against arithmetic."""

import json
import sys
from pathlib import Path

import numpy as np
import pandapower as pp
import pandapower.networks
import pytest

import ots_framework as ots
from ots_framework.io.pandapower import coverage as pandapower_tables
from tests.support import close

pytestmark = pytest.mark.filterwarnings("ignore")


def pandapower_cost(net):
    pp.rundcopp(net)
    return close(float(net.res_cost))


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["case5", "case9", "case24_ieee_rts", "case30", "case39", "iceland", "case118", "case300"]
)
def test_pandapowers_samples_cost_the_same(name):
    net = getattr(pandapower.networks, name)()
    assert ots.opf(ots.read_grid(net)).cost == pandapower_cost(net)


@pytest.mark.slow
def test_switches_three_winding_transformers_and_flexible_loads():
    net = pandapower.networks.example_multivoltage()
    net.ext_grid[["min_p_mw", "max_p_mw"]] = -500.0, 500.0
    net.gen[["min_p_mw", "max_p_mw", "controllable"]] = 0.0, 100.0, True
    load = pp.create_load(net, net.gen.bus[0], 1, controllable=True, min_p_mw=0, max_p_mw=7)
    for kind, index, price in (("ext_grid", 0, 30), ("gen", 0, 20), ("load", load, -50)):
        pp.create_poly_cost(net, index, kind, price)
    for table in ("line", "trafo", "trafo3w"):
        net[table]["max_loading_percent"] = np.inf
    grid = ots.read_grid(net)
    assert ots.opf(grid).cost == pandapower_cost(net)
    assert {"line:0", "trafo:1", "trafo3w:0:mv", "impedance:0"} <= {branch.id for branch in grid.branches}
    assert ots.opf(grid).dispatch.sel(generator=f"load:{load}") == close(-7)


def test_a_plan_goes_back_to_a_copy_of_the_pandapower_network():
    net = pandapower.networks.case5()
    pp.toolbox.reindex_buses(net, {bus: 10 * bus + 3 for bus in net.bus.index})
    pp.toolbox.reindex_elements(net, "line", [70, 60, 50, 40, 30, 20])
    pp.to_json(net, "net.json")
    result = ots.solve(ots.read_grid("net.json"), max_open=1)
    assert result.grid == ots.read_grid(net) and result.grid.buses[1].position is not None
    assert (
        result.open_branches == ("line:20",)
        and result.grid.branch("line:20").from_bus == net.line.from_bus[20]
    )
    assert result.cost == pandapower_cost(ots.apply_plan(net, result)) and net.line.in_service.all()
    with pytest.raises(ots.InputError, match="another network"):
        ots.apply_plan(pandapower.networks.case9(), result)


def test_what_pandapower_has_and_we_lack_is_named():
    net = pandapower.networks.case9()
    pp.create_asymmetric_load(net, 3, 1.0)
    with pytest.raises(ots.InputError, match=r"asymmetric_load.*--leave-out-unmodelled"):
        ots.read_grid(net)
    with pytest.warns(ots.InputWarning, match="asymmetric_load"):
        grid = ots.read_grid(net, leave_out_unmodelled=True)
    assert "asymmetric_load" in " ".join(ots.solve(grid, strategy="greedy").summary()["left_out"])
    with pytest.raises(ots.InputError, match=r"no costs.*create_poly_cost"):
        ots.read_grid(pandapower.networks.example_simple())


@pytest.mark.parametrize("nested", [False, True])
def test_a_saved_network_cannot_make_us_import_code(nested, monkeypatch, tmp_path):
    Path("planted.py").write_text("class Thing: pass")
    monkeypatch.syspath_prepend(tmp_path)
    saved = json.loads(pp.to_json(pandapower.networks.case5()))
    planted = {"_module": "planted", "_class": "Thing", "_object": "{}"}
    cells = json.dumps({"columns": ["object"], "index": [0], "data": [[planted]]}).replace(
        "_module", r"\u005fmodule"
    )
    saved["_object"]["extra"] = {**saved["_object"]["bus"], "_object": cells} if nested else planted
    Path("net.json").write_text(json.dumps(saved))
    with pytest.raises(ots.InputError, match="names code to run"):
        ots.read_grid("net.json")
    assert "planted" not in sys.modules


def test_pickles_are_never_opened():
    pp.to_pickle(pandapower.networks.case5(), "net.p")
    with pytest.raises(ots.InputError, match="never read"):
        ots.read_grid("net.p")


def meshed(seed, size=5):
    """A ring with two chords, cheap at bus 0 and dear everywhere else."""
    rng, net = np.random.default_rng(seed), pp.create_empty_network()
    pp.create_buses(net, size, 220.0)
    for a, b in [*((k, (k + 1) % size) for k in range(size)), (0, 2), (1, 3)]:
        ohms, amperes = rng.uniform(10, 60), rng.uniform(0.05, 0.3)
        pp.create_line_from_parameters(net, a, b, 1, 0, ohms, 0, amperes, max_loading_percent=100)
    pp.create_poly_cost(net, pp.create_ext_grid(net, 0, min_p_mw=0, max_p_mw=500), "ext_grid", 10)
    for bus in range(1, size):
        pp.create_load(net, bus, rng.uniform(20, 60))
        unit = pp.create_gen(net, bus, 0, min_p_mw=0, max_p_mw=100, controllable=True)
        pp.create_poly_cost(net, unit, "gen", rng.uniform(30, 90))
    return net


@pytest.mark.parametrize("seed", range(6))
def test_random_networks_cost_the_same_before_and_after_the_plan(seed):
    net = meshed(seed)
    pp.create_dcline(net, 0, 3, 0, 0, 0, 1, 1, max_p_mw=5.0 + seed)
    pp.create_poly_cost(
        net, pp.create_load(net, 2, 0, controllable=True, min_p_mw=0, max_p_mw=9), "load", -70
    )
    net.line.loc[seed, "parallel"] = 2
    result = ots.solve(ots.read_grid(net), strategy="lwp-dp", gap=1e-6)
    assert result.base_cost == pandapower_cost(net)
    assert result.cost == pandapower_cost(ots.apply_plan(net, result))


def two_buses(rating_ka=0.1, **line):
    """80 MW at bus 1, where power costs 50. It costs 10 at bus 0."""
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 100 / 3**0.5)
    pp.create_line_from_parameters(net, 0, 1, 1, 0, 5, 0, rating_ka, **{"max_loading_percent": 100} | line)
    pp.create_load(net, 1, 80)
    pp.create_poly_cost(net, pp.create_ext_grid(net, 0, min_p_mw=0, max_p_mw=500), "ext_grid", 10)
    pp.create_poly_cost(net, pp.create_gen(net, 1, 0, min_p_mw=0, max_p_mw=100, controllable=True), "gen", 50)
    return net


def test_costs_go_by_element():
    """pandapower's own case gets these wrong, so the reference is arithmetic."""
    net = two_buses()
    plain = 10 * 10 + 70 * 50
    offline = pp.create_gen(net, 1, 0, min_p_mw=0, max_p_mw=100, controllable=True, in_service=False)
    pp.create_poly_cost(net, offline, "gen", 1, cp0_eur=999)
    assert ots.opf(ots.read_grid(net)).cost == close(plain)
    net.poly_cost.loc[0, "cp0_eur"] = 25.0
    unit = pp.create_sgen(net, 1, 0, min_p_mw=0, max_p_mw=20, controllable=True)
    pp.create_pwl_cost(net, unit, "sgen", [[0, 10, 20], [10, 20, 60]])
    assert ots.opf(ots.read_grid(net)).cost == close(plain + 25 - 10 * (50 - 20))
    load = pp.create_load(net, 1, 0, controllable=True, min_p_mw=0, max_p_mw=30)
    pp.create_poly_cost(net, load, "load", -70, cp2_eur_per_mw2=1.0)
    assert ots.opf(ots.read_grid(net)).cost == close(plain + 25 - 300 - 20 * 10 + 10**2)


@pytest.mark.parametrize("layout", ["2.0", "bare", "columns"])
def test_older_json_layouts_open(layout):
    net = two_buses()
    tables = json.loads(pp.to_json(net))["_object"]
    names = ("bus", "line", "load", "gen", "ext_grid", "poly_cost")
    if layout == "columns":
        saved = {name: json.loads(net[name].to_json()) for name in names}
        saved["parameters"] = {"parameter": {"version": "2.0.1", "f_hz": 50}}
    else:
        saved = {name: value for name, value in tables.items() if name != "format_version"}
        saved["version"] = "2.0.1"
    if layout == "2.0":
        saved = {"_module": "pandapower.auxiliary", "_class": "pandapowerNet", "_object": json.dumps(saved)}
    Path("old.json").write_text(json.dumps(saved))
    assert ots.opf(ots.read_grid("old.json")).cost == close(10 * 10 + 70 * 50)


def test_each_circuit_of_a_line_is_an_outage():
    grid = ots.read_grid(two_buses(parallel=2))
    assert ots.opf(grid).cost == close(20 * 10 + 60 * 50)
    assert ots.solve(grid, max_open=0, secure=True).cost == close(10 * 10 + 70 * 50)


@pytest.mark.parametrize(("percent", "sent"), [(np.nan, 10), (50, 5), (np.inf, 80)])
def test_a_line_is_limited_by_its_current_unless_its_percentage_is_infinite(percent, sent):
    grid = ots.read_grid(two_buses(max_loading_percent=percent))
    assert ots.opf(grid).cost == close(sent * 10 + (80 - sent) * 50)


WARNING_TABLES = [
    *pandapower_tables.JOINING_TABLES,
    "asymmetric_load",
    "asymmetric_sgen",
    "controller",
    "bus_dc",
    "source_dc",
    "load_dc",
]

MODELLED_COLUMNS = [
    "bus",
    "from_bus",
    "to_bus",
    "hv_bus",
    "mv_bus",
    "lv_bus",
    "element",
    "et",
    "closed",
    "z_ohm",
    "in_service",
    "controllable",
    "slack",
    "scaling",
    "p_mw",
    "pn_mech_mw",
    "loading_percent",
    "efficiency_percent",
    "ps_mw",
    "pz_mw",
    "step",
    "vn_kv",
    "sn_mva",
    "max_p_mw",
    "loss_percent",
    "loss_mw",
    "length_km",
    "r_ohm_per_km",
    "x_ohm_per_km",
    "c_nf_per_km",
    "g_us_per_km",
    "max_i_ka",
    "df",
    "parallel",
    "vn_hv_kv",
    "vn_mv_kv",
    "vn_lv_kv",
    "sn_hv_mva",
    "sn_mv_mva",
    "sn_lv_mva",
    "vk_percent",
    "vkr_percent",
    "vk_hv_percent",
    "vk_mv_percent",
    "vk_lv_percent",
    "vkr_hv_percent",
    "vkr_mv_percent",
    "vkr_lv_percent",
    "pfe_kw",
    "i0_percent",
    "shift_degree",
    "shift_mv_degree",
    "shift_lv_degree",
    "tap_side",
    "tap_neutral",
    "tap_step_percent",
    "tap_step_degree",
    "tap_pos",
    "tap_at_star_point",
    "tap_changer_type",
    "tap_dependency_table",
    "step_dependency_table",
    "id_characteristic_table",
    "rft_pu",
    "xft_pu",
    "r_ohm",
    "x_ohm",
    "power_type",
    "points",
    "cp0_eur",
    "cp1_eur_per_mw",
    "cp2_eur_per_mw2",
]
# Reactive power, voltages, short circuits and labels; and what pandapower's own DC-OPF does not move or
# count.
HARMLESS_COLUMNS = [
    "name",
    "type",
    "zone",
    "geo",
    "std_type",
    "q_mvar",
    "min_q_mvar",
    "max_q_mvar",
    "qs_mvar",
    "qz_mvar",
    "vm_pu",
    "vm_from_pu",
    "vm_to_pu",
    "min_q_from_mvar",
    "min_q_to_mvar",
    "max_q_from_mvar",
    "max_q_to_mvar",
    "cq0_eur",
    "cq1_eur_per_mvar",
    "cq2_eur_per_mvar2",
    "const_z_p_percent",
    "const_i_p_percent",
    "const_z_q_percent",
    "const_i_q_percent",
    "id_q_capability_characteristic",
    "reactive_capability_curve",
    "curve_style",
    "current_source",
    "cos_phi",
    "cos_phi_n",
    "efficiency_n_percent",
    "lrc_pu",
    "rx",
    "slack_weight",
    "in_ka",
    "max_step",
    "tap_min",
    "tap_max",
    "va_degree",
    "rtf_pu",
    "xtf_pu",
    "gf_pu",
    "bf_pu",
    "gt_pu",
    "bt_pu",
    "redispatch_up_eur_per_mw",
    "redispatch_down_eur_per_mw",
]


def test_every_table_and_column_of_the_installed_pandapower_is_known():
    net, known = pp.create_empty_network(), pandapower_tables
    tables = {name for name in net if "in_service" in getattr(net[name], "columns", ())}
    assert tables <= {*known.MODELLED_TABLES, *known.HARMLESS_TABLES, *WARNING_TABLES}
    columns = {column for table in known.MODELLED_TABLES for column in net[table]}
    warning = {column for listed in known.WARNING_COLUMNS.values() for column in listed}
    assert columns - {*MODELLED_COLUMNS, *HARMLESS_COLUMNS, *warning} == set()
