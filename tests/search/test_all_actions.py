"""Each prover alone against enumeration, with closings and taps among the openings and splits.

The ground truth makes another grid for each set of closings and taps.
`python -m tests.search.test_all_actions 2000` is the long run.
"""

import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ots_framework as ots
from ots_framework.cli import main
from ots_framework.search.solving.default_searches import default_searches
from ots_framework.search.subproblems import OnWidestGrid
from ots_framework.testing import GroundTruth, grids, problems
from tests.search import test_each_prover as each
from tests.support import (
    DATA,
    close,
    examples,
    ground_truth,
    needs_compiled_searches,
    needs_data,
    reference_rows,
)

pytestmark = needs_compiled_searches

GRIDS = grids(max_buses=5, max_loops=4)
KINDS = [["closable"], ["move_shifters"], ["closable", "move_shifters"]]
WISHES = [
    [],
    ["overload_price"],
    ["scenarios"],
    ["security"],
    ["security", "overload_price"],
    ["security", "hold_dispatch", "overload_price"],
    ["contingencies", "overload_price"],
    ["contingencies", "hold_dispatch", "overload_price"],
    ["hold_dispatch", "no_worse", "scenarios"],
    ["split_buses"],
    ["split_buses", "contingencies", "hold_dispatch", "overload_price"],
]


def can_be_enumerated(problem):
    """A closing may bring in an outage that is refused."""
    try:
        return (problem.closable or problem.move_shifters) and GroundTruth(problem).n_candidates < 400
    except ots.InputError:
        return False


PROBLEMS = st.one_of(problems(GRIDS, always=[*kinds, *wish]) for kinds in KINDS for wish in WISHES).filter(
    can_be_enumerated
)
NAMES = ("spanning-tree", "transport bound", "enumeration", "compiled enumeration", "whole MILP")


def provers_for(problem):
    if problem.split_buses:
        return NAMES
    for_openings = () if problem.closable else ("cycle model", "core relaxation", "each scenario")
    return (*NAMES, "lwp-dp", "budget", "obbt", "indicator model", *for_openings)


@pytest.mark.parametrize("oracle", [ots.WarmOracle, ots.LinopyOracle])
@settings(max_examples=examples(12))
@given(st.data())
def test_the_oracles_price_plans_as_the_ground_truth_does(oracle, data):
    truth = ground_truth(problem := data.draw(PROBLEMS))
    pricing = oracle(problem)
    for plan in data.draw(st.lists(st.sampled_from(truth.plans), min_size=1, max_size=4)):
        priced = truth.price(plan)
        assert pricing.solve(plan).cost == close(priced and priced.cost)


@settings(max_examples=examples(15))
@given(problems(GRIDS, ["opening_cost", "rules", "overload_price", "shed_price"], always=["closable"]))
def test_the_widest_grid_relaxes_the_closings(problem):
    said = each.verdict("", problem, ground_truth(problem), {"search": OnWidestGrid(default_searches)})
    assert said != "false" and (said == "proven" or problem.max_open is not None or problem.opening_cost)


@pytest.mark.parametrize("price", [None, 1.0])
def test_a_branch_that_stays_open_is_not_lost_under_a_lower_emergency_limit(price):
    branches = [
        ots.Branch(1, 1, 2, 0.1, 20, emergency_rating=15),
        ots.Branch(2, 1, 2, 0.1, 5, in_service=False),
    ]
    grid = ots.Grid([ots.Bus(1), ots.Bus(2, 18)], branches, [ots.Generator(1, 1, 1, 50)])
    result = ots.solve(ots.Problem(grid, closable="all", security=ots.Security(), overload_price=price))
    assert (result.status, result.plan, result.cost, result.base_cost) == ("optimal", ots.Plan(), 18, 18)


@needs_data
@pytest.mark.parametrize("case", ["closings.m", "closings-secure.m", "merge.xiidm", "shifters.xiidm"])
def test_the_reference_optima_are_proven(case, capsys):
    (row,) = (row for row in reference_rows("actions/expected.csv") if row["command"].split()[1] == case)
    assert main([*row["command"].replace(case, str(DATA / "actions" / case)).split(), "--json"]) == 0
    answer = json.loads(capsys.readouterr().out)
    assert (answer["status"], answer["cost"]) == ("optimal", close(float(row["cost"]), 1e-8))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_no_prover_has_a_false_bound(seed):
    each.assert_no_false_bound(PROBLEMS, provers_for, 4, seed)


if __name__ == "__main__":
    each.long_run(PROBLEMS, provers_for)
