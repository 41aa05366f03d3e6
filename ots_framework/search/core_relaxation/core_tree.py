"""The core relaxation by branching on conflicts, which is mostly several times as quick as its MILP."""

import math

import numpy as np

from ots_framework.common.runtime import Deadline
from ots_framework.search.core_relaxation.selection import CoreSelector
from ots_framework.search.lower_bounds.core_milp import Relaxed
from ots_framework.search.state.search_state import SearchState
from ots_framework.search.sweep.conflicts.finder import ConflictFinder, ConflictLP, Recipe
from ots_framework.search.sweep.conflicts.status import CLOSED, OPEN, RELAXED
from ots_framework.search.sweep.conflicts.tree import ConflictTree
from ots_framework.search.sweep.context import SweepContext

# A target falls short of a relaxed plan by this share of the way, and at least by the other of its cost.
_SHORTFALL, _LEAST_SHORTFALL = 0.02, 1e-5


class CoreTree:
    """For a problem with no obstacle to conflicts, whose context has a table of actions."""

    def __init__(self, state: SearchState, selector: CoreSelector, rng: np.random.Generator) -> None:
        context = SweepContext.of(state)
        assert context.actions is not None
        self._state, self._rng, self._switches = state, rng, context.order
        self._selector = selector
        lp = ConflictLP(state.problem, self._switches)
        self._tree, self._finder = (
            ConflictTree(lp, context.actions.rules, state.budget, 0),
            ConflictFinder(lp),
        )

    def solve(self, core: np.ndarray, give_up_below: float, deadline: Deadline) -> Relaxed:
        """Prove a bound just under the cheapest relaxed plan. There is none if that is too cheap."""
        state, in_core = self._state, core[self._switches]
        closed, cost = self._selector.cheapest(core)
        target = self._under(cost)

        def current_target() -> float:
            nonlocal target
            return (target := min(target, state.ample_bound))

        def running() -> bool:
            return state.running() and not deadline.expired

        self._tree.restart(in_core)
        for leaf in self._tree.leaves(self._finder, current_target, running, self._rng):
            status = np.where(in_core, CLOSED, RELAXED)
            status[leaf.opened] = OPEN
            while running() and self._finder.attempt(status, current_target(), Recipe()) is None:
                closed = state.network.closed()
                closed[self._switches[leaf.opened]] = False
                self._selector.undercutting.append(state.network.reconnected(closed))
                closed, cost = self._selector.cheapest(core)
                if (target := self._under(min(cost, target))) < give_up_below:
                    return Relaxed(-math.inf, False, closed, cost)
        is_proven = self._tree.is_finished and running()
        return Relaxed(target if is_proven else -math.inf, is_proven, closed, cost)

    def _under(self, cost: float) -> float:
        state, cost = self._state, min(cost, self._state.cost)
        least = state.plan_costs.margin(cost, _LEAST_SHORTFALL)
        return cost - max(_SHORTFALL * (cost - state.lower_bound), least)
