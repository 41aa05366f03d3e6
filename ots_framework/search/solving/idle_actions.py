"""The last pass over a plan."""

import math
from collections.abc import Iterable, Iterator
from contextlib import suppress

from ots_framework.actions.plan import Plan
from ots_framework.common.errors import OutOfTime
from ots_framework.common.runtime import Deadline
from ots_framework.search.local.local_search import LocalSearch, Priced
from ots_framework.search.local.moves import removals
from ots_framework.search.state.alternatives import NEGLIGIBLE
from ots_framework.search.state.search_state import TOLERANCE, SearchState


def remove_idle_actions(state: SearchState, deadline: Deadline) -> None:
    """Remove every action that saves nothing: descend to the fewest actions that keep the cost.

    The smaller plans are offered on the way, since they are often among the alternatives.
    """
    if state.plan is None:
        return
    # A millionth of the cost is not worth an action, unless the gap asked for hangs on it.
    margin = state.plan_costs.margin
    slack = margin(state.cost, NEGLIGIBLE)
    if state.settled:
        slack = min(slack, max(state.lower_bound - state.target_bound, 0.0) / 2)
    ceiling = state.cost + max(slack, margin(state.cost, TOLERANCE) / 100)

    def by_count(plans: Iterable[Plan]) -> Iterator[Priced]:
        """The state keeps only cheaper offers, so one that is merely as cheap is put in place here."""
        for plan in plans:
            if deadline.expired and plan != state.plan:
                raise OutOfTime
            keeps_cost = state.offer(plan) <= min(ceiling, state.cost + margin(state.cost, NEGLIGIBLE))
            if keeps_cost and plan != state.plan:
                state.replace_plan(plan)
            yield Priced(plan, len(plan) if keeps_cost else math.inf)

    def smaller_plans(current: Priced) -> Iterator[list[Plan]]:
        for action, rest in zip(current.plan, removals(current.plan), strict=True):
            yield from ([plan] for plan in state.plan_costs.without(rest | [action], action))

    state.oracle.deadline, search = deadline, LocalSearch(state, by_count)
    with suppress(OutOfTime):
        search.start_at(state.plan)
        search.descend(smaller_plans, running=lambda: True)
        return
    state.notes.append("time ran out before every action was checked to save something")
