"""PowSyBl's own AC load flow, on the whole of the user's network."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import chain
from typing import Any, NamedTuple

from ots_framework.grid.components import Id
from ots_framework.grid.grid import Grid
from ots_framework.io.powsybl.library import powsybl
from ots_framework.io.powsybl.psse_network import set_voltage_limits
from ots_framework.io.powsybl.read import Conversion
from ots_framework.io.powsybl.source import PowsyblSource
from ots_framework.io.powsybl.switching import Switching
from ots_framework.io.powsybl.tables import End


class LoadFlow(NamedTuple):
    """Each bus's voltage, least and most, in pu. Each branch's loading, as a share of its permanent limit."""

    voltages: dict[Id, tuple[float, float, float]]
    loadings: dict[Id, float]


def ac_load_flow(grid: Grid, source: PowsyblSource, *, after_outage: bool = False) -> LoadFlow | None:
    """For a switched grid, with PowSyBl's default settings. None if the main part does not converge."""
    network = source.quick_copy()
    with powsybl(f"{source.origin}: PowSyBl's AC load flow fails") as session:
        if after_outage:
            set_voltage_limits(network, source.psse.emergency_kv)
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
        level = solved.tables["voltage_levels"][row["voltage_level_id"]]
        label = solved.equipment.buses.id_of[bus]
        kv, low, high = row["v_mag"], level["low_voltage_limit"], level["high_voltage_limit"]
        if row["connected_component"] == 0 and not math.isnan(kv):
            nominal = level["nominal_v"]
            found[second_bars.get(label, label)] = kv / nominal, low / nominal, high / nominal
    return found


def _loadings(solved: Conversion, grid: Grid) -> dict[Id, float]:
    """0 for a branch that is not monitored."""
    equipment, network = solved.equipment, grid.network
    ends = {label: equipment.ends.get(label, []) for label in network.ids(network.rating < math.inf)}
    p, q, current = (solved.tables.solved(name, chain(*ends.values())) for name in "pqi")

    def shares(end: End) -> Iterator[float]:
        measured = {
            "CURRENT": current[end],
            "ACTIVE_POWER": abs(p[end]),
            "APPARENT_POWER": math.hypot(p[end], q[end]),
        }
        if not math.isnan(p[end]):
            yield from (measured[limit.kind] / limit.permanent for limit in equipment.limits.at(end))

    return {label: max(chain([0.0], *map(shares, ends.get(label, [])))) for label in network.branch_ids}
