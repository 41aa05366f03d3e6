import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import ots_framework as ots
from ots_framework.common.errors import by_name, counted, each_of
from ots_framework.common.files import replacing, write_text
from ots_framework.common.runtime import Deadline, cancel_on_interrupt
from ots_framework.search.solving.approach import as_method


def test_a_failed_write_leaves_the_old_file_and_no_scraps():
    write_text("kept.txt", "old")
    with pytest.raises(ZeroDivisionError), replacing("kept.txt") as scratch:
        scratch.write_text("half")
        _ = 1 / 0
    assert [(file.name, file.read_text()) for file in Path().iterdir()] == [("kept.txt", "old")]


def test_an_unwritable_path_is_named():
    write_text("file", "")
    with pytest.raises(ots.InputError, match=r"file/inside\.txt: cannot be written"):
        write_text("file/inside.txt", "")


def test_the_first_interrupt_cancels_and_the_second_raises():
    deadline = Deadline()
    with cancel_on_interrupt(deadline):
        signal.raise_signal(signal.SIGINT)
        assert deadline.within(5).expired
        with pytest.raises(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)


def test_names_take_parameters_and_the_papers_symbols():
    assert as_method("ksp,k_max=14,extra_paths=1") == ots.KShortestPaths(14, 5, 1)
    assert as_method("knn,h=.05,open_self=false") == ots.NearestNeighbours(4, 0.05, open_self=False)
    assert as_method("ksp-300H,l=2") == ots.KShortestPaths(15, 7, 2)
    assert as_method("ots_framework:Constant,value=5") == ots.Constant(5)


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("nope", "unknown strategy 'nope'"),
        ("ksp,depth=3", "its parameters are: max_paths"),
        ("ksp,l=-1", "extra_paths must be a whole number"),
        ("ksp,l", "expected parameter=value"),
        ("knn,h=10", "open_share must be a fraction"),
        ("missing.py:Mine", "no such file"),
        ("json:Nothing", "has no class Nothing"),
        ("json:JSONDecoder", "is not a BigMStrategy"),
    ],
)
def test_bad_names_say_why(spec, message):
    with pytest.raises(ots.InputError, match=message):
        as_method(spec)


def test_help_loads_nothing_heavy():
    code = (
        "import sys; from ots_framework.cli import main; main(['solve', '--help']);"
        "sys.exit(len({'numpy', 'pandas', 'linopy', 'highspy'} & set(sys.modules)))"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, env=os.environ)
    assert done.returncode == 0 and b"--max-open" in done.stdout


def test_a_noun_agrees_with_the_number_of_things_named():
    assert (by_name("bus", [3]), each_of("bus", [3]), counted(1, "bus")) == ("bus 3", "bus 3", "1 bus")
    assert by_name("branch", range(3), 2) == "branches 0, 1 and 1 more"
    assert each_of("link", iter("ab")) == "each of the links a, b"
