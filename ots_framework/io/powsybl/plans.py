"""The plan that leads from a network's own grid to a switched one."""

from __future__ import annotations

import math
from collections.abc import Iterator

from ots_framework.actions.closing import Closing
from ots_framework.actions.plan import Plan
from ots_framework.actions.split.action import Split
from ots_framework.actions.tap import Tap
from ots_framework.common.errors import InputError, listing
from ots_framework.grid.grid import Grid


def plan_between(given: Grid, grid: Grid) -> Plan:
    """Raises `InputError` for a change that the network cannot take."""
    first_bar = {bus.id: bus.split_from or bus.id for bus in grid.buses}
    ends = {branch.id: (branch.from_bus, branch.to_bus) for branch in given.branches}
    unsplit = {b.id: (first_bar[b.from_bus], first_bar[b.to_bus]) for b in grid.branches}
    if foreign := listing(label for label in unsplit if ends.get(label) != unsplit[label]):
        raise InputError(f"the plan is for another network: this one has no such branch {foreign}")
    splits = [
        Split(
            bar.split_from,
            [b.id for b in grid.branches if bar.id in (b.from_bus, b.to_bus)],
            [unit.id for unit in grid.generators if unit.bus == bar.id],
            bar.took_demand,
        )
        for bar in grid.buses
        if bar.split_from is not None
    ]
    opened = (b.id for b in grid.branches if not b.in_service and b.id in given.network.branch_position)
    closed = (Closing(b.id) for b in grid.branches if b.in_service and not given.branch(b.id).in_service)
    closings = Plan(closed).checked(given)
    return closings | Plan([*opened, *splits, *_taps(given, grid)]).checked(closings.applied_to(given))


def _taps(given: Grid, grid: Grid) -> Iterator[Tap]:
    """An angle that is that of a tap stands for that tap."""
    for branch in grid.branches:
        was = given.branch(branch.id)
        if (branch.shift, branch.tap_position) == (was.shift, was.tap_position):
            continue
        steps = sorted(was.steps, key=lambda step: step.position != branch.tap_position)
        if step := next((own for own in steps if _is_same(own.shift, branch.shift)), None):
            yield Tap(branch.id, step.position)
        elif not _is_same(branch.shift, was.shift):
            lacking = "none of its taps has that angle" if steps else "it has no phase tap changer"
            raise InputError(
                f"PowSyBl cannot set branch {branch.id} to {branch.shift:g}°, since {lacking}; "
                "a MATPOWER .m file can hold it"
            )


def _is_same(degrees: float, other: float) -> bool:
    return math.isclose(degrees, other, abs_tol=1e-6)
