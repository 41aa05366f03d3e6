"""Files that change part of a grid: demands and costs."""

import math
import re
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TypeVar

import attrs

from ots_framework.common.errors import InputError, InputWarning, listing
from ots_framework.common.files import PathLike
from ots_framework.grid.components import Id
from ots_framework.grid.costs import Cost
from ots_framework.grid.grid import Grid
from ots_framework.io.sheets import TOTAL, Column, Row, Table
from ots_framework.io.table_columns import BUS_ID, COST_COLUMNS, DEMAND, HARMLESS
from ots_framework.io.tables import each_row, only_sheet, row_cost, table_files

T = TypeVar("T")

Demand = dict[Id, float]


class Scenarios(dict[str, T]):
    """Scenarios by name, with any `weights` that their source gives them."""

    weights: dict[str, float] | None = None


def read_demand(path: PathLike, grid: Grid) -> Demand:
    """Bus id → MW, from a table with a bus and a demand column that lists every bus once.

    >>> import ots_framework as ots, pathlib
    >>> grid = ots.read_grid("paper14")
    >>> rows = "".join(f"{bus};2,5\\n" for bus in range(1, 15))
    >>> _ = pathlib.Path("flat.csv").write_text("bus;demand\\n" + rows)
    >>> grid.with_demand(ots.read_demand("flat.csv", grid)).total_demand
    35.0
    """
    table = Table(only_sheet(Path(path)), {"bus": BUS_ID, "demand": DEMAND})
    table.warn_of_others(f"name {HARMLESS['bus']}")
    return _demand_column(table, "demand", grid)


def read_scenarios(path: PathLike, grid: Grid) -> Scenarios[Demand]:
    """Scenario name → demand, from a folder of demand files or a table with a column per scenario.

    A row with "weight" in the bus column gives the `weights`, which `Problem` takes over. A column of
    remarks is passed over.

    >>> import ots_framework as ots, pathlib
    >>> rows = "".join(f"{bus},5,9\\n" for bus in range(1, 15))
    >>> _ = pathlib.Path("wide.csv").write_text("bus,low,high\\n" + rows)
    >>> list(ots.read_scenarios("wide.csv", ots.read_grid("paper14")))
    ['low', 'high']
    """
    path = Path(path)
    if path.is_dir():
        files = sorted(table_files(path), key=_natural_order)
        if not files or len({file.stem for file in files}) < len(files):
            raise InputError(
                f"{path}: expected demand files with distinct names, "
                f"found {listing(f.name for f in files) or 'none'}"
            )
        return Scenarios({file.stem: read_demand(file, grid) for file in files})
    table = Table(only_sheet(path), {"bus": BUS_ID, "name": Column("name")})
    weight_row = table.take_row("weight weights probability", unless=[bus.id for bus in grid.buses])
    if remarks := [name for name in table.others if table.holds_remarks(name)]:
        warnings.warn(f"{path}: the column {listing(remarks)} holds no demands", InputWarning, stacklevel=2)
    if not (names := [name for name in table.others if name not in remarks]):
        raise InputError(f"{path}: there is no scenario column beside the bus column")
    scenarios = Scenarios({name: _demand_column(table, name, grid) for name in names})
    if weight_row:
        try:
            scenarios.weights = {name: weight_row.number(name) for name in names}
            if min(scenarios.weights.values()) < 0 or not 0 < sum(scenarios.weights.values()) < math.inf:
                raise InputError("the weights must be finite, not negative, and not all zero")
        except InputError as error:
            raise table.fault(weight_row.line, error) from None
    return scenarios


def read_costs(path: PathLike, generators: Sequence[Id]) -> dict[Id, Cost]:
    columns = {"generator": Column("generator gen index id", required=True), **COST_COLUMNS}
    columns["cost"] = attrs.evolve(columns["cost"], required=True)
    table = Table(only_sheet(Path(path)), columns)
    table.warn_of_others()
    return _one_each(table, "generator", generators, row_cost)


def _natural_order(file: Path) -> list[str]:
    """Bus_Data_2 before Bus_Data_10."""
    return [part.zfill(20) if part.isdigit() else part for part in re.split(r"(\d+)", file.name)]


def _demand_column(table: Table, column: str, grid: Grid) -> Demand:
    def megawatts(row: Row) -> float:
        if math.isinf(value := row.number(column)):
            raise InputError(f"{column} is infinite")
        return value

    table.take_row(TOTAL, unless=[bus.id for bus in grid.buses])
    return _one_each(table, "bus", [bus.id for bus in grid.buses], megawatts)


def _one_each(table: Table, kind: str, ids: Sequence[Id], read: Callable[[Row], T]) -> dict[Id, T]:
    """A value for every id, from rows that name each exactly once."""
    known = {str(label): label for label in ids}
    lines: dict[Id, int] = {}

    def entry(row: Row) -> tuple[Id, T]:
        if (label := known.get(row.text(kind), known.get(row.label(kind)))) is None:
            raise InputError(f"unknown {kind} {row.text(kind)}: the grid does not have it")
        if lines.setdefault(label, row.line) != row.line:
            raise InputError(f"{kind} {label} is repeated; it is also on line {lines[label]}")
        return label, read(row)

    values = dict(each_row(table, entry))
    if missing := [label for label in ids if label not in values]:
        raise InputError(f"{table.origin}: missing {kind} {listing(missing)}: every {kind} needs a row")
    return values
