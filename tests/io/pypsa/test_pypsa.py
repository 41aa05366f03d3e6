"""PyPSA, against its own optimiser. CI runs this file on the oldest and the newest release."""

import re

import numpy as np
import pandas as pd
import pypsa
import pytest

import ots_framework as ots
from ots_framework.io.pypsa import coverage as pypsa_attributes
from tests.io.test_unmodelled import assert_refused_or_listed
from tests.support import DATA, close, needs_data

pytestmark = pytest.mark.filterwarnings("ignore")
pypsa.options.general.allow_network_requests = False
INPUTS = {c.name: pypsa_attributes.input_attributes(c) for c in pypsa.Network().components.values()}
HAS_CURVES = hasattr(pypsa.Network().components["Generator"], "piecewise")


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
    network.add("Generator", "coal", bus="town", p_nom=5, committable=True, start_up_cost=1)
    network.add("GlobalConstraint", "co2", constant=1.0)
    network.add("Line", "spare", bus0="north", bus1="south", x=10, s_nom=400, active=False)
    with pytest.raises(ots.InputError, match=r"--snapshot.*coal.*co2.*--leave-out-unmodelled"):
        ots.read_grid(network)
    with pytest.warns(ots.InputWarning):
        grid = ots.read_grid(network, leave_out_unmodelled=True)
    notes = " ".join(grid.notes)
    assert not grid.branch("spare").in_service
    assert "committable of Generator coal" in notes and "GlobalConstraint co2" in notes
    assert "first of 2 snapshots" in notes
    with pytest.raises(ots.InputError, match="no snapshot noon"):
        ots.read_grid(network, snapshot="noon")


def test_a_cap_on_emissions_is_refused_or_listed(capsys):
    network = pypsa.Network()
    network.add("Bus", ["a", "b"])
    network.add("Line", "l", bus0="a", bus1="b", x=0.1, s_nom=200)
    network.add("Carrier", "coal", co2_emissions=1)
    network.add("Generator", "coal", bus="a", carrier="coal", p_nom=200, marginal_cost=10)
    network.add("Generator", "clean", bus="b", p_nom=200, marginal_cost=50)
    network.add("Load", "town", bus="b", p_set=100)
    network.add("GlobalConstraint", "co2", sense="<=", constant=20.0)
    network.export_to_netcdf("net.nc")
    assert_refused_or_listed("net.nc", "GlobalConstraint co2", 100 * 10, capsys)


# The attributes that are neither modelled nor harmless.
WARNS = {
    "Generator": "committable maintainable e_sum_min e_sum_max ramp_limit_up ramp_limit_down",
    "Link": "committable maintainable ramp_limit_up ramp_limit_down delay",
    "StorageUnit": "sign p_dispatch_set p_store_set spill_cost marginal_cost_storage state_of_charge_set",
    "Store": "sign e_set marginal_cost_storage",
    "ShuntImpedance": "g",
}


def test_every_input_of_the_installed_pypsa_is_known():
    known = pypsa_attributes
    unknown = {
        (kind, attribute)
        for kind in known.MODELLED
        for attribute in INPUTS[kind]
        if not any(
            attribute in table.get(kind, "").split() for table in (known.MODELLED, known.HARMLESS, WARNS)
        )
    }
    assert unknown == set()


def test_pypsa_keeps_its_model_where_we_look():
    network = pypsa_network()
    assert network._model is None
    assert network.optimize.create_model(include_objective_constant=False) is network._model


def random_network(seed, size=5):
    """A meshed grid with each control and cost that the installed release knows, and an island on a link."""
    rng, network = np.random.default_rng(seed), pypsa.Network()
    buses = [f"b{k}" for k in range(size)]
    network.add("Bus", [*buses, "island"], v_nom=220)
    for k, (a, b) in enumerate([*((k, (k + 1) % size) for k in range(size)), (0, 2)]):
        limit = {"v_ang_max": rng.uniform(1, 4)} if "phase_shift_max" in INPUTS["Transformer"] else {}
        ends = {"bus0": buses[a], "bus1": buses[b]}
        network.add("Line", f"l{k}", **ends, x=rng.uniform(10, 60), s_nom=rng.uniform(20, 90), **limit)
    shift = {}
    if "phase_shift_max" in INPUTS["Transformer"]:
        shift = {"phase_shift": 0.5} if seed % 2 else {"phase_shift_min": -1.0, "phase_shift_max": 1.5}
    network.add("Transformer", "t", bus0="b1", bus1="b3", x=0.1, s_nom=60, **shift)
    network.add("Generator", "cheap", bus="b0", p_nom=400, marginal_cost=10)
    for bus in [*buses[1:], "island"]:
        network.add("Load", bus, bus=bus, p_set=rng.uniform(20, 60))
        network.add("Generator", bus, bus=bus, p_nom=150, marginal_cost=rng.uniform(30, 90))
    network.add("Link", "lossy", bus0="b0", bus1="island", p_nom=25, efficiency=0.93, marginal_cost=2)
    network.add("Link", "two-way", bus0="b4", bus1="b2", p_nom=8, p_min_pu=-1)
    charge = {"state_of_charge_initial": rng.uniform(0, 20), "efficiency_dispatch": 0.9}
    network.add("StorageUnit", "battery", bus="b3", p_nom=12, max_hours=2, marginal_cost=5, **charge)
    network.add("Store", "tank", bus="b2", e_nom=9, e_initial=4)
    return network


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(5))
def test_random_networks_cost_the_same_before_and_after_the_plan(seed):
    network = random_network(seed)
    result = ots.solve(ots.read_grid(network), strategy="lwp-dp", gap=1e-6)
    assert result.status == "optimal" and all("is honoured" in note for note in result.grid.notes)
    assert result.cost == pypsa_cost(ots.apply_plan(network, result))
    assert result.base_cost == pypsa_cost(network)


def test_a_solved_expansion_has_its_new_capacities():
    network = pypsa_network()
    network.lines[["s_nom_extendable", "capital_cost"]] = True, 0.01
    network.optimize(network.snapshots[:1], log_to_console=False)
    generation = network.generators_t.p.iloc[0]
    expected = generation @ network.generators.marginal_cost + 0.1 * generation["gas"] ** 2
    assert ots.opf(ots.read_grid(network, snapshot=0)).cost == close(expected, 1e-4)


def test_snapshots_become_scenarios_with_their_weights():
    network = pypsa_network()
    network.snapshot_weightings["objective"] = [1.0, 3.0]
    scenarios = ots.read_snapshots(network)
    problem = ots.Problem(next(iter(scenarios.values())), scenarios=scenarios, max_open=0)
    network.optimize(log_to_console=False)
    assert ots.solve(problem).cost == close(network.objective / 4)


def three_hours():
    network = random_network(1)
    network.remove("StorageUnit", "battery"), network.remove("Store", "tank")
    network.set_snapshots(range(3))
    network.snapshot_weightings["objective"] = [1.0, 2.0, 1.0]
    for load, mw in network.loads["p_set"].items():
        network.loads_t["p_set"][load] = mw * np.array([0.3, 1.2, 0.4])
    return network


def over_all_hours(network, **options):
    network.export_to_netcdf("hours.nc")
    scenarios = ots.read_snapshots("hours.nc")
    return ots.Problem(next(iter(scenarios.values())), scenarios=scenarios, **options)


def total_cost(network):
    network.optimize(log_to_console=False)
    return close(network.objective / network.snapshot_weightings["objective"].sum())


@pytest.mark.parametrize("method", [{}, {"strategy": "lwp-dp"}])
def test_a_links_efficiency_may_vary_by_the_hour(method):
    network = three_hours()
    network.links_t["efficiency"]["lossy"] = [0.95, 0.5, 0.0]
    result = ots.solve(over_all_hours(network, max_open=1), gap=1e-6, **method)
    assert result.status == "optimal" and result.cost == total_cost(ots.apply_plan(network, result))
    assert result.base_cost == total_cost(network)


@pytest.mark.slow
@pytest.mark.parametrize("modules", [{}, {"p_nom_mod": 20.0}])
def test_a_solved_commitment_is_kept_with_its_costs(modules):
    network = three_hours()
    costs = {"marginal_cost": 12, "stand_by_cost": 3, "start_up_cost": 50, "shut_down_cost": 20}
    network.add("Generator", "coal", bus="b2", p_nom=100, p_min_pu=0.9, committable=True, **costs, **modules)
    network.add("Link", "weak", bus0="b0", bus1="b3", p_nom=300, p_min_pu=0.9, committable=True)
    expected = total_cost(network)
    assert network.generators_t["status"]["coal"].min() < 1
    problem = over_all_hours(network)
    assert ots.opf(problem).cost == expected
    assert "Generator coal is held on or off as it was solved" in problem.grid.notes


@pytest.mark.parametrize("slack", [None, "second"])
@pytest.mark.parametrize("is_saved", [True, False])
def test_a_held_dispatch_is_pypsas_power_flow(slack, is_saved):
    network = pypsa_network()
    network.add(
        "Generator", "second", bus="town", p_nom=90, marginal_cost=70, control="Slack" if slack else "PQ"
    )
    network.add("Generator", "unset", bus="east", p_nom=90, marginal_cost=9)
    network.generators.loc[["wind", "gas"], "p_set"] = [50.0, 25.0]
    given = network.copy()
    network.lpf()
    (network if is_saved else given).export_to_netcdf("net.nc")
    grid = ots.read_grid("net.nc", snapshot=0)
    opf = ots.opf(ots.Problem(grid, hold_dispatch=True, overload_price=1))
    assert opf.dispatch.to_series().to_dict() == pytest.approx(network.generators_t["p"].iloc[0].to_dict())
    assert opf.flows.values[:3] == pytest.approx(network.lines_t["p0"].iloc[0].values)
    more = ots.opf(ots.Problem(grid.with_demand({"town": 125}), hold_dispatch=True, overload_price=1))
    assert (more.dispatch - opf.dispatch).sel(generator=slack or "wind") == close(5)


def test_where_pypsas_releases_differ_we_say_which_we_follow():
    network = pypsa_network()
    network.transformers.loc["T2", "phase_shift"], network.lines.loc["3", "v_ang_max"] = 2.0, 5.0
    notes = " ".join(ots.read_grid(network, snapshot=0).notes)
    assert re.search(
        "v_ang_max of Line 3 is honoured.* 1.4 on.*phase_shift of Transformer T2 .* 1.3 on", notes
    )


def test_a_lossy_link_that_may_run_backwards_is_named():
    network = pypsa_network()
    network.add("Link", "cable", bus0="town", bus1="north", p_nom=20, p_min_pu=-1, efficiency=0.9)
    grid = ots.read_grid(network, snapshot=0)
    assert "Link cable has losses and may run backwards" in grid.notes[0]
    assert ots.opf(grid).cost == pypsa_cost(network)


def test_angle_limits_and_shifts_in_any_release():
    """100 MW go to bus b over a line and a transformer that each carry 1,000 MW per radian."""
    network = pypsa.Network()
    network.add("Bus", ["a", "b"], v_nom=100)
    network.add("Line", "l", bus0="a", bus1="b", x=10, s_nom=500, v_ang_max=np.degrees(0.04))
    network.add("Transformer", "t", bus0="a", bus1="b", x=0.5, s_nom=500, phase_shift=np.degrees(0.01))
    network.add("Generator", ["cheap", "dear"], bus=["a", "b"], p_nom=200, marginal_cost=[1, 10])
    network.add("Load", "town", bus="b", p_set=100)
    assert ots.opf(ots.read_grid(network)).cost == close((40 + 30) + 10 * 30)


@pytest.mark.skipif(not HAS_CURVES, reason="this PyPSA has no piecewise costs")
def test_a_piecewise_cost():
    network = random_network(0)
    curve = {0.0: 5.0, 0.2: 5.0, 0.6: 35.0, 1.0: 80.0}
    network.add("Generator", "steps", bus="b2", p_nom=100, marginal_cost=curve)
    network.export_to_netcdf("net.nc")
    assert ots.opf(ots.read_grid("net.nc")).cost == pypsa_cost(network)


def test_a_workbook_is_the_same_network():
    network = pypsa_network()
    network.export_to_excel("net.xlsx")
    assert ots.opf(ots.read_grid("net.xlsx", snapshot=1)).cost == pypsa_cost(network, 1)


@needs_data
def test_scigrid_costs_what_pypsa_says_with_its_storage():
    assert ots.opf(ots.read_grid(DATA / "scigrid-de.nc", snapshot=0)).cost == close(332383.514, 1e-7)


@pytest.mark.parametrize("binding", [{}, {"p_min_pu": 0.5}, {"stand_by_cost": 3}, {"down_time_before": 1}])
def test_a_commitment_is_refused_only_where_it_can_bind(binding):
    network = three_hours()
    network.add("Generator", "coal", bus="b2", p_nom=100, marginal_cost=12, committable=True, **binding)
    if binding:
        with pytest.raises(ots.InputError, match="committable of Generator coal"):
            over_all_hours(network)
    else:
        assert ots.opf(over_all_hours(network)).cost == total_cost(network)
