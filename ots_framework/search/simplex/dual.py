"""The dual simplex. Its objective only rises, so most trials pass their cutoff after a pivot or two."""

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
    Simplex,
    commit,
    exchange,
    load_column,
    load_row,
    objective_of,
    price_active_columns,
)

_FEASIBLE = 1e-6
_MOST_ROUNDS = 200


@helper
def solve(lp: Simplex) -> float:
    """Take the LP's own basis to an optimum. Returns its cost, which is infinite if none was reached."""
    verdict, cost = CUT_OFF, np.inf
    for _ in range(_MOST_ROUNDS):
        verdict, cost, pivots = reoptimise(lp.tableau, lp.curves, lp.basis, lp.work, np.inf)
        commit(lp.tableau, lp.work, pivots)
        if verdict <= CUT_OFF:
            break
    return cost if verdict == OPTIMAL else np.inf


@helper
def _restore_dual_feasibility(
    tableau: np.ndarray, curves: Curves, basis: Basis, work: Scratch
) -> tuple[int, float]:
    """Move each free non-basic variable to the breakpoint that its price calls for.

    Returns the number of such columns, which are listed in `work.active`, and the dual objective.
    """
    point, slope, knots, values = curves.point, curves.slope, basis.knot, basis.row_value
    n_active = price_active_columns(tableau, curves, basis, work)
    for a in range(n_active):
        j = work.active[a]
        variable = basis.column_variable[j]
        knot = knots[variable]
        while knot < curves.last[variable] and work.price[a] > slope[knot] + 1e-9:
            knot += 1
        while knot > curves.first[variable] and work.price[a] < slope[knot - 1] - 1e-9:
            knot -= 1
        if knot != knots[variable]:
            step = point[knot] - point[knots[variable]]
            for i in range(len(values)):
                values[i] += step * tableau[j, i]
            knots[variable] = knot
    return n_active, objective_of(curves, basis, work, n_active)


@helper
def reoptimise(
    tableau: np.ndarray, curves: Curves, basis: Basis, work: Scratch, cutoff: float
) -> tuple[int, float, int]:
    """Pivot until optimal or dearer than `cutoff`. Returns the verdict, the cost and the pivots made."""
    n_active, objective = _restore_dual_feasibility(tableau, curves, basis, work)
    pivots = 0
    for _ in range(4 * MAX_PIVOTS):
        if objective > cutoff:
            return CUT_OFF, objective, pivots
        r = _most_violated_row(basis, work)
        if r < 0:
            # Summed anew: the running total loses digits when a variable visits a far breakpoint.
            return OPTIMAL, objective_of(curves, basis, work, n_active), pivots
        if pivots == MAX_PIVOTS:
            break
        load_row(tableau, work, r, n_active, pivots)
        objective, pivots = _dual_step(tableau, curves, basis, work, r, n_active, pivots, objective, cutoff)
        if objective == np.inf:
            return CUT_OFF, objective, pivots
    return UNFINISHED, objective, pivots


@inlined
def _most_violated_row(basis: Basis, work: Scratch) -> int:
    """The row whose variable is furthest off its segment; −1 if all are on theirs."""
    r, worst = -1, _FEASIBLE
    for i in range(len(basis.row_value)):
        violation = max(basis.row_value[i] - work.high[i], work.low[i] - basis.row_value[i])
        if violation > 0.5 * worst:
            # Pinned variables must leave anyway, so they go first among equals.
            violation *= 2.0 if work.low[i] == work.high[i] else 1.0
            if violation > worst:
                r, worst = i, violation
    return r


@inlined
def _dual_step(
    tableau: np.ndarray,
    curves: Curves,
    basis: Basis,
    work: Scratch,
    r: int,
    n_active: int,
    pivots: int,
    objective: float,
    cutoff: float,
) -> tuple[float, int]:
    """Move row r's slope towards that of its next segment, until it gets there or a column enters.

    The dual objective rises at the rate of the violation. A column whose whole segment is too short to
    remove that just moves to its next breakpoint. Returns the objective, infinite past `cutoff`, and pivots.
    """
    point, knots, values, leaving = curves.point, basis.knot, basis.row_value, basis.row_variable[r]
    own_knot, above = knots[leaving], values[r] > work.high[r]
    sign, next_knot, edge = (1.0, own_knot + 1, work.high[r]) if above else (-1.0, own_knot - 1, work.low[r])
    own_slope, to_next_slope = curves.slope[own_knot], np.inf
    if own_knot > 0 and curves.first[leaving] <= next_knot < curves.last[leaving]:
        to_next_slope = abs(curves.slope[next_knot] - own_slope)
    while True:
        q, step = _ratio_test(curves, basis, work, n_active, sign, to_next_slope)
        violation = sign * (values[r] - edge)
        objective += step * violation
        if objective > cutoff or step == np.inf:
            return np.inf, pivots
        for a in range(n_active):
            work.price[a] -= sign * step * work.row[a]
        own_slope, to_next_slope = own_slope + sign * step, to_next_slope - step
        if q < 0:
            knots[leaving], work.low[r], work.high[r] = next_knot, point[next_knot], point[next_knot + 1]
            return objective, pivots

        load_column(tableau, work, q, pivots)
        entering, rate = basis.column_variable[work.active[q]], abs(work.row[q])
        knot, direction = knots[entering], 1 if sign * work.row[q] < 0 else -1
        length = abs(point[knot + direction] - point[knot])
        is_too_short = length * rate < violation - _FEASIBLE
        move = direction * (length if is_too_short else violation / rate)
        for i in range(len(values)):
            values[i] += move * work.column[i]
        if is_too_short:
            knots[entering] = knot + direction
            continue
        exchange(basis, work, r, q, n_active, pivots)
        values[r], work.price[q] = point[knot] + move, own_slope
        knots[entering] = segment = min(knot, knot + direction)
        knots[leaving] = own_knot + (above and own_knot > 0)
        work.low[r], work.high[r] = point[segment], point[segment + 1]
        return objective, pivots + 1


@inlined
def _ratio_test(
    curves: Curves, basis: Basis, work: Scratch, n_active: int, sign: float, longest: float
) -> tuple[int, float]:
    """The active column whose price first reaches one of its slopes, and the step; −1 if none does."""
    q, step, rank = -1, longest, longest
    for a in range(n_active):
        rate = -sign * work.row[a]
        if abs(rate) <= SMALLEST_PIVOT:
            continue
        variable = basis.column_variable[work.active[a]]
        knot = basis.knot[variable]
        if knot == 0 or knot == (curves.last[variable] if rate > 0 else curves.first[variable]):
            continue
        price = work.price[a]
        slack = max(curves.slope[knot] - price if rate > 0 else price - curves.slope[knot - 1], 0.0)
        if slack + 1e-9 < rank * abs(rate):  # The margin favours large pivots.
            q, step, rank = a, slack / abs(rate), (slack + 1e-9) / abs(rate)
    return q, step
