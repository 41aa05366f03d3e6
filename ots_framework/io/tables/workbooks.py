"""The rows of a workbook that hold anything, whatever its styles and its stored dimensions say."""

# ruff: noqa: SLF001  (tests/io/test_private_members.py names each one.)

import warnings
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from ots_framework.common.errors import InputError
from ots_framework.common.limits import Limit
from ots_framework.io.tables.lines import Cell, Line, check_rows, plain_text
from ots_framework.io.text import check_workbook

WORKBOOK_SUFFIXES = (".xlsx", ".xlsm")


def sheet_names(path: Path) -> list[str]:
    """Those of a workbook; none if it cannot be opened, which its reader will explain."""
    import openpyxl

    with suppress(Exception), warnings.catch_warnings(action="ignore"), path.open("rb") as file:
        check_workbook(path)
        return list(openpyxl.load_workbook(file, read_only=True).sheetnames)
    return []


def workbook_lines(path: Path, rows: Limit) -> dict[str, list[Line]]:
    """By the name of each sheet that has any."""
    import openpyxl

    check_workbook(path)
    try:
        with warnings.catch_warnings(action="ignore"), path.open("rb") as file:
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            sheets = {sheet.title: _lines(sheet, rows, path) for sheet in book.worksheets}
    except (InputError, MemoryError):
        raise
    except Exception as error:  # openpyxl reports damage with many exception types.
        raise InputError(f"{path}: not a readable .xlsx workbook: {error}") from None
    return {name: lines for name, lines in sheets.items() if lines}


def _lines(sheet: Any, rows: Limit, path: Path) -> list[Line]:
    """Without the columns that are empty throughout, but for the first, whose place has a meaning."""
    filled: list[tuple[int, dict[int, Cell]]] = []
    used = {1}
    for number, stored in _stored_rows(sheet):
        if cells := {cell["column"]: value for cell in stored if (value := _tidy(cell["value"])) != ""}:
            filled.append((number, cells))
            used.update(cells)
            check_rows(rows, len(filled), path)
    columns = sorted(used)
    count_to = {column: count for count, column in enumerate(columns, 1)}
    return [
        Line(number, [cells.get(column, "") for column in columns[: count_to[max(cells)]]], len(columns))
        for number, cells in filled
    ]


def _stored_rows(sheet: Any) -> Iterator[tuple[int, list[dict[str, Any]]]]:
    """Only the cells that the file has. openpyxl's public rows fill every gap up to the last styled cell."""
    from openpyxl.worksheet._reader import WorkSheetParser

    book = sheet.parent
    with sheet._get_source() as source:
        yield from WorkSheetParser(
            source,
            sheet._shared_strings,
            data_only=True,
            epoch=book.epoch,
            date_formats=book._date_formats,
            timedelta_formats=book._timedelta_formats,
        ).parse()


def _tidy(value: object) -> Cell:
    if isinstance(value, int | float):
        return float(value)
    return "" if value is None else plain_text(str(value)).strip()
