"""The reference leaves far limits out of its first LP. A loop flow can still reach them."""

import pytest

import ots_framework as ots
from ots_framework.testing import GroundTruth


def held_with_a_loop_flow(rating):
    """A shift of 5 degrees drives 436,332 MW round two tiny reactances, and 43.6 MW through branch 3."""
    branches = [
        ots.Branch(1, 1, 2, 1e-5, rating, shift=5),
        ots.Branch(2, 1, 2, 1e-5, rating),
        ots.Branch(3, 1, 2, 0.1, 100),
    ]
    unit = ots.Generator(1, 1, ots.PolynomialCost(linear=1), 30, output=30)
    grid = ots.Grid([ots.Bus(1, 30), ots.Bus(2)], branches, [unit])
    return ots.Problem(grid, hold_dispatch=True, overload_price=3)


def test_the_overload_of_a_far_rating_is_priced():
    priced = GroundTruth(held_with_a_loop_flow(436_333)).price()
    assert priced.overloads[1] == pytest.approx(21.13, abs=0.01)
    assert priced.cost == pytest.approx(30 + 3 * priced.overloads[1])


def test_a_plan_may_not_overload_a_far_rating():
    """Without branch 3, the flow on branch 2 rises from 436,310.5 to 436,332.3 MW."""
    assert GroundTruth(held_with_a_loop_flow(436_320)).price([3]) is None
