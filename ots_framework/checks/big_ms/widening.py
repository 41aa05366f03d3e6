"""A local search for the plan under which an open branch needs its largest big-M."""

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice

import numpy as np

from ots_framework.actions.plan import Plan
from ots_framework.checks.big_ms.angle_lp import Side, without_costs
from ots_framework.checks.big_ms.needs import Needs
from ots_framework.common.runtime import Deadline
from ots_framework.oracles.warm import SoftOracle
from ots_framework.search.local.local_search import LocalSearch, Priced
from ots_framework.search.local.moves import ranked_additions

# How many of the best-ranked openings are tried before a descent gives up.
_CANDIDATES = 6
# The plans compared in a descent that spends the whole budget. With few openings, each must count.
_COMPARISONS = 24
# A move must gain this share of the angle.
_LEAST_GAIN = 1e-3
# The share of the openings that a later attempt leaves out at random, from its start and from its candidates.
_LEFT_OUT = 0.3


class WideningSearch:
    """Opens one branch after another so as to widen the angle on one `side` of a branch.

    Candidates are ranked by the paper's α, with the prices of the LP that widens the angle in place of those
    of the OPF. All that is found goes into `needs`. `known_plans` have a dispatch, and may serve as starts.
    Attempts 0, 2, 4, ... start from the branch alone, and the others from the best plan so far. From
    attempt 2 on, the choices are random and more plans are compared.
    """

    def __init__(
        self,
        needs: Needs,
        side: Side,
        attempt: int,
        seed: int,
        known_plans: Sequence[Plan],
        deadline: Deadline,
    ) -> None:
        self.problem = needs.problem
        self.network, self.budget = needs.network, needs.problem.budget
        self._needs, self._side, self._attempt = needs, side, attempt
        self._known_plans, self._deadline = known_plans, deadline
        self._rng = np.random.default_rng([seed, attempt, *side.place])

    def run(self) -> None:
        search = LocalSearch(self, self._needs.pricing(self._side, self._deadline), _LEAST_GAIN)
        for plan in self._starts():
            search.start_at(plan)
            if search.current.cost < math.inf:
                search.descend(self._additions)
                return

    def running(self) -> bool:
        return not self._deadline.expired

    def offer(self, plan: Plan) -> None:
        """`Needs` has recorded each plan already, when it priced it."""

    def _starts(self) -> Iterator[Plan]:
        """Plans that open the branch and may have a dispatch. Some branches cannot open alone."""
        alone, best = Plan([self.network.branch_ids[self._side.branch]]), self._needs.plan(self._side)
        kept = Plan(action for action in best or () if self._attempt % 2 and self._is_kept())
        if self._needs.problem.offers.breach(alone):
            return
        for others in dict.fromkeys([kept, best or kept, *self._known_plans]):
            plan = self._needs.problem.offers.allowed_part(alone | others)
            yield plan
            yield self._with_least_overload(plan)

    def _is_kept(self) -> bool:
        return self._attempt < 2 or self._rng.random() > _LEFT_OUT

    def _with_least_overload(self, start: Plan) -> Plan:
        """The plan with further openings that relieve its overloads, at best until it has none."""
        problem = self._needs.problem
        oracle = self._needs.for_this_thread("overloads", lambda: SoftOracle(without_costs(problem.grids[0])))
        oracle.deadline = self._deadline

        def overloads(plans: Iterable[Plan]) -> Iterator[Priced]:
            for plan in plans:
                point = None if problem.offers.breach(plan) else oracle.optimise_plan(plan)
                yield Priced(plan, point.cost, point) if point else Priced(plan)

        search = LocalSearch(self, overloads, _LEAST_GAIN)
        search.start_at(start)
        search.descend(self._additions, running=lambda: self.running() and search.current.cost > 0)
        return search.current.plan

    def _additions(self, current: Priced) -> Iterator[list[Plan]]:
        ranked = ranked_additions(self, current.plan, current.point, below=0.0)
        candidates = (plan for plan in ranked if self._is_kept())
        effort = 1 + self._attempt // 2
        compared = math.ceil(effort * _COMPARISONS / self.budget)
        for _ in range(math.ceil(effort * _CANDIDATES / compared)):
            yield list(islice(candidates, compared))
