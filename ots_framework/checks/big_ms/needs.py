"""The big-M that each branch has been seen to need. None of this depends on the strategy under test."""

import threading
from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

import numpy as np

from ots_framework.actions.plan import Plan
from ots_framework.checks.big_ms.angle_lp import SIGNS, AngleLP, Side
from ots_framework.checks.reference.truth import GroundTruth
from ots_framework.common.errors import SolverError
from ots_framework.common.runtime import Deadline
from ots_framework.oracles.point import OperatingPoint
from ots_framework.problem.problem import Problem
from ots_framework.search.local.local_search import Priced, Pricing

T = TypeVar("T")


class Needs:
    """For each side of each branch, the largest mismatch seen while it was open. Threads share one.

    `mw` has a row for each of `SIGNS`, and is minus infinity where no plan with a dispatch is known.
    `reference` has the LP that shares no code with the search.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, self.network = problem, problem.network
        self.reference = GroundTruth(problem)
        self.mw = np.full((len(SIGNS), self.network.n_branches), -np.inf)
        self._plans = np.full(self.mw.shape, None)
        self._lock, self._per_thread = threading.Lock(), threading.local()

    def plan(self, side: Side) -> Plan | None:
        """The plan under which the largest need was seen."""
        return self._plans[side.place]

    def record(self, plan: Plan, point: OperatingPoint) -> None:
        """A dispatch shows a need of each branch that its plan opens, whichever it was meant to widen."""
        mismatch = np.outer(SIGNS, point.mismatch(self.network))
        self._raise_to(np.where(self.network.closed(plan), -np.inf, mismatch), plan)

    def measure(self, plan: Plan, side: Side, deadline: Deadline) -> Priced:
        """Find and record the need under one allowed plan. It is minus the cost of what is returned."""
        lp = self.for_this_thread("angles", lambda: AngleLP(self.problem.grids[0]))
        try:
            point = lp.widest(self.network.closed(plan), side, deadline)
        except SolverError:
            return self._measure_by_reference(plan, side)
        if point is None:
            return Priced(plan)
        self.record(plan, point)
        return Priced(plan, point.cost, point)

    def pricing(self, side: Side, deadline: Deadline) -> Pricing:
        """`measure` for a local search. A plan that is not allowed has an infinite cost."""

        def price(plans: Iterable[Plan]) -> Iterator[Priced]:
            for plan in plans:
                yield Priced(plan) if self.problem.offers.breach(plan) else self.measure(plan, side, deadline)

        return price

    def for_this_thread(self, name: str, make: Callable[[], T]) -> T:
        """`make()` once for each thread, since a warm LP serves one at a time."""
        if not hasattr(self._per_thread, name):
            setattr(self._per_thread, name, make())
        return getattr(self._per_thread, name)

    def _measure_by_reference(self, plan: Plan, side: Side) -> Priced:
        """The reference LP can tell a mismatch with no limit from a solver's failure."""
        branch = self.network.branch_ids[side.branch]
        if (widest := self.reference.widest(plan.open_branches, branch, side.sign)) is None:
            return Priced(plan)
        seen = np.full(self.mw.shape, -np.inf)
        seen[side.place] = widest[0]
        self._raise_to(seen, plan)
        return Priced(plan, -widest[0])

    def _raise_to(self, seen: np.ndarray, plan: Plan) -> None:
        with self._lock:
            for place in zip(*np.nonzero(seen > self.mw), strict=True):
                self.mw[place], self._plans[place] = seen[place], plan
