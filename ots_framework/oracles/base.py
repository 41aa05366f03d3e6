"""The `OPFOracle` interface."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from functools import cached_property

import numpy as np

from ots_framework.common.runtime import Deadline
from ots_framework.grid.components import Id
from ots_framework.grid.grid import Grid
from ots_framework.oracles.conflict import DualMIS
from ots_framework.oracles.result import Conflict, OperatingPoint, OPFResult


class OPFOracle(ABC):
    """Answers the DC-OPF of one grid for any set of open branches. A subclass writes `optimise`.

    One thread uses an oracle at a time. It should raise `OutOfTime` if `deadline` ends a solve.

    >>> import ots_framework as ots
    >>> oracle = ots.WarmOracle(ots.read_grid("paper14"))
    >>> oracle.solve(open_branches=[6]).status, oracle.solve(open_branches=[6, 1]).status
    ('infeasible', 'optimal')
    """

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self.network = grid.network
        self.deadline = Deadline()

    def solve(self, open_branches: Iterable[Id] = ()) -> OPFResult:
        """The least-cost dispatch with these branches open, whether or not that splits the grid."""
        closed = self.network.closed(self.grid.branch_ids(open_branches))
        return OPFResult(self.grid, closed, self.optimise(closed), self.conflict)

    @abstractmethod
    def optimise(self, closed: np.ndarray) -> OperatingPoint | None:
        """The optimum for a mask over `network`'s branches, or None if there is no dispatch."""

    def conflict(self, closed: np.ndarray) -> Conflict:
        """A minimal infeasible subsystem of an infeasible topology, by the paper's dualMIS LP."""
        return self._dual_mis.find(closed, self.deadline)

    def quick_conflict(self, closed: np.ndarray) -> Conflict:
        """An infeasible subsystem that need not be minimal, where the oracle has one for less."""
        return self.conflict(closed)

    def reset(self) -> None:  # noqa: B027
        """Forget earlier solves, so that ties between optima break the same way from here on."""

    @cached_property
    def _dual_mis(self) -> DualMIS:
        return DualMIS(self.network)


OracleFactory = Callable[[Grid], OPFOracle]
