"""Plain grids whose flows include all of a problem's: what a big-M strategy is asked about."""

import math

import attrs

from ots_framework.grid.components import Branch, Generator
from ots_framework.grid.grid import Grid
from ots_framework.physics.factors.outages import Outage
from ots_framework.problem.problem import Problem


def widened_grids(problem: Problem, overload: float = math.inf, outage: int | None = None) -> list[Grid]:
    """One for each scenario: intact, or after the outage with this number.

    Where overloads have a price, each rating is raised by the most that it can be passed by:
    `overload` MW on average over the scenarios.
    """
    if problem.overload_price is None and outage is None:
        return list(problem.grids)

    def widened(grid: Grid, share: float) -> Grid:
        extra = 0.0 if problem.overload_price is None else overload / share if share else math.inf
        if outage is not None:
            return grid_after(grid, problem.outages.each[outage], problem.emergency_factor, extra)
        return attrs.evolve(grid, branches=[attrs.evolve(b, rating=b.rating + extra) for b in grid.branches])

    return [widened(grid, share) for grid, share in zip(problem.grids, problem.shares, strict=True)]


def grid_after(grid: Grid, outage: Outage, emergency_factor: float | None, extra: float = 0.0) -> Grid:
    """What is left, with the emergency ratings plus `extra` MW, and room for the units that take over."""
    network = grid.network
    shares = {network.branch_ids[at]: left for at, left in zip(outage.branches, outage.left, strict=True)}
    low, high = outage.output_range(network.p_min, network.p_max)

    def branch_after(branch: Branch) -> Branch:
        left = shares.get(branch.id, 1.0)
        rating = (
            emergency_factor * branch.rating if emergency_factor else branch.emergency_rating or branch.rating
        )
        return attrs.evolve(
            branch,
            in_service=branch.in_service and left > 0,
            reactance=branch.reactance / (left or 1),
            rating=rating * (left or 1) + extra,
            circuits=round(branch.circuits * (left or 1)),
            angle_min=-math.inf,
            angle_max=math.inf,
        )

    def unit_after(unit: Generator) -> Generator:
        at = network.generator_position.get(unit.id)
        return unit if at is None else attrs.evolve(unit, p_min=low[at], p_max=high[at])

    generators = map(unit_after, grid.generators) if outage.generators else grid.generators
    return attrs.evolve(grid, branches=map(branch_after, grid.branches), generators=generators)
