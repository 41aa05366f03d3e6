"""How far an optimum can overload a branch, where overloads have a price.

Big-Ms rest on ratings, and a price lets flows pass those. A known plan limits by how much. Let U be its
cost, and let G be a lower bound on the cost of generation **alone**, under any plan and with any overloads.
Opening costs are not negative. So in a solution that costs no more than U, as every optimum does,

    G + price · (the sum of the overloads) ≤ generation + openings + overloads ≤ U,

and no branch is overloaded by more than (U − G) / price, intact or after any outage. With scenarios, that
holds for the weighted mean of their overloads. The same follows where only the worst overload is paid for.

G may not be a bound on the whole objective, such as the transport bound. That already pays for the
overloads that no plan avoids, so the allowance would leave them out and could cut off the optimum.
"""

import math

import numpy as np

from ots_framework import solvers
from ots_framework.common.errors import SolverError
from ots_framework.common.runtime import Deadline
from ots_framework.physics.dispatch_lp import DispatchLP
from ots_framework.physics.overloads import Penalty
from ots_framework.problem.problem import Problem
from ots_framework.solvers.request import Request

# U and G are each a solver's answer, right to this share.
_ROUNDING = 1e-6


def overload_allowance(problem: Problem, known_cost: float, deadline: Deadline) -> float:
    """(U − G) / price in MW, for an allowed plan of `known_cost` per hour; infinite if nothing limits it."""
    if problem.overload_price is None or known_cost == math.inf:
        return math.inf
    generation = _least_generation_cost(problem, deadline)
    if not math.isfinite(generation):
        return math.inf
    rounding = _ROUNDING * (abs(known_cost) + abs(generation)) + problem.network.noise
    return (max(known_cost - generation, 0.0) + rounding) / problem.overload_price


def _least_generation_cost(problem: Problem, deadline: Deadline) -> float:
    """G: the transport LP of the scenarios' mean, with overloads free of charge."""
    network = problem.intact.network
    program = DispatchLP(network, penalty=Penalty(0.0)).without_kirchhoff(np.arange(network.n_branches))
    try:
        return solvers.run(program, "highs", Request(deadline)).bound
    except SolverError:  # With no rating to stop them, two unlimited units can trade without end.
        return -math.inf
