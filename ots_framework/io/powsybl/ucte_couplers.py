"""A UCTE busbar coupler's own limit, which PowSyBl keeps only as a property of a switch."""

import math
from typing import Any

from ots_framework.io.powsybl.limits import PERMANENT
from ots_framework.io.powsybl.tables import Tables

_ID, _STATUS = slice(19), slice(20, 21)
# The status of a coupler, by that of a line: in operation, or out of it.
_COUPLER_STATUS = {"0": "2", "8": "7"}


def make_limited_couplers_lines(network: Any) -> None:
    """Each closed one whose limit is below all that the grid draws. Use it while pypowsybl is silenced."""
    switches, tables = network.get_switches(all_attributes=True), Tables(network)
    if "currentLimit" not in switches:
        return
    for label, row in switches[~switches["open"]].iterrows():
        level = row["voltage_level_id"]
        amps = float(row["currentLimit"]) if str(row["currentLimit"]).isdecimal() else 0.0
        if 0 < math.sqrt(3) * tables.kv[level] * amps / 1000 < tables.drawn_mw:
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
