"""The compiled walk over plans. It stops at those that no dual in the pool rules out."""

import numpy as np

from ots_framework.actions import table
from ots_framework.actions.table import SiteRules
from ots_framework.common.compiling import compiled, inlined
from ots_framework.physics.factors import changes as table_of_changes
from ots_framework.physics.factors import compiled_update, update
from ots_framework.physics.factors.changes import Changes
from ots_framework.physics.factors.update import FlowArrays, UpdateStack
from ots_framework.search.sweep.multipliers import arrays, lagrangian, outage_terms, pool_bounds, site_bounds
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
from ots_framework.search.sweep.multipliers.pool_bounds import (
    bound_over_scenarios,
    bound_plan,
    bound_siblings,
)
from ots_framework.search.sweep.multipliers.site_bounds import rule_out_sites

DONE, PAUSED, SURVIVORS = 0, 1, 2
# What it takes off the quota to list a parent's children, and to take one of them in full.
_PARENT_WORK, _ACTION_WORK = 2, 4


@compiled(
    table,
    table_of_changes,
    update,
    compiled_update,
    arrays,
    site_bounds,
    lagrangian,
    outage_terms,
    pool_bounds,
)
def sweep(
    problem: ProblemArrays,
    changes: Changes | None,
    is_intact: bool | None,
    outages: OutageArrays | None,
    shares: np.ndarray | None,
    duals: DualArrays,
    work: Work,
    task: Task,
) -> int:
    """Go depth first through the task's plans, each a rising sequence of actions.

    A *parent* lacks only the last action, and its children are bounded together. A plan is ruled out once
    the Lagrangian of some dual reaches the cutoff. Returns DONE, PAUSED, or SURVIVORS with the last actions
    that are left in `work.survivors`. Call it again to go on.

    What an argument is for is not compiled where that is None. There are `outages` unless it `is_intact`.
    The `changes` and the scenarios' `shares` are left out if there is one scenario, and each action opens a
    branch.
    """
    cursor, n_duals, quota = work.cursor, task.new_duals, task.quota
    has_bars = len(work.bound) > len(work.last_weight)
    while quota > 0:
        is_new = cursor[SURVIVING] < 0
        if is_new:
            if not _go_to_next_parent(problem.flows, changes, problem.rules, outages, work, task):
                return DONE
            _list_last_openings(problem.rules, work)
            n_duals = len(duals.order)
        # That quick bound is for openings alone, so it runs only before any other actions are listed.
        if is_intact is not None and (is_new or not has_bars):
            quota -= bound_siblings(problem, duals, n_duals, work, task)
        if changes is not None and has_bars and is_new:
            _mark_free_sites(changes, problem.rules, work)
            if is_intact is not None:
                quota -= rule_out_sites(problem, changes, duals, work, task)
            _list_other_last_actions(changes, work)
        if shares is not None or outages is not None:
            quota, is_complete = _bound_each(problem, changes, outages, shares, duals, work, task, quota)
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
    flows: FlowArrays,
    changes: Changes | None,
    rules: SiteRules,
    outages: OutageArrays | None,
    work: Work,
    task: Task,
) -> bool:
    """False if there is none. A plan that an outage would disconnect is skipped with all its children."""
    cursor, count = work.cursor, len(work.bound)
    while cursor[DEPTH] < task.size - 1:
        depth, is_kept = cursor[DEPTH], cursor[DEPTH] < task.kept
        action = work.stack.change[depth] if is_kept else cursor[NEXT]
        while action < count:
            if changes is not None:
                site, can_make = changes.site[action], _can_make(changes, work.stack, depth, action, is_kept)
            else:
                site, can_make = action, work.stack.label[depth, action] != 0
            if can_make and _keeps_rules(rules, work.rule_use, work.stack.is_taken, depth, site, False):
                break
            action = count if is_kept else action + 1
        if action < count:
            needs_all = is_kept or outages is not None or count > len(work.last_weight)
            compiled_update.push(flows, changes, work.stack, depth, action, 0 if needs_all else action + 1)
            _charge(rules, work.action_cost, work.rule_use, depth, work.stack.site[depth])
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
    cursor[NEXT] = stack.change[cursor[DEPTH]] + 1
    compiled_update.pop(stack, cursor[DEPTH])
    return True


@inlined
def _list_last_openings(rules: SiteRules, work: Work) -> None:
    """For a row with one member, all that `_can_make` asks is whether that is a bridge."""
    depth, listed = work.cursor[DEPTH], 0
    for branch in range(work.cursor[NEXT], len(work.last_weight)):
        work.survivors[listed], work.bound[branch], work.met_every_dual[branch] = branch, -np.inf, False
        listed += (work.stack.label[depth, branch] != 0) & _keeps_rules(
            rules, work.rule_use, work.stack.is_taken, depth, branch, True
        )
    work.cursor[SURVIVING] = listed


@inlined
def _mark_free_sites(changes: Changes, rules: SiteRules, work: Work) -> None:
    depth, is_taken = work.cursor[DEPTH], work.stack.is_taken
    for site in range(changes.n_single, len(work.site_is_left)):
        is_free = changes.first_row[site + 1] > work.cursor[NEXT] and not is_taken[site]
        work.site_is_left[site] = is_free and _keeps_rules(rules, work.rule_use, is_taken, depth, site, True)


@inlined
def _list_other_last_actions(changes: Changes, work: Work) -> None:
    """Those at the sites that are left, after the openings that have survived."""
    depth, listed = work.cursor[DEPTH], work.cursor[SURVIVING]
    for site in range(changes.n_single, len(work.site_is_left)):
        if work.site_is_left[site]:
            for action in range(max(changes.first_row[site], work.cursor[NEXT]), changes.first_row[site + 1]):
                work.survivors[listed], work.bound[action], work.met_every_dual[action] = (
                    action,
                    -np.inf,
                    False,
                )
                listed += _can_make(changes, work.stack, depth, action, False)
    work.cursor[SURVIVING] = listed


@inlined
def _bound_each(
    problem: ProblemArrays,
    changes: Changes | None,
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
    is_bounded_already = outages is None and len(work.bound) == len(work.last_weight)
    for k in range(work.cursor[SURVIVING]):
        action, bound = work.survivors[k], work.bound[work.survivors[k]]
        n_duals = task.new_duals if work.met_every_dual[action] else len(duals.order)
        n_duals = 0 if is_bounded_already else n_duals
        # Only the first survivor is priced next, so only that one needs its scenarios' bounds.
        needs_scenarios = shares is not None and len(shares) > 1 and left == 0
        is_complete &= quota > 0 or n_duals == 0 or k == 0
        if is_complete and bound < task.cutoff and (n_duals > 0 or needs_scenarios):
            compiled_update.push(
                problem.flows, changes, work.stack, task.size - 1, action, width if outages is None else 0
            )
            _charge(
                problem.rules, work.action_cost, work.rule_use, task.size - 1, work.stack.site[task.size - 1]
            )
            if outages is not None and _is_cut_by_an_outage(outages, work.stack, task.size):
                bound, quota = np.inf, quota - _ACTION_WORK
            elif not is_bounded_already:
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
def _can_make(changes: Changes, stack: UpdateStack, depth: int, action: int, is_kept: bool) -> bool:
    """Its site is free, enough closed ends stay there, no open one moves, and the grid stays connected.

    Where open branches make two masks one action, only that which leaves the first closed end is new, unless
    the action `is_kept` from a plan. Ends whose labels XOR to 0 are a cut.
    """
    site, mask = changes.site[action], changes.mask[action]
    label, staying, is_allowed = 0, 0, not stack.is_taken[site]
    has_open_end = is_kept or not changes.needs_open_end[action]
    for member in range(changes.n_ends[site]):
        place = changes.place[changes.first_member[site] + member]
        if (mask >> member) & 1:
            label ^= stack.label[depth, place]
            is_allowed &= not stack.is_open[place] and (
                staying > 0 or is_kept or not changes.is_symmetric[site]
            )
        elif not stack.is_open[place]:
            staying += 1
        else:
            has_open_end = True  # Whether it is the right end is seen once the plan has survived.
    return is_allowed and has_open_end and staying >= changes.least_staying[site] and label != 0


@inlined
def _keeps_rules(
    rules: SiteRules, use: np.ndarray, is_taken: np.ndarray, depth: int, site: int, is_last: bool
) -> bool:
    twin = rules.twin[site]
    is_allowed = ((twin < 0) | is_taken[max(twin, 0)]) & (not is_taken[site])
    for r in range(len(rules.limits)):
        limit = rules.limits[r] + (0.0 if is_last else rules.most_taken_off[r])
        is_allowed = is_allowed and use[depth, r] + rules.weights[site, r] <= limit + 1e-9
    return is_allowed


@inlined
def _charge(rules: SiteRules, cost: np.ndarray, use: np.ndarray, depth: int, site: int) -> None:
    cost[depth + 1] = cost[depth] + rules.fee[site]
    for r in range(len(rules.limits)):
        use[depth + 1, r] = use[depth, r] + rules.weights[site, r]


@inlined
def _is_cut_by_an_outage(outages: OutageArrays, stack: UpdateStack, depth: int) -> bool:
    """Whether a lost branch is a bridge. Those that cut the grid only together are found by pricing."""
    is_cut = False
    for k in range(len(outages.place)):
        place = outages.place[k]
        is_cut |= stack.label[depth, place] == 0 and outages.must_be_meshed[k] and not stack.is_open[place]
    return is_cut
