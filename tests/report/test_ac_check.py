"""The AC check, against pandapower and PowSyBl run by hand."""

import json

import attrs
import pytest

import ots_framework as ots
from ots_framework.cli import main
from tests.support import close

pandapower = pytest.importorskip("pandapower")


def checked(grid, *outages, **more):
    problem = ots.Problem(
        grid, hold_dispatch=True, overload_price=1, security=ots.Security(outages or None), **more
    )
    return ots.check_ac(ots.solve(problem, max_open=0))


def two_lines(mvar_limit=1e3):
    """90 MW and 60 MVAr over two lines of 100 MVA: one alone holds the MW, and not the MVA."""
    net = pandapower.create_empty_network()
    first, second = pandapower.create_buses(net, 2, 110, min_vm_pu=0.95, max_vm_pu=1.05)
    pandapower.create_ext_grid(net, first, max_p_mw=500, min_p_mw=0)
    pandapower.create_load(net, second, 90, 60)
    pandapower.create_gen(
        net, second, 0, min_q_mvar=-mvar_limit, max_q_mvar=mvar_limit, min_p_mw=0, max_p_mw=0
    )
    for _ in range(2):
        pandapower.create_line_from_parameters(net, first, second, 30, 0.05, 0.4, 0, 100 / 110 / 3**0.5)
    return net


def test_an_outage_that_overloads_only_in_ac_is_listed():
    grid = ots.read_grid(net := two_lines(mvar_limit=1), costs=0)
    net.line.loc[0, "in_service"] = False
    pandapower.runpp(net, enforce_q_lims=True, numba=False)
    outages = checked(grid).outages
    assert set(outages.only_in_ac) == {"line:0", "line:1"} and not outages.unchecked
    assert outages.overloads["loading"][0] == close(net.res_line["loading_percent"][1] / 100, 1e-4)
    assert outages.voltage_violations["voltage_pu"][0] == close(net.res_bus["vm_pu"][1], 1e-4)
    found = ots.verify_ac(ots.remedies(grid))
    assert (len(found.remedies), found.n_cleared) == (2, 0) and "only in AC" in found.remedies[0].ac.fault
    assert not checked(ots.read_grid(two_lines(), costs=0)).outages.only_in_ac


def test_a_branch_that_is_not_monitored_is_seen():
    grid = ots.read_grid(two_lines(mvar_limit=1), costs=0).with_monitored(["line:0"])
    assert set(checked(grid).outages.overloads["branch"]) == {"line:0", "line:1"}


@pytest.mark.parametrize(
    "lost", [{"branches": [13]}, {"generators": [2]}, {"buses": [12]}, {"loads": [5], "branches": [1]}]
)
def test_a_matpower_case_after_an_outage_is_that_case_without_those_elements(lost):
    from ots_framework.ac.outages import ac_flows
    from ots_framework.problem.widened import grid_after

    grid = ots.opf(ots.read_grid("pglib_opf_case30_as")).dispatched_grid()
    problem = ots.Problem(
        grid, hold_dispatch=True, overload_price=1, security=ots.Security([ots.Contingency("it", **lost)])
    )
    (state,) = ac_flows(ots.opf(problem), problem).after([0])
    outage, after = problem.outages.each[0], grid_after(problem.grids[0], problem.outages.each[0], None)
    live = {bus.id for at, bus in enumerate(after.buses) if at not in outage.cut_off}
    after = ots.Grid(
        [attrs.evolve(bus, in_service=bus.id in live) for bus in after.buses],
        after.branches,
        [attrs.evolve(g, in_service=at not in outage.controls) for at, g in enumerate(after.generators)],
        source=grid.source,
    )
    plain = ots.Problem(after, overload_price=1)
    expected = ac_flows(ots.opf(plain), plain).intact()
    assert state.converged and state.voltages["voltage_pu"].to_dict() == pytest.approx(
        expected.voltages["voltage_pu"].to_dict()
    )


def test_powsybls_outages_are_those_of_its_own_load_flow():
    pypowsybl = pytest.importorskip("pypowsybl")
    network = pypowsybl.network.create_eurostag_tutorial_example1_network()
    outages = checked(ots.read_grid(network), "NHV1_NHV2_1").outages
    network.update_lines(id="NHV1_NHV2_1", connected1=False, connected2=False)
    pypowsybl.loadflow.run_ac(network)
    limits, line = network.get_loading_limits().reset_index(), network.get_lines().loc["NHV1_NHV2_2"]
    own = limits[(limits["element_id"] == "NHV1_NHV2_2") & (limits["side"] == "TWO")]["value"].min()
    assert outages.overloads.set_index("branch")["loading"]["NHV1_NHV2_2"] == close(line["i2"] / own, 1e-3)


def test_the_page_says_what_the_terminal_says(tmp_path, capsys):
    pandapower.to_json(two_lines(mvar_limit=1), "net.json")
    command = [
        "solve",
        "net.json",
        "--hold-dispatch",
        "--secure",
        "--overload-price=1",
        "--max-open=1",
        "--verify-ac",
    ]
    assert main([*command, "--report=page.html", "--json"]) == 0
    outages = json.loads(capsys.readouterr().out)["ac_check"]["outages"]
    assert main(command) == 0
    for shown in (capsys.readouterr().out, (tmp_path / "page.html").read_text()):
        assert f"{outages['overloads'][0]['loading']:.1%}" in shown and "plan saves" not in shown
        assert f"{outages['voltage_violations'][0]['voltage_pu']:.3f}" in shown


def test_the_first_line_counts_the_outages_that_were_not_reached():
    from ots_framework.report.remedies import headline

    found = ots.verify_ac(ots.remedies(ots.read_grid(two_lines(), costs=0)), time_limit=1e-9)
    assert headline(found).endswith("2 of 2 outages went unchecked in AC")
