"""A problem's flows and costs as dense tables, and an LP's multipliers as a row against them."""

from __future__ import annotations

from collections.abc import Callable
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from ots_framework.actions.table import ActionTable
from ots_framework.grid.network import Network
from ots_framework.oracles.multipliers import HARD, Multipliers, signed_limits
from ots_framework.oracles.warm import penalties
from ots_framework.physics.factors.update import FlowArrays
from ots_framework.problem.problem import Problem
from ots_framework.search.compilation.kernels import variant_for
from ots_framework.search.sweep.multipliers.arrays import (
    ProblemArrays,
    SegmentArrays,
    uniform,
)
from ots_framework.search.sweep.multipliers.cost_segments import CostSegments, cost_segments, with_mean
from ots_framework.search.sweep.multipliers.outage_tables import OutageTables
from ots_framework.search.sweep.sweep import reads_every_row

_MOST_FACTORS = 100_000_000
# The tables' measured error is multiplied by this, for the sums that a bound adds on top.
_SAFETY = 100.0


class Dual(NamedTuple):
    """One row of `DualArrays`, and its terms."""

    price: np.ndarray
    constant: np.ndarray
    source_price: np.ndarray
    branch_charge: np.ndarray
    magnitude: float
    place: np.ndarray
    outage: np.ndarray
    weight: np.ndarray
    coupling: np.ndarray
    charge: np.ndarray


class SweepTables:
    """The `actions` as the compiled sweep takes them, with branches numbered by place.

    `arrays` are for a sweep of every plan. In `distinct_arrays`, twin branches open in one order only.
    """

    def __init__(self, problem: Problem, actions: ActionTable, segments: CostSegments) -> None:
        self.problem, self._table, self._segments = problem, actions.changes, segments
        self._given, rows, network = actions.changes.given, actions.changes.rows, problem.network
        self._openable = rows.place[: rows.n_single]
        self._by_place = np.append(
            self._openable, np.setdiff1d(np.arange(network.n_branches), self._openable)
        )
        self._place = np.argsort(self._by_place)
        self._largest = np.maximum(np.abs(segments.low), np.abs(segments.high)).max(axis=0)
        balance = self._balance()
        flows = self._flows(balance)
        self._flow_scale = (
            np.abs(flows.base).max(axis=1) + np.abs(flows.per_mw) @ self._largest + network.typical_mw
        )
        places = np.append(self._place, np.arange(network.n_branches, len(flows.base)))
        self.changes = uniform(rows._replace(place=places[rows.place]))
        self.arrays = ProblemArrays(flows, balance, uniform(actions.rules))
        self.distinct_arrays = self.arrays._replace(rules=uniform(actions.distinct_rules))
        self._outage_tables = OutageTables(problem, self._table, segments, self._largest)
        self.outages = self._outage_tables.arrays(self._by_place) if len(problem.outages) else None
        self.shares = problem.shares if variant_for(problem).is_general else None
        names = ("rating", "emergency_rating", "flow_min", "flow_max")
        stacked = {name: self._by_case([getattr(own, name) for own in problem.networks]) for name in names}
        self._limits: Any = SimpleNamespace(**stacked)
        # One for each case, or none where ratings are hard.
        of_mean = penalties(problem.pooled) if len(problem.shares) > 1 else []
        self._penalties = list(filter(None, of_mean + penalties(problem)))

    @classmethod
    def of(cls, problem: Problem, actions: ActionTable) -> SweepTables | None:
        """None where some control is not bounded, or the tables would not fit in memory."""
        segments = cost_segments(problem)
        if segments is None or len(segments.control) * problem.network.n_branches > _MOST_FACTORS:
            return None
        return (
            cls(problem, actions, segments)
            if actions.changes.given.fits or not reads_every_row(problem)
            else None
        )

    def _movable_injections(self) -> tuple[np.ndarray, np.ndarray]:
        """The rows of `per_mw` and `base` for each injection that an action can move."""
        segments, demand = self._segments, self._by_case([own.demand for own in self.problem.networks])
        of_control = np.equal.outer(np.arange(self.problem.network.n_controls), segments.control)
        return self._table.injected(1.0 * of_control), self._table.injected(segments.held.T, demand.T)

    def _by_case(self, by_scenario: list[np.ndarray]) -> np.ndarray:
        return with_mean(np.array(by_scenario), self.problem.shares)

    def _by_segment(self, rows: int, columns_of: Callable[[Network, np.ndarray], np.ndarray]) -> np.ndarray:
        """A column for each segment: that of its control, in the first scenario that has it."""
        segments, columns = self._segments, np.zeros((rows, len(self._segments.control)))
        for scenario in np.unique(segments.scenario):
            own = segments.scenario == scenario
            columns[:, own] = columns_of(self.problem.networks[scenario], segments.control[own])
        return columns

    def _balance(self) -> SegmentArrays:
        """The merit order balances the main island. The other islands' balances are priced by each dual."""
        segments, network, networks = self._segments, self.problem.network, self.problem.networks
        loads = self._by_case([np.bincount(network.island, own.load) for own in networks])
        held = zip(networks, segments.held[-len(networks) :], strict=True)
        self._unserved = loads - self._by_case([own.island_gains @ mw for own, mw in held])
        self._gains = self._by_segment(loads.shape[1], lambda own, controls: own.island_gains[:, controls])
        self._main = int(np.abs(self._gains).sum(axis=1).argmax())
        gain, demand = self._gains[self._main], self._unserved[:, self._main]
        # Without it, units that meet the demand exactly could miss it by rounding, at an infinite price.
        slack = 1e-10 * (np.abs(loads).max() + np.abs(gain) @ self._largest + network.typical_mw)
        mw_per_price, step = 1 / np.maximum(2 * segments.curvature, 1e-200), network.costs.typical_price / 10
        ranges = segments.low, segments.high
        return uniform(SegmentArrays(*ranges, segments.curvature, mw_per_price, gain, demand, slack, step))

    def _flows(self, balance: SegmentArrays) -> FlowArrays:
        given = self._given
        by_place = self._by_place
        network = self.problem.network
        networks = self.problem.networks
        held = zip(self._segments.held[-len(networks) :], networks, strict=True)
        base = self._by_case([given.flow.state(*own)[0] for own in held])
        per_mw = self._by_segment(network.n_branches, given.flow.control_factors)
        middle, half_range = (balance.high[0] + balance.low[0]) / 2, (balance.high[0] - balance.low[0]) / 2
        # Balancing over all segments, and not at the reference bus, keeps the factors and `reach` small.
        self._balancing = per_mw @ (half_range * balance.gain) / (half_range @ balance.gain**2 or 1.0)
        per_mw = (per_mw - np.outer(self._balancing, balance.gain))[by_place]
        base = (base.T + np.outer(self._balancing, balance.demand))[by_place]
        if self._table.has_bars:
            per_mw, base = map(np.vstack, zip((per_mw, base), self._movable_injections(), strict=True))
        self._rows = by_place if self._table.has_bars else self._openable
        columns = by_place if len(self.problem.outages) else self._rows
        flows = FlowArrays(
            shift_factors=given.rows(
                self._rows if reads_every_row(self.problem) else self._rows[:0], columns
            ),
            per_mw=per_mw,
            base=base,
            pivot=given.pivot[by_place],
            scale=given.scale[by_place],
            middle=middle,
            half_range=half_range,
            reach=np.abs(base[:, 0] + per_mw @ middle) + np.abs(per_mw) @ half_range,
            label=given.labels[by_place],
            error=_SAFETY * given.error,
        )
        return uniform(flows)

    def blank_dual(self) -> Dual:
        """One that prices no flow."""
        none = np.empty(0, dtype=int)
        return self.dual(Multipliers(none, none, np.empty(0), np.zeros(self.problem.network.n_buses)))

    def dual(self, multipliers: Multipliers) -> Dual:
        problem, flows, segments = self.problem, self.arrays.flows, self._segments
        by_outage = np.argsort(multipliers.outage, kind="stable")
        by_outage = by_outage[self._outage_tables.follows(multipliers.outage[by_outage])]
        reserve_price, reserve_constant, reserve_size = self._outage_tables.reserve_terms(multipliers.reserve)
        branch, outage, weight = (
            a[by_outage] for a in (multipliers.branch, multipliers.outage, multipliers.weight)
        )
        least_penalty = np.zeros(len(segments.held_cost))
        if self._penalties:
            totals = np.bincount(branch, np.abs(weight) * (outage != HARD), problem.network.n_branches)
            factors, least = zip(*(penalty.admitted(totals) for penalty in self._penalties), strict=True)
            weight, least_penalty = (
                np.where(outage == HARD, weight, weight * factors[0][branch]),
                np.array(least),
            )
        place = self._place[branch]
        limits = signed_limits(self._limits, problem.outages, branch, outage, weight > 0)
        charge = np.ascontiguousarray((weight * limits).T)
        balance = multipliers.prices[problem.network.reference_buses]
        balance[self._main] -= weight @ self._balancing[branch]
        rows = self._given.rows(branch)
        coupling = np.take_along_axis(rows, problem.outages.padded_branches(outage), axis=1)
        magnitude = np.abs(weight) @ self._flow_scale[place] + np.abs(charge).max(axis=1, initial=0).sum()
        magnitude += (np.abs(segments.price) + np.abs(balance) @ np.abs(self._gains)) @ self._largest
        magnitude += reserve_size
        constant = (
            segments.held_cost
            + reserve_constant
            + least_penalty
            + weight @ flows.base[place]
            - charge.sum(axis=0)
            + self._unserved @ balance
        )
        return Dual(
            price=segments.price + reserve_price + weight @ flows.per_mw[place] - balance @ self._gains,
            constant=constant,
            source_price=(weight @ rows)[self._rows],
            # An empty bincount gives integers, which would be compiled for anew.
            branch_charge=1.0 * np.bincount(place, charge[:, 0], len(self._place))[: len(self._openable)],
            magnitude=float(magnitude),
            place=place,
            outage=outage,
            weight=weight,
            coupling=coupling,
            charge=charge,
        )
