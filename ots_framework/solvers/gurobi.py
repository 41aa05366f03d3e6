"""Gurobi."""

import math
from typing import Any

import numpy as np

from ots_framework.common.errors import SolverError, require
from ots_framework.solvers.problem import Problem
from ots_framework.solvers.request import INFEASIBLE, UNBOUNDED_MESSAGE, Outcome, Request, Solution


def solve(problem: Problem, request: Request) -> Solution:
    gurobi = require("gurobipy", "gurobi")
    try:
        # The banner is printed when the environment starts, so silence must come with it.
        with gurobi.Env(params={"OutputFlag": 0}) as env, gurobi.Model(env=env) as model:
            return _solve(gurobi.GRB, model, problem, request)
    except gurobi.GurobiError as error:
        if error.errno == gurobi.GRB.Error.SIZE_LIMIT_EXCEEDED:
            rows, columns = problem.matrix.shape
            raise SolverError(
                f"the model ({rows} rows, {columns} columns) is over the size that this Gurobi "
                "licence allows: use the solver highs or scip, or a full licence"
            ) from error
        raise SolverError(f"Gurobi failed: {error}") from error


def _solve(grb: Any, model: Any, problem: Problem, request: Request) -> Solution:
    kinds = np.where(problem.integer, "I", "C")
    x = model.addMVar(len(kinds), problem.lower, problem.upper, problem.cost, kinds)
    model.ObjCon = problem.offset
    rows, senses, sides = problem.one_sided()
    constraints = model.addMConstr(problem.matrix[rows], x, senses, sides)
    if (ind := problem.indicators) is not None:
        for k, row in enumerate(ind.matrix @ x):
            switch = x[int(ind.switch[k])]
            model.addGenConstrIndicator(switch, bool(ind.when[k]), row, ind.sense[k], ind.rhs[k])
    if request.start:
        x[list(request.start)].Start = list(request.start.values())
    model.Params.TimeLimit = request.deadline.remaining
    model.Params.MIPGap = request.gap
    model.Params.Threads = request.threads
    model.Params.Seed = request.seed

    def callback(_: Any, where: int) -> None:
        if where == grb.Callback.MIPSOL:
            request.on_solution(model.cbGet(grb.Callback.MIPSOL_OBJ), model.cbGetSolution(x))
        elif where == grb.Callback.MIP:
            request.on_bound(model.cbGet(grb.Callback.MIP_OBJBND))
        if request.deadline.expired:
            model.terminate()

    model.optimize(callback)
    if model.Status == grb.INF_OR_UNBD:
        model.Params.DualReductions = 0
        model.optimize(callback)
    if model.Status == grb.INFEASIBLE:
        return INFEASIBLE
    if model.Status == grb.UNBOUNDED:
        raise SolverError(UNBOUNDED_MESSAGE)
    if model.Status not in (grb.OPTIMAL, grb.TIME_LIMIT, grb.INTERRUPTED):
        raise SolverError(f"Gurobi ended with status {model.Status}")

    if model.Status == grb.INTERRUPTED and not request.deadline.expired:
        request.deadline.interrupt()  # Gurobi takes Ctrl-C for itself.

    outcome = Outcome.SOLVED if model.Status == grb.OPTIMAL else Outcome.STOPPED
    if not model.IsMIP:
        if outcome is Outcome.STOPPED:
            return Solution(outcome)
        duals = problem.row_duals(rows, constraints.Pi)
        return Solution(outcome, model.ObjVal, model.ObjVal, x.X, duals)
    bound = getattr(model, "ObjBound", -math.inf)
    if not model.SolCount:
        return Solution(outcome, bound=bound)
    return Solution(outcome, model.ObjVal, bound, x.X)
