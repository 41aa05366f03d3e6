"""Ground truth by enumeration. It reads the grid's records and shares no model code with the library."""

import math
from collections.abc import Collection, Iterable, Mapping
from functools import cached_property
from itertools import combinations
from typing import Any

import attrs
import highspy
import networkx as nx
import numpy as np
from scipy import sparse

from ots_framework.common.errors import InputError, SolverError
from ots_framework.grid.components import Branch, Id
from ots_framework.grid.costs import PiecewiseCost
from ots_framework.grid.grid import Grid
from ots_framework.solvers.highs import run_as_guest

Plan = tuple[Id, ...]
Span = tuple[float, float]

_MAX_PLANS = 100_000
_Status = highspy.HighsModelStatus
# A quadratic is a polyline of this many chords, redrawn round the optimum this many times.
_CHORDS, _ZOOMS = 32, 6


@attrs.frozen
class Priced:
    """A plan's least cost per hour, and each open branch's (θ_from − θ_to − shift)/|x| in MW there."""

    cost: float
    mismatch: Mapping[Id, float]


class GroundTruth:
    """Every plan that opens at most `max_open` switchable branches and splits no island.

    >>> import ots_framework as ots
    >>> truth = GroundTruth(ots.read_grid("paper7"))
    >>> round(truth.optimum, 2), truth.best_plan, round(truth.smallest_valid_m[7], 2)
    (2.5, (7,), 5.0)
    """

    def __init__(self, grid: Grid, max_open: int | None = None) -> None:
        self.grid, self.max_open = grid, max_open
        self.buses = [bus for bus in grid.buses if bus.in_service]
        live = {bus.id for bus in self.buses}
        self.branches = [b for b in grid.branches if b.in_service and {b.from_bus, b.to_bus} <= live]
        self.generators = [unit for unit in grid.generators if unit.in_service and unit.bus in live]
        self._spans: dict[Plan, dict[Id, Span]] = {}

    def islands(self, plan: Collection[Id] = ()) -> list[set[Id]]:
        graph = nx.Graph((b.from_bus, b.to_bus) for b in self.branches if b.id not in plan)
        graph.add_nodes_from(bus.id for bus in self.buses)
        return list(nx.connected_components(graph))

    @cached_property
    def plans(self) -> list[Plan]:
        """The allowed plans, fewest openings first."""
        switchable = [branch.id for branch in self.branches if branch.switchable]
        islands = len(self.islands())
        most = len(self.branches) - len(self.buses) + islands
        sizes = range(1 + (most if self.max_open is None else min(most, self.max_open)))
        if sum(math.comb(len(switchable), size) for size in sizes) > _MAX_PLANS:
            raise InputError(f"there are over {_MAX_PLANS:,} plans to enumerate: lower max_open")
        return [
            p for size in sizes for p in combinations(switchable, size) if len(self.islands(p)) == islands
        ]

    @cached_property
    def feasible(self) -> dict[Plan, Priced]:
        """The plans that have a dispatch."""
        return {plan: priced for plan in self.plans if (priced := self.price(plan))}

    @property
    def best_plan(self) -> Plan | None:
        """An optimal plan with the fewest openings; None if no plan is feasible."""
        return min(self.feasible, key=lambda plan: round(self.feasible[plan].cost, 7), default=None)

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

    def price(self, plan: Iterable[Id] = (), within: Mapping[Id, Span] | None = None) -> Priced | None:
        """The DC-OPF of any topology. `within` confines the mismatch of its open branches."""
        opened = set(plan)
        ranges = [(unit.p_min, unit.p_max) for unit in self.generators]
        curved = any(getattr(unit.cost, "quadratic", 0) for unit in self.generators)
        reach = 2 * sum(abs(bus.demand + bus.shunt) for bus in self.buses) + 1
        ranges = [(max(low, min(-reach, high)), min(high, max(reach, low))) for low, high in ranges]
        for _ in range(_ZOOMS if curved else 1):
            program = _Program(self, opened)
            for branch in opened if within else ():
                program.confine(branch, *(within or {})[branch])
            values = program.minimise(program.add_costs(ranges))
            if values is None:
                return None
            outputs = values[: len(self.generators)]
            ranges = [
                (p - (high - low) / 8, p + (high - low) / 8)
                for p, (low, high) in zip(outputs, ranges, strict=True)
            ]
        assert values is not None
        cost = sum(unit.cost(output) for unit, output in zip(self.generators, outputs, strict=True))
        return Priced(float(cost), {b: program.evaluate(b, values) for b in opened if b in program.mismatch})

    def spans(self, plan: Plan) -> dict[Id, Span]:
        """The least and most mismatch of each open branch over all dispatches of a feasible plan."""
        if plan not in self._spans:
            program = _Program(self, set(plan))
            self._spans[plan] = {branch: program.span(branch) for branch in plan}
        return self._spans[plan]

    def has_dispatch(self, plan: Collection[Id], subsystem: Collection[Id]) -> bool:
        """Whether a topology is feasible when only `subsystem` keeps its equations and limits."""
        return _Program(self, set(plan), set(subsystem)).minimise({}) is not None


class _Program:
    """One topology's constraints, as rows of {column: coefficient}. Angles are in radians."""

    def __init__(self, truth: GroundTruth, opened: set[Id], subsystem: set[Id] | None = None) -> None:
        self._truth = truth
        self._bounds: list[Span] = [(unit.p_min, unit.p_max) for unit in truth.generators]
        self._rows: list[tuple[dict[int, float], float, float]] = []
        self._highs: Any = None
        angle = {bus.id: self._column() for bus in truth.buses}
        for island in truth.islands(opened):
            self._bounds[angle[min(island)]] = (0.0, 0.0)
        balance: dict[Id, dict[int, float]] = {bus.id: {} for bus in truth.buses}
        for column, unit in enumerate(truth.generators):
            balance[unit.bus][column] = 1.0

        self.mismatch: dict[Id, tuple[dict[int, float], float]] = {}
        for branch in truth.branches:
            rate = truth.grid.base_mva / (abs(branch.reactance * branch.tap) or 1.0)
            drop = {angle[branch.from_bus]: rate, angle[branch.to_bus]: -rate}
            self.mismatch[branch.id] = (drop, -rate * math.radians(branch.shift))
            if branch.id not in opened:
                flow = self._column()
                balance[branch.from_bus][flow], balance[branch.to_bus][flow] = -1.0, 1.0
                if subsystem is None or branch.id in subsystem:
                    self._close(branch, flow, drop, rate)
        self._rows += [
            (balance[bus.id], bus.demand + bus.shunt, bus.demand + bus.shunt) for bus in truth.buses
        ]

    def _column(self) -> int:
        self._bounds.append((-math.inf, math.inf))
        return len(self._bounds) - 1

    def _close(self, branch: Branch, flow: int, drop: dict[int, float], rate: float) -> None:
        self._bounds[flow] = (-branch.rating, branch.rating)
        shift = rate * math.radians(branch.shift)
        self._rows.append((drop | {flow: -float(np.sign(branch.reactance))}, shift, shift))
        self._rows.append(
            (drop, rate * math.radians(branch.angle_min), rate * math.radians(branch.angle_max))
        )

    def confine(self, branch: Id, least: float, most: float) -> None:
        terms, constant = self.mismatch[branch]
        self._rows.append((terms, least - constant, most - constant))

    def add_costs(self, ranges: list[Span]) -> dict[int, float]:
        objective = {}
        for output, (unit, (low, high)) in enumerate(zip(self._truth.generators, ranges, strict=True)):
            if isinstance(unit.cost, PiecewiseCost):
                points = [mw for mw, _ in unit.cost.points]
                levels = [cost for _, cost in unit.cost.points]
            elif unit.cost.quadratic and high > low:
                points = list(np.linspace(low, high, _CHORDS + 1))
                levels = [unit.cost(point) for point in points]
            else:
                objective[output] = unit.cost.linear
                continue
            objective[cost := self._column()] = 1.0
            for point, level, slope in zip(points, levels, np.diff(levels) / np.diff(points), strict=False):
                self._rows.append(({cost: 1.0, output: -slope}, level - slope * point, math.inf))
        return objective

    def evaluate(self, branch: Id, values: np.ndarray) -> float:
        terms, constant = self.mismatch[branch]
        return float(constant + sum(factor * values[column] for column, factor in terms.items()))

    def span(self, branch: Id) -> Span:
        ends = []
        for sign in (1, -1):
            try:
                values = self.minimise(
                    {column: sign * factor for column, factor in self.mismatch[branch][0].items()}
                )
                ends.append(0.0 if values is None else self.evaluate(branch, values))
            except OverflowError:
                ends.append(-sign * math.inf)
        return ends[0], ends[1]

    def minimise(self, objective: dict[int, float]) -> np.ndarray | None:
        """The best values, or None if there are none. Raises OverflowError if unbounded."""
        highs = self._highs = self._highs or self._load()
        cost = np.zeros(len(self._bounds))
        cost[list(objective)] = list(objective.values())
        highs.changeColsCost(len(cost), np.arange(len(cost), dtype=np.int32), cost)
        for presolve, strategy in (("off", 1), ("on", 1), ("off", 4)):
            highs.setOptionValue("presolve", presolve)
            highs.setOptionValue("simplex_strategy", strategy)
            status = run_as_guest(highs)
            if status == _Status.kOptimal:
                return np.array(highs.getSolution().col_value)
            if status == _Status.kInfeasible:
                return None
            if status == _Status.kUnbounded:
                raise OverflowError
            highs.clearSolver()
        raise SolverError(f"the enumeration's LP ended with status {status}")

    def _load(self) -> Any:
        highs = highspy.Highs()
        highs.silent()
        highs.addVars(len(self._bounds), *np.array(self._bounds).T.copy())
        dense = np.zeros((len(self._rows), len(self._bounds)))
        for row, (terms, _, _) in zip(dense, self._rows, strict=True):
            row[list(terms)] = list(terms.values())
        rows = sparse.csr_array(dense)
        lower, upper = np.array([row[1:] for row in self._rows]).T.copy()
        highs.addRows(len(lower), lower, upper, rows.nnz, rows.indptr, rows.indices, rows.data)
        return highs
