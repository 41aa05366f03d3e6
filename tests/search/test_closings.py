"""Closings, against the plain problem on the grid in which they have been made."""

import json

import attrs
import pytest

import ots_framework as ots
from ots_framework.cli import main
from ots_framework.testing import GroundTruth
from tests.support import close


def spur(**more):
    """Bus 4 hangs on branch 4, and branch 5 would give it a second way in. Branch 6 doubles branch 1."""
    ends = [
        (1, 2, 0.1, 70),
        (2, 3, 0.1, 60),
        (1, 3, 0.1, 70),
        (3, 4, 0.1, 100),
        (1, 4, 0.1, 45),
        (1, 2, 0.1, 70),
    ]
    return ots.Grid(
        [ots.Bus(1, reference=True), ots.Bus(2, 40), ots.Bus(3, 50), ots.Bus(4, 60)],
        [ots.Branch(n, *own, in_service=n < 5) for n, own in enumerate(ends, 1)],
        [ots.Generator(1, 1, 10, 300, output=150), ots.Generator(2, 3, 50, 300, output=0)],
        **more,
    )


def test_a_closing_undoes_an_opening():
    grid = ots.read_grid("paper14")
    result = ots.solve(ots.Problem(grid.with_open([3]), closable=[3], max_open=1))
    assert result.close_branches == (3,) and result.cost == close(ots.opf(grid).cost)
    assert result.grid.with_plan(result.plan) == grid and result.summary()["close_branches"] == [3]


def test_a_closing_makes_a_bridge_worth_opening():
    grid = spur()
    grid = attrs.evolve(
        grid, branches=[attrs.evolve(b, rating={4: 1, 5: 70}.get(b.id, 200)) for b in grid.branches]
    )
    for options in ({}, {"strategy": "budget"}, {"search": ots.Enumeration(compiled=False)}):
        result = ots.solve(ots.Problem(grid, closable=[5], max_open=2), **options)
        assert (result.status, result.plan, result.cost) == (
            "optimal",
            ots.Plan([ots.Closing(5), 4]),
            close(1500),
        )


@pytest.mark.parametrize("is_held", [True, False])
def test_an_outage_cuts_off_nothing_once_a_closing_feeds_its_bus(is_held):
    asked = {"security": ots.Security(), "overload_price": 100, "hold_dispatch": is_held, "allow_worse": True}
    closed = ots.opf(ots.Problem(spur().with_plan([ots.Closing(5)]), **asked))
    priced = ots.opf(ots.Problem(spur(), closable="all", **asked), [ots.Closing(5)])
    assert priced.cost == close(closed.cost) and priced.lost_supply == ()
    assert [(own.branch, own.outage) for own in priced.overloads] == [
        (own.branch, own.outage) for own in closed.overloads
    ]
    problem = ots.Problem(spur(), closable="all", max_open=2, **asked)
    assert ots.solve(problem, gap=1e-6).cost == close(GroundTruth(problem).optimum)
    with pytest.raises(ots.InputError, match="closing 5 changes what the outage of 4 cuts off"):
        ots.BigMModel(problem, ots.SpanningTree().compute(problem))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"in_service": True}, "branch 5 cannot be closed: it is in service already"),
        ({"cannot_close": "has no impedance data"}, "branch 5 cannot be closed: it has no impedance data"),
        ({"to_bus": 7}, "branch 5 cannot be closed: it would join two islands"),
        ({"to_bus": 8}, "branch 5 cannot be closed: it ends at bus 8, which is out of service"),
    ],
)
def test_what_cannot_close_is_named(change, message):
    grid = spur()
    grid = attrs.evolve(
        grid,
        buses=[*grid.buses, ots.Bus(7), ots.Bus(8, in_service=False)],
        branches=[attrs.evolve(b, **change) if b.id == 5 else b for b in grid.branches],
    )
    with pytest.raises(ots.InputError, match=message):
        ots.Problem(grid, closable=[5])
    problem = ots.Problem(grid, closable="all")
    assert problem.closable_branches == (6,)
    assert ("branch 5 is not closable" in "".join(problem.notes)) == ("in_service" not in change)


def test_a_proof_names_what_was_not_offered():
    assert "leaves out closing branches 5, 6 (--closable)" in ots.solve(spur()).notes[-1]
    assert (
        "leaves out closing branch 6 (--closable)" in ots.solve(ots.Problem(spur(), closable=[5])).notes[-1]
    )
    assert ots.solve(ots.Problem(spur(), closable="all")).notes == ()


def test_a_claim_that_does_not_cover_closings_proves_nothing():
    problem = ots.Problem(ots.read_grid("paper14").with_open([2]), closable="all", max_open=2)
    assert "does not cover this problem" in "".join(ots.solve(problem, strategy="obbt").notes)
    with pytest.raises(ots.InputError, match="there is no big-M for branch"):
        ots.solve(problem, strategy=ots.SpanningTree().compute(problem.grid))
    with pytest.raises(ots.InputError, match="does not serve a solve with closable"):
        ots.solve(problem, search=ots.Annealing())
    stored = ots.BudgetedPaths().compute(problem)
    assert stored.proves(problem, 2) and not stored.proves(problem, 3)


def test_a_users_oracle_sees_the_closable_branches_in_its_grid():
    class ByRecords(ots.OPFOracle):
        def optimise(self, closed):
            priced = ots.opf(self.grid, self.network.ids(~closed))
            return priced.point if priced.feasible else None

    problem = ots.Problem(spur(), closable="all", max_open=2)
    assert ots.solve(problem, oracle=ByRecords).cost == close(GroundTruth(problem).optimum)


def test_the_alternatives_are_those_of_the_enumeration():
    problem = ots.Problem(ots.read_grid("paper14").with_open([2, 7]), closable="all", max_open=2)
    result, costs = (
        ots.solve(problem, alternatives=4, gap=1e-6),
        {ots.Plan(plan): own.cost for plan, own in GroundTruth(problem).feasible.items()},
    )
    useful = [
        cost
        for plan, cost in costs.items()
        if all(costs.get(plan - [own], 1e9) > cost + 0.01 for own in plan)
    ]
    assert result.alternatives_proven and [own.cost for own in result.alternatives] == close(
        sorted(useful)[:4]
    )


def test_a_study_records_closings_and_taps():
    grid = ots.read_grid("paper14").with_open([3])
    problem = ots.Problem(grid, closable="all", move_shifters=[8], shifter_range=5, max_open=1)
    runs, best = ots.compare(problem, ["default", "lwp-dp"], workers=1).squeeze(), ots.solve(problem)
    assert runs["cost"].values.tolist() == close([best.cost] * 2)
    assert {json.loads(text)[0]["branch"] for text in runs["taps"].values} == {8}
    assert runs["close_branches"].values.tolist() == ["[3]"] * 2
    assert ots.training_set(runs)["closed"].sel(branch=3).values.tolist() == [1, 1]


def test_the_command_shows_stores_and_writes_a_closing(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    ots.write_grid(spur(), "spur.m")
    asked = ["spur.m", "--secure", "--overload-price", "100"]
    files = [
        "--save",
        "plan.json",
        "--report",
        "plan.html",
        "--write-case",
        "closed.m",
        "--table",
        "plan.csv",
    ]
    assert (
        main(["solve", *asked, "--closable", "all", "--max-actions", "1", "--alternatives", "2", *files]) == 0
    )
    result = ots.load_result("plan.json")
    assert capsys.readouterr().out.startswith("Close 1 branch") and result.plan == ots.Plan([ots.Closing(6)])
    page = (tmp_path / "plan.html").read_text()
    assert "close 6" in page and "not known" not in page and "close 6" in (tmp_path / "plan.csv").read_text()
    for command in (["opf", *asked, "--close", "6"], ["opf", "closed.m", *asked[1:]]):
        assert main([*command, "--json"]) == 0
        assert json.loads(capsys.readouterr().out)["cost"] == close(result.cost)


def test_remedies_are_saved_and_one_is_written_as_a_case(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    ots.write_grid(spur(), "spur.m")
    command = ["remedies", "spur.m", "--closable", "all", "--write-case", "after.m"]
    assert main(command) == 2 and "name it with --after" in capsys.readouterr().err
    assert main([*command, "--after", "1", "--save", "remedies.json"]) == 0
    shown, found = capsys.readouterr().out, ots.load_remedies("remedies.json")
    remedy = next(own for own in found.remedies if own.outage == 1)
    written = ots.opf(ots.Problem(ots.read_grid("after.m"), hold_dispatch=True, overload_price=1))
    assert remedy.close_branches and not written.grid.branch(1).in_service
    assert {own.branch: own.mw for own in written.overloads} == close(remedy.overloads_after)
    assert main(["report", "remedies.json"]) == 0 and capsys.readouterr().out == shown
    assert main(["report", "remedies.json", "--write-case", "dark.m", "--after", "4"]) == 0
    dark = ots.read_grid("dark.m")
    assert not dark.bus(4).in_service and dark.generator(1).output + dark.generator(2).output == close(90)
