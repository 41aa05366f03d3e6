"""What can be said when the searches have ended."""

from contextlib import suppress
from typing import Any

import numpy as np

from ots_framework.common.errors import OutOfTime, SolverError
from ots_framework.common.runtime import Deadline
from ots_framework.oracles.result import OPFResult, ScenarioCost
from ots_framework.oracles.room import demand_rooms
from ots_framework.problem.problem import Problem
from ots_framework.results.result import Alternative, Result, Status, StopReason
from ots_framework.search.baseline import Baseline
from ots_framework.search.phases import Phases
from ots_framework.search.pricing import plan_key
from ots_framework.search.state import SearchState, finite


def conclude(state: SearchState, baseline: Baseline, phases: Phases, **facts: Any) -> Result:
    """`facts` are those fields of the result that tell how it was found."""
    problem, oracle = state.problem, state.oracle
    cost, bound = state.figures()
    status, reason = _status(state, phases)
    before, after = OPFResult(oracle, state.network.closed(), baseline.point), None
    if state.closed is not None:
        oracle.deadline = Deadline()
        after = OPFResult(oracle, state.closed, state.prices.point(state.closed))
        facts |= {"cost_parts": after.cost_parts, "overloads": after.overloads}
    oracle.deadline = phases.for_finishing()
    with suppress(OutOfTime, SolverError):
        if problem.scenarios and baseline.known:
            facts["by_scenario"] = _by_scenario(state, before, after)
        if after is None and baseline.known and baseline.point is None:
            state.notes.append(f"in the grid as given, {before.reason}")
            state.notes += _way_out(problem, state.features)
        elif after and not (
            state.features & {"scenarios", "hold_dispatch", "ac"} or facts.get("priced_by_model")
        ):
            rooms = demand_rooms(problem, [before.closed, after.closed], oracle.deadline)
            facts |= {"base_demand_room": rooms[0] if before.feasible else None, "demand_room": rooms[1]}
    return Result(
        grid=problem.grid,
        problem=problem,
        max_open=problem.max_open,
        outages=problem.outages.labels if problem.security else None,
        status=status,
        stop_reason=reason,
        cost=cost,
        base_cost=before.cost,
        lower_bound=bound,
        open_branches=state.open_branches,
        alternatives=_alternatives(state),
        alternatives_proven=bool(state.shortlist and state.shortlist.proven),
        smaller_budgets=tuple(plan for _, plan in sorted(state.smaller_budgets.items())),
        points=(baseline.point, after.point if after else None) if baseline.known else None,
        physics=oracle.physics,
        solver=state.solver,
        seconds=phases.seconds | {"total": phases.whole.elapsed},
        history=tuple(state.history),
        notes=(*problem.notes, *state.notes),
        **facts,
    )


def _status(state: SearchState, phases: Phases) -> tuple[Status, StopReason]:
    has_plan = state.closed is not None
    if state.settled:
        return ("optimal", "gap_reached") if has_plan else ("infeasible", "infeasible")
    status: Status = "feasible" if has_plan else "no_solution"
    if phases.whole.cancelled:
        return status, "interrupted"
    return status, "time_limit" if phases.ran_out else "finished"


def _way_out(problem: Problem, features: frozenset[str]) -> list[str]:
    if problem.overload_price is not None or "ac" in features or not features & {"security", "hold_dispatch"}:
        return []
    return [
        "to find the openings that relieve the overloads most, "
        f"add --overload-price {telling_price(problem):g}"
    ]


def telling_price(problem: Problem) -> float:
    """A round price per MW at which re-dispatch is cheaper than any overload that it can avoid."""
    return float(10 ** np.round(np.log10(10 * problem.network.costs.dearest_price)))


def _by_scenario(state: SearchState, before: OPFResult, after: OPFResult | None) -> tuple[ScenarioCost, ...]:
    base = before.scenario_costs
    costs = after.scenario_costs if after else [None] * len(base)
    own = np.fmin(state.prices.own_best, np.array(base, dtype=float))
    return tuple(
        ScenarioCost(scenario.name, was, cost, finite(least))
        for scenario, least, was, cost in zip(state.problem.scenarios, own, base, costs, strict=True)
    )


def _alternatives(state: SearchState) -> tuple[Alternative, ...]:
    if state.shortlist is None or state.closed is None:
        return ()
    # The result's own plan leads. Any that is cheaper is so by a rounding error.
    others = [plan for plan in state.shortlist.plans if plan_key(plan[1]) != plan_key(state.closed)]
    plans = [(state.cost, state.closed), *others][: state.shortlist.length]
    return tuple(Alternative(state.network.ids(~closed), max(cost, state.cost)) for cost, closed in plans)
