"""In a node-breaker grid, a plan's own switching can change what a fault trips."""

from collections import defaultdict
from collections.abc import Collection, Iterable

import attrs

from ots_framework.actions.plan import Plan
from ots_framework.actions.switch_operations import switch_operations
from ots_framework.common.errors import InputError
from ots_framework.grid.components import Bus, Id
from ots_framework.grid.grid import Grid
from ots_framework.grid.substation.switchgear import OTHER, Switch, Switchgear, Terminal
from ots_framework.physics.outage import Outage


class Faults:
    """Outages are worked out once, in the grid as given. So they hold only for plans that alter none."""

    def __init__(self, grid: Grid, outages: Iterable[Outage], closable: Collection[Id] = ()) -> None:
        """The `closable` branches are in service in the grid."""
        self._grid, self._closable, self._at = grid, closable, defaultdict[Id, list[Outage]](list)
        for outage in outages:
            for bus in outage.faults:
                self._at[bus].append(outage)

    def __bool__(self) -> bool:
        return bool(self._at)

    def altered_by(self, plan: Plan, lost: Collection[Id] = ()) -> Id | None:
        """The label of an outage whose fault would trip something else under a plan."""
        grid = self._grid
        ends = {bus for own in map(grid.branch, plan.open_branches) for bus in (own.from_bus, own.to_bus)}
        if self._at.keys().isdisjoint(ends | {split.bus for split in plan.splits}):
            return None
        lost = [*lost, *(branch for branch in self._closable if branch not in plan.close_branches)]
        for bus, closed in _closed_under(grid, Plan([*plan.open_branches, *plan.splits]), lost).items():
            gear, is_split = grid.bus(bus).switchgear, any(split.bus == bus for split in plan.splits)
            assert gear is not None
            live = {own for own in gear.terminals if own.kind != OTHER[0] and not _is_open(own, plan)}
            bars = gear.after_fault((), closed)[1]
            for outage in self._at.get(bus, ()):
                faulted = outage.faults[bus]
                was = [part & live for part in gear.after_fault(faulted, gear.closed)[1] if part & live]
                now = gear.after_fault([own for own in faulted if not _is_open(own, plan)], closed)[1]
                expected = {frozenset(part & bar) for part in was for bar in bars} - {frozenset()}
                if {frozenset(part & live) for part in now} - {frozenset()} != expected or (
                    is_split and was[1:]
                ):
                    return outage.label
        return None


def with_switches_set(grid: Grid, plan: Plan, before: Grid) -> Grid:
    """As a plan of openings sets those of the grid `before` it. Its branches are left with no terminals."""
    closed = _closed_under(before, Plan(plan.open_branches), ())

    def switched(bus: Bus) -> Bus:
        if bus.switchgear is None or bus.id not in closed:
            return bus
        switches = [own._replace(is_open=own not in closed[bus.id]) for own in bus.switchgear.switches]
        terminals = [own for own in bus.switchgear.terminals if not _is_open(own, plan)]
        return attrs.evolve(bus, switchgear=Switchgear(switches, terminals, bus.switchgear.busbars))

    return attrs.evolve(grid, buses=map(switched, grid.buses))


def _is_open(terminal: Terminal, plan: Plan) -> bool:
    return terminal.kind == "branch" and terminal.id in plan.open_branches


def _closed_under(grid: Grid, plan: Plan, lost: Collection[Id]) -> dict[Id, frozenset[Switch]]:
    """At each bus where a plan operates a switch. Nowhere, if no switches can carry it out."""
    try:
        steps = switch_operations(grid, plan, lost)
    except InputError:
        return {}
    closed: dict[Id, frozenset[Switch]] = {}
    for step in steps:
        gear = grid.bus(step.bus).switchgear
        assert gear is not None
        was, own = closed.get(step.bus, gear.closed), {s for s in gear.switches if s.id == step.switch}
        closed[step.bus] = was - own if step.operation == "open" else was | own
    return closed
