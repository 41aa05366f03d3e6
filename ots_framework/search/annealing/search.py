"""The default search for plans."""

from __future__ import annotations

from itertools import count
from typing import TYPE_CHECKING

import attrs
import numpy as np

from ots_framework.actions.plan import Plan
from ots_framework.common.errors import InputError
from ots_framework.common.validation import whole
from ots_framework.oracles.point import OperatingPoint
from ots_framework.oracles.warm import SoftOracle
from ots_framework.problem.features import PENALTY_FEATURES
from ots_framework.search.annealing.congested_part import around
from ots_framework.search.annealing.scales import OVERLOAD_PRICE_FACTOR, Scales
from ots_framework.search.base import OpeningSearch
from ots_framework.search.compilation.kernels import WALK
from ots_framework.search.local.greedy import find_first_plan
from ots_framework.search.simplex import window
from ots_framework.search.state.search_state import SearchState

if TYPE_CHECKING:
    from ots_framework.search.annealing.walker import Walker

_STAGES = 16
_MOVES_PER_CALL = 2000
_COLDEST = 2e-5


@attrs.frozen
class Annealing(OpeningSearch):
    """Greedy first, then repeated simulated annealing with open, close and swap moves.

    Flows may pass their limits at a price that rises as the temperature falls, so a walk can cross infeasible
    topologies to plans that need many openings at once. A cycle starts afresh, from the best plan, or from a
    relaxed plan of `CoreRelaxation`. It runs until the solve ends. It sees the intact grid at the scenarios'
    mean, so with outages or scenarios its plans are only suggestions. It prices the sum of the overloads, and
    so serves neither another `overload_measure` nor `no_worse`.

    It is the one search for plans that does not use the common local search. That pays: with many
    openings it finds good plans sooner than `Swaps` does (examples/benchmarks/default_searches.py).

    Parameters
    ----------
    sweeps : int, default 800
        The most moves in one cycle, for each branch that can open.
    stream : int, default 0
        Copies with different numbers take different random paths.

    Examples
    --------
    >>> import ots_framework as ots
    >>> ots.solve(ots.read_grid("paper7"), search=ots.Annealing(), time_limit=60).open_branches
    (7,)
    """

    serves = OpeningSearch.serves - PENALTY_FEATURES

    sweeps: int = attrs.field(default=800, validator=whole(1))
    stream: int = attrs.field(default=0, validator=whole(0))

    def run(self, state: SearchState) -> None:
        if self.stream == 0:
            find_first_plan(state)
        if state.wait_for(WALK) and state.budget:
            try:
                annealer = _Annealer(state, np.random.default_rng([state.seed, self.stream]))
            except InputError as error:
                state.notes.append(f"no annealing: {error}")
                return
            for cycle in count():
                if not state.running() or not annealer.cycle(cycle, self.sweeps):
                    return


class _Annealer:
    def __init__(self, state: SearchState, rng: np.random.Generator) -> None:
        problem = state.problem.intact
        self._state, self._rng, self._network = state, rng, problem.network
        self._flow = window.base_flow(problem.network)
        self._soft = SoftOracle(problem)
        self._soft.deadline = state.deadline
        base = self._soft.optimise(problem.network.closed())
        self._scales = Scales.of(problem.network, base, state.lower_bound) if base else None
        self._price_factor = OVERLOAD_PRICE_FACTOR
        self._last_start_cost = np.inf
        self._whole_grid: Walker | None = None
        # Where to place the window on a large grid.
        self._opening_score = np.zeros(state.network.n_branches)
        self._seen_at_limit = np.zeros(state.network.n_branches, dtype=bool)

    def cycle(self, number: int, most_sweeps: int) -> bool:
        """One cooling. False if the grid cannot be balanced at all."""
        if self._scales is None:
            return False
        state, rng = self._state, self._rng
        best = state.network.closed(state.open_branches)
        walker = self._walker_around(best)
        # Short cycles come first, so that a fair plan is there within a second.
        moves = min(most_sweeps, 60 + 15 * number) * walker.n_switches
        if state.cost < self._last_start_cost:
            self._last_start_cost = state.cost
            self._cool(walker, best, 10 ** rng.uniform(-3.5, -2.8), 0.5, moves // 2)
        elif state.relaxed_plans and window.fits_whole(state.network):
            self._complete(walker, *state.relaxed_plans.pop(), min(moves, 100 * walker.n_switches))
        elif rng.random() < 0.5:
            self._cool(walker, best, 10 ** rng.uniform(-3.3, -2.3), 10 ** rng.uniform(-1, -0.3), moves // 2)
        else:
            self._cool(walker, best, 10 ** rng.uniform(-2.4, -1.6), 10 ** rng.uniform(-1.7, -0.7), moves)
        return True

    def _complete(self, walker: Walker, relaxed_plan: Plan, core: np.ndarray, moves: int) -> None:
        """Hold the plan's core while the rest of the grid adapts, or the first steps would undo it."""
        if len(relaxed_plan) <= self._state.budget:
            walker.move_only(~core)
            self._cool(walker, self._network.closed(relaxed_plan), 3e-3, 0.05, moves // 2)
            walker.move_only(self._network.openable)
            self._cool(walker, walker.closed.copy(), 1e-3, 0.3, moves // 2)

    def _cool(
        self,
        walker: Walker,
        start: np.ndarray,
        first_temperature: float,
        first_price_share: float,
        moves: int,
    ) -> None:
        state, scales = self._state, self._scales
        assert scales is not None
        walker.closed[:], walker.best_cost = start, np.inf
        temperatures = scales.possible_saving * np.geomspace(first_temperature, _COLDEST, max(moves, _STAGES))
        prices = scales.price * self._price_factor * np.geomspace(first_price_share, 1, _STAGES)
        if state.problem.overload_price is not None:
            prices[:] = state.problem.overload_price
        offered = cost = np.inf
        for stage, price in zip(np.array_split(temperatures, _STAGES), prices, strict=True):
            walker.set_overload_price(price)
            for part in np.array_split(stage, 1 + len(stage) // _MOVES_PER_CALL):
                if not state.running():
                    return
                cost = walker.walk(part, state.budget, _COLDEST * scales.possible_saving, self._rng)
                if walker.best_cost < min(offered, state.cost + walker.cost_error):
                    offered = walker.best_cost
                    self._offer(walker.best_closed.copy(), offered)
        # Ending on an overload that undercuts every real plan means that its price is too low.
        undercut = cost < min(walker.best_cost, state.cost) - _COLDEST * scales.possible_saving
        self._price_factor = (
            min(2 * self._price_factor, 1e3 * OVERLOAD_PRICE_FACTOR)
            if undercut
            else max(0.8 * self._price_factor, OVERLOAD_PRICE_FACTOR)
        )

    def _offer(self, closed: np.ndarray, expected: float) -> None:
        cost = self._state.offer(Plan.leaving(self._network, closed))
        if not window.fits_whole(self._network) and cost > expected + 1e-6 * abs(expected):
            self._learn_from(closed)

    def _learn_from(self, closed: np.ndarray) -> OperatingPoint:
        """Note which branches bind in a topology, and which look worth opening."""
        network, point = self._network, self._soft.optimise(closed)
        assert point is not None  # Connected topologies balance if the full grid does.
        margin = network.margins(point.flows)
        self._seen_at_limit |= closed & (margin < 1e-4)
        alpha = point.alpha(network)
        self._opening_score = np.maximum(0.8 * self._opening_score, np.maximum(-alpha, 0.05 * alpha))
        return point

    def _walker_around(self, closed: np.ndarray) -> Walker:
        from ots_framework.search.annealing.walker import Walker

        network, problem, rules = self._network, self._state.problem.intact, self._state.rules
        if window.fits_whole(network):
            self._whole_grid = self._whole_grid or Walker(problem, rules, window.whole_grid(network), 1.0)
            return self._whole_grid
        point, scores = self._learn_from(closed), self._opening_score
        view = around(network, self._flow, closed, point, scores, self._seen_at_limit, self._rng)
        return Walker(problem, rules, view, 1.0)
