"""A pandapower network as a `Grid`, and a plan's openings in such a network."""

import copy
import json
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import attrs
import numpy as np

from ots_framework.common.errors import InputError, MissingCosts, each_of, listing, require
from ots_framework.grid.components import Branch, Bus, Generator, Id
from ots_framework.grid.grid import Grid
from ots_framework.io.matpower.case import HOW_TO_SUPPLY_COSTS, MatpowerCase, to_grid
from ots_framework.io.matpower.columns import COLUMN
from ots_framework.io.pandapower import coverage, units
from ots_framework.io.pandapower.internal_case import RATED_TABLES, SWITCH_RX_IN_DC, InternalCase
from ots_framework.io.pandapower.json_file import PandapowerSource
from ots_framework.io.pandapower.shifters import tap_fields
from ots_framework.io.pandapower.switches import with_couplers
from ots_framework.io.pandapower.units import element
from ots_framework.io.quiet import quiet
from ots_framework.io.slack import balanced_generators

_SWITCHABLE = ("line", "trafo", "impedance")
_END_COLUMNS = {
    "line": ("from_bus", "to_bus"),
    "impedance": ("from_bus", "to_bus"),
    "trafo": ("hv_bus", "lv_bus"),
    "switch": ("bus", "element"),
}


def from_pandapower(net: Any, *, need_costs: bool = True, origin: str = "the pandapower network") -> Grid:
    """Buses keep their index. Branches and generators get ids such as "line:3" and "ext_grid:0"."""
    pandapower = require("pandapower", "pandapower")
    if need_costs and not len(net.poly_cost) and not len(net.pwl_cost):
        raise MissingCosts(
            f"{origin}: there are no costs: add them with create_poly_cost, or {HOW_TO_SUPPLY_COSTS}"
        )
    fixed = units.fixed_units(net)
    case = InternalCase(net, origin, fixed)
    by_row = to_grid(MatpowerCase(case.fields, origin), str(net.name or "pandapower"), need_costs=False)
    buses = _buses(net, case, by_row.buses)
    bus_of = {index: case.bus_ids[row] for index, row in case.bus_row.items()}
    costs = units.costs_by_element(net) if need_costs else {}

    def priced(unit: Any) -> Any:
        cost = costs.pop(unit.id, 0.0)
        if isinstance(cost, InputError) and unit.in_service:
            raise InputError(f"{origin}: {cost}")
        return unit if isinstance(cost, InputError) else attrs.evolve(unit, cost=cost)

    generators = [priced(unit) for unit in _generators(net, case, by_row.generators, buses)]
    generators += [
        Generator(label, bus_of[unit.bus], 0.0, unit.mw, unit.mw, output=unit.output)
        for label, unit in fixed.items()
    ]
    with quiet():
        source = PandapowerSource(pandapower.to_json(net))
    grid = attrs.evolve(
        by_row,
        buses=buses,
        branches=with_couplers(net, _branches(net, case, by_row.branches, buses, origin), buses, bus_of),
        generators=generators,
        links=[priced(link) for link in units.links(net, bus_of)],
        source=source,
    )
    notes, unmodelled = [*coverage.notes(net), *_notes(net, grid, costs)], coverage.unmodelled(net, grid)
    return attrs.evolve(grid, generators=_with_slack_outputs(net, grid), notes=notes, unmodelled=unmodelled)


def open_in_pandapower(net: Any, branches: Iterable[Id]) -> None:
    import pandapower

    for label in branches:
        table, index = element(label)
        if table == "switch":
            net.switch.loc[index, "closed"] = False
        elif table == "trafo3w":
            bus = net.trafo3w.at[index, f"{str(label).rpartition(':')[2]}_bus"]
            pandapower.create_switch(net, bus, index, "t3", closed=False)
        else:
            net[table].loc[index, "in_service"] = False


def _buses(net: Any, case: InternalCase, by_row: Iterable[Bus]) -> list[Bus]:
    names, loads = net.bus["name"].dropna().astype(str).to_dict(), units.demand_by_bus(net)
    zones = {at: str(zone).removesuffix(".0") for at, zone in net.bus["zone"].dropna().items()}
    joined: dict[int, list[tuple[Id, float]]] = {}
    for index, row in case.bus_row.items():
        if index != case.bus_ids[row]:
            joined.setdefault(row, []).append((index, loads.get(index, 0.0)))
    return [
        attrs.evolve(
            bus,
            id=label,
            name=names.get(label, ""),
            position=_position(net, label),
            joined=tuple((other, mw * bus.in_service) for other, mw in joined.get(row, ())),
            auxiliary=label not in case.bus_row,
            areas=(zones[label],) if label in zones else (),
        )
        for row, (bus, label) in enumerate(zip(by_row, case.bus_ids, strict=True))
    ]


def _branches(
    net: Any, case: InternalCase, by_row: Iterable[Branch], buses: list[Bus], origin: str
) -> list[Branch]:
    branches = []
    with quiet():
        taps = tap_fields(net, origin)
    emergency = _emergency_ratings(net, origin) or [0.0] * len(case.branch_labels)
    for branch, label, emergency_rating in zip(by_row, case.branch_labels, emergency, strict=True):
        table, index = element(label)
        rows, ends = net[table], (buses[int(branch.from_bus)].id, buses[int(branch.to_bus)].id)
        stated = tuple(int(rows.at[index, column]) for column in _END_COLUMNS.get(table, ())) or ends
        branches.append(
            attrs.evolve(
                branch,
                id=label,
                name=units.name_of(rows, index),
                from_bus=ends[0],
                to_bus=ends[1],
                file_ends=None if stated == ends else stated,
                emergency_rating=emergency_rating or None,
                circuits=max(int(rows.at[index, "parallel"]), 1) if table in ("line", "trafo") else 1,
                switchable=table in _SWITCHABLE,
                transformer=table.startswith("trafo"),
                part_of=f"{table}:{index}" if table == "trafo3w" else None,
                **taps.get(label, {}),
            )
        )
    return branches


def _emergency_ratings(net: Any, origin: str) -> list[float]:
    """Each branch's MW at its `max_loading_percent_nminus1`, or 0. Empty if no table has that column."""
    if not any("max_loading_percent_nminus1" in net[table] for table in RATED_TABLES):
        return []
    after_outage = copy.deepcopy(net)
    for table in RATED_TABLES:
        limits = units.optional_column(net[table], "max_loading_percent_nminus1")
        after_outage[table]["max_loading_percent"] = limits.astype(float).fillna(np.inf)
    case = InternalCase(after_outage, origin)
    ratings = zip(case.branch_labels, case.fields["branch"][:, COLUMN["RATE_A"]].tolist(), strict=True)
    return [mw if element(label)[0] in RATED_TABLES else 0.0 for label, mw in ratings]


def _generators(
    net: Any, case: InternalCase, by_row: Iterable[Generator], buses: list[Bus]
) -> list[Generator]:
    generators = []
    for unit, label in zip(by_row, case.generator_labels, strict=True):
        table, index = element(label)
        if table != "gen" or index in net.gen.index:  # Any other gen is only there for an end of a DC line.
            # An xward's voltage source gives no active power.
            output = 0.0 if table in ("xward", "auxiliary") else units.output(net, table, index)
            slack = units.is_slack(net, table, index)
            generators.append(
                attrs.evolve(unit, id=label, bus=buses[int(unit.bus)].id, output=output, slack=slack)
            )
    return generators


def _with_slack_outputs(net: Any, grid: Grid) -> list[Generator]:
    """Where no power flow is saved, the slacks get what pandapower's DC power flow gives them."""
    import pandapower

    network, position = grid.network, grid.network.bus_position
    unknown = [unit for unit in grid.generators if unit.output is None and unit.bus in position]
    if len({network.island[position[unit.bus]] for unit in unknown}) == len(unknown):
        return balanced_generators(grid, {unit.id for unit in unknown})
    solved = copy.deepcopy(net)  # Several in one island share by their angles.
    with quiet(), suppress(Exception):  # Then they have no output, and holding the dispatch says so.
        pandapower.rundcpp(solved)
    found = {unit.id: units.output(solved, *element(unit.id)) for unit in unknown}
    return [attrs.evolve(u, output=found[u.id]) if u.id in found else u for u in grid.generators]


def _notes(net: Any, grid: Grid, unused_costs: Iterable[str]) -> list[str]:
    notes = []
    fixed = [label for label in unused_costs if element(label)[0] in ("sgen", *units.CONSUMERS)]
    if running := [f"{t}:{i}" for t, i in map(element, fixed) if net[t]["in_service"].get(i, False)]:
        notes.append(f"the cost of {listing(running, 4)} does not count, because it is not controllable")
    network = grid.network
    in_mesh = network.ids(np.bincount(network.block)[network.block] > 1)
    if switches := [label for label in in_mesh if element(label)[0] == "switch"]:
        notes.append(
            f"the z_ohm of {listing(switches, 4)} is split as in rundcopp; for the same flows, give rundcpp "
            f"switch_rx_ratio={SWITCH_RX_IN_DC}"
        )
    dead = (
        label for bus in grid.buses if not (bus.in_service or bus.auxiliary) for label in bus.demand_parts
    )
    if cut_off := [label for label in dead if net.bus.at[label, "in_service"]]:
        joining = [table for table in coverage.JOINING_TABLES if coverage.in_service(net, table)]
        cause = f"is cut off without the {listing(joining)} table" if joining else "has no path to a slack"
        notes.append(f"{each_of('bus', cut_off)} {cause}, and is out of service")
    return notes


def _position(net: Any, bus: int) -> tuple[float, float] | None:
    try:
        x, y = json.loads(net.bus.at[bus, "geo"])["coordinates"][:2]
        return float(x), float(y)
    except (KeyError, TypeError, ValueError):
        return None
