"""A linopy model that takes `Rows`, and gives the `Program` that a solver loads."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ots_framework.physics.formulation import Axis
from ots_framework.solvers.program import Program
from ots_framework.solvers.rows import NO_COLUMN, Constraint, Rows

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr
    from linopy import LinearExpression, Variable


class LinopyModel:
    """`linopy` is the model itself. The columns of its `Rows` are linopy's own labels of the variables."""

    def __init__(self) -> None:
        from linopy import Model

        self.linopy = Model()
        self._row_labels: Any = None

    def add_variable(self, name: str, axes: Sequence[Axis], lower: Any, upper: Any) -> Variable:
        import xarray as xr

        coords, shape = _coords(axes), [len(axis.labels) for axis in axes]
        ends = (
            np.broadcast_to(end, shape).reshape([*map(len, coords)]).astype(float) for end in (lower, upper)
        )
        least, most = (xr.DataArray(end, coords) for end in ends)
        return self.linopy.add_variables(least, most, name=name)

    def add_columns(
        self, name: str, axes: Sequence[Axis], lower: Any, upper: Any, *, binary: bool = False
    ) -> Rows:
        if binary:
            variable = self.linopy.add_variables(coords=_coords(axes), binary=True, name=name)
        else:
            variable = self.add_variable(name, axes, lower, upper)
        return Rows.of(variable.labels.values.reshape([len(axis.labels) for axis in axes]))

    def add_rows(self, name: str, constraint: Constraint, axes: Sequence[Axis] | None = None) -> None:
        """With no `axes` they are numbered, under a dimension of their own name."""
        if axes is None:
            constraint = constraint.flat()
            axes = [Axis(name, range(constraint.rows.constant.size))]
        if constraint.rows.constant.size:
            self.linopy.add_constraints(self.as_constraint(constraint, axes), name=name)

    def as_constraint(self, constraint: Constraint, axes: Sequence[Axis]) -> Any:
        import linopy

        rows = constraint.rows
        by_row = {
            "sign": np.full(rows.shape, constraint.sense),
            "rhs": 0.0 - rows.constant,
            "scaling": np.ones(rows.shape),
        }
        return linopy.Constraint(_dataset(rows, axes, by_row), self.linopy, skip_broadcast=True)

    def as_expression(self, rows: Rows, axes: Sequence[Axis]) -> LinearExpression:
        from linopy import LinearExpression

        return LinearExpression(_dataset(rows, axes, {"const": rows.constant}), self.linopy)

    def compiled(self, offset: float) -> Program:
        """The model as it stands. `offset` is the constant that linopy's objective cannot hold."""
        program = Program.from_linopy(self.linopy, offset)
        self._row_labels = program.row_labels
        return program

    def columns(self, variables: Variable | Rows) -> np.ndarray:
        """Where some variables stand in a solution's values."""
        labels = variables.columns[..., 0] if isinstance(variables, Rows) else variables.labels.values
        return self._places(labels)

    def value_of(self, rows: Rows, values: np.ndarray) -> np.ndarray:
        return Rows(self._places(rows.columns), rows.weights, rows.constant).value(values)

    def _places(self, labels: np.ndarray) -> np.ndarray:
        every = np.concatenate(
            [variable.labels.values.ravel() for _, variable in self.linopy.variables.items()]
        )
        return np.searchsorted(every[every >= 0], labels)

    def rows(self, name: str) -> np.ndarray:
        """Where a named constraint's entries stand in the last program; none if it is absent."""
        if name not in self.linopy.constraints:
            return np.empty(0, dtype=int)
        labels = self.linopy.constraints[name].labels.values.ravel()
        return np.flatnonzero(np.isin(self._row_labels, labels[labels >= 0]))


def _coords(axes: Sequence[Axis]) -> list[pd.Index]:
    import pandas as pd

    return [pd.Index(axis.labels, name=axis.name) for axis in axes if axis.name]


def _dataset(rows: Rows, axes: Sequence[Axis], by_row: dict[str, np.ndarray]) -> xr.Dataset:
    import xarray as xr
    from linopy.constants import TERM_DIM

    coords = {index.name: index for index in _coords(axes)}
    shape = [len(index) for index in coords.values()]
    rows = (rows if rows.columns.shape[-1] else rows + 0 * Rows.of(np.array(NO_COLUMN))).reshaped(*shape)
    # An empty row keeps one zero term, or linopy would drop a constraint that may be violated.
    labels = rows.columns.copy()
    labels[..., 0][(labels == NO_COLUMN).all(axis=-1)] = 0
    arrays: dict[str, Any] = {
        "coeffs": ([*coords, TERM_DIM], rows.weights.copy()),
        "vars": ([*coords, TERM_DIM], labels),
    }
    arrays |= {name: (list(coords), values.reshape(shape).copy()) for name, values in by_row.items()}
    return xr.Dataset(arrays, coords)
