"""A named set of branches and generators that are lost together."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from ots_framework.common.errors import InputError
from ots_framework.grid.components import Generator, Id, id_tuple
from ots_framework.grid.grid import Grid


def _generator_ids(given: Iterable[Id]) -> tuple[Id, ...]:
    if isinstance(given, str) or not isinstance(given, Iterable):
        raise InputError(f"give generator ids as a list, such as [{given!r}]")
    return tuple(given)


@attrs.frozen
class Contingency:
    """Branches and generators that are lost together, for the list of a `Security`.

    A lost generator's output goes to the other units in service in its island, in proportion to their
    maximum output. It is not clipped at their limits.

    Parameters
    ----------
    name : str
        What results and reports call it.
    branches : list of ids
        "ID#1" and "ID#2" are two circuits of a branch that has several, and "ID" is all of it. The name of a
        transformer with three windings stands for them all.
    generators : list of ids
        The parts of one unit, such as a storage unit's charging and discharging, are lost as one.

    Raises
    ------
    InputError
        If it has no name, or loses nothing.

    Examples
    --------
    >>> import ots_framework as ots
    >>> tower = ots.Contingency("tower 12", branches=[3, 4])
    >>> tower.lost_circuits(ots.read_grid("paper14"))
    {3: 1, 4: 1}
    """

    name: str = attrs.field(converter=str)
    branches: tuple[Id, ...] = attrs.field(default=(), converter=id_tuple)
    generators: tuple[Id, ...] = attrs.field(default=(), converter=_generator_ids)

    def __attrs_post_init__(self) -> None:
        if not self.name.strip():
            raise InputError("a contingency needs a name")
        if not (self.branches or self.generators):
            raise InputError(f"contingency {self.name} is empty: it loses no branch and no generator")

    def lost_circuits(self, grid: Grid) -> dict[Id, int]:
        """How many circuits each branch loses. Raises `InputError` for a branch that the grid lacks."""
        lost: Counter[Id] = Counter()
        for label in dict.fromkeys(map(str, self.branches)):
            circuit = grid.circuit_of(label)
            lost.update({circuit.id: 1} if circuit else {b.id: b.circuits for b in grid.branches_of(label)})
        return {label: min(count, grid.branch(label).circuits) for label, count in lost.items()}

    def lost_generators(self, grid: Grid) -> list[Id]:
        """Those in service, with every part of each unit.

        Raises `InputError` for one that the grid lacks, or if no unit is left to take over its output.
        """
        named = [grid.generator(label) for label in self.generators]
        parts = {unit.id: unit for own in named for unit in grid.parts_of(own)}
        position = grid.network.generator_position if named else {}
        lost = [parts[label] for label in sorted(parts.keys() & position.keys(), key=position.__getitem__)]
        islands = [grid.network.island[grid.network.generator_bus[position[unit.id]]] for unit in lost]
        gone = Counter(
            at for at, unit in zip(islands, lost, strict=True) if not unit.absent and unit.p_max > 0
        )
        for at, unit in zip(islands, lost, strict=True):
            if gone[at] == grid.reserve_units[at]:
                raise InputError(f"no unit is left to take over the output of generator {unit.id}")
        return [unit.id for unit in lost]


def participation(units: Sequence[Generator], takes_part: np.ndarray) -> np.ndarray:
    """Each unit's share of a shortfall, in proportion to its maximum output. All 0 if none can take any.

    Units with no maximum, if there are such, share it evenly.
    """
    most = np.array([0.0 if unit.absent else max(unit.p_max, 0.0) for unit in units])
    most = np.where(takes_part, most, 0.0)
    most = 1.0 * np.isinf(most) if np.isinf(most).any() else most
    return most / (most.sum() or 1.0)


def as_outage_list(given: Iterable[Any]) -> tuple[Id | Contingency, ...]:
    """Branch ids and contingencies, the latter also from their fields, as JSON has them."""
    return tuple(Contingency(**entry) if isinstance(entry, Mapping) else entry for entry in id_tuple(given))
