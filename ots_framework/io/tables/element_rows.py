"""The branches and other elements that each row of a list names."""

import re
from collections.abc import Sequence
from contextlib import suppress
from itertools import combinations, product

import attrs

from ots_framework.common.errors import InputError, by_name, printable, warn
from ots_framework.grid.components import Branch, Id
from ots_framework.io.tables.branch_names import BranchNames, circuit_labels, one_circuit
from ots_framework.io.tables.columns import FROM_BUS, TO_BUS
from ots_framework.io.tables.sheets import Column, Row, Sheet, Table, each_row, heading

_NUMBERED = ("", "id", "no", "nr", "num", "number")


def _end_column(spellings: str, *sides: str) -> Column:
    """Such as From Bus No., IBUS and BusNumFrom too."""
    before = product(sides, ("", "bus", "node"), _NUMBERED)
    after = product(("bus", "node"), _NUMBERED, sides[:1])
    made = {"".join(parts) for parts in (*before, *after)}
    return Column(" ".join([spellings, *sorted(made)]), required=True)


_PLAINLY_BRANCH = "branch branchid branch1 line lineid line1"
_BRANCH = f"{_PLAINLY_BRANCH} index uid"
_GENERATOR = "generator generatorid generator1 gen genid gen1 unit unitid unit1 machine machineid"
_FROM_BUS = _end_column(f"{FROM_BUS.spellings} bus0 hvbus i from1 frombus1", "from", "i")
_TO_BUS = _end_column(f"{TO_BUS.spellings} lvbus j to1 tobus1", "to", "j")
_OPTIONAL = {
    "circuit": Column("circuit circuitid circuit1 ckt cktid ckt1"),
    "generator": Column(_GENERATOR),
    "load": Column("load loadid"),
    "link": Column("link linkid dcline hvdc hvdcline"),
    "switchable": Column("switchable active enabled"),
    "name": Column("name"),
}
_NAME_ENDINGS = "|".join([*_NUMBERED, "name", "label", "code"])
# Headers of a column that says which rows are lost together, from the surest to the least sure.
_CONTINGENCY = (
    re.compile(f"(contingency|cont|ctg)({_NAME_ENDINGS})"),
    re.compile(f"(outage|event|fault|case|group|tower)({_NAME_ENDINGS})"),
    re.compile("label"),
)
# Headers of a row's further elements, such as "branch 2", without their number.
_FURTHER_FIELDS = {
    "branch": "branch|branchid|line|lineid",
    "from_bus": "from|frombus",
    "to_bus": "to|tobus",
    "circuit": "circuit|ckt",
    "generator": "generator|generatorid|gen|genid|unit|machine",
}
_BUS = re.compile(f"(bus|busbar|busbarsection)({'|'.join(_NUMBERED)})")
_GENERATOR_BUS = re.compile(f"(gen|generator)?(bus|node)({'|'.join(_NUMBERED)})")


@attrs.frozen
class ElementRow:
    """What one row names. Each entry of `branches` is one element, or parallel ones with the same ends."""

    row: Row
    contingency: str
    branches: list[list[Id]]
    generators: list[Id]
    is_wanted: bool
    # The ids under "buses", "loads" and "links", where it has any.
    others: dict[str, Id] = attrs.Factory(dict)

    @property
    def labels(self) -> list[Id]:
        return [label for parallel in self.branches for label in parallel]

    @property
    def is_plain(self) -> bool:
        """Whether it names one branch, or one pair of ends, and nothing else."""
        return len(self.branches) == 1 and not (self.generators or self.others)

    def fault(self, cause: object) -> InputError:
        return self.row.table.fault(self.row.line, cause)

    def check_no_parallel_branches(self) -> None:
        """In a contingency, two ends may mean one of the branches between them or all."""
        for parallel in self.branches:
            if len(parallel) > 1:
                raise self.fault(
                    f"{self.contingency or 'the row'} names {by_name('branch', parallel)} by their ends, and "
                    "could lose one or all of them; add a circuit column, with a row for each that is lost"
                )


@attrs.frozen
class _ElementColumns:
    """Where a row has one of its elements, as `Row.text` takes it. "" is no column."""

    branch: str = ""
    from_bus: str = ""
    to_bus: str = ""
    circuit: str = ""
    generator: str = ""


def element_table(sheet: Sheet) -> Table | None:
    """None for a sheet with no header that names branches or generators."""
    if sheet.mentions(_FROM_BUS, _TO_BUS):
        columns = {"from_bus": _FROM_BUS, "to_bus": _TO_BUS, "branch": Column(_BRANCH), "id": Column("id")}
    elif sheet.mentions(ids := Column(f"{_BRANCH} id", required=True)):
        columns = {"branch": ids}
    elif sheet.mentions(units := Column(_GENERATOR, required=True)):
        columns = {"generator": units}
    elif sheet.mentions(buses := Column("bus busid busbar", required=True)):
        columns = {"lost_bus": buses}
    else:
        return None
    table = Table(sheet, _OPTIONAL | columns)
    if not sheet.mentions(Column(_PLAINLY_BRANCH)):
        for row in table:
            if row.text("branch") and row.text("generator"):
                cause = f"beside a generator, the id {row.text('branch')} could be a branch or a row number"
                raise table.fault(row.line, f"{cause}; head its column branch, or delete it")
    return table


def element_rows(table: Table, names: BranchNames) -> list[ElementRow]:
    further = _further_columns(table)
    if "from_bus" in table.places:
        first_branches = _by_ends(table, names)
    else:
        _check_no_other_ends(table, names)
        columns = _ElementColumns(branch="branch", circuit="circuit")
        first_branches = each_row(table, lambda row: _branches(row, columns, names))
    lines = [row.line for row in table]
    first_branch = dict(zip(lines, first_branches, strict=True))
    contingency = dict(zip(lines, contingency_names(table), strict=True))
    unit_columns = ["generator", *(columns.generator for columns in further)]

    def read(row: Row) -> ElementRow:
        branches = [first_branch[row.line], *(_branches(row, columns, names) for columns in further)]
        units = [names.grid.generator(row.label(column)).id for column in unit_columns if row.text(column)]
        if row.text("generator"):
            _check_generator_bus(row, names)
        others = _other_elements(row, names)
        if not (any(branches) or units or others or contingency[row.line]):
            raise InputError(f"{row.text('name') or 'the row'} is empty: it has no branch and no generator")
        is_wanted = row.flag("switchable", True)
        return ElementRow(row, contingency[row.line], list(filter(None, branches)), units, is_wanted, others)

    return each_row(table, read)


def _bus_columns(table: Table) -> list[str]:
    return (
        ["lost_bus"]
        if "lost_bus" in table.places
        else [c for c in table.others if _BUS.fullmatch(heading(c)[0])]
    )


def _other_elements(row: Row, names: BranchNames) -> dict[str, Id]:
    """Beside a generator or a load, a bus only says where that is."""
    grid, found = names.grid, dict[str, Id]()
    if row.text("link"):
        found["links"] = grid.link(row.label("link")).id
    if row.text("load"):
        bus, load = grid.load(row.label("load"))
        found["loads"] = bus.id if load is None else load
    for column in filter(row.text, _bus_columns(row.table)):
        section = grid.busbar_section(label := row.label(column))
        bus = section[0] if section else grid.bus(label)
        if row.text("load") and grid.load(row.label("load"))[0].id != bus.id:
            raise InputError(
                f"load {row.label('load')} is not at bus {label}; name loads by the grid's own ids"
            )
        if not (row.text("generator") or row.text("load")):
            found["buses"] = label if section else bus.id
    return found


def unknown_columns(table: Table) -> list[str]:
    return table.unknown(_known_headings(table))


def warn_of_unknown_columns(table: Table) -> None:
    table.warn_of_others(_known_headings(table))


def _known_headings(table: Table) -> str:
    further = (column for columns in _further_columns(table) for column in attrs.astuple(columns))
    known = (heading(column)[0] for column in (*contingency_columns(table), *further, *_bus_columns(table)))
    return " ".join([*known, "frombusname tobusname fromname toname"])


def contingency_columns(table: Table) -> list[str]:
    """Only the surest, since a label beside a contingency column may differ from row to row."""
    found = ([c for c in table.others if pattern.fullmatch(heading(c)[0])] for pattern in _CONTINGENCY)
    return next(filter(None, found), [])


def contingency_names(table: Table) -> list[str]:
    columns = contingency_columns(table)
    names, above = [], [""] * len(columns)
    for row in table:
        cells = [" ".join(printable(row.text(column)).split()) for column in columns]
        # A spreadsheet's merged cell has its text in the first row only.
        if any(cell not in ("", before) for cell, before in zip(cells, above, strict=True)):
            above = cells
        names.append(" ".join(filter(None, above)))
    return names


def _further_columns(table: Table) -> list[_ElementColumns]:
    by_number: dict[str, dict[str, str]] = {}
    for column, (field, stems) in product(table.others, _FURTHER_FIELDS.items()):
        if found := re.fullmatch(f"(?:{stems})([0-9]+|b)|second(?:{stems})", heading(column)[0]):
            fields = by_number.setdefault(found[1] or "2", {})
            if fields.setdefault(field, column) != column:
                raise InputError(f"{table.origin}: the columns {fields[field]} and {column} give one element")
    for fields in by_number.values():
        if len(ends := [fields[end] for end in ("from_bus", "to_bus") if end in fields]) == 1:
            raise InputError(f"{table.origin}: the column {ends[0]} has no column for the other end")
    return [_ElementColumns(**fields) for fields in by_number.values()]


def _check_generator_bus(row: Row, names: BranchNames) -> None:
    """Beside a bus, a number may count the units at that bus and not those of the grid."""
    unit = names.grid.generator(row.label("generator"))
    for column in row.table.others:
        is_stated = row.text(column) and _GENERATOR_BUS.fullmatch(heading(column)[0])
        if is_stated and names.grid.bus(row.label(column)).id != names.grid.bus(unit.bus).id:
            raise InputError(
                f"generator {unit.id} is at bus {unit.bus}, not at bus {row.label(column)}; "
                "name generators by the grid's own ids"
            )


def _check_no_other_ends(table: Table, names: BranchNames) -> None:
    """Beside two ends under unknown headers, an id may be the circuit's and not the branch's."""
    rows = [row for row in table if row.text("branch")]
    columns = [c for c in unknown_columns(table) if all(names.has_bus(row.text(c)) for row in rows)]
    for start, end in combinations(columns if rows else (), 2):
        joined = [{str(b.id) for b in names.between(row.text(start), row.text(end))} for row in rows]
        if all(joined) and any(row.text("branch") not in ids for row, ids in zip(rows, joined, strict=True)):
            raise InputError(
                f"{table.origin}: the columns {start} and {end} hold the ends of other branches than the ids "
                "name; head them from and to, or delete them"
            )


def _branches(row: Row, columns: _ElementColumns, names: BranchNames) -> list[Id]:
    if row.text(columns.from_bus) or row.text(columns.to_bus):
        found = _between(row, columns, names)
        if row.text(columns.circuit):
            return [one_circuit(found, row.label(columns.circuit))]
        return _with_id(row, columns.branch, found) or [branch.id for branch in found]
    # Without ends, a column headed "id" is not known to count circuits.
    has_circuit = columns.circuit != "id" and row.text(columns.circuit)
    if not row.text(columns.branch):
        if circuit := row.text(columns.circuit):
            raise InputError(f"{columns.circuit} is {circuit}, but the row has no branch for it")
        return []
    if not has_circuit:
        return [names.label(row.label(columns.branch))]
    branch = names.grid.branch(row.label(columns.branch))
    return [one_circuit([branch], row.label(columns.circuit)) if branch.circuits > 1 else branch.id]


def _between(row: Row, columns: _ElementColumns, names: BranchNames) -> list[Branch]:
    start, end = row.label(columns.from_bus), row.label(columns.to_bus)
    if not (found := names.between(start, end)):
        raise InputError(f"no branch joins bus {start} and bus {end}")
    return found


def _with_id(row: Row, field: str, branches: Sequence[Branch]) -> list[Id]:
    return [branch.id for branch in branches if row.text(field) and str(branch.id) == row.label(field)]


def _by_ends(table: Table, names: BranchNames) -> list[list[Id]]:
    columns = _ElementColumns(
        "branch", "from_bus", "to_bus", "circuit" if "circuit" in table.places else "id"
    )
    try:
        found = each_row(table, lambda row: _branches(row, columns, names))
    except InputError:
        with suppress(InputError):  # A grid's own table has the ids of its branches under "id".
            own = [_with_id(row, "id", _between(row, columns, names)) for row in table]
            if columns.circuit == "id" and all(own):
                return own
        raise
    stated = ((row.line, row.text("branch"), labels) for row, labels in zip(table, found, strict=True))
    if others := [line for line, text, labels in stated if _is_another(text, labels, names)]:
        warn(
            f"{table.origin}: on {by_name('line', others)} the ends name the branch, and its id is another's"
        )
    return found


def _is_another(text: str, labels: list[Id], names: BranchNames) -> bool:
    with suppress(InputError):
        branch = names.grid.branch(text)
        return {branch.id, *circuit_labels(branch)}.isdisjoint(labels)
    return False
