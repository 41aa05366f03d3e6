"""Tables of demand: one demand, a column for each scenario, or a row for each hour."""

import math
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping
from pathlib import Path
from typing import TypeVar

from ots_framework.common.errors import InputError, by_name, each_of, listing, warn
from ots_framework.common.files import PathLike
from ots_framework.common.limits import BUSES, SCENARIOS, check_scenarios
from ots_framework.grid.components import Id
from ots_framework.grid.grid import Grid
from ots_framework.io.tables.columns import BUS_ID, DEMAND, HARMLESS
from ots_framework.io.tables.grid import one_each, only_sheet, table_files
from ots_framework.io.tables.lines import MAX_TITLE_ROWS, Cell
from ots_framework.io.tables.sheets import TOTAL, Column, Row, Sheet, Table, as_text, each_row, heading
from ots_framework.io.tables.totals import figure, is_summary

T = TypeVar("T")
Demand = dict[Id, float]

_WEIGHT = "weight weights probability"
_BUS = Column(f"{BUS_ID.spellings} busno busnr busnum nodeid nodeno nodenumber", required=True)
# These match headers that are reduced to letters and digits.
_TOTAL = re.compile(r"(grand|sub|system|row)?(totals?|sum)(demand|load)?(mw|mwh)?|.+total")
_STATISTIC = re.compile(r"(daily|annual)?(max|maximum|min|minimum|mean|average|avg|median|std|stdev)(mw)?")
_BUS_ATTRIBUTE = re.compile(
    r".*(area|zone|region|owner|country|substation)(id|no|num|number|code|name)?|(base|nominal|vn|bus)?"
    rf"(kv|voltage|type)|lat|latitude|lon|lng|longitude|{'|'.join(HARMLESS['bus'].split())}"
)
_TIME = re.compile(
    r"(date)?time(stamp|step)?(utc)?|date|year|month|week|day|hour|minute|period|interval|step|snapshots?|t"
    r"|scenario|name|index|id"
)


class Scenarios(dict[str, T]):
    """Scenarios by name, with any `weights` that their source gives them."""

    weights: dict[str, float] | None = None


def read_demand(path: PathLike, grid: Grid) -> Demand:
    """One demand, from a table with a bus and a demand column that lists every bus once.

    Parameters
    ----------
    path : str or path
        A text table or a workbook with one sheet. Demand is in MW.
    grid : Grid
        The grid whose buses it lists.

    Returns
    -------
    dict
        Bus id → MW, for `Grid.with_demand`.

    Raises
    ------
    InputError
        For a bus that is unknown, repeated or missing, and for a cell that is not a number.

    Examples
    --------
    >>> import ots_framework as ots, pathlib
    >>> grid = ots.read_grid("paper14")
    >>> rows = "".join(f"{bus};2,5\\n" for bus in range(1, 15))
    >>> _ = pathlib.Path("flat.csv").write_text("bus;demand\\n" + rows)
    >>> grid.with_demand(ots.read_demand("flat.csv", grid)).total_demand
    35.0
    """
    table = Table(only_sheet(Path(path), BUSES), {"bus": _BUS, "demand": DEMAND})
    table.warn_of_others(f"name {HARMLESS['bus']}")
    return _demand_columns(table, ["demand"], grid)["demand"]


def read_scenarios(path: PathLike, grid: Grid) -> Scenarios[Demand]:
    """Several demands, from a folder of demand files or from one table.

    The table has a bus column and a column for each scenario, or else a row for each hour and a column for
    each bus. A row or column headed "weight" gives the `weights`, which `Problem` takes over. Totals, areas
    and remarks are passed over with a warning.

    Parameters
    ----------
    path : str or path
        The folder, a text table, or a workbook with one sheet. Demand is in MW.
    grid : Grid
        The grid whose buses it lists.

    Returns
    -------
    dict
        Scenario name → bus id → MW.

    Raises
    ------
    InputError
        As `read_demand` does, for weights that are negative or all zero, and for more than 100,000 scenarios
        or 200 million demands in all.

    Examples
    --------
    >>> import ots_framework as ots, pathlib
    >>> rows = "".join(f"{bus},5,9\\n" for bus in range(1, 15))
    >>> _ = pathlib.Path("wide.csv").write_text("bus,low,high\\n" + rows)
    >>> list(ots.read_scenarios("wide.csv", ots.read_grid("paper14")))
    ['low', 'high']
    """
    path = Path(path)
    if path.is_dir():
        files = table_files(path)
        check_scenarios(len(files), len(grid.buses), path)
        files.sort(key=natural_order)
        if not files or len({file.stem for file in files}) < len(files):
            raise InputError(
                f"{path}: expected demand files with distinct names, "
                f"found {listing(f.name for f in files) or 'none'}"
            )
        return Scenarios({file.stem: read_demand(file, grid) for file in files})
    # Its rows are scenarios or buses, so the larger number of the two is allowed until the layout is known.
    sheet = only_sheet(path, SCENARIOS if len(_buses_by_text(grid)) <= SCENARIOS.most else BUSES)
    header = _header_of_buses(sheet, grid)
    return _scenarios_in_rows(sheet, header, grid) if header else _scenarios_in_columns(sheet, grid)


def natural_order(file: Path) -> list[str]:
    """Bus_Data_2 before Bus_Data_10."""
    return [part.zfill(20) if part.isdigit() else part for part in re.split(r"(\d+)", file.name)]


def _scenarios_in_columns(sheet: Sheet, grid: Grid) -> Scenarios[Demand]:
    table = Table(sheet, {"bus": _BUS, "name": Column("name busname")})
    weight_row = table.take_row(_WEIGHT, unless=_is_at_a_bus(grid))
    numbers = [
        n for n in table.others if not (table.holds_remarks(n) or _BUS_ATTRIBUTE.fullmatch(heading(n)[0]))
    ]
    names = _without(numbers, summaries := _summaries(numbers, _STATISTIC))
    check_scenarios(len(names), len(grid.buses), table.origin)
    if passed := _without(table.others, names):
        warn(f"{table.origin}: {each_of('column', passed)} holds no demands of a scenario, and was left out")
    if not names:
        raise InputError(f"{table.origin}: there is no scenario column beside the bus column")
    scenarios = Scenarios(_demand_columns(table, names, grid))
    if summaries:
        parts = [list(own) for own in zip(*(demand.values() for demand in scenarios.values()), strict=True)]
        for name in summaries:
            _check_summary(table, f"the column {name}", [figure(row, name) for row in table], parts)
    _warn_of_odd_scenarios(table.origin, scenarios)
    if weight_row:
        try:
            scenarios.weights = _checked_weights({name: weight_row.number(name) for name in names})
        except InputError as error:
            raise table.fault(weight_row.line, error) from None
    return scenarios


def _is_at_a_bus(grid: Grid) -> Callable[[Row], bool]:
    known = _buses_by_text(grid)
    return lambda row: (
        bool(row.text("bus")) and not known.keys().isdisjoint([row.text("bus"), row.label("bus")])
    )


def _check_summary(table: Table, name: str, figures: list[float | None], parts: list[list[float]]) -> None:
    if not is_summary(figures, parts):
        raise InputError(
            f"{table.origin}: {name} is named unlike the scenarios, but is not their sum, mean, maximum "
            "or the like; delete it, or number it if it is a scenario"
        )


def _without(names: Iterable[str], unwanted: Iterable[str]) -> list[str]:
    left_out = set(unwanted)
    return [name for name in names if name not in left_out]


def _summaries(names: list[str], statistic: re.Pattern[str]) -> list[str]:
    """Totals; and the names of a `statistic` if all others are numbered or dated, as "low, mean" are not."""
    totals = [name for name in names if _TOTAL.fullmatch(heading(name)[0])]
    in_words = [name for name in _without(names, totals) if not re.search(r"[0-9]|^$", name)]
    is_series = len(names) - len(totals) - len(in_words) > max(len(in_words), 1)
    if is_series and all(statistic.fullmatch(heading(name)[0]) for name in in_words):
        return totals + in_words
    return totals


def _warn_of_odd_scenarios(origin: str, scenarios: Mapping[str, Demand]) -> None:
    """A total or an area under a name that we do not know shows in its numbers."""
    *parts, (name, last) = scenarios.items()
    if len(parts) > 1 and all(
        math.isclose(mw, sum(part[bus] for _, part in parts), rel_tol=1e-3) for bus, mw in last.items()
    ):
        warn(f"{origin}: the scenario {name} is the sum of the others; name it Total if it is none")
    filled = [name for name, demand in scenarios.items() if all(demand.values())]
    if len(filled) == 1 < len(scenarios) and all(mw % 1 == 0 for mw in scenarios[filled[0]].values()):
        warn(f"{origin}: only the scenario {filled[0]} has demand at every bus; name it Area if it is none")


def _demand_columns(table: Table, columns: list[str], grid: Grid) -> dict[str, Demand]:
    """Each bus of the user's file needs a row, unless a closed switch joins it to another."""
    labels = [label for bus in grid.buses for label in bus.demand_parts]
    optional = set(labels) - {bus.id for bus in grid.buses if not bus.auxiliary}
    table.take_row(TOTAL, unless=_is_at_a_bus(grid))
    rows = one_each(table, "bus", labels, _megawatts(table, columns), optional)
    demands = {column: {bus: mws[at] for bus, mws in rows.items()} for at, column in enumerate(columns)}
    _check_users_buses(table.origin, grid, demands)
    return demands


def _header_of_buses(sheet: Sheet, grid: Grid) -> tuple[str, int] | None:
    """Where a table with a column for each bus has its header. None if it has a row for each bus."""
    known, loaded = _buses_by_text(grid), {bus.id for bus in grid.buses if bus.demand}
    for start in range(MAX_TITLE_ROWS):
        for delimiter, rows in sheet.readings.items():
            _, row, width = rows[start] if start < len(rows) else (0, [], 0)
            for at, name in enumerate(heading(cell)[0] for cell in row):
                if name in _BUS.spellings.split():
                    below = {
                        _bus_of(cells[at], known) for _, cells, _ in rows[start + 1 :] if at < len(cells)
                    }
                    if name not in ("index", "id") or below >= loaded:  # Those two may count hours.
                        return None
            columns = [cell for cell in row if cell != "" and not _TIME.fullmatch(heading(cell)[0])]
            buses = {_bus_of(cell, known) for cell in columns} - {None}
            # Half are enough, so that a misspelt or missing bus is reported as that.
            if width > 1 and buses and 2 * len(buses) >= min(len(columns), len(loaded)):
                return delimiter, start
    return None


def _buses_by_text(grid: Grid) -> dict[str, Id]:
    return {str(label): label for bus in grid.buses for label in bus.demand_parts}


def _bus_of(cell: Cell, known: Mapping[str, Id]) -> Id | None:
    """The bus that a header names: as 7, 7.0, "Bus 7" or "bus_7 (MW)"."""
    text = re.sub(r"\s*[(\[]mw[)\]]$", "", as_text(cell), flags=re.IGNORECASE)
    bare = re.sub(r"[.,]0+$", "", re.sub(r"^(bus|node)[\s_#-]*", "", text, flags=re.IGNORECASE))
    return next((known[name] for name in (as_text(cell), text, bare) if name in known), None)


def _scenarios_in_rows(sheet: Sheet, header: tuple[str, int], grid: Grid) -> Scenarios[Demand]:
    table, known = Table(sheet, {"weight": Column(_WEIGHT)}, header=header), _buses_by_text(grid)
    buses = {column: bus for column in table.others if (bus := _bus_of(column, known)) is not None}
    times = [c for c in table.others if c not in buses and _TIME.fullmatch(heading(c)[0])]
    others = _without(table.others, [*buses, *times])
    _check_no_bus_column(table, others, grid)
    if unknown := [column for column in others if re.fullmatch(r"(bus|node)?[0-9]+", heading(column)[0])]:
        raise InputError(f"{table.origin}: unknown {by_name('bus', unknown)}: the grid has no such bus")
    if repeated := [bus for bus, count in Counter(buses.values()).items() if count > 1]:
        raise InputError(f"{table.origin}: {each_of('bus', repeated)} has two columns")
    listed = set(buses.values())
    needed = (bus for bus in grid.buses if bus.demand and listed.isdisjoint(bus.demand_parts))
    if missing := [bus.id for bus in needed]:
        raise InputError(
            f"{table.origin}: missing {by_name('bus', missing)}: each with demand needs a column"
        )
    places = [table.others[column] for column in times]
    if not places and 0 not in (table.places.get("weight"), *(table.others[column] for column in buses)):
        places = [0]  # The time, under a header that we do not know or under none.
    if passed := [column for column in others if table.others[column] not in places]:
        warn(f"{table.origin}: {each_of('column', passed)} is no bus of the grid, and was left out")

    named = {row.line: " ".join(as_text(row.at(at)) for at in places).strip() for row in table}
    summaries = _summaries(list(named.values()), re.compile(".*"))
    unwanted = set(summaries)
    summary_rows = [row for row in table if named[row.line] in unwanted]
    if summaries:
        table.drop_rows({row.line for row in summary_rows})
        if not len(table):
            raise InputError(f"{table.origin}: there is no row but {listing(summaries)}")
        warn(f"{table.origin}: {each_of('row', summaries)} is no time of the series, and was left out")
    check_scenarios(len(table), len(grid.buses), table.origin)
    names, read = _distinct([named[row.line] for row in table]), _megawatts(table, list(buses))
    demands = each_row(table, lambda row: dict(zip(buses.values(), read(row), strict=True)))
    scenarios = Scenarios(zip(names, demands, strict=True))
    parts = [[demand[bus] for demand in demands] for bus in buses.values()] if summary_rows else []
    for row in summary_rows:
        _check_summary(table, f"the row {named[row.line]}", [figure(row, column) for column in buses], parts)
    _check_users_buses(table.origin, grid, scenarios)
    _warn_of_odd_scenarios(table.origin, scenarios)
    if "weight" in table.places:
        weights = each_row(table, lambda row: row.number("weight"))
        try:
            scenarios.weights = _checked_weights(dict(zip(names, weights, strict=True)))
        except InputError as error:
            raise InputError(f"{table.origin}: {error}") from None
    return scenarios


def _check_no_bus_column(table: Table, others: list[str], grid: Grid) -> None:
    """Numbered scenarios beside a bus column with an unknown header would pass as a header of buses."""
    known, loaded = _buses_by_text(grid), {bus.id for bus in grid.buses if bus.demand}
    header_at = {place: column for column, place in table.others.items()}
    for place in sorted({0, *(table.others[column] for column in others)}):
        column, cells = header_at.get(place, ""), [row.at(place) for row in table]
        listed = [
            _bus_of(cell, known) for cell in cells if heading(cell)[0] not in f"{_WEIGHT} {TOTAL}".split()
        ]
        lists_buses = None not in listed and loaded <= set(listed) and len(set(listed)) == len(listed)
        is_unknown = column in others or not (column or place in table.places.values())
        if is_unknown and (lists_buses or (place == 0 and re.search("bus|node|station", column.lower()))):
            raise InputError(
                f"{table.origin}: column {column or place + 1} could list buses or hours; head it bus if "
                "there is a row for each bus, or hour if there is a column for each"
            )


def _distinct(names: list[str]) -> list[str]:
    """An hour comes twice when the clocks go back. A row with no name gets its number."""
    seen: Counter[str] = Counter()
    distinct = []
    for number, name in enumerate(names, 1):
        seen[name] += 1
        distinct.append(str(number) if not name else name if seen[name] == 1 else f"{name} ({seen[name]})")
    return distinct


def _megawatts(table: Table, columns: list[str]) -> Callable[[Row], list[float]]:
    """A reader of these columns in a row."""
    places = [table.places[column] if column in table.places else table.others[column] for column in columns]

    def one(row: Row, column: str) -> float:
        if math.isinf(value := row.number(column)):
            raise InputError(f"{column} is infinite")
        return value

    def read(row: Row) -> list[float]:
        at_once = table.plain_numbers(list(map(row.at, places))) if len(places) > 1 else None
        return at_once or [one(row, column) for column in columns]

    return read


def _checked_weights(weights: dict[str, float]) -> dict[str, float]:
    if min(weights.values()) < 0 or not 0 < sum(weights.values()) < math.inf:
        raise InputError("the weights must be finite, not negative, and not all zero")
    return weights


def _check_users_buses(origin: str, grid: Grid, demands: Mapping[str, Demand]) -> None:
    """For the buses that differ between the grid and the user's file. Each demand names the same ones."""
    named: Collection[Id] = next(iter(demands.values()))
    for bus in grid.buses:
        if bus.auxiliary and any(demand.get(bus.id) for demand in demands.values()):
            raise InputError(f"{origin}: unknown bus {bus.id}: the network does not have it")
        if missing := [label for label, mw in bus.demand_parts.items() if mw and label not in named]:
            if any(label in named for label, _ in bus.joined):
                raise InputError(f"{origin}: missing {by_name('bus', missing)}, where there is a load")
            warn(f"{origin}: {each_of('bus', missing)} is not listed, so bus {bus.id} stands for it too")
