"""The bound that some pairs of a branch and an outage put on each last action of a plan.

Updates commute, so the outage can be taken first. If it leaves the flows f and the shift factors S, an action
`a` then takes branch l to

    f_l − (S a)_l · aᵀf / aᵀS a.

The denominator is the action's *pivot*. A branch's overload is at least that of any of its pairs.

Each flow is taken nearer to its limits by the most that rounding can have moved it. Let ε be the table's
relative error, F the largest flow, and h an action's `scale` over its pivot, where the scale is the size of
the entries of S that it reads. Each earlier action or loss multiplies ε by its own h, which makes up the
*growth*. The two factors of the numerator then add about ε·F·h each, and the pivot ε·F·h². That is allowed
for as ε·F·(1 + h²), with a wide margin on ε. A NaN counts as no overload.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ots_framework.physics.factors.updated_flows import UpdatedFlows
from ots_framework.physics.overloads import Penalty
from ots_framework.search.sweep.pairs.candidates import Batch, Candidates

# The table's measured error is multiplied by this, for the sums that a bound adds on top.
_SAFETY = 100.0
# Pairs are taken a few at first, and then up to so many entries at once.
_FIRST_PAIRS, _ENTRIES = 4, 60_000


class Pairs(NamedTuple):
    """Pair p is the flow on the last of its `branches`, after the loss of those others that it `loses`.

    It has their `stiffness`, as in `Outages`, and their `shift_factors` with all closed. Its injections are a
    `state`, one of the rows of a topology's flows. Beyond `low` and `high` MW the flow is an overload of its
    `scenario`, which may not pass the `cap`.
    """

    branches: np.ndarray
    loses: np.ndarray
    stiffness: np.ndarray
    shift_factors: np.ndarray
    state: np.ndarray
    scenario: np.ndarray
    low: np.ndarray
    high: np.ndarray
    cap: np.ndarray


class Objective(NamedTuple):
    """A plan costs the `constant` and its actions, plus the mean by `shares` of each scenario's `penalty`."""

    constant: float
    shares: np.ndarray
    penalty: Penalty


class LastActionBounds:
    """For the plans that add one action to a topology."""

    @np.errstate(all="ignore")
    def __init__(
        self, topology: UpdatedFlows, pairs: Pairs, candidates: Candidates, objective: Objective
    ) -> None:
        self._topology, self._pairs = topology, pairs
        self._candidates, self._objective = candidates, objective
        branches, given = pairs.branches, topology.given
        rows = topology.rows[:, branches]
        block = pairs.shift_factors - np.einsum("jpa,jpb,j->pab", rows, rows, topology.inverse)
        self._flow = topology.flows[pairs.state[:, None], branches]
        growth = np.full(len(branches), topology.growth)
        # Gaussian elimination of each lost branch in turn. Later ones have `_taken_on` a share of its flow.
        self._inverse, self._taken_on = np.zeros(pairs.loses.shape), np.zeros(block.shape)
        labels = topology.labels[branches]
        for lost in range(pairs.loses.shape[1]):
            is_lost, later = pairs.loses[:, lost] & topology.closed[branches[:, lost]], slice(lost + 1, None)
            # One that has become a bridge holds a part that is cut off, and carries nothing.
            own = np.where(is_lost & (pairs.stiffness[:, lost] == 0), labels[:, lost], 0)[:, None]
            is_lost &= (labels[:, lost] != 0) | (pairs.stiffness[:, lost] != 0)
            labels[:, later] ^= np.where(labels[:, later] & (own & -own), own, 0)
            self._inverse[:, lost] = np.where(
                is_lost, 1 / (block[:, lost, lost] + pairs.stiffness[:, lost]), 0.0
            )
            self._taken_on[:, later, lost] = factors = block[:, later, lost] * self._inverse[:, lost, None]
            block[:, later] -= factors[:, :, None] * block[:, None, lost]
            self._flow[:, later] -= factors * self._flow[:, lost, None]
            growth *= np.maximum(given.scale[branches[:, lost]] * np.abs(self._inverse[:, lost]), 1.0)
        self._error = _SAFETY * given.error * growth * np.abs(topology.flows).max(initial=0)

        # Each branch's pairs together, its worst in this topology first.
        excess = np.nan_to_num(np.maximum(self._flow[:, -1] - pairs.high, pairs.low - self._flow[:, -1]))
        self._key = pairs.scenario * len(topology.closed) + branches[:, -1]
        self._by_branch = np.lexsort((-excess, self._key))
        self._firsts = np.flatnonzero(np.diff(self._key[self._by_branch], prepend=-1))
        worst = self._by_branch[self._firsts]
        self._overloaded = worst[np.argsort(-excess[worst])][: (excess[worst] > 0).sum()]

    def survivors(self, batch: Batch, cutoff: float, *, is_new: bool = True) -> tuple[Batch, np.ndarray]:
        """Those of the actions whose bound is under the `cutoff`, and their bounds.

        A new batch first meets the largest overloads one pair each, which rules out nearly all of it.
        """
        if is_new and len(batch.numbers) * len(self._key) > _ENTRIES:
            batch, _ = self._under(
                batch, cutoff, self._overloaded, np.arange(len(self._overloaded)), _FIRST_PAIRS
            )
        return self._under(batch, cutoff, self._by_branch, self._firsts, len(self._firsts))

    def _under(
        self, batch: Batch, cutoff: float, pairs: np.ndarray, firsts: Sequence[int] | np.ndarray, count: int
    ) -> tuple[Batch, np.ndarray]:
        """Each branch begins at its entry of `firsts` among the `pairs`. `count` branches are taken first."""
        constant, shares, penalty = self._objective
        paid, done = np.zeros((len(shares), len(batch.numbers))), 0
        fixed = constant + self._candidates.cost[batch.numbers]
        bounds, edges = fixed, np.append(firsts, len(pairs)).astype(int)
        while done < len(firsts) and len(batch.numbers):
            most = np.searchsorted(edges, edges[done] + _ENTRIES // len(batch.numbers), "right") - 1
            last = max(min(done + count, most), done + 1)
            chosen, starts = pairs[edges[done] : edges[last]], edges[done:last] - edges[done]
            overloads = self._overloads(chosen, batch)
            if np.isfinite(caps := self._pairs.cap[chosen]).any():
                fixed = np.where((overloads > caps[:, None]).any(axis=0), np.inf, fixed)
            if len(starts) < len(chosen):
                overloads = np.maximum.reduceat(overloads, starts)
            for scenario, own in _by_scenario(overloads, self._pairs.scenario[chosen[starts]], len(shares)):
                paid[scenario] = penalty.measure(np.array([paid[scenario], penalty.measure(own)]))
            bounds, done, count = fixed + penalty.price * (shares @ paid), last, 2 * count
            if (is_left := bounds < cutoff).mean() < 0.7:
                batch = self._candidates.batch(batch.numbers[is_left])
                paid, fixed, bounds = paid[:, is_left], fixed[is_left], bounds[is_left]
        is_left = bounds < cutoff
        return batch if is_left.all() else self._candidates.batch(batch.numbers[is_left]), bounds[is_left]

    @np.errstate(all="ignore")
    def _overloads(self, chosen: np.ndarray, batch: Batch) -> np.ndarray:
        """These pairs × the actions: the least MW by which the flow can be beyond its limits."""
        topology, pairs, ends = self._topology, self._pairs, batch.columns[: batch.n_ends]
        pivot = self._candidates.pivot[batch.numbers]
        pivot = pivot - topology.inverse @ batch.signed_sums(topology.rows[:, ends]) ** 2
        states, state_of = np.unique(pairs.state[chosen], return_inverse=True)
        crossing = batch.signed_sums(topology.flows[states[:, None], batch.columns])
        crossing = crossing[state_of] if len(states) > 1 else crossing

        places = [*np.flatnonzero(self._inverse[chosen].any(axis=0)).tolist(), -1]
        rows = [batch.signed_sums(topology.shift_factors(pairs.branches[chosen, at], ends)) for at in places]
        for step, lost in enumerate(places[:-1]):
            scaled = rows[step] * self._inverse[chosen, lost, None]
            crossing = crossing - scaled * self._flow[chosen, lost, None]
            pivot = pivot - scaled * rows[step]
            for later, row in zip(places[step + 1 :], rows[step + 1 :], strict=True):
                row -= rows[step] * self._taken_on[chosen, later, lost, None]

        inverse, relief, flow, error = 1 / pivot, rows[-1], self._flow[chosen, -1], self._error[chosen]
        relief *= crossing * inverse
        excess = (flow - pairs.high[chosen] - error)[:, None] - relief
        relief += (pairs.low[chosen] - flow - error)[:, None]
        np.maximum(excess, relief, out=excess)
        excess -= np.square(inverse * self._candidates.scale[batch.numbers]) * error[:, None]
        return np.fmax(excess, 0.0, out=excess)


def _by_scenario(rows: np.ndarray, scenario: np.ndarray, count: int) -> Iterator[tuple[int, np.ndarray]]:
    if count == 1:
        yield 0, rows
    else:
        yield from ((own, rows[scenario == own]) for own in np.unique(scenario).tolist())
