"""What each plan costs, asked of the oracle once."""

import math
import threading
from collections.abc import Iterator

import numpy as np

from ots_framework.actions.base import Action
from ots_framework.actions.plan import Plan
from ots_framework.actions.rules import SwitchRows
from ots_framework.common.runtime import Deadline
from ots_framework.oracles.base import OPFOracle
from ots_framework.oracles.point import OperatingPoint
from ots_framework.problem.problem import Problem
from ots_framework.results.result import RESOLUTION

_COSTS_KEPT, _POINTS_KEPT = 50_000, 12
# Fewer points are kept where each has so many scenarios that all would have more flows than this.
_FLOWS_KEPT = 2_000_000


class PlanCosts:
    """The whole objective of plans that split no island. Safe to use from several threads.

    `rules` are the problem's and any that a user's model adds. `own_best` is the least that each
    scenario has cost under any plan that was priced, and `seconds_each` how long the last one took.
    """

    def __init__(self, problem: Problem, oracle: OPFOracle, rules: SwitchRows | None = None) -> None:
        self.oracle, self._problem = oracle, problem
        self.rules = problem.openings.rules + rules if rules else problem.openings.rules
        # Actions that do the same in the DC-OPF are one. Another oracle may tell them apart.
        self.offers = problem.offers if oracle.is_dc_opf else problem.offers.told_apart()
        self.budget, self.fixed_cost = problem.budget, oracle.fixed_cost
        self.seconds_each = 0.0
        self.own_best = np.full(len(problem.grids), np.inf)
        self.was_searched_alone = np.zeros(len(problem.grids), bool)
        self._costs: dict[Plan, float] = {}
        self._points: dict[Plan, tuple[float, OperatingPoint]] = {}
        self._most_points = np.clip(
            _FLOWS_KEPT // (len(problem.grids) * problem.network.n_branches or 1), 1, _POINTS_KEPT
        )
        self._asking, self._writing = threading.Lock(), threading.Lock()

    def margin(self, cost: float, share: float) -> float:
        """This share of the part of a cost that plans can change, or what can just be told from the cost."""
        return max(share * abs(cost - self.fixed_cost), min(share, RESOLUTION) * abs(cost))

    def allows(self, plan: Plan) -> bool:
        closed = self._problem.network.closed(plan)
        within = len(plan) - len(plan.taps) <= self.budget and self._problem.network.openable[~closed].all()
        # Without one of its closings, a plan may disconnect the grid.
        within = within and not (
            (plan.rewires or self.offers.open_as_given) and self._problem.offers.breach(plan)
        )
        return (
            bool(within)
            and not self.rules.excess(closed).any()
            and self._problem.faults.altered_by(plan) is None
        )

    def canonical(self, plan: Plan) -> Plan:
        """So that one DC topology is one plan. In AC it matters on which bar a unit with no output is."""
        return self.offers.canonical(plan) if plan.rewires and self.allows(plan) else plan

    def without(self, plan: Plan, action: Action) -> Iterator[Plan]:
        """Each way to undo one action."""
        return map(self.canonical, self.offers.without(plan, action))

    def cost(self, plan: Plan) -> float:
        """Per hour; infinite if the plan is not allowed, or has no dispatch."""
        # A known cost does not wait for the oracle, which may be busy for another thread.
        if (known := self.known(plan)) is not None:
            return known
        if not self.allows(plan):
            return math.inf
        with self._asking:
            if (known := self.known(plan)) is not None:
                return known
            clock, point = Deadline(), self.oracle.optimise_plan(plan)
            self.seconds_each = clock.elapsed
            return self.record(plan, None if point and self._does_harm(plan) else point)

    def _does_harm(self, plan: Plan) -> bool:
        """The package's own oracles see to that, and a user's need not."""
        is_seen_to = self.oracle.is_dc_opf and not self.oracle.is_claim
        return not is_seen_to and bool(self._problem.harm(plan, self.oracle.deadline))

    def known(self, plan: Plan) -> float | None:
        return self._costs.get(plan)

    def record(self, plan: Plan, point: OperatingPoint | None) -> float:
        """Take the answer that the oracle, or one just like it, gave for an allowed plan."""
        actions = self._problem.offers.fee(plan)
        cost = math.inf if point is None else float(point.cost + actions)
        with self._writing:
            self._costs[plan] = cost
            if len(self._costs) > _COSTS_KEPT:
                del self._costs[next(iter(self._costs))]
            if point is not None:
                self.own_best = np.minimum(self.own_best, [own.cost + actions for own in point.each])
                self._points[plan] = cost, point
                if len(self._points) > self._most_points:
                    del self._points[max(self._points, key=lambda other: self._points[other][0])]
        return cost

    def note_own_cost(self, scenario: int, cost: float) -> None:
        with self._writing:
            self.own_best[scenario] = min(self.own_best[scenario], cost)
            self.was_searched_alone[scenario] |= cost < np.inf

    def point(self, plan: Plan) -> OperatingPoint | None:
        if kept := self._points.get(plan):
            return kept[1]
        with self._asking:
            return self.oracle.optimise_plan(plan)
