"""The default oracle: one HiGHS LP, kept warm."""

from collections.abc import Iterable

import attrs
import numpy as np
from scipy import sparse

from ots_framework.common.errors import OutOfTime
from ots_framework.formulation.matrices import DispatchLP
from ots_framework.grid.components import Id
from ots_framework.grid.grid import Grid
from ots_framework.oracles.base import OPFOracle
from ots_framework.oracles.conflict import support
from ots_framework.oracles.result import Conflict, OperatingPoint, OPFResult
from ots_framework.solvers.highs import WarmLP
from ots_framework.solvers.program import Program
from ots_framework.solvers.request import Outcome, Solution

_COST_ACCURACY = 1e-9
_MAX_TANGENT_ROUNDS = 60
_TANGENTS_KEPT_PER_GENERATOR = 40


class WarmOracle(OPFOracle):
    """Re-solves one LP from its last basis: about a millisecond per topology on 118 buses.

    Opening a branch fixes its flow at 0 and frees its Kirchhoff row. Quadratic costs are met by
    adding tangents until the cost is right to nine digits.

    >>> import ots_framework as ots
    >>> round(ots.WarmOracle(ots.read_grid("paper7")).solve([7]).cost, 2)
    2.5
    """

    def __init__(self, grid: Grid) -> None:
        super().__init__(grid)
        self._layout = DispatchLP(self.network)
        self._program = self._build()
        self._lp = WarmLP(self._program, self._ceiling())
        self._closed = self.network.closed()
        self._never_closed = self.network.flow_min > self.network.flow_max
        self._has_home_basis = False

    def _build(self) -> Program:
        return self._layout.program

    def _ceiling(self) -> float:
        return self.network.cost_ceiling

    def optimise(self, closed: np.ndarray) -> OperatingPoint | None:
        if (closed & self._never_closed).any():
            return None
        if self._lp.added_rows > _TANGENTS_KEPT_PER_GENERATOR * self.network.n_generators:
            self.reset()
        self._switch_to(closed)
        solution = self._solve()
        return None if solution.values is None else self._point(solution)

    def kirchhoff_prices(self, closed: np.ndarray) -> np.ndarray | None:
        """Per branch, the worth per MWh of bending its Kirchhoff equation; None if infeasible."""
        if self.optimise(closed) is None or (duals := self._solve().duals) is None:
            return None
        return duals[self._layout.kirchhoff]

    def quick_conflict(self, closed: np.ndarray) -> Conflict:
        """The support of the Farkas ray that dual simplex ends with."""
        if (closed & self._never_closed).any() or self.optimise(closed) is not None:
            return self.conflict(closed)
        if (ray := self._lp.farkas_ray()) is None:
            return self.conflict(closed)
        scale, rows = np.abs(ray).max(), len(self._program.row_lower)
        on_flows = (ray[:rows] @ self._program.matrix)[self._layout.flow]
        kirchhoff = support(ray[self._layout.kirchhoff], scale)
        return Conflict(kirchhoff & closed, support(on_flows, scale) & closed)

    def reset(self) -> None:
        if not self._has_home_basis:
            self._lp.restart()
            # Presolve leaves no basis when it finds the LP infeasible; the second solve skips it.
            if self._lp.solve(self.deadline).outcome is Outcome.INFEASIBLE:
                self._lp.solve(self.deadline)
            self._lp.remember_basis()
            self._has_home_basis = True
        self._lp.restart()
        self._closed = self.network.closed()

    def _switch_to(self, closed: np.ndarray) -> None:
        changed = np.flatnonzero(closed != self._closed)
        if len(changed):
            self._set_state(changed, closed[changed])
            self._closed = closed.copy()

    def _set_state(self, branches: np.ndarray, closed: np.ndarray) -> None:
        layout, flows = self._layout, self._layout.flow[branches]
        low = np.where(closed, self._program.lower[flows], 0.0)
        high = np.where(closed, self._program.upper[flows], 0.0)
        self._lp.set_columns(flows, low, high)
        rhs, slack = layout.kirchhoff_rhs[branches], np.where(closed, 0.0, np.inf)
        self._lp.set_rows(layout.kirchhoff[branches], rhs - slack, rhs + slack)

    def _solve(self) -> Solution:
        for _ in range(_MAX_TANGENT_ROUNDS):
            solution = self._lp.solve(self.deadline)
            if solution.outcome is Outcome.STOPPED:
                raise OutOfTime
            if solution.values is None or not len(self._layout.curved_cost):
                break
            lines = self._layout.missing_lines(solution.values, _COST_ACCURACY)
            if not len(lines.slope):
                break
            rows = self._layout.line_rows(self._program, lines)
            self._lp.add_rows(rows, lines.intercept, np.full(len(lines.slope), np.inf))
        return solution

    def _point(self, solution: Solution) -> OperatingPoint:
        assert solution.values is not None and solution.duals is not None
        layout, values = self._layout, solution.values
        dispatch = values[layout.dispatch]
        return OperatingPoint(
            cost=self.network.costs.total(dispatch),
            dispatch=dispatch,
            flows=values[layout.flow],
            angles=values[layout.angle] / self.network.base_mva,
            prices=solution.duals[layout.balance],
        )


class SoftOracle(WarmOracle):
    """Lets flows pass their limits at `overload_price` per MWh, which the cost includes.

    An infeasible topology then still has prices, and a cost that falls as it nears feasibility.
    """

    def __init__(self, grid: Grid) -> None:
        self.overload_price = 100 * grid.network.costs.dearest_price
        super().__init__(grid)
        self._never_closed = np.zeros_like(self._never_closed)

    def _ceiling(self) -> float:
        return np.inf

    def set_overload_price(self, price: float) -> None:
        self.overload_price = self._program.cost[self._excess] = price
        self._lp.set_cost(self._program.cost)

    def _build(self) -> Program:
        plain, count = self._layout.program, self.network.n_branches
        self._excess = len(plain.cost) + np.arange(2 * count).reshape(2, count)
        soft = plain.with_columns(np.zeros(2 * count), np.full(2 * count, np.inf))
        like_flow = plain.matrix[:, self._layout.flow]
        soft.cost[self._excess] = self.overload_price
        soft.lower[self._layout.flow] = np.minimum(*self.network.flow_bounds)
        return attrs.evolve(soft, matrix=sparse.hstack([plain.matrix, like_flow, -like_flow]))

    def _set_state(self, branches: np.ndarray, closed: np.ndarray) -> None:
        super()._set_state(branches, closed)
        room = np.tile(np.where(closed, np.inf, 0.0), 2)
        self._lp.set_columns(self._excess[:, branches].ravel(), np.zeros(len(room)), room)

    def _point(self, solution: Solution) -> OperatingPoint:
        assert solution.values is not None
        point = super()._point(solution)
        above, below = solution.values[self._excess]
        penalty = self.overload_price * (above + below).sum()
        return attrs.evolve(point, cost=point.cost + penalty, flows=point.flows + above - below)


def opf(grid: Grid, open_branches: Iterable[Id] = ()) -> OPFResult:
    """The DC optimal power flow of a grid with some branches open.

    >>> import ots_framework as ots
    >>> ots.opf(ots.read_grid("paper7"), open_branches=[7])
    <OPFResult: optimal, cost 2.50, 1 open>
    """
    return WarmOracle(grid).solve(open_branches)
