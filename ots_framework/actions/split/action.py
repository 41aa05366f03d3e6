"""A grid's records with some buses split in two."""

from collections.abc import Iterable, Sequence
from itertools import count
from typing import Any

import attrs

from ots_framework.actions.plan import Split
from ots_framework.common.errors import InputError
from ots_framework.grid.components import Branch, Bus, Id, Records
from ots_framework.grid.selection import by_label, find
from ots_framework.grid.substation.switchgear import Switchgear


def checked_split(grid: Records, bus: Bus, split: Split) -> Split:
    """The split in the grid's own ids and order. Raises `InputError` if a part is not at the bus."""

    def found(kind: str, labels: Sequence[Id], here: list[Id]) -> list[Id]:
        known = by_label((label, label) for label in here)
        if strange := [str(label) for label in labels if find(known, label) is None]:
            raise InputError(
                f"the split of bus {bus.id} moves {kind} {min(strange)}, which is not at that bus"
            )
        named = {find(known, label) for label in labels}
        return [label for label in here if label in named]

    branches = [branch.id for branch in grid.branches if bus.id in (branch.from_bus, branch.to_bus)]
    generators = [unit.id for unit in grid.generators if unit.bus == bus.id]
    if not bus.in_service:
        raise InputError(f"bus {bus.id} is out of service, so it cannot be split")
    named = found("generator", split.generators, generators)
    units = {unit.part_of for unit in grid.generators if unit.id in named} - {None}
    moved = [unit.id for unit in grid.generators if unit.id in named or unit.part_of in units]
    return Split(bus.id, found("branch", split.branches, branches), moved, split.demand)


def split_records(grid: Records, splits: Iterable[Split]) -> dict[str, Any]:
    """The tables that change. Each second bar is a new bus at the end, in the order of the first bars."""
    by_bus = {split.bus: split for split in splits}
    buses, branches, generators = list(grid.buses), list(grid.branches), list(grid.generators)
    for row, bus in enumerate(grid.buses):
        if (split := by_bus.get(bus.id)) is None:
            continue
        buses[row], bar = _bars(bus, split, _unused_id(buses, bus.id), _takes_reference(grid, bus, split))
        buses.append(bar)
        branches = [_moved(b, bus.id, bar.id) if b.id in split.branches else b for b in branches]
        generators = [attrs.evolve(g, bus=bar.id) if g.id in split.generators else g for g in generators]
    return {"buses": buses, "branches": branches, "generators": generators}


def _bars(bus: Bus, split: Split, new_id: Id, takes_reference: bool) -> tuple[Bus, Bus]:
    # What the switches could do before the split no longer holds, so neither bar can be split again.
    gear = bus.switchgear and Switchgear()
    first = attrs.evolve(bus, reference=bus.reference and not takes_reference, switchgear=gear)
    second = Bus(
        new_id,
        reference=takes_reference,
        name=f"{bus.name or bus.id}, second bar",
        position=bus.position,
        split_from=bus.id,
        took_demand=split.demand,
        kv=bus.kv,
        areas=bus.areas,
        switchgear=gear,
    )
    if not split.demand:
        return first, second
    emptied = attrs.evolve(first, demand=0, shunt=0, joined=tuple((label, 0) for label, _ in bus.joined))
    return emptied, attrs.evolve(second, demand=bus.demand, shunt=bus.shunt)


def _takes_reference(grid: Records, bus: Bus, split: Split) -> bool:
    """The reference goes with whatever takes a held dispatch's mismatch: the largest unit, or the demand."""
    running = [unit for unit in grid.generators if unit.bus == bus.id and unit.in_service]
    moves = max(running, key=lambda unit: unit.p_max).id in split.generators if running else split.demand
    return bus.reference and moves


def _unused_id(buses: list[Bus], like: Id) -> Id:
    taken = {label for bus in buses for label in bus.demand_parts}
    if isinstance(like, int):
        return 1 + max(map(int, taken))
    return next(label for number in count(2) if (label := f"{like} bar {number}") not in taken)


def _moved(branch: Branch, bus: Id, bar: Id) -> Branch:
    side = int(branch.to_bus == bus)
    stated = branch.file_ends and tuple(bar if at == side else end for at, end in enumerate(branch.file_ends))
    end: dict[str, Any] = {("from_bus", "to_bus")[side]: bar}
    return attrs.evolve(branch, file_ends=stated, **end)
