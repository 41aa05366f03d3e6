"""Contingencies as a file lists them, and what becomes of those that the DC model cannot hold."""

from collections.abc import Iterable
from pathlib import Path

import attrs

from ots_framework.common.errors import InputError, printable, warn
from ots_framework.grid.components import Id
from ots_framework.grid.contingency import Contingency
from ots_framework.grid.grid import Grid


def _on_one_line(name: str) -> str:
    return " ".join(printable(name).split())


@attrs.define
class Listed:
    """One contingency, which starts at `place`. Each entry of `unmodelled` has a place and a cause."""

    name: str = attrs.field(converter=_on_one_line)
    place: str
    branches: list[Id] = attrs.Factory(list)
    generators: list[Id] = attrs.Factory(list)
    unmodelled: list[str] = attrs.Factory(list)
    loses_a_shunt: bool = False


def contingencies(entries: Iterable[Listed], path: Path, grid: Grid) -> tuple[Contingency, ...]:
    """One that cannot be modelled whole is left out with a warning, since a part of it would mislead."""
    found: dict[str, tuple[Contingency, str]] = {}
    left_out = []
    for entry in entries:
        if entry.loses_a_shunt and not (entry.branches or entry.generators or entry.unmodelled):
            entry.unmodelled.append(f"{entry.place}: a shunt carries no active power")
        if entry.unmodelled:
            left_out += [f"{cause}, so contingency {entry.name} is left out" for cause in entry.unmodelled]
            continue
        try:
            own = Contingency(entry.name, dict.fromkeys(entry.branches), dict.fromkeys(entry.generators))
            own.lost_generators(grid)
            if (first := found.setdefault(entry.name, (own, entry.place)))[0] != own:
                raise InputError(f"another contingency, at {first[1]}, is also called {entry.name}")
        except InputError as error:
            raise InputError(f"{path}: {entry.place}: {error}") from None
    if not found:
        raise InputError(
            f"{path}: it lists no contingency" + "".join(f" that is modelled; {c}" for c in left_out[:1])
        )
    for remark in left_out:
        warn(f"{path}: {remark}")
    return tuple(own for own, _ in found.values())
