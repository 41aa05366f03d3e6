"""Big-Ms that take no time: two valid bounds and a constant."""

import attrs

from ots_framework.common.validation import positive
from ots_framework.grid.components import Branch
from ots_framework.models.big_m_values import Estimate, Validity
from ots_framework.strategies.base import BigMStrategy
from ots_framework.strategies.context import Context


@attrs.frozen
class SpanningTree(BigMStrategy):
    """The weight of the block's maximum spanning tree, which no path exceeds. Valid, also with splits.

    >>> import ots_framework as ots
    >>> ots.SpanningTree().compute(ots.read_grid("paper7"))[7]
    6.0
    """

    validity = Validity.KEEPS_ALL
    uses_demand = False
    valid_with_splits = True

    def big_m(self, branch: Branch, context: Context) -> Estimate:
        return Estimate(context.spanning_tree_bound(branch), "maximum spanning tree of the block")


@attrs.frozen
class FixedPath(BigMStrategy):
    """The shortest path over branches that cannot open (Fattahi et al.), else `SpanningTree`. Valid.

    >>> import ots_framework as ots
    >>> ots.FixedPath().compute(ots.read_grid("paper7")).estimates[7].evidence
    {'path': [5, 6]}
    """

    validity = Validity.KEEPS_ALL
    uses_demand = False

    def big_m(self, branch: Branch, context: Context) -> Estimate:
        path = context.fixed_path(branch)
        if path is None:
            return SpanningTree().big_m(branch, context)
        evidence = {"path": list(path.branches)}
        return Estimate(path.big_m, "shortest path over fixed branches", evidence=evidence)


@attrs.frozen
class Constant(BigMStrategy):
    """The same big-M for every branch, as many papers have it. No value is always valid.

    Parameters
    ----------
    value : float, default 10000
        In MW.

    Examples
    --------
    >>> import ots_framework as ots
    >>> ots.Constant(500).compute(ots.read_grid("paper7")).proven_valid
    False
    """

    uses_demand = False

    value: float = attrs.field(default=10_000.0, validator=positive)

    def big_m(self, branch: Branch, context: Context) -> Estimate:
        return Estimate(self.value, "constant")
