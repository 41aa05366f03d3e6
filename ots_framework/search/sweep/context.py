"""What the searches that sweep have in common: the compiled loop, the tables and the duals."""

from __future__ import annotations

import math

import numpy as np

from ots_framework.oracles.warm import SoftOracle
from ots_framework.problem.problem import Problem
from ots_framework.search.compilation.kernels import SWEEPS, Kernel, variant_for
from ots_framework.search.state.search_state import TOLERANCE, SearchState
from ots_framework.search.sweep.multipliers.array_bound import ArrayBound
from ots_framework.search.sweep.multipliers.dual_pool import SharedDuals
from ots_framework.search.sweep.multipliers.tables import SweepTables
from ots_framework.search.sweep.pairs.held import HeldBound, SharedPairs, is_held
from ots_framework.search.sweep.sweep import Sweep, action_table

# With so many actions to bound at once, array arithmetic keeps up with a compiled loop.
_WORTH_A_BATCH = 1000
# A plan is ruled out at this share under the best cost, or at half the gap if that is less.
_TIE = 5e-7


def prune_threshold(state: SearchState, cost: float) -> float:
    """The bound at which a plan is as dear as `cost`, as far as the solvers can tell."""
    if cost == math.inf:
        return cost
    tie = state.plan_costs.margin(cost, min(max(state.gap, TOLERANCE), 2 * _TIE))
    return cost - (tie + state.network.noise / 1000) / 2


def note_unlisted(state: SearchState) -> bool:
    """Say where there are too many actions to go through. False if nowhere."""
    for unlisted in (found := state.offers.unlisted()):
        state.note(
            f"{unlisted}, so only a few are tried and no enumeration proves the plan; for such a proof, "
            "leave it out of the split buses"
        )
    return bool(found)


def _sweeps_by_pairs(problem: Problem) -> bool:
    """With a held dispatch, unless there are so many small batches that the compiled loop is quicker."""
    is_deep = problem.budget > 2 and problem.offers.n_listed < _WORTH_A_BATCH
    return is_held(problem) and not is_deep


def kernel_for(problem: Problem) -> Kernel | None:
    """The compiled loop that a problem's sweeps need, if any."""
    return None if _sweeps_by_pairs(problem) else SWEEPS[variant_for(problem.for_bounds)]


def has_array_bound(problem: Problem) -> bool:
    """Whether array arithmetic can stand in for that loop."""
    return not any(variant_for(problem.for_bounds)) and not _sweeps_by_pairs(problem)


class SweepContext:
    """`actions` is None if the problem cannot be swept."""

    def __init__(self, state: SearchState) -> None:
        self._state, self._shared_duals = state, SharedDuals()
        self.order = _by_importance(state)
        problem = state.problem.for_bounds
        self.actions = action_table(problem, state.rules, self.order, state.deadline, state.progress)
        self._pairs = self._tables = None
        if self.actions and _sweeps_by_pairs(problem):
            self._pairs = SharedPairs(problem, self.actions)
        elif self.actions:
            self._tables = SweepTables.of(problem, self.actions)
            self.actions = self.actions if self._tables else None

    @staticmethod
    def of(state: SearchState) -> SweepContext:
        return state.shared("context", lambda: SweepContext(state))

    def opened_before(self, number: int) -> np.ndarray:
        """The branches whose openings come before the action with this number."""
        return self.order[: max(number - self._state.offers.open_as_given, 0)]

    def sweep(self) -> Sweep:
        """For one thread, with the bound that suits the problem."""
        assert self.actions is not None
        if self._pairs:
            return Sweep(self.actions, HeldBound(self._state, self._pairs))
        # Importing it loads numba, which a quick solve never needs.
        from ots_framework.search.sweep.multipliers.compiled_bound import CompiledBound

        assert self._tables is not None
        return Sweep(self.actions, CompiledBound(self._state, self._tables, self._shared_duals))

    def array_sweep(self) -> Sweep:
        """The same with no compiled loop, for a problem that `has_array_bound`."""
        assert self.actions is not None and self._tables is not None
        return Sweep(self.actions, ArrayBound(self._state, self._tables, self._shared_duals))


def _by_importance(state: SearchState) -> np.ndarray:
    """The branches that may open, those whose Kirchhoff equation costs most first.

    Each is tried as the first opening with all earlier ones closed, so the late ones, which make up
    most of the last openings, are the easy ones to rule out.
    """
    network, oracle = state.network, SoftOracle(state.problem.intact)
    oracle.deadline = state.deadline
    switches, prices = (
        np.flatnonzero(state.problem.openings.branches),
        oracle.kirchhoff_prices(network.closed()),
    )
    if prices is None:
        return switches
    return switches[np.argsort(-np.abs(prices * network.row_rate)[switches], kind="stable")]
