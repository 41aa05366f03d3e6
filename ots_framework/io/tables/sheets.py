"""Tables as people and spreadsheets save them: find the header, and read cells as meant."""

from __future__ import annotations

import csv
import io
import math
import re
import unicodedata
import warnings
from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from pathlib import Path

import attrs

from ots_framework.common.errors import InputError, each_of, listing, warn
from ots_framework.io.text import check_workbook, read_text

TEXT_SUFFIXES = (".csv", ".tsv", ".txt")
WORKBOOK_SUFFIXES = (".xlsx", ".xlsm")
TOTAL = "total totals sum grandtotal"
MAX_TITLE_ROWS = 50
_DELIMITERS = ",;\t|"
_NUMBER = re.compile(r"[+-]?(?:(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[+-]?[0-9]+)?|inf(?:inity)?)", re.IGNORECASE)
# A number whose one mark could be a decimal mark or a thousands separator, such as 1,234.
_AMBIGUOUS = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_GROUPED = re.compile(r"[+-]?[1-9][0-9]{0,2}([., '’])[0-9]{3}(?:\1[0-9]{3})*(?:(?!\1)[.,][0-9]*)?")

Cell = str | float
Rows = list[tuple[int, list[Cell]]]


@attrs.frozen
class Column:
    """`spellings` are the accepted headers, in lower case without spaces or punctuation."""

    spellings: str
    required: bool = False
    units: str = ""


@attrs.frozen(eq=False)
class Sheet:
    """One text file or worksheet, as each of its possible readings: delimiter → numbered rows."""

    origin: str
    name: str
    readings: Mapping[str, Rows]

    def mentions(self, *columns: Column) -> bool:
        """Whether any of the first rows could be a header with all these columns."""
        first_rows = (row for rows in self.readings.values() for _, row in rows[:MAX_TITLE_ROWS])
        headers = ({heading(cell)[0] for cell in row} for row in first_rows)
        return any(all(header & set(column.spellings.split()) for column in columns) for header in headers)


def sheet_names(path: Path) -> list[str]:
    """Those of a workbook; none if it cannot be opened, which its reader will explain."""
    import openpyxl

    with suppress(Exception), warnings.catch_warnings(action="ignore"), path.open("rb") as file:
        check_workbook(path)
        return list(openpyxl.load_workbook(file, read_only=True).sheetnames)
    return []


def read_sheets(path: Path) -> list[Sheet]:
    if path.suffix.lower() in WORKBOOK_SUFFIXES:
        return _read_workbook(path)
    if path.suffix.lower() in (".xls", ".ods"):
        raise InputError(f"{path}: save this workbook as .xlsx or .csv")
    text = read_text(path)
    head = text[:20_000]
    delimiters = [mark for mark in _DELIMITERS if mark in head] or [","]
    return [Sheet(str(path), path.stem, {mark: _split(text, mark, path) for mark in delimiters})]


def _split(text: str, delimiter: str, path: Path) -> Rows:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [(reader.line_num, [_tidy(cell) for cell in row]) for row in reader]
    except csv.Error as error:
        raise InputError(f"{path}: line {reader.line_num}: {error}") from None
    return [(line, row) for line, row in rows if any(row) and not str(row[0]).startswith("# ")]


def _tidy(cell: object) -> Cell:
    if isinstance(cell, int | float):
        return float(cell)
    text = "" if cell is None else unicodedata.normalize("NFC", str(cell))
    return re.sub("[\u200b\ufeff]", "", re.sub("[\xa0\u202f\u2009]", " ", text)).strip()


def _read_workbook(path: Path) -> list[Sheet]:
    import openpyxl

    check_workbook(path)
    sheets = []
    try:
        with warnings.catch_warnings(action="ignore"), path.open("rb") as file:
            for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
                sheet.reset_dimensions()
                rows = [(line, [_tidy(cell) for cell in row]) for line, row in enumerate(sheet.values, 1)]
                rows = [(line, row) for line, row in rows if any(cell != "" for cell in row)]
                width = max((len(row) for _, row in rows), default=0)
                padded: Rows = [(line, [*row, *[""] * (width - len(row))]) for line, row in rows]
                sheets.append(Sheet(f"{path}, sheet {sheet.title}", sheet.title, {"": padded}))
    except Exception as error:  # openpyxl reports damage with many exception types.
        raise InputError(f"{path}: not a readable .xlsx workbook: {error}") from None
    return [sheet for sheet in sheets if sheet.readings[""]]


def as_text(cell: Cell) -> str:
    return cell if isinstance(cell, str) else repr(cell).removesuffix(".0")


def heading(cell: Cell) -> tuple[str, str]:
    """A header's name and its unit in brackets, both reduced to letters and digits."""
    name, unit = [*re.split(r"[(\[]", as_text(cell).lower(), maxsplit=1), ""][:2]
    return re.sub(r"[\W_]", "", name), re.sub(r"[^\w%°]", "", unit)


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
        self._row_word = "row" if "" in sheet.readings else "line"
        self._delimiter, start = header or self._find_header(sheet)
        (self._header_line, self._header), *self._rows = sheet.readings[self._delimiter][start:]
        self.places: dict[str, int] = {}
        self.others: dict[str, int] = {}
        for place, cell in enumerate(self._header):
            if cell != "":
                self._add_column(place, cell)
        if not self._rows:
            raise self.fault(self._header_line, "there are no rows under the header")
        named = {*self.places.values(), *self.others.values()}
        width = max(named) + 1
        for line, row in () if ragged else self._rows:
            if heading(row[0])[0] in TOTAL.split():
                row += [""] * (width - len(row))
            if len(row) < width or any(cell != "" for cell in row[len(self._header) :]):
                raise self.fault(line, f"the row has {len(row)} cells and the header has {width}")
            if any(cell != "" and at > min(named) and at not in named for at, cell in enumerate(row)):
                raise self.fault(line, "the row has a value in a column with no header")

    def _field(self, cell: Cell) -> str | None:
        name = heading(cell)[0]
        for field, column in self._columns.items():
            if any(name in (s, *(s + u for u in column.units.split())) for s in column.spellings.split()):
                return field
        return None

    def _find_header(self, sheet: Sheet) -> tuple[str, int]:
        required = [field for field, column in self._columns.items() if column.required]
        best: tuple[list[str], int, list[Cell]] = (required, 1, [])
        for delimiter, rows in sheet.readings.items():
            for start, (line, row) in enumerate(rows[:MAX_TITLE_ROWS]):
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
        if field in self.places or label in self.others:
            raise self.fault(self._header_line, f"two columns give {field or label}")
        if field is None:
            self.others[label] = place
            return
        self.places[field] = place
        unit, units = heading(cell)[1], self._columns[field].units.split()
        if unit and units and unit not in units:
            raise self.fault(self._header_line, f"the column {label!r} must be in {units[0]}")

    def fault(self, line: int, cause: object) -> InputError:
        return InputError(f"{self.origin}: {self._row_word} {line}: {cause}")

    def __iter__(self) -> Iterator[Row]:
        return (Row(self, line, cells) for line, cells in self._rows)

    def take_row(self, labels: str, unless: Iterable[object] = ()) -> Row | None:
        """Remove a row whose first cell says that it is no record, but such as a total."""
        wanted = set(labels.split()) - {str(label).lower() for label in unless}
        firsts = ((row, next(cell for cell in row.cells if cell != "")) for row in self)
        found = next((row for row, first in firsts if heading(first)[0] in wanted), None)
        self.drop_rows([found.line] if found else [])
        return found

    def drop_rows(self, lines: Container[int]) -> None:
        self._rows = [(line, cells) for line, cells in self._rows if line not in lines]

    def unknown(self, harmless: str = "") -> list[str]:
        """The `others` that are not among the `harmless` headers."""
        return [label for label in self.others if heading(label)[0] not in harmless.split()]

    def warn_of_others(self, harmless: str = "name") -> None:
        if unknown := self.unknown(harmless):
            message = f"{self.origin}: {each_of('column', unknown, 100)} is unknown, and was left out"
            warn(message)

    def holds_remarks(self, column: str) -> bool:
        """Whether a column is headed as remarks, or has no number in it."""
        is_headed = heading(column)[0].removesuffix("s") in ("remark", "note", "comment", "description")
        return is_headed or not any(re.match(r"[+\-−]?[.,]?[0-9]", row.text(column)) for row in self)

    @cached_property
    def _decimal_marks(self) -> set[str]:
        """The marks that some cell of the table can only mean as a decimal mark."""
        marks = set()
        textual = {place for field, place in self.places.items() if field == "name"}
        for _, row in self._rows:
            for place, cell in enumerate(row):
                if isinstance(cell, str) and place not in textual and not _AMBIGUOUS.fullmatch(cell):
                    last = re.fullmatch(r"[+\-−]?[0-9., '’]*([.,])[0-9]+(?:[eE][+-]?[0-9]+)?", cell)
                    if last and cell.count(last[1]) == 1:
                        marks.add(last[1])
        return marks

    def parse_number(self, text: str) -> float:
        """Raises ValueError, with the cause, for text that is not clearly one number."""
        plain = text.replace("−", "-").replace("∞", "inf")
        if _AMBIGUOUS.fullmatch(plain):
            usual = "," if self._delimiter == ";" else "."
            mark, marks = plain[-4], self._decimal_marks
            if len(marks) == 2 or (not marks and mark != usual):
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
        return "" if place is None or place >= len(self.cells) else self.cells[place]

    def text(self, field: str) -> str:
        return as_text(self._cell(field))

    def label(self, field: str) -> str:
        """An id. Spreadsheets turn 7 into 7.0, 7,00 or 7.0E+00."""
        if not (text := self.text(field)):
            raise InputError(f"{field} is empty")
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

    def flag(self, field: str, default: bool) -> bool:
        text = self.text(field).lower()
        if text in ("1", "1.0", "true", "yes", "y"):
            return True
        if text in ("0", "0.0", "false", "no", "n"):
            return False
        if text:
            raise InputError(f"{field} is {text!r}; write 1 or 0, true or false, yes or no")
        return default
