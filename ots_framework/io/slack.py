"""The output of slack generators, for a file that has set points and no power flow."""

from collections import Counter
from collections.abc import Collection

import attrs
import numpy as np

from ots_framework.grid.components import Generator, Id
from ots_framework.grid.grid import Grid


def balanced_generators(grid: Grid, slacks: Collection[Id]) -> list[Generator]:
    """The grid's generators, with each of `slacks` giving what the rest leave short in its island."""
    network = grid.network
    given = {unit.id: unit.output for unit in grid.generators if unit.id not in slacks}
    draws = {link.id: link.output for link in grid.links}
    outputs = [*map(given.get, network.generator_ids), *map(draws.get, network.link_ids)]
    settings = np.pad(np.nan_to_num(np.array(outputs, dtype=float)), (0, len(network.shifters)))
    short = np.bincount(network.island, network.load - network.injection @ settings)
    needed = dict(zip(network.generator_ids, short[network.island[network.generator_bus]], strict=True))
    return [
        attrs.evolve(unit, output=needed.get(unit.id)) if unit.id in slacks else unit
        for unit in grid.generators
    ]


def tied_references(grid: Grid) -> list[Id]:
    """The reference buses that share an island. Their own tools fix the angle of each, and we fix one."""
    network = grid.network
    islands = {
        b.id: network.island[network.bus_position[b.id]] for b in grid.buses if b.reference and b.in_service
    }
    count = Counter(islands.values())
    return [bus for bus, island in islands.items() if count[island] > 1]
