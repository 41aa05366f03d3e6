"""The best bound that a pool of duals puts on plans. Each function also returns how much work it did."""

import numpy as np

from ots_framework.common.compiling import inlined
from ots_framework.physics.factors.compiled_update import add, combine
from ots_framework.search.sweep.multipliers.arrays import (
    DEPTH,
    NEXT,
    SURVIVING,
    DualArrays,
    OutageArrays,
    ProblemArrays,
    Task,
    Work,
)
from ots_framework.search.sweep.multipliers.lagrangian import lagrangian, merit_order

_ROUNDS, _PARENT_ROUNDS = 40, 2


@inlined
def bound_siblings(problem: ProblemArrays, duals: DualArrays, n_duals: int, work: Work, task: Task) -> int:
    """Hold the first `n_duals` duals against all last openings, in the intact grid. Drops those ruled out.

    Opening e adds w·f_e to the parent's Lagrangian, and |f_e| ≤ reach. For most siblings the parent's
    bound less |w|·reach is enough, which takes a few operations. Only the rest need a merit order.
    """
    depth, count, done = work.cursor[DEPTH], work.cursor[SURVIVING], 0
    survivors, first, last = work.survivors, work.cursor[NEXT], len(work.last_weight)
    for rank in range(n_duals):
        if count == 0:
            break
        d = duals.order[rank]
        error = lagrangian(problem.flows, None, duals, d, depth, work, 1)
        rounds = _PARENT_ROUNDS if count > 2 else 1
        parent, at = merit_order(
            problem.segments, 0, work.price, duals.system_price[d], np.inf, -np.inf, rounds
        )
        duals.system_price[d] = at
        _weigh_last_openings(problem, duals, d, work, error, first, last)
        near = 0
        for k in range(count):
            survivors[near] = branch = survivors[k]
            change = abs(work.last_weight[branch]) * work.stack.reach[depth, branch]
            near += not work.last_constant[branch] + parent - change >= task.cutoff

        left, first, last = 0, last, first
        for k in range(near):
            branch = survivors[k]
            bound = _bound_sibling(problem, work, task, branch, at)
            work.bound[branch] = bound if bound > work.bound[branch] else work.bound[branch]
            if work.bound[branch] < task.cutoff:
                survivors[left] = branch
                left, first, last = left + 1, min(first, branch), max(last, branch + 1)
        if left < count:
            _promote(duals.order, rank)
        count, done = left, done + 4 + near
    work.cursor[SURVIVING] = count
    return done


@inlined
def _weigh_last_openings(
    problem: ProblemArrays, duals: DualArrays, d: int, work: Work, error: float, first: int, last: int
) -> None:
    """For the places from `first` to `last`: the weight w, and the constant less the rounding error."""
    stack = work.stack
    depth, flows = work.cursor[DEPTH], problem.flows
    constant, drift = work.constant[0] + work.action_cost[depth], flows.error * stack.growth[depth]
    weight, own_constant = work.last_weight[first:last], work.last_constant[first:last]
    combine(weight, duals.source_price[d, first:], work.level_weight, stack.row, depth, first)
    pivot, reach, scale = stack.pivot[depth, first:], stack.reach[depth, first:], flows.scale[first:]
    charge, cost = duals.branch_charge[d, first:], problem.rules.fee[first:]
    for k in range(last - first):
        inverse = 1 / pivot[k]
        weight[k] *= -inverse
        own_error = (error + drift * abs(weight[k]) * reach[k]) * abs(scale[k] * inverse)
        own_constant[k] = constant + charge[k] + cost[k] - own_error


@inlined
def _bound_sibling(problem: ProblemArrays, work: Work, task: Task, branch: int, at: float) -> float:
    """The full bound, by a merit order that starts `at` the parent's system price."""
    stack = work.stack
    depth, weight, multiplier = work.cursor[DEPTH], work.last_weight[branch], stack.multiplier
    constant = work.last_constant[branch] + weight * problem.flows.base[branch, 0]
    for level in range(depth):
        multiplier[level] = -weight * stack.row[level, branch] * stack.inverse[level]
        constant += multiplier[level] * stack.base[level, 0]
    combine(work.trial_price, work.price, multiplier, stack.per_mw, depth, 0)
    add(work.trial_price, weight, problem.flows.per_mw[branch])
    enough, useless = task.cutoff - constant, task.floor - constant
    return constant + merit_order(problem.segments, 0, work.trial_price, at, enough, useless, _ROUNDS)[0]


@inlined
def bound_plan(
    problem: ProblemArrays,
    outages: OutageArrays | None,
    duals: DualArrays,
    n_duals: int,
    work: Work,
    task: Task,
) -> tuple[float, int]:
    """The best bound of the first `n_duals` duals on the stack's whole plan, in case 0.

    If that is all of them, the one that last ruled out the same last action goes first.
    """
    best, done, action = -np.inf, 0, work.stack.change[task.size - 1]
    for rank in range(-1 if work.last_useful[action] < n_duals == len(duals.order) else 0, n_duals):
        d = duals.order[rank] if rank >= 0 else np.int64(work.last_useful[action])
        error = lagrangian(problem.flows, outages, duals, d, task.size, work, 1)
        constant = work.constant[0] + work.action_cost[task.size] - error
        enough, useless, at = task.cutoff - constant, task.floor - constant, duals.system_price[d]
        bound = constant + merit_order(problem.segments, 0, work.price, at, enough, useless, _ROUNDS)[0]
        best, done = bound if bound > best else best, done + 2 + (duals.first[d + 1] - duals.first[d]) // 4
        if best >= task.cutoff:
            work.last_useful[action] = d
            if rank > 0:
                _promote(duals.order, rank)
            break
    return best, done


@inlined
def bound_over_scenarios(
    problem: ProblemArrays,
    outages: OutageArrays | None,
    shares: np.ndarray,
    duals: DualArrays,
    work: Work,
    task: Task,
) -> tuple[float, int]:
    """The mean of each scenario's best bound on the stack's whole plan. One dual's prices serve them all."""
    own, mean, done = work.scenario_bound, -np.inf, 0
    for s in range(len(shares)):
        own[s] = -np.inf
    for rank in range(len(duals.order)):
        d, mean = duals.order[rank], work.action_cost[task.size]
        error = lagrangian(problem.flows, outages, duals, d, task.size, work, 1 + len(shares))
        for s in range(len(shares)):
            constant = work.constant[1 + s] - error
            least = merit_order(problem.segments, 1 + s, work.price, 0.0, np.inf, own[s] - constant, _ROUNDS)[
                0
            ]
            own[s] = constant + least if constant + least > own[s] else own[s]
            mean += shares[s] * own[s] if shares[s] > 0 else 0.0
        done += 3 * len(shares)
        if mean >= task.cutoff:
            _promote(duals.order, rank)
            break
    return mean, done


@inlined
def _promote(order: np.ndarray, rank: int) -> None:
    """A dual that was of use moves halfway to the front."""
    d = order[rank]
    for k in range(rank, rank // 2, -1):
        order[k] = order[k - 1]
    order[rank // 2] = d
