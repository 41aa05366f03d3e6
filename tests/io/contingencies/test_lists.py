"""PSS/E, PowSyBl and OpenRAO lists of contingencies."""

import json
from pathlib import Path

import pytest

import ots_framework as ots
from ots_framework.cli import main
from tests.io.powsybl.networks import node_breaker, pp, raw_text, read
from tests.support import DATA, needs_data

CON = """COM a list of contingencies
/* with each spelling */
CONTINGENCY 'double circuit'
  OPEN BRANCH FROM BUS 1 TO BUS 2 CKT 1      / the old one
  trip line from bus 2 to bus 1 circuit 'B '
END
CONTINGENCY SHIFTER
  DISCONNECT BRANCH FROM BUS 3 TO BUS 2 CKT T
END
CONTINGENCY 'plant/2'
  REMOVE MACHINE '1' FROM BUS 2
  OPEN LINE FROM BUS 2 TO BUS 3
END
END
"""


@pytest.fixture(scope="module")
def raw_grid(tmp_path_factory):
    (path := tmp_path_factory.mktemp("raw") / "five.raw").write_text(raw_text())
    return read(path)


def listed(name, content, grid, **options):
    Path(name).write_text(content if isinstance(content, str) else json.dumps(content, indent=1))
    return ots.read_outages(name, grid, **options)


def block(*statements):
    return "\n".join(["CONTINGENCY A", *statements, "END", ""])


def test_a_con_file(raw_grid):
    assert listed("list.con", CON, raw_grid) == (
        ots.Contingency("double circuit", ["L-1-2-1 ", "L-1-2-B "]),
        ots.Contingency("SHIFTER", ["T-2-3-T "]),
        ots.Contingency("plant/2", ["L-2-3-1 "], ["B2-G1 "]),
    )


def test_the_spellings_of_real_lists(raw_grid):
    content = (
        "CONTINGENCY T_230/115_A / a remark\nOPEN BRANCH FROM BUS 5 TO BUS 6 TO BUS 0 CKT 1 ! another\nEND\n"
        "CONTINGENCY 'O'BRIEN'\nTRIP LINE FROM BUS 'BUS 3       230.00' TO BUS 4\n"
        "REMOVE SWSHUNT FROM BUS 4\nEND\n"
    )
    expected = ots.Contingency("T_230/115_A", ["T-5-6-1 "]), ots.Contingency("O'BRIEN", ["L-3-4-1 "])
    assert listed("list.con", content, raw_grid) == expected


def test_a_circuit_is_the_files_own_and_no_count(raw_grid):
    assert listed("list.csv", "from,to,ckt\n4,2,2\n1,2,B\n", raw_grid) == ("L-2-4-2 ", "L-1-2-B ")
    with pytest.raises(
        ots.InputError, match="line 2: there is no circuit 1 between bus B2 and bus B4, only 2"
    ):
        listed("list.con", block("OPEN BRANCH FROM BUS 2 TO BUS 4 CKT 1"), raw_grid)


def test_in_another_grid_circuits_and_units_count_from_1():
    grid = ots.read_grid("pglib_opf_case24_ieee_rts")
    (found,) = listed(
        "list.con", block("OPEN BRANCH FROM BUS 21 TO BUS 15 CKT 2", "REMOVE UNIT 3 FROM BUS 2"), grid
    )
    assert found == ots.Contingency("A", [26], [7])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (block("OPEN BRANCH FROM BUS 1 TO BUS 9"), "line 2: five has no bus 9"),
        (block("OPEN BRANCH FROM BUS 1 TO BUS 3"), "line 2: no branch joins bus 1 and bus 3"),
        (block("REMOVE UNIT 2 FROM BUS 1"), "line 2: bus 1 has no unit 2, only B1-G1"),
        (block("OPEN BRANCH FROM BUS 1 TO 2"), 'line 2: "OPEN BRANCH FROM BUS 1 TO 2" is not understood'),
        (block("OPEN BRANCH FROM BUS 1 TO BUS 2 TO BUS 3"), "line 2: no transformer with the circuit 1"),
        (block("OPEN BRNCH FROM BUS 1 TO BUS 2"), "line 2: .* is not understood"),
        (block("REMOVE SWSHUNT FROM BUS 4"), "it lists no contingency that loses anything"),
        (block(), "it lists no contingency that loses anything"),
        (
            block("REMOVE UNIT 1 FROM BUS 1") + block("REMOVE UNIT 1 FROM BUS 2"),
            "line 4: another contingency, at line 1",
        ),
        ("CONTINGENCY A\nREMOVE UNIT 1 FROM BUS 1\n", "line 1: contingency A has no END"),
        ("CONTINGENCY A\nCONTINGENCY B\n", "line 2: contingency A, at line 1, has no END"),
        ("SINGLE BRANCH IN SUBSYSTEM NORTH\n", "line 1: .* --outages-area"),
        ("END\n", "it lists no contingency"),
    ],
)
def test_a_fault_in_a_con_file_is_named_with_its_line(raw_grid, content, cause):
    with pytest.raises(ots.InputError, match=f"^list.con: {cause}"):
        listed("list.con", content, raw_grid)


def test_a_contingency_that_is_not_modelled_whole_is_refused_or_listed(raw_grid, capsys):
    others = block("OPEN BRANCH FROM BUS 3 TO BUS 4", "SET BUS 3 LOAD TO 0 MW DISPATCH", "BUS 1 1.0", "END")
    with pytest.raises(ots.InputError, match=r'contingency A \(line 3: "SET BUS 3 .* --leave-out-unmodelled'):
        listed("list.con", others + CON, raw_grid)
    command = [
        "remedies",
        str(raw_grid.source.origin),
        "--outages-file",
        "list.con",
        "--leave-out-unmodelled",
    ]
    assert main(command) == 0
    assert "left out, though it can change the answer: contingency A" in capsys.readouterr().out


def test_a_powsybl_list_and_a_crac():
    grid = read(node_breaker())
    lost = {"tower": ["L121", "L12B"], "plant": ["G2"], "town": ["L341", "D3"]}
    expected = ots.Contingency("tower", ["L121", "L12B"]), ots.Contingency("plant", generators=["G2"])
    own = [{"id": name, "elements": [{"id": label} for label in labels]} for name, labels in lost.items()]
    town = ots.Contingency("town", ["L341"], loads=["D3"])
    assert listed("list.json", {"type": "default", "contingencies": own}, grid) == (*expected, town)
    own = [{"id": name, "networkElementsIds": lost[name]} for name in ("tower", "plant")]
    crac = {"type": "CRAC", "contingencies": own, "flowCnecs": [{"iMax": [float("nan")]}]}
    with pytest.warns(
        ots.InputWarning, match="only the contingencies of the CRAC are read, and not its flowCnecs"
    ):
        assert listed("crac.json", crac, grid) == expected


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (
            {"contingencies": [{"id": "a", "elements": [{"id": "L9"}]}]},
            "line 4: in contingency a, .* no element L9",
        ),
        ({"contingencies": [{"id": "a", "elements": []}]}, "it lists no contingency that loses anything"),
        ({"contingencies": [{"id": "a"}]}, "line 4: in contingency a, it has no list of elements"),
        ({"contingencies": [7]}, "contingency number 1 has no id"),
        ({"type": "lineCriterion"}, 'a list of the type "lineCriterion" is not read'),
        ([], "it has no contingencies"),
        ('{"contingencies": [\n', "line 2: the JSON is cut off"),
    ],
)
def test_a_fault_in_a_json_list_is_named(content, cause):
    with pytest.raises(ots.InputError, match=f"^list.json: {cause}"):
        listed("list.json", content, ots.read_grid("paper14"))


@needs_data
def test_other_tools_lists():
    folder = DATA / "operators"
    with pytest.warns(ots.InputWarning):
        (lost,) = ots.read_outages(folder / "openrao_crac.json", read(folder / "12_node_network.uct"))
    assert lost == ots.Contingency("Contingency DE2 DE3", ["DDE2AA1  DDE3AA1  1"])
    grid = read(pp.network.create_eurostag_tutorial_example1_network())
    assert [own.name for own in ots.read_outages(folder / "powsybl_contingencies.json", grid)] == [
        "contingency",
        "contingency2",
        "contingency3",
    ]
    grid = read(folder / "twoSubstations_rev35.raw")
    statements = (
        "OPEN BRANCH FROM BUS 5 TO BUS 2 TO BUS 4 CKT 2",
        "OPEN THREEWINDING AT BUS 4 TO BUS 2 TO BUS 5 CKT 2",
    )
    assert listed("list.con", block(*statements), grid)[0].branches == ("T-2-4-5-2 ", "T-2-4-5-2:2")
