"""A UCTE busbar coupler's own limit, which PowSyBl keeps only as a property of a switch."""

import math
from typing import Any

from ots_framework.io.powsybl.limits import PERMANENT
from ots_framework.io.powsybl.tables import Tables

_ID, _STATUS = slice(19), slice(20, 21)
# The status of a coupler, by that of a line: in operation, or out of it.
_COUPLER_STATUS = {"0": "2", "8": "7"}


def coupler_ratings(tables: Tables, *, is_open: bool) -> dict[str, float]:
    """In MW, for the open or the closed couplers whose limit is below all that the grid draws."""
    limits = _current_limits(tables, is_open).items()
    return {label: _mw_per_amp(tables, label) * amps for label, amps in limits}


def _mw_per_amp(tables: Tables, label: str) -> float:
    return math.sqrt(3) * tables.kv[tables["switches"][label]["voltage_level_id"]] / 1000


def _current_limits(tables: Tables, is_open: bool) -> dict[str, float]:
    switches = tables.network.get_switches(all_attributes=True)
    if "currentLimit" not in switches:
        return {}
    stated = switches.loc[switches["open"] == is_open, "currentLimit"].items()
    limits = ((label, float(amps)) for label, amps in stated if str(amps).isdecimal())
    return {label: amps for label, amps in limits if 0 < _mw_per_amp(tables, label) * amps < tables.drawn_mw}


def make_limited_couplers_lines(network: Any) -> None:
    """Each closed one that has a rating. Use it while pypowsybl is silenced."""
    tables = Tables(network)
    for label, amps in _current_limits(tables, is_open=False).items():
        row = tables["switches"][label]
        level = row["voltage_level_id"]
        network.remove_elements(label)
        ends = {f"bus{side}_id": row[f"bus_breaker_bus{side}_id"] for side in "12"}
        network.create_lines(id=label, voltage_level1_id=level, voltage_level2_id=level, r=0, x=0, **ends)
        limit = {"name": "permanent_limit", "type": "CURRENT", "acceptable_duration": PERMANENT}
        network.create_loading_limits(element_id=label, side="ONE", value=amps, **limit)


def with_own_couplers(exported: str, given: str) -> str:
    """Those that were made lines get the user's records again, open or closed."""
    lines = given.partition("\n##L")[2].partition("\n##")[0].split("\n")
    couplers = {line[_ID]: line for line in lines if line[_STATUS] == "2"}

    def restored(line: str) -> str:
        if (own := couplers.get(line[_ID])) and (status := _COUPLER_STATUS.get(line[_STATUS])):
            return own[: _STATUS.start] + status + own[_STATUS.stop :]
        return line

    return "\n".join(map(restored, exported.split("\n")))
