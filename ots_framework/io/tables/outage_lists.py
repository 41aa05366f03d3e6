"""Tables of outages, whose rows of one contingency are lost together."""

import unicodedata
from pathlib import Path

from ots_framework.common.errors import InputError, warn
from ots_framework.common.limits import CONTINGENCIES, check_limit
from ots_framework.grid.components import Id
from ots_framework.grid.contingency import Contingency
from ots_framework.grid.grid import Grid
from ots_framework.io.tables.branch_lists import bare_list
from ots_framework.io.tables.branch_names import BranchNames
from ots_framework.io.tables.element_rows import (
    ElementRow,
    contingency_columns,
    contingency_names,
    element_rows,
    element_table,
    unknown_columns,
    warn_of_unknown_columns,
)
from ots_framework.io.tables.grid import only_sheet
from ots_framework.io.tables.sheets import Table


def read_outage_table(path: Path, grid: Grid) -> tuple[Id | Contingency, ...]:
    sheet, names = only_sheet(path), BranchNames(grid)
    if (table := element_table(sheet)) is None:
        return bare_list(sheet, names, are_outages=True)
    if len(table) > CONTINGENCIES.most:
        named = contingency_names(table)
        check_limit(CONTINGENCIES, named.count("") + len(set(named) - {""}), table.origin)
    _check_no_generator_as_branch(table)
    rows, name_columns = element_rows(table, names), contingency_columns(table)
    if not name_columns:
        _check_no_hidden_groups(table)
    groups: dict[str | int, list[ElementRow]] = {}
    for listed in rows:
        groups.setdefault(listed.contingency or listed.row.line, []).append(listed)
    _check_names([group[0] for group in groups.values() if group[0].contingency])
    outages: list[Id | Contingency] = []
    for group in filter(_is_wanted, groups.values()):
        if group[0].is_plain and not group[0].contingency:
            outages += names.one_at_a_time(group[0].labels)
        else:
            _check_no_blank_rows(group, name_columns)
            outages.append(_contingency(group))
    warn_of_unknown_columns(table)
    return tuple(dict.fromkeys(outages))


def _check_names(first_rows: list[ElementRow]) -> None:
    """A slip in a name would cut a contingency in two, and a spreadsheet's total is none."""
    seen: dict[str, str] = {}
    for listed in first_rows:
        name = listed.contingency
        plain = unicodedata.normalize("NFKC", name).casefold().rstrip(".")
        if plain in ("total", "sum"):
            raise listed.fault(f"{name} looks like a sum of the rows above: delete the row, or rename it")
        if (other := seen.setdefault(plain, name)) != name:
            warn(str(listed.fault(f"{name} is spelt unlike {other}, so the two are lost apart")))


def _is_wanted(group: list[ElementRow]) -> bool:
    for listed in group:
        if listed.is_wanted != group[0].is_wanted:
            raise listed.fault(f"the switchable column leaves out only a part of {listed.contingency}")
    return group[0].is_wanted


def _check_no_blank_rows(group: list[ElementRow], name_columns: list[str]) -> None:
    """A row with no element may have lost it, unless it heads rows that leave their contingency blank."""
    others = group[1:]
    is_named_once = not any(listed.row.text(column) for listed in others for column in name_columns)
    for listed in others if is_named_once else group:
        if not (listed.branches or listed.generators or listed.others):
            raise listed.fault(f"this row of {listed.contingency} has no branch and no generator")


def _contingency(group: list[ElementRow]) -> Contingency:
    for listed in group:
        listed.check_no_parallel_branches()
    branches = tuple(dict.fromkeys(label for listed in group for label in listed.labels))
    generators = tuple(dict.fromkeys(label for listed in group for label in listed.generators))
    elements = [*(f"branch {label}" for label in branches), *(f"generator {label}" for label in generators)]
    others = {
        kind: tuple(dict.fromkeys(listed.others[kind] for listed in group if kind in listed.others))
        for kind in ("buses", "loads", "links")
    }
    elements += [
        f"{noun} {label}"
        for noun, own in zip(("bus", "load", "link"), others.values(), strict=True)
        for label in own
    ]
    first = group[0]
    name = first.contingency or first.row.text("name") or " + ".join(elements)
    try:
        return Contingency(name, branches, generators, **others)
    except InputError as error:
        raise first.fault(error) from None


def _check_no_generator_as_branch(table: Table) -> None:
    """With one column of ids and another for their kind, a generator's id would pass as a branch's."""
    for column in unknown_columns(table):
        for row in table:
            if row.text(column).lower() in ("generator", "gen", "unit", "machine") and not row.text(
                "generator"
            ):
                cause = f"its {column} is {row.text(column)}, but the row has no generator"
                raise table.fault(
                    row.line, f"{cause}; put the ids of generators in a column headed generator"
                )


def _check_no_hidden_groups(table: Table) -> None:
    """Rows that share a name, or a first cell, may be meant to be lost together."""
    first_line: dict[str, int] = {}
    for row in table:
        if (name := row.text("name")) and first_line.setdefault(name, row.line) != row.line:
            raise table.fault(
                row.line,
                f"{name}, which begins on line {first_line[name]}, could be one contingency or several; head "
                "the column contingency if its rows are lost together, or else give them distinct names",
            )
    for column in unknown_columns(table):
        if table.others[column] == 0 and len({row.text(column) for row in table}) < len(table):
            warn(
                f"{table.origin}: rows that have the same {column} are lost one at a time; head the column "
                "contingency if they are lost together"
            )
