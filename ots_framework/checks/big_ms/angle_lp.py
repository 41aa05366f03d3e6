"""The LP that finds the big-M which an open branch needs under one plan."""

from typing import NamedTuple

import attrs
import numpy as np

from ots_framework.common.errors import OutOfTime
from ots_framework.common.runtime import Deadline
from ots_framework.grid.grid import Grid
from ots_framework.oracles.point import OperatingPoint
from ots_framework.physics.dispatch_lp import DispatchLP
from ots_framework.solvers.highs import WarmLP
from ots_framework.solvers.request import Outcome

# The sign of θ_from − θ_to − shift: forward, then backward. Arrays with two rows have them in this order.
SIGNS = 1, -1


class Side(NamedTuple):
    """One of the two big-Ms of a branch: the branch's position, and a sign of `SIGNS`."""

    branch: int
    sign: int

    @property
    def place(self) -> tuple[int, int]:
        """Its index in an array with a row for each sign."""
        return SIGNS.index(self.sign), self.branch


def sides(branch: int) -> list[Side]:
    return [Side(int(branch), sign) for sign in SIGNS]


def without_costs(grid: Grid) -> Grid:
    """Which dispatches exist does not depend on their cost, and curved costs would only slow an LP down."""
    return attrs.evolve(
        grid,
        generators=[attrs.evolve(unit, cost=0) for unit in grid.generators],
        links=[attrs.evolve(link, cost=0) for link in grid.links],
    )


class AngleLP:
    """Widens the angle across an open branch over all dispatches. It stays warm from plan to plan."""

    def __init__(self, grid: Grid) -> None:
        self._network = network = without_costs(grid).network
        self._layout = DispatchLP(network)
        self._lp = WarmLP(self._layout.program)
        self._closed = network.closed()
        self._objective: Side | None = None
        self._never_closed = network.flow_min > network.flow_max

    def widest(self, closed: np.ndarray, side: Side, deadline: Deadline) -> OperatingPoint | None:
        """The dispatch at which the branch's mismatch is largest on that side; None if there is no dispatch.

        The point's cost is minus that mismatch in MW, so that a search which lowers costs widens the angle.
        Raises `SolverError` if the mismatch has no limit.
        """
        layout, network, (branch, sign) = self._layout, self._network, side
        if (closed & self._never_closed).any():
            return None
        layout.switch(self._lp, self._closed, closed)
        self._closed = closed
        start, end = network.from_bus[branch], network.to_bus[branch]
        if self._objective != side:
            self._objective, cost = side, np.zeros(len(layout.program.cost))
            cost[layout.angle[[start, end]]] = -sign, sign
            self._lp.set_cost(cost * network.row_rate[branch] / network.base_mva)
        solution = self._lp.solve(deadline)
        if solution.outcome is Outcome.STOPPED:
            raise OutOfTime
        if solution.values is None or solution.duals is None:
            return None
        angles = solution.values[layout.angle] / network.base_mva
        mismatch = (angles[start] - angles[end] - network.shift[branch]) * network.mw_per_radian[branch]
        return OperatingPoint(
            -sign * float(mismatch),
            solution.values[layout.dispatch][: network.n_generators],
            solution.values[layout.flow],
            angles,
            solution.duals[layout.balance],
        )
