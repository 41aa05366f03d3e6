"""Big-Ms from a relaxation of the longest-path problem."""

from functools import partial

import attrs

from ots_framework.common.errors import OutOfTime
from ots_framework.grid.components import Branch
from ots_framework.models.big_m_values import Estimate, Validity
from ots_framework.solvers.request import Request
from ots_framework.strategies.base import BigMStrategy
from ots_framework.strategies.context import Context
from ots_framework.strategies.paper.mtz import LongestPathMILP


@attrs.frozen
class RelaxedLongestPath(BigMStrategy):
    """A bound on the longest path between a branch's ends, from one LP for each branch. Valid.

    The LP is the MILP of `LongestPath` without its integrality and without the rows that rule out cycles.
    So it finds a path together with cycles that do not touch it, and no path is heavier than that. Unlike
    `ExactLongestPath`, it does not need a grid of small treewidth. The idea is from Aguilar-Moreno, Pineda
    and Morales, "A graph-based iterative strategy for solving the all-line transmission switching problem",
    arXiv 2502.10333.

    Examples
    --------
    >>> import ots_framework as ots
    >>> grid = ots.read_grid("paper14")
    >>> [round(s.compute(grid)[2]) for s in (ots.RelaxedLongestPath(), ots.ExactLongestPath())]
    [303, 280]
    """

    validity = Validity.KEEPS_ALL
    uses_demand = False

    def big_m(self, branch: Branch, context: Context) -> Estimate:
        block, edge = context.locate(branch)
        relaxation = context.cached(("relaxed", block), partial(LongestPathMILP, block, relaxed=True))
        bound = relaxation.detour(edge, context.solver, Request(context.deadline, seed=context.seed))
        if not bound.solved:
            raise OutOfTime
        return Estimate(context.to_mw(branch, bound.weight), "relaxed longest path")
