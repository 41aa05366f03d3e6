import json
import subprocess
import sys
from pathlib import Path

import pytest
import xarray as xr

import ots_framework as ots
from ots_framework.cli import main
from tests.support import TRIANGLE_M, close

NOISY = """
import ots_framework as ots
class Half(ots.BigMStrategy):
    validity = ots.Validity.KEEPS_ALL
    def big_m(self, branch, context):
        print("thinking")
        return context.longest_path(branch) / 2
"""


@pytest.fixture
def ots_command(capfd):
    Path("case.m").write_text(TRIANGLE_M)
    Path("mine.py").write_text(NOISY)

    def run(line, status=0):
        code = main(line.split())
        out, err = capfd.readouterr()
        assert code == status, err
        if status == 2:
            assert out == "" and err.splitlines()[-1].startswith("error: ")
            return err
        return json.loads(out, parse_constant=pytest.fail) if "--json" in line else out

    return run


def test_solve_shows_the_saving_and_the_branches(ots_command):
    shown = ots_command("solve case.m")
    assert "Open 1 branch to save 405.00 per hour (81.82%)" in shown and "proven gap" in shown
    assert shown.split()[-3:] == ["3", "1", "3"]


def test_json_is_one_strict_object_even_if_the_strategy_prints():
    Path("mine.py").write_text(NOISY)
    command = [
        sys.executable,
        "-m",
        "ots_framework",
        "solve",
        "paper7",
        "--strategy",
        "mine.py:Half",
        "--solver",
        "gurobi",
        "--json",
    ]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    answer = json.loads(done.stdout, parse_constant=pytest.fail)
    assert {"status", "cost", "base_cost", "lower_bound", "gap", "open_branches"} <= answer.keys()
    assert {"big_m", "milp", "total"} <= answer["seconds"].keys() and "thinking" in done.stderr


def test_options_reach_the_solve(ots_command):
    Path("demand.csv").write_text("bus,demand\n1,0\n2,0\n3,80\n")
    Path("ids.txt").write_text("1\n2\n")
    assert ots_command("solve case.m --demand demand.csv --seed 1 --threads 1 --json")["cost"] == close(80)
    for option in (
        "--max-open 0",
        "--switchable 1,2",
        "--switchable-file ids.txt",
        "--gap 0.9",
        "--strategy constant,value=1",
    ):
        assert ots_command(f"solve case.m {option} --json")["open_branches"] == []
    assert ots_command("solve case.m --outages 1 --json")["cost"] == close(630)
    assert ots_command("solve case.m --secure --json")["outages"] == [1, 2, 3]
    assert ots_command("solve case.m --model cycle --start 3 --lines-only --json")["cost"] == close(90)


def test_running_out_of_memory_is_one_line(ots_command, capfd, monkeypatch):
    monkeypatch.setattr("ots_framework.physics.factors.outages.stiffness", lambda *_: bytearray(2**60))
    assert main(["solve", "case.m", "--secure"]) == 1
    assert capfd.readouterr().err.splitlines()[-1].startswith("error: out of memory")


def test_no_answer_is_exit_1_with_nulls(ots_command):
    Path("demand.csv").write_text("bus,demand\n1,0\n2,0\n3,800\n")
    answer = ots_command("solve case.m --demand demand.csv --json", 1)
    assert (answer["status"], answer["cost"], answer["base_cost"], answer["gap"]) == (
        "infeasible",
        None,
        None,
        None,
    )
    assert "over the capacity" in ots_command("opf case.m --demand demand.csv", 1)


def test_opf_and_bigm(ots_command):
    answer = ots_command("opf case.m --open 3 --json")
    assert (answer["status"], answer["cost"], answer["total_demand_mw"]) == ("optimal", close(90), 90)
    assert "congested branch" in ots_command("opf case.m")
    answer = ots_command("bigm paper14 --strategy lwp-dp --json")
    assert answer["proven_valid"] and round(answer["big_m"]["6"]) == 373 and "14" not in answer["big_m"]
    assert "not proven valid" in ots_command("bigm case.m --strategy knn --save m.json")
    assert ots_command("solve case.m --big-m m.json --json")["open_branches"] == [3]


def test_outputs_now_and_later(ots_command):
    first = ots_command(
        "solve case.m --curve 5 --save plan.json --write-case after.m --table actions.csv --json"
    )
    assert ots.opf(ots.read_grid("after.m")).cost == close(90)
    assert Path("actions.csv").read_text().splitlines()[1].startswith("3,1,3,,405")
    assert ots_command("report plan.json --report plan.html --json") == first
    assert "best found for each budget" in Path("plan.html").read_text("utf-8")


def test_check(ots_command):
    assert "keeps every connected feasible solution on" in ots_command("check spanning-tree --examples 10")
    assert "is well-formed" in ots_command("check constant,value=1 --examples 10 --seed 2")
    assert "M needed" in ots_command("check constant,value=1 --require-valid", 1)
    assert "M needed" in ots_command("check mine.py:Half --save found.m", 1)
    assert ots_command("solve found.m --json")["status"] == "optimal"


@pytest.mark.slow
def test_compare_and_tune(ots_command):
    assert "Extra cost" in ots_command(
        "compare paper14 --strategy lwp --strategy ksp --scenarios 3 --max-open 2 --out study"
    )
    with xr.open_dataset("study/results.nc") as results:
        assert list(results["strategy"].values) == ["lwp", "ksp"] and results["cost"].notnull().sum() == 6
    assert {"summary.md", "summary.tex", "summary.csv", "profile.png"} <= {
        file.name for file in Path("study").iterdir()
    }
    ots_command("tune case.m --strategy constant --param value=1,400 --scenarios 2 --workers 1 --out tuned")
    assert "value=400" in Path("tuned/best_per_class.csv").read_text()


def test_listings(ots_command):
    assert {"paper14", "pglib_opf_case118_ieee__api"} <= set(ots_command("cases").split())
    assert ots_command("solvers").split().count("any") == 2


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("solve nowhere.m", "no such file"),
        ("solve case118_ieee", "did you mean pglib_opf_case118_ieee"),
        ("solve mine.py", "unknown format"),
        ("solve case.m --max-open -1", "max_open must be"),
        ("solve case.m --max-open many", "--max-open"),
        ("solve case.m --time-limit nan", "time_limit must be"),
        ("solve case.m --solver glpk", "--solver"),
        ("solve case.m --colour", "--colour"),
        ("solve case.m --strategy nope", "unknown strategy"),
        ("solve case.m --write-case case.m", "would be overwritten"),
        ("solve case.m --report case.m/plan.html", "cannot be written"),
        ("solve pglib_opf_case300_ieee --strategy spanning-tree --solver cplex", "licence"),
        ("opf case.m --open 9", "no branch 9"),
        ("opf case.m --snapshot 1", "only a PyPSA"),
        ("bigm case.m --strategy greedy", "not a big-M strategy"),
        ("check mine.py:Whole", "no class Whole"),
        ("compare case.m --strategy lwp --reference ksp", "not among"),
        ("tune case.m --strategy ksp", "give --param"),
        ("report case.m", "not valid JSON"),
        ("frobnicate", "frobnicate"),
    ],
)
def test_bad_input_is_exit_2_with_one_message(ots_command, line, message):
    assert message in ots_command(line, 2)
