"""A proof that rests on a user's claim says so, wherever it is shown."""

import html
import json
import re
import shlex
from pathlib import Path

import attrs
import pytest

import ots_framework as ots
from ots_framework.cli import main
from tests.support import triangle

GRID = ots.read_grid("paper14")


class Mine(ots.ExactLongestPath):
    """Its values are those of its parent, but nobody has proved that of a subclass."""


@pytest.mark.parametrize(
    ("options", "rests"),
    [
        ({"strategy": Mine()}, True),
        ({"strategy": Mine().compute(GRID)}, True),
        ({"strategy": attrs.evolve(ots.ExactLongestPath().compute(GRID))}, True),
        ({"strategy": Mine(), "model": ots.CycleModel}, True),
        ({"strategy": Mine(), "model": ots.IndicatorModel, "solver": "gurobi"}, False),
        ({"strategy": "lwp-dp"}, False),
        ({"strategy": ots.ExactLongestPath().compute(GRID)}, False),
        ({}, False),
    ],
)
def test_a_result_says_whose_word_its_proof_takes(options, rests):
    result = ots.solve(GRID, max_open=1, **options)
    assert result.status == "optimal" and result.rests_on_claim == result.summary()["rests_on_claim"] == rests
    assert any("check_big_ms" in note for note in result.notes) == ("claim" in repr(result)) == rests
    ots.save(result, "result.json")
    assert ots.load_result("result.json") == result


def test_a_bound_that_needs_no_claim_is_not_put_down_to_one():
    """Here the transport bound alone is the optimum."""
    result = ots.solve(triangle(), strategy=Mine())
    assert result.status == "optimal" and result.big_m.is_claim and not result.rests_on_claim


def test_priced_overloads_and_scenarios_keep_the_librarys_own_proof():
    problem = ots.Problem(GRID, max_open=1, overload_price=500, scenarios=2)
    assert [ots.solve(problem, strategy=s).rests_on_claim for s in ("lwp-dp", Mine())] == [False, True]


def test_a_false_claim_of_infeasibility_is_marked():
    class Tiny(ots.Constant):
        validity = ots.Validity.KEEPS_ALL

    result = ots.solve(triangle(backup=False), strategy=Tiny(1))
    assert (result.status, result.rests_on_claim) == ("infeasible", True)


def test_a_users_search_is_taken_on_trust_too():
    class Sure(ots.Search):
        def run(self, state):
            state.prove(state.cost)

    result = ots.solve(GRID, search=Sure())
    assert result.status == "optimal" and result.rests_on_claim and "bounds of Sure" in result.notes[-1]
    assert not ots.solve(GRID, search=[Idle(), ots.Enumeration()], max_open=1).rests_on_claim


class Idle(ots.Search):
    def run(self, state):
        state.offer([])


def test_big_ms_that_are_edited_in_their_file_become_a_claim():
    ots.save(ots.SpanningTree().compute(GRID), "m.json")
    assert not ots.load_big_m("m.json").is_claim
    data = json.loads(Path("m.json").read_text())
    data["branches"][0]["forward"] /= 2
    Path("m.json").write_text(json.dumps(data))
    assert ots.load_big_m("m.json").is_claim


def test_the_command_names_a_check_that_runs_as_printed_and_refutes_the_claim(capsys):
    Path("my own.py").write_text(
        "import ots_framework as ots\nclass Low(ots.Constant):\n    validity = ots.Validity.KEEPS_ALL\n"
    )
    solve = ["solve", "paper14", "--strategy", "my own.py:Low,value=5", "--max-open", "2", "--lines-only"]
    assert main([*solve, "--json", "--report", "plan.html"]) == 0
    answer = json.loads(capsys.readouterr().out)
    assert answer["status"] == "optimal" and answer["rests_on_claim"]
    command = re.search("`(.*)`", answer["notes"][-1])[1]
    assert "--lines-only" in command and command in html.unescape(Path("plan.html").read_text())
    assert main(shlex.split(command)[1:]) == 1
    capsys.readouterr()
    main(solve)
    assert "optimal, with a proof that rests on a claim" in capsys.readouterr().out
    main(["bigm", *solve[1:]])
    assert "claimed valid" in capsys.readouterr().out
