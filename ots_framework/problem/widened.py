"""Plain grids whose flows include all of a problem's: what a big-M strategy is asked about."""

import math
from typing import Any

import attrs
import numpy as np

from ots_framework.actions.split.action import unused_id
from ots_framework.grid.components import Branch, Bus, Id
from ots_framework.grid.grid import Grid
from ots_framework.grid.network import Network
from ots_framework.physics.outage import Outage
from ots_framework.physics.takeover import fixed_change, output_range
from ots_framework.problem.problem import Problem


def widened_grids(problem: Problem, overload: float = math.inf, outage: int | None = None) -> list[Grid]:
    """One for each scenario: intact, or after the outage with this number.

    Where overloads have a price, each rating is raised by the most that it can be passed by:
    `overload` MW on average over the scenarios.
    """
    if problem.overload_price is None and outage is None:
        return list(problem.grids)

    def widened(grid: Grid, share: float) -> Grid:
        extra = 0.0 if problem.overload_price is None else overload / share if share else math.inf
        if outage is not None:
            return grid_after(grid, problem.outages.each[outage], problem.emergency_factor, extra)
        return attrs.evolve(grid, branches=[attrs.evolve(b, rating=b.rating + extra) for b in grid.branches])

    return [widened(grid, share) for grid, share in zip(problem.grids, problem.shares, strict=True)]


def grid_after(grid: Grid, outage: Outage, emergency_factor: float | None, extra: float = 0.0) -> Grid:
    """What is left, with the emergency ratings plus `extra` MW, and room for the units that take over.

    A bus that is cut off stays, as an island with nothing on it.
    """
    shares = dict(zip(outage.branches, outage.left, strict=True)) | dict.fromkeys(outage.dead, 0.0)

    def branch_after(branch: Branch) -> Branch:
        left = shares.get(grid.network.branch_position.get(branch.id, -1), 1.0)
        rating = (
            emergency_factor * branch.rating if emergency_factor else branch.emergency_rating or branch.rating
        )
        return attrs.evolve(
            branch,
            in_service=branch.in_service and left > 0,
            reactance=branch.reactance / (left or 1),
            rating=rating * (left or 1) + extra,
            circuits=round(branch.circuits * (left or 1)),
            angle_min=-math.inf,
            angle_max=math.inf,
        )

    after = attrs.evolve(grid, branches=map(branch_after, grid.branches))
    return _with_power_moved(after, outage, grid.network) if outage.moves_power else after


def _with_power_moved(grid: Grid, outage: Outage, network: Network) -> Grid:
    low, high = output_range(outage, network, (network.control_min, network.control_max))
    change, n_units = fixed_change(outage, network), network.n_generators
    # A lost link keeps its fixed loss in its record, which `fed` makes up for.
    less = dict(zip(network.bus_ids, (change.demand + change.fed).tolist(), strict=True))
    buses = {bus.id: attrs.evolve(bus, demand=bus.demand - less.get(bus.id, 0.0)) for bus in grid.buses}
    branches = {branch.id: branch for branch in grid.branches}
    units: list[Any] = [*map(grid.generator, network.generator_ids), *map(grid.link, network.link_ids)]
    units = [
        attrs.evolve(u, p_min=least, p_max=most) for u, least, most in zip(units, low, high, strict=False)
    ]
    for parting in outage.partings:
        first = network.bus_ids[parting.load.bus]
        second = unused_id(list(buses.values()), first)
        mw = parting.load.within(network)
        buses[first], buses[second] = (
            attrs.evolve(buses[first], demand=buses[first].demand - mw),
            Bus(second, mw),
        )
        branches |= {
            own: _moved(branches[own], first, second) for own in network.ids(np.array(parting.branches))
        }
        units = [_moved(u, first, second) if at in parting.controls else u for at, u in enumerate(units)]
    return attrs.evolve(
        grid,
        buses=buses.values(),
        branches=branches.values(),
        generators=units[:n_units],
        links=units[n_units:],
    )


def _moved(record: Any, first: Id, second: Id) -> Any:
    ends = [name for name in ("bus", "from_bus", "to_bus") if getattr(record, name, None) == first]
    return attrs.evolve(record, **dict.fromkeys(ends, second))
