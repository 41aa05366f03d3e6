"""The one place where files are opened and decoded."""

import zipfile
from pathlib import Path

from charset_normalizer import from_bytes

from ots_framework.common.errors import InputError, warn

# PGLib's largest case is 27 MB.
MAX_FILE_BYTES = 100_000_000
MAX_UNPACKED_BYTES = 500_000_000

# Among all that the library knows, a table of numbers with a few names passes for nearly any.
_ENCODINGS = ["ascii", "utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1250", "cp1251", "cp1252"]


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
    return decoded(read_bytes(path, limit), path)


def decoded(raw: bytes, path: Path) -> str:
    """A file's text with plain newlines."""
    readings = from_bytes(raw, cp_isolation=_ENCODINGS)
    # Valid UTF-8 is no accident, however odd the library finds its words.
    reading = next((own for own in readings if "utf_8" in own.could_be_from_charset), readings.best())
    if reading is None:
        raise InputError(f"{path}: not a text file, or cut off in mid-character; save it as UTF-8")
    if reading.encoding.startswith("cp"):
        warn(f"{path}: not Unicode, so it is read as {reading.encoding}; if names look wrong, use UTF-8")
    text = str(reading)
    text = text.lstrip("\ufeff").removesuffix("\x1a")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"{path}: line {line}: there is a NUL byte, so this is not plain text")
    return text
