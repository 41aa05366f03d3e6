"""The pairs' bound, and the target, for the actions that follow one outage."""

import math

import numpy as np

from ots_framework.actions.plan import Plan
from ots_framework.common.errors import InputError
from ots_framework.common.runtime import Deadline
from ots_framework.physics.factors.power_flow import PowerFlow
from ots_framework.physics.factors.update import LEAST_PIVOT
from ots_framework.physics.factors.updated_flows import UpdatedFlows
from ots_framework.physics.overloads import UNPRICED, Penalty
from ots_framework.problem.problem import Problem
from ots_framework.problem.widened import grid_after
from ots_framework.search.sweep.pairs.bounds import Objective, Pairs
from ots_framework.search.sweep.pairs.candidates import Candidates
from ots_framework.search.sweep.pairs.held import held_flows
from ots_framework.search.sweep.pairs.walk import PairBound
from ots_framework.search.sweep.sweep import Sweep


class CurativeBound(PairBound):
    """Plans start from the grid after the outage. Each must beat the best `plan` so far by the share `gap`.

    `before` and `left` have each branch's MW over its emergency limit, with no action and under the plan.
    """

    def __init__(
        self, problem: Problem, candidates: Candidates, number: int, gap: float, deadline: Deadline
    ) -> None:
        """For the outage with this `number`."""
        self._problem, self._outage, self._gap = problem, (outage := problem.outages.each[number]), gap
        self._penalty = self._problem.penalty() or Penalty(1.0)
        super().__init__(candidates, Objective(0.0, np.ones(1), self._penalty), lambda: not deadline.expired)
        network, lost, left = self._problem.network, np.array(outage.branches, int), np.array(outage.left)
        self._tolerance = UNPRICED * network.unit_mw
        self._root = UpdatedFlows.as_given(
            self._changes.given, held_flows(self._changes, network, outage)[None]
        )
        for row in self._changes.losses(number):
            self._root = self._root.after(self._changes, row)
        self._limit = network.emergency_rating.copy()
        self._limit[lost] *= np.where(left > 0, left, np.inf)

        self.plan, self.before = Plan(), self._overloads(Plan(), self._root)
        self.left, self.cost = self.before, self._penalty.cost(self.before)
        self._caps = (
            self.before + self._tolerance if self._problem.no_worse else np.full(len(self.before), np.inf)
        )
        self._pairs = self._pairs_of(np.flatnonzero(self.before))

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
        kept = self.plan.actions if only_extending else ()
        if not self.is_cleared and (not only_extending or len(kept) == size - 1):
            for _ in Sweep(self._candidates.table, self).survivors(self, kept, size):
                if self.is_cleared:
                    return

    def known(self) -> tuple[UpdatedFlows, Pairs]:
        return self._root, self._pairs

    def may_undercut(self, plan: Plan, numbers: list[int], cutoff: float) -> bool:
        """A plan that does is taken."""
        flows, offers = self.flows_after(numbers), self._problem.offers
        # The branches that the outage has taken are open too.
        if plan.rewires and offers.unmade(
            plan, plan.topology(self._problem.network)._replace(closed=flows.closed)
        ):
            return False
        overloads = self._overloads(plan, flows)
        cost = self._penalty.cost(overloads) + offers.fee(plan)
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
        flows = topology.flows[0, : len(self._limit)]
        if not topology.growth < 1 / LEAST_PIVOT:
            flows = self._flows_anew(plan)
        excess = np.where(topology.closed, np.abs(flows) - self._limit, 0.0)
        return np.where(np.isnan(excess), np.inf, np.where(excess > self._tolerance, excess, 0.0))

    def _flows_anew(self, plan: Plan) -> np.ndarray:
        intact = self._problem.network
        network = grid_after(self._problem.grids[0], self._outage, None).with_plan(plan).network
        flows = np.zeros(intact.n_branches)
        try:
            found = PowerFlow(network, network.closed()).state(network.control_min, network)[0]
        except InputError:
            return flows * np.nan
        flows[[intact.branch_position[branch] for branch in network.branch_ids]] = found
        return flows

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
