"""What overloads cost, and how large `no_worse` lets them be."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np
from scipy import sparse

MEASURES = ("sum", "worst")


@attrs.frozen(eq=False)
class Penalty:
    """In one scenario, `price` per MW and hour is paid on the sum of the branches' overloads, or the worst.

    A branch's overload is its largest, intact or after any outage. It may not pass its entry in `caps`.
    """

    price: float
    is_worst: bool = False
    caps: np.ndarray | None = None

    def measure(self, overloads: np.ndarray) -> np.ndarray:
        """The MW that are paid for, over the first axis."""
        return overloads.max(axis=0, initial=0.0) if self.is_worst else overloads.sum(axis=0)

    @property
    def most(self) -> np.ndarray | float:
        """The largest overload that each branch may have."""
        return np.inf if self.caps is None else self.caps

    def admitted(self, totals: np.ndarray) -> tuple[np.ndarray, float]:
        """For a Lagrangian whose multipliers on each branch's ratings add up to `totals` in size.

        Its last term is the least of the penalty less `totals` @ overloads. Returns a factor on each branch's
        multipliers that keeps that finite, and its value.
        """
        if self.caps is None:
            paid = np.full(len(totals), totals.sum()) if self.is_worst else totals
            return self.price / np.maximum(paid, self.price), 0.0
        caps, priced = self.caps[totals > 0], totals[totals > 0]
        if self.is_worst:
            least = (self.price * caps - np.minimum(caps[:, None], caps) @ priced).min(initial=0.0)
        else:
            least = np.minimum(self.price - priced, 0.0) @ caps
        return np.ones(len(totals)), float(least)


def most_overloads(penalties: Sequence[Penalty | None], n_branches: int) -> np.ndarray:
    """By scenario and branch, the largest overload that `no_worse` allows."""
    return np.array([np.broadcast_to(own.most if own else np.inf, n_branches) for own in penalties])


@attrs.frozen(eq=False)
class Baseline:
    """What `no_worse` compares with: the overloads of a `problem` with no action.

    A problem that is derived from another keeps its baseline. Each row of `mix` has the weights of the
    baseline's scenarios in one of its own. The oracles find the overloads once, and leave them in `found`.
    """

    problem: Any
    mix: np.ndarray | sparse.csr_array
    found: list[np.ndarray | None] = attrs.Factory(list)

    def mixed(self, weights: np.ndarray) -> Baseline:
        """For one scenario that is the mean of the present ones, with these weights."""
        return attrs.evolve(self, mix=weights[None] @ self.mix)
