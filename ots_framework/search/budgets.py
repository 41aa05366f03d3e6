"""The saving against the number of openings."""

from collections.abc import Iterable

import attrs
import numpy as np

from ots_framework.common.runtime import Progress, ProgressCallback, ignore_progress
from ots_framework.grid.components import Id
from ots_framework.results.result import BudgetPlan, Result
from ots_framework.search.solve import solve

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
    """A copy of `result` whose `by_budget` has the best plan found for each number of openings.

    Each budget is solved for up to `time_limit` seconds, starting from the plan of the one before.
    The default is up to eight budgets from 1 to the size of the result's plan. Ctrl-C keeps those done.

    >>> import ots_framework as ots
    >>> traced = ots.trace_savings(ots.solve(ots.read_grid("paper14"), max_open=2))
    >>> [(plan.max_open, len(plan.open_branches)) for plan in traced.by_budget]
    [(1, 1), (2, 2)]
    """
    size = len(result.open_branches)
    chosen = sorted(set(_spread(size) if budgets is None else budgets))
    plans: list[BudgetPlan] = []
    start: tuple[Id, ...] = ()
    for budget in chosen:
        progress(Progress("budgets", len(plans), len(chosen)))
        if (
            size <= budget
            and result.cost is not None
            and not (plans and (plans[-1].cost or np.inf) < result.cost)
        ):
            start = result.open_branches
        found = solve(
            result.grid,
            max_open=budget,
            time_limit=time_limit,
            gap=gap,
            solver=result.solver,
            seed=seed,
            threads=threads,
            start=start,
            secure=False if result.outages is None else result.outages,
        )
        # What is proven for a larger budget holds for a smaller one.
        inherited = result.lower_bound if result.max_open is None or budget <= result.max_open else None
        bounds = [
            bound
            for bound in (found.lower_bound, inherited)
            if bound is not None and found.status != "infeasible"
        ]
        plans.append(BudgetPlan(budget, found.cost, max(bounds, default=None), found.open_branches))
        start = found.open_branches
        if found.stop_reason == "interrupted":
            break
    return attrs.evolve(result, by_budget=tuple(plans))


def _spread(size: int) -> list[int]:
    if size <= _DEFAULT_POINTS:
        return list(range(1, size + 1))
    return (
        np.maximum(np.geomspace(1, size, _DEFAULT_POINTS).round(), np.arange(1, _DEFAULT_POINTS + 1))
        .astype(int)
        .tolist()
    )
