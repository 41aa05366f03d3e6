"""Proofs that a branch never needs more than its big-M."""

import math
from collections.abc import Callable, Iterator
from itertools import combinations

import attrs
import numpy as np

from ots_framework.actions.plan import Plan
from ots_framework.common.runtime import Deadline
from ots_framework.grid.components import Id
from ots_framework.models.big_m_values import Estimate
from ots_framework.physics.dispatch_lp import DispatchLP
from ots_framework.problem.problem import Problem
from ots_framework.solvers.highs import WarmLP
from ots_framework.solvers.request import Outcome
from ots_framework.strategies.baselines import FixedPath
from ots_framework.strategies.budgeted_paths import BudgetedPaths
from ots_framework.strategies.context import Context


def ceilings(context: Context) -> dict[Id, Estimate]:
    """For each branch, the least big-M that a path argument proves. None holds if a flow has no limit."""
    if not context.weights_are_proven:
        return {}
    proven = [strategy.compute_in(context).estimates for strategy in (BudgetedPaths(), FixedPath())]
    return {branch: min((each[branch] for each in proven), key=lambda e: e.value) for branch in proven[0]}


def cannot_open(problem: Problem, branch: int, deadline: Deadline) -> bool:
    """Whether the demand cannot be met without a branch, even with Kirchhoff's voltage law left out."""
    layout = DispatchLP(problem.network)
    program = layout.without_kirchhoff(np.arange(problem.network.n_branches))
    program = attrs.evolve(program.with_bounds([layout.flow[branch]], 0, 0), cost=np.zeros_like(program.cost))
    return WarmLP(program).solve(deadline).outcome is Outcome.INFEASIBLE


def plans_in_doubt(
    problem: Problem, context: Context, branch: int, covers: Callable[[float], bool], most: int
) -> Iterator[Plan] | None:
    """The allowed plans that open a branch and leave no detour whose big-M in MW the branch's own `covers`.

    Only these need an LP. None if there may be over `most` of them.

    A plan that leaves a covered detour closed is safe, so the search branches on which opening breaks the
    shortest detour first. Once no detour is covered, no further opening can change that.
    """
    network, record = problem.network, problem.grid.branch(problem.network.branch_ids[branch])
    (block, edge), weights_hold = context.locate(record), context.weights_are_proven
    # Each entry is a plan, and the branches that plans below it leave closed.
    stack: list[tuple[Plan, tuple[Id, ...]]] = [(Plan([record.id]), ())]
    in_doubt: list[tuple[Plan, tuple[Id, ...]]] = []
    count = 0
    while stack and count <= most:
        context.deadline.check()
        plan, kept = stack.pop()
        count += 1
        if problem.offers.breach(plan):
            continue
        closed, spare = network.closed(plan), problem.budget - len(plan)
        free = closed & network.openable & network.closed(kept)
        detour = block.shortest_detour(edge, closed[block.branches])
        assert detour is not None  # The plan splits nothing.
        if weights_hold and covers(context.to_mw(record, block.weights[detour].sum())):
            on_detour = block.branches[detour]
            breaking = network.ids(on_detour[free[on_detour]]) if spare else ()
            stack += [(plan | [first], kept + breaking[:at]) for at, first in enumerate(breaking)]
        else:
            in_doubt.append((plan, network.ids(free)))
            count += sum(math.comb(int(free.sum()), size) for size in range(1, spare + 1))
    if count > most:
        return None
    larger = (
        plan | more
        for plan, free_ids in in_doubt
        for size in range(problem.budget - len(plan) + 1)
        for more in combinations(free_ids, size)
    )
    return (plan for plan in larger if not problem.offers.breach(plan))
