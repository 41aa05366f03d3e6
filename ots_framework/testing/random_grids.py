"""Small random grids on which switching matters.

Random ratings almost always give an uncongested or infeasible grid. So each island is built round a
hidden plan: open some branches, serve the load from the cheap generator, and rate every branch at
just what it then carries. Closing the hidden branches usually overloads something, and dear local
generators, if there are any, must run. Numbers are small and round, but for the features
that mimic exports: stand-ins for "unlimited", extreme reactances and other scales. Grids shrink towards
a plain triangle.
"""

import math
from collections.abc import Collection
from typing import Any

import attrs
import numpy as np
from hypothesis import strategies as st

from ots_framework.common.errors import InputError
from ots_framework.grid.components import Branch, Bus, Generator, Link
from ots_framework.grid.costs import Cost, PiecewiseCost, PolynomialCost
from ots_framework.grid.grid import Grid

FEATURES = frozenset(
    {
        "fixed", "unrated", "taps", "shifters", "angle_limits", "negative_reactance", "zero_reactance",
        "p_min", "islands", "curved_costs", "shunts", "out_of_service", "excess_demand",
        "stand_ins", "extreme_reactance", "scales", "links", "shift_ranges", "circuits",
        "ring", "resonance", "twins",
    }
)  # fmt: skip
# The odds against a feature are 4 to 1, except here: a forgotten shift shows on few grids that have one.
_ODDS = {"shifters": 2}


def grids(
    max_buses: int = 6, max_loops: int = 4, features: Collection[str] = FEATURES, always: Collection[str] = ()
) -> st.SearchStrategy[Grid]:
    """Make a Hypothesis strategy for small grids. Parallel branches and bridges always occur.

    Parameters
    ----------
    max_buses : int, default 6
        A grid has from 3 to so many buses, and at times a second small island.
    max_loops : int, default 4
        The most branches beyond those of a spanning tree. "resonance" and "twins" each add one more.
    features : list of str, default FEATURES
        Each grid has a few of these.
    always : list of str, optional
        Features that every grid has.

    Returns
    -------
    hypothesis.strategies.SearchStrategy
        It draws a `Grid`.

    Examples
    --------
    >>> from hypothesis import find
    >>> len(find(grids(), lambda grid: True).buses)
    3
    """
    if unknown := {*features, *always} - FEATURES:
        raise InputError(f"unknown features {sorted(unknown)}; choose from {sorted(FEATURES)}")
    if max_buses < 3 or max_loops < 1:
        raise InputError("a grid needs max_buses of at least 3 and max_loops of at least 1")
    return _grids(max_buses, max_loops, sorted(features), set(always))


@st.composite
def _grids(draw: st.DrawFn, max_buses: int, max_loops: int, features: list[str], always: set[str]) -> Grid:
    wanted = {name for name in features if draw(st.sampled_from([False] * _ODDS.get(name, 4) + [True]))}
    wanted |= always
    builder = _Builder(draw, wanted)
    builder.add_island(draw(st.integers(3, max_buses)), max_loops)
    if "islands" in wanted:
        builder.add_island(draw(st.integers(1, 3)), 1)
    if "out_of_service" in wanted:
        builder.branches.append(Branch(len(builder.branches) + 1, 1, 2, 0.1, 10, in_service=False))
        builder.generators.append(Generator(len(builder.generators) + 1, 2, 0, 100, in_service=False))
    links = builder.links() if "links" in wanted else []
    grid = Grid(builder.buses, builder.branches, builder.generators, links=links, name="random")
    if "scales" in wanted:
        power, cost = (draw(st.sampled_from(choice)) for choice in ([1, 1e3, 1e-2], [1, 1e5, 1e-3]))
        grid = rescaled(grid, power, cost)
    return grid


def rescaled(grid: Grid, power: float = 1.0, cost: float = 1.0) -> Grid:
    """The same grid in other units: every MW times `power`, and every cost per hour times `cost`."""

    def times(record: Any, *fields: str) -> Any:
        values = {field: getattr(record, field) for field in fields}
        return attrs.evolve(record, **{field: value * power for field, value in values.items() if value})

    def priced(unit: Any) -> Any:
        if isinstance(curve := unit.cost, PiecewiseCost):
            return attrs.evolve(unit, cost=PiecewiseCost([(p * power, c * cost) for p, c in curve.points]))
        terms = (curve.linear / power, curve.quadratic / power**2, curve.constant)
        return attrs.evolve(unit, cost=PolynomialCost(*(cost * term for term in terms)))

    return attrs.evolve(
        times(grid, "base_mva"),
        buses=[times(bus, "demand", "shunt") for bus in grid.buses],
        branches=[times(branch, "rating", "emergency_rating") for branch in grid.branches],
        generators=[priced(times(unit, "p_min", "p_max", "output")) for unit in grid.generators],
        links=[priced(times(link, "p_min", "p_max", "loss", "output")) for link in grid.links],
    )


class _Builder:
    def __init__(self, draw: st.DrawFn, features: set[str]) -> None:
        self._draw, self._features = draw, features
        self.buses: list[Bus] = []
        self.branches: list[Branch] = []
        self.generators: list[Generator] = []

    def _pick(self, *options: Any) -> Any:
        """The first option is the one that shrinking goes for."""
        return self._draw(st.sampled_from(options))

    def _vary(self, feature: str, plain: Any, *options: Any) -> Any:
        return self._pick(plain, *options) if feature in self._features else plain

    def add_island(self, size: int, max_loops: int) -> None:
        first = len(self.buses) + 1
        ids = list(range(first, first + size))
        buses = [
            Bus(bus, self._pick(0, 10, 20, 40), shunt=self._vary("shunts", 0, 5, -5)) for bus in ids[:-1]
        ]
        buses.append(Bus(ids[-1], self._pick(30, 60, 90)))
        load = np.array([bus.demand + bus.shunt for bus in buses])

        is_ring = "ring" in self._features and size > 2
        tree = [
            self._branch(ids[k - 1 if is_ring else self._draw(st.integers(0, k - 1))], ids[k])
            for k in range(1, size)
        ]
        loops = [(self._branch(ids[-1], ids[0]), False)] if is_ring else []
        for number in range(
            self._draw(st.integers(0 if is_ring else 1, max_loops - is_ring)) if size > 1 else 0
        ):
            start = self._draw(st.integers(0, size - 1))
            end = (start + self._draw(st.integers(1, size - 1))) % size
            loops.append((self._branch(ids[start], ids[end]), number == 0 or self._pick(True, False)))
        closed = tree + [branch for branch, hidden in loops if not hidden]
        if "resonance" in self._features and tree:
            # A series capacitor that nearly cancels a line. The two carry 50 times what passes through them.
            line = self._pick(*tree)
            closed.append(attrs.evolve(line, reactance=-0.98 * line.reactance))
        injection = self._add_generators(ids, load)
        flows, drops = _power_flow(closed, first, injection - load)
        rated = [
            self._limit(branch, flow, drop) for branch, flow, drop in zip(closed, flows, drops, strict=True)
        ]
        rated += [attrs.evolve(branch, rating=self._pick(1, 5, 10, 30)) for branch, hidden in loops if hidden]
        if "twins" in self._features and rated:
            rated.append(self._pick(*rated))
        self.branches += [attrs.evolve(b, id=n) for n, b in enumerate(rated, len(self.branches) + 1)]
        surge = self._vary("excess_demand", 1, 1.5, 3)
        self.buses += [attrs.evolve(bus, demand=bus.demand * surge) for bus in buses]

    def links(self) -> list[Link]:
        """One from the cheap generator's bus, perhaps to another island."""
        end, most = self._pick(*(bus.id for bus in reversed(self.buses[1:]))), self._pick(10, 30)
        lossy: Any = self._pick(
            {}, {"efficiency": 0.9, "cost": 0.5}, {"loss": 1, "cost": PolynomialCost(0, 0.05)}
        )
        return [Link(1, 1, end, most, self._pick(0, -most), **lossy)]

    def _branch(self, start: int, end: int) -> Branch:
        reactance = self._pick(0.1, 0.2, 0.5, 0.05)
        reactance = self._vary("negative_reactance", reactance, reactance, -0.013)
        reactance = self._vary("zero_reactance", reactance, reactance, 0.0)
        reactance = self._vary("extreme_reactance", reactance, reactance, 1e-5, 50.0)
        tap = self._vary("taps", 1, 0.9, 1.25)
        shift = self._vary("shifters", 0, 0, 5, -10, 40) if reactance else 0
        switchable = self._vary("fixed", True, False)
        return Branch(
            0,
            start,
            end,
            reactance,
            tap=tap,
            shift=shift,
            switchable=switchable,
            transformer=tap != 1 or shift != 0,
        )

    def _limit(self, branch: Branch, flow: float, drop: float) -> Branch:
        rating = max(math.ceil(abs(flow) - 1e-6), 1) + self._pick(0, 5, 20)
        rating = self._vary("stand_ins", rating, rating, 99_999, 1e10)
        branch = attrs.evolve(branch, rating=self._vary("unrated", rating, math.inf))
        kind = self._vary("angle_limits", "none", "symmetric", "one_sided", "away_from_zero")
        reach = math.floor(abs(drop)) + 1
        least, most = {
            "none": (-math.inf, math.inf),
            "symmetric": (-reach, reach),
            "one_sided": (-math.inf, math.floor(drop) + 1),
            "away_from_zero": (math.ceil(drop) - 1, math.floor(drop) + 1),
        }[kind]
        branch = attrs.evolve(
            branch, angle_min=least, angle_max=most, circuits=self._vary("circuits", 1, 2, 3)
        )
        travel = (
            self._vary("shift_ranges", None, None, (-1, 2)) if kind == "none" and branch.reactance else None
        )
        return attrs.evolve(branch, shift_range=travel and tuple(branch.shift + end for end in travel))

    def _add_generators(self, ids: list[int], load: np.ndarray) -> np.ndarray:
        """Returns the hidden plan's output at each bus."""
        total, output = float(load.sum()), np.zeros(len(ids))
        p_min, p_max = self._vary("stand_ins", (0, total + self._pick(0, 50)), (0, 1e9), (-1e9, 1e9))
        self._add_generator(ids[0], 1, p_max, p_min)
        for at in range(1, len(ids)):
            if load[at] > 0 and self._pick(True, True, True, False):
                output[at] = self._vary("p_min", 0, 5)
                price = self._pick(5, 3, 10) * self._vary("scales", 1, 1, 1000)
                self._add_generator(ids[at], price, self._pick(100, 40), output[at])
        output[0] = total - output.sum()
        return output

    def _add_generator(self, bus: int, price: float, p_max: float, p_min: float = 0) -> None:
        cost: Cost = self._vary(
            "curved_costs",
            PolynomialCost(price),
            PolynomialCost(price, quadratic=0.02, constant=7),
            PiecewiseCost([(0, 0), (20, 20 * price), (40, 60 * price)]),
        )
        self.generators.append(Generator(len(self.generators) + 1, bus, cost, max(p_max, p_min), p_min))


def _power_flow(branches: list[Branch], first: int, injection: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each branch's flow in MW and angle difference in degrees, on 100 MVA."""
    incidence = np.zeros((len(branches), len(injection)))
    for row, branch in enumerate(branches):
        incidence[row, [int(branch.from_bus) - first, int(branch.to_bus) - first]] = 1, -1
    reactance = np.diag([branch.reactance * branch.tap / 100 for branch in branches])
    system = np.block([[np.zeros((len(injection),) * 2), incidence.T], [incidence, -reactance]])
    sides = np.concatenate([injection, np.radians([branch.shift for branch in branches])])
    angles, flows = np.split(np.linalg.lstsq(system, sides)[0], [len(injection)])
    return flows.round(6), np.degrees(incidence @ angles).round(6)
