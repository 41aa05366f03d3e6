"""The switches of each bus in a node-breaker voltage level."""

from __future__ import annotations

from collections import ChainMap, defaultdict
from collections.abc import Iterable, Iterator, Mapping

from ots_framework.grid.substation.switchgear import DEMAND, OTHER, Element, Switch, Switchgear, Terminal
from ots_framework.io.powsybl.levels import Level, Levels
from ots_framework.io.powsybl.tables import End, Tables


def switchgear_by_bus(
    tables: Tables, levels: Levels, elements: dict[End, Element], link_of: Mapping[End, str]
) -> dict[str, Switchgear]:
    """By the id in the bus view. `elements` says what each end is in the grid; a load needs no entry."""
    found: dict[str, Switchgear] = {}
    for level, own in levels.ends.items():
        names = {end: end.element for end in own if end.table == "loads"} | {
            e: link_of[e] for e in own if e in link_of
        }
        found |= _by_bus(levels[level], ChainMap(_demands(tables, own), elements), names)
    return found


def _demands(tables: Tables, ends: Iterable[End]) -> dict[End, Element]:
    """The loads that draw power. Where none of a bus does, they all stand for any demand it is given."""
    mw = {end: tables["loads"][end.element]["p0"] for end in ends if end.table == "loads"}
    drawing = {end.bus for end in mw if mw[end]}
    return {end: DEMAND for end in mw if mw[end] or end.bus not in drawing}


def _by_bus(level: Level, elements: Mapping[End, Element], names: Mapping[End, str]) -> dict[str, Switchgear]:
    ends: dict[str, list[End]] = defaultdict(list)
    part, node_of = level.part, level.node_of
    for end in filter(lambda end: end.bus, node_of):
        ends[end.bus].append(end)
    taken = {part[node] for node in node_of.values()}
    closable, found = set(_closable(level)), {}
    pairs = [{part[switch.start], part[switch.end]} for switch in closable]
    # The largest bus has the first claim on a bar that is not in use.
    for bus, own in sorted(ends.items(), key=lambda entry: -len(entry[1])):
        parts = {part[node_of[own[0]]]}
        while spare := {far for pair in pairs if parts & pair for far in pair} - taken:
            parts |= spare
            taken |= spare
        usable = (s for s in level.switches if not s.is_open or s in closable)
        found[bus] = Switchgear(
            [s for s in usable if part[s.start] in parts and part[s.end] in parts],
            [Terminal(*elements.get(end, OTHER), node_of[end], names.get(end, "")) for end in own],
            [section for section in level.sections if part[section.node] in parts],
        )
    return found


def _closable(level: Level) -> Iterator[Switch]:
    """The open switches, less disconnectors on the feeder's side of a breaker: those would bypass it."""
    zone = level.zone
    feeders = {zone[node] for node in level.node_of.values()} - {zone[node] for node in level.busbars}
    for switch in filter(lambda switch: switch.is_open, level.switches):
        is_at_a_feeder = level.busbars and not feeders.isdisjoint((zone[switch.start], zone[switch.end]))
        if switch.is_breaker or not is_at_a_feeder:
            yield switch
