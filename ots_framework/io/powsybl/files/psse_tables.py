"""The records of a raw or a rawx file, by the names of their fields.

PowSyBl passes over some data in silence, and its export passes over a new bus. This finds the first, and
mends the second.
"""

import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from ots_framework.common.errors import InputError, by_name, each_of
from ots_framework.io.powsybl.files.psse_raw import SECTIONS, RawFile

# The fields that are used here, in their places in a raw file's first line of a record.
_FIELDS = {
    "bus": "ibus name baskv ide",
    "load": "ibus loadid stat - - pl ql ip iq yp yq - - - dgenp - dgenm",
    "fixshunt": "ibus",
    "swshunt": "ibus",
    "generator": "ibus machid - - - - - ireg",
    "acline": "ibus jbus ckt",
    "transformer": "ibus jbus kbus ckt - - - - - - - stat",
    "facts": "name ibus jbus",
}
# Before version 35, and in it.
_STATUS_PLACES = {"generator": (14, 15), "acline": (13, 23)}
_DEMAND = ("load", "fixshunt", "swshunt")
_LEFT_OUT = ("impcor", "ntermdc", "gne", "indmach")
_LOAD_BUS, _GENERATOR_BUS, _SWING_BUS = 1, 2, 3


class BusSplit(NamedTuple):
    """A `new` bus like the first of `buses`. `swings` says if the old and the new are the swing bus.

    `moved` has PowSyBl's ids, without blanks, of what goes there. "demand" stands for the loads and shunts.
    """

    buses: list[int]
    new: int
    moved: set[str]
    swings: tuple[bool, bool]


class Record:
    def __init__(self, row: list[Any], fields: list[str], is_raw: bool) -> None:
        self.row, self._fields, self._is_raw = row, fields, is_raw

    def text(self, field: str) -> str:
        at = self._fields.index(field) if field in self._fields else len(self.row)
        return "" if at >= len(self.row) or self.row[at] is None else str(self.row[at]).strip("'\" ")

    def number(self, field: str) -> float:
        return float(self.text(field) or 0)

    def bus(self, field: str = "ibus") -> int:
        return int(self.number(field))

    def set(self, field: str, value: float) -> None:
        self.row[self._fields.index(field)] = str(value) if self._is_raw else value


class PsseTables:
    def __init__(self, text: str, origin: str, *, is_raw: bool) -> None:
        self._raw = RawFile.of(text, origin) if is_raw else None
        try:
            self._json = {} if is_raw else json.loads(text, strict=False)
        except (ValueError, RecursionError) as error:
            raise InputError(
                f"{origin}: a rawx file is JSON, and this is cut off or is not: {error}"
            ) from None

    def records(self, section: str) -> Iterator[Record]:
        if self._raw:
            fields = _FIELDS.get(section, "").split()
            if section in _STATUS_PLACES:
                fields += ["-"] * (_STATUS_PLACES[section][self._raw.version == 35] - len(fields)) + ["stat"]
            return (Record(lines[0], fields, True) for lines in self._raw.records(section))
        table = self._json["network"].get(section, {})
        return (Record(row, table["fields"], False) for row in table.get("data", []))

    def text(self) -> str:
        return self._raw.text() if self._raw else json.dumps(self._json, indent=1)

    def left_out(self) -> list[str]:
        """What PowSyBl does not read, of all that bears on the flows or their limits."""
        notes = ["only rating A (the first) is read, so it holds after an outage too: B and C are lost"]
        notes += [f"the {SECTIONS[name]} data is left out" for name in _LEFT_OUT if any(self.records(name))]
        if series := [device.text("name") for device in self.records("facts") if device.bus("jbus")]:
            notes.append(f"{each_of('FACTS device', series, 4)} is in series, and is left out")
        running = [load for load in self.records("load") if load.text("stat") != "0"]
        if generating := [load.bus() for load in running if load.number("dgenp") and load.number("dgenm")]:
            notes.append(
                f"the distributed generation in the loads at {by_name('bus', generating, 4)} is left out"
            )
        return notes

    def switched_off(self) -> set[str]:
        """PowSyBl's ids, without blanks, of the branches, generators and loads whose status is 0."""
        sections = ("acline", "transformer", "generator", "load")
        return {
            _id_of(name, own) for name in sections for own in self.records(name) if own.text("stat") == "0"
        }

    def set_loads(self, totals: Mapping[str, tuple[float, float]]) -> None:
        """Give each load with a constant current or admittance these MW and MVAr in all, by its id."""
        for load in self.records("load"):
            for part, total in zip("pq", totals.get(_id_of("load", load), ()), strict=False):
                if rest := load.number(f"i{part}") + load.number(f"y{part}"):
                    load.set(f"{part}l", round(total - rest, 9))

    def split_buses(self, splits: Sequence[BusSplit]) -> None:
        # A record's id has its buses in it, so find them all before any is changed.
        moves = [
            (record, field, split.new)
            for section in (*_DEMAND, "generator", "acline", "transformer")
            for record in self.records(section)
            for split in splits
            if ("demand" if section in _DEMAND else _id_of(section, record)) in split.moved
            for field in ("ibus", "jbus", "kbus", "ireg")
            if record.bus(field) in split.buses
        ]
        for record, field, new in moves:
            record.set(field, new)
        for split in splits:
            self._add_bus(split)

    def _add_bus(self, split: BusSplit) -> None:
        first = next(record for record in self.records("bus") if record.bus() == split.buses[0])
        rows = self._raw.sections["bus"] if self._raw else self._json["network"]["bus"]["data"]
        rows.append(list(first.row))
        *_, second = self.records("bus")
        second.set("ibus", split.new)
        has_units = {unit.bus() for unit in self.records("generator")}
        for record, swings in zip((first, second), split.swings, strict=True):
            plain = _GENERATOR_BUS if record.bus() in has_units else _LOAD_BUS
            record.set("ide", _SWING_BUS if swings else plain)


def _id_of(section: str, record: Record) -> str:
    if section == "generator":
        return f"B{record.bus()}-G{record.text('machid')}"
    if section == "load":
        return f"B{record.bus()}-L{record.text('loadid')}"
    ends = "-".join(str(bus) for bus in map(record.bus, ("ibus", "jbus", "kbus")) if bus)
    return f"{'L' if section == 'acline' else 'T'}-{ends}-{record.text('ckt')}"
