"""The pairs' bound for a problem whose dispatch is held."""

import math
import threading

import attrs
import numpy as np

from ots_framework.actions.plan import Plan
from ots_framework.actions.table import ActionTable
from ots_framework.grid.network import Network
from ots_framework.oracles.held import HeldFlow
from ots_framework.oracles.multipliers import HARD, signed_limits
from ots_framework.oracles.warm import WarmOracle, penalties
from ots_framework.physics.factors.changes import ChangeTable
from ots_framework.physics.factors.outages import INTACT
from ots_framework.physics.factors.updated_flows import UpdatedFlows
from ots_framework.physics.objective import exact_cost
from ots_framework.physics.outage import Outage
from ots_framework.physics.overloads import UNPRICED, Penalty
from ots_framework.physics.takeover import fixed_change
from ots_framework.problem.problem import Problem
from ots_framework.search.state.search_state import SearchState
from ots_framework.search.sweep.pairs.bounds import Objective, Pairs
from ots_framework.search.sweep.pairs.candidates import Candidates
from ots_framework.search.sweep.pairs.walk import PairBound


def is_held(problem: Problem) -> bool:
    return problem.hold_dispatch and all(map(HeldFlow.suits, problem.networks))


def held_flows(table: ChangeTable, network: Network, outage: Outage | None = None) -> np.ndarray:
    """A row of `UpdatedFlows.flows` with all closed, once the units have made up for what an outage takes."""
    settings = network.control_min
    flows = np.append(table.given.flow.state(settings, network)[0], table.injected(settings, network.demand))
    if outage is None or not outage.moves_power:
        return flows
    change = fixed_change(outage, network)
    added = table.given.flow.injection_factors(change.injections(network)[:, None])[0]
    return flows + np.append(added, table.injected(change.controls, -change.demand))


class SharedPairs:
    """The pairs that any thread has found overloaded. `known` is replaced whole, so reading needs no lock."""

    def __init__(self, problem: Problem, actions: ActionTable) -> None:
        self._table, self._problem, self._lock = actions.changes, problem, threading.Lock()
        table, outages = actions.changes, problem.outages
        lost = np.isin(np.arange(problem.network.n_branches), outages.branch[outages.left == 0])
        self.candidates, self._penalties = Candidates(actions, lost), penalties(problem)
        generation = [exact_cost(network, network.control_min, 0.0) for network in problem.networks]
        # Where ratings are hard, every cap is 0 and the price is no matter.
        self.objective = Objective(
            problem.shares @ generation, problem.shares, problem.penalty() or Penalty(0.0)
        )
        self._seen: set[tuple[int, int, int]] = set()
        # Each scenario is a state, and so is each outage that moves power and that a pair has in it.
        self._states = {(scenario, INTACT): scenario for scenario in range(len(problem.networks))}
        flows = np.array([held_flows(table, network) for network in problem.networks])
        self.known = (
            UpdatedFlows.as_given(table.given, flows),
            self._pairs(0, np.empty(0, int), np.empty(0, int)),
        )

    def add(self, scenario: int, branches: np.ndarray, outages: np.ndarray) -> None:
        """A pair is a flow after the loss of some branches, so an outage that parts a bus has none."""
        each = self._problem.outages.each
        is_pair = np.array([own <= INTACT or not each[own].partings for own in outages.tolist()], dtype=bool)
        branches, outages = branches[is_pair], outages[is_pair]
        with self._lock:
            keys = {
                (scenario, *pair) for pair in zip(branches.tolist(), outages.tolist(), strict=True)
            } - self._seen
            if not keys:
                return
            self._seen |= keys
            _, branches, outages = np.array(sorted(keys)).T
            root, pairs = self.known
            for number in np.unique(outages[outages > INTACT]).tolist():
                if each[number].moves_power and (scenario, number) not in self._states:
                    self._states[scenario, number] = len(root.flows)
                    flows = held_flows(self._table, self._problem.networks[scenario], each[number])
                    root = attrs.evolve(root, flows=np.vstack([root.flows, flows]))
            new = self._pairs(scenario, branches, outages)
            self.known = root, Pairs(*map(np.concatenate, zip(pairs, new, strict=True)))

    def _pairs(self, scenario: int, branch: np.ndarray, outage: np.ndarray) -> Pairs:
        network, outages = self._problem.networks[scenario], self._problem.outages
        lost, penalty = np.zeros((len(branch), outages.most_branches), int), self._penalties[scenario]
        loses, series = np.zeros(lost.shape, dtype=bool), np.zeros(lost.shape)
        for pair in np.flatnonzero(outage > INTACT):
            own = slice(len(rows := self._table.losses(outage[pair])))
            loses[pair, own], (lost[pair, own], series[pair, own]) = True, self._table.lost(rows)
        branches = np.column_stack([lost, branch])
        shift_factors = np.array([self._table.given.rows(own, own) for own in branches])
        low, high = (
            signed_limits(network, outages, branch, outage, np.full(len(branch), side))
            for side in (False, True)
        )
        # An open branch may carry nothing, whatever its angle limits.
        low, high = np.minimum(low, 0.0), np.maximum(high, 0.0)
        caps = 0.0 if penalty is None else np.broadcast_to(penalty.most, network.n_branches)[branch]
        return Pairs(
            branches=branches,
            loses=loses,
            stiffness=series,
            shift_factors=shift_factors.reshape(*branches.shape, branches.shape[1]),
            state=np.array(
                [self._states.get((scenario, own), scenario) for own in outage.tolist()], dtype=int
            ),
            scenario=np.full(len(branch), scenario),
            low=low,
            high=high,
            cap=np.where(outage == HARD, 0.0, caps) + UNPRICED * network.unit_mw,
        )


class HeldBound(PairBound):
    """Each plan that is priced is screened against all outages, and its overloads become pairs."""

    def __init__(self, state: SearchState, shared: SharedPairs) -> None:
        super().__init__(shared.candidates, shared.objective, state.running)
        self._state, self._shared, self._oracle = (
            state,
            shared,
            WarmOracle(problem := state.problem.for_bounds),
        )
        self._flows = list(map(HeldFlow, problem.networks, penalties(problem)))
        if not len(shared.known[1].branches):
            self.may_undercut(Plan(), [], math.inf)

    def known(self) -> tuple[UpdatedFlows, Pairs]:
        return self._shared.known

    def may_undercut(self, plan: Plan, numbers: list[int], cutoff: float) -> bool:
        problem, deadline = self._state.problem, self._state.deadline
        if plan.rewires and not self._state.plan_costs.allows(plan):
            return False
        if (factors := self._oracle.outage_factors(plan.topology(problem.network))) is None:
            return False
        cost = problem.offers.fee(plan)
        for scenario, share in enumerate(problem.shares):
            flow = self._flows[scenario]
            point = flow.solve(factors, deadline)
            self._shared.add(scenario, *flow.violations)
            if point is None:
                return False
            cost += share * point.cost
        return cost < cutoff
