"""How to set a bus's switches for a split."""

from collections.abc import Mapping
from typing import NamedTuple

import networkx as nx

from ots_framework.grid.substation.partitions import GroupGraph, Partition, partitions
from ots_framework.grid.substation.switchgear import Element, Switch, Switchgear


class Setting(NamedTuple):
    """The switches that end up `closed`, and the `steps` there: each a switch, and whether it closes."""

    closed: frozenset[Switch]
    steps: list[tuple[Switch, bool]]


def setting_for(gear: Switchgear, moves: Mapping[Element, bool]) -> Setting | None:
    """So that these elements do or do not move, in the fewest steps. None if no partition fits."""
    if not (fitting := [(own, bar) for own in partitions(gear) for bar in sorted(own.orientations(moves))]):
        return None
    graph, settings = GroupGraph(gear), []
    for partition, bar in fitting:
        wanted = partition.side | {element: moved == bar for element, moved in moves.items()}
        side = _side_of_each_node(gear, graph, partition, wanted)
        couplers = (own for own in gear.switches if own.is_breaker and side[own.start] != side[own.end])
        settings += [_setting(gear, graph, side, coupler) for coupler in couplers]
    return min(settings, key=lambda setting: len(setting.steps))


def _setting(gear: Switchgear, graph: GroupGraph, side: Mapping[int, bool], coupler: Switch) -> Setting:
    """The `coupler` holds the two sides together while the feeders move, and is opened last."""

    def selects(switch: Switch) -> bool:
        return any(graph.group_of[node] in graph.selectors for node in (switch.start, switch.end))

    within = [switch for switch in gear.switches if side[switch.start] == side[switch.end]]
    joins = nx.MultiGraph()
    for switch in within:
        # A selector's disconnector is the last resort, so that it only ever joins its own feeder.
        joins.add_edge(switch.start, switch.end, switch, weight=switch.is_open * (1 + selects(switch)))
    trees, terminals = nx.minimum_spanning_tree(joins), {terminal.node for terminal in gear.terminals}
    needed = terminals | {coupler.start, coupler.end}
    while unused := [node for node, degree in trees.degree if degree < 2 and node not in needed]:
        trees.remove_nodes_from(unused)
    closed = gear.closed.intersection(within).union(switch for *_, switch in trees.edges(keys=True))
    for switch in sorted(gear.closed - closed - {coupler}):  # One that leads to nothing live may stay closed.
        if coupler.end not in gear.reached(coupler.start, closed | {switch}):
            closed |= {switch}

    closing = sorted(
        closed - gear.closed | {coupler} - gear.closed, key=lambda s: (selects(s), s.is_breaker, s.id)
    )
    opening = sorted(gear.closed - closed | {coupler}, key=lambda s: (s == coupler, s.is_breaker, s.id))
    return Setting(
        closed, [*((switch, True) for switch in closing), *((switch, False) for switch in opening)]
    )


def _side_of_each_node(
    gear: Switchgear, graph: GroupGraph, partition: Partition, wanted: Mapping[Element, bool]
) -> dict[int, bool]:
    """A selector that nothing is asked of stays on the bar that it is on."""
    side = {group: group in partition.groups for group in graph.core}
    joined = [{graph.group_of[switch.start], graph.group_of[switch.end]} for switch in gear.closed]
    for elements, groups in graph.tied_groups():
        if not elements & wanted.keys():
            present = (side[bar] for bar in side for group in groups if {bar, group} in joined)
            wanted = {**wanted, **dict.fromkeys(elements, next(present, False))}
    for group, bars in graph.selectors.items():
        asked = [wanted[element] for element in graph.elements[group] if element in wanted]
        side[group] = asked[0] if asked else side[max(bars, key=lambda bar: {bar, group} in joined)]
    return {node: side[group] for node, group in graph.group_of.items()}
