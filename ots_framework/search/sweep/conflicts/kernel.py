"""One compiled attempt at a small conflict."""

from typing import NamedTuple

import numpy as np

from ots_framework.common.compiling import compiled, helper, inlined
from ots_framework.search.simplex import dual, primal, tableau
from ots_framework.search.simplex.tableau import CUT_OFF, OPTIMAL, Simplex, commit, copy_basis, set_pinned
from ots_framework.search.sweep.conflicts import certificate, status
from ots_framework.search.sweep.conflicts.certificate import Evidence, confirmed_bound, read_multipliers
from ots_framework.search.sweep.conflicts.status import CLOSED, FREE, OPEN

FOUND, NONE, UNCONFIRMED = 0, 1, 2
_NEWTON_STEPS = 12
# Loosening stops this near to the aim, as a share of the way. The other floors a multiplier's share.
_NEAR, _LEAST_SHARE = 0.05, 0.05
_NO_PRICE = 1e-8


class Attempt(NamedTuple):
    """By switch: its `status`, which may become CLOSED, and whether it is among the conflict's `members`.

    Those start as the free switches that may be used. Of two, the one with more `preference` tends to stay.
    Each member gets the `bound` of the relaxation once it opens, with its `fee`. A slack is `stiffness` MW
    per radian. The rest is scratch: `width` and `is_needed` by switch, and the last two by variable.
    """

    status: np.ndarray
    members: np.ndarray
    preference: np.ndarray
    bound: np.ndarray
    fee: np.ndarray
    stiffness: np.ndarray
    width: np.ndarray
    is_needed: np.ndarray
    multiplier: np.ndarray
    rate: np.ndarray


@compiled(tableau, dual, primal, certificate, status)
def find_conflict(
    evidence: Evidence,
    relaxed: Simplex,
    start: Simplex,
    lp: Simplex,
    attempt: Attempt,
    target: float,
    aim: float,
    rounds: int,
) -> int:
    """Shrink the members while the cost stays at `aim`, and confirm that it is `target` or more.

    With FOUND and no members, no plan is under the target. `relaxed` has no Kirchhoff equation of a free
    switch, and `start` has those of all members. Both keep their bases for the next call; `lp` is scratch.
    """
    members, first = attempt.members, evidence.first_slack
    _pin(relaxed, attempt, first, False)
    if dual.solve(relaxed) >= aim and _confirms(evidence, relaxed, attempt, target):
        return _with_no_members(members)
    _pin(start, attempt, first, True)
    cost = dual.solve(start)
    if not aim <= cost < np.inf:
        return NONE if cost < aim else UNCONFIRMED
    _copy(start, lp)
    if rounds:
        _keep_what_holds_longest(lp, attempt, first, cost, aim, rounds)
    has_closed_more = True
    while has_closed_more:
        _drop_needless_members(lp, attempt, first, aim)
        has_closed_more = False
        for s in range(len(members)):
            if members[s] and _cannot_open(evidence, relaxed, attempt, s, target, aim):
                attempt.status[s], members[s], has_closed_more = CLOSED, False, True
                set_pinned(relaxed.tableau, relaxed.curves, relaxed.basis, first + s, True)
                if dual.solve(relaxed) >= aim and _confirms(evidence, relaxed, attempt, target):
                    return _with_no_members(members)
    return FOUND if _confirms(evidence, lp, attempt, target) else UNCONFIRMED


@inlined
def _with_no_members(members: np.ndarray) -> int:
    for s in range(len(members)):
        members[s] = False
    return FOUND


@helper
def _pin(lp: Simplex, attempt: Attempt, first: int, with_members: bool) -> None:
    for s in range(len(attempt.status)):
        is_exact = attempt.status[s] == CLOSED or (with_members and attempt.members[s])
        for variable, is_pinned in ((s, attempt.status[s] == OPEN), (first + s, is_exact)):
            if lp.basis.pinned[variable] != is_pinned:
                set_pinned(lp.tableau, lp.curves, lp.basis, variable, is_pinned)


@inlined
def _copy(source: Simplex, target: Simplex) -> None:
    copy_basis(source.basis, target.basis)
    for j in range(source.tableau.shape[0]):
        for i in range(source.tableau.shape[1]):
            target.tableau[j, i] = source.tableau[j, i]


@helper
def _confirms(evidence: Evidence, lp: Simplex, attempt: Attempt, target: float) -> bool:
    read_multipliers(lp, attempt.multiplier)
    return confirmed_bound(evidence, lp.basis.pinned, attempt.multiplier, attempt.rate) >= target


@inlined
def _cannot_open(
    evidence: Evidence, lp: Simplex, attempt: Attempt, s: int, target: float, aim: float
) -> bool:
    """Whether the relaxation reaches the target once this switch opens. If so, `lp` must be solved again."""
    copy_basis(lp.basis, lp.trial)
    set_pinned(lp.tableau, lp.curves, lp.trial, s, True)
    verdict, cost, _ = dual.reoptimise(lp.tableau, lp.curves, lp.trial, lp.work, aim - attempt.fee[s])
    attempt.bound[s] = cost + attempt.fee[s]
    if verdict != CUT_OFF:
        return False
    set_pinned(lp.tableau, lp.curves, lp.basis, s, True)
    dual.solve(lp)
    is_confirmed = _confirms(evidence, lp, attempt, target - attempt.fee[s])
    set_pinned(lp.tableau, lp.curves, lp.basis, s, False)
    return is_confirmed


@inlined
def _price(attempt: Attempt, first: int, s: int) -> float:
    """What a radian of slack would save. It is the same all round a loop."""
    return abs(attempt.multiplier[first + s]) * attempt.stiffness[s]


@inlined
def _keep_what_holds_longest(
    lp: Simplex, attempt: Attempt, first: int, cost: float, aim: float, rounds: int
) -> None:
    """Loosen all the members' equations together until the cost has fallen to the aim, by Newton steps.

    Few of them have a multiplier there. Each further round loosens most those whose multipliers were small.
    """
    members, width, slack, near = attempt.members, attempt.width, 0.0, _NEAR * (cost - aim)
    read_multipliers(lp, attempt.multiplier)
    for done in range(rounds):
        largest, before = 1e-300, _saving(attempt, first) if done else 0.0
        for s in range(len(members)):
            largest = max(largest, _price(attempt, first, s) * members[s])
        for s in range(len(members)):
            share = _price(attempt, first, s) / largest + _LEAST_SHARE if done else 1.0
            width[s] = 1 / (attempt.preference[s] * share)
        # So these multipliers still give the same cost, and the best ones no less.
        slack *= before / max(_saving(attempt, first), 1e-300)
        for step in range(_NEWTON_STEPS):
            saving = _saving(attempt, first)
            if saving < 1e-9 or cost == np.inf or (step and cost - aim < near):
                break
            slack += 0.9999 * (cost - aim) / saving
            _loosen(lp, attempt, first, slack)
            cost = dual.solve(lp)
            read_multipliers(lp, attempt.multiplier)
    for s in range(len(members)):
        members[s] &= abs(attempt.multiplier[first + s]) > _NO_PRICE
    _loosen(lp, attempt, first, 0.0)
    dual.solve(lp)


@helper
def _saving(attempt: Attempt, first: int) -> float:
    """How fast the cost falls as the slack grows."""
    saving = 0.0
    for s in range(len(attempt.members)):
        saving += _price(attempt, first, s) * attempt.width[s] if attempt.members[s] else 0.0
    return saving


@helper
def _loosen(lp: Simplex, attempt: Attempt, first: int, slack: float) -> None:
    """Let each member's equation be off by `slack` times its width, and any other free switch's by all."""
    basis, point, n_rows = lp.basis, lp.curves.point, len(lp.basis.row_value)
    reach = point[lp.curves.last[0]]
    for k in range(n_rows + len(basis.column_variable)):
        variable = basis.row_variable[k] if k < n_rows else basis.column_variable[k - n_rows]
        s = variable - first
        if s < 0 or s >= len(attempt.status) or attempt.status[s] != FREE:
            continue
        left, knot, is_loose = (
            lp.curves.first[variable],
            basis.knot[variable],
            attempt.members[s] and slack > 0,
        )
        was, basis.pinned[variable] = point[knot], attempt.members[s] and not is_loose
        most = min(slack * attempt.width[s] * attempt.stiffness[s], reach) if is_loose else reach
        point[left], point[left + 2] = -most, most
        if basis.pinned[variable]:
            knot = 0
        elif k < n_rows:
            knot = left + (basis.row_value[k] >= 0)
        elif knot == 0 or not is_loose:
            knot = left + 1
        basis.knot[variable] = knot
        if k >= n_rows and point[knot] != was:
            for i in range(n_rows):
                basis.row_value[i] += (point[knot] - was) * lp.tableau[k - n_rows, i]


@inlined
def _drop_needless_members(lp: Simplex, attempt: Attempt, first: int, aim: float) -> None:
    """One at a time, smallest multiplier first, each without which the cost stays at the aim."""
    members, is_needed, has_changed = attempt.members, attempt.is_needed, True
    for s in range(len(members)):
        is_needed[s] = False
    while True:
        if has_changed:
            read_multipliers(lp, attempt.multiplier)
        weakest, least = -1, np.inf
        for s in range(len(members)):
            if members[s] and abs(attempt.multiplier[first + s]) <= _NO_PRICE:
                members[s] = False
                set_pinned(lp.tableau, lp.curves, lp.basis, first + s, False)
            elif (
                members[s] and not is_needed[s] and _price(attempt, first, s) * attempt.preference[s] < least
            ):
                weakest, least = s, _price(attempt, first, s) * attempt.preference[s]
        if weakest < 0:
            return
        copy_basis(lp.basis, lp.trial)
        set_pinned(lp.tableau, lp.curves, lp.trial, first + weakest, False)
        verdict, pivots = primal.descend(lp.tableau, lp.curves, lp.trial, lp.work, aim)
        has_changed = verdict == OPTIMAL
        if has_changed:
            commit(lp.tableau, lp.work, pivots)
            copy_basis(lp.trial, lp.basis)
            members[weakest] = False
        else:
            # Branches in series have one price, and are needed together.
            price = _price(attempt, first, weakest)
            for s in range(len(members)):
                is_needed[s] |= s == weakest or abs(_price(attempt, first, s) - price) <= 1e-9 * price
