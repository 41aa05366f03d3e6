"""Is there a cheaper plan, which is refused only because an outage would cut off more under it?"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from heapq import nlargest
from itertools import compress

import attrs

from ots_framework.actions.plan import Plan
from ots_framework.common.errors import InputError, OutOfTime
from ots_framework.common.runtime import Deadline
from ots_framework.grid.components import Id
from ots_framework.oracles.overloads import Overload, worse_overloads
from ots_framework.oracles.result import OPFResult
from ots_framework.oracles.warm import SoftOracle, WarmOracle
from ots_framework.physics.factors.outage_factors import OutageFactors
from ots_framework.physics.overloads import UNSHOWN
from ots_framework.problem.problem import Problem
from ots_framework.search.state.search_state import SearchState

# It is a quick look and no proof: at so many actions, for this share of the solve's time or these seconds.
_MOST_ACTIONS, _SHARE, _LEAST_SECONDS = 60, 0.05, 0.5


def note_refused_plan(state: SearchState, as_given: Sequence[Overload] | None, deadline: Deadline) -> None:
    """For a problem whose outages may cut something off. It has these overloads `as_given`."""
    problem = state.problem.allowing_worse
    if problem.move_shifters or not (
        problem.security and problem.security.screens_islanding(problem.hold_dispatch) and problem.budget
    ):
        return
    deadline = deadline.within(max(_SHARE * state.deadline.elapsed, _LEAST_SECONDS))
    cutoff, note = (
        state.cost - state.plan_costs.margin(state.cost, max(state.gap, 1e-6)) - problem.network.noise,
        None,
    )
    with suppress(OutOfTime):
        for plan, cut in _refused(state, deadline):
            rest = [label for label in problem.outages.labels if label not in cut]
            fewer = WarmOracle(attrs.evolve(problem, security=problem.security_against(rest), no_worse=False))
            fewer.deadline, fee = deadline, problem.offers.fee(plan)
            if not (point := fewer.optimise_plan(plan)) or point.cost + fee >= cutoff:
                continue
            priced = _on_switched_grid(problem, plan, deadline)
            if (
                priced
                and priced.cost is not None
                and priced.cost + fee < cutoff
                and not _is_worse(state, priced, as_given)
            ):
                cutoff, actions = (
                    priced.cost + fee,
                    " and ".join(action.words(problem.grid) for action in plan),
                )
                note = (
                    f"to {actions} would cost {state.cost - cutoff:,.2f} per hour less, but is refused: the "
                    f"outage of {problem.outages.listing(cut, 3)} would then cut off more than in the grid "
                    "as given"
                )
    state.notes += [note] if note else []


def _refused(state: SearchState, deadline: Deadline) -> Iterator[tuple[Plan, list[Id]]]:
    """The best plan with one promising action added or swapped in, and the outages that then cut off more."""
    problem, best = state.problem, state.plan or Plan()
    oracle = SoftOracle(problem.allowing_worse)
    oracle.deadline = deadline
    rests = [best] if len(best) < problem.budget else []
    for rest in [*rests, *(next(problem.offers.without(best, action)) for action in best)]:
        point = oracle.optimise_plan(rest)
        # A branch at its limit has a large α too, of the other sign.
        guesses = problem.offers.promising(rest, point) if point else ()
        for _, action in nlargest(_MOST_ACTIONS, guesses, key=lambda guess: abs(guess[0])):
            deadline.check()
            plan = (rest | [action]).tidied()
            if state.plan_costs.allows(plan) and not plan.disconnects(problem.network):
                cuts = OutageFactors(problem.outages, plan.topology(problem.network)).cuts()
                if cuts.any():
                    yield plan, list(compress(problem.outages.labels, cuts))


def _on_switched_grid(problem: Problem, plan: Plan, deadline: Deadline) -> OPFResult | None:
    """There, what the outages cut off is part of the grid as given."""
    with suppress(InputError):
        intact = attrs.evolve(problem, security=None, no_worse=False)
        oracle = WarmOracle(
            attrs.evolve(
                intact.rewired(Plan(problem.network.ids(~problem.network.closed(plan))) | plan.splits),
                security=problem.security,
            )
        )
        oracle.deadline = deadline
        return oracle.solve()
    return None


def _is_worse(state: SearchState, priced: OPFResult, as_given: Sequence[Overload] | None) -> bool:
    """Whether another rule refuses the plan too."""
    problem, margin = state.problem, UNSHOWN * state.network.unit_mw
    if problem.no_worse and worse_overloads(as_given or (), priced.overloads, problem.network):
        return True
    if (rule := problem.no_harm) is None:
        return False
    at = [problem.network.branch_position[label] for label in priced.network.branch_ids]
    cases = zip(priced.point.each, priced.worst_cases, rule.most_flows, rule.most_overloads(), strict=True)
    return any(
        (abs(point.flows) > flows[at] + margin).any() or worst.excess.max() > most + margin
        for point, worst, flows, most in cases
    )
