"""A problem's outages as the compiled sweep takes them."""

from itertools import pairwise

import numpy as np

from ots_framework.oracles.multipliers import UnitTerms
from ots_framework.physics.factors.changes import ChangeTable
from ots_framework.physics.factors.power_flow import MANY_SOURCES
from ots_framework.physics.takeover import FixedChange
from ots_framework.problem.problem import Problem
from ots_framework.search.sweep.multipliers.arrays import OutageArrays, uniform
from ots_framework.search.sweep.multipliers.cost_segments import CostSegments, with_mean

# Each scenario has its own flows for each fixed change. Beyond 400 MB of them, the bounds do without.
_MOST_ENTRIES = 50_000_000


class OutageTables:
    """No segment is ever more than its `largest` MW. A bound stays valid without the terms of any outage."""

    def __init__(
        self, problem: Problem, table: ChangeTable, segments: CostSegments, largest: np.ndarray
    ) -> None:
        self._problem, self._table, self._segments, self._largest = problem, table, segments, largest
        outages, count = problem.outages, len(problem.networks)
        fits = len(outages.moving) * count * (problem.network.n_branches + count) <= _MOST_ENTRIES
        self._is_followed = [not own.moves_power or (fits and not own.partings) for own in outages.each]

    def follows(self, outages: np.ndarray) -> np.ndarray:
        """Which of these cases of a multiplier the sweep can take."""
        return np.array([own < 0 or self._is_followed[own] for own in outages.tolist()], dtype=bool)

    def arrays(self, by_place: np.ndarray) -> OutageArrays:
        outages, table = self._problem.outages, self._table
        first = table.first_loss - table.n_actions
        lost, series = table.lost(np.arange(table.n_actions, table.first_loss[-1]))
        coupling = np.zeros((len(lost), outages.most_branches))
        for start, end in pairwise(first[outages.n_single :]):
            coupling[start:end, : end - start] = table.given.rows(lost[start:end], lost[start:end])
        may_cut = np.repeat([bool(own.cut_off) for own in outages.each], np.diff(first))
        owner, flows, per_mw, base = self._transfers(by_place)
        # The sweep's allowance for rounding takes a transfer's size to be in MW.
        size = np.maximum(flows.max(axis=1, initial=1.0), -flows.min(axis=1, initial=0.0))
        arrays = OutageArrays(
            first=first,
            place=np.argsort(by_place)[lost],
            stiffness=series,
            must_be_meshed=(series == 0) & ~may_cut,
            coupling=coupling,
            first_unit=np.searchsorted(owner, np.arange(len(outages) + 1)),
            unit_flows=flows,
            unit_per_mw=per_mw,
            unit_base=base,
            unit_reach=(np.abs(base).max(axis=1) + per_mw @ self._largest) * size,
        )
        return uniform(arrays)

    def _transfers(self, by_place: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """In the order of their outages: each one's outage, its flows per unit, and its size's two parts."""
        problem, segments, outages = self._problem, self._segments, self._problem.outages
        rows = np.flatnonzero(self._is_followed[outages.first_moving :])
        free = [(row, own) for row in rows if len((own := outages.moving[row]).pickup)]
        controls = np.array([control for _, own in free for control in own.controls], dtype=int)
        pickup = np.vstack([np.empty((0, problem.network.n_controls)), *(own.pickup for _, own in free)])
        no_mw = np.zeros((len(pickup), problem.network.n_buses))
        owner = [np.repeat([row for row, _ in free], [len(own.controls) for _, own in free])]
        flows, base = (
            [self._flows(FixedChange(pickup, no_mw, no_mw), by_place)],
            [segments.held[:, controls].T],
        )
        in_cases = with_mean(np.eye(len(problem.networks)), problem.shares).T if len(rows) else ()
        for network, sizes in zip(problem.networks, in_cases, strict=False):
            for some in np.split(rows, range(MANY_SOURCES, len(rows), MANY_SOURCES)):
                change = outages.takeovers(network).change(some)
                is_any = np.hstack(change).any(axis=1)
                owner.append(some[is_any])
                flows.append(self._flows(FixedChange(*(part[is_any] for part in change)), by_place))
                base.append(np.tile(sizes, (is_any.sum(), 1)))
        order = np.argsort(owners := outages.first_moving + np.concatenate(owner), kind="stable")
        per_mw = np.zeros((len(order), len(segments.control)))
        per_mw[: len(controls)] = np.equal.outer(controls, segments.control)
        # On a large grid each copy of these takes hundreds of megabytes.
        in_order, places = np.empty((len(order), flows[0].shape[1])), np.argsort(order)
        while flows:
            places, last = np.split(places, [len(places) - len(flows[-1])])
            in_order[last] = flows.pop()
        return owners[order], in_order, per_mw[order], np.vstack(base)[order]

    def _flows(self, change: FixedChange, by_place: np.ndarray) -> np.ndarray:
        table = self._table
        on_branches = table.given.flow.injection_factors(change.injections(self._problem.network).T)
        return np.hstack([on_branches[:, by_place], table.injected(change.controls.T, -change.demand.T).T])

    def reserve_terms(self, terms: UnitTerms) -> tuple[np.ndarray | float, np.ndarray | float, float]:
        """What they add to each segment's price and each case's constant, and the scale of their rounding."""
        if not len(terms.limits):
            return 0.0, 0.0, 0.0
        problem, segments, charges = self._problem, self._segments, []
        for reserve in filter(None, map(problem.outages.reserve, problem.networks)):
            matrix, low, high = reserve.rows(terms.limits)
            charges.append(terms.weight * np.where(terms.weight > 0, high, low))
        price, charge = terms.weight @ matrix, with_mean(np.array(charges), problem.shares)
        size = np.abs(price[segments.control]) @ self._largest + np.abs(charge).sum(axis=1).max()
        return price[segments.control], segments.held @ price - charge.sum(axis=1), float(size)
