"""The preventive N-1 secure DC-OPF."""

from collections.abc import Iterable
from contextlib import suppress

import attrs
import numpy as np
from scipy import sparse

from ots_framework.common.errors import OutOfTime, listing
from ots_framework.formulation.matrices import picks
from ots_framework.grid.components import Id
from ots_framework.grid.contingencies import OutageFactors, outage_positions
from ots_framework.grid.grid import Grid
from ots_framework.oracles.result import OperatingPoint
from ots_framework.oracles.warm import SoftOracle, WarmOracle
from ots_framework.solvers.program import Program
from ots_framework.solvers.request import Solution

_TOLERANCE_MW = 1e-5


class SecureOracle(WarmOracle):
    """One dispatch that overloads nothing, now or after any one of `outages` (branch ids).

    The default is every outage that does not island the grid as given. Flows after an outage are
    held to emergency ratings. A topology that one of the outages would split is infeasible. Limits
    are added as they are found violated, and those that bound are tried first on the next topology.

    >>> import ots_framework as ots
    >>> round(ots.SecureOracle(ots.read_grid("paper7"), outages=[5]).solve().cost, 2)
    4.0
    """

    def __init__(self, grid: Grid, outages: Iterable[Id] | None = None) -> None:
        self.outages = outage_positions(grid, outages)
        super().__init__(grid)
        # One entry per limit in the LP: its row, the branch it protects and the outage.
        self._limits = np.empty((0, 3), dtype=int)
        self._binding = np.empty((0, 2), dtype=int)

    def optimise(self, closed: np.ndarray) -> OperatingPoint | None:
        if self.network.bridges(closed)[self.outages].any():
            return None
        return super().optimise(closed)

    def reset(self) -> None:
        super().reset()
        self._limits, self._binding = self._limits[:0], self._binding[:0]

    @property
    def binding_outages(self) -> np.ndarray:
        """The positions of the outages that shaped the last feasible dispatch, dearest first."""
        return np.array(list(dict.fromkeys(self._binding[:, 1].tolist())), dtype=int)

    def _solve(self) -> Solution:
        factors = OutageFactors(self.network, self._closed, self.outages)
        self._lp.drop_rows(self._limits[:, 0])
        self._limits = self._limits[:0]
        branches, outages = self._binding.T
        distinct, column = np.unique(outages, return_inverse=True)
        shares = factors.of(distinct)[branches, column] if len(distinct) else np.empty(0)
        while True:
            self._add_limits(branches, outages, shares)
            solution = super()._solve()
            if solution.values is None or solution.duals is None:
                return solution
            branches, outages, shares = self._violations(factors, solution.values[self._layout.flow])
            if not len(branches):
                worth = np.abs(solution.duals[self._limits[:, 0]])
                dearest = np.argsort(-worth)[: (worth > 1e-9).sum()]
                self._binding = self._limits[dearest, 1:]
                return solution

    def _violations(
        self, factors: OutageFactors, flows: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each overloaded branch, its worst outage not yet in the LP, and the factor between them."""
        count = self.network.n_branches
        worst, outage, share = np.full(count, _TOLERANCE_MW), np.full(count, -1), np.zeros(count)
        every = np.arange(count)
        for lost, block in factors:
            if self.deadline.expired:
                raise OutOfTime
            excess = np.abs(flows[:, None] + block * flows[lost]) - self.network.emergency_rating[:, None]
            known = self._limits[np.isin(self._limits[:, 2], lost)]
            excess[known[:, 1], np.searchsorted(lost, known[:, 2])] = 0.0
            column = excess.argmax(axis=1)
            worse = excess[every, column] > worst
            worst[worse], outage[worse], share[worse] = (
                excess[every, column][worse],
                lost[column][worse],
                block[every, column][worse],
            )
        found = np.flatnonzero(outage >= 0)
        return found, outage[found], share[found]

    def _add_limits(self, branches: np.ndarray, outages: np.ndarray, shares: np.ndarray) -> None:
        flow, rating = self._layout.flow, self.network.emergency_rating[branches]
        after = picks(self._program, flow[branches]) + picks(self._program, flow[outages], shares)
        for sign in (1, -1):
            first = len(self._program.row_lower) + self._lp.added_rows
            self._lp.add_rows(self._eased(sign * after, outages), np.full(len(rating), -np.inf), rating)
            self._limits = np.vstack(
                [self._limits, np.column_stack([first + np.arange(len(rating)), branches, outages])]
            )

    def _eased(self, rows: sparse.csr_array, outages: np.ndarray) -> sparse.csr_array:
        return rows


class SoftSecureOracle(SecureOracle, SoftOracle):
    """Prices each outage's worst overload, so that an insecure topology still has a slope."""

    def _build(self) -> Program:
        plain, count = super()._build(), len(self.outages)
        self._allowance = len(plain.cost) + np.arange(count)
        soft = plain.with_columns(np.zeros(count), np.full(count, np.inf))
        soft.cost[self._allowance] = self.overload_price
        return soft

    def _eased(self, rows: sparse.csr_array, outages: np.ndarray) -> sparse.csr_array:
        return rows - picks(self._program, self._allowance[np.searchsorted(self.outages, outages)])

    def _point(self, solution: Solution) -> OperatingPoint:
        assert solution.values is not None
        point = super()._point(solution)
        return attrs.evolve(
            point, cost=point.cost + self.overload_price * solution.values[self._allowance].sum()
        )


def why_insecure(secure: SecureOracle) -> str | None:
    """What leaves the grid as given no secure dispatch; None if the outages are not the cause."""
    network, reason = secure.network, _outages_at_fault(secure)
    # Usually a slip in the data, and one that makes nearly every outage look at fault.
    derated = network.ids(network.emergency_rating < network.rating)
    if reason and derated:
        return f"{reason}; the emergency rating is below the normal one on branch {listing(derated)}"
    return reason


def _outages_at_fault(secure: SecureOracle) -> str | None:
    grid, network, closed = secure.grid, secure.network, secure.network.closed()

    def withstands(outages: Iterable[Id]) -> bool:
        oracle = SecureOracle(grid, outages)
        oracle.deadline = secure.deadline
        return oracle.optimise(closed) is not None

    def suspects_among(outages: list[Id]) -> list[Id]:
        soft = SoftSecureOracle(grid, outages)
        soft.deadline = secure.deadline
        soft.optimise(closed)
        return list(network.ids(np.sort(soft.binding_outages)))

    if not withstands([]):
        return None
    others = list(network.ids(secure.outages))
    hopeless: list[Id] = []
    with suppress(OutOfTime):
        while found := [outage for outage in suspects_among(others) if not withstands([outage])]:
            hopeless += found
            others = [outage for outage in others if outage not in found]
    if hopeless:
        each = " (each on its own)" if len(hopeless) > 1 else ""
        return f"no dispatch withstands the outage of branch {listing(sorted(hopeless), 30)}{each}"

    together = suspects_among(others)
    together = others if withstands(together) else together
    for outage in list(together):
        if not withstands(rest := [other for other in together if other != outage]):
            together = rest
    return f"no single dispatch withstands all of the outages of branch {listing(together, 30)}"
