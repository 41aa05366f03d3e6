import highspy
import pytest

import ots_framework as ots
from ots_framework.testing import check_model, grids
from tests.support import SOLVERS, close, examples, triangle


def model_of(grid, kind=ots.BigMModel, **options):
    return kind(grid, ots.ExactLongestPath().compute(grid), **options)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "solver"),
    [
        *((ots.BigMModel, solver) for solver in SOLVERS),
        *((ots.CycleModel, solver) for solver in ("highs", "gurobi")),
        *((ots.IndicatorModel, solver) for solver in ("gurobi", "cplex")),
    ],
)
def test_models_pass_the_suite(model, solver):
    check_model(model, solver=solver, examples=examples(12), seed=SOLVERS.index(solver))


def test_a_branch_that_cannot_idle_keeps_the_grid_connected():
    # Opening 2 and 3 would cut off bus 3 for a cost of 90; closed, each must bring in dear power.
    grid = ots.Grid(
        [ots.Bus(1), ots.Bus(3, 90)],
        [ots.Branch(n, 1, 3, 0.1, 100, angle_min=1, angle_max=5) for n in (2, 3)],
        [ots.Generator(1, 1, 10, 200), ots.Generator(2, 3, 1, 200)],
    )
    for strategy in ("lwp-dp", None):
        result = ots.solve(grid, strategy=strategy)
        assert (result.status, len(result.open_branches)) == ("optimal", 1)
        assert result.cost == close(90 + 9 * 17.453293)


def test_cycle_inequalities_hold_with_shifters_and_fixed_branches():
    check_model(ots.CycleModel, examples=examples(15), grids=grids(features=["shifters", "fixed"]))


def test_users_constraints_bind_the_model_and_the_solve():
    class MustOpenOne(ots.BigMModel):
        def build(self):
            super().build()
            self.linopy.add_constraints(self.closed.sel(branch=1) == 0)

    assert model_of(triangle(), MustOpenOne).solve().objective == close(30 + 600)
    result = ots.solve(triangle(), model=MustOpenOne)
    assert result.open_branches == (1,) and result.cost > result.base_cost


@pytest.mark.parametrize("suffix", [".lp", ".mps"])
def test_a_written_model_solves_to_the_same_cost(suffix, tmp_path, capfd):
    model = model_of(ots.read_grid("pglib_opf_case5_pjm"), max_open=1)
    model.write(tmp_path / f"model{suffix}")
    assert capfd.readouterr() == ("", "")
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(str(tmp_path / f"model{suffix}"))
    highs.run()
    assert highs.getObjectiveValue() == close(14991.25)
    assert "closed_5" in (tmp_path / f"model{suffix}").read_text()


def test_clear_refusals():
    with pytest.raises(ots.InputError, match=r"\.lp or \.mps"):
        model_of(triangle()).write("model.txt")
    with pytest.raises(ots.InputError, match="no big-M for branches 2, 3"):
        ots.BigMModel(triangle(), ots.BigM({1: ots.Estimate(5)}))
    with pytest.raises(ots.SolverError, match="use gurobi or cplex"):
        model_of(triangle(), ots.IndicatorModel).solve("highs")


@pytest.mark.parametrize("solver", SOLVERS)
def test_the_nodes_of_a_tree_are_counted(solver):
    """Presolve cannot settle this, so every solver has at least a root to count."""
    grid = ots.read_grid("pglib_opf_case30_ieee")
    solution = ots.BigMModel(grid, ots.SpanningTree().compute(grid), max_open=2).solve(solver, gap=0)
    assert solution.status == "solved" and solution.nodes >= 1
