"""The rows of the table that can follow a topology, in batches for array arithmetic."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ots_framework.actions.table import ActionTable
from ots_framework.physics.factors.updated_flows import UpdatedFlows

# So that the arrays for a few pairs fit the processor's cache.
_BATCH = 16_384


class Batch(NamedTuple):
    """Actions by their `numbers`. They read the flows' `columns`: first `n_ends` branches.

    `signs` has a row for each action, over those columns. It is None where each action has one of its own.
    """

    numbers: np.ndarray
    columns: np.ndarray
    n_ends: int
    signs: sparse.csr_array | None

    def signed_sums(self, values: np.ndarray) -> np.ndarray:
        """For each row of values in the `columns`, or in the first of them, an entry for each action."""
        if self.signs is None:
            return values
        padded = np.zeros((len(self.columns), len(values)))
        padded[: values.shape[1]] = values.T
        return np.ascontiguousarray((self.signs @ padded).T)


class Candidates:
    """Each action's `pivot` with all closed, the `scale` of its rounding error, and its `cost` per hour.

    No plan may make a bridge of a branch in the mask `lost`.
    """

    def __init__(self, table: ActionTable, lost: np.ndarray | None = None) -> None:
        self.table, self._rows = table, (rows := table.changes.rows)
        self._n_branches = len(table.changes.given.labels)
        self._lost = np.zeros(self._n_branches, dtype=bool) if lost is None else lost
        self.pivot, self.scale, self.cost = rows.pivot, rows.scale, table.rules.fee[rows.site[: table.count]]
        masks, firsts = rows.mask[: table.count], rows.first_member[rows.site[: table.count]]
        moves = [np.flatnonzero(masks >> k & 1) for k in range(np.diff(rows.first_member).max(initial=1))]
        members = np.concatenate([firsts[own] + k for k, own in enumerate(moves)])
        shape = table.count, max(rows.place.max(initial=0) + 1, self._n_branches)
        self._signs = sparse.csr_array(
            (rows.sign[members], (np.concatenate(moves), rows.place[members])), shape
        )

    def _singles_apart(self, numbers: np.ndarray) -> list[np.ndarray]:
        return np.split(numbers, [np.searchsorted(numbers, self._rows.n_single)])

    def batches(self, numbers: np.ndarray) -> Iterator[Batch]:
        for alike in self._singles_apart(numbers):
            yield from (self.batch(alike[first : first + _BATCH]) for first in range(0, len(alike), _BATCH))

    def batch(self, numbers: np.ndarray) -> Batch:
        if not len(numbers) or numbers[-1] < self._rows.n_single:
            return Batch(numbers, self._rows.place[numbers], len(numbers), None)
        signs = self._signs[numbers]
        is_read = np.bincount(signs.indices) > 0
        columns, places = np.flatnonzero(is_read), np.cumsum(is_read) - 1
        signs = sparse.csr_array(
            (signs.data, places[signs.indices], signs.indptr), (len(numbers), len(columns))
        )
        return Batch(numbers, columns, int(np.searchsorted(columns, self._n_branches)), signs)

    def connecting(self, flows: UpdatedFlows, numbers: np.ndarray) -> np.ndarray:
        """Those that leave it connected, intact and after each loss. No further action mends the others.

        An action's label is the XOR of those of its ends. It cuts the grid if that is 0.
        """
        singles, others = self._singles_apart(numbers)
        labels, opened = flows.labels, self._rows.place[singles]
        own, is_lost = labels[opened], np.append(self._lost[opened], np.zeros(len(others), bool))
        if len(others):
            signs = self._signs[others]
            of_members = np.pad(labels, (0, signs.shape[1] - len(labels)))[signs.indices]
            own = np.append(own, np.bitwise_xor.reduceat(of_members, signs.indptr[:-1]))
        # An action makes a bridge of each other branch that has its label.
        lost = np.sort(labels[self._lost & flows.closed])
        alike = np.searchsorted(lost, own, "right") - np.searchsorted(lost, own, "left")
        return numbers[(own != 0) & (alike == is_lost)]

    def allowed(
        self, flows: UpdatedFlows, taken: list[int], numbers: np.ndarray, *, is_last: bool, distinct: bool
    ) -> np.ndarray:
        """Those that the rules allow after the actions `taken`, and that their sites can make."""
        rules, rows = self.table.distinct_rules if distinct else self.table.rules, self._rows
        is_taken = np.zeros(len(rules.fee), dtype=bool)
        is_taken[rows.site[taken]] = True
        room = rules.limits + (0.0 if is_last else rules.most_taken_off) - rules.weights[is_taken].sum(axis=0)
        is_free = (
            (rules.weights <= room + 1e-9).all(axis=1) & ((rules.twin < 0) | is_taken[rules.twin]) & ~is_taken
        )
        numbers = numbers[is_free[rows.site[numbers]]]
        return numbers[self._can_be_made(flows.closed)[numbers]] if self.table.changes.has_bars else numbers

    def _can_be_made(self, closed: np.ndarray) -> np.ndarray:
        """For every row: no open end moves, and enough closed ones stay."""
        rows, can_be_made = self._rows, ~self._rows.needs_open_end
        open_members = np.flatnonzero(np.isin(rows.place, np.flatnonzero(~closed)))
        for site in np.unique(np.searchsorted(rows.first_member, open_members, "right") - 1):
            ends = np.arange(rows.n_ends[site])
            is_closed, here = (
                closed[rows.place[rows.first_member[site] + ends]],
                slice(*rows.first_row[site : site + 2]),
            )
            staying = np.bitwise_count(~rows.mask[here] & (1 << ends)[is_closed].sum())
            moves_open_end = rows.mask[here] & (1 << ends)[~is_closed].sum() != 0
            can_be_made[here] = ~moves_open_end & (staying >= rows.least_staying[site])
        return can_be_made
