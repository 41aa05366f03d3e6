"""Every scenario's costs as segments: stretches of a control's range, each with one cost curve."""

from typing import NamedTuple

import numpy as np

from ots_framework.problem.problem import Problem


class CostSegments(NamedTuple):
    """The segments that can move. The arrays with a row for each case have the scenarios' mean first.

    What cannot move is in `held` (cases × controls), and its cost per hour is in `held_cost`. A link
    has other segments for each efficiency that it has, and `scenario` is the first that has a segment.
    """

    control: np.ndarray
    scenario: np.ndarray
    price: np.ndarray
    curvature: np.ndarray
    low: np.ndarray
    high: np.ndarray
    held: np.ndarray
    held_cost: np.ndarray


def with_mean(rows: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Scenarios as cases. One scenario is its own mean."""
    if len(shares) == 1:
        return rows
    return np.concatenate([np.tensordot(shares[shares > 0], rows[shares > 0], 1)[None], rows])


def cost_segments(problem: Problem) -> CostSegments | None:
    """None if nothing limits some control."""
    count = len(problem.networks)
    columns: dict[tuple[int, int, float, float, float], np.ndarray] = {}
    held, held_cost = np.zeros((count, problem.network.n_controls)), np.zeros(count)
    for scenario, network in enumerate(problem.networks):
        if not np.isfinite(network.control_reach).all():
            return None
        gains = network.injection.sum(axis=0)
        for control, ends in enumerate(zip(*network.control_reach, strict=True)):
            constant, stretches = network.costs.stretches(control, *ends)
            held_cost[scenario] += constant
            for number, (price, curvature, low, high) in enumerate(stretches):
                if low == high:
                    held[scenario, control] += low
                    held_cost[scenario] += (price + curvature * low) * low
                else:
                    key = (control, number, gains[control], price, curvature)
                    column = columns.setdefault(key, np.zeros((3, count)))
                    column[:, scenario] = low, high, 1.0
    control, _, _, price, curvature = np.array(list(columns), dtype=float).reshape(-1, 5).T
    stacked = np.array(list(columns.values())).reshape(-1, 3, count).transpose(2, 1, 0)
    low, high, present = with_mean(stacked, problem.shares).swapaxes(0, 1)
    # In the mean, a segment that only some scenarios have is a smaller unit, and so a steeper one.
    curvature = curvature / np.where(present > 0, present, 1.0)
    held, held_cost = with_mean(held, problem.shares), with_mean(held_cost, problem.shares)
    return CostSegments(
        control.astype(int), stacked[:, 2].argmax(axis=0), price, curvature, low, high, held, held_cost
    )
