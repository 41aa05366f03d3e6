"""`compare`: every strategy on every grid, scenario, budget and solver."""

import hashlib
import json
import threading
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import attrs
import cloudpickle
import xarray as xr

from ots_framework import solvers as solver_registry
from ots_framework.common.errors import InputError
from ots_framework.common.files import PathLike
from ots_framework.common.runtime import Progress, ProgressCallback, available_cores, ignore_progress
from ots_framework.common.validation import check_run_options, check_whole
from ots_framework.grid.grid import Grid
from ots_framework.search.methods import Method
from ots_framework.strategies.base import BigMStrategy
from ots_framework.strategies.problems import branch_digest
from ots_framework.studies import design
from ots_framework.studies.dataset import assemble, save_study
from ots_framework.studies.executors import Executor, executor
from ots_framework.studies.identity import Identity, package_digest
from ots_framework.studies.jobs import BigMJob, Settings, SolveJob
from ots_framework.studies.store import Store

_pickling = threading.Lock()


def compare(
    grids: Any,
    strategies: Any,
    *,
    scenarios: Any = None,
    max_open: int | Sequence[int | None] | None = None,
    solver: str | Sequence[str] = "highs",
    time_limit: float = 60.0,
    gap: float = 1e-3,
    seed: int = 0,
    threads: int = 1,
    workers: int | None = None,
    client: Any = None,
    out: PathLike | None = None,
    retry_failed: bool = False,
    progress: ProgressCallback = ignore_progress,
) -> xr.Dataset:
    """Run grids × scenarios × strategies × budgets × solvers, each as one `solve`.

    `grids` and `strategies` are one item, a list, or a mapping from labels. A strategy is an object
    or a name; "default" and "greedy" name the searches. `scenarios` is a count of the paper's random
    demands, a `RandomDemand`, a folder or wide table, or a mapping of names to demands.

    Each run has `threads` cores and `time_limit` seconds. `workers` processes, by default as many
    as fit the cores, share the runs; with `client` (a Dask client or a scheduler's address) the
    cluster does. With `out`, each run is stored there as it ends and is not run again, and the
    results go to `out`/results.nc. A run that fails has the status "failed" and an `error`.

    >>> import ots_framework as ots
    >>> results = ots.compare("paper14", ["lwp-dp", "greedy"], scenarios=2, max_open=[1, 2])
    >>> dict(results.cost.sizes)
    {'grid': 1, 'scenario': 2, 'strategy': 2, 'max_open': 2, 'solver': 1}
    """
    budgets, solvers = design.distinct("budget", max_open), design.distinct("solver", solver)
    for budget in budgets:
        check_run_options(max_open=budget, time_limit=time_limit, seed=seed, threads=threads, gap=gap)
    for name in solvers:
        solver_registry.check_solver(name)
    workers = max(available_cores() // threads, 1) if workers is None else workers
    check_whole("workers", workers, 1, 1024)
    methods = design.labelled_methods(strategies)
    instances = {
        (label, scenario): variant
        for label, grid in design.labelled_grids(grids).items()
        for scenario, variant in design.instances_of(grid, scenarios, seed).items()
    }

    study = _Study(methods, Store(out), retry_failed, progress)
    keys = {
        (*instance, strategy, budget, name): study.add(
            instances[instance],
            strategy,
            budget,
            Settings(name, float(time_limit), float(gap), seed, threads),
            instance,
        )
        for instance, strategy, budget, name in product(instances, methods, budgets, solvers)
    }
    if study.missing:
        with executor(workers, client) as pool:
            study.run(pool)

    facts = {
        "time_limit": float(time_limit),
        "gap": float(gap),
        "seed": seed,
        "threads": threads,
        "strategies": json.dumps({label: repr(method or "default") for label, method in methods.items()}),
        "scenarios": "as listed" if isinstance(scenarios, Mapping) else ascii(scenarios),
        "grid_fingerprints": json.dumps(
            {" / ".join(name): grid.fingerprint[:16] for name, grid in instances.items()}
        ),
    }
    labels = [list(dict.fromkeys(along)) for along in zip(*keys, strict=True)]
    results = assemble(labels, {cell: study.store.get(key) or {} for cell, key in keys.items()}, facts)
    if out is not None:
        save_study(results, Path(out) / "results.nc")
    return results


class _Study:
    """The jobs that are not in the store yet."""

    def __init__(
        self, methods: Mapping[str, Method], store: Store, retry_failed: bool, progress: ProgressCallback
    ) -> None:
        self.store = store
        self.missing: dict[str, SolveJob] = {}
        self._methods, self._retry_failed, self._progress = methods, retry_failed, progress
        self._identities = {label: Identity(method) for label, method in methods.items()}
        self._solver_versions = {name: info.version for name, info in solver_registry.SOLVERS.items()}
        self._keys: set[str] = set()
        self._descriptions: dict[str, str] = {}
        self._big_m_jobs: dict[str, BigMJob] = {}
        self._big_m_key_of: dict[str, str] = {}
        for method in methods.values():
            self._pickled(method)

    def add(
        self, grid: Grid, label: str, budget: int | None, settings: Settings, instance: Iterable[str]
    ) -> str:
        """Plan one run, and return its key."""
        method = self._methods[label]
        key = self._key(label, settings, grid.fingerprint, budget)
        self._keys.add(key)
        if self._is_missing(key):
            self.missing[key] = SolveJob(grid, method, budget, settings)
            self._descriptions[key] = f"{', '.join(instance)}, {label}, max_open={budget}, {settings.solver}"
            if isinstance(method, BigMStrategy) and not (method.uses_demand or method.uses_budget):
                shared = self._big_m_key_of[key] = self._key(label, settings, branch_digest(grid))
                self._descriptions[shared] = f"big-Ms of {label}"
                if self._is_missing(shared):
                    self._big_m_jobs.setdefault(shared, BigMJob(grid, method, settings))
        return key

    def run(self, pool: Executor) -> None:
        self._run(pool, self._big_m_jobs, "shared big-Ms", len(self._big_m_jobs))
        jobs = {}
        for key, job in self.missing.items():
            shared = self.store.get(self._big_m_key_of[key]) if key in self._big_m_key_of else None
            if shared and "error" in shared:
                self.store.put(key, shared, self._descriptions[key])
            else:
                jobs[key] = attrs.evolve(job, shared=shared)
        self._run(pool, jobs, "runs", len(self._keys))

    def _run(self, pool: Executor, jobs: Mapping[str, Any], phase: str, total: int) -> None:
        if jobs:
            self._progress(Progress(phase, total - len(jobs), total))
        finished = pool.run({key: partial(self._pickled, job) for key, job in jobs.items()})
        for done, (key, record) in enumerate(finished, total - len(jobs) + 1):
            self.store.put(key, record, self._descriptions[key])
            self._progress(Progress(phase, done, total))

    def _is_missing(self, key: str) -> bool:
        record = self.store.get(key)
        return record is None or (self._retry_failed and "error" in record)

    def _key(self, label: str, settings: Settings, *more: object) -> str:
        versions = [self._solver_versions[name] for name in ("highs", settings.solver)]
        parts = (package_digest(), versions, self._identities[label].digest, settings, more)
        return hashlib.sha256(repr(parts).encode()).hexdigest()[:32]

    def _pickled(self, value: Any) -> bytes:
        """The user's own modules travel by value: a worker may lack them, or hold an older version."""
        modules = {module for identity in self._identities.values() for module in identity.modules}
        with _pickling:
            modules = {m for m in modules if m.__name__ not in cloudpickle.list_registry_pickle_by_value()}
            for module in modules:
                cloudpickle.register_pickle_by_value(module)
            try:
                return cloudpickle.dumps(value)
            except Exception as error:
                raise InputError(f"{value!r} cannot be sent to a worker: {error}") from error
            finally:
                for module in modules:
                    cloudpickle.unregister_pickle_by_value(module)
