"""The congested part of a large grid, which is all that the annealer sees of it."""

import numpy as np

from ots_framework.grid.network import Network
from ots_framework.oracles.point import OperatingPoint
from ots_framework.physics.factors.power_flow import PowerFlow
from ots_framework.search.simplex.window import Window

# The tableau is dense, so these cap its size whatever the grid's.
_SWITCHES = 200
_WATCHED = 200
_GENERATORS = 120
_SHORTLIST = 3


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
