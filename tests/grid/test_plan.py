import pickle
import subprocess
import sys

import attrs
import numpy as np
import pytest

import ots_framework as ots
from ots_framework.testing import GroundTruth
from tests.support import close


def test_a_plan_is_a_set_that_keeps_its_order():
    plan = ots.Plan([15, ots.Opening(1), np.int64(15)])
    assert plan.open_branches == (15, 1) and len(plan) == 2
    assert {plan: "found"}[ots.Plan([1, 15])] == "found" and plan != ots.Plan([1])
    assert 1 in plan and ots.Opening(15) in plan and 2 not in plan and None not in plan
    assert (plan | [2, 1]).open_branches == (15, 1, 2) and plan - {15, 3} == ots.Plan([1])
    assert not ots.Plan()
    with pytest.raises(attrs.exceptions.FrozenInstanceError):
        plan.actions = ()


@pytest.mark.parametrize(
    ("given", "words"),
    [("12", "as a list"), (7, "as a list"), ([1.5], "whole number"), ([True], "not a mask")],
)
def test_what_is_no_plan_is_refused(given, words):
    with pytest.raises(ots.InputError, match=words):
        ots.Plan(given)


def test_a_plan_is_found_by_its_hash_in_another_process():
    """Text hashes differently there, so a hash that was kept would be wrong."""
    sent = pickle.dumps({ots.Plan(["line:1"])})
    script = (
        "import pickle, sys, ots_framework as o; print(o.Plan(['line:1']) in pickle.load(sys.stdin.buffer))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], input=sent).strip() == b"True"


def test_whatever_takes_open_branches_takes_a_plan():
    grid, plan = ots.read_grid("paper14"), ots.Plan(["15", 1])
    cost = close(ots.LinopyOracle(grid).solve([1, 15]).cost)
    assert ots.opf(grid, plan).cost == ots.WarmOracle(grid).solve(plan).cost == cost
    assert ots.opf(grid.with_plan(plan)).cost == ots.SearchState(grid).offer(plan) == cost
    assert ots.Context(grid).opf(plan).plan == ots.Plan([1, 15])
    assert ots.solve(grid, start=plan, search=[]).plan.open_branches == (1, 15)
    assert grid.network.ids(~grid.network.closed(ots.Plan([15, 1]))) == (1, 15)
    assert GroundTruth(grid).price(ots.Plan([1, 15])).cost == cost
    assert ots.AtMost(1, plan).branches == ots.Security(plan).outages == ("15", 1)
    with pytest.raises(ots.InputError, match="no branch 99"):
        grid.with_plan(ots.Plan([99]))


def test_a_result_holds_plans_and_keeps_them_in_a_file(tmp_path):
    result = ots.trace_savings(ots.solve(ots.read_grid("paper14"), max_open=2, alternatives=2))
    ots.save(result, tmp_path / "result.json")
    for own in (result, ots.load_result(tmp_path / "result.json")):
        assert own.plan == own.after.plan == own.by_budget[1].plan == ots.Plan([1, 15])
        assert [other.plan for other in own.alternatives] == [ots.Plan([1, 15]), ots.Plan([6, 15])]
    assert result.summary()["alternatives"][0] == {
        "close_branches": [],
        "taps": [],
        "open_branches": [1, 15],
        "cost": result.cost,
        "splits": [],
    }
