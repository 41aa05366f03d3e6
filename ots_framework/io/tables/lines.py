"""The rows of a text table that hold anything. They take memory for their content, and not for blanks."""

import csv
import re
import unicodedata
from pathlib import Path
from typing import NamedTuple

from ots_framework.common.errors import InputError
from ots_framework.common.limits import COLUMNS, Limit, check_limit
from ots_framework.io.text import read_text

MAX_TITLE_ROWS = 50
_DELIMITERS = ",;\t|"

Cell = str | float


class Line(NamedTuple):
    """A row's `cells` up to the last that is filled. Its `width` also counts the empty ones after that."""

    number: int
    cells: list[Cell]
    width: int


def check_rows(limit: Limit, count: int, origin: object) -> None:
    """For rows that are not yet told from titles, a header and totals. Their reader then counts exactly."""
    check_limit(limit, count - 2 * MAX_TITLE_ROWS, origin)


def plain_text(text: str) -> str:
    """With composed accents, ordinary blanks, and nothing invisible."""
    if text.isascii():
        return text
    return re.sub("[\u200b\ufeff]", "", re.sub("[\xa0\u202f\u2009]", " ", unicodedata.normalize("NFC", text)))


def text_readings(path: Path, rows: Limit) -> dict[str, list[Line]]:
    """The rows under each delimiter that the file may have."""
    text = plain_text(read_text(path))
    if text.count("\n") > rows.most:
        filled = re.finditer(rf"^(?!# )[ {_DELIMITERS}]*+.", text, re.MULTILINE)
        for count, _ in enumerate(filled):
            check_rows(rows, count, path)
    delimiters = [mark for mark in _DELIMITERS if mark in text[:20_000]] or [","]
    lines = text.split("\n")
    # Under a delimiter that is not the file's, a whole line is one cell.
    csv.field_size_limit(max(csv.field_size_limit(), *map(len, lines)))
    return {mark: _split(lines, mark, path, rows) for mark in delimiters}


def _split(lines: list[str], delimiter: str, path: Path, limit: Limit) -> list[Line]:
    # A few delimiters at the end of a line may be text in quotes. Thousands would each become a cell.
    filled = [line.rstrip(delimiter) if line.endswith(20 * delimiter) else line for line in lines]
    columns = 1 + max(line.rstrip(delimiter).count(delimiter) for line in filled)
    check_rows(limit, columns, path)  # Scenarios may be columns too.
    check_limit(COLUMNS, columns, path)
    reader = csv.reader((f"{line}\n" for line in filled), delimiter=delimiter, skipinitialspace=True)
    rows = []
    try:
        for row in reader:
            cells: list[Cell] = list(map(str.strip, row))
            while cells and not cells[-1]:
                cells.pop()
            if cells and not str(cells[0]).startswith("# "):
                at = reader.line_num - 1
                rows.append(Line(at + 1, cells, len(row) + len(lines[at]) - len(filled[at])))
    except csv.Error as error:
        raise InputError(f"{path}: line {reader.line_num}: {error}") from None
    return rows
