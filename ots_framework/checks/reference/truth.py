"""Ground truth by enumeration. It reads a problem's fields, and shares no model code with the library."""

import math
from collections.abc import Collection, Mapping
from contextlib import suppress
from functools import cached_property
from itertools import combinations, product
from typing import Any

import attrs

from ots_framework.actions.plan import Plan, PlanLike
from ots_framework.actions.split.action import Split
from ots_framework.checks.reference.truth_changes import changed, changes_of
from ots_framework.checks.reference.truth_lp import SHEDDING, After, InService, Span, TopologyLP
from ots_framework.checks.reference.truth_outages import Lost, after, lost_by, within_limits
from ots_framework.checks.reference.truth_splits import after_splits, can_be_switched, splits_of, with_splits
from ots_framework.common.errors import InputError
from ots_framework.grid.components import Generator, Id
from ots_framework.grid.costs import PiecewiseCost
from ots_framework.grid.grid import Grid
from ots_framework.problem.problem import Problem, as_problem

# A plan: the ids of the branches that it opens, and then any other actions.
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

    A plan is a tuple of the ids of the branches that it opens, and then of any other actions. Each is
    priced by an LP that shares no model code with the rest of the library.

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
        shedding = {bus.id for own, _ in stated for bus in own.buses if bus.demand > 0 and problem.shed_price}

        def case(grid: Grid) -> InService:
            return InService(_with_shedding(grid, shedding, problem.shed_price))

        self.cases = [(case(_as_dispatched(own, problem)), weight / total) for own, weight in stated]
        self._given, self._stated = given, [case(own) for own, _ in stated]
        ends = [bus for branch in self.branches for bus in (branch.from_bus, branch.to_bus)]
        named = [bus.id for bus in self.buses] if problem.split_buses == "all" else problem.split_buses or ()
        self._splittable = [bus for bus in named if ends.count(bus) >= 4]
        self._has_changes = bool(problem.closable or problem.move_shifters)
        self._changed: dict[Plan, GroundTruth] = {}
        self._as_given = self
        self._spans: dict[OpenBranches, dict[Id, Span]] = {}

    def _after_changes(self, plan: PlanLike) -> tuple["GroundTruth", Plan]:
        """That of the grid with a plan's closings and taps, and the rest of the plan."""
        rest = Plan([*Plan(plan).open_branches, *Plan(plan).splits])
        if (changes := Plan(plan) - rest) not in self._changed:
            self._changed[changes] = own = GroundTruth(changed(self.problem, changes))
            own.compare_with(self._after_changes(())[0])
        return self._changed[changes], rest

    def compare_with(self, as_given: "GroundTruth") -> None:
        """What a plan may not make worse is then what this other grid has."""
        self._as_given = as_given

    @cached_property
    def outages(self) -> list[Lost]:
        if (security := self.problem.security) is None:
            return []
        if any(branch.part_of for branch in self.branches):
            raise InputError("the enumeration cannot lose the windings of a transformer together")
        if security.propagate and any(bus.switchgear for bus in self.buses):
            raise InputError("the enumeration trips no breakers: give Security(propagate=False)")
        every = [f"{branch.id}#1" for branch in self.branches]
        listed = [
            lost_by(own, self._stated[0]) for own in (every if security.outages is None else security.outages)
        ]
        usual = "screen" if self.problem.hold_dispatch or security.outages is not None else "skip"
        return [own for own in listed if (security.islanding or usual) == "screen" or not own.is_islanding]

    @cached_property
    def _after(self) -> list[list[After]]:
        """By scenario and outage."""
        cases, is_held = zip(self.cases, self._stated, strict=True), self.problem.hold_dispatch
        return [[after(lost, case, stated, is_held) for lost in self.outages] for (case, _), stated in cases]

    def _cuts_off_more(self, plan: Plan) -> bool:
        """Whether an outage parts what it leaves supplied. Units cannot take over across islands either."""
        opened = set(plan.open_branches)
        apart = len(with_splits(self._given, plan.splits).islands(opened))
        for lost, own in zip(self.outages, self._after[0], strict=True):
            own, moves_power = after_splits(own, plan.splits), lost.buses or lost.units or lost.demands
            parts = own.case.islands(opened | {branch for branch, left in own.left.items() if not left})
            supplied = sum(not island <= lost.buses for island in self.islands())
            if sum(not part <= own.cut_off for part in parts) > (supplied if moves_power else apart):
                return True
        return False

    @cached_property
    def plans(self) -> list[OpenBranches]:
        """The allowed plans, fewest openings first."""
        if self.n_candidates > _MAX_PLANS:
            raise InputError(f"there are over {_MAX_PLANS:,} plans to enumerate: lower max_open")
        if self._has_changes:
            each = (
                (*rest, *own)
                for own in changes_of(self.problem)
                for rest in self._after_changes(own)[0].plans
            )
            return sorted(each, key=lambda plan: (len(Plan(plan).switching), len(plan)))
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
        is_fed = any(
            abs(own.fed.get(bus, 0.0)) > 1e-9 * own.case.demand for each in self._after for own in each
        )
        return splits_of([case for case, _ in self.cases], bus, opened, is_fed)

    @property
    def n_candidates(self) -> int:
        """At most how many plans an enumeration must look at."""
        if self._has_changes:
            return sum(self._after_changes(own)[0].n_candidates for own in changes_of(self.problem))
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
        if self._has_changes:
            (own, rest), closed = self._after_changes(plan), Plan(plan).close_branches
            is_offered = set(closed) <= set(self.problem.closable_branches)
            is_offered &= all(tap.branch in (self.problem.move_shifters or ()) for tap in Plan(plan).taps)
            return is_offered and (self.max_open is None or len(closed) <= self.max_open) and own.allows(rest)
        opened, splits = set(Plan(plan).open_branches), Plan(plan).splits
        case = with_splits(self.cases[0][0], splits)
        ends = [bus for b in case.branches if b.id not in opened for bus in (b.from_bus, b.to_bus)]
        return (
            opened.issubset(self._switchable)
            and all(split.bus in self._splittable for split in splits)
            and all(ends.count(f"{bar} {split.bus}") >= 2 for split in splits for bar in ("first", "second"))
            and all(
                can_be_switched([own for own, _ in self.cases], self._takers, split, opened)
                for split in splits
            )
            and (self.max_open is None or len(opened) + len(splits) <= self.max_open)
            and all(len(opened & set(rule.branches)) <= rule.count for rule in self.problem.rules)
            and len(case.islands(opened)) == self._n_islands
        )

    @cached_property
    def _takers(self) -> set[Id]:
        """The units that may have to take over."""
        moves_power = any(lost.buses or lost.units or lost.demands for lost in self.outages)
        return {
            g.id
            for case in self._stated
            for g in case.generators
            if moves_power and g.p_max > 0 and not g.absent
        }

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
        if self._has_changes or actions.close_branches or actions.taps:
            own, rest = self._after_changes(actions)
            fees = sum(fee.get(b, 0.0) if isinstance(fee, Mapping) else fee for b in actions.close_branches)
            return (found := own.price(rest, within)) and attrs.evolve(found, cost=found.cost + fees)
        opened = set(actions.open_branches)
        if self._cuts_off_more(actions):
            return None
        ids = [branch.id for branch in self.branches if branch.id in opened]
        cost, first = sum(fee.get(b, 0.0) if isinstance(fee, Mapping) else fee for b in ids), None
        split_fee: Any = fee if self.problem.split_cost is None else self.problem.split_cost
        cost += sum(split_fee for _ in actions.splits)
        for scenario, (_, share) in enumerate(self.cases):
            if (priced := self._price_case(scenario, actions, within or {}, **self.caps[scenario])) is None:
                return None
            cost, first = cost + share * priced.cost, first or priced
        return first and attrs.evolve(first, cost=cost)

    @cached_property
    def caps(self) -> list[dict[str, Any]]:
        """By scenario, what a plan may not pass: the figures with no action, and a margin for rounding."""
        problem, count = self.problem, len(self.cases)
        margin = 1e-6 * problem.network.unit_mw
        if self._as_given is not self:
            each = zip(self._as_given.caps, self.cases, strict=True)
            return [_for_more_branches(own, case, margin, bool(problem.no_worse)) for own, (case, _) in each]
        caps = [
            self._without_harm(at, margin) if problem.hold_dispatch and not problem.allow_worse else {}
            for at in range(count)
        ]
        as_given = [self._price_case(at, Plan(), {}) for at in range(count) if problem.no_worse]
        for own, priced in (
            zip(caps, filter(None, as_given), strict=True) if as_given and all(as_given) else ()
        ):
            own["caps"] = {branch: mw + margin for branch, mw in priced.overloads.items()}
        return caps

    def _without_harm(self, scenario: int, margin: float) -> dict[str, Any]:
        """The dispatch is held, so an LP with no hard limit is its power flow."""
        case, security = self.cases[scenario][0], self.problem.security
        unlimited = [attrs.evolve(b, angle_min=-math.inf, angle_max=math.inf) for b in case.grid.branches]
        program = TopologyLP(
            InService(attrs.evolve(case.grid, branches=unlimited)),
            set(),
            outages=self._after[scenario],
            emergency_factor=security.emergency_factor if security else None,
            overload_price=1.0,
        )
        if (values := program.minimise(program.penalty)) is None:
            return {}
        worst = max(program.overloads(values).values(), default=0.0)
        ratings = _own_ratings(case)
        return {
            "caps": dict.fromkeys(ratings, worst + margin),
            "most_flows": {b: max(mw, abs(values[program.flows[b]])) + margin for b, mw in ratings.items()},
        }

    def _price_case(self, scenario: int, plan: Plan, within: Mapping[Id, Span], **caps: Any) -> Priced | None:
        case, opened = self.cases[scenario][0], plan.open_branches
        curved = any(getattr(unit.cost, "quadratic", 0) for unit in case.units)
        reach = 2 * case.demand
        ranges = [(max(u.p_min, min(-reach, u.p_max)), min(u.p_max, max(reach, u.p_min))) for u in case.units]
        for _ in range(_REFINEMENTS if curved else 1):
            program = self._program(scenario, plan, **caps)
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

    def _program(self, scenario: int, plan: Plan, **caps: Any) -> TopologyLP:
        security = self.problem.security
        return TopologyLP(
            with_splits(self.cases[scenario][0], plan.splits),
            set(plan.open_branches),
            outages=[after_splits(own, plan.splits) for own in self._after[scenario]],
            emergency_factor=security.emergency_factor if security else None,
            overload_price=self.problem.overload_price,
            is_worst=self.problem.overload_measure == "worst",
            **caps,
        )

    def spans(self, plan: OpenBranches) -> dict[Id, Span]:
        """The least and most mismatch of each open branch over all dispatches of a feasible plan."""
        if plan not in self._spans:
            opened = Plan(plan).open_branches
            programs = [self._program(at, Plan(plan), **caps) for at, caps in enumerate(self.caps)]
            ends = {b: [end for program in programs for end in program.span(b)] for b in opened}
            self._spans[plan] = {branch: (min(seen), max(seen)) for branch, seen in ends.items()}
        return self._spans[plan]

    def widest(self, plan: Collection[Id], branch: Id, sign: int) -> tuple[float, dict[Id, float]] | None:
        """The most MW that `sign` times an open branch's mismatch can be, and each generator's MW there.

        None if the plan has no dispatch. Where the mismatch has no limit, no outputs are given.
        """
        if (extreme := self._program(0, Plan(plan)).extreme(branch, sign)) is None:
            return None
        outputs = [] if extreme[1] is None else extreme[1].tolist()
        return extreme[0], dict(zip((unit.id for unit in self.generators), outputs, strict=False))

    def has_dispatch(self, plan: Collection[Id], subsystem: Collection[Id]) -> bool:
        """Whether the intact grid is feasible when only `subsystem` keeps its equations and limits."""
        return TopologyLP(self.cases[0][0], set(plan), subsystem=set(subsystem)).minimise({}) is not None


def _own_ratings(case: InService) -> dict[Id, float]:
    return {
        b.id: b.own_ratings[0] if b.own_ratings and b.rating == math.inf else b.rating for b in case.branches
    }


def _for_more_branches(
    given: dict[str, Any], case: InService, margin: float, is_by_branch: bool
) -> dict[str, Any]:
    """One that a plan closes had no flow and no overload."""
    worst = margin if is_by_branch else max(given.get("caps", {}).values(), default=margin)
    added = {
        "caps": {branch.id: worst for branch in case.branches},
        "most_flows": {branch: mw + margin for branch, mw in _own_ratings(case).items()},
    }
    return {name: added[name] | own for name, own in given.items()}


def _as_dispatched(grid: Grid, problem: Problem) -> Grid:
    states_shares = any(unit.participation is not None for unit in problem.grid.generators)
    is_distributed = problem.slack == "distributed" or (problem.slack is None and states_shares)
    if price := problem.redispatch_cost:
        given = {unit.id: unit.output or 0.0 for unit in grid.generators}
        if not problem.bill_losses and _can_be_held(grid):
            held = _held(grid, is_distributed)
            held = _held(grid, True) if held.total_demand != grid.total_demand else held
            given |= {unit.id: unit.p_min for unit in held.generators}
        costs = [PiecewiseCost([(mw - 1, price), (mw, 0), (mw + 1, price)]) for mw in given.values()]
        grid = attrs.evolve(
            grid, generators=[attrs.evolve(g, cost=c) for g, c in zip(grid.generators, costs, strict=True)]
        )
    return _held(grid, is_distributed) if problem.hold_dispatch else grid


def _with_shedding(grid: Grid, buses: Collection[Id], price: Any) -> Grid:
    """A generator at each of these buses stands for the demand that is not served there."""
    numbers = [unit.id for unit in grid.generators if isinstance(unit.id, int)]
    added = [
        Generator(
            max(numbers) + 1 + at if numbers else f"{SHEDDING} {at}",
            bus.id,
            price,
            max(bus.demand, 0.0),
            name=SHEDDING,
            participation=0.0,
        )
        for at, bus in enumerate(grid.buses)
        if bus.id in buses
    ]
    return attrs.evolve(grid, generators=[*grid.generators, *added]) if added else grid


def _can_be_held(grid: Grid) -> bool:
    """That is the library's own rule on what a snapshot is, and no physics."""
    with suppress(InputError):
        return bool(Problem(grid, hold_dispatch=True))
    return False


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
        reference = case.reference(island)
        slack = [unit for unit in case.generators if unit.slack and unit.bus in island]
        if is_distributed:
            units = {at: unit for at, unit in enumerate(case.generators) if unit.bus in island}
            added = within_limits(short, units, {at: output[unit.id] for at, unit in units.items()})
            output |= {units[at].id: output[units[at].id] + mw for at, mw in added.items()}
            demand[reference] -= short - sum(added.values())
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
