"""Linear expressions as plain arrays, so that an equation is written once for any kind of model.

linopy aligns its operands through xarray, at some ten milliseconds for each sum or product, and a search
builds hundreds of models. These take microseconds, and a model gets them finished.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np
from scipy import sparse

NO_COLUMN = -1


@attrs.frozen(eq=False)
class Rows:
    """`constant` + Σ `weights`·x[`columns`], summed over the last axis of those two.

    They broadcast as NumPy arrays of the `constant`'s shape do. A matrix times them acts on the last axis of
    that shape, and a comparison gives a `Constraint`.
    """

    columns: np.ndarray
    weights: np.ndarray
    constant: np.ndarray

    # Leaves an array's operators to ours.
    __array_ufunc__ = None

    @classmethod
    def of(cls, columns: np.ndarray) -> Rows:
        """Some variables themselves."""
        return cls(columns[..., None], np.ones((*columns.shape, 1)), np.zeros(columns.shape))

    @classmethod
    def fixed(cls, values: Any) -> Rows:
        constant = np.asarray(values, dtype=float)
        return cls(np.empty((*constant.shape, 0), int), np.empty((*constant.shape, 0)), constant)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.constant.shape

    def at(self, places: Any) -> Rows:
        """Those at some places of the last axis."""
        return Rows(self.columns[..., places, :], self.weights[..., places, :], self.constant[..., places])

    def reshaped(self, *shape: int) -> Rows:
        constant = self.constant.reshape(shape)
        by_term = *constant.shape, self.columns.shape[-1]
        return Rows(self.columns.reshape(by_term), self.weights.reshape(by_term), constant)

    def sum(self) -> Rows:
        """Over the last axis, which keeps a length of 1."""
        by_term = *self.shape[:-1], 1, self.shape[-1] * self.columns.shape[-1]
        constant = self.constant.sum(axis=-1, keepdims=True)
        return Rows(self.columns.reshape(by_term), self.weights.reshape(by_term), constant)

    def value(self, x: np.ndarray) -> np.ndarray:
        return self.constant + (self.weights * x[self.columns]).sum(axis=-1)

    def matrix(self, width: int) -> sparse.csr_array:
        """A row for each, in their order, without the constant."""
        flat = self.reshaped(self.constant.size)
        rows, terms = np.nonzero((flat.columns != NO_COLUMN) & (flat.weights != 0))
        entries = flat.weights[rows, terms], (rows, flat.columns[rows, terms])
        return sparse.csr_array(entries, shape=(self.constant.size, width))

    def __add__(self, other: Any) -> Rows:
        other = other if isinstance(other, Rows) else Rows.fixed(other)
        constant = self.constant + other.constant

        def joined(*parts: np.ndarray) -> np.ndarray:
            return np.concatenate([_spread(part, constant.shape) for part in parts], axis=-1)

        return Rows(joined(self.columns, other.columns), joined(self.weights, other.weights), constant)

    def __mul__(self, factor: Any) -> Rows:
        factor = np.asarray(factor, dtype=float)
        constant = self.constant * factor
        return Rows(_spread(self.columns, constant.shape), self.weights * factor[..., None], constant)

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> Rows:
        return self * -1

    def __sub__(self, other: Any) -> Rows:
        return self + -1 * other

    def __rsub__(self, other: Any) -> Rows:
        return -self + other

    def __rmatmul__(self, matrix: Any) -> Rows:
        matrix = sparse.csr_array(matrix)
        return self._combined(matrix, matrix.data)

    def times_each(self, matrices: Sequence[sparse.csr_array]) -> Rows:
        """The product with another matrix for each entry of the last axis but one."""
        if all(matrix is matrices[0] for matrix in matrices):
            return matrices[0] @ self
        pattern = sparse.csr_array(sum(map(abs, matrices)))
        if not pattern.nnz:
            return pattern @ self
        places = pattern.tocoo().coords
        return self._combined(pattern, np.array([matrix[places] for matrix in matrices]))

    def _combined(self, pattern: sparse.csr_array, entries: np.ndarray) -> Rows:
        counts = np.diff(pattern.indptr)
        is_filled = np.arange(counts.max(initial=0)) < counts[:, None]
        places, factors = np.zeros(is_filled.shape, int), np.zeros((*entries.shape[:-1], *is_filled.shape))
        places[is_filled], factors[..., is_filled] = pattern.indices, entries
        terms = self.at(places) * factors
        columns = np.where(is_filled[..., None], terms.columns, NO_COLUMN)
        return attrs.evolve(terms, columns=columns).sum().reshaped(*terms.shape[:-1])

    def __le__(self, other: Any) -> Constraint:
        return Constraint(self - other, "<=")

    def __ge__(self, other: Any) -> Constraint:
        return Constraint(self - other, ">=")

    def __eq__(self, other: Any) -> Constraint:  # type: ignore[override]
        return Constraint(self - other, "=")


def _spread(by_term: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    return by_term if by_term.shape[:-1] == shape else np.broadcast_to(by_term, (*shape, by_term.shape[-1]))


class Constraint(NamedTuple):
    """The `rows` are "<=", ">=" or "=" to 0, wherever it `holds`."""

    rows: Rows
    sense: str
    holds: Any = True

    def where(self, mask: np.ndarray) -> Constraint:
        return self._replace(holds=self.holds & mask)

    def flat(self) -> Constraint:
        """The rows that hold, one after another."""
        rows = self.rows.reshaped(self.rows.constant.size)
        if self.holds is not True:
            rows = rows.at(np.broadcast_to(self.holds, self.rows.shape).ravel())
        return Constraint(rows, self.sense)

    def in_matrix_form(self, width: int) -> tuple[sparse.csr_array, np.ndarray, np.ndarray]:
        """With the least and the most of each row."""
        rows = self.flat().rows
        side, free = 0.0 - rows.constant, np.full(rows.shape, np.inf)
        return rows.matrix(width), -free if self.sense == "<=" else side, free if self.sense == ">=" else side
