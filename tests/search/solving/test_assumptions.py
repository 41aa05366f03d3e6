"""A shortcut of a proof is taken only where its assumption holds. docs/methods/proofs.md lists them."""

from functools import partial

import attrs
import pytest
import xarray as xr

import ots_framework as ots
from ots_framework.report.wording import cost_of_one_plan
from ots_framework.testing import GroundTruth
from tests import users_code as user
from tests.support import SOLVERS, close, needs_compiled_searches, triangle

pytestmark = needs_compiled_searches
PAPER = ots.read_grid("paper14")
SWEEP = {"search": ots.Enumeration(compiled=True)}
WINDY = partial(user.rerated, factor=1.1)


def grid_of(demands, rows, units, **more):
    branches = [
        row if isinstance(row, ots.Branch) else ots.Branch(n, *row, **more) for n, row in enumerate(rows, 1)
    ]
    return ots.Grid([ots.Bus(n, mw) for n, mw in enumerate(demands, 1)], branches, units)


def assert_proves(problem, cost, **options):
    result = ots.solve(problem, gap=1e-6, **options)
    assert (result.status, result.cost, result.rests_on_claim) == ("optimal", close(cost), False)
    return result


def test_a_splits_fee_may_be_above_the_cost_of_any_dispatch():
    rows = [
        (1, 2, 0.2, 90),
        (2, 3, 0.2, 90),
        (3, 1, 0.2, 90),
        (3, 4, 0.2, 90),
        (4, 5, 0.2, 90),
        (5, 3, 0.2, 44),
    ]
    grid = grid_of([0, 0, 0, 0, 80], rows, [ots.Generator(1, 1, 2, 100)], switchable=False)
    problem = ots.Problem(grid, max_open=1, split_buses=[3], split_cost=9000.0)
    assert GroundTruth(problem).optimum == close(9160)
    assert_proves(problem, 9160, **SWEEP)


@pytest.mark.parametrize("options", [{"strategy": "spanning-tree"}, SWEEP])
def test_a_shifter_drives_power_through_the_block_that_a_split_joins_to_its_own(options):
    shifter = ots.Branch(1, 1, 2, 0.2, 45, shift=15.0, switchable=False)
    rows = [shifter, (1, 2, 0.2, 45), (1, 3, 0.2, 90), (1, 3, 0.2, 90)]
    grid = grid_of([0, 0, 4], rows, [ots.Generator(1, 1, 5, 50)], switchable=False)
    assert_proves(ots.Problem(grid, max_open=1, split_buses=[1]), 20, **options)


@pytest.mark.parametrize("model", [ots.BigMModel, ots.CycleModel])
def test_a_guessed_flow_limit_proves_nothing(model):
    rows = [(1, 2, 0.2, 9000), (1, 2, -0.196, 9000), (2, 3, 0.1, 90), (3, 4, 0.1, 90), (2, 4, 0.1, 20)]
    grid = grid_of([0, 0, 0, 60], rows, [ots.Generator(1, 1, 10, 100)])
    problem = ots.Problem(grid, max_open=2, opening_cost=30.0, overload_price=10.0)
    assert_proves(problem, 630, strategy="lwp-dp", model=model)


@pytest.mark.parametrize("twins", [(1, 2), (2, 1)])
def test_equal_branches_with_unequal_outages_are_no_twins(twins):
    equal = [ots.Branch(n, 1, 2, 0.1, 27, circuits=3) for n in (1, 2)]
    fixed = [ots.Branch(3, 2, 3, 0.1, 22, switchable=False), ots.Branch(4, 1, 3, 0.05, 200, switchable=False)]
    grid = grid_of([0, 0, 100], equal + fixed, [ots.Generator(1, 1, 1, 200), ots.Generator(2, 3, 7, 200)])
    one, two = twins
    outages = [ots.Contingency("one", [f"{one}#1"]), ots.Contingency("two", [f"{two}#1", f"{two}#2"])]
    problem = ots.Problem(grid, max_open=1, security=ots.Security(outages))
    assert assert_proves(problem, 100, **SWEEP).open_branches == (two,)


def test_shift_factors_are_not_shared_with_a_grid_on_another_base():
    def on(base):
        rows = [
            (1, 2, base / 1000, 100),
            (2, 3, base / 1000, 100),
            (1, 3, base / 1000, 70),
            (1, 3, base / 500, 50),
        ]
        grid = grid_of([0, 0, 100], rows, [ots.Generator(1, 1, 10, 200, output=100)])
        branches = [attrs.evolve(grid.branches[0], shift=5.0), *grid.branches[1:]]
        grid = attrs.evolve(grid, branches=branches, base_mva=base)
        return ots.Problem(grid, hold_dispatch=True, security=ots.Security([4]))

    alive = [ots.remedies(on(base)) for base in (800.0, 100.0)]
    # Of 100 MW, two thirds take branch 3, and the shifter adds 5° / 0.3 pu.
    assert [found.remedies[0].overload_mw for found in alive] == [close(200 / 3 + 29.0888 - 70)] * 2
    assert [found.remedies[0].left_mw for found in alive] == [0, 0]


# A user's oracle


def test_only_a_class_that_says_so_is_the_dc_opf():
    class Plain(ots.WarmOracle):
        pass

    class Own(ots.WarmOracle):
        def optimise(self, closed):
            return super().optimise(closed)

    class Claims(Own):
        is_dc_opf = True

    class Again(Claims):
        def optimise(self, closed):
            return None

    said = [kind.is_dc_opf for kind in (ots.LinopyOracle, Plain, Own, Claims, Again, ots.ACOracle)]
    assert said == [True, True, False, True, False, False]
    assert not ots.solve(triangle(), oracle=Plain).rests_on_claim


@pytest.mark.parametrize("options", [{}, SWEEP, {"strategy": "lwp-dp"}])
@pytest.mark.parametrize(
    "oracle",
    [user.wrapping(WINDY), user.inheriting(WINDY), lambda own: ots.WarmOracle(user.changed(own, WINDY))],
)
def test_other_physics_is_proven_by_pricing_every_plan(oracle, options):
    problem = ots.Problem(PAPER.with_switchable(range(1, 17)), max_open=2)
    best = ots.solve(user.changed(problem, WINDY), gap=1e-7)
    assert assert_proves(problem, best.cost, oracle=oracle, **options).base_cost == close(best.base_cost)


@pytest.mark.parametrize(
    "options", [{"search": []}, {"search": ots.CoreRelaxation()}, {"strategy": "ksp"}, {}]
)
def test_other_physics_gets_no_bound_where_plans_are_too_many(options):
    result = ots.solve(PAPER, oracle=user.wrapping(WINDY), time_limit=2, **options)
    assert (result.status, result.lower_bound, result.oracle_name) == ("feasible", None, "Wrapping")
    assert sum("set is_dc_opf = True" in note for note in result.notes) == 1


def test_an_oracle_that_can_carry_more_is_not_called_infeasible():
    short = user.rerated(triangle(backup=False), 0.5)
    assert ots.solve(short).status == "infeasible"
    assert_proves(short, 90, oracle=user.wrapping(partial(user.rerated, factor=2)), strategy="lwp-dp")


def test_an_oracle_that_finds_no_dispatch_anywhere_proves_that():
    result = ots.solve(triangle(), oracle=user.wrapping(partial(user.loaded, bus=2, mw=1000)))
    assert result.status == "infeasible"


def test_an_oracle_may_tell_a_split_from_its_mirror_image():
    """It draws 75 MW at the first bar of bus 1, and only the two strong branches can bring them."""
    rows = [(1, 2, 0.1, 90), (1, 2, 0.1, 90), (1, 3, 0.1, 5), (1, 3, 0.1, 5), (2, 3, 0.1, 90)]
    for order in (rows, rows[::-1]):
        grid = grid_of([0, 0, 0], order, [ots.Generator(1, 2, 1, 99)], switchable=False)
        town = partial(user.loaded, bus=1, mw=75)
        problem = ots.Problem(grid, max_open=1, split_buses=[1])
        assert_proves(problem, 75, oracle=user.wrapping(town))


@pytest.mark.parametrize("options", [{}, {"strategy": "lwp-dp"}, {"search": ots.CoreRelaxation()}])
def test_a_claim_gives_the_bounds_back_and_the_result_says_so(options):
    result = ots.solve(PAPER, oracle=user.claiming(), max_open=2, gap=1e-6, **options)
    assert (result.status, result.rests_on_claim, result.oracle_name) == ("optimal", True, None)
    assert "the costs of Claiming are those of the DC-OPF" in result.notes[-1]


def test_our_oracle_stands_in_under_outages_only_for_one_that_claims_our_costs():
    bare = type("Bare", (user.wrapping(WINDY),), {"honours": frozenset()})
    with pytest.raises(ots.InputError, match=r"Bare cannot price a problem with security.*is_dc_opf"):
        ots.solve(triangle(), oracle=bare, secure=[1])
    claims = type("Claims", (user.claiming(),), {"honours": frozenset()})
    assert ots.solve(triangle(), oracle=claims, secure=[1]).cost == close(630)


def test_a_stored_result_keeps_the_oracles_dispatch_and_prices_nothing_else():
    result = ots.solve(triangle(), oracle=user.wrapping(WINDY))
    ots.save(result, "windy.json")
    loaded = ots.load_result("windy.json")
    assert loaded == result and loaded.before.cost == close(49.5 + 405)
    with pytest.raises(ots.InputError, match="need the oracle Wrapping"):
        ots.trace_savings(loaded)


def test_tightened_big_ms_do_not_take_their_cost_limit_from_a_users_oracle():
    tightening = ots.CostBoundedTightening()
    own = tightening.compute(PAPER, max_open=1, oracle=user.wrapping(partial(user.rerated, factor=2)))
    assert own == tightening.compute(PAPER, max_open=1)


# A user's model


def ring(rating):
    rows = [(1, 2, 0.1, rating), (2, 3, 0.1, rating), (1, 3, 0.1, rating)]
    return grid_of([0, 0, 1], rows, [ots.Generator(1, 1, 10, 300), ots.Generator(2, 3, 90, 900)])


def model_of(mixin, base=ots.BigMModel):
    return type("Mine", (mixin, base), {})


@pytest.mark.parametrize("base", [ots.BigMModel, ots.CycleModel])
@pytest.mark.parametrize("rating", [150, 1000, 1e10, float("inf")])
@pytest.mark.parametrize("security", [None, ots.Security([1])])
def test_a_model_that_adds_load_gets_the_stated_limits(base, rating, security):
    problem = ots.Problem(ring(rating), max_open=1, security=security)
    truth = GroundTruth(user.changed(problem, partial(user.loaded, bus=3, mw=500)))
    assert_proves(problem, truth.optimum, model=model_of(user.feeding(3, -500, -500), base))


@pytest.mark.parametrize("solver", SOLVERS)
def test_such_a_model_is_right_when_it_is_solved_directly(solver):
    grid = ring(1000).with_demand({3: 50})
    model = model_of(user.feeding(3, -400, -400))(grid, ots.Constant().compute(grid))
    assert model.solve(solver, gap=0).objective == close(3000 + 150 * 90)


def test_big_ms_that_rest_on_ratings_alone_still_prove_it():
    result = ots.solve(PAPER, model=model_of(user.feeding(4, 0, 20, 5.0)), max_open=3, gap=1e-6)
    plain = ots.solve(user.supplied(PAPER, 4, 20, 5.0), max_open=3, gap=1e-6)
    assert (result.status, result.cost, result.notes) == ("optimal", close(plain.cost), ())


def test_a_model_with_higher_ratings_needs_a_claim_or_a_price_for_every_plan():
    class Claimed(ots.Constant):
        validity = ots.Validity.KEEPS_ALL

    class Uprated(ots.BigMModel):
        def add_switched_ratings(self):
            self.flow.update(lower=-40, upper=40)
            flows = self.flow.sel(branch=self.switches)
            self.linopy.add_constraints(flows - 40 * self.closed <= 0)
            self.linopy.add_constraints(flows + 40 * self.closed >= 0)

    unproven = ots.solve(PAPER, model=Uprated, time_limit=20)
    assert (unproven.status, unproven.lower_bound) == (
        "feasible",
        None,
    ) and "Uprated changes" in unproven.notes[0]
    claimed = ots.solve(PAPER, model=Uprated, strategy=Claimed(2000), max_open=1, gap=1e-6)
    plain = ots.solve(user.rerated(PAPER, 40 / 27), max_open=1, gap=1e-6)
    assert (claimed.status, claimed.cost, claimed.rests_on_claim) == ("optimal", close(plain.cost), True)


def test_big_ms_in_a_models_own_rows_are_lifted_when_it_prices_a_plan():
    class OwnRows(ots.BigMModel):
        def add_switched_kirchhoff(self, big_m=None):
            mismatch, most = self.kirchhoff_mismatch(self.openable), self.big_m.values
            self.linopy.add_constraints(mismatch + most * self.closed <= most)
            self.linopy.add_constraints(mismatch - most * self.closed >= -most)

    assert ots.solve(triangle(), model=OwnRows, strategy=ots.Constant(1), start=[3]).cost == close(90)


def test_a_model_with_its_own_objective_has_its_own_gap():
    class FewestOverloads(ots.BigMModel):
        def build(self):
            super().build()
            self.linopy.add_objective(1.0 * self.overload.sum(), overwrite=True)

    grid = attrs.evolve(triangle().with_demand({1: 1e5}), generators=[ots.Generator(1, 1, 30, 2e5)])
    result = ots.solve(ots.Problem(grid, overload_price=1), model=FewestOverloads)
    assert (result.status, result.open_branches, result.fixed_cost) == ("optimal", (3,), 0)


def test_what_would_be_priced_on_the_grids_own_demand_is_refused():
    def changed_afterwards(grid, big_m, max_open=None):
        model = ots.BigMModel(grid, big_m, max_open=max_open)
        balance = model.linopy.constraints["balance"]
        balance.update(rhs=balance.rhs + 200)
        return model

    with pytest.raises(ots.InputError, match="build method of a subclass"):
        ots.solve(ring(150), model=changed_afterwards)
    problem = ots.Problem(ring(150), overload_price=5, no_worse=True)
    with pytest.raises(ots.InputError, match="no_worse compares"):
        ots.solve(problem, model=model_of(user.feeding(3, -9, -9)))


def test_indicator_rows_are_compared_by_what_they_say():
    class Steered(ots.IndicatorModel):
        """A series device takes 90 MW off what the angles give branch 3."""

        def add_switched_kirchhoff(self, big_m=None):
            mismatch = self.kirchhoff_mismatch(self.openable)
            self.linopy.add_indicator_constraints(
                self.closed, 1, mismatch == xr.DataArray([0, 0, 90], [self.switches])
            )

    # With a third of 90 MW less on branch 3, all 90 MW come from bus 1 with no opening.
    result = ots.solve(triangle(), model=Steered, solver="gurobi", max_open=0)
    assert (result.status, result.cost) == ("optimal", close(90))


def windy_oracles():
    """Each prices plans on ratings that are 10% higher, in a way that its class does not show."""
    windy = ots.WarmOracle(WINDY(PAPER))

    class OwnSolve(ots.WarmOracle):
        def solve(self, open_branches=()):
            return windy.solve(open_branches)

    class Decorated(ots.WarmOracle):
        pass

    def patched(given):
        oracle = ots.WarmOracle(given)
        oracle.optimise = windy.optimise
        return oracle

    Decorated.optimise = lambda _, closed: windy.optimise(closed)
    return OwnSolve, Decorated, patched


@pytest.mark.parametrize("oracle", windy_oracles())
def test_an_oracles_own_pricing_counts_however_it_was_put_in(oracle):
    assert_proves(
        PAPER, GroundTruth(ots.Problem(WINDY(PAPER), max_open=1)).optimum, oracle=oracle, max_open=1
    )


def test_a_model_with_its_own_costs_does_not_replace_an_oracle_with_others():
    model = type("Capped", (user.capping(1, 1e4), ots.BigMModel), {})
    with pytest.raises(ots.InputError, match="only one can price the plans"):
        ots.solve(PAPER, oracle=user.wrapping(WINDY), model=model, max_open=1)


def test_a_scenarios_own_plan_is_not_known_if_nobody_looked():
    scenarios = {"calm": {3: 60}, "busy": {3: 90}}
    demands = {name: {1: 0, 2: 0} | own for name, own in scenarios.items()}
    result = ots.solve(ots.Problem(triangle(), max_open=1, scenarios=demands), search=ots.Enumeration())
    assert [row.own_cost for row in result.by_scenario] == [None, None]
    assert cost_of_one_plan(result).endswith("is not known")
