"""Which switches of a node-breaker level would connect an open branch, or merge two buses."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from itertools import product
from typing import NamedTuple

from networkx.utils import UnionFind

from ots_framework.grid.substation.switchgear import Switch
from ots_framework.io.powsybl.levels import Level, joined
from ots_framework.io.powsybl.tables import End


class Route(NamedTuple):
    """To a `node` of a `bus` of the bus view, through these open `switches`."""

    bus: str
    node: int
    switches: tuple[Switch, ...]

    @property
    def in_safe_order(self) -> tuple[str, ...]:
        """A disconnector cannot close onto a load, so breakers come last."""
        return tuple(switch.id for switch in sorted(self.switches, key=lambda switch: switch.is_breaker))


class Routes:
    """A route takes the fewest switches, and energises no other equipment and no busbar on its way."""

    def __init__(self, level: Level) -> None:
        self._level, part = level, level.part
        self._bus_of = {part[node]: end.bus for end, node in level.node_of.items() if end.bus}
        self._in_use = [*level.node_of.values(), *level.busbars]
        self._open = [*(switch for switch in level.switches if switch.is_open), *level.gaps]

    def of_branch(self, end: End) -> Route | str:
        """For an end that is cut off. If there is none, why not, in words that follow the branch's name."""
        part, node, place = self._level.part, self._level.node_of[end], f"in voltage level {end.level}"
        users = {part[own] for own in self._in_use}
        if sum(part[own] == part[node] for own in self._level.node_of.values()) > 1:
            return f"shares its switches {place} with other equipment"
        found = self._nearest(node, self._open, part, lambda own: own not in users)
        if len({route.bus for route in found}) > 1:
            return f"can be switched to several buses {place}, and the file selects none"
        return found[0] if found else f"has no switches {place} that lead to a bus in service"

    def couplers(self) -> Iterator[tuple[Switch, list[tuple[Route, Route]]]]:
        """Each breaker that would merge two buses, with a route from both its sides for each such pair.

        It may be closed already, if a disconnector in series is open.
        """
        zone, breakers = self._level.zone, [switch for switch in self._level.switches if switch.is_breaker]
        in_use = {zone[node] for node in self._in_use}
        closed = Counter(zone[node] for own in breakers if not own.is_open for node in (own.start, own.end))
        disconnectors = [switch for switch in self._open if not switch.is_breaker]

        def is_bare(own: int, closed_breakers: int = 0) -> bool:
            return own not in in_use and closed[own] == closed_breakers

        def routes(breaker: Switch, node: int) -> list[Route]:
            if is_bare(zone[node], int(not breaker.is_open)):
                return self._nearest(node, disconnectors, zone, is_bare)
            bus = self._bus_of.get(self._level.part[node])
            return [Route(bus, node, ())] if bus else []

        for breaker in breakers:
            pairs: dict[frozenset[str], tuple[Route, Route]] = {}
            for one, other in product(routes(breaker, breaker.start), routes(breaker, breaker.end)):
                if one.bus != other.bus:
                    pairs.setdefault(frozenset((one.bus, other.bus)), (one, other))
            if pairs:
                yield breaker, list(pairs.values())

    def _nearest(
        self, node: int, switches: Iterable[Switch], group: UnionFind, is_bare: Callable[[int], bool]
    ) -> list[Route]:
        """From one `group` of nodes to the next, and on through those that are bare."""
        exits = defaultdict(list)
        for switch in switches:
            exits[group[switch.start]].append((switch, switch.end))
            exits[group[switch.end]].append((switch, switch.start))
        found: list[Route] = []
        seen, paths = {group[node]}, {group[node]: tuple[Switch, ...]()}
        while paths and not found:
            further = {}
            for here, path in paths.items():
                for switch, far in (own for own in exits[here] if group[own[1]] not in seen):
                    if is_bare(group[far]):
                        further[group[far]] = (*path, switch)
                    elif bus := self._bus_of.get(self._level.part[far]):
                        found.append(Route(bus, far, (*path, switch)))
            seen, paths = seen | further.keys(), further
        return found

    def closed_breakers(self, end: End, route: Route) -> tuple[str, ...]:
        """Those of the branch's own bay, if a disconnector would otherwise be the last to close."""
        if any(switch.is_breaker for switch in route.switches):
            return ()
        part, bay = self._level.part, self._level.part[self._level.node_of[end]]
        return tuple(
            s.id for s in self._level.switches if s.is_breaker and not s.is_open and part[s.start] == bay
        )

    def has_breaker(self, end: End, route: Route) -> bool:
        """Whether a fault of the branch, once it is closed, would leave the rest of the bus as it is."""
        closed = [*(switch for switch in self._level.switches if not switch.is_open), *route.switches]
        zone = joined((s.start, s.end) for s in closed if not s.is_breaker or s.is_load_break)
        fault, others = zone[self._level.node_of[end]], self._nodes_at[route.bus]
        bars = (node for node in self._level.busbars if self._bus_of.get(self._level.part[node]) == route.bus)
        if any(zone[node] == fault for node in (*others, *bars)):
            return False
        left = joined((s.start, s.end) for s in closed if fault not in (zone[s.start], zone[s.end]))
        return len({left[node] for node in others}) == 1

    @cached_property
    def _nodes_at(self) -> dict[str, list[int]]:
        found = defaultdict(list)
        for end, node in self._level.node_of.items():
            found[end.bus].append(node)
        return found
