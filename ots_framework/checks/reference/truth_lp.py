"""One topology as an LP, written straight from the records. An outage really removes its branch."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import attrs
import highspy
import networkx as nx
import numpy as np
from scipy import sparse

from ots_framework.common.errors import SolverError
from ots_framework.grid.components import Branch, Generator, Id, Link
from ots_framework.grid.costs import PiecewiseCost
from ots_framework.grid.grid import Grid
from ots_framework.solvers.highs import run_and_release_threads

Span = tuple[float, float]
Terms = dict[int, float]

# The name of the generators that stand for demand that is shed. They go where the demand goes.
SHEDDING = "shed demand"

_Status = highspy.HighsModelStatus
_CHORDS = 32
_ROWS_WORTH_PRESOLVE = 1000
# Bounds this many times the demand are left out at first: they make the simplex lose precision.
_FAR = 1e4


class InService:
    """The records of a grid that take part."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self.buses = [bus for bus in grid.buses if bus.in_service]
        live = {bus.id for bus in self.buses}
        self.branches = [b for b in grid.branches if b.in_service and {b.from_bus, b.to_bus} <= live]
        self.generators = [unit for unit in grid.generators if unit.in_service and unit.bus in live]
        self.links = [link for link in grid.links if link.in_service and {link.from_bus, link.to_bus} <= live]
        self.units: list[Generator | Link] = [*self.generators, *self.links]
        self.demand = sum(abs(bus.demand + bus.shunt) for bus in self.buses) or grid.base_mva

    def islands(self, plan: Collection[Id] = ()) -> list[set[Id]]:
        graph = nx.Graph((b.from_bus, b.to_bus) for b in self.branches if b.id not in plan)
        graph.add_nodes_from(bus.id for bus in self.buses)
        return list(nx.connected_components(graph))

    def reference(self, island: set[Id]) -> Id:
        inside = [bus for bus in self.buses if bus.id in island]
        return next((bus for bus in inside if bus.reference), inside[0]).id

    def gain(self, place: int, buses: set[Id]) -> float:
        """What one of the `units` feeds in at some buses, per MW."""
        unit = self.units[place]
        if isinstance(unit, Generator):
            return float(unit.bus in buses)
        return unit.efficiency * (unit.to_bus in buses) - (unit.from_bus in buses)


class After(NamedTuple):
    """The `case` after an outage, with the share `left` of each branch, and some buses `cut_off`.

    Each unit's entry of `outputs` has what it then gives per MW that each had, and beside that. Some are
    `kept_within` limits. So many MW are `fed` in at some buses.
    """

    case: InService
    left: Mapping[Id, float]
    cut_off: set[Id]
    outputs: Sequence[tuple[Terms, float]]
    fed: Mapping[Id, float]
    kept_within: Mapping[int, Span]


class TopologyLP:
    """Rows are {column: coefficient}. The first columns are the units' outputs."""

    def __init__(
        self,
        case: InService,
        opened: set[Id],
        *,
        subsystem: set[Id] | None = None,
        outages: Iterable[After] = (),
        emergency_factor: float | None = None,
        overload_price: float | None = None,
        is_worst: bool = False,
        caps: Mapping[Id, float] | None = None,
        most_flows: Mapping[Id, float] | None = None,
    ) -> None:
        self._case, self._subsystem = case, subsystem
        self._intact = {branch.id: branch for branch in case.branches}
        self._bounds: list[Span] = [(unit.p_min, unit.p_max) for unit in case.units]
        self._rows: list[tuple[Terms, float, float]] = []
        self._loaded: dict[bool, Any] = {}
        # In degrees, from the branch's own shift.
        self._steered = {
            b.id: self._column(*(self._rate(b) * math.radians(end - b.shift) for end in b.shift_range))
            for b in case.branches
            if b.shift_range and b.id not in opened
        }
        priced = case.branches if overload_price is not None else []
        self._overload = {b.id: self._column(0, caps[b.id] if caps else math.inf) for b in priced}
        paid = [self._column(0)] if is_worst else list(self._overload.values())
        self._rows += [
            ({own: 1.0, paid[0]: -1.0}, -math.inf, 0.0) for own in self._overload.values() if is_worst
        ]
        self.penalty: Terms = dict.fromkeys(paid, overload_price or 0.0)
        # In each state of the grid: a branch, the column of its flow, and its rating.
        self._rated: list[tuple[Id, int, float]] = []
        closed = [branch for branch in case.branches if branch.id not in opened]
        self.mismatch = self._add_state(case, closed, [({at: 1.0}, 0.0) for at in range(len(case.units))], {})
        self.flows = {branch: column for branch, column, _ in self._rated}
        self._rows += [
            ({self.flows[b]: 1.0}, -mw, mw) for b, mw in (most_flows or {}).items() if b in self.flows
        ]
        for own in outages:
            rest = (b for b in own.case.branches if b.id not in opened and own.left[b.id])
            self._add_state(
                own.case, [_after(b, own.left[b.id], emergency_factor) for b in rest], own.outputs, own.fed
            )
            for at, (low, high) in own.kept_within.items():
                terms, mw = own.outputs[at]
                self._rows.append((terms, low - mw, high - mw))

    def _rate(self, branch: Branch) -> float:
        """MW per radian, but no more than 100 per unit: a smaller reactance goes on the flow's side."""
        return self._case.grid.base_mva / max(abs(branch.reactance * branch.tap), 0.01)

    def _add_state(
        self,
        case: InService,
        closed: Sequence[Branch],
        outputs: Sequence[tuple[Terms, float]],
        fed: Mapping[Id, float],
    ) -> dict[Id, tuple[Terms, float]]:
        """Angles (times the base) and flows for some branches. Returns every branch's mismatch in MW."""
        base = case.grid.base_mva
        angle = {bus.id: self._column() for bus in case.buses}
        for island in case.islands({b.id for b in case.branches} - {b.id for b in closed}):
            self._bounds[angle[min(island)]] = (0.0, 0.0)
        balance: dict[Id, Terms] = {bus.id: {} for bus in case.buses}
        load = {bus.id: bus.demand + bus.shunt - fed.get(bus.id, 0.0) for bus in case.buses}
        for place, (unit, (terms, mw)) in enumerate(zip(case.units, outputs, strict=True)):
            for bus in {unit.bus} if isinstance(unit, Generator) else {unit.from_bus, unit.to_bus}:
                load[bus] -= (gain := case.gain(place, {bus})) * mw
                for column, share in terms.items():
                    balance[bus][column] = balance[bus].get(column, 0.0) + gain * share
        for link in case.links:
            load[link.to_bus] += link.loss
        for branch in closed:
            flow = self._column()
            balance[branch.from_bus][flow], balance[branch.to_bus][flow] = -1.0, 1.0
            if self._subsystem is None or branch.id in self._subsystem:
                self._close(branch, flow, angle[branch.from_bus], angle[branch.to_bus])
        self._rows += [(balance[bus], mw, mw) for bus, mw in load.items()]
        mismatch = {}
        for b in case.branches:
            inverse = 1 / (abs(b.reactance * b.tap) or 1.0)
            mismatch[b.id] = (
                {angle[b.from_bus]: inverse, angle[b.to_bus]: -inverse},
                -inverse * base * math.radians(b.shift),
            )
        return mismatch

    def _column(self, low: float = -math.inf, high: float = math.inf) -> int:
        self._bounds.append((low, high))
        return len(self._bounds) - 1

    def _close(self, branch: Branch, flow: int, start: int, end: int) -> None:
        base = self._case.grid.base_mva
        rate = self._rate(self._intact[branch.id])
        self._rated.append((branch.id, flow, branch.rating))
        if branch.id not in self._overload:
            self._bounds[flow] = (-branch.rating, branch.rating)
        elif branch.rating < math.inf:
            self._rows += [
                ({flow: sign, self._overload[branch.id]: -1.0}, -math.inf, branch.rating) for sign in (1, -1)
            ]
        drop, shift = {start: rate / base, end: -rate / base}, rate * math.radians(branch.shift)
        steered = {self._steered[branch.id]: -1.0} if branch.id in self._steered else {}
        self._rows.append(
            (drop | steered | {flow: -rate * branch.reactance * branch.tap / base}, shift, shift)
        )
        self._rows.append(
            (drop, rate * math.radians(branch.angle_min), rate * math.radians(branch.angle_max))
        )

    def overloads(self, values: np.ndarray) -> dict[Id, float]:
        """Each branch's largest in MW."""
        found = dict.fromkeys(self._intact, 0.0)
        for branch, flow, rating in self._rated:
            found[branch] = max(found[branch], abs(values[flow]) - rating)
        return found

    def confine(self, branch: Id, least: float, most: float) -> None:
        terms, constant = self.mismatch[branch]
        self._rows.append((terms, least - constant, most - constant))

    def add_costs(self, ranges: list[Span]) -> Terms:
        """The objective, with a quadratic as a polyline over its unit's range."""
        objective = dict(self.penalty)
        for output, (unit, (low, high)) in enumerate(zip(self._case.units, ranges, strict=True)):
            if isinstance(unit.cost, PiecewiseCost):
                points, levels = map(list, zip(*unit.cost.points, strict=True))
            elif unit.cost.quadratic and high > low:
                points = list(np.linspace(low, high, _CHORDS + 1))
                levels = [unit.cost(point) for point in points]
            else:
                objective[output] = unit.cost.linear
                continue
            slopes = np.diff(levels) / np.diff(points)
            objective[cost := self._column()] = price = float(np.abs(slopes).max()) or 1.0
            for point, level, slope in zip(points, levels, slopes, strict=False):
                self._rows.append(
                    ({cost: 1.0, output: -slope / price}, (level - slope * point) / price, math.inf)
                )
        return objective

    def evaluate(self, branch: Id, values: np.ndarray) -> float:
        terms, constant = self.mismatch[branch]
        return float(constant + sum(factor * values[column] for column, factor in terms.items()))

    def extreme(self, branch: Id, sign: int) -> tuple[float, np.ndarray | None] | None:
        """The most that `sign` times a mismatch can be, and the values there unless it has no limit.

        None if there is no dispatch.
        """
        try:
            values = self.minimise({column: -sign * own for column, own in self.mismatch[branch][0].items()})
        except OverflowError:
            return math.inf, None
        return None if values is None else (sign * self.evaluate(branch, values), values)

    def span(self, branch: Id) -> Span:
        backward, forward = ((self.extreme(branch, sign) or [0.0])[0] for sign in (-1, 1))
        return -backward, forward

    def minimise(self, objective: Terms) -> np.ndarray | None:
        """The best values, or None if there are none. Raises OverflowError if unbounded."""
        try:
            values = self._minimise(objective, without_far=True)
            if values is None or self._keeps_far_limits(values):
                return values
        except OverflowError:
            pass
        return self._minimise(objective, without_far=False)

    def _keeps_far_limits(self, values: np.ndarray) -> bool:
        far = _FAR * self._case.demand
        if (np.abs(values) < far / 2).all():
            return True
        sums = [sum(own * values[at] for at, own in terms.items()) for terms, _, _ in self._rows]
        lower, upper = np.array([*self._bounds, *(row[1:] for row in self._rows)]).T
        found = np.append(values, sums)
        return not ((found < lower) & (lower < -far) | (found > upper) & (upper > far)).any()

    def _minimise(self, objective: Terms, without_far: bool) -> np.ndarray | None:
        unit = self._case.demand / 100
        if without_far not in self._loaded:
            self._loaded[without_far] = self._load(unit, _FAR * 100 if without_far else math.inf)
        highs, cost = self._loaded[without_far], np.zeros(len(self._bounds))
        cost[list(objective)] = list(objective.values())
        cost /= np.abs(cost[cost != 0]).min(initial=np.inf) if cost.any() else 1.0
        highs.changeColsCost(len(cost), np.arange(len(cost), dtype=np.int32), cost)
        # Presolve pays on a large grid. Its word is taken for an optimum, but not for the lack of one.
        quick = [("on", 1)] if len(self._rows) > _ROWS_WORTH_PRESOLVE else []
        for attempt, (presolve, strategy) in enumerate([*quick, ("off", 1), ("on", 1), ("off", 4)]):
            highs.setOptionValue("presolve", presolve)
            highs.setOptionValue("simplex_strategy", strategy)
            status = run_and_release_threads(highs)
            if status == _Status.kOptimal:
                return np.array(highs.getSolution().col_value) * unit
            if status == _Status.kInfeasible and attempt >= len(quick):
                return None
            if status == _Status.kUnbounded and attempt >= len(quick):
                raise OverflowError
            highs.clearSolver()
        raise SolverError(f"the enumeration's LP ended with status {status}")

    def _load(self, unit: float, far: float) -> Any:
        def scaled(spans: list[Span]) -> tuple[np.ndarray, np.ndarray]:
            lower, upper = np.array(spans).T / unit
            return np.where(lower < -far, -np.inf, lower), np.where(upper > far, np.inf, upper)

        highs = highspy.Highs()
        highs.silent()
        highs.addVars(len(self._bounds), *scaled(self._bounds))
        entries = [
            (own, row, at) for row, (terms, _, _) in enumerate(self._rows) for at, own in terms.items()
        ]
        factors, *places = zip(*entries, strict=True)
        rows = sparse.csr_array((factors, places), shape=(len(self._rows), len(self._bounds)))
        rows.eliminate_zeros()
        lower, upper = scaled([row[1:] for row in self._rows])
        highs.addRows(len(lower), lower, upper, rows.nnz, rows.indptr, rows.indices, rows.data)
        return highs


def _after(branch: Branch, left: float, factor: float | None) -> Branch:
    """A branch as it is after an outage that leaves this share of its circuits."""
    rating = factor * branch.rating if factor else branch.emergency_rating or branch.rating
    return attrs.evolve(
        branch,
        reactance=branch.reactance / left,
        rating=rating * left,
        angle_min=-math.inf,
        angle_max=math.inf,
    )
