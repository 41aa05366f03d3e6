"""A network of PowSyBl as a `Grid`."""

from __future__ import annotations

import gc
import math
import uuid
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import attrs
import numpy as np

from ots_framework.actions.switch_operations import isolating_switches
from ots_framework.common.errors import InputError, by_name, each_of, listing
from ots_framework.common.names import in_names
from ots_framework.grid.components import Branch, Bus, Id
from ots_framework.grid.grid import Grid
from ots_framework.io.powsybl.comparison import flows_at_set_points
from ots_framework.io.powsybl.couplers import open_couplers
from ots_framework.io.powsybl.equipment import BASE_MVA, Equipment
from ots_framework.io.powsybl.files.archives import without_compression
from ots_framework.io.powsybl.files.psse_tables import squeezed
from ots_framework.io.powsybl.library import powsybl
from ots_framework.io.powsybl.names import shown_names
from ots_framework.io.powsybl.source import PowsyblSource
from ots_framework.io.powsybl.switchgear import switchgear_by_bus
from ots_framework.io.powsybl.tables import Tables

# Our flows are to be PowSyBl's within so many MW.
_AGREEMENT = 0.01
_WITH_VOLTAGE_PROPERTIES = ("boundary_lines", "tie_lines", "3_windings_transformers")
_Named = TypeVar("_Named", Bus, Branch)
_NOT_MODELLED = {
    "overload_management_systems": "automatic tripping scheme",
    "voltage_angle_limits": "voltage angle limit",
    "voltage_source_converters": "detailed DC grid converter",
    "line_commutated_converters": "detailed DC grid converter",
}


def read_powsybl_file(path: Path) -> Grid:
    return read_source(PowsyblSource.of_path(path), without_compression(path.absolute()).stem)


def from_powsybl(network: Any) -> Grid:
    """From a copy of its working variant."""
    return read_source(PowsyblSource.of_network(network), network.name or network.id)


def read_source(source: PowsyblSource, name: str = "") -> Grid:
    """Every element keeps PowSyBl's id. The reference buses are the slack buses of its DC load flow."""
    network = source.network
    with powsybl(f"{source.origin}: PowSyBl cannot give its data") as session, _no_garbage_collection():
        try:
            converted = Conversion(network)
            solved = _dc_load_flow(session.module, converted)
            grid = converted.grid(solved.slack_buses)
        except InputError as error:
            raise InputError(f"{source.origin}: {error}") from None
        notes = [*source.notes, *converted.notes(grid)]
        if not solved.flows:
            notes.append("PowSyBl's own DC load flow fails on this grid, so our flows could not be checked")
        unmodelled = [*source.unmodelled, *converted.unmodelled(), *_disagreement(grid, solved.flows)]
        source.shown_names = names = shown_names(converted.tables, grid.buses)
        stuck, cannot_close = source.psse.stuck, source.cannot_close
        of_branches = {names.get(str(branch.id)) for branch in grid.branches if not branch.is_coupler}

        def finished(branch: Branch) -> Branch:
            if squeezed(str(branch.id)) in stuck:
                return attrs.evolve(branch, switchable=False)
            if not branch.in_service and (
                why := cannot_close.get(squeezed(str(branch.part_of or branch.id)))
            ):
                branch = attrs.evolve(branch, cannot_close=why)
            # A breaker is often called after its line, which keeps the name.
            is_taken = branch.is_coupler and names.get(str(branch.id)) in of_branches
            return branch if is_taken else _with_alias(branch, names)

        return attrs.evolve(
            grid,
            buses=[_with_alias(bus, names) for bus in grid.buses],
            branches=map(finished, grid.branches),
            name=name,
            notes=[in_names(note, names) for note in notes],
            unmodelled=[in_names(what, names) for what in unmodelled],
            source=source,
        )


def _with_alias(record: _Named, names: dict[str, str]) -> _Named:
    """What people are shown, they can type."""
    name = names.get(str(record.id))
    return attrs.evolve(record, aliases=(*record.aliases, name)) if name else record


@contextmanager
def _no_garbage_collection() -> Iterator[None]:
    """A large grid makes a few hundred thousand records, which the collector would scan again and again."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


class Conversion:
    """Use it while pypowsybl is silenced."""

    def __init__(self, network: Any, known_buses: Collection[Id] = ()) -> None:
        self.tables = tables = Tables(network)
        for table, column in (("generators", "target_p"), ("batteries", "target_p"), ("loads", "p0")):
            if unset := [label for label, row in tables[table].items() if math.isnan(row[column])]:
                raise InputError(
                    f"it has equipment but no state: there is no set point for {listing(unset, 4)}"
                )
        self.equipment = Equipment(tables, known_buses)
        self._buses: dict[Id, Bus] = {}
        self._unsupplied: list[Bus] = []
        self._with_no_switch: list[Id] = []

    def grid(self, slack_buses: frozenset[str] = frozenset()) -> Grid:
        """`slack_buses` are ids of the bus view."""
        equipment, id_of = self.equipment, self.equipment.buses.id_of
        gear = {
            id_of[bus]: own
            for bus, own in switchgear_by_bus(
                self.tables, equipment.levels, equipment.elements, equipment.link_of
            ).items()
        }
        references, records = {id_of.get(bus) for bus in slack_buses}, equipment.buses.records()
        unsupplied = self._unsupplied_buses(records)
        self._unsupplied = [bus for bus in records if bus.id in unsupplied and not bus.auxiliary]

        def finished(bus: Bus) -> Bus:
            if bus.id in unsupplied:
                return attrs.evolve(
                    bus, in_service=False, demand=0, joined=tuple((b, 0) for b, _ in bus.joined)
                )
            if bus.id in references or bus.id in gear:
                return attrs.evolve(bus, reference=bus.id in references, switchgear=gear.get(bus.id))
            return bus

        self._buses = {bus.id: finished(bus) for bus in records}
        in_question = (branch.id for branch in equipment.branches if branch.in_service and branch.switchable)
        self._with_no_switch = [label for label in in_question if gear and not self.can_open(label)]
        fixed = set(self._with_no_switch)
        branches = [attrs.evolve(b, switchable=False) if b.id in fixed else b for b in equipment.branches]
        couplers = open_couplers(self.tables, equipment.buses, equipment.levels)
        return Grid(
            self._buses.values(),
            branches + [own for own in couplers if unsupplied.isdisjoint((own.from_bus, own.to_bus))],
            equipment.generators,
            links=equipment.links,
            base_mva=BASE_MVA,
            has_set_points=True,
            has_costs=False,
        )

    def can_open(self, branch: Id) -> bool:
        """Whether a closed branch of the `grid` has a switch for that at one of its ends."""
        buses = (self._buses[self.equipment.buses.at(end)] for end in self.equipment.ends[branch])
        return any(isolating_switches(bus, branch) is not None for bus in buses)

    def _unsupplied_buses(self, records: list[Bus]) -> set[Id]:
        """Those outside the main part of the grid, in a part whose own units cannot meet its demand."""
        equipment, id_of = self.equipment, self.equipment.buses.id_of
        part: dict[Id, int] = {
            id_of[bus]: row["connected_component"] for bus, row in self.tables["buses"].items()
        }
        for branch in equipment.branches:
            if branch.in_service:
                part.setdefault(branch.to_bus, part[branch.from_bus])
        demand: dict[int, float] = defaultdict(float)
        supply: dict[int, np.ndarray] = defaultdict(lambda: np.zeros(2))
        for bus in records:
            demand[part.get(bus.id, 0)] += bus.demand
        for unit in (unit for unit in equipment.generators if unit.in_service):
            supply[part[unit.bus]] += unit.p_min, unit.p_max
        supplied = {0, *(own for own, (least, most) in supply.items() if least <= demand[own] <= most)}
        return {bus for bus, own in part.items() if own not in supplied}

    def notes(self, grid: Grid) -> Iterator[str]:
        tables, equipment = self.tables, self.equipment
        regulating = [label for label, row in tables["phase_tap_changers"].items() if row["regulating"]]
        shunts = [
            label for label, row in tables["shunt_compensators"].items() if row["g"] and row["connected"]
        ]
        unsupplied = f"{sum(bus.demand for bus in self._unsupplied):,.1f} MW"
        cut_off = f"is cut off from any units that can supply it, and is not supplied: {unsupplied} in all"
        limits, emulating = equipment.limits, equipment.emulating
        remarks: dict[tuple[str, str], Iterable[Id]] = {
            ("bus", cut_off): [bus.id for bus in self._unsupplied],
            ("branch", "has both ends at one bus, so it is out of service"): equipment.loops,
            ("branch", "has no switch that can open it alone, so it is not switchable"): self._with_no_switch,
            ("element", "has a fictitious limit, which does not count"): sorted(limits.fictitious),
            ("element", "has limits of which no group is selected, so none counts"): sorted(
                limits.unselected
            ),
            ("HVDC line", "acts as an AC line, and is overloaded where it would saturate"): emulating,
            ("generator", "is at 0 MW, below its minimum, so it is not started"): equipment.not_started,
            ("phase shifter", "is held at its tap, as in PowSyBl's DC load flow"): regulating,
            ("shunt", "has a conductance, which draws nothing, as in PowSyBl's DC load flow"): shunts,
        }
        yield from (f"{each_of(kind, ids, 4)} {remark}" for (kind, remark), ids in remarks.items() if ids)
        if not any(math.isfinite(min(b.rating, b.emergency_rating or b.rating)) for b in grid.branches):
            yield "no branch has a limit, so nothing can be overloaded"

    def unmodelled(self) -> Iterator[str]:
        tables, equipment = self.tables, self.equipment
        closed = {end.element for b in equipment.branches if b.in_service for end in equipment.ends[b.id]}
        if labels := sorted(equipment.limits.not_positive & closed):
            yield f"the limit of 0 or less on {by_name('branch', labels, 4)}"
        if labels := equipment.held_in_range:
            yield f"the operator's range at which the droop of {by_name('HVDC line', labels, 4)} stops"
        for table, kind in _NOT_MODELLED.items():
            rows = tables[table] if hasattr(tables.network, f"get_{table}") else {}  # Not in every version.
            if labels := [label for label, row in rows.items() if _is_active(row)]:
                yield by_name(kind, labels, 4)


def _is_active(row: dict[str, Any]) -> bool:
    return row.get("enabled", True) and row.get("connected1", True)


class _Solved(NamedTuple):
    slack_buses: frozenset[str]
    flows: dict[Id, float]


def _dc_load_flow(module: Any, converted: Conversion) -> _Solved:
    """PowSyBl's own. Each branch's flow is that into its first end."""
    network, flow = converted.tables.network, module.loadflow
    parameters = flow.Parameters(
        distributed_slack=False,
        write_slack_bus=False,
        component_mode=flow.ComponentMode.ALL_CONNECTED,
        provider_parameters={"writeReferenceTerminals": "false"},
    )
    with _scratch_state(network), suppress(module.PyPowsyblError):
        parts = [
            own for own in flow.run_dc(network, parameters) if own.status == flow.ComponentStatus.CONVERGED
        ]
        firsts = {label: ends[0] for label, ends in converted.equipment.ends.items() if parts}
        mw = converted.tables.solved("p", firsts.values())
        slack_buses = frozenset(own.id for part in parts for own in part.slack_bus_results)
        return _Solved(slack_buses, {label: mw[end] for label, end in firsts.items()})
    return _Solved(frozenset(), {})


@contextmanager
def _scratch_state(network: Any) -> Iterator[None]:
    """Undo what a load flow writes. The voltages of star points and boundaries are in no variant."""

    def voltages() -> dict[tuple[str, str], str]:
        tables = (getattr(network, f"get_{name}")(all_attributes=True) for name in _WITH_VOLTAGE_PROPERTIES)
        columns = (table[name] for table in tables for name in ("v", "angle") if name in table)
        return {(label, own.name): text for own in columns for label, text in own.items() if text}

    given, before = network.get_working_variant_id(), voltages()
    network.clone_variant(given, scratch := uuid.uuid4().hex)
    network.set_working_variant(scratch)
    try:
        yield
    finally:
        network.set_working_variant(given)
        network.remove_variant(scratch)
        for label, name in voltages().keys() - before.keys():
            network.remove_elements_properties(label, name)
        for (label, name), text in before.items():
            network.add_elements_properties(id=label, **{name: text})


def _disagreement(grid: Grid, theirs: dict[Id, float]) -> Iterator[str]:
    """A check on all of the conversion, and on anything in the file that it knows nothing of."""
    network = grid.network
    if not theirs:
        return
    with suppress(InputError):  # Reactances that cancel are reported where flows are asked for.
        ours = flows_at_set_points(grid)
        # A loop of zero reactances can share its flow in any way.
        apart = np.nan_to_num(ours - [theirs[label] for label in network.branch_ids]) * (
            network.reactance != 0
        )
        if (most := np.abs(apart).max(initial=0.0)) > _AGREEMENT:
            worst = network.branch_ids[np.abs(apart).argmax()]
            yield f"what makes our DC flows differ from PowSyBl's own, by {most:,.2f} MW on branch {worst}"
