"""`check_big_ms`: are these big-Ms valid on this grid, and does it matter?"""

import math
from functools import partial

import attrs
from threadpoolctl import threadpool_limits

from ots_framework import solvers
from ots_framework.checks.big_ms.needs import Needs
from ots_framework.checks.big_ms.rounds import decide
from ots_framework.checks.big_ms.verdicts import Verdicts, tolerated
from ots_framework.checks.reference.truth import GroundTruth
from ots_framework.common.errors import InputError
from ots_framework.common.runtime import (
    ProgressCallback,
    available_cores,
    cancel_on_interrupt,
    ignore_progress,
)
from ots_framework.common.supervision import finishes_in_time
from ots_framework.common.validation import check_run_options
from ots_framework.grid.grid import Grid
from ots_framework.models.big_m_values import BigM
from ots_framework.problem.features import PLAN_FEATURES
from ots_framework.problem.problem import Problem, as_problem
from ots_framework.results.big_m_check import BigMCheck
from ots_framework.results.result import Result
from ots_framework.search.phases import Phases
from ots_framework.search.solving.approach import as_strategy
from ots_framework.search.solving.solve import solve
from ots_framework.strategies.base import NOT_REACHED, BigMStrategy
from ots_framework.strategies.context import Context
from ots_framework.strategies.problems import big_ms_for

_CHECKED_FEATURES = PLAN_FEATURES | {"hold_dispatch"}
# The most of the time left that the strategy may take, and then the search for the best plan.
_STRATEGY_SHARE, _BEST_PLAN_SHARE = 0.5, 0.3


def check_big_ms(
    strategy: BigMStrategy | BigM | str,
    grid: Grid | Problem,
    *,
    max_open: int | None = None,
    time_limit: float = 60.0,
    solver: str = "highs",
    seed: int = 0,
    threads: int | None = None,
    progress: ProgressCallback = ignore_progress,
) -> BigMCheck:
    """Find out whether big-Ms are valid on one grid, and whether they cut off its best plan.

    Each branch is found safe, with a proof; too small, with a witness; or unknown. A witness is an allowed
    plan with a dispatch under which the branch needs more than its big-M. An LP that shares no code with the
    search confirms each one.

    Parameters
    ----------
    strategy : BigMStrategy, str or BigM
        A strategy, its name, or big-Ms that are already computed.
    grid : Grid or Problem
        A problem may have opening costs, rules and a held dispatch.
    max_open : int, optional
        The most branches that a plan may open. By default there is no limit.
    time_limit : float, default 60
        Seconds of wall time for the whole call. The strategy gets up to half. At the limit, or on Ctrl-C,
        what has been established so far comes back, unless the strategy is still in the middle of a step.
    solver : {"highs", "gurobi", "cplex", "scip"}, default "highs"
        The solver for MILPs: the strategy's own, and those of the search for the best plan.
    seed : int, default 0
        The seed of everything random.
    threads : int, optional
        How many cores to use. By default all.
    progress : callable, optional
        Called with a `Progress` now and then.

    Returns
    -------
    BigMCheck
        A verdict for each branch that can open, and the best plan's cost with and without the big-Ms.

    Raises
    ------
    InputError
        If the strategy is unknown, raises an error or gives a value that is no big-M; if no plan has a
        dispatch; or if the problem has outages, scenarios or priced overloads.

    Examples
    --------
    >>> import ots_framework as ots
    >>> check = ots.check_big_ms(ots.Constant(3), ots.read_grid("paper7"), max_open=1)
    >>> sorted((w.branch, w.open_branches, round(w.needed, 2)) for w in check.witnesses)
    [(7, (7,), 5.0), (8, (8,), 5.0)]
    >>> round(check.best_plan_cost, 2), round(check.best_plan_cost_within, 2)
    (2.5, 3.5)
    """
    check_run_options(max_open=max_open, time_limit=time_limit, seed=seed, threads=threads)
    solvers.check_solver(solver)
    subject = strategy if isinstance(strategy, BigM) else as_strategy(strategy)
    problem = as_problem(grid, max_open)
    if refused := " and ".join(sorted(problem.features - _CHECKED_FEATURES)):
        raise InputError(f"big-Ms are checked on one grid with hard limits: leave out {refused}")
    phases, threads = Phases(time_limit), threads or available_cores()
    context = Context(
        problem.grids[0],
        max_open=problem.max_open,
        solver=solver,
        seed=seed,
        threads=threads,
        deadline=phases.whole,
        progress=progress,
    )
    with cancel_on_interrupt(phases.whole), threadpool_limits(1, "blas"):
        with phases.timing("big_m"):
            verdicts = _undecided_verdicts(subject, problem, context, phases)
        with phases.timing("best_plan"):
            best = _best_plan(problem, context)
        with phases.timing("pricing"):
            cost_within = cost_within_big_ms(best, verdicts.big_m)
        if best.cost is not None:
            verdicts.needs.record(best.plan, best.after.point)
        if cost_within != best.cost:  # The plan is a witness, and that must not be lost to the time limit.
            any(map(verdicts.confirm, verdicts.unconfirmed()))
        with phases.timing("verdicts"):
            finishes_in_time(partial(decide, verdicts, context, [best.plan]), phases.whole, phases.patience)
    rows = tuple(map(verdicts.verdict, verdicts.branches))
    if best.cost is None and all(row.needed is None for row in rows):
        raise _no_dispatch(best)
    seconds = phases.seconds | {"total": phases.whole.elapsed}
    cost_within = cost_within if best.plan or best.status == "optimal" else None
    return BigMCheck(verdicts.big_m, rows, best, cost_within, seconds, (*verdicts.notes, *verdicts.doubts()))


def _undecided_verdicts(
    subject: BigMStrategy | BigM, problem: Problem, context: Context, phases: Phases
) -> Verdicts:
    if isinstance(subject, BigM):
        subject.check_covers(problem.grid)
        return Verdicts(Needs(problem), subject)
    own, computed = context.until(phases.for_big_ms(_STRATEGY_SHARE)), []

    def compute() -> None:
        computed.append(big_ms_for(problem, subject, own))

    if not finishes_in_time(compute, phases.whole, phases.patience):
        if phases.whole.cancelled:
            raise KeyboardInterrupt
        raise InputError(f"{subject!r} did not give its big-Ms within the time limit")
    estimates = computed[0].estimates if own.deadline.expired else {}
    return Verdicts(Needs(problem), computed[0], [b for b, e in estimates.items() if e.reason == NOT_REACHED])


def _best_plan(problem: Problem, context: Context) -> Result:
    best = solve(
        problem,
        time_limit=max(_BEST_PLAN_SHARE * context.deadline.remaining, 1e-3),
        gap=1e-6,
        solver=context.solver,
        seed=context.seed,
        threads=context.threads,
        progress=lambda update: context.progress(attrs.evolve(update, phase=f"best plan: {update.phase}")),
    )
    if best.stop_reason == "interrupted":
        context.deadline.cancel()
    if best.status == "infeasible":
        raise _no_dispatch(best)
    return best


def _no_dispatch(best: Result) -> InputError:
    if best.status == "infeasible":
        finding = "no allowed plan has a dispatch"
    else:
        finding = "no plan with a dispatch was found within the time limit"
    message = f"{best.grid.name or 'the grid'}: {finding}, so no big-M can be checked"
    return InputError("; ".join([message, *best.notes]))


def cost_within_big_ms(best: Result, big_m: BigM) -> float | None:
    """The cost per hour of a result's plan in a MILP with these big-Ms; None if it has no dispatch there."""
    if best.cost is None:
        return None
    network = best.problem.network
    mismatch = dict(zip(network.branch_ids, best.after.point.mismatch(network), strict=True))
    estimates = {branch: big_m.estimates[branch] for branch in best.open_branches}
    allowed = {
        b: (-tolerated(e.backward, network), tolerated(e.forward, network)) for b, e in estimates.items()
    }
    if all(least <= mismatch[branch] <= most for branch, (least, most) in allowed.items()):
        return best.cost
    if (confined := GroundTruth(best.problem).price(best.plan, allowed)) is None:
        return None
    return best.cost if math.isclose(confined.cost, best.cost, rel_tol=1e-6) else confined.cost
