"""One small adapter per solver, behind one `run`."""

import importlib
from importlib import metadata

import attrs

from ots_framework.common.errors import SolverError, require
from ots_framework.common.validation import check_choice
from ots_framework.solvers.problem import Problem
from ots_framework.solvers.request import INFEASIBLE, Request, Solution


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


def run(problem: Problem, solver: str = "highs", request: Request | None = None) -> Solution:
    """Solve a problem without printing anything. Raises `SolverError` if the solver cannot."""
    check_solver(solver)
    if problem.indicators is not None and not SOLVERS[solver].has_indicators:
        raise SolverError(f"{solver} has no indicator constraints: use gurobi or cplex")
    if (problem.lower > problem.upper).any():
        return INFEASIBLE
    adapter = importlib.import_module(f"{__name__}.{solver}")
    return adapter.solve(problem, request or Request())
