"""The DC-OPF and its switching MILP as bare matrices.

linopy takes a few tenths of a second to build what these take a millisecond for, and the searches
build hundreds. Angles are held as θ·base_mva, so coefficients are per-unit susceptances.
"""

from collections.abc import Sequence

import attrs
import numpy as np
from scipy import sparse

from ots_framework.actions.plan import Split
from ots_framework.actions.rules import SwitchRows
from ots_framework.grid.cost_table import Lines
from ots_framework.grid.limits import BranchLimits
from ots_framework.grid.network import Network
from ots_framework.physics.objective import Penalty
from ots_framework.solvers.highs import WarmLP
from ots_framework.solvers.program import Program


class DispatchLP:
    """The DC-OPF with every branch closed.

    `dispatch`, `angle`, `flow` and `curved_cost` are the columns of `program`; `balance` and
    `kirchhoff` its rows. A Kirchhoff row reads (Δθ − shift − x·flow)·`row_rate` = 0, in MW.
    A curved cost is held in multiples of the unit price, so that it too is like MW.

    With a `penalty` on overloads, a branch's flow is its `flow` column plus the first and less the second
    of its `excess` columns, which are paid for. What is soft then is the rating if the network lets flows
    pass that, and otherwise every limit. The two columns add up to the branch's overload. The column `worst`,
    if that is what is paid for, is at least each overload. No overload passes its cap by more than `breach`,
    a column that is 0 unless it has a `breach_price`.

    It has room for so many `bars`, the second bars of split buses. Each has a column in `bar_angle`, for its
    angle over the first bar's, and a row in `bar_balance`. Both are empty until `split` fills them.
    """

    def __init__(
        self,
        network: Network,
        tangents: int = 8,
        penalty: Penalty | None = None,
        bars: int = 0,
        breach_price: float | None = None,
    ) -> None:
        self.network = network
        costs, n, m = network.costs, network.n_buses, network.n_branches
        sizes = [network.n_controls, n, m, len(costs.curved)]
        columns = np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1])
        self.dispatch, self.angle, self.flow, self.curved_cost = columns
        self.balance, self.kirchhoff = np.arange(n), n + np.arange(m)
        self.kirchhoff_rhs = network.row_rate * network.shift

        rate = sparse.diags_array(network.row_rate)
        drop, own = network.incidence / network.base_mva, sparse.diags_array(network.reactance)
        physics = sparse.block_array(
            [
                [network.injection, None, -network.incidence.T],
                [-rate @ network.steering, rate @ drop, -rate @ own],
            ],
            format="csr",
        )
        physics.resize((n + m, sum(sizes)))
        swing = np.full(n, np.inf)
        swing[network.reference_buses] = 0.0
        free = np.full(len(costs.curved), np.inf)
        sides = np.concatenate([network.load, self.kirchhoff_rhs])
        self.program = Program(
            cost=np.concatenate([costs.linear, np.zeros(n + m), np.full(len(free), costs.unit_price)]),
            lower=np.concatenate([network.control_bounds[0], -swing, network.flow_bounds[0], -free]),
            upper=np.concatenate([network.control_bounds[1], swing, network.flow_bounds[1], free]),
            matrix=physics,
            row_lower=sides,
            row_upper=sides,
            offset=costs.constant,
            unit=network.unit_mw,
            unit_price=costs.unit_price,
        )
        self.bar_angle, self.bar_balance = sum(sizes) + np.arange(bars), n + m + np.arange(bars)
        if bars:
            self.program = self.program.with_columns(np.zeros(bars), np.zeros(bars))
            self.program = self.program.with_rows(sparse.csr_array((bars, sum(sizes) + bars)), 0.0, 0.0)
        self.program = self.with_lines(self.program, costs.initial_lines(tangents))
        self.excess = np.empty((0, m), dtype=int)
        self.penalty, self._breach_price = penalty, breach_price or 0.0
        self.worst, self.breach = np.empty(0, dtype=int), np.empty(0, dtype=int)
        if penalty is not None:
            self._soften()
            if penalty.is_worst:
                self.worst = self._add_column_above_overloads(np.zeros(m), np.inf)
            if penalty.caps is not None:
                self.breach = self._add_column_above_overloads(penalty.caps, np.inf if breach_price else 0.0)
            self.program.cost[self.paid], self.program.cost[self.breach] = penalty.price, self._breach_price

    @property
    def paid(self) -> np.ndarray:
        """The columns that the price of overloads is on."""
        return self.worst if len(self.worst) else self.excess.ravel()

    def overload_cost(self, values: np.ndarray, price: float) -> float:
        return float(price * values[self.paid].sum() + self._breach_price * values[self.breach].sum())

    def overloads_paid_for(self, values: np.ndarray) -> np.ndarray:
        """How large each branch's overload may be at no further cost."""
        if self.penalty is None or not len(self.worst):
            return values[self.excess].sum(axis=0)
        return np.minimum(values[self.worst], self.penalty.most + values[self.breach].sum())

    def _add_column_above_overloads(self, less: np.ndarray, most: float) -> np.ndarray:
        """A new column from 0 to `most`, and rows that hold it above each overload `less` so many MW."""
        column, program = len(self.program.cost), self.program.with_columns(np.zeros(1), np.array([most]))
        rows = -selection_matrix(program, np.full(len(less), column))
        rows += selection_matrix(program, self.excess[0]) + selection_matrix(program, self.excess[1])
        self.program = program.with_rows(rows, -np.inf, less)
        return np.array([column])

    def _soften(self) -> None:
        network, hard, count = self.network, self.program, self.network.n_branches
        self.excess = len(hard.cost) + np.arange(2 * count).reshape(2, count)
        soft = hard.with_columns(np.zeros(2 * count), np.full(2 * count, np.inf))
        rating = network.reachable(network.rating, network.limits)
        hard_limits = np.minimum(*network.flow_bounds), network.flow_bounds[1]
        low, high = (-rating, rating) if network.overload else hard_limits
        like_flow = hard.matrix[:, self.flow]
        soft = attrs.evolve(soft, matrix=sparse.hstack([hard.matrix, like_flow, -like_flow]))
        self.program = soft.with_bounds(self.flow, low, high)

    def flows(self, values: np.ndarray) -> np.ndarray:
        return values[self.flow] + (np.subtract(*values[self.excess]) if len(self.excess) else 0.0)

    def flow_rows(self, program: Program, branches: np.ndarray | slice = slice(None)) -> sparse.csr_array:
        """One row per branch, holding its flow."""
        rows = selection_matrix(program, self.flow[branches])
        for columns, sign in zip(self.excess, (1.0, -1.0), strict=False):
            rows += selection_matrix(program, columns[branches], sign)
        return rows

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

    def split(self, lp: WarmLP, bar: int, was: Split | None, split: Split | None) -> None:
        """Take one of the `bars` of the loaded `program` from one split to another, or to none.

        The bar's angle joins the Kirchhoff rows of the moved ends, and what has moved must balance by itself.
        The bus's own row stays, as the balance of both bars together.
        """
        entries = dict.fromkeys(self._bar_entries(bar, was), 0.0) | self._bar_entries(bar, split)
        rows, columns = np.array(list(entries), dtype=int).reshape(-1, 2).T
        lp.set_entries(rows, columns, np.array(list(entries.values())))
        network, swing = self.network, np.array([np.inf if split else 0.0])
        demand = np.array(
            [network.demand[network.bus_position[split.bus]] if split and split.demand else 0.0]
        )
        lp.set_columns(self.bar_angle[[bar]], -swing, swing)
        lp.set_rows(self.bar_balance[[bar]], demand, demand)

    @property
    def demand_rows(self) -> np.ndarray:
        return np.append(self.balance, self.bar_balance)

    def demand(self, network: Network, splits: Sequence[Split | None]) -> np.ndarray:
        """What the `demand_rows` equal in a like network. `splits` has that of each bar."""
        moved = [network.demand[network.bus_position[s.bus]] if s and s.demand else 0.0 for s in splits]
        return np.append(network.load, moved) if moved else network.load

    def _bar_entries(self, bar: int, split: Split | None) -> dict[tuple[int, int], float]:
        if split is None:
            return {}
        network, row = self.network, self.bar_balance[bar]
        entries = {(row, column): 1.0 for column in self.dispatch[network.moved_generators(split)]}
        for branch, sign in zip(*network.moved_ends(split), strict=True):
            entries[self.kirchhoff[branch], self.bar_angle[bar]] = (
                sign * network.row_rate[branch] / network.base_mva
            )
            columns = [self.flow[branch], *self.excess[:, branch]]
            entries |= {(row, column): -sign * way for column, way in zip(columns, (1, 1, -1), strict=False)}
        return entries

    def line_rows(self, program: Program, lines: Lines) -> sparse.csr_array:
        """Rows `curved cost − slope·p`, each to be at least its line's intercept."""
        curved = self.curved_cost[np.searchsorted(self.network.costs.curved, lines.generator)]
        return selection_matrix(program, curved) - selection_matrix(
            program, self.dispatch[lines.generator], lines.slope
        )

    def with_lines(self, program: Program, lines: Lines) -> Program:
        return program.with_rows(self.line_rows(program, lines), lines.intercept, np.inf)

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
        return relaxed.with_rows(self.flow_rows(relaxed, limited), low[limited], high[limited])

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
        count = len(switches)
        closed = len(relaxed.cost) + np.arange(count)
        program = relaxed.with_columns(np.zeros(count), np.ones(count), integer=True)
        mismatch, rhs = program.matrix[self.kirchhoff[switches]], self.kirchhoff_rhs[switches]
        forward, backward = self.network.row_scale[switches] * np.array(big_m)
        flow = self.flow_rows(program, switches)
        program = (
            program.with_rows(mismatch + selection_matrix(program, closed, forward), -np.inf, rhs + forward)
            .with_rows(mismatch - selection_matrix(program, closed, backward), rhs - backward, np.inf)
            .with_rows(flow - selection_matrix(program, closed, limits.flow_max[switches]), -np.inf, 0.0)
            .with_rows(flow - selection_matrix(program, closed, limits.flow_min[switches]), 0.0, np.inf)
        )
        if max_open is not None and max_open < count:
            program = at_least_closed(program, closed, count - max_open)
        return program, closed


def selection_matrix(
    program: Program, columns: np.ndarray, factor: np.ndarray | float = 1.0
) -> sparse.csr_array:
    """One row per column, holding `factor` times that column."""
    count = len(columns)
    entries = (np.broadcast_to(factor, count).astype(float), (np.arange(count), columns))
    return sparse.csr_array(entries, shape=(count, len(program.cost)))


def at_least_closed(program: Program, closed: np.ndarray, count: int) -> Program:
    """Add the row Σ `closed` ≥ `count`."""
    return program.with_rows(np.ones((1, len(closed))) @ selection_matrix(program, closed), count, np.inf)


def excluding(program: Program, closed: np.ndarray, states: np.ndarray) -> Program:
    """Add the row that makes the binaries `closed` differ from `states` somewhere."""
    differs = np.where(states, -1.0, 1.0)[None] @ selection_matrix(program, closed)
    return program.with_rows(differs, 1.0 - states.sum(), np.inf)


def obeying(program: Program, closed: np.ndarray, rules: SwitchRows) -> Program:
    """Add rules with a column for each of the binaries `closed`."""
    if not len(rules.limits):
        return program
    return program.with_rows(
        rules.weights @ selection_matrix(program, closed), rules.weights.sum(axis=1) - rules.limits, np.inf
    )
