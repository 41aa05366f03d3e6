"""Every command that a message suggests runs as printed."""

import json
import re
import shlex
from importlib import metadata
from pathlib import Path

import attrs
import pytest
from packaging.requirements import Requirement

import ots_framework as ots
from ots_framework.cli import main
from ots_framework.common.errors import install_command
from tests.support import TRIANGLE_M, close, triangle

NO_SECURE_DISPATCH = TRIANGLE_M.replace("1 100 1 200 0;\n]", "1 100 1 10 0;\n]")


@pytest.fixture
def run(capfd):
    def run(line, status=0):
        code = main(shlex.split(line.removeprefix("ots ")))
        out, err = capfd.readouterr()
        assert code == status, err
        return json.loads(out) if "--json" in line else out + err

    return run


def suggested(text):
    (command,) = re.findall(r"try: (ots .*)", text)
    return command


@pytest.mark.parametrize(
    "words",
    [
        "'my case.m' --secure",
        "--secure -- 'my case.m'",
        "'my case.m' --outages 1 --strategy ksp --save 'my result.json'",
        "'my case.m' --secure --model cycle --max-open 1",
        "'my case.m' --secure --scenarios 2 --strategy greedy",
    ],
)
def test_with_no_secure_dispatch_an_overload_price_answers(run, words):
    Path("my case.m").write_text(NO_SECURE_DISPATCH)
    assert "overload" in run(suggested(run(f"solve {words}", 1)))


@pytest.mark.parametrize(
    ("options", "same"),
    [
        ("--overload-price 1000 --strategy lwp-dp", {}),
        ("--demand 'my demand.csv'", {"demand": "my demand.csv"}),
        ("--scenarios 2 --seed 3 --level 0.9", {}),
    ],
)
def test_the_ac_check_prices_the_same_plan_on_the_same_demand(run, options, same):
    Path("my demand.csv").write_text("bus,demand\n1,0\n2,290\n3,310\n4,380\n5,0\n")
    said = run(f"solve pglib_opf_case5_pjm --max-open 1 --save plan.json {options}")
    result = ots.load_result("plan.json")
    checked = run(suggested(said) + " --json")
    intact = ots.Problem(ots.read_grid("pglib_opf_case5_pjm", **same), scenarios=result.problem.scenarios)
    assert tuple(checked["open_branches"]) == result.open_branches != ()
    assert checked["cost"] == close(ots.opf(intact, result.open_branches, oracle=ots.ACOracle).cost)


def test_no_ac_check_is_suggested_where_it_would_be_refused(run):
    grid = ots.read_grid("pglib_opf_case5_pjm")
    ots.write_matpower(attrs.evolve(grid, links=[ots.Link(1, 1, 2, 1)]), "linked.m")
    assert "try:" not in run("solve linked.m") + run("solve paper14 --max-open 1")


@pytest.mark.parametrize("command", ["solve", "opf"])
def test_with_no_dispatch_to_hold_one_is_written_and_no_file_is_lost(run, command):
    Path("dispatched.m").write_text(TRIANGLE_M)
    Path("demand.csv").write_text("bus,demand\n1,0\n2,0\n3,60\n")
    run(suggested(run(f"{command} dispatched.m --hold-dispatch --demand demand.csv", 2)))
    assert Path("dispatched.m").read_text() == TRIANGLE_M
    assert run("opf dispatched1.m --hold-dispatch --json")["cost"] == close(45 + 150)


def test_a_saved_result_in_place_of_a_case_is_sent_to_the_report(run):
    run("solve paper7 --save 'my result.json'")
    assert "28.57%" in run(suggested(run("solve 'my result.json'", 2)))


def test_an_unknown_case_is_sent_to_the_list_of_cases(run):
    assert "paper7" in run(re.search(r"`(ots .*)`", run("opf no-such-thing", 2))[1])


def test_a_plan_with_little_room_for_demand_is_sent_to_scenarios(run):
    command = "solve pglib_opf_case39_epri__api --max-open 1"
    option = re.search(r"add (--scenarios \d+)", " ".join(run(command).split()))[1]
    assert "with its own plan" in run(f"{command} {option}")


def test_each_install_command_names_the_packages_of_its_extra():
    for extra in set(metadata.metadata("ots-framework").get_all("Provides-Extra")) - {"dev"}:
        pip, install, *packages = shlex.split(install_command(extra))
        assert (pip, install) == ("pip", "install") and packages
        for needed in map(Requirement, packages):
            assert needed.specifier.contains(metadata.version(needed.name), prereleases=True)


def with_link_and_shifter():
    grid = triangle(shift_range=(-0.2, 0.2))
    return attrs.evolve(grid, links=[ots.Link(1, 1, 3, 10, efficiency=0.9, cost=0.5)])


@pytest.mark.parametrize(
    ("case", "only_first", "both"),
    [
        ("pglib_opf_case118_ieee__api", "--open 37,44", ""),
        ("pglib_opf_case24_ieee_rts__api", "", ""),
        ("pglib_opf_case30_ieee", "", "--secure --overload-price 50"),
        ("pglib_opf_case5_pjm", "", "--costs 7 --secure"),
        ("controls.m", "", ""),
    ],
)
def test_a_written_dispatch_costs_the_same_when_held(run, case, only_first, both):
    ots.write_matpower(with_link_and_shifter(), "controls.m")
    found = run(f"opf {case} {only_first} {both} --write-case held.m --json")
    held = run(f"opf held.m {both} --hold-dispatch --json")
    assert held["cost"] == close(found["cost"], 1e-8)
    assert held["flows_mw"] == {branch: close(found["flows_mw"][branch]) for branch in held["flows_mw"]}


def test_no_case_is_written_without_a_dispatch(run):
    assert "no case is written" in run("opf paper14 --open 6 --write-case held.m", 1)
    assert not Path("held.m").exists()
