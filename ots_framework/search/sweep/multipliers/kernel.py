"""The compiled loop over plans. It stops at those that no dual in the pool rules out."""

import numpy as np

from ots_framework.common.compiling import compiled, inlined
from ots_framework.physics.factors import compiled_update, update
from ots_framework.physics.factors.update import UpdateStack
from ots_framework.search.sweep.multipliers import arrays, lagrangian, outage_terms, pool_bounds, site_bounds
from ots_framework.search.sweep.multipliers.arrays import (
    DEPTH,
    NEXT,
    SURVIVING,
    DualArrays,
    OpeningArrays,
    OutageArrays,
    ProblemArrays,
    SplitArrays,
    Task,
    Work,
)
from ots_framework.search.sweep.multipliers.pool_bounds import (
    bound_over_scenarios,
    bound_plan,
    bound_siblings,
)
from ots_framework.search.sweep.multipliers.site_bounds import is_split, may_split, rule_out_buses

DONE, PAUSED, SURVIVORS = 0, 1, 2
# What it takes off the quota to list a parent's children, and to take one of them in full.
_PARENT_WORK, _ACTION_WORK = 2, 4


@compiled(update, compiled_update, arrays, site_bounds, lagrangian, outage_terms, pool_bounds)
def sweep(
    problem: ProblemArrays,
    splits: SplitArrays | None,
    outages: OutageArrays | None,
    shares: np.ndarray | None,
    duals: DualArrays,
    work: Work,
    task: Task,
) -> int:
    """Go depth first through the task's plans, each a rising sequence of actions.

    A *parent* lacks only the last action, and its children are bounded together. A plan is ruled out once
    the Lagrangian of some dual reaches the cutoff. Returns DONE, PAUSED, or SURVIVORS with the last actions
    that are left in `work.survivors`. Call it again to go on. `shares` are the weights of any scenarios.
    """
    cursor, n_duals, quota = work.cursor, task.new_duals, task.quota
    while quota > 0:
        is_new = cursor[SURVIVING] < 0
        if is_new:
            if not _go_to_next_parent(problem, splits, outages, work, task):
                return DONE
            _list_last_openings(problem.openings, work)
            n_duals = len(duals.order)
        # That quick bound is for openings alone, so with splits it runs only before those are listed.
        if outages is None and (is_new or splits is None):
            quota -= bound_siblings(problem, duals, n_duals, work, task)
        if splits is not None and is_new:
            quota -= _list_last_splits(problem, splits, outages is None, duals, work, task)
        if splits is not None or outages is not None or shares is not None:
            quota, is_complete = _bound_each(problem, splits, outages, shares, duals, work, task, quota)
            if not is_complete:
                return PAUSED
        if cursor[SURVIVING] > 0:
            return SURVIVORS
        if not _backtrack(work.stack, cursor, task):
            return DONE
        cursor[SURVIVING], quota = -1, quota - _PARENT_WORK
    return PAUSED


@inlined
def _go_to_next_parent(
    problem: ProblemArrays, splits: SplitArrays | None, outages: OutageArrays | None, work: Work, task: Task
) -> bool:
    """False if there is none. A plan that an outage would disconnect is skipped with all its children."""
    cursor, count = work.cursor, len(work.bound)
    while cursor[DEPTH] < task.size - 1:
        depth, is_kept = cursor[DEPTH], cursor[DEPTH] < task.kept
        action = work.stack.action[depth] if is_kept else cursor[NEXT]
        while action < count and not _may_take(problem.openings, splits, work, depth, action, is_kept):
            action = count if is_kept else action + 1
        if action < count:
            needs_all = is_kept or outages is not None or splits is not None
            _take(problem, splits, work, depth, action, 0 if needs_all else action + 1)
            cursor[DEPTH], cursor[NEXT] = depth + 1, task.first if is_kept else action + 1
            if outages is None or not _is_cut_by_an_outage(outages, work.stack, depth + 1):
                continue
        if not _backtrack(work.stack, cursor, task):
            return False
    return True


@inlined
def _backtrack(stack: UpdateStack, cursor: np.ndarray, task: Task) -> bool:
    """Undo the latest action. False if only the kept ones are left."""
    if cursor[DEPTH] <= task.kept:
        return False
    cursor[DEPTH] -= 1
    cursor[NEXT] = stack.action[cursor[DEPTH]] + 1
    compiled_update.pop(stack, cursor[DEPTH])
    return True


@inlined
def _list_last_openings(openings: OpeningArrays, work: Work) -> None:
    depth, listed = work.cursor[DEPTH], 0
    for branch in range(work.cursor[NEXT], len(openings.cost)):
        work.survivors[listed], work.bound[branch], work.met_every_dual[branch] = branch, -np.inf, False
        listed += _may_open(openings, work, depth, branch, True)
    work.cursor[SURVIVING] = listed


@inlined
def _list_last_splits(
    problem: ProblemArrays, splits: SplitArrays, is_intact: bool, duals: DualArrays, work: Work, task: Task
) -> int:
    """After the openings that have survived. Returns how much work it did."""
    depth, listed, offset = work.cursor[DEPTH], work.cursor[SURVIVING], len(problem.openings.cost)
    first = max(work.cursor[NEXT] - offset, 0)
    for bus in range(len(work.bus_is_left)):
        is_later = splits.first_split[bus + 1] > first
        work.bus_is_left[bus] = is_later and not is_split(splits, work.stack, depth, offset, bus)
    done = rule_out_buses(problem, splits, duals, work, task) if is_intact else 0
    for bus in range(len(work.bus_is_left)):
        if work.bus_is_left[bus]:
            for split in range(max(splits.first_split[bus], first), splits.first_split[bus + 1]):
                action = offset + split
                work.survivors[listed] = action
                work.bound[action], work.met_every_dual[action] = -np.inf, False
                listed += may_split(splits, work.stack, depth, split, False)
    work.cursor[SURVIVING] = listed
    return done


@inlined
def _bound_each(
    problem: ProblemArrays,
    splits: SplitArrays | None,
    outages: OutageArrays | None,
    shares: np.ndarray | None,
    duals: DualArrays,
    work: Work,
    task: Task,
    quota: int,
) -> tuple[int, bool]:
    """Take each survivor in turn, and bound the whole plan: under the outages, and in each scenario.

    Returns the quota that is left, and whether it lasted for them all.
    """
    left, is_complete, width = 0, True, work.stack.row.shape[1]
    for k in range(work.cursor[SURVIVING]):
        action, bound = work.survivors[k], work.bound[work.survivors[k]]
        n_duals = task.new_duals if work.met_every_dual[action] else len(duals.order)
        n_duals = 0 if outages is None and splits is None else n_duals
        # Only the first survivor is priced next, so only that one needs its scenarios' bounds.
        needs_scenarios = shares is not None and left == 0
        is_complete &= quota > 0 or n_duals == 0 or k == 0
        if is_complete and bound < task.cutoff and (n_duals > 0 or needs_scenarios):
            _take(problem, splits, work, task.size - 1, action, width if outages is None else 0)
            if outages is not None and _is_cut_by_an_outage(outages, work.stack, task.size):
                bound, quota = np.inf, quota - _ACTION_WORK
            elif outages is not None or splits is not None:
                found, done = bound_plan(problem, outages, duals, n_duals, work, task)
                bound, quota, work.met_every_dual[action] = max(bound, found), quota - done, True
            if shares is not None and needs_scenarios and bound < task.cutoff:
                found, done = bound_over_scenarios(problem, outages, shares, duals, work, task)
                bound, quota = found if found > bound else bound, quota - done
            compiled_update.pop(work.stack, task.size - 1)
            work.bound[action] = bound
        work.survivors[left] = action
        left += bound < task.cutoff
    work.cursor[SURVIVING] = left
    return quota, is_complete


@inlined
def _may_take(
    openings: OpeningArrays, splits: SplitArrays | None, work: Work, depth: int, action: int, is_kept: bool
) -> bool:
    """As an action that is not the plan's last."""
    offset = len(openings.cost)
    if splits is not None and action >= offset:
        is_taken = is_split(splits, work.stack, depth, offset, splits.bus[action - offset])
        return not is_taken and may_split(splits, work.stack, depth, action - offset, is_kept)
    return _may_open(openings, work, depth, action, False)


@inlined
def _may_open(openings: OpeningArrays, work: Work, depth: int, branch: int, is_last: bool) -> bool:
    twin = openings.twin[branch]
    allowed = (work.stack.label[depth, branch] != 0) & ((twin < 0) | work.stack.is_open[max(twin, 0)])
    for r in range(len(openings.limits)):
        limit = openings.limits[r] + (0.0 if is_last else openings.most_taken_off[r])
        allowed = allowed and work.rule_use[depth, r] + openings.weights[branch, r] <= limit + 1e-9
    return allowed


@inlined
def _take(
    problem: ProblemArrays, splits: SplitArrays | None, work: Work, depth: int, action: int, first: int
) -> None:
    """Of the branches, those from place `first` on are kept up. A split keeps up all or none."""
    openings, stack, offset = problem.openings, work.stack, len(problem.openings.cost)
    stack.action[depth] = action
    if splits is not None and action >= offset:
        _split(problem, splits, stack, depth, action - offset, first == 0)
        work.action_cost[depth + 1] = work.action_cost[depth] + splits.cost
    else:
        compiled_update.push(problem.flows, stack, depth, action, first)
        work.action_cost[depth + 1] = work.action_cost[depth] + openings.cost[action]
    for r in range(len(openings.limits)):
        work.rule_use[depth + 1, r] = work.rule_use[depth, r] + (
            openings.weights[action, r] if action < offset else 0
        )


@inlined
def _split(
    problem: ProblemArrays, splits: SplitArrays, stack: UpdateStack, depth: int, split: int, keeps_up: bool
) -> None:
    bus, mask, count, n_ends = splits.bus[split], splits.mask[split], 0, 0
    first = splits.first_member[bus]
    for member in range(splits.first_member[bus + 1] - first):
        moves = (mask >> member) & 1
        stack.member[depth, count] = splits.place[first + member]
        stack.sign[depth, count] = splits.sign[first + member]
        count, n_ends = count + moves, n_ends + moves * (member < splits.n_ends[bus])
    stack.n_members[depth], stack.n_ends[depth] = count, n_ends
    compiled_update.push_split(
        problem.flows, stack, depth, splits.pivot[split], splits.scale[split], keeps_up
    )


@inlined
def _is_cut_by_an_outage(outages: OutageArrays, stack: UpdateStack, depth: int) -> bool:
    """Whether a lost branch is a bridge. Those that cut the grid only together are found by pricing."""
    is_cut = False
    for k in range(len(outages.place)):
        place = outages.place[k]
        is_cut |= stack.label[depth, place] == 0 and outages.stiffness[k] == 0 and not stack.is_open[place]
    return is_cut
