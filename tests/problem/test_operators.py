"""Contingencies, the measure of overloads and a given dispatch, on a grid that can be checked by hand."""

import json
import math

import attrs
import pytest

import ots_framework as ots
from ots_framework.cli import main
from tests.support import DATA, TRIANGLE_M, close, needs_compiled_searches, needs_data, triangle

pytestmark = needs_compiled_searches


def feeder(outputs=(60, 30, 10)):
    """Buses 1, 2 and 3 each have a unit, and three equal branches to the 100 MW at bus 4. Bus 5 is a stub."""
    ends = [(bus, 4) for bus in (1, 2, 3) for _ in range(3)]
    return ots.Grid(
        [ots.Bus(1, reference=True), ots.Bus(2), ots.Bus(3), ots.Bus(4, 100), ots.Bus(5)],
        [ots.Branch(n, *pair, 0.1, 20) for n, pair in enumerate([*ends, (4, 5)], 1)],
        [
            ots.Generator(n, n, n, most, output=mw)
            for n, (most, mw) in enumerate(zip((100, 30, 10), outputs, strict=True), 1)
        ],
    )


def overloads(*outages, grid=None, **more):
    problem = ots.Problem(
        grid or feeder(), security=ots.Security(outages), hold_dispatch=True, overload_price=1, **more
    )
    return {o.branch: (o.outage, close(o.mw)) for o in ots.opf(problem).overloads}


def test_branches_are_lost_together():
    assert overloads(ots.Contingency("tower", [1, 2])) == {3: ("tower", 40)}


def test_a_lost_output_goes_to_the_others_by_their_maximum_until_they_are_full():
    """Of 20 MW, unit 1 takes ten elevenths. Of 30 MW, it takes all but the 2 MW that unit 3 has room for."""
    plant = ots.Contingency("plant", [1], [2])
    assert overloads(plant, grid=feeder((75, 20, 5))) == dict.fromkeys(
        [2, 3], ("plant", (75 + 200 / 11) / 2 - 20)
    ) | {1: (None, 5)}
    assert overloads(plant, grid=feeder((62, 30, 8)))[2] == ("plant", 90 / 2 - 20)


def test_outages_that_island_the_grid_are_skipped_on_request_and_named():
    security = ots.Security([10, ots.Contingency("bay", [4, 5, 6]), 7], islanding="skip")
    result = ots.solve(ots.Problem(feeder(), security=security, max_open=1))
    assert result.outages == (7,) and result.summary()["skipped_outages"] == (10, "bay")
    assert "2 of the outages listed (10, bay)" in result.notes[0]


def test_no_plan_lets_a_contingency_island_the_grid():
    problem = ots.Problem(
        feeder(), security=ots.Security([ots.Contingency("tower", [4, 5])]), overload_price=1
    )
    assert ots.opf(problem, [6]).reason == "the outage of tower would island the grid"


@pytest.mark.parametrize(
    ("outages", "message"),
    [
        ([ots.Contingency("a", [99])], "contingency a: the grid has no branch 99"),
        ([ots.Contingency("a", generators=[9])], "contingency a: the grid has no generator 9"),
        ([ots.Contingency("a", generators=[1, 2, 3])], "no unit is left to take over"),
        ([ots.Contingency("a", [1]), ots.Contingency("a", [2])], "both called a"),
        ([1, ots.Contingency("1", [2])], "both called 1"),
    ],
)
def test_bad_contingencies(outages, message):
    with pytest.raises(ots.InputError, match=message):
        ots.Problem(feeder(), security=ots.Security(outages))


def test_a_lost_generator_is_refused_where_the_others_capacities_vary():
    grid = feeder()
    dusk = attrs.evolve(grid, generators=[attrs.evolve(g, p_max=g.p_max - 5) for g in grid.generators])
    with pytest.raises(ots.InputError, match="differs between the scenarios"):
        ots.Problem(
            grid, scenarios=[grid, dusk], security=ots.Security([ots.Contingency("a", generators=[1])])
        )


def test_a_lost_generator_is_not_looked_for_among_those_of_the_scenarios_mean():
    """Each unit has another cost in each scenario, so the mean has four generators."""
    grid, security = (
        triangle(rating=55, emergency_rating=100),
        ots.Security([ots.Contingency("plant", generators=[2])]),
    )
    units = [
        [attrs.evolve(g, output=mw) for g, mw in zip(grid.generators, own, strict=True)]
        for own in ((90, 0), (80, 10))
    ]
    grids = [attrs.evolve(grid, generators=own) for own in units]
    problem = ots.Problem(grids[0], scenarios=grids, security=security, redispatch_cost=1, max_open=1)
    result = ots.solve(problem, search=ots.Enumeration(compiled=True), time_limit=300)
    assert (result.status, result.open_branches, result.cost) == ("optimal", (3,), close(0))


@pytest.mark.parametrize(
    ("stated", "message"),
    [
        ({"no_worse": True}, "no_worse applies where overloads are allowed"),
        ({"overload_measure": "worst"}, "overload_measure applies where overloads are allowed"),
        ({"overload_measure": "mean", "overload_price": 1}, "overload_measure"),
        ({"slack": "distributed"}, "slack applies to a held dispatch"),
        ({"redispatch_cost": math.inf}, "redispatch_cost must be finite"),
    ],
)
def test_options_that_would_do_nothing_are_refused(stated, message):
    with pytest.raises(ots.InputError, match=message):
        ots.Problem(feeder(), **stated)


def test_a_distributed_slack_shares_the_losses_and_one_bus_gets_a_warning():
    grid = feeder((65, 31, 11))
    shared = ots.Problem(grid, hold_dispatch=True, overload_price=1, slack="distributed")
    assert list(ots.opf(shared).dispatch) == [close(60), close(29.5), close(10.5)]
    assert (
        "warning" not in shared.notes[0]
        and "--slack distributed" in ots.Problem(grid, hold_dispatch=True).notes[0]
    )


def test_redispatch_is_paid_in_both_directions():
    """After losing branch 1, unit 1 can give 40 MW. Its other 20 MW go to unit 2, which has room for them."""
    grid = feeder((60, 10, 30))
    grid = attrs.evolve(grid, generators=[attrs.evolve(g, p_max=100) for g in grid.generators])
    assert ots.opf(ots.Problem(grid, security=ots.Security([1]), redispatch_cost=7)).cost == close(2 * 20 * 7)


@pytest.mark.parametrize(("option", "cost"), [("--redispatch-cost=2", 2 * 2 * 45), ("--hold-dispatch", 30)])
def test_a_file_with_no_costs_will_do(option, cost, tmp_path, capsys):
    text = TRIANGLE_M[: TRIANGLE_M.index("mpc.gencost")].replace(" 1 0 0 50", " 1 90 0 50")
    (tmp_path / "case.m").write_text(text)
    price = ["--overload-price=1"] * (option == "--hold-dispatch")
    assert main(["opf", "case.m", option, *price, "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["cost"] == close(cost)


def test_a_saved_result_keeps_the_whole_question():
    security = ots.Security([7, ots.Contingency("plant", [1], [2], buses=[5], loads=[3])])
    more = {"overload_measure": "worst", "no_worse": True, "slack": "distributed", "redispatch_cost": 3}
    result = ots.solve(
        ots.Problem(feeder(), security=security, hold_dispatch=True, overload_price=1, max_open=1, **more)
    )
    ots.save(result, "result.json")
    loaded = ots.load_result("result.json")
    assert loaded.problem == result.problem
    assert (
        loaded.base_worst_overload == result.base_worst_overload
        and result.base_worst_overload.outage == "plant"
    )


def test_an_oracle_that_knows_single_outages_only_is_not_asked_about_others():
    class Older(ots.WarmOracle):
        honours = frozenset({"security"})

    with pytest.raises(ots.InputError, match="cannot price a problem with contingencies"):
        ots.opf(ots.Problem(feeder(), security=ots.Security([ots.Contingency("a", [1, 4])])), oracle=Older)


@needs_data
@pytest.mark.parametrize(
    ("stated", "total", "worst"),
    [
        ({}, 587.96, 190.89),
        ({"overload_measure": "worst"}, 719.99, 124.36),
        ({"no_worse": True}, 604.55, 140.91),
    ],
)
def test_the_measure_matters_on_118_buses(stated, total, worst):
    grid, security = ots.read_grid(DATA / "case118_dispatched.m"), ots.Security(None, 1.25, islanding="skip")
    problem = ots.Problem(
        grid,
        allow_worse=True,
        max_open=3,
        security=security,
        hold_dispatch=True,
        overload_price=1000,
        **stated,
    )
    result = ots.solve(problem, gap=1e-6, search=ots.Enumeration(compiled=True), time_limit=300)
    assert result.status == "optimal" and result.base_worst_overload.mw == close(140.91, 1e-4)
    assert sum(o.mw for o in result.overloads) == close(total, 1e-4) and result.worst_overload.mw == close(
        worst, 1e-4
    )
    assert (
        any("--no-worse" in note for note in result.notes) == bool(result.worsened) != ("no_worse" in stated)
    )
