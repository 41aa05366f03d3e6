"""A grid without what was chosen for one study of it, which has no place in a written case."""

import math

import attrs

from ots_framework.grid.components import Branch
from ots_framework.grid.costs import PolynomialCost
from ots_framework.grid.grid import Grid


def with_own_branches(grid: Grid) -> Grid:
    """Undo `with_monitored` and `with_switchable`."""
    return attrs.evolve(grid, branches=map(_own_branch, grid.branches))


def _own_branch(branch: Branch) -> Branch:
    if branch.own_ratings and branch.rating == math.inf:
        rating, emergency_rating = branch.own_ratings
        branch = attrs.evolve(branch, rating=rating, emergency_rating=emergency_rating, own_ratings=None)
    if branch.own_switchable is not None:
        branch = attrs.evolve(branch, switchable=branch.own_switchable, own_switchable=None)
    return branch


def with_own_costs(grid: Grid) -> Grid:
    """Undo the `costs` of `read_grid`."""
    if all(unit.own_cost is None for unit in grid.generators):
        return grid
    units = [attrs.evolve(unit, cost=unit.own_cost or unit.cost, own_cost=None) for unit in grid.generators]
    return attrs.evolve(grid, generators=units, has_costs=any(u.cost != PolynomialCost() for u in units))
