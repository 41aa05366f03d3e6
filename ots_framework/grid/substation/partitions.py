"""The splits that a bus's own switches can make.

A split cuts the graph of nodes and switches into two connected parts, and a breaker must be in the cut,
because disconnectors cannot part two bars under load. There are far fewer such cuts than splits, for two
reasons. Nodes that no split separates are taken as one group. And a *selector*, a feeder with a disconnector
to each of several bars, is left out of the graph: it takes whichever side one of its bars is on. So a double
busbar with one coupler has one cut, however many feeders it has. A selector is never used to join two bars.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import lru_cache
from itertools import islice, product
from typing import NamedTuple

import networkx as nx

from ots_framework.common.errors import InputError
from ots_framework.grid.substation.switchgear import OTHER, Element, Switchgear

# Each bar keeps at least this many closed branches.
LEAST_PER_BAR = 2
_MOST_CUTS = 50_000


class Partition(NamedTuple):
    """The `side` of each element that has no choice, and the groups of nodes that are on side True.

    Either side may be the second bar.
    """

    side: dict[Element, bool]
    groups: frozenset[int]

    def orientations(self, moves: Mapping[Element, bool]) -> set[bool]:
        """The sides that can be the second bar, so that these elements do or do not move."""
        agree = {self.side[element] == moved for element, moved in moves.items() if element in self.side}
        return set() if len(agree) > 1 else agree or {False, True}


class GroupGraph:
    """The groups of a bus's nodes, each named by one of them.

    `core` joins the groups that are not selectors. `selectors` has the groups that each of those can reach.
    """

    def __init__(self, switchgear: Switchgear) -> None:
        self.core = graph = nx.Graph()
        ends = (node for switch in switchgear.switches for node in (switch.start, switch.end))
        for node in sorted({*ends, *(terminal.node for terminal in switchgear.terminals)}):
            graph.add_node(node, nodes={node}, elements=set())
        for terminal in switchgear.terminals:
            graph.nodes[terminal.node]["elements"].add(terminal.element)
        for switch in switchgear.switches:
            self._join(switch.start, switch.end, switch.is_breaker)
        while sum(self._absorb(group) for group in list(graph)):
            pass
        self.group_of = {node: group for group, nodes in graph.nodes(data="nodes") for node in nodes}
        self.elements: dict[int, set[Element]] = {g: own - {OTHER} for g, own in graph.nodes(data="elements")}
        self.selectors: dict[int, list[int]] = {}
        for group in sorted(graph, key=graph.degree):
            if self._is_selector(group):
                self.selectors[group] = list(graph[group])
                graph.remove_node(group)

    def _join(self, start: int, end: int, is_breaker: bool) -> None:
        if start != end:
            had_breaker = self.core.get_edge_data(start, end, {}).get("breaker", False)
            self.core.add_edge(start, end, breaker=is_breaker or had_breaker)

    def _is_feeder(self, group: int) -> bool:
        """Whether it has too few branches to be a bar by itself."""
        return sum(kind == "branch" for kind, _ in self.core.nodes[group]["elements"]) < LEAST_PER_BAR

    def _absorb(self, group: int) -> bool:
        """Merge a dead end into its neighbour, or an empty group in a path into one, but keep a breaker."""
        graph, neighbours = self.core, self.core[group]
        is_in_a_path = len(neighbours) == 2 and not graph.nodes[group]["elements"]
        if not (is_in_a_path or (len(neighbours) == 1 and self._is_feeder(group))):
            return False
        into, *beyond = sorted(neighbours, key=lambda other: neighbours[other]["breaker"])
        for other in beyond:
            self._join(into, other, neighbours[other]["breaker"])
        for field in ("nodes", "elements"):
            graph.nodes[into][field] |= graph.nodes[group][field]
        graph.remove_node(group)
        return True

    def _is_selector(self, group: int) -> bool:
        graph = self.core
        return (
            bool(graph.nodes[group]["elements"] and graph[group])
            and self._is_feeder(group)
            and not any(edge["breaker"] for edge in graph[group].values())
            and not any(group in bars for bars in self.selectors.values())
            and group not in set(nx.articulation_points(graph))
        )

    def cuts(self) -> Iterator[frozenset[int]]:
        """One side of each way to cut the core into two connected parts."""
        root, *others = self.core
        for count, first in enumerate(others):
            yield from self._cuts_round({first}, {root, *others[:count]})

    def _cuts_round(self, inside: set[int], outside: set[int]) -> Iterator[frozenset[int]]:
        """Those with the connected groups `inside` on one side, and the groups `outside` on the other."""
        neighbours, rest, pending = self.core.adj, {min(outside)}, [min(outside)]
        while pending:
            found = neighbours[pending.pop()].keys() - inside - rest
            rest |= found
            pending += found
        if outside <= rest:
            inside = set(neighbours) - rest  # Whatever is cut off from the rest has no other side to be on.
            yield frozenset(inside)
            border = sorted({other for group in inside for other in neighbours[group]} - inside - outside)
            for count, group in enumerate(border):
                yield from self._cuts_round(inside | {group}, {*outside, *border[:count]})

    def tied_groups(self) -> list[tuple[set[Element], list[int]]]:
        """Elements that move as one, since they share a selector, and all the groups that hold them."""
        ties = nx.utils.UnionFind(set().union(*self.elements.values()))
        for selector in self.selectors:
            ties.union(*self.elements[selector])
        return [(part, [g for g, own in self.elements.items() if own & part]) for part in ties.to_sets()]


@lru_cache(maxsize=4096)
def partitions(switchgear: Switchgear) -> tuple[Partition, ...]:
    """Those that can leave enough branches on each side. Raises `InputError` if there are too many."""
    if not switchgear.switches:
        return ()
    graph = GroupGraph(switchgear)
    if len(cuts := list(islice(graph.cuts(), _MOST_CUTS + 1))) > _MOST_CUTS:
        raise InputError(f"its switches can part it in over {_MOST_CUTS:,} ways, too many to go through")
    breakers = [ends for *ends, is_breaker in graph.core.edges(data="breaker") if is_breaker]
    branches = {terminal.element for terminal in switchgear.terminals if terminal.kind == "branch"}
    tied = graph.tied_groups()
    return tuple(
        Partition(side, cut)
        for cut in cuts
        if any((start in cut) != (end in cut) for start, end in breakers)
        for side in _sides(graph, tied, cut)
        if all(sum(side.get(end, bar) == bar for end in branches) >= LEAST_PER_BAR for bar in (False, True))
    )


def _sides(
    graph: GroupGraph, tied: list[tuple[set[Element], list[int]]], cut: frozenset[int]
) -> Iterator[dict[Element, bool]]:
    choices = []
    for elements, groups in tied:
        sides = set.intersection(*({bar in cut for bar in graph.selectors.get(g, [g])} for g in groups))
        if len(sides) < 2 or len(elements) > 1:
            choices.append([(elements, side) for side in sorted(sides)])
    for chosen in product(*choices):
        yield {element: side for elements, side in chosen for element in elements}
