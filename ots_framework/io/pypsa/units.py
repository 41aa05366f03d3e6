"""The ramps and commitment of a PyPSA network's generators."""

import math
from typing import Any

from ots_framework.grid.components import Id
from ots_framework.grid.unit import Unit
from ots_framework.io.pypsa.files import copy_network

_RAMPS = ("ramp_limit_up", "ramp_limit_down")
_VARYING = (*_RAMPS, "stand_by_cost")


def take_units(network: Any, *, keeps_solved_status: bool) -> tuple[Any, dict[Id, Unit]]:
    """A copy without them, and the units. What a `Unit` cannot hold stays in the copy, which is then refused.

    With `keeps_solved_status`, a solved network's generators stay on or off as they were solved.
    """
    network, units = copy_network(network), dict[Id, Unit]()
    static, dynamic = network.generators, network.generators_t
    varying = {name for attribute in _VARYING if attribute in dynamic for name in dynamic[attribute]}
    for name, row in static.to_dict("index").items():
        is_ordinary = row["sign"] == 1 and not (
            row["p_nom_extendable"] or row["p_nom_mod"] or name in varying
        )
        if row["active"] and is_ordinary and (row["committable"] or row["up_time_before"]):
            units[name] = _unit(row)
            static.loc[name, list(_RAMPS)] = math.nan
            static.loc[name, "committable"] = row["committable"] and keeps_solved_status and network.is_solved
    return network, units


def _unit(row: dict[str, Any]) -> Unit:
    def megawatts(*attributes: str) -> list[float]:
        """Where only one of a pair is set, the other is the whole capacity."""
        if all(math.isnan(row[own]) for own in attributes):
            return [math.inf] * len(attributes)
        return [row["p_nom"] * (1.0 if math.isnan(row[own]) else row[own]) for own in attributes]

    ramp, start_ramp = megawatts("ramp_limit_up", "ramp_limit_start_up")
    ramp_down, stop_ramp = megawatts("ramp_limit_down", "ramp_limit_shut_down")
    before = row.get("p_init", math.nan) if row["up_time_before"] else 0.0
    ramps: Any = {
        "ramp": ramp,
        "ramp_down": ramp_down,
        "output_before": None if math.isnan(before) else before,
    }
    if not row["committable"]:
        return Unit(**ramps)
    return Unit(
        **ramps,
        committable=True,
        has_pypsa_ramps=True,
        start_ramp=start_ramp,
        stop_ramp=stop_ramp,
        start_cost=row["start_up_cost"],
        stop_cost=row["shut_down_cost"],
        standby_cost=row["stand_by_cost"],
        min_up=row["min_up_time"],
        min_down=row["min_down_time"],
        up_before=row["up_time_before"],
        down_before=row["down_time_before"],
    )
