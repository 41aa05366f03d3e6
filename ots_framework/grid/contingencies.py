"""Flows after each single branch outage, with the dispatch held."""

from collections.abc import Iterable, Iterator

import numpy as np

from ots_framework.common.errors import InputError, listing
from ots_framework.grid.components import Id
from ots_framework.grid.grid import Grid
from ots_framework.grid.network import Network
from ots_framework.grid.power_flow import PowerFlow

# Entries of the outage-factor matrix held at once: 32 MB, however large the grid.
_ENTRIES = 4_000_000


def outage_positions(grid: Grid, outages: Iterable[Id] | None) -> np.ndarray:
    """The outages to be secure against: those listed, or all that do not island the grid as given."""
    network = grid.network
    bridges = network.bridges(network.closed())
    if outages is None:
        return np.flatnonzero(~bridges)
    listed = ~network.closed(grid.branch_ids(outages))
    if islanding := network.ids(listed & bridges):
        raise InputError(
            f"the outage of branch {listing(islanding)} islands the grid as given, "
            "so no plan is secure against it"
        )
    return np.flatnonzero(listed)


class OutageFactors:
    """Iterates over (some outages, branches × those outages) blocks of distribution factors.

    No outage may be a bridge. Losing a branch that is already open changes nothing.
    """

    def __init__(self, network: Network, closed: np.ndarray, outages: np.ndarray) -> None:
        self._closed = closed
        self._flow = PowerFlow(network, closed)
        pieces = 1 + network.n_branches * len(outages) // _ENTRIES
        self._pieces = [piece for piece in np.array_split(outages, pieces) if len(piece)]
        self._only = self.of(outages) if len(self._pieces) == 1 else None

    def of(self, outages: np.ndarray) -> np.ndarray:
        factors = self._flow.outage_factors(outages)
        factors[:, ~self._closed[outages]] = 0.0
        return factors

    def __iter__(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for piece in self._pieces:
            yield piece, self.of(piece) if self._only is None else self._only
