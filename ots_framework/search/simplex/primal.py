"""The primal simplex. Its objective only falls, so a relaxation that loses too much is soon given up."""

import numpy as np

from ots_framework.common.compiling import helper, inlined
from ots_framework.search.simplex.tableau import (
    CUT_OFF,
    MAX_PIVOTS,
    OPTIMAL,
    SMALLEST_PIVOT,
    UNFINISHED,
    Basis,
    Curves,
    Scratch,
    exchange,
    load_column,
    load_row,
    objective_of,
    price_active_columns,
)

_LEAST_GAIN = 1e-7


@helper
def descend(
    tableau: np.ndarray, curves: Curves, basis: Basis, work: Scratch, floor: float
) -> tuple[int, int]:
    """From a feasible basis, pivot until optimal or cheaper than `floor`. Gives the verdict and pivots."""
    point, knots, values = curves.point, basis.knot, basis.row_value
    n_active = price_active_columns(tableau, curves, basis, work)
    objective, pivots = objective_of(curves, basis, work, n_active), 0
    for _ in range(4 * MAX_PIVOTS):
        q, direction, gain = _steepest_column(curves, basis, work, n_active)
        if q < 0:
            return OPTIMAL, pivots
        if pivots == MAX_PIVOTS:
            break
        load_column(tableau, work, q, pivots)
        entering = basis.column_variable[work.active[q]]
        knot = knots[entering]
        r, step = _blocking_row(basis, work, direction, abs(point[knot + direction] - point[knot]))
        objective -= gain * step
        if objective < floor:
            return CUT_OFF, pivots
        for i in range(len(values)):
            values[i] += direction * step * work.column[i]
        if r < 0:
            knots[entering] = knot + direction
            continue

        leaving = basis.row_variable[r]
        own_knot, rises = knots[leaving], direction * work.column[r] > 0
        load_row(tableau, work, r, n_active, pivots)
        change = -direction * gain / work.row[q]
        for a in range(n_active):
            work.price[a] += change * work.row[a]
        exchange(basis, work, r, q, n_active, pivots)
        values[r], work.price[q] = point[knot] + direction * step, curves.slope[own_knot] - change
        knots[entering] = segment = min(knot, knot + direction)
        knots[leaving] = own_knot + (rises and own_knot > 0)
        work.low[r], work.high[r], pivots = point[segment], point[segment + 1], pivots + 1
    return UNFINISHED, pivots


@inlined
def _steepest_column(curves: Curves, basis: Basis, work: Scratch, n_active: int) -> tuple[int, int, float]:
    """The active column that lowers the cost fastest, or −1; which way it moves; and its gain per unit."""
    q, direction, gain = -1, 0, _LEAST_GAIN
    for a in range(n_active):
        variable = basis.column_variable[work.active[a]]
        knot, price = basis.knot[variable], work.price[a]
        if 0 < knot < curves.last[variable] and price - curves.slope[knot] > gain:
            q, direction, gain = a, 1, price - curves.slope[knot]
        if knot > curves.first[variable] and curves.slope[knot - 1] - price > gain:
            q, direction, gain = a, -1, curves.slope[knot - 1] - price
    return q, direction, gain


@inlined
def _blocking_row(basis: Basis, work: Scratch, direction: int, longest: float) -> tuple[int, float]:
    """The row that first reaches an end of its segment, and the step; −1 if none does."""
    r, step, rank = -1, longest, longest
    for i in range(len(basis.row_value)):
        rate = direction * work.column[i]
        if abs(rate) > SMALLEST_PIVOT:
            room = max(
                work.high[i] - basis.row_value[i] if rate > 0 else basis.row_value[i] - work.low[i], 0.0
            )
            if room + 1e-7 < rank * abs(rate):  # The margin favours large pivots.
                r, step, rank = i, room / abs(rate), (room + 1e-7) / abs(rate)
    return r, step
