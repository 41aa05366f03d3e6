"""Branching on conflicts against enumeration.

A solve finds the best plan early, and would then hide a tree that skips it. So the leaves are also held
against every plan under a target. `python -m tests.search.sweep.test_conflicts 2000` is the long run.
"""

import sys
from collections import Counter
from types import SimpleNamespace

import attrs
import hypothesis
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ots_framework as ots
from ots_framework.problem.features import FURTHER_ACTIONS
from ots_framework.search.sweep.conflicts.scope import obstacle_to_conflicts
from ots_framework.search.sweep.conflicts.status import CLOSED, OPEN, RELAXED
from ots_framework.search.sweep.context import SweepContext, has_array_bound
from ots_framework.search.sweep.supply import SweepSupply
from ots_framework.search.sweep.sweep import Plans
from ots_framework.testing import PROBLEM_FEATURES, grids, meshed_grids, problems
from tests.search.test_each_prover import verdict
from tests.support import close, examples, ground_truth, instance, needs_compiled_searches, needs_data

pytestmark = needs_compiled_searches

CONFLICTS = {"search": ots.Enumeration(conflicts=True)}
SERVED = PROBLEM_FEATURES - FURTHER_ACTIONS - {"overload_measure"}
INTACT = SERVED & {"opening_cost", "rules", "overload_price", "redispatch_cost", "shed_price"}


def can_branch(problem):
    state = ots.SearchState(problem)
    return (
        problem.budget > 0 and not obstacle_to_conflicts(state) and SweepContext.of(state).actions is not None
    )


PROBLEMS = st.builds(
    lambda problem, budget: attrs.evolve(problem, max_open=budget),
    st.one_of(
        problems(grids(max_buses=6, max_loops=5), INTACT),
        problems(meshed_grids(5, 6), INTACT),
        problems(grids(max_buses=5, max_loops=4), SERVED),
    ),
    st.sampled_from([4, 3, 5, 2, 1]),
).filter(can_branch)


class Setting:
    """Targets just above the costs of a few plans, and above all. Plans are sets of the tree's switches."""

    def __init__(self, problem):
        from ots_framework.search.sweep.conflicts.finder import ConflictFinder, ConflictLP
        from ots_framework.search.sweep.conflicts.tree import ConflictTree

        self.state, self.truth = ots.SearchState(problem), ground_truth(problem)
        self.context = SweepContext.of(self.state)
        switches = [problem.network.branch_ids[branch] for branch in self.context.order]
        self.costs = {
            frozenset(map(switches.index, plan)): own.cost for plan, own in self.truth.feasible.items()
        }
        ranked = sorted(self.costs.values())
        self.targets = [cost + 1e-5 * abs(cost) + 1e-4 for cost in [*ranked[:1], *ranked[3:4], *ranked[-1:]]]
        lp, self.rng = ConflictLP(problem, self.context.order), np.random.default_rng(0)
        self.tree, self.finder = (
            ConflictTree(lp, self.context.actions.rules, problem.budget, 0),
            ConflictFinder(lp),
        )

    def under(self, target):
        return {plan for plan, cost in self.costs.items() if cost < target}

    def leaves(self, target, core=True):
        self.tree.restart(core)
        return list(self.tree.leaves(self.finder, lambda: target, lambda: True, self.rng))

    def skipped_by_the_tree(self):
        found = [{frozenset(leaf.opened) for leaf in self.leaves(target)} for target in self.targets]
        return any(self.under(target) - own for target, own in zip(self.targets, found, strict=True))

    def refuted_in_a_core(self):
        """Each true plan's part in a core is a relaxed plan that costs no more."""
        core = self.rng.random(len(self.context.order)) < 0.7
        for target in self.targets[:2]:
            found = {frozenset(leaf.opened) for leaf in self.leaves(target, core)}
            for part in {frozenset(s for s in plan if core[s]) for plan in self.under(target)}:
                status = np.where(core, CLOSED, RELAXED)
                status[list(part)] = OPEN
                if part not in found or self.finder.attempt(status, target, recipe()) is not None:
                    return True
        return False

    def skipped_by_arrays(self):
        if not has_array_bound(self.state.problem):
            return False
        sweep, budget = self.context.array_sweep(), self.state.budget
        for cutoff in self.targets[:2]:
            target = SimpleNamespace(cutoff=cutoff, floor=cutoff, is_excluded=lambda *_: False)
            found = {plan for size in range(1, budget + 1) for plan in sweep.among(target, Plans([], size))}
            if self.under(cutoff) - {frozenset(sweep.table.numbers(plan)) for plan in found} - {frozenset()}:
                return True
        return False


def recipe():
    from ots_framework.search.sweep.conflicts.finder import Recipe

    return Recipe()


def findings(problem):
    setting = Setting(problem)
    faults = [setting.skipped_by_the_tree, setting.refuted_in_a_core, setting.skipped_by_arrays]
    said = verdict("conflicts", problem, setting.truth, CONFLICTS)
    return [said, *(fault.__name__ for fault in faults if fault())]


@pytest.mark.parametrize("seed", range(2))
def test_no_plan_under_the_target_is_lost_and_the_optimum_is_proven(seed):
    @hypothesis.seed(seed)
    @settings(max_examples=examples(6), derandomize=False)
    @given(PROBLEMS)
    def holds(problem):
        assert findings(problem) == ["proven"]

    holds()


def test_conflicts_rule_out_most_plans():
    setting = Setting(ots.Problem(ots.read_grid("paper14"), max_open=2))
    assert 1 <= len(setting.leaves(setting.targets[0])) < len(setting.truth.plans) / 4


def test_the_alternatives_are_those_of_the_plain_sweep():
    grid, options = ots.read_grid("pglib_opf_case30_ieee__api"), {"max_open": 4, "alternatives": 5}
    branched, swept = (
        ots.solve(grid, search=ots.Enumeration(conflicts=own), **options) for own in (True, False)
    )
    assert branched.alternatives_proven and swept.alternatives_proven
    assert [plan.cost for plan in branched.alternatives] == [close(plan.cost) for plan in swept.alternatives]


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"split_buses": [4]}, "split"),
        ({"overload_price": 10, "overload_measure": "worst"}, "overload_measure"),
    ],
)
def test_what_conflicts_do_not_serve_is_refused_by_name(fields, words):
    with pytest.raises(ots.InputError, match=f"conflicts=True.*{words}"):
        ots.solve(ots.Problem(ots.read_grid("paper14"), max_open=2, **fields), **CONFLICTS)


def test_no_thread_waits_for_the_node_of_one_whose_solver_failed():
    from ots_framework.search.sweep.conflicts.ascent import Ascent

    state = ots.SearchState(ots.Problem(ots.read_grid("paper14"), max_open=2), threads=2)
    sweeps, errors = [SweepContext.of(state).sweep() for _ in range(2)], [ots.SolverError("no basis")]

    def offer(plans):
        if errors:
            raise errors.pop()

    ascent = Ascent(state, sweeps, SimpleNamespace(cutoff=np.inf), offer, is_exact=True)
    with pytest.raises(ots.SolverError, match="no basis"):
        ascent.climb(0, (patience := state.deadline.within(120)).within(), lambda: None)
    assert not patience.expired


def test_no_two_threads_share_a_sweep_of_a_small_problem():
    supply = SweepSupply(ots.SearchState(ots.read_grid("pglib_opf_case57_ieee__api"), max_open=3), None)
    assert supply.never_compiles and supply.sweep(0) is not supply.sweep(1)


def test_a_wide_gap_is_proven_without_going_on_to_the_optimum():
    grid = ots.read_grid("pglib_opf_case118_ieee__api")
    result = ots.solve(grid, max_open=4, gap=0.12, time_limit=250, **CONFLICTS)
    assert result.status == "optimal" and 0.05 < result.gap <= 0.12 and result.lower_bound <= 200423.41


def test_conflicts_need_the_compiler():
    with pytest.raises(ots.InputError, match="compiled=False"):
        ots.Enumeration(compiled=False, conflicts=True)


@needs_data
def test_seven_openings_are_proven_by_a_bound_that_rises_in_steps():
    moments = []
    result = ots.solve(instance("118N"), max_open=7, time_limit=250, progress=moments.append, **CONFLICTS)
    assert result.status == "optimal" and result.lower_bound <= 1554.63 and result.cost <= 1.001 * 1554.63
    bounds = [moment.lower_bound for moment in moments if moment.lower_bound]
    assert bounds == sorted(bounds) and len(set(bounds)) > 2


@needs_data
@pytest.mark.slow
def test_a_relaxed_plan_that_the_walk_misses_does_not_stall_the_core_relaxation():
    result = ots.solve(instance("300H", 16), max_open=45, time_limit=250)
    assert result.status == "optimal" and result.lower_bound <= 52367.94


def long_run(count, seed):
    tally = Counter()

    @hypothesis.seed(seed)
    @settings(max_examples=count, deadline=None, database=None, suppress_health_check=hypothesis.HealthCheck)
    @given(PROBLEMS)
    def run(problem):
        tally[tuple(found := findings(problem))] += 1
        if found != ["proven"]:
            ots.save(ots.solve(problem, search=[]), name := f"conflicts-{seed}-{tally.total()}.json")
            print(name, found, flush=True)
        if tally.total() % 100 == 0:
            print(dict(tally), flush=True)

    run()


if __name__ == "__main__":
    long_run(int(sys.argv[1]), int([*sys.argv, 0][2]))
