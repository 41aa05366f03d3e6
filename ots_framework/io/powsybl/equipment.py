"""A network's equipment as branches, generators and links, in the DC model of PowSyBl's own load flow."""

from __future__ import annotations

import math
from collections.abc import Collection
from typing import Any

from ots_framework.grid.components import Branch, Generator, Id, Link
from ots_framework.grid.substation.switchgear import LINKS, Connection, Element
from ots_framework.io.powsybl.buses import Buses, psse_ends
from ots_framework.io.powsybl.levels import Levels
from ots_framework.io.powsybl.limits import NO_LIMIT, Limits
from ots_framework.io.powsybl.routes import Routes
from ots_framework.io.powsybl.tables import End, Tables
from ots_framework.io.powsybl.tap_changers import PhaseTapChangers

BASE_MVA = 100.0
# The defaults of PowSyBl's load flow: a unit with a larger maximum, or a smaller output, takes no share.
_USUAL_DROOP, _PLAUSIBLE_MW, _IDLE_MW = 4.0, 10_000.0, 1e-4


class Equipment:
    """`ends` has the network's ends of each branch, and `elements` what each end of the network is."""

    def __init__(self, tables: Tables, known_buses: Collection[Id] = ()) -> None:
        self._tables, self.buses, self.limits = tables, Buses(tables, known_buses), Limits(tables)
        self._tap_changers, self.levels = PhaseTapChangers(tables), Levels(tables)
        self.branches: list[Branch] = []
        self.links: list[Link] = []
        self.ends: dict[Any, list[End]] = {}
        self.elements: dict[End, Element] = {}
        self.link_of: dict[End, str] = {}
        # Branches with both ends at one bus, and the HVDC lines that act as AC lines.
        self.loops: list[str] = []
        self.emulating: list[str] = []
        # Those of the latter that an operator's range holds below their maximum.
        self.held_in_range: list[str] = []
        self.not_started: list[str] = []
        for table, add in (
            ("lines", self._add_line),
            ("tie_lines", self._add_tie_line),
            ("boundary_lines", self._add_boundary_line),
            ("2_windings_transformers", self._add_transformer),
            ("3_windings_transformers", self._add_three_windings),
            ("hvdc_lines", self._add_hvdc_line),
        ):
            # PowSyBl pairs the halves of UCTE's tie lines in an order that differs from run to run.
            is_shuffled = table == "tie_lines" and tables.is_from_ucte
            for label in sorted(tables[table]) if is_shuffled else tables[table]:
                add(label, tables[table][label])
        self._controls = tables.extension("activePowerControl")
        self.generators = [
            self._generator(label, row)
            for table in ("generators", "batteries")
            for label, row in tables[table].items()
        ]

    def _add(self, label: str, ends: list[End], x: float, far_bus: str | None = None, **fields: Any) -> None:
        """`x` is in radians per MW. A branch with one end in the network has a `far_bus` of our own."""
        far = [] if far_bus is None else [far_bus]
        # PowSyBl takes a branch as closed even if it joins only its own two bays.
        is_dead = not far and all(not own.bus or self.levels.is_alone(own) for own in ends)
        cut_off = [own for own in ends if is_dead or not own.bus]
        routed, closing = self._closing(ends, cut_off) if cut_off else ({}, {})
        is_closed = all(own.bus for own in ends) and not routed
        start, end = *(routed.get(own) or self.buses.at(own) for own in ends), *far
        stated = *(routed.get(own) or self.buses.stated_at(own) for own in ends), *far
        if is_loop := is_closed and start == end:
            self.loops.append(label)
        rating, emergency_rating = self.limits.ratings(ends)
        usual: dict[str, Any] = {
            "rating": rating,
            "emergency_rating": emergency_rating,
            # PSS/E's ratings B and C have no duration.
            "emergency_is_timed": (emergency_rating or 0.0) > rating and not self._tables.is_from_psse,
            "in_service": is_closed and not is_loop,
            "file_ends": None if stated == (start, end) else stated,
            "circuit_id": self._circuit(ends[0]),
        }
        if fields.get("transformer"):
            usual |= self._tap_changers.fields(ends[0], x * BASE_MVA)
        halves = fields.get("aliases", ())
        known = (alias for own in (label, *halves) for alias in self._tables.aliases.get(own, ()))
        fields["aliases"] = (*halves, *known)
        self.branches.append(Branch(label, start, end, x * BASE_MVA, **usual | closing | fields))
        self.ends[label] = ends
        self.elements |= dict.fromkeys(ends, ("branch", label))

    def _closing(self, ends: list[End], cut_off: list[End]) -> tuple[dict[End, str], dict[str, Any]]:
        """For an open branch: the bus that each node-breaker end leads to, and how it would close."""
        found: dict[End, Connection] = {}
        for end in (end for end in cut_off if end.level in self._tables.node_breaker_levels):
            routes = Routes(self.levels[end.level])
            if isinstance(route := routes.of_branch(end), str):
                return {}, {"cannot_close": route}
            bus = self.buses.id_of[route.bus]
            found[end] = Connection(
                bus,
                route.node,
                route.in_safe_order,
                routes.has_breaker(end, route),
                routes.closed_breakers(end, route),
            )
        fields: dict[str, Any] = {"connections": found.values()}
        if any(end.element in self.limits.not_positive for end in ends):
            fields["cannot_close"] = "has a limit of 0 or less"
        return {end: own.bus for end, own in found.items()}, fields

    def _circuit(self, end: End) -> str | None:
        if self._tables.is_from_psse:
            return psse_ends(end)[1] or None
        # A UCTE id is two nodes and an order code.
        return end.element[18] if self._tables.is_from_ucte and len(end.element) == 19 else None

    def _kv_squared(self, ends: list[End]) -> float:
        return self._tables.kv[ends[0].level] * self._tables.kv[ends[-1].level]

    def _add_line(self, label: str, row: dict[str, Any]) -> None:
        ends = self._tables.ends[label]
        self._add(label, ends, row["x"] / self._kv_squared(ends), name=_name(label, row))

    def _add_tie_line(self, label: str, row: dict[str, Any]) -> None:
        halves = row["boundary_line1_id"], row["boundary_line2_id"]
        ends = [self._tables.ends[half][0] for half in halves]
        ohms = sum(self._tables["boundary_lines"][half]["x"] for half in halves)
        self._add(label, ends, ohms / self._kv_squared(ends), name=_name(label, row), aliases=halves)

    def _add_boundary_line(self, label: str, row: dict[str, Any]) -> None:
        """What leaves the grid there is the demand of a bus at its far end."""
        if row["paired"]:
            return
        ends = self._tables.ends[label]
        generated = self._tables["boundary_lines_generation"].get(label, {}).get("target_p", 0.0)
        demand = row["p0"] - (0.0 if math.isnan(generated) else generated) if ends[0].bus else 0.0
        far_bus = self.buses.add(
            row["pairing_key"] or f"{label} boundary", demand, in_service=bool(ends[0].bus)
        )
        self._add(label, ends, row["x"] / self._kv_squared(ends), far_bus, name=_name(label, row))

    def _add_transformer(self, label: str, row: dict[str, Any]) -> None:
        ends = self._tables.ends[label]
        x = row["x_at_current_tap"] / (row["rho"] * self._kv_squared(ends))
        self._add(label, ends, x, shift=0.0 - row["alpha"], transformer=True, name=_name(label, row))

    def _add_three_windings(self, label: str, row: dict[str, Any]) -> None:
        ends = self._tables.ends[label]
        star = self.buses.add(
            f"{label.strip()}:star", auxiliary=True, in_service=any(end.bus for end in ends)
        )
        for end in ends:
            k = end.side
            x = row[f"x{k}_at_current_tap"] / (row[f"rho{k}"] * self._tables.kv[end.level] * row["rated_u0"])
            own = {"shift": 0.0 - row[f"alpha{k}"], "name": _name(label, row), "part_of": label}
            self._add(f"{label.strip()}:{k}", [end], x, star, transformer=True, switchable=False, **own)

    def _add_hvdc_line(self, label: str, row: dict[str, Any]) -> None:
        tables, stations = self._tables, (row["converter_station1_id"], row["converter_station2_id"])
        ends = [tables.ends[station][0] for station in stations]
        droop = tables.extension("hvdcAngleDroopActivePowerControl").get(label, {})
        is_closed = all(end.bus for end in ends)
        parts = {tables["buses"][end.bus]["synchronous_component"] for end in ends if is_closed}
        if droop.get("enabled") and droop["droop"] and len(parts) == 1:
            self.emulating.append(label)
            allowed = tables.extension("hvdcOperatorActivePowerRange").get(label, {})
            most = _mw(row["max_p"]) or math.inf
            if (least := min(allowed.values(), default=most)) < most:
                self.held_in_range.append(label)
            own = {"shift": 0.0 - droop["p0"] / droop["droop"], "rating": min(least, most) or most}
            self._add(label, ends, math.radians(1) / droop["droop"], switchable=False, circuit_id=None, **own)
            return
        self.elements |= dict.fromkeys(ends, LINKS)
        self.link_of |= dict.fromkeys(ends, label)
        sending, receiving = ends if row["converters_mode"].startswith("SIDE_1_RECTIFIER") else ends[::-1]
        rectifier, inverter = (
            1 - tables[end.table][end.element]["loss_factor"] / 100 for end in (sending, receiving)
        )
        mw = row["target_p"]
        line_loss = row["r"] * (rectifier * mw / row["nominal_v"]) ** 2
        own = {"efficiency": rectifier * inverter, "loss": inverter * line_loss, "name": _name(label, row)}
        buses = self.buses.at(sending), self.buses.at(receiving)
        self.links.append(Link(label, *buses, mw, mw, output=mw, in_service=is_closed, **own))

    def _generator(self, label: str, row: dict[str, Any]) -> Generator:
        (end,) = self._tables.ends[label]
        self.elements[end] = "generator", label
        own = {"output": row["target_p"], "in_service": bool(end.bus), "name": _name(label, row)}
        most, least = _mw(row["max_p"]), _mw(row["min_p"])
        # As in PowSyBl's load flow. PSS/E has a status for this.
        if end.bus and row["target_p"] == 0 < least and not self._tables.is_from_psse:
            self.not_started.append(label)
            most = least = 0.0
        return Generator(label, self.buses.at(end), 0.0, most, least, **own, **self._share(label, row))

    def _share(self, label: str, row: dict[str, Any]) -> dict[str, Any]:
        """How it takes part in PowSyBl's distributed slack, where no unit changes its sign."""
        control, mw = self._controls.get(label, {}), row["target_p"]
        stated = {name: value for name, value in control.items() if not math.isnan(value)}
        least, most = stated.get("min_target_p", row["min_p"]), stated.get("max_target_p", row["max_p"])
        droop = stated.get("droop", _USUAL_DROOP)
        takes_part = stated.get("participate", True) and droop and row["max_p"] <= _PLAUSIBLE_MW
        takes_part = takes_part and abs(mw) >= _IDLE_MW and least <= mw <= most and most - least >= _IDLE_MW
        return {
            "participation": row["max_p"] / droop if takes_part else 0.0,
            "reserve_range": (_mw(least), min(_mw(most), 0.0))
            if mw < 0
            else (max(_mw(least), 0.0), _mw(most)),
        }


def _mw(limit: float) -> float:
    return limit if abs(limit) < NO_LIMIT else math.copysign(math.inf, limit)


def _name(label: str, row: dict[str, Any]) -> str:
    return "" if row["name"] == label else row["name"].strip()
