"""Small inputs that are easy to misread, with their right costs."""

import json

import pytest

from ots_framework.cli import main
from tests.support import DATA, close, reference_rows

FOLDER = DATA / "faults"
ROWS = reference_rows("faults/expected.csv")


@pytest.mark.filterwarnings("default")
@pytest.mark.parametrize("row", ROWS, ids=[f"{row['file']} {row['command']}" for row in ROWS])
def test_each_costs_what_it_should(row, capsys):
    command, *options = (str(FOLDER / w) if w.endswith(".csv") else w for w in row["command"].split())
    assert main([command, str(FOLDER / row["file"]), *options, "--json"]) == 0
    printed = capsys.readouterr()
    answer = json.loads(printed.out)
    assert answer["status"] == "optimal"
    if row["cost"].endswith("or a warning"):
        assert "has no limit" in printed.err
    elif row["cost"] != "no traceback":
        assert answer["cost"] == close(float(row["cost"]), 1e-6)
