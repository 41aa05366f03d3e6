"""Longest-path big-Ms as an array, for a model that needs some of its own."""

import numpy as np

from ots_framework.common.runtime import Deadline
from ots_framework.grid.graph import connectivity
from ots_framework.grid.graph.blocks import Block
from ots_framework.grid.graph.longest_paths import longest_detours
from ots_framework.grid.network import Network


def path_big_ms(
    network: Network, branches: np.ndarray, weights: np.ndarray, deadline: Deadline | None = None
) -> np.ndarray:
    """Valid big-Ms in MW from paths within the subgraph of `branches`; `weights` covers all branches.

    Each is the longest path where that can be had, else the spanning tree; a bridge's path is empty.
    """
    longest = np.zeros(network.n_branches)
    for block in Block.split(branches, network.from_bus, network.to_bus, weights):
        detours = longest_detours(block, deadline=deadline)
        longest[block.branches] = block.spanning_tree_weight if detours is None else detours
    return (longest + network.shift_reach) * network.mw_per_radian


def widest_angles_with_splits(network: Network, weights: np.ndarray, most_splits: int) -> np.ndarray:
    """For each bus, the radians that no path round a cycle there passes, after so many splits.

    A path may pass a split bus twice, once on each bar, and so leave its biconnected block. But it crosses no
    bridge. In the unsplit grid it closes at most one cycle for each split, so it is no heavier than a maximum
    spanning tree of its 2-edge-connected component, plus the heaviest other branch for each split.
    """
    on_cycles = ~network.bridges(network.all_closed)
    component, order = network.islands(on_cycles), np.argsort(-weights, kind="stable")
    order = order[on_cycles[order]]
    in_tree, own = (
        connectivity.forest(network.from_bus[order], network.to_bus[order]),
        component[network.from_bus[order]],
    )
    widest = np.bincount(own[in_tree], weights[order[in_tree]], component.max() + 1).astype(float)
    for part, splittable in zip(*np.unique(component[network.splittable], return_counts=True), strict=True):
        widest[part] += weights[order[~in_tree & (own == part)]][: min(splittable, most_splits)].sum()
    return widest[component]


def big_ms_with_splits(network: Network, weights: np.ndarray, max_actions: int | None) -> np.ndarray:
    """Valid big-Ms in MW where buses may be split. The opening itself takes one of the actions."""
    others = network.n_buses if max_actions is None else max(max_actions - 1, 0)
    widest = widest_angles_with_splits(network, weights, others)[network.from_bus]
    return (widest + network.shift_reach) * network.mw_per_radian
