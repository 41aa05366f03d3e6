import math
from pathlib import Path

import attrs
import networkx as nx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ots_framework as ots
from ots_framework.strategies.registry import STRATEGIES
from ots_framework.testing import GroundTruth, check_strategy, grids
from tests.support import SOLVERS, examples, instance, needs_data, triangle

FOURTEEN = ots.read_grid("paper14")
FEWER = settings(max_examples=examples(15))


def values(strategy, grid, **options):
    return strategy.compute(grid, **options).values.values


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(set(STRATEGIES) - {"tree"}))
def test_each_strategy_keeps_its_claim(name):
    """The check raises on a fault. The counts show that it had grids and branches to find one in."""
    report = check_strategy(name, examples=examples(30))
    assert report.grids >= 20 and len(report.tightness) >= 30 and report.searched >= 2


def test_the_sixteen_paths_of_the_papers_example():
    paths = [path.big_m for path in ots.Context(FOURTEEN).shortest_paths(FOURTEEN.branch(6), 99)]
    assert len(paths) == 16
    assert paths[:7] == pytest.approx([27.0, 59.1, 65.4, 82.5, 223.9, 241.0, 261.4], abs=0.05)
    assert paths[-2:] == pytest.approx([355.9, 373.0], abs=0.05)


@pytest.mark.parametrize("solver", SOLVERS)
def test_lwp_finds_the_path_that_the_paper_names(solver):
    big_m = ots.LongestPath().compute(FOURTEEN, solver=solver)
    buses = {
        frozenset((b.from_bus, b.to_bus)) for b in map(FOURTEEN.branch, big_m.estimates[6].evidence["path"])
    }
    assert buses == set(map(frozenset, nx.utils.pairwise([3, 2, 1, 5, 6, 12, 13, 14, 9, 4])))
    assert big_m[6] == pytest.approx(373.0, abs=0.05) and big_m.complete
    assert big_m.values.values == pytest.approx(values(ots.ExactLongestPath(), FOURTEEN))
    assert 14 not in big_m.estimates, "a bridge gets no big-M"


@pytest.mark.parametrize("solver", SOLVERS)
def test_the_relaxed_longest_path_may_add_a_cycle_that_the_path_does_not_touch(solver):
    """Branch 1's twin is a longest detour. With the triangle 3–4–5 it is heavier, but no path."""
    ends = [(1, 2, 1), (1, 2, 10), (1, 3, 3), (5, 2, 3), (3, 4, 2), (4, 5, 2), (3, 5, 2)]
    grid = ots.Grid(
        [ots.Bus(n, 20 * (n == 2)) for n in range(1, 6)],
        [ots.Branch(n, a, b, 0.1, mw) for n, (a, b, mw) in enumerate(ends, 1)],
        [ots.Generator(1, 1, 1, 100)],
    )
    assert ots.ExactLongestPath().compute(grid)[1] == pytest.approx(10)
    assert ots.RelaxedLongestPath().compute(grid, solver=solver)[1] == pytest.approx(16)


@pytest.mark.slow
@pytest.mark.parametrize("solver", SOLVERS)
def test_binary_switches_tighten_level_by_level_and_keep_every_cheaper_plan(solver):
    strategies = [ots.CostBoundedTightening(), *(ots.TopologicalTightening(level=k) for k in (1, 3))]
    by_lp, near, whole = (strategy.compute(FOURTEEN, max_open=2, solver=solver) for strategy in strategies)
    assert (near.values <= by_lp.values).all() and whole.values.sum() < near.values.sum() < by_lp.values.sum()
    truth = GroundTruth(FOURTEEN, 2)
    for plan, priced in truth.feasible.items():
        for branch in plan if priced.cost <= truth.feasible[()].cost else ():
            own = whole.estimates[branch]
            assert -own.backward <= priced.mismatch[branch] <= own.forward


@pytest.mark.parametrize("conflict", ["dual_mis", "farkas"])
def test_ksp_takes_the_sixth_path_after_restoring_feasibility(conflict):
    estimate = ots.KShortestPaths(5, 3, 1, conflict).compute(FOURTEEN).estimates[6]
    assert estimate.value == pytest.approx(241.0, abs=0.05)
    assert estimate.evidence["stopped_at"] == 5 and 6 in estimate.evidence["opened"]
    assert not ots.opf(FOURTEEN, [6]).feasible and ots.opf(FOURTEEN, estimate.evidence["opened"]).feasible


def test_ksp_stops_at_a_path_that_must_stay_closed():
    # Without branch 1 the load cannot be served, whatever else opens.
    estimate = ots.KShortestPaths(9, 3, 0).compute(triangle(backup=False, rating=10)).estimates[1]
    assert (estimate.value, estimate.evidence["stopped_at"]) == (pytest.approx(100), 1)


def test_knn_has_the_papers_neighbourhood_and_keeps_its_samples():
    knn = ots.NearestNeighbours(hops=2, open_share=0.2, safety_factor=10, samples=30)
    near = FOURTEEN.network.ids(knn.neighbourhood(FOURTEEN.branch(6), ots.Context(FOURTEEN)))
    listed = [
        (2, 4),
        (2, 3),
        (1, 2),
        (2, 5),
        (1, 5),
        (4, 5),
        (9, 10),
        (4, 9),
        (7, 9),
        (4, 7),
        (7, 8),
        (9, 14),
    ]
    # The paper's list omits bus 6, which is two hops from bus 4.
    assert {(b.from_bus, b.to_bus) for b in map(FOURTEEN.branch, near)} == {*listed, (5, 6)}
    estimate = knn.compute(FOURTEEN).estimates[6]
    samples = estimate.evidence["samples_mw"]
    assert len(samples) == 30 and estimate.evidence["opened_per_sample"] == 2
    assert estimate.value == pytest.approx(min(10 * max(filter(None, samples)), 372.956))


def test_knn_with_the_branch_open_or_closed():
    def only_sample(**options):
        knn = ots.NearestNeighbours(open_share=0, safety_factor=1, **options)
        return knn.compute(triangle())[3]

    assert (only_sample(), only_sample(open_self=False)) == pytest.approx((180, 30))


def test_knn_never_returns_zero_by_accident():
    idle = triangle().with_demand({3: 0})
    assert values(ots.NearestNeighbours(), idle) == pytest.approx(values(ots.ExactLongestPath(), idle))


def test_the_seven_bus_example():
    assert list(values(ots.LongestPath(), ots.read_grid("paper7"))) == [6, 6]


@FEWER
@given(grids())
def test_the_strategies_are_ordered(grid):
    longest = values(ots.ExactLongestPath(), grid)
    assert values(ots.LongestPath(use_cache=False), grid) == pytest.approx(longest, rel=1e-5)
    assert all(longest <= values(ots.SpanningTree(), grid) + 1e-6)
    assert all(values(ots.CostBoundedTightening(), grid) <= longest + 1e-6)
    for smaller, larger in [
        (ots.KShortestPaths(3, extra_paths=0), ots.KShortestPaths(3, extra_paths=1)),
        (ots.NearestNeighbours(2, 0.4, 1.5, 5), ots.NearestNeighbours(2, 0.4, 4, 5)),
    ]:
        assert all(values(smaller, grid) <= values(larger, grid) + 1e-6)
        assert all(values(larger, grid) <= longest + 1e-6)


@given(grids(features=["fixed", "taps", "shifters", "p_min", "negative_reactance"]), st.data())
def test_proposition_1_a_split_topology_never_beats_a_connected_one(grid, data):
    truth = GroundTruth(grid)
    plan = {b.id for b in truth.branches if b.switchable and data.draw(st.booleans())}
    if priced := truth.price(plan):
        rejoined = grid.network.ids(~grid.network.reconnected(grid.network.closed(plan)))
        assert rejoined in truth.plans
        assert truth.price(rejoined).cost <= priced.cost + 1e-6


@pytest.mark.slow
@given(grids())
def test_proposition_2_any_closed_path_gives_a_valid_big_m(grid):
    truth, context = GroundTruth(grid), ots.Context(grid)
    for plan in truth.feasible if context.weights_are_proven else ():
        for branch, (least, most) in truth.spans(plan).items():
            closed = [
                p for p in context.shortest_paths(grid.branch(branch), 99) if not set(p.branches) & set(plan)
            ]
            assert max(-least, most) <= min(path.big_m for path in closed) + 1e-5


@pytest.mark.parametrize("strategy", [ots.KShortestPaths(), ots.NearestNeighbours(samples=6)])
def test_the_number_of_threads_does_not_change_a_single_bit(strategy):
    grid = ots.read_grid("pglib_opf_case57_ieee__api")
    assert strategy.compute(grid, seed=7, threads=1) == strategy.compute(grid, seed=7, threads=3)


def test_the_seed_matters_to_knn():
    knn = ots.NearestNeighbours(safety_factor=1, samples=3)
    assert knn.compute(FOURTEEN, seed=1) != knn.compute(FOURTEEN, seed=2)


def test_lwp_short_of_time_stays_above_the_longest_path():
    grid = ots.read_grid("pglib_opf_case118_ieee")
    big_m = ots.LongestPath(time_budget=2).compute(grid)
    assert big_m.proven_valid and not big_m.complete
    assert all(big_m.values.values >= values(ots.ExactLongestPath(), grid) * (1 - 1e-9))


def test_lwp_is_cached_by_topology_and_weights():
    def milps_solved(grid):
        reports = []
        big_m = ots.LongestPath().compute(grid, progress=reports.append)
        assert big_m.values.values == pytest.approx(values(ots.ExactLongestPath(), grid))
        return sum(report.phase == "longest paths" for report in reports)

    assert milps_solved(FOURTEEN) > 0
    assert milps_solved(FOURTEEN.with_demand({3: 1})) == 0
    rerated = [attrs.evolve(FOURTEEN.branch(1), rating=99), *FOURTEEN.branches[1:]]
    assert milps_solved(attrs.evolve(FOURTEEN, branches=rerated)) > 0
    for entry in Path("cache").iterdir():
        entry.write_text('{"version": 1, "value": {"0": {"weight": "x"')
    assert milps_solved(FOURTEEN) > 0


def test_branches_not_reached_in_time_get_the_spanning_tree():
    big_m = ots.KShortestPaths().compute(FOURTEEN, time_limit=1e-9)
    assert not big_m.complete
    assert list(big_m.values.values) == list(values(ots.SpanningTree(), FOURTEEN))


def test_tightening_uses_a_known_plan_and_each_direction():
    loose = ots.CostBoundedTightening().compute(FOURTEEN, max_open=2)
    plan = ots.solve(FOURTEEN, max_open=2).open_branches
    tight = ots.CostBoundedTightening(known_plan=plan).compute(FOURTEEN, max_open=2)
    assert tight.values.sum() < loose.values.sum() < values(ots.ExactLongestPath(), FOURTEEN).sum()
    assert any(estimate.forward != estimate.backward for estimate in tight.estimates.values())
    assert tight.proves(FOURTEEN, 2) and not tight.proves(FOURTEEN, 1)


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (lambda: math.nan, "finite"),
        (lambda: -1, "not negative"),
        (lambda: None, "not a number"),
        (lambda: 1 / 0, "ZeroDivisionError.*test_strategies.py"),
    ],
)
def test_a_malformed_strategy_is_named(answer, message):
    class Broken(ots.BigMStrategy):
        def big_m(self, branch, context):
            return answer()

    with pytest.raises(ots.InputError, match=f"Broken.*branch 1.*{message}"):
        Broken().compute(triangle())


@needs_data
def test_the_exact_longest_path_of_the_118_bus_set():
    grid = instance("118N")
    big_m = ots.ExactLongestPath().compute(grid)
    assert len(big_m.estimates) == 180 - 13 and big_m.complete
    assert big_m[1] * grid.branch(1).reactance == pytest.approx(1895.861)


@pytest.mark.parametrize("strategy", [ots.KShortestPaths(4, 2), ots.NearestNeighbours(samples=2)])
def test_the_heuristics_run_where_the_full_grid_is_infeasible(strategy):
    grid = ots.read_grid("pglib_opf_case30_ieee")
    grid = attrs.evolve(grid, branches=[attrs.evolve(b, rating=b.rating / 2) for b in grid.branches])
    big_m = strategy.compute(grid)
    assert not ots.opf(grid).feasible and big_m.complete
    assert len(big_m.estimates) == 41 - 3 and big_m.values.min() > 0  # Three are bridges.
