"""Demand that is shed, by hand and against enumeration.

`python -m tests.problem.test_shedding 2000` is the long run.
"""

import json
from pathlib import Path

import attrs
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ots_framework as ots
from ots_framework.cli import main
from ots_framework.testing import problems
from tests.search.test_each_prover import assert_no_false_bound, long_run
from tests.search.test_operators import provers_for
from tests.support import close, examples, ground_truth, needs_compiled_searches

PROBLEMS = st.one_of(
    problems(always=["shed_price", *more]) for more in ([], ["split_buses"], ["contingencies"], ["scenarios"])
)


def short_of_lines():
    """Bus 3 wants 200 MW. The direct branch lets 45 through, or with it open the others 100."""
    branches = [ots.Branch(1, 1, 2, 0.1, 100), ots.Branch(2, 2, 3, 0.1, 100), ots.Branch(3, 1, 3, 0.1, 30)]
    return ots.Grid([ots.Bus(1), ots.Bus(2), ots.Bus(3, 200)], branches, [ots.Generator(1, 1, 10, 500)])


def test_there_is_an_answer_where_no_plan_is_feasible():
    assert ots.solve(short_of_lines()).status == "infeasible"
    result = ots.solve(ots.Problem(short_of_lines(), shed_price=1000))
    assert (result.status, result.open_branches, result.shed) == ("optimal", (3,), {3: close(100)})
    assert result.cost_parts == {
        "generation": close(1000),
        "openings": 0,
        "overloads": 0,
        "shedding": close(1e5),
    }
    assert result.base_cost == close(45 * 10 + 155 * 1000) and result.after.dispatch.values == close([100])
    assert result.after.dispatched_grid().total_demand == close(100)


def test_a_bus_that_has_demand_in_one_scenario_only():
    result = ots.solve(ots.Problem(short_of_lines(), shed_price=1000, scenarios={"both": {2: 5}, "one": {}}))
    alone = result.in_scenario("one")
    assert alone.shed == {3: close(100)} and alone.after.dispatched_grid().total_demand == close(100)


def test_every_output_says_what_is_shed(capsys):
    ots.write_grid(short_of_lines(), "case.m")
    words = "solve case.m --shed-price 1000 --save plan.json --report plan.html --write-case served.m"
    assert main(words.split()) == 0
    for text in (capsys.readouterr().out, Path("plan.html").read_text("utf-8")):
        assert "100.0 MW of demand is shed, at 1 bus" in " ".join(text.split())
    assert main(["report", "plan.json", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["shed_mw"] == {"3": close(100)}
    assert ots.opf(ots.read_grid("served.m")).cost == close(1000)
    assert main(["opf", "case.m", "--shed-price", "1000"]) == 0 and "155.0" in capsys.readouterr().out


def test_a_load_that_is_lost_is_lost_as_it_was_served():
    grid = attrs.evolve(short_of_lines(), buses=[ots.Bus(1, 5), ots.Bus(2), ots.Bus(3, 200)])
    security = ots.Security([ots.Contingency("town", loads=[3])])
    (lost,) = ots.opf(ots.Problem(grid, shed_price=1000, security=security)).lost_supply
    assert (lost.load_mw, lost.generation_mw) == (close(45), 0)


def test_what_cannot_shed_is_refused_by_name():
    problem = ots.Problem(ots.read_grid("pglib_opf_case5_pjm"), shed_price=1000)
    with pytest.raises(ots.InputError, match="with hold_dispatch no unit can make way"):
        attrs.evolve(problem, hold_dispatch=True)
    with pytest.raises(ots.InputError, match="cannot price a problem with shed_price"):
        ots.opf(problem, oracle=ots.ACOracle)
    with pytest.raises(ots.InputError, match="no demand is shed in AC"):
        ots.check_ac(ots.solve(problem, max_open=0))


@settings(max_examples=examples(20))
@given(PROBLEMS)
def test_plans_cost_what_enumeration_says(problem):
    truth, oracle = ground_truth(problem), ots.WarmOracle(problem)
    for plan in truth.plans[:: 1 + len(truth.plans) // 4]:
        priced, opf = truth.price(plan), oracle.solve(plan)
        assert opf.cost == close(priced and priced.cost)
        if opf.feasible and not problem.scenarios:
            served = attrs.evolve(opf.dispatched_grid(), has_set_points=True)
            assert served.total_demand + sum(opf.shed.values()) == close(problem.grid.total_demand, 1e-4)


@pytest.mark.slow
@needs_compiled_searches
def test_no_prover_has_a_false_bound():
    assert_no_false_bound(PROBLEMS, provers_for, 8, 0)


if __name__ == "__main__":
    long_run(PROBLEMS, provers_for)
