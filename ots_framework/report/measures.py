"""Statistics of runs that vary less than their seconds, or say how much those vary."""

import json
import math

import numpy as np
import pandas as pd
from scipy import stats

from ots_framework.results.result import relative_gap


def primal_integral(incumbents: str, best: float, horizon: float, fixed_cost: float = 0.0) -> float:
    """Berthold's primal integral in seconds, from JSON pairs of seconds and cost.

    The primal gap is 1 until the first plan, and then the distance from `best` over the larger of the two.
    Both are taken without the `fixed_cost`.
    """
    if not incumbents or math.isnan(best):
        return math.nan
    area, since, gap = 0.0, 0.0, 1.0
    for seconds, cost in json.loads(incumbents):
        area += gap * (min(seconds, horizon) - since)
        larger = max(cost, best, key=lambda own: abs(own - fixed_cost))
        distance = relative_gap(larger, larger - abs(cost - best), fixed_cost)
        since, gap = min(seconds, horizon), 1.0 if distance is None else min(distance, 1.0)
    return area + gap * (horizon - since)


def seconds_to_reach(incumbents: str, cost: float) -> float:
    """When a run first had a plan of at most that cost; NaN if it never had."""
    if math.isnan(cost) or not incumbents:
        return math.nan
    return next((seconds for seconds, found in json.loads(incumbents) if found <= cost), math.nan)


def ratio_interval(above: pd.Series, below: pd.Series) -> tuple[float, float]:
    """A 95% interval for Σ above / Σ below over paired samples: Student's t on the jackknife of its log."""
    count = len(above)
    if count < 2 or above.min() <= 0 or below.min() <= 0:
        return math.nan, math.nan
    without_each = np.log((above.sum() - above) / (below.sum() - below))
    reach = stats.t.ppf(0.975, count - 1) * math.sqrt((count - 1) * without_each.var(ddof=0))
    ratio = above.sum() / below.sum()
    return ratio * math.exp(-reach), ratio * math.exp(reach)
