"""DC power flow and distribution factors of one topology, from one sparse factorisation."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ots_framework.common.errors import InputError
from ots_framework.grid.network import Network


class PowerFlow:
    """Flows in MW for given injections. Each island's reference bus takes up any imbalance.

    Flows are unknowns beside the angles, so nothing is divided by a reactance. Reactances smaller
    than `least_reactance` (per unit) are raised to it, which shares flow evenly round a loop of ties.
    """

    def __init__(self, network: Network, closed: np.ndarray, least_reactance: float = 1e-11) -> None:
        self._network, self._closed = network, closed
        self._free = np.ones(network.n_buses, dtype=bool)
        self._free[network.references(network.islands(closed))] = False
        reactance = network.reactance[closed] * network.base_mva
        reactance = np.where(np.abs(reactance) < least_reactance, least_reactance, reactance)
        incidence = network.incidence[closed][:, self._free]
        system = sparse.block_array([[None, incidence.T], [incidence, -sparse.diags_array(reactance)]])
        try:
            self._factors = splu(system.tocsc())
        except RuntimeError:
            raise InputError("the flows are not determined: the reactances round a loop cancel") from None

    def flows(self, dispatch: np.ndarray) -> np.ndarray:
        """Each branch's flow for these generator outputs and the grid's demand."""
        network = self._network
        injection = network.generator_incidence @ dispatch - network.load
        return self._solve(injection[:, None], network.shift[self._closed, None] * network.base_mva)[:, 0]

    def injection_factors(self, buses: np.ndarray) -> np.ndarray:
        """Branches × `buses`: the flow per MW fed in there and taken out at the reference."""
        injection = np.zeros((self._network.n_buses, len(buses)))
        injection[buses, np.arange(len(buses))] = 1.0
        return self._solve(injection)

    def transfer_factors(self, branches: np.ndarray) -> np.ndarray:
        """All branches × `branches`: the flow per MW sent from one end of the branch to the other."""
        return self._solve(self._network.incidence[branches].T.toarray())

    def outage_factors(self, branches: np.ndarray) -> np.ndarray:
        """All branches × `branches`: the share of a lost branch's flow that each other takes on.

        None of `branches` may be a bridge.
        """
        factors, own = self.transfer_factors(branches), (branches, np.arange(len(branches)))
        # What does not go over the branch itself leaves its from bus over the others. Summing those
        # keeps the digits that 1 − factors[own] loses when the branch is nearly a tie.
        factors[own] = 0.0
        leaving = self._network.incidence[:, self._network.from_bus[branches]]
        detour = np.asarray(leaving.multiply(factors).sum(axis=0)).ravel()
        with np.errstate(divide="ignore", invalid="ignore"):
            factors /= detour
        factors[own] = -1.0
        return factors

    def _solve(self, injection: np.ndarray, shift: np.ndarray | None = None) -> np.ndarray:
        count, n_angles = injection.shape[1], self._free.sum()
        drop = np.zeros((self._closed.sum(), count)) if shift is None else shift
        flows = np.zeros((self._network.n_branches, count))
        flows[self._closed] = self._factors.solve(np.vstack([injection[self._free], drop]))[n_angles:]
        return flows
