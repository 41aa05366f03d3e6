"""Which outages overload something. The remedies and the page on a plan both count them here."""

from collections.abc import Iterator

import numpy as np

from ots_framework.common.runtime import Deadline
from ots_framework.grid.network import Network
from ots_framework.physics.factors.outage_factors import OutageFactors
from ots_framework.physics.overloads import UNPRICED

# Nearly every outage changes nearly every flow a little. This share of a limit is a change of its own.
NOTICEABLE = 0.01


def intact_excess(flows: np.ndarray, network: Network) -> np.ndarray:
    """The MW over each emergency limit that are an overload of the intact grid, and none of an outage."""
    is_over = (
        np.abs(flows) > np.maximum(network.rating, network.emergency_rating) + UNPRICED * network.unit_mw
    )
    return np.where(is_over, np.abs(flows) - (1 - NOTICEABLE) * network.emergency_rating, 0.0)


def harmful_outages(
    factors: OutageFactors,
    flows: np.ndarray,
    settings: np.ndarray,
    network: Network,
    deadline: Deadline | None = None,
) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
    """Each one's number, its overloaded branches with the worst first, and their MW. Raises `OutOfTime`."""
    least = intact_excess(flows, network) + UNPRICED * network.unit_mw
    for numbers, excess in factors.excesses(flows, settings, network, deadline):
        is_over = excess > least
        for row in np.flatnonzero(is_over.any(axis=1)):
            branches = np.flatnonzero(is_over[row])
            branches = branches[np.argsort(-excess[row, branches], kind="stable")]
            yield int(numbers[row]), branches, excess[row, branches]
