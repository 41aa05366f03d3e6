"""The part of a grid that a dense tableau holds."""

import attrs
import numpy as np

from ots_framework.grid.network import Network
from ots_framework.physics.factors.power_flow import PowerFlow

WHOLE_GRID_BRANCHES = 800


@attrs.frozen(eq=False)
class Window:
    """Only `switches` flip, only they and `watched` have limits, and only the controls in `generators` move.

    The others stay at `dispatch`. `flow` is the power flow with everything closed.
    """

    switches: np.ndarray
    watched: np.ndarray
    generators: np.ndarray
    dispatch: np.ndarray
    flow: PowerFlow


def fits_whole(network: Network) -> bool:
    return network.n_branches <= WHOLE_GRID_BRANCHES


def base_flow(network: Network) -> PowerFlow:
    # Reactances far apart would cost the tableau its accuracy; plans are priced exactly anyway.
    return PowerFlow(network, network.closed(), least_reactance=1e-6)


def whole_grid(network: Network) -> Window:
    limited = np.isfinite(network.margins(np.zeros(network.n_branches)))
    return Window(
        switches=np.flatnonzero(network.openable),
        watched=np.flatnonzero(limited & ~network.openable),
        generators=np.arange(network.n_controls),
        dispatch=np.zeros(network.n_controls),
        flow=base_flow(network),
    )
