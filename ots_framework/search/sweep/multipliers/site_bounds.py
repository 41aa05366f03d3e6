"""Which splits may be taken next, and a bound that rules out all the splits of a bus at once.

A split adds w·g to its parent's Lagrangian. Here g is the power that crosses between the bars in the parent,
and w = −σᵀa / aᵀSa, where σ is the dual's price of an angle source in each branch. Over all the ends of a
bus, the signed σ add up to 0, and so do the signed powers of its members. So for every split of the bus,

    |w·g| ≤ (Σ|σ| / 2) · (Σ reach / 2) / (the least |aᵀSa|),

where `reach` is the most that a member can carry. That takes a few operations for each end.
It rules out the buses that are far from any priced limit.
"""

import numpy as np

from ots_framework.common.compiling import inlined
from ots_framework.physics.factors.update import UpdateStack
from ots_framework.search.sweep.multipliers.arrays import (
    DEPTH,
    DualArrays,
    ProblemArrays,
    SplitArrays,
    Task,
    Work,
)
from ots_framework.search.sweep.multipliers.lagrangian import lagrangian, merit_order

# So many of the most useful duals are tried, each with so many steps of the merit order.
_DUALS_TRIED, _ROUNDS = 16, 6
# Trying a dual takes as long as bounding so many splits, and counts as so much work.
_SPLITS_PER_DUAL, _WORK_PER_DUAL = 16, 4


@inlined
def is_split(splits: SplitArrays, stack: UpdateStack, depth: int, n_openings: int, bus: int) -> bool:
    """Whether one of the first `depth` actions splits the bus."""
    found = False
    for level in range(depth):
        found |= stack.action[level] >= n_openings and splits.bus[stack.action[level] - n_openings] == bus
    return found


@inlined
def may_split(splits: SplitArrays, stack: UpdateStack, depth: int, split: int, is_kept: bool) -> bool:
    """Each bar keeps two closed branches, no open one moves, and the grid stays connected.

    Where open branches make two masks one split, only that which leaves the first closed end is new, unless
    the split `is_kept` from a plan. Ends whose labels XOR to 0 are a cut.
    """
    bus, mask = splits.bus[split], splits.mask[split]
    label, staying, is_allowed = 0, 0, True
    can_be_made = is_kept or not splits.needs_open_end[split]
    for member in range(splits.n_ends[bus]):
        place, moves = splits.place[splits.first_member[bus] + member], (mask >> member) & 1 == 1
        if moves:
            label ^= stack.label[depth, place]
            is_allowed &= not stack.is_open[place] and (
                staying > 0 or is_kept or not splits.is_symmetric[bus]
            )
        elif not stack.is_open[place]:
            staying += 1
        else:
            can_be_made = True  # Whether it is the right end is seen once the plan has survived.
    return is_allowed and can_be_made and staying >= 2 and label != 0


@inlined
def rule_out_buses(
    problem: ProblemArrays, splits: SplitArrays, duals: DualArrays, work: Work, task: Task
) -> int:
    """Clear `work.bus_is_left` for those with no split that can undercut. Returns how much work it did."""
    flows, stack, depth, left = problem.flows, work.stack, work.cursor[DEPTH], 0
    for bus in range(len(work.bus_is_left)):
        if work.bus_is_left[bus]:
            _measure_bus(problem, splits, work, bus)
            left += splits.first_split[bus + 1] - splits.first_split[bus]
    tried = min(len(duals.order), _DUALS_TRIED, left // _SPLITS_PER_DUAL)
    for rank in range(tried):
        d = duals.order[rank]
        error = lagrangian(flows, None, duals, d, depth, work, 1)
        constant = work.constant[0] + work.action_cost[depth] + splits.cost
        useless, at = task.cutoff - constant, duals.system_price[d]
        margin = merit_order(problem.segments, 0, work.price, at, np.inf, useless, _ROUNDS)[0] - useless
        for bus in range(len(work.bus_is_left) if margin > 0 else 0):
            if work.bus_is_left[bus] and work.bus_pivot[bus] > 0:
                most_price = _total_source_price(splits, duals, d, work, bus) / 2
                change = most_price * work.bus_reach[bus] / work.bus_pivot[bus]
                growth = splits.largest_scale[bus] / work.bus_pivot[bus]
                rounding = (error + flows.error * stack.growth[depth] * change) * growth
                work.bus_is_left[bus] = not margin - change - rounding >= 0
    return _WORK_PER_DUAL * tried


@inlined
def _measure_bus(problem: ProblemArrays, splits: SplitArrays, work: Work, bus: int) -> None:
    """The least pivot and the most power between the bars, over the bus's splits in the parent."""
    stack, depth, first = work.stack, work.cursor[DEPTH], splits.first_member[bus]
    last_end, pivot, reach = first + splits.n_ends[bus], splits.least_pivot[bus], 0.0
    for level in range(depth):
        total = 0.0
        for member in range(first, last_end):
            total += abs(stack.row[level, splits.place[member]])
        pivot -= total * total / 4 * abs(stack.inverse[level])
    for member in range(first, splits.first_member[bus + 1]):
        place = splits.place[member]
        reach += stack.reach[depth, place] if member < last_end else problem.flows.reach[place]
    # A DC link is no member, so with one the members' powers need not add up to 0.
    work.bus_pivot[bus], work.bus_reach[bus] = pivot, reach / 2 if splits.is_symmetric[bus] else reach


@inlined
def _total_source_price(splits: SplitArrays, duals: DualArrays, d: int, work: Work, bus: int) -> float:
    total, first = 0.0, splits.first_member[bus]
    for member in range(first, first + splits.n_ends[bus]):
        place = splits.place[member]
        price = duals.source_price[d, place]
        for level in range(work.cursor[DEPTH]):
            price += work.level_weight[level] * work.stack.row[level, place]
        total += abs(price)
    return total
