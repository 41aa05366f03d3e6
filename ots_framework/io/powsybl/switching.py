"""Bring a pypowsybl network into the state of a switched `Grid` that was read from it."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from ots_framework.common.errors import InputError, listing
from ots_framework.grid.components import Bus, Id
from ots_framework.grid.grid import Grid
from ots_framework.grid.plan import Plan, Split
from ots_framework.grid.switch_operations import isolating_switches, switch_operations
from ots_framework.io.powsybl.read import Conversion
from ots_framework.io.powsybl.tables import End

# UCTE files round their figures. This is under 1, so that it does not hide a branch.
_SAME_MW = 0.5


class NewBus(NamedTuple):
    """A `second_bar` in a bus-branch level: its `id` in the network, and the ends that `moved` to it."""

    id: str
    second_bar: Bus
    moved: list[End]


class Switching:
    """Changes the network. Use it while pypowsybl is silenced."""

    def __init__(self, network: Any) -> None:
        self._network, self._converted = network, Conversion(network)
        self._tables, self._equipment = self._converted.tables, self._converted.equipment
        self._given = self._converted.grid()
        self.new_buses: list[NewBus] = []

    def apply(self, grid: Grid, *, may_remove: bool = False) -> None:
        """Its openings, splits, outputs and demands. Then the network is read back, to see that it took them.

        If it `may_remove`, so it does with a lost generator, and with a lost branch that has no switch.
        """
        plan, given = self._plan_to(grid), self._given
        self._set_outputs(grid)
        self._set_demands(grid)
        removed = [label for label in plan.open_branches if may_remove and not self._has_switch(label)]
        plan -= removed
        for step in switch_operations(given, plan, removed):
            self._network.update_switches(id=step.switch, open=step.operation == "open")
        for end in (end for label in plan.open_branches for end in self._equipment.ends[label]):
            if not self._tables.is_node_breaker(end.level):
                self._update(end, **{f"connected{end.side}": False})
        for split in plan.splits:
            if given.bus(split.bus).switchgear is None:
                self._add_second_bar(split, next(bus for bus in grid.buses if bus.split_from == split.bus))
        if may_remove:
            lost = [str(unit.id) for unit in grid.generators if unit.absent]
            ties = [str(label) for label in removed if label in self._tables["tie_lines"]]
            elements = (end.element for label in removed for end in self._equipment.ends[label])
            for label in dict.fromkeys([*ties, *elements, *lost]):
                self._network.remove_elements(label)
        if fault := difference(grid, Conversion(self._network).grid()):
            raise InputError(f"PowSyBl did not take the plan: read back, the network {fault}")

    def _plan_to(self, grid: Grid) -> Plan:
        given = self._given
        first_bar = {bus.id: bus.split_from or bus.id for bus in grid.buses}
        ends = {branch.id: (branch.from_bus, branch.to_bus) for branch in given.branches}
        if foreign := [
            b.id for b in grid.branches if ends.get(b.id) != (first_bar[b.from_bus], first_bar[b.to_bus])
        ]:
            raise InputError(
                f"the plan is for another network: this one has no such branch {listing(foreign)}"
            )
        splits = [
            Split(
                bar.split_from,
                [b.id for b in grid.branches if bar.id in (b.from_bus, b.to_bus)],
                [unit.id for unit in grid.generators if unit.bus == bar.id],
                bar.took_demand,
            )
            for bar in grid.buses
            if bar.split_from is not None
        ]
        opened = (b.id for b in grid.branches if not b.in_service and b.id in given.network.branch_position)
        return given.checked_plan([*opened, *splits])

    def _has_switch(self, label: Id) -> bool:
        buses = (self._given.bus(self._equipment.buses.at(end)) for end in self._equipment.ends[label])
        return any(isolating_switches(bus, label) is not None for bus in buses)

    def _update(self, end: End, **values: Any) -> None:
        getattr(self._network, f"update_{end.table}")(id=end.element, **values)

    def _set_outputs(self, grid: Grid) -> None:
        for table in ("generators", "batteries"):
            units = (
                grid.generator(label) for label in grid.network.generator_ids if label in self._tables[table]
            )
            changed = {
                u.id: u.output for u in units if not _is_same(u.output, self._tables[table][u.id]["target_p"])
            }
            if changed:
                getattr(self._network, f"update_{table}")(id=list(changed), target_p=list(changed.values()))

    def _set_demands(self, grid: Grid) -> None:
        """The loads of a bus keep their shares and their power factors."""
        demand: dict[Id, float] = defaultdict(float)
        for bus in grid.buses:
            demand[bus.split_from or bus.id] += bus.demand
        changed = {
            b.id: b for b in self._given.buses if b.in_service and not _is_same(demand[b.id], b.demand)
        }
        loads = self._ends_at(changed, ["loads"])
        if bare := [bus for bus in changed if not (changed[bus].demand and bus in loads)]:
            raise InputError(f"bus {listing(bare)} has another demand than in its file, and no load to scale")
        for label, ends in loads.items():
            for end in ends:
                row, scale = self._tables["loads"][end.element], demand[label] / changed[label].demand
                self._update(end, p0=scale * row["p0"], q0=scale * row["q0"])

    def _ends_at(self, buses: Iterable[Id], tables: Iterable[str]) -> dict[Id, list[End]]:
        """The closed ends of the elements in some tables, by bus."""
        found: dict[Id, list[End]] = {}
        for end in (self._tables.ends[label][0] for table in tables for label in self._tables[table]):
            if end.bus and (bus := self._equipment.buses.at(end)) in buses:
                found.setdefault(bus, []).append(end)
        return found

    def _add_second_bar(self, split: Split, bar: Bus) -> None:
        ends = (end for label in split.branches for end in self._equipment.ends[label])
        moved = [end for end in ends if self._equipment.buses.at(end) == split.bus]
        moved += [self._tables.ends[str(label)][0] for label in split.generators]
        moved += self._ends_at([split.bus] * split.demand, ["loads", "shunt_compensators"]).get(split.bus, [])
        new = NewBus(self._unused_id(bar), bar, moved)
        self._network.create_buses(id=new.id, voltage_level_id=moved[0].level)
        for end in moved:
            self._update(end, **{f"bus_breaker_bus{end.side}_id": new.id})
        self.new_buses.append(new)

    def _unused_id(self, bar: Bus) -> str:
        """In the form that the export to the network's own format needs."""
        taken, first = (
            {*self._tables["bus_breaker_view_buses"], *(new.id for new in self.new_buses)},
            bar.split_from,
        )
        if self._tables.is_from_psse:
            numbers = [
                int(label[1:])
                for label in (*taken, *self._equipment.buses.id_of.values())
                if label[1:].isdecimal()
            ]
            numbers += [
                int(n)
                for label in self._tables["voltage_levels"]
                for n in label[2:].split("-")
                if n.isdecimal()
            ]
            choices: Iterable[str] = (f"B{number}" for number in count(max(numbers, default=0) + 1))
        elif self._tables.is_from_ucte and len(str(first)) == 8:
            choices = (f"{str(first)[:7]}{mark}" for mark in "23456789ABCDEFGHIJKLMNOPQRSTUVWXYZ1")
        else:
            choices = ()
        return next((label for label in choices if label not in taken), str(bar.id))


def _is_same(mw: float | None, given: float) -> bool:
    return mw is None or math.isclose(mw, given, rel_tol=1e-12, abs_tol=1e-9)


def difference(expected: Grid, found: Grid) -> str | None:
    """How two grids differ in their buses' closed branches and net MW. An export may change the ids."""
    ours, theirs = _bus_profile(expected), _bus_profile(found)
    if len(ours) != len(theirs):
        return f"has {len(theirs):,} buses in service, not {len(ours):,}"
    if ours[:, 0].sum() != theirs[:, 0].sum():
        return f"has {theirs[:, 0].sum():,.0f} closed branch ends, not {ours[:, 0].sum():,.0f}"
    return None if np.allclose(ours, theirs, rtol=0, atol=_SAME_MW) else "has some elements at other buses"


def _bus_profile(grid: Grid) -> np.ndarray:
    """Sorted. Dead ends that draw nothing do not count, since PowSyBl may take them as disconnected."""
    network = grid.network
    outputs = [grid.generator(label).output or 0.0 for label in network.generator_ids]
    settings = np.append(outputs, network.control_min[network.n_generators :])
    net_mw = network.injection @ settings - network.load
    ends = np.array([network.from_bus, network.to_bus])
    while True:
        counts = np.bincount(ends.ravel(), minlength=network.n_buses)
        is_dead = (counts <= 1) & (np.abs(net_mw) < 1e-6)
        if not (leads_nowhere := is_dead[ends].any(axis=0)).any():
            break
        ends = ends[:, ~leads_nowhere]
    rows = np.column_stack([counts, net_mw])[~is_dead]
    return rows[np.lexsort(rows.T[::-1])]
