"""pandapower and PyPSA, against their own optimisers."""

import json
import sys
from pathlib import Path

import pandapower as pp
import pandapower.networks
import pandas as pd
import pypsa
import pytest

import ots_framework as ots
from tests.support import close

pytestmark = pytest.mark.filterwarnings("ignore")
pypsa.options.general.allow_network_requests = False


def pandapower_cost(net):
    pp.rundcopp(net)
    return close(float(net.res_cost))


@pytest.mark.parametrize(
    "name", ["case5", "case9", "case24_ieee_rts", "case30", "case39", "iceland", "case118", "case300"]
)
def test_pandapowers_samples_cost_the_same(name):
    net = getattr(pandapower.networks, name)()
    assert ots.opf(ots.read_grid(net)).cost == pandapower_cost(net)


def test_switches_three_winding_transformers_and_flexible_loads():
    net = pandapower.networks.example_multivoltage()
    net.ext_grid[["min_p_mw", "max_p_mw"]] = -500.0, 500.0
    net.gen[["min_p_mw", "max_p_mw", "controllable"]] = 0.0, 100.0, True
    load = pp.create_load(net, net.gen.bus[0], 1, controllable=True, min_p_mw=0, max_p_mw=7)
    for kind, index, price in (("ext_grid", 0, 30), ("gen", 0, 20), ("load", load, -50)):
        pp.create_poly_cost(net, index, kind, price)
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
    pp.create_dcline(net, 3, 7, 10, 1, 0, 1, 1)
    with pytest.warns(ots.InputWarning, match="dcline"):
        ots.read_grid(net)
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


def pypsa_network():
    network = pypsa.Network()
    network.set_snapshots(pd.date_range("2030-01-01", periods=2, freq="h"))
    network.add("Bus", ["north", "east", "south"], v_nom=380, x=[0, 1, 0], y=[1, 0, -1])
    network.add("Bus", "town", v_nom=110)
    network.add("Line", "1", bus0="north", bus1="east", x=20, s_nom=200, s_max_pu=0.7)
    network.add(
        "Line", "2", bus0="east", bus1="south", type="Al/St 240/40 4-bundle 380.0", length=80, s_nom=200
    )
    network.add("Line", "3", bus0="north", bus1="south", x=10, s_nom=40)
    network.add(
        "Transformer",
        ["1", "T2"],
        bus0=["south", "east"],
        bus1="town",
        x=0.1,
        s_nom=[150, 20],
        tap_ratio=1.05,
    )
    network.add(
        "Generator",
        "wind",
        bus="north",
        p_nom=200,
        marginal_cost=1,
        p_max_pu=pd.Series([0.9, 0.4], network.snapshots),
    )
    network.add(
        "Generator",
        "gas",
        bus="town",
        p_nom=200,
        p_min_pu=0.05,
        marginal_cost=50,
        marginal_cost_quadratic=0.1,
    )
    network.add("Load", "homes", bus="town", p_set=pd.Series([120, 60], network.snapshots))
    return network


def pypsa_cost(network, snapshot=0):
    network.optimize(network.snapshots[[snapshot]], log_to_console=False)
    return close(network.objective)


@pytest.mark.parametrize("snapshot", [0, 1])
def test_pypsa_costs_the_same(snapshot):
    network = pypsa_network()
    expected = pypsa_cost(network, snapshot)
    assert ots.opf(ots.read_grid(network, snapshot=snapshot)).cost == expected
    assert ots.opf(ots.read_grid(network, snapshot=network.snapshots[snapshot])).cost == expected


@pytest.mark.parametrize("name", ["case30", "case118"])
def test_ieee_cases_imported_by_pypsa_cost_the_same(name):
    fields = ots.read_grid(f"pglib_opf_{name}_ieee__api").source.fields
    network = pypsa.Network()
    generators = pd.DataFrame(fields["gen"]).reindex(columns=range(21), fill_value=0).to_numpy()
    network.import_from_pypower_ppc(
        {"version": "2", "baseMVA": 100.0, "gen": generators}
        | {key: fields[key].copy() for key in ("bus", "branch")}
    )
    network.generators["marginal_cost"], network.generators["p_set"] = (fields["gencost"][:, 5], float("nan"))
    assert ots.opf(ots.read_grid(network)).cost == pypsa_cost(network)


def test_pypsa_files_and_the_way_back(capfd):
    network = pypsa_network()
    network.export_to_netcdf("net.nc")
    network.export_to_csv_folder("folder")
    capfd.readouterr()
    grid = ots.read_grid("net.nc", snapshot=0)
    assert capfd.readouterr() == ("", "")
    assert grid == ots.read_grid("folder", snapshot=0) == ots.read_grid(network, snapshot=0)
    assert [branch.id for branch in grid.branches][-2:] == ["Transformer:1", "T2"]
    result = ots.solve(grid)
    assert result.saving > 100 and result.cost == pypsa_cost(ots.apply_plan(network, result))
    assert len(network.lines) == 3


def test_what_pypsa_has_and_we_lack_is_named():
    network = pypsa_network()
    network.add("StorageUnit", "battery", bus="town", p_nom=5)
    network.add("Link", "hvdc", bus0="north", bus1="town", p_nom=5)
    network.add("Line", "spare", bus0="north", bus1="south", x=10, s_nom=400, active=False)
    with pytest.warns(ots.InputWarning):
        grid = ots.read_grid(network)
    notes = " ".join(grid.notes)
    assert not grid.branch("spare").in_service
    assert "Link hvdc" in notes and "StorageUnit battery" in notes and "first of 2 snapshots" in notes
    with pytest.raises(ots.InputError, match="no snapshot noon"):
        ots.read_grid(network, snapshot="noon")
