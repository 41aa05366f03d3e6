"""Go through plans depth first, and bound all the last actions of each together."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from ots_framework.actions.plan import Action, Plan
from ots_framework.common.errors import OutOfTime
from ots_framework.physics.factors.updated_flows import Topology
from ots_framework.search.sweep.pairs.bounds import Objective, PairBounds, Pairs
from ots_framework.search.sweep.pairs.candidates import Candidates
from ots_framework.search.sweep.sweep import Target


class PairSweep(ABC):
    """A subclass says where plans start, and prices those that its pairs do not rule out."""

    def __init__(self, candidates: Candidates, objective: Objective, running: Callable[[], bool]) -> None:
        self._candidates, self._objective, self._running = candidates, objective, running
        self._connecting: np.ndarray | None = None
        self.n_splits = candidates.table.n_splits

    @abstractmethod
    def known(self) -> tuple[Topology, Pairs]:
        """The topology with no action, and the pairs so far. Both may grow when a plan is priced."""

    @abstractmethod
    def may_undercut(self, plan: Plan, numbers: list[int], cutoff: float) -> bool:
        """Price a plan, also given as the `numbers` of its actions, and add its overloaded pairs."""

    def survivors(
        self,
        target: Target,
        kept: Sequence[Action],
        size: int,
        *,
        in_order: bool = False,
        distinct: bool = False,
    ) -> Iterator[Plan]:
        """See `Sweep.survivors`."""
        candidates, topology = self._candidates, self.known()[0]
        if (taken := candidates.table.numbers(kept)) is None:
            return
        if self._connecting is None:
            self._connecting = candidates.connecting(topology, np.arange(candidates.table.count))
        for depth, number in enumerate(taken):
            own = candidates.connecting(topology, np.array([number]))
            if not len(candidates.allowed(topology, taken[:depth], own, is_last=False, distinct=distinct)):
                return
            topology = topology.after(*candidates.members(number))
        first = max(taken, default=-1) + 1 if in_order else 0
        yield from self._below(
            target, topology, taken, self._connecting[self._connecting >= first], size, distinct
        )

    def topology_after(self, numbers: Sequence[int]) -> Topology:
        topology = self.known()[0]
        for number in numbers:
            topology = topology.after(*self._candidates.members(number))
        return topology

    def _below(
        self,
        target: Target,
        topology: Topology,
        taken: list[int],
        numbers: np.ndarray,
        size: int,
        distinct: bool,
    ) -> Iterator[Plan]:
        candidates, is_last = self._candidates, len(taken) == size - 1
        numbers = candidates.connecting(topology, numbers) if taken else numbers
        allowed = candidates.allowed(topology, taken, numbers, is_last=is_last, distinct=distinct)
        if is_last:
            yield from self._last_actions(target, topology, taken, allowed)
            return
        for number in allowed.tolist():
            child = topology.after(*candidates.members(number))
            yield from self._below(target, child, [*taken, number], numbers[numbers > number], size, distinct)

    def _last_actions(
        self, target: Target, topology: Topology, taken: list[int], numbers: np.ndarray
    ) -> Iterator[Plan]:
        """The one with the lowest bound is priced first, and the others then meet the pairs that it adds."""
        candidates, pairs, bounds = self._candidates, None, None
        objective = self._objective._replace(constant=self._objective.constant + candidates.cost[taken].sum())
        least, is_new = np.empty(0), True
        while len(numbers):
            root, latest = self.known()
            if latest is not pairs:
                topology = topology if len(topology.flows) == len(root.flows) else self.topology_after(taken)
                pairs, bounds, found = latest, PairBounds(topology, latest, candidates, objective), []
                for batch in candidates.batches(numbers):
                    self._check_time()
                    found.append(bounds.survivors(batch, target.cutoff, is_new=is_new))
                numbers = np.concatenate([batch.numbers for batch, _ in found])
                least, is_new = np.concatenate([own for _, own in found]), False
            if not len(numbers) or least[best := least.argmin()] >= target.cutoff:
                return
            self._check_time()
            actions = [*taken, int(numbers[best])]
            plan = Plan(map(candidates.table.action, actions)).tidied()
            if not target.is_excluded(plan, least[best]) and self.may_undercut(plan, actions, target.cutoff):
                yield plan
            numbers, least = np.delete(numbers, best), np.delete(least, best)

    def _check_time(self) -> None:
        if not self._running():
            raise OutOfTime
