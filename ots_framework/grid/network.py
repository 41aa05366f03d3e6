"""The in-service part of a grid as arrays, indexed by position."""

from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from ots_framework.grid import graph
from ots_framework.grid.components import Branch, Bus, Generator, Id
from ots_framework.grid.cost_table import CostTable


def _column(values: Iterable[object], dtype: type = float) -> np.ndarray:
    array: np.ndarray = np.fromiter(values, dtype=dtype)
    array.flags.writeable = False
    return array


class Network:
    """Arrays over the buses, branches and generators in service, in the order of the `*_ids`.

    Power is in MW and angles in radians. A closed branch obeys
    `reactance`·flow = θ[`from_bus`] − θ[`to_bus`] − `shift`, so `reactance` is in rad/MW and
    includes the tap. Its rating and angle limits together confine the flow to `flow_min` ..
    `flow_max`, a range that need not contain 0, and is empty if the branch cannot be closed.
    A topology is a boolean array `closed` over branches.
    """

    def __init__(
        self,
        buses: Sequence[Bus],
        branches: Sequence[Branch],
        generators: Sequence[Generator],
        base_mva: float,
    ) -> None:
        buses = [bus for bus in buses if bus.in_service]
        at = self.bus_position = {bus.id: position for position, bus in enumerate(buses)}
        branches = [b for b in branches if b.in_service and b.from_bus in at and b.to_bus in at]
        generators = [unit for unit in generators if unit.in_service and unit.bus in at]
        self.base_mva = base_mva
        self.n_buses, self.n_branches = len(buses), len(branches)
        self.n_generators = len(generators)

        self.bus_ids = tuple(at)
        self.load = _column(bus.demand + bus.shunt for bus in buses)
        self._wants_reference = _column((bus.reference for bus in buses), bool)

        self.branch_ids = tuple(branch.id for branch in branches)
        self.branch_position = {label: position for position, label in enumerate(self.branch_ids)}
        self.from_bus = _column((at[branch.from_bus] for branch in branches), int)
        self.to_bus = _column((at[branch.to_bus] for branch in branches), int)
        self.reactance = _column(branch.reactance * branch.tap / base_mva for branch in branches)
        self.shift = _column(np.radians([branch.shift for branch in branches]))
        self.rating = _column(branch.rating for branch in branches)
        self.emergency_rating = _column(b.emergency_rating or b.rating for b in branches)
        self.switchable = _column((branch.switchable for branch in branches), bool)
        # Turns an angle into a big-M. A zero reactance has no such rate and counts as 1 pu.
        self.mw_per_radian = _column(1 / abs(x) if x else base_mva for x in self.reactance)
        self.flow_min, self.flow_max = map(_column, self._flow_range(branches))

        self.generator_ids = tuple(unit.id for unit in generators)
        self.generator_bus = _column((at[unit.bus] for unit in generators), int)
        self.p_min = _column(unit.p_min for unit in generators)
        self.p_max = _column(unit.p_max for unit in generators)
        self.costs = CostTable(generators, reach=2 * np.abs(self.load).sum() + base_mva)

    def _flow_range(self, branches: Sequence[Branch]) -> tuple[np.ndarray, np.ndarray]:
        least = np.radians([branch.angle_min for branch in branches]) - self.shift
        most = np.radians([branch.angle_max for branch in branches]) - self.shift
        tie = self.reactance == 0
        ends = np.array([least, most]) / np.where(tie, 1.0, self.reactance)
        tie_reach = np.where((least <= 0) & (most >= 0), np.inf, -1.0)
        low = np.where(tie, -tie_reach, ends.min(axis=0))
        high = np.where(tie, tie_reach, ends.max(axis=0))
        return np.maximum(low, -self.rating), np.minimum(high, self.rating)

    @cached_property
    def incidence(self) -> sparse.csr_array:
        """Branches × buses: +1 at the from bus, −1 at the to bus."""
        rows = np.tile(np.arange(self.n_branches), 2)
        columns = np.concatenate([self.from_bus, self.to_bus])
        signs = np.repeat([1.0, -1.0], self.n_branches)
        return sparse.csr_array((signs, (rows, columns)), shape=(self.n_branches, self.n_buses))

    @cached_property
    def generator_incidence(self) -> sparse.csr_array:
        """Buses × generators: 1 where the generator feeds in."""
        count = self.n_generators
        entries = (np.ones(count), (self.generator_bus, np.arange(count)))
        return sparse.csr_array(entries, shape=(self.n_buses, count))

    @cached_property
    def island(self) -> np.ndarray:
        """Each bus's island, numbered from 0, with every branch closed."""
        return self.islands(self.closed())

    @cached_property
    def reference_buses(self) -> np.ndarray:
        """For each island, the bus whose angle is 0."""
        return self.references(self.island)

    @cached_property
    def block(self) -> np.ndarray:
        """Each branch's biconnected block, numbered from 0."""
        return graph.blocks(self.from_bus, self.to_bus)

    @cached_property
    def openable(self) -> np.ndarray:
        """Which branches a plan may open: the switchable ones that are not bridges."""
        return _column(self.switchable & (np.bincount(self.block)[self.block] > 1), bool)

    @cached_property
    def can_idle(self) -> np.ndarray:
        """Which branches may carry no flow while closed. Only angle limits can forbid it."""
        return (self.flow_min <= 0) & (self.flow_max >= 0)

    def closed(self, open_branches: Iterable[Id] = ()) -> np.ndarray:
        """The topology with these ids open. Ids that are out of service are open already."""
        closed = np.ones(self.n_branches, dtype=bool)
        closed[[self.branch_position[b] for b in open_branches if b in self.branch_position]] = False
        return closed

    def ids(self, branches: np.ndarray) -> tuple[Id, ...]:
        """The ids of the branches in a boolean mask, or at an array of positions."""
        positions = np.flatnonzero(branches) if branches.dtype == bool else branches
        return tuple(self.branch_ids[position] for position in positions)

    def islands(self, closed: np.ndarray) -> np.ndarray:
        """Each bus's island in a topology."""
        return graph.components(self.n_buses, self.from_bus[closed], self.to_bus[closed])

    def references(self, islands: np.ndarray) -> np.ndarray:
        """One bus per island: the one that the case marks as a reference, or else the first."""
        order = np.argsort(~self._wants_reference, kind="stable")
        return order[np.unique(islands[order], return_index=True)[1]]

    def splits(self, closed: np.ndarray) -> bool:
        """Whether a topology has more islands than the grid as given."""
        return bool(self.islands(closed).max() > self.island.max())

    def bridges(self, closed: np.ndarray) -> np.ndarray:
        """Which closed branches are the only link between two parts of a topology."""
        block = graph.blocks(self.from_bus[closed], self.to_bus[closed])
        bridges = np.zeros(self.n_branches, dtype=bool)
        bridges[closed] = np.bincount(block)[block] == 1
        return bridges

    def missing_links(self, closed: np.ndarray) -> list[np.ndarray]:
        """For each part that a topology splits off, the open branches that could rejoin it."""
        ends = self.islands(closed)[np.array([self.from_bus, self.to_bus])]
        crossing = ends[0] != ends[1]
        return [crossing & (ends == part).any(axis=0) for part in np.unique(ends[:, crossing])]

    def reconnected(self, closed: np.ndarray) -> np.ndarray:
        """Close open branches until no island is split.

        Each becomes a bridge between two balanced parts, so the same dispatch stays feasible
        as long as the branch `can_idle`; those that can are tried first.
        """
        islands = self.islands(closed)
        opened = np.flatnonzero(~closed)
        opened = opened[np.argsort(~self.can_idle[opened], kind="stable")]
        links = graph.forest(islands[self.from_bus[opened]], islands[self.to_bus[opened]])
        closed = closed.copy()
        closed[opened[links]] = True
        return closed
