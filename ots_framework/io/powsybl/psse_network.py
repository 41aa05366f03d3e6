"""Give a network what PowSyBl's import leaves behind in a PSS/E case. Use it while pypowsybl is silenced."""

from __future__ import annotations

import math
import re
import sys
from collections import defaultdict
from itertools import pairwise
from typing import Any

import attrs

from ots_framework.common.errors import each_of
from ots_framework.io.powsybl.files.psse_tables import BRANCH_SECTIONS, PsseTables, Record, squeezed
from ots_framework.io.powsybl.limits import PERMANENT, SIDE_NAMES
from ots_framework.io.powsybl.psse_dc import set_dc_lines
from ots_framework.io.powsybl.tables import Tables

# IIDM needs a duration, and PSS/E states none.
_EMERGENCY_SECONDS = 900
_STUCK_CLOSED = 2


@attrs.frozen
class PsseExtras:
    """What a network has no place for. Ids are without their blanks.

    `emergency_kv` has each voltage level's least and most after an outage. `sections` has those of each
    multi-section line, by its two buses and its circuit. The `stuck` switching devices cannot open.
    """

    emergency_kv: dict[str, tuple[float, float]] = attrs.Factory(dict)
    sections: dict[tuple[frozenset[str], str], list[tuple[str, str]]] = attrs.Factory(dict)
    stuck: frozenset[str] = frozenset()


def complete(network: Any, case: PsseTables) -> tuple[PsseExtras, list[str]]:
    """Also returns notes."""
    notes = _remove_switched_off(network, case)
    tables = Tables(network)
    _set_emergency_ratings(tables, case)
    set_dc_lines(tables, case)
    set_voltage_limits(network, _voltage_limits(tables, case, "nvlo", "nvhi"))
    stuck = frozenset(own.id for own in case.records("sysswd") if own.number("stat") == _STUCK_CLOSED)
    return PsseExtras(_voltage_limits(tables, case, "evlo", "evhi"), _sections(case), stuck), notes


def _remove_switched_off(network: Any, case: PsseTables) -> list[str]:
    """In a substation with nodes, PowSyBl goes by the switches alone."""
    if not any(case.records("subnode")):
        return []
    records = list(case.records("acline", "transformer", "generator", "load"))
    off = {record.id for record in records if not record.number("stat")}
    # A grid needs a generator, if only for its slack bus.
    units = {record.id for record in records if record.section == "generator"}
    spared = units if units <= off else set()
    is_closed = network.get_terminals()["connected"].groupby(level=0).all()
    closed = [label for label in is_closed.index[is_closed] if squeezed(label) in off]
    kept, removed = ([own for own in closed if (squeezed(own) in spared) == side] for side in (True, False))
    if removed:
        network.remove_elements(removed)
    remarks = {
        "has the status 0, so it is out of service though its switches are closed": removed,
        "has the status 0, but is taken as in service: its switches are closed, and no unit runs": kept,
    }
    return [f"{each_of('element', labels, 4)} {remark}" for remark, labels in remarks.items() if labels]


def _set_emergency_ratings(tables: Tables, case: PsseTables) -> None:
    """Rating C, or else B, as for a MATPOWER case."""
    records = {record.id: record for record in case.records(*BRANCH_SECTIONS)}
    columns: dict[str, list[Any]] = defaultdict(list)
    for label, ends in tables.ends.items():
        if (record := records.get(squeezed(label))) is None:
            continue
        for end in ends:
            prefix = f"wdg{end.side if len(ends) == 3 else 1}" if record.section == "transformer" else ""
            a, b, c = (record.number(f"{prefix}rate{number}") for number in "123")
            if (emergency := c or b) <= 0 or emergency == a:
                continue
            amps = 1000 / (math.sqrt(3) * tables.kv[end.level])
            for name, seconds, value in (
                ("permanent_limit", PERMANENT, a * amps if a > 0 else sys.float_info.max),
                ("rating C" if c else "rating B", _EMERGENCY_SECONDS, emergency * amps),
            ):
                row = {"element_id": label, "side": SIDE_NAMES[end.side], "type": "CURRENT", "name": name}
                for column, cell in (row | {"acceptable_duration": seconds, "value": value}).items():
                    columns[column].append(cell)
    if columns:
        tables.network.create_loading_limits(**columns)


def _voltage_limits(tables: Tables, case: PsseTables, low: str, high: str) -> dict[str, tuple[float, float]]:
    """In kV. The id of a voltage level lists the numbers of its buses."""
    stated = {bus.bus(): (bus.number(low), bus.number(high)) for bus in case.records("bus")}
    limits = {}
    for level, kv in tables.kv.items():
        ranges = [stated.get(int(bus), (0.0, 0.0)) for bus in re.findall("[0-9]+", level)]
        if ranges := [(least, most) for least, most in ranges if 0 <= least < most]:
            least, most = max(own[0] for own in ranges), min(own[1] for own in ranges)
            limits[level] = least * kv, max(least, most) * kv
    return limits


def set_voltage_limits(network: Any, limits: dict[str, tuple[float, float]]) -> None:
    if limits:
        levels, (low, high) = list(limits), map(list, zip(*limits.values(), strict=True))
        # PowSyBl checks each change alone against the other limit.
        network.update_voltage_levels(id=levels, low_voltage_limit=[0.0] * len(levels))
        network.update_voltage_levels(id=levels, high_voltage_limit=high)
        network.update_voltage_levels(id=levels, low_voltage_limit=low)


def _sections(case: PsseTables) -> dict[tuple[frozenset[str], str], list[tuple[str, str]]]:
    def pairs(line: Record) -> list[tuple[str, str]]:
        fields = ["ibus", *(f"dum{number}" for number in range(1, 10)), "jbus"]
        buses = [str(bus) for bus in map(line.bus, fields) if bus]
        return list(pairwise(buses))

    return {
        (frozenset(map(str, (line.bus(), line.bus("jbus")))), line.text("mslid").upper() or "&1"): pairs(line)
        for line in case.records("msline")
    }
