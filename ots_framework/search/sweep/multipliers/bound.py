"""Run the compiled loop, and learn a dual from each plan that it cannot rule out."""

import math
from collections.abc import Iterator
from functools import cached_property
from types import SimpleNamespace
from typing import Any

import numpy as np

from ots_framework.actions.plan import Plan
from ots_framework.common.errors import OutOfTime
from ots_framework.grid.examples import seven_bus
from ots_framework.oracles.warm import SoftOracle
from ots_framework.physics.factors.outage_factors import OutageFactors
from ots_framework.physics.objective import cost_ceiling
from ots_framework.problem.problem import Problem
from ots_framework.problem.security import Security
from ots_framework.search.state.search_state import SearchState
from ots_framework.search.sweep.multipliers.arrays import DEPTH, SURVIVING, Task, Work
from ots_framework.search.sweep.multipliers.dual_pool import DualPool, SharedDuals
from ots_framework.search.sweep.multipliers.kernel import DONE, SURVIVORS, sweep
from ots_framework.search.sweep.multipliers.tables import SweepTables
from ots_framework.search.sweep.sweep import Bound, Target, action_table

# Where limits are hard, overloads are priced at these multiples of the dearest unit, so that an
# infeasible plan has duals too. The first gives duals that tell more about other plans.
_LOW_PRICE_FACTOR, _HIGH_PRICE_FACTOR = 10.0, 3000.0
# The compiled loop comes back after about this many multiplications, to look at the clock.
_WORK_PER_CALL = 4e7
# Each thread has its own, and the first few scenarios rule out most plans.
_MOST_LPS = 100


class MultiplierBound(Bound):
    """The Lagrangians of a pool of duals, which all threads add to."""

    def __init__(self, state: SearchState, tables: SweepTables, shared_duals: SharedDuals) -> None:
        self._state, self._tables = state, tables
        self._shared_duals, self._pool = shared_duals, DualPool(shared_duals)
        problem, flows, levels = tables.problem, tables.arrays.flows, max(state.budget, 1)
        self._work = Work.empty(tables.arrays, tables.changes, levels, problem.outages.most_branches)
        followed = flows.shift_factors.shape[1] if tables.outages else 0
        self._quota = 1 + int(_WORK_PER_CALL / (50 + flows.per_mw.shape[1] + followed / 4))
        self._scenario_order = list(range(len(problem.grids)))
        # A bound above what any dispatch can cost shows that there is none.
        self._ceilings = np.array([cost_ceiling(network, problem.penalty()) for network in problem.networks])
        self._ceiling = float(self._ceilings.max() + problem.offers.fees[::-1][:levels].sum())
        self._oracles: dict[bool, SoftOracle] = {}
        if not shared_duals.count:
            shared_duals.add(tables.blank_dual())
            self.may_undercut(Plan(), [], -math.inf)

    def unrefuted(
        self, target: Target, kept: list[int], first: int, size: int, distinct: bool
    ) -> Iterator[tuple[list[int], float]]:
        tables, stack, work = self._tables, self._work.stack, self._work
        arrays = tables.distinct_arrays if distinct else tables.arrays
        is_intact = True if tables.outages is None else None
        changes = None if tables.shares is None else tables.changes
        stack.is_open[:] = stack.is_taken[:] = False
        stack.change[: len(kept)], work.cursor[:] = kept, (0, -1, first)
        while self._state.running():
            new_duals, cutoff = self._pool.refresh(), min(float(target.cutoff), self._ceiling)
            task = Task(
                len(kept), first, size, cutoff, min(float(target.floor), cutoff), new_duals, self._quota
            )
            outcome = sweep(
                arrays,
                changes,
                is_intact,
                tables.outages,
                tables.shares,
                self._pool.arrays,
                work,
                task,
            )
            if outcome == DONE:
                return
            if outcome == SURVIVORS and work.bound[last := self._take_survivor()] < cutoff:
                yield [*stack.change[: work.cursor[DEPTH]].tolist(), last], float(work.bound[last])
        raise OutOfTime

    def _take_survivor(self) -> int:
        """The one with the lowest bound, unless the scenarios' bounds at hand are the first one's."""
        work, start = self._work, int(len(self._tables.problem.shares) > 1)
        left = work.survivors[: work.cursor[SURVIVING]]
        left[start:] = left[start:][np.argsort(work.bound[left[start:]], kind="stable")]
        last, left[:-1] = int(left[0]), left[1:].copy()
        work.cursor[SURVIVING] -= 1
        return last

    def may_undercut(self, plan: Plan, numbers: list[int], cutoff: float) -> bool:
        """Solve the plan's LPs until it is seen to cost `cutoff` or more, and keep their duals."""
        problem = self._tables.problem
        if plan.rewires and not self._state.plan_costs.allows(plan):
            return False
        if (factors := self._oracle(False).outage_factors(plan.topology(problem.network))) is None:
            return False
        cutoff = min(cutoff, self._ceiling) - problem.offers.fee(plan)
        if len(problem.shares) == 1:
            return self._least_cost(factors, 0, cutoff, -math.inf) < cutoff
        # The scenarios' mean has other generators than those that a split names, or that an outage takes.
        if not plan.rewires:
            of_mean = (
                OutageFactors(problem.pooled.outages, factors.topology) if problem.outages.moving else factors
            )
            if self._least_cost(of_mean, None, cutoff, -math.inf) >= cutoff:
                return False
        own, counts = self._work.scenario_bound.copy(), problem.shares > 0
        for scenario in self._scenario_order:
            others = counts & (np.arange(len(own)) != scenario)
            own_cutoff = cutoff - problem.shares[others] @ own[others]
            own_cutoff = min(
                own_cutoff / problem.shares[scenario] if counts[scenario] else math.inf,
                self._ceilings[scenario],
            )
            own[scenario] = self._least_cost(factors, scenario, own_cutoff, own[scenario])
            if own[scenario] >= own_cutoff:
                # The scenario that last rejected a plan is tried first.
                self._scenario_order.insert(0, self._scenario_order.pop(self._scenario_order.index(scenario)))
                return False
        return True

    def _least_cost(self, factors: OutageFactors, scenario: int | None, cutoff: float, known: float) -> float:
        """A bound on the cost of one scenario or of their mean. It is exact unless it reaches `cutoff`."""
        dispatcher, deadline = self._oracle(scenario is None).dispatcher(scenario or 0), self._state.deadline
        point = dispatcher.solve(factors, deadline)
        is_soft = self._tables.problem.overload_price is None
        if is_soft and point and point.cost < cutoff and point.overload_cost > 1e-9 * abs(point.cost):
            dispatcher.set_price(_HIGH_PRICE_FACTOR * self._dearest_price)
            try:
                point = dispatcher.solve(factors, deadline)
                multipliers = dispatcher.multipliers() if point else None
            finally:
                dispatcher.set_price(_LOW_PRICE_FACTOR * self._dearest_price)
        else:
            multipliers = dispatcher.multipliers() if point else None
        if point is None or multipliers is None:
            return math.inf
        if point.cost > known + 1e-7 * abs(point.cost):
            self._shared_duals.add(self._tables.dual(multipliers))
        return point.cost

    def _oracle(self, pooled: bool) -> SoftOracle:
        problem = self._tables.problem
        if (pooled := pooled and bool(problem.scenarios)) not in self._oracles:
            self._oracles[pooled] = oracle = SoftOracle(problem.pooled if pooled else problem)
            oracle.most_lps = _MOST_LPS
            oracle.set_overload_price(_LOW_PRICE_FACTOR * self._dearest_price)
        return self._oracles[pooled]

    @cached_property
    def _dearest_price(self) -> float:
        return max(network.costs.dearest_price for network in self._tables.problem.networks)


def warm_up(has_outages: bool, is_general: bool) -> None:
    """Sweep a tiny problem of this variant, since each is compiled apart."""
    security, scenarios = Security([5]) if has_outages else None, 2 if is_general else None
    state = SearchState(problem := Problem(seven_bus(), max_open=1, security=security, scenarios=scenarios))
    actions = action_table(problem, state.rules, np.flatnonzero(state.network.openable))
    tables = actions and SweepTables.of(problem, actions)
    assert tables
    nothing: Any = SimpleNamespace(cutoff=-math.inf, floor=-math.inf)
    list(MultiplierBound(state, tables, SharedDuals()).unrefuted(nothing, [], 0, 1, False))
