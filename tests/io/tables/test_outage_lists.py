"""Tables of contingencies: rows that are lost together, generators, and what is refused."""

from pathlib import Path

import attrs
import openpyxl
import pytest

import ots_framework as ots
from ots_framework import Contingency
from tests.support import triangle

pytestmark = pytest.mark.filterwarnings("error")
PLAIN = triangle()
# Between bus 1 and bus 3 are three circuits: branch 3, and the two of branch 4.
GRID = attrs.evolve(PLAIN, branches=[*PLAIN.branches, ots.Branch(4, 3, 1, 0.2, 60, circuits=2)])


def read(text):
    Path("list.csv").write_text(text)
    return ots.read_outages("list.csv", GRID)


@pytest.mark.parametrize(
    "header", ["contingency", "Contingency Label", "Contingency No", "ctg_id", "outage_id", "group", "label"]
)
def test_rows_of_one_name_are_lost_together(header):
    assert read(f"{header},branch\nA,1\nB,3\nA,2\n") == (Contingency("A", [1, 2]), Contingency("B", [3]))


@pytest.mark.parametrize(
    ("text", "branches", "generators"),
    [
        ("contingency,branch,generator\nA,2,1\n", [2], [1]),
        ("contingency,branch,generator\nA,,1.0\nA,2,\nA,2,1\n", [2], [1]),
        ("contingency,branch,generator\nA,,\n,2,\n,,1\n", [2], [1]),
        ("contingency,Gen ID\nA,2\n", [], [2]),
        ("contingency,from,to,id,generator\nA,3,2,1,\nA,,,,1\n", [2], [1]),
        ("contingency,branch\nA,4#1\nA,4#2\n", ["4#1", "4#2"], []),
        ("contingency,branch,circuit\nA,4,2\nA,4,1\n", ["4#2", "4#1"], []),
        ("contingency,from,to,ckt\nA,1,3,1\nA,1,3,2\nA,1,3,3\n", [3, "4#1", "4#2"], []),
        ("contingency,branch,from,to\nA,4,1,3\nA,2,,\n", [4, 2], []),
        ("contingency,branch1,branch2,branch3,gen1\nA,1,2,3,2\n", [1, 2, 3], [2]),
        ("contingency,from1,to1,ckt1,from2,to2,ckt2\nA,1,3,2,1,3,3\n", ["4#1", "4#2"], []),
        ("name,line,second line\nA,1,2\n", [1, 2], []),
        ("contingency,branch,switchable\nA,1,yes\nB,2,no\nB,3,no\n", [1], []),
    ],
)
def test_each_layout_gives_the_grids_own_ids(text, branches, generators):
    assert read(text) == (Contingency("A", branches, generators),)


def test_rows_with_no_name_are_lost_one_at_a_time():
    assert read("branch,branch 2,generator\n3,,\n,,1\n1,2,\n1,,2\n,,1\n") == (
        3,
        Contingency("generator 1", [], [1]),
        Contingency("branch 1 + branch 2", [1, 2]),
        Contingency("branch 1 + generator 2", [1], [2]),
    )
    assert read("contingency,branch\n,3\nA,1\n") == (3, Contingency("A", [1]))


def test_a_number_and_a_name_make_one_name():
    found = read("Contingency No,Contingency Name,branch\n1,north,1\n1,,2\n2,north,3\n")
    assert found == (Contingency("1 north", [1, 2]), Contingency("2 north", [3]))


def test_a_line_break_in_a_name_is_a_space():
    assert read('contingency,branch\n"tower\n12",1\ntower  12,2\n') == (Contingency("tower 12", [1, 2]),)


def test_a_label_for_each_row_does_not_split_a_contingency():
    with pytest.warns(ots.InputWarning, match="column label is unknown"):
        assert read("contingency,label,branch\nA,east,1\nA,west,2\n") == (Contingency("A", [1, 2]),)


def test_contingencies_named_i_and_j_are_no_header():
    assert read("contingency,branch\nI,1\nJ,2\n") == (Contingency("I", [1]), Contingency("J", [2]))


def test_a_merged_cell_names_all_its_rows():
    book = openpyxl.Workbook()
    for row in (["Contingency", "Branch", "Generator"], ["A", 1], [None, None, 2], ["B", 3]):
        book.active.append(row)
    book.active.merge_cells("A2:A3")
    book.save("list.xlsx")
    assert ots.read_outages("list.xlsx", GRID) == (Contingency("A", [1], [2]), Contingency("B", [3]))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("contingency,branch\nA,1\nA,9\n", "line 3: .*no branch 9"),
        ("contingency,branch\nA,4#3\n", "line 2: .*no branch 4#3"),
        ("branch,branch2\n1,9\n", "line 2: .*no branch 9"),
        ("contingency,generator\nA,9\n", "line 2: .*no generator 9"),
        ("contingency,branch,generator\nA,1,\nB,,\nC,2,\n", "line 3: contingency B is empty"),
        ("contingency,branch\nA,\nA,2\n", "line 2: this row of A has no branch and no generator"),
        ("name,branch\nA,1\nB,\n", "line 3: B is empty"),
        ("from,to,generator\n1,3,1\n", "line 2: the row names branches 3, 4"),
        ("contingency,from,to\nA,1,\n", "line 2: to_bus is empty"),
        ("contingency,from,to,ckt,generator\nA,,,1,1\n", "line 2: circuit is 1, but the row has no branch"),
        ("id,generator\n1,2\n", "line 2: .*could be a branch or a row number"),
        ("contingency,type,id\nA,Generator,1\n", "line 2: its type is Generator"),
        ("contingency,bus,machine\nA,3,1\n", "line 2: generator 1 is at bus 1, not at bus 3"),
        ("from,to,from2\n1,2,3\n", "the column from2 has no column for the other end"),
        ("branch,branch2,line2\n1,2,3\n", "the columns branch2 and line2 give one element"),
        ("contingency,branch,switchable\nA,1,1\nA,2,0\n", "line 3: .*only a part of A"),
    ],
)
def test_a_fault_is_named_with_its_line(text, cause):
    with pytest.raises(ots.InputError, match=f"list.csv: {cause}"):
        read(text)


def test_a_slip_in_a_name_gets_a_warning_and_a_total_is_refused():
    with pytest.warns(ots.InputWarning, match="line 3: TOWER. is spelt unlike tower"):
        assert len(read("contingency,branch\ntower,1\nTOWER.,2\n")) == 2
    with pytest.raises(ots.InputError, match="line 4: Total looks like a sum"):
        read("contingency,branch\na,1\nb,2\nTotal,3\n")
