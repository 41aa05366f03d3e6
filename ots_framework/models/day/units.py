"""Commitment and ramps, as rows. Arrays here are units × periods."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import attrs
import numpy as np
from scipy import sparse

from ots_framework.common.errors import InputError
from ots_framework.grid.components import Generator, Id
from ots_framework.grid.costs import Cost, PiecewiseCost, PolynomialCost, through_points
from ots_framework.grid.unit import Unit
from ots_framework.problem.day import Day
from ots_framework.problem.problem import Problem
from ots_framework.solvers.rows import Constraint, Rows

# A quadratic cost is held below so many of its points.
_CURVE_POINTS = 6


def with_units_free_to_stop(day: Day, *, at_least_cost: bool = False) -> Day:
    """Each committable unit may also give anything between 0 and its least output.

    `at_least_cost`, it pays no more for any output than it would by being off, or on for a part of the time.
    No schedule then costs more than it does with commitment.
    """

    def relaxed(own: Generator) -> Generator:
        if not own.in_service or own.absent or own.id not in day.units or not day.units[own.id].committable:
            return own
        cost = _convex_envelope(own, day.units[own.id].standby_cost) if at_least_cost else own.cost
        return attrs.evolve(own, cost=cost, p_min=min(own.p_min, 0.0), p_max=max(own.p_max, 0.0))

    def in_period(problem: Problem) -> Problem:
        grid = attrs.evolve(problem.grid, generators=map(relaxed, problem.grid.generators))
        return attrs.evolve(problem, grid=grid)

    return attrs.evolve(day, problems=map(in_period, day.problems))


def _convex_envelope(own: Generator, standby_cost: float) -> Cost:
    if math.isinf(own.p_max - own.p_min):
        raise InputError(f"generator {own.id} needs finite limits on its output to be committed")
    if isinstance(own.cost, PiecewiseCost):
        outputs, sag = (
            np.clip([-math.inf, *(mw for mw, _ in own.cost.points), math.inf], own.p_min, own.p_max),
            0.0,
        )
    else:
        outputs = np.linspace(own.p_min, own.p_max, _CURVE_POINTS)
        sag = (
            own.cost.quadratic * (outputs[1] - outputs[0]) ** 2 / 4
        )  # How far a parabola is below its chords.
    points = {mw: own.cost(mw) + standby_cost - sag for mw in outputs.tolist()}
    points[0.0] = min(points.get(0.0, 0.0), 0.0)
    hull: list[complex] = []
    for point in (complex(*own) for own in sorted(points.items())):
        while hull[1:] and ((hull[-1] - hull[-2]).conjugate() * (point - hull[-1])).imag <= 0:
            hull.pop()
        hull.append(point)
    return (
        through_points((own.real, own.imag) for own in hull)
        if hull[1:]
        else PolynomialCost(constant=points[0.0])
    )


class Status(NamedTuple):
    """Whether each unit is on, starts and stops in each period."""

    on: Rows
    starts: Rows
    stops: Rows


class Units:
    """Some of a day's units. One that is out of service in a period is off, whatever its times and ramps."""

    def __init__(self, day: Day, ids: Sequence[Id]) -> None:
        self.ids, self._units = ids, [day.units[label] for label in ids]
        running = [
            {g.id: g for g in own.grid.generators if g.in_service and not g.absent} for own in day.problems
        ]
        records = [[own.get(label) for own in running] for label in ids]
        shape, self._names = (len(ids), len(day)), day.names

        def each(read: Callable[[Generator], float]) -> np.ndarray:
            return np.array([[read(g) if g else 0.0 for g in row] for row in records], float).reshape(shape)

        self.is_there = each(bool) > 0
        self._least, self._most = each(lambda g: g.p_min), each(lambda g: g.p_max)
        self._no_load_cost, self._hours = each(lambda g: g.cost(0.0)), np.array(day.hours)
        self._was_on = 1.0 * (self._field("up_before") > 0) * self.is_there[:, :1]
        self._reach = np.abs([self._least, self._most]).max(axis=(0, 2), initial=0.0)[:, None]

    def _field(self, name: str) -> np.ndarray:
        return np.array([getattr(unit, name) for unit in self._units], float).reshape(-1, 1)

    def _earlier(self, rows: Rows, first: np.ndarray) -> Rows:
        """Those of the period before."""
        count = len(self._hours)
        return sparse.eye_array(count, k=-1, format="csr") @ rows + first * (np.arange(count) == 0)

    def on_range(self) -> tuple[np.ndarray, np.ndarray]:
        """A unit may have to see out a time that began before the day."""
        period, up, down = np.arange(len(self._hours)), self._field("up_before"), self._field("down_before")
        with np.errstate(invalid="ignore"):
            stays_on = (
                (period < self._field("min_up") - up) & (up > 0) & self.is_there.cumprod(axis=1, dtype=bool)
            )
            stays_off = (period < self._field("min_down") - down) & (down > 0)
        stays_off |= np.array([[name in unit.off_in for name in self._names] for unit in self._units])
        return 1.0 * stays_on, 1.0 * (self.is_there & ~stays_off)

    def commitment(self, output: Rows, status: Status) -> Iterator[tuple[str, Constraint]]:
        on, starts, stops = status
        yield "least_output", output >= on * self._least
        yield "most_output", output <= on * self._most
        yield "starts_and_stops", starts - stops == on - self._earlier(on, self._was_on)
        yield "min_up", self._recent("min_up", self.is_there) @ starts.reshaped(-1) <= on.reshaped(-1)
        always = np.ones_like(self.is_there)
        yield "min_down", self._recent("min_down", always) @ stops.reshaped(-1) <= 1 - on.reshaped(-1)

    def _recent(self, time: str, counts: np.ndarray) -> sparse.csr_array:
        """Sums over the periods within that time, back to the last in which nothing `counts`."""
        period = np.arange(len(self._hours))
        age, breaks = period[:, None] - period, np.cumsum(~counts, axis=1)
        windows = [
            sparse.csr_array(1.0 * ((age >= 0) & (age < max(length, 1)) & (own[:, None] == own)))
            for length, own in zip(self._field(time)[:, 0], breaks, strict=True)
        ]
        return sparse.csr_array(sparse.block_diag(windows))

    def costs(self, status: Status) -> Rows:
        """What commitment adds to the generators' own costs, which count every unit as on."""
        on, starts, stops = status
        per_hour = (on - 1) * self._no_load_cost + on * self._field("standby_cost")
        return per_hour * self._hours + starts * self._field("start_cost") + stops * self._field("stop_cost")

    def always_on(self) -> Status:
        on = np.ones(self.is_there.shape)
        return Status(Rows.fixed(on), Rows.fixed(0 * on), Rows.fixed(0 * on))

    def ramps(self, output: Rows, status: Status) -> Iterator[tuple[str, Constraint]]:
        on, starts, stops = status
        is_committed, before = self._field("committable") > 0, self._field("output_before")
        before = np.where(is_committed & (self._was_on == 0), 0.0, before)
        rise = output - self._earlier(output, np.nan_to_num(before))
        was_on = self._earlier(on, np.where(is_committed, self._was_on, 1.0))
        holds = self.is_there & np.hstack([~np.isnan(before), self.is_there[:, :-1]])
        # Where a limit is missing, one that can never bind stands in.
        unbinding = np.nan_to_num(2 * np.fmax(self._reach, np.abs(before)), posinf=0.0)
        as_in_pypsa = self._field("has_pypsa_ramps")
        for name, move, running, switched, other, edge in (
            ("ramp", rise, was_on, starts, stops, "start_ramp"),
            ("ramp_down", -rise, on, stops, starts, "stop_ramp"),
        ):
            limits = np.array([self._field(name), np.where(is_committed, self._field(edge), np.inf)])
            steady, at_edge = np.where(np.isfinite(limits), limits, unbinding)
            allowed = running * steady + (switched - other * as_in_pypsa) * at_edge
            yield name, (move <= allowed).where(holds & np.isfinite(limits).any(axis=0))


def binds(unit: Unit, records: Sequence[Generator]) -> bool:
    """Whether a unit's data can change any dispatch of a generator with these records."""
    outputs = [mw for own in records for mw in (own.p_min, own.p_max)]
    outputs += [] if unit.output_before is None else [unit.output_before]
    limits = [unit.ramp, unit.ramp_down]
    if unit.committable:
        is_costly = (
            unit.start_cost or unit.stop_cost or unit.standby_cost or any(own.cost(0.0) for own in records)
        )
        if (
            is_costly
            or unit.off_in
            or unit.down_before
            or not unit.up_before
            or any(own.p_min for own in records)
        ):
            return True
    return bool(records) and min(limits) < max(outputs) - min(outputs)
