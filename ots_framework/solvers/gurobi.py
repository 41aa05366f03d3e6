"""Gurobi."""

import atexit
import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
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
    over_the_licence,
    refused_option,
)

_LIMITS = ("TIME", "NODE", "SOLUTION", "ITERATION", "WORK", "MEM")
# Starting an environment takes a licence token, so each is kept for the next solve. One thread may
# use an environment at a time, so there are as many as solves have run at once.
_idle_environments: list[Any] = []


@contextmanager
def _environment(gurobi: Any) -> Iterator[Any]:
    try:
        env = _idle_environments.pop()
    except IndexError:
        # The banner is printed when the environment starts, so silence must come with it.
        env = gurobi.Env(params={"OutputFlag": 0})
        atexit.register(env.dispose)
    try:
        yield env
    finally:
        _idle_environments.append(env)


def solve(program: Program, request: Request) -> Solution:
    gurobi = require("gurobipy", "gurobi")
    try:
        with _environment(gurobi) as env, gurobi.Model(env=env) as model:
            return _solve(gurobi.GRB, model, program, request)
    except gurobi.GurobiError as error:
        if error.errno == gurobi.GRB.Error.SIZE_LIMIT_EXCEEDED:
            raise SolverError(over_the_licence("Gurobi", program.matrix.shape)) from error
        raise SolverError(f"Gurobi failed: {error}") from error


def _solve(grb: Any, model: Any, program: Program, request: Request) -> Solution:
    kinds = np.where(program.integer, "I", "C")
    x = model.addMVar(len(kinds), program.lower, program.upper, program.cost, kinds)
    model.ObjCon = program.offset
    rows, senses, sides = program.one_sided()
    constraints = model.addMConstr(program.matrix[rows], x, senses, sides)
    if (ind := program.indicators) is not None:
        for k, row in enumerate(ind.matrix @ x):
            switch = x[int(ind.switch[k])]
            model.addGenConstrIndicator(switch, bool(ind.when[k]), row, ind.sense[k], ind.rhs[k])
    if request.start:
        x[list(request.start)].Start = list(request.start.values())
    model.Params.TimeLimit = request.deadline.remaining
    model.Params.MIPGap = request.gap
    model.Params.Threads = request.threads
    model.Params.Seed = request.seed
    _set_users(model, request.options)
    if not request.presolve:
        model.Params.Presolve = 0

    def callback(_: Any, where: int) -> None:
        if where == grb.Callback.MIPSOL:
            request.on_solution(model.cbGet(grb.Callback.MIPSOL_OBJ), model.cbGetSolution(x))
        elif where == grb.Callback.MIP:
            request.on_bound(model.cbGet(grb.Callback.MIP_OBJBND))
        if request.deadline.expired:
            model.terminate()

    model.optimize(callback)
    if model.Status == grb.INFEASIBLE:
        return INFEASIBLE
    if model.Status in (grb.UNBOUNDED, grb.INF_OR_UNBD):
        raise UnboundedRay
    if model.Status not in (grb.OPTIMAL, grb.INTERRUPTED, *(getattr(grb, f"{own}_LIMIT") for own in _LIMITS)):
        raise SolverError(f"Gurobi ended with status {model.Status}")

    if model.Status == grb.INTERRUPTED and not request.deadline.expired:
        request.deadline.interrupt()  # Gurobi takes Ctrl-C for itself.

    outcome = Outcome.SOLVED if model.Status == grb.OPTIMAL else Outcome.STOPPED
    if not model.IsMIP:
        if outcome is Outcome.STOPPED:
            return Solution(outcome)
        duals = program.row_duals(rows, constraints.Pi)
        return Solution(outcome, model.ObjVal, model.ObjVal, x.X, duals)
    bound = getattr(model, "ObjBound", -math.inf)
    if not model.SolCount:
        return Solution(outcome, bound=bound, nodes=int(model.NodeCount))
    return Solution(outcome, model.ObjVal, bound, x.X, nodes=int(model.NodeCount))


def _set_users(model: Any, options: SolverOptions) -> None:
    """Gurobi itself would pass over an unknown name, and move a value into its range."""
    known = {name.lower(): name for name in dir(model.Params) if not name.startswith("_")}
    for name, value in options.items():
        is_known, is_taken = name.lower() in known, False
        with suppress(TypeError, ValueError):
            if is_known:
                _, kind, _, least, most, _ = model.getParamInfo(known[name.lower()])
                is_taken = isinstance(value, str) if kind is str else least <= kind(value) == value <= most
        if not is_taken:
            raise refused_option("gurobi", name, value, is_known)
        model.setParam(name, value)
