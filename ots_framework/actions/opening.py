"""Branches that stand in for each other, so that only one choice among them need be tried."""

import numpy as np

from ots_framework.actions.rules import SwitchRows
from ots_framework.problem.problem import Problem


def twins(problem: Problem, rules: SwitchRows, order: np.ndarray) -> np.ndarray:
    """For each branch in `order`, the place of an earlier one that can always open in its stead, or −1.

    Equal parallel branches are such. So are two in series with nothing between them: opening either
    leaves the other idle. Twins must also have the same fee, the same part in each rule, and outages that
    leave the same shares of them.
    """
    network, networks, outages = problem.network, problem.networks, problem.outages
    lost: list[set[object]] = [set() for _ in range(network.n_branches)]
    for outage in outages.each:
        for branch, left in zip(outage.branches, outage.left, strict=True):
            # A branch that is lost together with anything else has no twin.
            lost[branch].add(left if outage.is_single else f"branch {branch}")
    terms = np.vstack([problem.opening_costs, rules.weights]).T
    limits = [row for n in networks for row in (n.flow_min, n.flow_max, n.rating, n.emergency_rating)]
    physics = np.array(
        [network.from_bus, network.to_bus, network.reactance, network.shift, network.circuits, *limits]
    ).T
    steered = np.isin(np.arange(network.n_branches), network.shifters)

    ends = np.array([network.from_bus, network.to_bus])
    bare = np.bincount(ends.ravel(), minlength=network.n_buses) == 2
    bare &= ~np.any([n.is_in_use for n in networks], axis=0)
    idles = np.all([n.can_idle for n in networks], axis=0)

    needs = np.full(len(order), -1)
    last: dict[object, int] = {}
    for place, branch in enumerate(order.tolist()):
        kinds = [] if steered[branch] else [physics[branch].tobytes()]
        kinds += [bus.tobytes() for bus in ends[:, branch] if bare[bus] and idles[branch]]
        keys = [(kind, terms[branch].tobytes(), frozenset(lost[branch])) for kind in kinds]
        needs[place] = next((last[key] for key in keys if key in last), -1)
        last |= dict.fromkeys(keys, place)
    return needs
