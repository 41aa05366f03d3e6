"""PSS/E contingency description files (.con)."""

import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import permutations
from pathlib import Path

from ots_framework.common.errors import InputError, by_name, listing
from ots_framework.common.limits import CONTINGENCIES, check_limit
from ots_framework.grid.components import Bus, Id
from ots_framework.grid.grid import Grid
from ots_framework.io.contingencies.listed import Listed, OutageList, contingencies
from ots_framework.io.powsybl.source import PowsyblSource
from ots_framework.io.tables.branch_names import BranchNames, one_circuit, with_own_id
from ots_framework.io.text import read_text

_WORD = r"""(?:'[^']*'|"[^"]*"|[^\s'"]+)"""
_TRIP = "(?:OPEN|TRIP|DISCONNECT)"
_CIRCUIT = rf"(?: (?:CKT|CIRCUIT|CIRC|CK) (?P<circuit>{_WORD}))?"
_BRANCH = re.compile(
    rf"{_TRIP} (?:BRANCH|LINE|TRANSFORMER) (?:FROM )?BUS (?P<i>{_WORD}) TO BUS (?P<j>{_WORD}){_CIRCUIT}", re.I
)
_THREE_WINDINGS = re.compile(
    rf"{_TRIP} (?:BRANCH|LINE|TRANSFORMER|(?P<one>THREEWINDING)) (?:FROM|AT) BUS (?P<i>{_WORD}) "
    rf"TO BUS (?P<j>{_WORD}) TO BUS (?P<k>{_WORD}){_CIRCUIT}",
    re.I,
)
_UNIT = re.compile(
    rf"(?:REMOVE|{_TRIP}) (?:UNIT|MACHINE|GENERATOR) (?P<unit>{_WORD}) (?:FROM|AT) BUS (?P<bus>{_WORD})", re.I
)
_LOAD = re.compile(rf"(?:REMOVE|{_TRIP}) LOAD (?:(?P<load>{_WORD}) )?(?:FROM|AT) BUS (?P<bus>{_WORD})", re.I)
_BUS = re.compile(rf"(?:REMOVE|{_TRIP}) BUS (?P<bus>{_WORD})", re.I)
_DC_LINE = re.compile(
    rf"(?:BLOCK|REMOVE|{_TRIP}) (?:TWOTERMDC|VSCDC|DCLINE|DC LINE|DC) (?P<name>{_WORD})", re.I
)
# A shunt carries no active power, so losing one changes nothing.
_SHUNT = re.compile(rf"(?:REMOVE|{_TRIP}) (?:SWSHUNT|SHUNT) ", re.I)
# What else PSS/E can do in a contingency.
_OTHER_CHANGE = re.compile(
    r"(?:SET|CHANGE|ALTER|MODIFY|INCREASE|RAISE|DECREASE|REDUCE|MOVE|BLOCK|CLOSE|RECONNECT|ADD) "
    rf"|(?:REMOVE|{_TRIP}) (?:BUS|LOAD|INDUCTION|DC|DCLINE|FACTS|SWITCH|SWD|SUBSTATION|NODE)\b",
    re.I,
)
# How the file gives its buses, which each statement shows by itself.
_BUS_STYLE = re.compile(r"BUS ?(?:NUMBERS?|NAMES?)", re.I)
_KV = re.compile(r"[0-9]+\.?[0-9]*|\.[0-9]+")
_AUTOMATIC = re.compile(r"(?:SINGLE|DOUBLE|BUSDOUBLE|PARALLEL) ", re.I)


class _Names(BranchNames):
    """Also the buses by their names, and the units at each bus."""

    def __init__(self, grid: Grid) -> None:
        super().__init__(grid)
        self.buses_called: dict[str, list[Bus]] = {}
        for bus in grid.buses:
            self.buses_called.setdefault(_plain(bus.name), []).append(bus)
        self.units_at: dict[Id, list[Id]] = {}
        for unit in grid.generators:
            self.units_at.setdefault(unit.bus, []).append(unit.id)


def _plain(name: str) -> str:
    return " ".join(name.upper().replace("’", "'").split())


def read_con_file(path: Path, grid: Grid) -> OutageList:
    text = read_text(path)
    check_limit(CONTINGENCIES, sum(1 for _ in re.finditer(r"(?im)^[ \t]*CONTINGENCY\b", text)), path)
    return contingencies(_blocks(text, path, _Names(grid)), path)


def _blocks(text: str, path: Path, names: _Names) -> Iterator[Listed]:
    block, is_dispatching = None, False
    for number, statement in _statements(text):
        keyword, _, rest = statement.partition(" ")
        try:
            if is_dispatching:  # A list of the units that make up for a change, with an END of its own.
                is_dispatching = keyword.upper() != "END"
            elif keyword.upper() == "CONTINGENCY":
                if block:
                    raise InputError(f"contingency {block.name}, at {block.place}, has no END")
                block = Listed(rest.strip("'\" "), f"line {number}")
            elif statement.upper() == "END":
                yield from [block] if block else []
                block = None
            elif _BUS_STYLE.fullmatch(statement):
                continue
            elif block is None:
                raise InputError(_why_outside(statement))
            elif not (_SHUNT.match(statement) or _add_loss(block, statement, names)):
                is_dispatching = statement.upper().endswith(" DISPATCH")
                if not (is_dispatching or _OTHER_CHANGE.match(statement)):
                    raise InputError(f'"{statement}" is not understood')
                block.unmodelled.append(f'line {number}: "{statement}"')
        except InputError as error:
            raise InputError(f"{path}: line {number}: {error}") from None
    if block:
        raise InputError(f"{path}: {block.place}: contingency {block.name} has no END; is the file cut off?")


def _statements(text: str) -> Iterator[tuple[int, str]]:
    """With single blanks between their words, and without comments."""
    for number, line in enumerate(text.split("\n"), 1):
        line = re.sub("[‘’]", "'", re.sub("[“”]", '"', line))
        if named := re.match(r"""\s*CONTINGENCY\s+('.*?'(?!\w)|".*?"|.*?(?=\s[/!]|$))""", line, re.I):
            yield number, f"CONTINGENCY {named[1]}"
        elif not re.match(r"\s*(COM\b|@!|#)", line, re.I):
            code = re.match(r"""(?:'[^']*'|"[^"]*"|[^/!])*""", line)
            if code and (words := re.findall(r"""'[^']*'|"[^"]*"|[^\s,]+""", code[0])):
                yield number, " ".join(words)


def _why_outside(statement: str) -> str:
    if _AUTOMATIC.match(statement):
        return (
            f'"{statement}" needs a subsystem file, which is not read; delete the line, and choose such '
            "outages by --outages-area or --outages-kv"
        )
    return f'"{statement}" is not understood outside a block from CONTINGENCY to END'


def _add_loss(block: Listed, statement: str, names: _Names) -> bool:
    kinds = _BRANCH, _THREE_WINDINGS, _UNIT, _LOAD, _BUS, _DC_LINE
    if (found := next(filter(None, (kind.fullmatch(statement) for kind in kinds)), None)) is None:
        return False
    said = {name: word.strip("'\" ") for name, word in found.groupdict().items() if word}
    said |= {end: _bus_number(names, said[end]) for end in ("i", "j", "k", "bus") if end in said}
    if found.re is _DC_LINE:
        return _add_dc_line(block, names.grid, said["name"])
    if found.re is _BUS:
        block.buses.append((bus := names.grid.bus(said["bus"])).id)
        return not bus.joined
    if found.re is _LOAD:
        return _add_loads(block, names.grid, said["bus"], said.get("load"))
    if "unit" in said:
        block.generators.append(_generator(names, said["bus"], said["unit"]))
    elif said.get("k", "0") != "0":
        block.branches.append(_transformer(names.grid, said))
    elif said.get("circuit", "").startswith("&"):
        block.branches += _sections(names, said["i"], said["j"], said["circuit"])
    else:
        block.branches.append(_branch(names, said["i"], said["j"], said.get("circuit", "1")))
    return True


def _add_loads(block: Listed, grid: Grid, number: str, load: str | None) -> bool:
    """One of a bus's loads, or all. Where the grid has no PSS/E ids, its demand is its load 1."""
    bus = grid.bus(number)
    found = (re.fullmatch(f"B{re.escape(number)}-L(.*)", str(label)) for label, _ in bus.loads)
    named: dict[Id, str] = {own[0]: own[1].strip() for own in found if own}
    if not (named or bus.loads):
        named = {bus.id: "1"}
    if not (chosen := list(named) if load is None else with_own_id(named, load)):
        raise InputError(
            f"bus {number} has no load {load or ''}" + (f", only {listing(named.values())}" if named else "")
        )
    block.loads += chosen
    return not (bus.joined and bus.id in chosen)


def _add_dc_line(block: Listed, grid: Grid, name: str) -> bool:
    """PowSyBl puts the kind of a DC line before its name."""
    known = (
        (link.id, _plain(own)) for link in grid.links for own in (link.name, str(link.id).rpartition("-")[2])
    )
    if not (found := list(dict.fromkeys(label for label, own in known if own == _plain(name)))):
        found = [grid.link(name).id]
    block.links += found
    return len(found) == 1


def _bus_number(names: _Names, word: str) -> str:
    """A bus may also be given by its name and its kV: 'NORTH       230.00', or 'NORTHERN_HUB230.00'."""
    if word.isdecimal():
        return word
    # A name of full width runs into its kV, and may itself end in a digit.
    readings = [(word[:at], word[at:]) for at in range(1, len(word)) if _KV.fullmatch(word[at:])]
    found = list(
        {
            bus.id: bus
            for name, kv in readings
            for bus in names.buses_called.get(_plain(name), ())
            if abs((bus.kv or 0) - float(kv)) < 0.05
        }.values()
    )
    if not found and names.has_bus(word):
        return word
    if len(found := found or names.buses_called.get(_plain(word), [])) != 1:
        raise InputError(f"{len(found) or 'no'} buses have the name and kV '{word}'; give the bus's number")
    return str(found[0].id).removeprefix("B" if re.fullmatch("B[0-9]+", str(found[0].id)) else "")


def _branch(names: BranchNames, start: str, end: str, circuit: str) -> Id:
    # By PowSyBl's id first: an open end in a node-breaker grid is at no bus.
    for kind, (i, j) in ((kind, ends) for kind in "LT" for ends in ((start, end), (end, start))):
        with suppress(InputError):
            return names.grid.branch(f"{kind}-{i}-{j}-{circuit.upper()}").id
    for bus in (start, end):
        names.grid.bus(bus)
    if not (between := names.between(start, end)):
        raise InputError(f"no branch joins bus {start} and bus {end}")
    return one_circuit(between, circuit)


def _sections(names: _Names, start: str, end: str, circuit: str) -> list[Id]:
    """Those that a multi-section line loses."""
    grid = names.grid
    lines = grid.source.psse.sections if isinstance(grid.source, PowsyblSource) else {}
    if (pairs := lines.get((frozenset((start, end)), circuit.upper()))) is None:
        raise InputError(f"no multi-section line {circuit} joins bus {start} and bus {end}")
    between = [names.between(*pair) for pair in pairs]
    if any(len(own) != 1 for own in between):
        raise InputError(f"multi-section line {circuit} needs just one branch between each two of its buses")
    return [own[0].id for own in between]


def _transformer(grid: Grid, said: dict[str, str]) -> Id:
    """All of it, or after the word THREEWINDING only the winding at the first bus."""
    buses, circuit = [said[end] for end in "ijk"], said.get("circuit", "1").upper()
    for order in permutations(buses):
        with suppress(InputError):
            windings = grid.branches_of(f"T-{'-'.join(order)}-{circuit}")
            return windings[order.index(buses[0])].id if "one" in said else str(windings[0].part_of)
    raise InputError(f"no transformer with the circuit {circuit} joins {by_name('bus', buses)}")


def _generator(names: _Names, bus: str, unit: str) -> Id:
    """Unless the grid has PSS/E's ids, a bus's units count from 1 in the grid's order."""
    with suppress(InputError):
        return names.grid.generator(f"B{bus}-G{unit.upper()}").id
    there = names.units_at.get(names.grid.bus(bus).id, [])
    named = {label: own[1].strip() for label in there if (own := re.fullmatch("B[0-9]+-G(.*)", str(label)))}
    if not (found := with_own_id(named or {label: str(k) for k, label in enumerate(there, 1)}, unit)):
        raise InputError(f"bus {bus} has no unit {unit}" + (f", only {listing(there)}" if there else ""))
    return found[0]
