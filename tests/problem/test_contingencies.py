"""Contingencies that cut something off, and plans that do no harm, on grids that can be checked by hand."""

import json

import attrs
import pytest

import ots_framework as ots
from ots_framework.cli import main
from tests.support import DATA, close, needs_compiled_searches, needs_data, reference_rows

pytestmark = needs_compiled_searches


def grid_of(demands, units, branches, **more):
    """A unit is its bus, output, maximum and price. A branch is its ends and its rating."""
    return ots.Grid(
        [ots.Bus(n, mw, reference=n == 1) for n, mw in enumerate(demands, 1)],
        [ots.Branch(n, start, end, 0.1, mw) for n, (start, end, mw) in enumerate(branches, 1)],
        [ots.Generator(n, bus, price, most, output=mw) for n, (bus, mw, most, price) in enumerate(units, 1)],
        **more,
    )


# A plant at the end of branch 3 gives half of the demand, and two branches bring the rest.
PLANT = grid_of([0, 180, 20], [(1, 100, 400, 50), (3, 100, 100, 10)], [(1, 2, 60), (1, 2, 60), (2, 3, 300)])


def held(grid, *outages, **more):
    security = ots.Security(outages or None, islanding=more.pop("islanding", None))
    return ots.Problem(grid, security=security, hold_dispatch=True, overload_price=1, **more)


def test_a_held_dispatch_screens_what_a_branch_cuts_off_and_a_free_one_does_not():
    """Without bus 3, the two branches carry 90 MW each."""
    remedy = next(own for own in ots.remedies(PLANT).remedies if own.outage == 3)
    assert remedy.overloads_before == {1: close(30), 2: close(30)}
    (lost,) = ots.opf(held(PLANT)).lost_supply
    assert attrs.astuple(lost) == (3, 1, 20, 100, 0)
    assert held(PLANT, islanding="skip").outages.islanding == (3,)
    assert ots.Problem(PLANT, security=ots.Security()).outages.islanding == (3,)
    assert ots.Problem(PLANT, security=ots.Security([3])).outages.labels == (3,)


@pytest.mark.parametrize(
    ("lost", "flow"),
    [({"buses": [3]}, 90), ({"generators": [2]}, 100), ({"loads": [2], "branches": [1]}, 0)],
)
def test_a_contingency_may_name_any_element(lost, flow):
    grid = attrs.evolve(
        PLANT, branches=[attrs.evolve(b, rating=1e3, emergency_rating=1e-9) for b in PLANT.branches]
    )
    overloads = {own.branch: own.mw for own in ots.opf(held(grid, ots.Contingency("it", **lost))).overloads}
    # Without the 180 MW, the units give 0 and 20 MW: the first goes down four times as fast, and stops at 0.
    assert overloads.get(2, 0) == close(flow)


def test_a_lost_link_is_made_up_for_in_each_island():
    link = ots.Link(1, 1, 3, 50, efficiency=0.9, loss=5, output=50)
    grid = grid_of([0, 10, 40, 0], [(2, 60, 100, 1), (4, 0, 100, 1)], [(1, 2, 70), (3, 4, 15)], links=[link])
    (overload,) = ots.opf(held(grid, ots.Contingency("link", links=[1]))).overloads
    assert (overload.branch, overload.mw) == (2, close(25))


def test_what_no_unit_can_take_is_reported_with_a_held_dispatch_and_infeasible_with_a_free_one():
    grid = grid_of([0, 0, 300], [(1, 300, 300, 10), (2, 0, 100, 50)], [(1, 2, 500), (2, 3, 500), (1, 3, 500)])
    plant = ots.Contingency("plant", generators=[1])
    found = ots.remedies(held(grid, plant))
    assert (
        found.lost_supply[0].unbalanced_mw == close(200) and "cannot take over up to 200 MW" in found.notes[0]
    )
    result = ots.solve(ots.Problem(grid, security=ots.Security([plant]), max_open=1))
    assert result.status == "infeasible" and "cannot take their shares" in result.notes[0]


@pytest.mark.parametrize("oracle", [ots.WarmOracle, ots.LinopyOracle])
def test_a_free_dispatch_keeps_room_for_each_share(oracle):
    """Unit 1 must be able to take half of what unit 2 gives, so it gives 80 MW and not 100."""
    grid = grid_of([0, 120], [(1, 0, 100, 1), (1, 0, 100, 2), (2, 0, 100, 9)], [(1, 2, 500)])
    problem = ots.Problem(grid, security=ots.Security([ots.Contingency("plant", generators=[2])]))
    assert list(ots.opf(problem, oracle=oracle).dispatch) == [close(80), close(40), close(0)]


def test_a_plan_may_not_cut_off_more_and_a_note_says_what_that_costs():
    """Opening branch 3 ends the overload, but then the loss of branch 1 or 2 cuts off a bus."""
    grid = grid_of([0, 0, 90], [(1, 90, 200, 1), (3, 0, 200, 1)], [(1, 2, 100), (2, 3, 100), (1, 3, 30)])
    result = ots.solve(held(grid, max_open=1))
    assert (result.status, result.open_branches) == ("optimal", ())
    assert "to open 3 (1–3) would cost 60.00 per hour less, but is refused" in result.notes[-1]


NEIGHBOUR = grid_of([0, 0, 90], [(1, 90, 200, 1)], [(1, 2, 40), (2, 3, 100), (1, 3, 30)]).with_monitored(
    [2, 3]
)


class Mine(ots.OPFOracle):
    honours = frozenset({"hold_dispatch", "overload_price"})

    def optimise(self, closed):
        return ots.WarmOracle(attrs.evolve(self.problem, allow_worse=True)).optimise(closed)


@pytest.mark.parametrize("how", [{}, {"strategy": "lwp-dp"}, {"oracle": Mine}], ids=str)
def test_a_branch_that_is_not_monitored_is_still_real(how):
    problem = ots.Problem(NEIGHBOUR, hold_dispatch=True, overload_price=1, max_open=1)
    assert (ots.solve(problem, **how).open_branches, ots.solve(problem, **how).status) == ((), "optimal")
    worse = ots.solve(attrs.evolve(problem, allow_worse=True), **how)
    assert worse.open_branches == (3,) and worse.unmonitored_overloads[0].mw == close(50)
    assert "branch 1 is not monitored, and exceeds its limit by 50 MW" in "".join(worse.notes)
    assert ots.opf(problem, [3]).cost == close(worse.cost)


def test_an_overload_of_the_intact_grid_is_reported_once():
    grid = grid_of([0, 0, 50], [(1, 50, 200, 1)], [(1, 2, 100), (1, 2, 100), (2, 3, 40)])
    found = ots.remedies(grid)
    assert not found.remedies and [(own.branch, own.mw) for own in found.intact_overloads] == [(3, close(10))]


def test_a_remedy_must_restore_a_permanent_limit():
    grid = grid_of([0, 130], [(1, 130, 200, 1)], [(1, 2, 100), (1, 2, 100)])
    for is_timed, overload in ((False, 0), (True, 60)):
        branches = [attrs.evolve(b, emergency_rating=140, emergency_is_timed=is_timed) for b in grid.branches]
        assert ots.remedies(timed := attrs.evolve(grid, branches=branches)).left_mw == close(overload)
    assert ots.remedies(timed, temporary_limits=True).left_mw == 0


def test_redispatch_starts_from_the_snapshot_without_its_losses(capsys):
    """Of the 93 MW, 3 are losses. Branch 3 carries 60 MW, and 45 MW must move."""
    grid = grid_of([0, 0, 90], [(1, 93, 200, 1), (3, 0, 200, 1)], [(1, 2, 100), (2, 3, 100), (1, 3, 30)])
    result = ots.solve(ots.Problem(grid, redispatch_cost=1, max_open=0))
    assert (result.cost, result.redispatch) == (close(90), {1: close(-45), 2: close(45)})
    assert result.base_worst_overload.mw == close(30) == ots.overload_relief(result).before.overload_mw
    assert ots.opf(ots.Problem(grid, redispatch_cost=1, bill_losses=True)).cost == close(93)
    ots.save(result, "result.json")
    assert main(["report", "result.json"]) == 0
    shown = " ".join(capsys.readouterr().out.split())
    assert "move 2 units" in shown and "overloads before 30.0 MW on 1 branch" in shown and "+45.0" in shown


def test_a_search_that_did_not_finish_gives_no_advice():
    from ots_framework.report.wording import headline

    result = ots.solve(held(NEIGHBOUR, 2, max_open=0))
    assert headline(result) == "Leave every branch closed"
    late = attrs.evolve(result, status="feasible", stop_reason="time_limit")
    assert headline(late) == "No better plan than the grid as given was found in the time"


def test_the_page_and_the_remedies_count_the_same_outages():
    grid = ots.opf(ots.read_grid("pglib_opf_case118_ieee")).dispatched_grid()
    screened = ots.screen_outages(ots.solve(held(grid, max_open=0))).before
    assert set(screened.overloads["outage"]) == {
        own.outage for own in ots.remedies(grid, max_open=0).remedies
    }


@needs_data
@pytest.mark.parametrize("case", ["no-harm.m", "cut-off.m"])
def test_the_reference_optima(case, capsys):
    (row,) = (row for row in reference_rows("actions/expected.csv") if case in row["command"])
    words = [
        str(DATA / "actions" / word) if word.endswith((".m", ".csv")) else word
        for word in row["command"].split()
    ]
    assert main([*words, "--json"]) == 0
    answer = json.loads(capsys.readouterr().out)
    assert (answer["status"], answer["cost"]) == ("optimal", close(float(row["cost"]), 1e-7))
