"""Every edge's longest detour at once, by dynamic programming over a tree decomposition.

The longest path between an edge's ends, plus the edge, is the heaviest cycle through the edge.
Nodes are eliminated one at a time. A table sums up a set of edges: for each way that pieces of a
cycle can meet the nodes not yet eliminated, the most weight those pieces can have. One pass up the
resulting tree finds the heaviest cycle; one pass down gives the best completion of every partial
state, and so the heaviest cycle through each edge. The work is exponential in treewidth only.
"""

import heapq
from collections import defaultdict
from itertools import combinations

import attrs
import numpy as np

from ots_framework.common.runtime import Deadline
from ots_framework.grid.graph.blocks import Block

# A state is (nodes that a piece passes through, as a bit mask; the pairs of ends of the pieces).
_State = tuple[int, frozenset[tuple[int, int]]]
_NOTHING: _State = (0, frozenset())
_WHOLE_CYCLE: _State = (-1, frozenset())

_MAX_WIDTH = 10
_MAX_JOINS = 5_000_000


class _TooMuchWork(Exception):
    pass


@attrs.define(eq=False)
class _Table:
    nodes: set[int]
    states: list[_State]
    weight: np.ndarray
    # For a joined table: its two parts, and rows of (left state, right state, own state).
    parts: tuple["_Table", ...] = ()
    joins: np.ndarray = attrs.Factory(lambda: np.empty((0, 3), dtype=np.int32))
    completion: np.ndarray = attrs.Factory(lambda: np.empty(0))


def longest_detours(
    block: Block, max_joins: int = _MAX_JOINS, deadline: Deadline | None = None
) -> np.ndarray | None:
    """For each edge, the weight of the longest path between its ends that avoids it.

    None if the block is too wide for `max_joins` pairs of states, or the deadline passes.
    """
    chains, chain_of = block.contracted()
    if chains is None:
        return block.weights.sum() - block.weights
    order = _elimination_order(chains)
    if order is None:
        return None
    try:
        cycles = _Elimination(max_joins, deadline or Deadline()).heaviest_cycles(chains, order)
    except _TooMuchWork:
        return None
    return np.maximum(cycles[chain_of] - block.weights, 0.0)


def _elimination_order(block: Block) -> list[int] | None:
    """Nodes by least fill-in; None as soon as every choice is too wide."""
    neighbours: dict[int, set[int]] = defaultdict(set)
    for tail, head in zip(block.tails.tolist(), block.heads.tolist(), strict=True):
        neighbours[tail].add(head)
        neighbours[head].add(tail)

    def rank(node: int) -> tuple[bool, int, int, int]:
        around = neighbours[node]
        fill = sum(b not in neighbours[a] for a, b in combinations(around, 2))
        return len(around) > _MAX_WIDTH, fill, len(around), node

    current = {node: rank(node) for node in neighbours}
    queue = sorted(current.values())
    order = []
    while queue:
        entry = heapq.heappop(queue)
        too_wide, node = entry[0], entry[-1]
        if current.get(node) != entry:
            continue
        if too_wide:
            return None
        order.append(node)
        del current[node]
        around = neighbours.pop(node)
        for other in around:
            neighbours[other] |= around - {other}
            neighbours[other].discard(node)
        for other in around.union(*(neighbours[other] for other in around)):
            current[other] = rank(other)
            heapq.heappush(queue, current[other])
    return order


class _Elimination:
    def __init__(self, max_joins: int, deadline: Deadline) -> None:
        self._joins_left = max_joins
        self._deadline = deadline

    def heaviest_cycles(self, block: Block, order: list[int]) -> np.ndarray:
        leaves = [
            _Table({a, b}, [_NOTHING, (0, frozenset({(min(a, b), max(a, b))}))], np.array([0, w]))
            for a, b, w in zip(block.tails.tolist(), block.heads.tolist(), block.weights, strict=True)
        ]
        tables_at: dict[int, list[_Table]] = defaultdict(list)
        for leaf in leaves:
            for node in leaf.nodes:
                tables_at[node].append(leaf)

        joined: list[_Table] = []
        for node in order:
            while len(tables_at[node]) > 1:
                left, right = sorted(tables_at[node], key=lambda table: len(table.states))[:2]
                nodes = left.nodes | right.nodes
                for other in nodes:
                    tables_at[other] = [t for t in tables_at[other] if t not in (left, right)]
                finished = {other for other in nodes if not tables_at[other]}
                joined.append(self._join(left, right, finished))
                for other in nodes - finished:
                    tables_at[other].append(joined[-1])

        root = joined[-1]
        root.completion = np.array([0 if s == _WHOLE_CYCLE else -np.inf for s in root.states])
        for table in reversed(joined):
            for side, part in enumerate(table.parts):
                other_weight = table.parts[1 - side].weight[table.joins[:, 1 - side]]
                part.completion = np.full(len(part.states), -np.inf)
                through = table.completion[table.joins[:, 2]] + other_weight
                np.maximum.at(part.completion, table.joins[:, side], through)
        return np.array([leaf.weight[1] + leaf.completion[1] for leaf in leaves])

    def _join(self, left: _Table, right: _Table, finished: set[int]) -> _Table:
        """Combine two tables and forget the `finished` nodes, at which no piece may end."""
        gone = sum(1 << node for node in finished)
        index: dict[_State, int] = {}
        joins: list[int] = []
        right_groups = _by_degrees(right)
        for (left_through, left_ends), left_members in _by_degrees(left).items():
            if self._deadline.expired:
                raise _TooMuchWork
            for (right_through, right_ends), right_members in right_groups.items():
                overfull = left_through & (right_through | right_ends) or right_through & left_ends
                if overfull or (left_ends ^ right_ends) & gone:
                    continue
                self._joins_left -= len(left_members) * len(right_members)
                if self._joins_left < 0:
                    raise _TooMuchWork
                through = (left_through | right_through | (left_ends & right_ends)) & ~gone
                for i in left_members:
                    for j in right_members:
                        state = _splice(left.states[i], right.states[j], through)
                        if state is not None:
                            joins += (i, j, index.setdefault(state, len(index)))
        rows = np.array(joins, dtype=np.int32).reshape(-1, 3)
        weight = np.full(len(index), -np.inf)
        np.maximum.at(weight, rows[:, 2], left.weight[rows[:, 0]] + right.weight[rows[:, 1]])
        return _Table((left.nodes | right.nodes) - finished, list(index), weight, (left, right), rows)


def _by_degrees(table: _Table) -> dict[tuple[int, int], list[int]]:
    """States grouped by their nodes of degree 2 and of degree 1, as bit masks."""
    groups = defaultdict(list)
    for number, (through, pieces) in enumerate(table.states):
        groups[through, sum((1 << a) | (1 << b) for a, b in pieces)].append(number)
    return groups


def _splice(left: _State, right: _State, through: int) -> _State | None:
    """Join pieces at their shared ends. None if a cycle would close with something left over."""
    if _WHOLE_CYCLE in (left, right):
        return _WHOLE_CYCLE if _NOTHING in (left, right) else None
    far_end = {}
    for a, b in left[1]:
        far_end[a], far_end[b] = b, a
    for count, (a, b) in enumerate(right[1], 1):
        start, end = far_end.pop(a, a), far_end.pop(b, b)
        if start == b:
            return _WHOLE_CYCLE if not far_end and count == len(right[1]) else None
        far_end[start], far_end[end] = end, start
    return through, frozenset((a, b) for a, b in far_end.items() if a < b)
