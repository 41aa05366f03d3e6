"""The runs of one study: which are stored, which share big-Ms, and running the rest."""

import re
from collections.abc import Mapping
from functools import partial
from typing import Any

import attrs

from ots_framework.common.errors import warn
from ots_framework.common.runtime import Progress, ProgressCallback
from ots_framework.problem.features import PLAN_FEATURES
from ots_framework.problem.problem import Problem
from ots_framework.solvers import SOLVERS
from ots_framework.strategies.base import BigMStrategy
from ots_framework.strategies.problems import branch_digest
from ots_framework.studies.executors import Executor, own_versions, pickled
from ots_framework.studies.identity import Identity
from ots_framework.studies.jobs import BigMJob, Entrant, Record, Settings, SolveJob
from ots_framework.studies.store import CODE, PACKAGE, SOLVER, Entry, StaleRun, Store


class Study:
    def __init__(self, store: Store, retry_failed: bool, use_stale: bool, progress: ProgressCallback) -> None:
        self._store, self._retry_failed, self._use_stale = store, retry_failed, use_stale
        self._progress = progress
        self._identities: dict[int, tuple[Any, Identity]] = {}
        self._entries: dict[str, Entry] = {}
        self._runs: set[str] = set()
        self._missing: dict[str, SolveJob] = {}
        self._stale: dict[str, StaleRun] = {}
        self._big_m_jobs: dict[str, BigMJob] = {}
        self._big_ms_of: dict[str, Entry] = {}

    @property
    def is_complete(self) -> bool:
        return not self._missing

    def add(self, name: str, problem: Problem, entrant: Entrant, settings: Settings, draw: Record) -> Entry:
        """Plan one run. `draw` says how its demand was drawn."""
        asked = [problem.grid.fingerprint, problem.max_open]
        if problem.features:
            asked.append(problem.fingerprint)
        if entrant.needs_source:
            asked.append(Identity([grid.source for grid in problem.grids]).digest)
        fields = draw | {
            "grid_fingerprint": problem.grid.fingerprint[:16],
            "problem_fingerprint": problem.fingerprint[:16],
        }
        entry = self._entry(name, entrant, settings, repr(asked), fields)
        self._runs.add(entry.key)
        if not self._is_missing(entry):
            return entry
        if self._store.get(entry) is None and (stale := self._store.stale(entry)):
            self._stale[entry.key] = stale
            if self._use_stale and stale.only_code_changed:
                return entry
        self._missing[entry.key] = SolveJob(problem, entrant, settings)
        method = entrant.method
        if (
            isinstance(method, BigMStrategy)
            and not (method.uses_demand or method.uses_budget)
            and problem.features <= PLAN_FEATURES
        ):
            settings = attrs.evolve(settings, solver_options={}, start=None)
            shared = self._entry(f"big-Ms of {method!r}", method, settings, branch_digest(problem.grid), {})
            self._big_ms_of[entry.key] = shared
            if self._is_missing(shared):
                self._big_m_jobs.setdefault(shared.key, BigMJob(problem.grid, method, settings))
        return entry

    def record(self, entry: Entry) -> Record:
        if entry.key in self._stale and entry.key not in self._missing:
            stale = self._stale[entry.key]
            return stale.record | {"stale": ", ".join(stale.changed)}
        return self._store.get(entry) or {}

    def warn_of_stale_runs(self) -> None:
        groups: dict[tuple[tuple[str, ...], bool], list[str]] = {}
        for key, stale in self._stale.items():
            groups.setdefault((stale.changed, stale.only_code_changed), []).append(self._entries[key].name)
        for (changed, only_code_changed), names in groups.items():
            treatment = "They are kept, and run again"
            if only_code_changed:
                treatment += "; use_stale (--use-stale) takes them as they are"
                treatment = "They are used, and marked as stale" if self._use_stale else treatment
            shown = "; ".join(names[:3]) + (f"; and {len(names) - 3} more" if len(names) > 3 else "")
            words = (
                f"{len(names)} of the stored runs no longer match ({shown}). Changed: {', '.join(changed)}"
            )
            warn(f"{words}. {treatment}")

    def run(self, execute: Executor) -> None:
        self._run(execute, self._big_m_jobs, "shared big-Ms", len(self._big_m_jobs))
        jobs = {}
        for key, job in self._missing.items():
            shared = self._store.get(self._big_ms_of[key]) if key in self._big_ms_of else None
            if shared and "error" in shared:
                self._store.put(self._entries[key], shared)
            else:
                jobs[key] = attrs.evolve(job, shared=shared)
        self._run(execute, jobs, "runs", len(self._runs))

    def _run(self, execute: Executor, jobs: Mapping[str, Any], phase: str, total: int) -> None:
        if jobs:
            self._progress(Progress(phase, total - len(jobs), total))
        finished = execute({key: partial(self._pickled, job) for key, job in jobs.items()})
        for done, (key, record) in enumerate(finished, total - len(jobs) + 1):
            self._store.put(self._entries[key], record)
            self._progress(Progress(phase, done, total))

    def _is_missing(self, entry: Entry) -> bool:
        record = self._store.get(entry)
        return record is None or (self._retry_failed and "error" in record)

    def _entry(self, name: str, code: Any, settings: Settings, asked: str, fields: Record) -> Entry:
        if id(code) not in self._identities:
            self._identities[id(code)] = code, Identity(code)
            self._pickled(code)
        inputs = {
            "the problem": asked,
            **{f"the {option}": repr(value) for option, value in settings.given.items()},
            "the entrant's parameters": re.sub(
                " at 0x[0-9a-fA-F]+", "", getattr(code, "described", None) or repr(code)
            ),
            CODE: self._identities[id(code)][1].digest,
            SOLVER: repr([own_versions()[SOLVERS[name].package] for name in ("highs", settings.solver)]),
            PACKAGE: own_versions()["ots_framework"],
        }
        entry = Entry(name, inputs, settings.fields | fields)
        return self._entries.setdefault(entry.key, entry)

    def _pickled(self, value: Any) -> bytes:
        return pickled(value, {module for _, own in self._identities.values() for module in own.modules})
