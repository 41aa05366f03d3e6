"""The switches of each bus in a node-breaker voltage level."""

from __future__ import annotations

from collections import ChainMap, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from itertools import pairwise

from networkx.utils import UnionFind

from ots_framework.grid.substation.switchgear import DEMAND, OTHER, Element, Switch, Switchgear, Terminal
from ots_framework.io.powsybl.tables import End, Tables


def switchgear_by_bus(
    tables: Tables, elements: dict[End, Element], link_of: Mapping[End, str]
) -> dict[str, Switchgear]:
    """By the id in the bus view. `elements` says what each end is in the grid; a load needs no entry."""
    ends: dict[str, list[End]] = defaultdict(list)
    switches: dict[str, list[tuple[str, dict]]] = defaultdict(list)
    busbars: dict[str, dict[str, int]] = defaultdict(dict)
    for end in (
        end for own in tables.ends.values() for end in own if end.level in tables.node_breaker_levels
    ):
        ends[end.level].append(end)
    for label, row in tables["switches"].items() if ends else ():
        switches[row["voltage_level_id"]].append((label, row))
    for label, row in tables["busbar_sections"].items():
        busbars[row["voltage_level_id"]][label] = row["node"]

    found: dict[str, Switchgear] = {}
    for level, own in ends.items():
        nodes = [*(end.node for end in own), *busbars[level].values()]
        # With no switch and one bus, all its nodes are one. Asking for the wires takes long.
        is_one = not switches[level] and len({end.bus for end in own}) == 1
        wires = list(pairwise(nodes)) if is_one else _wires(tables, level)
        names = {end: end.element for end in own if end.table == "loads"} | {
            e: link_of[e] for e in own if e in link_of
        }
        found |= _Level(own, switches[level], busbars[level], wires).by_bus(
            ChainMap(_demands(tables, own), elements), names
        )
    return found


def _demands(tables: Tables, ends: list[End]) -> dict[End, Element]:
    """The loads that draw power. Where none of a bus does, they all stand for any demand it is given."""
    mw = {end: tables["loads"][end.element]["p0"] for end in ends if end.table == "loads"}
    drawing = {end.bus for end in mw if mw[end]}
    return {end: DEMAND for end in mw if mw[end] or end.bus not in drawing}


def _wires(tables: Tables, level: str) -> list[tuple[int, int]]:
    wires = tables.network.get_node_breaker_topology(level).internal_connections
    return list(zip(wires["node1"].tolist(), wires["node2"].tolist(), strict=True))


class _Level:
    """One voltage level. Nodes that a wire or a fictitious switch joins are one node."""

    def __init__(
        self,
        ends: list[End],
        switches: list[tuple[str, dict]],
        busbars: Mapping[str, int],
        wires: list[tuple[int, int]],
    ) -> None:
        fixed = [(row["node1"], row["node2"]) for _, row in switches if row["fictitious"] and not row["open"]]
        node = _joined([*wires, *fixed])
        self._node_of = {end: node[end.node] for end in ends}
        self._sections = [Terminal("busbar", "", node[own], label) for label, own in busbars.items()]
        self._busbars = {section.node for section in self._sections}
        self._switches = [
            Switch(
                label,
                node[row["node1"]],
                node[row["node2"]],
                row["kind"] != "DISCONNECTOR",
                row["open"],
                row["kind"] == "LOAD_BREAK_SWITCH",
            )
            for label, row in switches
            if not row["fictitious"]
        ]

    def by_bus(self, elements: Mapping[End, Element], names: Mapping[End, str]) -> dict[str, Switchgear]:
        ends: dict[str, list[End]] = defaultdict(list)
        for end in filter(lambda end: end.bus, self._node_of):
            ends[end.bus].append(end)
        part = _joined((s.start, s.end) for s in self._switches if not s.is_open)
        taken = {part[node] for node in self._node_of.values()}
        closable, found = set(self._closable()), {}
        pairs = [{part[switch.start], part[switch.end]} for switch in closable]
        # The largest bus has the first claim on a bar that is not in use.
        for bus, own in sorted(ends.items(), key=lambda entry: -len(entry[1])):
            parts = {part[self._node_of[own[0]]]}
            while spare := {far for pair in pairs if parts & pair for far in pair} - taken:
                parts |= spare
                taken |= spare
            usable = (s for s in self._switches if not s.is_open or s in closable)
            found[bus] = Switchgear(
                [s for s in usable if part[s.start] in parts and part[s.end] in parts],
                [Terminal(*elements.get(end, OTHER), self._node_of[end], names.get(end, "")) for end in own],
                [section for section in self._sections if part[section.node] in parts],
            )
        return found

    def _closable(self) -> Iterator[Switch]:
        """The open switches, less disconnectors on the feeder's side of a breaker: those would bypass it."""
        zone = _joined((s.start, s.end) for s in self._switches if not (s.is_open or s.is_breaker))
        feeders = {zone[node] for node in self._node_of.values()} - {zone[node] for node in self._busbars}
        for switch in filter(lambda switch: switch.is_open, self._switches):
            is_at_a_feeder = self._busbars and not feeders.isdisjoint((zone[switch.start], zone[switch.end]))
            if switch.is_breaker or not is_at_a_feeder:
                yield switch


def _joined(pairs: Iterable[tuple[int, int]]) -> UnionFind:
    """Gives the same node for any two that the pairs join."""
    sets = UnionFind()
    for pair in pairs:
        sets.union(*pair)
    return sets
