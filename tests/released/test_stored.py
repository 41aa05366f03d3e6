import json
import shutil
from pathlib import Path

import pytest
from hypothesis import given, settings

import ots_framework as ots
from ots_framework.testing import grids
from tests.support import close, examples, triangle

# Written by the release that introduced each format version. Never regenerate them.
RELEASED = Path(__file__).parent / "files"


@settings(max_examples=examples(10))
@given(grids())
def test_results_load_back_whole(grid):
    result = ots.solve(grid, strategy="knn,r=2")
    ots.save(result, "result.json")
    loaded = ots.load_result("result.json")
    assert loaded == result and loaded.grid.fingerprint == grid.fingerprint


def test_a_loaded_result_keeps_its_source_and_security():
    result = ots.trace_savings(ots.solve(ots.read_grid("pglib_opf_case5_pjm"), secure=[1]), [1])
    ots.save(result, "result.json")
    loaded = ots.load_result("result.json")
    assert loaded == result and loaded.outages == (1,) and loaded.after.cost == close(result.cost)
    assert (loaded.grid.source.fields["bus"] == result.grid.source.fields["bus"]).all()


def test_loaded_big_ms_still_prove():
    big_m = ots.CostBoundedTightening().compute(triangle(), max_open=1)
    ots.save(big_m, "m.json")
    assert ots.load_big_m("m.json") == big_m
    assert ots.load_big_m("m.json").proves(triangle(), 1)


def test_files_of_version_1_still_open():
    result = ots.load_result(RELEASED / "result-v1.json")
    assert (result.open_branches, result.cost, result.big_m[7]) == ((7,), close(2.5), 6)
    assert result.grid == ots.read_grid("paper7")
    assert ots.load_big_m(RELEASED / "big-m-v1.json").proves(result.grid, None)
    assert ots.summarise(ots.load_study(RELEASED / "study-v1.nc"))["cost"].tolist() == [
        close(2.5),
        close(3.5),
    ]


def test_a_secure_result_and_tightened_big_ms_of_version_1_still_open():
    result = ots.load_result(RELEASED / "secure-result-v1.json")
    assert (result.open_branches, [plan.cost for plan in result.by_budget]) == ((5,), [close(450), close(90)])
    assert result.problem.security.outages == result.outages and result.after.cost == close(90)
    ots.write_report(result, "plan.html")
    assert ots.load_big_m(RELEASED / "obbt-big-m-v1.json").validity is ots.Validity.KEEPS_OPTIMUM


def test_files_of_version_2_still_open():
    result = ots.load_result(RELEASED / "result-v2.json")
    assert (result.open_branches, result.outages) == ((3,), ("1#1", "2#1", 3))
    assert [row.cost for row in result.by_scenario] == [close(412), close(112)]
    assert result.after.cost == close(312) == ots.solve(result.problem).cost
    assert not result.big_m.proves(result.problem, 1)  # That release widened them too little.
    assert ots.summarise(ots.load_study(RELEASED / "study-v2.nc"))["cost"].tolist() == close([2.5, 3.5])


def test_older_studies_give_each_run_its_settings():
    results = ots.load_study(RELEASED / "study-v3.nc")
    run = results.sel(strategy="greedy").squeeze()
    fields = "run_time_limit run_gap run_threads run_seed demand_level demand_spread demand_seed fixed_cost"
    assert [run[name].item() for name in fields.split()] == [20, 0.01, 1, 3, 0.9, 0.05, 3, 0]
    assert json.loads(run.versions.item())["ots_framework"] == "0.3.0"
    assert ots.load_study(RELEASED / "study-v1.nc").run_time_limit.values.ravel().tolist() == [60, 60]

    # Its stored runs say the same, and the folder is taken up again with no run.
    shutil.copytree(RELEASED / "runs-v2-drawn", "out/runs")
    shutil.copy(RELEASED / "study-v3.nc", "out/results.nc")
    for name in ("runs.csv", "summary.md"):
        Path("out", name).write_text("perhaps edited")
    options = {"scenarios": ots.RandomDemand(1, 0.9, seed=3), "seed": 3, "gap": 0.01, "time_limit": 20}
    with pytest.warns(ots.InputWarning, match="marked as stale|now in out.earlier-1"):
        again = ots.compare("paper7", ["lwp-dp", "greedy"], out="out", use_stale=True, **options)
    same = [*fields.split(), "cost", "seconds", "version", "grid_fingerprint"]
    assert again[same].equals(results[same])
    assert json.loads(again.attrs["versions"]).items() <= json.loads(results.attrs["versions"]).items()
    assert Path("out/earlier-1/summary.md").read_text() == "perhaps edited"
    assert ots.load_study("out/earlier-1").identical(results)


def test_older_files_tell_a_users_claim_from_the_librarys_proof():
    claimed = ots.load_result(RELEASED / "claimed-result-v2.json")
    assert claimed.status == "optimal" and claimed.rests_on_claim and claimed.big_m.is_claim
    assert not ots.load_big_m(RELEASED / "big-m-v1.json").is_claim
    assert not any(ots.load_result(RELEASED / f"result-v{n}.json").rests_on_claim for n in (1, 2))


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[:99], "not valid JSON"),
        (lambda text: "[" * 100_000, "nested too deeply"),
        (lambda text: text.replace("ots-result", "ots-big-m"), "not an ots-result file"),
        (lambda text: json.dumps(json.loads(text) | {"version": 99}), "version 99 needs a newer"),
        (lambda text: text.replace('"branches"', '"twigs"'), "damaged: 'branches' is missing"),
        (lambda text: json.dumps(json.loads(text) | {"cost": "cheap"}), "damaged"),
    ],
)
def test_damaged_files_are_named(damage, message):
    Path("bad.json").write_text(damage((RELEASED / "result-v1.json").read_text()))
    with pytest.raises(ots.InputError, match=f"bad.json: .*{message}"):
        ots.load_result("bad.json")


def test_a_result_of_version_3_keeps_its_gap_and_tells_unlisted_overloads_from_none():
    held = ots.load_result(RELEASED / "held-result-v3.json")
    assert (held.status, held.open_branches, held.worst_overload.mw) == ("optimal", (), close(30))
    assert held.gap == close(30 / 302_730, 1e-3) and held.base_cost_known
    unlisted = ots.load_result(RELEASED / "unlisted-result-v3.json")
    assert unlisted.overloads is None and unlisted.summary()["worsened"] is None
    assert not ots.load_result(RELEASED / "unpriced-result-v3.json").base_cost_known
