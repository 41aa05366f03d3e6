"""Does a network that was switched, or a file that was written, hold the grid that it should?

An export may change the ids and the order, so what is compared is sorted.
"""

import numpy as np

from ots_framework.grid.grid import Grid
from ots_framework.physics.factors.power_flow import PowerFlow

# UCTE files round their figures.
_ROUNDING_MW = 0.5


def set_points(grid: Grid) -> np.ndarray:
    """The settings of the network's controls. Links are held."""
    network = grid.network
    outputs = [grid.generator(label).output or 0.0 for label in network.generator_ids]
    return np.append(outputs, network.control_min[network.n_generators :])


def net_mw(grid: Grid) -> np.ndarray:
    """What each bus feeds in at the set points."""
    return grid.network.injection @ set_points(grid) - grid.network.load


def flows_at_set_points(grid: Grid) -> np.ndarray:
    """The reference buses take any mismatch. Raises `InputError` if the flows are not determined."""
    network = grid.network
    return PowerFlow(network, network.closed()).state(set_points(grid), network)[0]


def flow_difference(expected: Grid, found: Grid) -> float:
    """In MW: the most by which the largest flows differ, then the next largest, and so on."""
    ours, theirs = (np.sort(np.abs(flows_at_set_points(grid)))[::-1] for grid in (expected, found))
    count = min(len(ours), len(theirs))
    return float(np.abs(ours[:count] - theirs[:count]).max(initial=0.0))


def bus_difference(expected: Grid, found: Grid) -> str | None:
    """How they differ in their buses' counts of closed branches, and in those buses' net MW."""
    (our_ends, our_mw), (their_ends, their_mw) = _bus_profile(expected), _bus_profile(found)
    if len(our_ends) != len(their_ends):
        return f"has {len(their_ends):,} buses in service, not {len(our_ends):,}"
    if our_ends.sum() != their_ends.sum():
        return f"has {their_ends.sum():,} closed branch ends, not {our_ends.sum():,}"
    if (our_ends != their_ends).any():
        return "has some branches at other buses"
    apart = np.abs(our_mw - their_mw).max(initial=0.0)
    return f"has a bus whose net power is {apart:,.1f} MW off" if apart > _ROUNDING_MW else None


def _bus_profile(grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    """Dead ends that draw nothing do not count, since PowSyBl may take them as disconnected."""
    network, mw = grid.network, net_mw(grid)
    ends = np.array([network.from_bus, network.to_bus])
    while True:
        counts = np.bincount(ends.ravel(), minlength=network.n_buses)
        is_dead = (counts <= 1) & (np.abs(mw) < 1e-6)
        if not (leads_nowhere := is_dead[ends].any(axis=0)).any():
            break
        ends = ends[:, ~leads_nowhere]
    order = np.lexsort((mw, counts))
    live = order[~is_dead[order]]
    return counts[live], mw[live]
