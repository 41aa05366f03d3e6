"""Run searches side by side, and tidy the plan that they leave."""

import threading
from collections.abc import Sequence

import numpy as np

from ots_framework.common.errors import OutOfTime, SolverError
from ots_framework.common.runtime import Deadline
from ots_framework.oracles.secure import SecureOracle
from ots_framework.search.annealing.search import Annealing
from ots_framework.search.bound.search import CoreRelaxation
from ots_framework.search.secure.descent import SecureDescent
from ots_framework.search.secure.generation import ContingencyGeneration
from ots_framework.search.state import TOLERANCE, Search, SearchState

# More walkers than this seldom find a better plan.
_MAX_ANNEALERS = 7
_NEGLIGIBLE = 1e-6


def default_searches(state: SearchState) -> list[Search]:
    if isinstance(state.oracle, SecureOracle):
        return [ContingencyGeneration(), SecureDescent()]
    walkers = min(max(state.threads - 1, 1), _MAX_ANNEALERS)
    return [CoreRelaxation(), *(Annealing(stream=stream) for stream in range(walkers))]


def run_searches(searches: Sequence[Search], state: SearchState) -> None:
    """A solver failure ends only its own search, with a note; any other error ends them all."""
    failures: list[BaseException] = []

    def run(search: Search) -> None:
        try:
            state.speak_for(type(search).__name__)
            with state.cores.seat():
                search.run(state)
        except OutOfTime:
            pass
        except SolverError as error:
            state.notes.append(f"{type(search).__name__} stopped early: {error}")
        except BaseException as error:
            failures.append(error)
            state.deadline.cancel()

    # Threads are enough: the solvers and the compiled walk all release the GIL.
    threads = [threading.Thread(target=run, args=[search], daemon=True) for search in searches]
    try:
        for thread in threads:
            thread.start()
        for thread in threads:
            while thread.is_alive():
                thread.join(0.1)  # Waking up lets Ctrl-C through on every platform.
    finally:
        state.deadline.cancel()
    if failures:
        raise failures[0]


def close_idle_openings(state: SearchState, deadline: Deadline) -> bool:
    """Close every opened branch that saves nothing. False if time ran out before the last."""
    if state.closed is None:
        return True
    closed, changed = state.closed, True
    # A millionth of the cost is not worth an action, unless the gap asked for hangs on it.
    room = _NEGLIGIBLE * abs(state.cost)
    if state.settled:
        room = min(room, max(state.lower_bound - state.target_bound, 0.0) / 2)
    ceiling = state.cost + max(room, TOLERANCE / 100 * abs(state.cost))
    while changed:
        changed = False
        for branch in np.flatnonzero(~closed):
            if deadline.expired:
                return False
            trial = closed.copy()
            trial[branch] = True
            if (cost := state.price(trial)) <= ceiling:
                closed, ceiling, changed = trial, min(ceiling, cost + _NEGLIGIBLE * abs(cost)), True
                state.replace_plan(closed)
    return True
