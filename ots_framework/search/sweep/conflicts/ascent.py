"""Go through the tree of conflicts again and again, each time for a higher target, and sweep its leaves.

A lower target gives a smaller tree, so there is a bound at any time. The early passes also find the switches
that keep the later ones small.
"""

import math
import threading
from collections.abc import Callable, Iterable, Sequence
from functools import partial

import numpy as np

from ots_framework.actions.plan import Plan
from ots_framework.common.errors import SolverError
from ots_framework.common.runtime import Deadline
from ots_framework.physics.objective import cost_ceiling
from ots_framework.search.runner import run_together
from ots_framework.search.state.search_state import SearchState
from ots_framework.search.sweep.conflicts.finder import ConflictFinder, ConflictLP
from ots_framework.search.sweep.conflicts.tree import ConflictTree, Leaf
from ots_framework.search.sweep.context import SweepContext
from ots_framework.search.sweep.sweep import Plans, Sweep, Target

# Within this share of the cost, a pass goes for the goal itself.
_LAST_STEP = 4e-3
# The share of the way that a pass sets out to go, after one whose tree grew, and after any other.
_CAUTIOUS, _BOLD = 0.5, 0.7
# A pass halves its step each time that it has taken this share of the time that was left at its start,
# or else so many times as long as all before it, with some seconds to begin with.
_SHARE_OF_TIME, _TIMES_AS_LONG, _FIRST_SECONDS = 0.35, 2.0, 5.0


class Ascent:
    """It ends once no plan is left under the `goal`'s cutoff. Until then, it is its sweeps' `Target`.

    Unless `is_exact`, a bound that meets the gap will do.
    """

    def __init__(
        self,
        state: SearchState,
        sweeps: Sequence[Sweep],
        goal: Target,
        offer: Callable[[Iterable[Plan]], None],
        *,
        is_exact: bool,
    ) -> None:
        self._state, self._sweeps, self._goal, self._offer = state, sweeps, goal, offer
        self._done, self._is_exact, self._switches = 0, is_exact, SweepContext.of(state).order
        lp, budget, intact = ConflictLP(state.problem, self._switches), state.budget, state.problem.intact
        self._tree = ConflictTree(lp, sweeps[0].table.rules, budget, min(2, budget // 2), self._suggest)
        self._finders = [ConflictFinder(lp) for _ in sweeps]
        self._rngs = np.random.default_rng(state.seed).spawn(len(sweeps))
        # A bound above what any plan can cost shows that there is none.
        ceilings = (cost_ceiling(own, intact.penalty()) for own in state.problem.networks)
        self._ceiling = max(ceilings) + float(lp.fee.sum())
        self._lock, self._patience = threading.Lock(), math.inf
        self._start, self._share, self._target, self._lapse = -math.inf, _BOLD, math.inf, Deadline()

    @property
    def cutoff(self) -> float:
        """This pass's target. It never rises, so whatever the pass has ruled out holds for its last value."""
        aim = self._aim
        with self._lock:
            self._target = min(self._target, aim)
            return self._target

    floor = cutoff  # A pass has one target for the best plan and for the alternatives.

    @property
    def _aim(self) -> float:
        """It falls with the goal, and when the pass takes too long."""
        state, start, goal = self._state, self._start, self._final_target
        near = math.inf if state.plan is None else state.plan_costs.margin(state.cost, _LAST_STEP)
        share = (1.0 if goal - start <= near or start == -math.inf else self._share) / 2**self._lapses
        step = start + share * (goal - start) if share < 1 else goal
        if step < (ample := state.ample_bound):
            return step
        # A bound that meets the gap may end the solve, so it is left out if the goal is just beyond it.
        return ample if start < ample < goal - near else goal

    def is_excluded(self, plan: Plan, bound: float) -> bool:
        return self._goal.is_excluded(plan, bound)

    @property
    def _final_target(self) -> float:
        return min(self._goal.cutoff if self._is_exact else self._state.ample_bound, self._ceiling)

    @property
    def _lapses(self) -> int:
        may_lapse = self._state.plan is not None and self._start > -math.inf
        return int(self._lapse.elapsed / self._patience) if may_lapse else 0

    def climb(self, done: int, deadline: Deadline, before_each_pass: Callable[[], None]) -> bool:
        """Go through the plans of more than `done` openings. False if the deadline comes first.

        With `is_exact`, the last bound is the caller's to prove.
        """
        state, tree, last_work, self._done = self._state, self._tree, math.inf, done
        while state.running() and not deadline.expired:
            before_each_pass()
            self._start, self._target, work = state.lower_bound, math.inf, tree.work
            self._lapse, longest = Deadline(), _FIRST_SECONDS + _TIMES_AS_LONG * deadline.elapsed
            self._patience = min(_SHARE_OF_TIME * max(state.deadline.remaining, 1.0), longest)
            tree.restart()
            threads = zip(self._sweeps, self._finders, self._rngs, strict=True)
            run_together([partial(self._work, *own, deadline) for own in threads], state)
            if not tree.is_finished or state.oracle.was_cut_short:
                continue
            reached = self.cutoff
            if not (is_final := reached >= self._final_target) or not self._is_exact:
                state.prove(state.cost if reached >= self._ceiling else min(reached, state.cost))
            if is_final:
                return True
            self._share, last_work = (
                _BOLD if tree.work - work < 2 * last_work + 100 else _CAUTIOUS,
                tree.work - work,
            )
        return False

    def _work(
        self, sweep: Sweep, finder: ConflictFinder, rng: np.random.Generator, deadline: Deadline
    ) -> None:
        state = self._state

        def is_of_use() -> bool:
            # Another search may prove this pass's target first.
            is_overtaken = self._start < state.lower_bound >= self._target
            return state.running() and not deadline.expired and not is_overtaken

        try:
            for leaf in self._tree.leaves(finder, lambda: self.cutoff, is_of_use, rng):
                for plans in _by_size(leaf, self._done + 1):
                    self._offer(sweep.among(self, plans))
        except SolverError:
            deadline.cancel()  # The other threads would wait for this one's node.
            raise

    def _suggest(self, opened: list[int], favoured: np.ndarray) -> None:
        network = self._state.network
        closed, core = network.closed(), np.zeros(network.n_branches, dtype=bool)
        closed[self._switches[opened]], core[self._switches[favoured]] = False, True
        self._state.relaxed_plans.append((Plan.leaving(network, closed), core))


def _by_size(leaf: Leaf, least: int) -> Iterable[Plans]:
    count = len(leaf.opened)
    if count >= least:
        # A sweep adds at least one opening, so it is left no choice of the last.
        yield Plans(leaf.opened[:-1], count, barred=np.arange(len(leaf.barred)) != leaf.opened[-1])
    for size in range(max(count + 1, least), count + leaf.more + 1):
        yield Plans(leaf.opened, size, barred=leaf.barred)
