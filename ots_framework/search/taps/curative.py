"""Remedies that may move shifters.

Let μ be any multipliers on the flow limits. In every topology the flows f are linear in the angles, so the
penalty is at least the least of μᵀf − Σ|μ|·limit, with each shifter at whichever end of its range is cheaper.
"""

from collections.abc import Iterator
from functools import cached_property

import attrs
import numpy as np

from ots_framework.actions.plan import Plan
from ots_framework.actions.tap import changes_reactance
from ots_framework.physics.factors.update import LEAST_PIVOT
from ots_framework.physics.factors.updated_flows import UpdatedFlows
from ots_framework.physics.overloads import Penalty
from ots_framework.search.sweep.pairs.candidates import Batch
from ots_framework.search.sweep.pairs.curative import CurativeBound
from ots_framework.search.sweep.sweep import Target
from ots_framework.search.taps.branching import Setting, Shifters
from ots_framework.search.taps.overload_lp import OverloadLP

# The table's measured error is multiplied by this, for the sums that a bound adds on top.
_SAFETY = 100.0
_DUALS_KEPT = 12


class TapRemedyBound(CurativeBound):
    """Each topology gets its best taps. Of equal plans with as many actions, the least movement wins."""

    # That of the plans being swept, if any are.
    _size: int | None = None
    _was_inaccurate = False

    @cached_property
    def _shifters(self) -> Shifters:
        ranges = self._problem.shifter_ranges
        return Shifters(list(map(self._problem.grid.branch, ranges)), list(ranges.values()))

    @cached_property
    def _positions(self) -> np.ndarray:
        return np.array(self._problem.network.positions(self._problem.shifter_ranges))

    @cached_property
    def _duals(self) -> list[np.ndarray]:
        """The latest LPs' multipliers, the newest first."""
        return []

    @cached_property
    def _capped(self) -> Penalty:
        return attrs.evolve(
            self._penalty, caps=self._caps - self._tolerance if np.isfinite(self._caps).all() else None
        )

    @property
    def tries_every_plan(self) -> bool:
        return not (self._was_inaccurate or any(map(changes_reactance, self._shifters.branches)))

    @property
    def _seeks_less_movement(self) -> bool:
        return bool(self.plan.taps) and self._size == len(self.plan.switching)

    @property
    def cutoff(self) -> float:
        """An equal plan is of interest while it may move less. The base class's is for a better one."""
        return (
            self.cost + self._penalty.price * self._tolerance if self._seeks_less_movement else super().cutoff
        )

    def improve(self, size: int, *, only_extending: bool = False) -> None:
        if not (self.plan or self._duals):
            self._size = 0
            self.may_undercut(Plan(), self._sweep.flipped([]), self.cutoff)
        self._size = size
        try:
            if size:
                super().improve(size, only_extending=only_extending)
        finally:
            self._size = None

    def _take_if_better(self, plan: Plan, flows: UpdatedFlows, cutoff: float) -> bool:
        if not flows.growth < 1 / LEAST_PIVOT:
            self._was_inaccurate = True
            return super()._take_if_better(plan, flows, super().cutoff)
        closed, fee, tie = flows.closed, self._problem.offers.fee(plan), self._penalty.price * self._tolerance
        per_degree = self._per_degree(flows) * closed
        lp = OverloadLP(
            flows.flows[0, : len(closed)] * closed, per_degree, self._limit, self._capped, self._shifters
        )
        if (free := lp.relaxed(self._shifters.low, self._shifters.high)) is None:
            return False
        self._duals[:] = [free.found, *self._duals[: _DUALS_KEPT - 1]]

        def relaxed(low: np.ndarray, high: np.ndarray) -> Setting | None:
            self._check_time()
            return lp.relaxed(low, high)

        def best() -> Setting | None:
            return self._shifters.best(relaxed, lambda _: tie / 10, lambda _: tie / 10)[0]

        lp.keep_caps()
        if free.cost + fee >= cutoff or (cheapest := best()) is None or cheapest.cost + fee >= cutoff:
            return False
        lp.minimise_movement(cheapest.cost + tie / 100)
        plan |= self._shifters.taps((best() or cheapest).angles)
        is_taken = self._take_with_taps(plan, flows)
        # Where the steps differ in reactance, others may be better.
        while not self.tries_every_plan and any(
            self._take_with_taps(own, flows) for own in self._shifters.neighbours(plan)
        ):
            plan, is_taken = self.plan, True
        return is_taken

    def _take_with_taps(self, plan: Plan, flows: UpdatedFlows) -> bool:
        overloads = self._overloads(plan, self._with_taps(flows, plan))
        cost, movement = (
            self._penalty.cost(overloads) + self._problem.offers.fee(plan),
            self._shifters.movement,
        )
        is_better = cost < super().cutoff or (
            cost < self.cutoff and movement(plan) < movement(self.plan) - 1e-6
        )
        if is_taken := is_better and not (overloads > self._caps + self._tolerance).any():
            self.plan, self.left, self.cost = plan, overloads, cost
        return is_taken

    def _per_degree(self, flows: UpdatedFlows) -> np.ndarray:
        """Shifters × branches. A shift is a source that pushes backwards."""
        return -np.radians(flows.shift_factors(self._positions))

    def _with_taps(self, flows: UpdatedFlows, plan: Plan) -> UpdatedFlows:
        """Each with its step's own angle and reactance."""
        grid, network = self._problem.grid, self._problem.network
        for tap in plan.taps:
            was, at = grid.branch(tap.branch), network.branch_position[tap.branch]
            pushed = flows.flows.copy()
            pushed[0, : network.n_branches] -= (
                np.radians((tap.angle or 0.0) - was.shift) * flows.shift_factors(np.array([at]))[0]
            )
            flows = attrs.evolve(flows, flows=pushed)
            step = next((step for step in was.steps if step.position == tap.tap), None)
            if (
                step
                and flows.closed[at]
                and changes_reactance(was)
                and (more := step.reactance * step.ratio - was.reactance * was.tap)
            ):
                flows = flows.changed(np.array([at]), np.ones(1), network.base_mva / more)
        return flows

    def _last_actions(
        self, target: Target, flows: UpdatedFlows, taken: list[int], numbers: np.ndarray
    ) -> Iterator[tuple[list[int], float]]:
        """The one with the lowest bound is priced first, and the others then meet its dual."""
        least, new = np.full(len(numbers), -np.inf), list(self._duals)
        fees = self._candidates.cost[taken].sum() + self._candidates.cost[numbers]
        while len(numbers):
            self._check_time()
            for dual in new:
                each = [self._bounds(dual, flows, batch) for batch in self._candidates.batches(numbers)]
                least = np.fmax(least, fees + np.concatenate(each))
            if least[lowest := least.argmin()] >= target.cutoff:
                return
            latest = self._duals[:1]
            yield [*taken, int(numbers[lowest])], least[lowest]
            is_left = (least < target.cutoff) & (np.arange(len(numbers)) != lowest)
            numbers, least, fees = numbers[is_left], least[is_left], fees[is_left]
            new = [dual for dual in self._duals[:1] if not (latest and dual is latest[0])]

    @np.errstate(all="ignore")
    def _bounds(self, dual: np.ndarray, flows: UpdatedFlows, batch: Batch) -> np.ndarray:
        """On the penalty after each action. NaN rules nothing out."""
        factors, constant = self._capped.admitted(np.abs(dual))
        priced, ends = np.flatnonzero(dual), batch.columns[: batch.n_ends]
        weights, shifters = (dual * factors)[priced], self._shifters
        # The first row is the flows as they are, and the others are per degree.
        states = np.zeros((1 + len(self._positions), flows.flows.shape[1]))
        states[0], states[1:, : len(flows.closed)] = flows.flows[0], self._per_degree(flows)
        pivot = (
            self._candidates.pivot[batch.numbers]
            - flows.inverse @ batch.signed_sums(flows.rows[:, ends]) ** 2
        )
        relief = batch.signed_sums(weights[None] @ flows.shift_factors(priced, ends)) / pivot
        worth = (states[:, priced] @ weights)[:, None] - relief * batch.signed_sums(states[:, batch.columns])
        travel = np.array([shifters.low, shifters.high]) - shifters.shifts
        reach = np.abs(states[0]).max() + np.abs(travel).max(axis=0) @ np.abs(states[1:]).max(axis=1)
        error = _SAFETY * flows.given.error * flows.growth * reach * np.abs(weights).sum()
        error *= 1 + (self._candidates.scale[batch.numbers] / pivot) ** 2
        steered = (travel[:, :, None] * worth[1:]).min(axis=0).sum(axis=0)
        return constant + worth[0] + steered - np.abs(weights) @ self._limit[priced] - error
