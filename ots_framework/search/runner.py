"""Run searches side by side."""

import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial

from ots_framework.common.errors import InputError, OutOfTime, SolverError
from ots_framework.common.plugins import is_from_this_package
from ots_framework.problem.features import check_served
from ots_framework.search.base import Search
from ots_framework.search.state.search_state import SearchState


def check_searches(searches: Sequence[Search], features: frozenset[str]) -> None:
    for search in searches:
        if not isinstance(search, Search):
            raise InputError(f"{search!r} is not a Search")
        check_served(search, features)


def run_searches(searches: Sequence[Search], state: SearchState) -> None:
    """A solver failure ends only its own search, with a note; any other error ends them all."""
    if not any(search.is_exhaustive for search in searches):
        state.stop_at_gap = True
        if state.settled:
            return

    def run(search: Search) -> None:
        try:
            state.set_bound_source(type(search).__name__, search.proves_under)
            if search.assumes_dc_opf:
                state.assume_dc_opf()
            if not is_from_this_package(search):
                state.take_on_trust(
                    f"the proof rests on the claim that the bounds of {type(search).__name__} hold"
                )
            search.run(state)
        except SolverError as error:
            state.notes.append(f"{type(search).__name__} stopped early: {error}")

    _run_threads([partial(run, search) for search in searches], state)


def run_together(jobs: Sequence[Callable[[], None]], state: SearchState) -> None:
    """For a search with work for several cores. Its own thread gives up its core meanwhile."""
    bound_source = state.bound_source

    def run(job: Callable[[], None]) -> None:
        state.bound_source = bound_source
        job()

    with state.cpu_slots.released():
        _run_threads([partial(run, job) for job in jobs], state)


def _run_threads(jobs: Sequence[Callable[[], None]], state: SearchState) -> None:
    failures: list[BaseException] = []

    def run(job: Callable[[], None]) -> None:
        try:
            with suppress(OutOfTime), state.cpu_slots.slot():
                job()
        except BaseException as error:
            failures.append(error)
            if not isinstance(error, SolverError):
                state.finish()

    # Threads are enough: the solvers and the compiled loops all release the GIL.
    threads = [threading.Thread(target=run, args=[job]) for job in jobs]
    try:
        for thread in threads:
            thread.start()
        for thread in threads:
            while thread.is_alive():
                thread.join(0.1)  # Waking up lets Ctrl-C through on every platform.
    except BaseException:
        state.deadline.cancel()
        raise
    if failures:
        raise failures[0]
