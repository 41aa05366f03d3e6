"""One promising split for each bus, from the prices and flows of a dispatch."""

import numpy as np

from ots_framework.actions.plan import Plan, Split
from ots_framework.actions.split.choice import LEAST_PER_BAR
from ots_framework.oracles.point import OperatingPoint
from ots_framework.problem.problem import Problem


def promising_splits(problem: Problem, plan: Plan, point: OperatingPoint) -> list[tuple[float, Split]]:
    """Each with an estimate like an opening's α: the price between its bars, times the power between them.

    The branches towards dearer buses move, and with them whatever feeds power in. That is a heuristic, but it
    takes no enumeration, so it serves a bus of any size. A node-breaker bus gets the nearest split that its
    switches can make.
    """
    network = problem.network
    wired, closed, done = network.with_splits(plan.splits), network.closed(plan), {s.bus for s in plan.splits}
    found = []
    for bus in np.flatnonzero(network.splittable).tolist():
        branches, signs = (part[closed[network.ends_at(bus)[0]]] for part in network.ends_at(bus))
        if network.bus_ids[bus] in done or len(branches) < 2 * LEAST_PER_BAR:
            continue
        rise = (
            point.prices[np.where(signs > 0, wired.to_bus[branches], wired.from_bus[branches])]
            - point.prices[bus]
        )
        n_staying = np.clip(np.count_nonzero(rise <= 0), LEAST_PER_BAR, len(branches) - LEAST_PER_BAR)
        staying, moving = np.split(np.argsort(rise, kind="stable"), [n_staying])
        low, high = (
            np.average(rise[bar], weights=network.row_rate[branches[bar]]) for bar in (staying, moving)
        )
        unit = network.generator_unit
        feeding = np.flatnonzero(np.isin(unit, unit[(network.generator_bus == bus) & (point.dispatch > 0)]))
        fed = point.dispatch[feeding].sum() - min(network.demand[bus], 0)
        across = signs[moving] @ point.flows[branches[moving]] - fed
        generators = [network.generator_ids[unit] for unit in feeding]
        split = Split(
            network.bus_ids[bus], network.ids(np.sort(branches[moving])), generators, network.demand[bus] < 0
        )
        if nearest := problem.split_rules.nearest(split, closed):
            found.append((float((high - low) * across), nearest))
    return found
