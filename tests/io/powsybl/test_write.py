"""Written files, by PowSyBl's own security analysis and load flow."""

import json
import shlex
from itertools import islice
from pathlib import Path

import attrs
import pytest

import ots_framework as ots
from ots_framework.cli import main
from ots_framework.io.powsybl.switching import Switching
from tests.io.powsybl.networks import (
    held,
    load,
    node_breaker,
    pp,
    raw_text,
    read,
    their_overloads,
    ucte_text,
    undistributed,
)
from tests.support import DATA, needs_data

pytestmark = pytest.mark.slow


def own_file(name):
    """In the format that the name says."""
    suffix = Path(name).suffix
    if name == "bus_branch.zip":
        Path("five.raw").write_text(raw_text())
        Path(name).write_bytes(load("five.raw").save_to_binary_buffer("CGMES").getvalue())
    elif suffix == ".rawx":
        Path("five.raw").write_text(raw_text())
        load("five.raw").save(
            Path(name).resolve(), "PSS/E", {"psse.export.update": "false", "psse.export.raw-format": "false"}
        )
    elif name == "node_breaker.raw":
        node_breaker().save(Path(name).resolve(), "PSS/E")
    elif suffix in (".raw", ".uct"):
        Path(name).write_text(ucte_text() if suffix == ".uct" else raw_text(int(name[1:3])))
    elif suffix == ".zip":
        Path(name).write_bytes(node_breaker().save_to_binary_buffer("CGMES").getvalue())
    else:
        node_breaker().save(Path(name).resolve(), suffix[1:].upper())
    return name


def assert_confirmed(problem, plan, path):
    """The written file has the plan's overloads under the loss of each branch."""
    ours = ots.opf(problem, plan)
    ots.write_grid(problem.grid.with_plan(plan), path)
    written, network = read(path), load(path)
    for label, mw in ours.summary()["dispatch_mw"].items():
        if mw != pytest.approx(problem.grid.generator(label).output):  # It has taken the mismatch.
            network.update_generators(id=label, target_p=mw)
    outages = [str(label) for label in held(written, security=ots.Security()).outages.labels]
    assert len(outages) == len(problem.outages) - len(plan.open_branches)
    assert ours.overloads and [o.mw for o in ours.overloads] == pytest.approx(
        their_overloads(network, outages), abs=0.05
    )


def some_plans(problem, count):
    """Of a split and an opening, spread over all that are secure."""
    splits = [split for bus in problem.offers.of(ots.Split).buses for split in islice(bus.splits(), 200)]
    openable = problem.network.ids(problem.network.openable)
    plans = (
        ots.Plan([split, *opened]).tidied()
        for at, split in enumerate(splits)
        for opened in ([openable[at % len(openable)]], [])
    )
    secure = [plan for plan in plans if not problem.offers.breach(plan) and ots.opf(problem, plan).feasible]
    return sorted(secure, key=len, reverse=True)[:: len(secure) // count + 1]


FILES = [
    "v33.raw",
    "v34.raw",
    "five.rawx",
    "five.uct",
    "bus_branch.zip",
    "five.xiidm",
    "five.jiidm",
    "five.zip",
    "node_breaker.raw",
]


@pytest.mark.parametrize("name", FILES)
def test_security_analysis_confirms_the_overloads_of_a_plan(name):
    grid = read(own_file(name))
    problem = held(grid, security=ots.Security(None, 1.0), split_buses="all", max_actions=2)
    plans = some_plans(problem, 2)
    assert plans[0].splits and plans[0].open_branches
    for plan in plans:
        assert_confirmed(problem, plan, f"written{Path(name).suffix}")


@needs_data
@pytest.mark.parametrize(
    "name",
    [
        "SouthCarolina500.raw",
        "rao_Xnodes.uct",
        "toop_complex_grid.xiidm",
        "cgmes3_MicroGrid.zip",
        "cgmes2_SmallGrid_HVDC_NB.zip",
    ],
)
def test_other_tools_files_are_written_with_the_plans_flows(name):
    grid = read(DATA / "operators" / name)
    problem = held(grid, split_buses="all", max_actions=2, slack="distributed")
    split = next(
        (
            split
            for bus in problem.offers.of(ots.Split).buses
            for split in bus.splits()
            if not problem.offers.breach(ots.Plan([split]))
        ),
        None,
    )
    plans = (
        ots.Plan(filter(None, [split, label])).tidied()
        for label in problem.network.ids(problem.network.openable)
    )
    plan = next(plan for plan in plans if not problem.offers.breach(plan))
    priced = ots.opf(problem, plan)
    ots.write_grid(priced.dispatched_grid(), path := f"written{Path(name).suffix}")
    ours, theirs = (
        sorted(abs(mw) for mw in opf.summary()["flows_mw"].values() if abs(mw) > 0.5)
        for opf in (priced, ots.opf(held(read(path))))
    )
    assert ours == pytest.approx(theirs, abs=0.05)


def sorted_flows(flows):
    return sorted(abs(mw) for mw in flows if abs(mw) > 0.01)


@pytest.mark.parametrize("name", ["v33.raw", "five.uct", "five.xiidm"])
def test_the_slack_bus_stays_where_the_mismatch_was_held(name):
    network = load(own_file(name))
    network.update_loads(id=network.get_loads().index[-1], p0=network.get_loads()["p0"].iloc[-1] + 17)
    if name == "v33.raw":
        levels = network.get_generators()["voltage_level_id"]
        network.remove_extensions("slackTerminal", [levels["B1-G1 "]])
        network.create_extensions("slackTerminal", voltage_level_id=levels["B2-G1 "], element_id="B2-G1 ")
    network.save(
        Path(name).resolve(), {"raw": "PSS/E", "uct": "UCTE", "xiidm": "XIIDM"}[name.partition(".")[2]]
    )
    problem = held(read(name), split_buses="all", max_actions=2, slack="reference")
    assert problem.grid.bus(problem.offers.of(ots.Split).buses[0].id).reference
    for plan in some_plans(problem, 5):
        ots.write_grid(problem.grid.with_plan(plan), path := f"written{Path(name).suffix}")
        pp.loadflow.run_dc(written := load(path), undistributed())
        ours = sorted_flows(ots.opf(problem, plan).summary()["flows_mw"].values())
        assert sorted_flows(written.get_branches()["p1"]) == pytest.approx(ours, abs=0.01)


def test_a_format_that_loses_the_slack_bus_is_warned_of_or_balanced(capsys):
    network = node_breaker()
    network.update_loads(id="D5", p0=57.0)
    Path("five.zip").write_bytes(network.save_to_binary_buffer("CGMES").getvalue())
    command = shlex.split(
        "opf five.zip --hold-dispatch --overload-price 1 --open L121,L251,L231 --write-case out.zip"
    )
    assert (
        main(command) == 0 and "does not keep the slack bus, which takes 17.0 MW" in capsys.readouterr().err
    )
    assert main([*command, "--slack", "distributed"]) == 0 and "warning" not in capsys.readouterr().err
    assert load("out.zip").get_generators()["target_p"].sum() == pytest.approx(287)


def test_loads_of_constant_current_are_written_as_they_were():
    Path("five.raw").write_text(raw_text().replace(",120,10,0,0,0,0,", ",100,10,15,3,5,-1,"))
    ots.write_grid(read("five.raw"), "written.raw")
    assert "3,'1 ',1,1,1,100,10,15,3,5,-1," in Path("written.raw").read_text()


def test_loads_that_switches_could_part_are_named():
    network = node_breaker()
    pp.network.create_load_bay(
        network, id="more", p0=5, q0=0, bus_or_busbar_section_id="V2_2_1", position_order=21
    )
    assert "the loads of bus V2_1_1 move as one" in held(read(network), split_buses="all").notes[-1]


def test_a_command_that_needs_costs_prints_one_that_runs(capsys):
    assert main(["solve", own_file("five.xiidm"), "--ac"]) == 2 and "(--verify-ac)" in capsys.readouterr().err
    for command in ("opf five.xiidm", "bigm five.xiidm --strategy obbt --max-open 1"):
        assert main(command.split()) == 2
        assert main(shlex.split(capsys.readouterr().err.partition("try: ")[2])[1:]) == 0


def test_all_else_is_kept():
    network = node_breaker()
    network.add_elements_properties(id="L341", owner="north")
    network.save(Path("five.xiidm").resolve())
    result = ots.solve(held(read("five.xiidm"), split_buses=["V2"], max_actions=1))
    ots.write_grid(result.grid.with_plan(result.plan), "written.xiidm.gz")
    assert result.splits and result.switch_operations[-1].switch.startswith("coupler")
    switched = ots.apply_plan(network, result)
    for step in result.switch_operations:
        assert network.get_switches().at[step.switch, "open"] == (step.operation == "close")
        network.update_switches(id=step.switch, open=step.operation == "open")
    texts = {
        own.save_to_string(parameters={"iidm.export.xml.sorted": "true"})
        for own in (load("written.xiidm.gz"), switched, network)
    }
    assert len(texts) == 1 and len(network.get_buses()) == 6


def test_only_what_the_switches_can_make_is_offered():
    network = node_breaker()
    network.remove_elements([label for label in network.get_switches().index if label.startswith("coupler")])
    with pytest.raises(ots.InputError, match="cannot part it at a breaker"):
        held(read(network), split_buses=["V2"])

    network = node_breaker()
    spare = network.get_switches().query("open and voltage_level_id == 'V2'").index
    network.remove_elements([label for label in spare if label.startswith(("L121", "L231"))])
    problem = held(read(network), split_buses="all", max_actions=1)
    assert all(
        ("L121" in s.branches) == ("L231" in s.branches)
        for s in problem.offers.of(ots.Split).buses[0].splits()
    )
    with pytest.raises(ots.InputError, match="which the switches of that bus cannot make"):
        ots.opf(problem, [ots.Split("V2", ["L121", "L242"])])
    assert ots.opf(attrs.evolve(problem, max_open=2), [ots.Split("V2", ["L121", "L242"]), "L231"]).feasible


def test_a_split_that_parts_the_grid_is_not_balanced_anew():
    plan = ["L151", "L451", "L251", ots.Split("V2", ["L121", "L12B"])]
    with pytest.raises(ots.InputError, match="disconnects the grid"):
        ots.opf(held(read(node_breaker())), plan)


def test_a_change_that_powsybl_drops_is_noticed(monkeypatch):
    grid = read(own_file("v33.raw"))
    monkeypatch.setattr(Switching, "_update", lambda *_, **__: None)
    with pytest.raises(ots.InputError, match="did not take the plan"):
        ots.write_grid(grid.with_plan(["L-3-4-1"]), "written.raw")
    monkeypatch.undo()
    monkeypatch.setattr("ots_framework.io.powsybl.write._psse_with", lambda text, *_: text)
    with pytest.raises(ots.InputError, match="not written, because read back as PSS/E it has 6 buses"):
        ots.write_grid(grid.with_plan([ots.Split(2, ["L-1-2-1", "L-2-3-1"])]), "written.raw")
    assert not list(Path().glob("*written*"))


def test_a_format_that_cannot_be_written_is_refused_with_those_that_can(capsys):
    assert main(["solve", own_file("five.xiidm"), "--costs", "1", "--write-case", "out.raw"]) == 2
    assert "writes a .raw file only from one; this grid can be written as .xiidm" in capsys.readouterr().err
    with pytest.raises(ots.InputError, match=r"must end in \.m"):
        ots.write_grid(ots.read_grid("paper14"), "out.xiidm")


def test_the_ac_check_is_powsybls_load_flow():
    network = node_breaker()
    result = ots.solve(held(read(network), split_buses="all", max_actions=2))
    check = ots.check_ac(result)
    for state, own in ((check.before, network), (check.after, ots.apply_plan(network, result))):
        pp.loadflow.run_ac(own)
        assert sorted(state.voltages["voltage_pu"]) == pytest.approx(sorted(own.get_buses()["v_mag"] / 230))
        assert state.loadings.at["L121", "loading"] == pytest.approx(
            abs(own.get_lines().at["L121", "p1"]) / 150
        )


def test_remedies_name_their_switches_and_are_checked_in_ac():
    network = node_breaker()
    outages = ots.Security([*network.get_lines().index, ots.Contingency("unit", generators=["G2"])])
    found = ots.verify_ac(
        ots.remedies(held(read(network), split_buses="all", max_actions=1, security=outages))
    )
    remedy = next(remedy for remedy in found.remedies if remedy.splits and remedy.outage != "unit")
    for step in remedy.switch_operations:
        network.update_switches(id=step.switch, open=step.operation == "open")
    network.remove_elements(remedy.outage)
    pp.loadflow.run_ac(network)
    carried = network.get_lines()[["p1", "p2"]].abs().max(axis=1)
    over = carried - network.get_loading_limits()["value"].droplevel([1, 2, 3, 4])
    assert remedy.ac.left_mva == pytest.approx(over.clip(0).sum(), abs=0.01)
    assert all(own.ac.left_mva is not None for own in found.remedies if own.plan)


def test_the_command_line_from_a_file_with_no_costs_to_a_written_one(capsys):
    Path("list.con").write_text("CONTINGENCY 'north'\n OPEN BRANCH FROM BUS 1 TO BUS 2 CKT B\nEND\nEND\n")
    options = "--outages-file list.con --outages-area SOUTH --monitored-kv 230 --switchable-area 1"
    assert (
        main(
            [
                "solve",
                own_file("v33.raw"),
                *shlex.split(options),
                "--split-buses",
                "all",
                "--max-actions",
                "1",
                "--save",
                "plan.json",
            ]
        )
        == 2
    )
    assert (
        main([*shlex.split(capsys.readouterr().err.partition("try: ")[2])[1:], "--json", "--verify-ac"]) == 0
    )
    said = json.loads(capsys.readouterr().out)
    assert said["splits"][0]["bus"] == "B2" and any("assumes a second bar" in note for note in said["notes"])
    assert said["outages"] == [
        "L-2-4-2 ",
        "L-2-5-1 ",
        "L-3-4-1 ",
        "L-4-5-1 ",
        "L-1-5-1 ",
        "north",
        "T-5-6-1 ",
    ]
    assert said["ac_check"]["after"]["converged"]
    Path("v33.raw").unlink()
    assert main(["report", "plan.json", "--write-case", "out.raw", "--report", "plan.html"]) == 0
    assert len(load("out.raw").get_buses()) == 7 and "own AC load flow" in Path("plan.html").read_text()


def test_a_redispatch_is_written_with_its_plan(capsys):
    options = [
        "--redispatch-cost",
        "1",
        "--overload-price",
        "50",
        "--max-open",
        "0",
        "--write-case",
        "out.uct",
    ]
    assert main(["solve", own_file("five.uct"), *options, "--secure"]) == 0
    result = ots.solve(
        ots.Problem(read("five.uct"), redispatch_cost=1, overload_price=50, security=ots.Security()),
        max_open=0,
    )
    written = load("out.uct").get_generators()["target_p"].to_dict()
    assert (
        written == pytest.approx(result.after.summary()["dispatch_mw"], abs=0.01)
        and 800 not in written.values()
    )


def test_a_split_that_moves_a_tie_line_can_be_typed(capsys):
    tie = read(own_file("five.uct")).branch("XFB_AA11 BEEEEE11 1").id
    split = f"FAAAAA11:{tie}+FAAAAA11 FBBBBB11 B"
    assert main(["opf", "five.uct", "--costs", "1", "--split", split]) == 2
    assert "leaves a bar of bus FAAAAA11 with fewer than 2" in capsys.readouterr().err
