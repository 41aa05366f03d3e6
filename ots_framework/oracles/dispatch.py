"""One scenario's DC-OPF as a HiGHS LP that stays warm from topology to topology."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ots_framework.common.errors import OutOfTime
from ots_framework.common.runtime import Deadline
from ots_framework.grid.change import Change
from ots_framework.grid.network import Network
from ots_framework.oracles.active_set import ActiveSet
from ots_framework.oracles.conflict import support
from ots_framework.oracles.multipliers import HARD, Multipliers, UnitTerms, signed_limits
from ots_framework.oracles.point import Conflict, OperatingPoint
from ots_framework.physics.dispatch_lp import DispatchLP
from ots_framework.physics.factors.outage_factors import OutageFactors
from ots_framework.physics.factors.outages import INTACT
from ots_framework.physics.objective import cost_ceiling
from ots_framework.physics.overloads import UNPRICED
from ots_framework.solvers.highs import WarmLP
from ots_framework.solvers.request import Outcome, Solution

_COST_ACCURACY = 1e-9
_MAX_TANGENT_ROUNDS = 60
_TANGENTS_KEPT_PER_GENERATOR = 40
_IDLE_LIMITS_KEPT = 60
# In the place of an outage's number, for the rows that are the same in every topology.
_TANGENT, _RESERVE = -3, -4
# Other demands are tried so many values at a time.
_ENTRIES_AT_ONCE = 100_000
# A row added since the start says: sign·(the flow on the branch, in the case of the outage) ≤ limit.
# One for the reserve has the number of its limit in the place of a branch.
_ROW = np.dtype([("branch", int), ("outage", int), ("sign", float), ("limit", float)])


class Steer(NamedTuple):
    """Some `controls` stay from `low` to `high`, and are drawn by `prices` that are no part of the cost.

    `last_rows` has the least and the most of the layout's last rows.
    """

    controls: np.ndarray
    low: np.ndarray
    high: np.ndarray
    prices: np.ndarray
    last_rows: np.ndarray


class DispatchSolver:
    """Tangents of quadratic costs, and limits after outages, are added as they are found violated.

    With a penalty, flows may pass the network's ratings, or all its limits if it keeps its ratings hard.
    If `demand_of` is set, the demand is that network's. If `steer` is set, it holds. A topology that costs
    more than the `ceiling` may be said to have no dispatch, which can save a long search for a Farkas ray.
    """

    def __init__(self, layout: DispatchLP) -> None:
        self._layout, self._network = layout, (network := layout.network)
        self._price = price = layout.penalty.price if layout.penalty else None
        self._lp = WarmLP(layout.program, cost_ceiling(network, layout.penalty))
        self._has_hard_rows = network.overload > 0
        self._never_closed = (network.flow_min > network.flow_max) & (price is None or self._has_hard_rows)
        self._has_first_basis = False
        self.demand_of: Network | None = None
        self.steer: Steer | None = None
        self.ceiling: float | None = None
        self._forget()

    def _forget(self) -> None:
        self._closed = self._network.all_closed
        # The second bar that is in each of the layout's places.
        self._bars: list[Change | None] = [None] * len(self._layout.bar_angle)
        self._rows = np.empty(0, _ROW)
        self._duals = np.empty(0)

    def reset(self, deadline: Deadline) -> None:
        if not self._has_first_basis:
            self._lp.restart()
            # Presolve leaves no basis when it finds the LP infeasible; the second solve skips it.
            if self._lp.solve(deadline).outcome is Outcome.INFEASIBLE:
                self._lp.solve(deadline)
            self._lp.remember_basis()
            self._has_first_basis = True
        self._lp.restart()
        self._forget()
        if self._price is not None:
            self.set_price(self._price)

    def set_price(self, price: float) -> None:
        """Another price per MW of overload, for one that was made with a price."""
        cost = self._layout.program.cost.copy()
        self._price = cost[self._layout.paid] = price
        self._lp.set_cost(cost)

    def solve(self, factors: OutageFactors, deadline: Deadline) -> OperatingPoint | None:
        """The optimum in the topology of `factors`."""
        if (values := self.optimum(factors, deadline)) is None:
            return None
        return self._point(values, self._duals, factors)

    def points_alike(
        self, networks: Sequence[Network], factors: OutageFactors, deadline: Deadline
    ) -> Iterator[tuple[int, OperatingPoint]]:
        """After `solve`: the place and optimum of each of these demands at which the same limits bind."""
        layout, costs = self._layout, self._network.costs
        if (vertex := self._lp.vertex()) is None:
            return
        quadratic = np.zeros(len(vertex.values))
        quadratic[layout.dispatch] = costs.quadratic
        try:
            active = ActiveSet(vertex, quadratic, layout.curved_cost[costs.quadratic[costs.curved] > 0])
        except RuntimeError:
            return
        step = 1 + _ENTRIES_AT_ONCE // len(vertex.values)
        for first in range(0, len(networks), step):
            deadline.check()
            demands = np.array([layout.demand(own, self._bars) for own in networks[first : first + step]])
            is_optimal, values, duals = active.optima(layout.demand_rows, demands)
            found = [
                at
                for at in np.flatnonzero(is_optimal)
                if not len(self._violated_limits(values[at], factors, deadline))
            ]
            if not found:
                return
            yield from ((first + int(at), self._point(values[at], duals[at], factors)) for at in found)

    def _point(self, values: np.ndarray, duals: np.ndarray, factors: OutageFactors) -> OperatingPoint:
        layout, network = self._layout, self._network
        firsts = [bar.bus for bar in factors.topology.bars]
        bars = [self._bars.index(bar) for bar in factors.topology.bars]

        def by_bus(own: np.ndarray, over_first_bar: np.ndarray) -> np.ndarray:
            return np.append(own, own[firsts] + over_first_bar[bars]) if bars else own

        return OperatingPoint.of(
            network,
            values[layout.dispatch],
            layout.overload_cost(values, self._price or 0.0),
            flows=layout.flows(values),
            angles=by_bus(values[layout.angle], values[layout.bar_angle]) / network.base_mva,
            prices=by_bus(duals[layout.balance], duals[layout.bar_balance]),
        )

    def optimum(self, factors: OutageFactors, deadline: Deadline) -> np.ndarray | None:
        """The values of the LP's columns."""
        if (factors.closed & self._never_closed).any():
            return None
        if (self._rows["outage"] == _TANGENT).sum() > _TANGENTS_KEPT_PER_GENERATOR * self._network.n_controls:
            self.reset(deadline)
        self._switch_to(factors)
        if self.demand_of:
            demand = self._layout.demand(self.demand_of, self._bars)
            self._lp.set_rows(self._layout.demand_rows, demand, demand)
        if self.ceiling is not None:
            self._lp.set_ceiling(self.ceiling)
        if self.steer:
            columns = self._layout.dispatch[self.steer.controls]
            self._lp.set_columns(columns, self.steer.low, self.steer.high)
            self._lp.add_to_cost(columns, self.steer.prices)
            rows = np.arange(len(self._layout.program.row_lower))[-len(columns) :]
            self._lp.set_rows(rows, *self.steer.last_rows)
        while True:
            solution = self._solve_to_accuracy(deadline)
            if solution.values is None or solution.duals is None:
                self._duals = np.empty(0)
                return None
            self._duals = solution.duals
            if not self._add_violated_limits(solution.values, factors, deadline):
                return solution.values

    @property
    def kirchhoff_prices(self) -> np.ndarray:
        """Per branch, the worth per MWh of bending its Kirchhoff row in the last optimum."""
        return self._duals[self._layout.kirchhoff]

    def multipliers(self) -> Multipliers:
        """Those of the last optimum."""
        layout, rows = self._layout, self._rows
        on_flows = -self._lp.column_duals()[layout.flow] * self._closed
        on_rows = np.minimum(self._duals[len(layout.program.row_lower) :], 0) * (rows["outage"] != _TANGENT)
        on_rows, is_reserve = -on_rows * rows["sign"], rows["outage"] == _RESERVE
        reserve = UnitTerms(*(own[is_reserve & (on_rows != 0)] for own in (rows["branch"], on_rows)))
        weight = np.concatenate([on_flows, on_rows * ~is_reserve])
        branch = np.concatenate([np.arange(len(on_flows)), rows["branch"]])
        outage = np.concatenate(
            [np.full(len(on_flows), INTACT if self._has_hard_rows else HARD), rows["outage"]]
        )
        kept = np.abs(weight) > 1e-8 * self._network.costs.unit_price
        return Multipliers(branch[kept], outage[kept], weight[kept], self._duals[layout.balance], reserve)

    def ray_conflict(self) -> Conflict | None:
        """The support of the Farkas ray that the last solve ended with, if it has one."""
        if self._never_closed.any() or (ray := self._lp.farkas_ray()) is None:
            return None
        program, scale = self._layout.program, np.abs(ray).max()
        on_flows = (ray[: len(program.row_lower)] @ program.matrix)[self._layout.flow]
        kirchhoff = support(ray[self._layout.kirchhoff], scale)
        return Conflict(kirchhoff & self._closed, support(on_flows, scale) & self._closed)

    def _switch_to(self, factors: OutageFactors) -> None:
        wanted = factors.topology.bars
        new = [bar for bar in wanted if bar not in self._bars]
        bars = [bar if bar in wanted else new.pop() if new else None for bar in self._bars]
        if (factors.closed == self._closed).all() and bars == self._bars:
            return
        for place, (was, bar) in enumerate(zip(self._bars, bars, strict=True)):
            if bar != was:
                self._layout.set_bar(self._lp, place, was, bar)
        self._bars = bars
        self._layout.switch(self._lp, self._closed, factors.closed)
        self._closed = factors.closed.copy()
        if (self._rows["outage"] >= HARD).any():
            self._carry_limits_over(factors)

    def _carry_limits_over(self, factors: OutageFactors) -> None:
        """Keep the limits that bound, with this topology's outage factors. The basis survives that."""
        first, rows = len(self._layout.program.row_lower), self._rows
        stale = (rows["outage"] == HARD) & np.isin(rows["branch"], np.flatnonzero(~self._closed))
        if len(self._duals) == first + len(rows):
            idle = (rows["outage"] >= HARD) & (self._duals[first:] == 0)
            stale |= idle & (idle.sum() > _IDLE_LIMITS_KEPT + len(rows) // 2)
        if stale.any():
            self._lp.drop_rows(first + np.flatnonzero(stale))
            self._rows = rows = rows[~stale]
        if len(after := np.flatnonzero(rows["outage"] > INTACT)):
            row, column, value = self._entries(rows[after], factors)
            self._lp.set_entries(first + after[row], column, value)
        if len(moving := np.flatnonzero(rows["outage"] >= factors.outages.first_moving)):
            self._lp.set_rows(
                first + moving, np.full(len(moving), -np.inf), self._room(rows[moving], factors)
            )

    def _room(self, rows: np.ndarray, factors: OutageFactors) -> np.ndarray:
        """The limits of these rows, less what their outages add whatever the dispatch."""
        return rows["limit"] - rows["sign"] * factors.pair_offsets(
            rows["branch"], rows["outage"], self._network
        )

    def _entries(self, rows: np.ndarray, factors: OutageFactors) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """(row, column, coefficient) of limit rows. Every topology has entries in the same places."""
        layout, each, after = self._layout, np.arange(len(rows)), np.flatnonzero(rows["outage"] > INTACT)
        pair, source, factor = factors.terms(rows["branch"][after], rows["outage"][after])
        row, source = np.append(each, after[pair]), np.append(rows["branch"], source)
        value = rows["sign"][row] * np.append(np.ones(len(rows)), factor)
        parts = [(row, np.append(layout.flow, layout.dispatch)[source], value)]
        is_flow = source < len(layout.flow)
        # An excess column adds to the flow in its direction, and pays for any limit but a hard one.
        for columns, direction in zip(layout.excess, (1.0, -1.0), strict=False):
            parts.append((row[is_flow], columns[source[is_flow]], direction * value[is_flow]))
            parts.append((after, columns[rows["branch"][after]], -np.ones(len(after))))
        row, column, value = map(np.concatenate, zip(*parts, strict=True))
        places, same = np.unique((row << 32) + column, return_inverse=True)
        return places >> 32, places & 0xFFFFFFFF, np.bincount(same, value)

    def _add_violated_limits(self, values: np.ndarray, factors: OutageFactors, deadline: Deadline) -> bool:
        if len(new := self._violated_limits(values, factors, deadline)):
            row, column, value = self._entries(new, factors)
            matrix = sparse.csr_array((value, (row, column)), shape=(len(new), len(values)))
            matrix.eliminate_zeros()
            self._lp.add_rows(matrix, np.full(len(new), -np.inf), self._room(new, factors))
            self._rows = np.append(self._rows, new)
        return self._add_reserve_limits(values, factors) or len(new) > 0

    def _add_reserve_limits(self, values: np.ndarray, factors: OutageFactors) -> bool:
        """For each unit, that of the outage which takes it furthest past its limits."""
        if (reserve := factors.outages.reserve(self._network)) is None:
            return False
        excess = reserve.excess(values[self._layout.dispatch])
        units = np.flatnonzero(np.abs(excess).max(axis=0) > UNPRICED * self._network.unit_mw)
        new = np.zeros(len(units), _ROW)
        new["branch"] = np.abs(excess[:, units]).argmax(axis=0) * excess.shape[1] + units
        new["outage"], new["sign"] = _RESERVE, np.sign(excess.ravel()[new["branch"]])
        if len(new := new[~np.isin(_keys(new), _keys(self._rows))]):
            matrix, low, high = reserve.rows(new["branch"])
            on_columns = sparse.eye_array(len(values), format="csr")[self._layout.dispatch]
            matrix = sparse.diags_array(new["sign"]) @ matrix @ on_columns
            self._lp.add_rows(matrix, np.full(len(new), -np.inf), np.where(new["sign"] > 0, high, -low))
            self._rows = np.append(self._rows, new)
        return len(new) > 0

    def _violated_limits(self, values: np.ndarray, factors: OutageFactors, deadline: Deadline) -> np.ndarray:
        """Of those that the LP does not have yet."""
        if not (self._has_hard_rows or len(factors.outages)):
            return self._rows[:0]
        network, flows = self._network, self._layout.flows(values)
        tolerance = UNPRICED * network.unit_mw
        worst = factors.worst(flows, values[self._layout.dispatch], network, deadline)
        over = np.flatnonzero(worst.excess - self._layout.overloads_paid_for(values) > tolerance)
        outside = (flows > network.flow_max + tolerance) | (flows < network.flow_min - tolerance)
        hard = np.flatnonzero(outside & self._closed & self._has_hard_rows)
        if not (len(over) or len(hard)):
            return self._rows[:0]
        upper = np.append(worst.flow[over] > 0, flows[hard] > network.flow_max[hard])
        new = np.empty(len(upper), _ROW)
        new["branch"] = np.append(over, hard)
        new["outage"] = np.append(worst.outage[over], [HARD] * len(hard))
        new["sign"] = np.where(upper, 1.0, -1.0)
        new["limit"] = new["sign"] * signed_limits(
            network, factors.outages, new["branch"], new["outage"], upper
        )
        # A limit that is there already is kept as well as the solver can.
        return new[~np.isin(_keys(new), _keys(self._rows))]

    def _solve_to_accuracy(self, deadline: Deadline) -> Solution:
        layout = self._layout
        for _ in range(_MAX_TANGENT_ROUNDS):
            solution = self._lp.solve(deadline)
            if solution.outcome is Outcome.STOPPED:
                raise OutOfTime
            if solution.values is None or not len(layout.curved_cost):
                break
            lines = layout.missing_lines(solution.values, _COST_ACCURACY)
            if not (count := len(lines.slope)):
                break
            self._lp.add_rows(*layout.above(lines).in_matrix_form(len(layout.program.cost)))
            self._rows = np.append(self._rows, np.array([(0, _TANGENT, 0, 0)] * count, _ROW))
        return solution


def _keys(rows: np.ndarray) -> np.ndarray:
    return (rows["branch"] << 32) + 2 * rows["outage"] + (rows["sign"] > 0)
