"""Plain grids whose flows include all of a problem's: what a big-M strategy is asked about."""

import math

import attrs

from ots_framework.grid.components import Branch
from ots_framework.grid.grid import Grid
from ots_framework.problem.problem import Problem


def widened_grids(problem: Problem, overload: float = math.inf, outage: int | None = None) -> list[Grid]:
    """One for each scenario: intact, or after the outage with this number.

    Where overloads have a price, each rating is raised by the most that it can be passed by:
    `overload` MW on average over the scenarios.
    """
    outages = problem.outages
    if problem.overload_price is None and outage is None:
        return list(problem.grids)

    def widened(grid: Grid, share: float) -> Grid:
        extra = 0.0 if problem.overload_price is None else overload / share if share else math.inf
        factor = problem.security.emergency_factor if problem.security else None

        def intact(branch: Branch) -> Branch:
            return attrs.evolve(branch, rating=branch.rating + extra)

        def after(branch: Branch) -> Branch:
            rating = factor * branch.rating if factor else branch.emergency_rating or branch.rating
            left = outages.left[outage] if branch.id == grid.network.branch_ids[outages.branch[outage]] else 1
            return attrs.evolve(
                branch,
                in_service=branch.in_service and left > 0,
                reactance=branch.reactance / (left or 1),
                rating=rating * (left or 1) + extra,
                angle_min=-math.inf,
                angle_max=math.inf,
            )

        return attrs.evolve(grid, branches=map(intact if outage is None else after, grid.branches))

    return [widened(grid, share) for grid, share in zip(problem.grids, problem.shares, strict=True)]
