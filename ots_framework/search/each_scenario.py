"""Each scenario on its own: a bound on one plan for them all, and what sharing that plan loses."""

import attrs
import numpy as np

from ots_framework.common.runtime import Deadline
from ots_framework.problem.features import FURTHER_ACTIONS
from ots_framework.problem.problem import Problem
from ots_framework.search.base import DCSearch, OpeningSearch, Search
from ots_framework.search.enumeration import Enumeration
from ots_framework.search.local.swaps import Swaps
from ots_framework.search.lower_bounds.transport import mean_bound, own_transport_bounds
from ots_framework.search.milp import WholeMILP
from ots_framework.search.state.search_state import SearchState
from ots_framework.search.subproblems import Chooser, share_plan, solved_apart
from ots_framework.search.sweep.forecast import is_tiny

_POOLED_SHARE = 0.25
# With more scenarios than this, the searches for plans see samples of these sizes, each for this share of the
# time that is left.
MANY_SCENARIOS, _SAMPLES, _SAMPLE_SHARE = 1024, (8, 32, 128, 512), 0.6
# Scenarios times branches.
_LARGEST_MILP = 10_000


@attrs.frozen
class EachScenario(OpeningSearch):
    """No shared plan costs less than the best plan for the scenarios' mean, or than the mean of their own.

    The searches that `choose` picks solve each in turn, and their plans are offered for sharing. Any time
    that is left goes to the MILP of them all.
    """

    choose: Chooser

    def run(self, state: SearchState) -> None:
        problem, deadline = state.problem, state.deadline
        own = own_transport_bounds(problem, None, deadline)
        pooled = solved_apart(
            problem.pooled, state, self.choose, deadline.within(_POOLED_SHARE * deadline.remaining)
        )
        state.prove(pooled.lower_bound)
        share_plan(pooled, state)
        for scenario in range(len(own)):
            if not state.running():
                return
            share = deadline.within(deadline.remaining / (len(own) - scenario))
            alone = solved_apart(problem.alone(scenario), state, self.choose, share)
            own[scenario] = max(own[scenario], alone.lower_bound)
            state.plan_costs.note_own_cost(scenario, alone.cost)
            state.prove(mean_bound(own, problem.shares))
            share_plan(alone, state)
        if state.running() and len(own) * state.network.n_branches <= _LARGEST_MILP:
            WholeMILP().run(state)


@attrs.frozen
class SampledScenarios(DCSearch):
    """For so many scenarios that pricing one plan takes seconds: solve ever larger samples of them.

    A sample is spread evenly from the least total demand to the most. The bound is that of the scenarios'
    mean. The searches that `choose` picks solve each.
    """

    choose: Chooser

    def run(self, state: SearchState) -> None:
        problem, deadline = state.problem, state.deadline
        by_demand = np.argsort([network.load.sum() for network in problem.networks], kind="stable")

        def sample(size: int) -> Problem:
            chosen = by_demand[np.linspace(0, len(by_demand) - 1, size).round().astype(int)]
            return attrs.evolve(
                problem, scenarios=[problem.scenarios[at] for at in chosen], weights=[1] * size
            )

        def solved(part: Problem, share: float) -> SearchState:
            return solved_apart(part, state, self.choose, deadline.within(share * deadline.remaining))

        for size in _SAMPLES:
            if state.running():
                share_plan(solved(sample(size), _SAMPLE_SHARE), state)
            # The mean has other generators than those that a split names.
            if state.running() and size == _SAMPLES[0] and not problem.features & FURTHER_ACTIONS:
                state.prove(solved(problem.pooled, _POOLED_SHARE).lower_bound)


def find_own_plans(state: SearchState, deadline: Deadline) -> None:
    """Improve the shared plan for each scenario alone, as far as there is time."""
    count = len(state.problem.scenarios)
    for scenario in range(count):
        if not deadline.expired:
            share = deadline.within(2 * deadline.remaining / (count - scenario + 1))
            alone = solved_apart(state.problem.alone(scenario), state, _searches_for_one_scenario, share)
            state.plan_costs.note_own_cost(scenario, alone.cost)


def _searches_for_one_scenario(state: SearchState) -> list[Search]:
    return [Enumeration() if is_tiny(state) else Swaps(width=2, restarts=False)]
