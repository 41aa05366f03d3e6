"""Bus splits for the ground truth, written straight from the records."""

from collections.abc import Collection, Iterator, Sequence
from itertools import chain, combinations, product
from typing import Any

import attrs

from ots_framework.actions.split.action import Split
from ots_framework.checks.reference.truth_lp import SHEDDING, After, InService
from ots_framework.grid.components import Bus, Id
from ots_framework.grid.substation.partitions import partitions
from ots_framework.grid.substation.switchgear import DEMAND, LINKS, Element


def splits_of(
    cases: Sequence[InService], bus: Id, opened: Collection[Id] = (), is_fed: bool = False
) -> list[Split]:
    """Every way to leave two closed branches on each bar.

    Unless a link or a slack feeds it, the first of them stays.
    """
    case = cases[0]
    ends = [b.id for b in case.branches if bus in (b.from_bus, b.to_bus) and b.id not in opened]
    has_link = is_fed or any(bus in (link.from_bus, link.to_bus) for link in case.links)
    has_demand = any(
        own.id == bus and (own.demand + own.shunt or own.demand > 0) for each in cases for own in each.buses
    )
    moved = (some for some in _subsets(ends if has_link else ends[1:]) if 2 <= len(some) <= len(ends) - 2)
    unit_of = {
        own.id: own.part_of or own.id for own in case.generators if own.bus == bus and own.name != SHEDDING
    }
    chosen = _subsets(list(dict.fromkeys(unit_of.values())))
    units = ([label for label, unit in unit_of.items() if unit in some] for some in chosen)
    return [Split(bus, *parts) for parts in product(moved, units, {False, has_demand})]


def can_be_switched(
    cases: Sequence[InService], takers: Collection[Id], split: Split, opened: Collection[Id]
) -> bool:
    """Whether a bus's own switches can make a split. What carries no power may be on either bar."""
    if (gear := cases[0].grid.bus(split.bus).switchgear) is None:
        return True
    ends = [b.id for b in cases[0].branches if split.bus in (b.from_bus, b.to_bus) and b.id not in opened]
    units = (
        unit for case in cases for unit in case.generators if unit.bus == split.bus and unit.name != SHEDDING
    )
    moves: dict[Element, bool] = {("branch", label): label in split.branches for label in ends}
    moves |= {
        ("generator", u.id): u.id in split.generators for u in units if u.p_min or u.p_max or u.id in takers
    }
    if any(bus.id == split.bus and bus.demand + bus.shunt for case in cases for bus in case.buses):
        moves[DEMAND] = split.demand
    return any(partition.orientations(moves | {LINKS: False}) for partition in partitions(gear))


def _subsets(items: Sequence[Id]) -> Iterator[tuple[Id, ...]]:
    return chain.from_iterable(combinations(items, size) for size in range(len(items) + 1))


def with_splits(case: InService, splits: Sequence[Split]) -> InService:
    """Every bus id becomes text, so that a second bar can be named after its first."""
    if not splits:
        return case
    split_at = {split.bus: split for split in splits}

    def bar(bus: Id, moves: bool) -> str:
        return f"{'second' if moves else 'first'} {bus}"

    def rewired(record: Any, kind: str, *fields: str) -> Any:
        buses = {field: getattr(record, field) for field in fields}
        moves = {
            f: bus in split_at and record.id in getattr(split_at[bus], kind, ()) for f, bus in buses.items()
        }
        if kind == "generators" and record.name == SHEDDING:
            moves = {"bus": record.bus in split_at and split_at[record.bus].demand}
        return attrs.evolve(record, **{field: bar(bus, moves[field]) for field, bus in buses.items()})

    buses = []
    for bus in case.buses:
        takes_demand = bus.id in split_at and split_at[bus.id].demand
        buses.append(Bus(bar(bus.id, takes_demand), bus.demand, shunt=bus.shunt))
        buses += [Bus(bar(bus.id, not takes_demand))] if bus.id in split_at else []
    return InService(
        attrs.evolve(
            case.grid,
            buses=buses,
            branches=[rewired(branch, "branches", "from_bus", "to_bus") for branch in case.branches],
            generators=[rewired(unit, "generators", "bus") for unit in case.generators],
            links=[rewired(link, "links", "from_bus", "to_bus") for link in case.links],
        )
    )


def after_splits(own: After, splits: Sequence[Split]) -> After:
    """Both bars of a bus are cut off with it, and a slack feeds the first."""
    if not splits:
        return own
    cut_off = {f"{bar} {bus}" for bus in own.cut_off for bar in ("first", "second")}
    fed: dict[Id, float] = {f"first {bus}": mw for bus, mw in own.fed.items()}
    return own._replace(case=with_splits(own.case, splits), cut_off=set(cut_off), fed=fed)
