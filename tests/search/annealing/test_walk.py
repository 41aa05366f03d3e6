import time

import numpy as np
import pytest
from hypothesis import given

import ots_framework as ots
from ots_framework.search.annealing.walker import Walker
from ots_framework.search.simplex import window
from ots_framework.testing import FEATURES, GroundTruth, grids
from tests.support import close


def walker_for(grid, price=1e4):
    problem = ots.Problem(grid)
    return Walker(problem, problem.openings.rules, window.whole_grid(grid.network), price)


@given(grids(features=FEATURES - {"zero_reactance", "scales", "extreme_reactance"}))
def test_the_compiled_simplex_prices_every_plan_as_enumeration_does(grid):
    truth, walker, rng = GroundTruth(grid), walker_for(grid), np.random.default_rng(0)
    for plan in truth.plans:
        walker.closed[:], walker.best_cost = grid.network.closed(plan), np.inf
        walker.walk(np.zeros(0), 99, 0.0, rng)
        expected = truth.feasible[plan].cost if plan in truth.feasible else np.inf
        # 1e-2 is its feasibility tolerance times the price of an overload.
        assert walker.best_cost == pytest.approx(expected, rel=1e-6, abs=4 * walker.cost_error + 1e-2)


def test_a_long_walk_does_not_drift_and_keeps_the_rules():
    grid = ots.read_grid("pglib_opf_case118_ieee__api").with_switchable(lines_only=True)
    walker, oracle, rng = walker_for(grid), ots.WarmOracle(grid), np.random.default_rng(0)
    for _ in range(10):
        walker.best_cost = np.inf
        walker.walk(np.full(4000, 200.0), 6, 0.0, rng)
        assert walker.best_cost == close(oracle.optimise(walker.best_closed).cost, 1e-6)
        assert not grid.network.is_disconnected(walker.closed)
        assert (~walker.closed).sum() <= 6 and grid.network.switchable[~walker.closed].all()
    assert walker.best_cost < 0.95 * oracle.solve().cost


def test_a_window_of_a_large_grid_beats_greedy():
    grid = ots.read_grid("pglib_opf_case1354_pegase__api")
    greedy = ots.solve(grid, strategy="greedy", max_open=10, time_limit=600)

    class UntilBetter(ots.Search):
        def run(self, state):
            while state.running() and state.cost >= greedy.cost - 1:
                time.sleep(0.02)
            state.deadline.cancel()

    annealed = ots.solve(
        grid, search=[ots.Annealing(), UntilBetter()], max_open=10, time_limit=120, threads=2
    )
    assert annealed.cost < greedy.cost < greedy.base_cost
