"""The AC data of a grid that was read from pandapower."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ots_framework.common.errors import InputError, each_of, listing
from ots_framework.grid.grid import Grid
from ots_framework.io.matpower.case import with_demand
from ots_framework.io.matpower.columns import COLUMN
from ots_framework.io.matpower.second_bars import bar_rows
from ots_framework.io.pandapower import coverage
from ots_framework.io.pandapower.internal_case import SWITCH_RX_IN_AC, SWITCH_RX_IN_DC, InternalCase
from ots_framework.io.pandapower.shifters import move_in_pandapower
from ots_framework.io.pandapower.units import FixedUnit, fixed_units


def case_as_read(grid: Grid, net: Any) -> tuple[InternalCase, dict[str, FixedUnit]]:
    """The case of pandapower's AC-OPF, and apart from it the fixed units that the grid has as generators."""
    ids = {unit.id for unit in grid.generators}
    fixed = {label: unit for label, unit in fixed_units(net).items() if label in ids}
    return InternalCase(net, grid.name, fixed, ac=True), fixed


def ac_case(grid: Grid) -> dict[str, Any]:
    """Its matrices, with a row for each of the grid's records and whatever has changed in those."""
    from pandapower.pypower import idx_brch

    net = grid.source.network()
    # A tap changes the resistance too. The angles are taken from the grid.
    tapped = [branch for branch in grid.branches if branch.steps]
    move_in_pandapower(net, tapped, {})
    case, fixed = case_as_read(grid, net)
    fields = case.fields
    uneven = fields["branch"][:, [getattr(idx_brch, f"BR_{part}_ASYM") for part in "RXGB"]].any()
    if refused := coverage.not_in_ac(net) + (["asymmetric impedances"] if uneven else []):
        raise InputError(f"{grid.name}: the AC model has no {listing(refused)}")

    units = dict(zip(case.generator_labels, fields["gen"], strict=True))
    reactive = {label: unit.mvar for label, unit in fixed.items()}
    for label, mvar in (reactive | {str(unit.id): 0.0 for unit in grid.generators if unit.absent}).items():
        units[label] = np.zeros(fields["gen"].shape[1])
        units[label][[COLUMN["QMIN"], COLUMN["QMAX"]]] = mvar
    gen = _rows_of(grid.generators, units)
    buses: dict[Any, np.ndarray] = dict(zip(case.bus_ids, fields["bus"], strict=True))
    for bar in (bus for bus in grid.buses if bus.split_from in buses):
        buses[bar.split_from], buses[bar.id] = bar_rows(buses[bar.split_from], bar)
    bus = _rows_of(grid.buses, buses)
    rows: dict[Any, np.ndarray] = {
        b.id: np.zeros(fields["branch"].shape[1]) for b in grid.branches if b.is_coupler
    }
    branch = _rows_of(grid.branches, rows | dict(zip(case.branch_labels, fields["branch"], strict=True)))
    bus = with_demand(bus, np.array([record.demand for record in grid.buses]))
    bus[:, COLUMN["GS"]] = [record.shunt for record in grid.buses]
    branch[:, COLUMN["BR_X"]] = [record.reactance for record in grid.branches]
    is_switch = [str(record.id).startswith("switch:") for record in grid.branches]
    branch[is_switch, COLUMN["BR_X"]] *= np.hypot(1, SWITCH_RX_IN_DC) / np.hypot(1, SWITCH_RX_IN_AC)
    branch[is_switch, COLUMN["BR_R"]] = SWITCH_RX_IN_AC * branch[is_switch, COLUMN["BR_X"]]
    branch[:, COLUMN["TAP"]] = [record.tap for record in grid.branches]
    return fields | {"bus": bus, "gen": gen, "branch": branch, "branch_conductance": branch[:, idx_brch.BR_G]}


def _rows_of(records: Sequence[Any], rows: Mapping[Any, np.ndarray]) -> np.ndarray:
    if added := [record.id for record in records if record.id not in rows]:
        raise InputError(
            f"{each_of('element', added)} was added to the grid, so its file has no AC data for it"
        )
    return np.array([rows[record.id] for record in records])
