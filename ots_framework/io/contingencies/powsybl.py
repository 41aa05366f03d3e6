"""PowSyBl's JSON lists of contingencies, and the contingencies of an OpenRAO CRAC."""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any

from ots_framework.common.errors import InputError, listing, warn
from ots_framework.common.limits import CONTINGENCIES, check_limit
from ots_framework.grid.components import Id
from ots_framework.grid.grid import Grid
from ots_framework.io.contingencies.listed import Listed, OutageList, contingencies
from ots_framework.io.powsybl.source import PowsyblSource
from ots_framework.io.text import read_text

# These carry no active power in the DC model, so losing one changes nothing. Nor does the loss of a load or a
# bus that is not in the grid, since it has no supply.
_HARMLESS = ("SHUNT_COMPENSATOR", "STATIC_VAR_COMPENSATOR", "LOAD", "BUS", "BUSBAR_SECTION")
_ID = re.compile(r'"id"\s*:\s*("(?:[^"\\]|\\.)*+")')


def read_json_list(path: Path, grid: Grid) -> OutageList:
    text = read_text(path)
    try:
        data = json.loads(text, strict=False)
    except json.JSONDecodeError as error:
        raise InputError(f"{path}: line {error.lineno}: the JSON is cut off or broken: {error.msg}") from None
    except (RecursionError, ValueError):
        raise InputError(f"{path}: the JSON is nested too deeply, or has a number that is too long") from None
    found = contingencies(_JsonList(path, text, grid).entries(data), path)
    if data.get("type") == "CRAC":
        parts = [name for name, part in data.items() if name.endswith(("Cnecs", "Actions")) and part]
        if parts:
            warn(f"{path}: only the contingencies of the CRAC are read, and not its {listing(parts)}")
    return found


class _JsonList:
    def __init__(self, path: Path, text: str, grid: Grid) -> None:
        self._path, self._text, self._grid = path, text, grid
        # Where the latest contingency is in the text, and on which line. Each is looked for from there.
        self._offset = max(text.find('"contingencies"'), 0)
        self._line = 1 + text.count("\n", 0, self._offset)

    def entries(self, data: Any) -> Iterator[Listed]:
        lists = list(self._lists(data))
        check_limit(CONTINGENCIES, sum(map(len, lists)), self._path)
        return (self._entry(number, own) for listed in lists for number, own in enumerate(listed, 1))

    def _lists(self, data: Any) -> Iterator[list[Any]]:
        kind = data.get("type") if isinstance(data, dict) else None
        if kind == "list" and isinstance(data.get("contingencyLists"), list):
            for own in data["contingencyLists"]:
                yield from self._lists(own)
        elif isinstance(data, dict) and isinstance(data.get("contingencies"), list):
            yield data["contingencies"]
        else:
            stated = f'a list of the type "{kind}" is not read' if kind else "it has no contingencies"
            raise InputError(
                f'{self._path}: {stated}; expected a PowSyBl list of the type "default", or a CRAC'
            )

    def _entry(self, number: int, data: Any) -> Listed:
        if not (isinstance(data, dict) and isinstance(data.get("id"), str)):
            raise InputError(f"{self._path}: contingency number {number} has no id")
        entry = Listed(data["id"], self._place_of(data["id"]) or f"contingency number {number}")
        elements = data.get("elements", data.get("networkElementsIds", data.get("elementsIds")))
        try:
            if not isinstance(elements, list):
                raise InputError("it has no list of elements")
            for element in elements:
                self._add(entry, element.get("id") if isinstance(element, dict) else element)
        except InputError as error:
            raise InputError(f"{self._path}: {entry.place}: in contingency {entry.name}, {error}") from None
        return entry

    def _place_of(self, name: str) -> str | None:
        """One pass over the ids serves the whole file. After an id that is not found, none is."""
        for found in _ID.finditer(self._text, self._offset):
            if json.loads(found[1], strict=False) == name:
                self._line += self._text.count("\n", self._offset, found.end())
                self._offset = found.end()
                return f"line {self._line}"
        self._offset = len(self._text)
        return None

    def _add(self, entry: Listed, label: Any) -> None:
        if not isinstance(label, str | int):
            raise InputError("an element has no id")
        label = self._ids_by_alias.get(label, label)
        with suppress(InputError):
            first, *others = self._grid.branches_of(label)
            entry.branches.append(str(first.part_of) if others else first.id)
            return
        with suppress(InputError):
            entry.generators.append(self._grid.generator(label).id)
            return
        grid, kind, bus = self._grid, self._kinds.get(label), None
        with suppress(InputError):
            bus = grid.bus(label) if kind == "BUS" else None
        if kind == "HVDC_CONVERTER_STATION":
            self._add(entry, self._lines_by_station[label])
        elif label in self._loads:
            entry.loads.append(label)
        elif any(link.id == label for link in grid.links):
            entry.links.append(label)
        elif grid.busbar_section(label) or (bus and not bus.joined):
            entry.buses.append(label)
        elif kind is None:
            raise InputError(f"{grid.name or 'the grid'} has no element {label}")
        elif kind not in _HARMLESS or (bus and bus.in_service):
            what = kind.lower().replace("_", " ").replace("hvdc", "HVDC")
            entry.unmodelled.append(f"{entry.place}: the loss of {what} {label}")

    @cached_property
    def _loads(self) -> set[Id]:
        return {label for bus in self._grid.buses for label, _ in bus.loads}

    @cached_property
    def _lines_by_station(self) -> dict[Any, str]:
        return self._grid.source.lines_by_station()

    @cached_property
    def _ids_by_alias(self) -> dict[Any, str]:
        source = self._grid.source
        return source.ids_by_alias() if isinstance(source, PowsyblSource) else {}

    @cached_property
    def _kinds(self) -> dict[Any, str]:
        source = self._grid.source
        return source.element_kinds() if isinstance(source, PowsyblSource) else {}
