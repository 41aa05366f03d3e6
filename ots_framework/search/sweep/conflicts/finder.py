"""Set up the compiled attempts at a conflict. Importing this loads numba."""

from typing import NamedTuple

import attrs
import numpy as np

from ots_framework.grid.examples import seven_bus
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
        # A switch that is still free may be open, whatever flow its angle limits ask of it.
        ranges = np.array(
            [[network.flow_min, network.limits.flow_min], [network.flow_max, network.limits.flow_max]]
        )
        ranges[0][:, switches], ranges[1][:, switches] = (
            ranges[0][:, switches].clip(max=0),
            ranges[1][:, switches].clip(min=0),
        )
        self.dense = dense = DenseLP(network, window, (ranges[0, 0], ranges[1, 0]), _SEGMENTS_PER_QUADRATIC)
        self.price = intact.overload_price or _PRICE_FACTOR * network.costs.dearest_price

        # An open branch's mismatch is at most the angle along some path round it.
        path = np.sort(network.limits.weight)[::-1][: network.n_buses - 1].sum()
        slacks, costs = (path + network.shift_reach[switches]) * self.stiffness, network.costs
        first, none = len(dense.lines), np.zeros(len(network.reference_buses))
        least = np.concatenate([ranges[0, 1, dense.lines], -slacks, costs.lowest, none])
        most = np.concatenate([ranges[1, 1, dense.lines], slacks, costs.highest, none])
        curves, ends = dense.curves(self.price), dense.curves(1.0).first[first : first + len(switches)]
        curves.point[ends], curves.point[ends + 2] = -slacks, slacks
        sizes = np.abs(dense.tableau) * np.maximum(-least, most)[first : len(most) - len(none), None]
        scale = np.abs(dense.values) + sizes[len(switches) :].sum(axis=0) + network.typical_mw
        scale += np.sort(sizes[: len(switches)], axis=0)[::-1][: problem.budget].sum(axis=0)
        dropped = np.sort(slacks)[::-1][: problem.budget].sum() + np.abs([costs.lowest, costs.highest]).sum()
        error = _SAFETY * given.error * scale + NEGLIGIBLE * dropped
        curvature = np.concatenate([np.zeros(first + len(switches)), costs.quadratic, none])
        self.evidence = Evidence(dense.tableau, dense.values, curves, least, most, curvature, error, first)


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
