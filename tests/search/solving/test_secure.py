import math
from pathlib import Path

import attrs
import networkx as nx
import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

import ots_framework as ots
from ots_framework.cli import main
from ots_framework.testing import GroundTruth, grids
from tests.support import TRIANGLE_M, close, examples, triangle

LINEAR = ["fixed", "taps", "shifters", "p_min", "unrated", "shunts"]


def secure_cost(grid, plan, outages):
    """One dense LP in the dispatch alone, with a fresh matrix inverse for every outage."""
    at = {bus.id: place for place, bus in enumerate(grid.buses)}
    load = np.array([bus.demand + bus.shunt for bus in grid.buses])
    feed = np.eye(len(at))[:, [at[unit.bus] for unit in grid.generators]]
    rows, limits = [], []
    for lost in [None, *outages]:
        closed = [b for b in grid.branches if b.id not in plan and b.id != lost]
        graph = nx.Graph((b.from_bus, b.to_bus) for b in closed)
        if len(graph) < len(at) or not nx.is_connected(graph):
            return None
        ends = np.array([np.eye(len(at))[at[b.from_bus]] - np.eye(len(at))[at[b.to_bus]] for b in closed])
        gain = np.diag([100 / (b.reactance * b.tap) for b in closed])
        push = gain @ np.radians([b.shift for b in closed])
        factors = gain @ ends @ np.linalg.pinv(ends.T @ gain @ ends)
        for branch, row, fixed in zip(
            closed, factors @ feed, factors @ (ends.T @ push - load) - push, strict=True
        ):
            rating = branch.rating if lost is None else branch.emergency_rating or branch.rating
            if rating < math.inf:
                rows += [row, -row]
                limits += [rating - fixed, rating + fixed]
    units = grid.generators
    solved = linprog(
        [unit.cost.linear for unit in units],
        rows or None,
        limits or None,
        [np.ones(len(units))],
        [load.sum()],
        [(unit.p_min, unit.p_max) for unit in units],
    )
    return solved.fun if solved.success else None


@settings(max_examples=examples(50))
@given(
    grids(max_buses=5, max_loops=4, features=LINEAR),
    st.sampled_from([None, 1]),
    st.sampled_from([3, 10, 1]),
    st.data(),
)
def test_the_secure_solve_matches_enumeration(grid, max_open, headroom, data):
    grid = attrs.evolve(
        grid, branches=[attrs.evolve(b, emergency_rating=headroom * b.rating) for b in grid.branches]
    )
    every = grid.network.ids(~grid.network.bridges(grid.network.closed()))
    listed = data.draw(st.none() | st.lists(st.sampled_from(every), max_size=2, unique=True))
    outages = every if listed is None else listed
    costs = {plan: secure_cost(grid, plan, outages) for plan in GroundTruth(grid, max_open).plans}
    optimum = min((cost for cost in costs.values() if cost is not None), default=None)

    result = ots.solve(grid, secure=True if listed is None else listed, max_open=max_open, gap=1e-6)
    assert result.base_cost == close(costs[()]) and result.cost == close(optimum)
    assert result.status == ("infeasible" if optimum is None else "optimal")
    if optimum is not None:
        assert costs[result.open_branches] == close(optimum) and result.lower_bound <= optimum + 1e-4


def test_switching_can_save_under_security():
    base = triangle()
    doubled = [*base.branches, ots.Branch(4, 1, 2, 0.1, 100), ots.Branch(5, 2, 3, 0.1, 100)]
    result = ots.solve(attrs.evolve(base, branches=doubled), secure=True)
    assert (result.status, result.open_branches, result.cost) == ("optimal", (3,), close(90))
    assert result.base_cost == close(50 + 400) and ots.screen_outages(result).after.overloads.empty


def test_the_outages_at_fault_are_named():
    result = ots.solve(triangle(backup=False, rating=70), secure=True)
    assert result.status == "infeasible" and "the outage of branches 1, 2" in result.notes[0]
    assert "emergency" not in result.notes[0]


def test_an_emergency_rating_below_the_normal_one_is_named():
    grid = triangle(backup=False, rating=70)
    branches = [
        attrs.evolve(branch, emergency_rating=5 if branch.id == 3 else None) for branch in grid.branches
    ]
    result = ots.solve(attrs.evolve(grid, branches=branches), secure=True)
    assert result.notes[0].endswith("below the normal one on branch 3")


def test_overloads_are_told_apart_from_money_saved(capsys):
    """With the dispatch held, branch 3 carries 60 MW of its 30."""
    Path("case.m").write_text(TRIANGLE_M.replace(" 1 0 0 50", " 1 90 0 50"))
    assert main(["solve", "case.m", "--hold-dispatch", "--overload-price", "10", "--save", "plan.json"]) == 0
    result = ots.load_result("plan.json")
    assert (result.base_cost, result.cost, result.open_branches) == (close(390), close(90), (3,))
    relief = ots.overload_relief(result)
    assert (relief.before.overload_mw, relief.before.loading, relief.after.overload_mw) == (
        close(30),
        close(2),
        0,
    )
    assert "save" not in capsys.readouterr().out.splitlines()[0]


def test_outages_that_island_the_grid_are_counted():
    result = ots.solve(ots.read_grid("pglib_opf_case14_ieee"), secure=True, max_open=0)
    assert (len(result.outages), result.islanding_outages) == (19, 1)


def test_reactances_that_cancel_in_parallel():
    """Together they carry nothing, so bus 2 hangs on branch 2 alone."""
    plain = triangle()
    grid = attrs.evolve(plain, branches=[*plain.branches, ots.Branch(4, 1, 2, -0.1, 100)])
    result = ots.solve(grid, max_open=1, secure=[4], gap=1e-6)
    assert (result.status, result.cost) == ("optimal", close(GroundTruth(result.problem).optimum))
