"""The compiled Metropolis walk over topologies."""

from typing import NamedTuple

import numpy as np

from ots_framework.common.compiling import compiled, helper, inlined
from ots_framework.search.simplex import dual, tableau
from ots_framework.search.simplex.tableau import OPTIMAL, Basis, Simplex, commit, copy_basis, set_pinned

_STRIDE = 7919  # A prime, so that stepping by it visits every switch.


class Switches(NamedTuple):
    """Switch s is branch `branch[s]`; its flow is variable s and its slack `first_slack` + s.

    Those in `exact` obey Kirchhoff's law when closed. Only those in `movable` flip, and `nearby[k]`
    lists partners for `movable[k]` in a swap. Variables below `len(flow_min)` are flows.
    """

    branch: np.ndarray
    exact: np.ndarray
    movable: np.ndarray
    nearby: np.ndarray
    first_slack: int
    flow_min: np.ndarray
    flow_max: np.ndarray


class OpeningTerms(NamedTuple):
    """Opening switch s costs `cost[s]` and adds `weights[s]` to `used`, which must stay within `limits`."""

    cost: np.ndarray
    weights: np.ndarray
    limits: np.ndarray
    used: np.ndarray


class Graph(NamedTuple):
    """The whole grid as adjacency lists: bus b's entries run from `start[b]` to `start[b + 1]`."""

    start: np.ndarray
    branch: np.ndarray
    other_end: np.ndarray
    from_bus: np.ndarray
    to_bus: np.ndarray
    visited: np.ndarray
    queue: np.ndarray


class Moves(NamedTuple):
    """A row of three uniform `draws` and an entry of `allowances` for each move.

    A plan has at most `budget` openings, and the walk counts `opening_price` for each.
    """

    draws: np.ndarray
    allowances: np.ndarray
    budget: int
    opening_price: float


@helper
def _has_detour(graph: Graph, closed: np.ndarray, branch: int) -> bool:
    """Whether the ends of an open branch are still connected."""
    goal, found, length, done = graph.to_bus[branch], False, 1, 0
    graph.queue[0] = graph.from_bus[branch]
    graph.visited[graph.queue[0]] = True
    while done < length and not found:
        bus = graph.queue[done]
        done += 1
        for entry in range(graph.start[bus], graph.start[bus + 1]):
            other = graph.other_end[entry]
            if closed[graph.branch[entry]] and not graph.visited[other]:
                graph.visited[other], graph.queue[length] = True, other
                length += 1
                found |= other == goal
    for k in range(length):
        graph.visited[graph.queue[k]] = False
    return found


@helper
def _toggle(lp: Simplex, basis: Basis, switches: Switches, s: int) -> None:
    """Swap which is pinned, of a switch's flow and its slack."""
    was_open = basis.pinned[s]
    set_pinned(lp.tableau, lp.curves, basis, s, not was_open)
    set_pinned(lp.tableau, lp.curves, basis, switches.first_slack + s, was_open)


@helper
def _is_overloaded(lp: Simplex, switches: Switches) -> bool:
    basis, n_rows = lp.basis, len(lp.basis.row_value)
    for k in range(n_rows + len(basis.column_variable)):
        v = basis.row_variable[k] if k < n_rows else basis.column_variable[k - n_rows]
        if v < len(switches.flow_min) and not basis.pinned[v]:
            flow = basis.row_value[k] if k < n_rows else lp.curves.point[basis.knot[v]]
            if flow > switches.flow_max[v] + 1e-5 or flow < switches.flow_min[v] - 1e-5:
                return True
    return False


@helper
def _mark(switches: Switches, rules: OpeningTerms, closed: np.ndarray, s: int, sign: float) -> float:
    """Mark switch s, if there is one, as opened (+1) or as closed again (−1). Returns the change in cost."""
    if s < 0:
        return 0.0
    closed[switches.branch[s]] = sign < 0
    for r in range(len(rules.used)):
        rules.used[r] += sign * rules.weights[s, r]
    return sign * rules.cost[s]


@helper
def _breach(rules: OpeningTerms) -> float:
    total = 0.0
    for r in range(len(rules.used)):
        total += max(rules.used[r] - rules.limits[r] - 1e-9, 0.0)
    return total


@helper
def _propose(switches: Switches, basis: Basis, spare: int, draws: np.ndarray) -> tuple[int, int]:
    """A switch to open and one to close, either of which may be −1."""
    count = len(switches.movable)
    place = int(draws[0] * count)
    first = switches.movable[place]
    first_is_open = basis.pinned[first]
    if draws[1] < 0.5 and (first_is_open or spare > 0):
        return (-1, first) if first_is_open else (first, -1)
    if draws[1] >= 0.5 or first_is_open:
        width = switches.nearby.shape[1]
        for k in range(width):
            second = switches.nearby[place, (int(draws[2] * width) + k) % width]
            if basis.pinned[second] != first_is_open:
                return (second, first) if first_is_open else (first, second)
        return -1, -1
    # With the budget spent, an opening must be paid for by closing a switch anywhere.
    for k in range(count):
        second = switches.movable[(int(draws[2] * count) + k * _STRIDE) % count]
        if basis.pinned[second]:
            return first, second
    return -1, -1


@inlined
def _solve_topology(
    lp: Simplex, switches: Switches, rules: OpeningTerms, closed: np.ndarray
) -> tuple[float, float, int]:
    """The cost of the dispatch, infinite if there is none; that of the openings; and their number."""
    n_open, action_cost = 0, 0.0
    for r in range(len(rules.used)):
        rules.used[r] = 0.0
    for s in switches.exact:
        is_open = not closed[switches.branch[s]]
        if is_open:
            n_open, action_cost = n_open + 1, action_cost + _mark(switches, rules, closed, s, 1.0)
        if is_open != lp.basis.pinned[s]:
            _toggle(lp, lp.basis, switches, s)
    return dual.solve(lp), action_cost, n_open


@inlined
def _try_move(lp: Simplex, switches: Switches, opening: int, closing: int, cutoff: float) -> float:
    """Take a move if its dispatch costs at most `cutoff`. Returns that cost, or else infinity."""
    copy_basis(lp.basis, lp.trial)
    for s in (closing, opening):
        if s >= 0:
            _toggle(lp, lp.trial, switches, s)
    verdict, cost, pivots = dual.reoptimise(lp.tableau, lp.curves, lp.trial, lp.work, cutoff)
    if verdict != OPTIMAL:
        return np.inf
    commit(lp.tableau, lp.work, pivots)
    copy_basis(lp.trial, lp.basis)
    return cost


@compiled(tableau, dual)
def walk(
    lp: Simplex,
    switches: Switches,
    rules: OpeningTerms,
    graph: Graph,
    moves: Moves,
    closed: np.ndarray,
    best_closed: np.ndarray,
    best_cost: float,
) -> tuple[float, float, int]:
    """Solve for the topology `closed`, and then try the moves.

    Metropolis' rule takes a rise Δ at temperature T with probability exp(−Δ/T). That is the same as taking
    it if Δ is under an allowance of T times an exponential draw, which gives the simplex its cutoff ahead.
    No move may disconnect the grid, or go further from keeping the rules. `closed` follows the walk, and
    `best_closed` gets any allowed topology without overload that beats `best_cost`. Returns the last cost
    with its penalties, the best cost, and the number of moves taken.
    """
    dispatch_cost, action_cost, n_open = _solve_topology(lp, switches, rules, closed)
    cost, taken, breach = dispatch_cost + action_cost, 0, _breach(rules)
    for move in range(len(moves.allowances) + 1 if cost < np.inf else 0):
        is_allowed = n_open <= moves.budget and breach == 0
        if is_allowed and cost < best_cost - 1e-8 * abs(cost) and not _is_overloaded(lp, switches):
            best_cost = cost
            for branch in range(len(closed)):
                best_closed[branch] = closed[branch]
        if move == len(moves.allowances) or not len(switches.movable):
            break
        opening, closing = _propose(switches, lp.basis, moves.budget - n_open, moves.draws[move])
        if opening < 0 and closing < 0:
            continue
        more = (opening >= 0) - (closing >= 0)
        new_action_cost = action_cost + _mark(switches, rules, closed, opening, 1.0)
        new_action_cost += _mark(switches, rules, closed, closing, -1.0)
        cutoff = cost + moves.allowances[move] - more * moves.opening_price - new_action_cost
        may_move = _breach(rules) <= breach and (
            opening < 0 or _has_detour(graph, closed, switches.branch[opening])
        )
        dispatch_cost = _try_move(lp, switches, opening, closing, cutoff) if may_move else np.inf
        if dispatch_cost < np.inf:
            cost, action_cost = dispatch_cost + new_action_cost, new_action_cost
            n_open, taken, breach = n_open + more, taken + 1, _breach(rules)
        else:
            _mark(switches, rules, closed, opening, -1.0)
            _mark(switches, rules, closed, closing, 1.0)
    return cost, best_cost, taken
