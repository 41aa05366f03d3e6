"""Wall-clock deadlines, Ctrl-C and progress, shared by everything that takes time."""

from __future__ import annotations

import math
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import attrs

from ots_framework.common.errors import OutOfTime


class Deadline:
    """A moment by which work must end. Cancelling a deadline also ends those made from it.

    >>> whole = Deadline(60)
    >>> part = whole.within(5)
    >>> whole.cancel()
    >>> part.expired
    True
    """

    def __init__(self, seconds: float = math.inf, parent: Deadline | None = None) -> None:
        self._start = time.monotonic()
        self._end = self._start + seconds
        self._parent = parent
        self._cancelled = False

    @property
    def elapsed(self) -> float:
        """Seconds since the deadline was made."""
        return time.monotonic() - self._start

    @property
    def remaining(self) -> float:
        """Seconds left; 0 once expired or cancelled."""
        own = 0.0 if self._cancelled else max(self._end - time.monotonic(), 0.0)
        return min(own, self._parent.remaining) if self._parent else own

    @property
    def overrun(self) -> float:
        """Seconds since its own time ran out; 0 until then."""
        return max(time.monotonic() - self._end, 0.0)

    @property
    def expired(self) -> bool:
        return self.remaining <= 0

    @property
    def cancelled(self) -> bool:
        return self._cancelled or (self._parent is not None and self._parent.cancelled)

    def within(self, seconds: float = math.inf) -> Deadline:
        """A deadline `seconds` from now, or this one if it comes sooner."""
        return Deadline(seconds, self)

    def check(self) -> None:
        """Raises `OutOfTime` if it has expired."""
        if self.expired:
            raise OutOfTime

    def cancel(self) -> None:
        self._cancelled = True

    def interrupt(self) -> None:
        """Cancel the outermost deadline, as Ctrl-C does."""
        if self._parent:
            self._parent.interrupt()
        else:
            self.cancel()


@contextmanager
def cancel_on_interrupt(deadline: Deadline) -> Iterator[None]:
    """Turn the first Ctrl-C into a cancelled deadline; a second one raises as usual."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return

    def on_interrupt(*_: object) -> None:
        if deadline.cancelled:
            raise KeyboardInterrupt
        deadline.interrupt()

    previous = signal.signal(signal.SIGINT, on_interrupt)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous or signal.SIG_DFL)


@attrs.frozen
class Progress:
    """One report to a `progress=` callback, which may be called from a worker thread.

    Parameters
    ----------
    phase : str
        What is being done.
    done, total : int, optional
        How many branches or runs are done, and how many there are, if the phase counts any.
    cost, lower_bound : float, optional
        The best cost and the proven bound so far, per hour, if the phase has any.
    gap : float, optional
        The gap between those two, as in `Result.gap`.

    Examples
    --------
    >>> import ots_framework as ots
    >>> seen = []
    >>> _ = ots.solve(ots.read_grid("paper7"), progress=seen.append)
    >>> seen[0].phase
    'base case'
    """

    phase: str
    done: int | None = None
    total: int | None = None
    cost: float | None = None
    lower_bound: float | None = None
    gap: float | None = None


ProgressCallback = Callable[[Progress], None]


def ignore_progress(_: Progress) -> None:
    """The default callback."""


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
