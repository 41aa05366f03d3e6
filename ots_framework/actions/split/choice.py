"""Which buses a problem may split, and what it becomes once some are."""

from collections.abc import Iterable
from typing import Any

import attrs

from ots_framework.common.errors import InputError
from ots_framework.grid.components import Bus, Id
from ots_framework.grid.grid import Grid
from ots_framework.grid.substation.partitions import LEAST_PER_BAR, partitions
from ots_framework.grid.substation.switchgear import DEMAND, Switchgear


def as_split_buses(grid: Grid, given: Any) -> str | tuple[Id, ...] | None:
    """None, "all", or the grid's own ids of the buses named."""
    if given is None or (isinstance(given, str) and given == "all"):
        return given
    if isinstance(given, str) or not isinstance(given, Iterable):
        raise InputError(f'split_buses must be "all" or a list of bus ids, such as [{given!r}]')
    network, ids = grid.network, tuple(dict.fromkeys(grid.bus(label).id for label in given))
    for bus in ids:
        count = int(network.degree[network.bus_position[bus]]) if bus in network.bus_position else 0
        if count < 2 * LEAST_PER_BAR:
            raise InputError(
                f"bus {bus} cannot be split: each bar must keep {LEAST_PER_BAR} closed branches, "
                f"and it has {count} in service"
            )
        if not _has_switches_for_a_split(grid.bus(bus)):
            raise InputError(
                f"bus {bus} cannot be split: its switches cannot part it at a breaker, "
                f"with {LEAST_PER_BAR} branches on each side"
            )
    return ids or None


def _has_switches_for_a_split(bus: Bus) -> bool:
    try:
        return bus.switchgear is None or bool(partitions(bus.switchgear))
    except InputError as error:
        raise InputError(f"bus {bus.id}: {error}; leave it out of the split buses") from None


def can_split(grid: Grid, buses: Iterable[Id]) -> list[Id]:
    """Those of these buses that have enough branches, and in a node-breaker grid the switches for it."""
    network = grid.network
    meshed = (bus for bus in buses if network.degree[network.bus_position[bus]] >= 2 * LEAST_PER_BAR)
    return [bus for bus in meshed if _has_switches_for_a_split(grid.bus(bus))]


def with_several_loads(grid: Grid) -> list[Id]:
    """The splittable node-breaker buses whose loads are at several nodes, which switches might part."""

    def nodes(bus: Bus) -> set[int]:
        return {end.node for end in (bus.switchgear or Switchgear()).terminals if end.element == DEMAND}

    return [bus.id for bus in grid.buses if bus.splittable and bus.demand and len(nodes(bus)) > 1]


def with_splittable(grid: Grid, split_buses: Any) -> Grid:
    """The grid with just these buses marked, so that its derived limits hold when they are split."""
    chosen = set(can_split(grid, grid.network.bus_ids) if split_buses == "all" else split_buses or ())
    if all(bus.splittable == (bus.id in chosen) for bus in grid.buses):
        return grid
    return attrs.evolve(grid, buses=[attrs.evolve(bus, splittable=bus.id in chosen) for bus in grid.buses])
