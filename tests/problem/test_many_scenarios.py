"""Scenarios that differ only in demand are one array, and give what whole grids do."""

import attrs
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ots_framework as ots
from ots_framework.solvers.highs import WarmLP
from ots_framework.testing import PROBLEM_FEATURES, GroundTruth, grids, problems
from tests.support import close, examples, needs_compiled_searches, triangle

pytestmark = needs_compiled_searches
PAPER = ots.read_grid("paper14")


class OneLP(ots.WarmOracle):
    most_lps = 1


def test_demands_and_copies_with_other_demands_are_one_array():
    grid = triangle()
    problem = ots.Problem(grid, scenarios={"low": {3: 20}, "high": grid.with_demand({2: 5})})
    assert problem.grids.demands.tolist() == [[0, 0, 20], [0, 5, 90]]
    assert [own.grid for own in problem.scenarios] == [grid.with_demand({3: 20}), grid.with_demand({2: 5})]
    moved = attrs.evolve(grid, generators=[attrs.evolve(unit, output=1.0) for unit in grid.generators])
    assert ots.Problem(grid, scenarios=[grid, moved]).grids.demands is None
    with pytest.raises(ots.InputError, match="scenario 2: bus 3: demand is nan"):
        ots.Problem(grid, scenarios=[{3: 1}, {3: np.nan}])


@settings(max_examples=examples(25))
@given(problems(grids(5, 2), {*PROBLEM_FEATURES, "split_buses"} - {"scenarios", "no_worse"}), st.randoms())
def test_one_lp_prices_each_demand_as_enumeration_does(problem, random):
    spread = 0.03 if problem.hold_dispatch else 0.3
    demands = [{b.id: b.demand * random.uniform(1 - spread, 1) for b in problem.grid.buses} for _ in range(5)]
    problem = attrs.evolve(problem, scenarios=demands)
    truth, oracle = GroundTruth(problem), OneLP(problem)
    for plan in random.choices(truth.plans, k=3):
        priced = truth.price(plan)
        assert oracle.solve(plan).cost == close(priced and priced.cost, 1e-4)


def test_few_lps_give_every_scenarios_dispatch_and_prices(monkeypatch):
    def curved(unit):
        return attrs.evolve(unit, cost=attrs.evolve(unit.cost, quadratic=0.05))

    grid = attrs.evolve(PAPER, generators=map(curved, PAPER.generators))
    problem = ots.Problem(grid, scenarios=ots.RandomDemand(300, 0.9))
    solves, solve = [], WarmLP.solve
    monkeypatch.setattr(WarmLP, "solve", lambda *given: solves.append(1) or solve(*given))
    together = ots.opf(problem, [15])
    assert len(solves) < 300
    for name in problem.names[::40]:
        alone = ots.opf(problem.alone(problem.names.index(name)), [15], oracle=ots.LinopyOracle)
        assert together.scenario_costs[problem.names.index(name)] == close(alone.cost, 1e-7)
        assert together.prices.sel(scenario=name).values == pytest.approx(alone.prices.values, rel=1e-3)


@pytest.mark.slow
def test_thousands_of_scenarios_get_a_plan_and_are_stored_as_their_array():
    demands = np.linspace(20, 100, 2000)
    problem = ots.Problem(triangle(), scenarios=[{3: mw} for mw in demands])
    result = ots.solve(problem, time_limit=120)
    assert (result.status, result.open_branches, result.cost) == ("optimal", (3,), close(60))
    assert result.base_cost == close(np.mean(demands + 9 * np.maximum(demands - 45, 0)))
    ots.save(result, "year.json")
    assert ots.load_result("year.json") == result


def test_too_many_scenarios_are_refused_at_once():
    with pytest.raises(ots.InputError, match="limit of 100,000 scenarios"):
        ots.Problem(triangle(), scenarios=[{}] * 100_001)
