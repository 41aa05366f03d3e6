"""Why a topology has no dispatch, in words."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ots_framework.common.errors import listing
from ots_framework.grid.network import Network

if TYPE_CHECKING:
    from ots_framework.oracles.result import OPFResult


def capacity_fault(network: Network, closed: np.ndarray) -> str | None:
    """The first island whose generators cannot match its demand, whatever the lines do."""
    islands = network.islands(closed)
    demand = np.bincount(islands, network.load)
    most = np.bincount(islands[network.generator_bus], network.p_max, len(demand))
    least = np.bincount(islands[network.generator_bus], network.p_min, len(demand))
    for island in np.flatnonzero((demand > most + 1e-6) | (demand < least - 1e-6)):
        buses = listing((network.bus_ids[bus] for bus in np.flatnonzero(islands == island)), 5)
        where = "" if len(demand) == 1 else f" in the island of bus {buses}"
        if demand[island] > most[island]:
            return f"demand{where} is {demand[island]:g} MW, over the capacity of {most[island]:g} MW"
        return f"demand{where} is {demand[island]:g} MW, under the least output of {least[island]:g} MW"
    return None


def why_infeasible(opf: OPFResult) -> str:
    """The simplest reason that can be found for an infeasible OPF."""
    if fault := capacity_fault(opf.grid.network, opf.closed):
        return fault
    if not opf.limiting_branches:
        return "no dispatch satisfies Kirchhoff's laws within the limits"
    branches = map(opf.grid.branch, opf.limiting_branches)
    named = listing(f"{b.id} ({b.from_bus}–{b.to_bus})" for b in branches)
    return f"the demand cannot be carried within the ratings and angle limits of branch {named}"
