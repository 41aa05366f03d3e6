"""Files that list branches: by id, or by their two ends."""

import re
from pathlib import Path

from ots_framework.common.errors import InputError
from ots_framework.common.files import PathLike
from ots_framework.grid.components import Id
from ots_framework.grid.grid import Grid
from ots_framework.io.sheets import Column, Row, Sheet, Table, as_text
from ots_framework.io.table_columns import FROM_BUS, TO_BUS
from ots_framework.io.tables import each_row, only_sheet

_ID = Column("branch branchid id index line uid", required=True)
_ALSO = {"switchable": Column("switchable"), "name": Column("name")}


def read_branch_ids(path: PathLike, grid: Grid) -> tuple[Id, ...]:
    """The branches in a table with a branch column or with from and to columns, or in a bare list of ids.

    Two ends name every branch between them, or with a `circuit` column the first, the second and so on.

    >>> import ots_framework as ots, pathlib
    >>> _ = pathlib.Path("ends.csv").write_text("from,to\\n4,3\\n")
    >>> ots.read_branch_ids("ends.csv", ots.read_grid("paper14"))
    (6,)
    """
    sheet = only_sheet(Path(path))
    if sheet.mentions(_ID):
        ends = {"from_bus": Column(FROM_BUS.spellings), "to_bus": Column(TO_BUS.spellings)}
        table = Table(sheet, {"branch": _ID, **ends, **_ALSO})
        named = each_row(table, lambda row: [grid.branch(row.label("branch")).id])
    elif sheet.mentions(FROM_BUS) and sheet.mentions(TO_BUS):
        table = Table(
            sheet, {"from_bus": FROM_BUS, "to_bus": TO_BUS, "circuit": Column("circuit ckt"), **_ALSO}
        )
        named = each_row(table, lambda row: _between(row, grid))
    else:
        return _bare_list(sheet, grid)
    table.warn_of_others()
    wanted = each_row(table, lambda row: row.flag("switchable", True))
    return tuple(
        dict.fromkeys(
            b for branches, is_wanted in zip(named, wanted, strict=True) if is_wanted for b in branches
        )
    )


def _between(row: Row, grid: Grid) -> list[Id]:
    start, end = row.label("from_bus"), row.label("to_bus")
    if not (found := [b.id for b in grid.branches if {str(b.from_bus), str(b.to_bus)} == {start, end}]):
        raise InputError(f"no branch joins bus {start} and bus {end}")
    if not row.text("circuit"):
        return found
    if (circuit := row.number("circuit")) not in range(1, len(found) + 1):
        raise InputError(
            f"there is no circuit {circuit:g} between bus {start} and bus {end}, but {len(found)} in all"
        )
    return [found[int(circuit) - 1]]


def _bare_list(sheet: Sheet, grid: Grid) -> tuple[Id, ...]:
    labels: list[Id] = []
    for line, row in max(sheet.readings.values(), key=lambda rows: sum(len(row) for _, row in rows)):
        for cell in filter(None, map(as_text, row)):
            try:
                words = cell.split() if re.fullmatch(r"[0-9\s]+", cell) else [cell]
                labels += grid.branch_ids(words)
            except InputError as error:
                raise InputError(f"{sheet.origin}: line {line}: {error}") from None
    return tuple(dict.fromkeys(labels))
