"""The grid after an outage, for the ground truth. It is written straight from the records."""

import math
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import attrs
from scipy.optimize import brentq

from ots_framework.checks.reference.truth_lp import SHEDDING, After, InService
from ots_framework.common.errors import InputError
from ots_framework.grid.components import Generator, Id
from ots_framework.grid.contingency import Contingency


class Lost(NamedTuple):
    """The share `left` of each branch, and the buses, the units by their places, and the demands that go."""

    left: Mapping[Id, float]
    buses: set[Id]
    units: set[int]
    demands: set[Id]
    is_islanding: bool


def lost_by(entry: Id | Contingency, case: InService) -> Lost:
    entry = entry if isinstance(entry, Contingency) else Contingency("one branch", [entry])
    if any(bus.loads for bus in case.buses) and entry.loads:
        raise InputError("the enumeration cannot lose one of several loads at a bus")

    def named(records: Sequence, labels: Collection[Id]) -> set[Id]:
        return {own.id for own in records if str(own.id) in map(str, labels)}

    labels, buses = set(map(str, entry.branches)), named(case.buses, entry.buses)
    left = {
        b.id: 0.0
        if str(b.id) in labels or {b.from_bus, b.to_bus} & buses
        else 1 - sum(f"{b.id}#{k + 1}" in labels for k in range(b.circuits)) / b.circuits
        for b in case.branches
    }
    parts = [part for part in case.islands([b for b in left if not left[b]]) if not part & buses]
    gone = {bus.id for bus in case.buses}
    for island in case.islands():
        reference = case.reference(island)
        order = [bus.id for bus in case.buses]
        inside = sorted(
            (part for part in parts if part <= island), key=lambda part: min(map(order.index, part))
        )
        gone -= max(inside, key=lambda part: (len(part), reference in part), default=set())
    wholes = {g.part_of or g.id for g in case.generators if g.id in named(case.generators, entry.generators)}
    units = {at for at, g in enumerate(case.generators) if g.bus in gone or (g.part_of or g.id) in wholes}
    units |= {
        at
        for at, link in enumerate(case.links, len(case.generators))
        if {link.from_bus, link.to_bus} & gone or link.id in named(case.links, entry.links)
    }
    demands = named(case.buses, entry.loads) - gone
    units |= {at for at, g in enumerate(case.generators) if g.name == SHEDDING and g.bus in demands}
    left |= {b.id: 0.0 for b in case.branches if {b.from_bus, b.to_bus} & gone}
    return Lost(left, gone, units, demands, gone != buses)


def after(lost: Lost, case: InService, stated: InService, is_held: bool) -> After:
    """`case` has the units as they are dispatched, and `stated` with their own limits."""
    outputs = [({} if at in lost.units else {at: 1.0}, 0.0) for at in range(len(case.units))]
    fed: dict[Id, float] = {}
    kept_within: dict[int, tuple[float, float]] = {}
    for island in case.islands():
        # The MW that the island is short of: per MW of each lost unit, and beside that.
        per_mw = {at: case.gain(at, island) for at in lost.units}
        short = -sum(
            b.demand + b.shunt * (b.id in lost.buses)
            for b in case.buses
            if b.id in island & (lost.buses | lost.demands)
        )
        short -= sum(
            k.loss
            for at, k in enumerate(case.links, len(case.generators))
            if at in lost.units and k.to_bus in island
        )
        takers = {at: g for at, g in enumerate(stated.generators) if g.bus in island and at not in lost.units}
        if is_held:
            short += sum(gain * case.units[at].p_min for at, gain in per_mw.items())
            added = within_limits(short, takers, {at: case.units[at].p_min for at in takers})
            outputs = [(terms, mw + added.get(at, 0.0)) for at, (terms, mw) in enumerate(outputs)]
            if supplied := [bus.id for bus in case.buses if bus.id in island - lost.buses]:
                by_size = [g.bus for g in sorted(stated.generators, key=lambda g: -_weight(g))]
                slack = next(bus for bus in [case.reference(island), *by_size, *supplied] if bus in supplied)
                fed[slack] = short - sum(added.values())
            continue
        for at, share in _shares({at: _weight(unit) for at, unit in takers.items()}).items():
            outputs[at] = outputs[at][0] | {own: share * gain for own, gain in per_mw.items()}, share * short
            low, high = takers[at].reserve_range or (math.inf, -math.inf)
            kept_within[at] = min(low, takers[at].p_min), max(high, takers[at].p_max)
    buses = [
        attrs.evolve(bus, demand=0, shunt=bus.shunt * (bus.id not in lost.buses))
        if bus.id in lost.buses | lost.demands
        else bus
        for bus in case.buses
    ]
    links = [
        attrs.evolve(k, loss=0) if at in lost.units else k
        for at, k in enumerate(case.links, len(case.generators))
    ]
    grid = attrs.evolve(
        case.grid, buses=buses, branches=case.branches, generators=case.generators, links=links
    )
    return After(InService(grid), lost.left, lost.buses, outputs, fed, kept_within)


def _weight(unit: Generator) -> float:
    return 0.0 if unit.absent else max(unit.p_max if unit.participation is None else unit.participation, 0.0)


def _shares(weights: Mapping[int, float]) -> dict[int, float]:
    """In proportion, or evenly among the infinite ones."""
    weights = {at: 1.0 for at, own in weights.items() if own == math.inf} or weights
    return {at: own / sum(weights.values()) for at, own in weights.items() if own > 0}


def within_limits(
    short: float, units: Mapping[int, Generator], outputs: Mapping[int, float]
) -> dict[int, float]:
    """What each unit adds: one multiple of its weight for all, but no more than its limit allows."""
    side, sign = short > 0, math.copysign(1, short)
    limits = {at: (unit.reserve_range or (unit.p_min, unit.p_max))[side] for at, unit in units.items()}
    room = {at: min(max(sign * (limits[at] - outputs[at]), 0.0), abs(short)) for at in units}
    shares = _shares({at: _weight(unit) for at, unit in units.items() if room[at] > 0})
    if sum(room[at] for at in shares) <= abs(short):
        full = {at: sign * room[at] for at in shares}
        others = {at: unit for at, unit in units.items() if at not in shares}
        return full | (within_limits(short - sum(full.values()), others, outputs) if shares else {})

    def added(level: float) -> dict[int, float]:
        return {at: sign * min(level * share, room[at]) for at, share in shares.items()}

    most = 2 * abs(short) / min(shares.values())
    return added(brentq(lambda level: sum(added(level).values()) - short, 0.0, most, xtol=1e-14 * abs(short)))
