"""Lists of branches and tables of demand, in the layouts that people have them in."""

from pathlib import Path

import attrs
import pytest

import ots_framework as ots
from ots_framework import read_outages
from tests.support import triangle

pytestmark = pytest.mark.filterwarnings("error")
PLAIN = triangle()
# Between bus 1 and bus 3 are three circuits: branch 3, and the two of branch 4.
GRID = attrs.evolve(PLAIN, branches=[*PLAIN.branches, ots.Branch(4, 3, 1, 0.2, 60, circuits=2)])


def file(text):
    Path("list.csv").write_text(text)
    return "list.csv"


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ("From Bus,To Bus,ID\n2,3,1\n1,3,1\n", (2, 3)),
        ("I,J,CKT\n3,1,'2 '\n1,3,3\n", ("4#1",)),
        ("From Bus Number,From Bus Name,To Bus Number,To Bus Name,Id\n3,C,2,B,1\n", (2,)),
        ("from,to\n1,3\n", (3, 4)),
        ("branch,from_bus,to_bus\n4,3,1\n", (4,)),
        ("line,from,to\nNorth-South,2,3\n", (2,)),
        ("id,from_bus,to_bus\n2,2,3\n3,1,3\n", (2, 3)),
        ("branch,circuit\n4,2\n2,1\n", ("4#1", 2)),
        ("branch,generator\n2,\n4#2,\n", (2, "4#1")),
        ("2\n4#1\n", (2, "4#1")),
        *(
            (f"{ends},ID\n2,3,1\n1,3,1\n", (2, 3))
            for ends in (
                "From Bus No.,To Bus No.",
                "From Number,To Number",
                "IBUS,JBUS",
                "BusNumFrom,BusNumTo",
            )
        ),
    ],
)
def test_the_ends_name_a_branch_and_an_id_beside_them_its_circuit(text, named):
    assert read_outages(file(text), GRID) == named == ots.read_branch_ids(file(text), GRID)
    assert len(ots.Problem(GRID, security=ots.Security(named)).outages) == len(named)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1 3\n2 3\n", "line 1: 1 3 could be the two ends of a branch, or branch ids"),
        ("1,3,1\n2,3,1\n", "could be the two ends"),
        ("1,3\n2,4\n", "could be the two ends"),
        ("from,to,ckt\n1,2,2\n", "line 2: there is no circuit 2 between bus 1 and bus 2"),
        ("from,to,id\n1,2,BL\n", "no circuit BL"),
        ("contingency,from,to\nTOWER,1,3\n", "TOWER names branches 3, 4.*add a circuit column"),
        ("Anfang,Ende,ID\n2,3,1\n1,3,1\n", "Anfang and Ende hold the ends of other branches"),
        ("Anfang,Ende,Kreis,Art\n2,3,1,a\n", "line 1: .*no branch Anfang; a header needs"),
    ],
)
@pytest.mark.parametrize("read", [read_outages, ots.read_branch_ids])
def test_what_could_secure_the_wrong_branch_is_refused(read, text, cause):
    with pytest.raises(ots.InputError, match=f"list.csv: .*{cause}"):
        read(file(text), GRID)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("contingency,branch\nTOWER,1\nTOWER,2\n", "line 3: TOWER, which begins on line 2, is a contingency"),
        ("Contingency,From,To\nTOWER,1,2\n,2,3\n", "line 3: TOWER.*several elements"),
        ("branch,branch 2\n1,2\n", "line 2: .*several elements"),
        ("contingency,branch,generator\nG,,1\n", "line 2: .*outage of generator 1"),
        ("generator\n1\n", "line 2: .*outage of generator 1"),
    ],
)
def test_a_list_of_branches_holds_no_contingencies(text, cause):
    with pytest.raises(ots.InputError, match=f"list.csv: {cause}.*read_outages"):
        ots.read_branch_ids(file(text), GRID)


def test_named_single_branches_are_ids_in_a_list_of_branches():
    assert ots.read_branch_ids(file("contingency,branch\nA,2\nB,4#2\n"), GRID) == (2, "4#1")
    with pytest.raises(ots.InputError, match="line 3: the row of B has no branch"):
        ots.read_branch_ids(file("contingency,branch\nA,2\nB,\n"), GRID)


@pytest.mark.parametrize("text", ["1 3", "1\n2,4\n"])
def test_a_line_of_several_outages_is_refused_where_it_could_be_one(text):
    with pytest.raises(ots.InputError, match="could be"):
        read_outages(file(text), GRID)


def test_outages_of_one_name_are_refused_and_other_branches_of_one_name_are_not():
    assert ots.read_branch_ids(file("name,branch\nA,1\nA,2\n"), GRID) == (1, 2)
    with pytest.raises(ots.InputError, match="line 3: A, which begins on line 2"):
        read_outages("list.csv", GRID)


@pytest.mark.parametrize(
    ("read", "text", "words"),
    [
        (read_outages, "2,4,1", "could be one contingency"),
        (ots.read_branch_ids, "2,4\n1\n", "could be one contingency"),
        (read_outages, "Ausfall,branch\nA,2\nA,4\nB,1\n", "same Ausfall are lost one at a time"),
    ],
)
def test_ids_that_may_belong_together_are_not_split_silently(read, text, words):
    with pytest.warns(ots.InputWarning) as heard:
        assert read(file(text), GRID) == (2, 4, 1)
    assert words in str(heard[0].message)


def test_a_tuple_of_branches_is_not_split_in_python_either():
    with pytest.raises(ots.InputError, match="1, 2 at once, list a Contingency"):
        ots.Problem(GRID, security=ots.Security([(1, 2)]))


def test_an_id_that_disagrees_with_its_ends_is_named():
    with pytest.warns(ots.InputWarning, match="on line 2 the ends name the branch"):
        assert read_outages(file("branch,from,to\n1,2,3\n"), GRID) == (2,)


def test_one_circuit_cannot_be_opened():
    with pytest.raises(ots.InputError, match="4#1 is one circuit"):
        GRID.with_switchable(ots.read_branch_ids(file("from,to,circuit\n1,3,2\n"), GRID))


def demands(text):
    scenarios = ots.read_scenarios(file(text), PLAIN)
    return {name: [bus.demand for bus in PLAIN.with_demand(mw).buses] for name, mw in scenarios.items()}


@pytest.mark.parametrize(
    "header",
    [
        "Total",
        "Total (MW)",
        "Sum",
        "Area",
        "zone no",
        "base_kV",
        "Daily total",
        "Control Area",
        "Bus kV",
        "AreaName",
    ],
)
def test_a_column_of_other_numbers_is_no_scenario(header):
    a, b, c = (0, 11, 140) if "total" in header.lower() or header == "Sum" else (1, 1, 2)
    with pytest.warns(ots.InputWarning, match="holds no demands of a scenario"):
        found = demands(f"bus,night,{header},day\n1,0,{a},0\n2,5,{b},6\n3,50,{c},90\n")
    assert found == {"night": [0, 5, 50], "day": [0, 6, 90]}


def test_a_total_that_is_no_sum_is_refused():
    with pytest.warns(ots.InputWarning), pytest.raises(ots.InputError, match=r"Total .* is not their sum"):
        demands("bus,night,Total,day\n1,0,1,0\n2,5,1,6\n3,50,2,90\n")


def test_a_sum_under_another_name_is_pointed_out():
    with pytest.warns(ots.InputWarning, match="scenario Summe is the sum of the others"):
        demands("bus,night,day,Summe\n1,0,0,0\n2,5,6,11\n3,50,90,140\n")


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("time,1,2,3\n03:00,0,5,50\n12:00,0,6,90\n", ["03:00", "12:00"]),
        (",3,2\n0,50,5\n1,90,6\n", ["0", "1"]),
        ("index,1,2,3\n0,0,5,50\n1,0,6,90\n", ["0", "1"]),
        ("Demand\nZeit;Bus 2 (MW);bus_3\nNacht;5,0;50\nTag;6,0;90\n", ["Nacht", "Tag"]),
        ("Year,Month,Day,Period,2,3\n2030,1,1,1,5,50\n2030,1,1,2,6,90\n", ["2030 1 1 1", "2030 1 1 2"]),
        ("hour,2,3\n2,5,50\n2,6,90\n", ["2", "2 (2)"]),
        ("1,2,3\n0,5,50\n0,6,90\n", ["1", "2"]),
    ],
)
def test_a_row_for_each_hour(text, names):
    assert demands(text) == dict(zip(names, [[0, 5, 50], [0, 6, 90]], strict=True))


@pytest.mark.parametrize("last", ["Total,11,140", "Daily total,11,140", "Max,6,90", "Mittel,5.5,70", "Sum"])
def test_a_row_that_sums_up_the_hours_is_no_scenario(last):
    with pytest.warns(ots.InputWarning, match="is no time of the series"):
        assert demands(f"hour,2,3\n1,5,50\n2,6,90\n{last}\n") == {"1": [0, 5, 50], "2": [0, 6, 90]}


def test_a_mean_is_a_scenario_unless_the_others_are_a_series():
    assert list(demands("bus,min,mean,max\n1,0,0,0\n2,1,2,3\n3,5,6,7\n")) == ["min", "mean", "max"]
    assert list(demands("scenario,2,3\nmin,1,5\nmean,2,6\nmax,3,7\n")) == ["min", "mean", "max"]
    with pytest.warns(ots.InputWarning, match="Average holds no demands"):
        assert list(demands("bus,h1,h2,Average\n1,0,0,0\n2,1,3,2\n3,5,7,6\n")) == ["h1", "h2"]


def test_an_area_under_another_name_is_pointed_out():
    with pytest.warns(ots.InputWarning, match="only the scenario Gebiet has demand at every bus"):
        demands("bus,Gebiet,night,day\n1,1,0,0\n2,1,5,6\n3,2,50,90\n")


@pytest.mark.parametrize("corner", ["", "Knoten", "Bus/Hour", "Load bus", "Substation"])
def test_a_table_that_could_be_read_either_way_is_refused(corner):
    with pytest.raises(ots.InputError, match="could list buses or hours"):
        demands(f"{corner},1,2,3\n1,0,0,0\n2,0,0,0\n3,7,8,9\n")


def test_numbered_scenarios_beside_a_bus_column_are_no_buses():
    for header in ("bus", "index", "Bus No."):
        assert demands(f"{header},1,2,3\n1,0,0,0\n2,0,0,0\n3,7,8,9\n")["2"] == [0, 0, 8]


def test_hours_with_weights_and_a_total():
    with pytest.warns(ots.InputWarning, match="column Total is no bus"):
        scenarios = ots.read_scenarios(file("hour,weight,2,3,Total\na,3,5,50,55\nb,1,6,90,96\n"), PLAIN)
    assert ots.Problem(PLAIN, scenarios=scenarios).shares.tolist() == [0.75, 0.25]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("time,1,2\na,0,5\n", "missing bus 3"),
        ("time,2,3,4\na,5,50,1\n", "unknown bus 4"),
        ("time,3,bus 3\na,5,50\n", "bus 3 has two columns"),
        ("time,2,3\na,5,lots\n", "line 2: 3: 'lots' is not a number"),
    ],
)
def test_a_bad_time_series_is_named(text, cause):
    with pytest.raises(ots.InputError, match=f"list.csv: {cause}"):
        demands(text)
