"""DC power flow and distribution factors of one topology, from one sparse factorisation."""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ots_framework.common.errors import InputError
from ots_framework.grid.network import Network
from ots_framework.physics.factors.triangular import LevelSolver
from ots_framework.physics.factors.update import to_outage_factors

# So many sources are best solved for at once. With fewer entries than the second number, SuperLU is quicker.
MANY_SOURCES, _WORTH_LEVELS = 128, 300_000
_TIE = 1e-11


class PowerFlow:
    """Flows in MW for given injections. Each island's reference bus takes up any imbalance.

    Flows are unknowns beside the angles, so nothing is divided by a reactance. Reactances smaller
    than `least_reactance` (per unit) are raised to it. By default that only shares flow round a loop of ties.
    """

    def __init__(self, network: Network, closed: np.ndarray, least_reactance: float | None = None) -> None:
        self._network, self._closed = network, closed
        self._free = np.ones(network.n_buses, dtype=bool)
        self._free[network.references(network.islands(closed))] = False
        reactance = network.reactance[closed] * network.base_mva
        least = least_reactance or (_TIE if network.has_loop_of_ties else 0.0)
        reactance = np.where(np.abs(reactance) < least, least, reactance)
        incidence = network.incidence[closed][:, self._free]
        system = sparse.block_array([[None, incidence.T], [incidence, -sparse.diags_array(reactance)]])
        try:
            self._factors = splu(system.tocsc())
        except RuntimeError:
            raise InputError("the flows are not determined: the reactances round a loop cancel") from None

    def state(self, settings: np.ndarray, network: Network) -> tuple[np.ndarray, np.ndarray]:
        """Flows and angles for these settings of the controls, and the demand of this or a like network."""
        injection = network.injection @ settings - network.load
        shift = (network.shift + network.steering @ settings) * network.base_mva
        solved = self._factors.solve(np.concatenate([injection[self._free], shift[self._closed]]))
        flows, angles = np.zeros(network.n_branches), np.zeros(network.n_buses)
        angles[self._free], flows[self._closed] = np.split(solved, [self._free.sum()])
        return flows, angles / network.base_mva

    def control_factors(self, network: Network, controls: np.ndarray) -> np.ndarray:
        """Branches × `controls` of this or a like network: the flow per MW of each."""
        shift = network.steering[:, controls].toarray()[self._closed] * network.base_mva
        return self._flows(np.vstack([network.injection[:, controls].toarray()[self._free], shift])).T

    def injection_effects(self, weights: np.ndarray) -> np.ndarray:
        """For each bus, what 1 MW fed in there adds to `weights`·flows. The system is symmetric."""
        effects, n_angles = np.zeros(self._network.n_buses), self._free.sum()
        effects[self._free] = self._factors.solve(np.append(np.zeros(n_angles), weights[self._closed]))[
            :n_angles
        ]
        return effects

    def injection_factors(self, injections: np.ndarray) -> np.ndarray:
        """For each column of MW at the buses, a row with the flows."""
        sides = np.pad(injections[self._free], ((0, self._closed.sum()), (0, 0)))
        return self._flows(sides)

    def source_factors(self, branches: np.ndarray) -> np.ndarray:
        """`branches` × all branches: the flow per radian of an angle source that pushes along each."""
        columns = np.flatnonzero(self._closed[branches])
        places = self._free.sum() + np.cumsum(self._closed)[branches[columns]] - 1, columns
        shape = self._factors.shape[0], len(branches)
        return self._flows(sparse.coo_array((np.full(len(columns), -self._network.base_mva), places), shape))

    def _flows(self, sides: np.ndarray | sparse.coo_array) -> np.ndarray:
        """A row for each column of right-hand sides."""
        (size, count), n_angles = sides.shape, self._free.sum()
        flows = np.zeros((count, self._network.n_branches))
        wanted = slice(None) if self._closed.all() else self._closed
        if count >= MANY_SOURCES / 2 and size * count >= _WORTH_LEVELS:
            flows[:, wanted] = self._by_levels.solve(sides, slice(n_angles, None)).T
        else:
            dense = sides if isinstance(sides, np.ndarray) else sides.toarray()
            flows[:, wanted] = self._factors.solve(dense)[n_angles:].T
        return flows

    @cached_property
    def _by_levels(self) -> LevelSolver:
        return LevelSolver(self._factors)

    def outage_factors(self, branches: np.ndarray) -> np.ndarray:
        """`branches` × all branches: the share of a lost one's flow that each takes on. None is a bridge."""
        return np.nan_to_num(to_outage_factors(self.source_factors(branches), branches), posinf=0, neginf=0)
