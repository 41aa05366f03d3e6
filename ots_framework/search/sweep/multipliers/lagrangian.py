"""The bound that one dual puts on one plan.

Let μ be any multipliers on the flow limits. For every topology, with flows f(p) at the outputs p,

    cost ≥ min over p that meet the demand of  c(p) + μᵀf(p) − Σ|μ|·limit,

where the terms of open branches are dropped. f is affine, so this prices each segment at its cost plus what
it adds to the priced flows, and the minimum is a merit order. An action changes f by the update of
`factors.update`, so no LP is needed. Every bound is lowered by the most that rounding can have raised it; a
NaN compares false, and so rules nothing out.
"""

import numpy as np

from ots_framework.common.compiling import inlined
from ots_framework.physics.factors.compiled_update import combine
from ots_framework.physics.factors.update import FlowArrays
from ots_framework.search.sweep.multipliers.arrays import DualArrays, OutageArrays, SegmentArrays, Work
from ots_framework.search.sweep.multipliers.outage_terms import add_outage_terms


@inlined
def merit_order(
    segments: SegmentArrays,
    case: int,
    price: np.ndarray,
    at: float,
    enough: float,
    useless: float,
    rounds: int,
) -> tuple[float, float]:
    """The least that meeting the demand can cost at these prices, from below, and the system price.

    The value is concave in the system price, so tangents from both sides close in on its peak. The search
    starts `at` one price, and ends once it has `enough`, or can see that it will stay under `useless`.
    """
    best, best_at, step = -np.inf, at, segments.step
    # The last tangents that rose and that fell, as slope and value at 0.
    up, up_level, down, down_level = 0.0, 0.0, 0.0, 0.0
    for _ in range(rounds):
        value, slope = _at_system_price(segments, case, price, at)
        if value > best:
            best, best_at = value, at
        if not (best < enough and (slope > 0 or slope < 0)):
            break
        if slope > 0:
            up, up_level = slope, value - slope * at
        else:
            down, down_level = slope, value - slope * at
        if up > 0 and down < 0:
            at = (down_level - up_level) / (up - down)
            peak = up_level + up * at
            if peak < useless or peak - best <= 1e-10 * abs(peak):
                break
        else:
            wanted = 2 * (enough - value) / abs(slope)
            at += (wanted if wanted < step else step) * (1.0 if slope > 0 else -1.0)
            step *= 4
    return best, best_at


@inlined
def _at_system_price(segments: SegmentArrays, case: int, price: np.ndarray, at: float) -> tuple[float, float]:
    """λ·demand + Σ min of (price − λ·gain)·p + curvature·p² over each segment, and its slope, for λ `at`."""
    low, high = segments.low[case], segments.high[case]
    curvature, mw_per_price = segments.curvature[case], segments.mw_per_price[case]
    slope = segments.demand[case] - (segments.slack if at >= 0 else -segments.slack)
    value = at * slope
    for k in range(len(price)):
        net = price[k] - at * segments.gain[k]
        output = -net * mw_per_price[k]
        output = low[k] if output < low[k] else output
        output = high[k] if output > high[k] else output
        value += (net + curvature[k] * output) * output
        slope -= segments.gain[k] * output
    return value, slope


@inlined
def lagrangian(
    flows: FlowArrays,
    outages: OutageArrays | None,
    duals: DualArrays,
    d: int,
    depth: int,
    work: Work,
    cases: int,
) -> float:
    """Fill `work` with dual d's prices and constants for the stack's plan. Returns their rounding error.

    μᵀf in this topology is μᵀf with all closed, plus each level's flow times a weight that cancels it.
    """
    stack = work.stack
    weight, constant, magnitude = work.level_weight, work.constant[:cases], duals.magnitude[d]
    for case in range(cases):
        constant[case] = duals.constant[d, case]
    for level in range(depth):
        source_price = 0.0
        for k in range(stack.n_ends[level]):
            source_price += stack.sign[level, k] * duals.source_price[d, stack.member[level, k]]
        for earlier in range(level):
            source_price += weight[earlier] * stack.coupling[level, earlier]
        weight[level] = -source_price * stack.inverse[level]

    for term in range(duals.first[d], duals.first[d + 1]):
        if stack.is_open[duals.place[term]]:
            for case in range(cases):
                constant[case] += duals.charge[term, case]
    if outages is not None:
        magnitude += add_outage_terms(flows, outages, duals, d, depth, work, cases)
        combine(work.price, work.trial_price, weight, stack.per_mw, depth, 0)
    else:
        combine(work.price, duals.price[d], weight, stack.per_mw, depth, 0)
    for level in range(depth):
        for case in range(cases):
            constant[case] += weight[level] * stack.base[level, case]
        magnitude += abs(weight[level]) * stack.carried[level]
    return flows.error * stack.growth[depth] * magnitude
