"""Contingencies as a file lists them, and what becomes of those that the DC model cannot hold."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import attrs

from ots_framework.common.errors import InputError, listing, printable, warn
from ots_framework.grid.components import Id
from ots_framework.grid.contingency import Contingency


def _on_one_line(name: str) -> str:
    return " ".join(printable(name).split())


@attrs.define
class Listed:
    """One contingency, which starts at `place`. Each entry of `unmodelled` has a place and a cause."""

    name: str = attrs.field(converter=_on_one_line)
    place: str
    branches: list[Id] = attrs.Factory(list)
    generators: list[Id] = attrs.Factory(list)
    buses: list[Id] = attrs.Factory(list)
    loads: list[Id] = attrs.Factory(list)
    links: list[Id] = attrs.Factory(list)
    unmodelled: list[str] = attrs.Factory(list)

    @property
    def elements(self) -> dict[str, Any]:
        """As a `Contingency` takes them."""
        return {
            kind: dict.fromkeys(getattr(self, kind))
            for kind in ("branches", "generators", "buses", "loads", "links")
        }


class OutageList(NamedTuple):
    """`unmodelled` names the contingencies that are not among the `outages`, and can change the answer."""

    outages: tuple[Id | Contingency, ...]
    unmodelled: tuple[str, ...] = ()


def contingencies(entries: Iterable[Listed], path: Path) -> OutageList:
    """One that cannot be modelled whole is not modelled at all, since a part of it would mislead."""
    found: dict[str, tuple[Contingency, str]] = {}
    unmodelled, harmless = [], []
    for entry in entries:
        if entry.unmodelled:
            unmodelled.append(f"{entry.name} ({entry.unmodelled[0]})")
            continue
        if not any(entry.elements.values()):
            harmless.append(entry.name)
            continue
        try:
            own = Contingency(entry.name, **entry.elements)
            if (first := found.setdefault(entry.name, (own, entry.place)))[0] != own:
                raise InputError(f"another contingency, at {first[1]}, is also called {entry.name}")
        except InputError as error:
            raise InputError(f"{path}: {entry.place}: {error}") from None
    if not found:
        why = f" that is modelled, only {listing(unmodelled, 2)}" if unmodelled else " that loses anything"
        raise InputError(f"{path}: it lists no contingency{why if unmodelled or harmless else ''}")
    if harmless:
        named = f"contingency {harmless[0]}" if len(harmless) == 1 else f"each of {listing(harmless, 4)}"
        warn(f"{path}: {named} loses nothing that carries active power, so it is the intact grid")
    noun = "contingency" if len(unmodelled) == 1 else "contingencies"
    lacking = (f"{noun} {listing(unmodelled)} in {path.name}",) if unmodelled else ()
    return OutageList(tuple(own for own, _ in found.values()), lacking)
