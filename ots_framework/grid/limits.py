"""Finite limits on every closed branch's flow and angle, rated or not."""

import attrs
import numpy as np

from ots_framework.grid.network import Network

# Where no limit can be proved, allow this many times the flow that could be.
_UNPROVEN_MARGIN = 10.0


@attrs.frozen(eq=False)
class BranchLimits:
    """`flow_min` and `flow_max` in MW; `weight`, the largest |θ_from − θ_to|, in radians.

    They hold for a closed branch in every feasible dispatch of every topology wherever `proven`.
    """

    flow_min: np.ndarray
    flow_max: np.ndarray
    weight: np.ndarray
    proven: np.ndarray


def branch_limits(network: Network, *, emergency: bool = False) -> BranchLimits:
    """Ratings and angle limits where given, and a bound from total supply elsewhere.

    Over branches of positive reactance, Δθ/x runs downhill and so has no cycle: none carries more
    than all that is injected. Anything that can drive a loop flow counts as one more injection: a
    phase shifter as shift/x, a negative reactance as its own limit. If such a branch has no limit
    either, nothing bounds the unrated branches of its block. With `emergency`, the limits are
    those after an outage: emergency ratings, and no angle limits.
    """
    if emergency:
        low, high = -network.emergency_rating, network.emergency_rating
    else:
        low, high = network.flow_min, network.flow_max
    reactance, shift = network.reactance, network.shift
    shifter_flow = np.abs(shift) * network.mw_per_radian
    drives_uphill = (reactance < 0) | ((reactance == 0) & (shift != 0))
    drive = np.where(drives_uphill, np.maximum(np.abs(low), np.abs(high)), shifter_flow)
    block = network.block
    on_cycle = np.bincount(block)[block] > 1
    drive = np.where(on_cycle, drive, 0.0)

    supply = _most_injected(network)
    reach = supply + np.bincount(block, drive)[block]
    fallback = np.where(np.isfinite(drive), drive, 0.0).sum()
    fallback += supply if np.isfinite(supply) else np.abs(network.load).sum() + network.base_mva
    proven = np.isfinite(reach) | (np.isfinite(low) & np.isfinite(high))
    reach = np.where(np.isfinite(reach), reach, _UNPROVEN_MARGIN * fallback)
    low = np.where(np.isfinite(low), low, np.minimum(-reach, high))
    high = np.where(np.isfinite(high), high, np.maximum(reach, low))
    weight = np.maximum(np.abs(reactance * low + shift), np.abs(reactance * high + shift))
    return BranchLimits(low, high, weight, proven)


def _most_injected(network: Network) -> float:
    """The most that the exporting buses can feed in together, in MW."""
    buses = network.generator_bus
    most = np.bincount(buses, network.p_max, network.n_buses) - network.load
    least = np.bincount(buses, network.p_min, network.n_buses) - network.load
    return float(min(np.maximum(most, 0).sum(), np.maximum(-least, 0).sum()))
