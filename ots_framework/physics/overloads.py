"""What counts as an overload, what it costs, and how large `no_worse` lets it be."""

from collections.abc import Sequence

import attrs
import numpy as np

MEASURES = ("sum", "worst")
# Both are shares of the solvers' unit of power. A flow may pass a limit by the first, which is the rounding
# of an LP. Only what passes it by the second, the rounding of a MILP, is shown as an overload.
UNPRICED, UNSHOWN = 1e-6, 1e-5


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

    def cost(self, overloads: np.ndarray) -> float:
        """Per hour, for each branch's MW."""
        return float(self.price * self.measure(overloads))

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
