"""The update of `factors.update`, one change at a time, for compiled loops."""

import numpy as np

from ots_framework.common.compiling import inlined
from ots_framework.physics.factors.changes import Changes
from ots_framework.physics.factors.update import FlowArrays, UpdateStack


@inlined
def push(
    flows: FlowArrays, changes: Changes | None, stack: UpdateStack, depth: int, change: int, first: int
) -> None:
    """Take a row of the table at this depth. Only the branches from place `first` on are kept up.

    S′ is never formed. With r_j and p_j the row and pivot of level j, branch e's row is
    S[e] − Σ r_j[e]·r_j / p_j, and each pivot falls by r_j[e]² / p_j.

    There is no need of the `changes` if each has one member, since that is the place with its number.
    """
    stack.change[depth] = stack.site[depth] = stack.member[depth, 0] = change
    pivot, scale = flows.pivot, flows.scale
    if changes is not None:
        _set_members(changes, stack, depth, change)
        pivot, scale = changes.pivot, changes.scale
    leading, multiplier, own_pivot = stack.member[depth, 0], stack.multiplier, pivot[change]
    stack.is_taken[stack.site[depth]], stack.is_open[leading] = True, stack.n_members[depth] == 1
    for level in range(depth):
        coupling = stack.row[level, leading]
        if changes is not None:
            for k in range(1, stack.n_ends[depth]):
                coupling += stack.sign[depth, k] * stack.row[level, stack.member[depth, k]]
        stack.coupling[depth, level], multiplier[level] = coupling, -coupling * stack.inverse[level]
        own_pivot += multiplier[level] * coupling
    combine(
        stack.row[depth, first:], flows.shift_factors[leading, first:], multiplier, stack.row, depth, first
    )
    combine(stack.per_mw[depth], flows.per_mw[leading], multiplier, stack.per_mw, depth, 0)
    for case in range(stack.base.shape[1]):
        stack.base[depth, case] = flows.base[leading, case]
        for level in range(depth):
            stack.base[depth, case] += multiplier[level] * stack.base[level, case]
    label = stack.label[depth, leading]
    if changes is not None:
        label ^= _add_further_members(flows, stack, depth, first)
    _complete_level(flows, stack, depth, own_pivot, scale[change])
    _update_other_branches(stack, depth, first, label)


@inlined
def _add_further_members(flows: FlowArrays, stack: UpdateStack, depth: int, first: int) -> int:
    """Returns the XOR of their labels."""
    label = 0
    for k in range(1, stack.n_members[depth]):
        member, sign = stack.member[depth, k], stack.sign[depth, k]
        add(stack.per_mw[depth], sign, flows.per_mw[member])
        add(stack.base[depth], sign, flows.base[member])
        if k < stack.n_ends[depth]:
            add(stack.row[depth, first:], sign, flows.shift_factors[member, first:])
            label ^= stack.label[depth, member]
    return label


@inlined
def _set_members(changes: Changes, stack: UpdateStack, depth: int, change: int) -> None:
    """Turning all the signs changes nothing, so the first is made 1."""
    site, count, n_ends, turn = changes.site[change], 0, 0, 1.0
    first = changes.first_member[site]
    for member in range(changes.first_member[site + 1] - first):
        turn = changes.sign[first + member] if count == 0 else turn
        stack.member[depth, count], stack.sign[depth, count] = (
            changes.place[first + member],
            turn * changes.sign[first + member],
        )
        moves = (changes.mask[change] >> member) & 1
        count, n_ends = count + moves, n_ends + moves * (member < changes.n_ends[site])
    stack.site[depth], stack.n_members[depth], stack.n_ends[depth] = site, count, n_ends


@inlined
def pop(stack: UpdateStack, depth: int) -> None:
    """Undo the change at this depth. No change moves an open branch, so its first member was closed."""
    stack.is_taken[stack.site[depth]] = stack.is_open[stack.member[depth, 0]] = False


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
