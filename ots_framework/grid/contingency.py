"""A named set of elements that are lost together."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

import attrs

from ots_framework.common.errors import InputError
from ots_framework.grid.components import BACKWARDS, Id, id_tuple
from ots_framework.grid.grid import Grid


def _ids(given: Iterable[Id]) -> tuple[Id, ...]:
    if isinstance(given, str) or not isinstance(given, Iterable):
        raise InputError(f"give what a contingency loses as a list, such as [{given!r}]")
    return tuple(given)


@attrs.frozen(repr=False)
class Contingency:
    """Elements that are lost together, for the list of a `Security`.

    Whatever that cuts off from the largest part of its island is lost too. The units that are left share the
    mismatch by their `participation`, and none goes past its limits.

    Parameters
    ----------
    name : str
        What results and reports call it.
    branches : list of ids
        "ID#1" and "ID#2" are two circuits of a branch that has several, and "ID" is all of it. The name of a
        transformer with three windings stands for them all. An import is lost with its boundary line.
    generators : list of ids
        The parts of one unit, such as a storage unit's charging and discharging, are lost as one.
    buses : list of ids
        Each is lost with all that is on it. In a node-breaker grid, the id of a busbar section is that
        section.
    loads : list of ids
        Each is one of the `loads` of a bus, or else a bus, for all of its demand.
    links : list of ids
        DC links.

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
    generators: tuple[Id, ...] = attrs.field(default=(), converter=_ids)
    buses: tuple[Id, ...] = attrs.field(default=(), converter=_ids, kw_only=True)
    loads: tuple[Id, ...] = attrs.field(default=(), converter=_ids, kw_only=True)
    links: tuple[Id, ...] = attrs.field(default=(), converter=_ids, kw_only=True)

    def __attrs_post_init__(self) -> None:
        if not self.name.strip():
            raise InputError("a contingency needs a name")
        if not (self.branches or self.generators or self.buses or self.loads or self.links):
            raise InputError(f"contingency {self.name} is empty: it loses nothing")

    def lost_circuits(self, grid: Grid) -> dict[Id, int]:
        """How many circuits each branch loses. Raises `InputError` for a branch that the grid lacks."""
        lost: Counter[Id] = Counter()
        for label in dict.fromkeys(map(str, self.branches)):
            circuit = grid.circuit_of(label)
            lost.update({circuit.id: 1} if circuit else {b.id: b.circuits for b in grid.branches_of(label)})
        return {label: min(count, grid.branch(label).circuits) for label, count in lost.items()}

    def lost_generators(self, grid: Grid) -> list[Id]:
        """With every part of each unit. Raises `InputError` for one that the grid lacks."""
        parts = (unit.id for label in self.generators for unit in grid.parts_of(grid.generator(label)))
        return list(dict.fromkeys(parts))

    def lost_links(self, grid: Grid) -> list[Id]:
        """With the way back of a line that has one. Raises `InputError` for one that the grid lacks."""
        lines = {str(grid.link(label).id).removesuffix(BACKWARDS) for label in self.links}
        return [link.id for link in grid.links if str(link.id).removesuffix(BACKWARDS) in lines]

    def __repr__(self) -> str:
        shown = attrs.asdict(
            self, filter=lambda field, value: bool(value) or not field.kw_only, recurse=False
        )
        return f"Contingency({', '.join(f'{name}={value!r}' for name, value in shown.items())})"


def as_outage_list(given: Iterable[Any]) -> tuple[Id | Contingency, ...]:
    """Branch ids and contingencies, the latter also from their fields, as JSON has them."""
    return tuple(Contingency(**entry) if isinstance(entry, Mapping) else entry for entry in id_tuple(given))
