"""From the best angles to the best taps. In one topology the cost is convex in the angles."""

import math
from collections.abc import Callable, Sequence
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from ots_framework.actions.plan import Plan
from ots_framework.actions.tap import Tap
from ots_framework.common.errors import OutOfTime
from ots_framework.grid.components import Branch

# An angle within so many degrees of a tap, or of where the shifter stands, is that.
_SAME_ANGLE = 1e-7
# After so many LPs, it is enough to be within the gap.
_EXACT_LPS = 300


class Setting(NamedTuple):
    """The `cost` per hour with the shifters at these `angles` in degrees, and whatever else was `found`."""

    cost: float
    angles: np.ndarray
    found: Any = None


# The best setting with each angle between two arrays of degrees; None if there is none.
Relaxation = Callable[[np.ndarray, np.ndarray], Setting | None]


class Shifters:
    """Some `branches`, each with its range from `low` to `high` and its present shift, in degrees."""

    def __init__(self, branches: Sequence[Branch], ranges: Sequence[Sequence[float]]) -> None:
        self.branches, self.shifts = branches, np.array([branch.shift for branch in branches])
        self.low, self.high = np.array(ranges, dtype=float).T
        self._levels = [np.unique([step.shift for step in branch.steps]) for branch in branches]

    def best(
        self, relaxed: Relaxation, tie: Callable[[float], float], gap: Callable[[float], float]
    ) -> tuple[Setting | None, float]:
        """The best setting that exists, by branch and bound, and a lower bound on its cost.

        Costs within `tie(cost)` are equal. If that takes long, those within `gap(cost)` are. Raises
        `OutOfTime` only if there is no setting yet.
        """
        best, least, solved = None, math.inf, 0
        boxes = [(-math.inf, self.low, self.high)]
        while boxes:
            bound, low, high = boxes.pop()
            cutoff = best.cost - (tie if solved < _EXACT_LPS else gap)(best.cost) if best else math.inf
            try:
                own = relaxed(low, high) if bound < cutoff else Setting(bound, low)
            except OutOfTime:
                if best is None:
                    raise
                return best, min(least, best.cost, bound, *(box[0] for box in boxes))
            solved += bound < cutoff
            if own is None:
                continue
            if own.cost >= cutoff:
                least = min(least, own.cost)
            elif halves := self._halves(own.angles, low, high):
                boxes += [(own.cost, *half) for half in halves]
            else:
                best = own
        return best, min(least, best.cost if best else math.inf)

    def _halves(
        self, angles: np.ndarray, low: np.ndarray, high: np.ndarray
    ) -> list[tuple[np.ndarray, np.ndarray]]:
        """On each side of the angle that is furthest from a tap, the nearer last. None if all are taps."""
        apart = [
            np.abs(levels - angle).min() if len(levels) else 0.0
            for levels, angle in zip(self._levels, angles.clip(low, high), strict=True)
        ]
        if apart[at := int(np.argmax(apart))] <= _SAME_ANGLE:
            return []
        levels, up_to, down_to = self._levels[at], high.copy(), low.copy()
        up_to[at], down_to[at] = levels[levels < angles[at]][-1], levels[levels > angles[at]][0]
        halves = [(low, up_to), (down_to, high)]
        return halves if down_to[at] - angles[at] < angles[at] - up_to[at] else halves[::-1]

    def taps(self, angles: np.ndarray) -> Plan:
        """The actions that set these angles."""
        moves = zip(self.branches, angles.clip(self.low, self.high).tolist(), strict=True)
        return Plan(
            _tap(branch, angle) for branch, angle in moves if abs(angle - branch.shift) > 10 * _SAME_ANGLE
        )

    def movement(self, plan: Plan) -> float:
        """In degrees, over all shifters."""
        shifts = {branch.id: branch.shift for branch in self.branches}
        return sum(abs((tap.angle or 0.0) - shifts[tap.branch]) for tap in plan.taps)

    def neighbours(self, plan: Plan) -> list[Plan]:
        """With one shifter at another tap, the nearest first."""
        found, taps = [], {tap.branch: tap for tap in plan.taps}
        for branch in self.branches:
            own = taps.get(branch.id)
            at, rest = own.tap if own else branch.tap_position, plan - ([own] if own else [])
            for step in (step for step in branch.steps if step.position != at):
                moves = (
                    []
                    if step.position == branch.tap_position
                    else [Tap(branch.id, step.position, step.shift)]
                )
                found.append((abs(step.position - (at or 0)), rest | moves))
        return [plan for _, plan in sorted(found, key=itemgetter(0))]


def _tap(branch: Branch, angle: float) -> Tap:
    if not branch.steps:
        return Tap(branch.id, None, angle)
    here = branch.tap_position or 0
    step = min(branch.steps, key=lambda step: (round(abs(step.shift - angle), 5), abs(step.position - here)))
    return Tap(branch.id, step.position, step.shift)
