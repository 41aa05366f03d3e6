import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import ots_framework as ots
from ots_framework.common.runtime import Deadline
from ots_framework.solvers import highs, run
from ots_framework.solvers.program import Program
from ots_framework.solvers.request import Outcome, Request
from tests.support import SOLVERS, triangle

each_solver = pytest.mark.parametrize("solver", SOLVERS)


def market_split(rows=7, columns=60):
    """Cornuéjols and Dawande's family: tiny, feasible by construction, and hopeless to search."""
    rng = np.random.default_rng(0)
    matrix, hidden = rng.integers(0, 100, (rows, columns)), rng.integers(0, 2, columns)
    sides, ones = 1.0 * matrix @ hidden, np.ones(columns)
    return Program(ones, 0 * ones, ones, 1.0 * matrix, sides, sides, ones > 0, offset=5.0), hidden


@each_solver
def test_an_lp_has_its_values_duals_and_offset(solver, capfd):
    # min x + 3y + 10 with x + y ≥ 4 and 0 ≤ x − y ≤ 2
    program = Program(
        np.array([1.0, 3]), np.zeros(2), np.full(2, np.inf), np.array([[1.0, 1], [1, -1]]),
        np.array([4.0, 0]), np.array([np.inf, 2]), offset=10.0,
    )  # fmt: skip
    solution = run(program, solver)
    assert solution.objective == pytest.approx(16)
    assert [*solution.values, *solution.duals] == pytest.approx([3, 1, 2, -1])
    assert run(program.with_bounds([0], 0, 1), solver).outcome is Outcome.INFEASIBLE
    assert capfd.readouterr() == ("", "")


@each_solver
def test_a_time_limit_with_no_incumbent_is_neither_a_solution_nor_infeasible(solver, capfd):
    program, hidden = market_split()
    solution = run(program, solver, Request(Deadline(0.3)))
    assert solution.outcome is Outcome.STOPPED and solution.values is None
    assert 5 < solution.bound <= hidden.sum() + 5
    assert capfd.readouterr() == ("", "")


ENDS_IN_MID_SOLVE = """
import sys, threading, time
from ots_framework.common.runtime import Deadline
from ots_framework.common.supervision import finishes_in_time
from ots_framework.solvers import run
from ots_framework.solvers.request import Request
from tests.solvers.test_solvers import market_split

deadline = Deadline()

def outlast_the_program(bound):
    if not deadline.expired:
        deadline.cancel()
        threading.main_thread().join()
        time.sleep(0.5)  # Python runs its exit handlers now.

def work():
    print(run(market_split()[0], sys.argv[1], Request(deadline, on_bound=outlast_the_program)).outcome)

print(finishes_in_time(work, deadline, 0))
"""


@pytest.mark.slow
@each_solver
def test_a_program_that_ends_in_mid_solve_lets_the_solver_finish(solver):
    command, root = [sys.executable, "-c", ENDS_IN_MID_SOLVE, solver], Path(__file__).parents[2]
    done = subprocess.run(command, cwd=root, capture_output=True, text=True, timeout=120)
    assert (done.returncode, done.stdout.split(), done.stderr) == (0, ["False", "stopped"], "")


@each_solver
def test_no_time_at_all_proves_nothing(solver):
    program, hidden = market_split()
    solution = run(program, solver, Request(Deadline(0)))
    assert solution.outcome is Outcome.STOPPED and solution.bound <= hidden.sum() + 5


@each_solver
def test_a_start_is_used_and_a_loose_gap_ends_the_solve(solver):
    program, hidden = market_split()
    request = Request(Deadline(60), gap=0.9, threads=2, seed=3, start=dict(enumerate(1.0 * hidden)))
    solution = run(program, solver, request)
    assert solution.outcome is Outcome.SOLVED
    assert solution.objective == pytest.approx(hidden.sum() + 5)


@each_solver
def test_cancelling_stops_a_solve_with_no_time_limit(solver):
    deadline = Deadline()
    request = Request(deadline, on_bound=lambda _: deadline.cancel())
    assert run(market_split()[0], solver, request).outcome is Outcome.STOPPED


def has_a_full_licence(solver):
    """Asks the solver's own package, so that a missing error of ours is not taken for one."""
    package = pytest.importorskip({"gurobi": "gurobipy", "cplex": "cplex"}[solver])
    too_large = package.GurobiError if solver == "gurobi" else package.exceptions.CplexSolverError
    try:
        if solver == "gurobi":
            with package.Env(params={"OutputFlag": 0}) as env, package.Model(env=env) as model:
                model.addVars(2500)
                model.optimize()
        else:
            with package.Cplex() as model:
                model.variables.add(obj=[1.0] * 2500)
                model.solve()
    except too_large:
        return False
    return True


@pytest.mark.parametrize("solver", ["gurobi", "cplex"])
def test_a_model_over_the_free_licence_names_the_way_out(solver):
    if has_a_full_licence(solver):
        pytest.skip("this machine has a full licence")
    with pytest.raises(ots.SolverError, match=r"2500 columns.*use the solver highs"):
        run(market_split(2, 2500)[0], solver, Request(Deadline(1)))


@pytest.mark.parametrize(
    ("solver", "package"), [("gurobi", "gurobipy"), ("cplex", "cplex"), ("scip", "pyscipopt")]
)
def test_a_missing_package_gives_the_install_command(solver, package, monkeypatch):
    monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(ots.MissingExtraError, match=f'pip install "{package}>='):
        ots.solve(triangle(), solver=solver)


def program_of(cost, upper, rows, integer=()):
    """Each row is its coefficients, its least and its most. Every column starts at 0."""
    matrix, least, most = (np.array(part, dtype=float) for part in zip(*rows, strict=True))
    cost, is_integer = np.array(cost, dtype=float), np.isin(np.arange(len(cost)), integer)
    return Program(cost, 0 * cost, np.array(upper, dtype=float), matrix, least, most, is_integer)


@each_solver
def test_a_falling_ray_is_unbounded_only_if_there_is_a_solution(solver):
    def twice_a_sum_is(total):
        return program_of([-1, 0, 0], [np.inf, 9, 9], [([0, 2, 2], total, total)], integer=[1, 2])

    assert run(twice_a_sum_is(3), solver).outcome is Outcome.INFEASIBLE
    with pytest.raises(ots.SolverError, match="no lower limit"):
        run(twice_a_sum_is(4), solver)


@each_solver
def test_a_row_whose_limits_cross_is_infeasible(solver):
    assert run(program_of([1, 1], [9, 9], [([1, 1], 3, 2)]), solver).outcome is Outcome.INFEASIBLE


@each_solver
def test_a_solvers_number_for_no_bound_is_no_bound(solver):
    program, heard = market_split()[0], []
    free = program.with_columns(np.array([-np.inf]), np.array([np.inf])).with_rows(np.eye(61)[-1:], -1, 1)
    free.cost[-1] = 1.0
    bounds = [run(free, solver, Request(Deadline(s), on_bound=heard.append)).bound for s in (0, 1e-3, 0.05)]
    assert all(bound == -np.inf or abs(bound) < 100 for bound in [*bounds, *heard])


@each_solver
@pytest.mark.parametrize("integer", [[], [2]])
def test_a_tiny_coefficient_counts(solver, integer):
    faint = run(program_of([1, 0, 0], [100, 1, 1], [([1e-10, 0, 0], 5e-9, np.inf)], integer), solver)
    assert faint.objective == pytest.approx(50)
    assert integer or faint.duals == pytest.approx([1e10])
    mixed = program_of([0, 1, 0], [1e11, 9, 1], [([-1e-10, 1, 0], 0, np.inf)], integer)
    assert run(mixed.with_bounds([0], 5e10, 1e11), solver).objective == pytest.approx(5)
    with pytest.raises(ots.SolverError, match="too far apart"):
        run(program_of([0, 1, 0], [1e17, 9, 1], [([-1e-16, 1, 0], 0, np.inf)], integer), solver)


@pytest.mark.parametrize("reactance", [1e9, 1e13])
@pytest.mark.parametrize("strategy", [None, "lwp-dp"])
def test_a_vast_reactance_still_feeds_its_bus(reactance, strategy):
    grid = triangle()
    buses, branches = [*grid.buses, ots.Bus(4, 10)], [*grid.branches, ots.Branch(4, 3, 4, reactance, 50)]
    result = ots.solve(ots.Grid(buses, branches, grid.generators), strategy=strategy)
    assert (result.status, result.cost) == ("optimal", pytest.approx(100))


def test_a_second_run_of_a_milp_on_highs_gets_only_the_time_that_is_left():
    model = highs._load(market_split()[0])
    for seconds in (0.2, 0.01):
        highs._run_milp(model, Request(Deadline(seconds)))
    assert model.getOptionValue("time_limit")[1] <= 0.01
