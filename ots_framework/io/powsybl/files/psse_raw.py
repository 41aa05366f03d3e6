"""The lines of a PSS/E raw file by section, as far as it takes to check one and to change a few fields.

PowSyBl alone turns the records into a grid.
"""

import re
from collections.abc import Iterable, Iterator
from itertools import chain, dropwhile, islice, takewhile

import attrs

from ots_framework.common.errors import InputError

# Named as the tables of a rawx file are.
SECTIONS = {
    "system": "system-wide",
    "bus": "bus",
    "load": "load",
    "fixshunt": "fixed shunt",
    "generator": "generator",
    "acline": "branch",
    "sysswd": "system switching device",
    "transformer": "transformer",
    "area": "area",
    "twotermdc": "two-terminal DC",
    "vscdc": "VSC DC line",
    "impcor": "impedance correction",
    "ntermdc": "multi-terminal DC",
    "msline": "multi-section line",
    "zone": "zone",
    "iatrans": "inter-area transfer",
    "owner": "owner",
    "facts": "FACTS device",
    "swshunt": "switched shunt",
    "gne": "GNE device",
    "indmach": "induction machine",
}
_SINCE_34, _OPTIONAL = ("system", "sysswd"), ("gne", "indmach")
_IN_A_SUBSTATION = ("subnode", "subswd", "subterm")
# A name may have an apostrophe in it.
_TOKEN = re.compile(r"""'[^']*'(?:\w[^',]*')?|"[^"]*"|/.*|,|[^\s,/]+""")
_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")


def fields_of(line: str) -> list[str]:
    """Commas or blanks part them, and a slash starts a comment. Text keeps its quotes."""
    fields, has_field = [], False
    for token in _TOKEN.findall(line):
        if token.startswith("/"):
            break
        if token != "," or not has_field:
            fields.append(token.removeprefix(","))
        has_field = token != ","
    return fields


class Row(list[str]):
    """The fields of one `line`, which counts from 0. A new row has none."""

    def __init__(self, fields: Iterable[str], line: int | None = None) -> None:
        super().__init__(fields)
        self.line = line


@attrs.define
class RawFile:
    """`case` has the fields of the first record, and `substations` all that follows the sections."""

    lines: list[str]
    case: list[str]
    titles: list[str]
    sections: dict[str, list[Row]]
    substations: list[Row]

    @classmethod
    def of(cls, text: str) -> "RawFile":
        """Raises `InputError` for a file that PowSyBl would refuse with no reason, or read only in part."""
        lines = text.split("\n")
        numbered = (pair for pair in enumerate(lines) if not pair[1].lstrip().startswith("@!"))
        kept = dropwhile(lambda pair: not pair[1].strip(), numbered)
        first, *titles = [*(line for _, line in islice(kept, 3)), "", "", ""][:3]
        version = _checked_version(case := fields_of(first))
        rows: Iterator[Row] = filter(None, (Row(fields_of(line), at) for at, line in kept))
        sections: dict[str, list[Row]] = {}
        for name in (name for name in SECTIONS if version >= 34 or name not in _SINCE_34):
            sections[name], ending = _section(rows)
            if name == "system" and sections[name] and sections[name][0][0].isdecimal():
                # It has no system-wide data, so these were the buses.
                rows, sections[name] = chain(sections[name], [Row(["0"])], rows), []
            if ending == "Q" or (ending is None and name in _OPTIONAL):
                return cls(lines, case, titles, sections, [])
            if ending is None:
                raise InputError(f"the file is cut off in its {SECTIONS[name]} data")
        return cls(lines, case, titles, sections, list(takewhile(lambda row: row[0].upper() != "Q", rows)))

    @property
    def version(self) -> int:
        return int(float(self.case[2]))

    def rows(self) -> Iterator[Row]:
        """All but the system-wide data."""
        return chain(*(rows for name, rows in self.sections.items() if name != "system"), self.substations)

    def records(self, section: str) -> Iterator[list[Row]]:
        """The lines of each. A node or a switch comes after the line of its substation."""
        if section in _IN_A_SUBSTATION:
            yield from self._in_substations(section)
        lines, at = self.sections.get(section, []), 0
        while at < len(lines):
            count = _line_count(section, lines, at)
            if at + count > len(lines) and section in ("transformer", "twotermdc", "vscdc"):
                place = f"line {(lines[at].line or 0) + 1}"
                raise InputError(f"{place}: a record of the {SECTIONS[section]} data lacks a line")
            yield lines[at : at + count]
            at += count

    def _in_substations(self, wanted: str) -> Iterator[list[Row]]:
        rows = iter(self.substations)
        for substation in takewhile(lambda row: row != ["0"], rows):
            for section in _IN_A_SUBSTATION:
                own, _ = _section(rows)
                yield from ([substation, row] for row in own if section == wanted)

    def edited_text(self) -> str:
        """A changed line keeps its comment, and a new one follows the row before it."""
        lines, at = list(self.lines), 0
        for row in self.rows():
            if row.line is None:
                lines[at] += "\n" + ",".join(row)
            elif row != fields_of(lines[at := row.line]):
                comments = (token for token in _TOKEN.findall(lines[at]) if token.startswith("/"))
                lines[at] = " ".join([",".join(row), *comments])
        return "\n".join(lines)

    def text(self) -> str:
        names = [name for name in SECTIONS if self.version >= 34 or name not in _SINCE_34]
        lines = [",".join(self.case), *self.titles]
        for name in names[: -1 if self.version == 32 else None]:
            lines += [
                *map(",".join, self.sections.get(name, [])),
                f"0 / END OF {SECTIONS[name].upper()} DATA",
            ]
        substations = [*map(",".join, self.substations)] or ["0 / END OF SUBSTATION DATA"]
        return "\n".join([*lines, *(substations if self.version >= 34 else []), "Q\n"])


def _line_count(section: str, lines: list[Row], at: int) -> int:
    first = [*lines[at], "", "", ""]
    if section == "transformer":
        return 5 if first[2].strip("0.") else 4
    if section == "ntermdc":
        return 1 + sum(int(count) for count in first[1:4] if count.isdecimal())
    if section == "gne":  # Only the first line of each starts with a name.
        return 1 + len(list(takewhile(lambda row: row[0][:1] not in ("'", '"'), lines[at + 1 :])))
    return 3 if section in ("twotermdc", "vscdc") else 1


def _section(rows: Iterator[Row]) -> tuple[list[Row], str | None]:
    """Its rows, and what ends it: "0", "Q", or None for the end of the file."""
    own: list[Row] = []
    for row in rows:
        if row in (["0"], ["Q"], ["q"]):
            return own, row[0].upper()
        own.append(row)
    return own, None


def _checked_version(case: list[str]) -> int:
    if not (case and case[0] in ("", "0", "1") and all(_NUMBER.fullmatch(f or "0") for f in case[1:3])):
        raise InputError("the first record is not IC, SBASE and REV, so this is no PSS/E raw file")
    if case[0] == "1":
        raise InputError(
            "this is a change case (IC is 1), which only adds to a case that PSS/E holds; save "
            "the whole case, or set IC to 0 if this file is whole"
        )
    stated = case[2].partition(".")[0] if len(case) > 2 else ""
    if stated not in ("32", "33", "34", "35"):
        version = f"raw version {stated}" if stated else "a raw file with no version, which is 30 or older"
        raise InputError(f"this is {version}; save it as one of the versions 32 to 35")
    return int(stated)


def number_fault(text: str) -> str | None:
    """The first record with a bare word where a number must be. PowSyBl calls that a "Parsing error"."""
    lines = [pair for pair in enumerate(text.split("\n"), 1) if not pair[1].lstrip().startswith("@!")]
    for number, line in list(dropwhile(lambda pair: not pair[1].strip(), lines))[3:]:
        fields = fields_of(line)
        if fields and _NUMBER.fullmatch(fields[0]):
            # An id, among the first four fields, needs no quotes.
            words = (own for at, own in enumerate(fields) if len(own) > 2 * (at < 4) and own[0] not in "'\"")
            if word := next((own for own in words if not _NUMBER.fullmatch(own)), None):
                return f"line {number}: {word} is not a number"
    return None


def upgrade_to_35(raw: RawFile) -> None:
    """From version 34, which PowSyBl does not read. Version 35 has the same data, with a few fields moved."""
    if any(len(row) > 6 and re.fullmatch(r"[0-9.]+", row[6]) for row in raw.sections.get("acline", [])):
        raise InputError("it states raw version 34, but its branches have no name, as in 33")
    raw.case[2] = "35"
    for row in raw.sections.get("generator", []):
        _move_last(row, 28, 8)  # NREG
        if len(row) > 19:
            row.insert(19, "0")  # BASLOD
    for section, skipped, last, to in (
        ("transformer", 2, 26, 17),  # NOD
        ("twotermdc", 1, 17, 13),  # NDR and NDI
        ("vscdc", 1, 15, 14),  # NREG
        ("facts", 0, 21, 20),  # NREG
        ("swshunt", 0, 26, 7),  # NREG
    ):
        for row in (row for record in raw.records(section) for row in record[skipped:]):
            _move_last(row, last, to)
    for row in raw.sections.get("swshunt", []):
        # It gains an id, and each of its blocks a status.
        blocks = (field for pair in zip(row[11::2], row[12::2], strict=False) for field in ("1", *pair))
        row[1:] = ["'1'", *row[1:11], *blocks]


def _move_last(row: list[str], last: int, to: int) -> None:
    """A record may stop early, and then the field is 0."""
    if len(row) > to:
        row.insert(to, row.pop(last) if len(row) > last else "0")
