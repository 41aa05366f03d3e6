"""Who makes up for the power that an outage takes.

In each island, the units that are left share the mismatch by their `participation`. With a held dispatch, a
unit stops at its limit and the others take more. What none can take goes to the island's slack bus. With a
free dispatch the shares are fixed, and `physics.reserve` keeps each unit within its limits.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from itertools import chain
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ots_framework.grid.arrays import Range
from ots_framework.grid.change import Change
from ots_framework.grid.network import Network
from ots_framework.physics.outage import Outage, Parting
from ots_framework.physics.overloads import UNPRICED


def shares_by(weights: np.ndarray) -> np.ndarray:
    """Along the last axis. Infinite weights share evenly, and leave nothing to the others."""
    weights = np.where(np.isinf(weights).any(axis=-1, keepdims=True), np.isinf(weights), weights)
    total = weights.sum(axis=-1, keepdims=True)
    return weights / np.where(total > 0, total, 1.0)


def shared(short: np.ndarray, weights: np.ndarray, room: Range) -> np.ndarray:
    """For each of the MW `short`, and its row of `weights`: what each unit adds, within its `room`."""
    left, most = np.abs(short), np.where(short[:, None] > 0, room[1], -room[0]) * 1.0
    taken, rows = np.zeros(weights.shape), np.flatnonzero(left)
    while len(rows):
        is_free = taken[rows] < most[rows]
        wanted = shares_by(np.where(is_free, weights[rows], 0.0)) * left[rows, None]
        is_over = wanted > most[rows]
        # The units that pass their limits stop there, and the rest is shared anew.
        goes_on = is_over.any(axis=1)
        step = np.where(is_over, most[rows], np.where(goes_on[:, None], 0.0, wanted))
        taken[rows] += step
        left[rows] -= step.sum(axis=1)
        rows = rows[goes_on]
    return taken * np.sign(short)[:, None]


def reserve_room(network: Network, outputs: np.ndarray) -> Range:
    """How far each generator can go down and up from these outputs. The first is not positive."""
    low, high = network.reserve_range
    return np.minimum(low - outputs, 0.0), np.maximum(high - outputs, 0.0)


class FixedChange(NamedTuple):
    """What an outage adds to each of the `controls`, and takes off each bus's `demand`, in any dispatch.

    `fed` is what else each bus gains, on its first bar: the losses of lost links, and what no unit can take.
    """

    controls: np.ndarray
    demand: np.ndarray
    fed: np.ndarray

    def injections(self, network: Network) -> np.ndarray:
        """By bus, along the last axis."""
        return (network.injection @ self.controls.T).T + self.demand + self.fed

    def moved(self, bar: Change) -> np.ndarray:
        """The part that is on a second bar."""
        return self.controls[..., list(bar.generators)].sum(axis=-1) + bar.demand * self.demand[..., bar.bus]


class Takeovers:
    """Some outages in one scenario. The arrays have a row for each: its `lost` controls and `demand`."""

    def __init__(self, outages: Sequence[Outage], network: Network) -> None:
        self._outages, self._network = outages, network
        self._is_held = any(outage.is_held for outage in outages)
        self.lost = _rows([own.controls for own in outages], None, network.n_controls)
        self.demand = _rows(
            [(*own.cut_off, *(load.bus for load in own.loads)) for own in outages],
            [
                (*network.demand[list(own.cut_off)], *(load.within(network) for load in own.loads))
                for own in outages
            ],
            network.n_buses,
        )
        self._link_losses = self.lost @ network.link_losses
        # By island, the MW that the units there have to add.
        self._short = -(
            (self.demand + self._link_losses) @ np.eye(len(network.reference_buses))[network.island]
        )
        if self._is_held:
            self._short += self.lost @ (network.island_gains * network.control_min).T

    @cached_property
    def unbalanced(self) -> np.ndarray:
        """By island, the MW that its slack bus has to feed in."""
        network, lost = self._network, self.lost[:, : self._network.n_generators]
        if not self._is_held:
            return np.zeros(self._short.shape)
        takers = (network.island[network.generator_bus, None] == np.arange(self._short.shape[1])) & (
            network.participation[:, None] > 0
        )
        # No unit needs more room than the largest mismatch, and an infinite one could not be subtracted.
        most = np.abs(self._short).max(initial=0.0)
        rooms = (takers * room.clip(-most, most)[:, None] for room in reserve_room(network, network.p_min))
        rest = self._short - self._short.clip(*(room.sum(axis=0) - lost @ room for room in rooms))
        return np.where(np.abs(rest) > UNPRICED * network.unit_mw, rest, 0.0)

    def change(self, rows: slice | np.ndarray = slice(None)) -> FixedChange:
        network, lost, short = self._network, self.lost[rows].toarray() > 0, self._short[rows]
        controls = np.where(lost & self._is_held, -network.control_min, 0.0)
        units, room = (
            slice(network.n_generators),
            reserve_room(network, network.p_min) if self._is_held else None,
        )
        for island in np.flatnonzero(short.any(axis=0)).tolist():
            weights = taker_weights(network, island, lost[:, units])
            own = short[:, island]
            controls[:, units] += shared(own, weights, room) if room else shares_by(weights) * own[:, None]
        fed, numbers = self._link_losses[rows].toarray(), np.arange(len(self._outages))[rows]
        for row, island in zip(*np.nonzero(unbalanced := self.unbalanced[rows]), strict=True):
            fed[row, self._outages[numbers[row]].slack_buses[island]] += unbalanced[row, island]
        return FixedChange(controls, self.demand[rows].toarray(), fed)


def taker_weights(network: Network, island: int, is_lost: np.ndarray) -> np.ndarray:
    """By generator, for those that stay in one island."""
    return np.where((network.island[network.generator_bus] == island) & ~is_lost, network.participation, 0.0)


def pickup(controls: Sequence[int], network: Network) -> np.ndarray:
    """`Outage.pickup`, where these controls are lost."""
    rows, lost = np.zeros((len(controls), network.n_controls)), list(controls)
    is_lost, gains = np.isin(np.arange(network.n_generators), lost), network.island_gains[:, lost]
    for island in np.flatnonzero(gains.any(axis=1)).tolist():
        rows[:, : len(is_lost)] += np.outer(gains[island], shares_by(taker_weights(network, island, is_lost)))
    rows[np.arange(len(lost)), lost] = -1.0
    return rows


def fixed_change(outage: Outage, network: Network) -> FixedChange:
    return FixedChange(*(rows[0] for rows in Takeovers([outage], network).change()))


def output_range(outage: Outage, network: Network, before: Range) -> Range:
    """The least and most that each control is afterwards, if it was in this range."""
    if not outage.moves_power:
        return before
    transfer, added = outage.transfer(network.n_controls), fixed_change(outage, network).controls
    transfer.eliminate_zeros()  # A lost unit may have had no limit.
    rising, falling = transfer.maximum(0), transfer.minimum(0)
    return rising @ before[0] + falling @ before[1] + added, rising @ before[1] + falling @ before[0] + added


def parted_supply(parting: Parting, outage: Outage, network: Network) -> tuple[np.ndarray, float]:
    """What is fed in on a parting: these MW per unit of each control before its outage, plus these MW."""
    bus, own = parting.load.bus, np.isin(np.arange(network.n_controls), parting.controls)
    gains = network.injection[[bus]].toarray()[0] * own
    drawn = parting.load.within(network) + (own @ network.link_losses)[bus]
    after = fixed_change(outage, network).controls + (network.control_min if outage.is_held else 0.0)
    per_control = np.zeros(len(gains)) if outage.is_held else gains @ outage.transfer(len(gains))
    return per_control, float(gains @ after - drawn)


def _rows(
    columns: Sequence[Sequence[int]], values: Sequence[Sequence[float]] | None, width: int
) -> sparse.csr_array:
    places = np.fromiter(chain.from_iterable(columns), int)
    entries = np.ones(len(places)) if values is None else np.fromiter(chain.from_iterable(values), float)
    return sparse.csr_array((entries, places, np.cumsum([0, *map(len, columns)])), (len(columns), width))
