"""The duals of one dispatch, in a form that any topology can be held to."""

from typing import NamedTuple

import attrs
import numpy as np

from ots_framework.grid.network import Network
from ots_framework.physics.factors.outages import INTACT, Outages

# In the place of an outage's number: the limits that stay hard, where `INTACT` is the priced rating.
HARD = -2


class UnitTerms(NamedTuple):
    """Each of these `limits` of a `Reserve` is priced at its `weight`, signed as for a flow."""

    limits: np.ndarray = np.empty(0, dtype=int)
    weight: np.ndarray = np.empty(0)


@attrs.frozen(eq=False)
class Multipliers:
    """Term k prices the flow on `branch[k]`, in the case `outage[k]`, at `weight[k]` per MWh.

    A positive weight presses on the upper limit and a negative one on the lower. `prices` are by bus.
    """

    branch: np.ndarray
    outage: np.ndarray
    weight: np.ndarray
    prices: np.ndarray
    reserve: UnitTerms = attrs.Factory(UnitTerms)


def signed_limits(
    network: Network, outages: Outages, branch: np.ndarray, outage: np.ndarray, upper: np.ndarray
) -> np.ndarray:
    """The upper or the lower limit in MW on each branch, in the case beside it.

    The network's arrays may have a row for each of several scenarios.
    """
    size = network.rating[..., branch]
    after = outage > INTACT
    size[..., after] = outages.limit(network, branch[after], outage[after])
    hard = np.where(upper, network.flow_max[..., branch], network.flow_min[..., branch])
    return np.where(outage == HARD, hard, np.where(upper, size, -size))
