"""The actions that can follow a topology, in batches for array arithmetic."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ots_framework.actions.split.choice import LEAST_PER_BAR
from ots_framework.actions.table import ActionTable
from ots_framework.physics.factors.updated_flows import Topology

# So that the arrays for a few pairs fit the processor's cache.
_BATCH = 16_384


class Batch(NamedTuple):
    """Actions of one kind, by their `numbers`. They read the flows' `columns`: first `n_ends` branches.

    `signs` has a row for each split, over those columns. It is None for openings, which have a column each.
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
        lost = np.zeros(table.problem.network.n_branches, dtype=bool) if lost is None else lost
        self.table, self._lost, order, splits = table, lost, table.order, table.splits
        self.pivot, self.scale = table.given.pivot[order], table.given.scale[order]
        self.cost = np.append(table.openings.cost, np.full(table.n_splits, table.problem.cost_per_split))
        if splits is not None:
            self.pivot, self.scale = np.append(self.pivot, splits.pivot), np.append(self.scale, splits.scale)
            moves = [np.flatnonzero(splits.mask >> k & 1) for k in range(np.diff(splits.first_member).max())]
            members = np.concatenate(
                [splits.first_member[splits.bus[own]] + k for k, own in enumerate(moves)]
            )
            entries = splits.sign[members], (np.concatenate(moves), splits.place[members])
            self._signs = sparse.csr_array(
                entries, shape=(table.n_splits, max(splits.place.max() + 1, len(lost)))
            )

    def members(self, number: int) -> tuple[np.ndarray, np.ndarray]:
        """What `Topology.after` takes."""
        if (split := number - len(self.table.order)) < 0:
            return self.table.order[[number]], np.ones(1)
        row = slice(*self._signs.indptr[split : split + 2])
        return self._signs.indices[row], self._signs.data[row]

    def batches(self, numbers: np.ndarray) -> Iterator[Batch]:
        for kind in np.split(numbers, [np.searchsorted(numbers, len(self.table.order))]):
            yield from (self.batch(kind[first : first + _BATCH]) for first in range(0, len(kind), _BATCH))

    def batch(self, numbers: np.ndarray) -> Batch:
        if not len(numbers) or numbers[0] < len(self.table.order):
            return Batch(numbers, self.table.order[numbers], len(numbers), None)
        signs = self._signs[numbers - len(self.table.order)]
        is_read = np.bincount(signs.indices) > 0
        columns, places = np.flatnonzero(is_read), np.cumsum(is_read) - 1
        signs = sparse.csr_array(
            (signs.data, places[signs.indices], signs.indptr), (len(numbers), len(columns))
        )
        return Batch(numbers, columns, int(np.searchsorted(columns, len(self._lost))), signs)

    def connecting(self, topology: Topology, numbers: np.ndarray) -> np.ndarray:
        """Those that leave it connected, intact and after each loss. No further action mends the others.

        An action's label is the XOR of those of its ends. It cuts the grid if that is 0.
        """
        order, labels, first_split = (
            self.table.order,
            topology.labels,
            np.searchsorted(numbers, len(self.table.order)),
        )
        own, is_lost = labels[order[numbers[:first_split]]], np.zeros(len(numbers), dtype=int)
        is_lost[:first_split] = self._lost[order[numbers[:first_split]]]
        if first_split < len(numbers):
            signs = self._signs[numbers[first_split:] - len(order)]
            of_members = np.pad(labels, (0, signs.shape[1] - len(labels)))[signs.indices]
            own = np.append(own, np.bitwise_xor.reduceat(of_members, signs.indptr[:-1]))
        # An action makes a bridge of each other branch that has its label.
        lost = np.sort(labels[self._lost & topology.closed])
        alike = np.searchsorted(lost, own, "right") - np.searchsorted(lost, own, "left")
        return numbers[(own != 0) & (alike == is_lost)]

    def allowed(
        self, topology: Topology, taken: Sequence[int], numbers: np.ndarray, *, is_last: bool, distinct: bool
    ) -> np.ndarray:
        """Those that the rules allow after the actions `taken`, and that leave each bar enough branches."""
        table, count = self.table, len(self.table.order)
        openings = table.distinct_openings if distinct else table.openings
        opened, own = [number for number in taken if number < count], numbers[numbers < count]
        room = (
            openings.limits
            + (0.0 if is_last else openings.most_taken_off)
            - openings.weights[opened].sum(axis=0)
        )
        twin = openings.twin[own]
        may_open = (openings.weights[own] <= room + 1e-9).all(axis=1) & (
            (twin < 0) | ~topology.closed[table.order[twin]]
        )
        if (splits := table.splits) is None:
            return own[may_open]
        may_split = ~splits.needs_open_end
        is_open = np.isin(splits.place, np.flatnonzero(~topology.closed))
        for bus in np.unique(np.searchsorted(splits.first_member, np.flatnonzero(is_open), "right") - 1):
            closed, here = (
                topology.closed[table.buses[bus].branches],
                slice(*splits.first_split[bus : bus + 2]),
            )
            bits = 1 << np.arange(len(closed))
            staying = np.bitwise_count(~splits.mask[here] & bits[closed].sum())
            may_split[here] = (splits.mask[here] & bits[~closed].sum() == 0) & (staying >= LEAST_PER_BAR)
        for bus in splits.bus[[number - count for number in taken if number >= count]]:
            may_split[splits.first_split[bus] : splits.first_split[bus + 1]] = False
        later = numbers[len(own) :]
        return np.append(own[may_open], later[may_split[later - count]])
