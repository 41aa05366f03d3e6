"""Every action of a problem, numbered for a sweep. There is no table of pairs."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ots_framework.actions.opening import twins
from ots_framework.actions.plan import Action, Plan
from ots_framework.actions.rules import SwitchRows
from ots_framework.actions.split.bus import SplittableBus, enumerable
from ots_framework.common.runtime import Deadline, ProgressCallback, ignore_progress
from ots_framework.physics.factors.shift_factors import ShiftFactors
from ots_framework.problem.features import SPLITS
from ots_framework.problem.problem import Problem
from ots_framework.search.sweep.multipliers.arrays import OpeningArrays, SplitArrays, uniform


class ActionTable:
    """The openings of the branches in `order`, and then each split of the `buses` that disconnects nothing.

    The members of the `splits` are numbered by branch, and on from there for each bus's units and demand.
    `splits` is None if there is none. In `distinct_openings`, twin branches open in one order only.
    """

    def __init__(self, problem: Problem, rules: SwitchRows, order: np.ndarray, given: ShiftFactors) -> None:
        self.problem, self.order, self.given = problem, order, given
        self.buses = enumerable(problem.splittable_buses)
        self._openings = Plan(problem.network.ids(order)).actions
        self._number_of = {action: number for number, action in enumerate(self._openings)}
        self._bus_number = {bus.id: number for number, bus in enumerate(self.buses)}

        weights, no_twins = rules.weights[:, order].T, np.full(len(order), -1)
        taken_off = -np.minimum(weights, 0).sum(axis=0)
        self.openings = uniform(
            OpeningArrays(problem.opening_costs[order], weights, rules.limits, taken_off, no_twins)
        )
        # One twin may be on another bar than the other, or count towards another bar's two branches.
        self.distinct_openings = self.openings._replace(
            twin=no_twins if self.buses else twins(problem, rules, order)
        )
        self.splits = self._split_arrays() if self.buses else None
        self.n_splits = 0 if self.splits is None else len(self.splits.mask)

    @classmethod
    def of(
        cls,
        problem: Problem,
        rules: SwitchRows,
        order: np.ndarray,
        deadline: Deadline | None = None,
        progress: ProgressCallback = ignore_progress,
    ) -> ActionTable | None:
        """None where the flows are not determined to enough digits. Raises `OutOfTime`."""
        if (given := ShiftFactors.of(problem.network)) is None:
            return None
        given.measure(
            np.arange(problem.network.n_branches), deadline, progress, keep=reads_every_row(problem)
        )
        return cls(problem, rules, order, given) if given.is_accurate else None

    @property
    def count(self) -> int:
        return len(self.order) + self.n_splits

    def action(self, number: int) -> Action:
        if (split := number - len(self.order)) < 0 or self.splits is None:
            return self._openings[number]
        return self.buses[self.splits.bus[split]].split(int(self.splits.mask[split]))

    def numbers(self, actions: Sequence[Action]) -> list[int] | None:
        """With any splits in rising order, after the openings. None if a split is not in the table."""
        plan = Plan(actions)
        numbers = [self._number_of[opening] for opening in plan - plan.splits]
        for split in plan.splits:
            if (bus := self._bus_number.get(split.bus)) is None or self.splits is None:
                return None
            first, last = self.splits.first_split[bus : bus + 2]
            mask = self.buses[bus].mask(split, self.problem.network.closed(plan))
            if not len(found := np.flatnonzero(self.splits.mask[first:last] == mask)):
                return None
            numbers.append(len(self.order) + int(first + found[0]))
        return sorted(numbers) if plan.splits else numbers

    def _split_arrays(self) -> SplitArrays:
        buses = self.buses
        self.given.measure(np.concatenate([bus.branches for bus in buses]))
        masks, pivots, scales, needs_open_end = zip(*(_splits(bus, self.given) for bus in buses), strict=True)
        counts, injections = [len(own) for own in masks], [bus.n_members - len(bus.branches) for bus in buses]
        firsts = np.cumsum([self.problem.network.n_branches, *injections])
        each = list(zip(buses, firsts, injections, strict=False))
        arrays = SplitArrays(
            bus=np.repeat(np.arange(len(buses)), counts),
            mask=np.concatenate(masks),
            pivot=np.concatenate(pivots),
            scale=np.concatenate(scales),
            needs_open_end=np.concatenate(needs_open_end),
            first_split=np.cumsum([0, *counts]),
            first_member=np.cumsum([0, *(bus.n_members for bus in buses)]),
            n_ends=np.array([len(bus.branches) for bus in buses]),
            is_symmetric=np.array([bus.is_symmetric for bus in buses]),
            least_pivot=np.array([np.abs(own).min(initial=np.inf) for own in pivots]),
            largest_scale=np.array([own.max(initial=0.0) for own in scales]),
            place=np.concatenate(
                [np.append(bus.branches, first + np.arange(count)) for bus, first, count in each]
            ),
            sign=np.concatenate([np.append(bus.signs, -np.ones(count)) for bus, _, count in each]),
            cost=self.problem.cost_per_split,
        )
        return uniform(arrays)


def reads_every_row(problem: Problem) -> bool:
    """For one opening in one state of the grid, the pivots and a few rows of the shift factors will do."""
    return problem.budget > 1 or bool(problem.features & {"security", "scenarios", SPLITS})


def _splits(bus: SplittableBus, given: ShiftFactors) -> tuple[np.ndarray, ...]:
    """Each one's mask, its pivot aᵀSa, the scale of that pivot's error, and whether it needs an open end."""
    ends, (is_listed, needs_open_end) = bus.branches, bus.listed()
    moves = (bus.branch_masks()[:, None] >> np.arange(len(ends)) & 1).astype(bool)
    on_a_cycle = np.bitwise_xor.reduce(np.where(moves, given.labels[ends], 0), axis=1) != 0
    signed, kept = moves * bus.signs, is_listed & on_a_cycle[:, None]
    pivots = (signed @ given.rows(ends, ends) * signed).sum(axis=1)
    scales = (np.abs(signed) @ np.sqrt(given.scale[ends])) ** 2
    counts = kept.sum(axis=1)
    return bus.masks()[kept], np.repeat(pivots, counts), np.repeat(scales, counts), needs_open_end[kept]
