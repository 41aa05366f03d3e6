"""The default search for a bound."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import attrs
import numpy as np

from ots_framework.actions.plan import Plan
from ots_framework.common.errors import InputError
from ots_framework.common.validation import one_of
from ots_framework.oracles.warm import SoftOracle
from ots_framework.results.result import relative_gap
from ots_framework.search.annealing import window
from ots_framework.search.annealing.scales import OVERLOAD_PRICE_FACTOR, Scales
from ots_framework.search.base import OpeningSearch
from ots_framework.search.compilation.kernels import WALK
from ots_framework.search.core_relaxation.growth import grown
from ots_framework.search.enumeration import settle_by_enumeration
from ots_framework.search.lower_bounds.core_milp import CoreMILP, Relaxed
from ots_framework.search.lower_bounds.overload_allowance import overload_allowance
from ots_framework.search.state.search_state import SearchState
from ots_framework.solvers.request import Request

if TYPE_CHECKING:  # Importing it loads numba, which a quick solve never needs.
    from ots_framework.search.core_relaxation.selection import CoreSelector

_GROWTH = 6
# The share of the open gap that a scouted round sets out to close.
_GAP_SHARE = 0.7
# Blind growth goes on while a round takes less than this.
_QUICK_SECONDS = 0.3
_FIRST_ROUND_SECONDS = 12.0
# After so many targets in a row with no core of a usable size, growth goes blind again.
_MOST_FAILURES = 6


@attrs.frozen
class CoreRelaxation(OpeningSearch):
    """Prove bounds with MILPs that keep Kirchhoff's law and switches only on a core of branches.

    The core grows along the loops that the last relaxed plan exploited. It sees the intact grid at the
    scenarios' mean, which is a relaxation too.

    Parameters
    ----------
    scouting : bool, default True
        Whether annealing first trims each core to what its target needs. Without it the core becomes the
        whole grid in time, so this search alone is exact.

    Examples
    --------
    >>> import ots_framework as ots
    >>> ots.solve(ots.read_grid("paper14"), search=ots.CoreRelaxation()).status
    'optimal'
    """

    scouting: bool = attrs.field(default=True, validator=one_of(True, False))

    def run(self, state: SearchState) -> None:
        prover = _Prover(state)
        scouting = self.scouting and window.fits_whole(state.network)
        while state.running():
            clock = state.deadline.within()
            if not prover.round_of_growth(_QUICK_SECONDS if scouting else math.inf):
                if not state.settled and not settle_by_enumeration(state):
                    state.notes.append(f"{prover.milp.obstacle()}, which weakens the bound")
                return
            if clock.elapsed < _QUICK_SECONDS:
                continue
            if scouting and state.plan is not None and state.is_ready(WALK):
                prover.rounds_on_selected_cores()
                scouting = False


def _selection_tries(core: np.ndarray) -> int:
    """MILPs on up to about 30 branches are quick; past that, each 8 more earn another scouting."""
    return int(core.sum() - 20) // 8


class _Prover:
    def __init__(self, state: SearchState) -> None:
        self._state, problem = state, state.problem.intact
        network = problem.network
        self._rng = np.random.default_rng(state.seed)
        self._oracle = SoftOracle(problem)
        self._oracle.deadline = state.deadline
        base = self._oracle.optimise(network.closed())
        self._scales = Scales.of(network, base, state.lower_bound) if base else None
        if self._scales:
            self._oracle.set_overload_price(OVERLOAD_PRICE_FACTOR * self._scales.price)
        allowance = overload_allowance(state.problem, state.cost, state.deadline)
        self.milp = CoreMILP(problem, state.rules, base, allowance)
        self._core = np.zeros(network.n_branches, dtype=bool)
        self._time_factor = 1.0

    def round_of_growth(self, seconds: float) -> bool:
        """Solve, then grow the core. False once no core can prove more."""
        state, milp, core = self._state, self.milp, self._core
        start = None if state.plan is None else state.network.closed(state.plan)
        relaxed = self._solve(core, seconds * self._time_factor, start)
        if not relaxed.solved:
            self._time_factor *= 1.5
            return True
        if relaxed.closed is None:
            return False
        self._core = self._grow(core, relaxed.closed, _GROWTH)
        if self._core.sum() > core.sum() or relaxed.refined_costs:
            return True
        if core.sum() < milp.candidates.sum():
            self._core = milp.candidates
            return True
        if milp.obstacle():
            return False
        milp.exclude(relaxed.closed, state.plan_costs.cost(Plan.opening(state.network, relaxed.closed)))
        return True

    def rounds_on_selected_cores(self) -> None:
        """Aim at a share of the gap; aim lower, and wait longer, after a MILP runs out of time."""
        from ots_framework.search.core_relaxation.selection import CoreSelector

        state = self._state
        if self._scales is None:
            return
        try:
            selector = CoreSelector(state, self.milp, self._oracle, self._scales, self._rng)
        except InputError:
            return
        gap_share, seconds, failures = _GAP_SHARE, _FIRST_ROUND_SECONDS, 0
        while state.running() and failures < _MOST_FAILURES:
            core, target = self._smallest_core(selector, gap_share)
            if core is None:
                gap_share, failures = gap_share / 2, failures + 1
                continue
            # A MILP that finds a plan far under its target has shown the core to be too small.
            give_up_below = (state.lower_bound + target) / 2
            relaxed = self._solve(core, seconds, selector.cheapest(core), give_up_below)
            if relaxed.closed is not None:
                selector.undercutting.append(relaxed.closed)
            if relaxed.solved or relaxed.objective < give_up_below:
                self._core, gap_share, failures = core, min(1.5 * gap_share, _GAP_SHARE), 0
            else:
                gap_share, seconds = max(gap_share / 2, 0.05), 1.5 * seconds

    def _smallest_core(self, selector: CoreSelector, gap_share: float) -> tuple[np.ndarray | None, float]:
        """A core and its target. Scouting costs far less than a MILP, so large cores get more tries."""
        state, best, target, tries = self._state, None, math.inf, 0
        while state.running() and tries < (1 if best is None else _selection_tries(best)):
            target = self._target(gap_share)
            core = selector.choose(np.zeros_like(self._core) if tries % 2 else self._core, target)
            tries += 1
            if target > self._target(gap_share) + 0.1 * (state.cost - state.lower_bound):
                best, tries = None, 0  # A better plan came in, and the target was too high.
            elif core is not None:
                state.relaxed_plans.append((Plan.opening(state.network, selector.cheapest(core)), core))
                best = core if best is None or core.sum() < best.sum() else best
        return best, target

    def _target(self, gap_share: float) -> float:
        state = self._state
        return min(state.lower_bound + gap_share * (state.cost - state.lower_bound), state.target_bound)

    def _grow(self, core: np.ndarray, closed: np.ndarray, least: int) -> np.ndarray:
        connected = self._state.network.reconnected(closed)
        return (
            grown(core | self.milp.always, connected, self._oracle, least, self._rng) & self.milp.candidates
        )

    def _solve(
        self, core: np.ndarray, seconds: float, start: np.ndarray | None, give_up_below: float = -math.inf
    ) -> Relaxed:
        state, deadline = self._state, self._state.deadline.within(seconds)

        def on_solution(objective: float, _: np.ndarray) -> None:
            if objective < give_up_below:
                deadline.cancel()

        def on_bound(bound: float) -> None:
            if math.isfinite(bound):
                state.prove(bound)
            state.running()

        # Solving far past what the open gap can show would be wasted.
        open_gap = relative_gap(*state.figures())
        gap = 0.0 if core.sum() == self.milp.candidates.sum() else min((open_gap or 0) / 50, 1e-3)
        request = Request(
            deadline,
            gap,
            seed=state.seed,
            focus_on_bound=start is not None,
            on_bound=on_bound,
            on_solution=on_solution,
            options=state.solver_options,
        )
        relaxed = self.milp.solve(core, state.solver, request, start)
        if relaxed.closed is not None:
            state.offer(plan := state.connected(Plan.opening(state.network, relaxed.closed)))
            state.relaxed_plans.append((plan, core))
        state.prove(relaxed.bound)
        return relaxed
