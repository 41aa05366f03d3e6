"""A study replaces nothing but its own files."""

from pathlib import Path

import pytest

import ots_framework as ots
from ots_framework.cli import main
from tests.support import TRIANGLE_M

COMPARE = "compare a.m --strategy greedy --workers 1 --out out"
TUNE = "tune a.m --strategy constant --param value=1,400 --out out"


def contents(folder="out"):
    return {file: file.read_bytes() for file in Path(folder).rglob("*") if file.is_file()}


@pytest.fixture(autouse=True)
def _case(_own_folder_and_cache):
    Path("a.m").write_text(TRIANGLE_M)
    Path("out").mkdir()


@pytest.mark.parametrize(
    ("command", "name"),
    [
        *((COMPARE, name) for name in ("summary.md", "profile.pdf", "results.nc", "written.json")),
        (TUNE, "best_per_class.csv"),
    ],
)
def test_a_users_file_is_refused_before_any_run(command, name, capsys):
    Path("out", name).write_text("My notes")
    assert main(command.split()) == 2 and name in capsys.readouterr().err
    assert contents() == {Path("out", name): b"My notes"}


@pytest.mark.parametrize("scenarios", ["out", "out/runs.csv"])
def test_an_input_is_no_place_for_a_study(scenarios, capsys):
    Path("out/runs.csv").write_text("bus,demand\n1,0\n2,0\n3,50\n")
    assert main([*COMPARE.split(), "--scenarios", scenarios]) == 2 and "input" in capsys.readouterr().err
    assert len(contents()) == 1


@pytest.mark.slow
def test_the_life_of_a_folder(capsys):
    assert main(COMPARE.split()) == main([*COMPARE.split(), "--strategy", "lwp-dp"]) == 0
    assert "lwp-dp" in Path("out/summary.md").read_text("utf-8") and not Path("out/earlier-1").exists()

    Path("out/summary.tex").write_text("Edited for the paper")
    before = contents()
    assert main(COMPARE.split()) == 2 and "summary.tex" in capsys.readouterr().err
    with pytest.raises(ots.InputError, match="a different study, on grid a"):
        ots.compare("paper7", "greedy", out="out")
    assert contents() == before

    with pytest.warns(ots.InputWarning, match="now in out.earlier-1"):
        ots.compare("a.m", "greedy", out="out")
    assert Path("out/summary.tex").read_text() == "Edited for the paper"
    for name in ("results.nc", "summary.md", "profile.png"):
        assert Path("out/earlier-1", name).read_bytes() == before[Path("out", name)]

    ots.load_study("out").assign_attrs(note="mine").to_netcdf("out/results.nc", engine="scipy")
    with pytest.raises(ots.InputError, match=r"results\.nc: .* changed since"):
        ots.compare("a.m", "greedy", out="out")
