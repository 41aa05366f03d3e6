"""Closings, merges and taps, by PowSyBl's own load flow and security analysis."""

from itertools import islice
from pathlib import Path

import attrs
import numpy as np
import pytest

import ots_framework as ots
from ots_framework.actions.closing import all_closable
from ots_framework.actions.tap import changes_reactance
from tests.io.powsybl.networks import (
    held,
    load,
    node_breaker,
    pp,
    raw_text,
    read,
    their_flows,
    ucte_text,
    undistributed,
)

pytestmark = pytest.mark.slow

COUPLER, SHIFTER = "FBBBBB11 FBBBBB12 1", "FCCCCC11 FDDDDD11 2"


def ucte_with_a_coupler(amps=9999):
    """Bus 2 has a second bar with one line, a line is out, and there is a shifter."""
    text = ucte_text()
    bar = next(line for line in text.split("\n") if line.startswith("FCCCCC11  "))
    text = text.replace(bar, f"{bar}\n{bar.replace('FCCCCC11', 'FBBBBB12').replace('480.0', '  0.0')}")
    text = text.replace("FBBBBB11 BEEEEE11", "FBBBBB12 BEEEEE11").replace("FDDDDD11 2 0", "FDDDDD11 2 8")
    coupler = f"{COUPLER} 7 0.0000 0.0000 0.000000 {amps:6d}"
    shifter = f"{SHIFTER} 0 400.0 400.0 1000. 0.1000 20.000 0.000000 0.0000   1000"
    taps = f"{SHIFTER}{'':20}-0.68 90.00 16   0       SYMM"
    return text.replace("##T\n##R", f"{coupler}\n##T\n{shifter}\n##R\n{taps}")


def psse_with_taps():
    """A line is out, and the shifter has nine taps."""
    text = raw_text().replace(
        "1.0,0,-2.0,80,90,100,0,0,1.1,0.9,1.1,0.9,33", "1.0,0,-2.0,80,90,100,3,0,8,-8,50,-50,9"
    )
    return text.replace("0.06,0,120,130,140,0,0,0,0,1", "0.06,0,120,130,140,0,0,0,0,0")


def with_bays():
    """One line is open at one end."""
    network = node_breaker()
    network.update_switches(id=switch(network, "L242", "BREAKER", "V2"), open=True)
    return network


def switch(network, prefix, kind, level):
    rows = network.get_switches().query("kind == @kind and voltage_level_id == @level")
    return next(label for label in rows.index if label.startswith(prefix))


def assert_same_sizes(grid, network):
    """An export may change the ids and the directions. A coupler has no flow there."""
    ours = ots.opf(held(grid, slack="reference")).summary()["flows_mw"]
    sizes = sorted(
        abs(mw) for label, mw in ours.items() if abs(mw) > 0.01 and not grid.branch(label).is_coupler
    )
    theirs = their_flows(network)
    halves = network.get_boundary_lines().query("paired").index
    found = sorted(abs(mw) for label, mw in theirs.items() if abs(mw) > 0.01 and label not in halves)
    assert sizes == pytest.approx(found, abs=0.01)


def assert_written(grid, plan, name):
    ots.write_grid(switched := grid.with_plan(plan), name)
    assert_same_sizes(switched, load(name))
    return read(name)


@pytest.mark.parametrize("name", ["out.uct", "out.xiidm"])
def test_a_ucte_grid_is_written_with_every_kind_of_action(name):
    Path("five.uct").write_text(ucte_with_a_coupler())
    grid, line = read("five.uct"), "FBBBBB11 FDDDDD11 2"
    assert all_closable(grid) == (line, COUPLER) and grid.branches[-1].is_coupler
    assert len(grid.branch(SHIFTER).steps) == 33 and not changes_reactance(grid.branch(SHIFTER))
    plan = [ots.Closing(line), ots.Closing(COUPLER), ots.Tap(SHIFTER, -7), "FAAAAA11 FBBBBB11 1"]
    assert_written(grid, plan, name)
    assert_written(grid, [*plan, ots.Split("FBBBBB11", [COUPLER, line])], name)


def test_a_ucte_coupler_keeps_its_limit_when_it_closes():
    Path("five.uct").write_text(ucte_with_a_coupler(amps=100))
    grid = read("five.uct")
    assert grid.branch(COUPLER).rating == pytest.approx(3**0.5 * 38)
    ots.write_grid(grid.with_plan([ots.Closing(COUPLER)]), "out.uct")
    assert read("out.uct").branch(COUPLER).rating == grid.branch(COUPLER).rating


@pytest.mark.parametrize("name", ["out.raw", "out.xiidm", "out.zip"])
def test_a_psse_case_is_written_with_every_kind_of_action(name):
    Path("five.raw").write_text(psse_with_taps())
    grid = read("five.raw")
    (line,), (shifter,) = all_closable(grid), (b.id for b in grid.branches if b.steps)
    plan = [ots.Closing(line), ots.Tap(shifter, 1), "L-1-2-1 ", ots.Split("B2", [line, shifter])]
    assert_written(grid, plan, name)


def test_an_angle_that_no_tap_has_is_refused():
    Path("five.raw").write_text(psse_with_taps())
    grid = read("five.raw")
    with pytest.raises(ots.InputError, match=r"branch T-5-6-1 .* no phase tap changer"):
        ots.write_grid(grid.with_plan([ots.Tap("T-5-6-1 ", angle=3)]), "out.raw")
    between = [attrs.evolve(b, shift=0.5) if b.steps else b for b in grid.branches]
    with pytest.raises(ots.InputError, match=r"branch T-2-3-T .* none of its taps"):
        ots.write_grid(attrs.evolve(grid, branches=between), "out.xiidm")


def test_each_winding_has_its_own_taps():
    network = pp.network.create_micro_grid_be_network()
    label, table = network.get_3_windings_transformers().index[0], pytest.importorskip("pandas").DataFrame
    changer = {
        "side": "TWO",
        "tap": 1,
        "low_tap": 0,
        "target_deadband": 0.0,
        "regulation_mode": "CURRENT_LIMITER",
    }
    steps = {"alpha": [-4.0, 1, 5], "rho": [0.9, 1.02, 1.1], "x": [20.0, 3, 9], "r": 0.0, "g": 0.0, "b": 0.0}
    network.create_phase_tap_changers(
        table(changer, [label]).rename_axis("id"), table(steps, [label] * 3).rename_axis("id")
    )
    grid = read(network)
    shifters = [branch for branch in grid.branches if branch.steps]
    assert f"{label}:2" in [branch.id for branch in shifters] and all(map(changes_reactance, shifters))
    for end in (0, -1):
        assert_written(grid, [ots.Tap(b.id, b.steps[end].position) for b in shifters], "out.xiidm")


@pytest.mark.parametrize("name", ["five.xiidm", "five.zip", "five.raw"])
def test_an_opening_and_a_split_can_be_undone(name):
    if name == "five.raw":
        node_breaker().save(Path(name).resolve(), "PSS/E")
    else:
        ots.write_grid(read(node_breaker()), name)
    grid = read(name)
    (bus,) = held(grid, split_buses="all").offers.of(ots.Split).buses
    splits = list(islice(bus.splits(), 200))
    for split in splits[:: len(splits) // 2]:
        line = next(b.id for b in grid.branches if split.bus not in b.ends)
        written = assert_written(grid, [split, line], f"switched_{name}")
        opened, coupler = map(written.branch, all_closable(written))
        assert coupler.is_coupler and len(opened.connections) == len(coupler.connections) == 2
        assert_written(written, map(ots.Closing, all_closable(written)), f"undone_{name}")
        assert_same_sizes(grid, load(f"undone_{name}"))


def test_disconnectors_close_before_the_breaker_and_a_selector_is_no_coupler():
    network = node_breaker()
    for feeder in ("L231", "L251"):
        selectors = network.get_switches().query("kind == 'DISCONNECTOR' and voltage_level_id == 'V2'")
        for label, is_open in selectors.loc[selectors.index.str.startswith(feeder), "open"].items():
            network.update_switches(id=label, open=not is_open)
    whole = read(network)
    own = [label for label in network.get_switches().index if label.startswith("coupler")]
    network.update_switches(id=own, open=[True] * 3)
    grid = read(network)
    breaker = switch(network, "coupler", "BREAKER", "V2")
    assert all_closable(grid) == (breaker,)
    steps = ots.opf(held(grid, closable="all"), [ots.Closing(breaker)]).switch_operations
    assert sorted(step.switch for step in steps) == sorted(own) and steps[-1].switch == breaker
    assert_written(grid, [ots.Closing(breaker)], "out.xiidm")
    assert_same_sizes(whole, load("out.xiidm"))

    network.update_switches(id=breaker, open=False)
    steps = ots.opf(held(read(network), closable="all"), [ots.Closing(breaker)]).switch_operations
    assert [(step.operation, step.switch == breaker) for step in steps] == [
        ("open", True),
        ("close", False),
        ("close", False),
        ("close", True),
    ]
    network.update_switches(id=breaker, open=True)

    feeder = [
        label for label in network.get_switches().query("voltage_level_id == 'V2'").index if "L242" in label
    ]
    network.update_switches(id=feeder, open=[True] * len(feeder))
    assert "several buses" in read(network).branch("L242").cannot_close


def test_a_line_that_is_open_at_one_end_closes_and_moves_with_a_split():
    grid = read(with_bays())
    (connection,) = grid.branch("L242").connections
    assert (connection.bus, len(connection.switches)) == (grid.branch("L231").from_bus, 1)
    assert_written(
        grid, [ots.Closing("L242"), ots.Split(connection.bus, ["L242", "L121"]), "L451"], "out.xiidm"
    )


@pytest.mark.parametrize("section", ["V2_2_1", "V4_1_1", "L242"])
def test_a_fault_trips_a_closed_line_as_in_powsybl(section):
    network = with_bays()
    selectors = network.get_switches().query("kind == 'DISCONNECTOR' and voltage_level_id == 'V2'")
    for label, is_open in selectors.loc[selectors.index.str.startswith("L242"), "open"].items():
        network.update_switches(id=label, open=not is_open)
    network.update_loads(id=["D4", "D5"], p0=[0.0, 130.0])
    grid, lost = read(network), {"branches" if section == "L242" else "buses": [section]}
    security = ots.Security([ots.Contingency("fault", **lost)])
    ours = ots.opf(held(grid, closable="all", security=security), [ots.Closing("L242")])
    ots.write_grid(grid.with_plan([ots.Closing("L242")]), "out.xiidm")
    analysis = pp.security.create_analysis()
    analysis.add_single_element_contingency(section)
    analysis.add_monitored_elements(branch_ids=list(ours.network.branch_ids))
    flows = analysis.run_dc(load("out.xiidm"), undistributed()).branch_results["p1"].abs()
    worst = flows.groupby(level=-1).max().reindex(ours.network.branch_ids)
    assert ours.worst_cases[0].excess + ours.network.rating == pytest.approx(np.array(worst), abs=0.01)


def test_a_line_with_no_breaker_is_refused_only_where_faults_propagate():
    network = node_breaker()
    label = switch(network, "L341", "BREAKER", "V3")
    row = network.get_switches(all_attributes=True).loc[label]
    network.remove_elements(label)
    nodes = {"node1": row["node1"], "node2": row["node2"]}
    network.create_switches(id=label, voltage_level_id="V3", kind="DISCONNECTOR", open=True, **nodes)
    grid = read(network)
    with pytest.raises(ots.InputError, match="L341 has no breaker"):
        held(grid, closable="all", security=ots.Security())
    assert held(grid, closable="all", security=ots.Security(propagate=False)).closable_branches == ("L341",)


def test_a_plan_is_applied_to_a_network_and_checked_in_ac():
    Path("five.uct").write_text(ucte_with_a_coupler())
    network, line = load("five.uct"), "FBBBBB11 FDDDDD11 2"
    grid = read(network)
    result = ots.solve(held(grid, closable="all", max_open=0, security=ots.Security()))
    for closing in (line, COUPLER):
        plan = ots.Plan([ots.Closing(closing), ots.Tap(SHIFTER, 5), "FAAAAA11 FBBBBB11 1"]).checked(grid)
        switched = ots.apply_plan(network, planned := attrs.evolve(result, plan=plan, points=None))
        assert_same_sizes(grid.with_plan(plan), switched)
        found = ots.check_ac(planned)
        expected = ots.check_ac(ots.solve(held(read(switched), max_open=0))).after.loadings["loading"]
        assert found.after.loadings["loading"][expected.index].tolist() == pytest.approx(expected.tolist())
        assert (line in found.after.loadings.index) == (closing == line)
        assert not found.outages.unchecked


def test_an_open_coupler_leaves_no_trace_in_a_matpower_case():
    Path("five.uct").write_text(ucte_with_a_coupler())
    grid = read("five.uct")
    ots.write_grid(grid, "out.m")
    assert len(read("out.m", costs=1.0).branches) == len(grid.branches) - 1
