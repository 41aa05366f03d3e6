"""A DC problem that a search solves on the side, for its plan or its bound."""

from collections.abc import Callable, Sequence
from contextlib import suppress

import attrs

from ots_framework.actions.plan import Plan
from ots_framework.common.errors import OutOfTime
from ots_framework.common.runtime import Deadline
from ots_framework.problem.problem import Problem
from ots_framework.search.base import DCSearch, Search
from ots_framework.search.lower_bounds.transport import transport_bound
from ots_framework.search.runner import run_searches
from ots_framework.search.state.search_state import SearchState

Chooser = Callable[[SearchState], Sequence[Search]]
_DC_SHARE, _WIDEST_SHARE = 0.4, 0.8


@attrs.frozen
class BestDCPlan(DCSearch):
    """Offer another oracle the DC-OPF's best plan, as found by the searches that `choose` picks."""

    choose: Chooser

    def run(self, state: SearchState) -> None:
        deadline = state.deadline.within(_DC_SHARE * state.deadline.remaining)
        share_plan(solved_apart(state.problem, state, self.choose, deadline), state)


@attrs.frozen
class OnWidestGrid(DCSearch):
    """With closings, the searches that `choose` picks for openings alone, on the grid with all closed.

    To leave a closable branch open is an opening there, which is free and adds to the budget. That relaxes
    a problem with no outages and nothing to compare with. With no budget or fee it is the same problem.
    """

    choose: Chooser

    def run(self, state: SearchState) -> None:
        problem, network = state.problem, state.network
        fees = dict(
            zip(network.branch_ids, (problem.openings.costs * ~network.closable).tolist(), strict=True)
        )
        widest = attrs.evolve(
            problem,
            grid=problem.widest_grid,
            closable=None,
            max_open=None if problem.max_open is None else problem.max_open + state.offers.open_as_given,
            opening_cost=fees if problem.opening_cost else 0.0,
            rules=(),
        )
        start = Plan(network.ids(~network.closed(state.plan or Plan())))
        part = solved_apart(
            widest, state, self.choose, state.deadline.within(_WIDEST_SHARE * state.deadline.remaining), start
        )
        if part.plan is not None and state.running():
            state.offer(state.offers.allowed_part(Plan.leaving(network, part.network.closed(part.plan))))
        state.prove(part.lower_bound)


def solved_apart(
    problem: Problem, whole: SearchState, choose: Chooser, deadline: Deadline, start: Plan | None = None
) -> SearchState:
    part = SearchState(
        problem,
        gap=whole.gap / 2,
        solver=whole.solver,
        seed=whole.seed,
        deadline=deadline,
        rules=whole.rules,
        solver_options=whole.solver_options,
    )
    part.oracle.deadline = deadline
    with suppress(OutOfTime):
        part.prove(transport_bound(problem, None, deadline))
        part.offer((whole.plan or Plan()) if start is None else start)
        run_searches(choose(part), part)
    part.forget_shared()
    return part


def share_plan(part: SearchState, whole: SearchState) -> None:
    if part.plan is not None and whole.running():
        whole.offer(part.plan)
