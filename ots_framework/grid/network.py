"""`grid.network`: the grid's arrays, and what follows from its limits and costs."""

from functools import cached_property

import numpy as np

from ots_framework.grid import limits
from ots_framework.grid.arrays import GridArrays, Range
from ots_framework.grid.cost_table import CostTable
from ots_framework.grid.limits import BranchLimits


class Network(GridArrays):
    """The arrays as stated, and beside them the finite limits and the costs that a solver is given."""

    @cached_property
    def control_reach(self) -> Range:
        """The least and most that each control can be in any feasible dispatch."""
        return limits.control_reach(self)

    @cached_property
    def limits(self) -> BranchLimits:
        """Finite limits on every closed branch, rated or not."""
        return limits.branch_limits(self, self.control_reach, (self.flow_min, self.flow_max))

    @cached_property
    def emergency_limits(self) -> BranchLimits:
        """The same after any outage, when angle limits do not apply."""
        return self.limits_after_outages(self.control_reach)

    def limits_after_outages(self, controls: Range) -> BranchLimits:
        """The same for controls in this range, which the loss of a generator widens."""
        most = self.emergency_rating + self.overload
        return limits.branch_limits(self, controls, (-most, most))

    def reachable(self, rating: np.ndarray, within: BranchLimits) -> np.ndarray:
        """Ratings for a model: infinite where they are stand-ins for that."""
        reach = np.where(within.proven, [within.flow_min, within.flow_max], np.inf)
        return limits.within_reach((-rating, rating), (reach[0], reach[1]), self.size)[1]

    @cached_property
    def control_bounds(self) -> Range:
        """The controls' limits for a model: as stated, less stand-ins for "unlimited"."""
        return limits.within_reach((self.control_min, self.control_max), self.control_reach, self.size)

    @cached_property
    def flow_bounds(self) -> Range:
        """The same for the flows of closed branches."""
        reach = np.where(self.limits.proven, [self.limits.flow_min, self.limits.flow_max], np.inf)
        return limits.within_reach((self.flow_min, self.flow_max), (reach[0], reach[1]), self.size)

    @property
    def leaves_limits_out(self) -> bool:
        """Whether a model is spared any stated limit as a stand-in for "unlimited"."""
        stated = self.control_min, self.control_max, self.flow_min, self.flow_max, self.emergency_rating
        kept = (
            *self.control_bounds,
            *self.flow_bounds,
            self.reachable(self.emergency_rating, self.emergency_limits),
        )
        return not all(map(np.array_equal, stated, kept))

    @cached_property
    def costs(self) -> CostTable:
        """Every control's cost."""
        reach = 2 * self.size + self.base_mva
        low, high = (np.clip(end, self.control_min, self.control_max) for end in (-reach, reach))
        return CostTable(self._control_costs, low, high, self.size, self.unit_mw)

    @cached_property
    def cost_ceiling(self) -> float:
        """More than any dispatch can cost per hour: a convex cost peaks at one end of its range."""
        if not np.isfinite(self.control_reach).all():
            return np.inf
        costs = self.costs
        ends = [costs.linear * end + costs.curved_cost(end) for end in self.control_reach]
        return float(1.01 * (np.abs(ends).max(axis=0).sum() + abs(costs.constant)) + 1e6 * self.noise)

    @cached_property
    def fixed_cost(self) -> float:
        """The part of the cost per hour that is the same in every dispatch of every topology.

        That is the constant terms, and the cost of each unit that is held, or that is alone in balancing its
        island. While some costs can still change, it is not taken to be negative, which would widen a gap.
        """
        costs, is_free = self.costs, self.control_min < self.control_max
        settings, gains = np.where(is_free, 0.0, self.control_min), self.island_gains * is_free
        unserved = np.bincount(self.island, self.load) - self.island_gains @ settings
        for island in np.flatnonzero(np.count_nonzero(gains, axis=1) == 1):
            (control,) = np.flatnonzero(gains[island])
            settings[control], is_free[control] = unserved[island] / gains[island, control], False
        each = costs.linear * settings + costs.curved_cost(settings)
        fixed = float(costs.constant + each[~is_free].sum())
        return max(fixed, 0.0) if is_free[: self.n_controls - len(self.shifters)].any() else fixed

    @property
    def noise(self) -> float:
        """The cost per hour that a solver cannot tell from 0."""
        return 1e-6 * self.unit_mw * self.costs.unit_price
