"""The plans that differ from a given one by single actions."""

from collections.abc import Iterator
from heapq import merge
from operator import itemgetter
from typing import Protocol

import numpy as np

from ots_framework.actions.plan import Plan
from ots_framework.grid.network import Network
from ots_framework.oracles.point import OperatingPoint
from ots_framework.problem.problem import Problem
from ots_framework.search.local.split_moves import promising_splits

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
    network = state.network
    alpha = point.alpha(network.with_splits(plan.splits))
    branches = np.flatnonzero(may_open(state, plan) & (alpha < below))
    branches = branches[np.argsort(alpha[branches], kind="stable")]
    splits = sorted(
        (pair for pair in promising_splits(state.problem, plan, point) if pair[0] < below), key=itemgetter(0)
    )
    for _, action in merge(
        zip(alpha[branches], network.ids(branches), strict=True), splits, key=itemgetter(0)
    ):
        larger = (plan | [action]).tidied()
        if not larger.splits or _is_sound(state.problem, larger):
            yield larger


def _is_sound(problem: Problem, plan: Plan) -> bool:
    network = problem.network
    return not (
        network.is_disconnected_by(plan) or problem.split_rules.fault(plan.splits, network.closed(plan))
    )


def removals(plan: Plan) -> list[Plan]:
    """The plan without each action. Each starts after the removed one, so a descent goes on from there."""
    return [Plan(plan.actions[at + 1 :] + plan.actions[:at]) for at in range(len(plan))]


def randomly_changed(state: PlanSpace, plan: Plan, rng: np.random.Generator) -> Plan:
    """The plan after a few random removals and additions."""
    for _ in range(rng.integers(1, _MOST_RANDOM_CHANGES + 1)):
        if plan and (len(plan) >= state.budget or rng.random() < 0.6):
            plan -= [plan.actions[rng.integers(len(plan))]]
        if (choices := state.network.ids(may_open(state, plan))) and rng.random() < 0.7:
            plan |= [choices[rng.integers(len(choices))]]
    return plan.tidied()


def may_open(state: PlanSpace, plan: Plan) -> np.ndarray:
    """Which further branches can open without splitting the grid."""
    network, closed = state.network, state.network.closed(plan)
    return closed & network.openable & ~network.with_splits(plan.splits).bridges(closed)
