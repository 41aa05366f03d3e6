"""Set up the compiled attempts at a conflict. Importing this loads numba."""

from typing import NamedTuple

import attrs
import numpy as np

from ots_framework.grid.examples import seven_bus
from ots_framework.grid.network import Network
from ots_framework.physics.factors.shift_factors import ShiftFactors
from ots_framework.problem.problem import Problem
from ots_framework.search.simplex.dense_lp import NEGLIGIBLE, DenseLP
from ots_framework.search.simplex.tableau import Simplex
from ots_framework.search.simplex.window import whole_grid
from ots_framework.search.sweep.conflicts.certificate import Evidence
from ots_framework.search.sweep.conflicts.kernel import FOUND, UNCONFIRMED, Attempt, find_conflict
from ots_framework.search.sweep.conflicts.status import FREE, OPEN

_SEGMENTS_PER_QUADRATIC = 96
# Where limits are hard, overloads cost this multiple of the dearest unit. Any price gives a relaxation.
_PRICE_FACTOR = 1000.0
# The shift factors' measured error is multiplied by this, for the sums that a bound adds on top.
_SAFETY = 100.0
_ATTEMPTS_PER_REFRESH = 400


class ConflictLP:
    """The intact grid of a problem's mean scenario, for all threads. Switch s is branch `switches[s]`."""

    def __init__(self, problem: Problem, switches: np.ndarray) -> None:
        self.fee, intact = problem.openings.costs[switches] * 1.0, problem.intact
        network, given = intact.network, ShiftFactors.of(intact.network)
        assert given is not None
        given.measure(switches)
        self.stiffness = np.abs(given.pivot[switches])
        whole = whole_grid(network)
        watched = np.setdiff1d(np.append(whole.switches, whole.watched), switches)
        window = attrs.evolve(whole, switches=switches, watched=watched, flow=given.flow)
        ratings = _with_zero(network.flow_min, network.flow_max, switches)
        self.dense = DenseLP(network, window, ratings, _SEGMENTS_PER_QUADRATIC)
        self.price = intact.overload_price or _PRICE_FACTOR * network.costs.dearest_price
        self.evidence = self._evidence(network, switches, problem.budget, given.error)

    def _evidence(self, network: Network, switches: np.ndarray, budget: int, factor_error: float) -> Evidence:
        """The variables are the flows, the switches' slacks, the units, and each island's balance."""
        dense, costs, count = self.dense, network.costs, len(switches)
        first_slack, balances = len(dense.lines), np.zeros(len(network.reference_buses))
        # An open branch's mismatch is at most the angle along some path round it.
        path = np.sort(network.limits.weight)[::-1][: network.n_buses - 1].sum()
        slacks = (path + network.shift_reach[switches]) * self.stiffness
        least_flow, most_flow = _with_zero(network.limits.flow_min, network.limits.flow_max, switches)
        least = np.concatenate([least_flow[dense.lines], -slacks, costs.lowest, balances])
        most = np.concatenate([most_flow[dense.lines], slacks, costs.highest, balances])
        curves = dense.curves(self.price)
        ends = curves.first[first_slack : first_slack + count]
        curves.point[ends], curves.point[ends + 2] = -slacks, slacks

        # A row's error grows with the terms that it sums: its value, every unit, and a budget of slacks.
        reach = np.maximum(-least, most)[first_slack : len(most) - len(balances), None]
        terms = np.abs(dense.tableau) * reach
        row_size = np.abs(dense.values) + terms[count:].sum(axis=0) + network.typical_mw
        row_size += np.sort(terms[:count], axis=0)[::-1][:budget].sum(axis=0)
        # The tableau also lacks its negligible entries, each of which such a variable would multiply.
        total_reach = np.sort(slacks)[::-1][:budget].sum() + np.abs([costs.lowest, costs.highest]).sum()
        error = _SAFETY * factor_error * row_size + NEGLIGIBLE * total_reach
        curvature = np.concatenate([np.zeros(first_slack + count), costs.quadratic, balances])
        return Evidence(dense.tableau, dense.values, curves, least, most, curvature, error, first_slack)


def _with_zero(least: np.ndarray, most: np.ndarray, switches: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A switch that is still free may be open, whatever flow its angle limits ask of it."""
    least, most = least.copy(), most.copy()
    least[switches], most[switches] = least[switches].clip(max=0), most[switches].clip(min=0)
    return least, most


class Recipe(NamedTuple):
    """An attempt's switches (or all), their `preference`, and its `rounds` of loosening."""

    among: np.ndarray | None = None
    preference: np.ndarray | float = 1.0
    rounds: int = 1


class ConflictFinder:
    """One thread's LPs."""

    def __init__(self, lp: ConflictLP) -> None:
        self._lp, count, variables = lp, len(lp.fee), len(lp.evidence.least)
        self._attempt = Attempt(
            status=np.zeros(count, np.int8),
            members=np.zeros(count, bool),
            preference=np.ones(count),
            bound=np.zeros(count),
            fee=lp.fee,
            stiffness=lp.stiffness,
            width=np.ones(count),
            is_needed=np.zeros(count, bool),
            multiplier=np.zeros(variables),
            rate=np.zeros(variables),
        )
        self._chord_error, self._age = float(lp.dense.chord_errors.sum()), 0
        self._refresh()

    def attempt(self, status: np.ndarray, target: float, recipe: Recipe) -> np.ndarray | None:
        """A confirmed conflict, the least promising opening first, or None.

        Switches that cannot open in a plan under the `target` are closed in `status`.
        """
        attempt, is_free = self._attempt, status == FREE
        attempt.status[:], attempt.preference[:] = status, recipe.preference
        attempt.members[:] = is_free if recipe.among is None else is_free & recipe.among
        rest = target - self._lp.dense.held_cost - float(attempt.fee[status == OPEN].sum())
        aim, start = rest + self._chord_error + 1e-7 * abs(rest), self._starts[recipe.among is None]
        verdict = find_conflict(
            self._lp.evidence, self._relaxed, start, self._scratch, attempt, rest, aim, recipe.rounds
        )
        status[:], self._age = attempt.status, self._age + 1
        if verdict == UNCONFIRMED or self._age > _ATTEMPTS_PER_REFRESH:
            self._refresh()
        members = np.flatnonzero(attempt.members)
        return members[np.argsort(-attempt.bound[members], kind="stable")] if verdict == FOUND else None

    def _refresh(self) -> None:
        """Clear the rounding errors that pivots gather."""

        def new() -> Simplex:
            return self._lp.dense.start(self._lp.dense.curves(self._lp.price), np.arange(len(self._lp.fee)))

        # An attempt among a few switches and one among all are far apart, so each kind has its own start.
        self._relaxed, self._scratch, self._starts, self._age = new(), new(), (new(), new()), 0


def warm_up() -> None:
    problem = Problem(seven_bus())
    lp = ConflictLP(problem, np.flatnonzero(problem.network.openable))
    ConflictFinder(lp).attempt(np.full(len(lp.fee), FREE), 0.0, Recipe())
