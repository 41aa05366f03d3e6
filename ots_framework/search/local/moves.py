"""The plans that differ from a given one by single actions."""

from collections.abc import Iterator
from itertools import takewhile
from typing import Protocol

import numpy as np

from ots_framework.actions.plan import Plan
from ots_framework.grid.network import Network
from ots_framework.oracles.point import OperatingPoint
from ots_framework.problem.problem import Problem

_MOST_RANDOM_CHANGES = 3


class PlanSpace(Protocol):
    """The problem, and the most actions in a plan: as a rule those of a `SearchState`."""

    problem: Problem
    network: Network
    budget: int


def ranked_additions(
    state: PlanSpace, plan: Plan, point: OperatingPoint | None, *, below: float = np.inf
) -> Iterator[Plan]:
    """The plan with each further action whose α at `point` is `below` so much, the most negative first."""
    if point is None or len(plan) >= state.budget:
        return
    network, offers = state.network, state.problem.offers
    for _, action in takewhile(lambda guess: guess[0] < below, offers.promising(plan, point)):
        larger = (plan | [action]).tidied()
        if not larger.rewires or not (
            larger.disconnects(network) or offers.unmade(larger, larger.topology(network))
        ):
            yield larger


def removals(plan: Plan) -> list[Plan]:
    """The plan without each action. Each starts after the removed one, so a descent goes on from there."""
    return [Plan(plan.actions[at + 1 :] + plan.actions[:at]) for at in range(len(plan))]


def randomly_changed(state: PlanSpace, plan: Plan, rng: np.random.Generator) -> Plan:
    """The plan after a few random removals and additions."""
    for _ in range(rng.integers(1, _MOST_RANDOM_CHANGES + 1)):
        if plan and (len(plan) >= state.budget or rng.random() < 0.6):
            plan -= [plan.actions[rng.integers(len(plan))]]
        may_open = state.problem.openings.may_open(plan.topology(state.network))
        if (choices := state.network.ids(may_open)) and rng.random() < 0.7:
            plan |= [choices[rng.integers(len(choices))]]
    return plan.tidied()
