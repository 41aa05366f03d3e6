"""One plan for a span whose periods differ in their wiring, and so are no scenarios of one problem.

Each run of the span lists its best plans. A plan on no list costs at least the sum of the lists' last costs,
so the lists grow until that sum reaches the cost of the best plan that is on one (Fagin's threshold
algorithm).
"""

import math
from collections.abc import Callable, Iterator
from itertools import combinations, islice

from ots_framework.actions.base import Action
from ots_framework.actions.closing import Closing
from ots_framework.actions.opening import Opening
from ots_framework.actions.plan import Plan
from ots_framework.common.runtime import Deadline
from ots_framework.problem.day import Span
from ots_framework.scheduling.parts import Parts, Solved

_LIST_LENGTHS = (8, 64, 512, 4096, 32768)
_MOST_CANDIDATES, _FIRST_BATCH = 500_000, 8
# The search for a list prunes a plan that is as dear as the last one, up to this share.
_PRUNING_TIE = 2e-6


class RewiredSpans:
    """The lists are kept, since spans share their runs."""

    def __init__(self, parts: Parts) -> None:
        self._parts, self._day = parts, parts.day
        self._lists: dict[Span, tuple[int, Solved]] = {}
        self.obstacle: str | None = None

    def solve(self, span: Span, gap: float, deadline: Deadline, is_met: Callable[[Span], bool]) -> None:
        """For a span whose runs are solved. It ends once the gap `is_met`."""
        parts, runs = self._parts, self._parts.runs_in(span)
        own_best = [plan for run in runs if (plan := parts.best_plan(run)) is not None]
        parts.price(own_best, span, deadline)
        for plan in dict.fromkeys(own_best):
            parts.enter(plan)
        for count in _LIST_LENGTHS:
            if is_met(span) or deadline.expired or not self._can_list(span):
                return
            short = [run for run in runs if self._is_shorter(run, count)]
            seconds = deadline.remaining * min(parts.threads / max(len(short), 1), 1.0)
            for run, solved in parts.solve(dict.fromkeys(short, seconds), gap, deadline, count):
                if solved.is_whole_list:
                    self._lists[run] = count, solved
            if not all(run in self._lists for run in runs) or not self._price_lists(span, gap, deadline):
                return
            if any(self._is_shorter(run, count) for run in runs):
                return

    def _is_shorter(self, run: Span, count: int) -> bool:
        return run not in self._lists or (self._lists[run][0] < count and self._lists[run][1].rest < math.inf)

    def _can_list(self, span: Span) -> bool:
        """A split has several names, which differ with the wiring. Angles are too many to list."""
        method, problems = self._parts.method, self._day.problems[span.start : span.stop]
        if any(own.move_shifters or (own.split_buses and own.most_splits) for own in problems):
            self.obstacle = "splits and taps"
        elif any(own is not None for own in (method.strategy, method.search, method.model)):
            self.obstacle = "a strategy, model or search"
        else:
            return True
        return False

    def _price_lists(self, span: Span, gap: float, deadline: Deadline) -> bool:
        """Price the listed plans, the most promising first, and prove what follows. False if cut short."""
        parts, runs = self._parts, self._parts.runs_in(span)
        candidates = dict.fromkeys(islice(self._candidates(runs), _MOST_CANDIDATES))
        if len(candidates) == _MOST_CANDIDATES:
            return False
        rests = {run: self._rest(run, gap) for run in runs}

        def least(plan: Plan) -> float:
            deadline.check()
            each = (
                self._lists[run][1].listed.get(self._day.in_effect(plan, run.start), rests[run])
                for run in runs
            )
            return sum(each)

        waiting = sorted(((least(plan), plan) for plan in candidates), key=lambda entry: entry[0])
        unlisted, size = sum(rests.values()), _FIRST_BATCH
        while waiting and waiting[0][0] < min(parts.costs[span], unlisted):
            batch = [plan for bound, plan in waiting[:size] if bound < parts.costs[span]]
            if not parts.price(batch, span, deadline):
                break
            parts.enter(min(batch, key=lambda plan: parts.cost_over(plan, span)))
            waiting, size = waiting[size:], 4 * size
        bound = min(parts.costs[span], unlisted, waiting[0][0] if waiting else math.inf)
        parts.prove(span, bound)
        return not deadline.expired

    def _rest(self, run: Span, gap: float) -> float:
        solved = self._lists[run][1]
        if solved.rest == math.inf:
            return solved.rest
        slack = min(gap / 2, _PRUNING_TIE) * abs(solved.rest - self._parts.fixed_cost(run))
        return max(solved.rest - slack, solved.bound)

    def _candidates(self, runs: list[Span]) -> Iterator[Plan]:
        """Each plan that acts as a listed one in some run. It may add actions that are void there."""
        offered = dict.fromkeys(action for run in runs for action in self._offered(run.start))
        for run in runs:
            void = [action for action in offered if self._day.is_void(action, run.start)]
            for plan in self._lists[run][1].listed:
                room = len(void) if self._day.max_open is None else self._day.max_open - len(plan)
                for size in range(min(room, len(void)) + 1):
                    for more in combinations(void, size):
                        if set((own := plan | more).open_branches).isdisjoint(own.close_branches):
                            yield own

    def _offered(self, at: int) -> Iterator[Action]:
        problem = self._day.problems[at]
        yield from map(Closing, problem.closable_branches)
        yield from (Opening(own.id) for own in problem.grid.branches if own.in_service and own.switchable)
