"""Does a network that was switched, or a file that was written, hold the grid that it should?

An export may change the ids and the order, so what is compared is sorted.
"""

from collections.abc import Iterable

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ots_framework.grid.components import Id
from ots_framework.grid.grid import Grid
from ots_framework.physics.factors.power_flow import PowerFlow

# UCTE files round their figures.
_ROUNDING_MW, _ROUNDING_DEGREES = 0.5, 1e-3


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
    merges = _has_merges(expected)
    flows = (flows_at_set_points(grid)[_merged(grid, merges)[1]] for grid in (expected, found))
    ours, theirs = (np.sort(np.abs(own))[::-1] for own in flows)
    count = min(len(ours), len(theirs))
    return float(np.abs(ours[:count] - theirs[:count]).max(initial=0.0))


def bus_difference(expected: Grid, found: Grid) -> str | None:
    """How they differ in their buses' counts of closed branches, and in those buses' net MW."""
    merges = _has_merges(expected)
    (our_ends, our_mw), (their_ends, their_mw) = _bus_profile(expected, merges), _bus_profile(found, merges)
    if len(our_ends) != len(their_ends):
        return f"has {len(their_ends):,} buses in service, not {len(our_ends):,}"
    if our_ends.sum() != their_ends.sum():
        return f"has {their_ends.sum():,} closed branch ends, not {our_ends.sum():,}"
    if (our_ends != their_ends).any():
        return "has some branches at other buses"
    apart = np.abs(our_mw - their_mw).max(initial=0.0)
    return f"has a bus whose net power is {apart:,.1f} MW off" if apart > _ROUNDING_MW else None


def tap_difference(expected: Grid, found: Grid, moved: Iterable[Id]) -> str | None:
    """The first of the `moved` shifters whose angle no branch has. An export may turn a transformer round."""
    angles = np.abs([branch.shift for branch in found.branches])
    for branch in map(expected.branch, moved):
        if not np.isclose(angles, abs(branch.shift), rtol=0, atol=_ROUNDING_DEGREES).any():
            return f"does not have the phase shifter {branch.id} at {branch.shift:g}°"
    return None


def _has_merges(grid: Grid) -> bool:
    return any(branch.is_coupler and branch.in_service for branch in grid.branches)


def _merged(grid: Grid, merges: bool) -> tuple[np.ndarray, np.ndarray]:
    """A number for each bus, and which branches join two numbers.

    A closed coupler is read back as one bus or as a line, so with `merges` no reactance means one number.
    """
    network = grid.network
    ties = (network.reactance == 0) & merges
    graph = coo_array((ties[ties], (network.from_bus[ties], network.to_bus[ties])), (network.n_buses,) * 2)
    number = connected_components(graph, directed=False)[1]
    return number, number[network.from_bus] != number[network.to_bus]


def _bus_profile(grid: Grid, merges: bool) -> tuple[np.ndarray, np.ndarray]:
    """Dead ends that draw nothing do not count, since PowSyBl may take them as disconnected."""
    network, (number, joins_two) = grid.network, _merged(grid, merges)
    mw, ends = np.bincount(number, net_mw(grid)), number[[network.from_bus, network.to_bus]][:, joins_two]
    while True:
        counts = np.bincount(ends.ravel(), minlength=len(mw))
        is_dead = (counts <= 1) & (np.abs(mw) < 1e-6)
        if not (leads_nowhere := is_dead[ends].any(axis=0)).any():
            break
        ends = ends[:, ~leads_nowhere]
    order = np.lexsort((mw, counts))
    live = order[~is_dead[order]]
    return counts[live], mw[live]
