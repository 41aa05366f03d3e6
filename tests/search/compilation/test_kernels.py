"""The cache of compiled searches, on a loop small enough to compile in a second."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from ots_framework.cli import main

pytestmark = pytest.mark.slow

LOOP = """
import numpy as np
from ots_framework.common.compiling import compiled

@compiled()
def total(values):
    return values.sum()

def warm_up(kind):
    assert total(np.arange(5, dtype=kind)) == 10
"""
# Prints whether the kernel was there at once.
FIRST_RUN = """
import sys, time
from ots_framework.search.compilation.kernels import Kernel
kernel = Kernel("loop", "total", sys.argv[1])
at_once = kernel.is_ready()
while not kernel.is_ready():
    time.sleep(0.05)
print(at_once)
"""


def first_runs(folder, *kinds):
    if not (folder / "loop.py").exists():
        (folder / "loop.py").write_text(LOOP)
    runs = [
        subprocess.Popen(
            [sys.executable, "-c", FIRST_RUN, kind],
            stdout=subprocess.PIPE,
            text=True,
            env=os.environ | {"NUMBA_CACHE_DIR": str(folder / "kept"), "PYTHONPATH": str(folder)},
        )
        for kind in kinds
    ]
    return [run.communicate(timeout=300)[0].split()[0] == "True" for run in runs]


def flip_bytes(data):
    middle = len(data) // 2
    return data[:middle] + bytes(byte ^ 0xFF for byte in data[middle : middle + 64]) + data[middle + 64 :]


@pytest.mark.parametrize(
    ("suffix", "damage"), [("nbc", flip_bytes), ("nbi", lambda data: data[:20]), ("checksums", lambda _: b"")]
)
def test_a_damaged_cache_is_rebuilt(tmp_path, suffix, damage):
    assert first_runs(tmp_path, "float64") == [False]
    (file,) = (tmp_path / "kept").rglob(f"*.{suffix}")
    file.write_bytes(damage(file.read_bytes()))
    assert first_runs(tmp_path, "float64") == [False]
    assert first_runs(tmp_path, "float64") == [True]


def test_first_runs_at_once_each_leave_their_own_variant(tmp_path):
    kinds = ["float64", "int64", "float32", "float64"]
    first_runs(tmp_path, *kinds)
    assert len(list((tmp_path / "kept").rglob("*.nbc"))) == 3
    assert first_runs(tmp_path, *kinds[:3]) == [True] * 3


# It ends as soon as the compiler has begun, unless its solve waits for that.
SHORT_RUN = """
import time
import ots_framework as ots
from ots_framework.search.compilation.kernels import Kernel
kernel = Kernel("loop", "total", "float64")
print(is_ready := ots.SearchState(ots.read_grid("paper7")).is_ready(kernel))
while not (is_ready or kernel.cache.was_begun):
    time.sleep(0.01)
"""


def test_the_run_after_one_that_was_too_short_to_compile_waits_for_the_compiler(tmp_path):
    (tmp_path / "loop.py").write_text(LOOP)
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "kept"), "PYTHONPATH": str(tmp_path)}
    command = [sys.executable, "-c", SHORT_RUN]
    said = [subprocess.check_output(command, text=True, env=environment, timeout=300) for _ in range(2)]
    assert said == ["False\n", "True\n"]


WITH_NO_CHILD_PROCESS = """
import sys, time
from ots_framework.search.compilation.kernels import WALK
sys.executable = "missing"
print(WALK.is_ready(), WALK.is_compiling)
time.sleep(1)
"""


def test_a_program_that_ends_while_it_compiles_exits_cleanly(tmp_path):
    command, environment = [sys.executable, "-c", WITH_NO_CHILD_PROCESS], {"NUMBA_CACHE_DIR": str(tmp_path)}
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | environment, timeout=300)
    assert (done.returncode, done.stdout, done.stderr) == (0, "False True\n", "")


AFTER_COMPILING = """
import ots_framework as ots
from ots_framework.search.compilation.kernels import CONFLICTS, SWEEPS, WALK, variant_for
grid = ots.read_grid("paper14")
problems = [ots.Problem(grid, security=s, scenarios=n) for s in (None, ots.Security()) for n in (None, 2)]
assert all(kernel.is_ready() for kernel in (WALK, CONFLICTS, *map(SWEEPS.get, map(variant_for, problems))))
"""


def test_after_ots_compile_a_new_process_finds_every_search_ready(capsys):
    assert main(["compile"]) == 0
    assert list(Path(capsys.readouterr().out.splitlines()[-1].strip()).glob("*.nbc"))
    subprocess.run([sys.executable, "-c", AFTER_COMPILING], check=True)


SIDE_BY_SIDE = """
import sys
from concurrent.futures import ThreadPoolExecutor
from ots_framework.search.compilation.kernels import CONFLICTS, SWEEPS, WALK, Kernel
sys.setswitchinterval(1e-5)
print(all(ThreadPoolExecutor(6).map(Kernel.is_ready, [WALK, CONFLICTS, *SWEEPS.values()])))
"""


@pytest.mark.usefixtures("compiled_searches")
def test_threads_that_load_their_loops_at_once_do_not_deadlock():
    for _ in range(3):
        run = subprocess.run(
            [sys.executable, "-c", SIDE_BY_SIDE], capture_output=True, text=True, timeout=120
        )
        assert run.stdout.split() == ["True"]
