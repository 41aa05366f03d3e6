"""Branch on conflicts, depth first, on a stack that all threads share.

One needlessly large conflict near the root can make the tree a thousand times as large. So a node gets more
attempts the more is at stake, and again whenever one of its children has proved expensive. The switches that
conflicts have used are tried first: the more of them a node has fixed, the fewer are left to branch on.
"""

import math
import threading
import time
from collections.abc import Callable, Iterator
from typing import NamedTuple

import attrs
import numpy as np

from ots_framework.actions.table import SiteRules
from ots_framework.search.sweep.conflicts.finder import ConflictFinder, ConflictLP, Recipe
from ots_framework.search.sweep.conflicts.status import CLOSED, FREE, OPEN, RELAXED

# A new node gets one more attempt for so many choices of three members, up to a limit.
_CHOICES_PER_ATTEMPT, _MOST_AT_FIRST = 50, 20
# Later it gets this share of the work that its children have taken. A leaf is a fraction of an attempt.
_EFFORT_SHARE, _MOST_LATER, _LEAF_WORK = 0.15, 200, 0.2
# A switch is in favour while it has been in so many recent conflicts. Each conflict fades by the next.
_FAVOURED, _FADING = 2.0, 0.995
# From this size on, a conflict hints that its node is close to a good plan.
_LARGE = 10


class Leaf(NamedTuple):
    """The plans with the `opened` switches and up to so many `more`, none of which is `barred`."""

    opened: list[int]
    more: int
    barred: np.ndarray


@attrs.define(eq=False)
class _Node:
    """`conflict` is what is left to branch on: at worst all free switches. It dates from the work `since`."""

    opened: list[int]
    status: np.ndarray
    favoured: np.ndarray
    conflict: np.ndarray | None = None
    since: float = 0.0


class ConflictTree:
    """Leaves have `swept` openings left of the `budget`. `work` counts the attempts of all passes.

    `on_promise` hears of nodes that are hard to rule out, as their openings and the switches in favour.
    """

    def __init__(
        self,
        lp: ConflictLP,
        rules: SiteRules,
        budget: int,
        swept: int,
        on_promise: Callable[[list[int], np.ndarray], None] = lambda *_: None,
    ) -> None:
        self._lp, self._rules, self._budget, self._swept = lp, rules, budget, swept
        self._on_promise = on_promise
        self._stack: list[_Node] = []
        self._lock, self._unfinished = threading.Lock(), 0
        # These three only steer the attempts, so threads share them with no lock.
        self._recent, self._in_this_pass = np.zeros((2, len(lp.fee)))
        self.work = 0.0

    def restart(self, core: np.ndarray | bool = True) -> None:
        """Begin a pass, in which the target may only fall. It favours what the last one used.

        Switches outside the `core` have no Kirchhoff equation, and do not count against the budget.
        """
        favoured = self._in_this_pass > 0.02 * self._in_this_pass.max(initial=0)
        self._in_this_pass[:] = 0
        status = np.full(len(favoured), np.where(core, FREE, RELAXED), np.int8)
        self._stack, self._unfinished = [_Node([], status, favoured)], 1

    @property
    def is_finished(self) -> bool:
        return not self._unfinished

    def leaves(
        self,
        finder: ConflictFinder,
        target: Callable[[], float],
        running: Callable[[], bool],
        rng: np.random.Generator,
    ) -> Iterator[Leaf]:
        """This thread's share of the leaves. Every plan under the target is in one."""
        while self._unfinished and running():
            with self._lock:
                node = self._stack.pop() if self._stack else None
            if node is None:
                time.sleep(0.001)
                continue
            left, children = self._budget - len(node.opened), []
            if left <= self._swept:
                self.work += _LEAF_WORK
                yield Leaf(node.opened, left, node.status != FREE)
            else:
                self._improve(node, finder, target, running, rng)
                if node.conflict is None:
                    before = target()
                    yield Leaf(node.opened, 0, node.status != FREE)
                    if target() < before:
                        self._improve(node, finder, target, running, rng)
                children = self._branched(node)
            with self._lock:
                self._stack += children
                self._unfinished += len(children) - 1

    def _branched(self, node: _Node) -> list[_Node]:
        """The node with its next member closed, and the child that opens it. With no conflict, all count."""
        members = np.flatnonzero(node.status == FREE)[::-1] if node.conflict is None else node.conflict
        if not len(members):
            return []
        child = _Node([*node.opened, int(members[0])], node.status.copy(), node.favoured)
        child.status[members[0]], node.status[members[0]], node.conflict = OPEN, CLOSED, members[1:]
        return [node] * (len(members) > 1) + [child] * self._keeps_rules(child)

    def _keeps_rules(self, node: _Node) -> bool:
        """Whether some plan below it may. Any switch that would then break a rule is closed."""
        rules = self._rules
        if not len(rules.limits):
            return True
        is_free, used = node.status == FREE, rules.weights[node.opened].sum(axis=0)
        may_open = is_free | (node.status == RELAXED)
        room = rules.limits + 1e-9 - used - np.minimum(rules.weights[may_open], 0).sum(axis=0)
        node.status[is_free & (rules.weights > room).any(axis=1)] = CLOSED
        return bool((room >= 0).all())

    def _improve(
        self,
        node: _Node,
        finder: ConflictFinder,
        target: Callable[[], float],
        running: Callable[[], bool],
        rng: np.random.Generator,
    ) -> None:
        """Make the attempts that a node has earned, and keep its smallest conflict."""
        is_new, earned, done = node.conflict is None, self.work - node.since, 0
        while done < self._attempts(node, is_new, earned) and running():
            found = None
            if not done:
                node.favoured = node.favoured | (self._recent > _FAVOURED)
                node.favoured[[] if is_new else node.conflict] = True
                found = finder.attempt(node.status, target(), Recipe(node.favoured))
            if found is None:
                found = finder.attempt(node.status, target(), self._varied(node, rng))
            known = None if node.conflict is None else node.conflict[node.status[node.conflict] == FREE]
            node.conflict = min((own for own in (known, found) if own is not None), key=len, default=None)
            done += 1
        if not done:
            return
        self.work = node.since = self.work + done
        if node.conflict is not None and len(node.conflict):
            if is_new and len(node.conflict) >= _LARGE and not node.favoured[node.conflict].all():
                self._on_promise(node.opened, node.favoured.copy())
            node.favoured[node.conflict] = True
            self._recent *= _FADING
            self._recent[node.conflict] += 1
            self._in_this_pass[node.conflict] += 1

    def _attempts(self, node: _Node, is_new: bool, earned: float) -> float:
        if node.conflict is None or not (size := len(node.conflict)):
            return int(node.conflict is None)
        if not is_new:
            return min(int(_EFFORT_SHARE * earned * min(size / _LARGE, 1)), _MOST_LATER)
        levels = self._budget - len(node.opened) - self._swept
        return 1 + min(math.comb(size, min(levels, 3)) // _CHOICES_PER_ATTEMPT, _MOST_AT_FIRST)

    def _varied(self, node: _Node, rng: np.random.Generator) -> Recipe:
        """No one way finds the smallest conflict at every node, so each attempt takes another."""
        rounds = 2 * int(rng.integers(3))
        if node.conflict is None:
            return Recipe(None, np.where(node.favoured, 3.0, 1.0), rounds)
        preference = np.where(node.favoured, (1.0, 3.0, 10.0)[rng.integers(3)], 1.0)
        preference *= self._lp.stiffness ** rng.uniform(-1, 0.5) * rng.lognormal(0, 0.5, len(preference))
        if rng.random() < 0.5:
            preference[node.conflict[rng.random(len(node.conflict)) < 0.7]] *= 10
        return Recipe(None, preference, rounds)
