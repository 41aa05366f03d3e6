"""The Miller–Tucker–Zemlin longest-path MILP of a block, built once for all its edges."""

import attrs
import numpy as np
from scipy import sparse

from ots_framework import solvers
from ots_framework.grid.graph.blocks import Block
from ots_framework.solvers.program import Program
from ots_framework.solvers.request import Outcome, Request

# Weights are scaled to this largest value, far above the solvers' absolute tolerances.
_SCALE = 1e3


@attrs.frozen
class PathBound:
    """No path is heavier than `weight`. If `solved`, that is the longest path's, to the gap asked.

    `edges` is the heaviest path found, in no order. `seconds` is the time that the MILP was given.
    """

    weight: float = attrs.field(converter=float)
    solved: bool = False
    edges: list[int] = attrs.Factory(list)
    seconds: float = attrs.field(default=0.0, converter=float)


def _path_and_cycles(block: Block, weights: np.ndarray) -> Program:
    """Arcs y of the most weight that enter each node at most once. A path's end points come later.

    The first half of the arcs run along the edges, and the second half against them.
    """
    n, m = block.n_nodes, len(weights)
    tail, head = _arc_ends(block)
    conservation, enter_once, one_way = (tail - head).T, head.T, sparse.hstack([sparse.eye_array(m)] * 2)
    return Program(
        cost=-np.tile(weights, 2),
        lower=np.zeros(2 * m),
        upper=np.ones(2 * m),
        matrix=sparse.vstack([conservation, enter_once, one_way]),
        row_lower=np.concatenate([np.zeros(n), np.full(n + m, -np.inf)]),
        row_upper=np.concatenate([np.zeros(n), np.ones(n + m)]),
        integer=np.ones(2 * m, dtype=bool),
    )


def _without_cycles(block: Block, program: Program) -> Program:
    """Add an order u of the nodes. With the lifting of Desrochers and Laporte, a used arc raises it by 1."""
    n, m = block.n_nodes, len(block.weights)
    tail, head = _arc_ends(block)
    used = sparse.eye_array(2 * m, format="csr")
    reverse = used[np.roll(np.arange(2 * m), m)]
    rows = sparse.hstack([n * used + (n - 2) * reverse, tail - head])
    return program.with_columns(np.zeros(n), np.full(n, n - 1.0)).with_rows(rows, -np.inf, n - 1.0)


def _arc_ends(block: Block) -> tuple[sparse.csr_array, sparse.csr_array]:
    """Arcs × nodes: where each arc starts, and where it ends."""
    at_node = sparse.eye_array(block.n_nodes, format="csr")
    return at_node[np.append(block.tails, block.heads)], at_node[np.append(block.heads, block.tails)]


class LongestPathMILP:
    """max Σ w·y over the arcs y of one path. If `relaxed`, it is an LP in which cycles may join the path."""

    def __init__(self, block: Block, *, relaxed: bool = False) -> None:
        self._block = block
        self._unit = (block.weights.max() or 1.0) / _SCALE
        program = _path_and_cycles(block, block.weights / self._unit)
        self._program = program.relaxed() if relaxed else _without_cycles(block, program)

    def detour(self, edge: int, solver: str, request: Request) -> PathBound:
        """A bound on the paths between an edge's ends that avoid it."""
        block, seconds = self._block, request.deadline.remaining
        n, m = block.n_nodes, len(block.weights)
        source, sink = block.tails[edge], block.heads[edge]
        lower, upper = self._program.row_lower.copy(), self._program.row_upper.copy()
        lower[[source, sink]] = upper[[source, sink]] = 1, -1
        upper[n + source] = 0
        program = attrs.evolve(self._program, row_lower=lower, row_upper=upper)
        solution = solvers.run(program.with_bounds([edge, edge + m], 0, 0), solver, request)
        if solution.outcome is Outcome.INFEASIBLE:
            return PathBound(block.spanning_tree_weight)  # A block always has a detour: distrust it.
        edges = (
            [] if solution.values is None else (np.flatnonzero(solution.values[: 2 * m] > 0.99) % m).tolist()
        )
        # The dual bound, not the incumbent: a MILP stopped early has not found the longest path.
        bound = max(-solution.bound * self._unit, block.weights[edges].sum())
        solved = solution.outcome is Outcome.SOLVED
        return PathBound(min(bound, block.spanning_tree_weight), solved, edges, min(seconds, 1e9))
