"""The default search when plans are priced by the AC-OPF."""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from itertools import islice

import attrs
import numpy as np

from ots_framework.actions.plan import Plan
from ots_framework.common.errors import OutOfTime
from ots_framework.common.validation import whole
from ots_framework.oracles.warm import SoftOracle
from ots_framework.problem.features import FURTHER_ACTIONS
from ots_framework.search.ac.pricing import ACPricing
from ots_framework.search.ac.trials import trials_for
from ots_framework.search.base import Search
from ots_framework.search.enumeration import Enumeration
from ots_framework.search.local.greedy import Greedy
from ots_framework.search.local.local_search import LocalSearch, Priced
from ots_framework.search.local.moves import ranked_additions, removals
from ots_framework.search.runner import run_searches
from ots_framework.search.state.search_state import SearchState
from ots_framework.search.sweep.forecast import expected_seconds

_DC_SHARE, _DC_PLANS, _DC_OPENINGS = 0.05, 12, 3
_FIRST_STEPS = 4


@attrs.frozen
class ACSearch(Search):
    """Open the best of the `candidates` that the AC multipliers rank first, again and again; then swap.

    The DC problem's best plans are tried too, and their branches join the candidates. Each opening is
    then swapped for others, from an ever longer list, and the search restarts from other first steps.
    It proves nothing.
    """

    serves = Search.serves | FURTHER_ACTIONS

    candidates: int = attrs.field(default=20, validator=whole(1))

    def run(self, state: SearchState) -> None:
        with trials_for(state) as trials:
            pricing = ACPricing(state, trials)
            search, moves = LocalSearch(state, pricing), _Moves(state, pricing)
            search.start_at(Plan())
            search.descend(partial(moves.affordable_additions, self.candidates))
            dc_plans = _best_dc_plans(state)
            moves.suggested = Plan(action for plan in dc_plans for action in plan)
            pricing(dc_plans)
            width = max(self.candidates // 3, 1)
            while state.running() and width < 3 * state.network.openable.sum():
                if state.plan is not None:
                    search.start_at(state.plan)
                    search.descend(partial(moves.swaps, width))
                restarts = _FIRST_STEPS if width >= self.candidates // 2 else 0
                for first in pricing.best_single_actions(restarts):
                    search.start_at(first)
                    search.descend(partial(moves.affordable_additions, width))
                width *= 2


@attrs.define
class _Moves:
    """The neighbourhoods. Each tries `width` additions, and half as many of the `suggested` actions."""

    state: SearchState
    pricing: ACPricing
    suggested: Plan = attrs.Factory(Plan)

    def affordable_additions(self, width: int, current: Priced) -> Iterator[list[Plan]]:
        """Fewer than `width`, if the time would not otherwise last until the budget is spent."""
        if (steps := min(self.state.budget - len(current.plan), 10)) > 0:
            affordable = 0.7 * self.state.deadline.remaining / steps / (self.pricing.seconds_each or 1e-9)
            least = min(2 * self.pricing.at_once, width)
            yield self._additions(int(np.clip(affordable, least, width)), current.plan)

    def swaps(self, width: int, current: Priced) -> Iterator[list[Plan]]:
        """Single moves, and then others in the place of each action, the least useful first."""
        smaller = [own.plan for own in sorted(self.pricing(removals(current.plan)), key=lambda own: own.cost)]
        yield smaller + self._additions(width, current.plan)
        yield from (self._additions(width, rest) for rest in smaller)

    def _additions(self, width: int, plan: Plan) -> list[Plan]:
        # With no AC point to ask, the DC prices must do.
        point = self.pricing.point(plan) or SoftOracle(self.state.problem).optimise_plan(plan)
        ranked = dict.fromkeys(ranked_additions(self.state, plan, point))
        suggested = [larger for action in self.suggested if (larger := plan | [action]) in ranked]
        rewired = ((plan | [action]).tidied() for action in self.suggested.rewiring - plan)
        suggested += filter(self.state.plan_costs.allows, rewired)
        return list(dict.fromkeys([*islice(ranked, width), *islice(suggested, width // 2)]))


def _best_dc_plans(state: SearchState) -> list[Plan]:
    deadline = state.deadline.within(_DC_SHARE * state.deadline.remaining)
    problem = attrs.evolve(state.problem, max_open=min(state.budget, _DC_OPENINGS))
    dc = SearchState(problem, deadline=deadline, threads=state.threads, alternatives=_DC_PLANS)
    dc.stop_at_gap, dc.oracle.deadline = False, deadline
    with suppress(OutOfTime):
        run_searches([Enumeration() if expected_seconds(dc) < deadline.remaining else Greedy()], dc)
    return [plan for _, plan in dc.shortlist.plans] if dc.shortlist else []
