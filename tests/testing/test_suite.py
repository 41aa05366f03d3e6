"""The suite must catch faults that are planted for it."""

import math
from collections import Counter

import attrs
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ots_framework as ots
from ots_framework.testing import (
    CheckFailed,
    GroundTruth,
    check_model,
    check_oracle,
    check_strategy,
    grids,
    meshed_grids,
)
from tests.support import close, needs_data, reference_rows, triangle


class ClaimsValid(ots.BigMStrategy):
    validity = ots.Validity.KEEPS_ALL


class HalfOfLongest(ClaimsValid):
    def big_m(self, branch, context):
        return context.longest_path(branch) / 2


class ShortestPathAlone(ClaimsValid):
    def big_m(self, branch, context):
        return next(p for p in context.shortest_paths(branch, 2) if p.branches != (branch.id,)).big_m


class ForgetsShifts(ClaimsValid):
    def big_m(self, branch, context):
        plain = attrs.evolve(context.grid, branches=[attrs.evolve(b, shift=0) for b in context.grid.branches])
        return ots.Context(plain).longest_path(branch)


class ForgetsItsOwnShift(ClaimsValid):
    def big_m(self, branch, context):
        return context.longest_path(branch) - context.to_mw(branch, 0)


class MergesParallels(ClaimsValid):
    """Like `networkx.Graph`, keeps only the last of parallel branches on the way."""

    def big_m(self, branch, context):
        others = {
            frozenset((b.from_bus, b.to_bus)): b.id
            for b in context.grid.branches
            if b.in_service and b != branch
        }
        return max(
            p.big_m for p in context.shortest_paths(branch, 99) if set(p.branches) <= set(others.values())
        )


def counterexample(check, *arguments, **options):
    with pytest.raises(CheckFailed) as caught:
        check(*arguments, **options)
    return caught.value.counterexample


@pytest.mark.slow
@pytest.mark.parametrize(
    "strategy", [HalfOfLongest, ShortestPathAlone, ForgetsShifts, ForgetsItsOwnShift, MergesParallels]
)
def test_planted_strategy_faults_are_caught_and_shrunk(strategy):
    found = counterexample(check_strategy, strategy)
    assert found.branch in found.open_branches and found.needed > found.given
    assert found.given == pytest.approx(strategy().compute(found.grid)[found.branch])
    assert len(found.grid.branches) <= 5


@attrs.frozen
class HeaviestLightDetour(ClaimsValid):
    count: int

    def big_m(self, branch, context):
        paths = context.shortest_paths(branch, self.count + 1)
        return [path.big_m for path in paths if path.branches != (branch.id,)][: self.count][-1]


@pytest.mark.parametrize("count", [12, 20])
def test_a_strategy_that_is_valid_on_small_grids_only_fails_on_meshed_ones(count, monkeypatch):
    monkeypatch.setattr("ots_framework.testing.exploration._PRUNE_SECONDS", 3)
    found = counterexample(check_strategy, HeaviestLightDetour(count), examples=10)
    span = GroundTruth(found.grid).spans(found.open_branches)[found.branch]
    assert max(map(abs, span)) == close(found.needed) and found.needed > found.given
    assert found.given == close(HeaviestLightDetour(count).compute(found.grid)[found.branch])
    assert len(found.grid.buses) < 10


def test_a_cut_off_optimum_is_found_on_meshed_grids():
    options = {"level": ots.Validity.KEEPS_OPTIMUM, "grids": meshed_grids(10, 12), "examples": 10}
    found = counterexample(check_strategy, HeaviestLightDetour(12), **options)
    untrusted = ots.BigM(HeaviestLightDetour(12).compute(found.grid).estimates)
    own = ots.solve(found.grid, strategy=untrusted, max_open=found.max_open)
    assert (
        "every optimum" in found.problem
        and ots.opf(found.grid, found.open_branches).cost < own.milp_bound - 1
    )


def test_the_report_counts_a_heuristics_witnesses_on_meshed_grids():
    report = check_strategy(ots.Constant(5), grids=meshed_grids(20, 40), examples=3)
    assert report.with_witness == report.searched > 0 and "meshed grids found" in str(report)


def test_a_failure_stays_among_the_grids_that_were_asked_for():
    found = counterexample(check_strategy, HalfOfLongest, grids=st.just(triangle()))
    assert found.grid == triangle()
    assert len(counterexample(check_strategy, HalfOfLongest).grid.buses) == 2


def test_an_oracle_with_stale_state_is_caught():
    class NeverCloses(ots.WarmOracle):
        stuck = True

        def optimise(self, closed):
            self.stuck = closed & self.stuck
            return super().optimise(self.stuck)

    assert "after being asked for" in counterexample(check_oracle, NeverCloses).problem


def test_an_oracle_with_wrong_prices_is_caught():
    class WrongSign(ots.WarmOracle):
        def optimise(self, closed):
            point = super().optimise(closed)
            return point and attrs.evolve(point, prices=-point.prices)

    assert "prices bus" in counterexample(check_oracle, WrongSign).problem


def test_a_model_that_ignores_the_budget_is_caught():
    class NoBudget(ots.BigMModel):
        def add_opening_budget(self):
            pass

    assert "on a budget of" in counterexample(check_model, NoBudget, grids=grids(3, 1, features=())).problem


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ksp", "knn"])
def test_the_papers_heuristics_are_not_valid(name):
    found = counterexample(check_strategy, name, level=ots.Validity.KEEPS_ALL)
    found.save("found.m")
    grid = ots.read_grid("found.m")
    assert GroundTruth(grid).smallest_valid_m[found.branch] >= found.needed - 1e-6 > found.given
    assert f"M needed {found.needed:.6g}" in str(found) and ots.solve(grid).status == "optimal"


def test_the_levels_are_kept_apart():
    assert check_strategy("obbt", examples=20).level is ots.Validity.KEEPS_OPTIMUM
    assert "feasible solution" in counterexample(check_strategy, "obbt", level=ots.Validity.KEEPS_ALL).problem
    report = check_strategy(ots.Constant(5), examples=30)
    assert report.cut_off > 5 and min(report.tightness) < 1 and "cut off on" in str(report)
    assert "NOT valid" in str(report)
    assert (
        "every optimum"
        in counterexample(check_strategy, ots.Constant(5), level=ots.Validity.KEEPS_OPTIMUM).problem
    )


def test_a_crash_is_a_counterexample():
    class Crashes(ots.BigMStrategy):
        def big_m(self, branch, context):
            return branch.rating

    found = counterexample(check_strategy, Crashes)
    assert "finite" in found.problem and any(b.rating == math.inf for b in found.grid.branches)


@pytest.mark.slow
def test_the_grids_cover_the_traps_and_switching_mostly_matters():
    seen = Counter()

    @settings(max_examples=200, derandomize=True)
    @given(grids())
    def tally(grid):
        truth, network = GroundTruth(grid), grid.network
        pairs = [frozenset((b.from_bus, b.to_bus)) for b in truth.branches]
        facts = {
            "grids": True,
            "switching matters": bool(truth.best_plan),
            "feasible only after switching": bool(truth.feasible) and () not in truth.feasible,
            "infeasible": not truth.feasible,
            "parallel": len(set(pairs)) < len(pairs),
            "bridge": network.bridges(network.closed()).any(),
            "fixed": not network.switchable.all(),
            "unrated": math.inf in network.rating,
            "tap": any(b.tap != 1 for b in grid.branches),
            "shifter": network.shift.any(),
            "angle limit": any(b.angle_max < math.inf for b in grid.branches),
            "negative reactance": network.reactance.min() < 0,
            "Pmin": network.p_min.max() > 0,
            "islands": len(truth.islands()) > 1,
        }
        seen.update(name for name, holds in facts.items() if holds)

    tally()
    assert len(seen) == 14 and min(seen.values()) >= 2, seen
    assert seen["switching matters"] > 0.6 * seen["grids"], seen


def test_the_truth_by_hand():
    truth = GroundTruth(triangle())
    assert {plan: priced.cost for plan, priced in truth.feasible.items()} == {
        (): close(495),
        (1,): close(630),
        (2,): close(630),
        (3,): close(90),
    }
    assert truth.smallest_valid_m == {1: close(30), 2: close(30), 3: close(180)}


@needs_data
def test_the_truth_matches_the_reference_optima():
    for row in reference_rows("small-optima.csv")[:6:2]:
        expected = None if row["optimal_cost"] == "infeasible" else float(row["optimal_cost"])
        assert GroundTruth(ots.read_grid(row["case"]), int(row["max_open"])).optimum == close(expected)
