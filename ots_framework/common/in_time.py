"""Work on a result that is given up when the time runs out."""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

from ots_framework.common.runtime import Deadline
from ots_framework.common.supervision import finishes_in_time

T = TypeVar("T")


def in_time(work: Callable[[], T], deadline: Deadline) -> T | None:
    """What `work` gives; None if the time or the memory runs out first.

    Work that is given up may still be running, and shares the result's oracle. So all the work on one result
    takes the same deadline, after which none is started.
    """
    if deadline.remaining == math.inf:
        return work()
    found: list[T] = []
    if not deadline.expired:
        with suppress(MemoryError):
            finishes_in_time(lambda: found.append(work()), deadline, patience=0.0)
    return found[0] if found else None
