"""What the losses of a contingency cut off. The largest part of each island stays supplied."""

import math
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ots_framework.common.errors import InputError
from ots_framework.grid.components import Id
from ots_framework.grid.graph import connectivity
from ots_framework.grid.network import Network
from ots_framework.physics.outage import Outage, Parting
from ots_framework.problem.losses import Losses


class CutOff:
    """Turns `Losses` in one network into outages, for a dispatch that `is_held` or free.

    They are those of the grid as given, in which the closable branches are open.
    """

    def __init__(self, network: Network, is_held: bool) -> None:
        self._network, self._is_held = network, is_held
        self._labels = network.cycle_labels(network.closed())
        # A closing may put a bridge on a loop.
        self._is_on_loop = (
            network.cycle_labels(network.all_closed) if network.closable.any() else self._labels
        )
        self._ends = list(zip(network.from_bus.tolist(), network.to_bus.tolist(), strict=True))

    def outage(self, label: Id, is_named: bool, losses: Losses) -> Outage:
        """Without its `pickup`."""
        cut_off, partings = self._cut_off(losses)
        dead = {at for bus in cut_off for at in self._at_bus[0][bus]}
        controls = losses.controls.union(*(self._at_bus[1][bus] for bus in cut_off))
        loads = [losses.load(bus, own) for bus, own in losses.loads.items() if bus not in cut_off]
        for load in (*loads, *(parting.load for parting in partings)):
            if (shedding := self._network.shedding_at(load.bus)) and (load.share or load.mw):
                if load.mw or not math.isclose(load.share, 1) or load not in loads:
                    raise InputError(
                        f"outage {label} parts the loads of bus {self._network.bus_ids[load.bus]}, and "
                        "which of them is shed is not modelled: leave out the outage, or the shed_price"
                    )
                controls.update(shedding)
        left = losses.left | {at: 0.0 for at in dead if not cut_off.issuperset(self._ends[at])}
        left = {at: share for at, share in left.items() if not cut_off.issuperset(self._ends[at])}
        left = {at: share for at, share in left.items() if self._is_on_loop[at] or at not in dead}
        return Outage(
            label,
            tuple(left),
            tuple(left.values()),
            is_named,
            controls=tuple(sorted(controls)),
            loads=tuple(loads),
            partings=tuple(partings),
            cut_off=tuple(sorted(cut_off)),
            dead=tuple(sorted(dead)),
            slack_buses=self._slack_buses(cut_off),
            is_held=self._is_held,
            faults=losses.faults,
        )

    def feeders(self, buses: set[int]) -> tuple[Id, ...]:
        """The closable branches at these buses."""
        network = self._network
        there = {at for bus in buses for at in self._at_bus[0][bus] if network.closable[at]}
        return tuple(network.branch_ids[at] for at in sorted(there))

    def _cut_off(self, losses: Losses) -> tuple[set[int], list[Parting]]:
        """The buses, and the supplied parts of buses beyond their first.

        Other parts are added to the losses.
        """
        parts = {bus: own for bus, own in losses.parts.items() if len(own) != 1 and bus not in losses.buses}
        opened = [at for at, left in losses.left.items() if not (left or self._network.closable[at])]
        if not (parts or losses.buses):
            if not connectivity.cuts(self._labels, opened):
                return set(), []
            if len(opened) == 1:
                return self._beyond_bridge(opened[0]), []
        network, gone = self._network, losses.buses | {bus for bus, own in parts.items() if not own}
        each = [(bus, terminals) for bus, own in parts.items() for terminals in own]
        ends, closed = np.array([network.from_bus, network.to_bus]), network.closed()
        closed[opened] = False
        closed &= ~np.isin(ends, list(gone)).any(axis=0)
        for node, (bus, terminals) in enumerate(each, network.n_buses):
            branches = list(losses.parting(bus, terminals).branches)
            ends[:, branches] = np.where(ends[:, branches] == bus, node, ends[:, branches])
        bus_of = np.append(np.arange(network.n_buses), [bus for bus, _ in each]).astype(int)
        counts = np.ones(len(bus_of))
        counts[[*gone, *parts]] = 0
        is_supplied = self._largest(connectivity.components(len(bus_of), *ends[:, closed]), bus_of, counts)
        cut_off = set(range(network.n_buses)) - set(bus_of[is_supplied].tolist())
        live = []
        for own, (bus, terminals) in zip(is_supplied[network.n_buses :], each, strict=True):
            if own:
                live.append((bus, terminals))
            elif bus not in cut_off:
                for terminal in terminals:
                    losses.take(terminal)
        partings = sorted((losses.parting(*part) for part in live), key=lambda own: -len(own.branches))
        firsts = {own.load.bus: own for own in reversed(partings)}
        return cut_off, [own for own in partings if own is not firsts[own.load.bus]]

    def _largest(self, part: np.ndarray, bus_of: np.ndarray, counts: np.ndarray) -> np.ndarray:
        """Which nodes are in the largest part of their island.

        In a tie, that is the one with its reference.
        """
        network = self._network
        size = np.bincount(part, counts * (1 + 0.5 * np.isin(bus_of, network.reference_buses)))
        by_size = np.argsort(-size[part], kind="stable")
        largest = part[by_size[np.unique(network.island[bus_of[by_size]], return_index=True)[1]]]
        return np.isin(part, largest) & (counts > 0)

    def _beyond_bridge(self, bridge: int) -> set[int]:
        """The same answer far sooner: in a depth-first order, the far side of a bridge is one stretch."""
        order, place, below = self._depth_first
        far = max(self._ends[bridge], key=place.__getitem__)
        root = self._network.reference_buses[self._network.island[far]]
        beyond = set(order[place[far] : place[far] + below[far]])
        if 2 * below[far] <= below[root]:
            return beyond
        return set(order[place[root] : place[root] + below[root]]) - beyond

    @cached_property
    def _depth_first(self) -> tuple[list[int], list[int], list[int]]:
        """The buses in order, and for each its place there and the size of its subtree."""
        network = self._network
        shape = network.n_buses, network.n_buses
        ends = np.array([network.from_bus, network.to_bus])[:, network.closed()]
        graph = sparse.csr_array((np.ones(ends.shape[1]), tuple(ends)), shape)
        order, below = [], [1] * network.n_buses
        for root in network.reference_buses:
            own, parents = (part.tolist() for part in csgraph.depth_first_order(graph, root, directed=False))
            for bus in own[:0:-1]:
                below[parents[bus]] += below[bus]
            order += own
        return order, np.argsort(order).tolist(), below

    @cached_property
    def _at_bus(self) -> tuple[list[list[int]], list[list[int]]]:
        """Each bus's branches, and its controls."""
        return tuple(
            sparse.lil_array(own).rows for own in (self._network.incidence.T, self._network.injection)
        )

    def _slack_buses(self, cut_off: set[int]) -> tuple[int, ...]:
        """Each island's reference, or else the bus of its largest unit that is left, or else its first."""
        network, slack_buses = self._network, self._network.reference_buses.tolist()
        for island in (island for island, bus in enumerate(slack_buses) if bus in cut_off):
            units = network.generator_bus[np.argsort(-network.participation, kind="stable")]
            buses = (bus for bus in np.append(units, range(network.n_buses)).tolist() if bus not in cut_off)
            slack_buses[island] = next(
                (bus for bus in buses if network.island[bus] == island), slack_buses[island]
            )
        return tuple(slack_buses)
