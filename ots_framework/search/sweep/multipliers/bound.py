"""Learn a dual from each plan that the duals so far cannot rule out."""

import math
from functools import cached_property

import numpy as np

from ots_framework.actions.plan import Plan
from ots_framework.common.errors import OutOfTime
from ots_framework.oracles.dispatch import DispatchSolver
from ots_framework.oracles.warm import SoftOracle
from ots_framework.physics.factors.outage_factors import OutageFactors
from ots_framework.physics.objective import cost_ceiling
from ots_framework.search.state.search_state import SearchState
from ots_framework.search.sweep.multipliers.dual_pool import DualPool, SharedDuals
from ots_framework.search.sweep.multipliers.tables import SweepTables
from ots_framework.search.sweep.sweep import Bound

# Where limits are hard, overloads are priced at these multiples of the dearest unit, so that an
# infeasible plan has duals too. The first gives duals that tell more about other plans.
_LOW_PRICE_FACTOR, _HIGH_PRICE_FACTOR = 10.0, 3000.0
# Each thread has its own, and the first few scenarios rule out most plans.
_MOST_LPS = 100
# The duals of a plan that costs so many times too much tell little about the others.
_CEILING_FACTOR = 10.0


class MultiplierBound(Bound):
    """The Lagrangians of a pool of duals, which all threads add to. A subclass holds them against plans.

    It keeps in `scenario_bounds` what it knows of each scenario's cost under the plan that it gave last.
    """

    def __init__(
        self, state: SearchState, tables: SweepTables, shared_duals: SharedDuals, scenario_bounds: np.ndarray
    ) -> None:
        self._state, self._tables, self._scenario_bounds = state, tables, scenario_bounds
        self._shared_duals, self._pool = shared_duals, DualPool(shared_duals)
        problem, levels = tables.problem, max(state.budget, 1)
        self._scenario_order = list(range(len(problem.grids)))
        # A bound above what any dispatch can cost shows that there is none.
        self._ceilings = np.array([cost_ceiling(network, problem.penalty()) for network in problem.networks])
        self._ceiling = float(self._ceilings.max() + problem.offers.fees[::-1][:levels].sum())
        self._oracles: dict[bool, SoftOracle] = {}
        if not shared_duals.count:
            shared_duals.add(tables.blank_dual())
            self.may_undercut(Plan(), [], -math.inf)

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
        own, counts = self._scenario_bounds.copy(), problem.shares > 0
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

    def may_undercut_unbounded(self, plan: Plan, numbers: list[int], cutoff: float) -> bool:
        if not self._state.running():
            raise OutOfTime
        self._scenario_bounds[:] = -math.inf
        return self._state.plan_costs.allows(plan) and self.may_undercut(plan, numbers, cutoff)

    def _least_cost(self, factors: OutageFactors, scenario: int | None, cutoff: float, known: float) -> float:
        """A bound on the cost of one scenario or of their mean. It is exact unless it reaches `cutoff`."""
        dispatcher, deadline = self._oracle(scenario is None).dispatcher(scenario or 0), self._state.deadline
        is_soft = self._tables.problem.overload_price is None
        if isinstance(dispatcher, DispatchSolver) and not is_soft:  # Then no cost is too high for a dispatch.
            dispatcher.ceiling = (
                cutoff + _CEILING_FACTOR * abs(cutoff) + 1e6 * self._state.network.noise
                if math.isfinite(cutoff)
                else math.inf
            )
        point = dispatcher.solve(factors, deadline)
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
