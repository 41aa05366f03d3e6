"""Contingencies in operators' files, against PowSyBl's own security analysis."""

import pytest

import ots_framework as ots
from tests.io.powsybl.security_analysis import differences
from tests.support import DATA, close, needs_data

pypowsybl = pytest.importorskip("pypowsybl")
EVERY_KIND = ("branches", "generators", "buses", "loads")


def ring():
    """Four breakers in a ring at R, with a line to the plant, one to the town, and two more between them."""
    network = pypowsybl.network.create_empty()
    network.create_substations(id="S")
    kinds = {"R": "NODE_BREAKER", "P": "BUS_BREAKER", "T": "BUS_BREAKER"}
    for level, kind in kinds.items():
        network.create_voltage_levels(id=level, substation_id="S", topology_kind=kind, nominal_v=400)
    network.create_buses(id=["plant", "town"], voltage_level_id=["P", "T"])
    for node in range(4):
        network.create_switches(
            id=f"B{node}", voltage_level_id="R", kind="BREAKER", node1=node, node2=(node + 1) % 4, open=False
        )
        network.create_switches(
            id=f"D{node}",
            voltage_level_id="R",
            kind="DISCONNECTOR",
            node1=node,
            node2=10 + node,
            open=False,
            fictitious=node == 0,
        )
        # As in CGMES. With a line right at its disconnector, PowSyBl would trip nothing.
        network.create_internal_connections(voltage_level_id="R", node1=10 + node, node2=20 + node)
    for node, (level, bus) in enumerate([("P", "plant"), ("P", "plant"), ("T", "town"), ("T", "town")]):
        network.create_lines(
            id=f"L{node}",
            voltage_level1_id="R",
            node1=20 + node,
            voltage_level2_id=level,
            bus2_id=bus,
            r=0,
            x=10,
        )
    network.create_lines(
        id="direct", voltage_level1_id="P", bus1_id="plant", voltage_level2_id="T", bus2_id="town", r=0, x=30
    )
    network.create_generators(
        id="G",
        voltage_level_id="P",
        bus_id="plant",
        min_p=0,
        max_p=500,
        target_p=300,
        target_v=400,
        voltage_regulator_on=True,
    )
    network.create_loads(id="D", voltage_level_id="T", bus_id="town", p0=300, q0=0)
    network.create_loading_limits(
        element_id="direct",
        side="ONE",
        type="ACTIVE_POWER",
        name="permanent",
        acceptable_duration=-1,
        value=100,
    )
    return network


def held(network, *outages, **more):
    security = ots.Security(outages, **more)
    return ots.Problem(
        ots.read_grid(network), hold_dispatch=True, overload_price=1, security=security, max_open=1
    )


@pytest.mark.parametrize("name", ["ieee57", "ieee118"])
def test_the_flows_after_every_contingency_are_powsybls(name):
    apart = differences(ots.read_grid(getattr(pypowsybl.network, f"create_{name}")()), EVERY_KIND)
    assert len(apart) > 100 and apart.max() < 0.01


@needs_data
@pytest.mark.parametrize("name", ["toop_node_breaker.xiidm", "ieee_25_bus.rawx", "rao_Xnodes.uct"])
def test_so_are_those_in_operators_files(name):
    assert differences(ots.read_grid(DATA / "operators" / name), EVERY_KIND).max() < 0.01


@pytest.mark.parametrize("oracle", [ots.WarmOracle, ots.LinopyOracle])
def test_a_fault_trips_the_breakers_around_it(oracle):
    """With B1 open, the fault of L3 opens B2 and B3. That leaves all 300 MW to the direct line."""
    network = ring()
    network.update_switches(id="B1", open=True)
    assert differences(ots.read_grid(network), ["branches"]).max() < 0.01
    assert ots.opf(held(network, "L3"), oracle=oracle).cost == close(200)
    assert ots.opf(held(network, "L3", propagate=False), oracle=oracle).cost == close(0)


def test_a_plan_that_opens_a_ring_changes_what_a_fault_trips():
    """L0 has no disconnector, so B3 and B0 open it. A fault of L2 then parts L1 from L3."""
    problem = held(ring(), "L2")
    assert ots.opf(problem, ["L0"]).cost == close(200)
    assert (
        problem.faults.altered_by(ots.Plan(["L0"])) == "L2"
        and problem.faults.altered_by(ots.Plan(["L1"])) is None
    )
    assert not ots.SearchState(problem).plan_costs.allows(ots.Plan(["L0"]))
