"""What an AC model needs beyond the DC grid, from the file that the grid was read from."""

from typing import Any

import numpy as np

from ots_framework.common.errors import InputError, by_name, each_of, listing
from ots_framework.grid.grid import Grid
from ots_framework.io.matpower.case import MatpowerCase
from ots_framework.io.matpower.columns import COLUMN
from ots_framework.io.matpower.write import case_fields, in_source_order
from ots_framework.io.pandapower.ac import ac_case
from ots_framework.io.pandapower.json_file import PandapowerSource
from ots_framework.io.powsybl.source import PowsyblSource
from ots_framework.physics.ac import ACData

# Per unit: as short as the shortest branches of PGLib, with which Ipopt copes.
_COUPLER_REACTANCE = 1e-5


def has_ac_data(grid: Grid) -> bool:
    """Enough for an AC power flow."""
    if not isinstance(grid.source, MatpowerCase):
        return isinstance(grid.source, PandapowerSource | PowsyblSource)
    bus, branch = grid.source.table("bus"), grid.source.table("branch")
    return bus.shape[1] > COLUMN["VMIN"] and bool(
        bus[:, COLUMN["QD"]].any() or branch[:, [COLUMN["BR_R"], COLUMN["BR_B"]]].any()
    )


def require_ac_data(grid: Grid) -> None:
    if not has_ac_data(grid):
        raise InputError(
            f"{grid.name or 'the grid'} has no AC data: AC needs a MATPOWER case or pandapower network "
            "with resistances or reactive demand, or a grid that PowSyBl reads"
        )


def require_opf_data(grid: Grid) -> None:
    require_ac_data(grid)
    if isinstance(grid.source, PowsyblSource):
        raise InputError(
            f"{grid.name or 'the grid'} came through PowSyBl, so its AC check is a load flow "
            "(--verify-ac) and not an optimal power flow"
        )


def _check_extras(grid: Grid, fields: dict[str, Any]) -> None:
    """What MATPOWER's own AC-OPF would honour and ours would not."""
    gen = fields["gen"][[unit.in_service for unit in grid.generators]]
    gen = np.pad(gen, ((0, 0), (0, max(21 - gen.shape[1], 0))))
    column = {name: gen[:, COLUMN[name]] for name in ["PC1", "PC2", "QC1MIN", "QC1MAX", "QC2MIN", "QC2MAX"]}
    sloped = (column["QC1MIN"] != column["QC2MIN"]) | (column["QC1MAX"] != column["QC2MAX"])
    extras = {
        "capability curves": (column["PC1"] != column["PC2"]) & sloped,
        "costs of reactive power": fields["gencost"][len(grid.generators) :, COLUMN["COST"] :] != 0,
    }
    if found := [name for name, present in extras.items() if present.any()]:
        raise InputError(f"{grid.name or 'the grid'}: the AC model has no {listing(found)}")


def _reactive_shares(gen: np.ndarray) -> np.ndarray:
    """MATPOWER's rule: a unit that only draws and has one reactive limit at 0 keeps its power factor."""
    p_min, p_max, q_min, q_max = gen[:, [COLUMN[name] for name in ("PMIN", "PMAX", "QMIN", "QMAX")]].T
    is_held = (p_min < 0) & (p_max == 0) & ((q_min == 0) != (q_max == 0)) & np.isfinite(q_min + q_max)
    return np.divide(q_min + q_max, p_min, np.full(len(gen), np.nan), where=is_held)


def ac_data(grid: Grid) -> ACData:
    """A bus whose demand has been changed keeps its power factor."""
    require_opf_data(grid)
    network, grid = grid.network, in_source_order(grid)
    if isinstance(grid.source, MatpowerCase):
        fields = case_fields(grid)
        if fields["bus"].shape != grid.source.table("bus").shape or any(
            len(fields[name]) != len(grid.source.table(name)) for name in ("gen", "branch")
        ):
            raise InputError(
                "records were added to the grid or removed, so its file's AC data no longer fits"
            )
        given = [b for b in grid.branches[len(fields["branch"]) :] if not b.is_coupler]
        if switches := [b.id for b in given if b.id in network.branch_ids]:
            raise InputError(
                f"{each_of('branch', switches)} is a closed switch, which the AC model cannot hold"
            )
        _check_extras(grid, fields)
        fields["branch"] = np.pad(fields["branch"], ((0, len(grid.branches) - len(fields["branch"])), (0, 0)))
    else:
        fields = ac_case(grid)

    def rows(records: Any, ids: Any) -> list[int]:
        at = {record.id: row for row, record in enumerate(records)}
        return [at[label] for label in ids]

    def columns(table: np.ndarray, names: str) -> np.ndarray:
        return table[:, [COLUMN[name] for name in names.split()]].T

    on_buses, on_branches = rows(grid.buses, network.bus_ids), rows(grid.branches, network.branch_ids)
    p, q, gs, bs, v_min, v_max, vm, va = columns(fields["bus"][on_buses], "PD QD GS BS VMIN VMAX VM VA")
    r, x, b, tap = columns(fields["branch"][on_branches], "BR_R BR_X BR_B TAP")
    on_units = {
        unit.id: row for row, unit in enumerate(grid.generators) if unit.in_service and not unit.absent
    }
    q_min, q_max = np.zeros((2, network.n_generators))  # A unit that is off has no reactive power either.
    runs = np.array([label in on_units for label in network.generator_ids])
    running = [on_units[label] for label in network.generator_ids if label in on_units]
    q_min[runs], q_max[runs] = columns(fields["gen"][running], "QMIN QMAX")
    reactive_share = np.full(network.n_generators, np.nan)
    if isinstance(grid.source, MatpowerCase):
        reactive_share[runs] = _reactive_shares(fields["gen"][running])
    for kind, ids, crossed, cause in (
        ("generator", network.generator_ids, ~(q_min <= q_max), "QMIN is above QMAX"),
        ("bus", network.bus_ids, ~(v_min <= v_max), "VMIN is above VMAX"),
    ):
        if wrong := [label for label, is_wrong in zip(ids, crossed, strict=True) if is_wrong]:
            raise InputError(f"{grid.name or 'the grid'}: {by_name(kind, wrong)}: {cause}")
    branches = [grid.branches[row] for row in on_branches]
    x = np.where((x == 0) & np.array([branch.is_coupler for branch in branches], bool), _COUPLER_REACTANCE, x)
    if shorts := network.ids((r == 0) & (x == 0)):
        raise InputError(f"{each_of('branch', shorts)} has no impedance, which the AC model cannot hold")
    return ACData(
        demand=p + 1j * q,
        shunt=(gs + 1j * bs) / grid.base_mva,
        v_min=v_min,
        v_max=v_max,
        voltage=vm,
        angle=np.radians(va),
        impedance=r + 1j * x,
        charging=fields.get("branch_conductance", np.zeros(len(grid.branches)))[on_branches] + 1j * b,
        ratio=np.where(tap == 0, 1.0, tap) * np.exp(1j * network.shift),
        angle_min=np.radians([branch.angle_min for branch in branches]),
        angle_max=np.radians([branch.angle_max for branch in branches]),
        q_min=q_min,
        q_max=q_max,
        reactive_share=reactive_share,
        limits_current=isinstance(grid.source, PandapowerSource),
    )
