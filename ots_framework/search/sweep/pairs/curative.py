"""The pairs' bound, and the target, for the actions that follow one outage."""

import math

import attrs
import numpy as np

from ots_framework.actions.plan import Plan
from ots_framework.common.errors import InputError
from ots_framework.common.runtime import Deadline
from ots_framework.physics.factors.harmful import NOTICEABLE, intact_excess
from ots_framework.physics.factors.outage_factors import OutageFactors
from ots_framework.physics.factors.update import LEAST_PIVOT
from ots_framework.physics.factors.updated_flows import UpdatedFlows
from ots_framework.physics.overloads import UNPRICED, Penalty
from ots_framework.physics.takeover import parted_supply
from ots_framework.problem.faults import Faults
from ots_framework.problem.problem import Problem
from ots_framework.search.sweep.pairs.bounds import Objective, Pairs
from ots_framework.search.sweep.pairs.candidates import Candidates
from ots_framework.search.sweep.pairs.held import held_flows
from ots_framework.search.sweep.pairs.walk import PairBound
from ots_framework.search.sweep.sweep import Sweep


class CurativeBound(PairBound):
    """Plans start from the grid after the outage. Each must beat the best `plan` so far by the share `gap`.

    `before` and `left` have each branch's MW over its emergency limit, with no action and under the plan. An
    overload of the intact grid counts only if the outage or the plan adds to it.

    Unless the problem has `allow_worse`, no plan may raise the worst of those, nor add to an overload that
    does not count: that of the intact grid, or of a branch that is not monitored.
    """

    def __init__(
        self,
        problem: Problem,
        candidates: Candidates,
        number: int,
        intact: np.ndarray,
        gap: float,
        deadline: Deadline,
    ) -> None:
        """For the outage with this `number`, in a grid with these `intact` flows."""
        self._problem, self._number, self._gap = problem, number, gap
        self._outage, self._penalty = problem.outages.each[number], problem.penalty() or Penalty(1.0)
        super().__init__(candidates, Objective(0.0, np.ones(1), self._penalty), lambda: not deadline.expired)
        network, outage = problem.network, self._outage
        self._tolerance, self._faults = (
            UNPRICED * network.unit_mw,
            Faults(problem.widest_grid, [outage], problem.closable_branches),
        )
        # What the outage has taken stays out, and what it has cut off is not brought back.
        unusable = [
            *outage.branches,
            *outage.dead,
            *network.positions(problem.outages.feeders.get(outage.label, ())),
        ]
        left_open = np.flatnonzero(np.isin(np.flatnonzero(network.closable), unusable)).tolist()
        self._sweep, self._root = Sweep(candidates.table, self, left_open), self._after_outage(left_open)
        as_given = self._root.after_each(self._changes, self._sweep.flipped([]))
        shares = np.ones(network.n_branches)
        shares[list(outage.branches)] = np.where(outage.left, outage.left, np.inf)
        size, limit = self._sizes(Plan(), as_given), network.emergency_rating * shares
        tolerated, excess = intact_excess(intact, network), size - limit
        # What the outage has relieved, a plan may not load again unseen.
        is_old = (excess > self._tolerance) & (excess <= tolerated + self._tolerance)
        most = excess.clip(0) + NOTICEABLE * network.emergency_rating
        self._tolerated = np.where(is_old, np.minimum(tolerated, most), 0.0)
        self._limit, is_uncounted = limit + self._tolerated, (self._tolerated > 0) | np.isinf(limit)
        if not problem.allow_worse:
            own_limit = np.maximum(network.own_emergency_rating * shares, size)
            self._limit = np.where(np.isinf(limit), own_limit, self._limit)

        self.plan, self.before = Plan(), self._overloads(Plan(), as_given)
        self.left, self.cost = self.before, self._penalty.cost(self.before)
        worst = np.where(is_uncounted, 0.0, self.before.max(initial=0.0))
        caps = (
            self.before if problem.no_worse else np.full(len(worst), np.inf) if problem.allow_worse else worst
        )
        self._caps = caps + self._tolerance
        self._pairs = self._pairs_of(np.flatnonzero(self.before))

    @property
    def tries_every_plan(self) -> bool:
        """Whether a finished search is a proof."""
        return True

    def _after_outage(self, left_open: list[int]) -> UpdatedFlows:
        network, outage, changes = self._problem.network, self._outage, self._changes
        flows = UpdatedFlows.as_given(changes.given, held_flows(changes, network, outage)[None])
        flows = flows.after_each(changes, left_open)
        for parting in outage.partings:
            flows = flows.changed(
                *network.moved_ends(parting.bar), fed=parted_supply(parting, outage, network)[1]
            )
        for row, branch, left in zip(changes.losses(self._number), outage.branches, outage.left, strict=True):
            # One that has become a bridge holds a part that is cut off.
            flows = (
                flows.after(changes, row)
                if flows.closed[branch] and (left or flows.labels[branch])
                else flows
            )
        return attrs.evolve(flows, closed=flows.closed & ~np.isin(np.arange(network.n_branches), outage.dead))

    @property
    def left_over_limits(self) -> np.ndarray:
        """`left`, but whole where the plan has added to an overload of the intact grid."""
        return np.where(self.left > 0, self.left + self._tolerated, 0.0)

    @property
    def cutoff(self) -> float:
        return float(self.cost * (1 - self._gap) - self._penalty.price * self._tolerance)

    @property
    def floor(self) -> float:
        return self.cutoff

    @property
    def is_cleared(self) -> bool:
        """Whether the plan costs nothing, so that none can be better."""
        return self.cutoff <= 0

    def is_excluded(self, plan: Plan, bound: float) -> bool:
        return False

    def improve(self, size: int, *, only_extending: bool = False) -> None:
        """Among the plans of so many actions, or those that add to the best so far. Raises `OutOfTime`."""
        kept = self.plan.switching.actions if only_extending else ()
        if not self.is_cleared and (not only_extending or len(kept) == size - 1):
            for _ in self._sweep.survivors(self, kept, size):
                if self.is_cleared:
                    return

    def known(self) -> tuple[UpdatedFlows, Pairs]:
        return self._root, self._pairs

    def may_undercut(self, plan: Plan, numbers: list[int], cutoff: float) -> bool:
        """A plan that does is taken."""
        flows, problem = self.flows_after(numbers), self._problem
        # The branches that the outage has taken are open too.
        if plan.rewires and problem.offers.unmade(
            plan, plan.topology(problem.network)._replace(closed=flows.closed)
        ):
            return False
        is_altered = self._faults.altered_by(plan, problem.network.ids(~self._root.closed)) is not None
        return not is_altered and self._take_if_better(plan, flows, cutoff)

    def _take_if_better(self, plan: Plan, flows: UpdatedFlows, cutoff: float) -> bool:
        overloads = self._overloads(plan, flows)
        cost = self._penalty.cost(overloads) + self._problem.offers.fee(plan)
        if not math.isfinite(cost):
            return False
        if len(branches := np.union1d(self._pairs.branches, np.flatnonzero(overloads))) > len(
            self._pairs.cap
        ):
            self._pairs = self._pairs_of(branches)
        if cost >= cutoff or (overloads > self._caps).any():
            return False
        self.plan, self.left, self.cost = plan, overloads, cost
        return True

    def _overloads(self, plan: Plan, topology: UpdatedFlows) -> np.ndarray:
        """Infinite where the flows are not determined."""
        excess = self._sizes(plan, topology) - self._limit
        return np.where(np.isnan(excess), np.inf, np.where(excess > self._tolerance, excess, 0.0))

    def _sizes(self, plan: Plan, topology: UpdatedFlows) -> np.ndarray:
        is_accurate = topology.growth < 1 / LEAST_PIVOT
        flows = topology.flows[0, : len(topology.closed)] if is_accurate else self._flows_anew(plan)
        return np.where(topology.closed, np.abs(flows), 0.0)

    def _flows_anew(self, plan: Plan) -> np.ndarray:
        network = self._problem.network
        factors, settings = OutageFactors(self._problem.outages, plan.topology(network)), network.control_min
        try:
            flows = factors.flow.state(settings, network.with_bars(factors.topology.bars))[0]
        except InputError:
            return np.full(network.n_branches, np.nan)
        return factors.flows_after_some(np.array([self._number]), flows, settings, network)[0]

    def _pairs_of(self, branches: np.ndarray) -> Pairs:
        """The outage is part of the topology, so no pair has one."""
        count, limit = len(branches), self._limit[branches]
        return Pairs(
            branches=branches[:, None],
            loses=np.zeros((count, 0), dtype=bool),
            stiffness=np.zeros((count, 0)),
            shift_factors=np.zeros((count, 1, 1)),
            state=np.zeros(count, dtype=int),
            scenario=np.zeros(count, dtype=int),
            low=-limit,
            high=limit,
            cap=self._caps[branches],
        )
