"""With a budget of one or two, pricing every plan proves more, sooner, than any relaxation."""

import math
from itertools import chain, combinations

import numpy as np

from ots_framework.search.state import SearchState

_MOST_PLANS = 100_000
_SHARE_OF_TIME = 0.7
_PLANS_BEFORE_FORECAST = 40


def settle_by_enumeration(state: SearchState) -> bool:
    """Price every plan and prove the cheapest optimal. False, soon, if that would take too long."""
    network, sizes = state.network, range(state.budget + 1)
    switches = np.flatnonzero(network.openable).tolist()
    total = sum(math.comb(len(switches), size) for size in sizes[:20])
    if total > _MOST_PLANS:
        return False
    oracle, least = state.new_oracle(), math.inf
    oracle.optimise(network.closed())
    clock = state.deadline.within()
    for done, plan in enumerate(chain.from_iterable(combinations(switches, size) for size in sizes)):
        too_slow = (
            done >= _PLANS_BEFORE_FORECAST
            and clock.elapsed / done * (total - done) > _SHARE_OF_TIME * clock.remaining
        )
        if too_slow or not state.running():
            return False
        closed = network.closed()
        closed[list(plan)] = False
        if not network.splits(closed) and (point := oracle.optimise(closed)) and point.cost < least:
            least = point.cost
            state.offer_topology(closed)
    state.prove(least)
    return True
