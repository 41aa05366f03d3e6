"""With a held dispatch, a plan may add no overload to the intact grid, and may not raise the worst one."""

from collections.abc import Sequence

import numpy as np

from ots_framework.common.errors import InputError, by_name
from ots_framework.common.runtime import Deadline
from ots_framework.grid.network import Network
from ots_framework.physics.factors.outage_factors import OutageFactors
from ots_framework.physics.factors.outages import Outages
from ots_framework.physics.overloads import UNPRICED
from ots_framework.physics.topology import Topology


class NoHarm:
    """For the scenarios' `networks`. `most_flows` has the MW that each branch may carry in each, intact.

    Raises `InputError` if the flows of the grid as given are not determined.
    """

    def __init__(self, networks: Sequence[Network], outages: Outages) -> None:
        self._networks, self._outages, self._margin = networks, outages, UNPRICED * networks[0].unit_mw
        self._as_given = OutageFactors(outages, Topology.of(networks[0]))
        self._flows = [self._as_given.flow.state(own.held_settings, own)[0] for own in networks]
        self.most_flows = np.maximum([own.own_rating for own in networks], np.abs(self._flows)) + self._margin
        self._most_overloads: np.ndarray | None = None

    def most_overloads(self, deadline: Deadline | None = None) -> np.ndarray:
        """By scenario, the MW of the largest that is allowed. Raises `OutOfTime`."""
        if self._most_overloads is None:
            cases = zip(self._flows, self._networks, strict=True)
            worst = [
                self._as_given.overloads(flows, n.held_settings, n, deadline).excess for flows, n in cases
            ]
            self._most_overloads = np.max(worst, axis=1, initial=0.0) + self._margin
        return self._most_overloads

    def done_in(
        self, networks: Sequence[Network], outages: Outages, closed: np.ndarray, deadline: Deadline | None
    ) -> str | None:
        """The harm of a topology of the grid as a plan changes it, in words. With no flows it does none."""
        factors = OutageFactors(outages, Topology(closed))
        try:
            if factors.islanding().any():
                return None
            each = [factors.flow.state(own.held_settings, own)[0] for own in networks]
        except InputError:
            return None
        if harmed := self._networks[0].ids(
            np.flatnonzero((np.abs(each) > self.most_flows + self._margin).any(axis=0))
        ):
            return f"adds to the overload of {by_name('branch', harmed)} in the intact grid"
        for flows, network, most in zip(each, networks, self.most_overloads(deadline), strict=True):
            excess = factors.overloads(flows, network.held_settings, network, deadline).excess
            if (worst := excess.max(initial=0.0)) > most + self._margin:
                return f"raises the worst overload from {most - self._margin:,.4g} to {worst:,.4g} MW"
        return None
