"""How every flow answers an angle source in any branch, as a table whose rows are made when they are read.

Opening a branch is a source in it that cancels its flow. So this symmetric table, with the update of
`factors.update`, gives the flows of any topology and after any outage, with no new factorisation.
"""

from __future__ import annotations

import threading
from collections.abc import Iterator
from functools import cached_property
from weakref import WeakValueDictionary

import numpy as np

from ots_framework.common.errors import InputError
from ots_framework.common.runtime import Deadline, Progress, ProgressCallback, ignore_progress
from ots_framework.grid.graph.connectivity import cycle_labels
from ots_framework.grid.network import Network
from ots_framework.physics.factors.power_flow import MANY_SOURCES, PowerFlow
from ots_framework.physics.factors.update import LEAST_PIVOT

# Rows beyond these 1.5 GB are made again each time that they are read.
_KEPT_ENTRIES = 187_000_000
# Each new row is checked against the sample's rows: the whole table of a small grid, and else a few.
_SAMPLE_ENTRIES, _LEAST_SAMPLE = 250_000, 32
_LARGEST_ERROR = 1e-8
_ZERO_ROW, _NOT_KEPT = 0, -1

_building = threading.Lock()
_tables: WeakValueDictionary[tuple[object, ...], ShiftFactors] = WeakValueDictionary()


class ShiftFactors:
    """Entry [e, l] is the MW on branch l per radian of source in branch e, with everything closed.

    `pivot` is the diagonal, and `scale` each row's largest entry in size. Both are known for the rows that
    have been read or measured. `error` is the largest relative asymmetry that those rows have shown.
    A set of branches is a cut if their `labels` XOR to 0. Other tables may take its `spare_entries`.
    """

    def __init__(self, network: Network) -> None:
        count, self._network = network.n_branches, network
        self.flow = PowerFlow(network, network.all_closed)
        # Two sets of branches get the same label by chance once in 10^19.
        marks = iter(np.random.default_rng(0).integers(-(2**63) + 1, 2**63 - 1, count).tolist())
        self.labels = np.array(
            cycle_labels(network.n_buses, network.from_bus, network.to_bus, marks), np.int64
        )
        self._is_bridge = self.labels == 0
        self.pivot, self.scale = np.zeros(count), np.where(self._is_bridge, 1e-300, np.nan)
        self.error, self._lock = 1e-15, threading.Lock()

        on_cycles = np.flatnonzero(~self._is_bridge)
        size = min(len(on_cycles), max(_SAMPLE_ENTRIES // max(count, 1), _LEAST_SAMPLE))
        # A page of memory is taken only when a row is written to it.
        self._kept = np.zeros((1 + min(len(on_cycles), max(_KEPT_ENTRIES // max(count, 1), size)), count))
        self.spare_entries = _KEPT_ENTRIES - self._kept.size
        self._slot, self._n_kept = np.where(self._is_bridge, _ZERO_ROW, _NOT_KEPT), 1
        by_reactance = on_cycles[np.argsort(np.abs(network.reactance[on_cycles]))]
        self._sample = by_reactance[np.linspace(0, len(on_cycles) - 1, size).round().astype(int)]
        self._make(self._sample, keep=True)

    @staticmethod
    def of(network: Network) -> ShiftFactors | None:
        """Shared by all who hold it. None if the flows are not determined, or not to enough digits."""
        if network.has_loop_of_ties:
            return None
        # All that the table and its `flow` read of a network. Another that has the same may share them.
        arrays = (
            network.from_bus,
            network.to_bus,
            network.reactance,
            network.circuits,
            network.reference_buses,
        )
        key = network.base_mva, network.n_buses, *(array.tobytes() for array in arrays)
        with _building:
            if (shift_factors := _tables.get(key)) is None:
                try:
                    shift_factors = _tables[key] = ShiftFactors(network)
                except InputError:
                    return None
        return shift_factors if shift_factors.is_accurate else None

    @property
    def is_accurate(self) -> bool:
        return self.error < _LARGEST_ERROR

    @property
    def fits(self) -> bool:
        """Whether every row can be kept."""
        return len(self._kept) > (~self._is_bridge).sum()

    def rows(self, branches: np.ndarray, columns: np.ndarray | None = None) -> np.ndarray:
        """A copy of these rows, whole or in some columns."""
        slots = self._slot[branches]
        if columns is None:
            rows = self._kept[slots]
        else:
            rows = np.empty((len(slots), len(columns)))
            for row, slot in zip(rows, slots.tolist(), strict=True):  # Far quicker than indexing both ways.
                self._kept[slot].take(columns, out=row, mode="clip")
        for part in _in_batches(np.flatnonzero(slots == _NOT_KEPT)):
            distinct, places = np.unique(branches[part], return_inverse=True)
            made = self._make(distinct, keep=True)[places]
            rows[part] = made if columns is None else made[:, columns]
        return rows

    def measure(
        self,
        branches: np.ndarray,
        deadline: Deadline | None = None,
        progress: ProgressCallback = ignore_progress,
        *,
        keep: bool = True,
    ) -> None:
        """Find these rows' `pivot` and `scale`, and `keep` the rows if they fit. Raises `OutOfTime`."""
        is_wanted = (
            self._slot[branches] == _NOT_KEPT if keep and self.fits else np.isnan(self.scale[branches])
        )
        missing = np.unique(branches[is_wanted])
        for number, part in enumerate(_in_batches(missing)):
            if deadline:
                deadline.check()
            if len(missing) > MANY_SOURCES:
                progress(Progress("shift factors", number * MANY_SOURCES, len(missing)))
            self._make(part, keep)

    @cached_property
    def may_resonate(self) -> bool:
        """Whether some topology may have a loop whose reactances cancel.

        None has if the matrix of the loops' reactances is positive definite, since a topology only drops
        loops. With N the negative reactances, that is so exactly if I + √|x_N| S_NN √|x_N| is.
        """
        network = self._network
        negative = np.flatnonzero((network.reactance < 0) & ~self._is_bridge)
        root = np.sqrt(-network.reactance[negative])
        values = 1 + np.linalg.eigvalsh(self.rows(negative, negative) * root * root[:, None])
        is_definite = ((values > LEAST_PIVOT**0.5) & (values < LEAST_PIVOT**-0.5)).all()
        # The loss of one circuit makes a negative reactance larger.
        return not is_definite or bool((network.circuits[negative] > 1).any())

    def _make(self, branches: np.ndarray, keep: bool) -> np.ndarray:
        rows = self.flow.source_factors(branches)
        rows[:, self._is_bridge] = 0.0
        with self._lock:
            self.pivot[branches] = rows[np.arange(len(branches)), branches]
            self.scale[branches] = np.maximum(rows.max(axis=1, initial=1e-300), -rows.min(axis=1, initial=0))
            new = np.flatnonzero(self._slot[branches] == _NOT_KEPT)[: keep * (len(self._kept) - self._n_kept)]
            slots = self._n_kept + np.arange(len(new))
            self._kept[slots], self._n_kept = rows[new], self._n_kept + len(new)
            self._slot[branches[new]] = slots
            asymmetry = np.abs(rows[:, self._sample].T - self._kept[self._slot[self._sample, None], branches])
            asymmetry /= np.sqrt(np.outer(self.scale[self._sample], self.scale[branches]))
            self.error = max(self.error, float(asymmetry.max(initial=0)))
        return rows


def _in_batches(entries: np.ndarray) -> Iterator[np.ndarray]:
    return (entries[first : first + MANY_SOURCES] for first in range(0, len(entries), MANY_SOURCES))
