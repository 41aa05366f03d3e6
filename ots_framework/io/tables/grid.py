"""A grid from bus, branch and generator tables: a folder of files, or the sheets of a workbook."""

import math
import re
from collections.abc import Callable, Collection, Iterable, Sequence
from pathlib import Path
from typing import Any, TypeVar

import attrs

from ots_framework.common.errors import InputError, MissingCosts, by_name, each_of, listing
from ots_framework.common.limits import BUSES, ROWS, Limit, check_limit
from ots_framework.grid.components import Branch, Bus, Generator, Id, Link
from ots_framework.grid.costs import Cost, PolynomialCost, through_points
from ots_framework.grid.grid import ComponentError, Grid
from ots_framework.grid.selection import by_label, find
from ots_framework.io.matpower.case import HOW_TO_SUPPLY_COSTS, angle_limits, cost_from_row
from ots_framework.io.tables.columns import COLUMNS, HARMLESS, HEAT_RATE_STEPS
from ots_framework.io.tables.sheets import (
    TEXT_SUFFIXES,
    TOTAL,
    Row,
    Sheet,
    Table,
    read_sheets,
)
from ots_framework.io.tables.workbooks import WORKBOOK_SUFFIXES

T = TypeVar("T")

# A name such as "118bus_branch" belongs to the first kind that it matches. The first two may be absent.
_NAME_PATTERNS = {
    "gencost": "gen(erator)?[ _-]?costs?",
    "link": "(?<![a-z])(dc[ _-]?(line|branch)(e?s)?|links?|hvdc)(?![a-z])",
    "branch": "branch|(?<![a-z])lines?(?![a-z])",
    "generator": "(?<![a-z])gen",
    "bus": "bus|node",
}
_OPTIONAL = ("gencost", "link")
_PLAIN_NAMES = ["bus", "buses", "branch", "branches", "line", "lines", "gen", "generator", "generators"]


def read_tables(path: Path, *, need_costs: bool = True) -> Grid:
    """Reactances are per unit on 100 MVA."""
    sheets, unread = _find_sheets(path)
    cost_sheet = sheets.pop("gencost", None)
    tables = {kind: Table(sheet, COLUMNS[kind]) for kind, sheet in sheets.items()}
    units = tables["generator"]
    _drop_totals(tables)
    check_limit(BUSES, len(tables["bus"]), tables["bus"].origin)
    has_costs = bool({"cost", "fuel_price"} & set(units.places))
    if need_costs and not has_costs and not cost_sheet:
        raise MissingCosts(f"{units.origin}: there is no cost column: add one, or {HOW_TO_SUPPLY_COSTS}")
    if has_costs and cost_sheet:
        unread.append(cost_sheet.name)
    costs = _gencost(cost_sheet, units) if need_costs and cost_sheet and not has_costs else {}
    ids = {kind: _ids(table) for kind, table in tables.items()}
    bus_id = {str(label): label for label in ids["bus"].values()}

    def records(kind: str, make: Callable[..., T], *bus_fields: str) -> list[T]:
        """`make(row, its id, the ids of its buses)` for each row."""

        def record(row: Row) -> T:
            labels = map(row.label, bus_fields)
            return make(row, ids[kind][row.line], *(bus_id.get(label, label) for label in labels))

        return each_row(tables[kind], record)

    def generator(row: Row, label: Id, bus: Id) -> Generator:
        return _generator(row, label, bus, costs.get(row.line) or _own_cost(row) if need_costs else 0.0)

    buses = records("bus", _bus)
    branches = records("branch", _branch, "from_bus", "to_bus")
    generators = records("generator", generator, "bus")
    links = []
    if "link" in tables:
        links = records("link", _link, "from_bus", "to_bus")
        if "loss_share" not in tables["link"].places:  # That column is MATPOWER's, and so is its model.
            links = _losing_both_ways(links)
    notes = [
        f"in the {kind} table, {each_of('column', unknown, 100)} is unknown, and was left out"
        for kind, table in tables.items()
        if (unknown := table.unknown(HARMLESS[kind]))
    ]
    notes += [f"nothing was read from the {by_name('table', unread)}"] if unread else []
    try:
        return Grid(buses, branches, generators, links=links, name=path.resolve().stem, notes=notes)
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


def _find_sheets(path: Path) -> tuple[dict[str, Sheet], list[str]]:
    """The tables by kind, and the names of any others."""
    if path.is_dir():
        names = [file.name for file in table_files(path)]
        chosen = _by_kind(path, names, "file")
        buses = only_sheet(path / chosen["bus"], BUSES)  # First, since too many of them end the reading.
        found = {kind: buses if kind == "bus" else only_sheet(path / name) for kind, name in chosen.items()}
    else:
        sheets = {sheet.name: sheet for sheet in read_sheets(path)}
        names, chosen = list(sheets), _by_kind(path, sheets, "sheet")
        found = {kind: sheets[name] for kind, name in chosen.items()}
    return found, [name for name in names if name not in chosen.values()]


def _drop_totals(tables: dict[str, Table]) -> None:
    """A row that begins with "Total" is a sum, unless a branch ends at a bus of that name."""
    rows = [(row.text("from_bus"), row.text("to_bus")) for row in tables["branch"]]
    ends = [end for pair in rows if all(pair) for end in pair]
    for kind in tables:
        tables[kind].take_row(TOTAL, unless=ends)


def only_sheet(path: Path, rows: Limit = ROWS) -> Sheet:
    sheets = read_sheets(path, rows)
    if len(sheets) != 1:
        raise InputError(f"{path}: expected one sheet with data, found {len(sheets)}")
    return sheets[0]


def _by_kind(path: Path, names: Iterable[str], what: str) -> dict[str, str]:
    chosen, left = {}, list(names)
    for kind, pattern in _NAME_PATTERNS.items():
        matches = [name for name in left if re.search(pattern, name.lower())]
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


def _bus(row: Row, label: Id) -> Bus:
    placed, kind = row.text("x") and row.text("y"), row.text("type").lower()
    return Bus(
        label,
        row.number("demand"),
        shunt=row.number("shunt", 0.0),
        in_service=row.flag("in_service", kind not in ("4", "none", "isolated")),
        reference=row.flag("reference", kind in ("3", "ref", "slack")),
        name=row.text("name"),
        position=(row.number("x"), row.number("y")) if placed else None,
    )


def _branch(row: Row, label: Id, from_bus: Id, to_bus: Id) -> Branch:
    tap, shift = row.number("tap", 1.0) or 1.0, row.number("shift", 0.0)
    angle_min, angle_max = angle_limits(row.number("angle_min", -math.inf), row.number("angle_max", math.inf))
    circuits = row.number("circuits", 1.0)
    travel = row.number("shift_min", shift), row.number("shift_max", shift)
    return Branch(
        label,
        from_bus,
        to_bus,
        row.number("reactance"),
        row.number("rating") or math.inf,
        tap=tap,
        shift=shift,
        angle_min=angle_min,
        angle_max=angle_max,
        emergency_rating=row.number("emergency_rating", 0.0) or row.number("long_term_rating", 0.0) or None,
        shift_range=travel if travel[0] != travel[1] else None,
        circuits=int(circuits) if circuits.is_integer() else circuits,  # type: ignore[arg-type]
        switchable=row.flag("switchable", True),
        in_service=row.flag("in_service", True),
        transformer=row.flag("transformer", tap != 1 or shift != 0),
        name=row.text("name"),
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


def _gencost(sheet: Sheet, units: Table) -> dict[int, Cost]:
    """MATPOWER's cost matrix, by the line of each generator. A second half would price reactive power."""
    table, lines = Table(sheet, COLUMNS["gencost"], ragged=True), [row.line for row in units]
    # The numbers are read by place, as in MATPOWER, so headers that say otherwise must not pass.
    powers = [int(label[1:]) for label in table.others if re.fullmatch("[cC][0-9]+", label)]
    if table.places["count"] < max(table.places.values()) or powers != sorted(powers, reverse=True):
        raise InputError(
            f"{table.origin}: the columns must be in MATPOWER's order: MODEL, STARTUP, SHUTDOWN, NCOST, "
            "and then the points, or the coefficients from the highest power down"
        )

    def cost(row: Row) -> Cost:
        return cost_from_row([row.number("model"), 0, 0, row.number("count"), *row.numbers_after("count")])

    costs = each_row(table, cost)
    if len(costs) not in (len(lines), 2 * len(lines)):
        raise InputError(f"{table.origin}: there are {len(costs)} cost rows for {len(lines)} generators")
    return dict(zip(lines, costs, strict=False))


def _generator(row: Row, label: Id, bus: Id, cost: Cost | float) -> Generator:
    return Generator(
        label,
        bus,
        cost,
        row.number("p_max"),
        row.number("p_min", None if "p_min" in row.table.places else 0.0),
        in_service=row.flag("in_service", True),
        name=row.text("name"),
        output=None if row.is_blank("output") else row.number("output"),
    )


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
        in_service=row.flag("in_service", True),
        name=row.text("name"),
        output=None if row.is_blank("output") else row.number("output"),
    )


def _losing_both_ways(links: list[Link]) -> list[Link]:
    """A lossy link that runs both ways becomes one for each, or running backwards would make power."""
    if not (lossy := {link.id for link in links if link.p_min < 0 < link.efficiency < 1}):
        return links

    def one_way(link: Link, sign: int) -> dict[str, Any]:
        p_min, p_max = sorted(max(sign * end, 0.0) for end in (link.p_min, link.p_max))
        return {"p_min": p_min, "p_max": p_max, "output": link.output and max(sign * link.output, 0.0)}

    forward = [attrs.evolve(k, id=str(k.id), **(one_way(k, 1) if k.id in lossy else {})) for k in links]
    return forward + [
        attrs.evolve(k, id=f"{k.id}:back", from_bus=k.to_bus, to_bus=k.from_bus, loss=0.0, **one_way(k, -1))
        for k in links
        if k.id in lossy
    ]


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
