"""Plans at any budget, by searching whole neighbourhoods with the duals' bounds."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import partial
from itertools import combinations, islice
from typing import TypeVar

import attrs
import numpy as np

from ots_framework.actions.base import Action
from ots_framework.actions.plan import Plan
from ots_framework.common.runtime import Deadline
from ots_framework.common.validation import one_of, whole
from ots_framework.search.base import DCSearch
from ots_framework.search.local.greedy import find_first_plan
from ots_framework.search.local.local_search import (
    LocalSearch,
    Neighbourhood,
    Priced,
    Running,
    by_offering,
    by_own_oracle,
    running_for,
)
from ots_framework.search.local.moves import randomly_changed, ranked_additions, removals
from ots_framework.search.state.search_state import TOLERANCE, SearchState
from ots_framework.search.sweep.context import SweepContext, kernel_for, note_unlisted
from ots_framework.search.sweep.sweep import Sweep

T = TypeVar("T")

_MOST_SUBSETS = 2000
_RESTARTS_PER_WIDE_SEARCH = 3
_ADDITIONS_TRIED = 25
_MOST_SPLITS_IN_PAIRS = 1000


@attrs.frozen
class Swaps(DCSearch):
    """Undo a few actions of a plan, and find the best others among all openings and splits.

    Every neighbour is either priced or ruled out, under outages and in all scenarios, as in `Enumeration`. It
    proves nothing.

    Parameters
    ----------
    width : int, default 3
        The most actions that are swapped at once.
    restarts : bool, default True
        Whether to go on from a plan that no swap improves, by undoing a few actions at random.
    stream : int, default 0
        Copies with different numbers take different random paths.

    Examples
    --------
    >>> import ots_framework as ots
    >>> ots.solve(ots.read_grid("paper7"), search=ots.Swaps(), time_limit=30).open_branches
    (7,)
    """

    width: int = attrs.field(default=3, validator=whole(1))
    restarts: bool = attrs.field(default=True, validator=one_of(True, False))
    stream: int = attrs.field(default=0, validator=whole(0))

    def run(self, state: SearchState) -> None:
        kernel = kernel_for(state.problem)
        state.is_ready(kernel)
        if self.stream == 0 and self.restarts:
            find_first_plan(state)
        context, rng = SweepContext.of(state), np.random.default_rng([state.seed, self.stream])

        def cannot_sweep() -> bool:
            return state.running() and not (
                context.actions and state.plan is not None and state.is_ready(kernel)
            )

        _search_by_single_moves(state, rng, cannot_sweep)
        if not state.running():
            return
        search = SwapSearch(state, context.sweep(), rng)
        note_unlisted(state)
        narrow, widest = (
            search.swaps(min(self.width, search.quick_width)),
            min(self.width, search.quick_width + 1),
        )
        while state.running() and state.plan is not None:
            search.start_at(state.plan)
            search.descend(*narrow)
            if not self.restarts:
                search.descend(*search.swaps(widest))
                return
            clock = Deadline()
            for _ in range(_RESTARTS_PER_WIDE_SEARCH):
                search.restart_from(state.plan)
                search.descend(*narrow)
            if widest > len(narrow):
                search.start_at(state.plan)
                search.improve(search.swaps(widest)[-1], running_for(state, clock.elapsed))


@attrs.frozen
class SingleMoves(DCSearch):
    """Take or undo one action at a time, led by the oracle's own costs and prices. It proves nothing."""

    def run(self, state: SearchState) -> None:
        rng = np.random.default_rng(state.seed)
        _search_by_single_moves(state, rng, lambda: state.running() and state.plan is None)
        _search_by_single_moves(state, rng, state.running, soft=False)


def _search_by_single_moves(
    state: SearchState, rng: np.random.Generator, running: Running, *, soft: bool = True
) -> None:
    """Descend, change the best plan at random, and descend again. It needs nothing but an oracle.

    If `soft`, overloads have a price, so it also finds the feasible plan that swaps need to start from.
    """

    def single_moves(current: Priced) -> Iterator[list[Plan]]:
        additions = islice(ranked_additions(state, current.plan, current.point), _ADDITIONS_TRIED)
        return ([plan] for plan in [*additions, *removals(current.plan)] if state.plan_costs.allows(plan))

    search = LocalSearch(state, by_own_oracle(state, soft=soft), TOLERANCE)
    best = Priced(plan := state.plan or Plan())
    while running():
        if not plan or state.plan_costs.allows(plan):
            search.start_at(plan)
            search.descend(single_moves, running=running)
        best = min(best, search.current, Priced(state.plan or Plan(), state.cost), key=lambda own: own.cost)
        plan = randomly_changed(state, best.plan, rng)


class SwapSearch(LocalSearch[SearchState]):
    """The local search over whole neighbourhoods, less what a sweep rules out. It is the sweep's `Target`."""

    def __init__(self, state: SearchState, sweep: Sweep, rng: np.random.Generator) -> None:
        super().__init__(state, by_offering(state))
        self._sweep, self._rng = sweep, rng
        self._barred: set[Action] = set()
        # The widest swaps that are known not to improve a plan.
        self._searched: dict[Plan, int] = {}

    @property
    def floor(self) -> float:
        return self.cutoff

    @property
    def quick_width(self) -> int:
        """How many actions can be swapped at once in a moment."""
        changes = self._sweep.table.changes
        return 1 if changes.n_actions - changes.rows.n_single > _MOST_SPLITS_IN_PAIRS else 2

    def is_excluded(self, plan: Plan, bound: float) -> bool:
        return not self._barred.isdisjoint(plan)

    def swaps(self, widest: int) -> list[Neighbourhood]:
        """The plans with one new action, with two, and so on, in place of at most as many old ones."""
        return [partial(self._swaps, width) for width in range(1, widest + 1)]

    def restart_from(self, plan: Plan) -> None:
        """Remove some actions at random, and refill the plan without them."""
        self._barred = set(self._shuffled(plan)[: self._rng.integers(2, 3 + len(plan) // 2)])
        self.start_at(plan - self._barred)
        self.descend(*self.swaps(1))
        self._barred = set()

    def _swaps(self, width: int, current: Priced) -> Iterator[Iterable[Plan]]:
        plan = current.plan
        if self._searched.get(plan, 0) >= width:
            return
        if width == 1:
            yield removals(plan)
        for size in range(min(len(plan), self.state.budget - width), max(len(plan) - width, 0) - 1, -1):
            for kept in self._shuffled(islice(combinations(self._shuffled(plan), size), _MOST_SUBSETS)):
                yield self._sweep.survivors(self, kept, size + width)
        if not self._barred:
            self._searched[plan] = width

    def _shuffled(self, items: Iterable[T]) -> list[T]:
        listed = list(items)
        return [listed[at] for at in self._rng.permutation(len(listed))]
