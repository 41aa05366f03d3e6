"""What a pandapower network's open switches could close, and the closing of its branches."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

import attrs

from ots_framework.grid.components import Branch, Bus, Id
from ots_framework.grid.grid import Grid
from ots_framework.io.pandapower.internal_case import SWITCH_RX_IN_DC
from ots_framework.io.pandapower.units import element, name_of

TABLE_OF_SWITCH = {"l": "line", "t": "trafo", "t3": "trafo3w"}
# The column that has the bus at each end of a branch. A winding's other end is its star point.
_SIDES = {
    "line": ("from_bus", "to_bus"),
    "trafo": ("hv_bus", "lv_bus"),
    "trafo3w:hv": ("hv_bus", None),
    "trafo3w:mv": (None, "mv_bus"),
    "trafo3w:lv": (None, "lv_bus"),
}


class OpenSwitches:
    """Those at the ends of branches. pandapower puts such an end at an auxiliary bus."""

    def __init__(self, net: Any) -> None:
        self._net = net
        self._at: dict[tuple[str, int], dict[int, list[int]]] = defaultdict(lambda: defaultdict(list))
        rows = net.switch[~net.switch["closed"].astype(bool) & net.switch["et"].isin(TABLE_OF_SWITCH)]
        for index, kind, branch, bus in rows[["et", "element", "bus"]].itertuples():
            self._at[TABLE_OF_SWITCH[kind], int(branch)][int(bus)].append(index)

    def of(self, label: Id) -> dict[int, tuple[int, list[int]]]:
        """For each end of a branch that is open, 0 or 1: the network's bus, and the switches."""
        table, index = element(label)
        if not (at := self._at.get((table, index))):
            return {}
        columns = _SIDES.get(table) or _SIDES[f"{table}:{str(label).rpartition(':')[2]}"]
        buses = {side: int(self._net[table].at[index, own]) for side, own in enumerate(columns) if own}
        return {side: (bus, at[bus]) for side, bus in buses.items() if bus in at}


def with_couplers(
    net: Any, branches: Iterable[Branch], buses: Iterable[Bus], bus_of: Mapping[int, Id]
) -> list[Branch]:
    """A branch that is live from one end closes by a coupler, which is the switch at its other end.

    One that is dead is out of service between its real buses. `bus_of` has our bus for each of the network's.
    """
    switches, live = OpenSwitches(net), {bus.id for bus in buses if bus.in_service}
    kept, couplers = [], list(_between_buses(net, bus_of))
    for branch in branches:
        ends, open_ends = [branch.from_bus, branch.to_bus], switches.of(branch.id)
        if open_ends and (len(open_ends) == 2 or not branch.in_service):
            start, end = (bus_of[open_ends[at][0]] if at in open_ends else ends[at] for at in (0, 1))
            stated = None if branch.ends == (start, end) else branch.file_ends
            kept.append(attrs.evolve(branch, from_bus=start, to_bus=end, file_ends=stated, in_service=False))
            continue
        kept.append(branch)
        couplers += [_coupler(net, own[0], bus_of[bus], ends[at]) for at, (bus, own) in open_ends.items()]
    return kept + [c for c in couplers if c.from_bus != c.to_bus and {c.from_bus, c.to_bus} <= live]


def _between_buses(net: Any, bus_of: Mapping[int, Id]) -> Iterable[Branch]:
    rows = net.switch[~net.switch["closed"].astype(bool) & (net.switch["et"] == "b")]
    for index, start, end, ohms in rows[["bus", "element", "z_ohm"]].itertuples():
        stated = int(start), int(end)
        ends = bus_of[stated[0]], bus_of[stated[1]]
        impedance = ohms * net.sn_mva / net.bus.at[start, "vn_kv"] ** 2 if ohms > 0 else 0.0
        reactance = impedance / math.hypot(1, SWITCH_RX_IN_DC)
        yield _coupler(net, index, *ends, reactance, file_ends=None if stated == ends else stated)


def _coupler(net: Any, index: int, start: Id, end: Id, reactance: float = 0.0, **fields: Any) -> Branch:
    fields |= {"in_service": False, "is_coupler": True, "name": name_of(net.switch, index)}
    return Branch(f"switch:{index}", start, end, reactance, **fields)


def close_in_pandapower(net: Any, grid: Grid, branches: Iterable[Id]) -> None:
    """For a grid that was read from this network. An end that it has at an auxiliary bus stays open."""
    switches, rows = OpenSwitches(net), net.switch
    for branch in map(grid.branch, branches):
        table, index = element(branch.id)
        if table == "switch":
            place = rows[["et", "element", "bus"]]
            in_series = (place == place.loc[index]).all(axis=1) & (place["et"] != "b")
            rows.loc[in_series | (rows.index == index), "closed"] = True
            continue
        if not net[table].at[index, "in_service"]:
            net[table].loc[index, "in_service"] = True
        for side, (_, own) in switches.of(branch.id).items():
            if not grid.bus((branch.from_bus, branch.to_bus)[side]).auxiliary:
                rows.loc[own, "closed"] = True
