"""Several demands, or whole states of a grid, that one plan must serve."""

import math
import os
from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import cached_property
from numbers import Real
from operator import attrgetter
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from ots_framework.common.errors import InputError, each_of, listing
from ots_framework.common.limits import check_scenarios
from ots_framework.grid.components import Branch, Bus, Generator, Link
from ots_framework.grid.grid import Grid
from ots_framework.grid.random_demand import RandomDemand

# What may not differ between a branch and its namesake in a scenario.
_WIRING = [
    "from_bus",
    "to_bus",
    "reactance",
    "tap",
    "shift",
    "shift_range",
    "angle_min",
    "angle_max",
    "circuits",
    "in_service",
]


_ALL_BUT_DEMAND = attrgetter(*(field.name for field in attrs.fields(Bus) if field.name != "demand"))


@attrs.frozen(eq=False)
class Scenario:
    """One state of the grid. Its cost counts in proportion to `weight`.

    Scenarios that differ only in demand share their `records`. Each one's `demand` is then its row of one
    array, with the MW of each bus, and its `grid` is made only if it is asked for.
    """

    name: str
    records: Grid
    weight: float = 1.0
    demand: np.ndarray | None = attrs.field(default=None, repr=False)

    @cached_property
    def grid(self) -> Grid:
        return self.records if self.demand is None else with_demand_row(self.records, self.demand)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Scenario) or (self.name, self.weight) != (other.name, other.weight):
            return False
        if self.demand is None or other.demand is None:
            return self.grid == other.grid
        return np.array_equal(self.demand, other.demand) and self.records == other.records

    def __hash__(self) -> int:
        return hash((self.name, self.weight))


def with_demand_row(grid: Grid, demand: np.ndarray) -> Grid:
    """The grid with these MW at its buses, in their order."""
    return grid.with_demand({bus.id: mw for bus, mw in zip(grid.buses, demand.tolist(), strict=True)})


def demand_array(scenarios: Sequence[Scenario]) -> np.ndarray | None:
    """Scenarios × buses in MW, if there are scenarios and they differ in nothing else."""
    if not scenarios or any(
        own.demand is None or own.records is not scenarios[0].records for own in scenarios
    ):
        return None
    return np.array([own.demand for own in scenarios])


def scenario_grids(grid: Grid, given: Any, seed: int = 0) -> dict[str, Grid]:
    """Name → grid, from a count, a `RandomDemand`, a path, or a mapping of names to demands or grids."""
    return _grids(grid, _by_name(_resolved(grid, given, seed).items()))


def as_scenarios(grid: Grid, given: Any, weights: Any) -> tuple[Scenario, ...]:
    """Checked scenarios with the same records as each other, in the same order."""
    if given is None or (isinstance(given, tuple) and not given):
        if weights is not None:
            raise InputError("weights need scenarios")
        return ()
    if isinstance(given, tuple | list) and given and all(isinstance(entry, Scenario) for entry in given):
        own: Any = {scenario.name: scenario.weight for scenario in given}
        records, demands, given = given[0].records, demand_array(given), _by_name((s.name, s) for s in given)
    else:
        given = _resolved(grid, given, 0)
        records, demands, own, given = grid, None, getattr(given, "weights", None), _by_name(given.items())
    check_scenarios(len(given), len(grid.buses))
    shares = checked_weights(list(given), own if weights is None else weights)
    if demands is None:
        given = {name: entry.grid if isinstance(entry, Scenario) else entry for name, entry in given.items()}
        records, demands = grid, _demand_rows(grid, given.values())
    if demands is not None:
        records = records if records is grid else _like(grid, records, next(iter(given)))
        return tuple(
            Scenario(name, records, shares[name], row) for name, row in zip(given, demands, strict=True)
        )
    grids = _grids(grid, given)
    grids = {name: _like(grid, other, name) for name, other in grids.items()}
    for table in ("generators", "links"):
        grids = _with_same_units(grids, table)
    return tuple(Scenario(name, other, shares[name]) for name, other in grids.items())


def _resolved(grid: Grid, given: Any, seed: int) -> Mapping[Any, Any]:
    if isinstance(given, int):
        given = RandomDemand(given, seed=seed)
    if callable(given):
        given = given(grid)
    if isinstance(given, str | os.PathLike):
        from ots_framework.io.tables.demands import read_scenarios

        given = read_scenarios(Path(given), grid)
    if isinstance(given, list | tuple):
        given = dict(enumerate(given, 1))
    if not isinstance(given, Mapping) or not given:
        raise InputError(
            "scenarios must be a count, a RandomDemand, a path, or a mapping of names to demands or grids"
        )
    return given


def _by_name(entries: Iterable[tuple[Any, Any]]) -> dict[str, Any]:
    named: dict[str, Any] = {}
    for name, entry in entries:
        if str(name) in named:
            raise InputError(f"two scenarios are named {name}")
        named[str(name)] = entry
    return named


def _demand_rows(grid: Grid, entries: Collection[Any]) -> np.ndarray | None:
    """None unless each entry gives finite demands to the grid's own buses, and changes nothing else."""
    column = {bus.id: at for at, bus in enumerate(grid.buses)}
    rows = np.tile([bus.demand for bus in grid.buses], (len(entries), 1))
    for row, entry in zip(rows, entries, strict=True):
        if isinstance(entry, Grid) and not _differs_in_demand_alone(grid, entry):
            return None
        try:
            demand = {bus.id: bus.demand for bus in entry.buses} if isinstance(entry, Grid) else dict(entry)
            row[[column[bus] for bus in demand]] = list(demand.values())
        except (KeyError, TypeError, ValueError):
            return None
    return rows if np.isfinite(rows).all() else None


def _differs_in_demand_alone(grid: Grid, other: Grid) -> bool:
    """As a copy from `with_demand` does. Equality would overlook the outputs, which may be held."""
    shared = ("branches", "generators", "links", "source")
    return (
        all(getattr(other, field) is getattr(grid, field) for field in shared)
        and (other.base_mva, other.has_costs) == (grid.base_mva, grid.has_costs)
        and list(map(_ALL_BUT_DEMAND, other.buses)) == list(map(_ALL_BUT_DEMAND, grid.buses))
    )


def _grids(grid: Grid, given: Mapping[str, Any]) -> dict[str, Grid]:
    grids = {}
    for name, entry in given.items():
        try:
            grids[name] = entry if isinstance(entry, Grid) else grid.with_demand(entry)
        except InputError as error:
            raise InputError(f"scenario {name}: {error}") from None
        except (TypeError, ValueError):
            raise InputError(f"scenario {name} is neither a Grid nor a mapping of bus ids to MW") from None
    return grids


def checked_weights(names: list[str], given: Any) -> dict[str, float]:
    if given is None:
        return dict.fromkeys(names, 1.0)
    if hasattr(given, "items"):
        weights = {str(name): weight for name, weight in given.items()}
        if wrong := weights.keys() ^ set(names):
            raise InputError(f"weights must name each scenario once; check {listing(sorted(wrong))}")
    elif not isinstance(given, Iterable) or len(given := list(given)) != len(names):
        raise InputError(f"weights must be a mapping by name, or {len(names)} numbers in order")
    else:
        weights = dict(zip(names, given, strict=True))
    for name, weight in weights.items():
        if not isinstance(weight, Real) or not 0 <= float(weight) < math.inf:
            raise InputError(
                f"the weight of scenario {name} is {weight!r}; it must be finite and not negative"
            )
    if not any(weights.values()):
        raise InputError("the weights of the scenarios are all zero")
    return {name: float(weight) for name, weight in weights.items()}


def _like(grid: Grid, other: Grid, name: str) -> Grid:
    """`other` with its buses and branches in the order of `grid`, which also says what may open."""
    if other.base_mva != grid.base_mva:
        raise InputError(f"scenario {name}: its base is {other.base_mva:g} MVA, not {grid.base_mva:g}")
    buses, branches = {bus.id: bus for bus in other.buses}, {branch.id: branch for branch in other.branches}
    for kind, theirs, ours in (("bus", buses, grid.buses), ("branch", branches, grid.branches)):
        if wrong := theirs.keys() ^ {record.id for record in ours}:
            raise InputError(f"scenario {name}: {each_of(kind, sorted(wrong, key=str))} is in one grid only")
    if wrong_buses := [bus.id for bus in grid.buses if bus.in_service != buses[bus.id].in_service]:
        raise InputError(f"scenario {name}: {each_of('bus', wrong_buses)} is in service in one grid only")

    def matched(branch: Branch) -> Branch:
        if (twin := branches[branch.id]) is branch:
            return branch
        if field := next((f for f in _WIRING if getattr(twin, f) != getattr(branch, f)), None):
            raise InputError(
                f"scenario {name}: the {field} of branch {branch.id} differs; only a branch's ratings may"
            )
        return attrs.evolve(twin, switchable=branch.switchable)

    ordered = [buses[bus.id] for bus in grid.buses]
    ordered = [
        twin if twin.reference == bus.reference else attrs.evolve(twin, reference=bus.reference)
        for bus, twin in zip(grid.buses, ordered, strict=True)
    ]
    return attrs.evolve(other, buses=ordered, branches=map(matched, grid.branches))


def _with_same_units(grids: dict[str, Grid], table: str) -> dict[str, Grid]:
    """A unit that runs in some scenarios only is in the others too, held at 0 MW."""
    running = {name: {u.id: u for u in getattr(grid, table) if u.in_service} for name, grid in grids.items()}
    union = {label: unit for units in reversed(running.values()) for label, unit in units.items()}
    order = list(dict.fromkeys(label for units in running.values() for label in units))
    aligned = {}
    for name, units in running.items():
        if moved := [label for label, unit in units.items() if _wiring(unit) != _wiring(union[label])]:
            raise InputError(f"scenario {name}: {each_of(table[:-1], moved)} is connected differently")
        idle: Any = {"p_min": 0, "p_max": 0, "cost": 0, "output": 0}
        idle |= {"loss": 0} if table == "links" else {"absent": True, "slack": False}
        padded: Any = {table: [units.get(label) or attrs.evolve(union[label], **idle) for label in order]}
        aligned[name] = grids[name] if list(units) == order else attrs.evolve(grids[name], **padded)
    return aligned


def _wiring(unit: Generator | Link) -> tuple[object, ...]:
    return (unit.bus,) if isinstance(unit, Generator) else (unit.from_bus, unit.to_bus)
