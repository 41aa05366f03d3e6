"""The DC-OPF of one scenario as a matrix, for the warm LP and the relaxations."""

from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np
from scipy import sparse

from ots_framework.grid.change import Change
from ots_framework.grid.cost_table import Lines
from ots_framework.grid.limits import BranchLimits
from ots_framework.grid.network import Network
from ots_framework.physics import formulation, objective
from ots_framework.physics.formulation import Axis, State
from ots_framework.physics.overloads import Penalty
from ots_framework.solvers.highs import WarmLP
from ots_framework.solvers.program import Program
from ots_framework.solvers.rows import Constraint, Rows

_NONE = np.empty(0, dtype=int)


class DispatchLP:
    """The `formulation` and the `objective` with every branch closed, as a `program`.

    Its first columns are `dispatch`, `angle` and `flow`, and its first rows `balance` and `kirchhoff`.

    With a `penalty`, a branch's flow is its `flow` column plus the first and less the second of its `excess`
    columns, and those two add up to its overload. So a soft rating is a bound, and takes no row. What is soft
    is the rating if the network lets flows pass that, and otherwise every limit. No overload passes its cap
    by more than `breach`, a column that is 0 unless it has a `breach_price`.

    It has room for so many `bars`, the second bars of split buses. Each has a column in `bar_angle`, for its
    angle over the first bar's, and a row in `bar_balance`. Both are empty until `set_bar` fills them.
    """

    def __init__(
        self,
        network: Network,
        tangents: int = 8,
        penalty: Penalty | None = None,
        bars: int = 0,
        breach_price: float | None = None,
    ) -> None:
        self.network, self.penalty = network, penalty
        self.networks: Sequence[Network] = [network]
        self._columns: dict[str, np.ndarray] = {}
        self._bounds: list[np.ndarray] = []
        self._constraints: list[Constraint] = []
        self.intact, overload = self._add_state()
        self.add_rows("balance", formulation.balance(self.networks, self.intact))
        self._mismatch = formulation.mismatch(network, self.intact).reshaped(-1)
        self.add_rows("kirchhoff", self._mismatch == 0)
        self._add("bar_angle", np.zeros(bars), np.zeros(bars))
        self.add_rows("bar_balance", Rows.fixed(np.zeros(bars)) == 0)
        dispatch = objective.Dispatch(self.intact, overload, penalty, tangents)
        costs = {name: term(self, dispatch) for name, term in objective.TERMS.items()}
        cost, self._breach_price = sum(costs.values(), Rows.fixed(0.0)), breach_price or 0.0
        if overload is not None and penalty is not None and penalty.caps is not None:
            breach = self._add("breach", [0.0], [np.inf if breach_price else 0.0])
            self.add_rows("caps", overload <= breach + penalty.caps)
            cost += breach * self._breach_price
        self.program = self._compiled(cost)

        self.dispatch, self.angle, self.flow, self.bar_angle, self.curved_cost, self.worst, self.breach = (
            self._columns.get(name, _NONE)
            for name in ("control", "angle", "flow", "bar_angle", "curved_cost", "worst_overload", "breach")
        )
        self.excess = self._columns.get("excess", _NONE).reshape(2 if penalty else 0, network.n_branches)
        # The columns that the price of overloads is on.
        self.paid = costs["overloads"].columns.ravel()
        edges = np.cumsum([network.n_buses, network.n_branches, bars])
        self.balance, self.kirchhoff, self.bar_balance = np.split(np.arange(edges[-1]), edges[:-1])
        self.kirchhoff_rhs = self.program.row_lower[self.kirchhoff]

    def _add_state(self) -> tuple[State, Rows | None]:
        """Also returns each branch's overload, if there can be any."""
        network, axes = self.network, (Axis(None, [None]),)
        control = self._add("control", *network.control_bounds)
        angle = self._add("angle", *formulation.angle_range(network))
        low, high = network.flow_bounds
        if self.penalty is None:
            return State("intact", axes, control, angle, self._add("flow", low, high)), None
        rating, count = formulation.soft_rating(network), network.n_branches
        flow = self._add("flow", *((-rating, rating) if network.overload else (np.minimum(low, high), high)))
        excess = self._add("excess", np.zeros(2 * count), np.full(2 * count, np.inf))
        above, below = excess.at(slice(count)), excess.at(slice(count, None))
        return State("intact", axes, control, angle, flow + above - below), above + below

    def _add(self, name: str, lower: Any, upper: Any) -> Rows:
        self._columns[name] = sum(map(len, self._columns.values())) + np.arange(len(lower))
        self._bounds.append(np.array([lower, upper], dtype=float))
        return Rows.of(self._columns[name][None])

    def add_columns(
        self, name: str, axes: Sequence[Axis], lower: Any, upper: Any, *, binary: bool = False
    ) -> Rows:
        assert not binary
        shape = [len(axis.labels) for axis in axes]
        return self._add(name, *(np.broadcast_to(end, shape).ravel() for end in (lower, upper)))

    def add_rows(self, name: str, constraint: Constraint) -> None:
        self._constraints.append(constraint)

    def _compiled(self, cost: Rows) -> Program:
        lower, upper = np.hstack(self._bounds)
        matrices, least, most = zip(
            *(own.in_matrix_form(len(lower)) for own in self._constraints), strict=True
        )
        return Program(
            cost=cost.matrix(len(lower)).toarray()[0],
            lower=lower,
            upper=upper,
            matrix=sparse.vstack(matrices),
            row_lower=np.concatenate(least),
            row_upper=np.concatenate(most),
            offset=cost.constant.item(),
            unit=self.network.unit_mw,
            unit_price=self.network.costs.unit_price,
        )

    def overload_cost(self, values: np.ndarray, price: float) -> float:
        return float(price * values[self.paid].sum() + self._breach_price * values[self.breach].sum())

    def overloads_paid_for(self, values: np.ndarray) -> np.ndarray:
        """How large each branch's overload may be at no further cost."""
        if self.penalty is None or not len(self.worst):
            return values[self.excess].sum(axis=0)
        return np.minimum(values[self.worst], self.penalty.most + values[self.breach].sum())

    def flows(self, values: np.ndarray) -> np.ndarray:
        return values[self.flow] + (np.subtract(*values[self.excess]) if len(self.excess) else 0.0)

    def switch(self, lp: WarmLP, was: np.ndarray, closed: np.ndarray) -> None:
        """Take `program`, loaded as `lp`, from one topology to another.

        Opening a branch fixes its flow at 0 and frees its Kirchhoff row.
        """
        changed = np.flatnonzero(closed != was)
        columns, closes = np.vstack([self.flow[changed], self.excess[:, changed]]), closed[changed]
        low, high = (np.where(closes, end[columns], 0.0) for end in (self.program.lower, self.program.upper))
        lp.set_columns(columns.ravel(), low.ravel(), high.ravel())
        rhs, slack = self.kirchhoff_rhs[changed], np.where(closes, 0.0, np.inf)
        lp.set_rows(self.kirchhoff[changed], rhs - slack, rhs + slack)

    def set_bar(self, lp: WarmLP, place: int, was: Change | None, bar: Change | None) -> None:
        """Take one of the `bars` of the loaded `program` from one second bar to another, or to none.

        The bar's angle joins the Kirchhoff rows of the moved ends, and what has moved must balance by itself.
        The bus's own row stays, as the balance of both bars together.
        """
        entries = dict.fromkeys(self._bar_entries(place, was), 0.0) | self._bar_entries(place, bar)
        rows, columns = np.array(list(entries), dtype=int).reshape(-1, 2).T
        lp.set_entries(rows, columns, np.array(list(entries.values())))
        swing, demand = np.array([np.inf if bar else 0.0]), self.demand(self.network, [bar])[-1:]
        lp.set_columns(self.bar_angle[[place]], -swing, swing)
        lp.set_rows(self.bar_balance[[place]], demand, demand)

    @property
    def demand_rows(self) -> np.ndarray:
        return np.append(self.balance, self.bar_balance)

    def demand(self, network: Network, bars: Sequence[Change | None]) -> np.ndarray:
        """What the `demand_rows` equal in a like network."""
        moved = [network.demand[bar.bus] if bar and bar.demand else 0.0 for bar in bars]
        return np.append(network.load, moved) if moved else network.load

    def _bar_entries(self, place: int, bar: Change | None) -> dict[tuple[int, int], float]:
        if bar is None:
            return {}
        network, row = self.network, self.bar_balance[place]
        entries = {(row, self.dispatch[unit]): 1.0 for unit in bar.generators}
        for branch, sign in zip(*network.moved_ends(bar), strict=True):
            rate = network.row_rate[branch] / network.base_mva
            entries[self.kirchhoff[branch], self.bar_angle[place]] = sign * rate
            columns = [self.flow[branch], *self.excess[:, branch]]
            entries |= {(row, column): -sign * way for column, way in zip(columns, (1, 1, -1), strict=False)}
        return entries

    def above(self, lines: Lines) -> Constraint:
        """Further tangents under the curved costs."""
        curved = Rows.of(self.curved_cost)
        return objective.above_lines(curved, self.intact.control, self.network.costs.curved, [lines])

    def missing_lines(self, values: np.ndarray, accuracy: float) -> Lines:
        modelled = values[self.curved_cost]
        return self.network.costs.missing_lines(values[self.dispatch], modelled, accuracy)

    def without_kirchhoff(self, branches: np.ndarray) -> Program:
        """The relaxation in which `branches` carry any flow that they could when closed or open."""
        lower, upper = self.program.row_lower.copy(), self.program.row_upper.copy()
        lower[self.kirchhoff[branches]], upper[self.kirchhoff[branches]] = -np.inf, np.inf
        may_open = branches[self.network.openable[branches]]
        low, high = np.array(self.network.flow_bounds)
        low[may_open], high[may_open] = np.minimum(low[may_open], 0), np.maximum(high[may_open], 0)
        relaxed = attrs.evolve(self.program, row_lower=lower, row_upper=upper)
        if not len(self.excess):
            return relaxed.with_bounds(self.flow, low, high)
        limited = np.flatnonzero(np.isfinite(low) | np.isfinite(high))
        return relaxed.with_rows(
            self.intact.flow.at(limited).matrix(len(relaxed.cost)), low[limited], high[limited]
        )

    def with_switches(
        self,
        relaxed: Program,
        switches: np.ndarray,
        big_m: tuple[np.ndarray, np.ndarray],
        limits: BranchLimits,
        max_open: int | None,
    ) -> tuple[Program, np.ndarray]:
        """Give `switches` the big-M constraints, in a program that is `without_kirchhoff` for them.

        `big_m` is (forward, backward), one value per switch. Returns the program and the columns
        of its binaries, which are 1 for closed.
        """
        count, flow = len(switches), self.intact.flow.at(switches)
        binaries = len(relaxed.cost) + np.arange(count)
        closed, in_row_units = Rows.of(binaries), self.network.row_scale[switches] * np.array(big_m)
        rows = [
            *formulation.within_big_m(self._mismatch.at(switches), closed, *in_row_units).values(),
            *formulation.zero_unless(
                closed, flow, limits.flow_min[switches], limits.flow_max[switches]
            ).values(),
        ]
        if max_open is not None and max_open < count:
            rows.append(formulation.opened_at_most(closed, np.ones((1, count)), max_open))
        program = relaxed.with_columns(np.zeros(count), np.ones(count), integer=True)
        return program.with_constraints(*rows), binaries
