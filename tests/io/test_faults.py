"""The reference folders of small inputs that are easy to misread, each with its right cost.

The same kinds of fault have tests of their own, on inputs that those build.
"""

import json

import pytest

from ots_framework.cli import main
from tests.support import DATA, close, reference_rows

pytestmark = pytest.mark.slow

FOLDERS = ("faults", "user-files", "matpower-faults", "operator-faults")
ROWS = [(folder, row) for folder in FOLDERS for row in reference_rows(f"{folder}/expected.csv")]
REFUSALS = {
    "hvdc_operator_range.xiidm": "operator's range",
    "five.m": "two ends",
    "ac-capability-curve.json": "capability",
    "qmin-above-qmax.m": "QMIN",
    "delete_row_a.m": "deleting rows",
    "append_row_a.m": "adding rows",
    "saved_constraint_a.m": "user constraints",
    "octave_text_a.mat": "-v7",
}


@pytest.mark.filterwarnings("default")
@pytest.mark.parametrize(("folder", "row"), ROWS, ids=[f"{row['file']} {row['command']}" for _, row in ROWS])
def test_each_costs_what_it_should(folder, row, capsys, monkeypatch):
    monkeypatch.chdir(DATA / folder)
    command, *options = row["command"].split()
    status = main([command, row["file"], *options, "--json"])
    printed = capsys.readouterr()
    if row.get("may_refuse") in ("yes", "1") and row["file"] in REFUSALS:
        assert status == 2 and REFUSALS[row["file"]] in printed.err
        return
    answer = json.loads(printed.out)
    assert (status, answer["status"]) == (0, "feasible" if "--ac" in options else "optimal")
    if row["cost"] != "no traceback":
        is_rounded = "--ac" in options or folder == "operator-faults"
        assert answer["cost"] == close(float(row["cost"].split()[0]), 1e-5 if is_rounded else 1e-6)
