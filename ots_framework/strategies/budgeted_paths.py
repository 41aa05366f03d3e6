"""Big-Ms that use the limit on the number of openings."""

import attrs

from ots_framework.common.errors import counted
from ots_framework.common.validation import whole
from ots_framework.grid.components import Branch
from ots_framework.grid.graph.budget_paths import BudgetDetours
from ots_framework.models.big_m_values import Estimate, Validity
from ots_framework.strategies.base import BigMStrategy
from ots_framework.strategies.context import Context
from ots_framework.strategies.exact_longest_path import ExactLongestPath

# With more other openings than this, the exact search never finishes on a real grid.
_DEEPEST = 5


@attrs.frozen
class BudgetedPaths(BigMStrategy):
    """The most that L − 1 other openings can lengthen the shortest path between a branch's ends. Valid.

    The values hold for budgets up to the L that is given. With none, they are those of `ExactLongestPath`.

    Parameters
    ----------
    max_paths : int, default 300
        A branch's value is exact if it takes no more than so many shortest paths. Otherwise it is bounded by
        the L heaviest neighbouring cycles of a basis, and by the longest path.

    Examples
    --------
    >>> import ots_framework as ots
    >>> [round(ots.BudgetedPaths().compute(ots.read_grid("paper14"), max_open=n)[6], 1) for n in (1, 2, None)]
    [59.1, 65.4, 373.0]
    """

    validity = Validity.KEEPS_ALL
    uses_demand = False
    uses_budget = True

    max_paths: int = attrs.field(default=300, validator=whole(0))

    def big_m(self, branch: Branch, context: Context) -> Estimate:
        if context.max_open is None:
            return ExactLongestPath().big_m(branch, context)
        block, edge = context.locate(branch)
        removable, others = context.network.openable[block.branches], max(context.max_open - 1, 0)
        detours = context.cached(("budget", block), lambda: BudgetDetours(block, removable))
        if others <= _DEEPEST and (exact := detours.exact(edge, others, self.max_paths)) is not None:
            reason = f"the shortest path that remains after any {counted(others, 'other opening')}"
            return Estimate(context.to_mw(branch, exact), reason)
        by_cycles = Estimate(
            context.to_mw(branch, detours.bound(edge, others)), f"{others + 1} neighbouring cycles"
        )
        longest = context.longest_path(branch) or context.spanning_tree_bound(branch)
        return by_cycles if by_cycles.value < longest else Estimate(longest, "longest path")
