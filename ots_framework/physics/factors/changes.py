"""The table of changes: every action and every outage, as rows that the one update can take.

A *site* is a branch or a bus, and its *members* are what can move there: first branch ends, then injections.
A row frees an angle across those of one site's members that are in its `mask`. So an opening is a site with
one member and one row, and so is each branch that an outage takes. There is no table of pairs.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ots_framework.grid.change import NO_BUS
from ots_framework.grid.network import Network
from ots_framework.physics.factors.outages import Outages, stiffness
from ots_framework.physics.factors.shift_factors import ShiftFactors

_INJECTION = -1


class Injection(NamedTuple):
    """No branch end, but `generators` that move as one, or the demand of a `bus` with what sheds it."""

    generators: Sequence[int] | np.ndarray = ()
    bus: int = NO_BUS


class Sites(NamedTuple):
    """A part of the table, as in `Changes`. It has counts where that has each site's first row and member."""

    mask: np.ndarray
    pivot: np.ndarray
    scale: np.ndarray
    needs_open_end: np.ndarray
    n_rows: np.ndarray
    n_members: np.ndarray
    n_ends: np.ndarray
    least_staying: np.ndarray
    is_symmetric: np.ndarray
    stiffness: np.ndarray
    least_pivot: np.ndarray
    largest_scale: np.ndarray
    place: np.ndarray
    sign: np.ndarray
    injections: list[Injection]

    @classmethod
    def in_branches(
        cls, given: ShiftFactors, branches: np.ndarray, stiffness: np.ndarray | float = 0.0
    ) -> Sites:
        """A site in each of these branches, whose one row opens it or takes some of its circuits."""
        ones, never = np.ones(len(branches), int), np.zeros(len(branches), bool)
        pivot, scale = given.pivot[branches], given.scale[branches]
        return cls(
            mask=ones,
            pivot=pivot,
            scale=scale,
            needs_open_end=never,
            n_rows=ones,
            n_members=ones,
            n_ends=ones,
            least_staying=0 * ones,
            is_symmetric=never,
            stiffness=np.zeros(len(branches)) + stiffness,
            least_pivot=np.abs(pivot),
            largest_scale=scale,
            place=branches,
            sign=1.0 * ones,
            injections=[],
        )

    @classmethod
    def at_bus(
        cls,
        given: ShiftFactors,
        ends: tuple[np.ndarray, np.ndarray],
        injections: list[Injection],
        masks: np.ndarray,
        needs_open_end: np.ndarray,
        *,
        least_staying: int,
        is_symmetric: bool,
    ) -> Sites:
        """One site, with those of the `masks` that leave the grid connected."""
        branches, signs = ends
        given.measure(branches)
        # Masks that move the same ends have the same pivot.
        of_ends, alike = np.unique(masks & (2 ** len(branches) - 1), return_inverse=True)
        moves = (of_ends[:, None] >> np.arange(len(branches)) & 1).astype(bool)
        kept = (np.bitwise_xor.reduce(np.where(moves, given.labels[branches], 0), axis=1) != 0)[alike]
        signed = moves * signs
        pivot = (signed @ given.rows(branches, branches) * signed).sum(axis=1)[alike[kept]]
        scale = ((np.abs(signed) @ np.sqrt(given.scale[branches])) ** 2)[alike[kept]]
        return cls(
            mask=masks[kept],
            pivot=pivot,
            scale=scale,
            needs_open_end=needs_open_end[kept],
            n_rows=np.array([len(pivot)]),
            n_members=np.array([len(branches) + len(injections)]),
            n_ends=np.array([len(branches)]),
            least_staying=np.array([least_staying]),
            is_symmetric=np.array([is_symmetric]),
            stiffness=np.zeros(1),
            least_pivot=np.array([np.abs(pivot).min(initial=np.inf)]),
            largest_scale=np.array([scale.max(initial=0.0)]),
            place=np.append(branches, np.full(len(injections), _INJECTION)),
            sign=np.append(signs, -np.ones(len(injections))),
            injections=injections,
        )

    @classmethod
    def joined(cls, given: ShiftFactors, parts: Iterable[Sites]) -> Sites:
        *arrays, injections = zip(cls.in_branches(given, np.empty(0, int)), *parts, strict=True)
        fields: list[Any] = [*map(np.concatenate, arrays), list(chain.from_iterable(injections))]
        return cls(*fields)


class Changes(NamedTuple):
    """The table's arrays.

    Each row has its `site`, its `mask`, its `pivot` aᵀSa with all closed, and the `scale` of that pivot's
    error. One that `needs_open_end` can be made only if one of its site's branches is open.

    Site s owns the rows from `first_row[s]` on, and the members from `first_member[s]` on, of which the first
    `n_ends[s]` are branch ends. A row must leave `least_staying` closed ends where they are. If the site
    `is_symmetric`, a mask and its complement do the same. Its `stiffness` is 0 unless it takes only some
    circuits of a branch. `least_pivot` and `largest_scale` are over its rows.

    A member is the entry `place` of the flows, where the injections follow the branches. Its `sign` times
    that leaves the site.

    The first `n_single` sites have one member each, so there a row, its site and its member have one number.
    """

    site: np.ndarray
    mask: np.ndarray
    pivot: np.ndarray
    scale: np.ndarray
    needs_open_end: np.ndarray
    first_row: np.ndarray
    first_member: np.ndarray
    n_ends: np.ndarray
    least_staying: np.ndarray
    is_symmetric: np.ndarray
    stiffness: np.ndarray
    least_pivot: np.ndarray
    largest_scale: np.ndarray
    place: np.ndarray
    sign: np.ndarray
    n_single: int


class ChangeTable:
    """The rows of some `actions`, and after those a row for each branch that one of the `outages` takes.

    There are `n_actions` of the former, at `n_sites`. Outage k has the rows from `first_loss[k]` on.
    """

    def __init__(self, network: Network, given: ShiftFactors, actions: Sites, outages: Outages) -> None:
        self.given = given
        self.n_actions, self.n_sites = len(actions.mask), len(actions.n_rows)
        _, lost, left = outages.losses(np.arange(len(outages)))
        self.first_loss = self.n_actions + np.cumsum([0, *(len(outage.branches) for outage in outages.each)])
        sites = Sites.joined(given, [actions, Sites.in_branches(given, lost, stiffness(network, lost, left))])
        sites.place[sites.place == _INJECTION] = network.n_branches + np.arange(len(sites.injections))
        self.rows = Changes(
            site=np.repeat(np.arange(len(sites.n_rows)), sites.n_rows),
            first_row=np.append(0, np.cumsum(sites.n_rows)),
            first_member=np.append(0, np.cumsum(sites.n_members)),
            n_single=int(np.argmax(np.append(actions.n_members, 0) != 1)),
            **{name: getattr(sites, name) for name in Changes._fields if name in Sites._fields},
        )
        self._outputs = _membership([own.generators for own in sites.injections], network.n_controls)
        self._demands = _membership(
            [() if own.bus == NO_BUS else (own.bus,) for own in sites.injections], network.n_buses
        )

    @property
    def has_bars(self) -> bool:
        """Whether any action does more than open a branch."""
        return self.n_sites > self.rows.n_single

    def members(self, row: int) -> tuple[np.ndarray, np.ndarray]:
        """The places and the signs of those that a row moves."""
        rows = self.rows
        first, last = rows.first_member[rows.site[row] : rows.site[row] + 2]
        moved = first + np.flatnonzero(rows.mask[row] >> np.arange(last - first) & 1)
        return rows.place[moved], rows.sign[moved]

    def losses(self, outage: int) -> np.ndarray:
        return np.arange(*self.first_loss[outage : outage + 2])

    def lost(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The branch and the stiffness of each of some outages' rows."""
        sites = self.rows.site[rows]
        return self.rows.place[self.rows.first_member[sites]], self.rows.stiffness[sites]

    def injected(self, settings: np.ndarray, demand: np.ndarray | None = None) -> np.ndarray:
        """The MW of each injection, at these settings of the controls and demands. Each may have columns."""
        mw = self._outputs @ settings
        return mw if demand is None else mw - self._demands @ demand


def _membership(groups: Sequence[Sequence[int] | np.ndarray], width: int) -> sparse.csr_array:
    members = np.fromiter(chain.from_iterable(groups), int)
    starts = np.cumsum([0, *map(len, groups)])
    return sparse.csr_array((np.ones(len(members)), members, starts), shape=(len(groups), width))
