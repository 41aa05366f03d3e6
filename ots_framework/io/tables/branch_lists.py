"""Files that list branches: by id, or by their two ends."""

import re
from pathlib import Path

from ots_framework.common.errors import InputError, warn
from ots_framework.common.files import PathLike
from ots_framework.common.limits import CONTINGENCIES, check_limit
from ots_framework.grid.components import Id
from ots_framework.grid.grid import Grid
from ots_framework.io.tables.branch_names import BranchNames
from ots_framework.io.tables.element_rows import (
    ElementRow,
    element_rows,
    element_table,
    warn_of_unknown_columns,
)
from ots_framework.io.tables.grid import only_sheet
from ots_framework.io.tables.sheets import Sheet, as_text


def read_branch_ids(path: PathLike, grid: Grid) -> tuple[Id, ...]:
    """The branches that a table names by their ends or by their ids, or those of a bare list of ids.

    Where there are `from` and `to` columns, those name the branch. They name every branch between the two
    buses, unless a `circuit`, `ckt` or `id` column picks the first circuit, the second and so on. For a list
    of outages, use `read_outages`.

    Parameters
    ----------
    path : str or path
        A text table or a workbook with one sheet.
    grid : Grid
        The grid whose branches it lists.

    Returns
    -------
    tuple
        Ids in the file's order. One circuit of a branch with several is "ID#1", as `Security` takes it.

    Raises
    ------
    InputError
        For an unknown branch, a generator, a contingency of several elements, or bare numbers that may be
        pairs of buses.

    Examples
    --------
    >>> import ots_framework as ots, pathlib
    >>> _ = pathlib.Path("ends.csv").write_text("from,to\\n4,3\\n")
    >>> ots.read_branch_ids("ends.csv", ots.read_grid("paper14"))
    (6,)
    """
    sheet, names = only_sheet(Path(path)), BranchNames(grid)
    if (table := element_table(sheet)) is None:
        return bare_list(sheet, names, are_outages=False)
    rows = element_rows(table, names)
    _check_single_branches(rows)
    warn_of_unknown_columns(table)
    labels = (label for listed in rows if listed.is_wanted for label in listed.labels)
    return tuple(dict.fromkeys(names.one_at_a_time(labels)))


def _check_single_branches(rows: list[ElementRow]) -> None:
    """A contingency of several elements must not pass as so many single ones."""
    advice = "this list takes single branches, so read contingencies with read_outages (--outages-file)"
    first_line: dict[str, int] = {}
    for listed in rows:
        name, line = listed.contingency, listed.row.line
        if listed.generators:
            raise listed.fault(f"the row is the outage of generator {listed.generators[0]}; {advice}")
        if listed.others and not listed.branches:
            raise listed.fault(f"the row is the outage of a bus, a load or a link; {advice}")
        if len(listed.branches) > 1:
            raise listed.fault(f"the row is a contingency of several elements; {advice}")
        if not listed.branches:
            raise listed.fault(f"the row of {name} has no branch")
        if name and first_line.setdefault(name, line) != line:
            cause = f"{name}, which begins on line {first_line[name]}, is a contingency of several elements"
            raise listed.fault(f"{cause}; {advice}")
        if name:
            listed.check_no_parallel_branches()


def bare_list(sheet: Sheet, names: BranchNames, *, are_outages: bool) -> tuple[Id, ...]:
    """The ids of a list with no header."""
    rows = max(sheet.readings.values(), key=lambda rows: sum(row.width for row in rows))
    lines = {line: [word for cell in map(as_text, row) for word in _words(cell)] for line, row, _ in rows}
    if are_outages:
        check_limit(CONTINGENCIES, sum(map(len, lines.values())), sheet.origin)
    several = [line for line, words in lines.items() if len(words) > 1]
    pairs = [len(words) in (2, 3) and bool(names.between(*words[:2])) for words in lines.values()]
    is_table = len(lines) > 1 and {len(words) for words in lines.values()} in ({2}, {3})
    may_be_ends = all(pairs) or (is_table and any(pairs))

    def ambiguity(meanings: str) -> str:
        return (
            f"{sheet.origin}: line {several[0]}: {' '.join(lines[several[0]][:3])} could be {meanings}; "
            "head the columns from,to for buses, or write one branch id on each line"
        )

    if several and may_be_ends and (are_outages or is_table):
        raise InputError(ambiguity("the two ends of a branch, or branch ids"))
    labels: list[Id] = []
    for line, words in lines.items():
        try:
            labels += map(names.label, words)
        except InputError as error:
            advice = "" if labels else "; a header needs a branch column, or from and to"
            raise InputError(f"{sheet.origin}: line {line}: {error}{advice}") from None
    if several and are_outages and len(lines) > 1:
        meanings = "single outages, or buses, or one contingency, which needs contingency and branch columns"
        raise InputError(ambiguity(meanings))
    if several and (may_be_ends or are_outages or len(lines) > 1):
        meaning = "the two ends of a branch" if may_be_ends else "one contingency"
        warn(ambiguity(f"{meaning}, and is read as single branch ids"))
    return tuple(dict.fromkeys(names.one_at_a_time(labels)))


def _words(cell: str) -> list[str]:
    return cell.split() if re.fullmatch(r"[0-9\s']*", cell) else [cell]
