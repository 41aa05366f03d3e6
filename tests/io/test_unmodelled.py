"""What a file holds is modelled, cannot change the answer, or has the file refused by name."""

import json
from pathlib import Path

import attrs
import numpy as np
import pandas as pd
import pytest

import ots_framework as ots
from ots_framework.cli import main
from ots_framework.io.matpower.dc_lines import one_way_links
from tests.io.matpower.test_matpower import read
from tests.io.tables.test_tables import folder
from tests.support import TRIANGLE_M, close, matpower_file, triangle

pytestmark = pytest.mark.filterwarnings("ignore::ots_framework.InputWarning")
HEADERS = {
    "bus": "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN",
    "gen": "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN",
    "branch": "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS ANGMIN ANGMAX",
    "gencost": "MODEL STARTUP SHUTDOWN NCOST C2 C1 C0",
}


def assert_refused_or_listed(file, name, cost, capsys):
    assert main(["opf", file]) == 2
    refusal = " ".join(capsys.readouterr().err.split())
    assert name in refusal and "--leave-out-unmodelled" in refusal
    for command in (["opf", file], ["solve", file, "--max-open", "0"]):
        assert main([*command, "--leave-out-unmodelled"]) == 0
        assert f"can change the answer: {name}" in " ".join(capsys.readouterr().out.split())
        assert main([*command, "--leave-out-unmodelled", "--json"]) == 0
        answer = json.loads(capsys.readouterr().out)
        assert answer["cost"] == close(cost) and name in " ".join(answer["left_out"])


def test_a_user_constraint_is_refused_or_listed(capsys):
    Path("case.m").write_text(TRIANGLE_M + "mpc.A = [0 0 0 1 0]; mpc.l = 0; mpc.u = 0.2;")
    assert_refused_or_listed("case.m", "user constraints", 495, capsys)


@pytest.mark.parametrize("name", ["case16ci", "case70da"])
def test_feeders_may_each_have_a_reference_bus(name):
    grid = ots.read_grid(matpower_file(name), costs=1)
    assert sum(bus.reference for bus in grid.buses) > 1 and not grid.unmodelled


@pytest.mark.parametrize(("state", "cost"), [(1, 90), (0, 495)])
def test_a_closed_switch_joins_its_buses_and_is_written_back(state, cost):
    grid = read(TRIANGLE_M + f"mpc.switch = [1 3 0 0 {state} 0 1];")
    ots.write_grid(grid, "written.m")
    back = ots.read_grid("written.m")
    assert ots.opf(grid).cost == close(cost) and back == grid and len(back.source.table("branch")) == 3


def test_switches_in_a_cell_array_are_refused():
    with pytest.raises(ots.InputError, match="switches that are not a matrix"):
        read(TRIANGLE_M + "mpc.switch = {1 3 0 0 1 0 1 'coupler'};")


def test_a_closed_switch_is_there_in_ac():
    grid = read(TRIANGLE_M.replace("1 2 0 0.1", "1 2 0.01 0.1") + "mpc.switch = [1 3 0 0 1 0 1];")
    assert ots.check_ac(ots.solve(grid, max_open=0)).after.converged


def test_a_lossy_dc_line_makes_no_power_and_is_written_as_one_row():
    """Against the line's direction, bus 1 sends 20 MW and 18 arrive."""
    line = "mpc.dcline = [3 1 1 0 0 0 0 1 1 -20 20 0 0 0 0 0 0.1];\nmpc = toggle_dcline(mpc, 'on');"
    opf = ots.opf(grid := read(TRIANGLE_M + line))
    assert [link.id for link in grid.links] == ["1", "1:back"] and opf.cost == close(495 + 20 - 18 * 10)
    ots.write_grid(opf.dispatched_grid(), "written.m")
    back = ots.read_grid("written.m")
    assert len(back.source.table("dcline")) == 1 and "toggle_dcline" in Path("written.m").read_text()
    assert ots.opf(ots.Problem(back, hold_dispatch=True)).cost == close(opf.cost)


def test_a_link_that_gains_backwards_costs_the_same_when_written():
    """Bus 3 gets 20 MW, for which bus 1 gives 18."""
    grid = attrs.evolve(triangle(), links=[ots.Link(1, 3, 1, 20, -20, efficiency=0.9)])
    ots.write_matpower(grid, "written.m")
    assert [ots.opf(own).cost for own in (grid, ots.read_grid("written.m"))] == [close(495 + 18 - 200)] * 2


@pytest.mark.parametrize("base_mva", [100.0, 50.0])
@pytest.mark.parametrize("name", ["5_pjm", "14_ieee", "24_ieee_rts", "30_ieee__sad", "89_pegase"])
def test_a_case_exported_as_tables_is_the_same_grid(name, base_mva):
    fields = ots.read_grid(f"pglib_opf_case{name}").source.fields | {"baseMVA": base_mva}
    fields["branch"] = fields["branch"].copy()
    fields["branch"][0, 8] = 1  # A TAP of 1 marks a transformer.
    Path("export").mkdir()
    Path("export/info.csv").write_text(f",INFO\nversion,2\nbaseMVA,{base_mva}\n")
    for table, header in HEADERS.items():
        rows, columns = fields[table], header.split()
        frame = pd.DataFrame(rows[:, : len(columns)], np.arange(len(rows)) + 1, columns, float)
        frame.to_csv(f"export/{table}.csv")
    grid = ots.read_grid("export")
    assert grid == ots.read_grid(fields) and grid.branch(1).transformer and grid.notes == ()


@pytest.mark.parametrize("name", ["Total (Antwerp)", "Total"])
def test_a_unit_is_no_total_by_its_name_alone(name):
    grid = ots.read_grid(folder(gen=f"name,bus,cost,pmax\n{name},1,1,200\nGas,3,10,200\nTotal,,,400\n"))
    assert [unit.name for unit in grid.generators] == [name, "Gas"] and ots.opf(grid).cost == close(495)


@pytest.mark.parametrize(("cells", "sent"), [("false,1", 90), ("true,1", 45), ("true,2", 75)])
def test_the_columns_active_and_parallel(cells, sent):
    """Two circuits hold 60 MW, and take four fifths of what bus 1 sends."""
    branch = f"from,to,x,rating,active,parallel\n1,2,0.1,100,1,1\n2,3,0.1,100,1,1\n1,3,0.1,30,{cells}\n"
    assert ots.opf(ots.read_grid(folder(branch=branch))).cost == close(sent + (90 - sent) * 10)


@pytest.mark.parametrize(
    ("encoding", "names"),
    [("cp1250", "Łódź Poznań Białystok"), ("cp1250", "Łódź b c"), ("cp1251", "Київ Львів Одеса"),
     ("cp1252", "Genève Zürich Besançon"), ("cp1252", "Århus Tromsø Malmö")],
)  # fmt: skip
def test_a_code_page_is_found_and_named(encoding, names):
    bus = "index,demand,name\n1,0,{}\n2,0,{}\n3,90,{}\n".format(*names.split())
    with pytest.warns(ots.InputWarning, match=f"read as {encoding}"):
        grid = ots.read_grid(folder(encoding, bus=bus))
    assert [bus.name for bus in grid.buses] == names.split()


@pytest.mark.parametrize(
    ("header", "first", "second", "cost"),
    [("Pnom", 20, 20, 495), ("Online", 1985, 2003, 495), ("Online", 0, 1, 900),
     ("State", "Ohio", "Utah", 495), ("State", "off", "on", 900)],
)  # fmt: skip
def test_a_column_with_two_meanings_is_known_by_its_cells_and_neighbours(header, first, second, cost):
    grid = ots.read_grid(folder(gen=f"bus,cost,pmax,{header}\n1,1,200,{first}\n3,10,200,{second}\n"))
    assert ots.opf(grid).cost == close(cost) and (header in "".join(grid.notes)) == (cost == 495)


def test_the_prefix_of_an_export_names_no_table():
    for file in list(Path(tables := folder()).iterdir()):
        file.rename(file.with_name(f"gen3bus_{file.name}"))
    assert ots.read_grid(tables) == triangle()


@pytest.mark.parametrize("name", ["loads", "if.map", "trafo3w"])
def test_a_table_of_other_equipment_is_refused(name):
    (Path(tables := folder()) / f"{name}.csv").write_text("bus,mw\n1,5\n")
    with pytest.raises(ots.InputError, match=f"not modelled.*{name}"):
        ots.read_grid(tables)


def test_every_file_lists_what_was_left_out(capsys):
    Path("case.m").write_text(TRIANGLE_M + "mpc.A = [0 0 0 1 0]; mpc.l = 0; mpc.u = 0.2;")
    for command in (
        "solve --save a.json --table b.csv --report c.html --write-case d.m",
        "bigm --strategy lwp-dp --save e.json",
        "bigm --strategy lwp-dp --save f.md",
    ):
        name, *options = command.split()
        assert main([name, "case.m", "--leave-out-unmodelled", *options]) == 0
        assert "user constraints" in " ".join(capsys.readouterr().out.split())
    study = ots.compare(ots.read_grid("case.m", leave_out_unmodelled=True), ["lwp-dp"], workers=1)
    ots.write_summary(study, "g.md")
    ots.write_table(ots.summarise(study), "h.csv")
    written = [file for file in Path().glob("?.*") if file.name != "d.m"]
    assert len(written) == 7 and all("user constraints" in file.read_text() for file in written)
    assert "user constraints" in ots.load_big_m("e.json").unmodelled[0]
    assert "mpc.A" in Path("d.m").read_text()


def test_a_dc_line_that_would_burn_a_surplus_is_refused():
    buses = [ots.Bus(1), ots.Bus(2, 100)]
    line = ots.Link(1, 1, 2, 1000, -1000, efficiency=0.9)
    must_run = [ots.Generator(1, 1, 10, 300, 200)]
    grid = ots.Grid(
        buses, [ots.Branch(1, 1, 2, 0.1, 50)], must_run, links=one_way_links([line], signed_costs=True)
    )
    for question in (ots.opf, ots.solve):
        with pytest.raises(ots.InputError, match="both ways at once"):
            question(grid)


@pytest.mark.parametrize(
    ("row", "cause"),
    [("Total,-,-,400", None), ("Total,4,11,400", None), ("Total,3,11,400", "record or the sum"),
     ("Total,,,70", "not the sum"), ("Total (Antwerp),,5,400", "bus is empty")],
)  # fmt: skip
def test_a_row_of_totals_is_known_by_its_cells(row, cause):
    tables = folder(gen=f"name,bus,cost,pmax\na,1,1,200\nb,3,10,200\n{row}\n")
    if cause is None:
        assert [unit.name for unit in ots.read_grid(tables).generators] == ["a", "b"]
        return
    with pytest.raises(ots.InputError, match=cause):
        ots.read_grid(tables)


def test_costs_in_another_order_than_their_units_are_refused():
    units = "gen,bus,pmax\n2,3,200\n1,1,200\n"
    with pytest.raises(ots.InputError, match="sort both alike"):
        ots.read_grid(folder(gen=units, gencost="gen,MODEL,NCOST,C1,C0\n1,2,2,1,0\n2,2,2,10,0\n"))


def test_an_index_may_repeat_the_bus_numbers():
    assert ots.read_grid(folder(bus="bus,BUS_I,PD\n1,1.0,0\n2,2.0,0\n3,3.0,90\n")) == triangle()
