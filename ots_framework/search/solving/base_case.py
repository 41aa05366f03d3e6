"""Where every solve starts: the grid as given, and the bound that ignores Kirchhoff's voltage law."""

import math

import attrs

from ots_framework.actions.plan import Plan
from ots_framework.common.errors import OutOfTime
from ots_framework.common.runtime import Deadline
from ots_framework.oracles.base import OPFOracle
from ots_framework.oracles.point import OperatingPoint
from ots_framework.problem.problem import Problem
from ots_framework.search.lower_bounds.transport import transport_bound
from ots_framework.search.state.search_state import SearchState

TRANSPORT_LP = "the transport LP"


@attrs.frozen(eq=False)
class BaseCase:
    """`point` is None if nothing opened has no dispatch, or if there was no time and it is not `known`."""

    point: OperatingPoint | None
    known: bool = True
    bound: float = -math.inf
    seconds: float = 0.0

    @classmethod
    def priced(cls, oracle: OPFOracle, deadline: Deadline) -> "BaseCase":
        oracle.deadline, clock = deadline, Deadline()
        try:
            return cls(oracle.optimise_plan(Plan()), seconds=clock.elapsed)
        except OutOfTime:
            return cls(None, known=False)
        finally:
            oracle.deadline = Deadline()

    def with_bound(self, problem: Problem, deadline: Deadline) -> "BaseCase":
        return attrs.evolve(self, bound=transport_bound(problem, self.point, deadline))

    def enter(self, state: SearchState) -> None:
        if self.known and state.plan_costs.allows(Plan()):
            state.plan_costs.record(Plan(), self.point)
        state.plan_costs.seconds_each = self.seconds
        state.set_bound_source(TRANSPORT_LP)
        if state.oracle.is_dc_opf:  # For any other, there is a bound only where it is known to hold.
            state.assume_dc_opf()
        state.prove(self.bound)
        if (
            state.budget == 0
            and not state.problem.has_taps_to_choose
            and self.known
            and state.oracle.physics == "dc"
            and not state.oracle.was_cut_short
        ):
            state.set_bound_source("the base case")
            state.prove(state.plan_costs.cost(Plan()))
