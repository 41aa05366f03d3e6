"""The dispatch that a grid's file gives: held as it is, or with a cost for moving away from it."""

from typing import Any

import attrs
import numpy as np

from ots_framework.common.errors import NoDispatchToHold, by_name
from ots_framework.grid.components import Id
from ots_framework.grid.contingency import participation
from ots_framework.grid.costs import PiecewiseCost
from ots_framework.grid.grid import Grid

# A solved AC case has a few percent of losses on top of its demand. More than this is another state.
_LARGEST_MISMATCH = 0.1
# More than this at one bus can overload the branches there.
_LARGE_MISMATCH = 0.005
_WARNING = "; warning: at one bus that can make overloads that do not exist; see --slack distributed"

SLACKS = ("reference", "distributed")


def with_redispatch_cost(grid: Grid, price: float) -> Grid:
    """Each generator costs nothing at its `output`, and `price` for each MW more or less."""
    running = grid.network.generator_position
    if unknown := [unit.id for unit in grid.generators if unit.id in running and unit.output is None]:
        raise NoDispatchToHold(
            "redispatch_cost needs a dispatch, and the grid gives no output for "
            f"{by_name('generator', unknown)}"
        )

    def cost(output: float) -> PiecewiseCost:
        return PiecewiseCost([(output + mw, price * abs(mw)) for mw in (-grid.base_mva, 0.0, grid.base_mva)])

    return attrs.evolve(
        grid,
        generators=[attrs.evolve(g, cost=cost(g.output or 0.0)) for g in grid.generators],
        has_costs=True,
    )


def held(grid: Grid, slack: str = "reference") -> tuple[Grid, list[str]]:
    """Each unit fixed at its `output` and each shifter at its `shift`, and notes on any mismatch."""
    network = grid.network
    live = {"generator": set(network.generator_ids), "link": set(network.link_ids)}

    def fixed(kind: str, unit: Any, extra: float = 0.0) -> Any:
        if unit.id not in live[kind]:
            return unit
        return attrs.evolve(unit, p_min=unit.output + extra, p_max=unit.output + extra)

    for kind, units in (("generator", grid.generators), ("link", grid.links)):
        if unknown := [unit.id for unit in units if unit.id in live[kind] and unit.output is None]:
            raise NoDispatchToHold(
                f"the dispatch cannot be held: the grid gives no output for {by_name(kind, unknown)}"
            )
    running = [unit for unit in grid.generators if unit.id in live["generator"]]
    outputs = [unit.output for unit in running]
    outputs += [link.output for link in grid.links if link.id in live["link"]]
    given = network.injection @ np.pad(np.array(outputs, dtype=float), (0, len(network.shifters)))

    is_slack, is_present = np.array([(unit.slack, not unit.absent) for unit in running]).T
    extra: dict[Id, float] = {}
    shed, notes = {}, []
    for island, at in enumerate(network.reference_buses):
        inside, bus = network.island == island, network.bus_ids[at]
        supply, demand = given[inside].sum(), network.load[inside].sum()
        scale = max(np.abs(network.load[inside]).sum(), np.abs(given[inside]).sum() / 2)
        if abs(demand - supply) > _LARGEST_MISMATCH * scale and not grid.has_set_points:
            where = f" in the island of bus {bus}" if len(network.reference_buses) > 1 else ""
            raise NoDispatchToHold(
                f"the dispatch cannot be held: the output{where} adds up to {supply:,.6g} MW and the "
                f"demand to {demand:,.6g} MW"
            )
        taker = f"the reference bus {bus}"
        is_large = slack != "distributed" and abs(demand - supply) > _LARGE_MISMATCH * scale
        if slack == "distributed":
            shares, taker = participation(running, inside[network.generator_bus]), "the distributed slack"
            if not shares.any() and abs(demand - supply) > 1e-6 * scale:
                raise NoDispatchToHold(
                    f"the dispatch cannot be held: no running unit in the island of bus {bus} has a maximum "
                    f"output above 0, to share a mismatch of {demand - supply:+,.4g} MW"
                )
            extra |= {running[k].id: shares[k] * (demand - supply) for k in np.flatnonzero(shares)}
        elif len(there := np.flatnonzero(is_slack & inside[network.generator_bus])):
            extra[network.generator_ids[there[0]]] = demand - supply
            taker = f"the slack generator {network.generator_ids[there[0]]}"
        elif len(there := np.flatnonzero(is_present & (network.generator_bus == at))):
            extra[network.generator_ids[there[network.p_max[there].argmax()]]] = demand - supply
        else:
            shed[bus] = demand - supply
        if abs(demand - supply) > 1e-6 * scale:
            notes.append(
                f"{taker} takes a mismatch of {demand - supply:+,.4g} MW" + _WARNING * bool(is_large)
            )
    return attrs.evolve(
        grid,
        buses=[attrs.evolve(b, demand=b.demand - shed[b.id]) if b.id in shed else b for b in grid.buses],
        branches=[attrs.evolve(b, shift_range=None) if b.shift_range else b for b in grid.branches],
        generators=[fixed("generator", unit, extra.get(unit.id, 0.0)) for unit in grid.generators],
        has_costs=True,
        links=[fixed("link", link) for link in grid.links],
    ), notes
