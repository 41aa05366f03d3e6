"""Models, seeds, root gaps, the table, and stored runs that no longer match."""

import json
import shutil
import subprocess
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ots_framework as ots
from ots_framework.cli import main
from ots_framework.common.errors import OutOfTime
from ots_framework.report.measures import primal_integral, ratio_interval
from ots_framework.studies.design import labelled_entrants
from ots_framework.studies.jobs import Entrant, Settings, SolveJob
from tests.support import ROOT, SOLVERS, TRIANGLE_M, close, triangle

pytestmark = pytest.mark.slow


def test_two_strategies_and_two_models_give_a_table_for_a_paper(capsys):
    Path("a_b.m").write_text(TRIANGLE_M)
    entrants = "--strategy lwp-dp --strategy constant,value=500 --model big-m --model cycle"
    assert main(f"compare a_b.m {entrants} --opening-cost 5 --scenarios 2 --seeds 2 --out out".split()) == 0
    results = ots.load_study("out")
    assert results.cost.dims == ("grid", "scenario", "strategy", "max_open", "solver", "seed")
    assert list(results.strategy.values)[:2] == ["lwp-dp / big-m", "lwp-dp / cycle"]
    for name, demand in ots.RandomDemand(2)(triangle()).items():
        assert results.cost.sel(scenario=name).values == pytest.approx(demand[3] + 5)
    table = Path("out/summary.tex").read_text()
    assert {line.count(" & ") for line in table.splitlines() if " & " in line} == {9}
    assert "Root gap" in capsys.readouterr().out and "above 1 is faster" in table
    assert Path("out/tradeoff.pdf").read_bytes().startswith(b"%PDF")
    low, high = ots.plot_tradeoff(results).axes[0].get_ylim()
    assert low <= -1e-3 and high >= 1e-3
    if shutil.which("pdflatex"):
        preamble = r"\documentclass[a4paper]{article}\usepackage{booktabs}"
        Path("paper.tex").write_text(preamble + r"\begin{document}\input{out/summary}\end{document}")
        done = subprocess.run(["pdflatex", "-halt-on-error", "paper.tex"], capture_output=True, text=True)
        assert done.returncode == 0 and "Overfull" not in done.stdout, done.stdout


@pytest.mark.parametrize(
    ("scenarios", "expected"),
    [(1, "0.95 to 1.05 times its own, with seed 7"), (ots.RandomDemand(1, 0.5, 0.2, 3), "0.4 to 0.6 times")],
)
def test_the_caption_says_how_the_runs_were_made(scenarios, expected):
    results = ots.compare(triangle(), "lwp-dp", scenarios=scenarios, seed=7, gap=0.005, workers=1)
    ots.write_summary(results, "table.md")
    words = Path("table.md").read_text("utf-8")
    assert expected in words and "a gap of 0.5%" in words and f"highspy {version('highspy')}" in words


def test_big_ms_that_time_cut_short_are_marked_and_so_are_failed_runs():
    class Unfinished(ots.BigMStrategy):
        def big_m(self, branch, context):
            raise OutOfTime

    class Failing(ots.BigMStrategy):
        def big_m(self, branch, context):
            return 1 / 0

    entrants = {"lwp-dp": "lwp-dp", "slow": Unfinished(), "faulty": Failing()}
    ots.compare(triangle(), entrants, scenarios=2, workers=1, out="out")
    results = ots.load_study("out")
    assert ots.summarise(results)[["cut_short", "failed"]].values.tolist() == [[0, 0], [2, 0], [0, 2]]
    ots.write_summary(results.where(results.scenario == "1"), "table.md")
    text = Path("table.md").read_text("utf-8")
    assert "[1 cut short]" in text and "[1 failed]" in text and "cut short the big-Ms of slow in" in text


def test_an_entrant_that_cuts_off_the_optimum_gets_no_credit():
    class Claims(ots.Constant):
        validity = ots.Validity.KEEPS_ALL

    results = ots.compare("paper14", ["lwp-dp", ots.Constant(5), Claims(5), Claims(1000)], max_open=2)
    table = ots.summarise(results)
    assert table[["solved", "cut_off", "claimed"]].values.tolist() == [
        [1, 0, 0],
        [0, 1, 0],
        [0, 1, 1],
        [1, 0, 1],
    ]
    assert (
        table["speed_up"].isna().tolist() == table["root_gap"].isna().tolist() == [False, True, True, False]
    )
    assert table["proven_gap"].isna().tolist() == [False, False, True, False]
    ots.write_summary(results, "table.tex")
    assert r"\emph{1c 1x}" in (text := Path("table.tex").read_text()) and "rests on its own claim" in text


def test_a_reference_that_is_cut_off_gives_no_ratio_and_a_heuristic_solves_nothing():
    results = ots.compare("paper14", ["constant,value=20", "greedy"], max_open=2)
    table = ots.summarise(results)
    assert table[["solved", "cut_off"]].values.tolist() == [[0, 1], [0, 0]]
    assert table[["speed_up", "speed_up_to_cost"]].isna().all(axis=None)
    ots.write_summary(results, "table.md")
    *rows, words = Path("table.md").read_text("utf-8").splitlines()[1:]
    assert "**" not in "".join(rows) and "no entrant proved the best plan optimal" in words


def test_a_model_that_changes_the_problem_is_not_taken_to_cut_off_an_optimum():
    class NoneOpen(ots.BigMModel):
        def add_opening_budget(self):
            self.linopy.add_constraints(self.closed >= 1, name="none_open")

    table = ots.summarise(ots.compare(triangle(), "lwp-dp", models=[ots.BigMModel, NoneOpen], max_open=1))
    assert table[["cost", "solved", "cut_off"]].values.tolist() == [close([90, 1, 0]), close([495, 1, 0])]
    assert table["speed_up"].isna().tolist() == [False, True]


@pytest.mark.parametrize("solver", SOLVERS)
def test_the_root_bound_is_that_of_the_relaxation(solver):
    """With M = 1000, a tenth of an opening frees the flows, so 90 + 100 is more than the relaxation needs."""
    settings = Settings(solver, 30.0, 1e-6, 0, 1)
    problem = ots.Problem(triangle(), max_open=1, opening_cost=1000.0)
    record = SolveJob(problem, Entrant(ots.Constant(1000)), settings)()
    assert record["cost"] == close(495) and 90 < record["root_bound"] < 190
    assert json.loads(record["incumbents"])[-1][1] == close(495)


def test_a_search_cannot_stand_beside_a_model_that_it_would_ignore():
    class Mine(ots.BigMModel):
        def build(self):
            super().build()
            self.linopy.add_constraints(self.dispatch <= 30)

    with pytest.raises(ots.InputError, match="greedy uses no model"):
        labelled_entrants(["greedy"], [Mine], None)
    assert list(labelled_entrants(["ksp"], None, ["warm", "linopy"])) == ["ksp / warm", "ksp / linopy"]


def test_the_primal_integral_by_hand():
    assert primal_integral("[[2, 200], [5, 125]]", 100, 10) == close(2 + 3 * 0.5 + 5 * 0.2)
    assert primal_integral("[]", 100, 10) == 10


def test_the_interval_covers_the_true_ratio_as_often_as_it_says():
    rng, covered = np.random.default_rng(0), 0
    for _ in range(300):
        hardness = rng.lognormal(0, 0.3, 8)
        low, high = ratio_interval(*(pd.Series(hardness * rng.lognormal(0, 0.3, 8) * k) for k in (3, 1)))
        covered += low <= 3 <= high
    assert 0.9 < covered / 300 < 0.99


@pytest.mark.parametrize(("folder", "version"), [("runs-v1", "0.1.0"), ("runs-v2", "0.2.0+c1a64271596c")])
def test_runs_of_an_earlier_release_are_named_kept_and_used_on_request(folder, version):
    shutil.copytree(ROOT / "tests/released/files" / folder, "out/runs")
    kept = set(Path("out/runs").iterdir())
    with pytest.warns(ots.InputWarning, match="2 of the stored runs no longer match.*marked as stale"):
        results = ots.compare("paper7", ["lwp-dp", "greedy"], out="out", use_stale=True).squeeze()
    assert results.cost.values.tolist() == [2.5, 3.5] and set(results.version.values) == {version}
    assert set(Path("out/runs").iterdir()) == kept
    ots.write_summary(results, "table.md")
    assert "stored with other code" in Path("table.md").read_text("utf-8")
    with (
        pytest.warns(ots.InputWarning, match="paper7, base, greedy.*run again.*--use-stale"),
        pytest.warns(ots.InputWarning, match="earlier results"),
    ):
        assert ots.compare("paper7", "greedy", out="out").stale.item() == ""
    assert kept < set(Path("out/runs").iterdir())


def test_a_run_of_another_question_is_never_used():
    ots.compare(triangle(), "lwp-dp", out="out")
    with (
        pytest.warns(ots.InputWarning, match="Changed: the problem. They are kept, and run again$"),
        pytest.warns(ots.InputWarning, match="earlier results"),
    ):
        results = ots.compare(ots.Problem(triangle(), opening_cost=7), "lwp-dp", out="out", use_stale=True)
    assert results.cost.item() == close(97) and ots.load_study("out/earlier-1").cost.item() == close(90)
