"""What a sweep is asked, and what it answers."""

from collections.abc import Iterator, Sequence
from typing import Protocol

from ots_framework.actions.plan import Action, Plan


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


class Sweep(Protocol):
    """One thread's sweep: by the duals of LPs, or by overloaded pairs where the dispatch is held."""

    n_splits: int

    def survivors(
        self,
        target: Target,
        kept: Sequence[Action],
        size: int,
        *,
        in_order: bool = False,
        distinct: bool = False,
    ) -> Iterator[Plan]:
        """Of the plans with `size` actions that include those `kept`, all that may beat the target.

        The target may tighten meanwhile. If `in_order`, only actions later than the kept ones are added. If
        `distinct`, of plans that differ only by twin branches just one is tried. Raises `OutOfTime`.
        """
