"""Every plan within a small budget, priced or ruled out."""

from __future__ import annotations

import math
import threading
from collections.abc import Iterable
from contextlib import suppress
from functools import cached_property, partial

import attrs
import numpy as np

from ots_framework.actions.plan import Plan
from ots_framework.common.errors import OutOfTime
from ots_framework.common.runtime import Deadline
from ots_framework.common.validation import one_of
from ots_framework.results.result import BudgetPlan
from ots_framework.search.base import DCSearch
from ots_framework.search.local.greedy import find_first_plan
from ots_framework.search.local.local_search import running_for
from ots_framework.search.local.swaps import SwapSearch
from ots_framework.search.lower_bounds.core_milp import CoreMILP
from ots_framework.search.runner import run_together
from ots_framework.search.state.search_state import SearchState, finite
from ots_framework.search.sweep.context import SweepContext, kernel_for, note_unlisted, prune_threshold
from ots_framework.search.sweep.sweep import Sweep

# Loading the compiled loop takes about as long as pricing this many plans, times their branches.
_WORTH_LOADING = 12_000
_WORTH_A_GOOD_START = 1_000_000
_SECONDS_BETWEEN_BOUNDS = 1.0
# For the forecast: an LP's time for each branch, a plan's in the compiled loop, and how many need an LP.
_LP_SECONDS, _PLAN_SECONDS, _TYPICAL_LPS = 8e-6, 1e-8, 300
# Each further scenario's tables, and its part in pricing the best plans, take as long as so many LPs.
_LPS_FOR_A_SCENARIO = 10
# A plan's time at a held dispatch, where it is bounded by array arithmetic.
_HELD_PLAN_SECONDS = 1e-6
# A plan that ends with a split takes so many times as long as one that ends with an opening.
_SPLIT_FACTOR = 10


def is_tiny(state: SearchState) -> bool:
    """Whether an LP for every plan is the quickest way."""
    return (
        state.offers.count_plans() * max(state.network.n_branches, 20) * len(state.problem.grids)
        <= _WORTH_LOADING
    )


def expected_seconds(state: SearchState) -> float:
    """A rough forecast of the time to go through every plan, from the sizes alone."""
    network, problem, plans = state.network, state.problem, state.offers.count_plans()
    one_lp = _LP_SECONDS * max(network.n_branches, 100) * (1 + bool(problem.security))
    if not state.oracle.is_dc_opf:
        return plans * max(one_lp * len(problem.grids), state.plan_costs.seconds_each)
    if is_tiny(state) or network.has_loop_of_ties:
        return plans * one_lp * len(problem.grids)
    if kernel_for(problem) is None:
        return plans * _HELD_PLAN_SECONDS * len(problem.grids)
    controls = int((network.control_min < network.control_max).sum())
    slowdown = 1 + network.n_branches / 2 if problem.security else _SPLIT_FACTOR if problem.most_splits else 1
    each = _PLAN_SECONDS * (1 + controls / 40) * slowdown
    by_scenario = (len(problem.grids) - 1) * _LPS_FOR_A_SCENARIO * one_lp
    return (plans * each + min(plans, _TYPICAL_LPS) * one_lp) / state.threads + by_scenario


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

    Parameters
    ----------
    compiled : bool, optional
        With False it prices every plan, and with True it waits for its compiled loop. By default it prices
        every plan only for a tiny problem, while the loop is being compiled, and where a loop of zero
        reactances leaves the flows undetermined.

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

    def run(self, state: SearchState) -> None:
        wants_sweeps = False
        if state.oracle.is_dc_opf:
            state.assume_dc_opf()
            wants_sweeps = not is_tiny(state) if self.compiled is None else self.compiled
        _EnumerationRun(state, wants_sweeps, waits=self.compiled is True).run()


class _EnumerationRun:
    """Takes each size in turn. As its sweeps' `Target`, it asks to beat the best plan up to that size."""

    def __init__(self, state: SearchState, wants_sweeps: bool, waits: bool) -> None:
        self._state, self._wants_sweeps, self._waits = state, wants_sweeps, waits
        self._size = 0
        self._best = math.inf, Plan()
        self._sweeps: list[Sweep] = []
        self._lock = threading.Lock()
        self._next_bound = Deadline(_SECONDS_BETWEEN_BOUNDS)
        self._lists_every_plan = not note_unlisted(state)

    @property
    def _is_complete(self) -> bool:
        return self._lists_every_plan and not self._state.oracle.was_cut_short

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

    def is_excluded(self, plan: Plan, bound: float) -> bool:
        """Whether one of its actions is seen to save nothing."""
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
        if self._wants_sweeps and not state.is_ready(kernel_for(state.problem)):
            find_first_plan(state)
        self._offer([Plan()])
        while self._size < state.budget:
            self._size += 1
            if not self._price_each():
                self._sweep_all()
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

    def _can_sweep(self) -> bool:
        state = self._state
        if not self._wants_sweeps or SweepContext.of(state).actions is None:
            return False
        kernel = kernel_for(state.problem)
        return state.wait_for(kernel) if self._waits or self._size > 1 else state.is_ready(kernel)

    def _price_each(self) -> bool:
        """Price every plan of this size by an LP. False as soon as a sweep can do it instead."""
        state, network = self._state, self._state.network
        for plan in state.offers.plans(self._size):
            if self._can_sweep():
                return False
            if not state.running():
                raise OutOfTime
            if not plan.disconnects(network) and state.plan_costs.cost(plan) < self.cutoff:
                self._offer([plan])
        return True

    def _sweep_all(self) -> None:
        state, context, size = self._state, SweepContext.of(self._state), self._size
        self._sweeps = self._sweeps or [context.sweep()]
        assert context.actions is not None
        distinct, count, action = state.shortlist is None, context.actions.count, context.actions.action
        if size == 1:
            self._offer(self._sweeps[0].survivors(self, [], 1, distinct=distinct))
            return
        if size == state.budget and math.comb(count, size) > _WORTH_A_GOOD_START and state.plan is not None:
            search = SwapSearch(state, self._sweeps[0], np.random.default_rng(state.seed))
            search.start_at(state.plan)
            running = running_for(state, state.deadline.remaining / 4)
            search.descend(*search.swaps(min(size - 1, search.quick_width)), running=running)
        self._sweeps += [context.sweep() for _ in range(len(self._sweeps), min(state.threads, count))]
        firsts, finished = iter(range(count)), np.zeros(count, dtype=bool)

        def work(sweep: Sweep) -> None:
            for first in firsts:
                self._offer(sweep.survivors(self, [action(first)], size, in_order=True, distinct=distinct))
                finished[first] = True
                if sweep is self._sweeps[0] and size == state.budget and self._is_complete:
                    self._bound_the_rest(context.order, finished)

        run_together([partial(work, sweep) for sweep in self._sweeps], state)
        if not finished.all():
            raise OutOfTime

    def _bound_the_rest(self, order: np.ndarray, finished: np.ndarray) -> None:
        """Now and then, bound the plans that are left. First openings that are done stay closed in them."""
        state = self._state
        if self._next_bound.expired and not finished.all():
            clock = Deadline()
            state.prove(min(self.floor, self._rest_bound(self._size, order[: finished.argmin()])))
            self._next_bound = Deadline(max(_SECONDS_BETWEEN_BOUNDS, 20 * clock.elapsed))
