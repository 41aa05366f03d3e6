"""Set up the compiled walk for a window of the grid."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ots_framework.actions.rules import SwitchRows
from ots_framework.grid.examples import seven_bus
from ots_framework.grid.network import Network
from ots_framework.problem.problem import Problem
from ots_framework.search.annealing import simplex
from ots_framework.search.annealing.walk import Graph, Moves, OpeningTerms, Switches, walk
from ots_framework.search.annealing.window import Window, whole_grid

_SEGMENTS_PER_QUADRATIC = 24
_NEARBY = 16
# Accepted moves after which rounding errors are cleared by starting from the first tableau.
_MOVES_PER_REFRESH = 3000

Curve = tuple[np.ndarray, np.ndarray]


class Walker:
    """A walk over the window's switches. Flows may pass their limits at `overload_price` per MWh.

    Variables are numbered: flows (the switches' first), the switches' slacks, the generators, and
    each island's imbalance. `closed` is where the walk stands and may be set between walks.
    """

    def __init__(self, problem: Problem, rules: SwitchRows, window: Window, overload_price: float) -> None:
        network = self._network = problem.network
        self._window = window
        self._lines = lines = np.concatenate([window.switches, window.watched])
        self._hops = _hops(network, window.switches)
        every = np.arange(len(window.switches))
        self._switches = Switches(
            window.switches, every, every, every, len(lines), network.flow_min[lines], network.flow_max[lines]
        )
        rules, costs = rules.within(window.switches), problem.openings.costs[window.switches]
        self._rules = OpeningTerms(costs, rules.weights.T.copy(), rules.limits, 0 * rules.limits)
        self.move_only(network.openable)
        self._graph = _graph(network)
        self._first_tableau, self._first_values = self._linearise()
        self._work = simplex.new_scratch(*self._first_tableau.shape[::-1])
        self.n_switches = len(window.switches)
        # How far the polylines can lie above quadratic costs, counting a quarter of the generators.
        costs, units = network.costs, window.generators
        widths = (costs.highest - costs.lowest)[units] / _SEGMENTS_PER_QUADRATIC
        self.cost_error = float(costs.quadratic[units] @ widths**2 / 16)
        self.closed = network.closed()
        self.best_closed = network.closed()
        self.best_cost = np.inf
        self._unit_curves = self._cost_curves()
        self.set_overload_price(overload_price)
        self._refresh()

    def set_overload_price(self, price: float) -> None:
        scale = np.where(np.arange(len(self._unit_curves.point)) <= 4 * len(self._lines), price, 1.0)
        self._curves = self._unit_curves._replace(
            level=self._unit_curves.level * scale, slope=self._unit_curves.slope * scale
        )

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
        lp = simplex.Simplex(self._tableau, self._curves, self._basis, self._trial, self._work)
        draws = rng.random((len(temperatures), 3))
        moves = Moves(
            draws, temperatures * rng.standard_exponential(len(draws)), budget, float(opening_price)
        )
        to_beat = float(self.best_cost - self._held_cost)
        cost, best_cost, taken = walk(
            lp, self._switches, self._rules, self._graph, moves, self.closed, self.best_closed, to_beat
        )
        self.best_cost = best_cost + self._held_cost
        self._taken += taken
        if np.isinf(cost):
            self._refresh()
        return cost + self._held_cost

    def _cost_curves(self) -> simplex.Curves:
        """With four points per flow, and overloads at a price of 1."""
        network, window = self._network, self._window
        reach = 1e3 * (np.abs(network.load).sum() + network.base_mva)
        rating = network.rating[self._lines]
        soft = [np.maximum(self._switches.flow_min, -rating), np.minimum(self._switches.flow_max, rating)]
        low, high = np.clip(soft, -reach / 2, reach / 2)
        curves: list[Curve] = [(np.zeros(1), np.zeros(1))]
        for a, b in zip(low, high, strict=True):
            points = np.array([-reach, min(a, b), max(a, b), reach])
            curves.append((points, np.maximum(a - points, 0) + np.maximum(points - b, 0)))
        curves += [(np.array([-reach, 0, reach]), np.zeros(3))] * len(window.switches)
        curves += [network.costs.breakpoints(unit, _SEGMENTS_PER_QUADRATIC) for unit in window.generators]
        return _join(curves, n_pinned=len(network.reference_buses))

    def _linearise(self) -> tuple[np.ndarray, np.ndarray]:
        """Rows (flows, imbalances) as affine functions of columns (slacks, generators), all closed."""
        network, window, lines = self._network, self._window, self._lines
        held = window.dispatch.copy()
        held[window.generators] = 0.0
        each_cost = network.costs.linear * held + network.costs.curved_cost(held)
        self._held_cost = float(network.costs.constant + np.delete(each_cost, window.generators).sum())

        count, moving, gains = len(window.switches), window.generators, network.island_gains
        tableau = np.zeros((count + len(moving), len(lines) + len(network.reference_buses)))
        # A slack is scaled to the flow that it takes off its own branch.
        tableau[:count, : len(lines)] = window.flow.outage_factors(window.switches)[:, lines]
        tableau[count:, : len(lines)] = window.flow.control_factors(network, moving)[lines].T
        tableau[count:, len(lines) :] = gains[:, moving].T
        tableau[np.abs(tableau) < 1e-11] = 0.0
        demand = np.bincount(network.island, network.load)
        imbalance = gains @ held - demand
        return tableau, np.concatenate([window.flow.state(held, network)[0][lines], imbalance])

    def _refresh(self) -> None:
        n_lines, n_switches = len(self._lines), len(self._window.switches)
        n_columns, n_variables = len(self._first_tableau), len(self._curves.first)
        columns = n_lines + np.arange(n_columns)
        rows = np.setdiff1d(np.arange(n_variables), columns)
        pinned = self._curves.first == 0
        pinned[n_lines + self._switches.exact] = True
        knot = np.where(pinned, 0, self._curves.first)
        knot[: n_lines + n_switches] += ~pinned[: n_lines + n_switches]
        self._tableau = self._first_tableau.copy()
        values = self._first_values + (self._curves.point[knot[columns], None] * self._tableau).sum(axis=0)
        self._basis = simplex.Basis(rows, columns, knot, pinned, values)
        self._trial = simplex.Basis(*(array.copy() for array in self._basis))
        self._taken = 0


def warm_up() -> None:
    """Take no steps on a tiny grid."""
    problem = Problem(seven_bus())
    walker = Walker(problem, problem.openings.rules, whole_grid(problem.network), 1.0)
    walker.walk(np.zeros(0), 1, 0.0, np.random.default_rng(0))


def _join(curves: list[Curve], n_pinned: int) -> simplex.Curves:
    slopes = []
    for points, levels in curves:
        widths = np.diff(points)
        slope = np.divide(np.diff(levels), widths, out=np.zeros(len(widths)), where=widths > 0)
        slopes.append(np.append(slope, 0.0))
    ends = np.cumsum([len(points) for points, _ in curves])
    never_free = np.zeros(n_pinned, dtype=int)
    return simplex.Curves(
        point=np.concatenate([points for points, _ in curves]),
        level=np.concatenate([levels for _, levels in curves]),
        slope=np.concatenate(slopes),
        first=np.concatenate([ends[:-1], never_free]),
        last=np.concatenate([ends[1:] - 1, never_free]),
    )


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
