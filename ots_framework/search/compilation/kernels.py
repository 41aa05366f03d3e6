"""Get a compiled search, in such a way that no compiler can break a time limit.

Compiling takes seconds, once per installation and processor, and cannot be interrupted. So a solve
only ever loads from numba's disk cache, and a child process fills that cache. The child ends with
its parent.
"""

import atexit
import importlib
import pickle
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

from ots_framework.common.errors import InputError, SolverError, describe
from ots_framework.common.runtime import Progress, ProgressCallback, ignore_progress
from ots_framework.common.worker import Worker
from ots_framework.problem.problem import Problem
from ots_framework.search.compilation.disk_cache import KernelCache

# Two threads that import numba at once can deadlock.
_LOADING = threading.Lock()


class _Stopped(BaseException):
    """numba would wrap an Exception in its own."""


@contextmanager
def _stopping_at(compiler_event: str, when: Callable[[], bool] = lambda: True) -> Iterator[None]:
    """Leave the block as soon as numba begins such a step in this thread."""
    from numba.core import event

    me = threading.get_ident()

    class Stop(event.Listener):
        def on_start(self, _: Any) -> None:
            if threading.get_ident() == me and when():
                raise _Stopped

        def on_end(self, _: Any) -> None:
            pass

    with suppress(_Stopped), event.install_listener(compiler_event, Stop()):
        yield


class Kernel:
    """A compiled `function` of a `module` whose `warm_up(*variant)` calls it on a tiny input."""

    def __init__(self, module: str, function: str, *variant: bool) -> None:
        self._module, self._function, self._variant = module, function, variant
        self._lock = threading.Lock()
        self._child: threading.Thread | None = None
        self._fallback: threading.Thread | None = None
        self._loaded = False
        self._failure: str | None = None
        # Whether an earlier run ended before its compiler did.
        self.was_abandoned = False

    @property
    def is_compiling(self) -> bool:
        return not self._loaded and (self._child is not None or self._fallback is not None)

    def is_ready(self) -> bool:
        """Whether it can be called at once. The first call starts the compiler if it is needed."""
        with self._lock:
            if self._failure:
                raise SolverError(f"numba cannot compile the search: {self._failure}")
            if self._loaded or self._fallback or (self._child and self._child.is_alive()):
                return self._loaded
            self._loaded = self._load()
            if not self._loaded and (self._child or not self._start_child()):
                # No process can be started, or no cache written.
                self._fallback = threading.Thread(target=self._compile_here, daemon=False)
                self._fallback.start()
            return self._loaded

    @property
    def cache(self) -> KernelCache:
        return KernelCache(getattr(importlib.import_module(self._module), self._function))

    def compile_now(self) -> None:
        """Load it, or else compile it in this thread."""
        if not (self._loaded or self._load()):
            with self.cache.writing():
                self._warm_up()

    def _warm_up(self) -> None:
        importlib.import_module(self._module).warm_up(*self._variant)
        self._loaded = True

    def _compile_here(self) -> None:
        """Python must not shut down around the compiler, so it waits for this, which then gives up."""
        try:
            with _stopping_at("numba:run_pass", when=lambda: not threading.main_thread().is_alive()):
                self.compile_now()
        except Exception as error:  # numba raises many kinds.
            self._failure = describe(error).splitlines()[0]

    def _load(self) -> bool:
        """Ask numba itself, so that a cache that is stale or from another processor counts as none."""
        # Any other error comes again when compiling, which reports it.
        with _LOADING, suppress(Exception), _stopping_at("numba:compile"):
            self.was_abandoned = self.cache.was_begun
            if self.cache.is_intact():
                self._warm_up()
        return self._loaded

    def _start_child(self) -> bool:
        worker, job = Worker(), partial(_compile_for_parent, self._module, self._function, *self._variant)
        try:
            worker.start()
        except OSError:
            return False
        atexit.register(worker.close)

        def wait_for_it() -> None:
            with closing(worker):
                worker.run(pickle.dumps(job))

        self._child = threading.Thread(target=wait_for_it, daemon=True)
        self._child.start()
        return True


WALK = Kernel("ots_framework.search.annealing.walker", "walk")
CONFLICTS = Kernel("ots_framework.search.sweep.conflicts.finder", "find_conflict")


class Variant(NamedTuple):
    """A sweep is compiled with only the code that it needs. A general one has scenarios, or second bars."""

    has_outages: bool
    is_general: bool


SWEEPS = {
    Variant(*own): Kernel("ots_framework.search.sweep.multipliers.compiled_bound", "sweep", *own)
    for own in product((False, True), repeat=2)
}


def variant_for(problem: Problem) -> Variant:
    has_only_openings = problem.offers.n_listed == problem.network.openable.sum()
    return Variant(len(problem.outages) > 0, len(problem.grids) > 1 or not has_only_openings)


def compile_all(progress: ProgressCallback = ignore_progress) -> set[Path]:
    """Fill the cache with every compiled search. Returns the folders that hold it."""
    kernels = [WALK, CONFLICTS, *SWEEPS.values()]
    if not all(kernel.cache.folder for kernel in kernels):
        raise InputError("no folder for the compiled searches can be written: name one in NUMBA_CACHE_DIR")
    for done, kernel in enumerate(kernels):
        progress(Progress("compiling", done, len(kernels)))
        kernel.compile_now()
    return {folder for kernel in kernels if (folder := kernel.cache.folder)}


def _compile_for_parent(*name: Any) -> None:
    with warnings.catch_warnings(action="ignore"):  # The child shares the user's terminal.
        Kernel(*name).compile_now()
