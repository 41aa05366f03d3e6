"""Longest-path big-Ms by dynamic programming."""

import attrs

from ots_framework.grid.components import Branch
from ots_framework.models.big_m_values import Estimate, Validity
from ots_framework.strategies.base import BigMStrategy
from ots_framework.strategies.context import Context


@attrs.frozen
class ExactLongestPath(BigMStrategy):
    """The values of `LongestPath`, found for all branches at once over a tree decomposition. Valid.

    A block whose treewidth is too large gets the spanning-tree bound.

    >>> import ots_framework as ots
    >>> round(ots.ExactLongestPath().compute(ots.read_grid("paper14"))[6], 1)
    373.0
    """

    validity = Validity.KEEPS_ALL
    uses_demand = False

    def big_m(self, branch: Branch, context: Context) -> Estimate:
        longest = context.longest_path(branch)
        if longest is not None:
            return Estimate(longest, "longest path")
        context.cut_short = True
        why = "out of time" if context.deadline.expired else "block too wide"
        return Estimate(context.spanning_tree_bound(branch), f"{why}: spanning tree")
