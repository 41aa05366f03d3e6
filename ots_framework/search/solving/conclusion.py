"""What can be said when the searches have ended."""

from contextlib import suppress
from typing import Any

import attrs
import numpy as np

from ots_framework.actions.plan import Plan
from ots_framework.actions.switch_operations import carried_out
from ots_framework.common.errors import OutOfTime, SolverError, counted
from ots_framework.common.runtime import Deadline
from ots_framework.oracles.demand_margin import demand_margins
from ots_framework.oracles.overloads import Overload, unmonitored_warning, worse_overloads
from ots_framework.oracles.result import OPFResult, ScenarioCost
from ots_framework.oracles.warm import SoftOracle
from ots_framework.problem.problem import Problem
from ots_framework.problem.unoffered import scope_of_proof
from ots_framework.results.result import UNLISTED, Alternative, Result, Status, StopReason
from ots_framework.search.phases import Phases
from ots_framework.search.solving.base_case import BaseCase
from ots_framework.search.solving.refused_plans import note_refused_plan
from ots_framework.search.state.search_state import SearchState, finite, no_bound_holds_for

# So many flows after outages take a few hundredths of a second, which a solve that was cut short can spare.
_QUICK_SCREENING = 2_000_000


@attrs.define
class Findings:
    """What is known beside the plan: `fields` of the result, and the base case's cost in each scenario."""

    fields: dict[str, Any] = attrs.Factory(dict)
    base_costs: list[float | None] | None = None

    def record(self, **fields: Any) -> None:
        self.fields = self.fields | fields


def examine_plan(state: SearchState, base_case: BaseCase, deadline: Deadline, findings: Findings) -> None:
    """Find what takes work to say of the final plan, or of the lack of one, while there is time."""
    problem, oracle = state.problem, state.oracle
    oracle.deadline = deadline
    before = OPFResult(oracle, Plan(), base_case.point)
    if after := _under_best_plan(state):
        findings.record(overloads=after.overloads)
    with suppress(OutOfTime, SolverError):
        if base_case.known:
            findings.record(base_overloads=overloads_as_given(before, oracle.is_dc_opf, deadline))
        if after and problem.network.has_unmonitored:
            state.notes += unmonitored_warning(after.unmonitored_overloads)
        if problem.scenarios and base_case.known:
            findings.base_costs = before.scenario_costs
        if after is None:
            if base_case.known and base_case.point is None:
                state.notes.append(f"in the grid as given, {before.reason}")
                state.notes += overload_price_advice(problem) if oracle.physics == "dc" else []
        elif oracle.is_dc_opf and _has_demand_margins(problem):
            margins = demand_margins(problem, [Plan(), after.plan], deadline)
            findings.record(base_demand_room=margins[0] if before.feasible else None, demand_room=margins[1])
        if after and oracle.is_dc_opf:
            note_refused_plan(state, findings.fields.get("base_overloads"), deadline)


def _has_demand_margins(problem: Problem) -> bool:
    """They are for one free dispatch, whose limits do not themselves depend on the demand."""
    loses_demand = (
        problem.outages.moving and problem.outages.takeovers(problem.network).demand.count_nonzero()
    )
    return not (
        problem.scenarios or problem.hold_dispatch or problem.no_worse or problem.shed_price or loses_demand
    )


def overloads_as_given(before: OPFResult, is_dc_opf: bool, deadline: Deadline) -> tuple[Overload, ...] | None:
    """The file's own dispatch has them even where hard limits forbid it."""
    problem = before.problem
    if problem.snapshot or (not before.feasible and problem.hold_dispatch and is_dc_opf):
        oracle = SoftOracle(problem.snapshot or problem)
        oracle.deadline = deadline
        before = oracle.solve()
    return before.overloads if before.feasible else None


def _worsening(problem: Problem, before: Any, after: Any) -> str | None:
    """The largest rise from the overloads `before` to those `after`, in words."""
    if before is None or not (worse := worse_overloads(before, after or (), problem.network)):
        return None
    first = worse[0]
    was = next((o.mw for o in before if (o.branch, o.scenario) == (first.branch, first.scenario)), 0.0)
    others = len({overload.branch for overload in worse}) - 1
    more = f", and that of {counted(others, 'more branch')}" if others else ""
    return (
        f"the plan raises the overload of branch {first.branch} from {was:,.4g} to {first.mw:,.4g} MW{more}"
    )


def worsening_warning(problem: Problem, before: Any, after: Any) -> list[str]:
    rise = _worsening(problem, before, after)
    return [f"warning: {rise}; --no-worse forbids that, or no_worse=True in Python"] if rise else []


def conclude(
    state: SearchState, base_case: BaseCase, phases: Phases, findings: Findings, **facts: Any
) -> Result:
    """`facts` are further fields of the result. No oracle is asked."""
    problem, oracle = state.problem, state.oracle
    cost, bound = state.figures()
    status, reason = _status(state, phases)
    claims = state.claims_relied_on()
    if oracle.physics == "dc" and not (oracle.is_dc_opf or "priced_by_model" in findings.fields):
        facts["oracle_name"] = oracle.name
        if not state.settled:
            state.note(no_bound_holds_for(oracle))
    facts, notes = facts | findings.fields, [*problem.notes, *state.notes, *claims]
    before, after = OPFResult(oracle, Plan(), base_case.point), _under_best_plan(state)
    if after:
        facts |= {"cost_parts": after.cost_parts, "known_solution": after.point.solution}
        if len(problem.grids) * len(problem.outages) * state.network.n_branches <= _QUICK_SCREENING:
            facts["overloads"] = facts.get("overloads") or after.overloads
            if before.feasible and "base_overloads" not in facts and not problem.redispatch_cost:
                facts["base_overloads"] = before.overloads
        elif after.point.overload_cost and "overloads" not in facts:
            facts["overloads"] = None
            notes.append(f"{UNLISTED}; `ots opf` lists them for this plan")
    elif status == "no_solution":
        facts["overloads"] = None
    notes += carried_out(problem.grid, after.plan)[1] if after else []
    notes += worsening_warning(problem, facts.get("base_overloads"), facts.get("overloads"))
    if after and before.feasible and problem.security and not problem.redispatch_cost:
        rise = _worsening(problem, before.intact_overloads, after.intact_overloads)
        notes += [f"warning: even with no outage, {rise}"] if rise else []
    notes += scope_of_proof(problem) if status in ("optimal", "infeasible") else []
    if problem.scenarios and base_case.known:
        base_costs = before.scenario_costs if before.feasible else findings.base_costs
        facts["by_scenario"] = _by_scenario(state, base_costs, after)
    return Result(
        problem=problem,
        status=status,
        stop_reason=reason,
        cost=cost,
        base_cost=before.cost,
        base_cost_known=base_case.known,
        fixed_cost=state.fixed_cost,
        lower_bound=bound,
        rests_on_claim=bool(claims),
        plan=state.plan or Plan(),
        alternatives=_alternatives(state),
        alternatives_proven=bool(state.shortlist and state.shortlist.proven),
        smaller_budgets=tuple(plan for _, plan in sorted(state.smaller_budgets.items())),
        points=(base_case.point, after.point if after else None) if base_case.known else None,
        physics=oracle.physics,
        solver=state.solver,
        solver_options=state.solver_options,
        provers=state.provers,
        seconds=phases.seconds | {"total": phases.whole.elapsed},
        history=tuple(state.history),
        notes=tuple(notes),
        **facts,
    )


def _under_best_plan(state: SearchState) -> OPFResult | None:
    plan = state.plan
    return None if plan is None else OPFResult(state.oracle, plan, state.point)


def _status(state: SearchState, phases: Phases) -> tuple[Status, StopReason]:
    has_plan = state.plan is not None
    if state.settled:
        return ("optimal", "gap_reached") if has_plan else ("infeasible", "infeasible")
    status: Status = "feasible" if has_plan else "no_solution"
    if phases.whole.cancelled:
        return status, "interrupted"
    return status, "time_limit" if phases.ran_out else "finished"


def overload_price_advice(problem: Problem) -> list[str]:
    if problem.overload_price is not None or not (problem.security or problem.hold_dispatch):
        return []
    return [
        "to find the openings that relieve the overloads most, "
        f"add --overload-price {suggested_overload_price(problem):g}"
    ]


def suggested_overload_price(problem: Problem) -> float:
    """A round price per MW at which re-dispatch is cheaper than any overload that it can avoid."""
    return float(10 ** np.round(np.log10(10 * problem.network.costs.dearest_price)))


def _by_scenario(
    state: SearchState, base_costs: list[float | None] | None, after: OPFResult | None
) -> tuple[ScenarioCost, ...]:
    unknown: list[float | None] = [None] * len(state.problem.scenarios)
    base, costs = base_costs or unknown, after.scenario_costs if after else unknown
    own = np.fmin(state.plan_costs.own_best, np.array(base, dtype=float))
    # Where nobody looked for a scenario's own plan, the shared one is not known to be its best.
    is_better = ~(own >= np.array(costs, dtype=float) - 1e-9 * np.abs(own))
    own[~(state.plan_costs.was_searched_alone | is_better)] = np.nan
    return tuple(
        ScenarioCost(scenario.name, was, cost, finite(least), base_costs is not None)
        for scenario, least, was, cost in zip(state.problem.scenarios, own, base, costs, strict=True)
    )


def _alternatives(state: SearchState) -> tuple[Alternative, ...]:
    if state.shortlist is None or state.plan is None:
        return ()
    # The result's own plan comes first. Any that is cheaper is so by a rounding error.
    others = [(cost, plan) for cost, plan in state.shortlist.plans if plan != state.plan]
    plans = [(state.cost, state.plan), *others][: state.shortlist.length]
    return tuple(Alternative(plan, max(cost, state.cost)) for cost, plan in plans)
