"""Ground truth by enumeration. It reads a problem's fields, and shares no model code with the library."""

import math
from collections.abc import Collection, Mapping
from functools import cached_property
from itertools import combinations, product
from typing import Any

import attrs

from ots_framework.actions.plan import Plan, PlanLike
from ots_framework.actions.split.action import Split
from ots_framework.checks.reference.truth_lp import InService, Outage, Span, TopologyLP
from ots_framework.checks.reference.truth_splits import can_be_switched, splits_of, with_splits
from ots_framework.common.errors import InputError
from ots_framework.grid.components import Generator, Id
from ots_framework.grid.contingency import Contingency
from ots_framework.grid.costs import PiecewiseCost
from ots_framework.grid.grid import Grid
from ots_framework.problem.problem import Problem, as_problem

# A plan: the ids of the branches that it opens, and then any splits.
OpenBranches = tuple[Any, ...]

_MAX_PLANS = 100_000
# A quadratic is a polyline, redrawn round the optimum this many times.
_REFINEMENTS = 6


@attrs.frozen
class Priced:
    """A plan's least cost per hour, and each open branch's (θ_from − θ_to − shift)/|x| in MW there.

    With scenarios, the mismatch is that of the first. So are each branch's `overloads` in MW.
    """

    cost: float
    mismatch: Mapping[Id, float]
    overloads: Mapping[Id, float] = attrs.Factory(dict)


class GroundTruth:
    """Every plan of a grid or `Problem`: within the budget and the rules, and disconnecting nothing.

    A plan is a tuple of the ids of the branches that it opens, and then of any splits. Each is priced by an
    LP that shares no model code with the rest of the library.

    Parameters
    ----------
    grid : Grid or Problem
        It may have up to 100,000 plans.
    max_open : int, optional
        The most actions in a plan. By default there is no limit, or that of the problem.

    Examples
    --------
    >>> import ots_framework as ots
    >>> truth = GroundTruth(ots.read_grid("paper7"))
    >>> round(truth.optimum, 2), truth.best_plan, round(truth.smallest_valid_m[7], 2)
    (2.5, (7,), 5.0)
    """

    def __init__(self, grid: Grid | Problem, max_open: int | None = None) -> None:
        self.problem = problem = as_problem(grid, max_open)
        self.grid, self.max_open = problem.grid, problem.max_open
        given = InService(self.grid)
        self.buses, self.branches, self.generators = given.buses, given.branches, given.generators
        self.islands, self._n_islands = given.islands, len(given.islands())
        self._switchable = [branch.id for branch in self.branches if branch.switchable]
        loops = len(self.branches) - len(self.buses) + self._n_islands
        self._sizes = range(1 + (loops if self.max_open is None else min(loops, self.max_open)))
        stated = [(scenario.grid, scenario.weight) for scenario in problem.scenarios] or [(self.grid, 1.0)]
        total = sum(weight for _, weight in stated)
        self.cases = [(InService(_as_dispatched(own, problem)), weight / total) for own, weight in stated]
        self._given, self._stated = given, [InService(own) for own, _ in stated]
        ends = [bus for branch in self.branches for bus in (branch.from_bus, branch.to_bus)]
        named = [bus.id for bus in self.buses] if problem.split_buses == "all" else problem.split_buses or ()
        self._splittable = [bus for bus in named if ends.count(bus) >= 4]
        self._spans: dict[OpenBranches, dict[Id, Span]] = {}

    @cached_property
    def outages(self) -> list[Outage]:
        if (security := self.problem.security) is None:
            return []
        if any(branch.part_of for branch in self.branches):
            raise InputError("the enumeration cannot lose the windings of a transformer together")
        every = [f"{branch.id}#1" for branch in self.branches]
        listed = [self._outage(entry) for entry in (every if security.outages is None else security.outages)]
        return [outage for outage in listed if not self._is_split_by((), outage)]

    def _outage(self, entry: Id | Contingency) -> Outage:
        entry = entry if isinstance(entry, Contingency) else Contingency("one branch", [entry])
        labels, case = set(map(str, entry.branches)), self._stated[0]
        left = {
            b.id: 0.0
            if str(b.id) in labels
            else 1 - sum(f"{b.id}#{k + 1}" in labels for k in range(b.circuits)) / b.circuits
            for b in self.branches
        }
        named = [unit for unit in case.generators if str(unit.id) in map(str, entry.generators)]
        lost = [u for u in case.generators if any((u.part_of or u.id) == (n.part_of or n.id) for n in named)]
        shares = {
            unit.id: _shares(
                [other for other in case.generators if other.bus in island and other not in lost]
            )
            for island in case.islands()
            for unit in lost
            if unit.bus in island
        }
        return Outage(left, shares)

    def _is_split_by(self, plan: Collection[Id], outage: Outage, case: InService | None = None) -> bool:
        islands, lost = (case or self._given).islands, [b for b, left in outage.left.items() if not left]
        # Units cannot take over from each other across islands.
        return len(islands({*plan, *lost})) > (self._n_islands if outage.shares else len(islands(plan)))

    @cached_property
    def plans(self) -> list[OpenBranches]:
        """The allowed plans, fewest openings first."""
        if self.n_candidates > _MAX_PLANS:
            raise InputError(f"there are over {_MAX_PLANS:,} plans to enumerate: lower max_open")
        candidates = (
            (*opened, *splits)
            for size in self._sizes
            for n_splits in range(min(size, len(self._splittable)) + 1)
            for opened in combinations(self._switchable, size - n_splits)
            for buses in combinations(self._splittable, n_splits)
            for splits in product(*(self._splits_of(bus, opened) for bus in buses))
        )
        return [plan for plan in candidates if self.allows(plan)]

    def _splits_of(self, bus: Id, opened: Collection[Id] = ()) -> list[Split]:
        return splits_of([case for case, _ in self.cases], bus, opened)

    @property
    def n_candidates(self) -> int:
        """At most how many plans an enumeration must look at."""
        by_size = [math.comb(len(self._switchable), size) for size in self._sizes]
        for bus in self._splittable:
            members = sum(bus in (b.from_bus, b.to_bus) for b in self.branches) + sum(
                g.bus == bus for g in self.generators
            )
            ways = len(self._splits_of(bus)) if 2**members < _MAX_PLANS else 2**members
            by_size = [count + ways * fewer for count, fewer in zip(by_size, [0, *by_size], strict=False)]
        return sum(by_size)

    def allows(self, plan: PlanLike) -> bool:
        """Whether a plan takes allowed actions only, keeps the budget and rules, and disconnects nothing."""
        opened, splits = set(Plan(plan).open_branches), Plan(plan).splits
        case = with_splits(self.cases[0][0], splits)
        ends = [bus for b in case.branches if b.id not in opened for bus in (b.from_bus, b.to_bus)]
        return (
            opened.issubset(self._switchable)
            and all(split.bus in self._splittable for split in splits)
            and all(ends.count(f"{bar} {split.bus}") >= 2 for split in splits for bar in ("first", "second"))
            and all(can_be_switched(*self._with_pickup, split, opened) for split in splits)
            and (self.max_open is None or len(opened) + len(splits) <= self.max_open)
            and all(len(opened & set(rule.branches)) <= rule.count for rule in self.problem.rules)
            and len(case.islands(opened)) == self._n_islands
        )

    @cached_property
    def _with_pickup(self) -> tuple[list[InService], set[Id]]:
        """The cases, and the units that take over from a lost one."""
        takers = {unit for outage in self.outages for shares in outage.shares.values() for unit in shares}
        return [case for case, _ in self.cases], takers

    @cached_property
    def feasible(self) -> dict[OpenBranches, Priced]:
        """The plans that have a dispatch."""
        return {plan: priced for plan in self.plans if (priced := self.price(plan))}

    @property
    def best_plan(self) -> OpenBranches | None:
        """An optimal plan with the fewest openings; None if no plan is feasible."""
        least = min((priced.cost for priced in self.feasible.values()), default=0.0)
        return next(
            (plan for plan, priced in self.feasible.items() if priced.cost <= least + 1e-9 * abs(least)), None
        )

    @property
    def optimum(self) -> float | None:
        """The least cost per hour; None if no plan is feasible."""
        return None if self.best_plan is None else self.feasible[self.best_plan].cost

    @cached_property
    def smallest_valid_m(self) -> dict[Id, float]:
        """The paper's M^opt in MW, for each branch that some feasible plan opens."""
        needed: dict[Id, float] = {}
        for plan in self.feasible:
            for branch, (least, most) in self.spans(plan).items():
                needed[branch] = max(needed.get(branch, 0.0), -least, most)
        return needed

    def price(self, plan: PlanLike = (), within: Mapping[Id, Span] | None = None) -> Priced | None:
        """Price any topology by the problem's whole objective.

        Parameters
        ----------
        plan : Plan or list of branch ids, optional
            By default nothing is opened.
        within : mapping of branch id to (float, float), optional
            The least and the most MW that each open branch's mismatch may be, as big-Ms would confine it.

        Returns
        -------
        Priced or None
            Its `cost` per hour and each open branch's `mismatch` in MW, or None if there is no dispatch.
        """
        actions, fee = Plan(plan), self.problem.opening_cost
        opened, cases = set(actions.open_branches), self._cases_under(actions)
        if any(self._is_split_by(opened, outage, cases[0][0]) for outage in self.outages):
            return None
        ids = [branch.id for branch in self.branches if branch.id in opened]
        cost, first = sum(fee.get(b, 0.0) if isinstance(fee, Mapping) else fee for b in ids), None
        split_fee: Any = fee if self.problem.split_cost is None else self.problem.split_cost
        cost += sum(split_fee for _ in actions.splits)
        for (case, share), caps in zip(cases, self._caps, strict=True):
            if (priced := self._price_case(case, opened, within or {}, caps)) is None:
                return None
            cost, first = cost + share * priced.cost, first or priced
        return first and attrs.evolve(first, cost=cost)

    @cached_property
    def _caps(self) -> list[dict[Id, float] | None]:
        """For `no_worse`, each case's overloads with no action, and a margin for rounding."""
        as_given = [self._price_case(case, set(), {}) for case, _ in self.cases if self.problem.no_worse]
        if not (as_given and all(as_given)):
            return [None] * len(self.cases)
        margin = 1e-6 * self.problem.network.unit_mw
        return [{b: mw + margin for b, mw in own.overloads.items()} for own in filter(None, as_given)]

    def _cases_under(self, plan: Plan) -> list[tuple[InService, float]]:
        return [(with_splits(case, plan.splits), share) for case, share in self.cases]

    def _price_case(
        self,
        case: InService,
        opened: set[Id],
        within: Mapping[Id, Span],
        caps: Mapping[Id, float] | None = None,
    ) -> Priced | None:
        curved = any(getattr(unit.cost, "quadratic", 0) for unit in case.units)
        reach = 2 * case.demand
        ranges = [(max(u.p_min, min(-reach, u.p_max)), min(u.p_max, max(reach, u.p_min))) for u in case.units]
        for _ in range(_REFINEMENTS if curved else 1):
            program = self._program(case, opened, caps)
            for branch, span in within.items():
                program.confine(branch, *span)
            values = program.minimise(program.add_costs(ranges))
            if values is None:
                return None
            ranges = [
                (p - (high - low) / 8, p + (high - low) / 8)
                for p, (low, high) in zip(values, ranges, strict=False)
            ]
        assert values is not None
        cost = sum(unit.cost(output) for unit, output in zip(case.units, values, strict=False))
        cost += sum(price * values[column] for column, price in program.penalty.items())
        mismatch = {b: program.evaluate(b, values) for b in opened if b in program.mismatch}
        return Priced(float(cost), mismatch, program.overloads(values))

    def _program(
        self, case: InService, opened: set[Id], caps: Mapping[Id, float] | None = None
    ) -> TopologyLP:
        security = self.problem.security
        return TopologyLP(
            case,
            opened,
            outages=self.outages,
            emergency_factor=security.emergency_factor if security else None,
            overload_price=self.problem.overload_price,
            is_worst=self.problem.overload_measure == "worst",
            caps=caps,
        )

    def spans(self, plan: OpenBranches) -> dict[Id, Span]:
        """The least and most mismatch of each open branch over all dispatches of a feasible plan."""
        if plan not in self._spans:
            opened = Plan(plan).open_branches
            cases = zip(self._cases_under(Plan(plan)), self._caps, strict=True)
            programs = [self._program(case, set(opened), caps) for (case, _), caps in cases]
            ends = {b: [end for program in programs for end in program.span(b)] for b in opened}
            self._spans[plan] = {branch: (min(seen), max(seen)) for branch, seen in ends.items()}
        return self._spans[plan]

    def widest(self, plan: Collection[Id], branch: Id, sign: int) -> tuple[float, dict[Id, float]] | None:
        """The most MW that `sign` times an open branch's mismatch can be, and each generator's MW there.

        None if the plan has no dispatch. Where the mismatch has no limit, no outputs are given.
        """
        if (extreme := self._program(self.cases[0][0], set(plan)).extreme(branch, sign)) is None:
            return None
        outputs = [] if extreme[1] is None else extreme[1].tolist()
        return extreme[0], dict(zip((unit.id for unit in self.generators), outputs, strict=False))

    def has_dispatch(self, plan: Collection[Id], subsystem: Collection[Id]) -> bool:
        """Whether the intact grid is feasible when only `subsystem` keeps its equations and limits."""
        return TopologyLP(self.cases[0][0], set(plan), subsystem=set(subsystem)).minimise({}) is not None


def _shares(units: list[Generator]) -> dict[Id, float]:
    """In proportion to their maximum output, or evenly among those that have none."""
    most = {unit.id: unit.p_max for unit in units if unit.p_max > 0 and not unit.absent}
    most = {label: 1.0 for label, mw in most.items() if mw == math.inf} or most
    return {label: mw / sum(most.values()) for label, mw in most.items()}


def _as_dispatched(grid: Grid, problem: Problem) -> Grid:
    if price := problem.redispatch_cost:
        given = [unit.output or 0.0 for unit in grid.generators]
        costs = [PiecewiseCost([(mw - 1, price), (mw, 0), (mw + 1, price)]) for mw in given]
        grid = attrs.evolve(
            grid, generators=[attrs.evolve(g, cost=c) for g, c in zip(grid.generators, costs, strict=True)]
        )
    return _held(grid, problem.slack == "distributed") if problem.hold_dispatch else grid


def _held(grid: Grid, is_distributed: bool) -> Grid:
    """Units at their output. A slack takes the mismatch, or the reference's largest unit, or its demand."""
    case = InService(grid)
    output = {unit.id: unit.output or 0.0 for unit in case.generators}
    demand = {bus.id: bus.demand for bus in case.buses}
    for island in case.islands():
        inside = [bus for bus in case.buses if bus.id in island]
        short = sum(bus.demand + bus.shunt for bus in inside)
        short -= sum(output[unit.id] for unit in case.generators if unit.bus in island)
        for link in case.links:
            short += (link.from_bus in island) * (link.output or 0.0)
            short -= (link.to_bus in island) * (link.efficiency * (link.output or 0.0) - link.loss)
        reference = next((bus for bus in inside if bus.reference), inside[0]).id
        slack = [unit for unit in case.generators if unit.slack and unit.bus in island]
        if is_distributed:
            for label, share in _shares([unit for unit in case.generators if unit.bus in island]).items():
                output[label] += share * short
        elif there := slack[:1] or [
            unit for unit in case.generators if unit.bus == reference and not unit.absent
        ]:
            output[max(there, key=lambda unit: unit.p_max).id] += short
        else:
            demand[reference] -= short
    return attrs.evolve(
        grid.with_demand(demand),
        branches=[attrs.evolve(branch, shift_range=None) for branch in grid.branches],
        generators=[attrs.evolve(g, p_min=output[g.id], p_max=output[g.id]) for g in case.generators],
        links=[attrs.evolve(link, p_min=link.output or 0, p_max=link.output or 0) for link in case.links],
    )
