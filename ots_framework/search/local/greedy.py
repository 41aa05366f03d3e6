"""The greedy heuristic of Fuller, Ramasra and Cha."""

import math
from itertools import islice

import attrs

from ots_framework.actions.plan import Plan
from ots_framework.common.validation import whole
from ots_framework.problem.features import FURTHER_ACTIONS
from ots_framework.search.base import Search
from ots_framework.search.local.local_search import LocalSearch, Priced, by_own_oracle, running_for
from ots_framework.search.local.moves import ranked_additions
from ots_framework.search.state.search_state import TOLERANCE, SearchState

_FIRST_PLAN_SHARE = 0.25


@attrs.frozen
class Greedy(Search):
    """Take one action at a time, each the best of those that the prices suggest.

    It never closes a branch again, and stops when none of them saves. While the grid is
    infeasible it minimises overloads instead. It proves nothing.

    Parameters
    ----------
    candidates : int, default 20
        How many actions are priced at each step: those with the most negative α.

    Examples
    --------
    >>> import ots_framework as ots
    >>> ots.solve(ots.read_grid("paper14"), search=ots.Greedy()).saving > 0
    True
    """

    serves = Search.serves | FURTHER_ACTIONS

    candidates: int = attrs.field(default=20, validator=whole(1))

    def run(self, state: SearchState) -> None:
        _descend_greedily(state, self.candidates, math.inf)


def find_first_plan(state: SearchState) -> None:
    """`Greedy` for a share of the time, as the start of another search."""
    _descend_greedily(state, Greedy().candidates, _FIRST_PLAN_SHARE * state.deadline.remaining)


def _descend_greedily(state: SearchState, candidates: int, seconds: float) -> None:
    def best_ranked(current: Priced) -> list[list[Plan]]:
        # A rule that asks for some openings is broken at first, so a step need only not make that worse.
        before = state.rules.excess(state.network.closed(current.plan))
        ranked = ranked_additions(state, current.plan, current.point, below=0.0)
        allowed = (
            plan for plan in ranked if (state.rules.excess(state.network.closed(plan)) <= before).all()
        )
        return [list(islice(allowed, candidates))]

    running, is_infeasible = running_for(state, seconds), state.plan_costs.cost(Plan()) == math.inf
    search = LocalSearch(state, by_own_oracle(state, soft=is_infeasible), TOLERANCE)
    search.start_at(Plan())
    search.descend(best_ranked, running=running)
