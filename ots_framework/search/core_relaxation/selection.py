"""Choose a small core that is likely to prove a target, by annealing the relaxation.

The MILP's time explodes with the core's size, and a core grown blindly is half useless. Annealing
finds cheap relaxed plans in milliseconds, so we can grow until it finds none and then drop every
chain whose loss it cannot exploit. Nothing here is trusted: only the MILP proves.
"""

from collections import deque

import numpy as np

from ots_framework.actions.plan import Plan
from ots_framework.oracles.warm import SoftOracle
from ots_framework.search.annealing import window
from ots_framework.search.annealing.scales import OVERLOAD_PRICE_FACTOR, Scales
from ots_framework.search.annealing.walker import Walker
from ots_framework.search.core_relaxation.growth import chains, grown
from ots_framework.search.lower_bounds.core_milp import CoreMILP
from ots_framework.search.state.search_state import SearchState

_SWEEPS = 60
_MAX_CORE = 140


class CoreSelector:
    def __init__(
        self, state: SearchState, milp: CoreMILP, oracle: SoftOracle, scales: Scales, rng: np.random.Generator
    ) -> None:
        self._state, self._milp, self._oracle, self._scales, self._rng = (state, milp, oracle, scales, rng)
        problem = state.problem.intact
        network, price = problem.network, problem.overload_price or OVERLOAD_PRICE_FACTOR * scales.price
        self._walker = Walker(problem, state.rules, window.whole_grid(network), price)
        # Relaxed plans that beat a target once are the likeliest to do so again.
        self.undercutting: deque[np.ndarray] = deque(maxlen=24)

    def choose(self, core: np.ndarray, target: float) -> np.ndarray | None:
        """A core in which no relaxed plan under `target` was found; None if it would be too large."""
        always, candidates = self._milp.always, self._milp.candidates
        while (relaxed_plan := self.undercut(core, target)) is not None:
            larger = grown(core | always, relaxed_plan, self._oracle, 1, self._rng) & candidates
            if larger.sum() == core.sum() or larger.sum() > _MAX_CORE or self._is_stale(target):
                self._state.relaxed_plans.append((Plan.opening(self._state.network, relaxed_plan), core))
                return None
            core = larger
        needed = np.zeros_like(core)
        while not self._is_stale(target):
            pieces = [piece[core[piece]] for piece in chains(self._state.network, core | always)]
            core = np.isin(np.arange(len(core)), np.concatenate([[], *pieces]))
            untried = [piece for piece in pieces if len(piece) and not needed[piece].any()]
            if not untried:
                break
            piece = max(untried, key=lambda piece: len(piece) * self._rng.lognormal(0, 0.5))
            smaller = core.copy()
            smaller[piece] = False
            if self.undercut(smaller, target) is None:
                core = smaller
            else:
                needed[piece] = True
        return core

    def _is_stale(self, target: float) -> bool:
        return target > self._state.cost or not self._state.running()

    def undercut(self, core: np.ndarray, target: float) -> np.ndarray | None:
        """A relaxed topology that costs less than `target`, if a short search finds one."""
        walker, state = self._walker, self._state
        walker.relax_outside(core)
        walker.best_cost = np.inf
        starts = [
            *reversed(self.undercutting),
            state.network.closed(state.open_branches),
        ]
        costs = []
        for start in starts:
            walker.closed[:] = start | ~core
            costs.append(walker.walk(np.zeros(0), state.budget, 0.0, self._rng))
            if walker.best_cost < target:
                return walker.best_closed.copy()
        for start, first_temperature in ((starts[np.argmin(costs)], 3e-3), (starts[-1], 3e-2)):
            walker.closed[:] = start | ~core
            temperatures = self._scales.possible_saving * np.geomspace(
                first_temperature, first_temperature / 10, _SWEEPS * core.sum()
            )
            for part in np.array_split(temperatures, 1 + len(temperatures) // 500):
                if not state.running():
                    return None
                walker.walk(part, state.budget, 0.0, self._rng)
                if walker.best_cost < target:
                    self.undercutting.append(walker.best_closed.copy())
                    return self.undercutting[-1]
        return None

    def cheapest(self, core: np.ndarray) -> np.ndarray:
        """The cheapest relaxed topology that a short search finds."""
        self.undercut(core, -np.inf)
        return self._walker.best_closed | ~core
