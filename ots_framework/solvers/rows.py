"""Rows of a linopy model from sparse matrices, for variables with any leading dimensions.

linopy aligns its operands through xarray, at some ten milliseconds for each sum or product. On a small grid
that was most of a solve. So rows are put together here as plain arrays, and linopy gets them finished.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import attrs
import numpy as np
from scipy import sparse

if TYPE_CHECKING:
    import linopy
    import pandas as pd
    import xarray as xr
    from linopy import Constraint, LinearExpression, Variable


def labelled(index: pd.Index | list[pd.Index], values: Any) -> xr.DataArray:
    import xarray as xr

    return xr.DataArray(np.array(values, dtype=float), coords=index if isinstance(index, list) else [index])


@attrs.frozen(eq=False)
class Rows:
    """`constant` + Σ `weights`·variable, at each point of the `coords`. The last axis runs over the terms.

    The variables are given by linopy's `labels`, with −1 for none. The other operand of +, −, * or a
    comparison is a number, a `labelled` array or, but for *, other rows. Dimensions are matched by name.
    """

    coords: tuple[pd.Index, ...]
    labels: np.ndarray
    weights: np.ndarray
    constant: np.ndarray
    model: linopy.Model

    @classmethod
    def of(cls, variable: Variable) -> Rows:
        labels = variable.labels
        coords, shape = tuple(labels.indexes[dim] for dim in labels.dims), labels.shape
        return cls(coords, labels.values[..., None], np.ones((*shape, 1)), np.zeros(shape), variable.model)

    def at(self, index: pd.Index) -> Rows:
        """Those at some of the entries of the last dimension."""
        kept = self.coords[-1].get_indexer(index)
        labels, weights = self.labels[..., kept, :], self.weights[..., kept, :]
        return Rows((*self.coords[:-1], index), labels, weights, self.constant[..., kept], self.model)

    def __add__(self, other: Any) -> Rows:
        if not isinstance(other, Rows):
            own, values = self._beside(other)
            return attrs.evolve(own, constant=own.constant + values)
        coords = _all_of(self.coords, other.coords)
        left, right = self._over(coords), other._over(coords)
        labels, weights = (
            np.concatenate(pair, axis=-1)
            for pair in ((left.labels, right.labels), (left.weights, right.weights))
        )
        return Rows(coords, labels, weights, left.constant + right.constant, self.model)

    def __sub__(self, other: Any) -> Rows:
        return self + other * -1

    def __mul__(self, factor: Any) -> Rows:
        own, values = self._beside(factor)
        return attrs.evolve(own, weights=own.weights * values[..., None], constant=own.constant * values)

    def __le__(self, other: Any) -> Constraint:
        return (self - other).constraint("<=")

    def __ge__(self, other: Any) -> Constraint:
        return (self - other).constraint(">=")

    def __eq__(self, other: Any) -> Constraint:  # type: ignore[override]
        return (self - other).constraint("=")

    def expression(self) -> LinearExpression:
        from linopy import LinearExpression

        return LinearExpression(self._dataset(const=self.constant), self.model)

    def constraint(self, sign: str) -> Constraint:
        """The constraint that these rows are so to 0."""
        from linopy import Constraint

        shape = self.constant.shape
        data = self._dataset(sign=np.full(shape, sign), rhs=0.0 - self.constant, scaling=np.ones(shape))
        return Constraint(data, self.model, skip_broadcast=True)

    def _dataset(self, **by_row: np.ndarray) -> xr.Dataset:
        import xarray as xr
        from linopy.constants import TERM_DIM

        dims = tuple(index.name for index in self.coords)
        by_term = {"coeffs": self.weights, "vars": self.labels}
        arrays = {name: ((*dims, TERM_DIM), np.array(values)) for name, values in by_term.items()}
        arrays |= {name: (dims, np.array(values)) for name, values in by_row.items()}
        return xr.Dataset(arrays, dict(zip(dims, self.coords, strict=True)))

    def _beside(self, numbers: Any) -> tuple[Rows, np.ndarray]:
        """These rows and some numbers, over the same dimensions."""
        own = tuple(numbers.indexes[dim] for dim in getattr(numbers, "dims", ()))
        coords = _all_of(self.coords, own)
        return self._over(coords), _spread(np.asarray(numbers, dtype=float), own, coords)

    def _over(self, coords: tuple[pd.Index, ...]) -> Rows:
        labels, weights, constant = (
            _spread(a, self.coords, coords) for a in (self.labels, self.weights, self.constant)
        )
        return Rows(coords, labels, weights, constant, self.model)


def _all_of(first: tuple[pd.Index, ...], second: tuple[pd.Index, ...]) -> tuple[pd.Index, ...]:
    """The dimensions of two operands, which is those of the one that has more."""
    return first if len(first) >= len(second) else second


def _spread(values: np.ndarray, own: tuple[pd.Index, ...], coords: tuple[pd.Index, ...]) -> np.ndarray:
    """Over `coords`, among which the values' `own` stand in the same order. Any further axis stays last."""
    names = [index.name for index in own]
    shared = [index for index in coords if index.name in names]
    assert all(a.name == b.name and a.equals(b) for a, b in zip(own, shared, strict=True))
    added = tuple(axis for axis, index in enumerate(coords) if index.name not in names)
    return np.broadcast_to(np.expand_dims(values, added), (*map(len, coords), *values.shape[len(own) :]))


def combine(index: pd.Index, matrix: Any, *variables: Variable) -> Rows:
    """The product of a sparse matrix with the last dimension of some variables, set end to end.

    Its rows are labelled `index`, and any other dimensions stay as they are. A list of matrices has one for
    each entry of the first dimension.
    """
    first = variables[0].labels
    labels = np.concatenate([variable.labels.values for variable in variables], axis=-1)
    return product(
        [*(first.indexes[dim] for dim in first.dims[:-1]), index], matrix, labels, variables[0].model
    )


def product(coords: list[pd.Index], matrix: Any, labels: np.ndarray, model: linopy.Model) -> Rows:
    """`combine`, for linopy's own numbers of the variables."""
    if isinstance(matrix, list):
        each, matrix = matrix, sparse.csr_array(sum(map(abs, matrix)))
        entries = np.array([own[matrix.tocoo().coords] for own in each])
    else:
        matrix = sparse.csr_array(matrix)
        entries = matrix.data
    counts = np.diff(matrix.indptr)
    filled = np.arange(counts.max(initial=1)) < counts[:, None]
    # An empty row keeps one zero term, or linopy would drop a constraint that may be violated.
    terms = np.full((*labels.shape[:-1], *filled.shape), -1)
    terms[..., 0] = labels[..., :1] if labels.size else -1
    terms[..., filled] = labels[..., matrix.indices]
    coefficients = np.zeros(terms.shape)
    coefficients[..., filled] = entries
    return Rows(tuple(coords), terms, coefficients, np.zeros(terms.shape[:-1]), model)
