"""CPLEX."""

import sys
from functools import reduce
from typing import Any

import numpy as np
from scipy import sparse

from ots_framework.common.errors import SolverError, require
from ots_framework.solvers.program import Program
from ots_framework.solvers.request import (
    INFEASIBLE,
    Outcome,
    Request,
    Solution,
    SolverOptions,
    UnboundedRay,
    over_the_licence,
    refused_option,
)

_SENSE = {"<": "L", ">": "G", "=": "E"}
_SIZE_LIMIT_ERROR = 1016
_INFINITY = 1e20


def solve(program: Program, request: Request) -> Solution:
    cplex = require("cplex", "cplex")
    try:
        with cplex.Cplex() as model:
            return _solve(cplex, model, program, request)
    except cplex.exceptions.CplexError as error:
        if _SIZE_LIMIT_ERROR in error.args:
            raise SolverError(over_the_licence("CPLEX", program.matrix.shape)) from error
        raise SolverError(f"CPLEX failed: {error}") from error


def _solve(cplex: Any, model: Any, program: Program, request: Request) -> Solution:
    for stream in ("log", "results", "warning", "error"):
        getattr(model, f"set_{stream}_stream")(None)
    rows = _load(model, program)
    is_mip = bool(program.integer.any())
    model.parameters.timelimit.set(min(request.deadline.remaining, 1e75))
    model.parameters.mip.tolerances.mipgap.set(request.gap)
    model.parameters.threads.set(request.threads)
    model.parameters.randomseed.set(request.seed)
    _set_users(cplex, model, request.options)
    if not request.presolve:
        model.parameters.preprocessing.presolve.set(0)
    if is_mip:
        _watch(cplex, model, request)
        if request.start:
            start = [[int(c) for c in request.start], [float(v) for v in request.start.values()]]
            model.MIP_starts.add(start, model.MIP_starts.effort_level.solve_MIP)

    found, codes = model.solution, model.solution.status
    model.solve()
    status, words = found.get_status(), found.get_status_string()
    if status in (codes.infeasible, codes.MIP_infeasible):
        return INFEASIBLE
    if "unbounded" in words:
        raise UnboundedRay
    solved = "optimal" in words and "non-optimal" not in words
    if not solved and "limit" not in words and "abort" not in words:
        raise SolverError(f"CPLEX ended with status '{words}'")
    if not solved and "limit" not in words and not request.deadline.expired:
        request.deadline.interrupt()  # CPLEX takes Ctrl-C for itself.

    outcome = Outcome.SOLVED if solved else Outcome.STOPPED
    if not is_mip:
        if not solved:
            return Solution(outcome)
        objective, duals = found.get_objective_value(), found.get_dual_values()
        values = np.array(found.get_values())
        return Solution(outcome, objective, objective, values, program.row_duals(rows, duals))
    bound, nodes = found.MIP.get_best_objective(), found.progress.get_num_nodes_processed()
    if not found.is_primal_feasible():
        return Solution(outcome, bound=bound, nodes=nodes)
    return Solution(outcome, found.get_objective_value(), bound, np.array(found.get_values()), nodes=nodes)


def _set_users(cplex: Any, model: Any, options: SolverOptions) -> None:
    """Their names are those of CPLEX's Python API, such as mip.cuts.gomory."""
    for name, value in options.items():
        parameter = reduce(lambda group, part: getattr(group, part, None), name.split("."), model.parameters)
        try:
            parameter.set(value)
        except (AttributeError, TypeError, cplex.exceptions.CplexError):
            raise refused_option("cplex", name, value, hasattr(parameter, "set")) from None
        if name.endswith("display"):
            model.set_log_stream(sys.stdout)
            model.set_results_stream(sys.stdout)


def _load(model: Any, program: Program) -> np.ndarray:
    kinds = ""
    if program.integer.any():
        binary = (program.lower >= 0) & (program.upper <= 1)
        kinds = "".join(np.where(program.integer, np.where(binary, "B", "I"), "C"))
    lower, upper = (np.clip(b, -_INFINITY, _INFINITY).tolist() for b in (program.lower, program.upper))
    model.variables.add(obj=program.cost.tolist(), lb=lower, ub=upper, types=kinds)
    model.objective.set_offset(float(program.offset))
    rows, senses, sides = program.one_sided()
    model.linear_constraints.add(
        _sparse_rows(program.matrix[rows]), [_SENSE[sense] for sense in senses], sides.tolist()
    )
    if (ind := program.indicators) is not None:
        model.indicator_constraints.add_batch(
            lin_expr=_sparse_rows(ind.matrix),
            sense=[_SENSE[sense] for sense in ind.sense],
            rhs=ind.rhs.tolist(),
            indvar=ind.switch.tolist(),
            complemented=[int(not when) for when in ind.when],
        )
    return rows


def _sparse_rows(matrix: sparse.csr_array) -> list[list[list[Any]]]:
    spans = map(slice, matrix.indptr[:-1], matrix.indptr[1:])
    return [[matrix.indices[span].tolist(), matrix.data[span].tolist()] for span in spans]


def _watch(cplex: Any, model: Any, request: Request) -> None:
    class Watcher(cplex.callbacks.MIPInfoCallback):
        best = np.inf

        def __call__(self) -> None:
            if self.has_incumbent() and self.get_incumbent_objective_value() < self.best:
                self.best = self.get_incumbent_objective_value()
                request.on_solution(self.best, np.array(self.get_incumbent_values()))
            request.on_bound(self.get_best_objective_value())
            if request.deadline.expired:
                self.abort()

    model.register_callback(Watcher)
