"""Grids through PowSyBl, against its own DC load flow."""

import gzip
import lzma
import math
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

import ots_framework as ots
from tests.io.powsybl.networks import (
    assert_same_flows,
    held,
    limit,
    load,
    node_breaker,
    pp,
    raw_text,
    read,
    ucte_text,
)
from tests.support import DATA, matpower_file, needs_data

BUILT_IN = [
    "eurostag_tutorial_example1_network",
    "four_substations_node_breaker_network",
    "ieee14",
    "ieee300",
    "micro_grid_be_network",
    "micro_grid_nl_network",
    "metrix_tutorial_six_buses_network",
]
# The largest takes a minute, and the benchmark reads it.
SHARED = sorted(
    path.name
    for path in (DATA / "operators").glob("*")
    if path.suffix not in (".csv", ".json") and path.stem not in ("cgmes2_RealGrid", "ACTIVSg2000")
)


@pytest.mark.parametrize("name", BUILT_IN)
def test_flows_are_those_of_run_dc_and_the_network_is_left_as_it_was(name):
    network = getattr(pp.network, f"create_{name}")()
    before, network.per_unit = network.save_to_string(), True
    grid = read(network)
    assert network.save_to_string() == before and network.per_unit and len(network.get_variant_ids()) == 1
    network.per_unit = False
    in_order = {"iidm.export.xml.sorted": "true"}
    assert grid.source.network.save_to_string(parameters=in_order) == network.save_to_string(
        parameters=in_order
    )
    assert_same_flows(grid, network)


@pytest.mark.parametrize("name", SHARED)
def test_flows_of_other_tools_files(name):
    network = load(DATA / "operators" / name)
    if name == "IEEE300Bus.raw":  # Its 100 MW are at the inverter, where PowSyBl does not take them.
        ka, line = 100 / 460, network.get_hvdc_lines().index[0]
        network.update_hvdc_lines(id=line, target_p=100 + 6.2 * ka**2, nominal_v=460 + 6.2 * ka)
    assert_same_flows(read(DATA / "operators" / name), network)


@needs_data
def test_a_real_version_34_file_has_the_flows_of_the_installed_matpower_case():
    raw, case = read(DATA / "operators" / "ACTIVSg2000.raw"), read(matpower_file("case_ACTIVSg2000"))

    def by_ends(grid):
        flows = ots.opf(held(grid, slack="reference")).summary()["flows_mw"]
        pairs = (
            (sorted(str(bus).lstrip("B") for bus in grid.branch(b).ends), abs(mw)) for b, mw in flows.items()
        )
        return [mw for _, mw in sorted(pairs)]

    assert by_ends(raw) == pytest.approx(by_ends(case), abs=2)  # The two editions' outputs differ a little.


def test_version_34_is_the_same_grid_as_33():
    for version in (33, 34):
        Path(f"v{version}.raw").write_text(raw_text(version))
    old, new = read("v33.raw"), read("v34.raw")
    assert_same_flows(new, load("v33.raw"))
    assert new.generators == old.generators and new.buses == old.buses
    assert [(b.id, b.rating, b.shift) for b in new.branches] == [
        (b.id, b.rating, b.shift) for b in old.branches
    ]
    shunts = (grid.source.network.get_shunt_compensators()["b"].tolist() for grid in (old, new))
    assert next(shunts) == next(shunts) != [0]
    assert "version 34" in new.notes[0]


def test_ids_are_the_files_and_their_blanks_may_be_left_out():
    Path("five.raw").write_text(raw_text())
    grid = read("five.raw")
    assert grid.branch("L-1-2-B").id == "L-1-2-B " and grid.generator("B2-G1").id == "B2-G1 "
    assert grid.bus(2) is grid.bus("B2") and grid.bus(2).name == "BUS 2"
    assert grid.branch("L-2-3-1").rating == pytest.approx(60)
    Path("costs.csv").write_text("generator,cost\nB1-G1,10\nB2-G1,30\n")
    priced = ots.Problem(read("five.raw", costs="costs.csv").with_monitored([]))
    assert ots.opf(priced).cost == pytest.approx(270 * 10)


@pytest.mark.parametrize(
    "name",
    [
        "a.xiidm",
        "a.xml",
        "a.jiidm",
        "a.json",
        "a.biidm",
        "a.xiidm.gz",
        "a.xiidm.xz",
        "a.zip",
        "cgmes.zip",
        "cgmes",
        "nested.zip",
    ],
)
def test_every_encoding_gives_the_same_flows(name):
    network = node_breaker()
    kind = "CGMES" if name[0] != "a" else "JIIDM" if ".j" in name else "BIIDM" if ".b" in name else "XIIDM"
    archive = network.save_to_binary_buffer(kind)
    files = {member: zipfile.ZipFile(archive).read(member) for member in zipfile.ZipFile(archive).namelist()}
    if name == "cgmes":
        zipfile.ZipFile(archive).extractall(name)
    elif name == "nested.zip":
        with zipfile.ZipFile(name, "w") as outer:
            outer.writestr("model/inner.zip", archive.getvalue())
            outer.writestr("__MACOSX/model/._inner.zip", "resource fork")
    else:
        pack = {".gz": gzip.compress, ".xz": lzma.compress, ".zip": lambda _: archive.getvalue()}
        Path(name).write_bytes(pack.get(Path(name).suffix, bytes)(next(iter(files.values()))))
    assert_same_flows(read(name), network)


def test_a_tie_line_is_one_branch_with_the_lower_limit_of_its_halves():
    Path("five.uct").write_text(ucte_text())
    grid = read("five.uct")
    assert_same_flows(grid, load("five.uct"))
    tie = grid.branch("XFB_AA11 BEEEEE11 1")
    assert " + " in tie.id and tie.rating == pytest.approx(math.sqrt(3) * 380 * 0.6)


def test_the_longest_temporary_limit_holds_after_an_outage():
    network = node_breaker()
    limit(network, "L341", "TWO", "CURRENT", {-1: 200, 1200: 240, 60: 400, 10: sys.float_info.max})
    limit(network, "L451", "TWO", "APPARENT_POWER", {-1: 90, 600: sys.float_info.max})
    grid, mw = read(network), math.sqrt(3) * 0.23
    assert (grid.branch("L341").rating, grid.branch("L341").emergency_rating) == pytest.approx(
        (200 * mw, 240 * mw)
    )
    assert (grid.branch("L451").rating, grid.branch("L451").emergency_rating) == (90, None)


def test_an_hvdc_line_is_a_held_link_or_with_a_droop_a_branch():
    network = pp.network.create_four_substations_node_breaker_network()
    link = next(link for link in read(network).links if link.id == "HVDC1")
    assert link.p_min == link.p_max == 10 and 0.97 < link.efficiency < 0.98

    network = node_breaker()
    for n in (1, 4):
        station = {"loss_factor": 1.0, "voltage_regulator_on": False, "target_q": 0.0, "position_order": 40}
        pp.network.create_vsc_converter_station_bay(
            network, id=f"C{n}", bus_or_busbar_section_id=f"V{n}_1_1", **station
        )
    ends = {
        "converter_station1_id": "C1",
        "converter_station2_id": "C4",
        "converters_mode": "SIDE_1_INVERTER_SIDE_2_RECTIFIER",
    }
    network.create_hvdc_lines(id="DC", r=5.0, nominal_v=300.0, max_p=500.0, target_p=40.0, **ends)
    assert_same_flows(read(network), network)
    network.create_extensions("hvdcAngleDroopActivePowerControl", id="DC", droop=20.0, p0=15.0, enabled=True)
    assert_same_flows(grid := read(network), network)
    assert not grid.links and not grid.branch("DC").switchable


def test_flows_that_differ_from_powsybls_are_refused():
    """The line is held at its maximum there, which the model cannot do."""
    network = node_breaker()
    for n in (1, 4):
        station = {"loss_factor": 0.0, "voltage_regulator_on": False, "target_q": 0.0, "position_order": 40}
        pp.network.create_vsc_converter_station_bay(
            network, id=f"C{n}", bus_or_busbar_section_id=f"V{n}_1_1", **station
        )
    ends = {
        "converter_station1_id": "C1",
        "converter_station2_id": "C4",
        "converters_mode": "SIDE_1_RECTIFIER_SIDE_2_INVERTER",
    }
    network.create_hvdc_lines(id="DC", r=0.0, nominal_v=300.0, max_p=10.0, target_p=5.0, **ends)
    network.create_extensions("hvdcAngleDroopActivePowerControl", id="DC", droop=200.0, p0=0.0, enabled=True)
    with pytest.raises(ots.InputError, match=r"our DC flows differ from PowSyBl's own, by .* on branch DC"):
        ots.read_grid(network)


def test_what_is_cut_off_or_has_no_switch_is_named():
    network = node_breaker()
    for label in ("L251", "L451", "L151"):
        network.disconnect(label)
    network.create_lines(
        id="wired", voltage_level1_id="V3", node1=90, voltage_level2_id="V4", node2=90, r=1.0, x=30.0
    )
    network.create_internal_connections(voltage_level_id=["V3", "V4"], node1=[0, 0], node2=[90, 90])
    grid = read(network)
    assert_same_flows(grid, network)
    assert not grid.branch("wired").switchable and not grid.branch("L251").in_service
    assert "bus V5_1_1 is cut off" in grid.notes[0] and "40.0 MW" in grid.notes[0]
    assert "branch wired has no switch" in grid.notes[1]


def test_a_dispatch_far_from_the_demand_is_balanced_as_powsybl_does():
    network = node_breaker()
    network.update_generators(id="G1", target_p=20.0)
    assert_same_flows(read(network), network)


def test_no_cost_is_invented():
    grid = read(node_breaker())
    for ask in (ots.opf, ots.solve, lambda grid: ots.check_big_ms("lwp", grid)):
        with pytest.raises(ots.InputError, match="five has no generation costs"):
            ask(grid)
    assert ots.opf(ots.Problem(grid, redispatch_cost=2.0, overload_price=1.0)).feasible
    assert ots.solve(held(grid, max_open=1), strategy="spanning-tree").status == "optimal"
    assert ots.SpanningTree().compute(grid).estimates


def test_levels_and_areas_select():
    Path("five.raw").write_text(raw_text())
    grid = read("five.raw")
    assert grid.select_buses(max_kv=200) == ("B6",) and grid.select_branches(max_kv=200) == ("T-5-6-1 ",)
    assert grid.select_buses(areas=["south"], min_kv=230) == grid.select_buses(areas=[2])[:2] == ("B4", "B5")
    assert read(node_breaker()).select_branches(areas=["BE"]) == ("L242", "L251", "L341", "L451", "L151")
    with pytest.raises(ots.InputError, match="no area WEST; it has 1, 2, A1, A2, NORTH, SOUTH"):
        grid.select_buses(areas=["WEST"])
    with pytest.raises(ots.InputError, match="no bus is at 380 kV or more; the levels are 230, 115"):
        grid.select_branches(min_kv=380)


def test_nothing_is_printed():
    """In a process of its own, since Java warns only once."""
    Path("five.raw").write_text(raw_text())
    code = (
        "import ots_framework as ots; ots.check_ac(ots.solve(ots.read_grid('five.raw', costs=1), max_open=0))"
    )
    done = subprocess.run(
        [sys.executable, "-W", "ignore", "-c", code.replace("costs=1)", "costs=1).with_monitored([])")],
        capture_output=True,
        text=True,
    )
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")
