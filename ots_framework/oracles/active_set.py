"""The optimum for other demands, from the limits that bind at one optimum.

While the same limits bind, the optimum and its duals are the solution of one linear system, whose right side
holds the demand. A year of demands has few such sets of limits, so this spares nearly all of its LPs. Nothing
is taken on trust: a solution counts only if it meets every condition of optimality.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ots_framework.solvers.highs import Vertex

# In the solver's units of power and of price.
_TOLERANCE = 1e-7


class ActiveSet:
    """For the LP of a `vertex`, with `quadratic`·x² added to its cost.

    That term takes the place of the columns `replaced` and of all their rows. Raises `RuntimeError` if the
    limits that bind do not determine a solution.
    """

    def __init__(self, vertex: Vertex, quadratic: np.ndarray, replaced: np.ndarray) -> None:
        self._program = program = vertex.program
        self._columns = ~np.isin(np.arange(len(quadratic)), replaced)
        self._rows = abs(program.matrix) @ ~self._columns == 0
        self._free, self._binds = vertex.basic_columns & self._columns, ~vertex.basic_rows & self._rows
        self._curvature, self._held = 2 * quadratic, np.where(self._free | ~self._columns, 0.0, vertex.values)
        activity = program.matrix @ vertex.values
        self._at_upper = np.abs(activity - program.row_upper) < np.abs(activity - program.row_lower)
        binding = program.matrix[self._binds][:, self._free]
        system = [[sparse.diags_array(self._curvature[self._free]), -binding.T], [binding, None]]
        self._factors = splu(sparse.block_array(system, format="csc"))

    def optima(self, rows: np.ndarray, sides: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each row of `sides`, which those `rows` must equal: if it is optimal, its values and duals."""
        program, count, n_free = self._program, len(sides), self._free.sum()
        lower, upper = (np.tile(end, (count, 1)) for end in (program.row_lower, program.row_upper))
        lower[:, rows] = upper[:, rows] = sides
        rest = (np.where(self._at_upper, upper, lower) - program.matrix @ self._held)[:, self._binds]
        solved = self._factors.solve(np.hstack([np.tile(-program.cost[self._free], (count, 1)), rest]).T).T
        values, duals = np.tile(self._held, (count, 1)), np.zeros(lower.shape)
        values[:, self._free], duals[:, self._binds] = solved[:, :n_free], solved[:, n_free:]
        reduced = program.cost + self._curvature * values - duals @ program.matrix
        columns_hold = self._holds(values, reduced, program.lower, program.upper) | ~self._columns
        rows_hold = self._holds(values @ program.matrix.T, duals, lower, upper) | ~self._rows
        return columns_hold.all(axis=1) & rows_hold.all(axis=1), values, duals

    def _holds(
        self, value: np.ndarray, price: np.ndarray, lower: np.ndarray, upper: np.ndarray
    ) -> np.ndarray:
        """Whether each is within its limits, and has a price only at a limit that it presses on."""
        slack, least_price = _TOLERANCE * self._program.unit, _TOLERANCE * self._program.unit_price
        above, below = value - lower, upper - value
        is_within = (above >= -slack) & (below >= -slack)
        return (
            is_within
            & ((price <= least_price) | (above <= slack))
            & ((price >= -least_price) | (below <= slack))
        )
