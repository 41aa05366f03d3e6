"""MATPOWER change tables as lists of contingencies."""

from pathlib import Path

import attrs
import pytest

import ots_framework as ots
from ots_framework import Contingency
from tests.support import triangle

pytestmark = pytest.mark.filterwarnings("error")
GRID = triangle()
FIRST_ROW = "1 0 CT_TBRCH 1 BR_STATUS CT_REP 0"


def read_text(text, grid=GRID):
    Path("contab.m").write_text(text)
    return ots.read_outages("contab.m", grid)


def read(*rows, grid=GRID):
    """The first row is on line 4."""
    body = "".join(f"\t{row};\n" for row in rows)
    return read_text(f"function chgtab = contab\ndefine_constants;\nchgtab = [\n{body}];\n", grid)


def test_rows_of_one_label_are_lost_together():
    assert read(
        "12 0.1 CT_TBRCH 3 BR_STATUS CT_REP 0",
        "5, 1e-3, CT_TGEN, 2, GEN_STATUS, CT_REP, 0",
        "12 0.1 CT_TGEN 1 GEN_STATUS CT_REP 0",
        "12 0.1 3 1 11 1 0",
        "12 0.1 CT_TBRCH 2 - 1 BR_STATUS CT_REP 0",
    ) == (Contingency("contingency 12", [3, 1], [1]), Contingency("contingency 5", [], [2]))


def test_rows_that_are_out_of_service_count():
    first, *others = GRID.branches
    grid = attrs.evolve(GRID, branches=[attrs.evolve(first, in_service=False), *others])
    found = read(FIRST_ROW, "2 0 CT_TBRCH 2 BR_STATUS CT_REP 0", grid=grid)
    assert [contingency.branches for contingency in found] == [(1,), (2,)]


def test_a_script_may_take_its_constants_from_idx_ct():
    names = "LABEL, PROB, TABLE, BUS, GEN, BRANCH, A, B, C, ROW, COLUMN, KIND, REPLACE"
    text = f"[{names}] = idx_ct;\nchgtab = [7 0 BRANCH 2 11 REPLACE 0];\n"
    assert read_text(text) == (Contingency("contingency 7", [2]),)


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("2 0 CT_TBRCH 4 BR_STATUS CT_REP 0", "no branch 4"),
        ("2 0 CT_TBRCH 1.5 BR_STATUS CT_REP 0", "no branch 1.5"),
        ("2 0 CT_TGEN -1 GEN_STATUS CT_REP 0", "no generator -1"),
        ("2 0 CT_TBRCH 0 BR_STATUS CT_REP 0", "stands for all rows"),
        ("2 0 CT_TBRCH 2 BR_STATUS CT_REP 1", "sets BR_STATUS to 1"),
        ("2 0 CT_TBRCH 2 BR_STATUS CT_ADD 0", "not CT_REP"),
        ("2 0 CT_TGEN 2 PMAX CT_REP 0", "column 9, which is not GEN_STATUS"),
        ("2 0 CT_TAREALOAD 1 CT_LOAD_ALL_P CT_REL 1.1", "table 8, which is neither"),
        ("NaN 0 CT_TBRCH 2 BR_STATUS CT_REP 0", "the label is nan"),
    ],
)
def test_a_row_that_is_no_loss_is_named(row, cause):
    with pytest.raises(ots.InputError, match=f"contab.m: line 5, chgtab row 2: .*{cause}"):
        read(FIRST_ROW, row)


def test_the_loss_of_the_only_unit_is_read_and_refused_with_a_free_dispatch():
    grid = triangle(backup=False)
    outages = read("1 0 CT_TGEN 1 GEN_STATUS CT_REP 0", grid=grid)
    with pytest.raises(ots.InputError, match=r"^outage contingency 1: no unit is left"):
        ots.opf(ots.Problem(grid, security=ots.Security(outages)))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("function mpc = grid\nmpc.baseMVA = 100;\n", "there is no chgtab matrix"),
        ("chgtab = [];\n", "chgtab has no rows"),
        ("chgtab = [1 3 1 11 1 0];\n", "line 1, chgtab row 1: it has 6 columns and needs 7"),
        ("chgtab = [1 0 3 1 11 1 0];\nmkdir('made');\n", "line 2: .*runs a function or script"),
        ("chgtab = [\n1 0 CT_LINE 1 11 1 0];\n", "line 2: CT_LINE is neither a variable"),
    ],
)
def test_a_file_that_is_no_change_table_is_refused(text, cause):
    with pytest.raises(ots.InputError, match=f"contab.m: {cause}"):
        read_text(text)
