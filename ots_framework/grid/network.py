"""`grid.network`: the grid's arrays, and what follows from its limits and costs."""

from collections.abc import Sequence
from functools import cached_property
from typing import Self

import numpy as np

from ots_framework.grid import limits
from ots_framework.grid.arrays import GridArrays, Range
from ots_framework.grid.components import Id
from ots_framework.grid.cost_table import CostTable
from ots_framework.grid.limits import BranchLimits

# What another demand leaves as it is: the wiring, and the scale in which solvers see the grid.
_SHARED = (
    "row_rate", "incidence", "island", "island_gains", "reference_buses", "block", "openable",
    "has_loop_of_ties", "typical_mw", "unit_mw", "costs",
)  # fmt: skip


class Network(GridArrays):
    """The arrays as stated, and beside them the finite limits and the costs that a solver is given."""

    # Whether only its `load` and controls draw or feed in power, so that some limits are out of reach.
    has_own_demand = True

    def with_demand(self, demand: np.ndarray, outputs: np.ndarray | None = None) -> Self:
        """With these MW at the buses, shunts included, and perhaps with the generators held at `outputs`.

        It shares this network's other arrays and its scale, so thousands take little time or memory.
        """
        other = self._copy(*_SHARED)
        other.demand, other.load = demand, self.load - self.demand + demand
        if outputs is None and not self._lone_controls:
            other.fixed_cost = self.fixed_cost
        elif outputs is not None:
            other.p_min = other.p_max = outputs
            other.control_min = other.control_max = np.append(outputs, self.control_min[len(outputs) :])
        return other

    def for_any_demand(self) -> Self:
        """For a model whose demand may be another: no stated limit is left out."""
        other = self._copy(*_SHARED)
        other.has_own_demand = False
        return other

    def with_closable(self, branches: Sequence[Id]) -> Self:
        """In which these branches are open until a plan closes them."""
        if not branches:
            return self
        other = self._copy()
        other.closable = np.isin(np.arange(self.n_branches), self.positions(branches))
        return other

    def within(self, most: np.ndarray) -> Self:
        """With hard limits of so many MW on the flows of the intact grid."""
        other = self._copy(*_SHARED)
        other.flow_min, other.flow_max = np.maximum(self.flow_min, -most), np.minimum(self.flow_max, most)
        return other

    def unmonitored(self) -> Self:
        """For screening: only the branches that are not monitored have ratings, which are their real ones."""
        other, is_monitored = self._copy(), self.rating == self.own_rating
        other.rating = np.where(is_monitored, np.inf, self.own_rating)
        other.emergency_rating = np.where(is_monitored, np.inf, self.own_emergency_rating)
        return other

    @property
    def has_unmonitored(self) -> bool:
        return bool((self.rating != self.own_rating).any())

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

    def limits_after_outages(self, controls: Range, other_mw: float = 0.0) -> BranchLimits:
        """The same for controls in this range, if the loads may change by `other_mw` in all."""
        most = self.emergency_rating + self.overload
        return limits.branch_limits(self, controls, (-most, most), other_mw)

    def reachable(self, rating: np.ndarray, within: BranchLimits) -> np.ndarray:
        """Ratings for a model: infinite where they are stand-ins for that."""
        if not self.has_own_demand:
            return rating
        reach = np.where(within.proven, [within.flow_min, within.flow_max], np.inf)
        return limits.within_reach((-rating, rating), (reach[0], reach[1]), self.size)[1]

    @cached_property
    def control_bounds(self) -> Range:
        """The controls' limits for a model: as stated, less stand-ins for "unlimited"."""
        if not self.has_own_demand:
            return self.control_min, self.control_max
        return limits.within_reach((self.control_min, self.control_max), self.control_reach, self.size)

    @cached_property
    def flow_bounds(self) -> Range:
        """The same for the flows of closed branches."""
        if not self.has_own_demand:
            return self.flow_min, self.flow_max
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
    def generation_ceiling(self) -> float:
        """More than any dispatch can cost per hour: a convex cost peaks at one end of its range."""
        if not (self.has_own_demand and np.isfinite(self.control_reach).all()):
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
        settings, gains = np.where(is_free, 0.0, self.control_min), self.island_gains
        unserved = np.bincount(self.island, self.load) - self.island_gains @ settings
        for island, control in self._lone_controls:
            settings[control], is_free[control] = unserved[island] / gains[island, control], False
        each = costs.linear * settings + costs.curved_cost(settings)
        fixed = float(costs.constant + each[~is_free].sum())
        return max(fixed, 0.0) if is_free[: self.n_controls - len(self.shifters)].any() else fixed

    @cached_property
    def _lone_controls(self) -> list[tuple[int, int]]:
        """Each island in whose balance just one control can move, and that control."""
        moves = (self.island_gains != 0) & (self.control_min < self.control_max)
        return [
            (island, int(moves[island].argmax()))
            for island in np.flatnonzero(moves.sum(axis=1) == 1).tolist()
        ]

    @property
    def noise(self) -> float:
        """The cost per hour that a solver cannot tell from 0."""
        return 1e-6 * self.unit_mw * self.costs.unit_price

    @property
    def pricing_error(self) -> float:
        """How far above the least cost per hour a priced dispatch can be, where that cost is near 0."""
        return self.noise + self.costs.least_shortfall * int(np.count_nonzero(self.costs.quadratic))
