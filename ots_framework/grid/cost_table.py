"""All controls' costs as arrays: a linear part, and lines that lie under the curved rest."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ots_framework.grid.costs import Cost, PiecewiseCost, PolynomialCost


def near_unit(typical: float, least: float, most: float) -> float:
    """A power of two, and 1 if that will do, which puts `typical` between `least` and `most` units."""
    return 1.0 if least <= typical <= most else float(2 ** np.round(np.log2(typical / np.sqrt(least * most))))


class Lines(NamedTuple):
    """Each entry says: the curved cost of `generator` is at least `slope`·p + `intercept`.

    Costs here are in multiples of the table's `unit_price`.
    """

    generator: np.ndarray
    slope: np.ndarray
    intercept: np.ndarray


class CostTable:
    """Cost = `constant` + `linear`·p + a curved part for the generators in `curved`.

    The curved part is `quadratic`·p² or a whole piecewise cost. Models hold it in one variable
    above a set of lines, so an LP or MILP never overestimates and its bound stays valid.
    """

    def __init__(
        self, costs: Sequence[Cost], lowest: np.ndarray, highest: np.ndarray, demand: float, unit_mw: float
    ) -> None:
        """Curves are followed from `lowest` to `highest` MW; `demand` and `unit_mw` give the grid's scale."""
        self._costs, self.lowest, self.highest = costs, lowest, highest
        self._demand, self._unit_mw = demand, unit_mw
        polynomials = [c if isinstance(c, PolynomialCost) else PolynomialCost() for c in costs]
        self.constant = sum(cost.constant for cost in polynomials)
        self.linear = np.array([cost.linear for cost in polynomials])
        self.quadratic = np.array([cost.quadratic for cost in polynomials])
        segments = [
            (position, *line)
            for position, cost in enumerate(costs)
            if isinstance(cost, PiecewiseCost)
            for line in cost.lines
        ]
        owner, slope, intercept = np.array(segments).reshape(-1, 3).T
        self.segments = Lines(owner.astype(int), slope, intercept)
        self.curved = np.union1d(self.segments.generator, np.flatnonzero(self.quadratic))
        self.typical_price = self._typical_price()
        self.unit_price = near_unit(self.typical_price, 0.5, 1024.0)

    def _typical_price(self) -> float:
        """The price at which the merit order covers the demand, leaving out what is free."""
        price = np.abs(self.marginal(np.clip(self._demand / len(self.linear), self.lowest, self.highest)))
        order = np.argsort(price)[np.sort(price) > 0]
        covered = int(np.searchsorted(np.cumsum(np.maximum(self.highest[order], 0)), self._demand / 2))
        return float(price[order[min(covered, len(order) - 1)]]) if len(order) else 1.0

    @property
    def is_constant(self) -> bool:
        """Whether every dispatch costs the same."""
        return not (self.linear.any() or self.quadratic.any() or self.segments.slope.any())

    @property
    def dearest_price(self) -> float:
        """The largest marginal cost per MWh in size, or 1 if all generation is free."""
        marginal = np.abs(self.linear + 2 * self.quadratic * self.highest)
        return float(max(marginal.max(), np.abs(self.segments.slope).max(initial=0))) or 1.0

    def curved_cost(self, output: np.ndarray) -> np.ndarray:
        """The exact curved part for each generator, 0 where it has none."""
        cost = self.quadratic * output**2
        owner, slope, intercept = self.segments
        cost[owner] = -np.inf
        np.maximum.at(cost, owner, slope * output[owner] + intercept)
        return cost

    def total(self, output: np.ndarray) -> float:
        """The exact cost per hour of a dispatch in MW."""
        curved = self.curved_cost(output).sum() if len(self.curved) else 0.0
        return float(self.constant + self.linear @ output + curved)

    def marginal(self, output: np.ndarray) -> np.ndarray:
        """Each generator's cost per MWh for a little more than `output`."""
        step = 1e-3 * self._unit_mw
        return self.linear + (self.curved_cost(output + step) - self.curved_cost(output)) / step

    def breakpoints(self, generator: int, segments: int) -> tuple[np.ndarray, np.ndarray]:
        """Outputs and costs, less the constant, of a polyline that follows one generator's cost."""
        cost, low, high = self._costs[generator], self.lowest[generator], self.highest[generator]
        if isinstance(cost, PiecewiseCost):
            ends = np.cumsum([most for *_, most in self.stretches(generator, low, high)[1]])
            outputs = np.array([low, *np.unique(ends[:-1][(low < ends[:-1]) & (ends[:-1] < high)]), high])
            return outputs, np.array([cost(output) for output in outputs])
        outputs = np.linspace(low, high, segments + 1 if cost.quadratic and high > low else 2)
        return outputs, (cost.quadratic * outputs + cost.linear) * outputs

    def stretches(self, control: int, low: float, high: float) -> tuple[float, list[tuple[float, ...]]]:
        """One control's exact cost as a constant and a sum of (price, curvature, least, most) parts."""
        if not isinstance(cost := self._costs[control], PiecewiseCost):
            return cost.constant, [(cost.linear, cost.quadratic, low, high)]
        parts: list[tuple[float, ...]] = []
        at = low
        slope, intercept = first = max(cost.lines, key=lambda line: (line[0] * low + line[1], line[0]))
        while True:
            # A curve that is convex only up to rounding has its kinks beside its points.
            crossings = [((intercept - b) / (a - slope), -a, b) for a, b in cost.lines if a > slope]
            kink, steeper, level = min(crossings, default=(high, 0.0, 0.0))
            end = min(max(kink, at), high)
            parts.append((slope, 0.0, 0.0, end - at) if parts else (slope, 0.0, low, end))
            if end == high:
                return first[1], parts
            at, slope, intercept = end, -steeper, level

    def initial_lines(self, tangents: int) -> Lines:
        """Every piecewise segment, and evenly spaced tangents of each quadratic."""
        owners = np.flatnonzero(self.quadratic)
        points = np.linspace(self.lowest[owners], self.highest[owners], tangents, axis=1)
        spaced = self.tangents(np.repeat(owners, tangents), points.ravel())
        owner, slope, intercept = self.segments
        segments = Lines(owner, slope / self.unit_price, intercept / self.unit_price)
        return Lines(*map(np.concatenate, zip(segments, spaced, strict=True)))

    def missing_lines(
        self, output: np.ndarray, modelled: np.ndarray, accuracy: float, fixed_cost: float = 0.0
    ) -> Lines:
        """Tangents at `output` where `modelled` (one value per curved generator) falls short.

        None once the total shortfall is within the share `accuracy` of the cost less `fixed_cost`.
        """
        shortfall = np.zeros(len(output))
        shortfall[self.curved] = self.curved_cost(output)[self.curved] - self.unit_price * modelled
        shortfall[self.quadratic == 0] = 0.0
        allowed = accuracy * abs(self.total(output) - fixed_cost) if accuracy < np.inf else np.inf
        if shortfall.sum() <= allowed:
            shortfall[:] = 0.0
        owners = np.flatnonzero(shortfall > max(allowed / len(output), self.least_shortfall))
        return self.tangents(owners, output[owners])

    @property
    def least_shortfall(self) -> float:
        """Per hour. Below the solvers' feasibility tolerance, a new tangent would cut nothing off."""
        return 2e-6 * self._unit_mw * self.unit_price

    def tangents(self, owners: np.ndarray, points: np.ndarray) -> Lines:
        """The tangent of each owner's quadratic term at its point."""
        quadratic = self.quadratic[owners] / self.unit_price
        return Lines(owners, 2 * quadratic * points, -quadratic * points**2)
