"""HiGHS: one-off solves, and an LP that stays loaded between solves."""

import math
import threading
from pathlib import Path
from typing import Any, NamedTuple

import highspy
import numpy as np
from scipy import sparse

from ots_framework.common.errors import SolverError
from ots_framework.common.runtime import Deadline
from ots_framework.solvers.program import Program
from ots_framework.solvers.request import (
    INFEASIBLE,
    Outcome,
    Request,
    Solution,
    SolverOptions,
    UnboundedRay,
    refused_option,
)

# highspy's type stubs lag behind the library.
_Status: Any = highspy.HighsModelStatus
_STOPPED = (
    _Status.kTimeLimit,
    _Status.kInterrupt,
    _Status.kHighsInterrupt,
    _Status.kSolutionLimit,
    _Status.kIterationLimit,
)
_INFEASIBLE = (_Status.kInfeasible, _Status.kObjectiveBound)
_DECIDED = (_Status.kOptimal, *_INFEASIBLE, _Status.kUnbounded, *_STOPPED)

# What to try, in turn and from a cold start, when an LP ends undecided.
_RETRIES: tuple[dict[str, Any], ...] = (
    {"presolve": "on", "solver": "ipm"},
    {"presolve": "on", "solver": "simplex"},
    {"presolve": "off", "solver": "simplex", "simplex_strategy": 4},
)
_WARM: dict[str, Any] = {"presolve": "off", "solver": "simplex", "simplex_strategy": 1}

_BOUND_FOCUS: dict[str, Any] = {
    "mip_heuristic_effort": 0.0,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
}

_this_thread = threading.local()


def solve(program: Program, request: Request) -> Solution:
    highs = _load(program)
    _set(highs, random_seed=request.seed, mip_rel_gap=request.gap)
    if request.focus_on_bound:
        _set(highs, **_BOUND_FOCUS)
    _set_users(highs, request.options)
    if not request.presolve:
        _set(highs, presolve="off")
    if not program.integer.any():
        return _lp_solution(highs, _run_lp(highs, request.deadline))

    if request.start:
        columns = np.array(list(request.start), dtype=np.int32)
        highs.setSolution(len(columns), columns, np.array(list(request.start.values()), float))

    def poll(event: Any) -> None:
        request.on_bound(event.data_out.mip_dual_bound)
        if request.deadline.expired:
            event.interrupt()

    def improved(event: Any) -> None:
        found = event.data_out
        request.on_solution(found.objective_function_value, np.array(found.mip_solution))

    highs.cbMipInterrupt.subscribe(poll)
    highs.cbMipImprovingSolution.subscribe(improved)
    status = _run_milp(highs, request)
    if status not in _DECIDED:
        _set(highs, presolve="off")
        status = _run_milp(highs, request)
    outcome = _verdict(highs, status)
    if outcome is Outcome.INFEASIBLE:
        return INFEASIBLE
    info = highs.getInfo()
    bound = info.mip_dual_bound if info.valid else -math.inf
    if info.primal_solution_status != highspy.kSolutionStatusFeasible:
        return Solution(outcome, bound=bound, nodes=max(info.mip_node_count, 0))
    values = np.array(highs.getSolution().col_value)
    return Solution(outcome, info.objective_function_value, bound, values, nodes=max(info.mip_node_count, 0))


def write_program(program: Program, path: Path, column_names: list[str]) -> None:
    """Write an LP or MPS file, as the suffix says."""
    highs = _load(program)
    for column, name in enumerate(column_names):
        highs.passColName(column, name)
    if highs.writeModel(str(path)) == highspy.HighsStatus.kError:
        raise OSError("HiGHS could not write the model")


class Vertex(NamedTuple):
    """An optimum of the `program`, and masks of the columns and rows that are in its basis."""

    program: Program
    values: np.ndarray
    basic_columns: np.ndarray
    basic_rows: np.ndarray


class WarmLP:
    """An LP kept alive, so that each solve starts from the last basis.

    `ceiling` is an objective that no feasible point exceeds. Dual simplex passes it within a few
    pivots on an infeasible LP, where on a large grid it can take seconds to find a ray.
    """

    def __init__(self, program: Program, ceiling: float = math.inf) -> None:
        self._unit, self._unit_price = program.unit, program.unit_price
        self._program = program.in_units()[0]
        self._ceiling = ceiling / (self._unit * self._unit_price)
        self._basis: Any = None
        self._highs: Any = None
        self.restart()

    def set_columns(self, columns: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> None:
        unit = self._unit
        self._highs.changeColsBounds(len(columns), columns.astype(np.int32), lower / unit, upper / unit)

    def set_rows(self, rows: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> None:
        self._highs.changeRowsBounds(len(rows), rows.astype(np.int32), lower / self._unit, upper / self._unit)

    def set_cost(self, cost: np.ndarray) -> None:
        self._highs.changeColsCost(len(cost), np.arange(len(cost), dtype=np.int32), cost / self._unit_price)

    def add_to_cost(self, columns: np.ndarray, prices: np.ndarray) -> None:
        """To the program's own cost of these. A ceiling is for that alone."""
        cost = self._program.cost[columns] + prices / self._unit_price
        self._highs.changeColsCost(len(columns), columns.astype(np.int32), cost)
        _set(self._highs, objective_bound=math.inf if prices.any() else self._ceiling)

    def set_ceiling(self, ceiling: float) -> None:
        """Until the next `restart`, an objective above this counts as infeasible too."""
        _set(self._highs, objective_bound=min(ceiling / (self._unit * self._unit_price), self._ceiling))

    def set_entries(self, rows: np.ndarray, columns: np.ndarray, values: np.ndarray) -> None:
        """Change coefficients in place, which keeps the basis."""
        for entry in zip(rows.tolist(), columns.tolist(), values.tolist(), strict=True):
            self._highs.changeCoeff(*entry)

    def add_rows(self, matrix: sparse.csr_array, lower: np.ndarray, upper: np.ndarray) -> None:
        sides = lower / self._unit, upper / self._unit
        self._highs.addRows(len(lower), *sides, matrix.nnz, matrix.indptr, matrix.indices, matrix.data)

    def drop_rows(self, rows: np.ndarray) -> None:
        self._highs.deleteRows(len(rows), rows.astype(np.int32))

    def solve(self, deadline: Deadline | None = None) -> Solution:
        highs, before = self._highs, self._highs.getBasis()
        solution = _lp_solution(highs, _run_lp(highs, deadline or Deadline()))
        _set(highs, **_WARM)
        if solution.values is None and before.valid and not highs.getInfo().basis_validity:
            highs.setBasis(before)  # A retry from cold has lost it.
        if solution.values is None or solution.duals is None or self._unit == self._unit_price == 1:
            return solution
        objective = solution.objective * self._unit * self._unit_price
        values, duals = solution.values * self._unit, solution.duals * self._unit_price
        return Solution(solution.outcome, objective, objective, values, duals)

    def vertex(self) -> Vertex | None:
        """The last optimum, with the LP as it now stands. None if the solver has no basis for it."""
        lp, basis, unit = self._highs.getLp(), self._highs.getBasis(), self._unit
        if not basis.valid:
            return None
        entries, shape = lp.a_matrix_, (lp.num_row_, lp.num_col_)
        kind = sparse.csc_array if entries.format_ == highspy.MatrixFormat.kColwise else sparse.csr_array
        program = Program(
            np.array(lp.col_cost_) * self._unit_price,
            np.array(lp.col_lower_) * unit,
            np.array(lp.col_upper_) * unit,
            kind((entries.value_, entries.index_, entries.start_), shape=shape),
            np.array(lp.row_lower_) * unit,
            np.array(lp.row_upper_) * unit,
            unit=unit,
            unit_price=self._unit_price,
        )
        columns, rows = (
            np.array([status == highspy.HighsBasisStatus.kBasic for status in each], dtype=bool)
            for each in (basis.col_status, basis.row_status)
        )
        return Vertex(program, np.array(self._highs.getSolution().col_value) * unit, columns, rows)

    def column_duals(self) -> np.ndarray:
        return np.array(self._highs.getSolution().col_dual) * self._unit_price

    def farkas_ray(self) -> np.ndarray | None:
        """Row multipliers that prove the last solve infeasible, if the solver has them."""
        _, found, ray = self._highs.getDualRay()
        return np.asarray(ray) if found else None

    def remember_basis(self) -> None:
        """Make the present basis the one that `restart` returns to."""
        basis = self._highs.getBasis()
        self._basis = basis if basis.valid else None

    def restart(self) -> None:
        """Return to the program as first given, with no trace of any solve since."""
        self._highs = _load(self._program)
        _set(self._highs, objective_bound=self._ceiling)
        if self._basis is not None:
            _set(self._highs, **_WARM)
            self._highs.setBasis(self._basis)


def _load(program: Program) -> highspy.Highs:
    highs = highspy.Highs()
    _set(highs, output_flag=False)
    if not program.integer.any():
        # Devex pricing: exact steepest-edge weights cost more to rebuild than a re-solve takes.
        _set(highs, simplex_dual_edge_weight_strategy=1)
    matrix = program.matrix
    status = highs.passModel(
        len(program.cost),
        len(program.row_lower),
        matrix.nnz,
        int(highspy.MatrixFormat.kRowwise),
        int(highspy.ObjSense.kMinimize),
        program.offset,
        program.cost,
        program.lower,
        program.upper,
        program.row_lower,
        program.row_upper,
        matrix.indptr.astype(np.int32),
        matrix.indices.astype(np.int32),
        matrix.data,
        program.integer.astype(np.int32),
    )
    if status == highspy.HighsStatus.kError:
        raise SolverError("HiGHS refused the model: a coefficient is too large or not a number")
    return highs


def _set(highs: highspy.Highs, **options: Any) -> None:
    for name, value in options.items():
        if highs.setOptionValue(name, value) != highspy.HighsStatus.kOk:
            raise SolverError(f"HiGHS refused the option {name}={value!r}")


def _set_users(highs: highspy.Highs, options: SolverOptions) -> None:
    for name, value in options.items():
        # From text, HiGHS reads a value of whichever type the option has.
        if highs.setOptionValue(name, str(value)) != highspy.HighsStatus.kOk:
            raise refused_option(
                "highs", name, value, highs.getOptionType(name)[0] == highspy.HighsStatus.kOk
            )


def _run_milp(highs: highspy.Highs, request: Request) -> Any:
    _set(
        highs, time_limit=min(request.deadline.remaining, float(request.options.get("time_limit", math.inf)))
    )
    return run_and_release_threads(highs, int(request.options.get("threads", request.threads)))


def _run(highs: highspy.Highs, deadline: Deadline) -> Any:
    # An LP's clock runs on across solves of one model. A MILP's starts anew each time.
    _set(highs, time_limit=highs.getRunTime() + deadline.remaining)
    return run_and_release_threads(highs)


def run_and_release_threads(highs: highspy.Highs, threads: int = 1) -> Any:
    """Run a model, and leave no pool of threads behind.

    HiGHS keeps one pool for each calling thread, and fails when a later solve, which may be the
    user's own, asks for another size. A solve inside another's callback takes the pool as it is.
    """
    nested = getattr(_this_thread, "is_solving", False)
    _set(highs, threads=0 if nested else threads)
    if nested:
        highs.run()
        return highs.getModelStatus()
    release_thread_pool()
    _this_thread.is_solving = True
    try:
        highs.run()
    finally:
        _this_thread.is_solving = False
        release_thread_pool()
    return highs.getModelStatus()


def release_thread_pool() -> None:
    """Let this thread's next solve choose its number of threads."""
    if not getattr(_this_thread, "is_solving", False):
        highspy.Highs.resetGlobalScheduler(True)


def _run_lp(highs: highspy.Highs, deadline: Deadline) -> Any:
    status = _run(highs, deadline)
    for options in _RETRIES:
        if status in _DECIDED:
            break
        highs.clearSolver()
        _set(highs, **options)
        status = _run(highs, deadline)
    return status


def _verdict(highs: highspy.Highs, status: Any) -> Outcome:
    if status == _Status.kOptimal:
        return Outcome.SOLVED
    if status in _INFEASIBLE:
        return Outcome.INFEASIBLE
    if status in _STOPPED:
        return Outcome.STOPPED
    if status in (_Status.kUnbounded, _Status.kUnboundedOrInfeasible):
        raise UnboundedRay
    raise SolverError(f"HiGHS ended with status '{highs.modelStatusToString(status)}'")


def _lp_solution(highs: highspy.Highs, status: Any) -> Solution:
    outcome = _verdict(highs, status)
    if outcome is not Outcome.SOLVED:
        return INFEASIBLE if outcome is Outcome.INFEASIBLE else Solution(outcome)
    solution, objective = highs.getSolution(), highs.getObjectiveValue()
    values, duals = np.array(solution.col_value), np.array(solution.row_dual)
    return Solution(outcome, objective, objective, values, duals)
