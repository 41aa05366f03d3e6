import math
import re
import warnings
from pathlib import Path

import attrs
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

import ots_framework as ots
from ots_framework.io import text as text_files
from ots_framework.io.matpower.case import to_grid
from ots_framework.io.matpower.read import case_from_text
from ots_framework.testing import grids
from tests.support import TRIANGLE_M, close, examples, matpower_file, needs_data, reference_rows

REFERENCE = to_grid(case_from_text(TRIANGLE_M, "reference"))
NAMES = "[PQ, PV, REF, NONE, BUS_I, BUS_TYPE, PD, ...\n QD] = idx_bus;\n"


def read(text, encoding="utf-8", **options):
    Path("case.m").write_bytes(text.encode(encoding))
    return ots.read_grid("case.m", **options)


def edited(old, new):
    assert old in TRIANGLE_M
    return TRIANGLE_M.replace(old, new, 1)


@pytest.mark.parametrize(
    "text",
    [
        edited("3 2 90 0", "3, 2,90 ,0"),
        edited("3 2 90 0", "3 2 ... ]; it's continued\n 90 0"),
        edited(";\n 2 1 0", "; 2 1 0"),
        edited(";\n 2 1 0", "\n 2 1 0"),
        edited(";\n 2 1 0", "; % ]; mpc.bus = [ 'x\n 2 1 0"),
        edited(";\n 2 1 0", ";\n%{\n 9 9;\n  %{\n ]\n  %}\n];\n%}\n 2 1 0"),
        edited(";\n 2 1 0", "; %{ not a block\n 2 1 0"),
        edited("3 2 90 0", "3 2 100 - 10 0"),
        edited("3 2 90 0", "3 2 100-10 -0"),
        edited("3 2 90 0", "3 2 -3^2*-10 +0"),
        edited("3 2 90 0", "3 2 (1 + 8)*sqrt(100) 0"),
        edited("3 2 90 0", "3 2 .9D+2 0"),
        edited("3 2 90 0", "3 2 180*2^-1 0"),
        edited("50 -50", "Inf -Inf"),
        edited("50 -50", "NaN -50"),
        edited("0.1 0 100 0 0 0 0 1 -360 360", "0.1 0 100 0 0 0 0 1 0 0"),
        TRIANGLE_M.replace("mpc", "grid"),
        TRIANGLE_M.replace("\n", "\r\n"),
        TRIANGLE_M.replace(" -360 360", ""),
        TRIANGLE_M.replace("360;", "360 1 2 3 4;"),
        TRIANGLE_M.replace("function mpc =", "function [baseMVA, bus, gen, branch, gencost] =").replace(
            "mpc.", ""
        ),
        TRIANGLE_M.partition("\n")[2],
        edited("2 10 0;", "2 10 0;\n 2 0 0 2 7 7; 2 0 0 2 7 7;"),
        edited("2 1 0;\n 2 0 0 2 10 0", "4 0 0 1 0;\n 2 0 0 2 10 0 0 0"),
        TRIANGLE_M + "mpc.notes.author = {'it''s %', \"];\"; 1, 2}; disp('done');\nend\n",
        edited("3 2 90", "3 2 9e4") + NAMES + "mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD QD]) / 1e3;",
        edited("3 2 90", "3 2 1") + "define_constants; pf = 0; mpc.bus(end, PD) = 90*sin(acos(pf));",
        edited("3 2 90", "3 2 1")
        + "k = find(mpc.bus(:, 3) > 0 & ~isinf(mpc.bus(:, 3))); mpc.bus(k, 3) = 90;",
        edited("3 2 90", "3 2 1") + "mpc.bus(1:3, 3) = [0 0 90]';",
        TRIANGLE_M
        + "old = mpc.bus; old(3, 3) = 5;\nif 0\n mpc.baseMVA = 1;\nelse\n return\nend\nmpc.baseMVA = 2;",
    ],
    ids=lambda text: "",
)
def test_other_spellings_give_the_same_grid(text):
    assert read(text) == REFERENCE


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "latin-1"])
def test_encodings(encoding):
    grid = read(TRIANGLE_M + "mpc.bus_name = {'Växjö'; 'b'; 'c'}; % café", encoding)
    assert grid.buses[0].name == "Växjö" and grid.branches == REFERENCE.branches


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TRIANGLE_M[:200], "line 9: this \\[ is never closed"),
        (TRIANGLE_M[: TRIANGLE_M.index("mpc.branch")], "no generator costs.*--costs"),
        (edited("2 1 0 0 0 0", "2 1 0 0 0"), "line 6: this row has 12 entries"),
        (edited("3 2 90", "3 2 NaN"), "line 7, bus row 3: PD is NaN"),
        (edited("3 2 90", "3 2 Inf"), "line 7, bus row 3.*not a finite"),
        (edited("3 2 90", "3 2 9O"), "line 7: expected a number"),
        (edited("3 2 90", "3 2 9.0.0"), "line 7: expected a number"),
        (edited("3 2 90", "3 2,,90"), "line 7: expected"),
        (edited("2 1 0 0 0 0", "1 1 0 0 0 0"), "line 6, bus row 2: bus id 1 appears twice"),
        (edited("2 3 0 0.1", "2 7 0 0.1"), "line 15, branch row 2.*bus 7, which does not exist"),
        (edited("1 200 0;", "1 200 300;"), "line 10, gen row 1.*Pmin 300 is above Pmax 200"),
        (edited("2 1 0;\n 2 0 0 2 10 0", "3 -1 1 0;\n 2 0 0 2 10 0 0"), "line 19, gencost row 1.*not convex"),
        (edited("2 1 0;\n 2 0 0 2 10 0", "4 1 0 1 0;\n 2 0 0 2 10 0 0 0"), "cubic"),
        (edited(" 2 0 0 2 10 0;\n", ""), "1 cost rows for 2 generators"),
        (TRIANGLE_M + "mpc = scale_load(2, mpc);", "line 22: scale_load is neither"),
        (TRIANGLE_M + "system('touch pwned');", "line 22: the statement .* runs a function or script"),
        (TRIANGLE_M + "for k = 1:3\n mpc.bus(k, 3) = 0;\nend", "line 22: for begins a loop.*savecase"),
        (TRIANGLE_M + "mpc.branch(2, :) = [];", "line 22: deleting rows"),
        (TRIANGLE_M + "mpc.bus(4, 3) = 1;", "line 22: the index 4"),
        (TRIANGLE_M + "mpc.bus = mpc.bus * mpc.bus;", "line 22: matrix algebra"),
        (TRIANGLE_M + "%{\nmpc.baseMVA = 1;", "line 22: this %{ comment"),
        (TRIANGLE_M + "x = " + "(" * 5000 + "1", "nested more than 32"),
        (TRIANGLE_M + "x = " + "-" * 5000 + "1;", "nested more than 32"),
        (TRIANGLE_M + "x = 1:1e12;", "more than the limit"),
        (TRIANGLE_M + "x = 1:1e6;" + "x = [x x x x];" * 20, "more than the limit"),
    ],
    ids=lambda text: "",
)
def test_faults_are_named_with_their_line(text, message):
    with pytest.raises(ots.InputError, match=f"^case.m: .*{message}"):
        read(text)


def test_a_file_over_the_limit_is_refused_unread():
    with Path("huge.m").open("wb") as file:
        file.truncate(text_files.MAX_FILE_BYTES + 10**6)
    with pytest.raises(ots.InputError, match="over the limit of 100 MB"):
        ots.read_grid("huge.m")


def test_a_stray_byte_spares_the_numbers_and_is_named():
    Path("case.m").write_bytes(f"{TRIANGLE_M}mpc.bus_name = {{'Växjö'; 'b'; 'c'}};".encode() + b"% \xe9")
    with pytest.warns(ots.InputWarning, match="line 22: .* is not utf-8"):
        assert ots.read_grid("case.m").branches == REFERENCE.branches


def test_conventions():
    grid = read(edited("1 2 0 0.1 0 100 0 0 0 0 1 -360 360", "1 2 0 0.1 0 0 5 7 0.9 3 0 -360 20"))
    assert grid.branch(1) == ots.Branch(
        1,
        1,
        2,
        0.1,
        math.inf,
        tap=0.9,
        shift=3,
        angle_max=20,
        emergency_rating=7,
        in_service=False,
        transformer=True,
    )
    assert grid.branch(3).rating == 30, "ids count rows that are out of service"


SOLVED_VERSION_1 = re.sub(" -360 360;", " 12 3 -11 -2;", TRIANGLE_M).replace("'2'", "'1'")


@pytest.mark.parametrize(
    ("text", "cost"),
    [
        (TRIANGLE_M.replace(" 2 1 0 0 0 0", " 2 0 0 0 0 0"), 495),
        (SOLVED_VERSION_1, 495),
        (TRIANGLE_M + "mpc.dcline = [1 3 1 0 0 0 0 1 1 0 20 0 0 0 0 1 0.05];", 495 + 20 - 18 * 10),
        (TRIANGLE_M + "mpc.gencost = [1 0 0 3 0 0 0 0 200 200; 1 0 0 3 0 0 90 900 200 2000];", 495),
        (TRIANGLE_M + "mpc.gencost = [1 0 0 3 0 0 66.67 66.8 200 200; 1 0 0 3 0 0 9 90 20 200];", 495),
    ],
    ids=["a bus of type 0", "version 1 with flows", "a DC line", "a repeated point", "rounded points"],
)
def test_cases_as_other_tools_write_them(text, cost):
    assert ots.opf(read(text)).cost == pytest.approx(cost)


def test_costs_can_be_supplied():
    costless = TRIANGLE_M[: TRIANGLE_M.index("mpc.gencost")]
    Path("costs.csv").write_text("generator,cost\n2,10\n1,1\n")
    assert read(costless, costs="costs.csv") == read(costless, costs={1: 1, 2: 10}) == REFERENCE
    ots.write_matpower(read(costless, costs=4), "priced.m")
    assert ots.opf(ots.read_grid("priced.m")).cost == pytest.approx(360)


def test_what_is_left_out_is_announced():
    text = TRIANGLE_M + "mpc.reserves.req = 60;"
    with pytest.raises(ots.InputError, match=r"reserves.*--leave-out-unmodelled"):
        read(text)
    with pytest.warns(ots.InputWarning, match="reserves"):
        assert "reserves" in read(text, leave_out_unmodelled=True).notes[0]


def test_mat_files_and_pypower_dicts():
    fields = {name: value for name, value in REFERENCE.source.fields.items() if name != "baseMVA"} | {
        "baseMVA": 100
    }
    savemat("struct.mat", {"mpc": fields}, do_compression=True)
    savemat("loose.mat", fields)
    as_lists = {name: np.asarray(value).tolist() for name, value in fields.items()}
    assert ots.read_grid("struct.mat") == ots.read_grid("loose.mat") == ots.read_grid(as_lists) == REFERENCE
    Path("cut.mat").write_bytes(Path("struct.mat").read_bytes()[:200])
    with pytest.raises(ots.InputError, match=r"cut\.mat: not a readable"):
        ots.read_grid("cut.mat")


@pytest.mark.filterwarnings("ignore::ots_framework.InputWarning")
def test_the_switched_case_keeps_all_its_other_data():
    grid = ots.read_grid(matpower_file("case_RTS_GMLC"))
    ots.write_matpower(grid.with_open([5]).with_demand({101: 7}), "switched.m")
    before, after = grid.source.fields, ots.read_grid("switched.m").source.fields
    assert after.keys() == before.keys() >= {"dcline", "bus_name", "areas"}
    changed = {
        name: np.argwhere(after[name] != before[name]).tolist()
        for name in before
        if not np.array_equal(after[name], before[name])
    }
    assert changed == {"branch": [[4, 10]], "bus": [[0, 2], [0, 3]]}  # QD follows PD.


@given(grids())
def test_write_then_read(grid):
    ots.write_matpower(grid, "written.m")
    back = ots.read_grid("written.m")
    if any(link.p_min < 0 < link.efficiency < 1 for link in grid.links):  # It is written as two lines.
        assert ots.opf(back).cost == close(ots.opf(grid).cost)
        back = attrs.evolve(back, links=grid.links)
    assert attrs.evolve(back, buses=[attrs.evolve(bus, reference=False) for bus in back.buses]) == grid


def test_text_ids_are_renumbered_and_kept_as_names():
    ots.write_matpower(ots.read_grid("paper7"), "7 buses.m")
    back = ots.read_grid("7 buses.m")
    assert (back.buses[0].id, back.buses[0].name) == (1, "t") and ots.opf(back).cost == pytest.approx(3.5)


SCRAPS = [
    *"[]{}();,'\"%=:.-+*/^~&|<\n\t 019e\0é", "...", "%{\n", "%}\n", "end", "if ", "else",
    "Inf", "NaN", "1e999", "[]", "{}",
    "mpc", "mpc.bus", "mpc.gen(1, :)", "x = ", "zeros(3, 0)", "find(", "size(", "function ", "return", "'a'",
]  # fmt: skip
RICH = (
    TRIANGLE_M
    + NAMES
    + (
        "mpc.bus_name = {'a'; 'b'; 'c'};\nif 1, mpc.bus(1:end, [PD QD]) = mpc.bus(:, [3, "
        "4]) ./ sqrt(2)^2; end\n"
    )
)


@settings(max_examples=examples(600))
@given(
    st.lists(
        st.tuples(
            st.integers(0, len(RICH)), st.integers(0, 9), st.lists(st.sampled_from(SCRAPS), max_size=3)
        ),
        min_size=1,
        max_size=3,
    )
)
def test_mutated_text_gives_a_grid_or_our_own_error(mutations):
    text = RICH
    for place, removed, inserted in mutations:
        text = text[:place] + "".join(inserted) + text[place + removed :]
    try:
        grid = to_grid(case_from_text(text, "mutant"))
    except ots.InputError as error:
        assert str(error).startswith("mutant: ")
    else:
        assert grid.network.n_generators > 0


@needs_data
@pytest.mark.parametrize(
    "row",
    [row for row in reference_rows("matpower-dcopf.csv") if int(row["buses"]) <= 150 or "533" in row["case"]],
    ids=lambda row: row["case"],
)
def test_matpowers_own_figures(row):
    source = matpower_file(row["case"]) if row["package"] == "matpower" else row["case"]
    with warnings.catch_warnings(action="ignore"):
        grid = ots.read_grid(source, costs=None if row["dcopf_cost"] else 1)
    assert [len(grid.buses), len(grid.branches), len(grid.generators)] == [
        int(row[n]) for n in ("buses", "branches", "generators")
    ]
    assert grid.total_demand == pytest.approx(float(row["total_demand_mw"]), rel=1e-8)
    assert sum(branch.reactance for branch in grid.branches) == pytest.approx(
        float(row["total_reactance_pu"]), rel=1e-8
    )
    if row["dcopf_cost"]:
        expected = (
            None if row["dcopf_cost"] == "infeasible" else pytest.approx(float(row["dcopf_cost"]), rel=1e-6)
        )
        assert ots.opf(grid).cost == expected
