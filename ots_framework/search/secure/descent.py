"""Local search for secure plans."""

from collections.abc import Iterator

import attrs
import numpy as np

from ots_framework.oracles.result import OperatingPoint
from ots_framework.search.state import TOLERANCE, Search, SearchState

_OPENINGS_TRIED = 25
_KICKS = 3


@attrs.frozen
class SecureDescent(Search):
    """Open or close one branch while that saves; then flip a few at random and descend again.

    Overloads have a price, so the search also finds its way out of an insecure grid.
    """

    def run(self, state: SearchState) -> None:
        network, rng = state.network, np.random.default_rng(state.seed)
        oracle = state.new_oracle(soft=True)
        closed = best = network.closed() if state.closed is None else state.closed
        least = np.inf
        while state.running():
            point = oracle.optimise(closed)
            while point is not None:
                if point.cost < state.cost:
                    state.offer_topology(closed)
                if point.cost < least:
                    best, least = closed, point.cost
                to_beat, here, point = point.cost - TOLERANCE * abs(point.cost), point, None
                for trial in _neighbours(closed, here, state):
                    if (priced := oracle.optimise(trial)) and priced.cost < to_beat:
                        closed, point = trial, priced
                        break
            closed = _kicked(
                state.closed if state.closed is not None and state.cost < least else best, state, rng
            )


def _neighbours(closed: np.ndarray, point: OperatingPoint, state: SearchState) -> Iterator[np.ndarray]:
    network = state.network
    may_open = np.flatnonzero(
        closed & network.openable & ~network.bridges(closed) & ((~closed).sum() < state.budget)
    )
    ranked = may_open[np.argsort(point.alpha(network)[may_open], kind="stable")][:_OPENINGS_TRIED]
    for branch in [*ranked, *np.flatnonzero(~closed)]:
        if state.running():
            trial = closed.copy()
            trial[branch] = not closed[branch]
            yield trial


def _kicked(closed: np.ndarray, state: SearchState, rng: np.random.Generator) -> np.ndarray:
    network, closed = state.network, closed.copy()
    for _ in range(rng.integers(1, _KICKS + 1)):
        opened = np.flatnonzero(~closed)
        if len(opened) and (len(opened) >= state.budget or rng.random() < 0.6):
            closed[rng.choice(opened)] = True
        choices = np.flatnonzero(closed & network.openable & ~network.bridges(closed))
        if len(choices) and rng.random() < 0.7:
            closed[rng.choice(choices)] = False
    return closed
