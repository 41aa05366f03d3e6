"""Tables as people and spreadsheets save them: find the header, and read cells as meant."""

from __future__ import annotations

import math
import re
from bisect import bisect
from collections.abc import Callable, Container, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

import attrs

from ots_framework.common.errors import InputError, each_of, listing, warn
from ots_framework.common.limits import ROWS, Limit
from ots_framework.io.tables.lines import MAX_TITLE_ROWS, Cell, Line, text_readings
from ots_framework.io.tables.workbooks import WORKBOOK_SUFFIXES, workbook_lines

T = TypeVar("T")

TEXT_SUFFIXES = (".csv", ".tsv", ".txt")
TOTAL = "total totals sum grandtotal"
_YES = ("1", "1.0", "1,0", "true", "yes", "y", "on", "in", "closed", "active", "in service", "online")
_NO = ("0", "0.0", "0,0", "false", "no", "n", "off", "out", "open", "inactive", "out of service", "offline")
_BRACKET, _NOT_IN_NAME = re.compile(r"[(\[]"), re.compile(r"[\W_]")
_NUMBER = re.compile(r"[+-]?(?:(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[+-]?[0-9]+)?|inf(?:inity)?)", re.IGNORECASE)
# A number whose one mark could be a decimal mark or a thousands separator, such as 1,234.
_AMBIGUOUS = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_GROUPED = re.compile(r"[+-]?[1-9][0-9]{0,2}([., '’])[0-9]{3}(?:\1[0-9]{3})*(?:(?!\1)[.,][0-9]*)?")
# These two match cells that are joined by NULs, which no text has. One is a cell with a sure decimal mark.
_DECIMAL = {
    mark: re.compile(
        rf"\0(?!{_AMBIGUOUS.pattern}\0)[+\-−]?[0-9{other} '’]*+[{mark}][0-9]+(?:[eE][+-]?[0-9]+)?\0"
    )
    for mark, other in (".,", ",.")
}
_PLAIN_NUMBERS = {mark: re.compile(rf"[0-9{mark}eE+\-\0]*") for mark in ".,"}


@attrs.frozen
class Column:
    """`spellings` are the accepted headers, in lower case without spaces or punctuation.

    The headers under `otherwise` count only where none of those is there. A column of flags is another one
    where its cells match `unless_it_holds`, since "Online" may as well hold years.
    """

    spellings: str
    required: bool = False
    units: str = ""
    unless_it_holds: str = ""
    otherwise: str = ""


@attrs.frozen(eq=False)
class Sheet:
    """One text file or worksheet, as each of its possible readings: delimiter → numbered rows."""

    origin: str
    name: str
    readings: Mapping[str, list[Line]]

    def mentions(self, *columns: Column) -> bool:
        """Whether any of the first rows could be a header with all these columns."""
        first_rows = (row.cells for rows in self.readings.values() for row in rows[:MAX_TITLE_ROWS])
        headers = ({heading(cell)[0] for cell in row} for row in first_rows)
        return any(all(header & set(column.spellings.split()) for column in columns) for header in headers)


def read_sheets(path: Path, rows: Limit = ROWS) -> list[Sheet]:
    if path.suffix.lower() in WORKBOOK_SUFFIXES:
        sheets = workbook_lines(path, rows)
        return [Sheet(f"{path}, sheet {name}", name, {"": lines}) for name, lines in sheets.items()]
    if path.suffix.lower() in (".xls", ".ods"):
        raise InputError(f"{path}: save this workbook as .xlsx or .csv")
    return [Sheet(str(path), path.stem, text_readings(path, rows))]


def as_text(cell: Cell) -> str:
    return cell if isinstance(cell, str) else repr(cell).removesuffix(".0")


def heading(cell: Cell) -> tuple[str, str]:
    """A header's name and its unit in brackets, both reduced to letters and digits."""
    name, unit = [*_BRACKET.split(as_text(cell).lower(), maxsplit=1), ""][:2]
    return _NOT_IN_NAME.sub("", name), unit and re.sub(r"[^\w%°]", "", unit)


class Table:
    """The rows under a sheet's header. `others` maps the headers not asked for to their places."""

    def __init__(
        self,
        sheet: Sheet,
        columns: Mapping[str, Column],
        *,
        ragged: bool = False,
        header: tuple[str, int] | None = None,
    ) -> None:
        """The rows of a `ragged` table may be of any length, whatever the header's.

        `header` is its delimiter and its place among the rows, where the `columns` cannot tell.
        """
        self.origin = sheet.origin
        self._columns = columns
        self._fields = {
            spelling + unit: field
            for field, column in reversed(list(columns.items()))
            for spelling in (*column.spellings.split(), *column.otherwise.split())
            for unit in ("", *column.units.split())
        }
        self._row_word = "row" if "" in sheet.readings else "line"
        self._delimiter, start = header or self._find_header(sheet)
        (self._header_line, headers, header_width), *lines = sheet.readings[self._delimiter][start:]
        self._rows = [Row(self, line.number, line.cells) for line in lines]
        self.places: dict[str, int] = {}
        self.others: dict[str, int] = {}
        self._repeats: list[int] = []
        for cell in headers:
            if (column := columns.get(self._field(cell) or "")) and not self._stands_in(cell, column):
                self._fields = {
                    name: own for name, own in self._fields.items() if not self._stands_in(name, column)
                }
        for place, cell in enumerate(headers):
            if cell != "":
                self._add_column(place, cell)
        if not self._rows:
            raise self.fault(self._header_line, "there are no rows under the header")
        if not ragged:
            self._check_widths(lines, header_width)

    def _check_widths(self, lines: list[Line], header_width: int) -> None:
        named = sorted([*self.places.values(), *self.others.values(), *self._repeats])
        width, unnamed = named[-1] + 1, sorted(set(range(named[0], named[-1])).difference(named))
        for number, cells, written in lines:
            is_cut_off = written < width and heading(cells[0])[0] not in TOTAL.split()
            if is_cut_off or len(cells) > header_width:
                raise self.fault(number, f"the row has {written} cells and the header has {width}")
            if len(cells) > width or any(
                cells[at] != "" for at in unnamed[: bisect(unnamed, len(cells) - 1)]
            ):
                raise self.fault(number, "the row has a value in a column with no header")

    def _field(self, cell: Cell) -> str | None:
        return self._fields.get(heading(cell)[0])

    @staticmethod
    def _stands_in(cell: Cell, column: Column) -> bool:
        return heading(cell)[0].startswith(tuple(column.otherwise.split()))

    def _means_another_thing(self, place: int, unit: str, pattern: str) -> bool:
        texts = [text for row in self if (text := as_text(row.at(place)).lower())]
        # A column of flags with one mistyped cell is still one, and that cell is refused.
        others = sum(text not in (*_YES, *_NO) and bool(re.fullmatch(pattern, text)) for text in texts)
        return 2 * others > len(texts) or unit in ("mw", "mva", "mvar", "kw")

    def _find_header(self, sheet: Sheet) -> tuple[str, int]:
        required = [field for field, column in self._columns.items() if column.required]
        best: tuple[list[str], int, list[Cell]] = (required, 1, [])
        for delimiter, rows in sheet.readings.items():
            for start, (line, row, _) in enumerate(rows[:MAX_TITLE_ROWS]):
                found = set(map(self._field, row))
                missing = [field for field in required if field not in found]
                if not missing:
                    return delimiter, start
                if len(missing) < len(best[0]):
                    best = (missing, line, row)
        missing, line, row = best
        spellings = ", ".join(self._columns[missing[0]].spellings.split())
        among = f" among {listing(map(as_text, row))}" if row else ""
        raise self.fault(line, f"there is no {missing[0]} column{among}; it may be headed {spellings}")

    def _add_column(self, place: int, cell: Cell) -> None:
        field, label = self._field(cell), as_text(cell)
        unit = heading(cell)[1]
        pattern = field and self._columns[field].unless_it_holds
        if pattern and self._means_another_thing(place, unit, pattern):
            field = None
        if field == "id" and field in self.places and self._is_repeat(place, self.places[field]):
            self._repeats.append(place)
            return
        if field in self.places or label in self.others:
            raise self.fault(self._header_line, f"two columns give {field or label}")
        if field is None:
            self.others[label] = place
            return
        self.places[field] = place
        units = self._columns[field].units.split()
        if unit and units and unit not in units:
            raise self.fault(self._header_line, f"the column {label!r} must be in {units[0]}")

    def _is_repeat(self, place: int, other: int) -> bool:
        """Whether two columns say the same, as an export's index and its bus numbers do."""
        pairs = ((as_text(row.at(place)), as_text(row.at(other))) for row in self if not row.is_named(TOTAL))
        return all(one.removesuffix(".0") == two.removesuffix(".0") for one, two in pairs)

    def fault(self, line: int, cause: object) -> InputError:
        return InputError(f"{self.origin}: {self._row_word} {line}: {cause}")

    def __iter__(self) -> Iterator[Row]:
        return iter(self._rows)

    def __len__(self) -> int:
        return len(self._rows)

    def take_row(self, labels: str, unless: Callable[[Row], bool]) -> Row | None:
        """Remove a row that is named such as a total, `unless` its cells show it to be a record."""
        found = next((row for row in self if row.is_named(labels) and not unless(row)), None)
        self.drop_rows([found.line] if found else [])
        return found

    def drop_rows(self, lines: Container[int]) -> None:
        self._rows = [row for row in self._rows if row.line not in lines]

    def unknown(self, harmless: str = "") -> list[str]:
        """The `others` that are not among the `harmless` headers."""
        return [label for label in self.others if heading(label)[0] not in harmless.split()]

    def warn_of_others(self, harmless: str = "name") -> None:
        if unknown := self.unknown(harmless):
            message = f"{self.origin}: {each_of('column', unknown, 100)} is unknown, and is not read"
            warn(message)

    def holds_remarks(self, column: str) -> bool:
        """Whether a column is headed as remarks, or has no number in it."""
        is_headed = heading(column)[0].removesuffix("s") in ("remark", "note", "comment", "description")
        return is_headed or not any(re.match(r"[+\-−]?[.,]?[0-9]", row.text(column)) for row in self)

    @cached_property
    def _decimal_marks(self) -> set[str]:
        """The marks that some cell of the table can only mean as a decimal mark."""
        name = self.places.get("name")
        cells = (
            c for row in self._rows for at, c in enumerate(row.cells) if isinstance(c, str) and at != name
        )
        text = "\0".join(["", *cells, ""])
        return {mark for mark, pattern in _DECIMAL.items() if mark in text and pattern.search(text)}

    @property
    def _usual_mark(self) -> str:
        return "," if self._delimiter == ";" else "."

    def plain_numbers(self, cells: list[Any]) -> list[float] | None:
        """Many cells at once, if each is a finite number that needs none of the care of `parse_number`."""
        if set(map(type, cells)) == {str}:
            text = "\0".join(cells)
            mark = "," if "," in text else "."
            if not _PLAIN_NUMBERS[mark].fullmatch(text):
                return None
            if mark in text and (self._decimal_marks or {self._usual_mark}) != {mark}:
                return None
            with suppress(ValueError):
                cells = list(map(float, text.replace(",", ".").split("\0")))
        return cells if set(map(type, cells)) == {float} and math.isfinite(sum(cells)) else None

    def parse_number(self, text: str) -> float:
        """Raises ValueError, with the cause, for text that is not clearly one number."""
        plain = text.replace("−", "-").replace("∞", "inf")
        if _AMBIGUOUS.fullmatch(plain):
            mark, marks = plain[-4], self._decimal_marks
            if len(marks) == 2 or (not marks and mark != self._usual_mark):
                raise ValueError(
                    f"{text!r} could mean {plain.replace(',', '.')} or {plain.replace(mark, '')}; "
                    "write one more decimal, or no thousands separator"
                )
            plain = plain.replace(mark, "") if marks and mark not in marks else plain
        elif grouped := _GROUPED.fullmatch(plain):
            plain = plain.replace(grouped[1], "")
        plain = plain.replace(",", ".")
        if not _NUMBER.fullmatch(plain):
            raise ValueError(f"{text!r} is not a number")
        return float(plain)


@attrs.frozen(eq=False)
class Row:
    """One row. Its readers raise `InputError` with the cause; the caller adds the place."""

    table: Table
    line: int
    cells: Sequence[Cell]

    def _cell(self, field: str) -> Cell:
        place = self.table.places.get(field, self.table.others.get(field))
        return "" if place is None else self.at(place)

    def at(self, place: int) -> Cell:
        return self.cells[place] if place < len(self.cells) else ""

    def text(self, field: str) -> str:
        return as_text(self._cell(field))

    @property
    def first_text(self) -> str:
        return as_text(next(cell for cell in self.cells if cell != ""))

    def is_named(self, labels: str) -> bool:
        return heading(self.first_text)[0] in labels.split()

    def label(self, field: str) -> str:
        """An id. Spreadsheets turn 7 into 7.0, 7,00 or 7.0E+00."""
        if not (text := self.text(field)):
            raise InputError(f"{field} is empty")
        if text.isdigit() and text[0] != "0":
            return text
        if re.fullmatch(r"[+-]?[0-9]{1,3}(?:[ '’][0-9]{3})+", text) or _AMBIGUOUS.fullmatch(text):
            return as_text(self.number(field))
        if re.fullmatch(r"[0-9](?:[.,][0-9]+)?E\+[0-9]{2}", text, re.IGNORECASE):
            return as_text(self.number(field))
        whole = re.fullmatch(r"([+-]?[0-9]{1,18})(?:[.,]0+)?", text)
        return str(int(whole[1])) if whole else text

    def number(self, field: str, default: float | None = None) -> float:
        cell = self._cell(field)
        if cell == "":
            if default is None:
                raise InputError(f"{field} is empty")
            return default
        try:
            value = self.table.parse_number(cell) if isinstance(cell, str) else cell
        except ValueError as error:
            raise InputError(f"{field}: {error}") from None
        if math.isnan(value):
            raise InputError(f"{field} is NaN")
        return value

    def numbers_after(self, field: str) -> list[float]:
        """The numbers in all cells to the right of a column."""
        cells = [cell for cell in self.cells[self.table.places[field] + 1 :] if cell != ""]
        try:
            return [self.table.parse_number(cell) if isinstance(cell, str) else cell for cell in cells]
        except ValueError as error:
            raise InputError(str(error)) from None

    def is_blank(self, field: str) -> bool:
        return self.text(field).upper() in ("", "NA")

    def has_no_number(self, field: str) -> bool:
        return self.is_blank(field) or self.text(field).upper() == "NAN"

    def flag(self, field: str, default: bool) -> bool:
        text = self.text(field).lower()
        if text in _YES:
            return True
        if text in _NO:
            return False
        if text:
            raise InputError(f"{field} is {text!r}; write 1 or 0, true or false, yes or no")
        return default


def each_row(table: Table, make: Callable[[Row], T]) -> list[T]:
    """`make` of each row, with the place added to any fault."""
    made = []
    for row in table:
        try:
            made.append(make(row))
        except InputError as error:
            raise table.fault(row.line, error) from None
    return made
