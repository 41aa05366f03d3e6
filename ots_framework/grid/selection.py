"""Choose buses and branches by voltage level and by area, and find them by the names that users give."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import TypeVar

from ots_framework.common.errors import InputError, by_name, listing
from ots_framework.grid.components import Bus, Id

T = TypeVar("T")


def by_label(ids: Iterable[tuple[Id, T]], aliases: Iterable[tuple[Id, T]] = ()) -> dict[str, T]:
    """Each record under its id as text. An alias, or an id less its blanks, counts if it fits only one."""
    exact = {str(label): record for label, record in ids}
    padded = [(label, record) for label, record in exact.items() if label != _squeezed(label)]
    loose = {(_squeezed(str(label)), id(record)): record for label, record in (*padded, *aliases)}
    counts = Counter(label for label, _ in loose)
    return {label: record for (label, _), record in loose.items() if counts[label] == 1} | exact


def find(records: dict[str, T], *spellings: Id) -> T | None:
    """In what `by_label` gave."""
    texts = (text for label in map(str, spellings) for text in (label, _squeezed(label)))
    return next((records[text] for text in texts if text in records), None)


def _squeezed(label: str) -> str:
    return " ".join(label.split())


def select_buses(
    buses: Sequence[Bus], min_kv: float | None, max_kv: float | None, areas: Iterable[Id] | None
) -> list[Bus]:
    """Raises `InputError` if there is none, and says what the grid has."""
    chosen = [bus for bus in buses if bus.in_service and not bus.auxiliary]
    if areas is not None:
        chosen = _in_areas(chosen, [areas] if isinstance(areas, str | int) else list(areas))
    if min_kv is None and max_kv is None:
        return chosen
    low, high = min_kv or 0.0, math.inf if max_kv is None else max_kv
    if not (levels := sorted({bus.kv for bus in chosen if bus.kv}, reverse=True)):
        raise InputError("the grid does not give the voltage levels of its buses")
    if not (chosen := [bus for bus in chosen if bus.kv and low <= bus.kv <= high]):
        span = f"{low:g} kV or more" if high == math.inf else f"{low:g} to {high:g} kV"
        where = "" if areas is None else " in those areas"
        known = listing((f"{kv:g}" for kv in levels), 20)
        raise InputError(
            f"no bus{where} is at {f'{low:g} kV' if low == high else span}; the levels are {known}"
        )
    return chosen


def _in_areas(buses: Sequence[Bus], areas: Sequence[Id]) -> list[Bus]:
    def plain(area: Id) -> str:
        return _squeezed(str(area)).casefold()

    known = {plain(area): area for bus in buses for area in bus.areas}
    if not known:
        raise InputError("the grid does not give the areas or countries of its buses")
    if unknown := [area for area in areas if plain(area) not in known]:
        raise InputError(
            f"the grid has no {by_name('area', unknown)}; it has {listing(sorted(known.values()), 40)}"
        )
    wanted = set(map(plain, areas))
    return [bus for bus in buses if not wanted.isdisjoint(map(plain, bus.areas))]
