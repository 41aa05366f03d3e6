"""The paper's dualMIS: a minimal infeasible subsystem from a vertex of the alternative polyhedron."""

import numpy as np
from scipy import sparse

from ots_framework.common.errors import OutOfTime
from ots_framework.common.runtime import Deadline
from ots_framework.grid.network import Network
from ots_framework.oracles.point import Conflict
from ots_framework.physics.dispatch_lp import DispatchLP
from ots_framework.solvers.highs import WarmLP
from ots_framework.solvers.program import Program
from ots_framework.solvers.request import Outcome


def support(multipliers: np.ndarray, scale: float) -> np.ndarray:
    """Which multipliers are not rounding noise, next to the largest of a certificate."""
    return np.abs(multipliers) > 1e-9 * scale


class DualMIS:
    """min 1ᵀy over {yᵀH + uᵀA = 0, yᵀg + uᵀb = 1, y ≥ 0}, for the OPF Ax = b, Hx ≥ g.

    There is a column u per equation, a column y per finite bound, and a row per OPF variable.
    """

    def __init__(self, network: Network) -> None:
        self._network = network
        self._opf = opf = DispatchLP(network)
        n_equations = network.n_buses + network.n_branches
        n_variables = network.n_controls + n_equations
        bounds = np.concatenate([opf.program.lower[:n_variables], -opf.program.upper[:n_variables]])
        has_bound = np.isfinite(bounds) & ~np.isin(np.tile(np.arange(n_variables), 2), opf.angle)
        identity = sparse.eye_array(n_variables)
        stationarity = sparse.hstack([opf.program.matrix[:n_equations, :n_variables].T, identity, -identity])
        normalisation = np.concatenate([opf.program.row_lower[:n_equations], np.where(has_bound, bounds, 0)])
        normalisation /= network.unit_mw
        sides = np.append(np.zeros(n_variables), 1.0)
        self._program = Program(
            cost=np.concatenate([np.zeros(n_equations), np.ones(2 * n_variables)]),
            lower=np.concatenate([np.full(n_equations, -np.inf), np.zeros(2 * n_variables)]),
            upper=np.concatenate([np.full(n_equations, np.inf), np.where(has_bound, np.inf, 0)]),
            matrix=sparse.vstack([stationarity, sparse.csr_array([normalisation])]),
            row_lower=sides,
            row_upper=sides,
        )
        self._limit_columns = n_equations + np.array([opf.flow, n_variables + opf.flow])

    def find(self, closed: np.ndarray, deadline: Deadline) -> Conflict:
        """The conflict in a topology; empty if the topology is feasible."""
        lp = WarmLP(self._program)
        # An open branch has no Kirchhoff equation and no limits; f = 0 has a free multiplier.
        absent = np.concatenate([self._opf.kirchhoff[~closed], self._limit_columns[:, ~closed].ravel()])
        lp.set_columns(absent, np.zeros(len(absent)), np.zeros(len(absent)))
        free = np.full((~closed).sum(), np.inf)
        lp.set_rows(self._opf.flow[~closed], -free, free)
        solution = lp.solve(deadline)
        if solution.outcome is Outcome.STOPPED:
            raise OutOfTime
        values = np.zeros(len(self._program.cost)) if solution.values is None else solution.values
        scale = np.abs(values).max()
        kirchhoff = support(values[self._opf.kirchhoff], scale)
        limits = support(np.abs(values[self._limit_columns]).max(axis=0), scale)
        # A tie whose own shift breaks its angle limit has an empty flow range on that account.
        return Conflict(kirchhoff | (limits & (self._network.flow_min > self._network.flow_max)), limits)
