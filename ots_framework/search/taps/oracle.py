"""The cost of a topology at its best taps, for a problem that is `steered`."""

from functools import partial

import numpy as np

from ots_framework.actions.plan import Plan
from ots_framework.grid.grid import Grid
from ots_framework.grid.network import Network
from ots_framework.oracles.base import OPFOracle
from ots_framework.oracles.dispatch import DispatchSolver, Steer
from ots_framework.oracles.point import OperatingPoint
from ots_framework.oracles.warm import WarmOracle
from ots_framework.physics.dispatch_lp import DispatchLP
from ots_framework.physics.factors.outage_factors import OutageFactors
from ots_framework.physics.overloads import Penalty
from ots_framework.problem.problem import Problem
from ots_framework.search.taps.branching import Setting, Shifters
from ots_framework.search.taps.shared_angles import shared_angles

_TIE = 1e-8


class TapOracle(WarmOracle):
    """Its shifters stand at taps that exist, and at the same ones in every scenario.

    So its costs are at least those of the problem, whose bounds hold for it. Where the taps take long to
    choose, a cost may be above the least by the share `gap`. `floors` has a bound on each such cost.
    """

    is_dc_opf = True

    def __init__(self, grid: Grid | Problem, gap: float = 0.0, floors: list[float] | None = None) -> None:
        super().__init__(grid)
        self._gap, self.floors = gap, [] if floors is None else floors
        ranges, network = self.problem.move_shifters.ranges, self.network
        places = np.flatnonzero([label in ranges for label in network.ids(network.shifters)])
        self._branches = network.shifters[places]
        moving = network.ids(self._branches)
        self.shifters = Shifters(list(map(self.grid.branch, moving)), [ranges[label] for label in moving])
        self._controls = network.n_controls - len(network.shifters) + places
        self._mw_per_degree = np.radians(network.row_rate[self._branches])
        self._angle_limits = np.array([(own.angle_min, own.angle_max) for own in self.shifters.branches]).T

    def rewired(self, plan: Plan) -> OPFOracle:
        self.factory = partial(TapOracle, gap=self._gap, floors=self.floors)
        return super().rewired(plan)

    def taps(self, point: OperatingPoint) -> Plan:
        """Those of one of its answers."""
        return self.shifters.taps(self._angles(point))

    def _angles(self, point: OperatingPoint) -> np.ndarray:
        return self.shifters.shifts + point.settings[self._controls] / self._mw_per_degree

    def _optimum(self, factors: OutageFactors | None) -> OperatingPoint | None:
        if factors is None:
            return None
        tie = partial(self._margin, _TIE)
        best, bound = self.shifters.best(
            partial(self._relaxed, factors), tie, partial(self._margin, max(self._gap, _TIE))
        )
        if best and bound < best.cost - tie(best.cost):
            self.floors.append(bound)
        return best and best.found

    def _margin(self, share: float, cost: float) -> float:
        return share * abs(cost - self.fixed_cost) + self.network.noise / 1000

    def _relaxed(self, factors: OutageFactors, low: np.ndarray, high: np.ndarray) -> Setting | None:
        shares, solve = self.problem.shares, partial(self._in_scenario, factors)
        if len(shares) > 1:
            angles = shared_angles(partial(solve, low, high), shares, len(low), self.network.noise)
            if angles is None:
                return None
            low = high = angles.clip(low, high)
        each = [solve(low, high, scenario, None) for scenario in range(len(shares))]
        if len(points := [own.found for own in each if own]) < len(shares):
            return None
        point = OperatingPoint.mean(points, shares)
        return Setting(point.cost, self._angles(point), point)

    def _in_scenario(
        self,
        factors: OutageFactors,
        low: np.ndarray,
        high: np.ndarray,
        scenario: int,
        prices: np.ndarray | None,
    ) -> Setting | None:
        solver, rate = self.dispatcher(scenario), self._mw_per_degree
        assert isinstance(solver, DispatchSolver)
        least, most = ((end - self.shifters.shifts) * rate for end in (low, high))
        across = np.where(
            factors.closed[self._branches], self._angle_limits - self.shifters.shifts, [[-np.inf], [np.inf]]
        )
        solver.steer = Steer(
            self._controls, least, most, 0 * rate if prices is None else prices / rate, across * rate
        )
        point = solver.solve(factors, self.deadline)
        return None if point is None else Setting(point.cost, self._angles(point), point)

    def _layout(self, network: Network, penalty: Penalty | None) -> DispatchLP:
        """With a last row for each shifter: the angle across it less its present shift, in its own MW."""
        layout = super()._layout(network, penalty)
        state = layout.intact
        across = state.flow.at(self._branches) * (
            np.degrees(network.reactance[self._branches]) * self._mw_per_degree
        )
        matrix = (across + state.control.at(self._controls)).matrix(len(layout.program.cost))
        layout.program = layout.program.with_rows(matrix, -np.inf, np.inf)
        return layout
