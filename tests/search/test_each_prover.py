"""Each prover alone against enumeration, so that none can hide another's error.

`python -m tests.search.test_each_prover 2000` is the long run. It counts the verdicts of each prover.
"""

import itertools
import logging
import sys
from collections import Counter, defaultdict
from logging.handlers import BufferingHandler
from typing import NamedTuple

import hypothesis
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ots_framework as ots
from ots_framework.search.each_scenario import EachScenario
from ots_framework.search.milp import WholeMILP
from ots_framework.search.solving.default_searches import default_searches
from ots_framework.strategies.registry import STRATEGIES
from ots_framework.testing import GroundTruth, grids, problems
from tests.support import close, examples, ground_truth, needs_compiled_searches

pytestmark = needs_compiled_searches

PROVERS = {
    **{
        name: {"strategy": name}
        for name, kind in STRATEGIES.items()
        if kind.validity > ots.Validity.HEURISTIC
    },
    "cycle model": {"model": ots.CycleModel},
    "indicator model": {"model": ots.IndicatorModel, "solver": "gurobi"},
    "transport bound": {"search": []},
    "core relaxation": {"search": ots.CoreRelaxation()},
    "enumeration": {"search": ots.Enumeration(compiled=False)},
    "compiled enumeration": {"search": ots.Enumeration(compiled=True)},
    "whole MILP": {"search": WholeMILP()},
    "each scenario": {"search": EachScenario(default_searches)},
}
GRIDS = grids(max_buses=6, max_loops=3)
PROBLEMS = st.one_of(
    problems(GRIDS),
    problems(GRIDS, always=["overload_price"]),
    problems(GRIDS, always=["security"]),
    problems(GRIDS, always=["scenarios"]),
).filter(lambda problem: problem.max_open != 0)


class Case(NamedTuple):
    """A `problem` with a user's `oracle` or model `mixin`, and the `plain` one that has the same answers.

    `alive` is kept meanwhile, so that it can leave something in a cache.
    """

    problem: ots.Problem
    plain: ots.Problem
    oracle: type = ots.WarmOracle
    mixin: type | None = None
    alive: object = None

    def options(self, name):
        options = PROVERS[name] | {"oracle": self.oracle}
        if self.mixin:
            options["model"] = type("Mine", (self.mixin, options.get("model", ots.BigMModel)), {})
        return options


def verdict(name, problem, truth, options=None):
    """Either "false", if anything that the prover said at any time is untrue; else "proven" or "unproven"."""
    log = BufferingHandler(1000)  # The notes would miss a bound that only one scenario's solve withdrew.
    logging.getLogger("ots_framework.search").addHandler(log)
    result = ots.solve(problem, gap=1e-6, time_limit=60, threads=1, **options or PROVERS[name])
    logging.getLogger("ots_framework.search").removeHandler(log)
    if any("withdrawn" in record.getMessage() for record in log.buffer):
        return "false"
    if (optimum := truth.optimum) is None:
        return (
            "false" if result.cost is not None else "proven" if result.status == "infeasible" else "unproven"
        )
    bounds = [result.lower_bound, *(moment.lower_bound for moment in result.history)]
    if result.status == "infeasible" or any(
        b is not None and b > optimum and b != close(optimum) for b in bounds
    ):
        return "false"
    if result.cost is not None and not truth.allows(result.plan):
        return "false"
    if result.cost is not None and result.cost != close(truth.price(result.plan).cost):
        return "false"
    return "proven" if result.status == "optimal" else "unproven"


def verdicts(drawn, provers=PROVERS):
    """For a problem or a `Case`. `provers` are names, or a function that gives them for a problem."""
    case = drawn if isinstance(drawn, Case) else Case(drawn, drawn)
    problem, truth = case.problem, ground_truth(case.plain)
    names = provers(problem) if callable(provers) else provers
    names = [name for name in names if problem.scenarios or name != "each scenario"]
    names = [name for name in names if not (case.mixin and "search" in PROVERS[name])]
    return {name: verdict(name, problem, truth, case.options(name)) for name in names}


def assert_no_false_bound(drawn, provers, count, seed):
    @hypothesis.seed(seed)
    @settings(max_examples=examples(count), derandomize=False)
    @given(drawn)
    def holds(problem):
        assert [name for name, said in verdicts(problem, provers).items() if said == "false"] == []

    holds()


@pytest.mark.parametrize("seed", range(4))
def test_no_prover_has_a_false_bound(seed):
    assert_no_false_bound(PROBLEMS, PROVERS, 3, seed)


def ring(ratings):
    """400 MW from bus 1 over branches that hold a fraction of that, so that no plan is free of overloads."""
    ends = [(1, 2, 0.2), (2, 3, 0.05), (3, 4, 0.1), (4, 1, 0.05), (1, 3, 0.2)]
    return ots.Grid(
        [ots.Bus(1), ots.Bus(2, 100), ots.Bus(3, 150), ots.Bus(4, 150)],
        [ots.Branch(n, *end, rating) for n, (end, rating) in enumerate(zip(ends, ratings, strict=True), 1)],
        [ots.Generator(1, 1, 10, 1000)],
    )


@pytest.mark.parametrize("name", [name for name in PROVERS if name != "each scenario"])
@pytest.mark.parametrize("max_open", [1, 2])
def test_overloads_that_no_plan_avoids_count_in_the_allowance(name, max_open):
    problem = ots.Problem(ring([30, 20, 50, 20, 50]), max_open=max_open, overload_price=100)
    truth = GroundTruth(problem)
    assert truth.best_plan and truth.optimum > 30_000
    may_fall_short = name in ("transport bound", "obbt", "tbt")
    assert verdict(name, problem, truth) in ("proven", "unproven")[: 1 + may_fall_short]


def test_a_strategy_whose_proof_does_not_cover_the_problem_says_so():
    problem = ots.Problem(ring([30, 20, 50, 20, 50]), max_open=1, overload_price=100)
    result = ots.solve(problem, strategy="obbt")
    assert result.status == "feasible" and "does not cover this problem" in result.notes[0]


def count_verdicts(count, seed, drawn=PROBLEMS, provers=PROVERS):
    """The tally is printed as it goes, so a run that is stopped still counts."""
    tally, done = defaultdict(Counter), itertools.count(1)

    def show():
        print("; ".join(f"{prover}: {dict(said)}" for prover, said in tally.items()), flush=True)

    @hypothesis.seed(seed)
    @settings(max_examples=count, deadline=None, database=None, suppress_health_check=hypothesis.HealthCheck)
    @given(drawn)
    def run(case):
        for name, said in verdicts(case, provers).items():
            tally[name][said] += 1
            if said == "false":
                problem = getattr(case, "problem", case)
                ots.save(ots.solve(problem, search=[]), f"false-{seed}-{tally[name].total()}.json")
                print(f"{name} is wrong on false-{seed}-{tally[name].total()}.json", flush=True)
        if next(done) % 20 == 0:
            show()

    run()
    show()


def long_run(drawn=PROBLEMS, provers=PROVERS):
    """The arguments are a count of problems, and then perhaps a seed and the names of some provers."""
    count, seed, named = int(sys.argv[1]), int([*sys.argv, 0][2]), sys.argv[3:]

    def chosen(problem):
        return [
            name
            for name in (provers(problem) if callable(provers) else provers)
            if name in named or not named
        ]

    count_verdicts(count, seed, drawn, chosen)


if __name__ == "__main__":
    long_run()
