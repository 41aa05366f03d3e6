"""Searches that feed plans to a MILP."""

import threading
from collections.abc import Sequence
from functools import partial

from ots_framework.common.runtime import Deadline
from ots_framework.search.base import Search
from ots_framework.search.milp import OneMILP
from ots_framework.search.runner import run_searches, run_together
from ots_framework.search.state.search_state import SearchState

# The searches run alone until they end, for at most this share of the time and so many seconds.
_HEAD_START_SHARE, _MOST_SECONDS = 0.1, 10.0


def solve_with_searches(milp: OneMILP, searches: Sequence[Search], state: SearchState) -> None:
    """The MILP starts from their best plan. They go on beside it, and its bound counts for all they find."""
    whole, have_ended = state.deadline, threading.Event()
    head_start = whole.within(min(_HEAD_START_SHARE * whole.remaining, _MOST_SECONDS))
    state.stop_at_gap = True
    if milp.built.prices_its_plans:  # The model cannot price a plan while it is being solved.
        state.deadline = head_start
        run_searches(searches, state)
        state.deadline = whole
        milp.solve(state)
        return

    def search() -> None:
        try:
            with state.cpu_slots.released():
                run_searches(searches, state)
        finally:
            have_ended.set()

    state.deadline = whole.within()
    try:
        run_together([search, partial(_solve_after, milp, state, have_ended, head_start)], state)
    finally:
        state.deadline = whole


def _solve_after(
    milp: OneMILP, state: SearchState, have_ended: threading.Event, head_start: Deadline
) -> None:
    try:
        with state.cpu_slots.released():
            while not (have_ended.wait(0.01) or head_start.expired or state.deadline.expired):
                pass
        milp.solve(state)
    finally:
        state.finish()
