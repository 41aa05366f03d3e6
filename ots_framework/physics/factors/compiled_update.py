"""The update of `factors.update`, one action at a time, for compiled loops."""

import numpy as np

from ots_framework.common.compiling import inlined
from ots_framework.physics.factors.update import FlowArrays, UpdateStack


@inlined
def push(flows: FlowArrays, stack: UpdateStack, depth: int, branch: int, first: int) -> None:
    """Open a branch at this depth. Of the other branches, only those from `first` on are kept up.

    S′ is never formed. With r_j and p_j the row and pivot of level j, branch e's row is
    S[e] − Σ r_j[e]·r_j / p_j, and each pivot falls by r_j[e]² / p_j.
    """
    multiplier, per_mw, base = stack.multiplier, stack.per_mw[depth], stack.base[depth]
    for level in range(depth):
        stack.coupling[depth, level] = stack.row[level, branch]
        multiplier[level] = -stack.row[level, branch] * stack.inverse[level]
    combine(
        stack.row[depth, first:], flows.shift_factors[branch, first:], multiplier, stack.row, depth, first
    )
    combine(per_mw, flows.per_mw[branch], multiplier, stack.per_mw, depth, 0)
    for case in range(len(base)):
        base[case] = flows.base[branch, case]
        for level in range(depth):
            base[case] += multiplier[level] * stack.base[level, case]
    stack.member[depth, 0], stack.sign[depth, 0], stack.is_open[branch] = branch, 1.0, True
    stack.n_members[depth] = stack.n_ends[depth] = 1
    _complete_level(flows, stack, depth, stack.pivot[depth, branch], flows.scale[branch])
    _update_other_branches(stack, depth, first, stack.label[depth, branch])


@inlined
def push_split(
    flows: FlowArrays, stack: UpdateStack, depth: int, pivot: float, scale: float, keeps_up: bool
) -> None:
    """The same for a split, whose members the caller has put in this level. `pivot` is that with all closed.

    The other branches are kept up only if asked.
    """
    member, sign, multiplier = stack.member[depth], stack.sign[depth], stack.multiplier
    n_members, n_ends = stack.n_members[depth], stack.n_ends[depth]
    for level in range(depth):
        coupling = 0.0
        for k in range(n_ends):
            coupling += sign[k] * stack.row[level, member[k]]
        stack.coupling[depth, level], multiplier[level] = coupling, -coupling * stack.inverse[level]
        pivot += multiplier[level] * coupling
    _sum_rows(stack.per_mw, flows.per_mw, stack, depth, n_members)
    _sum_rows(stack.base, flows.base, stack, depth, n_members)
    _complete_level(flows, stack, depth, pivot, scale)
    if keeps_up:
        _sum_rows(stack.row, flows.shift_factors, stack, depth, n_ends)
        label = 0
        for k in range(n_ends):
            label ^= stack.label[depth, member[k]]
        _update_other_branches(stack, depth, 0, label)


@inlined
def pop(stack: UpdateStack, depth: int) -> None:
    """Undo the action at this depth. Only an opening, which has one end, leaves a mark outside its level."""
    if stack.n_ends[depth] == 1:
        stack.is_open[stack.member[depth, 0]] = False


@inlined
def _sum_rows(levels: np.ndarray, table: np.ndarray, stack: UpdateStack, depth: int, count: int) -> None:
    """Set this depth's row of `levels` from the signed rows of its first `count` members, and those below."""
    target, sign, start = levels[depth], stack.sign[depth, 0], table[stack.member[depth, 0]]
    for k in range(len(target)):
        target[k] = sign * start[k]
    for k in range(1, count):
        add(target, stack.sign[depth, k], table[stack.member[depth, k]])
    for level in range(depth):
        add(target, stack.multiplier[level], levels[level])


@inlined
def _complete_level(flows: FlowArrays, stack: UpdateStack, depth: int, pivot: float, scale: float) -> None:
    per_mw, middle, half_range = stack.per_mw[depth], stack.base[depth, 0], 0.0
    for k in range(len(per_mw)):
        middle += per_mw[k] * flows.middle[k]
        half_range += abs(per_mw[k]) * flows.half_range[k]
    stack.inverse[depth], stack.carried[depth] = 1 / pivot, abs(middle) + half_range
    stack.growth[depth + 1] = stack.growth[depth] * abs(scale * stack.inverse[depth])


@inlined
def _update_other_branches(stack: UpdateStack, depth: int, first: int, own: int) -> None:
    """Labels are eliminated by the action's `own` as the rows are, over GF(2). So a bridge's becomes 0."""
    row, inverse, carried = stack.row[depth, first:], stack.inverse[depth], stack.carried[depth]
    pivot, next_pivot = stack.pivot[depth, first:], stack.pivot[depth + 1, first:]
    reach, next_reach = stack.reach[depth, first:], stack.reach[depth + 1, first:]
    for k in range(len(row)):
        next_pivot[k] = pivot[k] - row[k] * row[k] * inverse
        next_reach[k] = reach[k] + abs(row[k] * inverse) * carried
    label, next_label = stack.label[depth, first:], stack.label[depth + 1, first:]
    lowest_bit = own & -own
    for k in range(len(row)):
        next_label[k] = label[k] ^ (own if label[k] & lowest_bit else 0)


@inlined
def shift_factor(stack: UpdateStack, depth: int, all_closed: float, one: int, other: int) -> float:
    """S′[one, other] at this depth, from its value with all closed."""
    for level in range(depth):
        all_closed -= stack.row[level, one] * stack.row[level, other] * stack.inverse[level]
    return all_closed


@inlined
def add(target: np.ndarray, factor: float, source: np.ndarray) -> None:
    for k in range(len(target)):
        target[k] += factor * source[k]


@inlined
def combine(
    target: np.ndarray, start: np.ndarray, weights: np.ndarray, rows: np.ndarray, count: int, first: int
) -> None:
    """target = start + `weights` @ the first `count` rows, from column `first` on, four rows a pass."""
    a, b, c, d = start, start, start, start
    p, q, r, s = 0.0, 0.0, 0.0, 0.0
    if count > 0:
        p, a = weights[0], rows[0, first:]
    if count > 1:
        q, b = weights[1], rows[1, first:]
    if count > 2:
        r, c = weights[2], rows[2, first:]
    if count > 3:
        s, d = weights[3], rows[3, first:]
    for k in range(len(target)):
        target[k] = start[k] + p * a[k] + q * b[k] + r * c[k] + s * d[k]
    for level in range(4, count):
        add(target, weights[level], rows[level, first:])
