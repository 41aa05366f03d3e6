"""Smaller grids to try a failure on.

Hypothesis shrinks the draws that built a grid, and dropping one bus changes the meaning of every
later draw. So it often stalls a few branches above the smallest grid. These steps work on the grid itself.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import attrs

from ots_framework.common.errors import InputError
from ots_framework.grid.components import Id
from ots_framework.grid.grid import Grid

_PLAIN: dict[str, list[dict[str, Any]]] = {
    "buses": [{"shunt": 0}, {"demand": 0}],
    "branches": [
        {"shift_range": None},
        {"circuits": 1},
        {"tap": 1},
        {"shift": 0, "shift_range": None},
        {"angle_min": -math.inf, "angle_max": math.inf},
        {"switchable": True},
        {"reactance": 0.1},
    ],
    "generators": [{"p_min": 0}, {"cost": 1}],
}


def simpler_grids(grid: Grid) -> Iterator[Grid]:
    """Grids one step simpler, the largest steps first. Each is numbered from 1, as a saved case is."""
    for changes in _steps(grid):
        with suppress(InputError):  # Such as the step that removes the last generator.
            yield _renumbered(attrs.evolve(grid, **changes))


def _steps(grid: Grid) -> Iterator[dict[str, Any]]:
    for bus in grid.buses:
        yield {
            "buses": [other for other in grid.buses if other is not bus],
            "branches": [b for b in grid.branches if bus.id not in (b.from_bus, b.to_bus)],
            "generators": [unit for unit in grid.generators if unit.bus != bus.id],
            "links": [link for link in grid.links if bus.id not in (link.from_bus, link.to_bus)],
        }
    for branch in grid.branches:
        yield _merged(grid, branch.from_bus, branch.to_bus)
    for table in ("links", "branches", "generators"):
        for record in getattr(grid, table):
            yield {table: [other for other in getattr(grid, table) if other is not record]}
    for table, plain_values in _PLAIN.items():
        for record in getattr(grid, table):
            for values in plain_values:
                if (plain := attrs.evolve(record, **values)) != record:
                    yield {table: [plain if other is record else other for other in getattr(grid, table)]}


def _merged(grid: Grid, kept: Id, gone: Id) -> dict[str, Any]:
    def moved(bus: Id) -> Id:
        return kept if bus == gone else bus

    demand = sum(bus.demand for bus in grid.buses if bus.id in (kept, gone))
    return {
        "buses": [attrs.evolve(b, demand=demand) if b.id == kept else b for b in grid.buses if b.id != gone],
        "branches": [
            attrs.evolve(b, from_bus=moved(b.from_bus), to_bus=moved(b.to_bus))
            for b in grid.branches
            if moved(b.from_bus) != moved(b.to_bus)
        ],
        "generators": [attrs.evolve(unit, bus=moved(unit.bus)) for unit in grid.generators],
        "links": [attrs.evolve(k, from_bus=moved(k.from_bus), to_bus=moved(k.to_bus)) for k in grid.links],
    }


def _renumbered(grid: Grid) -> Grid:
    number = {bus.id: n for n, bus in enumerate(grid.buses, 1)}
    return attrs.evolve(
        grid,
        buses=[attrs.evolve(bus, id=number[bus.id]) for bus in grid.buses],
        branches=[
            attrs.evolve(b, id=n, from_bus=number[b.from_bus], to_bus=number[b.to_bus])
            for n, b in enumerate(grid.branches, 1)
        ],
        generators=[attrs.evolve(g, id=n, bus=number[g.bus]) for n, g in enumerate(grid.generators, 1)],
        links=[attrs.evolve(k, from_bus=number[k.from_bus], to_bus=number[k.to_bus]) for k in grid.links],
    )
