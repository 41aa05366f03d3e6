"""Does a switching model have the true optimum when its big-Ms are valid?"""

import math
from collections.abc import Collection

import attrs
from hypothesis import strategies as st

from ots_framework import solvers
from ots_framework.actions.plan import Plan
from ots_framework.checks.reference.truth import GroundTruth
from ots_framework.common.errors import InputError
from ots_framework.grid.grid import Grid
from ots_framework.models.base import ModelFactory, ModelSolution, OTSModel, make_model
from ots_framework.models.big_m_values import BigM, Estimate, Validity
from ots_framework.models.claims import has_own_steps, stated_validity
from ots_framework.models.oracle import ModelOracle
from ots_framework.problem.problem import Problem
from ots_framework.testing.counterexample import Counterexample
from ots_framework.testing.exploration import cost_text, differ, explore
from ots_framework.testing.random_problems import PROBLEM_FEATURES, problems

# Valid big-Ms are M^opt and this share of the demand more, so that no solver's tolerance decides the check.
_MARGIN = 0.01
_TOLERANCE = 1e-4
_PLANS_PRICED = 8


def check_model(
    model: ModelFactory,
    *,
    solver: str = "highs",
    examples: int = 40,
    seed: int = 0,
    grids: st.SearchStrategy[Grid] | None = None,
    features: Collection[str] = PROBLEM_FEATURES,
    level: Validity | None = None,
) -> None:
    """Solve a model on random problems, with big-Ms taken from enumeration.

    It checks the objective, the dual bound, and that the plan is allowed and costs what the model says. For a
    model of your own that claims to keep all solutions, it also checks the cost of other plans.

    Parameters
    ----------
    model : subclass of OTSModel
        The model.
    solver : {"highs", "gurobi", "cplex", "scip"}, default "highs"
        The solver for MILPs.
    examples : int, default 40
        How many problems.
    seed : int, default 0
        The seed of everything random.
    grids : hypothesis.strategies.SearchStrategy, optional
        Draw the grids from this. By default it is `grids()`.
    features : list of str, default PROBLEM_FEATURES
        Each problem has a few of these. One that the model refuses by name is passed over.
    level : Validity, optional
        Give `KEEPS_ALL` to test that whatever the model claims. An optimum is tested in any case.

    Raises
    ------
    CheckFailed
        With a shrunk counterexample.

    Examples
    --------
    >>> import ots_framework as ots
    >>> check_model(ots.BigMModel, examples=2)
    """
    __tracebackhide__ = True
    solvers.check_solver(solver)

    def inspect(grid: Grid, drawn: Problem) -> Counterexample | None:
        if grid is not drawn.grid and drawn.features:
            return None  # The rest of the problem names what pruning has removed.
        problem = attrs.evolve(drawn, grid=grid)
        truth = GroundTruth(problem)
        if (found := judge(problem, truth)) or problem.features or not truth.best_plan:
            return found
        # A drawn budget seldom binds.
        tighter = attrs.evolve(problem, max_open=len(truth.best_plan) - 1)
        return judge(tighter, GroundTruth(tighter))

    def judge(problem: Problem, truth: GroundTruth) -> Counterexample | None:
        grid = problem.grid
        # Big-Ms that allow one opening more, or they would keep the budget for a model that forgot it.
        wider = truth
        if problem.max_open is not None:
            wider = GroundTruth(attrs.evolve(problem, max_open=problem.max_open + 1))
        needed, margin = wider.smallest_valid_m, _MARGIN * grid.network.size
        if math.inf in needed.values():
            return None
        estimates = {b.id: Estimate(needed.get(b.id, 0.0) + margin) for b in truth.branches}
        big_m = BigM(estimates, Validity.KEEPS_ALL, "enumeration", problem.flow_fingerprint, problem.max_open)
        try:
            subject = make_model(model, problem, big_m)
        except InputError:
            if problem.features:
                return None
            raise
        if not (problem.limits.proven.all() and subject.outage_big_ms.are_valid):
            return None
        solution = subject.solve(solver, gap=0.0)
        if subject.precision_fault:
            return None
        fault, plan, claim = (
            _fault(solution, truth),
            solution.plan or Plan(),
            level or stated_validity(subject),
        )
        if not fault and claim is Validity.KEEPS_ALL and has_own_steps(model):
            fault, plan = _mispriced(subject, solver, truth)
        if not fault:
            return None
        words, asked = f"{type(subject).__name__} on {solver} {fault}", problem if problem.features else None
        return Counterexample(grid, words, plan.open_branches, problem.max_open, asked=asked)

    cases = problems(grids, features).map(lambda problem: (problem.grid, problem))
    explore(cases, inspect, examples, seed, prune=grids is None)


def _mispriced(model: OTSModel, solver: str, truth: GroundTruth) -> tuple[str | None, Plan]:
    oracle, plans = ModelOracle(model, solver), list(truth.feasible)
    for plan in plans[:: 1 + len(plans) // _PLANS_PRICED]:
        point, true = oracle.optimise_plan(actions := Plan(plan)), truth.feasible[plan].cost
        own = None if point is None else point.cost + model.problem.offers.fee(actions)
        if differ(own, true, _TOLERANCE):
            return f"says {cost_text(own)} of a plan, where enumeration says {cost_text(true)}", actions
    return None, Plan()


def _fault(solution: ModelSolution, truth: GroundTruth) -> str | None:
    plan = solution.open_branches
    if plan is not None and truth.max_open is not None and len(plan) > truth.max_open:
        return f"opens {len(plan)} branches on a budget of {truth.max_open}"
    if differ(solution.objective, truth.optimum, _TOLERANCE):
        return f"says {cost_text(solution.objective)} where enumeration says {cost_text(truth.optimum)}"
    if plan is None or truth.optimum is None:
        return None
    if solution.bound > truth.optimum and differ(solution.bound, truth.optimum, _TOLERANCE):
        return f"claims the bound {solution.bound:.8g}, above the optimum {truth.optimum:.8g}"
    if fixed := [branch for branch in plan if not truth.grid.branch(branch).switchable]:
        return f"opens branch {fixed[0]}, which is fixed"
    if broken := [rule for rule in truth.problem.rules if len(set(plan) & set(rule.branches)) > rule.count]:
        return f"breaks the rule of {broken[0]}"
    priced = truth.price(plan)
    if differ(cost := priced.cost if priced else None, solution.objective, _TOLERANCE):
        return f"says that its plan costs {cost_text(solution.objective)}, but it is {cost_text(cost)}"
    return None
