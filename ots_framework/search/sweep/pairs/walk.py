"""Go through plans depth first, and bound all the last actions of each together."""

from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from ots_framework.actions.plan import Plan
from ots_framework.common.errors import OutOfTime
from ots_framework.physics.factors.updated_flows import UpdatedFlows
from ots_framework.search.sweep.pairs.bounds import LastActionBounds, Objective, Pairs
from ots_framework.search.sweep.pairs.candidates import Candidates
from ots_framework.search.sweep.sweep import Bound, Plans, Target


class PairBound(Bound):
    """A subclass says where plans start, and prices those that its pairs do not rule out."""

    def __init__(self, candidates: Candidates, objective: Objective, running: Callable[[], bool]) -> None:
        self._candidates, self._objective, self._running = candidates, objective, running
        self._changes = candidates.table.changes
        self._connecting: np.ndarray | None = None

    @abstractmethod
    def known(self) -> tuple[UpdatedFlows, Pairs]:
        """The flows with no action, and the pairs so far. Both may grow when a plan is priced."""

    def unrefuted(self, target: Target, plans: Plans) -> Iterator[tuple[list[int], float]]:
        kept, size, first, distinct, barred = plans
        if self._connecting is None:
            self._connecting = self._candidates.connecting(
                self.known()[0], np.arange(self._candidates.table.count)
            )
        if (flows := self._if_allowed(kept, distinct=distinct)) is None:
            return
        numbers = self._connecting[(self._connecting >= first) & ~np.isin(self._connecting, barred.nonzero())]
        yield from self._below(target, flows, kept, numbers, size, distinct)

    def may_undercut_unbounded(self, plan: Plan, numbers: list[int], cutoff: float) -> bool:
        self._check_time()
        return self._if_allowed(numbers, distinct=False) is not None and self.may_undercut(
            plan, numbers, cutoff
        )

    def _if_allowed(self, kept: list[int], *, distinct: bool) -> UpdatedFlows | None:
        candidates, flows = self._candidates, self.known()[0]
        for depth, number in enumerate(kept):
            own = candidates.connecting(flows, np.array([number]))
            if not len(candidates.allowed(flows, kept[:depth], own, is_last=False, distinct=distinct)):
                return None
            flows = flows.after(self._changes, number)
        return flows

    def flows_after(self, numbers: Iterable[int]) -> UpdatedFlows:
        return self.known()[0].after_each(self._changes, numbers)

    def _below(
        self,
        target: Target,
        flows: UpdatedFlows,
        taken: list[int],
        numbers: np.ndarray,
        size: int,
        distinct: bool,
    ) -> Iterator[tuple[list[int], float]]:
        candidates, is_last = self._candidates, len(taken) == size - 1
        numbers = candidates.connecting(flows, numbers) if taken else numbers
        allowed = candidates.allowed(flows, taken, numbers, is_last=is_last, distinct=distinct)
        if is_last:
            yield from self._last_actions(target, flows, taken, allowed)
            return
        for number in allowed.tolist():
            child = flows.after(self._changes, number)
            yield from self._below(target, child, [*taken, number], numbers[numbers > number], size, distinct)

    def _last_actions(
        self, target: Target, flows: UpdatedFlows, taken: list[int], numbers: np.ndarray
    ) -> Iterator[tuple[list[int], float]]:
        """The one with the lowest bound is priced first, and the others then meet the pairs that it adds."""
        candidates, pairs, bounds = self._candidates, None, None
        objective = self._objective._replace(constant=self._objective.constant + candidates.cost[taken].sum())
        least, is_new = np.empty(0), True
        while len(numbers):
            root, latest = self.known()
            if latest is not pairs:
                flows = flows if len(flows.flows) == len(root.flows) else self.flows_after(taken)
                pairs, bounds, found = latest, LastActionBounds(flows, latest, candidates, objective), []
                for batch in candidates.batches(numbers):
                    self._check_time()
                    found.append(bounds.survivors(batch, target.cutoff, is_new=is_new))
                numbers = np.concatenate([batch.numbers for batch, _ in found])
                least, is_new = np.concatenate([own for _, own in found]), False
            if not len(numbers) or least[best := least.argmin()] >= target.cutoff:
                return
            self._check_time()
            yield [*taken, int(numbers[best])], least[best]
            numbers, least = np.delete(numbers, best), np.delete(least, best)

    def _check_time(self) -> None:
        if not self._running():
            raise OutOfTime
