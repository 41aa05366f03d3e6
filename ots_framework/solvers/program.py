"""A linear or mixed-integer minimisation in matrix form: what every solver adapter loads."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import attrs
import numpy as np
from scipy import sparse

from ots_framework.common.errors import SolverError
from ots_framework.solvers.rows import Constraint

if TYPE_CHECKING:
    import linopy


# HiGHS and SCIP take a coefficient up to the first size for 0, and say nothing. A row may be scaled up until
# its largest has the second size. Solvers cannot tell a change of the third size in a row from none.
_UNSEEN, _LARGEST_LIFTED, _ROW_TOLERANCE = 1e-9, 1e7, 1e-7
# A row with no larger coefficient holds at nearly any point, as far as that tolerance can tell. One with none
# above the second size is only rounding.
_FAINT, _ROUNDING = 1e-6, 1e-14
# An entry that cannot be shown is refused if it can change its row by this much.
_SIZEABLE = 1e-3


def _as_rows(matrix: Any) -> sparse.csr_array:
    return sparse.csr_array(matrix)


@attrs.frozen(eq=False)
class Indicators:
    """Row k holds, with sense `sense[k]` (<, > or =), when column `switch[k]` is `when[k]`."""

    matrix: sparse.csr_array
    sense: np.ndarray
    rhs: np.ndarray
    switch: np.ndarray
    when: np.ndarray


@attrs.frozen(eq=False)
class Program:
    """Minimise `cost`·x + `offset` over `row_lower` ≤ `matrix`·x ≤ `row_upper` and the bounds.

    Solvers' tolerances are absolute. So a solver is shown each continuous column in multiples of
    `unit`, and their costs in multiples of `unit_price`. Powers of two lose no digits. `unscaled`
    marks columns that were integer before a relaxation.
    """

    cost: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    matrix: sparse.csr_array = attrs.field(converter=_as_rows)
    row_lower: np.ndarray
    row_upper: np.ndarray
    integer: np.ndarray = attrs.Factory(lambda self: np.zeros(len(self.cost), bool), takes_self=True)
    offset: float = 0.0
    indicators: Indicators | None = None
    unit: float = 1.0
    unit_price: float = 1.0
    unscaled: np.ndarray | None = None
    # linopy's own numbers of the rows, if it came from there.
    row_labels: np.ndarray | None = None

    @classmethod
    def from_linopy(cls, model: linopy.Model, offset: float = 0.0) -> Program:
        """Compile a linopy model. `offset` is the constant that linopy's objective cannot hold."""
        if model.is_quadratic or model.variables.sos or len(list(model.semi_continuous)):
            raise SolverError("quadratic objectives, SOS and semi-continuous variables are not supported")
        if model.objective.sense != "min":
            raise SolverError("the objective must be minimised")
        arrays = model.matrices
        indicators = None
        if arrays.indicator_A is not None:
            indicators = Indicators(
                arrays.indicator_A,
                arrays.indicator_sense,
                arrays.indicator_b,
                arrays.indicator_binvar,
                arrays.indicator_binval,
            )
        return cls(
            cost=arrays.c,
            lower=arrays.lb,
            upper=arrays.ub,
            matrix=arrays.A,
            row_lower=np.where(arrays.sense == "<", -np.inf, arrays.b),
            row_upper=np.where(arrays.sense == ">", np.inf, arrays.b),
            integer=np.isin(arrays.vtypes, ["B", "I"]),
            offset=offset,
            indicators=indicators,
            row_labels=arrays.clabels,
        )

    @property
    def spread(self) -> float:
        """The largest coefficient over the smallest that a solver sees."""
        sizes = np.abs(self.matrix.data)
        return float(sizes.max(initial=0) / sizes[sizes > _UNSEEN].min(initial=np.inf))

    def with_rows(self, matrix: Any, lower: Any, upper: Any) -> Program:
        """A copy with more rows. A bound may be one number for them all."""
        count = matrix.shape[0]
        return attrs.evolve(
            self,
            matrix=sparse.vstack([self.matrix, sparse.csr_array(matrix)]),
            row_lower=np.concatenate([self.row_lower, np.broadcast_to(lower, count)]),
            row_upper=np.concatenate([self.row_upper, np.broadcast_to(upper, count)]),
        )

    def with_constraints(self, *constraints: Constraint) -> Program:
        if not constraints:
            return self
        matrices, lower, upper = zip(
            *(own.in_matrix_form(len(self.cost)) for own in constraints), strict=True
        )
        return self.with_rows(sparse.vstack(matrices), np.concatenate(lower), np.concatenate(upper))

    def with_columns(self, lower: np.ndarray, upper: np.ndarray, *, integer: bool = False) -> Program:
        """A copy with more columns at the end, free of cost and in no row yet."""
        count = len(lower)
        return attrs.evolve(
            self,
            cost=np.concatenate([self.cost, np.zeros(count)]),
            lower=np.concatenate([self.lower, lower]),
            upper=np.concatenate([self.upper, upper]),
            matrix=sparse.hstack([self.matrix, sparse.csr_array((len(self.row_lower), count))]),
            integer=np.concatenate([self.integer, np.full(count, integer)]),
        )

    def with_bounds(self, columns: Any, lower: Any, upper: Any) -> Program:
        new_lower, new_upper = self.lower.copy(), self.upper.copy()
        new_lower[columns], new_upper[columns] = lower, upper
        return attrs.evolve(self, lower=new_lower, upper=new_upper)

    def cuts_off(self, values: np.ndarray) -> bool:
        """Whether a solver would see that these values break a row or a limit, or lack a column."""
        if len(values) != len(self.cost):
            return True
        activity, tolerance = self.matrix @ values, 10 * _ROW_TOLERANCE * self.unit
        excess = [
            self.row_lower - activity,
            activity - self.row_upper,
            self.lower - values,
            values - self.upper,
        ]
        if own := self.indicators:
            over = (own.matrix @ values - own.rhs) * (values[own.switch].round() == own.when)
            excess += [over * (own.sense != ">"), -over * (own.sense != "<")]
        return bool(np.concatenate(excess).max() > min(tolerance, 0.5))

    def relaxed(self) -> Program:
        """The LP relaxation, which has no indicator constraints either. It keeps the same units."""
        return attrs.evolve(self, integer=np.zeros_like(self.integer), indicators=None, unscaled=self.integer)

    def in_units(self) -> tuple[Program, np.ndarray, np.ndarray]:
        """The program as a solver should see it, and what its columns and rows were divided by."""
        counts = self.integer if self.unscaled is None else self.unscaled
        columns = np.where(counts, 1.0, self.unit)
        if self.unit == self.unit_price == 1:
            return self, columns, np.ones(len(self.row_lower))

        def scaled(matrix: sparse.csr_array) -> tuple[sparse.csr_array, np.ndarray]:
            rows = np.where(abs(matrix) @ ~counts > 0, self.unit, 1.0)
            return sparse.csr_array(sparse.diags_array(1 / rows) @ matrix @ sparse.diags_array(columns)), rows

        indicators, money = self.indicators, self.unit * self.unit_price
        if indicators is not None:
            matrix, rows = scaled(indicators.matrix)
            indicators = attrs.evolve(indicators, matrix=matrix, rhs=indicators.rhs / rows)
        matrix, rows = scaled(self.matrix)
        bounds, sides = np.array([self.lower, self.upper]) / columns, [self.row_lower, self.row_upper] / rows
        shown = Program(self.cost * columns / money, bounds[0], bounds[1], matrix, sides[0], sides[1])
        shown = attrs.evolve(shown, integer=self.integer, offset=self.offset / money, indicators=indicators)
        return shown, columns, rows

    def with_visible_entries(self) -> tuple[Program, np.ndarray]:
        """Scale up the rows of which a solver would miss a part. Also returns each row's factor.

        An entry too small even for that is rounding if its column has no limit, and else must have no effect.
        """
        entries, lifts = self.matrix.tocoo(), np.ones(len(self.row_lower))
        size = np.abs(entries.data)
        if not ((size > 0) & (size < _FAINT)).any():
            return self, lifts
        largest = abs(self.matrix).max(axis=1).toarray()
        reach = np.maximum(np.abs(self.lower), np.abs(self.upper))[entries.col]
        is_faint = (largest > _ROUNDING) & (largest < _FAINT)
        lifts[is_faint] = 1 / largest[is_faint]
        shown = size * lifts[entries.row]
        missed = np.flatnonzero((shown > 0) & (shown <= _UNSEEN) & (largest[entries.row] > _ROUNDING))
        missed = missed[shown[missed] * reach[missed] > _ROW_TOLERANCE]
        effect = shown[missed] * reach[missed]
        row, needed = entries.row[missed], 100 * _UNSEEN / size[missed]
        fits = needed * largest[row] <= _LARGEST_LIFTED
        if len(lost := missed[~fits & (effect > _SIZEABLE) & np.isfinite(effect)]):
            raise SolverError(
                f"a row has coefficients from {size[lost[0]]:g} to {largest[entries.row[lost[0]]]:g}, which "
                "are too far apart for a solver: state its variables in other units"
            )
        np.maximum.at(lifts, row[fits], needed[fits])
        lifts[:] = 2 ** np.round(np.log2(lifts))
        sides: Any = {"row_lower": self.row_lower * lifts, "row_upper": self.row_upper * lifts}
        return attrs.evolve(self, matrix=sparse.diags_array(lifts) @ self.matrix, **sides), lifts

    def one_sided(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """(row, sense, right-hand side) for solvers without ranged rows; free rows are dropped."""
        equal = self.row_lower == self.row_upper
        groups = [
            ("=", equal, self.row_lower),
            (">", ~equal & np.isfinite(self.row_lower), self.row_lower),
            ("<", ~equal & np.isfinite(self.row_upper), self.row_upper),
        ]
        rows = np.concatenate([np.flatnonzero(chosen) for _, chosen, _ in groups])
        senses = np.concatenate([np.full(chosen.sum(), sense) for sense, chosen, _ in groups])
        sides = np.concatenate([side[chosen] for _, chosen, side in groups])
        order = np.argsort(rows, kind="stable")
        return rows[order], senses[order], sides[order]

    def row_duals(self, rows: np.ndarray, duals: Any) -> np.ndarray:
        """Duals of the `one_sided` rows, gathered back onto this program's rows."""
        return np.bincount(rows, np.asarray(duals), len(self.row_lower))
