"""A subclass gets what its base class has, splits included."""

import attrs
import pytest

import ots_framework as ots
from ots_framework.testing import GroundTruth
from tests import users_code as user
from tests.support import close

GRID = ots.read_grid("paper14").with_switchable([1, 3, 6, 15])


def with_splits(grid=GRID, **fields):
    return ots.Problem(grid, split_buses=[2, 4], max_actions=2, **fields)


def mine(*mixins, base=ots.BigMModel):
    return type("Mine", (*mixins, base), {})


def capped(generator, mw):
    units = [attrs.evolve(unit, p_max=mw) if unit.id == generator else unit for unit in GRID.generators]
    return attrs.evolve(GRID, generators=units)


@pytest.mark.parametrize(("base", "solver"), [(ots.BigMModel, "highs"), (ots.IndicatorModel, "gurobi")])
def test_an_empty_subclass_proves_the_best_splits(base, solver):
    result = ots.solve(with_splits(), model=mine(base=base), solver=solver, gap=0)
    assert (result.status, result.model_name) == ("optimal", None) and result.splits
    assert result.cost == close(GroundTruth(with_splits()).optimum)


def test_it_is_refused_where_its_base_is():
    with pytest.raises(ots.InputError, match="Mine does not serve a solve with split_buses"):
        ots.solve(with_splits(), model=mine(base=ots.CycleModel))


def test_a_strategy_keeps_its_claim_on_splits_with_its_values():
    class Same(ots.SpanningTree):
        pass

    class Halved(ots.SpanningTree):
        def big_m(self, branch, context):
            return super().big_m(branch, context).value / 2

    assert [own().compute(with_splits()).proven_valid for own in (Same, Halved)] == [True, False]


def test_rows_on_the_switches_become_rules_beside_splits():
    class NotBranch15:
        def build(self):
            super().build()
            self.linopy.add_constraints(self.closed.sel(branch=15) >= 1)

    result = ots.solve(with_splits(), model=mine(NotBranch15), gap=0)
    truth = GroundTruth(with_splits(rules=[ots.AtMost(0, [15])]))
    assert (result.status, result.priced_by_model, result.cost) == ("optimal", False, close(truth.optimum))


@pytest.mark.parametrize("fields", [{}, {"scenarios": 2}, {"security": ots.Security([7], 3.0)}], ids=str)
def test_a_model_with_its_own_rows_prices_splits(fields):
    result = ots.solve(with_splits(**fields), model=mine(user.capping(1, 35)), gap=0)
    plain = with_splits(capped(1, 35), **fields)
    assert (result.status, result.cost) == ("optimal", close(GroundTruth(plain).optimum))
    assert result.priced_by_model and result.splits
    # The second bars have their own angles and prices, as on the split grid itself.
    same = ots.opf(plain, result.plan)
    assert result.after.angles.values == pytest.approx(same.angles.values, abs=1e-2)
    assert result.after.prices.values == pytest.approx(same.prices.values, rel=1e-2)
    assert (ots.opening_worth(result)["worth"] >= -1e-3).all()


def test_what_a_model_adds_at_a_split_bus_stays_on_the_first_bar():
    """Like the end of a DC link, here one that brings in 10 MW from a bus of its own."""
    result = ots.solve(with_splits(), model=mine(user.feeding(4, 10, 10)), gap=0)
    plain = attrs.evolve(
        GRID,
        buses=[*GRID.buses, ots.Bus(99)],
        generators=[*GRID.generators, ots.Generator(99, 99, 0, 10)],
        links=[ots.Link(1, 99, 4, 10, 10)],
    )
    truth = GroundTruth(with_splits(plain))
    assert result.cost == close(truth.optimum) == truth.price(result.plan).cost


def test_splits_are_refused_where_the_models_own_load_could_pass_their_limits():
    with pytest.raises(ots.InputError, match="Mine prices its own plans, and cannot price splits"):
        ots.solve(with_splits(overload_price=100), model=mine(user.feeding(4, -10, -10)))
