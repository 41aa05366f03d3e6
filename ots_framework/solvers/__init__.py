"""One small adapter per solver, behind one `run`. Each loads bare matrices into the solver's own API.

linopy's own wrappers misreport a time limit with no incumbent, and give no dual bound for CPLEX and SCIP.
"""

import importlib
import math
import re
from collections.abc import Callable, Mapping
from importlib import metadata
from typing import Any

import attrs
import numpy as np

from ots_framework.common.errors import InputError, SolverError, require
from ots_framework.common.runtime import Deadline
from ots_framework.common.validation import check_choice
from ots_framework.solvers.program import Program
from ots_framework.solvers.request import (
    INFEASIBLE,
    Outcome,
    Request,
    Solution,
    SolverOptions,
    UnboundedRay,
    ignore,
    refused_option,
)

# Completing a partial start may take this share of the time, and stops at this gap.
_START_SHARE, _START_GAP = 0.2, 1e-2

# Where a MILP's coefficients were further apart than this, its optimum has been cut off both by presolve and
# for the lack of it.
_WIDEST_SPREAD = 1e8
# From this size on, a bound is a solver's way to write that it has none: 1e100 is Gurobi's.
_NO_BOUND = 1e20
# Cutoffs and targets for the objective, and the options that solve another problem, in any solver's spelling.
_CHANGES_THE_ANSWER = re.compile(
    "^cutoff$|(upper|lower)cutoff|objdifference|^objective(bound|target)|^best(obj|bd)stop|objstop"
    "|^limits(primal|dual)$|limits(upper|lower)obj|^solverelaxation"
)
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


def checked_options(solver: str, options: SolverOptions | None) -> dict[str, Any]:
    """Fail now if the solver would not take them. They are tried on a MILP of one column."""
    check_solver(solver)
    if not isinstance(options, Mapping | None):
        raise InputError(f"solver_options must map names to values, not {options!r}")
    checked = {
        str(name): own.item() if isinstance(own, np.generic) else own for name, own in (options or {}).items()
    }
    for name, value in checked.items():
        if not isinstance(value, str | int | float):
            raise refused_option(solver, name, value, is_known=True)
        if _CHANGES_THE_ANSWER.search(re.sub("[^a-z]", "", name.lower())):
            raise InputError(
                f"the {solver} option {name} is refused: it could make a bound false, since the solver sees "
                "the MILP in other units, and is trusted to solve all of it"
            )
    if checked:
        one = np.ones(1)
        run(Program(one, 0 * one, one, one[None], 0 * one, one, one > 0), solver, Request(options=checked))
    return checked


def run(program: Program, solver: str = "highs", request: Request | None = None) -> Solution:
    """Solve a program without printing anything. Raises `SolverError` if the solver cannot."""
    check_solver(solver)
    if program.indicators is not None and not SOLVERS[solver].has_indicators:
        raise SolverError(f"{solver} has no indicator constraints: use gurobi or cplex")
    if (program.lower > program.upper).any() or (program.row_lower > program.row_upper).any():
        return INFEASIBLE  # SCIP's LP solver takes limits that cross for none.
    request = request or Request()
    shown, columns, rows = attrs.evolve(program, offset=program.offset - request.fixed_cost).in_units()
    shown, lifts = shown.with_visible_entries()
    money = program.unit * program.unit_price

    def cost(objective: float) -> float:
        return objective * money + request.fixed_cost

    def proven(bound: float) -> float:
        return cost(bound) if abs(bound) < _NO_BOUND else -math.inf

    guard = _CallbackGuard(request.deadline)
    with guard:
        solution = _run_checked(
            importlib.import_module(f"{__name__}.{solver}").solve,
            shown,
            attrs.evolve(
                request,
                deadline=guard.deadline,
                on_bound=lambda bound: guard.call(request.on_bound, proven(bound)),
                on_solution=lambda found, values: guard.call(
                    request.on_solution, cost(found), values * columns
                ),
            ),
        )
    if solution.outcome is Outcome.INFEASIBLE:
        return solution
    return attrs.evolve(
        solution,
        objective=cost(solution.objective),
        bound=proven(solution.bound),
        values=None if solution.values is None else solution.values * columns,
        duals=None if solution.duals is None else solution.duals * money * lifts / rows,
    )


class _CallbackGuard:
    """Solvers lose an error that is raised in their callbacks. This stops the solve, and raises it after."""

    def __init__(self, deadline: Deadline) -> None:
        self.deadline = deadline.within()
        self._error: BaseException | None = None

    def call(self, callback: Callable[..., None], *arguments: object) -> None:
        try:
            if self._error is None:
                callback(*arguments)
        except BaseException as error:
            self._error = error
            self.deadline.cancel()

    def __enter__(self) -> None:
        pass

    def __exit__(self, *_: object) -> None:
        if self._error is not None:
            raise self._error


def _run_checked(solve: Adapter, program: Program, request: Request) -> Solution:
    try:
        if request.start:
            request = attrs.evolve(request, start=_whole_start(solve, program, request))
        if program.integer.any() and program.spread > _WIDEST_SPREAD:
            return _solved_both_ways(solve, program, request)
        solution = solve(program, request)
        if solution.outcome is Outcome.INFEASIBLE and program.integer.any():
            # No plan can refute this proof later, and presolve is where false ones come from.
            return solve(program, attrs.evolve(request, presolve=False))
    except UnboundedRay:
        # With no objective nothing is unbounded, so this tells whether there is any solution.
        free = attrs.evolve(program, cost=np.zeros_like(program.cost))
        found = solve(free, attrs.evolve(request, start={}, on_bound=ignore, on_solution=ignore))
        if found.values is not None:
            raise
        return INFEASIBLE if found.outcome is Outcome.INFEASIBLE else Solution(Outcome.STOPPED)
    return solution


def _solved_both_ways(solve: Adapter, program: Program, request: Request) -> Solution:
    """With presolve and then without, for half the time each. Only the lower of their bounds counts."""
    half = request.deadline.within(request.deadline.remaining / 2)
    first = solve(program, attrs.evolve(request, deadline=half, on_bound=ignore))
    second = solve(
        program,
        attrs.evolve(
            request, presolve=False, on_bound=lambda bound: request.on_bound(min(bound, first.bound))
        ),
    )
    best = min(first, second, key=lambda own: own.objective)
    outcome = Outcome.STOPPED if Outcome.STOPPED in (first.outcome, second.outcome) else best.outcome
    return attrs.evolve(
        best, outcome=outcome, bound=min(first.bound, second.bound), nodes=first.nodes + second.nodes
    )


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
