"""For the reference, closings and taps make another grid, on which the other actions are as ever."""

from collections.abc import Collection, Iterator
from itertools import combinations, product
from typing import Any

import attrs

from ots_framework.actions.closing import Closing
from ots_framework.actions.plan import Plan
from ots_framework.actions.tap import Tap
from ots_framework.common.errors import InputError
from ots_framework.grid.components import Branch, Id
from ots_framework.grid.grid import Grid
from ots_framework.problem.problem import Problem


def changes_of(problem: Problem) -> Iterator[tuple[Any, ...]]:
    """Each set of closings within the budget, with each setting of the shifters. The first is empty."""
    closable, settings = problem.closable_branches, []
    for branch in map(problem.grid.branch, problem.move_shifters or ()):
        if not branch.steps:
            raise InputError(
                f"the enumeration cannot go through the angles of branch {branch.id}: give it steps"
            )
        others = (step for step in branch.steps if step.position != branch.tap_position)
        settings.append([None, *(Tap(branch.id, step.position, step.shift) for step in others)])
    for size in range(
        1 + min(len(closable), len(closable) if problem.max_open is None else problem.max_open)
    ):
        for closed, taps in product(combinations(closable, size), product(*settings)):
            yield (*map(Closing, closed), *filter(None, taps))


def changed(problem: Problem, changes: Plan) -> Problem:
    """With the budget that is left. Nothing in it can close or move, and what has closed does not open."""
    closed, taps = set(changes.close_branches), {tap.branch: tap for tap in changes.taps}

    def branch(own: Branch) -> Branch:
        if own.id in closed:
            own = attrs.evolve(own, in_service=True, switchable=False)
        if own.id in (problem.move_shifters or ()):
            own = attrs.evolve(own, shift_range=None)
        if (tap := taps.get(own.id)) is None:
            return own
        for step in (step for step in own.steps if step.position == tap.tap):
            return attrs.evolve(own, shift=step.shift, reactance=step.reactance, tap=step.ratio)
        return attrs.evolve(own, shift=tap.angle or 0.0)

    def grid(own: Grid) -> Grid:
        return attrs.evolve(own, branches=map(branch, own.branches))

    split_buses = _with_four_branches(grid(problem.grid), problem.split_buses)
    return attrs.evolve(
        problem,
        grid=grid(problem.grid),
        scenarios={own.name: grid(own.grid) for own in problem.scenarios} or None,
        weights=[own.weight for own in problem.scenarios] or None,
        max_open=None if problem.max_open is None else max(problem.max_open - len(closed), 0),
        split_buses=split_buses,
        split_cost=problem.split_cost if split_buses else None,
        closable=None,
        move_shifters=None,
        shifter_range=None,
    )


def _with_four_branches(grid: Grid, buses: Any) -> Collection[Id] | None:
    ends = [bus for own in grid.branches if own.in_service for bus in (own.from_bus, own.to_bus)]
    return buses if buses in (None, "all") else [bus for bus in buses if ends.count(bus) >= 4] or None
