"""An overload as users see it, and how two lists of them compare."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

import attrs
import numpy as np

from ots_framework.common.errors import counted
from ots_framework.common.notebook import table_of
from ots_framework.common.runtime import Deadline
from ots_framework.grid.components import Id
from ots_framework.grid.network import Network
from ots_framework.physics.factors.outage_factors import OutageFactors, Worst
from ots_framework.physics.factors.outages import INTACT, Outages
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


def listed(worst: Worst, outages: Outages, network: Network, scenario: str | None = None) -> list[Overload]:
    """Those of the branches that are overloaded at their worst."""
    over = np.flatnonzero(worst.excess > UNSHOWN * network.unit_mw)
    lost = (None if number == INTACT else outages.labels[number] for number in worst.outage[over])
    return [
        Overload(branch, outage, scenario, mw)
        for branch, outage, mw in zip(network.ids(over), lost, worst.excess[over].tolist(), strict=True)
    ]


def unmonitored_overloads(
    factors: OutageFactors,
    flows: np.ndarray,
    settings: np.ndarray,
    network: Network,
    deadline: Deadline | None = None,
    scenario: str | None = None,
) -> list[Overload]:
    """Those of the branches that are not monitored, over their real limits."""
    if not network.has_unmonitored:
        return []
    worst = factors.overloads(flows, settings, network.unmonitored(), deadline)
    return listed(worst, factors.outages, network, scenario)


def unmonitored_warning(overloads: Sequence[Overload]) -> list[str]:
    if not overloads:
        return []
    worst, others = max(overloads, key=lambda own: own.mw), len({own.branch for own in overloads}) - 1
    case = "with no outage" if worst.outage is None else f"after the outage of {worst.outage}"
    more = f", and {counted(others, 'other such branch')} by less" if others else ""
    return [
        f"warning: branch {worst.branch} is not monitored, and exceeds its limit by {worst.mw:,.4g} MW "
        f"{case}{more}"
    ]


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
