"""A linopy model that takes `Rows`, and gives the `Program` that a solver loads."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np

from ots_framework.common.errors import InputError
from ots_framework.physics.formulation import Axis
from ots_framework.solvers.program import Program
from ots_framework.solvers.request import Outcome, Solution
from ots_framework.solvers.rows import NO_COLUMN, Constraint, Rows

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr
    from linopy import LinearExpression, Model, Variable


class LinopyModel:
    """`linopy` is the model itself. The columns of its `Rows` are linopy's own labels of the variables."""

    def __init__(self) -> None:
        self.linopy = _guarded_model()()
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
        every = self._labels()
        return np.searchsorted(every[every >= 0], labels)

    def _labels(self) -> np.ndarray:
        return np.concatenate(
            [variable.labels.values.ravel() for _, variable in self.linopy.variables.items()]
        )

    def as_dataset(self, values: np.ndarray) -> xr.Dataset:
        """A solution, with every variable under its name. Each is NaN where it lacks a label of another."""
        import xarray as xr

        variables, coords, first = dict(self.linopy.variables.items()), dict[Any, Any](), 0
        for variable in variables.values():
            for dim, own in _indexes(variable).items():
                coords[dim] = coords[dim].union(own, sort=False) if dim in coords else own
        if clashes := variables.keys() & coords.keys():
            raise InputError(f"the variable {min(clashes)} has the name of a dimension: give it another")
        arrays = {}
        for name, variable in variables.items():
            labels, is_whole = variable.labels.values, variable.attrs["binary"] or variable.attrs["integer"]
            own, count = np.full(labels.shape, np.nan), int(np.count_nonzero(labels >= 0))
            if first + count > len(values):  # It was added later.
                break
            own[labels >= 0], first = values[first : first + count], first + count
            own = own / variable.solver_scaling.values
            shape = [len(coords.get(dim, range(size))) for dim, size in variable.sizes.items()]
            arrays[name] = variable.dims, np.full(shape, np.nan)
            arrays[name][1][_among(variable, coords)] = (own.round() if is_whole else own) + 0.0
        return xr.Dataset(arrays, {dim: (dim, own) for dim, own in coords.items()})

    def values_of(self, solution: xr.Dataset) -> np.ndarray:
        """The reverse of `as_dataset`."""
        each = (
            (
                solution[name].values[_among(own, solution.indexes)] * own.solver_scaling.values,
                own.labels.values,
            )
            for name, own in self.linopy.variables.items()
            if name in solution
        )
        return np.concatenate([np.asarray(values)[labels >= 0] for values, labels in each])

    def publish(self, solution: Solution) -> None:
        """Let linopy's own `solution`, `status` and `objective.value` give this answer."""
        from linopy import constants

        self.linopy.reset_solution()
        conditions = {
            Outcome.SOLVED: "optimal",
            Outcome.INFEASIBLE: "infeasible",
            Outcome.STOPPED: "terminated_by_limit",
        }
        if solution.values is None:  # linopy's own way to say so would log a warning.
            self.linopy.status, self.linopy.termination_condition = "warning", conditions[solution.outcome]
            return
        every = self._labels()
        primal = np.full(len(every), np.nan)
        primal[every[every >= 0][: len(solution.values)]] = solution.values
        status = constants.Status.from_termination_condition(conditions[solution.outcome])
        self.linopy.assign_result(
            constants.Result(status, constants.Solution(primal, np.empty(0), solution.objective))
        )

    def rows(self, name: str) -> np.ndarray:
        """Where a named constraint's entries stand in the last program; none if it is absent."""
        if name not in self.linopy.constraints:
            return np.empty(0, dtype=int)
        labels = self.linopy.constraints[name].labels.values.ravel()
        return np.flatnonzero(np.isin(self._row_labels, labels[labels >= 0]))


@cache
def _guarded_model() -> type[Model]:
    from linopy import Model

    class GuardedModel(Model):
        def solve(self, *_: Any, **__: Any) -> NoReturn:
            raise InputError(
                "linopy's own solve would miss the constant cost, and the rows for outages and quadratic "
                "costs that come as they are needed: call solve on the OTSModel, and then read linopy's "
                "solution"
            )

    return GuardedModel


def _indexes(variable: Variable) -> dict[Any, pd.Index]:
    """By dimension. One with several levels has tuples for labels."""
    indexes = variable.indexes
    return {dim: indexes[dim].to_flat_index() for dim in variable.dims if dim in indexes}


def _among(variable: Variable, coords: Any) -> tuple[np.ndarray, ...]:
    """Where its entries stand in an array over these coordinates."""
    own = _indexes(variable)
    return np.ix_(
        *(
            coords[dim].get_indexer(own[dim]) if dim in own else range(size)
            for dim, size in variable.sizes.items()
        )
    )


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
