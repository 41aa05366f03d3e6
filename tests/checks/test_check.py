"""`check_big_ms` against enumeration, and each witness against a power flow written here."""

import json
import math
import time

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import ots_framework as ots
from ots_framework.cli import main
from ots_framework.testing import GroundTruth, grids
from tests.support import close, examples, instance, needs_data, triangle


def mismatch_mw(grid, witness):
    """The witness's angle difference in MW, by a plain power flow that must respect every limit."""
    at = {bus.id: place for place, bus in enumerate(grid.buses)}
    closed = [branch for branch in grid.branches if branch.id not in witness.open_branches]
    incidence = np.zeros((len(closed), len(at)))
    for row, branch in enumerate(closed):
        incidence[row, [at[branch.from_bus], at[branch.to_bus]]] = 1, -1
    assert np.linalg.matrix_rank(incidence) == len(at) - 1
    flows_per_angle = incidence / np.array([[branch.reactance * branch.tap] for branch in closed])
    injection = -np.array([bus.demand + bus.shunt for bus in grid.buses])
    for unit in grid.generators:
        assert unit.p_min - 1e-5 <= witness.dispatch_mw[unit.id] <= unit.p_max + 1e-5
        injection[at[unit.bus]] += witness.dispatch_mw[unit.id]
    assert abs(injection.sum()) < 1e-4
    angles = np.linalg.lstsq(incidence.T @ flows_per_angle, injection)[0]
    assert (np.abs(flows_per_angle @ angles) <= [branch.rating + 1e-4 for branch in closed]).all()
    own = grid.branch(witness.branch)
    return (angles[at[own.from_bus]] - angles[at[own.to_bus]]) / (own.reactance * own.tap)


def needs_by_enumeration(truth):
    """Each branch's largest mismatch backward and forward."""
    needs = {}
    for plan in truth.feasible:
        for branch, (least, most) in truth.spans(plan).items():
            needs[branch] = np.maximum(needs.get(branch, -np.inf), [-least, most])
    return needs


@pytest.mark.slow
@settings(max_examples=examples(60))
@given(grids(), st.sampled_from([None, 0, 1, 2, 3]), st.booleans(), st.data())
def test_the_verdicts_agree_with_enumeration(grid, max_open, with_rule, data):
    ids = grid.network.ids(grid.network.openable)
    rules = [ots.AtMost(1, ids[:3])] if with_rule and ids else []
    problem = ots.Problem(grid, max_open=max_open, rules=rules, opening_cost=1.0 * with_rule)
    truth = GroundTruth(problem)
    if truth.optimum is None:
        with pytest.raises(ots.InputError, match="so no big-M can be checked"):
            ots.check_big_ms("constant", problem)
        return
    needs, size = needs_by_enumeration(truth), grid.network.size
    assume(all(np.isfinite(need).all() for need in needs.values()))
    factors = st.sampled_from([1.0, 1.0, 1.02, 0.98, 0.3, 100.0])
    values = {b: [data.draw(factors) * max(mw, 0) for mw in needs.get(b, (0, 0))] for b in ids}
    big_m = ots.BigM({b: ots.Estimate(ahead, backward=back) for b, (back, ahead) in values.items()})

    check = ots.check_big_ms(big_m, problem, threads=1)
    assert [row.branch for row in check.branches] == list(ids)
    for row in check.branches:
        shortfall = max(needs.get(row.branch, -np.inf) - np.array(values[row.branch]))
        if shortfall > 1e-5 * size:
            assert row.verdict == "too_small" and row.witness.open_branches in truth.feasible
            assert row.big_m < row.needed <= max(needs[row.branch]) * (1 + 1e-6)
        elif shortfall < 1e-9 * size:
            assert row.verdict == "safe"
    assert check.best_plan_cost == close(truth.optimum, 1e-4)
    allowed = {b: (-values[b][0] - 1e-6 * size, values[b][1] + 1e-6 * size) for b in check.best_plan}
    within = truth.price(check.best_plan, allowed)
    assert check.best_plan_cost_within == close(within and within.cost, 1e-3)


@pytest.mark.parametrize(
    ("value", "backup", "within"), [(180, True, 90), (120, True, 360), (120, False, None)]
)
def test_the_best_plan_is_priced_within_the_big_ms(value, backup, within):
    """With branch 3 open, each MW from bus 1 widens its angle by 2 MW, and each from bus 3 costs 9 more."""
    check = ots.check_big_ms(ots.Constant(value), triangle(backup))
    assert (check.best_plan, check.best_plan_cost) == ((3,), close(90))
    assert check.best_plan_cost_within == close(within, 1e-4)
    assert [(w.branch, round(w.needed)) for w in check.witnesses] == [(3, 180)] * (value < 180)


def test_a_branch_that_cannot_open_alone_gets_a_witness():
    grid = ots.read_grid("paper14")
    assert not ots.opf(grid, [6]).feasible
    witness = next(w for w in ots.check_big_ms(ots.Constant(5), grid).witnesses if w.branch == 6)
    assert len(witness.open_branches) > 1 and ots.opf(grid, witness.open_branches).feasible


def test_a_branch_without_which_the_demand_cannot_be_met_is_safe():
    rows = {row.branch: row for row in ots.check_big_ms(ots.Constant(1), triangle(backup=False)).branches}
    assert (rows[1].verdict, rows[1].needed) == ("safe", None) and "cannot be met" in rows[1].reason


def test_an_angle_with_no_limit_is_a_witness_against_any_value():
    grid = ots.Grid(
        [ots.Bus(1), ots.Bus(2, 10)],
        [ots.Branch(n, 1, 2, 0.1) for n in (1, 2)],
        [ots.Generator(n, n, 1, math.inf, -math.inf) for n in (1, 2)],
    )
    check = ots.check_big_ms("lwp-dp", grid)
    assert [(row.verdict, row.needed, row.ceiling) for row in check.branches] == [
        ("too_small", math.inf, None)
    ] * 2


def test_a_held_dispatch_is_the_only_one_that_counts():
    grid = ots.opf(triangle()).dispatched_grid()
    check = ots.check_big_ms(ots.Constant(100), ots.Problem(grid, hold_dispatch=True))
    assert check.counts["safe"] == 3 and check.branches[2].needed == close(90)
    assert ots.check_big_ms(ots.Constant(100), grid).witnesses[0].needed == close(180)


def test_no_witness_is_not_called_safe():
    """Just under the longest path: no proof covers that, and no plan is known to need it."""
    grid = ots.read_grid("pglib_opf_case57_ieee")
    longest = ots.ExactLongestPath().compute(grid)
    big_m = ots.BigM({branch: ots.Estimate(0.99 * longest[branch]) for branch in longest.estimates})
    started = time.monotonic()
    check = ots.check_big_ms(big_m, grid, time_limit=3)
    assert time.monotonic() - started < 8
    assert check.counts["unknown"] > 50 and not check.witnesses


def test_only_a_built_in_strategys_own_proof_counts(monkeypatch):
    class Mine(ots.RelaxedLongestPath):
        pass

    monkeypatch.setattr("ots_framework.checks.big_ms.rounds.ceilings", lambda _: {})
    for strategy, is_ours in ((ots.RelaxedLongestPath(), True), (Mine(), False)):
        reasons = {row.reason for row in ots.check_big_ms(strategy, triangle()).branches}
        assert (reasons == {"the proof of this built-in strategy"}) == is_ours


@pytest.mark.plants_a_false_bound
def test_a_witness_withdraws_a_false_ceiling(monkeypatch):
    monkeypatch.setattr(
        "ots_framework.checks.big_ms.rounds.ceilings", lambda _: {1: ots.Estimate(1, "planted")}
    )
    check = ots.check_big_ms(ots.Constant(10), triangle())
    assert check.branches[0].verdict == "too_small" and "withdrawn" in check.notes[0]


class Slow(ots.BigMStrategy):
    def big_m(self, branch, context):
        time.sleep(context.deadline.remaining + 0.01)
        return 1.0


def test_a_branch_that_the_strategy_did_not_reach_is_unknown():
    check = ots.check_big_ms(Slow(), triangle(), time_limit=4, threads=1)
    assert [row.verdict for row in check.branches] == ["too_small", "unknown", "unknown"]
    assert "ran out of time" in check.branches[2].reason and "before 2 of the branches" in check.notes[0]


def test_a_best_plan_that_is_cut_off_is_a_witness_even_with_no_time_to_search(monkeypatch):
    monkeypatch.setattr("ots_framework.checks.big_ms.check.decide", lambda *_: None)
    check = ots.check_big_ms(ots.Constant(120), triangle())
    assert [witness.branch for witness in check.witnesses] == [3]
    assert check.branches[0].reason == "time ran out before it was searched"


@needs_data
def test_the_papers_ksp_is_too_small_at_three_openings():
    grid = instance("118N")
    big_m = ots.paper_preset("ksp", "118N").compute(grid)
    # The others get a value that is proven at once, to keep the test short.
    kept = {
        b: e if b in (13, 32, 50, 62, 106, 107) else ots.Estimate(1e6) for b, e in big_m.estimates.items()
    }
    check = ots.check_big_ms(ots.BigM(kept), grid, max_open=3, time_limit=300)
    assert check.counts == {"too_small": 6, "unknown": 0, "safe": 161}
    for witness in check.witnesses:
        sign = 1 if witness.direction == "forward" else -1
        assert (
            sign * mismatch_mw(grid, witness) == close(witness.needed)
            and witness.needed > big_m[witness.branch]
        )
        assert len(witness.open_branches) <= 3


STRATEGIES = """import ots_framework as ots

class Raises(ots.BigMStrategy):
    def big_m(self, branch, context):
        return 1 / 0

class RaisesEarly(Raises):
    def prepare(self, context):
        raise KeyError("k")

class NotANumber(ots.BigMStrategy):
    def big_m(self, branch, context):
        return float("nan")
"""


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("nonsense --case paper7", "unknown strategy 'nonsense'"),
        ("greedy --case paper7", "not a big-M strategy"),
        ("mine.py:Raises --case paper7", "failed on branch 7: ZeroDivisionError"),
        (
            "mine.py:RaisesEarly --case paper7",
            "RaisesEarly() failed to prepare: KeyError: 'k' (mine.py, line 9)",
        ),
        ("mine.py:NotANumber --case paper7", "gave branch 7 a big-M of nan"),
        ("lwp-dp --case short.m", "no allowed plan has a dispatch"),
        ("lwp-dp --max-open 3", "--max-open applies to a check on your own grid"),
        ("lwp-dp --lines-only", "--lines-only applies to a check on your own grid"),
        ("lwp-dp --case paper7 --examples 3", "--examples applies to a check on random grids"),
        ("lwp-dp --case paper7 --plot a.txt", "must end in .png"),
        ("values.json", "name it with --case"),
        ("values.json --case paper14", "there is no big-M for branch"),
    ],
)
def test_bad_input_gets_a_clear_error(words, message, tmp_path, capsys):
    (tmp_path / "mine.py").write_text(STRATEGIES)
    ots.write_matpower(triangle().with_demand({3: 900}), "short.m")
    ots.save(ots.SpanningTree().compute(ots.read_grid("paper7")), "values.json")
    assert main(["check", *words.split()]) == 2
    assert message in capsys.readouterr().err


def test_a_problem_that_the_check_does_not_cover_is_refused_by_name():
    with pytest.raises(ots.InputError, match="leave out overload_price and security"):
        ots.check_big_ms("lwp-dp", ots.Problem(triangle(), overload_price=5, security=ots.Security()))


def test_the_command_gives_json_a_table_and_a_plot(tmp_path, capsys):
    ots.write_matpower(triangle(), "case.m")
    words = "constant,value=120 --case case.m --max-open 1 --json --table t.csv --plot p.png"
    assert main(["check", *words.split()]) == 1
    answer = json.loads(capsys.readouterr().out)
    (witness,) = answer["witnesses"]
    assert [witness[key] for key in ("branch", "open_branches", "big_m", "needed")] == [
        3,
        [3],
        120,
        close(180),
    ]
    assert [answer[f"best_plan{key}"] for key in ("", "_cost", "_cost_within")] == [[3], 90, close(360, 1e-4)]
    assert (tmp_path / "t.csv").read_text().splitlines()[3].startswith("3,too_small,120.0,")
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")

    ots.save(ots.ExactLongestPath().compute(triangle()), "values.json")
    assert main(["check", "values.json", "--case", "case.m"]) == 0
    assert "0 too small, 0 unknown, 3 safe" in capsys.readouterr().out
