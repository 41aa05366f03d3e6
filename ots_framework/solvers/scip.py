"""SCIP."""

from typing import Any

import numpy as np

from ots_framework.common.errors import SolverError, require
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

_INFINITY = 1e20
_MOST_THREADS = 64


def solve(program: Program, request: Request) -> Solution:
    scip = require("pyscipopt", "scip")
    if not program.integer.any():
        return _solve_lp(scip, program, request)
    model = scip.Model()
    model.hideOutput("display/verblevel" not in request.options)
    x = _load(scip, model, program)
    model.setParam("limits/time", min(request.deadline.remaining, _INFINITY))
    model.setParam("limits/gap", request.gap)
    model.setParam("lp/threads", min(request.threads, _MOST_THREADS))
    model.setParam("randomization/randomseedshift", request.seed)
    model.setParam("misc/catchctrlc", False)
    _set_users(model, request.options)
    if not request.presolve:
        model.setPresolve(scip.SCIP_PARAMSETTING.OFF)
    if request.start:
        model.setParam("heuristics/completesol/maxunknownrate", 1.0)
        start = model.createPartialSol()
        for column, value in request.start.items():
            model.setSolVal(start, x[column], value)
        model.addSol(start)

    def incumbent() -> tuple[float, np.ndarray]:
        best = model.getBestSol()
        return model.getSolObjVal(best), np.array([model.getSolVal(best, v) for v in x])

    def poll(*_: Any) -> None:
        request.on_bound(model.getDualbound())
        if request.deadline.expired:
            model.interruptSolve()

    events = scip.SCIP_EVENTTYPE
    model.attachEventHandlerCallback(poll, [events.NODESOLVED, events.LPSOLVED], name="poll")
    model.attachEventHandlerCallback(
        lambda *_: request.on_solution(*incumbent()), [events.BESTSOLFOUND], name="incumbent"
    )
    try:
        model.optimizeNogil()
    except Exception as error:  # PySCIPOpt raises nothing more specific.
        raise SolverError(f"SCIP failed: {error}") from error

    status = model.getStatus()
    if status == "infeasible":
        return INFEASIBLE
    if status in ("unbounded", "inforunbd"):
        raise UnboundedRay
    if status not in ("optimal", "userinterrupt") and not status.endswith("limit"):
        raise SolverError(f"SCIP ended with status '{status}'")
    outcome = Outcome.SOLVED if status in ("optimal", "gaplimit") else Outcome.STOPPED
    if not model.getNSols():
        return Solution(outcome, bound=model.getDualbound(), nodes=model.getNTotalNodes())
    objective, values = incumbent()
    return Solution(outcome, objective, model.getDualbound(), values, nodes=model.getNTotalNodes())


def _set_users(model: Any, options: SolverOptions) -> None:
    known = model.getParams() if options else {}
    for name, value in options.items():
        try:
            if type(known[name])(value) != value:  # SCIP would round it.
                raise ValueError
            model.setParam(name, value)
        except (KeyError, TypeError, ValueError, OverflowError):
            raise refused_option("scip", name, value, name in known) from None


def _load(scip: Any, model: Any, program: Program) -> list[Any]:
    lower, upper = np.clip([program.lower, program.upper], -_INFINITY, _INFINITY)
    x = [
        model.addVar(vtype="I" if integer else "C", lb=low, ub=high, obj=cost)
        for integer, low, high, cost in zip(program.integer, lower, upper, program.cost, strict=True)
    ]
    model.addObjoffset(program.offset)
    sides = np.clip([program.row_lower, program.row_upper], -_INFINITY, _INFINITY).T.tolist()
    for terms, (low, high) in zip(_terms(program), sides, strict=True):
        total = scip.quicksum(coefficient * x[column] for column, coefficient in terms)
        model.addCons(scip.ExprCons(total, lhs=low, rhs=high))
    return x


def _solve_lp(scip: Any, program: Program, request: Request) -> Solution:
    """Go straight to SCIP's LP solver: SCIP itself loses the duals of rows that it simplifies."""
    if request.deadline.expired:
        return Solution(Outcome.STOPPED)
    lp = scip.LP()

    def finite(bounds: np.ndarray) -> list[float]:
        return np.clip(bounds, -lp.infinity(), lp.infinity()).tolist()

    empty: list[list[Any]] = [[] for _ in program.cost]
    lp.addCols(empty, program.cost.tolist(), finite(program.lower), finite(program.upper))
    lp.addRows(_terms(program), finite(program.row_lower), finite(program.row_upper))
    if request.deadline.remaining < _INFINITY:
        lp.setRealParam(scip.SCIP_LPPARAM.LPTILIM, max(request.deadline.remaining, 1e-3))
    try:
        objective = lp.solve() + program.offset
    except Exception as error:
        raise SolverError(f"SCIP failed: {error}") from error
    if lp.isOptimal():
        values, duals = np.array(lp.getPrimal()), np.array(lp.getDual())
        return Solution(Outcome.SOLVED, objective, objective, values, duals)
    if lp.getDualRay() is not None:
        return INFEASIBLE
    if lp.getPrimalRay() is not None:
        raise UnboundedRay
    if request.deadline.expired:
        return Solution(Outcome.STOPPED)
    raise SolverError("SCIP ended an LP with no verdict")


def _terms(program: Program) -> list[list[tuple[int, float]]]:
    matrix = program.matrix
    entries = list(zip(matrix.indices.tolist(), matrix.data.tolist(), strict=True))
    spans = map(slice, matrix.indptr[:-1], matrix.indptr[1:])
    return [[entry for entry in entries[span] if entry[1]] for span in spans]
