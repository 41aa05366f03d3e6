"""Which switches are closed after a split."""

from collections.abc import Mapping

import networkx as nx

from ots_framework.grid.substation.partitions import GroupGraph, Partition, partitions
from ots_framework.grid.substation.switchgear import Element, Switch, Switchgear


def closed_after_split(gear: Switchgear, moves: Mapping[Element, bool]) -> frozenset[Switch] | None:
    """So that these elements do or do not move, by the partition that takes the fewest changes.

    None if no partition fits.
    """
    if not (fitting := [(own, bar) for own in partitions(gear) for bar in sorted(own.orientations(moves))]):
        return None
    graph = GroupGraph(gear)
    settings = (
        _closed_switches(gear, graph, partition, {element: moved == bar for element, moved in moves.items()})
        for partition, bar in fitting
    )
    return min(settings, key=lambda closed: len(closed ^ gear.closed))


def _closed_switches(
    gear: Switchgear, graph: GroupGraph, partition: Partition, wanted: Mapping[Element, bool]
) -> frozenset[Switch]:
    """Nothing joins the two sides, and a tree of switches joins the terminals on each."""
    side = _side_of_each_node(gear, graph, partition, {**partition.side, **wanted})
    within = [switch for switch in gear.switches if side[switch.start] == side[switch.end]]
    joins = nx.MultiGraph()
    for switch in within:
        # A selector's disconnector is the last resort, so that it only ever joins its own feeder.
        selects = any(graph.group_of[node] in graph.selectors for node in (switch.start, switch.end))
        joins.add_edge(switch.start, switch.end, switch, weight=switch.is_open * (1 + selects))
    trees, needed = nx.minimum_spanning_tree(joins), {terminal.node for terminal in gear.terminals}
    while unused := [node for node, degree in trees.degree if degree < 2 and node not in needed]:
        trees.remove_nodes_from(unused)
    return gear.closed.intersection(within).union(switch for *_, switch in trees.edges(keys=True))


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
