"""Counterexamples to a claim of validity, on grids that are too large to enumerate."""

import attrs
import numpy as np

from ots_framework.actions.plan import Plan
from ots_framework.checks.big_ms.angle_lp import sides
from ots_framework.checks.big_ms.check import cost_within_big_ms
from ots_framework.checks.big_ms.needs import Needs
from ots_framework.checks.big_ms.verdicts import Verdicts
from ots_framework.checks.big_ms.widening import WideningSearch
from ots_framework.common.runtime import Deadline
from ots_framework.grid.graph import connectivity
from ots_framework.models.big_m_values import BigM, Validity
from ots_framework.problem.problem import Problem
from ots_framework.results.big_m_check import Witness
from ots_framework.search.local.greedy import Greedy
from ots_framework.search.solving.solve import solve

# How many branches get a local search, and the seconds for each solve.
_BRANCHES_SEARCHED = 8
_SOLVE_SECONDS = 2.0


def find_witness(problem: Problem, big_m: BigM, seed: int) -> Witness | None:
    """Every branch is tried under one plan, and then those with the least to spare are searched.

    No ceiling is trusted here: the strategies that give the ceilings are themselves under test.
    """
    needs, tree, unlimited = Needs(problem), _heaviest_tree(problem), Deadline()
    verdicts, network = Verdicts(needs, big_m), problem.network
    for branch in verdicts.branches:
        plan = problem.offers.allowed_part(Plan([network.branch_ids[branch]]) | tree)
        for side in sides(branch):
            needs.measure(plan, side, unlimited)
        if witness := verdicts.confirm(branch):
            return witness

    def share_used(branch: int) -> float:
        return needs.mw[:, branch].max() / (big_m[network.branch_ids[branch]] or 1.0)

    for branch in sorted(verdicts.branches, key=share_used, reverse=True)[:_BRANCHES_SEARCHED]:
        for side in sides(branch):
            WideningSearch(needs, side, 0, seed, [tree], unlimited).run()
        if witness := verdicts.confirm(branch):
            return witness
    return next(filter(None, map(verdicts.confirm, verdicts.branches)), None)


def find_plan_cut_off(problem: Problem, big_m: BigM, solver: str) -> tuple[Plan, float, float] | None:
    """A plan, its cost per hour, and a higher bound on all that the MILP with these big-Ms allows."""
    start = problem.offers.allowed_part(_heaviest_tree(problem))
    known = solve(problem, search=Greedy(), start=start, time_limit=_SOLVE_SECONDS, threads=1)
    if known.cost is None or cost_within_big_ms(known, big_m) == known.cost:
        return None
    untrusted = attrs.evolve(big_m, validity=Validity.HEURISTIC)
    bound = solve(problem, strategy=untrusted, solver=solver, time_limit=_SOLVE_SECONDS, threads=1).milp_bound
    if bound is None or bound <= known.cost + 1e-4 * abs(known.cost) + problem.network.noise:
        return None
    return known.plan, known.cost, bound


def _heaviest_tree(problem: Problem) -> Plan:
    """The plan that leaves a maximum spanning tree, where paths are long. Light openings come first."""
    network = problem.network
    order = np.lexsort((-network.limits.weight, network.openable))
    chords = order[~connectivity.forest(network.from_bus[order], network.to_bus[order])]
    return Plan(network.ids(chords[network.openable[chords]][::-1]))
