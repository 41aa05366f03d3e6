"""Convex generation costs, per hour, as functions of output in MW."""

import math
from collections.abc import Iterable
from itertools import pairwise

import attrs

from ots_framework.common.errors import InputError

# Published curves are rounded to a few digits, which can dent a convex curve this much.
_ROUNDING = 1e-4
# A reader passes under a point that stands this far above the others, as a share of the highest cost.
_LARGEST_CONCAVITY = 2e-3


@attrs.frozen
class PolynomialCost:
    """The cost `quadratic`·p² + `linear`·p + `constant` per hour, for an output of p MW.

    Parameters
    ----------
    linear : float, default 0
        Per MWh.
    quadratic : float, default 0
        Per MW² and hour. It may not be negative.
    constant : float, default 0
        Per hour.

    Raises
    ------
    InputError
        If a coefficient is not finite, or the cost is not convex.

    Examples
    --------
    >>> PolynomialCost(linear=20, quadratic=0.5)(10)
    250.0
    """

    linear: float = attrs.field(default=0.0, converter=float)
    quadratic: float = attrs.field(default=0.0, converter=float)
    constant: float = attrs.field(default=0.0, converter=float)

    def __attrs_post_init__(self) -> None:
        if not math.isfinite(self.linear + self.quadratic + self.constant):
            raise InputError("a cost coefficient is not a finite number")
        if self.quadratic < 0:
            raise InputError(f"the cost is not convex: its quadratic term is {self.quadratic:g}")

    def __call__(self, output: float) -> float:
        return (self.quadratic * output + self.linear) * output + self.constant

    @property
    def formula(self) -> str:
        """Rounded, for a notebook."""
        terms = ((self.quadratic, " p²"), (self.linear, " p"), (self.constant, ""))
        return " + ".join(f"{factor:g}{power}" for factor, power in terms if factor) or "0"


def _points(points: Iterable[Iterable[float]]) -> tuple[tuple[float, float], ...]:
    return tuple((float(output), float(cost)) for output, cost in points)


@attrs.frozen
class PiecewiseCost:
    """A convex cost of straight lines. The end segments extend outwards.

    Parameters
    ----------
    points : list of (float, float)
        At least two points, each an output in MW and its cost per hour, in rising order of output.

    Raises
    ------
    InputError
        If the points are too few, out of order, or not convex.

    Examples
    --------
    >>> PiecewiseCost([(0, 0), (10, 100), (20, 400)])(15)
    250.0
    """

    points: tuple[tuple[float, float], ...] = attrs.field(converter=_points)

    def __attrs_post_init__(self) -> None:
        if len(self.points) < 2:
            raise InputError("a piecewise cost needs at least two points")
        if not all(math.isfinite(output + cost) for output, cost in self.points):
            raise InputError("a point of the piecewise cost is not a finite number")
        if any(left[0] >= right[0] for left, right in pairwise(self.points)):
            raise InputError("the MW values of a piecewise cost must increase")
        tolerance = _ROUNDING * max(abs(cost) for _, cost in self.points)
        for output, cost in self.points:
            if self(output) - cost > tolerance:
                raise InputError("the cost is not convex: the slopes of its segments must not fall")

    @property
    def lines(self) -> list[tuple[float, float]]:
        """(slope, intercept) of each segment. The cost is the highest of these lines."""
        lines = []
        for (left, left_cost), (right, right_cost) in pairwise(self.points):
            slope = (right_cost - left_cost) / (right - left)
            lines.append((slope, left_cost - slope * left))
        return lines

    def __call__(self, output: float) -> float:
        return max(slope * output + intercept for slope, intercept in self.lines)

    @property
    def formula(self) -> str:
        """Rounded, for a notebook."""
        return ", ".join(f"{cost:g} at {output:g} MW" for output, cost in self.points)


Cost = PolynomialCost | PiecewiseCost


def through_points(points: Iterable[Iterable[float]]) -> Cost:
    """A file's cost curve, which may repeat a point, or be convex only up to the rounding of its points."""
    distinct = list(dict.fromkeys(_points(points)))
    if len(distinct) == 1:
        return PolynomialCost(constant=distinct[0][1])
    try:
        return PiecewiseCost(distinct)
    except InputError:
        if len(distinct) < 3 or not all(left[0] < right[0] for left, right in pairwise(distinct)):
            raise
        hull = PiecewiseCost(_lower_hull(distinct))
        if max(cost - hull(mw) for mw, cost in distinct) > _LARGEST_CONCAVITY * max(
            abs(cost) for _, cost in distinct
        ):
            raise
        return hull


def _lower_hull(points: list[tuple[float, float]]) -> list[tuple[float, float]]:
    def slope(left: tuple[float, float], right: tuple[float, float]) -> float:
        return (right[1] - left[1]) / (right[0] - left[0])

    hull: list[tuple[float, float]] = []
    for point in points:
        while len(hull) > 1 and slope(hull[-2], hull[-1]) > slope(hull[-1], point):
            hull.pop()
        hull.append(point)
    return hull


def as_cost(cost: Cost | float) -> Cost:
    """A bare number is a price per MWh."""
    return cost if isinstance(cost, Cost) else PolynomialCost(cost)
