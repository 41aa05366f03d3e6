"""The one place where files are opened and decoded."""

import re
import zipfile
from pathlib import Path

import chardet

from ots_framework.common.errors import InputError, warn

# PGLib's largest case is 27 MB.
MAX_FILE_BYTES = 100_000_000
MAX_UNPACKED_BYTES = 500_000_000

# Among all that the library knows, a table of numbers with a few names passes for nearly any.
_ENCODINGS = [
    "utf-8",
    "utf-8-sig",
    "utf-16",
    "utf-16-le",
    "utf-16-be",
    "utf-32",
    "cp1250",
    "cp1251",
    "cp1252",
]
# The lines that say anything of the encoding. The figures of all the others would drown them.
_TELLING_LINE = re.compile(rb"(?m)^[^\n\0\x80-\xff]*+[^\n].*\n?")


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
    telling = b"".join(_TELLING_LINE.findall(raw))
    encoding = chardet.detect(telling, include_encodings=_ENCODINGS, compat_names=False)["encoding"]
    if encoding is None:
        raise InputError(f"{path}: not a text file, or it holds a NUL byte; save it as UTF-8")
    text = raw.decode(encoding, "replace")
    if "\ufffd" in text:
        line = text.count("\n", 0, text.index("\ufffd")) + 1
        warn(f"{path}: line {line}: a character is cut off or is not {encoding}, and is read as \ufffd")
    if encoding.startswith("cp"):
        warn(f"{path}: not Unicode, so it is read as {encoding}; if names look wrong, use UTF-8")
    text = text.lstrip("\ufeff").removesuffix("\x1a")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"{path}: line {line}: there is a NUL byte, so this is not plain text")
    return text
