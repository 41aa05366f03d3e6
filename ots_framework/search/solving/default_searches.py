"""Which searches a solve runs when none is named."""

from ots_framework.problem.features import CLOSINGS, FURTHER_ACTIONS, PENALTY_FEATURES
from ots_framework.search.ac.search import ACSearch
from ots_framework.search.annealing.search import Annealing
from ots_framework.search.base import Search
from ots_framework.search.core_relaxation.search import CoreRelaxation
from ots_framework.search.each_scenario import MANY_SCENARIOS, EachScenario, SampledScenarios
from ots_framework.search.enumeration import Enumeration
from ots_framework.search.local.swaps import SingleMoves, Swaps
from ots_framework.search.milp import WholeMILP
from ots_framework.search.state.search_state import SearchState
from ots_framework.search.subproblems import BestDCPlan, OnWidestGrid
from ots_framework.search.sweep.conflicts.scope import conflicts_may_pay
from ots_framework.search.sweep.context import note_unlisted
from ots_framework.search.sweep.forecast import MOST_ERROR, expected_seconds

# More threads than this on plans seldom find a better one.
_MOST_PLAN_SEARCHES = 7
# The enumeration runs alone if it should need no more than this share of the time.
_SURE = 0.6
# With more branches than this, a MILP with copies for outages does not get past its root.
_LARGEST_SECURE_MILP = 500
# The same with splits. From so many actions on, a walk over the openings alone can beat the swaps.
_LARGEST_SPLIT_MILP, _MANY_ACTIONS = 100, 15
# With more openings, the budget seldom binds, and conflicts do better within a core.
_MOST_FOR_CONFLICTS = 20


def default_searches(state: SearchState) -> list[Search]:
    problem = state.problem
    if state.oracle.physics == "ac":
        return [ACSearch()]
    share = expected_seconds(state) / max(state.deadline.remaining, 1e-3)
    if share <= _SURE:
        return [Enumeration()]
    streams = range(min(max(state.threads - 1, 1), _MOST_PLAN_SEARCHES))
    searches: list[Search] = [Enumeration()] if share <= MOST_ERROR else []
    if not state.oracle.is_dc_opf:
        return [*searches, BestDCPlan(default_searches), SingleMoves()]
    if len(state.problem.scenarios) > MANY_SCENARIOS:
        return [SampledScenarios(default_searches), *([Enumeration()] if share <= 1 else [])]
    if problem.features & FURTHER_ACTIONS:
        note_unlisted(state)
        return [*searches, _beside_swaps(state, len(streams)), *(Swaps(stream=stream) for stream in streams)]
    if problem.scenarios:
        # Swaps do not reach a plan of many actions, and take a core from the searches that do.
        if state.budget >= _MANY_ACTIONS and not problem.security:
            return [*searches, EachScenario(default_searches)]
        return [*searches, EachScenario(default_searches), *(Swaps(stream=stream) for stream in streams)]
    if not problem.security:
        finder = Annealing if state.features <= Annealing.serves else Swaps
        finders = [finder(stream=stream) for stream in streams]
        if state.budget <= _MOST_FOR_CONFLICTS and conflicts_may_pay(state):
            # Threads share the cores evenly, and the enumeration has one for each.
            return [CoreRelaxation(), *finders, Enumeration(), finder(stream=len(streams))]
        return [*searches, CoreRelaxation(), *finders]
    is_large = state.network.n_branches > _LARGEST_SECURE_MILP
    if is_large and searches and state.budget == 1:  # Swaps would only repeat its sweep.
        return searches
    prover = Swaps(stream=len(streams)) if is_large else WholeMILP()
    return [*searches, prover, *(Swaps(stream=stream) for stream in streams)]


def _beside_swaps(state: SearchState, stream: int) -> Search:
    """With further actions: the MILP where it may prove something, and else a further search for plans."""
    problem, size = state.problem, state.network.n_branches * len(state.problem.grids)
    if not problem.split_buses:
        if size > _LARGEST_SPLIT_MILP and not (
            problem.security or problem.scenarios or problem.no_worse or problem.no_harm
        ):
            return OnWidestGrid(default_searches)
        return WholeMILP() if size <= _LARGEST_SECURE_MILP else Swaps(stream=stream)
    parts_a_bus = any(outage.partings for outage in problem.outages.moving)
    if size <= _LARGEST_SPLIT_MILP and not parts_a_bus:
        return WholeMILP()
    is_plain = not (problem.security or problem.scenarios or state.features & {*PENALTY_FEATURES, CLOSINGS})
    return Annealing(stream=stream) if is_plain and state.budget >= _MANY_ACTIONS else Swaps(stream=stream)
