"""Which splits a problem's buses allow."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import chain, combinations
from operator import itemgetter

import attrs
import numpy as np

from ots_framework.actions.base import NO_TWIN, Listing, Offer, PricedFlows, Site
from ots_framework.actions.rules import SwitchRows
from ots_framework.actions.split.action import Split
from ots_framework.actions.split.bus import SplittableBus, enumerable
from ots_framework.common.errors import by_name, each_of
from ots_framework.grid.components import Id
from ots_framework.grid.grid import Grid
from ots_framework.grid.network import Network
from ots_framework.grid.substation.partitions import LEAST_PER_BAR
from ots_framework.physics.factors.changes import Sites
from ots_framework.physics.factors.outages import Outages
from ots_framework.physics.factors.shift_factors import ShiftFactors
from ots_framework.physics.topology import Topology


@attrs.frozen(eq=False)
class Splits(Offer[Split]):
    """For a grid with its `networks`, one for each scenario, and at most `budget` actions.

    Each split has the same `cost` per hour.
    """

    kind = Split

    grid: Grid
    networks: Sequence[Network]
    outages: Outages
    budget: int
    cost: float
    _tells_apart: bool = False

    @cached_property
    def buses(self) -> tuple[SplittableBus, ...]:
        buses = self._buses(self.networks[0].splittable)
        return tuple(bus.with_every_split() for bus in buses) if self._tells_apart else buses

    def _buses(self, chosen: np.ndarray) -> tuple[SplittableBus, ...]:
        if not chosen.any():
            return ()
        return SplittableBus.all_of(self.grid, chosen, self.networks, self.outages, self.budget)

    @cached_property
    def _listed(self) -> dict[int, SplittableBus]:
        return {bus.position: bus for bus in enumerable(self.buses)}

    @cached_property
    def _node_breaker_buses(self) -> dict[Id, SplittableBus]:
        has_switches = np.array([bus.switchgear is not None for bus in self.grid.buses if bus.in_service])
        return {bus.id: bus for bus in self._buses(has_switches)}

    @property
    def fees(self) -> np.ndarray:
        return np.full(self.networks[0].splittable.sum(), self.cost)

    def fee(self, actions: Sequence[Split]) -> float:
        return self.cost * len(actions)

    def unoffered(self, actions: Sequence[Split]) -> str | None:
        network = self.networks[0]
        if whole := [
            split.bus for split in actions if not network.splittable[network.bus_position[split.bus]]
        ]:
            return f"splits {by_name('bus', whole)}, which the split_buses do not include"
        return None

    def conflict(self, actions: Sequence[Split], topology: Topology) -> str | None:
        network, closed = self.networks[0], topology.closed
        if len({split.bus for split in actions}) < len(actions):
            return "splits a bus twice"
        for bar in topology.bars:
            moved = closed[list(bar.branches)].sum()
            if min(moved, closed[network.ends_at(bar.bus)[0]].sum() - moved) < LEAST_PER_BAR:
                bus = network.bus_ids[bar.bus]
                return f"leaves a bar of bus {bus} with fewer than {LEAST_PER_BAR} closed branches"
        if unmade := [split for split in actions if self._nearest(split, closed) != split]:
            return f"has the split {unmade[0]}, which the switches of that bus cannot make"
        return None

    def _nearest(self, split: Split, closed: np.ndarray) -> Split | None:
        """The split itself, unless the switches of its bus cannot make it in this topology."""
        bus = self._node_breaker_buses.get(split.bus)
        return split if bus is None else bus.nearest(split, closed)

    def sites(self) -> list[Site]:
        return [
            Site(bus.n_splits, bus.splits if bus.position in self._listed else None) for bus in self.buses
        ]

    def unlisted(self) -> str | None:
        unlisted = [bus.id for bus in self.buses if bus.position not in self._listed]
        return f"{each_of('bus', unlisted)} has too many splits to go through" if unlisted else None

    def promising(self, topology: Topology, point: PricedFlows) -> list[tuple[float, Split]]:
        """One for each bus. The guess is like α: the price between its bars, times the power between them.

        The branches towards dearer buses move, and with them whatever feeds power in. That is a heuristic,
        but it takes no enumeration, so it serves a bus of any size. A node-breaker bus gets the nearest split
        that its switches can make.
        """
        network, closed = self.networks[0], topology.closed
        wired, done, found = network.with_bars(topology.bars), {bar.bus for bar in topology.bars}, []
        for bus in np.flatnonzero(network.splittable).tolist():
            branches, signs = (part[closed[network.ends_at(bus)[0]]] for part in network.ends_at(bus))
            if bus in done or len(branches) < 2 * LEAST_PER_BAR:
                continue
            far_ends = np.where(signs > 0, wired.to_bus[branches], wired.from_bus[branches])
            rise = point.prices[far_ends] - point.prices[bus]
            n_staying = np.clip(np.count_nonzero(rise <= 0), LEAST_PER_BAR, len(branches) - LEAST_PER_BAR)
            staying, moving = np.split(np.argsort(rise, kind="stable"), [n_staying])
            low, high = (
                np.average(rise[bar], weights=network.row_rate[branches[bar]]) for bar in (staying, moving)
            )
            unit = network.generator_unit
            feeding = np.flatnonzero(
                np.isin(unit, unit[(network.generator_bus == bus) & (point.dispatch > 0)])
            )
            fed = point.dispatch[feeding].sum() - min(network.demand[bus], 0)
            across = signs[moving] @ point.flows[branches[moving]] - fed
            generators = [network.generator_ids[unit] for unit in feeding]
            split = Split(
                network.bus_ids[bus],
                network.ids(np.sort(branches[moving])),
                generators,
                network.demand[bus] < 0,
            )
            if nearest := self._nearest(split, closed):
                found.append((float((high - low) * across), nearest))
        return sorted(found, key=itemgetter(0))

    def listing(self, given: ShiftFactors, order: np.ndarray, rules: SwitchRows) -> Listing:
        count = len(self._listed)
        return Listing(
            Sites.joined(given, (bus.rows(given) for bus in self._listed.values())),
            np.array(list(self._listed), dtype=int),
            np.full(count, self.cost),
            np.zeros((count, len(rules.limits))),
            np.full(count, NO_TWIN),
        )

    def action(self, position: int, mask: int) -> Split:
        return self._listed[position].split(mask)

    def place(self, action: Split, topology: Topology) -> tuple[int, int] | None:
        bus = self._listed.get(self.networks[0].bus_position[action.bus])
        return None if bus is None else (bus.position, bus.mask(action, topology.closed))

    def canonical(self, actions: Sequence[Split], topology: Topology) -> Sequence[Split]:
        if self._tells_apart:
            return actions
        buses = {bus.id: bus for bus in self.buses}
        return [buses[split.bus].canonical(split, topology.closed) for split in actions]

    def told_apart(self) -> Splits:
        return attrs.evolve(self, tells_apart=True)

    def after_closing(self, actions: Sequence[Split], branches: Sequence[Id]) -> Iterator[list[Split]]:
        """A branch at a split bus may close on either bar."""
        for branch in map(self.grid.branch, branches):
            there = [split for split in actions if split.bus in (branch.from_bus, branch.to_bus)]
            for chosen in chain(combinations(there, 1), combinations(there, 2)):
                yield [
                    attrs.evolve(s, branches=[*s.branches, branch.id]) if s in chosen else s for s in actions
                ]
