import signal

import attrs
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ots_framework as ots
from ots_framework.testing import GroundTruth, grids
from tests.support import SOLVERS, close, examples, needs_data, reference_rows, triangle

BUDGETS = st.sampled_from([None, None, 0, 1, 2])
OPTIMA = reference_rows("small-optima.csv")


def number(text):
    return None if text == "infeasible" else float(text)


def is_small(row):
    return row["case"].split("_")[2] in ("case5", "case14", "case30", "case39")


def assert_keeps_promises(result, truth):
    base = truth.price()
    assert result.base_cost == close(base.cost if base else None)
    if result.cost is None:
        assert result.status == "no_solution" or truth.optimum is None
        return
    assert result.open_branches in truth.plans
    assert result.cost == close(truth.price(result.open_branches).cost)
    assert result.lower_bound <= truth.optimum + 1e-5 * (1 + abs(truth.optimum))
    assert (result.status == "optimal") == (result.gap <= 1.001e-6)


def provable(grid):
    return ots.Context(grid).limits.proven.all()


@settings(max_examples=examples(80))
@given(grids(), BUDGETS)
def test_the_default_solve_is_exact_on_small_grids(grid, max_open):
    truth = GroundTruth(grid, max_open)
    result = ots.solve(grid, max_open=max_open, gap=1e-6, time_limit=60)
    assert_keeps_promises(result, truth)
    assert result.status in ("optimal", "infeasible") and result.cost == close(truth.optimum)
    for branch in result.open_branches:
        without = truth.price(set(result.open_branches) - {branch})
        assert without is None or without.cost > result.cost


@settings(max_examples=examples(25))
@given(
    grids(),
    BUDGETS,
    st.sampled_from(["lwp-dp", "obbt", "ksp,l=0", "constant,value=9", "greedy"]),
    st.sampled_from(SOLVERS),
)
def test_every_method_keeps_the_promises(grid, max_open, strategy, solver):
    truth = GroundTruth(grid, max_open)
    result = ots.solve(grid, strategy=strategy, solver=solver, max_open=max_open, gap=1e-6)
    assert_keeps_promises(result, truth)
    if strategy in ("lwp-dp", "obbt") and provable(grid):
        assert result.cost == close(truth.optimum)


@settings(max_examples=examples(20))
@given(grids().filter(provable), st.randoms(use_true_random=False))
def test_the_optimum_ignores_labels_directions_and_the_base(grid, random):
    ids = [bus.id for bus in grid.buses]
    label = dict(zip(ids, (f"bus {n}" for n in random.sample(ids, len(ids))), strict=True))

    def disguised(branch):
        branch = attrs.evolve(
            branch,
            from_bus=label[branch.from_bus],
            to_bus=label[branch.to_bus],
            reactance=branch.reactance * 10,
        )
        if random.random() < 0.5:
            return branch
        limits = {"angle_min": -branch.angle_max, "angle_max": -branch.angle_min}
        limits["shift_range"] = branch.shift_range and [-end for end in reversed(branch.shift_range)]
        return attrs.evolve(
            branch, from_bus=branch.to_bus, to_bus=branch.from_bus, shift=-branch.shift, **limits
        )

    twin = ots.Grid(
        [attrs.evolve(bus, id=label[bus.id]) for bus in reversed(grid.buses)],
        map(disguised, grid.branches),
        [attrs.evolve(unit, bus=label[unit.bus]) for unit in grid.generators],
        links=[attrs.evolve(k, from_bus=label[k.from_bus], to_bus=label[k.to_bus]) for k in grid.links],
        base_mva=10 * grid.base_mva,
    )
    assert ots.solve(twin, strategy="lwp-dp", gap=0).cost == close(ots.solve(grid, gap=0).cost)


@settings(max_examples=examples(15))
@given(grids().filter(provable))
def test_a_larger_budget_never_costs_more(grid):
    costs = [ots.solve(grid, max_open=budget, gap=0).cost for budget in (0, 1, 2, None)]
    costs = [float("inf") if cost is None else round(cost, 3) for cost in costs]
    assert all(later <= earlier + 2e-3 for earlier, later in zip(costs, costs[1:], strict=False))  # noqa: RUF007


@pytest.mark.slow
@needs_data
@pytest.mark.parametrize(
    ("row", "solver"),
    [
        pytest.param(row, solver, id=f"{row['case']}-{solver}")
        for row in OPTIMA
        for solver in (SOLVERS if is_small(row) else ["highs"])
    ],
)
def test_lwp_gives_the_enumerated_optimum(row, solver):
    result = ots.solve(
        ots.read_grid(row["case"]),
        strategy=ots.LongestPath(time_budget=1),
        solver=solver,
        max_open=int(row["max_open"]),
        gap=1e-6,
        time_limit=300,
        threads=1,
    )
    assert result.base_cost == close(number(row["base_cost"]), 1e-6)
    assert result.cost == close(number(row["optimal_cost"]), 2e-6)
    assert result.status == ("infeasible" if result.cost is None else "optimal")


def test_the_bound_of_heuristic_big_ms_is_kept_apart():
    result = ots.solve(triangle(), strategy=ots.Constant(1))
    assert (result.status, result.stop_reason) == ("feasible", "finished")
    assert result.cost == result.milp_bound == close(495) and result.lower_bound == close(90)


def test_a_milp_made_infeasible_by_its_big_ms_proves_nothing():
    assert ots.solve(triangle(backup=False), strategy=ots.Constant(1)).status == "no_solution"
    rescued = ots.solve(triangle(backup=False), strategy="lwp")
    assert (rescued.status, rescued.base_cost, rescued.open_branches) == ("optimal", None, (3,))


def test_big_ms_proven_for_another_grid_prove_nothing_here():
    tiny = attrs.evolve(triangle(), branches=[attrs.evolve(b, rating=1) for b in triangle().branches])
    result = ots.solve(triangle(), strategy=ots.SpanningTree().compute(tiny))
    assert result.status == "feasible" and "another grid" in result.notes[0]


@pytest.mark.plants_a_false_bound
def test_a_false_claim_is_retracted_when_a_plan_refutes_it():
    class TooSmall(ots.Constant):
        validity = ots.Validity.KEEPS_ALL

    result = ots.solve(triangle(), strategy=TooSmall(150))
    assert result.milp_bound > result.cost == close(90) and "withdrawn" in result.notes[0]


def test_an_infeasible_grid_gets_its_reason():
    result = ots.solve(triangle().with_demand({3: 500}))
    assert (result.status, result.cost, result.lower_bound) == ("infeasible", None, None)
    assert "500 MW, over the capacity of 400 MW" in result.notes[0]


@pytest.mark.parametrize("case", ["pglib_opf_case14_ieee", "pglib_opf_case24_ieee_rts"])
def test_an_uncongested_grid_needs_no_search(case):
    result = ots.solve(ots.read_grid(case))
    assert (result.status, result.open_branches) == ("optimal", ()) and "search" not in result.seconds


@pytest.mark.parametrize(("strategy", "solver"), [(None, "highs"), *(("spanning-tree", s) for s in SOLVERS)])
def test_ctrl_c_returns_the_best_plan_so_far(strategy, solver):
    sent = []

    def interrupt_at_the_first_plan(progress):
        if progress.cost is not None and not sent:
            sent.append(True)
            signal.raise_signal(signal.SIGINT)

    grid = ots.read_grid("pglib_opf_case118_ieee__api")
    result = ots.solve(
        grid,
        strategy=strategy,
        solver=solver,
        start=[37],
        time_limit=600,
        progress=interrupt_at_the_first_plan,
    )
    assert (result.status, result.stop_reason) == ("feasible", "interrupted")
    assert result.cost <= 213480.98


@pytest.mark.parametrize("strategy", [None, "knn"])
def test_a_hopeless_time_limit_still_gives_an_answer(strategy):
    result = ots.solve(ots.read_grid("pglib_opf_case118_ieee__api"), strategy=strategy, time_limit=0.01)
    assert (result.status, result.stop_reason) == ("feasible", "time_limit")
    assert result.cost <= result.base_cost


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_open": -1}, "max_open must be"),
        ({"max_open": 1.5}, "max_open must be"),
        ({"time_limit": 0}, "time_limit must be"),
        ({"time_limit": "1"}, "time_limit must be"),
        ({"gap": 5}, "gap must be"),
        ({"threads": 0}, "threads must be"),
        ({"seed": -1}, "seed must be"),
        ({"solver": "glpk"}, "solver must be one of"),
        ({"start": [1, 3]}, "disconnects the grid"),
        ({"start": [3], "max_open": 0}, "over max_open"),
        ({"strategy": "greedy", "search": ots.Greedy()}, "is a search too"),
        ({"alternatives": 0}, "alternatives must be"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(ots.InputError, match=message):
        ots.solve(triangle(), **options)


def test_the_library_prints_nothing(capfd):
    for strategy in (None, "lwp", "ksp"):
        ots.solve(ots.read_grid("paper14"), strategy=strategy)
    assert capfd.readouterr() == ("", "")
