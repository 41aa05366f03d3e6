"""A sparse LU factorisation applied to many right-hand sides at once.

SuperLU takes them one by one. The rows of a triangular factor fall into a few hundred levels, each of which
needs only the levels before it. So one sparse product solves a whole level for every right-hand side, which
on a power grid is several times as fast.
"""

from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU


class LevelSolver:
    def __init__(self, factors: SuperLU) -> None:
        diagonal = factors.U.diagonal()
        upper = sparse.diags_array(1 / diagonal) @ sparse.triu(factors.U, 1)
        forward, self._forward = _by_level(sparse.csr_array(sparse.tril(factors.L, -1)), range(len(diagonal)))
        backward, self._backward = _by_level(sparse.csr_array(upper), range(len(diagonal))[::-1])
        self._entry = np.argsort(forward)[factors.perm_r]
        self._turn, self._inverse = np.argsort(forward)[backward], 1 / diagonal[backward, None]
        self._exit = np.argsort(backward)[factors.perm_c]

    def solve(self, sides: np.ndarray | sparse.coo_array, wanted: slice) -> np.ndarray:
        """The `wanted` rows of the solution."""
        values = np.zeros(sides.shape)
        if isinstance(sides, np.ndarray):
            values[self._entry] = sides
        else:
            values[self._entry[sides.row], sides.col] = sides.data
        for rows, earlier in self._forward:
            values[rows] -= earlier @ values
        values = values[self._turn]
        values *= self._inverse
        for rows, earlier in self._backward:
            values[rows] -= earlier @ values
        return values[self._exit[wanted]]


def _by_level(
    strict: sparse.csr_array, rows: range
) -> tuple[np.ndarray, list[tuple[slice, sparse.csr_array]]]:
    """The rows in the order of their levels, and in that order each level but the first with its entries."""
    level, columns, starts = [0] * len(rows), strict.indices.tolist(), strict.indptr.tolist()
    for row in rows:
        level[row] = 1 + max(map(level.__getitem__, columns[starts[row] : starts[row + 1]]), default=-1)
    order = np.argsort(level, kind="stable")
    ordered = strict[order][:, order]
    spans = [slice(*ends) for ends in pairwise(np.cumsum(np.bincount(level)).tolist())]
    return order, [(span, ordered[span]) for span in spans]
