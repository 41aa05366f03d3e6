"""The user's own grid as one outage leaves it, with the dispatch held."""

from contextlib import suppress

import attrs
import numpy as np

from ots_framework.common.errors import InputError
from ots_framework.grid.components import Id
from ots_framework.grid.grid import Grid
from ots_framework.grid.selection import by_label, find
from ots_framework.physics.outage import Outage
from ots_framework.physics.takeover import fixed_change
from ots_framework.problem.problem import Problem


def outage_named(problem: Problem, label: Id) -> Outage:
    """Raises `InputError` unless it is screened, and a case file can hold what it leaves."""
    known, spellings = by_label((own.label, own) for own in problem.outages.each), [label]
    with suppress(InputError):
        spellings.append(problem.grid.branch(label).id)
    if (outage := find(known, *spellings)) is None:
        screened = problem.outages.listing(problem.outages.labels, 5)
        raise InputError(f"{label} is not among the outages that are screened: {screened}")
    parts = {
        "some circuits of a branch": any(outage.left),
        "a part of a bus": bool(outage.partings),
        "a DC link": any(control >= problem.network.n_generators for control in outage.controls),
    }
    for part in (part for part, is_lost in parts.items() if is_lost):
        raise InputError(f"the outage of {outage.label} takes {part}, which cannot be written to a case")
    return outage


def grid_after_outage(problem: Problem, outage: Outage) -> Grid:
    """Its units and demands are balanced, so it is no matter who would take a mismatch."""
    network, change, held = problem.network, fixed_change(outage, problem.network), problem.grids[0]
    outputs = dict(zip(network.generator_ids, (network.control_min + change.controls).tolist(), strict=False))
    less = dict(zip(network.bus_ids, (change.demand + change.fed).tolist(), strict=True))
    cut_off = {network.bus_ids[bus] for bus in outage.cut_off}
    grid = problem.grid.with_demand(
        {
            bus.id: demand
            for bus, own in zip(problem.grid.buses, held.buses, strict=True)
            if (demand := 0.0 if bus.id in cut_off else own.demand - less.get(bus.id, 0.0)) != bus.demand
        }
    )
    return attrs.evolve(
        grid.with_open(network.ids(np.array([*outage.branches, *outage.dead], dtype=int))),
        buses=[attrs.evolve(bus, in_service=False) if bus.id in cut_off else bus for bus in grid.buses],
        generators=[attrs.evolve(unit, output=outputs.get(unit.id, unit.output)) for unit in grid.generators],
    )
