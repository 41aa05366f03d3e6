"""Connectivity of a multigraph given as two arrays: edge k joins `tails[k]` and `heads[k]`."""

import networkx as nx
import numpy as np
from scipy import sparse
from scipy.sparse import csgraph


def components(n_nodes: int, tails: np.ndarray, heads: np.ndarray) -> np.ndarray:
    """Each node's connected component, numbered from 0."""
    adjacency = sparse.csr_array((np.ones(len(tails)), (tails, heads)), shape=(n_nodes, n_nodes))
    return csgraph.connected_components(adjacency, directed=False)[1]


def blocks(tails: np.ndarray, heads: np.ndarray) -> np.ndarray:
    """Each edge's biconnected block. Parallel edges share one, so a bridge is alone in its own."""
    ends = list(zip(tails.tolist(), heads.tolist(), strict=True))
    block_of = {
        frozenset(edge): number
        for number, edges in enumerate(nx.biconnected_component_edges(nx.Graph(ends)))
        for edge in edges
    }
    return np.array([block_of[frozenset(edge)] for edge in ends], dtype=int)


def forest(tails: np.ndarray, heads: np.ndarray) -> np.ndarray:
    """Which edges Kruskal's rule keeps when they are offered in the order given."""
    parts = nx.utils.UnionFind()
    kept = np.zeros(len(tails), dtype=bool)
    for edge, (tail, head) in enumerate(zip(tails.tolist(), heads.tolist(), strict=True)):
        if parts[tail] != parts[head]:
            parts.union(tail, head)
            kept[edge] = True
    return kept
