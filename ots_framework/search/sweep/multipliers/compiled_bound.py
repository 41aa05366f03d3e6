"""Hold the pool of duals against plans in the compiled loop. Importing this loads numba."""

import math
from collections.abc import Iterator
from types import SimpleNamespace
from typing import Any

import numpy as np

from ots_framework.common.errors import OutOfTime
from ots_framework.grid.examples import seven_bus
from ots_framework.problem.problem import Problem
from ots_framework.problem.security import Security
from ots_framework.search.state.search_state import SearchState
from ots_framework.search.sweep.multipliers.arrays import DEPTH, SURVIVING, Task, Work
from ots_framework.search.sweep.multipliers.bound import MultiplierBound
from ots_framework.search.sweep.multipliers.dual_pool import SharedDuals
from ots_framework.search.sweep.multipliers.kernel import DONE, SURVIVORS, sweep
from ots_framework.search.sweep.multipliers.tables import SweepTables
from ots_framework.search.sweep.sweep import Plans, Target, action_table

# The compiled loop comes back after about this many multiplications, to look at the clock.
_WORK_PER_CALL = 4e7


class CompiledBound(MultiplierBound):
    def __init__(self, state: SearchState, tables: SweepTables, shared_duals: SharedDuals) -> None:
        flows, levels = tables.arrays.flows, max(state.budget, 1) + state.offers.open_as_given
        self._work = Work.empty(tables.arrays, tables.changes, levels, tables.problem.outages.most_branches)
        followed = flows.shift_factors.shape[1] if tables.outages else 0
        self._quota = 1 + int(_WORK_PER_CALL / (50 + flows.per_mw.shape[1] + followed / 4))
        super().__init__(state, tables, shared_duals, self._work.scenario_bound)

    def unrefuted(self, target: Target, plans: Plans) -> Iterator[tuple[list[int], float]]:
        kept, size, first, distinct, barred = plans
        tables, stack, work = self._tables, self._work.stack, self._work
        arrays = tables.distinct_arrays if distinct else tables.arrays
        is_intact = True if tables.outages is None else None
        changes = None if tables.shares is None else tables.changes
        stack.is_open[:] = stack.is_taken[:] = False
        stack.is_taken[: len(barred)], stack.is_taken[tables.changes.site[kept]] = barred, False
        stack.change[: len(kept)], work.cursor[:] = kept, (0, -1, first)
        while self._state.running():
            new_duals, cutoff = self._pool.refresh(), min(float(target.cutoff), self._ceiling)
            task = Task(
                len(kept), first, size, cutoff, min(float(target.floor), cutoff), new_duals, self._quota
            )
            outcome = sweep(
                arrays,
                changes,
                is_intact,
                tables.outages,
                tables.shares,
                self._pool.arrays,
                work,
                task,
            )
            if outcome == DONE:
                return
            if outcome == SURVIVORS and work.bound[last := self._take_survivor()] < cutoff:
                yield [*stack.change[: work.cursor[DEPTH]].tolist(), last], float(work.bound[last])
        raise OutOfTime

    def _take_survivor(self) -> int:
        """The one with the lowest bound, unless the scenarios' bounds at hand are the first one's."""
        work, start = self._work, int(len(self._tables.problem.shares) > 1)
        left = work.survivors[: work.cursor[SURVIVING]]
        left[start:] = left[start:][np.argsort(work.bound[left[start:]], kind="stable")]
        last, left[:-1] = int(left[0]), left[1:].copy()
        work.cursor[SURVIVING] -= 1
        return last


def warm_up(has_outages: bool, is_general: bool) -> None:
    """Sweep a tiny problem of this variant, since each is compiled apart."""
    security, scenarios = Security([5]) if has_outages else None, 2 if is_general else None
    state = SearchState(problem := Problem(seven_bus(), max_open=1, security=security, scenarios=scenarios))
    actions = action_table(problem, state.rules, np.flatnonzero(state.network.openable))
    tables = actions and SweepTables.of(problem, actions)
    assert tables
    nothing: Any = SimpleNamespace(cutoff=-math.inf, floor=-math.inf)
    list(CompiledBound(state, tables, SharedDuals()).unrefuted(nothing, Plans([], 1)))
