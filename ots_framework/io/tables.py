"""A grid from bus, branch and generator tables: a folder of files, or the sheets of a workbook."""

import math
import re
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TypeVar

from ots_framework.common.errors import InputError, listing
from ots_framework.grid.components import Branch, Bus, Generator, Id
from ots_framework.grid.costs import PolynomialCost
from ots_framework.grid.grid import ComponentError, Grid
from ots_framework.io.matpower_case import HOW_TO_SUPPLY_COSTS
from ots_framework.io.sheets import TEXT_SUFFIXES, WORKBOOK_SUFFIXES, Column, Row, Sheet, Table, read_sheets

T = TypeVar("T")

BUS_ID = Column("index id bus busid busi busnumber node", required=True)
DEMAND = Column("demand load pd", required=True, units="mw")
COST_COLUMNS = {
    "cost": Column("cost marginalcost linearcost price c1"),
    "quadratic": Column("quadratic quadraticcost costquadratic c2"),
    "constant": Column("constant constantcost fixedcost c0"),
}
_SHARED = {"name": Column("name"), "in_service": Column("inservice status")}
_DEGREES = "deg degree degrees °"
_COLUMNS = {
    "bus": {
        "id": BUS_ID,
        "demand": DEMAND,
        "shunt": Column("shunt gs", units="mw"),
        "reference": Column("reference slack"),
        "x": Column("x lon longitude"),
        "y": Column("y lat latitude"),
        **_SHARED,
    },
    "branch": {
        "id": Column("index id branch branchid line lineid"),
        "from_bus": Column("node1 from frombus fbus bus1", required=True),
        "to_bus": Column("node2 to tobus tbus bus2", required=True),
        "reactance": Column("reactance x brx", required=True, units="pu"),
        "rating": Column("translimit rating ratea limit capacity", required=True, units="mw mva"),
        "emergency_rating": Column("emergencyrating ratec", units="mw mva"),
        "tap": Column("tap ratio"),
        "shift": Column("shift phaseshift", units=_DEGREES),
        "angle_min": Column("anglemin angmin", units=_DEGREES),
        "angle_max": Column("anglemax angmax", units=_DEGREES),
        "switchable": Column("switchable"),
        "transformer": Column("transformer"),
        **_SHARED,
    },
    "generator": {
        "id": Column("index id generator gen generatorid genid"),
        "bus": Column("bus node genbus busid", required=True),
        "p_max": Column("pmax", required=True, units="mw"),
        "p_min": Column("pmin", units="mw"),
        **COST_COLUMNS,
        **_SHARED,
    },
}
# A name such as "118bus_branch" belongs to the first kind that it matches.
_NAME_PATTERNS = {
    "branch": "branch|(?<![a-z])lines?(?![a-z])",
    "generator": "(?<![a-z])gen",
    "bus": "bus|node",
}


def read_tables(path: Path, *, need_costs: bool = True) -> Grid:
    """Reactances are per unit on 100 MVA."""
    tables = {kind: Table(sheet, _COLUMNS[kind]) for kind, sheet in _find_sheets(path).items()}
    if need_costs and "cost" not in tables["generator"].places:
        raise InputError(
            f"{tables['generator'].origin}: there is no cost column: add one, or {HOW_TO_SUPPLY_COSTS}"
        )
    ids = {kind: _ids(table) for kind, table in tables.items()}
    bus_id = {str(label): label for label in ids["bus"].values()}

    def at(row: Row, field: str) -> Id:
        return bus_id.get(row.label(field), row.label(field))

    buses = each_row(tables["bus"], lambda row: _bus(row, ids["bus"][row.line]))
    branches = each_row(
        tables["branch"],
        lambda row: _branch(row, ids["branch"][row.line], at(row, "from_bus"), at(row, "to_bus")),
    )
    generators = each_row(
        tables["generator"],
        lambda row: _generator(row, ids["generator"][row.line], at(row, "bus"), need_costs),
    )
    notes = [
        f"the {kind} table's column {listing(table.others)} is not known and was left out"
        for kind, table in tables.items()
        if table.others
    ]
    try:
        return Grid(buses, branches, generators, name=path.resolve().stem, notes=notes)
    except ComponentError as error:
        raise tables[error.table].fault(list(ids[error.table])[error.row], error) from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def each_row(table: Table, make: Callable[[Row], T]) -> list[T]:
    """`make` of each row, with the place added to any fault."""
    made = []
    for row in table:
        try:
            made.append(make(row))
        except InputError as error:
            raise table.fault(row.line, error) from None
    return made


def table_files(folder: Path) -> list[Path]:
    """The tables directly in a folder, without hidden files and Excel's lock files."""
    suffixes = (".csv", ".tsv", *WORKBOOK_SUFFIXES)
    try:
        files = sorted(file for file in folder.iterdir() if not file.name.startswith((".", "~$")))
    except OSError as error:
        raise InputError(f"{folder}: {error.strerror}") from None
    tables = [file for file in files if file.suffix.lower() in suffixes]
    return tables or [file for file in files if file.suffix.lower() in TEXT_SUFFIXES]


def _find_sheets(path: Path) -> dict[str, Sheet]:
    if not path.is_dir():
        sheets = {sheet.name: sheet for sheet in read_sheets(path)}
        return {kind: sheets[name] for kind, name in _by_kind(path, sheets, "sheet").items()}
    chosen = _by_kind(path, [file.name for file in table_files(path)], "file")
    return {kind: only_sheet(path / name) for kind, name in chosen.items()}


def only_sheet(path: Path) -> Sheet:
    sheets = read_sheets(path)
    if len(sheets) != 1:
        raise InputError(f"{path}: expected one sheet with data, found {len(sheets)}")
    return sheets[0]


def _by_kind(path: Path, names: Iterable[str], what: str) -> dict[str, str]:
    chosen, left = {}, list(names)
    for kind, pattern in _NAME_PATTERNS.items():
        matches = [name for name in left if re.search(pattern, name.lower())]
        if len(matches) != 1:
            found = f"found {listing(matches)}" if matches else "found none"
            raise InputError(f"{path}: expected one {what} with '{kind}' in its name, {found}")
        chosen[kind] = matches[0]
        left.remove(matches[0])
    return chosen


def _ids(table: Table) -> dict[int, Id]:
    """Each line's id: numbers if all are, else text; the row's count where there is no id column."""
    lines = [row.line for row in table]
    if "id" not in table.places:
        return {line: count for count, line in enumerate(lines, 1)}
    labels = each_row(table, lambda row: row.label("id"))
    numeric = all(re.fullmatch(r"-?[0-9]{1,18}", label) for label in labels)
    return {line: int(label) if numeric else label for line, label in zip(lines, labels, strict=True)}


def _bus(row: Row, label: Id) -> Bus:
    placed = row.text("x") and row.text("y")
    return Bus(
        label,
        row.number("demand"),
        shunt=row.number("shunt", 0.0),
        in_service=row.flag("in_service", True),
        reference=row.flag("reference", False),
        name=row.text("name"),
        position=(row.number("x"), row.number("y")) if placed else None,
    )


def _branch(row: Row, label: Id, from_bus: Id, to_bus: Id) -> Branch:
    tap, shift = row.number("tap", 1.0) or 1.0, row.number("shift", 0.0)
    least, most = row.number("angle_min", -math.inf), row.number("angle_max", math.inf)
    unlimited = least == most == 0
    return Branch(
        label,
        from_bus,
        to_bus,
        row.number("reactance"),
        row.number("rating") or math.inf,
        tap=tap,
        shift=shift,
        angle_min=-math.inf if unlimited or least <= -360 else least,
        angle_max=math.inf if unlimited or most >= 360 else most,
        emergency_rating=row.number("emergency_rating", 0.0) or None,
        switchable=row.flag("switchable", True),
        in_service=row.flag("in_service", True),
        transformer=row.flag("transformer", tap != 1 or shift != 0),
        name=row.text("name"),
    )


def row_cost(row: Row) -> PolynomialCost:
    return PolynomialCost(row.number("cost"), row.number("quadratic", 0.0), row.number("constant", 0.0))


def _generator(row: Row, label: Id, bus: Id, need_costs: bool) -> Generator:
    return Generator(
        label,
        bus,
        row_cost(row) if need_costs else 0.0,
        row.number("p_max"),
        row.number("p_min", None if "p_min" in row.table.places else 0.0),
        in_service=row.flag("in_service", True),
        name=row.text("name"),
    )
