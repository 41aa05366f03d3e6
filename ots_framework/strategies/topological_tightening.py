"""Bound tightening in which the switches near a branch stay binary."""

import attrs
import numpy as np

from ots_framework.common.validation import positive, whole
from ots_framework.grid.components import Branch
from ots_framework.grid.network import Network
from ots_framework.models.big_m_values import Estimate
from ots_framework.solvers.request import Request
from ots_framework.strategies.context import Context
from ots_framework.strategies.tightening import CostBoundedTightening

# The MILPs stop at this relative gap. With less time than this, one does not get past its root.
_GAP, _LEAST_SECONDS = 1e-2, 0.1


@attrs.frozen
class TopologicalTightening(CostBoundedTightening):
    """`CostBoundedTightening`, and then two MILPs for each branch in which the nearby switches stay binary.

    The switches farther away are relaxed, so each MILP is small and its dual bound is a big-M. The values
    keep every solution that is no dearer than the known plan, and so every optimum. The idea is from Pineda
    and Morales, "The sweet spot of bound tightening for topology optimization", arXiv 2507.16496.

    Parameters
    ----------
    rounds : int, default 2
        The rounds of tightening by LP that come first.
    known_plan : iterable of branch ids, optional
        A good plan. The cheaper it is, the tighter the values. By default the grid as given.
    level : int, default 2
        How far the binary switches reach. Level 1 has the branches that share a bus with the branch, and
        each further level adds those that share a bus with these. Also called `k`.
    time_budget : float, default 60
        Seconds for all the MILPs together. A branch that they do not reach keeps its values from the LPs.

    Examples
    --------
    >>> import ots_framework as ots
    >>> grid = ots.read_grid("paper14")
    >>> near, far = (s.compute(grid)[1] for s in (ots.TopologicalTightening(), ots.CostBoundedTightening()))
    >>> near < far
    True
    """

    level: int = attrs.field(default=2, validator=whole(1), metadata={"symbol": "k"})
    time_budget: float = attrs.field(default=60.0, validator=positive)

    def big_m(self, branch: Branch, context: Context) -> Estimate:
        tightener, network, at = self._tightener(context), context.network, context.position(branch)
        # Leave a little of the caller's time for reading the answers off.
        seconds = min(self.time_budget, 0.9 * context.deadline.remaining)
        deadline = context.cached("MILP deadline", lambda: context.deadline.within(seconds))
        if deadline.expired:
            context.cut_short = True
        if deadline.expired or not context.cached("suits a MILP", tightener.suits_a_milp):
            return super().big_m(branch, context)
        milps_left = 2 * np.count_nonzero(network.openable[at:])
        share = max(deadline.remaining * context.threads / milps_left, _LEAST_SECONDS)

        def request() -> Request:
            return Request(deadline.within(share), _GAP, seed=context.seed)

        if not tightener.tighten_with_binaries(at, _nearby(network, at, self.level), request):
            context.cut_short = True
        return attrs.evolve(super().big_m(branch, context), reason="tightened with nearby switches binary")


def _nearby(network: Network, branch: int, level: int) -> np.ndarray:
    """Which branches are within so many levels of one."""
    near, ends = np.arange(network.n_branches) == branch, np.array([network.from_bus, network.to_bus])
    for _ in range(min(level, network.n_buses)):
        near = np.isin(ends, ends[:, near]).any(axis=0)
    return near
