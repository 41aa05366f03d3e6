"""Rough forecasts of the time to go through every plan, from the sizes alone."""

from ots_framework.search.state.search_state import SearchState
from ots_framework.search.sweep.context import kernel_for

# Setting up a sweep takes about as long as pricing this many plans, times their branches.
_WORTH_A_SWEEP = 12_000
# An LP's time for each branch, a plan's in the compiled loop, and how many need an LP.
_LP_SECONDS, _PLAN_SECONDS, _TYPICAL_LPS = 8e-6, 1e-8, 300
# Each further scenario's tables, and its part in pricing the best plans, take as long as so many LPs.
_LPS_FOR_A_SCENARIO = 10
# A plan's time where it is bounded by array arithmetic.
_ARRAY_PLAN_SECONDS = 1e-6
_SECONDS_TO_LOAD_NUMBA = 0.5
# A plan that ends with a split takes so many times as long as one that ends with an opening.
_SPLIT_FACTOR = 10

# A sweep can be so many times as quick as its forecast.
MOST_ERROR = 4.0


def is_tiny(state: SearchState) -> bool:
    """Whether an LP for every plan is the quickest way."""
    return (
        state.offers.count_plans() * max(state.network.n_branches, 20) * len(state.problem.grids)
        <= _WORTH_A_SWEEP
    )


def repays_loading(state: SearchState) -> bool:
    """Whether the compiled loop saves more time on array arithmetic than it takes to load."""
    return state.offers.count_plans() * _ARRAY_PLAN_SECONDS * _size_factor(state) > _SECONDS_TO_LOAD_NUMBA


def expected_seconds(state: SearchState, most_actions: int | None = None) -> float:
    """For the plans with up to so many actions, by default the budget."""
    network, problem, plans = state.network, state.problem, state.offers.count_plans(most_actions)
    one_lp = _LP_SECONDS * max(network.n_branches, 100) * (1 + bool(problem.security))
    if not state.oracle.is_dc_opf:
        return plans * max(one_lp * len(problem.grids), state.plan_costs.seconds_each)
    if is_tiny(state) or network.has_loop_of_ties:
        return plans * one_lp * len(problem.grids)
    if kernel_for(problem) is None:
        return plans * _ARRAY_PLAN_SECONDS * len(problem.grids)
    slowdown = 1 + network.n_branches / 2 if problem.security else _SPLIT_FACTOR if problem.most_splits else 1
    each = _PLAN_SECONDS * _size_factor(state) * slowdown
    by_scenario = (len(problem.grids) - 1) * _LPS_FOR_A_SCENARIO * one_lp
    return (plans * each + min(plans, _TYPICAL_LPS) * one_lp) / state.threads + by_scenario


def _size_factor(state: SearchState) -> float:
    return 1 + int((state.network.control_min < state.network.control_max).sum()) / 40
