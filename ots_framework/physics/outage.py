"""What one outage takes, by position in a network."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import attrs
import numpy as np
from networkx.utils import UnionFind
from scipy import sparse

from ots_framework.grid.change import Change
from ots_framework.grid.components import Id
from ots_framework.grid.network import Network
from ots_framework.grid.substation.switchgear import Terminal

ONE_CIRCUIT = "#1"
_SUPPLIED = -1


class Load(NamedTuple):
    """A part of the demand at a `bus`: a `share` of it without the shunt, plus so many `mw`."""

    bus: int
    share: float
    mw: float = 0.0

    def within(self, network: Network) -> float:
        """Its MW in one scenario."""
        return self.share * (network.demand[self.bus] - network.shunt[self.bus]) + self.mw


class Parting(NamedTuple):
    """Tripped breakers have parted these `branches` and `controls`, and this `load`, from their bus."""

    branches: tuple[int, ...]
    controls: tuple[int, ...]
    load: Load

    @property
    def bar(self) -> Change:
        """Its wiring."""
        return Change(self.branches, self.load.bus)


@attrs.frozen(eq=False)
class Outage:
    """It takes some `branches`, and of each the share `left` remains: 0, unless it has several circuits.

    The `label` is a name if it `is_named`, and else the branch's. It may also take `controls` and `loads`,
    and leave `partings`. The buses `cut_off` lose all that is on them, and the branches there are `dead`.

    Once nothing is fed in or drawn there, a part that is cut off can hang on the rest by one branch, and
    change no flow. So the `branches` have none within such a part, and no bridge. Of those that are left,
    each part keeps the last one that is closed.

    The units that are left take over, by `physics.takeover`. What they cannot take goes to each island's
    entry of `slack_buses`. If the dispatch `is_held`, that is one fixed change. If not, `pickup` has a row
    for each of the `controls`, with the change of every control per MW that it had.

    `faults` has the terminals that are faulted at each node-breaker bus, by that bus's id.
    """

    label: Id
    branches: tuple[int, ...] = ()
    left: tuple[float, ...] = ()
    is_named: bool = False
    controls: tuple[int, ...] = ()
    loads: tuple[Load, ...] = ()
    partings: tuple[Parting, ...] = ()
    cut_off: tuple[int, ...] = ()
    dead: tuple[int, ...] = ()
    slack_buses: tuple[int, ...] = ()
    is_held: bool = False
    pickup: np.ndarray = attrs.Factory(lambda: np.empty((0, 0)))
    faults: Mapping[Id, frozenset[Terminal]] = attrs.Factory(dict)

    @property
    def moves_power(self) -> bool:
        """Whether it does more than take branches."""
        return bool(self.controls or self.loads or self.partings or self.cut_off)

    @property
    def is_single(self) -> bool:
        return len(self.branches) == 1 and not self.moves_power

    @property
    def is_fixed_change(self) -> bool:
        """Whether it adds the same to the flows whatever the dispatch, and changes no wiring."""
        return not (self.branches or self.partings or len(self.pickup))

    @property
    def opened(self) -> list[int]:
        """Those of the `branches` that it takes whole."""
        return [branch for branch, left in zip(self.branches, self.left, strict=True) if not left]

    @property
    def sources(self) -> tuple[int, ...]:
        """The controls on whose settings its effect depends."""
        parted = (control for parting in self.partings for control in parting.controls)
        return () if self.is_held else tuple(dict.fromkeys([*self.controls, *parted]))

    def transfer(self, count: int) -> sparse.csr_array:
        """Times the `count` controls, this gives what they are afterwards, but for the fixed change."""
        lost, taker = np.nonzero(self.pickup)
        places = taker, np.array(self.controls, dtype=int)[lost]
        return sparse.eye_array(count) + sparse.csr_array((self.pickup[lost, taker], places), (count, count))

    def count_parts(self, wired: Network, closed: np.ndarray, bars: Sequence[Change]) -> int:
        """How many parts that are cut off hang on its `branches`, in a network that has these second bars."""
        cut_off, parts = set(self.cut_off), UnionFind()
        cut_off |= {at for at, bar in enumerate(bars, wired.n_buses - len(bars)) if bar.bus in cut_off}

        def ends(branch: int) -> list[int]:
            return [
                bus if bus in cut_off else _SUPPLIED for bus in (wired.from_bus[branch], wired.to_bus[branch])
            ]

        for branch in set(self.dead) - set(self.branches):
            if closed[branch]:
                parts.union(*ends(branch))
        return len(
            {parts[bus] for at in self.branches if closed[at] for bus in ends(at)} - {parts[_SUPPLIED]}
        )
