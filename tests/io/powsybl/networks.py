"""Small networks in the operators' formats, and what PowSyBl itself says of a network."""

import warnings
from pathlib import Path

import numpy as np
import pytest

import ots_framework as ots

pp = pytest.importorskip("pypowsybl")

# Five buses at 230 kV, with six branches at bus 2. Each row is from, to, circuit, X in pu, and rating A.
BRANCHES = [
    (1, 2, "1", 0.05, 150),
    (1, 2, "B", 0.07, 150),
    (2, 3, "1", 0.04, 60),
    (2, 4, "2", 0.06, 120),
    (2, 5, "1", 0.09, 120),
    (3, 4, "1", 0.05, 120),
    (4, 5, "1", 0.05, 120),
    (1, 5, "1", 0.10, 120),
]


def raw_text(version=33):
    """With a phase shifter from bus 2 to bus 3, and bus 6 at 115 kV behind a transformer."""
    is_new = version >= 34
    ratings = lambda mva: f"{mva},{mva + 10},{mva + 20}" + ",0" * 9 * is_new  # noqa: E731
    name = ",'a line'" * is_new
    buses = [
        f"{n},'BUS {n}',{115 if n == 6 else 230},{max(4 - n, 1)},{1 + (n > 3)},1,1,1,0,1.1,0.9,1.1,0.9"
        for n in range(1, 7)
    ]
    loads = [f"{n},'1 ',1,1,1,{mw},10,0,0,0,0,1,1,0" for n, mw in ((2, 20), (3, 120), (4, 90), (6, 40))]
    units = [
        f"{n},'1 ',{mw},0,200,-200,1.02,{n},100,0,1,0,0,1,1,100,{most},0,1,1,0,1,0,1,0,1,0,1" + ",0" * is_new
        for n, mw, most in ((1, 190, 400), (2, 80, 150))
    ]
    lines = [
        f"{i},{j},'{c} ',0.005,{x},0{name},{ratings(mva)},0,0,0,0,1,1,0,1,1" for i, j, c, x, mva in BRANCHES
    ]
    transformers = [
        line
        for i, j, c, tap, degrees in ((2, 3, "T", 1.0, -2.0), (5, 6, "1", 1.05, 0.0))
        for line in (
            f"{i},{j},0,'{c} ',1,1,1,0,0,2,'a transformer',1,1,1,0,1,0,1,0,1,' '",
            "0.001,0.2,100",
            f"{tap},0,{degrees},{ratings(80)},0,0,1.1,0.9,1.1,0.9,33,0,0,0,0" + ",0" * is_new,
            "1,0",
        )
    ]
    shunts = ["4,1,0,1,1.03,1.0,0,100,' ',15,2,15"]
    areas = ["1,1,0,1,'NORTH'", "2,0,0,1,'SOUTH'"]
    sections = [
        *[[]] * is_new,
        buses,
        loads,
        [],
        units,
        lines,
        *[[]] * is_new,
        transformers,
        areas,
        *[[]] * 9,
        shunts,
        [],
        [],
    ]
    body = [line for section in sections for line in (*section, "0 / END")]
    return "\n".join([f"0,100,{version},0,1,60 / a test case", "title", "", *body, "Q", ""])


def ucte_text():
    """The same five buses in two countries, with a tie line through an X-node."""
    code = {1: "FAAAAA11", 2: "FBBBBB11", 3: "FCCCCC11", 4: "FDDDDD11", 5: "BEEEEE11", "x": "XFB_AA11"}

    def node(n, load=0.0, generation=0.0):
        kind = "0 2 400.00" if generation else "0 0       "
        limits = f" {0:7.1f} {-2000:7.1f} {900:7.1f} {-900:7.1f}" if generation else ""
        return f"{code[n]} {'':12} {kind} {load:7.1f} {0:7.1f} {-generation:7.1f} {0:7.1f}{limits}"

    def line(i, j, order, ohms, amps):
        return f"{code[i]} {code[j]} {order} 0 {1:6.3f} {ohms:6.2f} {0:8.4f} {amps:6d}"

    inland = [line(i, j, c, 200 * x, 6 * mva) for i, j, c, x, mva in BRANCHES if j != 5]
    inland += [
        line(2, 5, "1", 18, 720),
        line(4, 5, "1", 10, 720),
        line(1, "x", "1", 12, 720),
        line("x", 5, "1", 8, 600),
    ]
    nodes = [
        node(1, 0, 800),
        node(2, 80, 280),
        node(3, 480),
        node(4, 360),
        "##ZBE",
        node(5, 160),
        "##ZXX",
        node("x"),
    ]
    return "\n".join(
        ["##C 2007.05.01", "a test case", "##N", "##ZFR", *nodes, "##L", *inland, "##T", "##R", ""]
    )


def node_breaker():
    """The same five buses. Bus 2 has two bars and a coupler, and each other bus has one bar."""
    network = pp.network.create_empty("five")
    for n in range(1, 6):
        network.create_substations(id=f"S{n}", country="BE" if n > 3 else "FR")
        network.create_voltage_levels(
            id=f"V{n}", substation_id=f"S{n}", topology_kind="NODE_BREAKER", nominal_v=230.0
        )
        bars = {"aligned_buses_or_busbar_count": 1 + (n == 2), "section_count": 1, "switch_kinds": ""}
        pp.network.create_voltage_level_topology(
            network, id=f"V{n}", bus_or_busbar_section_prefix_id=f"V{n}", **bars
        )
    pp.network.create_coupling_device(
        network,
        bus_or_busbar_section_id_1="V2_1_1",
        bus_or_busbar_section_id_2="V2_2_1",
        switch_prefix_id="coupler",
    )
    for order, (i, j, circuit, x, mva) in enumerate(BRANCHES):
        ends = {f"bus_or_busbar_section_id_{k}": f"V{n}_1_1" for k, n in ((1, i), (2, j))}
        places = {"position_order_1": order, "position_order_2": order}
        label = f"L{i}{j}{circuit}"
        pp.network.create_line_bays(
            network, id=label, r=2.0, x=529 * x, g1=0, b1=0, g2=0, b2=0, **ends, **places
        )
        limit(network, label, "ONE", "ACTIVE_POWER", {-1: mva})
    for n, mw in ((2, 20), (3, 120), (4, 90), (5, 40)):
        pp.network.create_load_bay(
            network, id=f"D{n}", p0=mw, q0=5, bus_or_busbar_section_id=f"V{n}_1_1", position_order=20
        )
    for n, mw in ((1, 190), (2, 80)):
        unit = {"min_p": 0, "max_p": 400, "target_p": mw, "target_v": 235, "voltage_regulator_on": True}
        pp.network.create_generator_bay(
            network, id=f"G{n}", bus_or_busbar_section_id=f"V{n}_1_1", position_order=30, **unit
        )
    return network


def limit(network, label, side, kind, by_seconds):
    count = len(by_seconds)
    network.create_loading_limits(
        element_id=[label] * count,
        side=[side] * count,
        name=["permanent_limit" if seconds < 0 else f"{seconds} s" for seconds in by_seconds],
        type=[kind] * count,
        value=[float(value) for value in by_seconds.values()],
        acceptable_duration=list(by_seconds),
    )


def load(name):
    """Java keeps the working folder that it started in."""
    return pp.network.load(Path(name).resolve())


def read(source, **options):
    with warnings.catch_warnings(action="ignore", category=ots.InputWarning):
        return ots.read_grid(source, **options)


def held(grid, **more):
    return ots.Problem(grid, hold_dispatch=True, overload_price=1.0, **more)


def undistributed(slack=None):
    chosen = {"slackBusSelectionMode": "NAME", "slackBusesIds": slack} if slack else {}
    every_part = pp.loadflow.ComponentMode.ALL_CONNECTED
    return pp.loadflow.Parameters(
        distributed_slack=False, component_mode=every_part, provider_parameters=chosen
    )


def their_flows(network):
    """By `run_dc`, under our ids."""
    pp.loadflow.run_dc(network, undistributed())
    flows = network.get_branches()["p1"].to_dict() | network.get_boundary_lines()["p"].to_dict()
    for label, row in network.get_3_windings_transformers().iterrows():
        flows |= {f"{label.strip()}:{k}": row[f"p{k}"] for k in "123"}
    stations = network.get_vsc_converter_stations()["p"]
    return flows | network.get_hvdc_lines()["converter_station1_id"].map(stations).to_dict()


def assert_same_flows(grid, network):
    ours, theirs = ots.opf(held(grid, slack="reference")).summary()["flows_mw"], their_flows(network)
    assert max(map(abs, ours.values())) > 1
    assert ours == pytest.approx({label: np.nan_to_num(theirs[label]) for label in ours}, abs=0.01)
    assert not [note for note in grid.notes if "not be checked" in note]


def their_overloads(network, outages):
    """Each branch's most MW over its permanent limits, by PowSyBl's security analysis, largest first."""
    analysis = pp.security.create_analysis()
    for label in outages:
        analysis.add_single_element_contingency(label)
    settings = pp.security.Parameters(
        undistributed(), provider_parameters={"contingencyPropagation": "false"}
    )
    settings.increased_violations.flow_proportional_threshold = 0.0
    found = analysis.run_dc(network, settings).limit_violations.reset_index()
    levels, branches = network.get_voltage_levels()["nominal_v"], network.get_branches()
    worst = {}
    for row in found.itertuples():
        kv = levels[branches.at[row.subject_id, f"voltage_level{1 + (row.side == 'TWO')}_id"]]
        mw = 3**0.5 * kv / 1000 if row.limit_type == "CURRENT" else 1.0
        worst[row.subject_id] = max(worst.get(row.subject_id, 0.0), mw * (abs(row.value) - row.limit))
    return sorted((mw for mw in worst.values() if mw > 1e-6), reverse=True)
