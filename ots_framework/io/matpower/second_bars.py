"""A MATPOWER case with a bus for the second bar of each split."""

from typing import Any

import attrs
import numpy as np
from scipy import sparse

from ots_framework.grid.components import Bus
from ots_framework.grid.grid import Grid
from ots_framework.io.matpower.case import MatpowerCase
from ots_framework.io.matpower.columns import COLUMN

_DEMAND_AND_SHUNT = [COLUMN[name] for name in ("PD", "QD", "GS", "BS")]
_PQ, _PV, _REFERENCE = 1, 2, 3


def bar_rows(first: np.ndarray, bar: Bus) -> tuple[np.ndarray, np.ndarray]:
    """The two rows of a bus matrix for a split bus. Reactive demand and shunt go with the active."""
    first, second = first.copy(), first.copy()
    (first if bar.took_demand else second)[_DEMAND_AND_SHUNT] = 0
    return first, second


def with_second_bars(grid: Grid) -> MatpowerCase:
    """The grid's source. Each bar has its bus's voltage level and limits, and holds the voltage if it can."""
    source, number, kind = grid.source, COLUMN["BUS_I"], COLUMN["BUS_TYPE"]
    fields = dict(source.fields)
    rows: dict[Any, np.ndarray] = {int(row[number]): row for row in source.table("bus")}
    generating = {unit.bus for unit in grid.generators if unit.in_service}
    for bar in grid.buses:
        if bar.split_from is None or bar.split_from not in rows or bar.id in rows:
            continue
        bus, at = grid.bus(bar.split_from), list(rows).index(bar.split_from)
        is_regulated, was_reference = rows[bus.id][kind] != _PQ, rows[bus.id][kind] == _REFERENCE
        for own, row in zip((bus, bar), bar_rows(rows[bus.id], bar), strict=True):
            is_reference = was_reference and own.reference
            row[[number, kind]] = (
                own.id,
                _REFERENCE if is_reference else _PV if is_regulated and own.id in generating else _PQ,
            )
            rows[own.id] = row
        for name, table in fields.items():
            if name.startswith("bus_"):
                fields[name] = _with_entry(table, len(rows) - 1, at, bar.name if name == "bus_name" else None)
            elif name in ("A", "N") and not isinstance(table, str | list | dict):
                fields[name] = _with_variables(table, len(rows) - 1, len(source.table("gen")))
    return attrs.evolve(source, fields=fields | {"bus": np.array(list(rows.values()))}, row_lines={})


def _with_entry(table: Any, buses: int, like: int, name: str | None) -> Any:
    """A field with a row or a column for each bus gains the `name`, or else a copy of the first bar's."""
    if isinstance(table, np.ndarray) and buses in table.shape:
        axis = table.shape.index(buses)
        return np.concatenate([table, table.take([like], axis)], axis)
    if isinstance(table, list) and len(table) == buses:
        return [*table, [name, *table[like][1:]] if name else table[like]]
    if isinstance(table, list) and table and all(len(row) == buses for row in table):
        return [[*row, name or row[like]] for row in table]
    return table


def _with_variables(matrix: Any, buses: int, generators: int) -> Any:
    """User constraints and costs have a column for each bus's angle, and in AC form for its voltage too."""
    if matrix.shape[1] < buses:
        return matrix
    places = [buses, 2 * buses] if matrix.shape[1] >= 2 * (buses + generators) else [buses]
    if isinstance(matrix, np.ndarray):
        return np.insert(matrix, places, 0, axis=1)
    columns = matrix.col + np.searchsorted(places, matrix.col, side="right")
    shape = matrix.shape[0], matrix.shape[1] + len(places)
    return sparse.coo_array((matrix.data, (matrix.row, columns)), shape)
