"""The one place where files are opened and decoded."""

import codecs
import zipfile
from pathlib import Path

from ots_framework.common.errors import InputError

# PGLib's largest case is 27 MB.
MAX_FILE_BYTES = 100_000_000
MAX_UNPACKED_BYTES = 500_000_000

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def check_file(path: Path, limit: int = MAX_FILE_BYTES) -> None:
    """Refuse what is missing, not a plain file, empty or too large, before reading any of it."""
    try:
        size, is_file = path.stat().st_size, path.is_file()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if not is_file:
        raise InputError(f"{path}: not a file")
    if size == 0:
        raise InputError(f"{path}: the file is empty")
    if size > limit:
        raise InputError(f"{path}: {size / 1e6:,.0f} MB is over the limit of {limit / 1e6:.0f} MB")


def check_unpacked(path: Path, size: int) -> None:
    if size > MAX_UNPACKED_BYTES:
        limit = MAX_UNPACKED_BYTES / 1e6
        raise InputError(f"{path}: it unpacks to more than the limit of {limit:.0f} MB")


def check_workbook(path: Path) -> None:
    check_file(path)
    try:
        with zipfile.ZipFile(path) as archive:
            check_unpacked(path, sum(entry.file_size for entry in archive.infolist()))
    except (zipfile.BadZipFile, OSError) as error:
        raise InputError(f"{path}: not a readable .xlsx workbook: {error}") from None


def read_bytes(path: Path, limit: int = MAX_FILE_BYTES) -> bytes:
    check_file(path, limit)
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


def read_text(path: Path, limit: int = MAX_FILE_BYTES) -> str:
    """The file's text with plain newlines: UTF-8, -16 or -32, or else a Western code page."""
    raw = read_bytes(path, limit)
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    if encoding is None and b"\0" in raw[:200]:
        encoding = "utf-16-be" if raw[:200:2].count(0) > raw[1:200:2].count(0) else "utf-16-le"
    for attempt in [encoding] if encoding else ["utf-8", "cp1252", "latin-1"]:
        try:
            text = raw.decode(attempt)
        except UnicodeDecodeError:
            continue
        text = text.lstrip("\ufeff").removesuffix("\x1a")
        return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    raise InputError(f"{path}: not a text file, or cut off in the middle of a character")
