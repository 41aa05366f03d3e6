"""Zipped and compressed files, unpacked in memory up to a limit."""

import bz2
import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Iterable, Mapping
from pathlib import Path, PurePosixPath
from typing import Any

from ots_framework.common.errors import InputError
from ots_framework.io.text import MAX_UNPACKED_BYTES, check_unpacked, read_bytes

Files = dict[str, bytes]

COMPRESSIONS: dict[str, Any] = {".gz": gzip, ".bz2": bz2, ".xz": lzma}
# A CGMES model is often a zip of zips.
_MOST_NESTED, _MOST_FILES = 3, 2_000
_DAMAGE = (zipfile.BadZipFile, lzma.LZMAError, zlib.error, EOFError, OSError, ValueError, NotImplementedError)


def without_compression(path: Path) -> Path:
    """The name grid.raw for grid.raw.gz."""
    return path.with_suffix("") if path.suffix.lower() in COMPRESSIONS else path


def files_at(path: Path) -> Files:
    """The plain files in a file, an archive, or a folder of CGMES files, by their names."""
    if not path.is_dir():
        return unpacked([(path.name, read_bytes(path, MAX_UNPACKED_BYTES))], path)
    members = sorted(member for member in path.iterdir() if member.suffix.lower() in (".xml", ".zip"))
    return unpacked(((member.name, read_bytes(member, MAX_UNPACKED_BYTES)) for member in members), path)


def unpacked(packed: Iterable[tuple[str, bytes]], origin: Path) -> Files:
    unpacker = _Unpacker(origin)
    for name, content in packed:
        unpacker.add(name, content)
    return unpacker.files


def zipped(files: Mapping[str, bytes]) -> bytes:
    return zip_buffer(files, compress=True).getvalue()


def zip_buffer(files: Mapping[str, bytes], *, compress: bool) -> io.BytesIO:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED if compress else zipfile.ZIP_STORED) as archive:
        for name, content in files.items():
            archive.writestr(zipfile.ZipInfo(name), content, archive.compression)
    return buffer


class _Unpacker:
    def __init__(self, origin: Path) -> None:
        self.files: Files = {}
        self._origin, self._size, self._count = origin, 0, 0

    def add(self, name: str, content: bytes, depth: int = 0) -> None:
        stem, suffix = PurePosixPath(name).stem, PurePosixPath(name).suffix.lower()
        place = f"{self._origin}: {name}" if depth or name != self._origin.name else str(self._origin)
        if suffix == ".zst":
            raise InputError(f"{place}: Zstandard is not read; unpack it, or use zip, gzip, bzip2 or xz")
        if suffix != ".zip" and suffix not in COMPRESSIONS:
            self._take(len(content) * (not depth))
            if self.files.setdefault(name, content) != content:
                raise InputError(f"{self._origin}: it holds two different files that are both called {name}")
            return
        if depth == _MOST_NESTED:
            raise InputError(f"{place}: its archives are nested more than {_MOST_NESTED} deep")
        try:
            members = (
                self._members(content) if suffix == ".zip" else [(stem, self._inflated(content, suffix))]
            )
        except InputError:
            raise
        except _DAMAGE:
            raise InputError(f"{place}: the archive is cut off or damaged, or is no {suffix} file") from None
        for member in members:
            self.add(*member, depth + 1)

    def _members(self, content: bytes) -> list[tuple[str, bytes]]:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            entries = [entry for entry in archive.infolist() if not entry.is_dir()]
            if any(entry.flag_bits & 1 for entry in entries):
                raise InputError(f"{self._origin}: the archive needs a password; unpack it first")
            self._take(sum(entry.file_size for entry in entries), len(entries))
            names = [PurePosixPath(entry.filename.replace("\\", "/")).name for entry in entries]
            # macOS adds a hidden file for each real one.
            visible = [pair for pair in zip(names, entries, strict=True) if not pair[0].startswith(".")]
            return [(name, _read(archive, entry)) for name, entry in visible]

    def _inflated(self, content: bytes, suffix: str) -> bytes:
        with COMPRESSIONS[suffix].open(io.BytesIO(content)) as file:
            plain = file.read(MAX_UNPACKED_BYTES - self._size + 1)
        self._take(len(plain))
        return plain

    def _take(self, size: int, count: int = 1) -> None:
        self._size, self._count = self._size + size, self._count + count
        check_unpacked(self._origin, self._size)
        if self._count > 2 * _MOST_FILES:
            raise InputError(f"{self._origin}: it holds more than the limit of {_MOST_FILES:,} files")


def _read(archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> bytes:
    """No more than the size that it states, which has been counted."""
    with archive.open(entry) as file:
        return file.read(entry.file_size + 1)
