import math
import pickle

import attrs
import pytest
from hypothesis import given

import ots_framework as ots
from ots_framework.testing import GroundTruth, grids
from tests.support import triangle


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ots.Bus(1, math.nan), "bus 1: demand is nan"),
        (lambda: ots.Bus(1.5), "an id must be"),
        (lambda: ots.Branch(4, 1, 1, 0.1), "both ends"),
        (lambda: ots.Branch(4, 1, 2, 0.1, -5), "rating is -5"),
        (lambda: ots.Branch(4, 1, 2, 0.1, angle_min=5, angle_max=-5), "no angle lies"),
        (lambda: ots.Generator(2, 1, 1, p_max=5, p_min=9), "Pmin 9 is above Pmax 5"),
        (lambda: ots.PolynomialCost(1, -0.1), "not convex"),
        (lambda: ots.PiecewiseCost([(0, 0), (1, 5), (2, 6)]), "not convex"),
        (lambda: ots.PiecewiseCost([(0, 0), (0, 5)]), "must increase"),
        (lambda: attrs.evolve(triangle(), buses=[ots.Bus(1), ots.Bus(1)]), "id 1 appears twice"),
        (lambda: attrs.evolve(triangle(), buses=[ots.Bus(1), ots.Bus(2)]), "bus 3, which does not"),
        (lambda: attrs.evolve(triangle(), generators=[]), "no generator"),
        (lambda: triangle().with_demand({9: 1}), "unknown buses: 9"),
        (lambda: triangle().with_open([9]), "no branch 9"),
        (lambda: triangle().with_open("12"), "as a list"),
    ],
)
def test_bad_records_are_refused(make, message):
    with pytest.raises(ots.InputError, match=message):
        make()


def test_a_grid_cannot_be_changed_in_place():
    grid = triangle()
    with pytest.raises(AttributeError):
        grid.base_mva = 1
    with pytest.raises(ValueError, match="read-only"):
        grid.network.load[0] = 1
    assert grid.with_demand({3: 5}).total_demand == 5 and grid.total_demand == 90


def test_the_fingerprint_follows_the_data_and_not_the_name():
    grid = triangle()
    assert pickle.loads(pickle.dumps(attrs.evolve(grid, name="x"))).fingerprint == grid.fingerprint
    assert triangle(rating=31).fingerprint != grid.fingerprint


def test_choosing_what_may_switch():
    grid = triangle(transformer=True)

    def switchable(chosen):
        return [branch.id for branch in chosen.branches if branch.switchable]

    assert switchable(grid.with_switchable(lines_only=True)) == [1, 2]
    assert switchable(grid.with_switchable(["3", 1])) == [1, 3]
    assert switchable(grid.with_switchable([2, 3], lines_only=True)) == [2]


@given(grids())
def test_the_openable_branches_are_those_that_some_plan_opens(grid):
    singles = tuple(plan[0] for plan in GroundTruth(grid, 1).plans if plan)
    assert grid.network.ids(grid.network.openable) == singles


def test_an_unrated_loop_with_a_negative_reactance_has_no_proven_limit():
    assert triangle(rating=math.inf).network.limits.proven.all()
    assert triangle(reactance=-0.19).network.limits.proven.all()
    resonant = triangle(reactance=-0.19, rating=math.inf)
    assert not resonant.network.limits.proven[2]
    assert not ots.SpanningTree().compute(resonant).proven_valid


def test_scenarios_are_seeded_and_within_the_papers_range():
    grid = ots.read_grid("paper14")
    few, many = ots.RandomDemand(2, 1.05, seed=4)(grid), ots.RandomDemand(50, 1.05, seed=4)(grid)
    assert few["2"] == many["2"] != ots.RandomDemand(2, 1.05, seed=5)(grid)["2"]
    factors = [demand[3] / 94.2 / 1.05 for demand in many.values()]
    assert 0.95 <= min(factors) < 0.96 and 1.04 < max(factors) <= 1.05


def test_notebook_tables_keep_names_as_text():
    grid = attrs.evolve(triangle(name="<b>x"), name="<i>")
    assert "<b>x" not in grid._repr_html_() and "&lt;i&gt;" in grid._repr_html_()
