"""Hold the pool of duals against batches of plans by array arithmetic, with no compiler to load or wait for.

It is the bound of `lagrangian`, for openings in the intact grid with one scenario.
"""

from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ots_framework.actions.table import SiteRules
from ots_framework.common.errors import OutOfTime
from ots_framework.physics.factors.update import FlowArrays
from ots_framework.search.state.search_state import SearchState
from ots_framework.search.sweep.multipliers.arrays import SegmentArrays
from ots_framework.search.sweep.multipliers.bound import MultiplierBound
from ots_framework.search.sweep.multipliers.dual_pool import SharedDuals
from ots_framework.search.sweep.multipliers.tables import SweepTables
from ots_framework.search.sweep.sweep import Plans, Target

# The most plans in a batch times their cost segments, and as much as repays the overhead of an operation.
_MOST_ENTRIES, _LEAST_ENTRIES = 400_000, 40_000
_ROUNDS = 12


class _Batch(NamedTuple):
    """The last axis is by plan. `inverse` is that of the shift factors among a plan's `places`."""

    places: np.ndarray
    inverse: np.ndarray
    growth: np.ndarray
    bound: np.ndarray

    def at(self, plans: np.ndarray) -> "_Batch":
        return _Batch(*(part[..., plans] for part in self))


class ArrayBound(MultiplierBound):
    def __init__(self, state: SearchState, tables: SweepTables, shared_duals: SharedDuals) -> None:
        super().__init__(state, tables, shared_duals, np.zeros(1))
        self._width = max(len(tables.arrays.segments.gain), 20)

    def unrefuted(self, target: Target, plans: Plans) -> Iterator[tuple[list[int], float]]:
        arrays = self._tables.distinct_arrays if plans.distinct else self._tables.arrays
        for places in _listed(plans, self._tables.changes.n_single, 1 + _MOST_ENTRIES // self._width):
            self._pool.refresh()
            batch = _factorised(arrays.flows, places[:, _keeps_rules(arrays.rules, places)])
            new_duals = len(self._pool.arrays.order)
            while len((batch := self._sifted(batch, new_duals, target)).bound):
                lowest = batch.bound.argmin()
                yield batch.places[:, lowest].tolist(), float(batch.bound[lowest])
                batch, new_duals = batch.at(np.arange(len(batch.bound)) != lowest), self._pool.refresh()

    def _sifted(self, batch: _Batch, n_duals: int, target: Target) -> _Batch:
        """The plans that the first duals leave. Those duals then stand in the order of their use."""
        order, cutoff = self._pool.arrays.order, min(target.cutoff, self._ceiling)
        batch, done, use = batch.at(batch.bound < cutoff), 0, np.zeros(n_duals)
        while self._state.running():
            if done >= n_duals or not len(batch.bound):
                order[:n_duals] = order[np.argsort(np.arange(n_duals) / (1 + use), kind="stable")]
                return batch
            ranks = slice(done, min(done + 1 + _LEAST_ENTRIES // (self._width * len(batch.bound)), n_duals))
            bounds = self._bounds(batch, order[ranks], cutoff)
            use[ranks], done = (bounds >= cutoff).sum(axis=1) * 30 / len(batch.bound), ranks.stop
            best = np.fmax(batch.bound, np.fmax.reduce(bounds))
            batch = batch._replace(bound=best).at(np.flatnonzero(best < cutoff))
        raise OutOfTime

    @np.errstate(all="ignore")
    def _bounds(self, batch: _Batch, chosen: np.ndarray, cutoff: float) -> np.ndarray:
        """Duals × plans."""
        (flows, segments, rules), duals, places = self._tables.arrays, self._pool.arrays, batch.places
        weight = -np.einsum("ijp,djp->dip", batch.inverse, duals.source_price[chosen][:, places])
        carried = np.einsum("dip,ip->dp", np.abs(weight), flows.reach[places])
        constant = (duals.branch_charge[chosen] + rules.fee)[:, places].sum(axis=1) + duals.constant[chosen]
        constant += np.einsum("dip,ip->dp", weight, flows.base[places, 0])
        constant -= flows.error * batch.growth * (duals.magnitude[chosen, None] + carried)
        price = np.matmul(weight.transpose(2, 0, 1), flows.per_mw[places.T]) + duals.price[chosen]
        start = np.tile(duals.system_price[chosen], len(price))
        least, at = _merit_orders(
            segments, price.reshape(len(start), -1), start, (cutoff - constant).T.ravel()
        )
        middle = np.sort(at.reshape(len(price), -1)[:: 1 + len(price) // 50], axis=0)
        duals.system_price[chosen] = np.nan_to_num(middle[len(middle) // 2], posinf=0, neginf=0)
        return constant + least.reshape(len(price), -1).T


def _listed(plans: Plans, count: int, most: int) -> Iterator[np.ndarray]:
    """Batches of actions × plans."""
    is_left = np.arange(count) >= plans.first
    is_left[[*plans.kept, *np.flatnonzero(plans.barred)]] = False
    left, more = np.flatnonzero(is_left), plans.size - len(plans.kept)
    last = left[np.array(np.triu_indices(len(left), 1))] if more > 1 else left[None]
    waiting: list[np.ndarray] = []
    for earlier in combinations(left.tolist(), more - len(last)):
        own = last[:, np.searchsorted(last[0], max(earlier, default=-1), "right") :]
        for start in range(0, own.shape[1], most):
            part, before = own[:, start : start + most], np.array([*plans.kept, *earlier], dtype=int)
            waiting.append(np.vstack([np.repeat(before[:, None], part.shape[1], axis=1), part]))
            if sum(each.shape[1] for each in waiting) > most // 2:
                yield np.hstack(waiting)
                waiting = []
    if waiting:
        yield np.hstack(waiting)


def _keeps_rules(rules: SiteRules, places: np.ndarray) -> np.ndarray:
    twins = rules.twin[places]
    has_twins = ((twins < 0) | (twins[:, None] == places).any(axis=1)).all(axis=0)
    return has_twins & (rules.weights[places].sum(axis=0) <= rules.limits + 1e-9).all(axis=1)


@np.errstate(all="ignore")
def _factorised(flows: FlowArrays, places: np.ndarray) -> _Batch:
    """Gauss-Jordan elimination in place, and the same on the labels. A plan that cuts the grid is dropped."""
    size, labels, growth = len(places), flows.label[places], np.ones(places.shape[1])
    block = flows.shift_factors[places[:, None], places] if size > 1 else flows.pivot[places][None]
    for k in range(size):
        inverse, column = 1 / block[k, k], block[:, k].copy()
        block[:, k], block[k, k], column[k] = 0.0, 1.0, 0.0
        block[k] *= inverse
        block -= column[:, None] * block[k]
        growth *= np.abs(flows.scale[places[k]] * inverse)
        labels[k + 1 :] ^= np.where(labels[k + 1 :] & (labels[k] & -labels[k]), labels[k], 0)
    return _Batch(places, block, growth, np.full(len(growth), -np.inf)).at(np.flatnonzero(labels.all(axis=0)))


def _merit_orders(
    segments: SegmentArrays, price: np.ndarray, at: np.ndarray, enough: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """`lagrangian.merit_order` for each row of prices. A row drops out once it has `enough`, or cannot."""
    best, best_at, rows, step = np.full(len(at), -np.inf), at.copy(), np.arange(len(at)), segments.step
    # The last tangents that rose and that fell, as slope and value at 0.
    tangents = np.zeros((2, 2, len(at)))
    for _ in range(_ROUNDS):
        value, slope = _at_system_price(segments, price, at)
        is_better = value > best[rows]
        best[rows[is_better]], best_at[rows[is_better]] = value[is_better], at[is_better]
        tangents = np.where([[slope > 0], [slope < 0]], [slope, value - slope * at], tangents)
        (up, up_level), (down, down_level) = tangents
        is_bracketed, crossing = up * down < 0, (down_level - up_level) / (up - down)
        onward = at + np.sign(slope) * np.minimum(2 * (enough - value) / np.abs(slope), step)
        is_hopeless = is_bracketed & (up_level + up * crossing < enough)
        if not len(left := np.flatnonzero((value < enough) & (slope != 0) & ~is_hopeless)):
            break
        at, step = np.where(is_bracketed, crossing, onward)[left], 4 * step
        rows, price, enough, tangents = rows[left], price[left], enough[left], tangents[..., left]
    return best, best_at


def _at_system_price(
    segments: SegmentArrays, price: np.ndarray, at: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    net = price - at[:, None] * segments.gain
    output = np.minimum(np.maximum(net * -segments.mw_per_price[0], segments.low[0]), segments.high[0])
    if segments.curvature.any():
        net += segments.curvature[0] * output
    demand = segments.demand[0] - np.copysign(segments.slack, at)
    return at * demand + np.einsum("rk,rk->r", net, output), demand - np.einsum(
        "rk,k->r", output, segments.gain
    )
