"""Atomic writes: a reader sees the old file or the whole new one, never a part."""

import os
import shutil
import stat
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ots_framework.common.errors import InputError

PathLike = str | os.PathLike[str]


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a scratch file with the same suffix, and move it onto `path` on success.

    A symlink is written through. A file that is replaced hands on its permissions, owner and group.
    """
    target = Path(os.path.realpath(path))
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        if (is_replaced := os.path.lexists(target)) and not target.is_file():
            raise OSError("it is not a regular file")
        # The folder is private, since some writers delete the file that they are given and make it anew.
        with tempfile.TemporaryDirectory(".part", ".", target.parent, ignore_cleanup_errors=True) as folder:
            scratch = Path(folder, f"scratch{Path(path).suffix}")
            scratch.touch(0o600 if is_replaced else 0o666)
            yield scratch
            with scratch.open("rb+") as written:
                os.fsync(written.fileno())
            if target.exists():
                _copy_access(target, scratch)
            scratch.replace(target)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}") from error


def _copy_access(old: Path, new: Path) -> None:
    was = old.stat()
    # Only root may give a file away, but any member of a group may give it that group.
    for owner, group in ((-1, was.st_gid), (was.st_uid, -1)) if hasattr(os, "chown") else ():
        with suppress(OSError):
            os.chown(new, owner, group)
    with suppress(OSError):  # Some file systems have no permissions.
        shutil.copystat(old, new)  # Unlike the mode alone, this brings any access control list.
        if new.stat().st_gid != was.st_gid:
            new.chmod(stat.S_IMODE(was.st_mode) & ~stat.S_IRWXG)
    new.touch()


def write_text(path: PathLike, text: str, encoding: str = "utf-8") -> None:
    with replacing(path) as scratch:
        scratch.write_bytes(text.encode(encoding))
