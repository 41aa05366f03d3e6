"""Days with independent dispatches, against every plan in every period.

`python -m tests.scheduling.test_independent 500 SEED` is the long run.
"""

import math
import sys
from collections import Counter
from itertools import combinations

import attrs
import hypothesis
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ots_framework as ots
from ots_framework.problem.day import Span
from ots_framework.scheduling.cuts import SpanTable
from ots_framework.testing import GroundTruth, grids, problems
from tests.support import close, examples, ground_truth, needs_compiled_searches

pytestmark = needs_compiled_searches

GRIDS = grids(max_buses=5, max_loops=3)
WISHES = [
    [],
    ["overload_price"],
    ["security", "overload_price"],
    ["security", "hold_dispatch", "overload_price"],
    ["contingencies", "hold_dispatch", "overload_price"],
    ["closable", "overload_price"],
    ["split_buses", "overload_price"],
    ["move_shifters", "overload_price"],
]
FEATURES = ["opening_cost", "rules", "overload_price", "overload_measure", "security", "shed_price"]


def varied(problem, scale, change):
    """With other demands, and perhaps with a branch out of service or of another reactance."""
    grid = problem.grid
    grid = grid.with_demand(
        {bus.id: bus.demand * scale[at % len(scale)] for at, bus in enumerate(grid.buses)}
    )
    if change:
        kind, at = change
        branches = list(grid.branches)
        own = branches[at := at % len(branches)]
        fields = {"in_service": False} if kind == "out" else {"reactance": 1.5 * own.reactance}
        branches[at] = own if own.steps else attrs.evolve(own, **fields)
        grid = attrs.evolve(grid, branches=branches)
    return attrs.evolve(problem, grid=grid)


@st.composite
def days(draw):
    problem = draw(
        st.one_of(problems(GRIDS, FEATURES, wish) for wish in WISHES).filter(lambda p: p.grid.branches)
    )
    scales = st.lists(st.sampled_from([0.3, 0.6, 0.9, 1.0, 1.1]), min_size=3, max_size=3)
    changes = st.none() | st.tuples(st.sampled_from(["out", "reactance"]), st.integers(0, 9))
    changes = draw(st.sampled_from([st.none(), changes]))
    try:
        periods = [varied(problem, draw(scales), draw(changes)) for _ in range(draw(st.integers(2, 5)))]
        hypothesis.assume(all(GroundTruth(own).n_candidates < 150 for own in periods))
    except ots.InputError:
        hypothesis.reject()
    return periods, {
        "weights": [1.0] + [draw(st.sampled_from([0.0, 0.5, 1.0, 3.0])) for _ in periods[1:]],
        "max_changes": draw(st.sampled_from([0, 1, 1, 2, None])),
        "change_cost": draw(st.sampled_from([0.0, 0.0, 1.0, 40.0])),
    }


def cost_of(truth, plan, weight):
    """An opening of what is out, or a closing of what is in service, does nothing."""
    running = {branch.id for branch in truth.grid.branches if branch.in_service}
    own = plan - [b for b in plan.open_branches if b not in running]
    own -= [ots.Closing(b) for b in plan.close_branches if b in running]
    priced = truth.allows(own) and truth.price(own)
    return weight * priced.cost if priced else math.inf


def every_plan(truths):
    plans = {ots.Plan(own) for truth in truths for own in truth.plans}
    switchings = {
        action for plan in plans for action in plan if isinstance(action, ots.Opening | ots.Closing)
    }
    most = truths[0].max_open
    for size in range(1 + (len(switchings) if most is None else most)):
        plans |= set(map(ots.Plan, combinations(switchings, size)))
    return [plan for plan in plans if set(plan.open_branches).isdisjoint(plan.close_branches)]


def least_cost(costs, max_changes, change_cost):
    """Over all schedules, period by period. `costs` is periods × plans."""
    best = np.full((len(costs) if max_changes is None else max_changes + 1, len(costs[0])), math.inf)
    best[0] = costs[0]
    for row in costs[1:]:
        best[1:] = np.minimum(best[1:], best[:-1].min(axis=1, keepdims=True) + change_cost)
        best += row
    return best.min()


def verdict(periods, options):
    truths, weights = list(map(ground_truth, periods)), options["weights"]
    plans = every_plan(truths)
    costs = [[cost_of(truth, plan, w) for plan in plans] for truth, w in zip(truths, weights, strict=True)]
    optimum = least_cost(costs, options["max_changes"], options["change_cost"])
    found = ots.schedule(periods, gap=1e-7, threads=1, **options)
    if optimum == math.inf:
        assert found.cost is None
        return "proven" if found.status == "infeasible" else "unproven"
    assert found.status != "infeasible"
    assert found.lower_bound is None or found.lower_bound <= optimum + 1e-5 * (10 + abs(optimum))
    for own in found.by_changes:
        least = least_cost(costs, own.max_changes, options["change_cost"])
        assert own.lower_bound is None or own.lower_bound <= least + 1e-5 * (10 + abs(least))
    if found.cost is not None:
        each = [cost_of(t, own.plan, w) for t, own, w in zip(truths, found.periods, weights, strict=True)]
        assert [own.cost for own in found.periods] == list(map(close, each))
        assert found.cost == close(sum(each) + options["change_cost"] * found.changes)
        assert options["max_changes"] is None or found.changes <= options["max_changes"]
    if found.status == "optimal":
        assert found.cost == close(optimum)
        return "proven"
    assert periods[0].split_buses or periods[0].move_shifters, found.notes
    return "unproven"


@settings(max_examples=examples(25))
@given(days())
def test_random_days_against_enumeration(day):
    verdict(*day)


@pytest.mark.parametrize("most", range(7))
def test_the_best_cuts_are_the_best_of_all_cuts(most):
    table, random = SpanTable(6, 0.0), np.random.default_rng(most)
    for span in combinations(range(7), 2):
        table.values[span] = random.normal(5, 3) * (span[1] - span[0])

    def cost(cuts):
        return sum(table[Span(*ends)] for ends in zip([0, *cuts], [*cuts, 6], strict=True)) + 2 * len(cuts)

    least, spans = table.best_cuts(most, 2.0)
    every = [cuts for size in range(most + 1) for cuts in combinations(range(1, 6), size)]
    assert least == close(min(map(cost, every))) == cost([span.start for span in spans[1:]])


@pytest.fixture(scope="module")
def day():
    grid = ots.read_grid("paper14")
    return ots.Problem(
        grid, max_open=2, scenarios=ots.RandomDemand(5, 0.9, seed=3), weights=[1, 2, 0.5, 1, 3]
    )


def test_with_no_change_it_is_one_plan_for_the_scenarios(day):
    found = ots.schedule(day, max_changes=0, gap=1e-8)
    assert (found.status, found.cost) == ("optimal", close(7.5 * ots.solve(day, gap=1e-8).cost, 1e-7))


@pytest.mark.parametrize(
    "method", [{}, {"strategy": "lwp-dp"}, {"model": ots.CycleModel}, {"model": ots.DayModel}]
)
def test_with_any_number_it_is_the_sum_of_the_periods_optima(day, method):
    own = [s.weight * ots.solve(day.alone(at), gap=1e-8).cost for at, s in enumerate(day.scenarios)]
    found = ots.schedule(day, gap=1e-6, **method)
    assert (found.status, found.cost) == ("optimal", close(sum(own), 2e-6))


def test_a_heuristic_proves_nothing(day):
    found = ots.schedule(day, max_changes=1, gap=1e-9, strategy="greedy")
    assert (found.status, found.stop_reason) == ("feasible", "finished")
    assert found.lower_bound < ots.schedule(day, max_changes=1, gap=1e-9).cost <= found.cost + 1e-6


def test_an_oracle_that_takes_no_scenarios_prices_each_period(day):
    class Doubled(ots.OPFOracle):
        def optimise(self, closed):
            point = ots.WarmOracle(self.grid).optimise(closed)
            return point and attrs.evolve(point, cost=2 * point.cost)

    day = attrs.evolve(day, max_open=1)
    found = ots.schedule(day, max_changes=1, gap=1e-7, oracle=Doubled, threads=1)
    assert (found.status, found.cost) == (
        "optimal",
        close(2 * ots.schedule(day, max_changes=1, gap=1e-7).cost),
    )


def test_units_that_differ_in_size_share_a_loss_by_each_periods_own():
    grid = ots.read_grid("paper14")
    smaller = attrs.evolve(
        grid, generators=[attrs.evolve(g, p_max=g.p_max - 20 * (g.id == 3)) for g in grid.generators]
    )
    security = ots.Security([ots.Contingency("unit", generators=[2])])
    periods = [ots.Problem(own, max_open=1, security=security, overload_price=30) for own in (grid, smaller)]
    assert verdict(periods, {"weights": [1, 1], "max_changes": 0, "change_cost": 0}) == "proven"


def long_run(count, seed):
    tally = Counter()

    @hypothesis.seed(seed)
    @settings(
        max_examples=count,
        deadline=None,
        database=None,
        phases=[hypothesis.Phase.generate],
        suppress_health_check=list(hypothesis.HealthCheck),
    )
    @given(days())
    def run(day):
        tally[verdict(*day)] += 1

    run()
    print(dict(tally))


if __name__ == "__main__":
    long_run(*map(int, sys.argv[1:]))
