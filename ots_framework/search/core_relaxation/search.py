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
from ots_framework.search.annealing.scales import OVERLOAD_PRICE_FACTOR, Scales
from ots_framework.search.base import OpeningSearch
from ots_framework.search.compilation.kernels import CONFLICTS, WALK
from ots_framework.search.core_relaxation.growth import grown
from ots_framework.search.enumeration import settle_by_enumeration
from ots_framework.search.lower_bounds.core_milp import CoreMILP, Relaxed
from ots_framework.search.lower_bounds.overload_allowance import overload_allowance
from ots_framework.search.simplex import window
from ots_framework.search.state.search_state import SearchState
from ots_framework.search.sweep.conflicts.scope import obstacle_to_conflicts, obstacle_to_sweeps
from ots_framework.solvers.request import Request

if TYPE_CHECKING:  # Importing it loads numba, which a quick solve never needs.
    from ots_framework.search.core_relaxation.core_tree import CoreTree
    from ots_framework.search.core_relaxation.selection import CoreSelector

_GROWTH = 6
# The share of the open gap that a scouted round sets out to close.
_GAP_SHARE = 0.7
# Blind growth goes on while a round takes less than this.
_QUICK_SECONDS = 0.3
# A scouted MILP gets this share of the time that is left, and a tree half as much.
_TIME_SHARE = 0.4
# Cores of so many branches are quick to prove, by the MILP and by the tree.
_QUICK_CORE = 20, 40
# Scouting takes long on large cores, so their size is limited, and the limit grows with those proven.
_FIRST_LARGEST, _LARGER, _MOST_LARGEST = 50, 15, 140
# After so many targets in a row with no core of a usable size, growth goes blind again.
_MOST_FAILURES = 6


@attrs.frozen
class CoreRelaxation(OpeningSearch):
    """Prove bounds by keeping Kirchhoff's law and switches only on a core of branches.

    The core grows along the loops that the last relaxed plan exploited. A MILP proves it, or branching on
    conflicts. It sees the intact grid at the scenarios' mean, which is a relaxation too.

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
        self._core_tree: CoreTree | None = None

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
        milp.exclude(relaxed.closed, state.plan_costs.cost(Plan.leaving(state.network, relaxed.closed)))
        return True

    def rounds_on_selected_cores(self) -> None:
        """Aim at a share of the gap. After a round runs out of time, aim lower with the other prover."""
        from ots_framework.search.core_relaxation.selection import CoreSelector

        state = self._state
        if self._scales is None:
            return
        try:
            selector = CoreSelector(state, self.milp, self._oracle, self._scales, self._rng)
        except InputError:
            return
        gap_share, failures, prefers_tree, largest = _GAP_SHARE, 0, True, _FIRST_LARGEST
        while state.running() and failures < _MOST_FAILURES:
            tree = self._tree(selector) if prefers_tree else None
            core, target = self._smallest_core(selector, gap_share, largest, _QUICK_CORE[tree is not None])
            if core is None:
                gap_share, failures, largest = (
                    gap_share / 2,
                    failures + 1,
                    min(largest + _LARGER, _MOST_LARGEST),
                )
                continue
            # A relaxed plan far under the target has shown the core to be too small.
            before, seconds = state.lower_bound, _TIME_SHARE * state.deadline.remaining
            give_up_below = (before + target) / 2
            if tree:
                relaxed = self._reported(
                    core, tree.solve(core, give_up_below, state.deadline.within(seconds / 2))
                )
            else:
                relaxed = self._solve(core, seconds, selector.cheapest(core)[0], give_up_below)
            if relaxed.closed is not None:
                selector.undercutting.append(state.network.reconnected(relaxed.closed))
            if not (relaxed.solved or relaxed.objective < give_up_below):
                gap_share, prefers_tree = max(gap_share / 2, 0.05), not tree
                continue
            self._core, gap_share = core, min(1.5 * gap_share, _GAP_SHARE)
            failures = 0 if state.lower_bound > before else failures
            largest = min(max(largest, core.sum() + 2 * _LARGER), _MOST_LARGEST)

    def _tree(self, selector: CoreSelector) -> CoreTree | None:
        state = self._state
        if self._core_tree or obstacle_to_conflicts(state):
            return self._core_tree
        if state.is_ready(CONFLICTS) and not obstacle_to_sweeps(state):
            from ots_framework.search.core_relaxation.core_tree import CoreTree

            self._core_tree = CoreTree(state, selector, self._rng)
        return self._core_tree

    def _smallest_core(
        self, selector: CoreSelector, gap_share: float, largest: int, quick: int
    ) -> tuple[np.ndarray | None, float]:
        """A core and its target. Past the size that is `quick` to prove, each 8 branches earn another try."""
        state, best, target, tries = self._state, None, math.inf, 0
        while state.running() and tries < (1 if best is None else (best.sum() - quick) // 8):
            target = self._target(gap_share)
            core = selector.choose(np.zeros_like(self._core) if tries % 2 else self._core, target, largest)
            tries += 1
            if target > self._target(gap_share) + 0.1 * (state.cost - state.lower_bound):
                best, tries = None, 0  # A better plan came in, and the target was too high.
            elif core is not None:
                state.relaxed_plans.append((Plan.leaving(state.network, selector.cheapest(core)[0]), core))
                best = core if best is None or core.sum() < best.sum() else best
        return best, target

    def _target(self, gap_share: float) -> float:
        state = self._state
        return min(state.lower_bound + gap_share * (state.cost - state.lower_bound), state.ample_bound)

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
        return self._reported(core, self.milp.solve(core, state.solver, request, start))

    def _reported(self, core: np.ndarray, relaxed: Relaxed) -> Relaxed:
        state = self._state
        if relaxed.closed is not None:
            state.offer(plan := state.connected(Plan.leaving(state.network, relaxed.closed)))
            state.relaxed_plans.append((plan, core))
        state.prove(relaxed.bound)
        return relaxed
