"""Taps, against every setting priced on the grid that has it."""

import itertools
import json
import threading

import attrs
import numpy as np
import pytest

import ots_framework as ots
from ots_framework.cli import main
from ots_framework.testing import GroundTruth
from tests.support import DATA, close, needs_data

HELD = {
    "hold_dispatch": True,
    "allow_worse": True,
    "overload_price": 100,
    "security": ots.Security(islanding="skip"),
}


def with_steps(grid, labels, angles, stretch=0.0):
    """The reactance grows by the share `stretch` for each tap away from 0."""

    def shifter(own):
        taps = zip(itertools.count(-(len(angles) // 2)), angles)
        steps = [(at, angle, own.reactance * (1 + stretch * abs(at)), own.tap) for at, angle in taps]
        return attrs.evolve(own, steps=steps, tap_position=0)

    return attrs.evolve(grid, branches=[shifter(b) if b.id in labels else b for b in grid.branches])


@pytest.fixture(scope="module")
def snapshot():
    return ots.opf(ots.read_grid("paper14")).dispatched_grid()


@pytest.mark.parametrize("asked", [{}, HELD, {"scenarios": 2}])
def test_the_taps_are_the_best_that_exist(snapshot, asked):
    grid = with_steps(snapshot, [1, 10], [-6, -2.5, 0, 1, 4]).with_switchable([6, 15])
    problem = ots.Problem(grid, move_shifters="all", max_open=1, **asked)
    result = ots.solve(problem, gap=1e-6)
    assert result.taps and (result.status, result.cost) == ("optimal", close(GroundTruth(problem).optimum))
    assert result.base_cost == close(ots.opf(ots.Problem(grid, **asked)).cost)
    assert result.cost == close(ots.opf(problem, result.plan).cost)


@pytest.mark.parametrize("asked", [{}, {"overload_price": 30}])
def test_scenarios_share_the_angles_of_a_range(asked):
    grid, asked = (
        ots.read_grid("paper14"),
        asked | {"scenarios": ots.RandomDemand(3, spread=0.3), "max_open": 0},
    )
    result = ots.solve(ots.Problem(grid, move_shifters=[1, 10], shifter_range=4, **asked), gap=1e-6)
    truth = GroundTruth(ots.Problem(grid, **asked))
    assert result.status == "optimal" and result.cost == close(truth.price(result.plan).cost)
    best = np.array([result.grid.with_plan(result.plan).branch(label).shift for label in (1, 10)])
    for step in itertools.product((-0.05, 0, 0.05), repeat=2):  # The cost is convex in the angles.
        near = truth.price(
            [
                ots.Tap(label, angle=angle)
                for label, angle in zip((1, 10), (best + step).clip(-4, 4), strict=True)
            ]
        )
        assert near is None or near.cost >= result.cost - 1e-3


def test_a_range_is_moved_under_a_held_dispatch_or_named(snapshot):
    grid = attrs.evolve(
        snapshot,
        branches=[attrs.evolve(b, shift_range=(-5, 5)) if b.id == 1 else b for b in snapshot.branches],
    )
    assert (
        "leaves out moving phase shifter 1 (--move-shifters)"
        in ots.solve(ots.Problem(grid, max_open=0, **HELD)).notes[-1]
    )
    result = ots.solve(ots.Problem(grid, move_shifters="all", max_open=0, **HELD))
    (moved,) = result.summary()["taps"]
    assert moved["tap"] is None and result.saving > 0
    assert result.after.dispatched_grid().branch(1).shift == moved["angle"] != 0


def test_the_least_movement_wins_among_equal_plans():
    """Two shifters can clear the overload in many ways, and the third has no effect on it."""
    ends = [(1, 2, 0.1, 40), (1, 2, 0.2, 200), (1, 2, 0.4, 200), (2, 3, 0.1, 200), (2, 3, 0.1, 200)]
    grid = ots.Grid(
        [ots.Bus(1), ots.Bus(2, 90), ots.Bus(3, 10)],
        [ots.Branch(n, *own) for n, own in enumerate(ends, 1)],
        [ots.Generator(1, 1, 10, 200, output=100)],
    )
    grid = with_steps(grid, [2, 3, 4], range(-4, 5))
    problem = ots.Problem(grid, move_shifters="all", max_open=0, hold_dispatch=True, overload_price=1)
    clearing = [
        ots.Plan(plan) for plan, own in GroundTruth(problem).feasible.items() if own.cost == close(1000)
    ]
    moved = [sum(abs(tap.angle) for tap in plan.taps) for plan in (ots.solve(problem).plan, *clearing)]
    assert 0 < moved[0] == min(moved[1:]) < max(moved)


def test_steps_that_change_the_reactance_are_priced_and_not_proven(snapshot):
    grid = with_steps(snapshot, [10], range(-6, 7), stretch=0.08)
    problem = ots.Problem(grid, move_shifters="all", max_open=0, **HELD)
    result, truth = ots.solve(problem), GroundTruth(problem)
    assert result.taps and result.cost == close(truth.optimum) and result.lower_bound <= truth.optimum
    assert result.status == "feasible" and "change the reactance too" in "".join(result.notes)
    found = ots.remedies(problem)
    assert any(remedy.taps for remedy in found.remedies)
    for remedy in found.remedies:
        after = ots.opf(ots.Problem(found.grid_after(remedy.outage), hold_dispatch=True, overload_price=1))
        assert remedy.left_mw == close(after.cost_parts["overloads"]) and remedy.proven == (
            not remedy.left_mw
        )


@pytest.mark.parametrize("scenarios", [None, 2])
def test_no_bound_rests_on_a_reactance_that_a_tap_changes(snapshot, scenarios):
    grid = with_steps(snapshot, [10], [-1e-3, 0, 1e-3], stretch=-0.3).with_switchable([])
    problem = ots.Problem(grid, move_shifters="all", overload_price=100, scenarios=scenarios)
    result, truth = ots.solve(problem), GroundTruth(problem)
    assert result.lower_bound <= truth.optimum + 1e-6 < result.base_cost - 1
    assert result.cost == close(truth.optimum) and "withdrawn" not in "".join(result.notes)


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ({"move_shifters": [8]}, "gives branch 8 no taps and no range of angles: give --shifter-range"),
        ({"move_shifters": [3], "shifter_range": 5}, "the phase shifter 3 is out of service"),
        ({"move_shifters": [1], "shifter_range": 5}, "all these have their own"),
        ({"move_shifters": [8], "shifter_range": -5}, "shifter_range"),
    ],
)
def test_a_shifter_that_cannot_move_is_named(snapshot, asked, message):
    with pytest.raises(ots.InputError, match=message):
        ots.Problem(with_steps(snapshot, [1], [-1, 0, 1]).with_open([3]), **asked)


@pytest.mark.parametrize("shifter", range(1, 8))
def test_an_angle_at_a_cap_of_no_worse_is_allowed(snapshot, shifter):
    problem = ots.Problem(snapshot, max_open=1, no_worse=True, **HELD)
    result = ots.solve(attrs.evolve(problem, move_shifters=[shifter], shifter_range=10), gap=1e-6)
    assert result.status == "optimal" and result.cost <= ots.solve(problem, gap=1e-6).cost * (1 + 1e-6)
    assert all(abs(tap.angle) > 1e-3 for tap in result.taps)


def test_a_shifter_that_closes_can_move(snapshot):
    grid = with_steps(snapshot, [10], [-6, 0, 6]).with_open([10])
    problem = ots.Problem(grid, closable="all", move_shifters="all", max_open=1, overload_price=100)
    result = ots.solve(problem, gap=1e-6)
    assert result.plan == ots.Plan([ots.Closing(10), ots.Tap(10, -1, -6)])
    assert result.cost == close(GroundTruth(problem).optimum)
    with pytest.raises(ots.InputError, match="the phase shifter 10 is out of service"):
        ots.opf(grid, result.taps)


def test_a_search_that_overruns_does_not_lose_the_plan(snapshot):
    ended = threading.Event()

    class Stuck(ots.Search):
        def run(self, state):
            ended.wait(30)

    problem = ots.Problem(snapshot, move_shifters=[10], shifter_range=5, max_open=1, **HELD)
    result = ots.solve(problem, search=Stuck(), time_limit=3)
    ended.set()
    assert result.taps and result.stop_reason == "time_limit"


@needs_data
def test_the_case_after_an_outage_that_cuts_off_a_unit_is_written(tmp_path):
    grid = ots.read_grid(DATA / "actions" / "shifters.xiidm")
    found = ots.remedies(
        ots.Problem(grid, security=ots.Security(["L7"], 1.0), move_shifters="all", hold_dispatch=True)
    )
    ots.write_grid(found.grid_after("L7"), tmp_path / "after.xiidm")
    after = ots.opf(
        ots.Problem(ots.read_grid(tmp_path / "after.xiidm"), hold_dispatch=True, overload_price=1)
    )
    assert {own.branch: own.mw for own in after.overloads} == close(found.remedies[0].overloads_after)


def test_a_vector_group_is_no_shifter(snapshot):
    shifts = {8: 150.0, 9: -2.0}
    grid = attrs.evolve(
        snapshot,
        branches=[attrs.evolve(b, shift=shifts.get(b.id, 0), transformer=True) for b in snapshot.branches],
    )
    assert ots.Problem(grid, shifter_range=10).move_shifters == (9,)


def test_what_cannot_choose_taps_is_refused(snapshot):
    problem = ots.Problem(with_steps(snapshot, [1], [-1, 0, 1]), move_shifters="all")
    with pytest.raises(ots.InputError, match="has the taps -1 to 1, and cannot go to tap 2"):
        ots.opf(problem, [ots.Tap(1, 2)])
    with pytest.raises(ots.InputError, match="a model alone chooses no taps"):
        ots.BigMModel(problem, ots.SpanningTree().compute(problem))
    with pytest.raises(ots.InputError, match="which move_shifters does not allow"):
        ots.solve(problem.grid, start=[ots.Tap(1, 1)])


def test_the_command_shows_stores_and_writes_a_move(snapshot, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    ots.write_grid(snapshot, "held.m")
    asked = ["--hold-dispatch", "--secure", "--allow-worse", "--overload-price", "100"]
    files = ["--save", "plan.json", "--report", "plan.html", "--write-case", "moved.m", "--curve", "5"]
    assert (
        main(
            [
                "solve",
                "held.m",
                *asked,
                "--move-shifters",
                "1",
                "--shifter-range",
                "5",
                "--max-actions",
                "1",
                *files,
            ]
        )
        == 0
    )
    result = ots.load_result("plan.json")
    assert "move 1 phase shifter" in capsys.readouterr().out.lower() and len(result.taps) == 1
    page = (tmp_path / "plan.html").read_text()
    assert "Phase shifters to move" in page and "not known" not in page
    plan = ["--open", ",".join(map(str, result.open_branches)), "--tap", str(result.taps[0])]
    for command in (["opf", "held.m", *plan], ["opf", "moved.m"]):
        assert main([*command, *asked, "--json"]) == 0
        assert json.loads(capsys.readouterr().out)["cost"] == close(result.cost)
