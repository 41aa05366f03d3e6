"""One spelling of what a solver is asked, and of what it answers."""

import math
from collections.abc import Callable, Mapping
from enum import StrEnum
from typing import Any

import attrs
import numpy as np

from ots_framework.common.errors import InputError, SolverError
from ots_framework.common.runtime import Deadline

SolverOptions = Mapping[str, Any]


def ignore(*_: object) -> None:
    """The default callback."""


@attrs.frozen(eq=False)
class Request:
    """How to solve.

    `gap` is a share of the objective less `fixed_cost`. `start` maps some columns to the values of a known
    solution. `on_solution` hears each new incumbent (objective, values), and `on_bound` the dual bound as it
    moves. `focus_on_bound` tells the solver that good solutions come from elsewhere. Without `presolve` it is
    slower, and draws fewer false conclusions. `options` are the solver's own parameters, which come last.
    """

    deadline: Deadline = attrs.Factory(Deadline)
    gap: float = 0.0
    threads: int = 1
    seed: int = 0
    start: Mapping[int, float] = attrs.Factory(dict)
    focus_on_bound: bool = False
    presolve: bool = True
    fixed_cost: float = 0.0
    options: SolverOptions = attrs.Factory(dict)
    on_solution: Callable[[float, np.ndarray], None] = ignore
    on_bound: Callable[[float], None] = ignore


class Outcome(StrEnum):
    SOLVED = "solved"
    INFEASIBLE = "infeasible"
    STOPPED = "stopped"


@attrs.frozen(eq=False)
class Solution:
    """`values` is None without an incumbent; `bound` is a proven lower bound on the objective."""

    outcome: Outcome
    objective: float = math.inf
    bound: float = -math.inf
    values: np.ndarray | None = None
    duals: np.ndarray | None = None
    nodes: int = 0


INFEASIBLE = Solution(Outcome.INFEASIBLE, bound=math.inf)


class UnboundedRay(SolverError):
    """The cost falls without end in some direction. Solvers say so without knowing if there is a solution."""

    def __init__(
        self, message: str = "the cost has no lower limit: give the generators finite output limits"
    ) -> None:
        super().__init__(message)


def refused_option(solver: str, name: str, value: Any, is_known: bool) -> InputError:
    if is_known:
        return InputError(f"the {solver} option {name} does not take the value {value!r}")
    return InputError(f"{solver} has no option {name}")


def over_the_licence(solver: str, shape: tuple[int, int]) -> str:
    return (
        f"the model ({shape[0]} rows, {shape[1]} columns) is over the size that this {solver} "
        "licence allows: use the solver highs or scip, or a full licence"
    )
