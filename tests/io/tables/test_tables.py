import csv
import re
from pathlib import Path

import openpyxl
import pandas as pd
import pytest

import ots_framework as ots
from ots_framework.io.tables.columns import COLUMNS, HARMLESS
from tests.support import close, instance, matpower_file, needs_data, triangle

TABLES = {
    "bus": "index,demand\n1,0\n2,0\n3,90\n",
    "branch": "index,node1,node2,reactance,transLimit\n1,1,2,0.1,100\n2,2,3,0.1,100\n3,1,3,0.1,30\n",
    "gen": "index,bus,cost,pmax,pmin\n1,1,1,200,0\n2,3,10,200,0\n",
}


def folder(encoding="utf-8", **replaced):
    Path("grid").mkdir(exist_ok=True)
    for kind, text in (TABLES | replaced).items():
        Path(f"grid/3bus_{kind}.csv").write_bytes(text.encode(encoding))
    return "grid"


def demand(text, encoding="utf-8"):
    Path("demand.csv").write_bytes(text.encode(encoding))
    return ots.read_demand("demand.csv", triangle())


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_grid_as_a_spreadsheet_saves_it(encoding):
    branch = (
        "sep=;\r\nLignes du réseau, 2024;;;;\r\n;;;;\r\n Rating (MW) ;TO BUS;From_Bus;X [p.u.];ID;\r\n"
        '100;2;1;0,1;1,0;\r\n\r\n"100,00"; 3 ;2;1,0E-01;2;\r\n30;3;1;,1;3;\r\n;;;;\r\n'
    )
    assert ots.read_grid(folder(encoding, branch=branch)) == triangle()


def test_a_workbook():
    book = openpyxl.Workbook()
    for kind, text in TABLES.items():
        sheet = book.create_sheet(kind.title())
        header, *rows = csv.reader(text.splitlines())
        for row in [["My grid"], [], header, *([float(cell) for cell in row] for row in rows)]:
            sheet.append([None, *row])
    book.save("grid.xlsx")
    assert ots.read_grid("grid.xlsx") == triangle()
    Path("cut.xlsx").write_bytes(Path("grid.xlsx").read_bytes()[:999])
    with pytest.raises(ots.InputError, match=r"cut\.xlsx: not a readable"):
        ots.read_grid("cut.xlsx")


def test_optional_columns_and_unknown_ones():
    bus = "bus,demand,name,x,y,owner\nA,0,=one,0,0,1\nB,0,,1,0,1\nC,90,,0,1,2\n"
    branch = (
        "from,to,x,rating,tap,switchable,status\nA,B,0.1,0,,no,1\nB,C,0.1,inf,0.9,,1\nA,C,0.1,30,0,TRUE,0\n"
    )
    with pytest.warns(ots.InputWarning, match="column owner"):
        grid = ots.read_grid(folder(bus=bus, branch=branch, gen="bus,cost,pmax,c2\nA,1,200,0.5\n"))
    assert grid.buses[0] == ots.Bus("A", name="=one", position=(0, 0))
    assert [(b.id, b.switchable, b.transformer, b.in_service) for b in grid.branches] == [
        (1, False, False, True),
        (2, True, True, True),
        (3, True, False, False),
    ]
    assert ots.opf(grid).cost == close(90 + 0.5 * 90**2)


@pytest.mark.parametrize(
    ("replaced", "message"),
    [
        ({"bus": "index,demand\n1,0\n1,0\n3,90\n"}, r"bus\.csv: line 3: bus id 1 appears twice"),
        ({"bus": "index,demand\n1,0\n2\n3,90\n"}, r"bus\.csv: line 3: the row has 1 cells"),
        ({"bus": "index,demand\n1,0\n2,0,5\n3,90\n"}, "line 3: the row has 3 cells"),
        ({"bus": "index,demand\n1,0\n2,NaN\n3,90\n"}, "line 3: demand: 'NaN' is not a number"),
        ({"bus": "index,demand (kW)\n1,0\n"}, "must be in mw"),
        ({"bus": "index,demand,load\n1,0,0\n"}, "two columns give demand"),
        ({"bus": "index,demand\n"}, "no rows"),
        ({"bus": "index,demand\n1,0\n2,0\n"}, r"branch\.csv: line 3: branch 2 ends at bus 3"),
        ({"branch": "node1,node2,reactance\n1,2,3\n"}, "line 1: there is no rating column"),
        ({"branch": "node1,node2,reactance,rating\n1,2,3,\n"}, "line 2: rating is empty"),
        ({"gen": "bus,pmax\n1,5\n"}, "no cost column.*--costs"),
        ({"gen": "bus,cost,pmax,pmin\n1,1,5,9\n"}, "line 2.*Pmin 9 is above"),
        ({"gen2": "x"}, "expected one file with 'generator'"),
    ],
)
def test_faults_are_named_with_their_place(replaced, message):
    with pytest.raises(ots.InputError, match=message):
        ots.read_grid(folder(**replaced))


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        ("bus,demand\n1,1.234\n2,0\n3,0", 1.234),
        ("bus;demand\n1;1,234\n2;0\n3;0", 1.234),
        ("bus;demand\n1;1.234\n2;0,5\n3;0", 1234),
        ("bus;demand\n1;1.234\n2;0.5\n3;0", 1.234),
        ("bus;demand\n1;1.234,5\n2;0\n3;0", 1234.5),
        ('bus,demand\n1,"1,234"\n2,0.5\n3,0', 1234),
        ("bus\tdemand\n1\t−1 234.5\n2\t0\n3\t0", -1234.5),
    ],
)
def test_a_mark_is_read_as_the_rest_of_the_file_uses_it(rows, expected):
    assert demand(rows)[1] == expected


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("bus;demand\n1;1.234\n2;0\n3;0", "line 2.*could mean 1.234 or 1234"),
        ('bus,demand\n1,"1,234"\n2,0\n3,0', "could mean"),
        ("bus,demand\n1,0\n2,0\n3,0\n4,0", "line 5: unknown bus 4"),
        ("bus,demand\n1,0\n2,0\n1,0", "line 4: bus 1 is repeated; it is also on line 2"),
        ("bus,demand\n2,0", "missing buses 1, 3"),
        ("bus,demand\n1,inf\n2,0\n3,0", "line 2: demand is infinite"),
        ("", "empty"),
    ],
)
def test_bad_demand_files(rows, message):
    with pytest.raises(ots.InputError, match=f"demand.csv: .*{message}"):
        demand(rows)


def test_scenarios_from_a_folder_or_a_wide_table():
    Path("loads").mkdir()
    for number in (10, 2):
        Path(f"loads/hour {number}.csv").write_text(f"bus,demand\n3,{number}\n1,0\n2,0\n")
    Path("wide.csv").write_text("bus;hour 2;hour 10\n1;0;0\n2;0;0\n3;2,0;10\n")
    from_folder = ots.read_scenarios("loads", triangle())
    assert list(from_folder) == ["hour 2", "hour 10"] and from_folder == ots.read_scenarios(
        "wide.csv", triangle()
    )


@pytest.mark.parametrize(
    "text",
    [
        "3\n1\n",
        "3, 1",
        "id\n3.00E+00\n1.0",
        "3 1\n\n3",
        "Branch\n3\n1\n",
        "id;switchable\n3;yes\n2;no\n1;1\n",
    ],
)
@pytest.mark.filterwarnings("ignore:.*could be the two ends")
def test_lists_of_branches(text):
    Path("ids.txt").write_text(text)
    assert ots.read_branch_ids("ids.txt", triangle()) == (3, 1)


def test_exported_text_stays_text():
    table = pd.DataFrame({"name": ["=1+1", "@x", "-y", "a|b_c & 5%"], "rel_gap": [-0.5, None, 0, 1]})
    for suffix in ("csv", "md", "tex"):
        ots.write_table(table, f"table.{suffix}")
    assert Path("table.csv").read_text().splitlines()[1:4] == ["'=1+1,-0.5", "'@x,", "'-y,0.0"]
    assert r"| a\|b_c \& 5% | 100.00% |" in Path("table.md").read_text()
    assert r"a\textbar{}b\_c \& 5\% & 100.00\% \\" in Path("table.tex").read_text()


@needs_data
@pytest.mark.parametrize(("name", "cost"), [("118N", 2054.180), ("300L", 51362.462), ("300H", None)])
def test_the_papers_instances(name, cost):
    assert ots.opf(instance(name)).cost == close(cost, 1e-6)


def test_a_gencost_sheet_is_read_in_matpowers_order_only():
    gen = "GEN_BUS,PMAX,GEN_STATUS\n1,200,1\n3,200,1\n"
    given = folder(gen=gen, gencost="MODEL,NCOST,C1,C0\n2,2,1,7\n2,2,10,0\n")
    assert ots.read_grid(given).generators[0].cost == ots.PolynomialCost(linear=1, constant=7)
    next(Path(given).glob("*gencost.csv")).write_text("MODEL,NCOST,C0,C1\n2,2,7,1\n2,2,0,10\n")
    with pytest.raises(ots.InputError, match=r"gencost\.csv: the columns must be in MATPOWER's order"):
        ots.read_grid(given)


def test_a_total_row_and_status_columns():
    branch = "F_BUS,T_BUS,BR_X,RATE_A,BR_STATUS\n1,2,0.1,100,1\n2,3,0.1,100,1\n1,3,0.1,30,0\n"
    assert ots.opf(ots.read_grid(folder(bus=TABLES["bus"] + "Total,90\n", branch=branch))).cost == close(90)


def test_a_column_of_remarks_is_no_scenario():
    Path("wide.csv").write_text("bus,low,remarks\n1,0,plant\n2,0,\n3,40,town of 9000\n")
    with pytest.warns(ots.InputWarning, match="column remarks"):
        assert ots.read_scenarios("wide.csv", triangle()) == {"low": {1: 0, 2: 0, 3: 40}}


def test_a_lossy_link_loses_power_both_ways():
    grid = ots.read_grid(folder(link="from,to,pmax,efficiency\n3,1,20,0.9\n"))
    without = ots.opf(ots.read_grid(folder(link="from,to,pmax\n3,1,0\n"))).cost
    assert not grid.notes and ots.opf(grid).cost == close(without + 20 * 1 - 18 * 10)


def test_rts_gmlcs_source_tables():
    """Heat rates are in BTU per kWh. The first 40 MW cost 800; then 30 MW at 16, and 20 MW at 24."""
    bus = (
        "Bus ID,Bus Name,BaseKV,Bus Type,MW Load,MVAR Load,lat,lng\n"
        "101,A,138,Ref,0,0,1,2\n102,B,138,PQ,90,9,3,4\n"
    )
    branch = (
        "UID,From Bus,To Bus,R,X,B,Cont Rating,LTE Rating,STE Rating,Tr Ratio\n"
        "A1,101,102,0,0.1,0,175,193,200,0\n"
    )
    gen = (
        "GEN UID,Bus ID,Gen ID,PMax MW,PMin MW,Fuel Price $/MMBTU,Output_pct_0,Output_pct_1,Output_pct_2,"
        "HR_avg_0,HR_incr_1,HR_incr_2,VOM\n101_CT_1,101,1,100,40,2,0.4,0.7,1,10000,8000,12000,0\n"
    )
    grid = ots.read_grid(folder(bus=bus, branch=branch, gen=gen))
    assert (grid.generators[0].id, grid.branch("A1").emergency_rating, grid.notes) == ("101_CT_1", 200, ())
    assert ots.opf(grid).cost == pytest.approx(800 + 30 * 16 + 20 * 24)


@pytest.mark.parametrize(("table", "file"), [("bus", "bus"), ("branch", "brch"), ("generator", "gen")])
def test_every_column_of_the_installed_matpower_is_known(table, file):
    source = (matpower_file("case9").parents[1] / "lib" / f"idx_{file}.m").read_text()
    columns = set(re.findall(r"^([A-Z_0-9]+) *= *[0-9]+;", source, re.MULTILINE)) - {
        "PQ",
        "PV",
        "REF",
        "NONE",
    }
    known = " ".join([HARMLESS[table], *(column.spellings for column in COLUMNS[table].values())]).split()
    assert len(columns) > 15 and {name.lower().replace("_", "") for name in columns} <= set(known)
