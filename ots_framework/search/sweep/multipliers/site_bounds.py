"""A bound that rules out all the actions of one site at once, such as the splits of a bus.

An action adds w·g to its parent's Lagrangian. Here g is the power that crosses between the bars in the
parent, and w = −σᵀa / aᵀSa, where σ is the dual's price of an angle source in each branch. Over all the ends
of a bus, the signed σ add up to 0, and so do the signed powers of its members. So for every split of the bus,

    |w·g| ≤ (Σ|σ| / 2) · (Σ reach / 2) / (the least |aᵀSa|),

where `reach` is the most that a member can carry. That takes a few operations for each end.
It rules out the buses that are far from any priced limit.
"""

import numpy as np

from ots_framework.common.compiling import inlined
from ots_framework.physics.factors.changes import Changes
from ots_framework.physics.factors.update import FlowArrays
from ots_framework.search.sweep.multipliers.arrays import DEPTH, DualArrays, ProblemArrays, Task, Work
from ots_framework.search.sweep.multipliers.lagrangian import lagrangian, merit_order

# So many of the most useful duals are tried, each with so many steps of the merit order.
_DUALS_TRIED, _ROUNDS = 16, 6
# Trying a dual takes as long as bounding so many actions, and counts as so much work.
_ACTIONS_PER_DUAL, _WORK_PER_DUAL = 16, 4


@inlined
def rule_out_sites(
    problem: ProblemArrays, changes: Changes, duals: DualArrays, work: Work, task: Task
) -> int:
    """Clear `work.site_is_left` for those with no action that can undercut. Returns how much work it did."""
    flows, stack, depth = problem.flows, work.stack, work.cursor[DEPTH]
    left, least_fee = 0, np.inf
    for site in range(changes.n_single, len(work.site_is_left)):
        if work.site_is_left[site]:
            _measure_site(flows, changes, work, site)
            left += changes.first_row[site + 1] - changes.first_row[site]
            least_fee = min(least_fee, problem.rules.fee[site])
    tried = min(len(duals.order), _DUALS_TRIED, left // _ACTIONS_PER_DUAL)
    for rank in range(tried):
        d = duals.order[rank]
        error = lagrangian(flows, None, duals, d, depth, work, 1)
        constant = work.constant[0] + work.action_cost[depth] + least_fee
        useless, at = task.cutoff - constant, duals.system_price[d]
        margin = merit_order(problem.segments, 0, work.price, at, np.inf, useless, _ROUNDS)[0] - useless
        for site in range(changes.n_single, len(work.site_is_left) if margin > 0 else 0):
            if work.site_is_left[site] and work.site_pivot[site] > 0:
                most_price = _total_source_price(changes, duals, d, work, site) / 2
                change = most_price * work.site_reach[site] / work.site_pivot[site]
                growth = changes.largest_scale[site] / work.site_pivot[site]
                rounding = (error + flows.error * stack.growth[depth] * change) * growth
                work.site_is_left[site] = not margin - change - rounding >= 0
    return _WORK_PER_DUAL * tried


@inlined
def _measure_site(flows: FlowArrays, changes: Changes, work: Work, site: int) -> None:
    """The least pivot and the most power between the bars, over the site's actions in the parent."""
    stack, depth = work.stack, work.cursor[DEPTH]
    first = changes.first_member[site]
    last_end, pivot, reach = first + changes.n_ends[site], changes.least_pivot[site], 0.0
    for level in range(depth):
        total = 0.0
        for member in range(first, last_end):
            total += abs(stack.row[level, changes.place[member]])
        pivot -= total * total / 4 * abs(stack.inverse[level])
    for member in range(first, changes.first_member[site + 1]):
        place = changes.place[member]
        reach += stack.reach[depth, place] if member < last_end else flows.reach[place]
    # A DC link is no member, so with one the members' powers need not add up to 0.
    work.site_pivot[site], work.site_reach[site] = pivot, reach / 2 if changes.is_symmetric[site] else reach


@inlined
def _total_source_price(changes: Changes, duals: DualArrays, d: int, work: Work, site: int) -> float:
    total, first = 0.0, changes.first_member[site]
    for member in range(first, first + changes.n_ends[site]):
        place = changes.place[member]
        price = duals.source_price[d, place]
        for level in range(work.cursor[DEPTH]):
            price += work.level_weight[level] * work.stack.row[level, place]
        total += abs(price)
    return total
