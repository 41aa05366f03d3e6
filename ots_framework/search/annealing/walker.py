"""Set up the compiled walk for a window of the grid."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ots_framework.actions.rules import SwitchRows
from ots_framework.grid.examples import seven_bus
from ots_framework.grid.network import Network
from ots_framework.problem.problem import Problem
from ots_framework.search.annealing.walk import Graph, Moves, OpeningTerms, Switches, walk
from ots_framework.search.simplex.dense_lp import DenseLP
from ots_framework.search.simplex.window import Window, whole_grid

_SEGMENTS_PER_QUADRATIC = 24
_NEARBY = 16
# Accepted moves after which rounding errors are cleared by starting from the first tableau.
_MOVES_PER_REFRESH = 3000


class Walker:
    """A walk over the window's switches. Flows may pass their limits at `overload_price` per MWh.

    `closed` is where the walk stands and may be set between walks.
    """

    def __init__(self, problem: Problem, rules: SwitchRows, window: Window, overload_price: float) -> None:
        network, self._window = problem.network, window
        self._dense = DenseLP(network, window, (network.flow_min, network.flow_max), _SEGMENTS_PER_QUADRATIC)
        lines = self._dense.lines
        self._hops = _hops(network, window.switches)
        every = np.arange(len(window.switches))
        self._switches = Switches(
            window.switches, every, every, every, len(lines), network.flow_min[lines], network.flow_max[lines]
        )
        rules, costs = rules.within(window.switches), problem.openings.costs[window.switches]
        self._rules = OpeningTerms(costs, rules.weights.T.copy(), rules.limits, 0 * rules.limits)
        self.move_only(network.openable)
        self._graph = _graph(network)
        self.n_switches = len(window.switches)
        # How far the polylines can lie above quadratic costs, counting a quarter of the generators.
        self.cost_error = float(self._dense.chord_errors.sum() / 4)
        self.closed = network.closed()
        self.best_closed = network.closed()
        self.best_cost = np.inf
        self.set_overload_price(overload_price)
        self._refresh()

    def set_overload_price(self, price: float) -> None:
        self._curves = self._dense.curves(price)

    def relax_outside(self, core: np.ndarray) -> None:
        """Let the switches outside a mask of branches carry any flow within their limits."""
        self.move_only(core)
        self._switches = self._switches._replace(exact=self._switches.movable)
        self._refresh()

    def move_only(self, branches: np.ndarray) -> None:
        """Hold the switches outside a mask of branches as they are."""
        movable = np.flatnonzero(branches[self._window.switches])
        nearest = np.argsort(self._hops[np.ix_(movable, movable)], axis=1, kind="stable")[:, : _NEARBY + 1]
        self._switches = self._switches._replace(
            movable=movable, nearby=np.ascontiguousarray(movable[nearest])
        )

    def walk(
        self, temperatures: np.ndarray, budget: int, opening_price: float, rng: np.random.Generator
    ) -> float:
        """One move per temperature. Returns the cost where the walk ends, with its penalties."""
        if self._taken > _MOVES_PER_REFRESH:
            self._refresh()
        lp, held_cost = self._lp._replace(curves=self._curves), self._dense.held_cost
        draws = rng.random((len(temperatures), 3))
        moves = Moves(
            draws, temperatures * rng.standard_exponential(len(draws)), budget, float(opening_price)
        )
        to_beat = float(self.best_cost - held_cost)
        cost, best_cost, taken = walk(
            lp, self._switches, self._rules, self._graph, moves, self.closed, self.best_closed, to_beat
        )
        self.best_cost = best_cost + held_cost
        self._taken += taken
        if np.isinf(cost):
            self._refresh()
        return cost + held_cost

    def _refresh(self) -> None:
        self._lp = self._dense.start(self._curves, self._switches.exact)
        self._taken = 0


def warm_up() -> None:
    """Take no steps on a tiny grid."""
    problem = Problem(seven_bus())
    walker = Walker(problem, problem.openings.rules, whole_grid(problem.network), 1.0)
    walker.walk(np.zeros(0), 1, 0.0, np.random.default_rng(0))


def _graph(network: Network) -> Graph:
    ends = np.concatenate([network.from_bus, network.to_bus])
    order = np.argsort(ends, kind="stable")
    return Graph(
        start=np.searchsorted(ends[order], np.arange(network.n_buses + 1)),
        branch=order % network.n_branches,
        other_end=np.roll(ends, network.n_branches)[order],
        from_bus=network.from_bus.copy(),
        to_bus=network.to_bus.copy(),
        visited=np.zeros(network.n_buses, dtype=bool),
        queue=np.zeros(network.n_buses, dtype=np.int64),
    )


def _hops(network: Network, switches: np.ndarray) -> np.ndarray:
    """How far apart each pair of switches is: the hops between their ends, summed."""
    adjacency = sparse.csr_array(abs(network.incidence.T @ network.incidence))
    starts, ends = network.from_bus[switches], network.to_bus[switches]
    hops = np.zeros((len(switches), len(switches)))
    for sources in (starts, ends):
        distance = np.minimum(csgraph.dijkstra(adjacency, indices=sources, unweighted=True, limit=8), 9)
        hops += distance[:, starts] + distance[:, ends]
    return hops
