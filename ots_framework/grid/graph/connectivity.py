"""Connectivity of a multigraph given as two arrays: edge k joins `tails[k]` and `heads[k]`."""

from collections.abc import Iterable, Iterator
from itertools import count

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


def cycle_labels(
    n_nodes: int, tails: np.ndarray, heads: np.ndarray, marks: Iterator[int] | None = None
) -> list[int]:
    """Each edge's XOR of the `marks` of the fundamental cycles that it lies on.

    With distinct bits for marks, as by default, a set of edges is a cut exactly if their labels XOR to 0.
    """
    marks = marks or (1 << bit for bit in count())
    around: list[list[tuple[int, int]]] = [[] for _ in range(n_nodes)]
    for edge, (tail, head) in enumerate(ends := list(zip(tails.tolist(), heads.tolist(), strict=True))):
        around[tail].append((head, edge))
        around[head].append((tail, edge))
    seen, tree = [False] * n_nodes, []
    for root in range(n_nodes):
        queue = [] if seen[root] else [root]
        seen[root] = True
        for node in queue:
            for other, edge in around[node]:
                if not seen[other]:
                    seen[other] = True
                    queue.append(other)
                    tree.append((other, node, edge))
    labels, below = [0] * len(ends), [0] * n_nodes
    for edge in sorted(set(range(len(ends))) - {edge for _, _, edge in tree}):
        labels[edge] = next(marks)
        for node in ends[edge]:
            below[node] ^= labels[edge]
    for node, parent, edge in reversed(tree):
        labels[edge] = below[node]
        below[parent] ^= below[node]
    return labels


def bridges(n_nodes: int, tails: np.ndarray, heads: np.ndarray) -> np.ndarray:
    """Which edges lie on no cycle."""
    return np.array([not label for label in cycle_labels(n_nodes, tails, heads)], dtype=bool)


def independent(vectors: Iterable[int]) -> Iterator[bool]:
    """For each vector of bits, whether it is no XOR of those before it."""
    by_highest_bit: dict[int, int] = {}
    for bits in vectors:
        while bits.bit_length() in by_highest_bit:
            bits ^= by_highest_bit[bits.bit_length()]
        if bits:
            by_highest_bit[bits.bit_length()] = bits
        yield bits != 0


def cuts(labels: list[int], edges: list[int]) -> bool:
    """Whether some of these edges form a cut: whether their `cycle_labels` are linearly dependent."""
    return not all(independent(labels[edge] for edge in edges))


def forest(tails: np.ndarray, heads: np.ndarray) -> np.ndarray:
    """Which edges Kruskal's rule keeps when they are offered in the order given."""
    parts = nx.utils.UnionFind()
    kept = np.zeros(len(tails), dtype=bool)
    for edge, (tail, head) in enumerate(zip(tails.tolist(), heads.tolist(), strict=True)):
        if parts[tail] != parts[head]:
            parts.union(tail, head)
            kept[edge] = True
    return kept
