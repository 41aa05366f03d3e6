"""Whether a MILP's coefficients are close enough together for its verdict to be a proof.

A solver takes a binary within 1e-6 of 0 for 0. Multiplied by a flow limit of 1e9, that lets 1,000 MW
through an open branch, and presolve draws false conclusions from such rows.
"""

from typing import Any

import numpy as np

from ots_framework.common.errors import by_name, listing
from ots_framework.grid.limits import BranchLimits
from ots_framework.grid.network import Network

# Multiples of a typical bus's demand, and of the typical price.
_WIDEST_SWITCH = 1e5
_WIDEST_PRICE = 1e7


def too_wide(network: Network, limits: BranchLimits, big_m: np.ndarray | float = 0.0) -> np.ndarray:
    """Which branches a MILP cannot be trusted to switch, given their big-Ms in MW."""
    on_switch = np.abs([limits.flow_min, limits.flow_max, big_m * network.row_scale]).max(axis=0, initial=0)
    return is_too_large(network, on_switch)


def is_too_large(network: Network, mw: Any) -> Any:
    """Whether so many MW may not multiply a binary."""
    return mw > _WIDEST_SWITCH * network.typical_mw


def cost_precision_fault(network: Network) -> str | None:
    """Names the units whose costs drown the others', if there are any."""
    costs = network.costs
    dear = np.abs(costs.marginal(costs.lowest.clip(0))) > _WIDEST_PRICE * costs.typical_price
    if not dear.any():
        return None
    names = listing(map(network.control_name, np.flatnonzero(dear).tolist()))
    return f"the cost of {names} is too far above the others for the solver's tolerances"


def switch_precision_fault(
    network: Network, limits: BranchLimits, big_m: np.ndarray | float = 0.0
) -> str | None:
    """Names the branches that are `too_wide`, and the units that make them so, if there are any."""
    if not (wide := too_wide(network, limits, big_m) & network.openable).any():
        return None
    vast = np.abs(network.control_reach).max(axis=0) > _WIDEST_SWITCH * network.typical_mw / 10
    names = listing(map(network.control_name, np.flatnonzero(vast).tolist()))
    return (
        f"the big-M or flow limit of {by_name('branch', network.ids(wide))} is too large for the solver's "
        f"tolerances{f' (nothing limits {names} to the size of the grid)' if vast.any() else ''}"
    )
