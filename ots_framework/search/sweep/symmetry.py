"""Branches that stand in for each other, so that only one choice among them need be tried."""

import numpy as np

from ots_framework.problem.problem import Problem
from ots_framework.problem.rules import SwitchRows


def twins(problem: Problem, rules: SwitchRows, order: np.ndarray) -> np.ndarray:
    """For each branch in `order`, the place of an earlier one that can always open in its stead, or −1.

    Equal parallel branches are such. So are two in series with nothing between them: opening either
    leaves the other idle.
    """
    network, networks, outages = problem.network, problem.networks, problem.outages
    lost = np.zeros((3, network.n_branches))
    lost[(outages.left > 0).astype(int), outages.branch] = 1.0
    for outage in outages.compound:  # A branch in one of these has no twin.
        lost[2, list(outage.branches)] = np.add(outage.branches, 1)
    terms = np.vstack([problem.opening_costs, rules.weights, lost]).T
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
    last: dict[tuple[bytes, bytes], int] = {}
    for place, branch in enumerate(order.tolist()):
        kinds = [] if steered[branch] else [physics[branch].tobytes()]
        kinds += [bus.tobytes() for bus in ends[:, branch] if bare[bus] and idles[branch]]
        keys = [(kind, terms[branch].tobytes()) for kind in kinds]
        needs[place] = next((last[key] for key in keys if key in last), -1)
        last |= dict.fromkeys(keys, place)
    return needs
