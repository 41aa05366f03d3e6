"""The load and the generation that outages take."""

from collections.abc import Sequence

import attrs
import numpy as np

from ots_framework.grid.components import Id
from ots_framework.grid.network import Network
from ots_framework.physics.factors.outages import Outages


@attrs.frozen
class LostSupply:
    """An `outage` cuts off so many `buses`, and takes `load_mw` and `generation_mw`. An import is generation.

    Where it leaves an island no generator at all, the load there is lost too.

    `unbalanced_mw` is what no unit can take over, and a reference bus has to feed in. With scenarios, each
    figure is the largest in size.
    """

    outage: Id
    buses: int
    load_mw: float
    generation_mw: float
    unbalanced_mw: float


def lost_supply(
    outages: Outages, networks: Sequence[Network], settings: Sequence[np.ndarray]
) -> tuple[LostSupply, ...]:
    """For the outages that take anything, at each scenario's dispatch. The largest loss comes first."""
    if not outages.moving:
        return ()
    each = []
    for network, own in zip(networks, settings, strict=True):
        takeovers, dispatch = outages.takeovers(network), own[: network.n_generators]
        units = takeovers.lost[:, : network.n_generators]
        drawn = takeovers.demand.maximum(0).sum(axis=1) - units @ dispatch.clip(max=0)
        drawn -= takeovers.lost[:, network.shedding] @ own[network.shedding]
        islands = np.eye(len(network.reference_buses))[network.island[network.generator_bus]]
        drawn += (takeovers.unbalanced.clip(0) * (units @ islands == islands.sum(axis=0))).sum(axis=1)
        fed = units @ dispatch.clip(0) - takeovers.demand.minimum(0).sum(axis=1)
        each.append([drawn, fed, takeovers.unbalanced.sum(axis=1)])
    largest = np.take_along_axis(np.array(each), np.abs(each).argmax(axis=0)[None], axis=0)[0].T + 0.0
    found = (
        LostSupply(outage.label, len(outage.cut_off), *mw)
        for outage, mw in zip(outages.moving, largest.tolist(), strict=True)
        if any(mw) or outage.cut_off
    )
    return tuple(sorted(found, key=lambda own: -max(own.load_mw, own.generation_mw)))


def unbalanced_warning(outages: Outages, networks: Sequence[Network]) -> list[str]:
    """For a held dispatch."""
    lost = lost_supply(outages, networks, [network.p_min for network in networks])
    if not (
        unbalanced := sorted((own for own in lost if own.unbalanced_mw), key=lambda o: -abs(o.unbalanced_mw))
    ):
        return []
    return [
        f"warning: after the outage of {outages.listing((own.outage for own in unbalanced), 5)}, the units "
        f"cannot take over up to {abs(unbalanced[0].unbalanced_mw):,.4g} MW within their limits; the flows "
        "are as if one bus made up for that"
    ]
