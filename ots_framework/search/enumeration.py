"""Every plan within a small budget, priced or ruled out."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import cached_property, partial
from typing import TYPE_CHECKING

import attrs
import numpy as np

from ots_framework.actions.plan import Plan
from ots_framework.common.errors import InputError, OutOfTime
from ots_framework.common.runtime import Deadline
from ots_framework.common.validation import one_of
from ots_framework.results.result import BudgetPlan
from ots_framework.search.base import DCSearch
from ots_framework.search.compilation.kernels import CONFLICTS
from ots_framework.search.local.greedy import find_first_plan
from ots_framework.search.local.local_search import running_for
from ots_framework.search.local.swaps import SwapSearch
from ots_framework.search.lower_bounds.core_milp import CoreMILP
from ots_framework.search.runner import run_together
from ots_framework.search.state.search_state import SearchState, finite
from ots_framework.search.sweep.conflicts.scope import (
    conflicts_may_pay,
    obstacle_to_conflicts,
    obstacle_to_sweeps,
)
from ots_framework.search.sweep.context import SweepContext, kernel_for, note_unlisted, prune_threshold
from ots_framework.search.sweep.forecast import MOST_ERROR, expected_seconds
from ots_framework.search.sweep.supply import SweepSupply

if TYPE_CHECKING:  # Importing it loads numba, which a quick solve never needs.
    from ots_framework.search.sweep.conflicts.ascent import Ascent

_WORTH_A_GOOD_START = 1_000_000
_SECONDS_BETWEEN_BOUNDS = 1.0
# A size is swept plainly if it should add less than the first. A sweep of the second shows the real pace.
_QUICK_SECONDS, _TELLING_SECONDS = 0.1, 1.0
# Where the plain sweep should take less than this, conflicts leave no gap either.
_EXACT_SECONDS = 60.0
# Where it may end in time, conflicts first get this share of its time, if that repays setting them up.
_CONFLICTS_SHARE, _LEAST_SECONDS = 0.1, 0.3
# With more time than this, they wait for their loop to be compiled.
_COMPILER_SECONDS = 10.0


def settle_by_enumeration(state: SearchState) -> bool:
    """For a search that has found that it cannot prove the answer. False if this would take too long."""
    if expected_seconds(state) > state.deadline.remaining:
        return False
    state.set_bound_source("Enumeration")
    with suppress(OutOfTime):
        Enumeration().run(state)
    return True


@attrs.frozen
class Enumeration(DCSearch):
    """Prove the optimum for one action, then for two, and so on up to the budget, on all cores.

    The duals of any LP bound the cost of every topology, in nanoseconds and with no LP of its own. So
    only the few plans that no known dual rules out are priced, and each of those adds a dual. It serves
    any DC problem, and proves the `alternatives` too. If time runs out, it proves what holds for the
    plans that are left. If a bus has over a million splits, it says so and proves nothing. With an oracle
    that does not claim `is_dc_opf`, no dual rules anything out, and every plan is priced.

    Where there are too many plans for that, *conflicts* choose the first openings: small sets of branches of
    which every cheaper plan opens one. The bound then rises in steps until it meets the gap.

    Parameters
    ----------
    compiled : bool, optional
        With False it prices every plan, and with True it waits for its compiled loop. By default it prices
        every plan only for a tiny problem, and where a loop of zero reactances leaves the flows undetermined.
        For a small problem, and while the loop is being compiled, it does without the loop.
    conflicts : bool, optional
        With False it never branches on conflicts, and with True it does nothing else. By default it does
        where that may be quicker, if there are no outages or scenarios. True is refused by name for bus
        splits, the worst overload, over 800 branches, and flows or units that nothing limits.

    Examples
    --------
    >>> import ots_framework as ots
    >>> result = ots.solve(ots.read_grid("paper14"), max_open=2, search=ots.Enumeration(), alternatives=2)
    >>> result.status, [plan.open_branches for plan in result.alternatives]
    ('optimal', [(1, 15), (6, 15)])
    """

    is_exhaustive = True
    assumes_dc_opf = False

    compiled: bool | None = attrs.field(default=None, validator=one_of(True, False, None))
    conflicts: bool | None = attrs.field(default=None, validator=one_of(True, False, None))

    def __attrs_post_init__(self) -> None:
        if self.conflicts and self.compiled is False:
            raise InputError("conflicts=True needs the compiled loops, so it does not go with compiled=False")

    def run(self, state: SearchState) -> None:
        if self.conflicts and (obstacle := obstacle_to_conflicts(state) or obstacle_to_sweeps(state)):
            raise InputError(f"Enumeration(conflicts=True) does not serve {obstacle}")
        if state.oracle.is_dc_opf:
            state.assume_dc_opf()
        _EnumerationRun(state, self).run()


class _EnumerationRun:
    """Takes each size in turn. As its sweeps' `Target`, it asks to beat the best plan up to that size."""

    def __init__(self, state: SearchState, options: Enumeration) -> None:
        self._state, self._conflicts = state, options.conflicts
        self._supply = SweepSupply(state, options.conflicts or options.compiled)
        self._size = 0
        self._best = math.inf, Plan()
        self._swapped: Plan | None = None
        self._ascent: Ascent | None = None
        # The last long sweep's time as a share of its forecast.
        self._pace: float | None = None
        self._lock = threading.Lock()
        self._next_bound = Deadline(_SECONDS_BETWEEN_BOUNDS)
        self._lists_every_plan = not note_unlisted(state)

    @property
    def _is_complete(self) -> bool:
        return self._lists_every_plan and not self._state.oracle.was_cut_short

    @cached_property
    def _leaves_no_gap(self) -> bool:
        """Whether conflicts prove as much as the plain sweep would, and not just the gap."""
        state = self._state
        return bool(state.shortlist) or expected_seconds(state) <= min(
            _EXACT_SECONDS, state.deadline.remaining
        )

    @property
    def floor(self) -> float:
        """What the best plan of this size must beat."""
        state = self._state
        return prune_threshold(
            state, min(self._best[0], state.cost if self._size == state.budget else math.inf)
        )

    @property
    def cutoff(self) -> float:
        """Higher than that, where dearer plans can still be among the alternatives."""
        shortlist = self._state.shortlist
        return max(self.floor, prune_threshold(self._state, shortlist.cutoff) if shortlist else -math.inf)

    @property
    def _lists_idle_actions(self) -> bool:
        return bool(self._state.shortlist and self._state.shortlist.keeps_idle)

    def is_excluded(self, plan: Plan, bound: float) -> bool:
        """Whether one of its actions is seen to save nothing."""
        if self._lists_idle_actions:
            return False
        without = (self._state.plan_costs.known(plan - [action]) for action in plan)
        return any(cost is not None and bound >= prune_threshold(self._state, cost) for cost in without)

    def _offer(self, plans: Iterable[Plan]) -> None:
        for plan in plans:
            cost = self._state.offer(plan)
            with self._lock:
                if cost < prune_threshold(self._state, self._best[0]):
                    self._best = cost, plan

    def run(self) -> None:
        """Raises `OutOfTime` if the solve ends first."""
        state = self._state
        if self._supply.wanted and not self._supply.is_at_hand():
            find_first_plan(state)
        self._offer([Plan()])
        while self._size < state.budget:
            if self._ends_by_conflicts():
                if not self._leaves_no_gap:
                    return
                break
            self._size, clock = self._size + 1, Deadline()
            if not self._price_each():
                self._sweep_all()
            if (expected := expected_seconds(state, self._size)) > _TELLING_SECONDS:
                self._pace = clock.elapsed / expected
            if self._size < state.budget and self._is_complete:
                cost, plan = self._best[0], state.connected(self._best[1])
                state.smaller_budgets[self._size] = BudgetPlan(
                    self._size, finite(cost), finite(self.floor), plan
                )
                if self._rest_bound(self._size + 1) >= self.cutoff:
                    break
                state.prove(min(self.floor, self._rest_bound(self._size + 1)))
        if not self._is_complete:
            return
        if state.shortlist:
            state.shortlist.proven = True
        state.prove(prune_threshold(state, min(self._best[0], state.cost)))
        state.finish()

    def _rest_bound(self, size: int, kept_closed: np.ndarray | None = None) -> float:
        """A bound on the plans with `size` actions or more, that leave some branches closed."""
        state = self._state
        if not state.oracle.is_dc_opf:
            return -math.inf
        least_action_cost = float(state.offers.fees[:size].sum())
        if kept_closed is None:
            return least_action_cost + self._transport_bound
        return least_action_cost + self._relaxation.closed_bound(kept_closed, state.deadline)

    @cached_property
    def _relaxation(self) -> CoreMILP:
        return CoreMILP(self._state.problem.intact)

    @cached_property
    def _transport_bound(self) -> float:
        return self._relaxation.transport_bound(self._state.deadline)

    def _price_each(self) -> bool:
        """Price every plan of this size by an LP. False as soon as a sweep can do it instead."""
        state, network = self._state, self._state.network
        for plan in state.offers.plans(self._size):
            if self._supply.can_sweep(may_wait=self._size > 1):
                return False
            if not state.running():
                raise OutOfTime
            if not plan.disconnects(network) and state.plan_costs.cost(plan) < self.cutoff:
                self._offer([plan])
        return True

    def _sweep_all(self) -> None:
        state, context, size = self._state, SweepContext.of(self._state), self._size
        assert context.actions is not None
        distinct, count, action = state.shortlist is None, context.actions.count, context.actions.action
        if size == 1 or (size == 2 and self._supply.never_compiles):
            self._offer(self._supply.sweep().survivors(self, [], size, distinct=distinct))
            return
        if size == state.budget and math.comb(count, size) > _WORTH_A_GOOD_START:
            self._improve_by_swaps()
        firsts, finished = iter(range(count)), np.zeros(count, dtype=bool)

        def work(thread: int, goes_on: Callable[[], bool] = lambda: True) -> None:
            while goes_on() and (first := next(firsts, None)) is not None:
                kept = [action(first)]
                self._offer(
                    self._supply.sweep(thread).survivors(self, kept, size, in_order=True, distinct=distinct)
                )
                finished[first] = True
                if thread == 0 and size == state.budget and self._is_complete:
                    self._bound_the_rest(context, finished)

        # Array arithmetic holds the interpreter's lock, so further threads would only slow it.
        work(0, self._supply.uses_arrays)
        if not finished.all():
            run_together([partial(work, thread) for thread in range(min(state.threads, count))], state)
        if not finished.all():
            raise OutOfTime

    def _improve_by_swaps(self) -> None:
        """The better the plan to beat, the fewer plans need an LP, and the smaller the conflicts."""
        state = self._state
        if state.plan is not None and state.plan != self._swapped:
            search = SwapSearch(state, self._supply.sweep(), np.random.default_rng(state.seed))
            search.start_at(state.plan)
            running = running_for(state, state.deadline.remaining / 4)
            search.descend(*search.swaps(min(state.budget - 1, search.quick_width)), running=running)
            self._swapped = state.plan

    def _ends_by_conflicts(self) -> bool:
        """Give conflicts their turn at all the sizes that are left. False if the plain sweep is to go on."""
        state, done = self._state, self._size
        if (
            self._lists_idle_actions
            or not (seconds := self._seconds_for_conflicts())
            or obstacle_to_sweeps(state)
        ):
            return False
        kernels = [kernel_for(state.problem), CONFLICTS]
        patience = seconds if seconds > _COMPILER_SECONDS else 0.0
        if not all(state.wait_for(kernel, patience) for kernel in kernels):
            return False
        from ots_framework.search.sweep.conflicts.ascent import Ascent

        sweeps = [self._supply.sweep(thread) for thread in range(state.threads)]
        self._ascent = self._ascent or Ascent(state, sweeps, self, self._offer, is_exact=self._leaves_no_gap)
        # What they offer may be of any size, and the next sweep is for the best plan up to its own.
        self._size, best = state.budget, self._best
        if not self._ascent.climb(done, state.deadline.within(seconds), self._improve_by_swaps):
            self._size, self._best = done, best
            return False
        return True

    def _seconds_for_conflicts(self) -> float:
        state = self._state
        if self._conflicts is not None:
            return math.inf if self._conflicts else 0.0
        added = expected_seconds(state, self._size + 1) - expected_seconds(state, self._size)
        is_large = self._supply.wanted and not self._supply.never_compiles
        if self._size < 2 or added <= _QUICK_SECONDS or not is_large or not conflicts_may_pay(state):
            return 0.0
        expected, remaining = expected_seconds(state) * (self._pace or 1.0), state.deadline.remaining
        if expected > remaining * (1.0 if self._pace else MOST_ERROR):
            return math.inf
        seconds = min(_CONFLICTS_SHARE * expected, remaining / 3)
        return 0.0 if self._ascent or seconds < _LEAST_SECONDS else seconds

    def _bound_the_rest(self, context: SweepContext, finished: np.ndarray) -> None:
        """Now and then, bound the plans that are left. First openings that are done stay closed in them."""
        state = self._state
        if self._next_bound.expired and not finished.all():
            clock = Deadline()
            state.prove(
                min(self.floor, self._rest_bound(self._size, context.opened_before(int(finished.argmin()))))
            )
            self._next_bound = Deadline(max(_SECONDS_BETWEEN_BOUNDS, 20 * clock.elapsed))
