"""With a free dispatch, each unit must be within its limits after it has taken its share of a loss."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from ots_framework.grid.network import Network
from ots_framework.physics.outage import Outage
from ots_framework.physics.takeover import Takeovers


class Reserve:
    """For some outages in one scenario. These limits are the same in every topology.

    Limit number k·G + u is that of generator u after outage k, where there are G generators.
    """

    def __init__(self, outages: Sequence[Outage], network: Network) -> None:
        self._count = count = network.n_generators
        takeovers = Takeovers(outages, network)
        self._after = sparse.csr_array(
            sparse.vstack([own.transfer(network.n_controls)[:count] for own in outages])
        )
        added = takeovers.change().controls[:, :count]
        is_lost = takeovers.lost[:, :count].toarray() > 0
        low = np.minimum(network.reserve_range[0], network.p_min)
        high = np.maximum(network.reserve_range[1], network.p_max)
        self._low = np.where(is_lost, -np.inf, low - added).ravel()
        self._high = np.where(is_lost, np.inf, high - added).ravel()

    def excess(self, settings: np.ndarray) -> np.ndarray:
        """Outages × generators: the MW above the upper limit, or less those below the lower one."""
        after = self._after @ settings
        return (after - after.clip(self._low, self._high)).reshape(-1, self._count)

    def rows(self, numbers: np.ndarray) -> tuple[sparse.csr_array, np.ndarray, np.ndarray]:
        """The least and most that this matrix times the controls may be, for these limits."""
        return self._after[numbers], self._low[numbers], self._high[numbers]
