"""An overload as users see it, and how two lists of them compare."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

import attrs
import numpy as np

from ots_framework.common.notebook import table_of
from ots_framework.grid.components import Id
from ots_framework.grid.network import Network
from ots_framework.physics.overloads import UNSHOWN

if TYPE_CHECKING:
    import pandas as pd


@attrs.frozen
class Overload:
    """A branch's worst overload in one `scenario`: `mw` over its limit, after `outage` or else intact."""

    branch: Id
    outage: Id | None
    scenario: str | None
    mw: float


def over_their_ratings(flows: np.ndarray, network: Network, scenario: str | None = None) -> list[Overload]:
    """The overloads of the intact grid."""
    excess = np.abs(flows) - network.rating
    over = np.flatnonzero(excess > UNSHOWN * network.unit_mw)
    return [Overload(network.branch_ids[at], None, scenario, float(excess[at])) for at in over]


def overload_table(overloads: Iterable[Overload]) -> pd.DataFrame:
    """For a notebook."""
    return table_of(o if o.outage is not None else attrs.evolve(o, outage="intact") for o in overloads)


def worse_overloads(
    before: Iterable[Overload], after: Iterable[Overload], network: Network
) -> tuple[Overload, ...]:
    """Those `after` that are larger than the same branch's `before`, the largest rise first."""
    was = {(overload.branch, overload.scenario): overload.mw for overload in before}
    rises = {overload: overload.mw - was.get((overload.branch, overload.scenario), 0.0) for overload in after}
    worse = (overload for overload, rise in rises.items() if rise > 2 * UNSHOWN * network.unit_mw)
    return tuple(sorted(worse, key=lambda overload: -rises[overload]))
