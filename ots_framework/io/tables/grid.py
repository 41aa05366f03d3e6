"""A grid from bus, branch and generator tables: a folder of files, or the sheets of a workbook."""

import math
import os
import re
from collections.abc import Callable, Collection, Iterable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import attrs
import numpy as np

from ots_framework.common.errors import InputError, MissingCosts, by_name, each_of, listing
from ots_framework.common.limits import BUSES, ROWS, Limit, check_limit
from ots_framework.grid.components import Branch, Bus, Generator, Id, Link
from ots_framework.grid.costs import Cost, PolynomialCost, through_points
from ots_framework.grid.grid import ComponentError, Grid
from ots_framework.grid.selection import by_label, find
from ots_framework.io.matpower.case import (
    HOW_TO_SUPPLY_COSTS,
    NO_IMPEDANCE,
    angle_limits,
    cost_from_row,
    to_grid,
)
from ots_framework.io.matpower.dc_lines import one_way_links
from ots_framework.io.tables.columns import COLUMNS, HARMLESS, HEAT_RATE_STEPS
from ots_framework.io.tables.matpower_sheets import (
    case_of,
    check_same_order,
    cost_matrix,
    matrix_tables,
    stated_base_mva,
)
from ots_framework.io.tables.sheets import (
    TEXT_SUFFIXES,
    Row,
    Sheet,
    Table,
    each_row,
    read_sheets,
)
from ots_framework.io.tables.totals import drop_grid_totals
from ots_framework.io.tables.workbooks import WORKBOOK_SUFFIXES

T = TypeVar("T")

# A name such as "118bus_branch" belongs to the first kind that it matches. The first three may be absent.
_NAME_PATTERNS = {
    "gencost": "gen(erator)?[ _-]?costs?",
    "dclinecost": "dc[ _-]?line[ _-]?costs?",
    "link": "(?<![a-z])(dc[ _-]?(line|branch)(e?s)?|links?|hvdc)(?![a-z])",
    "branch": "branch|(?<![a-z])lines?(?![a-z])",
    "generator": "(?<![a-z])gen",
    "bus": "bus|node",
}
_COSTS = ["gencost", "dclinecost"]
_OPTIONAL = [*_COSTS, "link"]
_PLAIN_NAMES = ["bus", "buses", "branch", "branches", "line", "lines", "gen", "generator", "generators"]
_INFO = re.compile(r"(?<![a-z])(info|base[ _-]?mva)(?![a-z])|^case(\.|$)")
# An export has these beside its matrices, which hold the names too.
_LABELS = re.compile(r"(bus|branch|gen|dcline)_name|gen(type|fuel)")
_NOT_MODELLED = re.compile(
    r"(?<![a-z])(transformers?|trafos?|xfmrs?|sgens?|storages?|batter(y|ies)|reserves?|interfaces?|constraints?"
    r"|softlims|convdc|dcconv|if\.(map|lims)|switch(es)?(?=\.|$))(?![a-z])|^(a|n|h|cw|loads?)(\.|$)"
)
# The columns of each table that name buses, and then the one with its MW.
_KEY_COLUMNS = {
    "bus": ("id", "demand"),
    "generator": ("bus", "p_max"),
    "branch": ("from_bus", "to_bus", "rating"),
    "link": ("from_bus", "to_bus", "p_max"),
}
_KEY_COLUMNS_OF_MATRICES = {
    "bus": ("BUS_I", "PD"),
    "generator": ("GEN_BUS", "PMAX"),
    "branch": ("F_BUS", "T_BUS", "RATE_A"),
    "link": ("F_BUS", "T_BUS", "PMAX"),
}


def read_tables(path: Path, *, need_costs: bool = True) -> Grid:
    """Reactances are per unit on 100 MVA, unless a table gives baseMVA."""
    sheets, unread, described = _find_sheets(path)
    bases = {name: base for name, sheet in described if (base := stated_base_mva(sheet)) is not None}
    if len(set(bases.values())) > 1:
        raise InputError(f"{path}: {listing(bases)} give different values of baseMVA")
    base_mva, unread = next(iter(bases.values()), 100.0), [name for name in unread if name not in bases]
    costs = {kind: sheets.pop(kind) for kind in _COSTS if kind in sheets}
    matrices = matrix_tables(sheets)
    tables = matrices or {kind: Table(sheet, COLUMNS[kind]) for kind, sheet in sheets.items()}
    drop_grid_totals(tables, _KEY_COLUMNS_OF_MATRICES if matrices else _KEY_COLUMNS)
    check_limit(BUSES, len(tables["bus"]), tables["bus"].origin)
    has_costs = bool({"cost", "fuel_price"} & set(tables["generator"].places))
    if need_costs and not has_costs and "gencost" not in costs:
        origin = tables["generator"].origin
        raise MissingCosts(f"{origin}: there is no cost column: add one, or {HOW_TO_SUPPLY_COSTS}")
    unmodelled = [f"the table {name}" for name in unread if _NOT_MODELLED.search(name.lower())]
    if has_costs and (second := costs.pop("gencost", None)) and need_costs:
        unmodelled.append(f"the table {second.name}, beside the generators' own costs")
    if "gencost" in costs and need_costs:
        check_same_order(sheets["generator"], costs["gencost"])
    if matrices:
        fields = {kind: cost_matrix(sheet) for kind, sheet in costs.items()}
        case = case_of(matrices, fields | {"baseMVA": np.array([[base_mva]])}, str(path))
        grid = to_grid(case, need_costs=need_costs)
    else:
        grid = _from_own_tables(tables, costs, base_mva, path, need_costs)
    notes = [
        f"in the {kind} table, {each_of('column', unknown, 100)} is unknown, and is not read"
        for kind, table in tables.items()
        if (unknown := table.unknown(HARMLESS[kind]))
    ]
    if others := [name for name in unread if not _NOT_MODELLED.search(name.lower())]:
        notes.append(f"nothing was read from the {by_name('table', others)}")
    remarks: Any = {"notes": [*grid.notes, *notes], "unmodelled": [*grid.unmodelled, *unmodelled]}
    return attrs.evolve(grid, name=path.resolve().stem, **remarks)


def _from_own_tables(
    tables: dict[str, Table], cost_sheets: dict[str, Sheet], base_mva: float, path: Path, need_costs: bool
) -> Grid:
    ids = {kind: _ids(table) for kind, table in tables.items()}
    bus_id = {str(label): label for label in ids["bus"].values()}
    costs, link_costs = (
        _costs_by_line(cost_matrix(sheet), tables[kind], sheet.origin)
        if (sheet := cost_sheets.get(name)) and kind in tables and (need_costs or kind == "link")
        else {}
        for kind, name in (("generator", "gencost"), ("link", "dclinecost"))
    )

    def records(kind: str, make: Callable[..., T], *bus_fields: str) -> list[T]:
        """`make(row, its id, the ids of its buses)` for each row."""

        def record(row: Row) -> T:
            labels = map(row.label, bus_fields)
            return make(row, ids[kind][row.line], *(bus_id.get(label, label) for label in labels))

        return each_row(tables[kind], record) if kind in tables else []

    def generator(row: Row, label: Id, bus: Id) -> Generator:
        return _generator(row, label, bus, costs.get(row.line) or _own_cost(row) if need_costs else 0.0)

    def link(row: Row, *labels: Id) -> Link:
        own = _link(row, *labels)
        return attrs.evolve(own, cost=link_costs.get(row.line, own.cost))

    buses = records("bus", _bus)
    # Where lines have a tap of 0, as in MATPOWER, a tap of 1 marks a transformer too.
    line_tap = 0.0 if 0 in each_row(tables["branch"], lambda row: row.number("tap", 1.0)) else 1.0
    branches = records("branch", partial(_branch, line_tap=line_tap), "from_bus", "to_bus")
    generators = records("generator", generator, "bus")
    links = one_way_links(records("link", link, "from_bus", "to_bus"), signed_costs=bool(link_costs))
    try:
        return Grid(buses, branches, generators, links=links, base_mva=base_mva)
    except ComponentError as error:
        raise tables[error.table].fault(list(ids[error.table])[error.row], error) from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def table_files(folder: Path) -> list[Path]:
    """The tables directly in a folder, without hidden files and Excel's lock files."""
    suffixes = (".csv", ".tsv", *WORKBOOK_SUFFIXES)
    try:
        files = sorted(file for file in folder.iterdir() if not file.name.startswith((".", "~$")))
    except OSError as error:
        raise InputError(f"{folder}: {error.strerror}") from None
    tables = [file for file in files if file.suffix.lower() in suffixes]
    return tables or [file for file in files if file.suffix.lower() in TEXT_SUFFIXES]


def _find_sheets(path: Path) -> tuple[dict[str, Sheet], list[str], list[tuple[str, Sheet]]]:
    """The tables by kind, the names of any others, and those of the others that may describe the case."""
    if path.is_dir():
        names = [file.name for file in table_files(path) if not _LABELS.search(file.name.lower())]
        chosen = _by_kind(path, names, "file")
        buses = only_sheet(path / chosen["bus"], BUSES)  # First, since too many of them end the reading.
        found = {kind: buses if kind == "bus" else only_sheet(path / name) for kind, name in chosen.items()}
    else:
        sheets = {sheet.name: sheet for sheet in read_sheets(path) if not _LABELS.search(sheet.name.lower())}
        names, chosen = list(sheets), _by_kind(path, sheets, "sheet")
        found = {kind: sheets[name] for kind, name in chosen.items()}
    unread = [name for name in names if name not in chosen.values()]
    info = [name for name in unread if _INFO.search(name.lower())]
    if not path.is_dir():
        return found, unread, [(name, sheets[name]) for name in info]
    files = [path / name for name in info if (path / name).stat().st_size]
    return found, unread, [(file.name, sheet) for file in files for sheet in read_sheets(file)]


def only_sheet(path: Path, rows: Limit = ROWS) -> Sheet:
    sheets = read_sheets(path, rows)
    if len(sheets) != 1:
        raise InputError(f"{path}: expected one sheet with data, found {len(sheets)}")
    return sheets[0]


def _by_kind(path: Path, names: Iterable[str], what: str) -> dict[str, str]:
    chosen, left = {}, list(names)
    # An export's own prefix, such as "bus118_", says nothing of any one table.
    prefix = len(re.sub("[^ _.-]*$", "", os.path.commonprefix(left)))  # noqa: RUF071 - These are names.
    for kind, pattern in _NAME_PATTERNS.items():
        matches = [name for name in left if re.search(pattern, name[prefix:].lower())]
        # Beside gen.csv, a file such as gen_mapping.csv is not taken for the generator table.
        plain = [name for name in matches if Path(name).stem.lower() in _PLAIN_NAMES]
        matches = plain if len(plain) == 1 else matches
        if not matches and kind in _OPTIONAL:
            continue
        if len(matches) != 1:
            found = f"found {listing(matches)}" if matches else "found none"
            raise InputError(f"{path}: expected one {what} with '{kind}' in its name, {found}")
        chosen[kind] = matches[0]
        left.remove(matches[0])
    return chosen


def _ids(table: Table) -> dict[int, Id]:
    """Each line's id: numbers if all are, else text; the row's count where there is no id column."""
    lines = [row.line for row in table]
    if (field := next((field for field in ("uid", "id") if field in table.places), None)) is None:
        return {line: count for count, line in enumerate(lines, 1)}
    labels = each_row(table, lambda row: row.label(field))
    numeric = all(re.fullmatch(r"-?[0-9]{1,18}", label) for label in labels)
    return {line: int(label) if numeric else label for line, label in zip(lines, labels, strict=True)}


def _in_service(row: Row) -> bool:
    are_on = (row.flag(field, True) for field in ("in_service", "active", "state"))
    return all(are_on) and not row.flag("out_of_service", False)


def _bus(row: Row, label: Id) -> Bus:
    placed, kind = row.text("x") and row.text("y"), row.text("type") and row.label("type").lower()
    return Bus(
        label,
        row.number("demand"),
        shunt=row.number("shunt", 0.0),
        in_service=_in_service(row) and kind not in ("4", "none", "isolated"),
        reference=row.flag("reference", kind in ("3", "ref", "slack")),
        name=row.text("name"),
        position=(row.number("x"), row.number("y")) if placed else None,
    )


def _branch(row: Row, label: Id, from_bus: Id, to_bus: Id, *, line_tap: float) -> Branch:
    tap, shift = row.number("tap", 1.0) or 1.0, row.number("shift", 0.0)
    angle_min, angle_max = angle_limits(row.number("angle_min", -math.inf), row.number("angle_max", math.inf))
    # As in pandapower, the other figures are then those of one circuit.
    parallel = row.number("parallel", 1.0)
    if parallel < 1:
        raise InputError(f"parallel is {parallel:g}; it must be at least 1")
    circuits = row.number("circuits", parallel)
    usable = (
        row.number("rating_share", 1.0)
        * row.number("derating", 1.0)
        * row.number("rating_percent", 100.0)
        / 100
    )
    emergency = row.number("emergency_rating", 0.0) or row.number("long_term_rating", 0.0)
    lacks_data = not _in_service(row) and row.has_no_number("reactance")
    travel = row.number("shift_min", shift), row.number("shift_max", shift)
    return Branch(
        label,
        from_bus,
        to_bus,
        0.0 if lacks_data else row.number("reactance") / parallel,
        (row.number("rating") or math.inf) * parallel * usable,
        tap=tap,
        shift=shift,
        angle_min=angle_min,
        angle_max=angle_max,
        emergency_rating=emergency * parallel or None,
        shift_range=travel if travel[0] != travel[1] else None,
        circuits=int(circuits) if circuits.is_integer() else circuits,  # type: ignore[arg-type]
        switchable=row.flag("switchable", True),
        in_service=_in_service(row),
        transformer=row.flag("transformer", row.number("tap", line_tap) != line_tap or shift != 0),
        name=row.text("name"),
        cannot_close=NO_IMPEDANCE if lacks_data else None,
    )


def row_cost(row: Row) -> PolynomialCost:
    return PolynomialCost(row.number("cost"), row.number("quadratic", 0.0), row.number("constant", 0.0))


def _own_cost(row: Row) -> Cost:
    if "cost" in row.table.places:
        return row_cost(row)
    # Heat rates are in BTU per kWh and fuel is priced per million BTU, as in RTS-GMLC.
    fuel, vom, most = (
        0.0 if row.is_blank(field) else row.number(field) for field in ("fuel_price", "vom", "p_max")
    )
    points = [(0.0, 0.0)]
    for step in range(HEAT_RATE_STEPS):
        if not (row.is_blank(f"share_{step}") or row.is_blank(f"heat_rate_{step}")):
            mw = most * row.number(f"share_{step}")
            price = vom + fuel * row.number(f"heat_rate_{step}") / 1000
            if mw > points[-1][0]:
                points.append((mw, points[-1][1] + price * (mw - points[-1][0])))
    if len(points) == 1:
        return PolynomialCost(vom)
    # The first rate is an average up to the least output, and no part of the curve above it.
    return through_points(points[1:] if len(points) > 2 else points)


def _costs_by_line(matrix: np.ndarray, table: Table, origin: str) -> dict[int, Cost]:
    """A second half of MATPOWER's cost matrix would price reactive power."""
    if len(matrix) not in (len(table), 2 * len(table)):
        raise InputError(
            f"{origin}: there are {len(matrix)} cost rows for the {len(table)} rows of {table.origin}"
        )
    rows = dict(zip((row.line for row in table), matrix.tolist(), strict=False))
    return dict(each_row(table, lambda row: (row.line, cost_from_row(rows[row.line]))))


def _generator(row: Row, label: Id, bus: Id, cost: Cost | float) -> Generator:
    return Generator(
        label,
        bus,
        cost,
        row.number("p_max") * row.number("p_max_share", 1.0),
        _least_output(row),
        in_service=_in_service(row),
        name=row.text("name"),
        output=None if row.is_blank("output") else row.number("output"),
    )


def _least_output(row: Row) -> float:
    stated = [row.number("p_min")] if "p_min" in row.table.places else []
    if share := row.number("p_min_share", 0.0):
        stated.append(share * row.number("p_max"))
    return max(stated, default=0.0)


def _link(row: Row, label: Id, from_bus: Id, to_bus: Id) -> Link:
    """With no least value, it runs both ways."""
    return Link(
        label,
        from_bus,
        to_bus,
        row.number("p_max"),
        row.number("p_min", -row.number("p_max")),
        efficiency=row.number("efficiency", 1 - row.number("loss_share", 0.0)),
        loss=row.number("loss", 0.0),
        cost=row_cost(row) if row.text("cost") else 0.0,
        in_service=_in_service(row),
        name=row.text("name"),
        output=None if row.is_blank("output") else row.number("output"),
    )


def one_each(
    table: Table, kind: str, ids: Sequence[Id], read: Callable[[Row], T], optional: Collection[Id]
) -> dict[Id, T]:
    """A value for every id that is not `optional`, from rows that name each exactly once."""
    known = by_label((label, label) for label in ids)
    lines: dict[Id, int] = {}

    def entry(row: Row) -> tuple[Id, T]:
        if (label := known.get(row.text(kind))) is None:
            label = find(known, row.text(kind), row.label(kind))
        if label is None:
            raise InputError(f"unknown {kind} {row.text(kind)}: the grid does not have it")
        if lines.setdefault(label, row.line) != row.line:
            raise InputError(f"{kind} {label} is repeated; it is also on line {lines[label]}")
        return label, read(row)

    values = dict(each_row(table, entry))
    if missing := [label for label in ids if label not in values and label not in optional]:
        raise InputError(f"{table.origin}: missing {by_name(kind, missing)}: every {kind} needs a row")
    return values
