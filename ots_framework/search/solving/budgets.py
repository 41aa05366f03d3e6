"""The saving against the number of openings."""

from collections.abc import Iterable

import attrs
import numpy as np

from ots_framework.actions.plan import Plan
from ots_framework.common.errors import InputError
from ots_framework.common.runtime import Progress, ProgressCallback, ignore_progress
from ots_framework.results.result import BudgetPlan, Result
from ots_framework.search.solving.solve import solve
from ots_framework.search.state.bound_ledger import undercuts, withdrawal

_DEFAULT_POINTS = 8


def trace_savings(
    result: Result,
    budgets: Iterable[int] | None = None,
    *,
    time_limit: float = 2.0,
    gap: float = 1e-3,
    seed: int = 0,
    threads: int | None = None,
    progress: ProgressCallback = ignore_progress,
) -> Result:
    """Find the best plan for each of several budgets, to see what each further action saves.

    It asks the result's own problem, model and oracle. Budgets that the solve proved on its way are taken as
    they are. Each other starts from the plan of the one before. Ctrl-C keeps those that are done.

    Parameters
    ----------
    result : Result
        What `solve` returned. It must have a plan.
    budgets : list of int, optional
        By default up to eight, from 1 to the size of the result's plan.
    time_limit : float, default 2
        The seconds for each budget.
    gap : float, default 0.001
        Stop once the cost is within this fraction of a proven bound.
    seed : int, default 0
        The seed of everything random.
    threads : int, optional
        How many cores to use. By default all.
    progress : callable, optional
        It is called with a `Progress` now and then.

    Returns
    -------
    Result
        A copy whose `by_budget` has a plan, a cost and a bound for each budget.

    Examples
    --------
    >>> import ots_framework as ots
    >>> traced = ots.trace_savings(ots.solve(ots.read_grid("paper14"), max_open=2))
    >>> [(plan.max_open, len(plan.open_branches)) for plan in traced.by_budget]
    [(1, 1), (2, 2)]
    """
    if result.model_name and result.model is None:
        raise InputError(f"other budgets need the model {result.model_name}, and a file does not hold it")
    if missing := result.missing_code:
        raise InputError(f"other budgets need {missing}, and a file does not hold it")
    size = len(result.plan.switching)
    chosen = sorted(set(_spread(size) if budgets is None else budgets))
    known = {plan.max_open: plan for plan in result.smaller_budgets}
    plans: list[BudgetPlan] = []
    start = Plan()

    def solved(budget: int, start: Plan) -> Result:
        return solve(
            attrs.evolve(result.problem, max_open=budget),
            time_limit=time_limit,
            gap=gap,
            solver=result.solver,
            solver_options=result.solver_options,
            seed=seed,
            threads=threads,
            start=start,
            model=result.model if result.model_name else None,
            oracle=result.oracle_factory,
        )

    for budget in chosen:
        progress(Progress("budgets", len(plans), len(chosen)))
        interrupted = False
        if budget not in known:
            is_best = result.cost is not None and not (plans and (plans[-1].cost or np.inf) < result.cost)
            found = solved(budget, result.plan if size <= budget and is_best else start)
            known[budget] = BudgetPlan(budget, found.cost, _bound(found, result), found.plan)
            interrupted = found.stop_reason == "interrupted"
        plans.append(known[budget])
        start = plans[-1].plan
        if interrupted:
            break
    return attrs.evolve(_checked(result, plans), by_budget=tuple(plans))


def _covers(result: Result, budget: int | None) -> bool:
    return result.max_open is None or (budget is not None and budget <= result.max_open)


def _refutes(cost: float | None, result: Result) -> bool:
    bound = np.inf if result.status == "infeasible" else result.lower_bound
    return (
        cost is not None
        and bound is not None
        and undercuts(cost, bound, result.problem.network.pricing_error)
    )


def _bound(found: Result, whole: Result) -> float | None:
    """What is proven for a larger budget holds for a smaller one."""
    if found.status == "infeasible":
        return None
    inherits = _covers(whole, found.max_open) and not _refutes(found.cost, whole)
    bounds = [
        bound for bound in (found.lower_bound, whole.lower_bound if inherits else None) if bound is not None
    ]
    return min(max(bounds), np.inf if found.cost is None else found.cost) if bounds else None


def _checked(result: Result, plans: list[BudgetPlan]) -> Result:
    """A plan for a smaller budget can refute the result's own proof."""
    if not any(_covers(result, plan.max_open) and _refutes(plan.cost, result) for plan in plans):
        return result
    return attrs.evolve(
        result,
        status="no_solution" if result.cost is None else "feasible",
        stop_reason="finished",
        lower_bound=None,
        rests_on_claim=False,
        history=tuple(attrs.evolve(entry, lower_bound=None) for entry in result.history),
        notes=(*result.notes, withdrawal("a plan for a smaller budget costs less than the bound")),
    )


def _spread(size: int) -> list[int]:
    if size <= _DEFAULT_POINTS:
        return list(range(1, size + 1))
    spread = np.geomspace(1, size, _DEFAULT_POINTS).round().astype(int)
    return np.maximum(spread, np.arange(1, _DEFAULT_POINTS + 1)).tolist()
