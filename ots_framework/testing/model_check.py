"""Does a switching model have the true optimum when its big-Ms are valid?"""

import math

from hypothesis import strategies as st

from ots_framework import solvers
from ots_framework.grid.grid import Grid
from ots_framework.models.base import ModelFactory, ModelSolution
from ots_framework.results.big_m import BigM, Estimate, Validity
from ots_framework.testing import random_grids
from ots_framework.testing.counterexample import Counterexample
from ots_framework.testing.exploration import BUDGETS, cost_words, differ, explore
from ots_framework.testing.truth import GroundTruth

# Valid big-Ms are M^opt and this much more, in MW, so that no solver's tolerance decides the check.
_MARGIN = 1.0
_TOLERANCE = 1e-4


def check_model(
    model: ModelFactory,
    *,
    solver: str = "highs",
    examples: int = 40,
    seed: int = 0,
    grids: st.SearchStrategy[Grid] | None = None,
) -> None:
    """Solve a model on random grids and budgets, with big-Ms taken from enumeration.

    Checks the objective, the dual bound, and that the plan is allowed and costs what the model
    says. Raises `CheckFailed`.

    >>> import ots_framework as ots
    >>> check_model(ots.BigMModel, examples=2)
    """
    __tracebackhide__ = True
    solvers.check_solver(solver)

    def inspect(grid: Grid, max_open: int | None) -> Counterexample | None:
        truth = GroundTruth(grid, max_open)
        needed = truth.smallest_valid_m
        if math.inf in needed.values():
            return None
        estimates = {b.id: Estimate(needed.get(b.id, 0.0) + _MARGIN) for b in truth.branches}
        big_m = BigM(estimates, Validity.KEEPS_ALL, "enumeration", grid.fingerprint, max_open)
        subject = model(grid, big_m, max_open=max_open)
        if not subject.limits.proven.all():
            return None
        solution = subject.solve(solver, gap=0.0)
        if fault := _fault(solution, truth):
            problem = f"{type(subject).__name__} on {solver} {fault}"
            return Counterexample(grid, problem, solution.open_branches or (), max_open)
        return None

    cases = st.tuples(random_grids.grids() if grids is None else grids, st.one_of(BUDGETS, st.just(0)))
    explore(cases, inspect, examples, seed, prune=grids is None)


def _fault(solution: ModelSolution, truth: GroundTruth) -> str | None:
    plan = solution.open_branches
    if plan is not None and truth.max_open is not None and len(plan) > truth.max_open:
        return f"opens {len(plan)} branches on a budget of {truth.max_open}"
    if differ(solution.objective, truth.optimum, _TOLERANCE):
        return f"says {cost_words(solution.objective)} where enumeration says {cost_words(truth.optimum)}"
    if plan is None or truth.optimum is None:
        return None
    if solution.bound > truth.optimum and differ(solution.bound, truth.optimum, _TOLERANCE):
        return f"claims the bound {solution.bound:.8g}, above the optimum {truth.optimum:.8g}"
    if fixed := [branch for branch in plan if not truth.grid.branch(branch).switchable]:
        return f"opens branch {fixed[0]}, which is fixed"
    priced = truth.price(plan)
    if differ(cost := priced.cost if priced else None, solution.objective, _TOLERANCE):
        return f"says that its plan costs {cost_words(solution.objective)}, but it is {cost_words(cost)}"
    return None
