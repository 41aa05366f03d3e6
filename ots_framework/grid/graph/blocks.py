"""A biconnected block as a weighted multigraph: it holds every path between a branch's ends."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ots_framework.grid.graph import connectivity

# csgraph reads a weight of exactly 0 as no edge.
_TINY = 1e-300


class Block:
    """Edge k of the block is branch `branches[k]`, from node `tails[k]` to node `heads[k]`."""

    def __init__(
        self, branches: np.ndarray, tails: np.ndarray, heads: np.ndarray, weights: np.ndarray
    ) -> None:
        nodes, ends = np.unique(np.concatenate([tails, heads]), return_inverse=True)
        self.branches = branches
        self.n_nodes = len(nodes)
        self.tails, self.heads = ends.reshape(2, -1)
        self.weights = weights

    @classmethod
    def split(
        cls, branches: np.ndarray, tails: np.ndarray, heads: np.ndarray, weights: np.ndarray
    ) -> Iterator[Block]:
        """The blocks with a cycle in the subgraph of `branches`; the arrays cover all branches."""
        labels = connectivity.blocks(tails[branches], heads[branches])
        order = np.argsort(labels, kind="stable")
        for members in np.split(branches[order], np.cumsum(np.bincount(labels))[:-1]):
            if len(members) > 1:
                yield cls(members, tails[members], heads[members], weights[members])

    def edge(self, branch: int) -> int:
        return int(np.searchsorted(self.branches, branch))

    @cached_property
    def spanning_tree_weight(self) -> float:
        """The weight of a maximum spanning tree. Every path extends to a tree, so none is heavier."""
        order = np.argsort(-self.weights, kind="stable")
        return float(self.weights[order][connectivity.forest(self.tails[order], self.heads[order])].sum())

    def shortest_paths(self, edge: int, count: int) -> list[np.ndarray]:
        """Up to `count` paths between an edge's ends, lightest first, the edge itself among them.

        A path is an array of edges, from the tail to the head.
        """
        source, sink = int(self.tails[edge]), int(self.heads[edge])
        adjacency = self._simple_graph[0]
        _, predecessors = csgraph.yen(adjacency, source, sink, count, return_predecessors=True)
        paths = [self._walk_back(previous, source, sink) for previous in predecessors]
        return sorted(paths, key=lambda path: self.weights[path].sum())

    def shortest_detour(self, edge: int, usable: np.ndarray) -> np.ndarray | None:
        """The lightest path between an edge's ends over the other `usable` edges, if any."""
        allowed = usable[self._edge_of_entry] & (self._edge_of_entry != edge)
        pruned = self._simple_graph[0].copy()
        pruned.data[~allowed] = np.inf
        source, sink = int(self.tails[edge]), int(self.heads[edge])
        distance, previous = csgraph.dijkstra(pruned, indices=source, return_predecessors=True)
        return None if np.isinf(distance[sink]) else self._walk_back(previous, source, sink)

    def _walk_back(self, previous: np.ndarray, source: int, node: int) -> np.ndarray:
        edge_between = self._simple_graph[1]
        edges = []
        while node != source:
            edges.append(edge_between[int(previous[node]), node])
            node = int(previous[node])
        return np.array(list(dict.fromkeys(reversed(edges))))

    @cached_property
    def _simple_graph(self) -> tuple[sparse.csr_array, dict[tuple[int, int], int]]:
        """The block with a midpoint on each repeated edge, so parallel branches stay distinct."""
        edge_between: dict[tuple[int, int], int] = {}
        lengths: list[float] = []
        n_nodes = self.n_nodes
        for edge, (tail, head) in enumerate(zip(self.tails.tolist(), self.heads.tolist(), strict=True)):
            hops = [(tail, head)]
            if (tail, head) in edge_between:
                hops = [(tail, n_nodes), (n_nodes, head)]
                n_nodes += 1
            for start, end in hops:
                edge_between[start, end] = edge_between[end, start] = edge
                lengths += [max(self.weights[edge] / len(hops), _TINY)] * 2
        starts, ends = np.array(list(edge_between), dtype=np.int32).T
        return sparse.csr_array((lengths, (starts, ends)), shape=(n_nodes, n_nodes)), edge_between

    @cached_property
    def _edge_of_entry(self) -> np.ndarray:
        adjacency, edge_between = self._simple_graph
        entries = adjacency.tocoo()
        hops = zip(entries.row.tolist(), entries.col.tolist(), strict=True)
        return np.array([edge_between[hop] for hop in hops])

    def contracted(self) -> tuple[Block | None, np.ndarray]:
        """Merge each chain of degree-2 nodes into one edge.

        Returns the smaller block (None if this one is a single cycle) and each edge's chain.
        A cycle uses a whole chain or none of it.
        """
        n_edges = len(self.weights)
        ends = np.concatenate([self.tails, self.heads])
        edges = np.tile(np.arange(n_edges), 2)
        inner = np.bincount(ends)[ends] == 2
        neighbours = edges[inner][np.argsort(ends[inner], kind="stable")].reshape(-1, 2)
        chain = connectivity.components(n_edges, neighbours[:, 0], neighbours[:, 1])
        if inner.all():
            return None, chain
        by_chain = np.argsort(chain[edges[~inner]], kind="stable")
        tails, heads = ends[~inner][by_chain].reshape(-1, 2).T
        weights = np.bincount(chain, self.weights)
        return Block(np.arange(len(weights)), tails, heads, weights), chain
