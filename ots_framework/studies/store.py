"""A study's folder: one small file per finished job, named by a hash of all that went into it."""

import json
from pathlib import Path

from ots_framework.common.errors import InputError
from ots_framework.common.files import PathLike, write_text
from ots_framework.studies.jobs import Record

_FORMAT, _VERSION = "ots-run", 1


class Store:
    """Keeps records in memory, and under `folder`/runs if there is a folder."""

    def __init__(self, folder: PathLike | None) -> None:
        self._folder = None if folder is None else Path(folder) / "runs"
        self._records: dict[str, Record] = {}
        if self._folder:
            try:
                self._folder.mkdir(parents=True, exist_ok=True)
            except OSError as error:
                raise InputError(f"{folder}: cannot be used as a folder: {error.strerror}") from None

    def get(self, key: str) -> Record | None:
        """None if the job has not been run, or its file is damaged and it must be run again."""
        if key not in self._records and self._folder:
            try:
                stored = json.loads((self._folder / f"{key}.json").read_bytes())
                if (stored["format"], stored["version"], stored["key"]) == (_FORMAT, _VERSION, key):
                    self._records[key] = dict(stored["record"])
            except (OSError, ValueError, KeyError, TypeError):
                return None
        return self._records.get(key)

    def put(self, key: str, record: Record, description: str) -> None:
        self._records[key] = record
        if self._folder:
            stored = {
                "format": _FORMAT,
                "version": _VERSION,
                "key": key,
                "run": description,
                "record": record,
            }
            write_text(self._folder / f"{key}.json", json.dumps(stored))
