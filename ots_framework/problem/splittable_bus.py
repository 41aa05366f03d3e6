"""The ways to split one bus."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from itertools import compress

import attrs
import numpy as np

from ots_framework.factors.outages import Outages
from ots_framework.grid.components import Id
from ots_framework.grid.network import Network
from ots_framework.grid.plan import Split
from ots_framework.problem.splits import LEAST_PER_BAR

# An enumeration lists at most this many splits, of one bus and of all together.
_MOST_OF_ONE, _MOST_OF_ALL = 2**20, 4_000_000


@attrs.frozen(eq=False)
class SplittableBus:
    """Its *members* are what can move: the ends of `branches`, then `units`, then any demand.

    A split is a mask over the members, with bit k set if member k moves. A unit is an array of the generators
    that move as one, which is mostly a single generator. Units that never produce are no members, since their
    bar is no matter. Unless a DC link is fixed to the first bar, the bus `is_symmetric`: a mask and its
    complement are one split, and the one that leaves member 0 is used. So with four branches and a demand,
    0b00011 and 0b11100 are the same, and the second is used.
    """

    network: Network
    position: int
    branches: np.ndarray
    signs: np.ndarray
    units: tuple[np.ndarray, ...]
    has_demand: bool
    is_symmetric: bool

    @classmethod
    def all_of(cls, networks: Sequence[Network], outages: Outages) -> tuple[SplittableBus, ...]:
        """Those of the scenarios' networks."""
        network, unit = networks[0], networks[0].generator_unit
        produces = np.any([(own.p_min != 0) | (own.p_max != 0) for own in networks], axis=0)
        for outage in outages.compound:  # An idle unit may take over from a lost one.
            produces |= (outage.pickup > 0).any(axis=0) if outage.generators else False
        has_demand = np.any([own.demand != 0 for own in networks], axis=0)
        has_link = np.any(
            [
                (abs(own.injection[:, own.n_generators :]).sum(axis=1) > 0) | (own.load != own.demand)
                for own in networks
            ],
            axis=0,
        )
        return tuple(
            cls(
                network,
                at,
                *network.ends_at(at),
                units=tuple(
                    np.flatnonzero(unit == own)
                    for own in np.unique(unit[produces & (network.generator_bus == at)])
                ),
                has_demand=bool(has_demand[at]),
                is_symmetric=not has_link[at],
            )
            for at in np.flatnonzero(network.splittable).tolist()
        )

    @property
    def id(self) -> Id:
        return self.network.bus_ids[self.position]

    @property
    def n_members(self) -> int:
        return len(self.branches) + len(self.units) + self.has_demand

    @property
    def n_splits(self) -> int:
        ends = len(self.branches)
        partitions = sum(math.comb(ends, moved) for moved in range(LEAST_PER_BAR, ends - LEAST_PER_BAR + 1))
        return partitions * 2 ** (self.n_members - ends) // (2 if self.is_symmetric else 1)

    def branch_masks(self) -> np.ndarray:
        """The ways to share out the branches, in rising order."""
        masks = np.arange(0, 2 ** len(self.branches), 2 if self.is_symmetric else 1)
        moved = np.bitwise_count(masks)
        return masks[(moved >= LEAST_PER_BAR) & (moved <= len(self.branches) - LEAST_PER_BAR)]

    def unit_masks(self) -> np.ndarray:
        """The ways to share out the units and the demand."""
        return np.arange(2 ** (self.n_members - len(self.branches))) << len(self.branches)

    def splits(self) -> Iterator[Split]:
        return (
            self.split(ends | units)
            for ends in self.branch_masks().tolist()
            for units in self.unit_masks().tolist()
        )

    def split(self, mask: int) -> Split:
        moves = np.array([mask >> member & 1 for member in range(self.n_members)], dtype=bool)
        ends, units = moves[: len(self.branches)], moves[len(self.branches) :][: len(self.units)]
        generators = [self.network.generator_ids[at] for unit in compress(self.units, units) for at in unit]
        return Split(
            self.id, self.network.ids(self.branches[ends]), generators, self.has_demand and moves[-1]
        )

    def mask(self, split: Split, closed: np.ndarray) -> int:
        """The mask that stands for a split in a topology. No open branch moves in it."""
        network = self.network
        moves = [
            *np.isin(self.branches, network.moved_ends(split)[0]),
            *(unit[0] in network.moved_generators(split) for unit in self.units),
            *[split.demand] * self.has_demand,
        ]
        is_present = np.append(
            closed[self.branches], np.ones(self.n_members - len(self.branches), dtype=bool)
        )
        chosen = np.array(moves) ^ (self.is_symmetric and moves[0] and is_present[0])
        return sum(1 << member for member in np.flatnonzero(chosen & is_present).tolist())

    def canonical(self, split: Split, closed: np.ndarray) -> Split:
        """One name for all splits that do the same in the DC model: the first closed branch stays."""
        mask, first_closed = self.mask(split, closed), int(closed[self.branches].argmax())
        if self.is_symmetric and mask >> first_closed & 1:
            opened = sum(1 << end for end in np.flatnonzero(~closed[self.branches]).tolist())
            mask ^= (2**self.n_members - 1) ^ opened
        return self.split(mask)


def enumerable(buses: Sequence[SplittableBus]) -> list[SplittableBus]:
    """Those whose splits can all be listed. The buses with the most are the first to be left out."""
    kept, total = set(), 0
    for bus in sorted(buses, key=lambda bus: bus.n_splits):
        total += bus.n_splits
        if bus.n_splits <= _MOST_OF_ONE and total <= _MOST_OF_ALL:
            kept.add(bus.position)
    return [bus for bus in buses if bus.position in kept]
