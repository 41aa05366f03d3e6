"""The ways to split one bus."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import compress

import attrs
import numpy as np

from ots_framework.actions.split.action import Split
from ots_framework.grid.components import Id
from ots_framework.grid.grid import Grid
from ots_framework.grid.network import Network
from ots_framework.grid.substation.partitions import LEAST_PER_BAR, partitions
from ots_framework.grid.substation.switchgear import DEMAND, LINKS, Switchgear
from ots_framework.physics.factors.changes import Injection, Sites
from ots_framework.physics.factors.outages import Outages
from ots_framework.physics.factors.shift_factors import ShiftFactors

# An enumeration lists at most this many splits, of one bus and of all together.
_MOST_OF_ONE, _MOST_OF_ALL = 2**20, 4_000_000
EITHER = -1


@attrs.frozen(eq=False)
class SplittableBus:
    """Its *members* are what can move: the ends of `branches`, then `units`, then any demand.

    A split is a mask over the members, with bit k set if member k moves. A unit is an array of the generators
    that move as one, which is mostly a single generator. Units that never produce are no members, since their
    bar is no matter. Unless a DC link is fixed to the first bar, the bus `is_symmetric`: a mask and its
    complement are one split, and the one that leaves member 0 is used. So with four branches and a demand,
    0b00011 and 0b11100 are the same, and the second is used.

    A bus with `switchgear` lists only the splits that its switches can make, with every branch closed or with
    up to `most_open` of them open. An open branch may be on either bar, so it can make more splits possible.
    """

    network: Network
    position: int
    branches: np.ndarray
    signs: np.ndarray
    units: tuple[np.ndarray, ...]
    has_demand: bool
    is_symmetric: bool
    switchgear: Switchgear | None
    most_open: int

    @classmethod
    def all_of(
        cls, grid: Grid, buses: np.ndarray, networks: Sequence[Network], outages: Outages, budget: int
    ) -> tuple[SplittableBus, ...]:
        """For a mask of buses in the scenarios' networks."""
        network, unit = networks[0], networks[0].generator_unit
        produces = np.any([(own.p_min != 0) | (own.p_max != 0) for own in networks], axis=0)
        if outages.moving:
            produces |= np.any([own.participation > 0 for own in networks], axis=0)  # It may take over.
        has_demand = np.any([own.demand != 0 for own in networks], axis=0)
        has_demand[[load.bus for own in outages.moving for load in own.loads if load.mw]] = True
        has_demand[network.shed_buses] = True
        links = network.n_generators + np.arange(len(network.link_ids))
        has_link = np.any(
            [(abs(own.injection[:, links]).sum(axis=1) > 0) | (own.load != own.demand) for own in networks],
            axis=0,
        )
        for own in networks if outages.moving else ():  # What no unit can take is on the first bar too.
            for row, island in zip(*np.nonzero(outages.takeovers(own).unbalanced), strict=True):
                has_link[outages.moving[row].slack_buses[island]] = True
        # A remedy comes after the branches of an outage have opened.
        most_lost = max((len({*own.branches, *own.dead}) for own in outages.each), default=0)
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
                switchgear=grid.bus(network.bus_ids[at]).switchgear,
                most_open=budget - 1 + most_lost,
            )
            for at in np.flatnonzero(buses).tolist()
        )

    def with_every_split(self) -> SplittableBus:
        """Also mirror images, and those that differ only in an idle unit or a demand of 0."""
        unit, is_here = self.network.generator_unit, self.network.generator_bus == self.position
        units = tuple(np.flatnonzero(unit == own) for own in np.unique(unit[is_here]))
        return attrs.evolve(self, units=units, has_demand=True, is_symmetric=False)

    @property
    def id(self) -> Id:
        return self.network.bus_ids[self.position]

    @property
    def n_members(self) -> int:
        return len(self.branches) + len(self.units) + self.has_demand

    @cached_property
    def n_splits(self) -> int:
        """For a bus with too many to list, as if it had no switchgear."""
        ends = len(self.branches)
        shared = sum(math.comb(ends, moved) for moved in range(LEAST_PER_BAR, ends - LEAST_PER_BAR + 1))
        count = shared * 2 ** (self.n_members - ends) // (2 if self.is_symmetric else 1)
        return count if self.switchgear is None or count > _MOST_OF_ONE else int(self.listed()[0].sum())

    def branch_masks(self) -> np.ndarray:
        """The ways to share out the branches, in rising order."""
        masks = np.arange(0, 2 ** len(self.branches), 2 if self.is_symmetric else 1)
        moved = np.bitwise_count(masks)
        return masks[(moved >= LEAST_PER_BAR) & (moved <= len(self.branches) - LEAST_PER_BAR)]

    def masks(self) -> np.ndarray:
        """A row for each of the `branch_masks`, with each way to share out the units and the demand."""
        units = np.arange(2 ** (self.n_members - len(self.branches))) << len(self.branches)
        return self.branch_masks()[:, None] | units

    def listed(self) -> tuple[np.ndarray, np.ndarray]:
        """Which of the `masks` are listed, and which of those need one of the bus's branches to be open."""
        masks = self.masks()
        if self.switchgear is None:
            return np.ones(masks.shape, dtype=bool), np.zeros(masks.shape, dtype=bool)
        # An axis for each member, the last member first, so that a mask is an index into the flat array.
        as_closed = np.zeros((2,) * self.n_members, dtype=bool)
        for sides in self.sides[:, ::-1].tolist():
            as_closed[tuple(slice(None) if side == EITHER else side for side in sides)] = True
        possible = as_closed
        for _ in range(min(self.most_open, len(self.branches) - 2 * LEAST_PER_BAR)):
            before, possible = possible, possible.copy()
            for end in range(len(self.branches)):
                possible.swapaxes(0, -1 - end)[0] |= before.swapaxes(0, -1 - end)[1]
        return possible.ravel()[masks], (possible & ~as_closed).ravel()[masks]

    def splits(self) -> Iterator[Split]:
        return map(self.split, self.masks()[self.listed()[0]].tolist())

    def rows(self, given: ShiftFactors) -> Sites:
        """Its site in the table of changes."""
        is_listed, needs_open_end = self.listed()
        injections = [Injection(unit) for unit in self.units]
        if self.has_demand:
            injections.append(Injection(self.network.shedding_at(self.position), self.position))
        return Sites.at_bus(
            given,
            (self.branches, self.signs),
            injections,
            self.masks()[is_listed],
            needs_open_end[is_listed],
            least_staying=LEAST_PER_BAR,
            is_symmetric=self.is_symmetric,
        )

    @cached_property
    def sides(self) -> np.ndarray:
        """A row for each way to set its switchgear: 1 where a member moves, 0 where it stays, or `EITHER`."""
        assert self.switchgear is not None
        network = self.network
        members = [
            *(("branch", label) for label in network.ids(self.branches)),
            *(("generator", network.generator_ids[unit[0]]) for unit in self.units),
            *([DEMAND] if self.has_demand else []),
        ]
        rows = {
            tuple(int(own.side[m] == second) if m in own.side else EITHER for m in members)
            for own in partitions(self.switchgear)
            for second in own.orientations({LINKS: False})
        }
        return np.array(sorted(rows), dtype=int).reshape(-1, len(members))

    def nearest(self, split: Split, closed: np.ndarray) -> Split | None:
        """What its switches can make, with the fewest members on another bar. None if they make no split."""
        if self.switchgear is None:
            return split
        moves, is_present = self._moves(split), self._is_present(closed)
        made = np.where(self.sides == EITHER, moves, self.sides) * is_present
        changes = ((made != moves) & is_present).sum(axis=1)
        if not len(made):
            return None
        return split if changes.min() == 0 else self.split(_as_mask(made[changes.argmin()]))

    def split(self, mask: int) -> Split:
        moves = np.array([mask >> member & 1 for member in range(self.n_members)], dtype=bool)
        ends, units = moves[: len(self.branches)], moves[len(self.branches) :][: len(self.units)]
        generators = [self.network.generator_ids[at] for unit in compress(self.units, units) for at in unit]
        return Split(
            self.id, self.network.ids(self.branches[ends]), generators, self.has_demand and moves[-1]
        )

    def mask(self, split: Split, closed: np.ndarray) -> int:
        """The mask that stands for a split in a topology. No open branch moves in it."""
        moves, is_present = self._moves(split), self._is_present(closed)
        return _as_mask((moves ^ (self.is_symmetric and moves[0] and is_present[0])) & is_present)

    def _moves(self, split: Split) -> np.ndarray:
        bar = split.change(self.network)
        ends, units = np.isin(self.branches, bar.branches), [unit[0] in bar.generators for unit in self.units]
        return np.array([*ends, *units, *([split.demand] if self.has_demand else [])], dtype=bool)

    def _is_present(self, closed: np.ndarray) -> np.ndarray:
        return np.append(closed[self.branches], np.ones(self.n_members - len(self.branches), dtype=bool))

    def canonical(self, split: Split, closed: np.ndarray) -> Split:
        """One name for all splits that do the same in the DC model: the first closed branch stays."""
        mask, first_closed = self.mask(split, closed), int(closed[self.branches].argmax())
        if self.is_symmetric and mask >> first_closed & 1:
            opened = sum(1 << end for end in np.flatnonzero(~closed[self.branches]).tolist())
            mask ^= (2**self.n_members - 1) ^ opened
        return self.split(mask)


def _as_mask(moves: np.ndarray) -> int:
    return sum(1 << member for member in np.flatnonzero(moves).tolist())


def enumerable(buses: Sequence[SplittableBus]) -> list[SplittableBus]:
    """Those whose splits can all be listed. The buses with the most are the first to be left out."""
    kept, total = set(), 0
    for bus in sorted(buses, key=lambda bus: bus.n_splits):
        total += bus.n_splits
        if bus.n_splits <= _MOST_OF_ONE and total <= _MOST_OF_ALL:
            kept.add(bus.position)
    return [bus for bus in buses if bus.position in kept]
