"""A proof must survive the numbers that real exports hold."""

import math
import random

import attrs
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ots_framework as ots
from ots_framework.testing import FEATURES, GroundTruth, grids
from ots_framework.testing.random_grids import rescaled
from tests.exports import exported_grid, judge
from tests.support import SOLVERS, close, examples, triangle

METHODS = [None, "lwp-dp"]
ORDINARY = grids(features=FEATURES - {"scales", "stand_ins"})


def answer(grid, strategy):
    result = ots.solve(grid, strategy=strategy, max_open=2, gap=1e-6, threads=1)
    assert result.status in ("optimal", "infeasible") or not grid.network.limits.proven.all()
    return result.cost


@pytest.mark.parametrize("strategy", METHODS)
@pytest.mark.parametrize("seed", [41, 52, 68, 75, 99])
def test_exported_grids_that_once_gave_a_false_proof(seed, strategy):
    assert judge(exported_grid(seed), strategy) in ("optimal", "infeasible")


@pytest.mark.parametrize("strategy", METHODS)
def test_exported_grids_against_enumeration(strategy):
    verdicts = [judge(exported_grid(seed), strategy) for seed in range(examples(16))]
    assert "false" not in verdicts and verdicts.count("unproven") <= 0.02 * len(verdicts)


@pytest.mark.parametrize("stand_in", [99_999, 1e9, 1e10, 1e18])
def test_a_stand_in_gives_the_model_of_a_true_unlimited(stand_in):
    def model(unlimited):
        grid = triangle()
        grid = attrs.evolve(
            grid,
            branches=[attrs.evolve(grid.branches[0], rating=unlimited), *grid.branches[1:]],
            generators=[
                attrs.evolve(grid.generators[0], p_max=unlimited, p_min=-unlimited),
                grid.generators[1],
            ],
        )
        return grid, ots.BigMModel(grid, ots.ExactLongestPath().compute(grid)).program()

    (grid, written), (_, true) = model(stand_in), model(math.inf)
    for part in ("lower", "upper", "row_lower", "row_upper"):
        assert getattr(written, part).tolist() == getattr(true, part).tolist()
    assert (written.matrix != true.matrix).nnz == 0
    ots.write_matpower(grid, "back.m")
    assert ots.read_grid("back.m").branch(1).rating == stand_in == grid.network.p_max[0]


@settings(max_examples=examples(12))
@given(ORDINARY, st.sampled_from([1e-4, 1, 1e6]), st.sampled_from([1e-7, 1, 1e9]), st.sampled_from(METHODS))
def test_units_do_not_change_the_answer(grid, power, cost, strategy):
    found = answer(rescaled(grid, power, cost), strategy)
    assert (None if found is None else found / cost) == close(answer(grid, None))


@settings(max_examples=examples(10))
@given(grids(), st.integers(0, 99), st.sampled_from(METHODS))
def test_the_order_of_rows_does_not_change_the_answer(grid, seed, strategy):
    tables = {name: getattr(grid, name) for name in ("buses", "branches", "generators")}
    shuffled = {name: random.Random(seed).sample(rows, len(rows)) for name, rows in tables.items()}
    assert answer(attrs.evolve(grid, **shuffled), strategy) == close(answer(grid, None))


@settings(max_examples=examples(10))
@given(grids(features=["fixed", "taps", "p_min", "unrated", "extreme_reactance"]), st.sampled_from(METHODS))
def test_loosening_a_limit_that_cannot_bind_does_not_change_the_answer(grid, strategy):
    """With no shifter or negative reactance, nothing carries or gives more than all the demand."""

    def loosened(record, field):
        slack = getattr(record, field) >= grid.total_demand
        return attrs.evolve(record, **{field: 1e10}) if slack else record

    loose = attrs.evolve(
        grid,
        branches=[loosened(branch, "rating") for branch in grid.branches],
        generators=[loosened(unit, "p_max") for unit in grid.generators],
    )
    assert answer(loose, strategy) == close(answer(grid, None))


@given(grids())
def test_implied_limits_hold_in_every_optimum(grid):
    network, oracle = grid.network, ots.WarmOracle(grid)
    (low, high), limits, slack = network.control_reach, network.limits, 1e-6 * network.size
    for plan in GroundTruth(grid, 2).plans:
        if point := oracle.optimise(closed := network.closed(plan)):
            assert (low - slack <= point.settings).all() and (point.settings <= high + slack).all()
            inside = (limits.flow_min - slack <= point.flows) & (point.flows <= limits.flow_max + slack)
            assert inside[closed & limits.proven].all()


def mostly_couplers():
    """Two islands. Three of the five branches have a coupler's reactance."""
    ends = [(1, 2, 1e-5, 1), (1, 3, 0.18, 90), (2, 3, 0.2, 1), (4, 5, 1e-5, 60), (4, 5, 0.9e-5, 10)]
    units = [(1, 1, 130, 104), (3, 10, 100, 26), (4, 1, 80, 76.8), (5, 5, 100, 43.2)]
    return ots.Grid(
        [ots.Bus(number, mw) for number, mw in enumerate([40, 0, 90, 30, 90], 1)],
        [ots.Branch(number, *end) for number, end in enumerate(ends, 1)],
        [ots.Generator(number, *unit, output=mw) for number, (*unit, mw) in enumerate(units, 1)],
    )


@pytest.mark.parametrize("strategy", ["spanning-tree", "lwp-dp", "budget"])
def test_a_grid_of_mostly_couplers_under_no_worse(strategy):
    problem = ots.Problem(mostly_couplers(), max_open=1, hold_dispatch=True, overload_price=3, no_worse=True)
    result = ots.solve(problem, strategy=strategy, gap=1e-6)
    assert (result.status, result.cost) == ("optimal", close(700.694737))
    assert GroundTruth(problem).optimum == close(700.694737)


def test_couplers_do_not_set_the_scale_of_the_rows_even_if_they_are_most():
    rates = mostly_couplers().network.row_rate
    assert rates.max() / rates.min() == close(100)


def test_a_milp_that_is_too_wide_proves_nothing_and_names_the_cause():
    grid = ots.read_grid("pglib_opf_case57_ieee__api")
    first = grid.branches[0]
    sources = [
        ots.Generator(101, first.from_bus, 900, 1e9),
        ots.Generator(102, first.to_bus, 1, 0, -1e9),
    ]
    branches = [attrs.evolve(first, rating=1e10, angle_min=-math.inf, angle_max=math.inf), *grid.branches[1:]]
    grid = attrs.evolve(grid, branches=branches, generators=[*grid.generators, *sources])
    result = ots.solve(grid, strategy="lwp-dp", time_limit=2)
    transport = ots.solve(grid, search=[]).lower_bound
    assert result.lower_bound == close(transport) and result.status == "feasible"
    assert any("of branches 1, " in note and "generator 101, generator 102" in note for note in result.notes)


@pytest.mark.plants_a_false_bound
@pytest.mark.parametrize("claim", [8000.0, math.inf])
def test_a_refuted_bound_is_withdrawn_with_all_that_its_source_said(claim):
    grid = ots.read_grid("paper14")
    honest = ots.solve(grid, search=[]).lower_bound

    class OverTheOptimum(ots.Search):
        def run(self, state):
            state.prove(claim)
            state.offer([1, 15])
            state.prove(state.cost)

    result = ots.solve(grid, search=OverTheOptimum())
    assert result.status == "feasible" and result.lower_bound == close(honest)
    assert "OverTheOptimum claimed" in result.notes[0] and "withdrawn" in result.notes[0]
    assert all(moment.lower_bound <= honest + 1e-6 for moment in result.history if moment.lower_bound)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_start_for_a_model_with_binaries_of_its_own(solver):
    class OnOff(ots.BigMModel):
        def build(self):
            super().build()
            running = self.linopy.add_variables(coords=[self.generators], binary=True, name="running")
            most = self.dispatch.upper
            self.linopy.add_constraints(self.dispatch - most * running <= 0)
            self.linopy.add_constraints(self.dispatch - 0.07 * most * running >= 0)

    grid = ots.read_grid("pglib_opf_case118_ieee__api").with_switchable([12, 13, 37, 44, 102])
    options = {"model": OnOff, "solver": solver, "max_open": 2, "gap": 1e-6, "threads": 1}
    cold, started = ots.solve(grid, **options), ots.solve(grid, start=[13], **options)
    assert started.cost == close(cold.cost) and started.cost < 210_000
    assert np.nanmax([moment.lower_bound or np.nan for moment in started.history]) <= cold.cost * (1 + 1e-6)
    assert not started.notes
