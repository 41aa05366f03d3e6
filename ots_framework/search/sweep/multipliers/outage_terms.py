"""What outages add to a dual's Lagrangian, in the topology of the stack.

After the loss of the branches K, branch l carries f_l − S′[l, K] S′[K, K]⁻¹ f_K. Where power is lost
too, f first gains the flows u′ of its being taken over.
"""

import numpy as np

from ots_framework.common.compiling import inlined
from ots_framework.physics.factors.compiled_update import add, shift_factor
from ots_framework.physics.factors.update import FlowArrays, UpdateStack
from ots_framework.search.sweep.multipliers.arrays import DualArrays, OutageArrays, Work


@inlined
def add_outage_terms(
    flows: FlowArrays, outages: OutageArrays, duals: DualArrays, d: int, depth: int, work: Work, cases: int
) -> float:
    """Leaves the prices in `work.trial_price`, and returns what it adds to the scale of rounding errors."""
    stack, taken = work.stack, work.lost_weight
    for k in range(len(work.trial_price)):
        work.trial_price[k] = duals.price[d, k]
    magnitude, term, end = 0.0, duals.first[d], duals.first[d + 1]
    while term < end:
        outage, first_term, total_weight = duals.outage[term], term, 0.0
        while term < end and duals.outage[term] == outage:
            total_weight += abs(duals.weight[term])
            term += 1
        if outage < 0:
            continue
        first, count = outages.first[outage], outages.first[outage + 1] - outages.first[outage]
        growth, reach = _weigh_lost_flows(flows, outages, duals, outage, first_term, term, depth, work), 0.0
        for m in range(count):
            lost = outages.place[first + m]
            add(work.trial_price, taken[m], flows.per_mw[lost])
            for case in range(cases):
                work.constant[case] += taken[m] * flows.base[lost, case]
            for level in range(depth):
                work.level_weight[level] -= taken[m] * stack.row[level, lost] * stack.inverse[level]
            reach += stack.reach[depth, lost]
        for unit in range(outages.first_unit[outage], outages.first_unit[outage + 1]):
            taken_over = outages.unit_flows[unit]
            _cross_levels(stack, depth, taken_over)
            weight = 0.0
            for own in range(first_term, term):
                weight += duals.weight[own] * _flow(stack, depth, taken_over, duals.place[own])
            for m in range(count):
                weight += taken[m] * _flow(stack, depth, taken_over, outages.place[first + m])
            add(work.trial_price, weight, outages.unit_per_mw[unit])
            for case in range(cases):
                work.constant[case] += weight * outages.unit_base[unit, case]
            reach += outages.unit_reach[unit]
        magnitude += total_weight * reach * growth * growth
    return magnitude


@inlined
def _weigh_lost_flows(
    flows: FlowArrays,
    outages: OutageArrays,
    duals: DualArrays,
    outage: int,
    first_term: int,
    end: int,
    depth: int,
    work: Work,
) -> float:
    """Set `work.lost_weight` to −S′[K, K]⁻¹ S′[K, l] μ over these terms, by Gaussian elimination.

    A branch that is open already gets 0, and so does one that is left to hold a part that is cut off. Returns
    by how much rounding errors can grow.
    """
    stack, inner, taken, first = work.stack, work.lost_block, work.lost_weight, outages.first[outage]
    count, growth = outages.first[outage + 1] - first, 1.0
    for m in range(count):
        lost, taken[m] = outages.place[first + m], 0.0
        for term in range(first_term, end):
            taken[m] -= duals.weight[term] * shift_factor(
                stack, depth, duals.coupling[term, m], duals.place[term], lost
            )
        inner[m, m] = stack.pivot[depth, lost] + outages.stiffness[first + m]
        work.lost_label[m] = stack.label[depth, lost]
        for later in range(m + 1, count):
            other = outages.place[first + later]
            inner[m, later] = shift_factor(stack, depth, outages.coupling[first + m, later], lost, other)
    # The block is symmetric, so its upper triangle will do. The diagonal becomes the pivots' inverses.
    for m in range(count):
        lost, is_whole = outages.place[first + m], outages.stiffness[first + m] == 0
        label = work.lost_label[m] if is_whole else 0
        inner[m, m] = 0.0 if stack.is_open[lost] or (is_whole and label == 0) else 1 / inner[m, m]
        growth *= 1 + abs(flows.scale[lost] * inner[m, m])
        for later in range(m + 1, count):
            work.lost_label[later] ^= label if work.lost_label[later] & label & -label else 0
            share = inner[m, later] * inner[m, m]
            taken[later] -= share * taken[m]
            for column in range(later, count):
                inner[later, column] -= share * inner[m, column]
    for m in range(count - 1, -1, -1):
        for later in range(m + 1, count):
            taken[m] -= inner[m, later] * taken[later]
        taken[m] *= inner[m, m]
    return growth


@inlined
def _cross_levels(stack: UpdateStack, depth: int, all_closed: np.ndarray) -> None:
    """Set `stack.multiplier` to what each level's row is taken times, to update these flows."""
    for level in range(depth):
        crossing = 0.0
        for k in range(stack.n_members[level]):
            crossing += stack.sign[level, k] * all_closed[stack.member[level, k]]
        for earlier in range(level):
            crossing += stack.multiplier[earlier] * stack.coupling[level, earlier]
        stack.multiplier[level] = -crossing * stack.inverse[level]


@inlined
def _flow(stack: UpdateStack, depth: int, all_closed: np.ndarray, place: int) -> float:
    flow = all_closed[place]
    for level in range(depth):
        flow += stack.multiplier[level] * stack.row[level, place]
    return flow
