"""What a grid that came through PowSyBl keeps of its origin, to write it back and to check it in AC."""

from __future__ import annotations

import base64
import copy
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ots_framework.common.errors import InputError, by_name, listing
from ots_framework.io.powsybl.cgmes_switches import limited_switches
from ots_framework.io.powsybl.files import formats
from ots_framework.io.powsybl.files.archives import Files, files_at, unpacked, zip_buffer, zipped
from ots_framework.io.powsybl.files.formats import BIIDM, CGMES, RAW, RAWX, UCTE, Format
from ots_framework.io.powsybl.files.psse_repairs import repair, with_impedance_correction
from ots_framework.io.powsybl.files.psse_tables import PsseTables, squeezed
from ots_framework.io.powsybl.library import NO_IMPORTER, powsybl
from ots_framework.io.powsybl.psse_network import PsseExtras, complete
from ots_framework.io.powsybl.ucte_couplers import make_limited_couplers_lines

_NO_BOUNDARY = "the CGMES model has no boundary set: add its EQ_BD and TP_BD files"
# The importers' words for data that they pass over. Voltage control has no part in the DC model.
_PASSED_OVER = re.compile(r"ignored|not supported|unsupported|discard", re.IGNORECASE)
_HARMLESS = re.compile(r"regulat|(voltage|power) control|reactive|voltage ?limit|(E|TT) block", re.IGNORECASE)


class PowsyblSource:
    """The user's `files`, unpacked. `notes` and `unmodelled` are there once PowSyBl has loaded them.

    `shown_names` has what to show people in place of each id that is a UUID or the like. `cannot_close` has
    what would not be modelled if an element were closed, by its id without blanks.
    """

    def __init__(self, file_format: Format, files: Files, origin: Path) -> None:
        self.format, self.files, self.origin = file_format, files, origin
        self.notes: list[str] = []
        self.unmodelled: list[str] = []
        self.shown_names: dict[str, str] = {}
        self.cannot_close: dict[str, str] = {}
        self._psse = PsseExtras()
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

    def to_data(self) -> dict[str, Any]:
        archive = base64.b64encode(zipped(self.files)).decode()
        return {"origin": self.origin.name, "zip": archive, "names": self.shown_names}

    @classmethod
    def from_data(cls, data: dict[str, Any]) -> PowsyblSource:
        source = cls.of_archive(base64.b64decode(data["zip"]), Path(data["origin"]))
        source.shown_names = dict(data.get("names", {}))
        return source

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_network": None}

    @property
    def network(self) -> Any:
        """As loaded, and not to be changed."""
        if self._network is None:
            self._network = self._load()
        return self._network

    @property
    def psse(self) -> PsseExtras:
        """Empty for other formats."""
        _ = self.network
        return self._psse

    @property
    def text(self) -> str:
        """Of a PSS/E or UCTE file."""
        return next(iter(self.files.values())).decode()

    def ids_by_alias(self) -> dict[str, str]:
        network = self.network
        with powsybl(f"{self.origin}: PowSyBl cannot give its data"):
            return {alias: label for label, alias in network.get_aliases()["alias"].items()}

    def element_kinds(self) -> dict[str, str]:
        """Such as LOAD or SWITCH, for every id in the network."""
        network = self.network
        with powsybl(f"{self.origin}: PowSyBl cannot give its data"):
            return network.get_identifiables()["type"].to_dict()

    def lines_by_station(self) -> dict[str, str]:
        """The HVDC line of each converter station."""
        network = self.network
        with powsybl(f"{self.origin}: PowSyBl cannot give its data"):
            lines = network.get_hvdc_lines()
            return {
                station: line
                for side in "12"
                for line, station in lines[f"converter_station{side}_id"].items()
            }

    def quick_copy(self) -> Any:
        """A network to change."""
        network = self.network
        with powsybl(f"{self.origin}: PowSyBl cannot copy it"):
            return copy.deepcopy(network)

    def take_network(self) -> Any:
        """The loaded network itself, to change and to export. Whoever needs it next loads it again."""
        network, self._network = self.network, None
        return network

    def _load(self) -> Any:
        self.notes, self.unmodelled = [], []
        if self.format in (RAW, RAWX):
            return self._load_psse()
        network = self._imported(self.files)
        if self.format == UCTE:
            if "\n##T" not in self.text:
                self.notes.append("there is no ##T block, so the file may be cut off")
            with powsybl(f"{self.origin}: PowSyBl cannot take the limits of its couplers"):
                make_limited_couplers_lines(network)
        return network

    def _load_psse(self) -> Any:
        with self._naming_the_file():
            case = PsseTables(self.text, is_raw=self.format == RAW)
            self.notes, self.unmodelled = repair(case)
            corrected = (own.id for own in with_impedance_correction(case))
            self.cannot_close = dict.fromkeys(corrected, "has an impedance correction, which is not modelled")
        network = self._imported(dict.fromkeys(self.files, case.plain_text().encode()))
        with self._naming_the_file(), powsybl("PowSyBl cannot take its limits and DC lines"):
            self._psse, notes = complete(network, case)
        self.notes += notes
        return network

    @contextmanager
    def _naming_the_file(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise InputError(f"{self.origin}: {error}") from None

    def _imported(self, files: Files) -> Any:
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
            self.unmodelled.append(f"what crosses the border, since {_NO_BOUNDARY}")
        with powsybl(f"{self.origin}: PowSyBl cannot give its data"):
            limited = limited_switches(network, files, messages)
        if switches := [label for label, is_open in limited.items() if not is_open]:
            self.unmodelled.append(f"the limits of {by_name('switch', switches, 4)}")
        self.cannot_close |= dict.fromkeys(map(squeezed, limited), "has a limit that is not modelled")
        if lost := [own for own in messages if _PASSED_OVER.search(own) and not _HARMLESS.search(own)]:
            quoted = listing((f'"{own}"' for own in lost), 3)
            self.unmodelled.append(f"the data of which PowSyBl says {quoted}")
        return network
