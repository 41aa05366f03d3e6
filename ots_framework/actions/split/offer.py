"""Which splits a problem's buses allow."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import attrs
import numpy as np

from ots_framework.actions.plan import Split
from ots_framework.actions.split.bus import SplittableBus
from ots_framework.actions.split.choice import LEAST_PER_BAR, thin_bar
from ots_framework.grid.components import Id
from ots_framework.grid.grid import Grid
from ots_framework.grid.network import Network
from ots_framework.physics.factors.outages import Outages


@attrs.frozen(eq=False)
class SplitRules:
    """For a grid with its `networks`, one for each scenario, and at most `budget` actions."""

    grid: Grid
    networks: Sequence[Network]
    outages: Outages
    budget: int

    def buses(self, chosen: np.ndarray) -> tuple[SplittableBus, ...]:
        """`chosen` is a mask over the buses in service."""
        return SplittableBus.all_of(self.grid, chosen, self.networks, self.outages, self.budget)

    def nearest(self, split: Split, closed: np.ndarray) -> Split | None:
        """The split itself, unless the switches of its bus cannot make it in this topology."""
        bus = self._node_breaker_buses.get(split.bus)
        return split if bus is None else bus.nearest(split, closed)

    def fault(self, splits: Sequence[Split], closed: np.ndarray) -> str | None:
        """Why one of these splits cannot be made in this topology."""
        if (bus := thin_bar(self.networks[0], closed, splits)) is not None:
            return f"leaves a bar of bus {bus} with fewer than {LEAST_PER_BAR} closed branches"
        if unmade := [split for split in splits if self.nearest(split, closed) != split]:
            return f"has the split {unmade[0]}, which the switches of that bus cannot make"
        return None

    @cached_property
    def _node_breaker_buses(self) -> dict[Id, SplittableBus]:
        has_switches = np.array([bus.switchgear is not None for bus in self.grid.buses if bus.in_service])
        return {bus.id: bus for bus in self.buses(has_switches)} if has_switches.any() else {}
