import math
from functools import partial

import attrs
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, rule

import ots_framework as ots
from ots_framework.oracles.warm import SoftOracle
from ots_framework.testing import GroundTruth, check_oracle, grids
from tests.support import SOLVERS, close, examples, triangle


def test_the_triangle_by_hand():
    opf = ots.opf(triangle())
    assert opf.cost == close(495)
    assert opf.flows.values == pytest.approx([15, 15, 30])
    assert opf.prices.values == pytest.approx([1, 5.5, 10])
    assert opf.angles.sel(bus=3) == pytest.approx(-math.degrees(0.03))
    assert opf.congested_branches == (3,)


def test_no_hidden_bound_on_angles():
    assert ots.opf(triangle(reactance=50, rating=100), [1]).angles.min() < -2000


def test_the_warm_oracle_passes_the_suite():
    check_oracle(ots.WarmOracle, examples=examples(60))


@pytest.mark.parametrize("solver", SOLVERS)
def test_the_plain_oracle_passes_the_suite(solver):
    check_oracle(partial(ots.LinopyOracle, solver=solver), examples=examples(6), seed=SOLVERS.index(solver))


class WarmEqualsPlain(RuleBasedStateMachine):
    @initialize(grid=grids())
    def start(self, grid):
        self.grid, self.opened = grid, set()
        self.warm, self.plain = ots.WarmOracle(grid), ots.LinopyOracle(grid)

    @rule(data=st.data())
    def flip_and_compare(self, data):
        self.opened ^= data.draw(st.sets(st.sampled_from([b.id for b in self.grid.branches]), max_size=2))
        assert self.warm.solve(self.opened).cost == close(self.plain.solve(self.opened).cost)

    @rule()
    def reset(self):
        self.warm.reset()

    @rule()
    def ask_for_a_ray(self):
        self.warm.quick_conflict(self.grid.network.closed(self.opened))


TestWarmEqualsPlain = WarmEqualsPlain.TestCase
TestWarmEqualsPlain.settings = settings(max_examples=examples(8), stateful_step_count=10)


def test_alpha_is_the_slope_of_cost_as_a_branch_fades():
    grid = ots.read_grid("pglib_opf_case30_ieee")
    opf, fade = ots.opf(grid), 1e-5
    for branch in map(grid.branch, grid.network.ids(grid.network.openable)):
        faded = attrs.evolve(
            branch, reactance=branch.reactance / (1 - fade), rating=branch.rating * (1 - fade)
        )
        others = [faded if other is branch else other for other in grid.branches]
        slope = (ots.opf(attrs.evolve(grid, branches=others)).cost - opf.cost) / fade
        assert float(opf.alpha.sel(branch=branch.id)) == pytest.approx(slope, rel=1e-3, abs=1e-2)
    assert opf.alpha.min() < -100


@given(grids(), st.data())
def test_both_kinds_of_conflict_are_infeasible(grid, data):
    truth, oracle = GroundTruth(grid), ots.WarmOracle(grid)
    plan = data.draw(st.sampled_from(truth.plans))
    closed = grid.network.closed(plan)
    if oracle.optimise(closed) is None:
        for conflict in (oracle.conflict(closed), oracle.quick_conflict(closed)):
            assert not truth.has_dispatch(plan, grid.network.ids(conflict.kirchhoff | conflict.limits))


def test_the_papers_conflict_is_minimal():
    grid = ots.read_grid("paper14")
    blamed, truth = set(ots.opf(grid, [6]).infeasible_branches), GroundTruth(grid)
    assert 1 in blamed and not truth.has_dispatch([6], blamed)
    assert all(truth.has_dispatch([6], blamed - {branch}) for branch in blamed)


def test_the_papers_story():
    oracle = ots.WarmOracle(ots.read_grid("paper14"))
    assert [oracle.solve(plan).feasible for plan in ([6], [6, 1], [6, 1, 3])] == [False, True, True]


def test_infeasibility_has_a_reason_and_no_figures():
    opf = ots.opf(triangle(backup=False))
    assert opf.cost is None and opf.reason.endswith("branch 3 (1–3)")
    with pytest.raises(ots.InputError, match="infeasible"):
        _ = opf.flows
    cut_off = ots.opf(triangle(backup=False), [2, 3]).reason
    assert cut_off == "demand in the island of bus 3 is 90 MW, over the capacity of 0 MW"


def test_the_soft_oracle_prices_overloads():
    oracle = SoftOracle(triangle(backup=False))
    oracle.set_overload_price(100)
    point = oracle.optimise(np.ones(3, bool))
    assert point.flows[2] == close(60) and point.cost == close(90 + 100 * 30)
    assert oracle.solve([3]).cost == close(90)
