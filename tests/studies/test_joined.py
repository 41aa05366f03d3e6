"""Studies that xarray joins or cuts are judged by each run's own settings."""

import json

import pandas as pd
import pytest
import xarray as xr

import ots_framework as ots
from ots_framework.report.caption import caption
from ots_framework.report.runs import runs_table
from ots_framework.studies.dataset import assemble
from ots_framework.studies.jobs import Settings, draw_fields
from ots_framework.studies.tune import choose_settings
from tests.support import close


def study(costs, limit=10.0, gap=1e-3, level=1.0, seeds=(), **fields):
    """Each entrant has its cost after 1 s, and ends after 2 s at a gap of 2%."""
    records = {
        ("g", "1", strategy, None, "highs", *own): {
            "status": "feasible",
            "stop_reason": "gap_reached",
            "cost": cost,
            "opt_gap": 0.02,
            "incumbents": json.dumps([[1, cost]]),
            "big_m_seconds": 1,
            "milp_seconds": 1,
            "seconds": 2,
            "versions": json.dumps({"highspy": f"1.{limit:g}"}),
            "grid_fingerprint": str(level),
            **Settings("highs", limit, gap, own[0] if own else 0, 1).fields,
            **draw_fields(ots.RandomDemand(1, level)),
            **fields,
        }
        for strategy, cost in costs.items()
        for own in [[seed] for seed in seeds] or [[]]
    }
    labels = [list(dict.fromkeys(along)) for along in zip(*records, strict=True)]
    return assemble(labels, records, {"time_limit": limit, "gap": gap})


JOINS = {
    "concat": lambda *parts: xr.concat(parts, "strategy"),
    "merge": lambda *parts: xr.merge(parts, join="outer", compat="no_conflicts"),
    "new dimension": lambda *parts: xr.concat(parts, pd.Index([10, 50], name="time_limit"), join="outer"),
}


@pytest.mark.parametrize("join", JOINS.values(), ids=JOINS)
def test_each_run_is_judged_and_described_by_its_own_settings(join):
    both = join(study({"lwp": 100}), study({"mine": 101}, limit=50.0, gap=0.05))
    table = ots.summarise(both)
    assert table[["runs", "solved", "rel_gap", "primal_integral"]].values.tolist() == [
        close([1, 0, 0, 1]),
        close([1, 1, 0.01, 1 + 49 / 101]),
    ]
    words = caption(both, None)
    assert "10 s for lwp or 50 s for mine" in words and "0.1% for lwp or 5% for mine" in words
    assert "highspy 1.10 for lwp or 1.50 for mine" in words
    for part in (both.sel(strategy="mine"), both.where(both.strategy == "mine")):
        words = caption(part, None)
        assert "at most 50 s." in words and "gap of 5% (highspy 1.50)" in words and "lwp" not in words


@pytest.mark.parametrize("dim", ["scenario", "strategy", "study"])
def test_other_demands_under_the_same_labels_are_other_instances(dim):
    both = xr.concat([study({"lwp": 100, "mine": 101}), study({"lwp": 200, "mine": 202}, level=2.0)], dim)
    table = ots.summarise(both)
    assert table[["runs", "cut_off", "rel_gap"]].values.tolist() == [[2, 0, 0], close([2, 0, 0.01])]
    assert "For 2 runs, a bus's demand is drawn from 1.9 to 2.1" in caption(both, None)


def test_a_run_counts_once_beside_a_study_with_more_seeds():
    both = xr.concat([study({"lwp": 100}, seeds=[0, 1]), study({"mine": 101})], "strategy")
    assert ots.summarise(both)["runs"].tolist() == [2, 1]


def test_a_cost_that_no_plan_can_change_hides_nothing():
    results = study({"lwp": 1e7 + 10, "mine": 1e7 + 40}, gap=0.05, fixed_cost=1e7, root_bound=1e7 + 5)
    lwp, mine = (row for _, row in ots.summarise(results).iterrows())
    assert (lwp["solved"], lwp["root_gap"]) == (1, close(0.5))
    assert mine[["cut_off", "worse", "rel_gap", "primal_integral"]].tolist() == close([1, 1, 3, 1 + 9 * 0.75])
    assert runs_table(results)["seconds_to_cost"].isna().tolist() == [False, True]
    results["seconds"].loc[{"strategy": "mine"}] = 0.1
    assert choose_settings(results, [], "seconds")[0]["setting"].item() == "lwp"
