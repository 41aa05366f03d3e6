"""The transport bound: the least cost within the ratings, with Kirchhoff's voltage law left out."""

import math

import numpy as np

from ots_framework.common.runtime import Deadline
from ots_framework.oracles.point import OperatingPoint
from ots_framework.problem.problem import Problem
from ots_framework.search.lower_bounds.core_milp import CoreMILP

# So many scenarios show how long one takes.
_TIMED = 10


def transport_bound(problem: Problem, base: OperatingPoint | None, deadline: Deadline) -> float:
    """The mean of the scenarios' own; if there is no time for them all, that of the pooled grid."""
    pooled = CoreMILP(problem.pooled, guess=None if problem.scenarios else base).transport_bound(deadline)
    if not problem.scenarios or pooled == math.inf:
        return pooled
    return max(pooled, mean_bound(own_transport_bounds(problem, base, deadline), problem.shares))


def own_transport_bounds(problem: Problem, base: OperatingPoint | None, deadline: Deadline) -> np.ndarray:
    """One for each scenario. They are minus infinity from where it is clear that time will not do for all."""
    own, clock = np.full(len(problem.scenarios), -np.inf), Deadline()
    for scenario, guess in enumerate(base.each if base else [None] * len(own)):
        if deadline.expired or (
            scenario >= _TIMED and clock.elapsed * (len(own) / scenario - 1) > deadline.remaining
        ):
            break
        own[scenario] = CoreMILP(problem.alone(scenario), guess=guess).transport_bound(deadline)
    return own


def mean_bound(own: np.ndarray, shares: np.ndarray) -> float:
    """A scenario with no plan leaves none for them all, whatever its weight."""
    return math.inf if math.inf in own else float(shares[shares > 0] @ own[shares > 0])
