"""The DC-OPF and its switching MILP as bare matrices.

linopy takes a few tenths of a second to build what these take a millisecond for, and the searches
build hundreds. Angles are held as θ·base_mva, so coefficients are per-unit susceptances.
"""

import attrs
import numpy as np
from scipy import sparse

from ots_framework.grid.cost_table import Lines
from ots_framework.grid.limits import BranchLimits
from ots_framework.grid.network import Network
from ots_framework.solvers.problem import Problem


class DispatchLP:
    """The DC-OPF with every branch closed.

    `dispatch`, `angle`, `flow` and `curved_cost` are the columns of `problem`; `balance` and
    `kirchhoff` its rows. A Kirchhoff row reads (Δθ − shift)/|x| − sign(x)·flow = 0, in MW.
    """

    def __init__(self, network: Network, tangents: int = 8) -> None:
        self.network = network
        costs, n, m = network.costs, network.n_buses, network.n_branches
        sizes = [network.n_generators, n, m, len(costs.curved)]
        columns = np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1])
        self.dispatch, self.angle, self.flow, self.curved_cost = columns
        self.balance, self.kirchhoff = np.arange(n), n + np.arange(m)
        self.kirchhoff_rhs = network.mw_per_radian * network.shift

        susceptance = sparse.diags_array(network.mw_per_radian / network.base_mva)
        physics = sparse.block_array(
            [
                [network.generator_incidence, None, -network.incidence.T],
                [None, susceptance @ network.incidence, -sparse.diags_array(np.sign(network.reactance))],
            ],
            format="csr",
        )
        physics.resize((n + m, sum(sizes)))
        swing = np.full(n, np.inf)
        swing[network.reference_buses] = 0.0
        free = np.full(len(costs.curved), np.inf)
        sides = np.concatenate([network.load, self.kirchhoff_rhs])
        self.problem = Problem(
            cost=np.concatenate([costs.linear, np.zeros(n + m), np.ones(len(free))]),
            lower=np.concatenate([network.p_min, -swing, network.flow_min, -free]),
            upper=np.concatenate([network.p_max, swing, network.flow_max, free]),
            matrix=physics,
            row_lower=sides,
            row_upper=sides,
            offset=costs.constant,
        )
        self.problem = self.with_lines(self.problem, costs.initial_lines(tangents))

    def line_rows(self, problem: Problem, lines: Lines) -> sparse.csr_array:
        """Rows `curved cost − slope·p`, each to be at least its line's intercept."""
        curved = self.curved_cost[np.searchsorted(self.network.costs.curved, lines.generator)]
        return picks(problem, curved) - picks(problem, self.dispatch[lines.generator], lines.slope)

    def with_lines(self, problem: Problem, lines: Lines) -> Problem:
        return problem.with_rows(self.line_rows(problem, lines), lines.intercept, np.inf)

    def missing_lines(self, values: np.ndarray, accuracy: float) -> Lines:
        modelled = values[self.curved_cost]
        return self.network.costs.missing_lines(values[self.dispatch], modelled, accuracy)

    def without_kirchhoff(self, branches: np.ndarray) -> Problem:
        """The relaxation in which `branches` carry any flow that they could when closed or open."""
        lower, upper = self.problem.row_lower.copy(), self.problem.row_upper.copy()
        lower[self.kirchhoff[branches]], upper[self.kirchhoff[branches]] = -np.inf, np.inf
        may_open = branches[self.network.openable[branches]]
        return attrs.evolve(self.problem, row_lower=lower, row_upper=upper).with_bounds(
            self.flow[may_open],
            np.minimum(self.network.flow_min[may_open], 0),
            np.maximum(self.network.flow_max[may_open], 0),
        )

    def with_switches(
        self,
        relaxed: Problem,
        switches: np.ndarray,
        big_m: tuple[np.ndarray, np.ndarray],
        limits: BranchLimits,
        max_open: int | None,
    ) -> tuple[Problem, np.ndarray]:
        """Give `switches` the big-M constraints, in a problem that is `without_kirchhoff` for them.

        `big_m` is (forward, backward), one value per switch. Returns the problem and the columns
        of its binaries, which are 1 for closed.
        """
        count = len(switches)
        closed = len(relaxed.cost) + np.arange(count)
        problem = relaxed.with_columns(np.zeros(count), np.ones(count), integer=True)
        mismatch = (problem.matrix[self.kirchhoff[switches]], self.kirchhoff_rhs[switches])
        flow_range = (limits.flow_min[switches], limits.flow_max[switches])
        problem = with_switched_rows(problem, closed, mismatch, big_m, self.flow[switches], flow_range)
        if max_open is not None and max_open < count:
            problem = at_least_closed(problem, closed, count - max_open)
        return problem, closed


def picks(problem: Problem, columns: np.ndarray, factor: np.ndarray | float = 1.0) -> sparse.csr_array:
    """One row per column, holding `factor` times that column."""
    count = len(columns)
    entries = (np.broadcast_to(factor, count).astype(float), (np.arange(count), columns))
    return sparse.csr_array(entries, shape=(count, len(problem.cost)))


def at_least_closed(problem: Problem, closed: np.ndarray, count: int) -> Problem:
    """Add the row Σ `closed` ≥ `count`."""
    return problem.with_rows(np.ones((1, len(closed))) @ picks(problem, closed), count, np.inf)


def excluding(problem: Problem, closed: np.ndarray, states: np.ndarray) -> Problem:
    """Add the row that makes the binaries `closed` differ from `states` somewhere."""
    differs = np.where(states, -1.0, 1.0)[None] @ picks(problem, closed)
    return problem.with_rows(differs, 1.0 - states.sum(), np.inf)


def with_switched_rows(
    problem: Problem,
    closed: np.ndarray,
    kirchhoff: tuple[sparse.csr_array, np.ndarray],
    big_m: tuple[np.ndarray, np.ndarray],
    flows: np.ndarray,
    flow_range: tuple[np.ndarray, np.ndarray],
) -> Problem:
    """Make `kirchhoff` (rows, right-hand sides) hold where `closed` is 1, and `flows` 0 where it is 0."""
    (mismatch, rhs), (forward, backward), (least, most) = kirchhoff, big_m, flow_range
    flow = picks(problem, flows)
    return (
        problem.with_rows(mismatch + picks(problem, closed, forward), -np.inf, rhs + forward)
        .with_rows(mismatch - picks(problem, closed, backward), rhs - backward, np.inf)
        .with_rows(flow - picks(problem, closed, most), -np.inf, 0.0)
        .with_rows(flow - picks(problem, closed, least), 0.0, np.inf)
    )
