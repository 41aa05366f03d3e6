"""A network's open couplers, as branches that are out of service."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from ots_framework.grid.components import Branch
from ots_framework.grid.substation.switchgear import Connection
from ots_framework.io.powsybl.buses import Buses
from ots_framework.io.powsybl.levels import Levels
from ots_framework.io.powsybl.routes import Routes
from ots_framework.io.powsybl.tables import End, Tables
from ots_framework.io.powsybl.ucte_couplers import coupler_ratings


def switch_ends(tables: Tables, label: str) -> list[End]:
    """Of a switch in a bus-breaker level."""
    row, stated = tables["switches"][label], tables["bus_breaker_view_buses"]
    buses = {side: row[f"bus_breaker_bus{side}_id"] for side in "12"}
    return [
        End("switches", label, side, row["voltage_level_id"], stated[bus]["bus_id"], bus, -1)
        for side, bus in buses.items()
    ]


def open_couplers(tables: Tables, buses: Buses, levels: Levels) -> list[Branch]:
    return [*_between_buses(tables, buses), *_between_nodes(tables, buses, levels)]


def _between_buses(tables: Tables, buses: Buses) -> Iterator[Branch]:
    ratings = coupler_ratings(tables, is_open=True) if tables.is_from_ucte else {}
    for label, row in tables["switches"].items():
        if row["open"] and row["voltage_level_id"] not in tables.node_breaker_levels:
            start, end = ends = switch_ends(tables, label)
            if start.bus and end.bus and start.bus != end.bus:
                joined, stated = tuple(map(buses.at, ends)), (start.stated_bus, end.stated_bus)
                own: dict[str, Any] = {"file_ends": None if stated == joined else stated}
                own |= {"rating": ratings[label]} if label in ratings else {}
                yield _coupler(tables, label, *joined, **own)


def _between_nodes(tables: Tables, buses: Buses, levels: Levels) -> Iterator[Branch]:
    for level in (level for level, ends in levels.ends.items() if len({end.bus for end in ends} - {""}) > 1):
        for breaker, ((one, other), *more) in Routes(levels[level]).couplers():
            start, end = buses.id_of[one.bus], buses.id_of[other.bus]
            if more:
                why = "can be switched between several pairs of buses, and the file selects none"
                yield _coupler(tables, breaker.id, start, end, cannot_close=why)
                continue
            last = (*other.in_safe_order, *[breaker.id] * breaker.is_open)
            connections = (
                Connection(start, one.node, one.in_safe_order, not breaker.is_load_break),
                Connection(
                    end, other.node, last, not breaker.is_load_break, () if breaker.is_open else (breaker.id,)
                ),
            )
            yield _coupler(tables, breaker.id, start, end, connections=connections)


def _coupler(tables: Tables, label: str, start: str, end: str, **fields: Any) -> Branch:
    name = tables["switches"][label]["name"].strip()
    return Branch(
        label,
        start,
        end,
        0.0,
        in_service=False,
        is_coupler=True,
        name="" if name == label.strip() else name,
        aliases=tables.aliases.get(label, ()),
        circuit_id=label[18] if tables.is_from_ucte and len(label) == 19 else None,
        **fields,
    )
