"""A switched grid in the user's own file format."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ots_framework.common.errors import InputError, listing
from ots_framework.common.files import replacing
from ots_framework.grid.grid import Grid
from ots_framework.io.powsybl.files import formats
from ots_framework.io.powsybl.files.archives import COMPRESSIONS, Files, unpacked, zipped
from ots_framework.io.powsybl.files.formats import BY_SUFFIX, CGMES, RAW, RAWX, UCTE, Format
from ots_framework.io.powsybl.files.psse_tables import BusSplit, PsseTables
from ots_framework.io.powsybl.library import powsybl
from ots_framework.io.powsybl.read import Conversion
from ots_framework.io.powsybl.source import PowsyblSource
from ots_framework.io.powsybl.switching import NewBus, Switching, difference

# PowSyBl writes these only by updating a file of the same kind.
_ONLY_FROM_THEIR_OWN = (RAW, RAWX, UCTE)
_ALWAYS = ".xiidm, .jiidm, .biidm or .zip (CGMES)"


def format_to_write(source: PowsyblSource, path: Path) -> Format:
    """By the name. A zip holds CGMES, unless the grid came from a zip of another format."""
    suffixes = [suffix.lower() for suffix in path.suffixes]
    suffix = (suffixes[:-1] or [""])[-1] if suffixes and suffixes[-1] in COMPRESSIONS else path.suffix.lower()
    is_zipped_again = suffix == source.origin.suffix.lower() == ".zip"
    found = (
        source.format if is_zipped_again else formats.JIIDM if suffix == ".json" else BY_SUFFIX.get(suffix)
    )
    if found is None or (found in _ONLY_FROM_THEIR_OWN and found != source.format):
        own = f"{source.format.suffix}, " * (source.format in _ONLY_FROM_THEIR_OWN)
        why = f"PowSyBl writes a {found.suffix} file only from one; " if found else ""
        raise InputError(f"{path}: {why}this grid can be written as {own}{_ALWAYS}, or as a MATPOWER .m file")
    return found


def check_export(source: PowsyblSource, path: Path) -> None:
    """Before any work. The export to PSS/E fails on fields that the import passed over."""
    if (found := format_to_write(source, path)) in _ONLY_FROM_THEIR_OWN:
        _exported(source.network, found, path)


def write_powsybl(grid: Grid, source: PowsyblSource, path: Path) -> None:
    """Nothing is written unless the file, read again, has the grid's topology and dispatch."""
    found, network = format_to_write(source, path), source.whole_copy()
    with powsybl(f"{path}: PowSyBl cannot switch the network"):
        switching = Switching(network)
        switching.apply(grid)
    files = _exported(network, found, path)
    if found == CGMES:
        files |= formats.boundary_files(source.files) if source.format == CGMES else {}
    elif found in _ONLY_FROM_THEIR_OWN and switching.new_buses:
        ((name, content),) = files.items()
        text = content.decode()
        mended = (
            _ucte_with(text, switching.new_buses)
            if found == UCTE
            else _psse_with(text, found, grid, switching.new_buses)
        )
        files = {name: mended.encode()}

    written = PowsyblSource(found, files, path).network
    with powsybl(f"{path}: PowSyBl cannot read back what it wrote"):
        fault = difference(grid, Conversion(written).grid())
    if fault:
        raise InputError(f"{path}: not written, because read back as {found.name} it {fault}; try .xiidm")
    with replacing(path) as scratch:
        scratch.write_bytes(_packed(files, path))


def _exported(network: Any, found: Format, path: Path) -> Files:
    options = {"psse.export.raw-format": str(found == RAW).lower()} if found in (RAW, RAWX) else {}
    try:
        with powsybl(f"{path}: PowSyBl cannot write this grid as {found.suffix}"):
            archive = network.save_to_binary_buffer(found.name, options).getvalue()
    except InputError as error:
        others = [own for own in (".xiidm", ".jiidm", ".biidm", ".zip") if BY_SUFFIX[own] != found]
        raise InputError(f"{error}; it can write {listing(others)}") from None
    stem = path.name.partition(".")[0]
    return {
        stem + name.removeprefix("file"): content
        for name, content in unpacked([("a.zip", archive)], path).items()
    }


def _packed(files: Files, path: Path) -> bytes:
    if ".zip" in (suffixes := [suffix.lower() for suffix in path.suffixes])[-2:]:
        content = zipped(files)
    else:
        (content,) = files.values()
    return COMPRESSIONS[suffixes[-1]].compress(content) if suffixes[-1] in COMPRESSIONS else content


def _ucte_with(text: str, new_buses: Sequence[NewBus]) -> str:
    """The export has the new nodes, but takes each branch's nodes from its old id, which starts its lines."""
    new_node = {(end.element, end.stated_bus): new.id for new in new_buses for end in new.moved}

    def mended(line: str) -> str:
        label, start, end = line[:19], line[:8], line[9:17]
        nodes = (new_node.get((label, node), node) for node in (start, end))
        return line[8:9].join(nodes) + line[17:]

    return "\n".join(map(mended, text.split("\n")))


def _psse_with(text: str, found: Format, grid: Grid, new_buses: Sequence[NewBus]) -> str:
    """The export knows only the buses of the file that was read."""
    case = PsseTables(text, "the exported case", is_raw=found == RAW)

    def split(new: NewBus) -> BusSplit:
        bar, tables = new.second_bar, ("loads", "shunt_compensators")
        buses = [int(str(label)[1:]) for label in grid.bus(str(bar.split_from)).demand_parts]
        moved = {"demand" if end.table in tables else end.element.replace(" ", "") for end in new.moved}
        return BusSplit(buses, int(new.id[1:]), moved, bar.reference)

    case.split_buses([split(new) for new in new_buses])
    return case.text()
