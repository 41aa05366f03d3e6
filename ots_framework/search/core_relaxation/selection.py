"""Choose a small core that is likely to prove a target, by annealing the relaxation.

The MILP's time explodes with the core's size, and a core grown blindly is half useless. Annealing
finds cheap relaxed plans in milliseconds, so we can grow until it finds none and then drop every
chain whose loss it cannot exploit. Nothing here is trusted: only the MILP or the tree proves.
"""

from collections import deque

import numpy as np

from ots_framework.actions.plan import Plan
from ots_framework.oracles.warm import SoftOracle
from ots_framework.search.annealing.scales import OVERLOAD_PRICE_FACTOR, Scales
from ots_framework.search.annealing.walker import Walker
from ots_framework.search.core_relaxation.growth import chains, grown
from ots_framework.search.lower_bounds.core_milp import CoreMILP
from ots_framework.search.simplex import window
from ots_framework.search.state.search_state import SearchState

_SWEEPS = 60
# A relaxed plan with no overload is only seen as such at a price that no overload repays.
_STRICT_PRICE_FACTOR = 100.0


class CoreSelector:
    def __init__(
        self, state: SearchState, milp: CoreMILP, oracle: SoftOracle, scales: Scales, rng: np.random.Generator
    ) -> None:
        self._state, self._milp, self._oracle, self._scales, self._rng = (state, milp, oracle, scales, rng)
        problem = state.problem.intact
        self._price = problem.overload_price or OVERLOAD_PRICE_FACTOR * scales.price
        self._strict_price = problem.overload_price or _STRICT_PRICE_FACTOR * self._price
        self._walker = Walker(problem, state.rules, window.whole_grid(problem.network), self._price)
        # Relaxed plans that beat a target once are the likeliest to do so again.
        self.undercutting: deque[np.ndarray] = deque(maxlen=24)

    def choose(self, core: np.ndarray, target: float, largest: int) -> np.ndarray | None:
        """A core in which no relaxed plan under `target` was found; None if it would pass `largest`."""
        always = self._milp.always
        while (relaxed_plan := self.undercut(core, target)) is not None:
            larger = self.grown(core, relaxed_plan)
            if larger.sum() == core.sum() or larger.sum() > largest or self._is_stale(target):
                self._state.relaxed_plans.append((Plan.leaving(self._state.network, relaxed_plan), core))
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

    def grown(self, core: np.ndarray, relaxed_plan: np.ndarray) -> np.ndarray:
        """With a loop that the plan exploits, if there is one."""
        milp, closed = self._milp, self._state.network.reconnected(relaxed_plan)
        for price in (self._price, self._strict_price):
            self._oracle.set_overload_price(price)
            larger = grown(core | milp.always, closed, self._oracle, 1, self._rng) & milp.candidates
            if larger.sum() > core.sum():
                break
        self._oracle.set_overload_price(self._price)
        return larger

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
        walker.set_overload_price(self._strict_price)
        for start in starts:
            walker.closed[:] = start | ~core
            costs.append(walker.walk(np.zeros(0), state.budget, 0.0, self._rng))
            if walker.best_cost < target:
                return walker.best_closed.copy()
        walker.set_overload_price(self._price)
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

    def cheapest(self, core: np.ndarray) -> tuple[np.ndarray, float]:
        """The cheapest relaxed topology that a short search finds, and its cost."""
        self.undercut(core, -np.inf)
        return self._walker.best_closed | ~core, self._walker.best_cost
