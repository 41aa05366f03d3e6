"""Get the compiled walk without ever making a solve wait for the compiler.

Compiling takes several seconds, once per installation, and cannot be interrupted. It is done in a
process of its own that fills numba's disk cache, and goes on if the solve ends first.
"""

import os
import subprocess
import sys
import threading
from contextlib import suppress
from pathlib import Path

_lock = threading.Lock()
_compiler: subprocess.Popen[bytes] | None = None
_ready = False


def is_ready() -> bool:
    """Whether a `Walker` can walk at once. The first call starts the compiler if it is needed."""
    global _compiler, _ready
    with _lock:
        if _ready:
            return True
        if _compiler is None and not _cached_files()[0]:
            # The child must import this very copy of the package.
            path = os.pathsep.join([str(Path(__file__).parents[3]), *filter(None, sys.path)])
            try:
                _compiler = subprocess.Popen(
                    [sys.executable, "-P", "-m", __name__],
                    stdin=subprocess.DEVNULL,
                    stdout=subprocess.DEVNULL,
                    stderr=subprocess.DEVNULL,
                    env=os.environ | {"PYTHONPATH": path},
                )
            except OSError:
                compile_now()
        _ready = _compiler is None or _compiler.poll() is not None
        return _ready


def _cached_files() -> tuple[list[Path], list[Path]]:
    """numba's files for the walk: those that are current, and those older than the source."""
    from ots_framework.search.annealing import simplex, walk

    folder = walk.walk.stats.cache_path
    pattern = "walk.walk-*.py{}{}*.nb[ic]".format(*sys.version_info)
    files = list(Path(folder).glob(pattern)) if folder else []
    edited = max(Path(str(module.__file__)).stat().st_mtime for module in (simplex, walk))
    stale = [file for file in files if file.stat().st_mtime < edited]
    return [file for file in files if file not in stale], stale


def compile_now() -> None:
    """Compile the walk, or load it from the cache, by taking no steps on a tiny grid."""
    import numpy as np

    from ots_framework.grid.examples import seven_bus
    from ots_framework.search.annealing.walker import Walker
    from ots_framework.search.annealing.window import base_flow, whole_grid

    # numba watches walk.py alone, and would miss an edit to the simplex that it calls.
    with suppress(OSError):
        for file in _cached_files()[1]:
            file.unlink()
    network = seven_bus().network
    Walker(network, whole_grid(network, base_flow(network)), 1.0).walk(
        np.zeros(0), 1, 0.0, np.random.default_rng(0)
    )


if __name__ == "__main__":
    compile_now()
