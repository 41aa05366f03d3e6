"""The bound that the simplex's multipliers give on the first tableau, which no pivot has touched.

Let the rows be y = y₀ + Tᵀx. For any multipliers λ on them,

    cost ≥ λᵀy₀ + Σ min (cost(y) − λ·y) + Σ min (cost(x) + (Tλ)·x),

where each variable ranges over all that it can be in any plan, and a pinned one is 0. So whatever error the
simplex has gathered only weakens the bound. A NaN compares false, and so confirms nothing.
"""

from typing import NamedTuple

import numpy as np

from ots_framework.common.compiling import helper, inlined
from ots_framework.search.simplex.tableau import Curves, Simplex


class Evidence(NamedTuple):
    """A `DenseLP` as it was made. Each variable is between its `least` and its `most` in every plan.

    Its true cost has the `curvature` that the chords of its curve lack. Each row of the `tableau` and its
    `values` may be off by its `error` in MW.
    """

    tableau: np.ndarray
    values: np.ndarray
    curves: Curves
    least: np.ndarray
    most: np.ndarray
    curvature: np.ndarray
    error: np.ndarray
    first_slack: int


@helper
def read_multipliers(lp: Simplex, multiplier: np.ndarray) -> None:
    """By variable: the slope of a basic one, and the price of any other."""
    rows, columns = lp.basis.row_variable, lp.basis.column_variable
    for j in range(len(columns)):
        multiplier[columns[j]] = 0.0
    for i in range(len(rows)):
        multiplier[rows[i]] = slope = lp.curves.slope[lp.basis.knot[rows[i]]]
        if slope != 0:
            for j in range(len(columns)):
                multiplier[columns[j]] -= slope * lp.tableau[j, i]


@helper
def confirmed_bound(
    evidence: Evidence, pinned: np.ndarray, multiplier: np.ndarray, rate: np.ndarray
) -> float:
    """No dispatch with these variables `pinned` costs less. `rate` is scratch, by variable."""
    n_columns, first, bound = len(evidence.tableau), evidence.first_slack, 0.0
    for j in range(n_columns):
        rate[first + j] = 0.0
    for i in range(len(evidence.values)):
        variable = i if i < first else i + n_columns
        weight = multiplier[variable]
        rate[variable] = -weight
        if weight != 0:
            bound += weight * evidence.values[i] - abs(weight) * evidence.error[i]
            for j in range(n_columns):
                rate[first + j] += weight * evidence.tableau[j, i]
    for variable in range(len(pinned)):
        if not pinned[variable]:
            least = _least_cost(evidence, variable, rate[variable])
            bound += least - 1e-12 * abs(least)
    return bound


@inlined
def _least_cost(evidence: Evidence, variable: int, rate: float) -> float:
    """The minimum of its true cost + `rate`·x."""
    point, level, slope = evidence.curves.point, evidence.curves.level, evidence.curves.slope
    curvature, best = evidence.curvature[variable], np.inf
    for k in range(evidence.curves.first[variable], evidence.curves.last[variable]):
        low, high = max(point[k], evidence.least[variable]), min(point[k + 1], evidence.most[variable])
        if low <= high:
            x = low if slope[k] + rate >= 0 else high
            if curvature > 0:
                x = min(max((point[k] + point[k + 1] - (slope[k] + rate) / curvature) / 2, low), high)
            near = k + (point[k + 1] - x < x - point[k])  # The far end of an overload would cost digits.
            cost = (
                level[near] + slope[k] * (x - point[near]) - curvature * (x - point[k]) * (point[k + 1] - x)
            )
            best = min(best, cost + rate * x)
    return best
