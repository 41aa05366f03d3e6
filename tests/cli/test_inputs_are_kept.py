"""No output takes the place of an input, or of another output."""

from pathlib import Path

import pytest

from ots_framework.cli import main
from ots_framework.cli.paths import case_file
from tests.support import TRIANGLE_M

FILES = {
    "case.m": TRIANGLE_M,
    "g/bus.csv": "index,demand\n1,0\n2,100\n",
    "g/branch.csv": "node1,node2,reactance,transLimit\n1,2,0.1,200\n",
    "g/gen.csv": "bus,pmax,cost\n1,200,10\n",
    "days/monday.csv": "bus,demand\n1,0\n2,0\n3,80\n",
    "tuesday.csv": "bus,demand\n1,0\n2,0\n3,70\n",
    "cgmes/model_EQ.xml": "<rdf:RDF/>",
    "mine.py": "import ots_framework as ots\nclass Mine(ots.SpanningTree): pass\n",
    "m.json": "{}",
    "ids.csv": "branch\n1\n",
}


@pytest.fixture(autouse=True)
def _files():
    for name, text in FILES.items():
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_text(text)
    Path("days/tuesday.csv").symlink_to("../tuesday.csv")
    Path("alias").symlink_to("g")
    Path("hard.m").hardlink_to("case.m")
    Path("hard.csv").hardlink_to("g/bus.csv")
    links = {"soft.m": "case.m", "code.json": "mine.py", "code.m": "mine.py", "m.csv": "m.json"}
    links |= {"case.png": "case.m", "day.m": "tuesday.csv", "new.html": "new.md", "in.md": "g/new.csv"}
    for link, target in links.items():
        Path(link).symlink_to(target)


def contents():
    return {file: file.read_bytes() for file in Path().rglob("*") if file.is_file()}


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("solve g --table g/branch.csv", "overwritten"),
        ("solve g --table alias/branch.csv", "overwritten"),
        ("solve g --table hard.csv", "overwritten"),
        ("solve g --table g/lines_to_open.csv", "read as a part of it"),
        ("solve g --table in.md", "read as a part of it"),
        ("solve case.m --write-case hard.m", "overwritten"),
        ("solve soft.m --write-case case.m", "overwritten"),
        ("solve case.m --scenarios days --table days/monday.csv", "overwritten"),
        ("solve case.m --scenarios days --table tuesday.csv", "overwritten"),
        ("solve case.m --scenarios days --table days/actions.csv", "read as a part of it"),
        ("solve case.m --strategy mine.py:Mine,x=1 --save code.json", "overwritten"),
        ("solve case.m --strategy mine.py:Mine,file=ids.csv --table ids.csv", "overwritten"),
        ("solve case.m --model mine.py:Mine --save code.json", "overwritten"),
        ("solve case.m --big-m m.json --save m.json", "overwritten"),
        ("solve case.m --report new.html --table new.md", "the same file"),
        ("solve cgmes --write-case cgmes/model_EQ.xml", "overwritten"),
        ("opf cgmes --write-case cgmes/switched.zip", "read as a part of it"),
        ("opf case.m --scenarios days --write-case day.m", "overwritten"),
        ("report m.json --table m.csv", "overwritten"),
        ("remedies g --table g/gen.csv", "overwritten"),
        ("remedies case.m --outages-file ids.csv --table ids.csv", "overwritten"),
        ("remedies case.m --report new.html --table new.md", "the same file"),
        ("bigm g --strategy lwp --save g/bus.csv", "overwritten"),
        ("bigm case.m --strategy mine.py:Mine --save code.json", "overwritten"),
        ("check lwp --case g --table g/bus.csv", "overwritten"),
        ("check lwp --case case.m --plot case.png", "overwritten"),
        ("check m.json --case case.m --table m.csv", "overwritten"),
        ("check mine.py:Mine --save code.m", "overwritten"),
    ],
)
def test_it_is_refused_and_nothing_changes(line, message, capsys):
    before = contents()
    assert main(line.split()) == 2 and message in capsys.readouterr().err
    assert contents() == before


def test_a_named_case_keeps_its_file(capsys):
    # The unknown branch stops the command before it writes, should the check ever fail.
    name = "pglib_opf_case5_pjm"
    assert main(["opf", name, "--open", "99", "--write-case", str(case_file(name))]) == 2
    assert "overwritten" in capsys.readouterr().err


def test_what_a_folder_does_not_read_may_be_written_there_again():
    for _ in range(2):
        assert main(["solve", "g", "--save", "g/plan.json", "--table", "g/out/actions.csv"]) == 0
