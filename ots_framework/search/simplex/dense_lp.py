"""The DC-OPF of a window of the grid, as the compiled simplex takes it."""

import numpy as np

from ots_framework.grid.arrays import Range
from ots_framework.grid.network import Network
from ots_framework.search.simplex.tableau import Basis, Curves, Simplex, new_scratch
from ots_framework.search.simplex.window import Window

# Smaller entries of the tableau are taken as 0.
NEGLIGIBLE = 1e-11

Curve = tuple[np.ndarray, np.ndarray]


class DenseLP:
    """Variables are numbered: flows (the switches' first), the switches' slacks, generators, and imbalances.

    With all closed, the rows (the flows of the `lines`, and each island's imbalance) are `values` + the
    columns (slacks and generators) @ `tableau`. A quadratic cost is a polyline of so many `segments`, which
    lies above it by `chord_errors` at most. What the LP leaves out costs `held_cost`. No curve goes on past
    `reach` MW. Flows pay outside their `limits`, or their ratings if those are less.
    """

    def __init__(self, network: Network, window: Window, limits: Range, segments: int) -> None:
        self._network, self._window = network, window
        self.lines = np.concatenate([window.switches, window.watched])
        self.reach = 1e3 * (np.abs(network.load).sum() + network.base_mva)
        costs, units, held = network.costs, window.generators, window.dispatch.copy()
        held[units] = 0.0
        each_cost = costs.linear * held + costs.curved_cost(held)
        self.held_cost = float(costs.constant + np.delete(each_cost, units).sum())
        self.chord_errors = (
            costs.quadratic[units] * ((costs.highest - costs.lowest)[units] / segments) ** 2 / 4
        )
        self.tableau, self.values = self._linearised(held)
        self._unit_curves = self._cost_curves(limits, segments)

    def curves(self, overload_price: float) -> Curves:
        unit = self._unit_curves
        scale = np.where(np.arange(len(unit.point)) <= 4 * len(self.lines), overload_price, 1.0)
        return unit._replace(point=unit.point.copy(), level=unit.level * scale, slope=unit.slope * scale)

    def start(self, curves: Curves, exact: np.ndarray) -> Simplex:
        """A new LP that is yet to be solved. The `exact` switches obey Kirchhoff's law."""
        n_lines, n_switches = len(self.lines), len(self._window.switches)
        columns = n_lines + np.arange(len(self.tableau))
        rows = np.delete(np.arange(len(curves.first)), columns)
        pinned = curves.first == 0
        pinned[n_lines + exact] = True
        knot = np.where(pinned, 0, curves.first)
        knot[: n_lines + n_switches] += ~pinned[: n_lines + n_switches]
        values = self.values + (curves.point[knot[columns], None] * self.tableau).sum(axis=0)
        basis = Basis(rows, columns, knot, pinned, values)
        trial = Basis(*(array.copy() for array in basis))
        return Simplex(self.tableau.copy(), curves, basis, trial, new_scratch(len(rows), len(columns)))

    def _cost_curves(self, limits: Range, segments: int) -> Curves:
        """With four points per flow, and overloads at a price of 1."""
        network, reach, rating = self._network, self.reach, self._network.rating[self.lines]
        soft = [np.maximum(limits[0][self.lines], -rating), np.minimum(limits[1][self.lines], rating)]
        curves: list[Curve] = [(np.zeros(1), np.zeros(1))]
        for a, b in np.clip(soft, -reach / 2, reach / 2).T:
            points = np.array([-reach, min(a, b), max(a, b), reach])
            curves.append((points, np.maximum(a - points, 0) + np.maximum(points - b, 0)))
        curves += [(np.array([-reach, 0, reach]), np.zeros(3))] * len(self._window.switches)
        curves += [network.costs.breakpoints(unit, segments) for unit in self._window.generators]
        return _join(curves, n_pinned=len(network.reference_buses))

    def _linearised(self, held: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        network, window, lines = self._network, self._window, self.lines
        count, moving, gains = len(window.switches), window.generators, network.island_gains
        tableau = np.zeros((count + len(moving), len(lines) + len(network.reference_buses)))
        # A slack is scaled to the flow that it takes off its own branch.
        tableau[:count, : len(lines)] = window.flow.outage_factors(window.switches)[:, lines]
        tableau[count:, : len(lines)] = window.flow.control_factors(network, moving)[lines].T
        tableau[count:, len(lines) :] = gains[:, moving].T
        tableau[np.abs(tableau) < NEGLIGIBLE] = 0.0
        imbalance = gains @ held - np.bincount(network.island, network.load)
        return tableau, np.concatenate([window.flow.state(held, network)[0][lines], imbalance])


def _join(curves: list[Curve], n_pinned: int) -> Curves:
    slopes = []
    for points, levels in curves:
        widths = np.diff(points)
        slope = np.divide(np.diff(levels), widths, out=np.zeros(len(widths)), where=widths > 0)
        slopes.append(np.append(slope, 0.0))
    ends = np.cumsum([len(points) for points, _ in curves])
    never_free = np.zeros(n_pinned, dtype=int)
    return Curves(
        point=np.concatenate([points for points, _ in curves]),
        level=np.concatenate([levels for _, levels in curves]),
        slope=np.concatenate(slopes),
        first=np.concatenate([ends[:-1], never_free]),
        last=np.concatenate([ends[1:] - 1, never_free]),
    )
