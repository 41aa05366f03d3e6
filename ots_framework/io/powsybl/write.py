"""A switched grid in the user's own file format."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ots_framework.common.errors import InputError, listing, warn
from ots_framework.common.files import replacing
from ots_framework.grid.grid import Grid
from ots_framework.io.powsybl.comparison import bus_difference, flow_difference, net_mw, tap_difference
from ots_framework.io.powsybl.files import formats, psse_edits
from ots_framework.io.powsybl.files.archives import COMPRESSIONS, Files, unpacked, without_compression, zipped
from ots_framework.io.powsybl.files.formats import BY_SUFFIX, CGMES, RAW, RAWX, UCTE, Format
from ots_framework.io.powsybl.files.psse_tables import PsseTables, squeezed
from ots_framework.io.powsybl.library import powsybl
from ots_framework.io.powsybl.read import read_source
from ots_framework.io.powsybl.source import PowsyblSource
from ots_framework.io.powsybl.switching import NewBus, Switching
from ots_framework.io.powsybl.tables import Tables
from ots_framework.io.powsybl.ucte_couplers import with_own_couplers

# These are written only by updating a file of the same kind.
_ONLY_FROM_THEIR_OWN = (RAW, RAWX, UCTE)
_ALWAYS = ".xiidm, .jiidm, .biidm or .zip (CGMES)"
_SAME_FLOW_MW = 0.1


class _Settings(NamedTuple):
    """`power` is by id and PSS/E's field, and `is_open` by switch. The ids have no blanks."""

    power: dict[tuple[str, str], float]
    is_open: dict[str, bool]

    @classmethod
    def of(cls, network: Any) -> _Settings:
        tables = Tables(network)
        fields = ("generators", "target_p", "pg"), ("loads", "p0", "pl"), ("loads", "q0", "ql")
        power = {
            (squeezed(label), field): row[column]
            for table, column, field in fields
            for label, row in tables[table].items()
        }
        return cls(power, {squeezed(label): row["open"] for label, row in tables["switches"].items()})

    def changes_from(self, before: _Settings) -> _Settings:
        return _Settings(
            {key: value - before.power[key] for key, value in self.power.items()},
            {label: state for label, state in self.is_open.items() if state != before.is_open[label]},
        )


def format_to_write(source: PowsyblSource, path: Path) -> Format:
    """By the name. A zip holds CGMES, unless the grid came from a zip of another format."""
    suffix = without_compression(path).suffix.lower()
    found = (BY_SUFFIX | {".json": formats.JIIDM}).get(suffix)
    if suffix == source.origin.suffix.lower() == ".zip":
        found = source.format
    if found is None or (found in _ONLY_FROM_THEIR_OWN and found != source.format):
        own = f"{source.format.suffix}, " if source.format in _ONLY_FROM_THEIR_OWN else ""
        why = f"PowSyBl writes a {found.suffix} file only from one; " if found else ""
        raise InputError(f"{path}: {why}this grid can be written as {own}{_ALWAYS}, or as a MATPOWER .m file")
    return found


def check_export(source: PowsyblSource, path: Path) -> None:
    """Before any work."""
    if (found := format_to_write(source, path)) == UCTE:
        _exported(source.network, found, path)


def write_powsybl(grid: Grid, source: PowsyblSource, path: Path) -> None:
    """Nothing is written unless the file, read again, has the grid's topology, taps and set points."""
    found, network = format_to_write(source, path), source.take_network()
    with powsybl(f"{path}: PowSyBl cannot switch the network"):
        before = _Settings.of(network)
        switching = Switching(network)
        switching.apply(grid)
        after = _Settings.of(network)
    if found in (RAW, RAWX):
        text = _psse_with(source.text, found, grid, switching, after.changes_from(before))
        files = {without_compression(path).stem + found.suffix: text.encode()}
    else:
        files = _exported(network, found, path)
    if found == CGMES and source.format == CGMES:
        files |= formats.boundary_files(source.files)
    elif found == UCTE:
        ((name, content),) = files.items()
        files[name] = _ucte_with(
            with_own_couplers(content.decode(), source.text), switching.new_buses
        ).encode()

    written = read_source(PowsyblSource(found, files, path))
    moved = [tap.branch for tap in switching.plan.taps]
    if fault := bus_difference(grid, written) or tap_difference(grid, written, moved):
        raise InputError(f"{path}: not written, because read back as {found.name} it {fault}; try .xiidm")
    with replacing(path) as scratch:
        scratch.write_bytes(_packed(files, path))
    _warn_of_other_flows(grid, written, path)


def _warn_of_other_flows(grid: Grid, written: Grid, path: Path) -> None:
    with suppress(InputError):
        if (apart := flow_difference(grid, written)) > _SAME_FLOW_MW:
            mismatch = np.abs(np.bincount(grid.network.island, net_mw(grid))).max()
            cause = (
                f"; this format does not keep the slack bus, which takes {mismatch:,.1f} MW. With --slack "
                "distributed, the set points that are written leave no mismatch"
            )
            warn(
                f"{path}: its DC flows in PowSyBl differ from ours by {apart:,.1f} MW or more"
                + cause * bool(mismatch > _SAME_FLOW_MW)
            )


def _exported(network: Any, found: Format, path: Path) -> Files:
    try:
        with powsybl(f"{path}: PowSyBl cannot write this grid as {found.suffix}"):
            archive = network.save_to_binary_buffer(found.name).getvalue()
    except InputError as error:
        others = [own for own in (".xiidm", ".jiidm", ".biidm", ".zip") if BY_SUFFIX[own] != found]
        raise InputError(f"{error}; it can write {listing(others)}") from None
    # PowSyBl starts each name with "file".
    stem, files = without_compression(path).stem, unpacked([("export.zip", archive)], path)
    return {stem + name.removeprefix("file"): content for name, content in files.items()}


def _packed(files: Files, path: Path) -> bytes:
    content = (
        zipped(files) if without_compression(path).suffix.lower() == ".zip" else b"".join(files.values())
    )
    compression = COMPRESSIONS.get(path.suffix.lower())
    return compression.compress(content) if compression else content


def _ucte_with(text: str, new_buses: Sequence[NewBus]) -> str:
    """The export has the new nodes, but takes each branch's nodes from its old id, which starts its lines."""
    new_node = {(end.element, end.stated_bus): new.id for new in new_buses for end in new.moved}

    def mended(line: str) -> str:
        label, start, end = line[:19], line[:8], line[9:17]
        nodes = (new_node.get((label, node), node) for node in (start, end))
        return line[8:9].join(nodes) + line[17:]

    return "\n".join(map(mended, text.split("\n")))


def _psse_with(text: str, found: Format, grid: Grid, switching: Switching, changes: _Settings) -> str:
    """PowSyBl's export would have the repairs that were made for loading, and would lack any new bus."""
    case = PsseTables(text, is_raw=found == RAW)

    def split(new: NewBus) -> psse_edits.BusSplit:
        bar, tables = new.second_bar, ("loads", "shunt_compensators")
        first = grid.bus(str(bar.split_from))
        buses = [int(str(label)[1:]) for label in first.demand_parts]
        moved = {"demand" if end.table in tables else squeezed(end.element) for end in new.moved}
        return psse_edits.BusSplit(buses, int(new.id[1:]), moved, (first.reference, bar.reference))

    psse_edits.add_power(case, changes.power)
    psse_edits.set_switches(case, changes.is_open)
    psse_edits.close_branches(case, {squeezed(str(label)) for label in switching.plan.close_branches})
    psse_edits.set_angles(case, {squeezed(str(own.branch)): own.angle or 0.0 for own in switching.plan.taps})
    psse_edits.open_branches(case, {squeezed(str(label)) for label in switching.plan.open_branches})
    psse_edits.split_buses(case, [split(new) for new in switching.new_buses])
    return case.edited_text()
