"""All scenarios as one grid: a relaxation whose size does not grow with their number."""

from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from ots_framework.grid.components import Branch, Generator
from ots_framework.grid.costs import PiecewiseCost, PolynomialCost
from ots_framework.grid.grid import Grid


def pooled(grids: Sequence[Grid], shares: np.ndarray) -> Grid:
    """One grid that costs no more, under any plan, than the scenarios do on average.

    The mean of their dispatches is a dispatch for the mean of their demands and limits, and a convex
    cost of a mean is at most the mean cost. A unit whose cost or efficiency varies is split, with one
    part for each.
    """
    grids, shares = [grid for grid, share in zip(grids, shares, strict=True) if share], shares[shares > 0]

    def mean(records: Sequence[Any], *fields: str) -> Any:
        if all(record is records[0] for record in records):
            return records[0]
        return attrs.evolve(records[0], **{f: shares @ [getattr(r, f) for r in records] for f in fields})

    def branch(twins: Sequence[Branch]) -> Branch:
        if all(twin is twins[0] for twin in twins) or not any(twin.emergency_rating for twin in twins):
            return mean(twins, "rating")
        stated = [attrs.evolve(twin, emergency_rating=twin.emergency_rating or twin.rating) for twin in twins]
        return mean(stated, "rating", "emergency_rating")

    def units(table: str, *fields: str) -> list[Any]:
        parts: list[Any] = []
        for twins in zip(*([u for u in getattr(grid, table) if u.in_service] for grid in grids), strict=True):
            kinds = [(twin.cost, getattr(twin, "efficiency", 1.0)) for twin in twins]
            for kind in dict.fromkeys(kinds):
                own = [at for at, other in enumerate(kinds) if other == kind]
                values = {f: shares[own] @ [getattr(twins[at], f) for at in own] for f in fields}
                cost = _part(kind[0], shares[own].sum())
                parts.append(attrs.evolve(twins[own[0]], id=len(parts), cost=cost, **values))
        return parts

    buses = (mean(twins, "demand", "shunt") for twins in zip(*(grid.buses for grid in grids), strict=True))
    generators = units("generators", "p_min", "p_max")
    for twins in zip(*(grid.buses for grid in grids), strict=True):
        # Where a demand changes its sign, more can be shed on average than its mean.
        demands = np.array([twin.demand for twin in twins])
        if (price := twins[0].shed_price) and demands.min() < 0 < demands.max():
            more = shares @ demands.clip(0) - max(shares @ demands, 0)
            generators.append(Generator(len(generators), twins[0].id, price, more, participation=0))
    return attrs.evolve(
        grids[0],
        # A bus's switchgear names the units by their old ids. Without it the bus has more splits, not fewer.
        buses=[attrs.evolve(bus, switchgear=None) if bus.switchgear else bus for bus in buses],
        branches=map(branch, zip(*(grid.branches for grid in grids), strict=True)),
        generators=generators,
        links=units("links", "p_min", "p_max", "loss"),
    )


def _part(cost: PolynomialCost | PiecewiseCost, share: float) -> PolynomialCost | PiecewiseCost:
    """share·cost(p/share): the cost of a unit that is `share` times the size."""
    if isinstance(cost, PiecewiseCost):
        return PiecewiseCost([(share * output, share * level) for output, level in cost.points])
    return PolynomialCost(cost.linear, cost.quadratic / share, cost.constant * share)
