"""A user's model against enumeration: its variables, claim and lazy rows, and the solver's options."""

import functools
import json
import runpy
from pathlib import Path

import attrs
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import ots_framework as ots
from ots_framework.cli import main
from ots_framework.testing import CheckFailed, GroundTruth, check_model
from tests.support import ROOT, close

SOLVERS = ["highs", *(pytest.param(name, marks=pytest.mark.slow) for name in ("gurobi", "cplex", "scip"))]
NO_PRESOLVE = {
    "highs": {"presolve": "off"},
    "gurobi": {"Presolve": 0, "Cuts": 0},
    "cplex": {"preprocessing.presolve": 0, "mip.limits.cutpasses": -1},
    "scip": {"presolving/maxrounds": 0, "separating/maxroundsroot": 0},
}
NO_NODES = {
    "highs": {"mip_max_nodes": 0},
    "gurobi": {"NodeLimit": 0},
    "cplex": {"mip.limits.nodes": 0},
    "scip": {"limits/nodes": 0},
}
CAP = 120


def wheel(cap=400):
    """A hub with four spokes and a rim. Cheap power at the hub is held back by a weak spoke."""
    ends = [(1, 2), (1, 3), (1, 4), (1, 5), (2, 3), (3, 4), (4, 5), (5, 2)]
    ratings = [25, 110, 110, 110, 100, 100, 100, 100]
    branches = [
        ots.Branch(at, *own, 0.1 + 0.02 * at, mw, switchable=at in (1, 5, 6))
        for at, (own, mw) in enumerate(zip(ends, ratings, strict=True), 1)
    ]
    units = [ots.Generator(1, 1, 10, cap), ots.Generator(2, 2, 50, 300), ots.Generator(3, 4, 30, 300)]
    return ots.Grid([ots.Bus(1, 10), *(ots.Bus(bus, 20 * bus) for bus in range(2, 6))], branches, units)


KINDS = {
    "splits": {"split_buses": [1]},
    "outages": {"security": ots.Security([2, 7], 1.3)},
    "scenarios": {"scenarios": {"low": {2: 20}, "high": {2: 70}}},
}


@functools.cache
def posed(kind, cap=400, **more):
    problem = ots.Problem(wheel(cap), max_open=1, **KINDS.get(kind, {}), **more)
    return problem, GroundTruth(problem).optimum


class Total(ots.BigMModel):
    validity = ots.Validity.KEEPS_ALL

    def build(self):
        super().build()
        total = self.linopy.add_variables(coords=self.dispatch.sum("generator").coords, name="total")
        self.linopy.add_constraints(total - self.dispatch.sum("generator") == 0)


class LazyCap(ots.BigMModel):
    def separate(self, solution):
        if is_over := solution["dispatch"].sel(generator=1).max() > CAP + 1e-4:
            self.linopy.add_constraints(self.dispatch.sel(generator=1) <= CAP)
        return is_over


class Standby(ots.BigMModel):
    """Unit 2 costs 7 an hour while it runs, and it must."""

    def build(self):
        super().build()
        on = self.linopy.add_variables(coords=[self.generators[1:2]], binary=True, name="on")
        self.linopy.add_constraints(on.sum() >= 1)
        self.linopy.add_objective(self.linopy.objective.expression + 7 * on.sum(), overwrite=True)


def fixing(claim):
    class Fixing(ots.BigMModel):
        validity = claim

        def build(self):
            super().build()
            self.linopy.add_constraints(self.closed.sel(branch=1) == 1)

    return Fixing


each_kind = pytest.mark.parametrize("kind", KINDS)
each_solver = pytest.mark.parametrize("solver", SOLVERS)


@each_solver
@each_kind
def test_a_claim_with_options_and_a_search_proves_the_optimum_and_has_its_variables(solver, kind):
    problem, optimum = posed(kind)
    for search in (None, "greedy"):
        result = ots.solve(
            problem, model=Total, solver=solver, solver_options=NO_PRESOLVE[solver], search=search, gap=1e-6
        )
        assert result.status == "optimal" and result.cost == close(optimum) and result.model_name is None
    solution = result.solution
    assert np.ravel(solution["total"]) == pytest.approx([grid.total_demand for grid in problem.grids])
    assert solution["dispatch"].values == pytest.approx(result.after.dispatch.values)
    assert solution["branch"][solution["closed"] == 0].values.tolist() == list(result.open_branches)
    ots.save(result, "result.json")
    loaded = ots.load_result("result.json")
    assert loaded.solution.equals(solution) and loaded.solver_options == NO_PRESOLVE[solver]


@each_solver
@each_kind
def test_lazy_rows_state_the_same_as_a_limit_in_the_grid(solver, kind):
    """`LazyCap` does not call its base's `separate`, and the outages still hold."""
    (problem, free), capped = posed(kind), posed(kind, CAP)[1]
    result = ots.solve(problem, model=LazyCap, solver=solver, gap=1e-6)
    assert result.status == "optimal" and result.cost == close(capped) and capped > free + 1
    assert result.solution["dispatch"].sel(generator=1).max() == close(CAP)


@each_solver
@each_kind
def test_a_models_own_costs_and_binaries(solver, kind):
    problem, optimum = posed(kind)
    result = ots.solve(problem, model=Standby, solver=solver, search="greedy", gap=1e-6)
    assert result.status == "optimal" and result.cost_parts["model"] == close(7)
    assert result.cost_parts["generation"] == close(optimum) and result.solution["on"].sel(generator=2) == 1
    ots.save(result, "result.json")
    assert ots.load_result("result.json").in_scenario().solution["on"].sel(generator=2) == 1


@each_solver
@each_kind
def test_shedding(solver, kind):
    problem, optimum = posed(kind, CAP, shed_price=25)
    result = ots.solve(problem, strategy="spanning-tree", solver=solver, gap=1e-6)
    assert result.status == "optimal" and result.cost == close(optimum) and optimum < posed(kind, CAP)[1] - 1
    assert result.cost_parts["shedding"] == close(25 * sum(result.shed.values()))


@each_solver
def test_a_limit_among_the_options_ends_the_solve_and_a_wrong_option_is_named(solver):
    grid = ots.read_grid("pglib_opf_case30_ieee")
    options = NO_NODES[solver] | NO_PRESOLVE[solver]
    result = ots.solve(
        grid, strategy="spanning-tree", max_open=3, solver=solver, solver_options=options, gap=0
    )
    assert result.stop_reason == "finished" and result.nodes <= 1 and "a limit among" in result.notes[-1]
    with pytest.raises(ots.InputError, match=f"{solver} has no option no_such"):
        ots.solve(grid, solver=solver, solver_options={"no_such": 1})
    for value in ("many", -7):
        with pytest.raises(ots.InputError, match="does not take the value"):
            ots.solve(grid, solver=solver, solver_options=dict.fromkeys(NO_NODES[solver], value))


@pytest.mark.parametrize(("solver", "name"), [("highs", "objective_bound"), ("gurobi", "Cutoff")])
def test_a_cutoff_would_prove_what_is_false(solver, name):
    with pytest.raises(ots.InputError, match=f"{name} is refused"):
        ots.solve(wheel(), solver=solver, solver_options={name: 1})


def test_linopy_has_the_solution_and_refuses_to_solve_by_itself():
    grid = ots.read_grid("pglib_opf_case24_ieee_rts__api")
    model = Total(grid, ots.SpanningTree().compute(grid), max_open=0)
    with pytest.raises(ots.InputError, match="call solve on the OTSModel"):
        model.linopy.solve()
    model.solve(gap=1e-7)
    assert model.linopy.objective.value == close(148_857.40)
    assert model.linopy.variables["total"].solution == close(grid.total_demand)
    assert model.linopy.solution["closed"].min() == 1


@pytest.mark.parametrize(
    "labels", [[(1, 2), (2, 3)], pd.date_range("2030-01-01", periods=2), ["a", 7], [0.5, 1.5], []], ids=str
)
def test_any_labels_are_saved(labels):
    class Labelled(ots.BigMModel):
        def build(self):
            super().build()
            self.linopy.add_variables(
                1, 1, [pd.Index(labels, name="own", tupleize_cols=False), self.buses], name="one"
            )

    ots.save(result := ots.solve(wheel(), model=Labelled, max_open=0), "result.json")
    assert (
        ots.load_result("result.json").solution.equals(result.solution)
        and (result.solution["one"] == 1).all()
    )


def test_a_milp_with_no_solution_logs_nothing(caplog):
    model = Total(grid := wheel().with_demand({2: 900}), ots.SpanningTree().compute(grid))
    assert model.solve().status == model.linopy.termination_condition == "infeasible" and not caplog.text


def test_a_solve_with_no_model_has_the_usual_variables():
    problem = posed("scenarios", CAP, shed_price=25)[0]
    default, milp = ots.solve(problem, gap=0), ots.solve(problem, model=Total, gap=0)
    xr.testing.assert_allclose(default.solution["dispatch"], milp.solution["dispatch"], atol=1e-5)
    assert all(default.solution[name].dims == milp.solution[name].dims for name in default.solution)
    assert default.solution["shed"].sum() == close(float(milp.solution["shed"].sum()))


@pytest.mark.parametrize("step", [0, 1e-3])
def test_a_separate_that_never_ends(step):
    class Endless(ots.BigMModel):
        max_rounds = 5

        def separate(self, solution):
            self.linopy.add_constraints(
                self.dispatch.sel(generator=1) <= solution["dispatch"].values[0] - step
            )
            return True

    with pytest.raises(
        ots.InputError, match="Endless.separate " + ("has refused" if step else "would never end")
    ):
        ots.solve(wheel(), model=Endless)


def test_a_model_that_reshapes_closed():
    class Hourly(ots.BigMModel):
        def add_switches(self):
            self.closed = self.linopy.add_variables(coords=[self.scenarios, self.switches], binary=True)

    with pytest.raises(ots.InputError, match=r"closed is over .* in Hourly"):
        ots.solve(posed("scenarios")[0], model=Hourly)


def test_a_class_that_writes_a_step_does_not_inherit_a_claim():
    class Same(Total):
        pass

    class Other(Total):
        def build(self):
            super().build()

    assert (ots.CycleModel.validity, Same.validity, Other.validity) == (Total.validity, Total.validity, None)
    Same.build = Other.build
    assert Same.validity is None
    with pytest.raises(ots.InputError, match="must be a Validity or None"):
        ots.solve(wheel(), model=fixing(True))


@pytest.mark.plants_a_false_bound
def test_only_a_claim_to_keep_an_optimum_proves_and_it_says_so():
    problem, optimum = posed("plain")
    heuristic, claimed = (ots.solve(problem, model=fixing(ots.Validity(level))) for level in (0, 1))
    assert heuristic.cost == close(claimed.cost) and claimed.cost > optimum + 1
    assert heuristic.status == "feasible" and heuristic.lower_bound <= optimum
    assert claimed.status == "optimal" and claimed.rests_on_claim
    refuted = ots.solve(problem, model=fixing(ots.Validity.KEEPS_ALL), start=[1], gap=0)
    assert refuted.cost == close(optimum) and refuted.lower_bound <= optimum + 1e-6


@each_kind
def test_the_check_on_ones_own_grid(kind):
    problem = posed(kind)[0]
    found = ots.check_claim(Total, problem)
    assert found.verdict == "holds" and found.n_plans >= len(GroundTruth(problem).plans)
    found = ots.check_claim(fixing(ots.Validity.KEEPS_ALL), problem)
    assert found.verdict == "refuted" and [own.open_branches for own in found.witnesses] == [(1,)]
    assert ots.check_claim(LazyCap, problem).cuts_off_the_best


@pytest.mark.slow
def test_the_check_on_random_grids_tells_all_plans_from_an_optimum():
    class NoDearPlans(ots.BigMModel):
        validity = ots.Validity.KEEPS_OPTIMUM

        def build(self):
            super().build()
            if len(self.switches) and ots.solve(self.problem, gap=0).plan == ots.Plan():
                self.linopy.add_constraints(self.closed == 1)

    check_model(NoDearPlans, examples=10, features=[])
    with pytest.raises(CheckFailed, match="says infeasible of a plan"):
        check_model(NoDearPlans, features=[], level=ots.Validity.KEEPS_ALL)


@pytest.mark.slow
def test_the_example_of_lazy_cycles_agrees_with_enumeration():
    check_model(runpy.run_path(str(ROOT / "examples" / "cycle_cuts.py"))["LazyCycles"], examples=25)


def test_the_commands(capsys):
    ots.write_grid(wheel(), "wheel.m")
    Path("mine.py").write_text(
        "from tests.models.test_own_models import *\nWrong = fixing(ots.Validity.KEEPS_OPTIMUM)"
    )
    assert main(["check", "mine.py:Total", "--case", "wheel.m", "--max-open", "1"]) == 0
    assert "Yes, on this grid" in capsys.readouterr().out
    assert main(["check", "--model", "mine.py:Wrong", "--case", "wheel.m", "--max-open", "1", "--json"]) == 1
    assert json.loads(capsys.readouterr().out)["witnesses"][0]["open_branches"] == [1]
    words = "solve wheel.m --model mine.py:Total --search greedy --solver-option presolve=off --json"
    assert main(words.split()) == 0
    assert json.loads(capsys.readouterr().out)["solver_options"] == {"presolve": "off"}


def test_a_search_that_never_ends_feeds_the_milp_and_ends_with_it():
    class Insisting(ots.Search):
        def run(self, state):
            while state.running():
                state.offer([1])

    problem, optimum = posed("plain")
    result = ots.solve(
        problem, model=fixing(ots.Validity.HEURISTIC), search=Insisting(), time_limit=5, threads=1
    )
    assert result.cost == close(optimum) and result.stop_reason != "time_limit"


def test_too_little_time_for_a_best_plan_does_not_read_as_harmless():
    check = ots.check_big_ms(ots.Constant(1), ots.read_grid("paper14"), max_open=1)
    unfinished = attrs.evolve(check, best=attrs.evolve(check.best, plan=ots.Plan(), status="feasible"))
    assert check.does_harm and unfinished.best_plan is unfinished.does_harm is None
    assert unfinished.harm.startswith("Not known")
