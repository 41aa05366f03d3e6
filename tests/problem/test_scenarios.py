"""One plan for many demands."""

import json
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import linprog

import ots_framework as ots
from ots_framework.cli import main
from tests.problem import tied_scenarios
from tests.support import TRIANGLE_M, close, triangle


def test_each_scenario_has_its_costs_by_hand():
    """Opening branch 3 caps bus 1 at 100 MW, and leaving it closed at 45."""
    problem = ots.Problem(triangle(), scenarios={"low": {3: 30}, "high": {3: 150}}, weights=[3, 1])
    result = ots.solve(problem)
    assert (result.open_branches, result.cost) == ((3,), close(0.75 * 30 + 0.25 * 600))
    rows = [(row.scenario, row.base_cost, row.cost, row.own_cost) for row in result.by_scenario]
    assert rows == [("low", close(30), close(30), close(30)), ("high", close(1095), close(600), close(600))]
    assert result.in_scenario("low").after.cost == close(30) and result.plot_scenarios().axes


def test_more_scenarios_than_lps_cost_the_same():
    problem = ots.Problem(triangle(), scenarios=5)
    oracle = ots.WarmOracle(problem)
    oracle.most_lps = 2
    assert [oracle.solve(plan).cost for plan in ([], [3])] == [
        close(ots.opf(problem, p).cost) for p in ([], [3])
    ]


def test_the_scenarios_that_no_plan_serves_are_named():
    result = ots.solve(ots.Problem(triangle(backup=False), scenarios={"mild": {3: 40}, "storm": {3: 150}}))
    assert result.status == "infeasible"
    assert "storm" in " ".join(result.notes)


def test_the_room_for_demand_by_hand():
    result = ots.solve(triangle(backup=False).with_demand({3: 80}))
    assert (result.demand_room.rise, result.demand_room.fall) == (close(0.25), close(1))


def test_a_plan_is_tried_on_other_demands(capsys):
    Path("case.m").write_text(TRIANGLE_M)
    Path("demands.csv").write_text("bus,low,high\n1,0,0\n2,0,0\n3,30,150\n")
    assert main(["opf", "case.m", "--open", "3", "--scenarios", "demands.csv", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["cost"] == close(315)


@pytest.mark.parametrize("demands", [[25, 100, 160], [70, 130, 20]])
def test_unit_commitment_against_enumeration(demands):
    """Every topology and every commitment of three hours, each as an LP in the units' outputs."""
    units, hours = list(tied_scenarios.UNITS.values()), len(demands)
    # What each branch carries per MW from buses 1 and 2.
    factors = {
        (): [[1 / 3, -1 / 3], [1 / 3, 2 / 3], [2 / 3, 1 / 3]],
        (1,): [[0, 0], [0, 1], [1, 0]],
        (2,): [[0, -1], [0, 0], [1, 1]],
        (3,): [[1, 0], [1, 1], [0, 0]],
    }
    rise = np.kron(np.eye(hours) - np.roll(np.eye(hours), 1, axis=0), np.eye(2, 3))
    best = {}
    for plan, on in product(factors, product([0, 1], repeat=2 * hours)):
        on = np.reshape(on, (hours, 2))
        rows = np.vstack([np.kron(np.eye(hours), np.pad(factors[plan], [(0, 0), (0, 1)])), rise])
        limits = [120, 150, 40] * hours + [unit.ramp for unit in units] * hours
        ranges = [[(a * units[0].least, a * 120), (b * units[1].least, b * 100), (0, 200)] for a, b in on]
        balance = np.kron(np.eye(hours), np.ones(3))
        found = linprog(
            [10, 25, 90] * hours, np.vstack([rows, -rows]), limits * 2, balance, demands, np.vstack(ranges)
        )
        if found.success:
            starts = (on > np.roll(on, 1, axis=0)).sum(axis=0) @ [unit.start_cost for unit in units]
            best[plan] = min(best.get(plan, np.inf), (found.fun + starts) / hours)
    result = ots.solve(tied_scenarios.day(demands), model=tied_scenarios.UnitCommitment, gap=1e-6)
    assert (result.status, result.cost, result.base_cost) == (
        "optimal",
        close(min(best.values())),
        close(best[()]),
    )
