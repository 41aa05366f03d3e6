import json
import os
import shutil
import signal
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import attrs
import distributed
import numpy as np
import pytest
import xarray as xr

import ots_framework as ots
from ots_framework.search.solving.approach import as_method
from ots_framework.studies.dataset import assemble
from ots_framework.studies.identity import Identity
from ots_framework.studies.tune import choose_settings
from ots_framework.testing import GroundTruth
from tests.support import close, triangle

MINE = """
import attrs, ots_framework as ots
FACTOR = 2

def helper(value):
    return FACTOR * value

@attrs.frozen
class Mine(ots.BigMStrategy):
    extra: float = 0

    def big_m(self, branch, context):
        return helper(context.spanning_tree_bound(branch)) + self.extra
"""


@attrs.frozen
class Logging(ots.BigMStrategy):
    """Valid, and leaves a line in `log` for each grid that it works on."""

    uses_demand = False
    log: str
    fate: str = "works"

    def prepare(self, context):
        with Path(self.log).open("a") as log:
            print(os.getppid(), file=log)
        print("noise on stdout")
        if self.fate == "dies":
            os._exit(7)
        if self.fate == "raises":
            raise ArithmeticError("planted")

    def big_m(self, branch, context):
        return context.spanning_tree_bound(branch)


def lines(path):
    return Path(path).read_text().split() if Path(path).exists() else []


def wait_for(condition):
    for _ in range(6000):
        if condition():
            return
        time.sleep(0.02)
    pytest.fail("it never happened")


def test_a_study_has_the_true_optima_whatever_the_workers():
    options = {"scenarios": 2, "max_open": [None], "solver": ["highs", "scip"], "gap": 0}
    entrants = ["lwp", ots.NearestNeighbours(samples=3), "default"]
    one, two = (
        ots.compare(triangle(), entrants, workers=count, out=f"out{count}", **options) for count in (1, 2)
    )
    assert list(one["strategy"].values) == ["lwp", "knn,samples=3", "default"]
    xr.testing.assert_equal(one[["cost", "m_ratio_mean", "status"]], two[["cost", "m_ratio_mean", "status"]])
    for name, demand in ots.RandomDemand(2)(triangle()).items():
        optimum = GroundTruth(triangle().with_demand(demand)).optimum
        assert one["cost"].sel(scenario=name).values == pytest.approx(optimum)
    xr.testing.assert_identical(ots.load_study("out1"), one)
    assert "highspy" in json.loads(one.attrs["versions"]) and one.attrs["seed"] == 0


@pytest.mark.slow
def test_failures_are_recorded_sharing_works_and_a_rerun_does_only_what_is_missing(tmp_path):
    entrants = {fate: Logging(str(tmp_path / fate), fate) for fate in ("dies", "raises", "works")}

    def study(**options):
        ran = []
        results = ots.compare(
            triangle(), entrants, out="out", workers=1, progress=ran.append, **{"scenarios": 2} | options
        )
        return results.squeeze(), max(sum(report.phase == "runs" for report in ran) - 1, 0)

    results, ran = study()
    assert results["status"].values.tolist() == [["failed", "failed", "optimal"]] * 2 and ran == 2
    assert (
        "exit code 7" in results["error"].values[0, 0]
        and "ArithmeticError: planted" in results["error"].values[0, 1]
    )
    assert ots.summarise(results, "works")["failed"].tolist() == [2, 2, 0]
    assert (study()[1], study(scenarios=3)[1], len(lines("works")), len(lines("dies"))) == (0, 1, 1, 1)
    assert study(scenarios={"1": {3: 50}, "2": {3: 60}})[0]["cost"].sel(
        strategy="works"
    ).values == pytest.approx([50, 60])
    study(retry_failed=True)
    assert (len(lines("works")), len(lines("raises"))) == (1, 2)


def test_the_identity_follows_the_code_and_the_parameters():
    def digest(source, parameters=""):
        Path("mine.py").write_text(source)
        return Identity(as_method(f"mine.py:Mine{parameters}")).digest

    edits = [
        MINE.replace("FACTOR = 2", "FACTOR = 3"),
        MINE.replace("FACTOR * value", "FACTOR + value"),
        MINE.replace("+ self", "- self"),
    ]
    assert len({digest(MINE), digest(MINE, ",extra=1"), *map(digest, edits)}) == 5
    assert digest(MINE) == digest("# A comment changes nothing.\n" + MINE)


def test_the_identity_follows_imported_helpers():
    def digest(factor, source):
        Path("constants.py").write_text(f"FACTOR = {factor}")
        Path("mine.py").write_text(source)
        code = (
            "from ots_framework.search.solving.approach import *; "
            "from ots_framework.studies.identity import *; "
            "print(Identity(as_method('mine.py:Mine')).digest)"
        )
        return subprocess.run([sys.executable, "-B", "-c", code], capture_output=True, check=True).stdout

    inside = MINE.replace("    return FACTOR *", "    import constants\n    return constants.FACTOR *")
    assert digest(2, inside) == digest(2, inside) != digest(3, inside)


@pytest.mark.slow
@pytest.mark.parametrize("blow", [signal.SIGKILL, signal.SIGINT])
def test_a_killed_study_resumes(blow):
    Path("mine.py").write_text(MINE)
    command = [
        sys.executable,
        "-m",
        "ots_framework",
        "compare",
        "paper7",
        "--strategy",
        "mine.py:Mine",
        "--scenarios",
        "8",
        "--workers",
        "1",
        "--out",
        "out",
    ]
    # A shell has its background jobs ignore SIGINT, and their children inherit that.
    hear_ctrl_c = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    with subprocess.Popen(command, stderr=subprocess.PIPE, preexec_fn=hear_ctrl_c) as first:
        wait_for(lambda: len(list(Path("out/runs").glob("[!.]*.json"))) >= 2)
        first.send_signal(blow)
        assert b"Traceback" not in first.communicate()[1]  # This also waits for its worker to go.
    kept = {file: file.stat().st_mtime_ns for file in Path("out/runs").glob("[!.]*.json")}
    assert len(kept) < 8
    results = ots.compare("paper7", ["mine.py:Mine"], scenarios=8, workers=1, out="out")
    assert results["cost"].notnull().all() and len(list(Path("out/runs").glob("[!.]*.json"))) == 8
    assert all(file.stat().st_mtime_ns == written for file, written in kept.items())


def launch(module, *arguments, **options):
    command = [sys.executable, "-m", f"distributed.cli.{module}", "--host", "127.0.0.1"]
    command += ["--dashboard-address", "127.0.0.1:0", "--no-dashboard", "--scheduler-file", "scheduler.json"]
    return subprocess.Popen([*command, *arguments], stderr=subprocess.DEVNULL, **options)


@pytest.mark.slow
def test_a_worker_with_another_version_is_refused_by_name_even_if_it_joins_late():
    package = Path(ots.__file__).parent
    shutil.copytree(package, "other/ots_framework", ignore=shutil.ignore_patterns("__pycache__"))
    start = Path("other/ots_framework/__init__.py")
    start.write_text(start.read_text().replace(ots.__version__, "9.9"))
    processes, phases = [launch("dask_scheduler", "--port", "0")], []

    def join_late(progress):
        phases.append(progress.phase)
        environment = os.environ | {"PYTHONPATH": "other"}
        processes.append(launch("dask_worker", "--no-nanny", "--nthreads", "1", env=environment))

    try:
        with distributed.Client(scheduler_file="scheduler.json", timeout=120) as client:
            for _ in ("late", "there already"):
                with pytest.raises(ots.InputError, match=r"worker at tcp://127.*has ots_framework 9\.9\+"):
                    ots.compare(triangle(), "greedy", client=client, progress=join_late, out="out")
    finally:
        for process in processes:
            process.kill()
            process.wait()
    assert phases == ["runs"] and not any(Path("out/runs").iterdir())


@pytest.mark.slow
def test_a_real_cluster_that_loses_a_worker(tmp_path):
    class PerDemand(Logging):
        uses_demand = True

    processes = [
        launch("dask_scheduler", "--port", "0"),
        *(launch("dask_worker", "--no-nanny", "--nthreads", "1") for _ in "ab"),
    ]
    try:
        with distributed.Client(scheduler_file="scheduler.json", timeout=120) as client:
            client.wait_for_workers(2)
            address = client.scheduler.address

        def kill_one_midway(progress):
            if progress.done == 2:
                wait_for(lambda: len(set(lines(tmp_path / "log"))) == 2)
                processes[1].kill()

        strategy = PerDemand(str(tmp_path / "log"))
        results = ots.compare(triangle(), strategy, scenarios=10, client=address, progress=kill_one_midway)
    finally:
        for process in processes:
            process.kill()
            process.wait()
    demands = [demand[3] for demand in ots.RandomDemand(10)(triangle()).values()]
    assert results["cost"].values.ravel() == pytest.approx(demands)
    assert {json.loads(own)["ots_framework"] for own in results.versions.values.flat} == {ots.__version__}
    # A run that began just as its worker was killed has another parent by the time it logs.
    parents, workers = lines(tmp_path / "log"), {str(worker.pid) for worker in processes[1:]}
    assert workers <= set(parents) and sum(parent not in workers for parent in parents) <= 1


def made_up(runs):
    """Results from strategy → a (cost, big-M seconds, MILP seconds) per scenario."""
    records = {
        ("g", str(scenario), strategy, None, "highs"): {
            "status": "feasible",
            "stop_reason": "time_limit" if milp >= 60 else "finished",
            "cost": cost,
            "opt_gap": 0.02 * (milp >= 60),
            "incumbents": json.dumps([[big_m + milp / 2, cost]]),
            "big_m_seconds": big_m,
            "milp_seconds": milp,
            "seconds": big_m + milp,
        }
        for strategy, figures in runs.items()
        for scenario, (cost, big_m, milp) in enumerate(figures)
    }
    return assemble([list(dict.fromkeys(along)) for along in zip(*records, strict=True)], records, {})


def test_the_summary_by_hand():
    results = made_up({"mine": [(101, 1, 5), (198, 1, 14)], "lwp": [(100, 10, 60), (200, 10, 16)]})
    mine, lwp = (row for _, row in ots.summarise(results).iterrows())
    expected = {
        "rel_gap": 0,
        "rel_gap_max": 0.01,
        "rel_gap_std": 0.02**0.5 / 10,
        "worse": 1,
        "sum_seconds": 10.5,
        "sgm_seconds": 10,
        "unsolved": 0,
        "solved": 1,
    }
    assert mine[list(expected)].to_dict() == pytest.approx(expected)
    assert (lwp["unsolved"], lwp["opt_gap"]) == (1, 0.02) and np.isnan(mine["opt_gap"])
    (point, _), (profile, _) = (
        ots.plot_tradeoff(results).axes[0].collections,
        ots.plot_profile(results).axes[0].lines,
    )
    assert point.get_offsets().tolist() == [[10.5, 0]] and profile.get_ydata()[-1] == 0.5


def test_times_are_compared_on_runs_that_did_the_same_job():
    results = made_up(
        {
            "lwp": [(100, 10, 60), (200, 10, 16), (300, 10, 30), (400, 10, 20), (500, 10, 10)],
            "fair": [(100, 1, 4), (200, 1, 7), (300, 1, 14), (400, 1, 60), (500, 1, 2)],
            "cuts off": [(110, 1, 1), (220, 1, 1), (300, 1, 1), (400, 1, 1), (550, 1, 1)],
        }
    )
    table = ots.summarise(results).droplevel([0, 1, 2])
    assert table[["solved", "cut_off", "unsolved", "speed_up_runs"]].values.tolist() == [
        [4, 0, 1, 4],
        [4, 0, 1, 3],
        [2, 3, 0, 2],
    ]
    assert table.loc["fair", "speed_up"] == pytest.approx((26 + 40 + 20) / (8 + 15 + 3))
    assert table.loc["fair", "milp_speed_up"] == pytest.approx((16 + 30 + 10) / (7 + 14 + 2))
    assert table.loc["fair", "speed_up_to_cost"] == pytest.approx((50 + 136 / 2) / (5 + 87 / 2))
    assert table.loc["cuts off"].filter(regex="speed_up(_to_cost)?(_low|_high)?$").isna().all()
    ots.write_summary(results, "table.md")
    lines = Path("table.md").read_text("utf-8").splitlines()
    assert "to finish" in lines[0] and lines[5].endswith("[1 at the time limit, 2 left out in all] |")
    assert lines[6].endswith("| – [3 cut off, 3 left out in all] |") and "**" not in lines[6]


def test_where_the_reference_does_not_finish_the_time_to_its_cost_is_compared():
    ots.write_summary(made_up({"lwp": [(100, 10, 60)], "mine": [(100, 1, 8)]}), "table.md")
    lines = Path("table.md").read_text("utf-8").splitlines()
    assert "to the same cost" in lines[0] and lines[5].endswith("| **8.0** |")


def test_the_papers_rule_and_the_held_out_split():
    results = made_up(
        {
            "cheapest but slow": [(1000.0, 0, 9.0), (1000, 0, 1)],
            "fast but dear": [(1002.0, 0, 0.1), (1000, 0, 50)],
            "fastest in the window": [(1000.9, 0, 2.0), (1000, 0, 50)],
            "winner": [(1000.5, 0, 2.9), (1100, 0, 7)],
        }
    )
    per_class, per_instance = choose_settings(results, ["1"], "seconds")
    assert per_instance["setting"].tolist() == ["winner", "cheapest but slow"]
    assert per_class[["setting", "held_out_gap", "held_out_seconds"]].values.tolist() == [
        ["winner", close(0.1), 7]
    ]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"strategies": ["lwp", "lwp"]}, "given twice"),
        ({"strategies": []}, "no strategy"),
        ({"scenarios": 0}, "count must be"),
        ({"workers": 0}, "workers must be"),
        ({"max_open": [1, -1]}, "max_open must be"),
    ],
)
def test_a_bad_study_is_refused_before_it_starts(options, message):
    with pytest.raises(ots.InputError, match=message):
        ots.compare(**{"grids": "paper7", "strategies": "lwp"} | options)
