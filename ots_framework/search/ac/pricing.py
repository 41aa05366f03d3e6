"""The local search's pricing in AC: a batch at once, each plan started from a like one."""

import math
from collections.abc import Iterable

from ots_framework.actions.plan import Plan
from ots_framework.common.runtime import Deadline
from ots_framework.oracles.point import OperatingPoint
from ots_framework.search.ac.trials import Iterates, Trial, Trials
from ots_framework.search.local.local_search import Priced
from ots_framework.search.state.search_state import SearchState

_TRIALS_KEPT = 40


class ACPricing:
    """Tries each plan once, and offers it. It prices `at_once` plans side by side, in `seconds_each`."""

    def __init__(self, state: SearchState, trials: Trials) -> None:
        self._state, self._trials = state, trials
        self.at_once, self.seconds_each = trials.width, 0.0
        base = Trial(Plan(), state.plan_costs.point(Plan()), dict(getattr(state.oracle, "iterates", {})))
        self._tried, self._kept = {base.plan}, {base.plan: base}

    def __call__(self, plans: Iterable[Plan]) -> list[Priced]:
        plans, costs, clock = list(plans), self._state.plan_costs, Deadline()
        new = [plan for plan in plans if plan not in self._tried and costs.allows(plan)]
        for count, trial in enumerate(self._trials.run(new, self._start_for(new)), 1):
            self.seconds_each = clock.elapsed / count
            self._tried.add(trial.plan)
            if trial.point is not None:  # A failure from one start does not show that there is no dispatch.
                self._keep(trial)
                if self._cost(trial.plan) == math.inf:
                    costs.record(trial.plan, trial.point)
                self._state.offer(trial.plan)
        return [Priced(plan, self._cost(plan)) for plan in plans]

    def point(self, plan: Plan) -> OperatingPoint | None:
        if plan not in self._kept:
            self._keep(next(self._trials.run([plan], self._start_for([plan])), Trial(plan, None, {})))
        return self._kept[plan].point

    def best_single_actions(self, count: int) -> list[Plan]:
        singles = (plan for plan in self._tried if len(plan) == 1 and self._cost(plan) < math.inf)
        return sorted(singles, key=lambda plan: (self._cost(plan), repr(plan)))[:count]

    def _cost(self, plan: Plan) -> float:
        return math.inf if (known := self._state.plan_costs.known(plan)) is None else known

    def _start_for(self, plans: list[Plan]) -> Iterates:
        """From the kept trial that differs from them by the fewest actions."""
        return min(self._kept.values(), key=lambda own: sum(len({*own.plan} ^ {*p}) for p in plans)).iterates

    def _keep(self, trial: Trial) -> None:
        self._kept[trial.plan] = trial
        if len(self._kept) > _TRIALS_KEPT + 2 * self._state.budget:
            del self._kept[list(self._kept)[1]]  # The base case stays.
