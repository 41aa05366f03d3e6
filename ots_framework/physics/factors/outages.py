"""A list of outages, by position in a network."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property
from itertools import compress
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ots_framework.common.errors import by_name, counted, listing
from ots_framework.grid.arrays import Range
from ots_framework.grid.components import Id
from ots_framework.grid.network import Network
from ots_framework.physics.factors.shift_factors import ShiftFactors

ONE_CIRCUIT = "#1"
INTACT = -1


class Outage(NamedTuple):
    """It takes some `branches`, and of each the share `left` remains: 0, unless it has several circuits.

    For each of the lost `generators`, `pickup` has a row with the change of every generator's output per MW
    that it had, which is −1 for itself. The `label` is a name if it `is_named`, and else the branch's.
    """

    label: Id
    branches: tuple[int, ...]
    left: tuple[float, ...]
    is_named: bool = False
    generators: tuple[int, ...] = ()
    pickup: np.ndarray = np.empty((0, 0))

    @classmethod
    def of_branch(cls, network: Network, branch: int, one_circuit: bool) -> Outage:
        label, circuits = network.branch_ids[branch], int(network.circuits[branch])
        if one_circuit and circuits > 1:
            return cls(f"{label}{ONE_CIRCUIT}", (branch,), (1 - 1 / circuits,))
        return cls(label, (branch,), (0.0,))

    @property
    def is_single(self) -> bool:
        return len(self.branches) == 1 and not self.generators

    @property
    def opened(self) -> list[int]:
        """The branches that it takes whole."""
        return [branch for branch, left in zip(self.branches, self.left, strict=True) if not left]

    def transfer(self, count: int) -> sparse.csr_array:
        """Times the first `count` controls, this gives what they are afterwards."""
        lost, taker = np.nonzero(self.pickup)
        places = taker, np.array(self.generators, dtype=int)[lost]
        return sparse.eye_array(count) + sparse.csr_array((self.pickup[lost, taker], places), (count, count))

    def output_range(self, low: np.ndarray, high: np.ndarray) -> Range:
        """The least and most that each control is afterwards, if it was from `low` to `high`."""
        low, high, before = low.copy(), high.copy(), np.array([low, high])
        for generator, shares in zip(self.generators, self.pickup, strict=True):
            takers = np.flatnonzero(shares > 0)
            low[takers] += shares[takers] * before[0, generator]
            high[takers] += shares[takers] * before[1, generator]
            low[generator] = high[generator] = 0.0
        return low, high


class Outages:
    """Numbered so that the single ones come first, and those that lose a generator last.

    Nearly all are single as a rule, so those are also arrays: outage k takes `branch[k]`, and leaves the
    share `left[k]` of it. `islanding` has the labels of others, which would island the grid as given.
    """

    def __init__(self, network: Network, outages: Iterable[Outage], islanding: Iterable[Id] = ()) -> None:
        self.network, self.islanding = network, tuple(islanding)
        self.each = sorted(outages, key=lambda outage: (bool(outage.generators), not outage.is_single))
        single = [outage for outage in self.each if outage.is_single]
        self.n_single = len(single)
        self.branch = np.array([outage.branches[0] for outage in single], dtype=int)
        self.left = np.array([outage.left[0] for outage in single], dtype=float)
        self.stiffness = stiffness(network, self.branch, self.left)

    @classmethod
    def every(cls, network: Network) -> Outages:
        """Each branch, or one of its circuits."""
        return cls(network, (Outage.of_branch(network, at, True) for at in range(network.n_branches)))

    def without(self, dropped: np.ndarray, islanding: Iterable[Id] = ()) -> Outages:
        """All but those in a mask."""
        rest = Outages(self.network, compress(self.each, ~dropped), islanding)
        if "shift_factors" in vars(self):
            _ = rest.shift_factors  # Take the table over while this object still holds it.
        return rest

    def __len__(self) -> int:
        return len(self.each)

    @cached_property
    def labels(self) -> tuple[Id, ...]:
        return tuple(outage.label for outage in self.each)

    @cached_property
    def names(self) -> frozenset[Id]:
        """The labels that are no branch's."""
        return frozenset(outage.label for outage in self.each if outage.is_named)

    def listing(self, labels: Iterable[Id], most: int = 30) -> str:
        """Such as "branches 3, 7 and tower 12", for a message."""
        labels = list(labels)
        branches, names = ([own for own in labels if (own in self.names) == kind] for kind in (False, True))
        return " and ".join(
            ([by_name("branch", branches, most)] if branches else [])
            + ([listing(names, most)] if names else [])
        )

    @property
    def scope(self) -> str:
        """How many there are, and how many were skipped, in words."""
        skipped = f", not counting {len(self.islanding):,} that would island the grid as given"
        return counted(len(self), "outage") + skipped * bool(self.islanding)

    @property
    def compound(self) -> list[Outage]:
        """Those that lose several elements, or a generator."""
        return self.each[self.n_single :]

    @cached_property
    def most_branches(self) -> int:
        """That any one of them takes."""
        return max((len(outage.branches) for outage in self.each), default=0)

    @cached_property
    def loses_generators(self) -> bool:
        return bool(self.each and self.each[-1].generators)

    @cached_property
    def shift_factors(self) -> ShiftFactors | None:
        return ShiftFactors.of(self.network) if len(self) else None

    def losses(self, numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each branch that these outages take: the outage's place among them, the branch, its `left`."""
        single = np.flatnonzero(numbers < self.n_single)
        parts = [(single, self.branch[numbers[single]], self.left[numbers[single]])]
        for place in np.flatnonzero(numbers >= self.n_single):
            outage = self.each[numbers[place]]
            parts.append(
                (np.full(len(outage.left), place), np.array(outage.branches, int), np.array(outage.left))
            )
        places, branches, left = map(np.concatenate, zip(*parts, strict=True))
        return places, branches, left

    def padded_branches(self, numbers: np.ndarray) -> np.ndarray:
        """A row for each number with the branches that its outage takes, filled up with 0."""
        rows = np.zeros((len(numbers), self.most_branches), dtype=int)
        for row, number in zip(rows, numbers.tolist(), strict=True):
            own = self.each[number].branches if number > INTACT else ()
            row[: len(own)] = own
        return rows

    def limit(self, network: Network, branches: np.ndarray, numbers: np.ndarray) -> np.ndarray:
        """The MW that each branch may carry after the outage beside it."""
        pair, lost, left = self.losses(numbers)
        shares, own = np.ones(len(branches)), (lost == branches[pair]) & (left > 0)
        shares[pair[own]] = left[own]
        return network.emergency_rating[..., branches] * shares


def stiffness(network: Network, branches: np.ndarray, left: np.ndarray) -> np.ndarray:
    """Losing circuits puts a reactance in series with the branch. This is its inverse; 0 if none is left."""
    reactance = network.reactance[branches]
    return left / (1 - left) / np.where(reactance == 0, 1e-200, reactance)
