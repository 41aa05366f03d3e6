"""A study's folder: one small file per finished job, named by a hash of all that went into it."""

import hashlib
import json
import os
import uuid
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import attrs

from ots_framework.common.errors import InputError
from ots_framework.common.files import PathLike, write_text
from ots_framework.studies.jobs import Record
from ots_framework.studies.migrations import UNRECORDED, run_from_version_2

_FORMAT, _VERSION = "ots-run", 3
PACKAGE, SOLVER, CODE = "ots_framework", "the solver's version", "the entrant's code"


@attrs.frozen
class Entry:
    """A job's `name` in its study, and a digest of each of its `inputs`, under the words for it.

    `fields` are what its record says of those inputs, even if the job fails.
    """

    name: str
    inputs: Mapping[str, str]
    fields: Record

    @property
    def key(self) -> str:
        return hashlib.sha256(repr(sorted(self.inputs.items())).encode()).hexdigest()[:32]


@attrs.frozen
class StaleRun:
    """A stored run of the same name, and the inputs that have `changed` since."""

    record: Record
    changed: tuple[str, ...]

    @property
    def only_code_changed(self) -> bool:
        return set(self.changed) <= {PACKAGE, SOLVER, CODE, UNRECORDED}


class Store:
    """Keeps records in memory, and under `folder`/runs if there is a folder. It never deletes one."""

    def __init__(self, folder: PathLike | None) -> None:
        self._folder = None if folder is None else Path(folder) / "runs"
        self._records: dict[str, Record] = {}
        if self._folder:
            try:
                self._folder.mkdir(parents=True, exist_ok=True)
            except OSError as error:
                raise InputError(f"{folder}: cannot be used as a folder: {error.strerror}") from None

    def get(self, entry: Entry) -> Record | None:
        """None if the job has not been run, or its file is damaged and it must be run again."""
        key = entry.key
        if key not in self._records and self._folder and (stored := _read(self._folder / f"{key}.json")):
            self._records[key] = stored["record"]
        return self._records.get(key)

    def put(self, entry: Entry, record: Record) -> None:
        self._records[entry.key] = record = {"version": entry.inputs[PACKAGE]} | record | entry.fields
        if self._folder:
            stored = {"format": _FORMAT, "version": _VERSION, "key": entry.key, "run": entry.name}
            stored |= {"inputs": dict(entry.inputs), "record": record}
            file = self._folder / f"{entry.key}.json"
            if os.path.lexists(file) and _read(file) is None:  # It is damaged, or the user has edited it.
                file.rename(file.with_suffix(f".{uuid.uuid4().hex[:8]}.unreadable"))
            write_text(file, json.dumps(stored))

    def stale(self, entry: Entry) -> StaleRun | None:
        """The nearest run that was stored under this name, and of those the newest."""
        runs = [_compared(stored, entry) for stored in self._by_name.get(entry.name, ())]
        runs = [run for run in runs if run.changed and "error" not in run.record]
        return min(runs, key=lambda run: (not run.only_code_changed, len(run.changed)), default=None)

    @cached_property
    def _by_name(self) -> dict[str, list[dict[str, Any]]]:
        files = self._folder.glob("*.json") if self._folder else ()
        found: dict[str, list[dict[str, Any]]] = {}
        for stored in filter(None, map(_read, sorted(files, key=lambda file: -file.lstat().st_mtime))):
            found.setdefault(stored["run"], []).append(stored)
        return found


def _read(file: Path) -> dict[str, Any] | None:
    try:
        stored = json.loads(file.read_bytes())
        is_ours = (stored["format"], stored["key"]) == (_FORMAT, file.stem)
        if not is_ours or stored["version"] not in range(1, _VERSION + 1):
            return None
        inputs, record = dict(stored["inputs"]) if stored["version"] > 1 else None, dict(stored["record"])
        if inputs and stored["version"] == 2:
            record = run_from_version_2(record, inputs)
        return {"run": str(stored["run"]), "inputs": inputs, "record": record}
    except (OSError, ValueError, KeyError, TypeError, SyntaxError):
        return None


def _compared(stored: dict[str, Any], entry: Entry) -> StaleRun:
    if stored["inputs"] is None:
        return StaleRun(stored["record"] | {"version": "0.1.0", "fixed_cost": 0.0}, (UNRECORDED,))
    was, now = stored["inputs"], entry.inputs
    changed = (what for what in {**now, **was} if was.get(what) != now.get(what))
    return StaleRun(entry.fields | stored["record"], tuple(changed))
