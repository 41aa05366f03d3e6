"""The default oracle: one HiGHS LP for each scenario, kept warm."""

from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from itertools import compress
from weakref import WeakKeyDictionary

import attrs
import numpy as np

from ots_framework.actions.plan import Plan, PlanLike
from ots_framework.common.errors import InputError, by_name, each_of
from ots_framework.common.runtime import Deadline
from ots_framework.grid.components import Id
from ots_framework.grid.grid import Grid
from ots_framework.grid.network import Network
from ots_framework.oracles.base import OPFOracle, OracleFactory, make_oracle, price_plan
from ots_framework.oracles.diagnosis import why_insecure
from ots_framework.oracles.dispatch import DispatchSolver
from ots_framework.oracles.held import HeldFlow
from ots_framework.oracles.point import Conflict, OperatingPoint
from ots_framework.oracles.result import OPFResult
from ots_framework.physics.dispatch_lp import DispatchLP
from ots_framework.physics.factors.outage_factors import OutageFactors
from ots_framework.physics.factors.outages import INTACT
from ots_framework.physics.overloads import UNPRICED, Penalty, most_overloads
from ots_framework.physics.topology import Topology
from ots_framework.problem.baseline import AsGiven
from ots_framework.problem.features import DISPATCH_FEATURES
from ots_framework.problem.problem import Problem, as_problem

# Trying one optimum's limits on the other scenarios takes about as long as so many LPs.
_LPS_FOR_A_TRY = 20


class WarmOracle(OPFOracle):
    """Re-solves one LP from its last basis: about a millisecond per topology on 118 buses.

    It prices any DC `Problem`. Quadratic costs are right to nine digits. Limits after outages are added
    as they are found violated, and a topology that one of the outages would island has no dispatch.

    Parameters
    ----------
    grid : Grid or Problem
        What is to be priced.

    Examples
    --------
    >>> import ots_framework as ots
    >>> round(ots.WarmOracle(ots.read_grid("paper7")).solve([7]).cost, 2)
    2.5
    """

    honours = DISPATCH_FEATURES
    is_dc_opf = True
    # An LP takes a megabyte or more, so further scenarios take turns in one place.
    most_lps = 256
    # Per MW by which an overload passes what `no_worse` allows. None forbids that.
    breach_price: float | None = None

    def __init__(self, grid: Grid | Problem) -> None:
        super().__init__(grid)
        self.overload_price = self.problem.overload_price
        self._dispatchers: dict[int, DispatchSolver | HeldFlow] = {}
        # The scenario that last had no dispatch is tried first.
        self._order = list(range(len(self.problem.grids)))

    def optimise(self, closed: np.ndarray) -> OperatingPoint | None:
        return self._optimum(self.outage_factors(Topology(closed)))

    def optimise_plan(self, plan: Plan) -> OperatingPoint | None:
        """Splits are made in the warm LP too, unless a subclass's own `optimise` must see the split grid."""
        is_own = self.replaces("optimise", WarmOracle) or self.replaces("solve", WarmOracle)
        if (
            is_own
            or plan.taps
            or len((topology := plan.topology(self.network)).bars) > self.problem.most_splits
        ):
            return super().optimise_plan(plan)
        if self.asked.is_relaxed_for_bounds and (for_outages := self.asked.rewiring(plan) - plan.splits):
            return self.rewired(for_outages).optimise_plan(plan)
        return self._optimum(self.outage_factors(topology))

    def _optimum(self, factors: OutageFactors | None) -> OperatingPoint | None:
        if factors is None:
            return None
        points = {}
        for scenario, point in self._points(factors):
            if point is None:
                self._order.insert(0, self._order.pop(self._order.index(scenario)))
                return None
            points[scenario] = point
        return OperatingPoint.mean([points[scenario] for scenario in sorted(points)], self.problem.shares)

    def _points(self, factors: OutageFactors) -> Iterator[tuple[int, OperatingPoint | None]]:
        """Each scenario with its optimum. Where they share an LP, one optimum can give many others."""
        pending = dict.fromkeys(reversed(self._order))
        solved, next_try = 0, 1
        while pending:
            dispatcher = self.dispatcher(scenario := pending.popitem()[0])
            yield scenario, (point := dispatcher.solve(factors, self.deadline))
            solved += 1
            if (
                point
                and solved >= next_try
                and self._shares_one_lp
                and isinstance(dispatcher, DispatchSolver)
            ):
                others = list(reversed(pending))
                networks = [self.problem.networks[other] for other in others]
                for place, point in dispatcher.points_alike(networks, factors, self.deadline):
                    del pending[others[place]]
                    yield others[place], point
                # A try that spares few LPs is not made again so soon.
                next_try = solved + 1 if len(others) - len(pending) > _LPS_FOR_A_TRY else 2 * solved

    def outage_factors(self, topology: Topology) -> OutageFactors | None:
        """What the dispatchers need to know of a topology; None if an outage would island it."""
        with suppress(InputError):  # Its reactances cancel.
            if not (factors := OutageFactors(self.problem.outages, topology)).islanding().any():
                return factors
        return None

    def dispatcher(self, scenario: int) -> DispatchSolver | HeldFlow:
        """It may serve another scenario after the next call."""
        network = self.problem.networks[scenario]
        place = 0 if self._shares_one_lp else scenario
        if place not in self._dispatchers:
            if len(self._dispatchers) >= self.most_lps:
                self._dispatchers.popitem()
            self._dispatchers[place] = self._new_dispatcher(scenario)
        dispatcher = self._dispatchers[place]
        if self._shares_one_lp and isinstance(dispatcher, DispatchSolver):
            dispatcher.demand_of = network
        return dispatcher

    @cached_property
    def _shares_one_lp(self) -> bool:
        """Whether there are too many scenarios for an LP each, and their LPs differ in the demand alone."""
        problem = self.problem
        has_own_limits = problem.hold_dispatch or problem.no_worse or problem.outages.moving
        is_alike = problem.grids.demands is not None and not has_own_limits
        return is_alike and len(problem.grids) > self.most_lps

    @cached_property
    def _penalties(self) -> list[Penalty | None]:
        return penalties(self.problem, self.deadline)

    def _new_dispatcher(self, scenario: int) -> DispatchSolver | HeldFlow:
        network, penalty = self.problem.networks[scenario], self._penalty(scenario)
        if HeldFlow.suits(network) and self.problem.hold_dispatch:
            return HeldFlow(network, penalty, self.breach_price)
        return DispatchSolver(
            self._layout(network.for_any_demand() if self._shares_one_lp else network, penalty)
        )

    def _layout(self, network: Network, penalty: Penalty | None) -> DispatchLP:
        return DispatchLP(
            network, penalty=penalty, bars=self.problem.most_splits, breach_price=self.breach_price
        )

    def _penalty(self, scenario: int) -> Penalty | None:
        return self._penalties[scenario] or (
            None if self.overload_price is None else Penalty(self.overload_price)
        )

    def quick_conflict(self, closed: np.ndarray) -> Conflict:
        """The support of the Farkas ray that dual simplex ends with."""
        if self.problem.features & DISPATCH_FEATURES or self.optimise(closed) is not None:
            return self.conflict(closed)
        return self._solvers()[0].ray_conflict() or self.conflict(closed)

    def explain(self, closed: np.ndarray) -> str:
        problem = self.problem
        if (islanding := OutageFactors(problem.outages, Topology(closed)).islanding()).any():
            lost = problem.outages.listing(compress(problem.outages.labels, islanding))
            return f"the outage of {lost} would island the grid"
        if harm := problem.harm(Plan.leaving(self.network, closed)):
            return f"it {harm}, which only allow_worse permits"
        if problem.no_worse:
            free = self._sibling(attrs.evolve(problem, no_worse=False)).solve(
                Plan.leaving(self.network, closed)
            )
            return free.reason or _why_worse(free, problem)
        costs = self.cost_by_scenario(closed) if problem.scenarios else []
        if failing := [scenario for scenario, cost in enumerate(costs) if cost is None]:
            first = self._sibling(problem.alone(failing[0])).explain(closed)
            names = [problem.names[scenario] for scenario in failing]
            which = f"; in {names[0]}, " if names[1:] else ": "
            return f"{each_of('scenario', names)} has no dispatch{which}{first}"
        if not problem.security or not self._withstands(closed, []):
            return super().explain(closed)
        reason = why_insecure(
            problem,
            lambda outages: self._withstands(closed, outages),
            lambda outages: self._suspects(closed, outages),
        )
        if (
            problem.outages.reserve(self.network)
            and self._sibling(problem, soft=True).optimise(closed) is None
        ):
            return f"{reason}: the units that are left cannot take their shares within their limits"
        return reason

    def cost_by_scenario(self, closed: np.ndarray) -> list[float | None]:
        points = self._points(factors) if (factors := self.outage_factors(Topology(closed))) else ()
        costs = {scenario: point.cost for scenario, point in points if point}
        return [costs.get(scenario) for scenario in range(len(self.problem.grids))]

    def reset(self) -> None:
        for scenario in range(len(self.problem.grids)):
            self.dispatcher(scenario)
        for solver in self._solvers():
            solver.reset(self.deadline)

    def _solvers(self) -> list[DispatchSolver]:
        return [solver for solver in self._dispatchers.values() if isinstance(solver, DispatchSolver)]

    def _sibling(self, problem: Problem, outages: list[Id] | None = None, soft: bool = False) -> "WarmOracle":
        if outages is not None:
            problem = attrs.evolve(problem, security=problem.security_against(outages), allow_worse=True)
        oracle = (SoftOracle if soft else WarmOracle)(problem)
        oracle.deadline = self.deadline
        return oracle

    def _withstands(self, closed: np.ndarray, outages: list[Id]) -> bool:
        return self._sibling(self.problem, outages).optimise(closed) is not None

    def _suspects(self, closed: np.ndarray, outages: list[Id]) -> list[Id]:
        """Those of these outages that shape the dispatch with the least overload."""
        self.deadline.check()
        soft = self._sibling(self.problem, outages, soft=True)
        if soft.optimise(closed) is None:
            return []
        binding = np.unique(soft.dispatcher(0).multipliers().outage)
        return [soft.problem.outages.labels[number] for number in binding[binding > INTACT]]


class SoftOracle(WarmOracle):
    """Puts a price on the overloads that the problem forbids, and includes it in the cost.

    An infeasible topology then still has prices, and a cost that falls as it nears feasibility.
    """

    is_dc_opf = False

    def __init__(self, grid: Grid | Problem) -> None:
        super().__init__(grid)
        self.overload_price = self.overload_price or 100 * self.network.costs.dearest_price
        self.breach_price = 1000 * self.overload_price

    def set_overload_price(self, price: float) -> None:
        """A problem's own price stays."""
        if self.problem.overload_price is None:
            self.overload_price = price
            for dispatcher in self._dispatchers.values():
                dispatcher.set_price(price)

    def kirchhoff_prices(self, closed: np.ndarray) -> np.ndarray | None:
        """Per branch, the worth per MWh of bending its Kirchhoff row, in a problem with one scenario."""
        if (point := self.optimise(closed)) is None:
            return None
        if solvers := self._solvers():
            return solvers[0].kirchhoff_prices
        return point.prices[self.network.to_bus] - point.prices[self.network.from_bus]


def penalties(problem: Problem, deadline: Deadline | None = None) -> list[Penalty | None]:
    """Each scenario's, with the caps of `no_worse`, which need a dispatch as given, or else of `no_harm`."""
    baseline, count = problem.baseline, problem.network.n_branches
    if baseline and (overloads := _overloads_of(baseline.as_given, deadline or Deadline())) is not None:
        return [
            problem.penalty(caps + UNPRICED * problem.network.unit_mw) for caps in baseline.mix @ overloads
        ]
    if problem.no_harm and problem.overload_price is not None:
        return [problem.penalty(np.full(count, most)) for most in problem.no_harm.most_overloads(deadline)]
    return [problem.penalty()] * len(problem.grids)


_overloads_as_given: WeakKeyDictionary[AsGiven, np.ndarray | None] = WeakKeyDictionary()


def _overloads_of(as_given: AsGiven, deadline: Deadline) -> np.ndarray | None:
    """By scenario and branch."""
    if as_given not in _overloads_as_given:
        oracle = WarmOracle(as_given.problem)
        oracle.deadline = deadline
        worst = answer.worst_cases if (answer := oracle.solve()).feasible else []
        _overloads_as_given[as_given] = np.array([own.excess.clip(0) for own in worst]) if worst else None
    return _overloads_as_given[as_given]


def _why_worse(without_caps: OPFResult, problem: Problem) -> str:
    overloads = np.array([worst.excess for worst in without_caps.worst_cases])
    caps = most_overloads(penalties(problem), problem.network.n_branches)
    worse = problem.network.ids(np.unique(np.nonzero(overloads > caps)[1]))
    return f"it makes the overload of {by_name('branch', worse)} worse, which no_worse forbids"


def opf(
    grid: Grid | Problem, open_branches: PlanLike = (), *, oracle: OracleFactory = WarmOracle
) -> OPFResult:
    """Price one plan: the optimal power flow of a grid with some actions taken.

    Parameters
    ----------
    grid : Grid or Problem
        For a problem, the cost is its whole objective. A plan that does harm is priced too, as with
        `allow_worse`.
    open_branches : Plan or list of branch ids, optional
        By default nothing is opened.
    oracle : subclass of OPFOracle, default WarmOracle
        What prices each topology.

    Returns
    -------
    OPFResult
        The cost per hour, the dispatch, the flows and the prices. If there is no dispatch, its `reason` says
        why.

    Raises
    ------
    InputError
        If the plan is over the problem's budget, against its rules, or names anything that the grid does not
        have.

    Examples
    --------
    >>> import ots_framework as ots
    >>> ots.opf(ots.read_grid("paper7"), open_branches=[7])
    <OPFResult: optimal, cost 2.50, 1 open>
    """
    given = Plan(open_branches)
    problem = as_problem(grid).offering(given).allowing_worse
    plan = problem.checked_plan(given)
    if plan.splits and problem.hold_dispatch and plan.disconnects(problem.network):
        raise InputError("the plan disconnects the grid, so its dispatch cannot be held")
    if rule := problem.offers.broken_rule(plan):
        raise InputError(f"the plan {rule}")
    priced = price_plan(make_oracle(oracle, problem.with_faults_under(plan)), plan)
    if priced.feasible:
        priced.point.check_one_way(problem.network)
    return priced
