"""PowSyBl's own AC load flow, on the whole of the user's network."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from ots_framework.grid.components import Id
from ots_framework.grid.grid import Grid
from ots_framework.io.powsybl.library import powsybl
from ots_framework.io.powsybl.read import Conversion
from ots_framework.io.powsybl.source import PowsyblSource
from ots_framework.io.powsybl.switching import Switching
from ots_framework.io.powsybl.tables import End, Tables


class LoadFlow(NamedTuple):
    """Each bus's voltage, least and most, in pu. Each branch's loading, as a share of its permanent limit."""

    voltages: dict[Id, tuple[float, float, float]]
    loadings: dict[Id, float]


def ac_load_flow(grid: Grid, source: PowsyblSource) -> LoadFlow | None:
    """For a switched grid, with PowSyBl's default settings. None if the main part does not converge."""
    network = source.quick_copy()
    with powsybl(f"{source.origin}: PowSyBl's AC load flow fails") as session:
        switching = Switching(network)
        switching.apply(grid, may_remove=True)
        if not _converges(session.module.loadflow, network):
            return None
        solved = Conversion(network)
        second_bars = {new.id: new.second_bar.id for new in switching.new_buses}
        return LoadFlow(_voltages(solved, second_bars), _loadings(solved, grid))


def _converges(flow: Any, network: Any) -> bool:
    # Losses that the units cannot share within their limits go to the slack bus.
    lenient = {"slackDistributionFailureBehavior": "LEAVE_ON_SLACK_BUS"}
    for start in (flow.VoltageInitMode.UNIFORM_VALUES, flow.VoltageInitMode.DC_VALUES):
        parts = flow.run_ac(network, flow.Parameters(voltage_init_mode=start, provider_parameters=lenient))
        if parts and parts[0].status == flow.ComponentStatus.CONVERGED:
            return True
    return False


def _voltages(solved: Conversion, second_bars: dict[str, Id]) -> dict[Id, tuple[float, float, float]]:
    found = {}
    for bus, row in solved.tables["buses"].items():
        level, label = (
            solved.tables["voltage_levels"][row["voltage_level_id"]],
            solved.equipment.buses.id_of[bus],
        )
        kv, low, high = row["v_mag"], level["low_voltage_limit"], level["high_voltage_limit"]
        if row["connected_component"] == 0 and not math.isnan(kv):
            nominal = level["nominal_v"]
            found[second_bars.get(label, label)] = kv / nominal, low / nominal, high / nominal
    return found


def _loadings(solved: Conversion, grid: Grid) -> dict[Id, float]:
    """0 for a branch that is not monitored."""
    found = {}
    for label, rating in zip(grid.network.branch_ids, grid.network.rating, strict=True):
        ends = solved.equipment.ends.get(label, []) if rating < math.inf else []
        limits = ((end, limit) for end in ends for limit in solved.equipment.limits.at(end))
        shares = (_measured(solved.tables, end, limit.kind) / limit.permanent for end, limit in limits)
        found[label] = max((share for share in shares if not math.isnan(share)), default=0.0)
    return found


def _measured(tables: Tables, end: End, kind: str) -> float:
    p, q, current = (tables[end.table][end.element][f"{name}{end.side}"] for name in "pqi")
    return {"CURRENT": current, "ACTIVE_POWER": abs(p)}.get(kind, math.hypot(p, q))
