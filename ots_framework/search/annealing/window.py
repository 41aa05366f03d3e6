"""The part of a grid that the annealer sees: all of a small grid, the congested part of a large one."""

import attrs
import numpy as np

from ots_framework.grid.network import Network
from ots_framework.oracles.point import OperatingPoint
from ots_framework.physics.factors.power_flow import PowerFlow

# The tableau is dense, so these cap its size whatever the grid's.
_WHOLE_GRID_BRANCHES = 800
_SWITCHES = 200
_WATCHED = 200
_GENERATORS = 120
_SHORTLIST = 3


@attrs.frozen(eq=False)
class Window:
    """Only `switches` flip, only they and `watched` have limits, and only the controls in `generators` move.

    The others stay at `dispatch`. `flow` is the power flow with everything closed.
    """

    switches: np.ndarray
    watched: np.ndarray
    generators: np.ndarray
    dispatch: np.ndarray
    flow: PowerFlow


def fits_whole(network: Network) -> bool:
    return network.n_branches <= _WHOLE_GRID_BRANCHES


def base_flow(network: Network) -> PowerFlow:
    # Reactances far apart would cost the tableau its accuracy; plans are priced exactly anyway.
    return PowerFlow(network, network.closed(), least_reactance=1e-6)


def whole_grid(network: Network) -> Window:
    limited = np.isfinite(network.margins(np.zeros(network.n_branches)))
    return Window(
        switches=np.flatnonzero(network.openable),
        watched=np.flatnonzero(limited & ~network.openable),
        generators=np.arange(network.n_controls),
        dispatch=np.zeros(network.n_controls),
        flow=base_flow(network),
    )


def around(
    network: Network,
    flow: PowerFlow,
    closed: np.ndarray,
    point: OperatingPoint,
    opening_score: np.ndarray,
    seen_at_limit: np.ndarray,
    rng: np.random.Generator,
) -> Window:
    """A window for improving on one topology. No two calls give quite the same one.

    `opening_score` ranks branches as switches. `seen_at_limit` marks those that have been seen at a limit.
    """
    opening_score = np.where(
        network.openable, opening_score * rng.lognormal(0, 0.5, len(opening_score)), -1.0
    )
    opening_score[~closed] = np.inf
    count = min(max(_SWITCHES, 2 * (~closed).sum()), network.openable.sum())
    shortlist = _largest(opening_score, min(_SHORTLIST * count, network.openable.sum()))
    # α is the slope for a small change of a branch. Opening it moves 1/(x·pivot) times as much flow.
    pivots = [flow.source_factors(part)[:, part].diagonal() for part in np.array_split(shortlist, _SHORTLIST)]
    damping = np.clip(network.reactance[shortlist] * np.concatenate(pivots), 0.02, None)
    switches = shortlist[_largest(opening_score[shortlist] / damping, count)]

    moved = flow.outage_factors(switches).T * point.flows[switches]
    margin = network.margins(point.flows)
    risk = (np.abs(moved).max(axis=1) + 0.05 * np.abs(point.flows)) / np.maximum(margin, 1e-3)
    risk[seen_at_limit] = np.inf
    risk[switches] = -1.0
    watched = _largest(risk, _WATCHED + seen_at_limit.sum())

    from_margin = np.abs(network.costs.marginal(point.settings) - point.prices @ network.injection)
    from_margin[network.control_min == network.control_max] = np.inf
    generators = _largest(-from_margin, _GENERATORS + (from_margin < 1e-3).sum())
    return Window(switches, watched[risk[watched] > 0], generators, point.settings, flow)


def _largest(scores: np.ndarray, count: int) -> np.ndarray:
    return np.sort(np.argsort(-scores, kind="stable")[:count])
