"""One small adapter per solver, behind one `run`. Each loads bare matrices into the solver's own API.

linopy's own wrappers misreport a time limit with no incumbent, and give no dual bound for CPLEX and SCIP.
"""

import importlib
from collections.abc import Callable, Mapping
from importlib import metadata

import attrs
import numpy as np

from ots_framework.common.errors import SolverError, require
from ots_framework.common.validation import check_choice
from ots_framework.solvers.program import Program
from ots_framework.solvers.request import INFEASIBLE, Outcome, Request, Solution, ignore

# Completing a partial start may take this share of the time, and stops at this gap.
_START_SHARE, _START_GAP = 0.2, 1e-2

Adapter = Callable[[Program, Request], Solution]


@attrs.frozen
class SolverInfo:
    """A supported solver, and the largest model that its free PyPI package takes."""

    name: str
    package: str
    free_size: str
    has_indicators: bool = False

    @property
    def version(self) -> str | None:
        """The installed package's version, or None."""
        try:
            return metadata.version(self.package)
        except metadata.PackageNotFoundError:
            return None


SOLVERS = {
    info.name: info
    for info in (
        SolverInfo("highs", "highspy", "any"),
        SolverInfo("gurobi", "gurobipy", "2,000 rows and columns", has_indicators=True),
        SolverInfo("cplex", "cplex", "1,000 rows and columns", has_indicators=True),
        SolverInfo("scip", "pyscipopt", "any"),
    )
}


def check_solver(name: str) -> None:
    """Fail now, and not after minutes of other work, if the solver is unknown or missing."""
    check_choice("solver", name, tuple(SOLVERS))
    require(SOLVERS[name].package, name)


def run(program: Program, solver: str = "highs", request: Request | None = None) -> Solution:
    """Solve a program without printing anything. Raises `SolverError` if the solver cannot."""
    check_solver(solver)
    if program.indicators is not None and not SOLVERS[solver].has_indicators:
        raise SolverError(f"{solver} has no indicator constraints: use gurobi or cplex")
    if (program.lower > program.upper).any():
        return INFEASIBLE
    request = request or Request()
    shown, columns, rows = attrs.evolve(program, offset=program.offset - request.fixed_cost).in_units()
    money = program.unit * program.unit_price

    def cost(objective: float) -> float:
        return objective * money + request.fixed_cost

    solution = _run_checked(
        importlib.import_module(f"{__name__}.{solver}").solve,
        shown,
        attrs.evolve(
            request,
            on_bound=lambda bound: request.on_bound(cost(bound)),
            on_solution=lambda objective, values: request.on_solution(cost(objective), values * columns),
        ),
    )
    return attrs.evolve(
        solution,
        objective=cost(solution.objective),
        bound=cost(solution.bound),
        values=None if solution.values is None else solution.values * columns,
        duals=None if solution.duals is None else solution.duals * money / rows,
    )


def _run_checked(solve: Adapter, program: Program, request: Request) -> Solution:
    if request.start:
        request = attrs.evolve(request, start=_whole_start(solve, program, request))
    solution = solve(program, request)
    if solution.outcome is Outcome.INFEASIBLE and program.integer.any():
        # No plan can refute this proof later, and presolve is where false ones come from.
        return solve(program, attrs.evolve(request, presolve=False))
    return solution


def _whole_start(solve: Adapter, program: Program, request: Request) -> Mapping[int, float]:
    """A value for every integer column, or for none.

    Solvers complete a partial start by a MILP of their own, and HiGHS reports that MILP's bound to
    the callbacks as if it were the real one. So none of them is ever given a partial start.
    """
    integers = np.flatnonzero(program.integer).tolist()
    if set(integers) <= set(request.start):
        return request.start
    given, values = list(request.start), list(request.start.values())
    deadline = request.deadline.within(_START_SHARE * request.deadline.remaining)
    quiet = attrs.evolve(
        request, deadline=deadline, gap=_START_GAP, start={}, on_bound=ignore, on_solution=ignore
    )
    found = solve(program.with_bounds(given, values, values), quiet).values
    return {} if found is None else dict(zip(integers, found[integers].round().tolist(), strict=True))
