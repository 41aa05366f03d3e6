"""The least overload that some shifters can leave, in one topology with the dispatch held."""

import numpy as np
from scipy import sparse

from ots_framework.physics.overloads import Penalty
from ots_framework.search.taps.branching import Setting, Shifters
from ots_framework.solvers.highs import WarmLP
from ots_framework.solvers.program import Program

# A cap may be passed at this multiple of the price, so that a plan that must pass one has duals too.
_BREACH_PRICE = 1e5


class OverloadLP:
    """The flows are `flows` + `per_degree`ᵀ @ movement. The `penalty` is on what passes each `limit`.

    The columns are each shifter's movement up and then down, the MW that are paid for, the breach of the
    caps, and the overload of each branch that can have one.
    """

    def __init__(
        self,
        flows: np.ndarray,
        per_degree: np.ndarray,
        limit: np.ndarray,
        penalty: Penalty,
        shifters: Shifters,
    ) -> None:
        self._shifters, self._price, self._width = shifters, penalty.price, len(flows)
        travel = np.array([shifters.low, shifters.high]) - shifters.shifts
        ends = np.sort(travel[:, :, None] * per_degree, axis=0).sum(axis=1) + flows
        sides, self._branches = np.nonzero([-ends[0] > limit, ends[1] > limit])
        self._signs, (each, own) = 2.0 * sides - 1, np.unique(self._branches, return_inverse=True)
        moves, count = (per_degree[:, self._branches] * self._signs).T.round(12), len(each)
        overloads = sparse.eye_array(count, format="csr")
        paid = overloads if penalty.is_worst else np.ones((1, count))
        matrix = sparse.block_array(
            [
                [np.hstack([moves, -moves]), None, None, -overloads[own]],
                [None, -np.ones((paid.shape[0], 1)), None, sparse.csr_array(paid)],
                [None, None, -np.ones((count, 1)), overloads],
            ]
        )
        caps = np.broadcast_to(penalty.most, len(flows))[each]
        room = np.concatenate(
            [(limit[self._branches] - self._signs * flows[self._branches]), np.zeros(paid.shape[0]), caps]
        )
        self._paid, width = 2 * len(per_degree), matrix.shape[1]
        self._cost = np.zeros(width)
        self._cost[self._paid : self._paid + 2] = 1.0, _BREACH_PRICE
        self._lp = WarmLP(
            Program(
                self._cost, np.zeros(width), np.full(width, np.inf), matrix, np.full(len(room), -np.inf), room
            )
        )

    def relaxed(self, low: np.ndarray, high: np.ndarray) -> Setting | None:
        """What it has `found` is the multiplier on each branch's flow, per MW and hour."""
        least, most = low - self._shifters.shifts, high - self._shifters.shifts
        self._lp.set_columns(
            np.arange(self._paid), np.append(least, -most).clip(0), np.append(most, -least).clip(0)
        )
        solution = self._lp.solve()
        if solution.values is None or solution.duals is None:
            return None
        up, down = np.split(solution.values[: self._paid], 2)
        weights = -self._price * solution.duals[: len(self._signs)] * self._signs
        multipliers = np.bincount(self._branches, weights, self._width)
        return Setting(self._price * solution.objective, self._shifters.shifts + up - down, multipliers)

    def keep_caps(self) -> None:
        self._lp.set_columns(np.array([self._paid + 1]), np.zeros(1), np.zeros(1))

    def minimise_movement(self, most_cost: float) -> None:
        """From now on a cost is the price times the degrees moved, and the overloads may cost this much."""
        self._lp.set_columns(np.array([self._paid]), np.zeros(1), np.array([most_cost / self._price]))
        self._lp.set_cost(1.0 * (np.arange(len(self._cost)) < self._paid))
