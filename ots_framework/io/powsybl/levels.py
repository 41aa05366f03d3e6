"""The nodes and switches of each node-breaker voltage level."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable
from functools import cached_property
from itertools import pairwise
from typing import Any

from networkx.utils import UnionFind

from ots_framework.grid.substation.switchgear import Switch, Terminal
from ots_framework.io.powsybl.tables import End, Tables


class Level:
    """Nodes that a wire or a closed fictitious switch joins are one node.

    An open fictitious switch is a `gap`. That is how PowSyBl holds a CGMES terminal that is not connected.
    """

    def __init__(
        self,
        ends: list[End],
        switches: dict[str, dict[str, Any]],
        busbars: dict[str, int],
        wires: list[tuple[int, int]],
    ) -> None:
        fixed = [(r["node1"], r["node2"]) for r in switches.values() if r["fictitious"] and not r["open"]]
        node = joined([*wires, *fixed])
        self.node_of = {end: node[end.node] for end in ends}
        self.sections = [Terminal("busbar", "", node[own], label) for label, own in busbars.items()]
        self.busbars = {section.node for section in self.sections}
        self.switches: list[Switch] = []
        self.gaps: list[Switch] = []
        for label, row in switches.items():
            place, kind = (label, node[row["node1"]], node[row["node2"]]), row["kind"]
            if not row["fictitious"]:
                self.switches.append(
                    Switch(*place, kind != "DISCONNECTOR", row["open"], kind == "LOAD_BREAK_SWITCH")
                )
            elif row["open"]:
                self.gaps.append(Switch(*place, False, True))

    @cached_property
    def part(self) -> UnionFind:
        """The same for any two nodes that closed switches join."""
        return joined((s.start, s.end) for s in self.switches if not s.is_open)

    @cached_property
    def zone(self) -> UnionFind:
        """The same for any two nodes that closed disconnectors join."""
        return joined((s.start, s.end) for s in self.switches if not (s.is_open or s.is_breaker))


class Levels:
    """Those that have equipment. Each is worked out when it is first asked for."""

    def __init__(self, tables: Tables) -> None:
        self._tables = tables
        self.ends: dict[str, list[End]] = defaultdict(list)
        self.switches: dict[str, dict[str, dict[str, Any]]] = defaultdict(dict)
        self._busbars: dict[str, dict[str, int]] = defaultdict(dict)
        self._found: dict[str, Level] = {}
        for end in (end for own in tables.ends.values() for end in own):
            if end.level in tables.node_breaker_levels:
                self.ends[end.level].append(end)
        for label, row in tables["switches"].items() if self.ends else ():
            self.switches[row["voltage_level_id"]][label] = row
        for label, row in tables["busbar_sections"].items():
            self._busbars[row["voltage_level_id"]][label] = row["node"]

    def __getitem__(self, level: str) -> Level:
        if level not in self._found:
            own = self.ends[level], self.switches[level], self._busbars[level]
            self._found[level] = Level(*own, self._wires(level))
        return self._found[level]

    def is_alone(self, end: End) -> bool:
        """Whether it is all that is on a node-breaker bus. That may be a busbar section of its own bay."""
        return self._ends_on[end.bus] == 1

    @cached_property
    def _ends_on(self) -> Counter[str]:
        return Counter(end.bus for ends in self.ends.values() for end in ends if end.bus)

    def _wires(self, level: str) -> list[tuple[int, int]]:
        ends = self.ends[level]
        # With no switch and one bus, all its nodes are one. Asking for the wires takes long.
        if not self.switches[level] and len({end.bus for end in ends}) == 1:
            return list(pairwise([*(end.node for end in ends), *self._busbars[level].values()]))
        wires = self._tables.network.get_node_breaker_topology(level).internal_connections
        return list(zip(wires["node1"].tolist(), wires["node2"].tolist(), strict=True))


def joined(pairs: Iterable[tuple[int, int]]) -> UnionFind:
    """Gives the same node for any two that the pairs join."""
    sets = UnionFind()
    for pair in pairs:
        sets.union(*pair)
    return sets
