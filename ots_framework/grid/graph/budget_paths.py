"""How long the shortest detour round an edge can get when only a few other edges may open."""

import heapq
from functools import cached_property
from itertools import compress

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ots_framework.grid.graph import connectivity
from ots_framework.grid.graph.blocks import Block


class BudgetDetours:
    """For one block, in which the `removable` edges may open, but never so as to split it."""

    def __init__(self, block: Block, removable: np.ndarray) -> None:
        self._block, self._removable = block, removable

    def exact(self, edge: int, others: int, most_paths: int) -> float | None:
        """The longest that `others` more openings can make it; None if that takes over `most_paths` paths.

        Only an opening on the shortest detour can lengthen it, so branch on which comes first.
        """
        longest, count = 0.0, 0
        stack = [(np.ones(len(self._removable), dtype=bool), self._removable.copy(), others)]
        while stack:
            if (count := count + 1) > most_paths:
                return None
            usable, removable, spare = stack.pop()
            if (path := self._block.shortest_detour(edge, usable)) is None:
                continue
            longest = max(longest, float(self._block.weights[path].sum()))
            for opened in path[removable[path]] if spare else ():
                removable, rest = removable.copy(), usable.copy()
                removable[opened] = rest[opened] = False
                stack.append((rest, removable, spare - 1))
        return longest

    def bound(self, edge: int, others: int) -> float:
        """At least `exact`, and quick at any budget.

        A closed detour is a cycle with this edge and none of the others: as many linear conditions on the
        cycle space as there are openings. So it lies in a sum of that many cycles of any basis, which hang
        together by opened edges, and those cancel. The k-th of them is at most k steps from the first.
        """
        member, weights = self._basis, self._block.weights
        lengths, shared = member @ weights, member.sum(axis=0) // 2 * 2
        # An opened edge in j of the cycles links j − 1 of them to the rest, and cancels j times.
        saved = np.where(self._removable & (shared > 0), weights * shared / np.maximum(shared - 1, 1), np.inf)
        worth = lengths - np.where(member, saved, np.inf).min(axis=1)
        longest = 0.0
        for root in np.flatnonzero(member[:, edge]):
            steps, chosen = self._steps(int(root)), [0.0]
            for distance in range(min(others, len(steps)), 0, -1):
                # The cycles this far away or farther can fill the places from here on only.
                chosen = heapq.nlargest(
                    others - distance + 1, [*chosen, *worth[(steps == distance) & (worth > 0)]]
                )
            longest = max(longest, lengths[root] - weights[edge] + sum(chosen))
        return float(longest)

    def _steps(self, root: int) -> np.ndarray:
        return csgraph.dijkstra(self._neighbours, indices=root, unweighted=True)

    @cached_property
    def _neighbours(self) -> sparse.csr_array:
        linking = sparse.csr_array(self._basis[:, self._removable].astype(float))
        return linking @ linking.T

    @cached_property
    def _basis(self) -> np.ndarray:
        """Cycles × edges: light cycles where they are independent, and fundamental ones for the rest."""
        block = self._block
        count, every = len(block.weights), np.ones(len(block.weights), dtype=bool)
        order = np.argsort(block.weights, kind="stable")
        tree = np.zeros(count, dtype=bool)
        tree[order[connectivity.forest(block.tails[order], block.heads[order])]] = True
        detours = [(edge, every) for edge in range(count)]
        detours += [(int(edge), tree) for edge in np.flatnonzero(~tree)]
        cycles = [np.append(block.shortest_detour(edge, usable), edge) for edge, usable in detours]  # type: ignore[arg-type]
        cycles.sort(key=lambda cycle: block.weights[cycle].sum())
        kept = connectivity.independent(sum(1 << edge for edge in cycle.tolist()) for cycle in cycles)
        return np.array([np.isin(np.arange(count), cycle) for cycle in compress(cycles, kept)])
