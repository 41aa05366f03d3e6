"""What a grid that came through PowSyBl keeps of its origin, to write it back and to check it in AC."""

from __future__ import annotations

import base64
import copy
import re
from pathlib import Path
from typing import Any

from ots_framework.common.errors import InputError, each_of, listing
from ots_framework.io.powsybl.files import formats
from ots_framework.io.powsybl.files.archives import Files, files_at, unpacked, zip_buffer, zipped
from ots_framework.io.powsybl.files.formats import BIIDM, CGMES, RAW, RAWX, Format
from ots_framework.io.powsybl.files.psse_tables import PsseTables
from ots_framework.io.powsybl.library import NO_IMPORTER, powsybl

_NO_BOUNDARY = "the CGMES model has no boundary set: add its EQ_BD and TP_BD files"
# The importers' words for data that they pass over. Voltage control has no part in the DC model.
_PASSED_OVER = re.compile(r"ignored|not supported|unsupported|discard", re.IGNORECASE)
_HARMLESS = re.compile(r"regulat|(voltage|power) control|reactive|voltage ?limit|(E|TT) block", re.IGNORECASE)


class PowsyblSource:
    """The user's `files`, unpacked. `notes` on what PowSyBl passed over are there once it has loaded them."""

    def __init__(self, file_format: Format, files: Files, origin: Path) -> None:
        self.format, self.files, self.origin = file_format, files, origin
        self.notes: list[str] = []
        self._network: Any = None

    @classmethod
    def of_path(cls, path: Path) -> PowsyblSource:
        return cls(*formats.grid_files(files_at(path), path), path)

    @classmethod
    def of_network(cls, network: Any) -> PowsyblSource:
        """A copy of its working variant as it is now."""
        with powsybl("PowSyBl cannot copy the network"):
            archive = network.save_to_binary_buffer(BIIDM.name).getvalue()
        return cls.of_archive(archive, Path("the pypowsybl network"))

    @classmethod
    def of_archive(cls, archive: bytes, origin: Path) -> PowsyblSource:
        return cls(*formats.grid_files(unpacked([("files.zip", archive)], origin), origin), origin)

    def to_data(self) -> dict[str, str]:
        return {"origin": self.origin.name, "zip": base64.b64encode(zipped(self.files)).decode()}

    @classmethod
    def from_data(cls, data: dict[str, str]) -> PowsyblSource:
        return cls.of_archive(base64.b64decode(data["zip"]), Path(data["origin"]))

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_network": None}

    @property
    def network(self) -> Any:
        """As loaded, and not to be changed."""
        if self._network is None:
            self._network = self._load()
        return self._network

    def element_kinds(self) -> dict[str, str]:
        """Such as LOAD or SWITCH, for every id in the network."""
        network = self.network
        with powsybl(f"{self.origin}: PowSyBl cannot give its data"):
            return network.get_identifiables()["type"].to_dict()

    def quick_copy(self) -> Any:
        """A network to change. It lacks what only the export to PSS/E needs."""
        network = self.network
        with powsybl(f"{self.origin}: PowSyBl cannot copy it"):
            return copy.deepcopy(network)

    def take_network(self) -> Any:
        """The loaded network itself, to change and to export. Whoever needs it next loads it again."""
        network, self._network = self.network, None
        return network

    def _load(self) -> Any:
        files, notes = formats.as_loaded(self.format, self.files, self.origin)
        tables = self._psse_tables(files)
        lacks_boundary = self.format == CGMES and not formats.boundary_files(files)
        try:
            with powsybl(f"{self.origin}: PowSyBl cannot read it as {self.format.name}") as session:
                archive = zip_buffer(files, compress=False)
                network, messages = (
                    session.module.network.load_from_binary_buffers([archive]),
                    session.messages,
                )
        except InputError as error:
            if fault := formats.syntax_fault(self.files):
                raise InputError(f"{self.origin}: {fault}") from None
            if lacks_boundary and re.search("BaseVoltage|node|boundary", str(error).partition("CGMES:")[2]):
                raise InputError(f"{self.origin}: {_NO_BOUNDARY}") from None
            if str(error).endswith(NO_IMPORTER) and (version := formats.iidm_version(files)):
                raise InputError(
                    f"{self.origin}: this pypowsybl does not read IIDM version {version}; upgrade it"
                ) from None
            raise
        if lacks_boundary and any(message.startswith("Missing node") for message in messages):
            notes.append(f"{_NO_BOUNDARY}, or else what crosses the border may be wrong")
        if lost := [own for own in messages if _PASSED_OVER.search(own) and not _HARMLESS.search(own)]:
            notes.append("PowSyBl passed over some data: " + listing((f'"{own}"' for own in lost), 3))
        self.notes = notes + ([*tables.left_out(), *self._switched_on(network, tables)] if tables else [])
        return network

    def _switched_on(self, network: Any, tables: PsseTables) -> list[str]:
        """In a substation with nodes, PowSyBl goes by the switches alone."""
        with powsybl(f"{self.origin}: PowSyBl cannot give its data"):
            is_closed = network.get_terminals()["connected"].groupby(level=0).all()
        off = tables.switched_off()
        if on := [label for label in is_closed.index[is_closed] if label.replace(" ", "") in off]:
            return [
                f"{each_of('element', on, 4)} has the status 0, but is taken as in service since its "
                "switches are closed"
            ]
        return []

    def _psse_tables(self, files: Files) -> PsseTables | None:
        if self.format not in (RAW, RAWX):
            return None
        return PsseTables(next(iter(files.values())).decode(), str(self.origin), is_raw=self.format == RAW)
