"""The records of a raw or a rawx file, by the names that rawx gives their fields."""

import json
import math
from collections.abc import Collection, Iterator
from contextlib import suppress
from functools import cache
from typing import Any

from ots_framework.common.errors import InputError
from ots_framework.io.powsybl.files.psse_raw import RawFile, Row, upgrade_to_35

LOAD_BUS, GENERATOR_BUS, SWING_BUS, ISOLATED_BUS = 1, 2, 3, 4
BRANCH_SECTIONS = ("acline", "sysswd", "transformer")
BRANCH_ENDS = ("ibus", "jbus", "kbus")

_WINDING = "windv{0} nomv{0} ang{0} wdg{0}rate1 wdg{0}rate2 wdg{0}rate3 {1} - - - - - - - tab{0}"
_CONVERTER = "ibus{0} type{0} - dcset{0} - aloss{0} bloss{0} minloss{0}"
# The fields that we use, in their places in a raw file. A semicolon starts a line, and version 35 alone
# has what starts with a plus.
_FIELDS = {
    "bus": "ibus name baskv ide area - - - - nvhi nvlo evhi evlo",
    "load": "ibus loadid stat - - pl ql - - - - - - - dgenp dgenq dgenm",
    "fixshunt": "ibus - stat",
    "swshunt": "ibus +- - - stat",
    "generator": "ibus machid pg - - - - ireg +- mbase - - - - - stat - pt pb",
    "acline": f"ibus jbus ckt rpu xpu bpu +name rate1 rate2 rate3 {'+- ' * 9} - - - - stat",
    "sysswd": f"ibus jbus ckt xpu rate1 rate2 rate3 {'- ' * 9} stat - - - name",
    "transformer": "ibus jbus kbus ckt cw - - - - - name stat; r1_2 - sbase1_2 - - sbase2_3 - - sbase3_1; "
    + "; ".join(_WINDING.format(winding, "+- " * 10) for winding in "123"),
    "area": "iarea isw pdes ptol arname",
    "twotermdc": "name mdc rdc setvl vschd - rcomp; ipr; ipi",
    "vscdc": f"name mdc rdc; {_CONVERTER.format(1)}; {_CONVERTER.format(2)}",
    "impcor": "itable",
    "ntermdc": "name - - - mdc",
    "msline": "ibus jbus mslid - " + " ".join(f"dum{number}" for number in range(1, 10)),
    "facts": "name ibus jbus mode",
    "gne": "name",
    "indmach": "ibus imid stat",
    "subnode": "isub inode - ibus",
    "subswd": "isub inode jnode swdid - - stat - - rate1",
}
# What PSS/E takes for a blank field, where that is not 0.
_DEFAULTS = dict.fromkeys(["stat", "mode", "ide", "area", "cw", "type1", "type2"], "1")
_DEFAULTS |= dict.fromkeys(["ckt", "machid", "loadid", "swdid"], "1")
_DEFAULTS |= {"pt": "9999", "pb": "-9999", "nvhi": "1.1", "nvlo": "0.9", "evhi": "1.1", "evlo": "0.9"}
# A three-winding transformer's status, by its windings that are out.
_WINDINGS_OUT = {0: {1, 2, 3}, 1: set(), 2: {2}, 3: {3}, 4: {1}}


class Record:
    """`rows` has its lines in a raw file, or its one row in a rawx file."""

    def __init__(self, section: str, rows: list[Any], places: dict[str, tuple[int, int]]) -> None:
        self.section, self.rows, self._places = section, rows, places

    def stated(self, field: str) -> str:
        """Empty if the field is blank."""
        line, at = self._places.get(field, (len(self.rows), 0))
        if line >= len(self.rows) or at >= len(self.rows[line]) or self.rows[line][at] is None:
            return ""
        return str(self.rows[line][at]).strip("'\" ")

    def text(self, field: str) -> str:
        return self.stated(field) or _DEFAULTS.get(field, "")

    def number(self, field: str) -> float:
        with suppress(ValueError):
            if math.isfinite(number := float(self.text(field).upper().replace("D", "E") or 0)):
                return number
        raise InputError(f"{self.place(field)}: {self.text(field)} is not a number")

    def place(self, field: str) -> str:
        line = getattr(self.rows[self._places.get(field, (0, 0))[0]], "line", None)
        return f"in the table {self.section}" if line is None else f"line {line + 1}"

    def bus(self, field: str = "ibus") -> int:
        """A minus sign marks the metered end."""
        return abs(int(self.number(field)))

    def set(self, field: str, value: float | str) -> None:
        line, at = self._places[field]
        row = self.rows[line]
        row.extend([""] * (at + 1 - len(row)))
        row[at] = f"'{value}'" if isinstance(value, str) else str(value)

    @property
    def id(self) -> str:
        """PowSyBl's for a generator, load or branch, without its blanks."""
        if self.section == "generator":
            return squeezed(f"B{self.bus()}-G{self.text('machid')}")
        if self.section == "load":
            return squeezed(f"B{self.bus()}-L{self.text('loadid')}")
        ends = "-".join(str(bus) for bus in map(self.bus, BRANCH_ENDS) if bus)
        return squeezed(f"{'T' if self.section == 'transformer' else 'L'}-{ends}-{self.text('ckt')}")

    def take_out(self, winding: int | None = None) -> None:
        """Of a three-winding transformer, one winding can be out alone."""
        out = _WINDINGS_OUT.get(int(self.number("stat")), set()) | {winding}
        alone = (status for status, own in _WINDINGS_OUT.items() if own == out and self.bus("kbus"))
        self.set("stat", next(alone, 0))

    def put_in(self, windings: Collection[int]) -> None:
        """Some of a three-winding transformer's, of which no two can be out alone."""
        out = _WINDINGS_OUT.get(int(self.number("stat")), set()) - set(windings)
        self.set("stat", next((status for status, own in _WINDINGS_OUT.items() if own == out), 0))


class _JsonRecord(Record):
    def __init__(
        self, section: str, row: list[Any], places: dict[str, tuple[int, int]], table: dict[str, Any]
    ) -> None:
        super().__init__(section, [row], places)
        self._table = table

    def set(self, field: str, value: float | str) -> None:
        if field not in self._places:
            self._places[field] = 0, len(self._table["fields"])
            self._table["fields"].append(field)
            for row in self._table["data"]:
                row.extend([None] * (len(self._table["fields"]) - 1 - len(row)))
                row.append(int(_DEFAULTS[field]) if field in ("stat", "ide") else None)
        row, at = self.rows[0], self._places[field][1]
        row.extend([None] * (at + 1 - len(row)))
        row[at] = value


def squeezed(label: str) -> str:
    return label.replace(" ", "")


class PsseTables:
    """One of `raw` and `tables` has the file. Version 34 is held as 35, and then `is_upgraded`."""

    def __init__(self, text: str, *, is_raw: bool) -> None:
        self.raw = RawFile.of(text) if is_raw else None
        self._json = {"network": {}} if is_raw else _checked_rawx(text)
        self.tables: dict[str, Any] = self._json["network"]
        self.is_upgraded = self.raw is not None and self.raw.version == 34
        if self.raw and self.is_upgraded:
            upgrade_to_35(self.raw)

    @property
    def base_mva(self) -> float:
        if self.raw:
            return float(self.raw.case[1] or 100)
        case = self.tables.get("caseid", {})
        return dict(zip(case.get("fields", ()), case.get("data", ()), strict=False)).get("sbase") or 100.0

    def records(self, *sections: str) -> Iterator[Record]:
        for section in sections:
            if self.raw:
                places = _places(section, self.raw.version)
                yield from (Record(section, rows, places) for rows in self.raw.records(section))
            elif table := self.tables.get(section):
                places = {name: (0, at) for at, name in enumerate(table["fields"])}
                yield from (_JsonRecord(section, row, places, table) for row in table.get("data", []))

    def add(self, section: str, like: Record | None = None, /, **fields: float | str) -> Record:
        """A record of one line."""
        given = like.rows[0] if like else []
        record: Record
        if self.raw:
            self.raw.sections.setdefault(section, []).append(row := Row(given))
            record = Record(section, [row], _places(section, self.raw.version))
        else:
            table = self.tables.setdefault(section, {"fields": []})
            table.setdefault("data", []).append(list(given) or [None] * len(table["fields"]))
            places = {name: (0, at) for at, name in enumerate(table["fields"])}
            record = _JsonRecord(section, table["data"][-1], places, table)
        for field, value in fields.items():
            record.set(field, value)
        return record

    def plain_text(self) -> str:
        """Every section, with commas between the fields and no comments."""
        return self.raw.text() if self.raw else json.dumps(self._json, indent=1, ensure_ascii=False)

    def edited_text(self) -> str:
        """The user's own lines, but for those that were changed."""
        return self.raw.edited_text() if self.raw and not self.is_upgraded else self.plain_text()


@cache
def _places(section: str, version: int) -> dict[str, tuple[int, int]]:
    """Each field's line, and its place there."""
    places: dict[str, tuple[int, int]] = {}
    for line, names in enumerate(_FIELDS[section].split(";")):
        kept = (name.lstrip("+") for name in names.split() if version == 35 or name[0] != "+")
        places |= {name: (line, at) for at, name in enumerate(kept)}
    if section in ("subnode", "subswd"):  # Their substation's number is on a line of its own.
        return {name: (1, at - 1) for name, (_, at) in places.items()} | {"isub": (0, 0)}
    return places


def _checked_rawx(text: str) -> dict[str, Any]:
    try:
        data = json.loads(text, strict=False)
    except (ValueError, RecursionError) as error:
        raise InputError(f"a rawx file is JSON, and this is cut off or is not: {error}") from None
    if not (isinstance(data, dict) and isinstance(data.get("network"), dict)):
        raise InputError('it has no "network", so this is no PSS/E rawx file')
    for name, table in data["network"].items():
        if name in (*_FIELDS, "caseid"):
            fields, rows = (table.get("fields"), table.get("data", [])) if isinstance(table, dict) else (0, 0)
            if not (
                isinstance(fields, list)
                and isinstance(rows, list)
                and all(isinstance(field, str) for field in fields)
                and (name == "caseid" or all(isinstance(row, list) for row in rows))
            ):
                raise InputError(f'the table {name} needs a list of "fields", and rows of "data"')
    return data
