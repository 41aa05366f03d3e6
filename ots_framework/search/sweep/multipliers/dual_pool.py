"""The duals that a thread tries, in arrays of a fixed size."""

import threading
from collections import deque

import numpy as np

from ots_framework.search.sweep.multipliers.arrays import DualArrays
from ots_framework.search.sweep.multipliers.tables import Dual

_MOST_DUALS, _MOST_BYTES = 3000, 48_000_000
_ROWS = ("price", "constant", "source_price", "branch_charge", "magnitude")
_TERMS = ("place", "outage", "weight", "coupling", "charge")


class SharedDuals:
    """The latest duals of all threads. `count` is how many there have ever been."""

    def __init__(self) -> None:
        self._latest: deque[Dual] = deque(maxlen=256)
        self._lock = threading.Lock()
        self.count = 0

    def add(self, dual: Dual) -> None:
        with self._lock:
            self._latest.append(dual)
            self.count += 1

    def since(self, count: int) -> tuple[list[Dual], int]:
        with self._lock:
            new = min(self.count - count, len(self._latest))
            return [self._latest[k] for k in range(-new, 0)], self.count


class DualPool:
    """When it is full, the half that has been of least use goes. So memory does not grow with the plans."""

    def __init__(self, shared_duals: SharedDuals) -> None:
        self._shared_duals, self._read = shared_duals, 0
        self._duals: list[Dual] = []
        self.arrays: DualArrays

    def refresh(self) -> int:
        """Take in the newly shared duals, at the front. Returns how many."""
        if self._read == self._shared_duals.count:
            return 0
        new, self._read = self._shared_duals.since(self._read)
        for dual in new:
            if not self._duals or not self._has_room(dual):
                self._rebuild(dual)
            self._append(dual)
        return min(len(new), len(self._duals))

    def _has_room(self, dual: Dual) -> bool:
        arrays, count = self.arrays, len(self._duals)
        return count < len(arrays.magnitude) and arrays.first[count] + len(dual.place) <= len(arrays.place)

    def _rebuild(self, like: Dual) -> None:
        kept = [self._duals[d] for d in self.arrays.order] if self._duals else []
        each = sum(np.asarray(part).nbytes for part in like)
        most = int(np.clip(_MOST_BYTES // each, 16, _MOST_DUALS))
        kept = kept if len(kept) < most else kept[: most // 2]
        rows = min(max(4 * len(kept), 32), most)
        terms = 2 * (sum(len(dual.place) for dual in kept) + len(like.place)) + 4 * rows

        def blank(name: str, count: int, skip: int) -> np.ndarray:
            part = np.asarray(getattr(like, name))
            return np.zeros((count, *part.shape[skip:]), part.dtype)

        parts = {name: blank(name, rows, 0) for name in _ROWS}
        parts |= {name: blank(name, terms, 1) for name in _TERMS}
        parts |= {"order": np.empty(0, int), "system_price": np.zeros(rows), "first": np.zeros(rows + 1, int)}
        self.arrays, self._duals = DualArrays(**parts), []
        for dual in reversed(kept):
            self._append(dual)

    def _append(self, dual: Dual) -> None:
        arrays, d = self.arrays, len(self._duals)
        arrays.first[d + 1] = arrays.first[d] + len(dual.place)
        for name in _ROWS:
            getattr(arrays, name)[d] = getattr(dual, name)
        for name in _TERMS:
            getattr(arrays, name)[arrays.first[d] : arrays.first[d + 1]] = getattr(dual, name)
        self._duals.append(dual)
        self.arrays = arrays._replace(order=np.concatenate([[d], arrays.order]))
