"""Rewrite a PSS/E case so that PowSyBl reads it as PSS/E does. A written case starts from the user's own."""

import re
from collections.abc import Iterator
from typing import Any

from ots_framework.common.errors import InputError, by_name, each_of
from ots_framework.io.powsybl.files.psse_tables import (
    BRANCH_ENDS,
    BRANCH_SECTIONS,
    ISOLATED_BUS,
    LOAD_BUS,
    PsseTables,
    Record,
)

_DECIMAL = re.compile(r"[-+]?([0-9]+\.[0-9]*|\.[0-9]+|[0-9]+(?=[DE]))([DE][-+]?[0-9]+)?", re.IGNORECASE)
_CONVERTER_BUSES = {"twotermdc": ("ipr", "ipi"), "vscdc": ("ibus1", "ibus2")}
_KV_WINDINGS = 2


def repair(case: PsseTables) -> tuple[list[str], list[str]]:
    """Returns notes, and what is not modelled."""
    _respell(case)
    _check_distinct(case)
    _fill_blanks(case)
    _add_switching_devices(case)
    _add_areas(case)
    _net_distributed_generation(case)
    notes = [*_take_out_isolated_buses(case), *_take_out_units_at_load_buses(case)]
    if case.is_upgraded:
        notes.insert(0, "raw version 34 is read as version 35, and a case is written in that version")
    return notes, [*_order_unit_limits(case), *_passed_over(case)]


def _respell(case: PsseTables) -> None:
    """PowSyBl takes only single quotes, no point in a whole number, and no metered end."""
    if case.raw:
        defaults = ["0", "100", "", "0", "0", "60"]
        stated = [*case.raw.case, *[""] * len(defaults)]
        case.raw.case = [_raw_field(own or usual) for own, usual in zip(stated, defaults, strict=False)]
        for row in case.raw.rows():
            row[:] = map(_raw_field, row)
    if header := case.tables.get("caseid"):
        # PowSyBl learns from the title which quotes a rawx file has, and else keeps them in every id.
        given = zip(header["fields"], header.get("data", ()), strict=False)
        kept = {field: value for field, value in given if value is not None} | {"title1": ""}
        header |= {"fields": list(kept), "data": list(kept.values())}
    for table in case.tables.values():
        rows = table.get("data") if isinstance(table, dict) else None
        if isinstance(rows, list):
            for cells in rows if all(isinstance(own, list) for own in rows) else [rows]:
                cells[:] = map(_json_field, cells)
    for branch in case.records("acline", "transformer"):
        for end in (end for end in BRANCH_ENDS if branch.number(end) < 0):
            branch.set(end, branch.bus(end))


def _raw_field(field: str) -> str:
    if field[:1] in ("'", '"'):
        return "'" + field[1:].removesuffix(field[0]).replace("'", "’") + "'"
    if not _DECIMAL.fullmatch(field):
        return field
    number = float(field.upper().replace("D", "E"))
    return str(int(number)) if number.is_integer() and abs(number) < 1e9 else repr(number)


def _json_field(field: Any) -> Any:
    return int(field) if isinstance(field, float) and field.is_integer() and abs(field) < 1e9 else field


def _check_distinct(case: PsseTables) -> None:
    """PowSyBl would keep one of two, and say nothing."""
    taken = set()
    for record in case.records("load", "generator", *BRANCH_SECTIONS):
        if (label := record.id) in taken:
            raise InputError(
                f"{record.place('ibus')}: an earlier record is also {label}; give each its own id"
            )
        taken.add(label)


def _fill_blanks(case: PsseTables) -> None:
    """Those whose defaults depend on other fields."""
    kv = {bus.bus(): bus.number("baskv") for bus in case.records("bus")}
    for transformer in case.records("transformer"):
        has_three = bool(transformer.bus("kbus"))
        defaults: dict[str, float] = {"kbus": 0, "r1_2": 0}
        for winding, end in enumerate(BRANCH_ENDS[: 2 + has_three], 1):
            is_in_kv = transformer.number("cw") == _KV_WINDINGS
            defaults[f"windv{winding}"] = kv.get(transformer.bus(end), 1) if is_in_kv else 1
            defaults[f"nomv{winding}"] = 0
        for pair in ("1_2", "2_3", "3_1") if has_three else ("1_2",):
            defaults[f"sbase{pair}"] = case.base_mva
        _fill(transformer, defaults)
    for unit in case.records("generator"):
        _fill(unit, {"mbase": case.base_mva})
    for line in case.records("acline"):
        _fill(line, {"rpu": 0})


def _fill(record: Record, defaults: dict[str, float]) -> None:
    for field, value in defaults.items():
        if not record.stated(field):
            record.set(field, value)


def _add_switching_devices(case: PsseTables) -> None:
    """As lines, since each has a reactance and ratings. PowSyBl passes over them."""
    for device in list(case.records("sysswd")):
        case.add(
            "acline",
            ibus=device.bus(),
            jbus=device.bus("jbus"),
            ckt=device.text("ckt"),
            name=device.text("name"),
            rpu=0,
            xpu=device.number("xpu") if device.stated("xpu") else 0.0001,
            stat=int(device.number("stat") != 0),
            **{field: device.number(field) for field in ("rate1", "rate2", "rate3")},
        )


def _add_areas(case: PsseTables) -> None:
    """A bus's own record says which area it is in."""
    used = {bus.bus("area") for bus in case.records("bus")}
    for number in sorted(used - {area.bus("iarea") for area in case.records("area")} - {0}):
        case.add("area", iarea=number, isw=0, pdes=0, ptol=10, arname=str(number))


def _net_distributed_generation(case: PsseTables) -> None:
    for load in case.records("load"):
        if load.number("dgenm"):
            for part in "pq":
                load.set(f"{part}l", load.number(f"{part}l") - load.number(f"dgen{part}"))
            load.set("dgenm", 0)


def _buses_of_type(case: PsseTables, kind: int) -> set[int]:
    return {bus.bus() for bus in case.records("bus") if bus.number("ide") == kind}


def _take_out_isolated_buses(case: PsseTables) -> Iterator[str]:
    """Whatever the status of the things that touch them."""
    if not (isolated := _buses_of_type(case, ISOLATED_BUS)):
        return
    overruled = set()
    for record in case.records("load", "fixshunt", "swshunt", "generator", "indmach", *BRANCH_SECTIONS):
        for winding, bus in enumerate(map(record.bus, BRANCH_ENDS), 1):
            if bus in isolated and (status := record.number("stat")):
                record.take_out(winding)
                overruled |= {bus} if record.number("stat") != status else set()
    for link in case.records(*_CONVERTER_BUSES):
        if buses := isolated.intersection(map(link.bus, _CONVERTER_BUSES[link.section])):
            overruled |= buses if link.number("mdc") else set()
            link.set("mdc", 0)
    for device in case.records("facts"):
        if not isolated.isdisjoint(map(device.bus, BRANCH_ENDS)):
            device.set("mode", 0)
    if overruled:
        yield f"{each_of('bus', sorted(overruled), 4)} is of type 4, so all that touches it is out of service"


def _take_out_units_at_load_buses(case: PsseTables) -> Iterator[str]:
    load_buses = _buses_of_type(case, LOAD_BUS)
    units = [unit for unit in case.records("generator") if unit.bus() in load_buses and unit.number("stat")]
    for unit in units:
        unit.take_out()
    if units:
        named = each_of("generator", (unit.id for unit in units), 4)
        yield f"{named} is at a bus of type 1, so it is out of service, as in PSS/E"


def _order_unit_limits(case: PsseTables) -> Iterator[str]:
    """A unit that draws power often has a negative PT and a PB of 0. Its output then lies between them."""
    unclear = []
    for unit in case.records("generator"):
        most, least, output = map(unit.number, ("pt", "pb", "pg"))
        if most < least:
            is_between = most <= output <= least
            unit.set("pt", least if is_between else output)
            unit.set("pb", most if is_between else output)
            if unit.number("stat") and not is_between:
                unclear.append(unit.id)
    if unclear:
        yield f"the range of {by_name('generator', unclear, 4)}, whose PT is below its PB"


def with_impedance_correction(case: PsseTables) -> list[Record]:
    tables = {table.text("itable") for table in case.records("impcor")} - {"", "0"}
    transformers = case.records("transformer") if tables else ()
    return [own for own in transformers if not tables.isdisjoint(own.text(f"tab{k}") for k in "123")]


def _passed_over(case: PsseTables) -> Iterator[str]:
    """What is in service and bears on the flows, of all that PowSyBl does not read."""
    demand = sum(abs(load.number("pl")) for load in case.records("load"))
    found: dict[tuple[str, str], list[Any]] = {
        ("the impedance correction of", "transformer"): [
            own.id for own in with_impedance_correction(case) if own.number("stat")
        ],
        ("the", "multi-terminal DC line"): [
            own.text("name") for own in case.records("ntermdc") if own.number("mdc")
        ],
        ("the", "series FACTS device"): [
            own.text("name") for own in case.records("facts") if own.bus("jbus") and own.number("mode")
        ],
        ("the", "GNE device"): [own.text("name") for own in case.records("gne")],
        ("the induction machines at", "bus"): list(
            dict.fromkeys(own.bus() for own in case.records("indmach") if own.number("stat"))
        ),
        ("the rating of", "substation switch"): [
            f"{own.bus('inode')}-{own.bus('jnode')} in substation {own.bus('isub')}"
            for own in case.records("subswd")
            if 0 < own.number("rate1") < demand
        ],
    }
    return (f"{start} {by_name(kind, names, 4)}" for (start, kind), names in found.items() if names)
