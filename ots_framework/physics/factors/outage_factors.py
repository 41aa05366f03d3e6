"""Flows after each outage, in one topology. Nothing is dispatched anew."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ots_framework.common.runtime import Deadline
from ots_framework.grid.graph import connectivity
from ots_framework.grid.network import Network
from ots_framework.physics.factors.outages import INTACT, Outage, Outages, stiffness
from ots_framework.physics.factors.power_flow import MANY_SOURCES, PowerFlow
from ots_framework.physics.factors.update import LEAST_PIVOT, block_update, to_outage_factors
from ots_framework.physics.topology import Topology

# Outage factors are worked on in blocks that fit the processor's cache, and kept up to 32 MB.
_BLOCK_ENTRIES, _KEPT_ENTRIES = 130_000, 4_000_000
# An outage that multiplies a flow by this much leaves a loop whose reactances cancel.
_RESONANCE = 1e9


class Worst(NamedTuple):
    """For each branch: its largest `excess` over a limit in MW, under which `outage`, and its `flow` then.

    The excess is negative where the branch keeps its limits. `outage` may be `INTACT`.
    """

    excess: np.ndarray
    outage: np.ndarray
    flow: np.ndarray


class Terms(NamedTuple):
    """What outages add to flows: term t adds `factor[t]` times its `source` to the flow of `pair[t]`.

    The sources are the intact flows, followed by the generators' outputs.
    """

    pair: np.ndarray
    source: np.ndarray
    factor: np.ndarray


class OutageFactors:
    """The share of a lost branch's flow, or of a lost generator's output, that each branch takes on.

    No outage may be `islanding`. Losing a branch that is already open changes nothing.
    """

    def __init__(self, outages: Outages, topology: Topology) -> None:
        self.outages, self.topology, self.closed = outages, topology, topology.closed
        self._kept: list[tuple[np.ndarray, np.ndarray]] | None = None
        self._responses: dict[int, tuple[np.ndarray, np.ndarray]] = {}

    @cached_property
    def _network(self) -> Network:
        return self.outages.network.with_bars(self.topology.bars)

    @cached_property
    def flow(self) -> PowerFlow:
        return PowerFlow(self._network, self.closed)

    @cached_property
    def _update(self) -> tuple[np.ndarray, np.ndarray] | None:
        given, moved = self.outages.shift_factors, map(self.outages.network.moved_ends, self.topology.bars)
        return block_update(given.rows, np.flatnonzero(~self.closed), list(moved)) if given else None

    def cuts(self) -> np.ndarray:
        """Which outages leave a part of the grid with no link."""
        outages, network = self.outages, self._network
        labels = network.cycle_labels(self.closed)
        is_bridge = np.array([not label for label in labels], dtype=bool) & self.closed
        # Units cannot take over from each other across islands.
        is_apart = (
            outages.loses_generators and network.islands(self.closed).max() > outages.network.island.max()
        )
        compound = [
            connectivity.cuts(labels, [at for at in outage.opened if self.closed[at]])
            or (is_apart and bool(outage.generators))
            for outage in outages.compound
        ]
        return np.append(is_bridge[outages.branch] & (outages.left == 0), np.array(compound, dtype=bool))

    def islanding(self) -> np.ndarray:
        """The `cuts`, and the outages that leave a part only links whose reactances cancel."""
        outages, network = self.outages, self._network
        if not len(outages):
            return np.zeros(0, dtype=bool)
        found = self.cuts()
        if (network.reactance < 0).any() and outages.shift_factors and outages.shift_factors.may_resonate:
            for numbers, block in self.blocks(self._inaccurate(np.flatnonzero(~found[: outages.n_single]))):
                found[numbers] = ~(np.abs(block).max(axis=1) < _RESONANCE)
            for number in outages.n_single + np.flatnonzero(~found[outages.n_single :]):
                found[number] = not np.abs(self.response(int(number))[1]).max(initial=0) < _RESONANCE
        return found

    def _inaccurate(self, numbers: np.ndarray) -> np.ndarray:
        """Those of these single outages for which the table would lose too many digits."""
        given, lost = self.outages.shift_factors, self.outages.branch[numbers]
        if given is None or self._update is None:
            return numbers
        given.measure(lost)
        left, right = self._update
        own = (
            given.pivot[lost] - (left[:, lost] * right[:, lost]).sum(axis=0) + self.outages.stiffness[numbers]
        )
        return numbers[(np.abs(own) < LEAST_PIVOT * given.scale[lost]) & self.closed[lost]]

    def _shift_factors(self, branches: np.ndarray) -> np.ndarray:
        """These rows of S′: from the table if there is one, or else from this topology's factorisation."""
        if self.outages.shift_factors is None or self._update is None:
            return self.flow.source_factors(branches)
        rows = self.outages.shift_factors.rows(branches)
        if len(self._update[0]):
            rows -= self._update[0][:, branches].T @ self._update[1]
        return rows

    def of(self, numbers: np.ndarray) -> np.ndarray:
        """These single outages × all branches."""
        lost = self.outages.branch[numbers]
        factors = self._shift_factors(lost)
        if self._update is not None and len(inaccurate := self._inaccurate(numbers)):
            anew = np.isin(numbers, inaccurate)
            factors[anew] = self.flow.source_factors(lost[anew])
        to_outage_factors(factors, lost, self.outages.stiffness[numbers])
        factors[~self.closed[lost]] = factors[:, ~self.closed] = 0.0
        return factors

    def response(self, number: int) -> tuple[np.ndarray, np.ndarray]:
        """An outage's sources, as in `Terms`, and those × all branches."""
        if (found := self._responses.get(number)) is None:
            found = self._response(self.outages.each[number])
            if (len(self._responses) + 1) * found[1].size <= _KEPT_ENTRIES:
                self._responses[number] = found
        return found

    def _response(self, outage: Outage) -> tuple[np.ndarray, np.ndarray]:
        network, given, branches = self._network, self.outages.shift_factors, np.array(outage.branches, int)
        is_closed = self.closed[branches]
        lost, series = (
            branches[is_closed],
            np.diag(stiffness(network, branches, np.array(outage.left))[is_closed]),
        )
        rows = self._shift_factors(lost)
        if given and self._update is not None and len(lost):
            root = np.sqrt(given.scale[lost] + np.abs(series.diagonal()))
            if np.linalg.svd((rows[:, lost] + series) / root / root[:, None])[1].min() < LEAST_PIVOT:
                rows = self.flow.source_factors(lost)
        factors = np.zeros((len(branches) + len(outage.generators), network.n_branches))
        try:
            factors[np.flatnonzero(is_closed)] = -np.linalg.solve(rows[:, lost] + series, rows)
        except np.linalg.LinAlgError:
            factors[:] = np.nan
        if outage.generators:
            taken_over = self.flow.injection_factors(
                network.injection[:, : network.n_generators] @ outage.pickup.T
            )
            factors[len(branches) :] = taken_over + taken_over[:, branches] @ factors[: len(branches)]
        factors[:, ~self.closed] = 0.0
        return np.append(branches, network.n_branches + np.array(outage.generators, int)), factors

    def terms(self, branches: np.ndarray, numbers: np.ndarray) -> Terms:
        """For each branch under the outage beside it. Any topology has the same sources."""
        is_single = numbers < self.outages.n_single
        single, own = np.flatnonzero(is_single), numbers[is_single]
        factor = np.empty(len(single))
        for part, block in self._kept or self.blocks(np.unique(own)):
            here = (part[0] <= own) & (own <= part[-1])
            factor[here] = block[np.searchsorted(part, own[here]), branches[single[here]]]
        parts = [(single, self.outages.branch[own], factor)]
        for number in np.unique(numbers[~is_single]).tolist():
            pairs, (sources, factors) = np.flatnonzero(numbers == number), self.response(number)
            parts.append(
                (
                    np.tile(pairs, len(sources)),
                    np.repeat(sources, len(pairs)),
                    factors[:, branches[pairs]].ravel(),
                )
            )
        return Terms(*map(np.concatenate, zip(*parts, strict=True)))

    def pair_flows(
        self, flows: np.ndarray, dispatch: np.ndarray, branches: np.ndarray, numbers: np.ndarray
    ) -> np.ndarray:
        """The flow on each branch after the outage beside it."""
        pair, source, factor = self.terms(branches, numbers)
        return flows[branches] + np.bincount(pair, factor * np.append(flows, dispatch)[source], len(branches))

    def blocks(self, numbers: np.ndarray | None = None) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """(some single outages, their factors) in turn, for these outages or for all."""
        count, width, given = self.outages.n_single, len(self.closed), self.outages.shift_factors
        if numbers is None and count * width <= _KEPT_ENTRIES:
            self._kept = self._kept or list(self.blocks(np.arange(count)))
            yield from self._kept
            return
        numbers = np.arange(count) if numbers is None else numbers
        is_read = given is not None and given.fits and self._update is not None
        step = max(1 + _BLOCK_ENTRIES // max(width, 1), 1 if is_read else MANY_SOURCES)
        for first in range(0, len(numbers), step):
            yield numbers[first : first + step], self.of(numbers[first : first + step])

    def flows_after(
        self, flows: np.ndarray, dispatch: np.ndarray, deadline: Deadline | None = None
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """(some outages, those × the flows after each) in turn. Raises `OutOfTime`."""
        outages, deadline, sources = self.outages, deadline or Deadline(), np.append(flows, dispatch)
        if outages.shift_factors and outages.shift_factors.fits:
            outages.shift_factors.measure(outages.branch, deadline)
        for numbers, factors in self.blocks():
            deadline.check()
            after = factors * flows[outages.branch[numbers], None]
            after += flows
            yield numbers, after
        for first in range(outages.n_single, len(outages), MANY_SOURCES):
            deadline.check()
            numbers = np.arange(first, min(first + MANY_SOURCES, len(outages)))
            yield (
                numbers,
                flows + [sources[own] @ factors for own, factors in map(self.response, numbers.tolist())],
            )

    def excesses(
        self, flows: np.ndarray, dispatch: np.ndarray, network: Network, deadline: Deadline | None = None
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """(some outages, those × the MW by which each branch then passes its emergency rating) in turn."""
        outages, rating = self.outages, np.where(self.closed, network.emergency_rating, np.inf)
        for numbers, excess in self.flows_after(flows, dispatch, deadline):
            row, lost, left = outages.losses(numbers)
            np.abs(excess, out=excess)
            # What is left of a lost branch has only its share of the rating.
            own = excess[row, lost] - np.where(left > 0, left, np.inf) * rating[lost]
            excess -= rating
            excess[row, lost] = own
            yield numbers, excess

    def worst(
        self,
        flows: np.ndarray,
        dispatch: np.ndarray,
        network: Network,
        deadline: Deadline | None = None,
        above: float = 0.0,
    ) -> Worst:
        """After the outages only. The outage and flow are given where the excess is `above` so many MW."""
        highest, outage = np.full(len(flows), -np.inf), np.full(len(flows), INTACT)
        for numbers, excess in self.excesses(flows, dispatch, network, deadline):
            top = excess.max(axis=0)
            worse = np.flatnonzero(top > np.maximum(highest, above))
            outage[worse] = numbers[excess[:, worse].argmax(axis=0)]
            np.maximum(highest, top, out=highest)
        flow, over = flows.copy(), np.flatnonzero(outage > INTACT)
        flow[over] = self.pair_flows(flows, dispatch, over, outage[over])
        return Worst(highest, outage, flow)

    def overloads(
        self, flows: np.ndarray, dispatch: np.ndarray, network: Network, deadline: Deadline | None = None
    ) -> Worst:
        """`worst`, with the intact grid and its normal ratings among the cases."""
        excess = np.abs(flows) - network.rating
        if not len(self.outages):
            return Worst(excess, np.full(len(flows), INTACT), flows.copy())
        after = self.worst(flows, dispatch, network, deadline)
        intact = ~(after.excess > excess + 1e-9 * network.typical_mw)
        outage, flow = np.where(intact, INTACT, after.outage), np.where(intact, flows, after.flow)
        return Worst(np.where(intact, excess, after.excess), outage, flow)
