"""The wiring of a grid after some actions. The engines that price a plan see this, and no action."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import compress
from typing import NamedTuple

import numpy as np

from ots_framework.grid.change import NO_BUS, Change
from ots_framework.grid.graph import connectivity
from ots_framework.grid.network import Network


class Topology(NamedTuple):
    """A mask of the branches that are `closed`, and the second `bars` in the order of their buses."""

    closed: np.ndarray
    bars: tuple[Change, ...] = ()

    @classmethod
    def of(cls, network: Network, changes: Iterable[Change] = ()) -> Topology:
        closed, bars = network.closed(), []
        for change in changes:
            if change.bus == NO_BUS:
                closed[change.branches[0]] = change.closes
            else:
                bars.append(change)
        return cls(closed, tuple(sorted(bars, key=lambda bar: bar.bus)))

    def has(self, change: Change) -> bool:
        return (
            self.closed[change.branches[0]] == change.closes if change.bus == NO_BUS else change in self.bars
        )

    def reconnected(self, network: Network) -> Topology:
        """Less the changes that disconnect the grid. Second bars are undone first.

        Nothing crosses between the parts, so the topology's dispatches stay feasible.
        """
        if not network.is_disconnected(*self):
            return self
        islands = network.with_bars(self.bars).islands(self.closed)
        firsts = islands[[bar.bus for bar in self.bars]]
        bars = tuple(compress(self.bars, ~connectivity.forest(firsts, islands[network.n_buses :])))
        return Topology(network.with_bars(bars).reconnected(self.closed), bars)
