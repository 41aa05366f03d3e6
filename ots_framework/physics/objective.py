"""The cost of a dispatch, for every model that minimises it. The fees of actions are their own affair.

A term adds its own variables and rows to a model, and gives its cost per hour in each scenario.
"""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from ots_framework.grid.cost_table import Lines
from ots_framework.grid.network import Network
from ots_framework.physics.formulation import Axis, Model, State, each
from ots_framework.physics.overloads import Penalty
from ots_framework.solvers.rows import Constraint, Rows


class Dispatch(NamedTuple):
    """What the terms are about. There is an `overload` for each branch if there is a `penalty`.

    A quadratic cost starts with so many `tangents`.
    """

    intact: State
    overload: Rows | None
    penalty: Penalty | None
    tangents: int


def generation(model: Model, dispatch: Dispatch) -> Rows:
    """Σ cost(p). A curved cost is a variable that is held above its segments or tangents."""
    networks, state = model.networks, dispatch.intact
    cost = (state.control * each(networks, lambda network: network.costs.linear)).sum()
    cost += each(networks, lambda network: [network.costs.constant])
    if not len(controls := curved_controls(networks)):
        return cost
    free = each(networks, lambda network: np.where(np.isin(controls, network.costs.curved), np.inf, 0.0))
    curved = model.add_columns("curved_cost", [*state.axes, Axis("curve", range(len(controls)))], -free, free)
    lines = [network.costs.initial_lines(dispatch.tangents) for network in networks]
    model.add_rows("cost_lines", above_lines(curved, state.control, controls, lines))
    # It is held in multiples of the unit price, so that it too is like MW.
    return cost + (curved * each(networks, lambda network: [network.costs.unit_price])).sum()


def curved_controls(networks: Sequence[Network]) -> np.ndarray:
    """Those whose cost is not linear in some scenario."""
    return reduce(np.union1d, (network.costs.curved for network in networks))


def above_lines(curved: Rows, control: Rows, controls: np.ndarray, lines: Sequence[Lines]) -> Constraint:
    """The `curved` cost of these `controls` is at least slope·p + intercept, for each scenario's `lines`."""
    owner, slope, intercept = map(np.concatenate, zip(*lines, strict=True))
    scenario = np.repeat(np.arange(len(lines)), [len(own.slope) for own in lines])
    cost = curved.reshaped(-1).at(scenario * len(controls) + np.searchsorted(controls, owner))
    return cost >= control.reshaped(-1).at(scenario * control.shape[-1] + owner) * slope + intercept


def overloads(model: Model, dispatch: Dispatch) -> Rows:
    """The price times the sum of the branches' overloads, or times the worst of them."""
    if dispatch.overload is None or dispatch.penalty is None:
        return Rows.fixed(np.zeros((len(model.networks), 1)))
    paid = dispatch.overload
    if dispatch.penalty.is_worst:
        paid = model.add_columns(
            "worst_overload", [*dispatch.intact.axes, Axis("worst", range(1))], 0, np.inf
        )
        model.add_rows("worst_overload", dispatch.overload <= paid)
    return paid.sum() * dispatch.penalty.price


TERMS: dict[str, Callable[[Model, Dispatch], Rows]] = {"generation": generation, "overloads": overloads}


def exact_cost(network: Network, settings: np.ndarray, overload_cost: float) -> float:
    """The sum of the `TERMS` at one dispatch, with no tangents in it. Every oracle's answer is this."""
    return network.costs.total(settings) + overload_cost


def cost_ceiling(network: Network, penalty: Penalty | None) -> float:
    """More than the `TERMS` can add up to. A bound above it shows that there is no dispatch."""
    return network.generation_ceiling if penalty is None else np.inf
