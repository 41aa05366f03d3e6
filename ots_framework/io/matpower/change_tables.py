"""MATPOWER change tables that list contingencies. They are parsed and never executed."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ots_framework.common.errors import InputError
from ots_framework.common.limits import CONTINGENCIES, check_limit
from ots_framework.grid.components import Id
from ots_framework.grid.contingency import Contingency
from ots_framework.grid.grid import Grid
from ots_framework.io.matpower.columns import CONSTANTS
from ots_framework.io.matpower.read import workspace_of
from ots_framework.io.text import read_text

_COLUMNS = ("label", "probability", "table", "row", "column", "type of change", "new value")
_STATUS_COLUMN: dict[float, str] = {CONSTANTS["CT_TBRCH"]: "BR_STATUS", CONSTANTS["CT_TGEN"]: "GEN_STATUS"}


def read_change_table(path: Path, grid: Grid) -> tuple[Contingency, ...]:
    """One contingency for each label, in the order of their first rows."""
    changes, places = _changes(path)
    branches: dict[str, list[Id]] = {}
    generators: dict[str, list[Id]] = {}
    for change, place in zip(changes, places, strict=True):
        name = f"contingency {change[0]:.15g}"
        lost_branches, lost_generators = branches.setdefault(name, []), generators.setdefault(name, [])
        try:
            _check_is_loss(change)
            # A case's ids are its row numbers, which holds for the rows that are out of service too.
            _, _, table, row, *_ = change
            if table == CONSTANTS["CT_TBRCH"]:
                lost_branches.append(grid.branch(f"{row:.15g}").id)
            else:
                lost_generators.append(grid.generator(f"{row:.15g}").id)
        except InputError as error:
            raise InputError(f"{place}: {error}") from None
    return tuple(
        Contingency(name, dict.fromkeys(branches[name]), dict.fromkeys(generators[name])) for name in branches
    )


def _changes(path: Path) -> tuple[list[list[float]], list[str]]:
    """The table's rows, and where each is in the file."""
    workspace = workspace_of(read_text(path), str(path))
    name = workspace.outputs[0] if len(workspace.outputs) == 1 else "chgtab"
    table = workspace.variables.get(name)
    if not isinstance(table, np.ndarray):
        raise InputError(f"{path}: there is no chgtab matrix, so this is not a MATPOWER change table")
    if not table.size:
        raise InputError(f"{path}: {name} has no rows")
    check_limit(CONTINGENCIES, len(np.unique(table[:, 0])), path)
    lines = workspace.row_lines.get(name, [])
    starts = [f"line {line}, " for line in lines] if len(lines) == len(table) else [""] * len(table)
    places = [f"{path}: {start}{name} row {row}" for row, start in enumerate(starts, 1)]
    if table.shape[1] != len(_COLUMNS):
        needed = f"{len(_COLUMNS)}: {', '.join(_COLUMNS)}"
        raise InputError(f"{places[0]}: it has {table.shape[1]} columns and needs {needed}")
    return table.astype(float).tolist(), places


def _check_is_loss(change: Sequence[float]) -> None:
    label, _, table, row, column, kind, value = change
    if not math.isfinite(label):
        raise InputError(f"the label is {label}, not a finite number")
    if (status := _STATUS_COLUMN.get(table)) is None:
        cause = f"it changes table {table:g}, which is neither CT_TBRCH nor CT_TGEN"
    elif column != CONSTANTS[status]:
        cause = f"it changes column {column:g}, which is not {status}"
    elif kind != CONSTANTS["CT_REP"]:
        cause = f"its type of change is {kind:g}, which is not CT_REP"
    elif value != 0:
        cause = f"it sets {status} to {value:g}"
    elif row == 0:
        cause = "it changes row 0, which stands for all rows"
    else:
        return
    raise InputError(
        f"{cause}; a loss sets the BR_STATUS of one branch or the GEN_STATUS of one generator to 0"
    )
