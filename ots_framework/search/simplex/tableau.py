"""A dense tableau for re-solving the DC-OPF in microseconds, and what the dual and the primal simplex share.

The LP minimises Σ cost_v(x_v), where the basic variables are affine in the non-basic ones by a `tableau`.
Every variable has a convex piecewise-linear cost: generators their own, flows a penalty outside
their limits. A basic variable sits on one segment of its cost and a non-basic one at a breakpoint.
A *pinned* variable is held at 0: the flow of an open branch, or the slack in the Kirchhoff
equation of a closed one. Flipping a switch swaps which of the two is pinned.

Pivots are kept as rank-one updates ("etas"), which touch the tableau only if a trial is accepted. The loops
are written out because numba compiles them much sooner than array expressions.
"""

from typing import NamedTuple

import numpy as np

from ots_framework.common.compiling import helper, inlined

MAX_PIVOTS = 48
OPTIMAL, CUT_OFF, UNFINISHED = 0, 1, 2
SMALLEST_PIVOT = 1e-7


class Curves(NamedTuple):
    """All variables' breakpoints end to end: position, cost there, and slope to the next.

    Variable v owns entries `first[v]` to `last[v]`. Entry 0 is the single point of a pinned variable.
    """

    point: np.ndarray
    level: np.ndarray
    slope: np.ndarray
    first: np.ndarray
    last: np.ndarray


class Basis(NamedTuple):
    """Which variable each row and column holds, and each variable's state.

    `knot` is the breakpoint of a non-basic variable, or the left end of a basic one's segment.
    `row_value` is the value of each row's variable.
    """

    row_variable: np.ndarray
    column_variable: np.ndarray
    knot: np.ndarray
    pinned: np.ndarray
    row_value: np.ndarray


class Scratch(NamedTuple):
    """Working memory. The tableau in force is `tableau` + Σ `eta_column[k]` ⊗ `eta_row[k]`.

    `active` lists the columns that are not pinned, and `price` and `row` follow that list. Each row's
    variable is on its segment from `low` to `high`.
    """

    active: np.ndarray
    price: np.ndarray
    row: np.ndarray
    column: np.ndarray
    low: np.ndarray
    high: np.ndarray
    eta_column: np.ndarray
    eta_row: np.ndarray
    eta_place: np.ndarray


class Simplex(NamedTuple):
    """An LP and its solution so far. A move is tried on the basis `trial`, which starts as a copy."""

    tableau: np.ndarray
    curves: Curves
    basis: Basis
    trial: Basis
    work: Scratch


def new_scratch(n_rows: int, n_columns: int) -> Scratch:
    return Scratch(
        active=np.zeros(n_columns, dtype=np.int64),
        price=np.zeros(n_columns),
        row=np.zeros(n_columns),
        column=np.zeros(n_rows),
        low=np.zeros(n_rows),
        high=np.zeros(n_rows),
        eta_column=np.zeros((MAX_PIVOTS, n_rows)),
        eta_row=np.zeros((MAX_PIVOTS, n_columns)),
        eta_place=np.zeros((MAX_PIVOTS, 2), dtype=np.int64),
    )


@helper
def copy_basis(source: Basis, target: Basis) -> None:
    for i in range(len(source.row_variable)):
        target.row_variable[i] = source.row_variable[i]
    for i in range(len(source.row_value)):
        target.row_value[i] = source.row_value[i]
    for j in range(len(source.column_variable)):
        target.column_variable[j] = source.column_variable[j]
    for v in range(len(source.knot)):
        target.knot[v] = source.knot[v]
    for v in range(len(source.pinned)):
        target.pinned[v] = source.pinned[v]


@helper
def set_pinned(tableau: np.ndarray, curves: Curves, basis: Basis, variable: int, pinned: bool) -> None:
    """Pin or free a variable. Either way it ends up at, or next to, the value 0."""
    knot = 0
    if not pinned:
        knot = curves.first[variable]
        while knot + 1 < curves.last[variable] and curves.point[knot + 1] <= 0:
            knot += 1
    step = curves.point[knot] - curves.point[basis.knot[variable]]
    basis.knot[variable], basis.pinned[variable] = knot, pinned
    for j in range(len(basis.column_variable)):
        if basis.column_variable[j] == variable:
            for i in range(len(basis.row_value)):
                basis.row_value[i] += step * tableau[j, i]


@helper
def objective_of(curves: Curves, basis: Basis, work: Scratch, n_active: int) -> float:
    """The cost if every basic variable's segment went on for ever. In the dual simplex, a lower bound."""
    objective = 0.0
    for a in range(n_active):
        objective += curves.level[basis.knot[basis.column_variable[work.active[a]]]]
    for i in range(len(basis.row_value)):
        knot = basis.knot[basis.row_variable[i]]
        objective += curves.level[knot] + curves.slope[knot] * (basis.row_value[i] - curves.point[knot])
    return objective


@helper
def price_active_columns(tableau: np.ndarray, curves: Curves, basis: Basis, work: Scratch) -> int:
    """Set up `work` for this basis. Returns the number of columns that are not pinned."""
    point, slope, knots, values = curves.point, curves.slope, basis.knot, basis.row_value
    n_active = 0
    for j in range(len(basis.column_variable)):
        if not basis.pinned[basis.column_variable[j]]:
            work.active[n_active], work.price[n_active] = j, 0.0
            n_active += 1
    for i in range(len(values)):
        knot = knots[basis.row_variable[i]]
        work.low[i], work.high[i] = point[knot], point[knot + (knot > 0)]
        if slope[knot] != 0:
            for a in range(n_active):
                work.price[a] -= slope[knot] * tableau[work.active[a], i]
    return n_active


@inlined
def load_row(tableau: np.ndarray, work: Scratch, r: int, n_active: int, pivots: int) -> None:
    for a in range(n_active):
        work.row[a] = tableau[work.active[a], r]
    for k in range(pivots):
        factor = work.eta_column[k, r]
        for a in range(n_active):
            work.row[a] += factor * work.eta_row[k, a]


@inlined
def load_column(tableau: np.ndarray, work: Scratch, q: int, pivots: int) -> None:
    j = work.active[q]
    for i in range(len(work.column)):
        work.column[i] = tableau[j, i]
    for k in range(pivots):
        factor = work.eta_row[k, q]
        for i in range(len(work.column)):
            work.column[i] += factor * work.eta_column[k, i]


@inlined
def exchange(basis: Basis, work: Scratch, r: int, q: int, n_active: int, pivots: int) -> None:
    """Exchanging row r and column q is the rank-one update −(column + e_r)(row − e_q)/pivot."""
    j, factor = work.active[q], -1.0 / work.row[q]
    for i in range(len(work.column)):
        work.eta_column[pivots, i] = work.column[i] * factor
    work.eta_column[pivots, r] += factor
    for a in range(n_active):
        work.eta_row[pivots, a] = work.row[a]
    work.eta_row[pivots, q] -= 1.0
    work.eta_place[pivots, 0], work.eta_place[pivots, 1] = r, j
    basis.row_variable[r], basis.column_variable[j] = basis.column_variable[j], basis.row_variable[r]


@helper
def commit(tableau: np.ndarray, work: Scratch, pivots: int) -> None:
    """Apply the pivots of the last `reoptimise` to every column of the tableau."""
    for j in range(tableau.shape[0]):
        for k in range(pivots):
            factor = tableau[j, work.eta_place[k, 0]] - (work.eta_place[k, 1] == j)
            if abs(factor) > 1e-12:
                for i in range(tableau.shape[1]):
                    tableau[j, i] += factor * work.eta_column[k, i]
