"""Demand that may go unserved at a price. It is shed ahead, and stays shed after any outage."""

from collections.abc import Collection, Iterable

import attrs

from ots_framework.grid.components import Id
from ots_framework.grid.grid import Grid


def buses_with_demand(grids: Iterable[Grid]) -> set[Id]:
    """In any of the scenarios, so that all of them have the same controls."""
    return {bus.id for grid in grids for bus in grid.buses if bus.demand > 0}


def with_shedding(grid: Grid, buses: Collection[Id], price: float) -> Grid:
    return attrs.evolve(
        grid, buses=[attrs.evolve(bus, shed_price=price if bus.id in buses else None) for bus in grid.buses]
    )
