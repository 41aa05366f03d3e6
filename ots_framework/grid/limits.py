"""What a grid's limits imply, derived once for every model and big-M.

Exports write "unlimited" as 99999, 1e9 or 1e10. Such a number in a MILP puts its answer beyond the
solver's tolerances. So a limit counts only as far as the rest of the grid can reach it, and a
stand-in for "unlimited" comes out just as a true one does.
"""

from __future__ import annotations

from collections.abc import Sequence

import attrs
import numpy as np

from ots_framework.grid.arrays import GridArrays, Range
from ots_framework.grid.components import Id

# Where no limit can be proved, allow this many times the flow that could be.
_UNPROVEN_MARGIN = 10.0
# Up to this multiple of what can be reached, a rating gives the big-Ms that the literature has.
_STILL_A_RATING = 2.0
# From this multiple on, a limit is left out of a model that has only the grid's own supply and demand.
_OUT_OF_REACH = 100.0
_ROUNDS = 3


@attrs.frozen(eq=False)
class BranchLimits:
    """`flow_min` and `flow_max` in MW; `weight`, the largest |θ_from − θ_to|, in radians.

    They hold for a closed branch in every feasible dispatch of every topology wherever `proven`.
    """

    flow_min: np.ndarray
    flow_max: np.ndarray
    weight: np.ndarray
    proven: np.ndarray

    def keep(self, stated: Range) -> np.ndarray:
        """Which of them allow every flow that is within the `stated` limits."""
        return (self.flow_min <= stated[0]) & (self.flow_max >= stated[1])

    def covering(self, other: BranchLimits) -> BranchLimits:
        """Limits that hold wherever either does."""
        return BranchLimits(
            np.minimum(self.flow_min, other.flow_min),
            np.maximum(self.flow_max, other.flow_max),
            np.maximum(self.weight, other.weight),
            self.proven & other.proven,
        )

    def over(self, ids: Sequence[Id], network: GridArrays) -> BranchLimits:
        """These limits of some branches, for all of a network's. The others carry nothing."""
        at, arrays = [network.branch_position[branch] for branch in ids], np.zeros((3, network.n_branches))
        proven = np.ones(network.n_branches, dtype=bool)
        arrays[:, at], proven[at] = (self.flow_min, self.flow_max, self.weight), self.proven
        return BranchLimits(arrays[0], arrays[1], arrays[2], proven)


def control_reach(network: GridArrays) -> Range:
    """The least and most that each control can be in any topology; infinite where nothing limits it.

    What a unit gives, a region round it must take or pass on over its rated border. The regions
    tried are those that the strongest branches join, for every decade of strength: from the
    unit's own bus to its whole island.
    """
    terminals = network.injection.tocoo()
    bus, control, gain = terminals.row, terminals.col, terminals.data
    capacity = np.maximum(np.abs(network.flow_min), np.abs(network.flow_max))
    decade = np.floor(np.log10(np.maximum(capacity, 1e-300)))
    regions = [network.islands(decade >= least) for least in np.unique(decade)]
    regions.append(np.arange(network.n_buses))

    low, high = network.control_min.copy(), network.control_max.copy()
    for _ in range(_ROUNDS):
        least, most = np.sort([gain * low[control], gain * high[control]], axis=0)
        for region in regions:
            ends = region[[network.from_bus, network.to_bus]]
            crossing = ends[0] != ends[1]
            load = np.bincount(region, network.load)
            border = np.bincount(ends[:, crossing].ravel(), np.tile(capacity[crossing], 2), len(load))
            own = region[bus]
            gives = (load - border)[own] - _others(most, own), (load + border)[own] - _others(least, own)
            np.maximum.at(low, control, np.where(gain > 0, *gives) / gain)
            np.minimum.at(high, control, np.where(gain > 0, *gives[::-1]) / gain)
        if (low > high).any():  # Nothing is feasible, and further rounds would run away.
            break
    low = np.minimum(low, network.control_max)
    return low, np.maximum(high, low)


def _others(values: np.ndarray, group: np.ndarray) -> np.ndarray:
    """For each value, the sum of the rest of its group, without subtracting a huge number from itself."""
    order = np.lexsort((-np.abs(values), group))
    largest = np.zeros(len(values), dtype=bool)
    largest[order[np.unique(group[order], return_index=True)[1]]] = True
    rest = np.bincount(group, np.where(largest, 0.0, values))[group]
    top = np.bincount(group, np.where(largest, values, 0.0))[group]
    return np.where(largest, rest, top + (rest - np.where(np.isinf(values), 0.0, values)))


def branch_limits(
    network: GridArrays, controls: Range, flow_range: Range, other_mw: float = 0.0
) -> BranchLimits:
    """`flow_range` where it can bind, and a bound from total supply and `other_mw` elsewhere.

    Over branches of positive reactance, Δθ/x runs downhill and so has no cycle: none carries more
    than all that is injected. Anything that can drive a loop flow counts as one more injection: a
    phase shifter as shift/x, a negative reactance as its own limit. If such a branch has no limit
    either, nothing bounds the unrated branches of its mesh.
    """
    low, high = flow_range
    reactance, mesh = network.reactance, network.mesh
    drives_uphill = (reactance < 0) | ((reactance == 0) & (network.shift_reach != 0))
    own_limit = np.maximum(np.abs(low), np.abs(high))
    drive = np.where(drives_uphill, own_limit, network.shift_reach * network.mw_per_radian)
    drive = np.where(np.bincount(mesh)[mesh] > 1, drive, 0.0)

    supply = _most_injected(network, controls) + other_mw
    reach = supply + np.bincount(mesh, drive)[mesh]
    proven = np.isfinite(reach) | np.isfinite(own_limit)
    low = np.where(low < -_STILL_A_RATING * reach, np.minimum(-reach, high), low)
    high = np.where(high > _STILL_A_RATING * reach, np.maximum(reach, low), high)

    guess = np.where(np.isfinite(drive), drive, 0.0).sum()
    guess += supply if np.isfinite(supply) else np.abs(network.load).sum() + network.base_mva
    low = np.where(np.isfinite(low), low, np.minimum(-_UNPROVEN_MARGIN * guess, high))
    high = np.where(np.isfinite(high), high, np.maximum(_UNPROVEN_MARGIN * guess, low))
    return BranchLimits(low, high, _weights(network, low, high), proven)


def _most_injected(network: GridArrays, controls: Range) -> float:
    """The most that the exporting buses can feed in together, in MW.

    At a bus that may be split, one element need not make up for another, so each counts by itself.
    """
    least, most = network.injection_range(*controls)
    whole, terminals = ~network.splittable, network.injection.tocoo()
    apart = network.splittable[terminals.row]
    lows, highs = np.sort([terminals.data[apart] * end[terminals.col[apart]] for end in controls], axis=0)
    fixed = -np.append(network.demand[~whole], (network.load - network.demand)[~whole])
    exports = np.concatenate([(most - network.load)[whole], highs, fixed])
    imports = -np.concatenate([(least - network.load)[whole], lows, fixed])
    return float(min(np.maximum(exports, 0).sum(), np.maximum(imports, 0).sum()))


def untightened(network: GridArrays, limits: BranchLimits, stated: Range) -> BranchLimits:
    """For a model that may feed in or draw power anywhere, so that the grid's own supply limits nothing.

    They are the `stated` flow limits. One that is absent, or too large to multiply a binary, becomes a wide
    margin round `limits`, and is not proven.
    """
    reach = np.abs([limits.flow_min, limits.flow_max]).max(axis=0, initial=network.size)
    low, high = within_reach(stated, (-reach, reach), network.size)
    proven = np.isfinite(low) & np.isfinite(high)
    low = np.where(np.isfinite(low), low, -_UNPROVEN_MARGIN * reach)
    high = np.where(np.isfinite(high), high, _UNPROVEN_MARGIN * reach)
    return BranchLimits(low, high, _weights(network, low, high), proven)


def _weights(network: GridArrays, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    drops = np.sort([network.reactance * low, network.reactance * high], axis=0) + network.shift_range
    return np.abs(drops).max(axis=0, initial=0)


def within_reach(stated: Range, reach: Range, scale: float) -> Range:
    """The stated limits, less those that are far beyond both `reach` and `scale` (MW)."""
    far = _OUT_OF_REACH * np.maximum(np.abs(reach).max(axis=0, initial=0), scale)
    return np.where(stated[0] < -far, -np.inf, stated[0]), np.where(stated[1] > far, np.inf, stated[1])
