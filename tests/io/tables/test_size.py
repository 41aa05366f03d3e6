"""Memory follows a table's content, and what is over a limit is refused by name."""

import datetime
import json
import tracemalloc
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from openpyxl.styles import Font

import ots_framework as ots
from ots_framework.common import limits
from tests.support import triangle

HOURS = 500


def scenarios_and_peak(path):
    tracemalloc.start()
    try:
        return ots.read_scenarios(path, triangle()), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.filterwarnings("ignore:.*column remark")
@pytest.mark.parametrize("far", ["styled cells", "one value", "a value in each row"])
def test_a_workbook_takes_memory_for_its_content_only(far):
    book, start = openpyxl.Workbook(), datetime.datetime(2024, 1, 1)
    book.active.append(["time", 3])
    for hour in range(HOURS):
        book.active.append([start + datetime.timedelta(hours=hour), hour])
        book.active.cell(hour + 2, 16_384, "checked" if far == "a value in each row" else None).font = Font(
            b=True
        )
    book.active["XFD1"] = None if far == "styled cells" else "remark"
    book.active["A1048576"].font = Font(b=True)
    book.save("whole.xlsx")
    with zipfile.ZipFile("whole.xlsx") as whole, zipfile.ZipFile("hours.xlsx", "w") as wrong_dimension:
        for name in whole.namelist():
            wrong_dimension.writestr(name, whole.read(name).replace(b"A1:XFD1048576", b"A1:A2"))
    scenarios, peak = scenarios_and_peak("hours.xlsx")
    assert len(scenarios) == HOURS and scenarios["2024-01-02 01:00:00"] == {3: 25} and peak < 10e6


def test_trailing_separators_do_not_become_cells():
    rows = ["hour;3", *(f"{hour};{hour},5" for hour in range(HOURS))]
    size = Path("hours.csv").write_text("".join(f"{row}{';' * 5000}\n" for row in rows))
    scenarios, peak = scenarios_and_peak("hours.csv")
    assert len(scenarios) == HOURS and scenarios["7"] == {3: 7.5} and peak < 5 * size


def test_a_year_of_quarter_hours_fits_in_columns_whatever_the_title():
    names = [f"q{number}" for number in range(35_040)]
    rows = [["Demand, in MW"], ["bus", *names], *([bus, *["1.25"] * len(names)] for bus in "123")]
    Path("year.csv").write_text("\n".join(map(";".join, rows)))
    scenarios = ots.read_scenarios("year.csv", triangle())
    assert list(scenarios) == names and scenarios["q9"] == {1: 1.25, 2: 1.25, 3: 1.25}


@pytest.mark.parametrize("cell", ["1_0", "nan", "1e999", "1e", "1.2.3"])
def test_what_only_python_takes_for_a_number_is_none(cell):
    Path("hours.csv").write_text(f"hour,2,3\n1,1.5,{cell}\n")
    with pytest.raises(ots.InputError, match="line 2: 3"):
        ots.read_scenarios("hours.csv", triangle())


@pytest.mark.parametrize(("start", "each"), [("hour,3\n", "1,5\n"), ("bus", ",a")])
def test_too_many_scenarios_are_refused(start, each):
    Path("big.csv").write_text(start + each * 150_000)
    with pytest.raises(ots.InputError, match=r"big\.csv: .* limit of 100,000 scenarios"):
        ots.read_scenarios("big.csv", triangle())


@pytest.mark.parametrize("path", ["rows.csv", "columns.csv", "files"])
def test_scenarios_are_counted_exactly(path, monkeypatch):
    Path("rows.csv").write_text("Title\nhour,3\n1,5\n2,6\n")
    Path("columns.csv").write_text("bus,a,b\n1,0,0\n2,0,0\n3,5,6\nweight,1,1\n")
    Path("files").mkdir()
    for name in "ab":
        Path(f"files/{name}.csv").write_text("bus,demand\n1,0\n2,0\n3,5\n")
    monkeypatch.setattr(limits.SCENARIOS, "most", 2)
    assert len(ots.read_scenarios(path, triangle())) == 2
    monkeypatch.setattr(limits.DEMAND_VALUES, "most", 5)
    with pytest.raises(ots.InputError, match=f"{path}: .* limit of 5 demand values"):
        ots.read_scenarios(path, triangle())


def test_too_many_columns_or_buses_are_refused():
    Path("wide.csv").write_text("bus,demand" + ",a" * 200_000)
    with pytest.raises(ots.InputError, match=r"wide\.csv: .* limit of 200,000 columns"):
        ots.read_demand("wide.csv", triangle())
    Path("grid").mkdir()
    for kind in ("bus", "branch", "gen"):
        Path(f"grid/{kind}.csv").write_text("bus,demand\n" + "1,0\n" * 1_001_000)
    with pytest.raises(ots.InputError, match=r"bus\.csv: .* limit of 1,000,000 buses"):
        ots.read_grid("grid")


LISTS = {
    "bare.txt": "1\n2\n3\n",
    "table.csv": "contingency,branch\na,1\na,2\nb,2\nc,3\n",
    "list.con": "".join(f"CONTINGENCY {name}\nOPEN LINE FROM BUS 1 TO BUS 2\nEND\n" for name in "abc"),
    "list.json": json.dumps({"contingencies": [{"id": name, "elements": [1]} for name in "abc"]}),
    "list.m": "chgtab = [1 0 3 1 11 1 0; 1 0 3 2 11 1 0; 2 0 3 2 11 1 0; 3 0 3 3 11 1 0];",
}


@pytest.mark.parametrize("name", LISTS)
def test_contingencies_are_counted_and_not_their_rows(name, monkeypatch):
    Path(name).write_text(LISTS[name])
    monkeypatch.setattr(limits.CONTINGENCIES, "most", 3)
    assert len(ots.read_outages(name, triangle())) == 3
    monkeypatch.setattr(limits.CONTINGENCIES, "most", 2)
    with pytest.raises(ots.InputError, match=f"{name}: .* limit of 2 contingencies"):
        ots.read_outages(name, triangle())


def test_random_demands_keep_their_numbers_and_have_limits():
    factors = 1.1 * np.random.default_rng(4).uniform(0.95, 1.05, (2, 3))
    assert ots.RandomDemand(2, 1.1, seed=4)(triangle())["2"] == {1: 0, 2: 0, 3: 90 * factors[1, 2]}
    with pytest.raises(ots.InputError, match="100000"):
        ots.RandomDemand(100_001)
    grid = ots.Grid(map(ots.Bus, range(2001)), [], [ots.Generator(1, 0, 1, 1)])
    with pytest.raises(ots.InputError, match="limit of 200,000,000 demand values"):
        ots.RandomDemand(100_000)(grid)
