"""The ramps and start-up costs of a MATPOWER case, which its own OPF does not use."""

import numpy as np

from ots_framework.grid.components import Id
from ots_framework.grid.grid import Grid
from ots_framework.io.matpower.case import MatpowerCase
from ots_framework.io.matpower.columns import COLUMN


def hourly_ramps(grid: Grid) -> dict[Id, float]:
    """In MW, from the rate over 30 minutes, or else over 10, or else over one. A rate of 0 is none."""
    ramps: dict[Id, float] = {}
    for column, per_hour in (("RAMP_AGC", 60), ("RAMP_10", 6), ("RAMP_30", 2)):
        ramps |= {unit: per_hour * mw for unit, mw in _positive(grid, "gen", column).items()}
    return ramps


def switching_costs(grid: Grid) -> dict[str, dict[Id, float]]:
    """Under the names of a `Unit`'s fields."""
    return {
        "start_cost": _positive(grid, "gencost", "STARTUP"),
        "stop_cost": _positive(grid, "gencost", "SHUTDOWN"),
    }


def _positive(grid: Grid, table: str, column: str) -> dict[Id, float]:
    matrix = grid.source.fields.get(table) if isinstance(grid.source, MatpowerCase) else None
    if not isinstance(matrix, np.ndarray) or matrix.ndim < 2 or matrix.shape[1] <= COLUMN[column]:
        return {}
    by_row: dict[Id, float] = dict(enumerate(matrix[:, COLUMN[column]].tolist(), 1))
    return {unit.id: value for unit in grid.generators if 0 < (value := by_row.get(unit.id, 0)) < np.inf}
