"""PSS/E cases are read as PSS/E reads them, by arithmetic, and are written back as they were."""

import json
import math
import re
from pathlib import Path

import pytest

import ots_framework as ots
from tests.io.powsybl.networks import held, load, node_breaker, read
from tests.io.powsybl.psse_cases import NAMES, saved, triangle

each_version = pytest.mark.parametrize("name", NAMES)
version_35 = pytest.mark.parametrize("name", NAMES[2:])


def flows(grid):
    return ots.opf(held(grid)).summary()["flows_mw"]


def direct(name, case):
    """On the line from bus 1 to bus 2, which takes two thirds of what goes between them."""
    return flows(read(saved(name, case)))["L-1-2-1"]


@version_35
def test_a_switching_device_is_a_branch(name):
    devices = [
        {"ibus": 1, "jbus": 2, "ckt": ckt, "xpu": 0.1, "stat": stat, "rate1": 70, "rate3": 90}
        for ckt, stat in (("@1", 1), ("@2", 0), ("*3", 2))
    ]
    grid = read(saved(name, triangle(sysswd=devices)))
    assert flows(grid)["L-1-2-@1"] == pytest.approx(300 / 3.5)
    closed, opened, stuck = (grid.branch(f"L-1-2-{ckt}") for ckt in ("@1", "@2", "*3"))
    assert (closed.rating, closed.emergency_rating) == pytest.approx((70, 90))
    assert closed.switchable and not opened.in_service and stuck.in_service and not stuck.switchable
    ots.write_grid(grid.with_plan([closed.id]), written := f"written{Path(name).suffix}")
    assert flows(read(written))["L-1-2-1"] == pytest.approx(300 / 2.5)
    assert Path(written).read_text().count("@1") == 1


@each_version
def test_all_that_touches_a_bus_of_type_4_is_out(name):
    case = triangle(
        bus=[{"ibus": 4, "ide": 4}],
        load=[{"ibus": 4, "pl": 50}],
        generator=[{"ibus": 4, "pg": 20}],
        acline=[{"ibus": 1, "jbus": 4}],
        transformer=[{"ibus": 4, "jbus": 2}, {"ibus": 1, "jbus": 4, "kbus": 2}],
        twotermdc=[{"setvl": 40, "ipr": 2, "ipi": 4}],
    )
    # The two other windings stay, with 0.1 pu between them.
    assert direct(name, case) == pytest.approx(300 / 2.5)


@each_version
def test_a_unit_at_a_load_bus_is_out(name):
    assert direct(name, triangle(generator=[{"ibus": 2, "pg": 60}])) == pytest.approx(200)


@each_version
@pytest.mark.parametrize(
    ("line", "drawn", "delivered"),
    [
        ({"setvl": -150}, 150 + 20 * 0.6**2, 150),
        ({"setvl": 600, "mdc": 2}, 150 + 20 * 0.6**2, 150),
        ({"setvl": -150, "mdc": 0}, 0, 0),
    ],
)
def test_the_set_point_of_a_two_terminal_dc_line(name, line, drawn, delivered):
    case = triangle(twotermdc=[{"ipr": 3, "ipi": 2, "rdc": 20} | line])
    assert direct(name, case) == pytest.approx((300 - delivered) * 2 / 3 + drawn / 3)


@pytest.mark.parametrize("name", NAMES[1:])
@pytest.mark.parametrize("fed", [100, -100])
@pytest.mark.parametrize(("power", "voltage"), ["12", "21"])
def test_either_converter_of_a_vsc_line_may_hold_the_power(name, fed, power, voltage):
    line = {f"ibus{power}": 2, f"type{power}": 2, f"dcset{power}": fed, f"aloss{power}": 2000, "rdc": 10}
    line |= {f"ibus{voltage}": 3, f"type{voltage}": 1, f"dcset{voltage}": 200, f"minloss{voltage}": 1000}
    ka = (200 - math.sqrt(200**2 - 4 * 10 * (fed + 2))) / (2 * 10)
    assert direct(name, triangle(vscdc=[line])) == pytest.approx((300 - fed) * 2 / 3 + (200 * ka + 1) / 3)


@each_version
@pytest.mark.parametrize("cw", [1, 2])
@pytest.mark.parametrize("kbus", [0, 4])
def test_a_blank_field_has_its_default(name, cw, kbus):
    blanks = "windv1 windv2 windv3 nomv1 nomv2 sbase1_2 sbase2_3 sbase3_1 r1_2 cz cm mag1 stat ckt ang1"
    case = triangle(bus=[{"ibus": 4, "area": None, "vm": None}], acline=[{"ibus": 3, "jbus": 4, "rpu": None}])
    case["acline"][-1] |= {"stat": 0}
    case["transformer"] = [{"ibus": 1, "jbus": 2, "kbus": kbus, "cw": cw} | dict.fromkeys(blanks.split())]
    case["generator"][0] |= dict.fromkeys(["mbase", "pt", "pb", "stat", "machid"])
    case["load"][0] |= dict.fromkeys(["area", "ip", "ql"])
    assert direct(name, case) == pytest.approx(300 / 2.5)


@pytest.mark.parametrize("name", ["v33.raw", "v35.raw"])
@pytest.mark.parametrize(
    "respelled",
    [
        lambda text: text.replace("'", '"').replace('"DC"', '"O\'HARA / 1"'),
        lambda text: text.replace("'N'", "'O'HARA'"),
        lambda text: text.replace(", ", " \t"),
        lambda text: text.replace("0, 0, 50.0", " , ,").replace("0, 100.0", ","),
        lambda text: re.sub(r", (\d)(?=, )", r", \1.000", text).replace("0.1,", "1.0D-1,"),
        lambda text: text.replace("\n0 /", "\n\n0 /").replace("Q\n", "q"),
    ],
)
def test_other_spellings_are_the_same_grid(name, respelled):
    case = triangle(twotermdc=[{"setvl": 60, "ipr": 1, "ipi": 2}], transformer=[{"ibus": 1, "jbus": 2}])
    Path("other.raw").write_text(respelled(Path(saved(name, case)).read_text()))
    assert flows(read("other.raw"))["L-1-2-1"] == pytest.approx(240 / 2.5)


@each_version
def test_an_area_needs_no_record(name):
    case = triangle(bus=[{"ibus": 4, "area": 7.0}], acline=[{"ibus": 3, "jbus": 4}])
    assert read(saved(name, case)).select_buses(areas=[7]) == ("B4",)


@each_version
def test_rating_c_or_else_b_holds_after_an_outage(name):
    stated = {"A": (100, 130, 150), "B": (100, 130, 0), "C": (0, 0, 150), "D": (100, 0, 80), "E": (100, 0, 0)}
    expected = [100, 150, 100, 130, math.inf, 150, 100, 80, 100, None]

    def rates(prefix, values):
        return {f"{prefix}rate{k}": mva for k, mva in enumerate(values, 1)}

    three = rates("wdg1", stated["A"]) | rates("wdg2", stated["B"]) | rates("wdg3", stated["C"])
    case = triangle(
        bus=[{"ibus": 4, "baskv": 110}],
        acline=[{"ibus": 1, "jbus": 2, "ckt": c} | rates("", own) for c, own in stated.items()],
        transformer=[{"ibus": 1, "jbus": 4, "ckt": c} | rates("wdg1", own) for c, own in stated.items()]
        + [{"ibus": 1, "jbus": 2, "kbus": 4} | three],
    )
    grid = read(saved(name, case))
    for start, ends in (("L-1-2-", stated), ("T-1-4-", stated), ("T-1-2-4-1:", "123")):
        branches = [grid.branch(start + end) for end in ends]
        found = [mw for branch in branches for mw in (branch.rating, branch.emergency_rating)]
        assert found == pytest.approx(expected[: len(found)])


@pytest.mark.parametrize("name", NAMES[1:])
def test_voltage_limits_are_the_normal_ones_and_after_an_outage_the_emergency_ones(name):
    case = triangle()
    case["bus"][1] |= {"nvhi": 1.05, "nvlo": 0.95, "evlo": 0.85}
    case["load"][0] |= {"ql": 100}
    case["acline"] = [
        {"ibus": 1, "jbus": 2, "ckt": str(mva), "xpu": 0.1, "rate1": mva} for mva in (50, 140, 900)
    ]
    grid = read(saved(name, case))
    voltages = ots.check_ac(ots.solve(held(grid, max_open=0))).after.voltages
    assert list(voltages.loc["B2", ["min_pu", "max_pu"]]) == pytest.approx([0.95, 1.05])
    # Two lines give 0.93 pu, and one gives 0.81.
    found = ots.verify_ac(ots.remedies(held(grid, security=ots.Security(["L-1-2-50"]), max_actions=1)))
    assert found.remedies[0].ac.fault == "the voltage leaves its limits at bus B2"


@version_35
def test_distributed_generation_lessens_its_load(name):
    loads = [{"ibus": 2, "loadid": str(on + 2), "pl": 0, "dgenp": 30, "dgenm": on} for on in (0, 1)]
    assert direct(name, triangle(load=loads)) == pytest.approx(180)


def test_a_unit_whose_limits_are_crossed():
    pump = {"ibus": 1, "machid": "P", "pg": -25, "pt": -25}
    unit = read(saved("v33.raw", triangle(generator=[pump]))).generator("B1-GP")
    assert (unit.p_min, unit.p_max) == (-25, 0)
    with pytest.raises(ots.InputError, match="generator B1-GP, whose PT is below its PB"):
        read(saved("v33.raw", triangle(generator=[pump | {"pg": 10}])))


def test_only_what_is_in_service_is_refused():
    device = {"ibus": 1, "jbus": 2}
    assert not read(saved("v33.raw", triangle(facts=[device | {"mode": 0}]))).unmodelled
    with pytest.raises(ots.InputError, match=r"series FACTS device F\. .* --leave-out-unmodelled"):
        read(saved("v33.raw", triangle(facts=[device])))
    assert read("v33.raw", leave_out_unmodelled=True).unmodelled == ("the series FACTS device F",)


def test_a_status_of_0_holds_behind_closed_switches():
    node_breaker().save(Path("five.raw").resolve(), "PSS/E")
    text = Path("five.raw").read_text()
    Path("five.raw").write_text(re.sub(r"(?m)^(\d+,'[^']*'),1(,\d+,\d+,90\.0,)", r"\1,0\2", text))
    assert load("five.raw").get_loads().query("connected")["p0"].sum() == 270
    assert read("five.raw").total_demand == 180


@each_version
def test_no_repair_reaches_the_written_file(name):
    case = triangle(
        bus=[{"ibus": 4, "ide": 4, "area": 7}],
        load=[{"ibus": 4, "pl": 50}],
        generator=[{"ibus": 2, "pg": 60}],
        acline=[{"ibus": 1, "jbus": -4, "rate1": 1, "rate2": 2, "rate3": 3}],
        transformer=[{"ibus": 1, "jbus": 2, "windv2": None}],
        twotermdc=[{"setvl": -40, "rdc": 5, "ipr": 1, "ipi": 2}],
    )
    plan = ["L-1-3-1", "T-1-2-1"]
    ots.write_grid(read(saved(name, case)).with_plan(plan), written := Path(f"written{Path(name).suffix}"))
    case["acline"][1]["stat"] = case["transformer"][0]["stat"] = 0
    texts = written.read_text(), Path(saved(name, case)).read_text()
    ours, expected = (json.loads(own) if name.endswith("x") else own.replace(", ", ",") for own in texts)
    assert ours == expected


def test_a_con_file_may_name_a_multi_section_line():
    case = triangle(msline=[{"ibus": 1, "jbus": 2, "dum1": 3}])
    case["acline"][0]["rate1"] = 250
    Path("list.con").write_text("CONTINGENCY A\nOPEN LINE FROM BUS 2 TO BUS 1 CKT &1\nEND\n")
    for name in NAMES:
        grid = read(saved(name, case))
        security = ots.Security(ots.read_outages("list.con", grid))
        assert ots.opf(held(grid, security=security)).cost == pytest.approx(50)
    with pytest.raises(ots.InputError, match="line 2: no multi-section line &1 joins bus 2 and bus 1"):
        ots.read_outages("list.con", read(saved("v33.raw", triangle())))


def test_a_con_file_may_name_buses_at_full_width():
    case = triangle()
    for bus, name in zip(case["bus"], ("NORTHERN_HUB", "SOUTH STAT 2", "EAST"), strict=True):
        bus["name"] = name
    Path("list.con").write_text(
        "BUSNAMES\nCONTINGENCY A\nOPEN LINE FROM BUS 'northern_hub230.00' TO BUS 'SOUTH STAT 2230.00'\nEND\n"
        "busnumbers\nCONTINGENCY NONE\nEND\n"
        "CONTINGENCY B\nOPEN LINE FROM BUS 1 TO BUS 'EAST  230'\nEND\nEND\n"
    )
    with pytest.warns(ots.InputWarning, match="contingency NONE loses nothing"):
        found = ots.read_outages("list.con", read(saved("v33.raw", case)))
    assert found == (ots.Contingency("A", ["L-1-2-1"]), ots.Contingency("B", ["L-1-3-1"]))
