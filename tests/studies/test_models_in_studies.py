"""Which entrants state the same problem, and what a study keeps to learn from."""

import json
from pathlib import Path

import pytest

import ots_framework as ots
from tests.models.test_own_models import Total, fixing, wheel

pytestmark = pytest.mark.slow
DEMANDS = {"low": {2: 20}, "high": {2: 70}}


def test_only_the_same_problem_is_ranked_and_a_wrong_claim_is_cut_off():
    models = {"other": fixing(None), "plain": ots.BigMModel, "same": Total}
    models |= {"wrong": fixing(ots.Validity.KEEPS_ALL), "learned": fixing(ots.Validity.HEURISTIC)}
    results = ots.compare(wheel(), "lwp-dp", models=models, scenarios=DEMANDS, max_open=1, workers=1)
    table = ots.summarise(results).set_axis(list(models))
    assert table["solved"].tolist() == [2, 2, 2, 0, 0] and table["cut_off"].tolist() == [0, 0, 0, 2, 2]
    assert table["speed_up"].notna().tolist() == [False, True, True, False, False]
    ots.write_summary(results, "table.md")
    text = Path("table.md").read_text("utf-8")
    (row,) = (line for line in text.splitlines() if "(another problem)" in line.replace("\\", ""))
    assert "**" not in row and "other solves another problem" in text
    assert len(ots.plot_profile(results).axes[0].lines) == 4


def test_options_and_starts_are_recorded_and_tell_stored_runs_apart():
    arguments = {"scenarios": DEMANDS, "max_open": 1, "out": "study", "workers": 1}
    options = {"highs": {"presolve": "off"}}
    tuned = ots.compare(wheel(), "constant,value=1", solver_options=options, start=[1], **arguments)
    assert json.loads(tuned["solver_options"].values.flat[0]) == options["highs"]
    with pytest.warns(ots.InputWarning, match="Changed: the solver_options, the start"):
        plain = ots.compare(wheel(), "constant,value=1", use_stale=True, **arguments)
    assert (tuned["cost"] < plain["cost"]).all()
    with pytest.raises(ots.InputError, match="scip has no option presolve"):
        ots.compare(wheel(), "lwp", solver=["highs", "scip"], solver_options=options["highs"])


def test_a_study_is_a_training_set_and_a_search_with_no_bound_solves_nothing():
    grid = wheel()
    ots.compare(grid, ["spanning-tree", "greedy", "default"], scenarios=DEMANDS, out="study", workers=1)
    results = ots.load_study("study")
    lessons = ots.training_set(results).squeeze()
    assert lessons["demand"].sel(bus=2, strategy="greedy").values.tolist() == [20, 70]
    run = lessons.sel(scenario="high", strategy="spanning-tree")
    opened = run["branch"][run["closed"] == 0].values.tolist()
    assert opened and ots.opf(grid.with_demand({2: 70}), opened).cost == pytest.approx(run["cost"].item())
    assert run["big_m_forward"].sel(branch=5) == ots.SpanningTree().compute(grid.with_demand({2: 70}))[5]
    assert lessons["big_m_forward"].sel(strategy="greedy").isnull().all()
    uncongested = ots.compare(grid.with_monitored([]), ["greedy", "default"], workers=1)
    assert (uncongested["status"] == "optimal").all() and ots.summarise(uncongested)["solved"].tolist() == [
        0,
        1,
    ]
