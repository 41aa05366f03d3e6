"""numba's disk cache of one compiled function, guarded against damage and against two writers.

numba trusts its files, so damaged machine code would crash the process or compute nonsense. And two
processes that add different variants at once can give both the same file name. So writers take a lock, and
leave a checksum of each file, which readers verify.
"""

import hashlib
import json
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from filelock import FileLock

from ots_framework.common.errors import InputError
from ots_framework.common.files import write_text


class KernelCache:
    """`folder` is None where numba has found none that it can write."""

    def __init__(self, dispatcher: Any) -> None:
        path = dispatcher.stats.cache_path
        self.folder = None if path is None else Path(path)
        self._name = dispatcher.py_func.__qualname__

    def is_intact(self) -> bool:
        """Whether its files are those that the last writer left. An empty cache is intact."""
        try:
            found = self._checksums()
            return not found or found == json.loads(self._path("checksums").read_bytes())
        except (OSError, ValueError):
            return False

    @property
    def was_begun(self) -> bool:
        """Whether some process began to write it, and has not finished."""
        return self.folder is not None and self._path("begun").exists()

    @contextmanager
    def writing(self) -> Iterator[None]:
        """Wait for any other writer, and delete a damaged cache. Within this, numba may add to it."""
        if self.folder is None:
            yield
            return
        with ExitStack() as held:
            with suppress(OSError):  # Some network file systems have no locks.
                held.enter_context(FileLock(self._path("lock")))
            if not self.is_intact():
                for file in self._files():
                    file.unlink(missing_ok=True)
            with suppress(OSError):
                self._path("begun").touch()
            yield
            with suppress(OSError, InputError):  # With no checksums, the next run compiles again.
                self._path("begun").unlink(missing_ok=True)
                write_text(self._path("checksums"), json.dumps(self._checksums()))

    def _path(self, suffix: str) -> Path:
        assert self.folder is not None
        return self.folder / f"{self._name}.{suffix}"

    def _files(self) -> list[Path]:
        return [] if self.folder is None else list(self.folder.glob(f"*.{self._name}-*.nb[ic]"))

    def _checksums(self) -> dict[str, str]:
        return {file.name: hashlib.sha256(file.read_bytes()).hexdigest() for file in self._files()}
