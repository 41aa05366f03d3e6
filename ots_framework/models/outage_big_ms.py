"""Big-Ms for the copies of the grid after outages."""

from collections.abc import Callable

import numpy as np

from ots_framework.grid.grid import Grid
from ots_framework.models.big_m_values import BigM, Validity
from ots_framework.physics.path_big_ms import big_ms_with_splits, path_big_ms
from ots_framework.problem.problem import Problem
from ots_framework.problem.widened import widened_grids


class OutageBigMs:
    """The grid after an outage is a grid like any other, and a secure plan leaves it connected.

    So big-Ms that keep all of its solutions are valid for its copy. They come from `compute` if that
    is set, and are otherwise its longest paths.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self.compute: Callable[[list[Grid]], BigM] | None = None
        self.are_valid = True
        self.rest_on_claim = False
        self.largest = np.zeros(problem.network.n_branches)

    def rows(self, outage: int) -> np.ndarray:
        """Forward and backward × all branches, in the unit of their Kirchhoff rows."""
        intact, grids = self._problem.network, widened_grids(self._problem, outage=outage)
        network = grids[0].network
        if self.compute is None:
            weights = np.max([grid.network.limits.weight for grid in grids], axis=0)
            if self._problem.most_splits:
                budget = self._problem.max_open
                budget = None if budget is None else budget + self._problem.offers.open_as_given
                big_ms = np.tile(big_ms_with_splits(network, weights, budget), (2, 1))
            else:
                big_ms = np.tile(path_big_ms(network, np.arange(network.n_branches), weights), (2, 1))
        else:
            computed = self.compute(grids)
            self.are_valid &= computed.validity is Validity.KEEPS_ALL
            self.rest_on_claim |= computed.is_claim
            big_ms = np.zeros((2, network.n_branches))
            for branch, estimate in computed.estimates.items():
                big_ms[:, network.branch_position[branch]] = estimate.forward, estimate.backward
        angles = np.zeros((2, intact.n_branches))
        angles[:, [intact.branch_position[branch] for branch in network.branch_ids]] = (
            big_ms / network.mw_per_radian
        )
        self.largest = np.maximum(self.largest, angles.max(axis=0) * intact.mw_per_radian)
        return angles * intact.row_rate
