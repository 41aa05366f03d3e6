"""Which branches to add to a core, and which pieces it could lose."""

import numpy as np

from ots_framework.grid.graph.blocks import Block
from ots_framework.grid.network import Network
from ots_framework.oracles.warm import SoftOracle


def grown(
    core: np.ndarray, closed: np.ndarray, oracle: SoftOracle, least: int, rng: np.random.Generator
) -> np.ndarray:
    """The core plus at least `least` branches, if so many matter, that make a relaxed plan dear.

    On the real grid, the duals of the plan's Kirchhoff equations form a circulation. Its widest
    cycles are the loops whose physics the relaxation gained most by ignoring.
    """
    network = oracle.network
    prices = oracle.kirchhoff_prices(closed)
    core = core.copy()
    if prices is None:
        return core
    circulation = np.abs(prices) * network.row_rate * closed * rng.lognormal(0, 0.2, len(core))
    carrying = np.flatnonzero(circulation > 1e-7 * circulation.max(initial=0))
    goal = core.sum() + least
    for branch in carrying[np.argsort(-circulation[carrying])]:
        if core.sum() >= goal:
            break
        if not core[branch]:
            narrowness = np.clip(circulation[branch] / circulation[carrying], 1, 1e3)
            lengths = np.where(core[carrying], 0.1, 1.0) * narrowness
            graph = Block(carrying, network.from_bus[carrying], network.to_bus[carrying], lengths)
            path = graph.shortest_detour(graph.edge(branch), np.ones(len(carrying), dtype=bool))
            if path is not None:
                core[branch] = core[carrying[path]] = True
    return core


def chains(network: Network, kept: np.ndarray) -> list[np.ndarray]:
    """The chains of degree-2 buses on the cycles of a subgraph: losing one branch voids its chain."""
    found = []
    for block in Block.split(np.flatnonzero(kept), network.from_bus, network.to_bus, np.ones(len(kept))):
        chain_of = block.contracted()[1]
        found += [block.branches[chain_of == chain] for chain in range(chain_of.max() + 1)]
    return found
