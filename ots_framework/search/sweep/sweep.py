"""The one enumeration of plans, with a bound plugged in. The searches and the remedies all use it."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Iterator
from itertools import chain, combinations
from typing import NamedTuple, Protocol

import attrs
import numpy as np

from ots_framework.actions.base import Action
from ots_framework.actions.plan import Plan
from ots_framework.actions.rules import SwitchRows
from ots_framework.actions.table import ActionTable
from ots_framework.common.runtime import Deadline, ProgressCallback, ignore_progress
from ots_framework.physics.factors.shift_factors import ShiftFactors
from ots_framework.problem.problem import Problem
from ots_framework.search.compilation.kernels import variant_for


class Target(Protocol):
    """What a sweep is looking for."""

    @property
    def cutoff(self) -> float:
        """A plan that cannot cost less is of no interest."""

    @property
    def floor(self) -> float:
        """Bounds from here up to `cutoff` must be worked out in full."""

    def is_excluded(self, plan: Plan, bound: float) -> bool:
        """Whether a plan with this bound is of no interest after all."""


class Plans(NamedTuple):
    """Those with `size` actions, by number: the `kept` ones, and others from `first` on.

    None of the others is `barred`, a mask of the openings. If `distinct`, of plans that differ only by
    twin branches just one counts.
    """

    kept: list[int]
    size: int
    first: int = 0
    distinct: bool = False
    barred: np.ndarray = np.zeros(0, dtype=bool)


class Bound(ABC):
    """Rules plans out with no pricing of their own, and learns from those that it has to price.

    It sees a plan as numbers of rows in the table of changes. One thread uses it.
    """

    @abstractmethod
    def unrefuted(self, target: Target, plans: Plans) -> Iterator[tuple[list[int], float]]:
        """Each plan whose bound is under the target's cutoff, with that bound. Raises `OutOfTime`."""

    @abstractmethod
    def may_undercut(self, plan: Plan, numbers: list[int], cutoff: float) -> bool:
        """Price a plan as far as it takes to tell, and tighten the bound by what that shows."""

    @abstractmethod
    def may_undercut_unbounded(self, plan: Plan, numbers: list[int], cutoff: float) -> bool:
        """The same for a plan that `unrefuted` has not seen, and that need not be allowed."""


@attrs.frozen
class Sweep:
    """The closings with the numbers `left_open` are not tried. The bound starts with those branches open."""

    table: ActionTable
    bound: Bound
    left_open: Collection[int] = ()

    def flipped(self, numbers: Iterable[int]) -> list[int]:
        """The rows of a topology from the numbers of its plan's actions, and the other way round."""
        numbers, closings = list(numbers), range(self.table.n_closings)
        unclosed = [number for number in closings if number not in numbers and number not in self.left_open]
        return unclosed + [number for number in numbers if number not in closings]

    def survivors(
        self,
        target: Target,
        kept: Iterable[Action],
        size: int,
        *,
        in_order: bool = False,
        distinct: bool = False,
    ) -> Iterator[Plan]:
        """Of the plans with `size` actions that include those `kept`, all that may beat the target.

        If `in_order`, only actions later than the kept ones are added.
        """
        if (taken := (table := self.table).numbers(Plan(kept))) is None:
            return
        first, room = max(taken, default=-1) + 1 if in_order else 0, size - len(taken)
        closings = [
            number for number in range(first, table.n_closings) if number not in (*taken, *self.left_open)
        ]
        # A closing takes a row away, so each set of them is a sweep of its own.
        for added in chain.from_iterable(combinations(closings, count) for count in range(room + 1)):
            rows, left = self.flipped(numbers := [*taken, *added]), room - len(added)
            if left:
                yield from self.among(
                    target, Plans(rows, len(rows) + left, max(first, table.n_closings), distinct)
                )
            elif not target.is_excluded(
                plan := table.plan(numbers), -np.inf
            ) and self.bound.may_undercut_unbounded(plan, rows, target.cutoff):
                yield plan

    def among(self, target: Target, plans: Plans) -> Iterator[Plan]:
        """All that may beat the target, which may tighten meanwhile. Raises `OutOfTime`."""
        for numbers, least in self.bound.unrefuted(target, plans):
            plan = self.table.plan(self.flipped(numbers))
            if not target.is_excluded(plan, least) and self.bound.may_undercut(plan, numbers, target.cutoff):
                yield plan


def action_table(
    problem: Problem,
    rules: SwitchRows,
    order: np.ndarray,
    deadline: Deadline | None = None,
    progress: ProgressCallback = ignore_progress,
) -> ActionTable | None:
    """None where the flows are not determined to enough digits. Raises `OutOfTime`."""
    if (given := ShiftFactors.of(problem.network)) is None:
        return None
    given.measure(np.arange(problem.network.n_branches), deadline, progress, keep=reads_every_row(problem))
    return ActionTable(problem.offers, rules, order, given, problem.outages) if given.is_accurate else None


def reads_every_row(problem: Problem) -> bool:
    """For one opening in one state of the grid, the pivots and a few rows of the shift factors will do."""
    return problem.budget + problem.offers.open_as_given > 1 or any(variant_for(problem))
