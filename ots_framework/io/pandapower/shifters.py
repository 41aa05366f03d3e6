"""The taps of a pandapower network's phase shifters, and the moving of those."""

from __future__ import annotations

import copy
import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ots_framework.common.errors import InputError
from ots_framework.grid.components import Branch
from ots_framework.grid.tap_changer import TapStep
from ots_framework.io.matpower.columns import COLUMN
from ots_framework.io.pandapower.internal_case import InternalCase
from ots_framework.io.pandapower.units import element

_WINDINGS = {"trafo": [""], "trafo3w": [":hv", ":mv", ":lv"]}
_SHIFT_COLUMNS = {"": "shift_degree", "mv": "shift_mv_degree", "lv": "shift_lv_degree"}
_STEP = [COLUMN[name] for name in ("SHIFT", "BR_X", "TAP")]


class _Changer(NamedTuple):
    """A transformer's tap changer that may turn the phase. Its position is in the `column`."""

    table: str
    row: int
    column: str
    positions: list[int]


def tap_fields(net: Any, origin: str) -> dict[str, dict[str, Any]]:
    """By branch. pandapower works out the steps itself, from a copy of the transformer at each tap."""
    if not (changers := list(_changers(net))):
        return {}
    work = copy.deepcopy(net)
    copies = [_add_copies(work, changer) for changer in changers]
    case = InternalCase(work, origin)
    values = dict(zip(case.branch_labels, case.fields["branch"][:, _STEP], strict=True))
    found = {}
    for (table, index, column, positions), rows in zip(changers, copies, strict=True):
        each = {own: np.array([values[f"{table}:{row}{own}"] for row in rows]) for own in _WINDINGS[table]}
        varying = [own for own, steps in each.items() if not np.allclose(steps, steps[0], 1e-9, 0)]
        # A step describes one branch, so a tap must leave the other windings as they are.
        if len(varying) == 1 and np.isfinite(steps := each[varying[0]]).all() and np.ptp(steps[:, 0]) > 1e-9:
            found[f"{table}:{index}{varying[0]}"] = {
                "steps": [TapStep(at, *own) for at, own in zip(positions, steps.tolist(), strict=True)],
                "tap_position": int(net[table].at[index, column]),
            }
    return found


def _changers(net: Any) -> Iterator[_Changer]:
    """Of a transformer's two, the first that does more than set the ratio."""
    for table in _WINDINGS:
        seen: set[int] = set()
        for prefix in ("tap", "tap2"):
            names = "pos", "min", "max", "step_degree", "changer_type", "dependency_table"
            rows = net[table].reindex(columns=[f"{prefix}_{name}" for name in names]).set_axis(names, axis=1)
            numbers = rows[list(names[:4])].astype(float)
            is_tabular = rows["dependency_table"].isin([True])
            turns = rows["changer_type"].isin(["Ideal"]) | (numbers["step_degree"].fillna(0) % 180 != 0)
            usable = numbers[(turns | is_tabular) & (numbers[list(names[:3])] % 1 == 0).all(axis=1)]
            for index, now, least, most, _ in usable.drop(list(seen), errors="ignore").itertuples():
                positions = {*range(int(least), int(most) + 1)}
                if is_tabular[index]:
                    steps = _characteristic(net, table, index)
                    if steps["angle_deg"].nunique() < 2:
                        continue
                    positions &= {*steps["step"]}
                seen.add(index)
                yield _Changer(table, index, f"{prefix}_pos", sorted({*map(int, positions), int(now)}))


def _characteristic(net: Any, table: str, index: int) -> pd.DataFrame:
    steps = net["trafo_characteristic_table"]
    return steps[steps["id_characteristic"] == net[table].at[index, "id_characteristic_table"]]


def _add_copies(net: Any, changer: _Changer) -> pd.Index:
    table, index, column, positions = changer
    first = net[table].index.max() + 1
    rows = net[table].loc[[index] * len(positions)].set_axis(range(first, first + len(positions)))
    rows[column] = np.array(positions, float)
    if "tap_dependency_table" in rows and rows["tap_dependency_table"].isin([True]).all():
        # pandapower gives all transformers that share a characteristic the step of the last one.
        known, steps = net["trafo_characteristic_table"], _characteristic(net, table, index)
        rows["id_characteristic_table"] = ids = known["id_characteristic"].max() + 1 + np.arange(len(rows))
        tables = [known, *(steps.assign(id_characteristic=own) for own in ids)]
        net["trafo_characteristic_table"] = pd.concat(tables, ignore_index=True)
    net[table] = pd.concat([net[table], rows])
    return rows.index


def move_in_pandapower(net: Any, branches: Iterable[Branch], shifts: Mapping[Any, float]) -> None:
    """To these branches' taps and angles. `shifts` has the angles that the network has now."""
    columns: dict[tuple[str, int], str] = {}
    for branch in branches:
        table, index = element(branch.id)
        degrees = shifts.get(branch.id, 0.0)
        if step := next((step for step in branch.steps if step.position == branch.tap_position), None):
            columns = columns or {(own.table, own.row): own.column for own in _changers(net)}
            if (table, index) not in columns:
                raise InputError(f"the network has no taps for the phase shifter {branch.id}")
            net[table].loc[index, columns[table, index]], degrees = step.position, step.shift
        if not math.isclose(branch.shift, degrees, abs_tol=1e-9):
            column = _SHIFT_COLUMNS.get("".join(str(branch.id).split(":")[2:]))
            if column not in net[table]:
                raise InputError(f"pandapower has no phase shift for {branch.id}, so it cannot be moved")
            net[table].loc[index, column] += branch.shift - degrees
