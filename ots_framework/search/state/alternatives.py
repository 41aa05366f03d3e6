"""The best few plans, among those in which every action saves something."""

import math
import threading
from bisect import bisect
from operator import itemgetter

from ots_framework.actions.plan import Plan
from ots_framework.search.state.plan_costs import PlanCosts

# An action that saves less than this share of the cost that plans can change is not worth taking.
NEGLIGIBLE = 1e-6


class Shortlist:
    """`plans` has up to `length` (cost, plan), cheapest first. An exhaustive search sets `proven`.

    It `keeps_idle` actions where they may save something elsewhere, as in another period.
    """

    def __init__(self, length: int, plan_costs: PlanCosts, keeps_idle: bool = False) -> None:
        self.length, self._plan_costs, self.keeps_idle = length, plan_costs, keeps_idle
        self._seen: set[Plan] = set()
        self.plans: list[tuple[float, Plan]] = []
        self.proven = False
        self._lock = threading.Lock()

    @property
    def cutoff(self) -> float:
        """What a plan must beat to get on the list."""
        plans = self.plans
        return plans[-1][0] if len(plans) == self.length else math.inf

    def consider(self, plan: Plan, cost: float) -> None:
        """A plan with an idle action is not listed; the plan without it is considered in its place."""
        if not cost < self.cutoff:
            return
        actions = () if self.keeps_idle else plan
        for smaller in (own for action in actions for own in self._plan_costs.without(plan, action)):
            if (without := self._plan_costs.cost(smaller)) <= cost + self._plan_costs.margin(
                cost, NEGLIGIBLE
            ):
                self.consider(smaller, without)
                return
        with self._lock:
            if plan not in self._seen:
                self._seen.add(plan)
                plans, at = self.plans, bisect(self.plans, cost, key=itemgetter(0))
                self.plans = [*plans[:at], (cost, plan), *plans[at:]][: self.length]
