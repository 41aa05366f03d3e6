"""Any grid, any mix of features and any method, against enumeration."""

from itertools import combinations

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ots_framework as ots
from ots_framework.testing import PROBLEM_FEATURES, grids, problems
from tests.support import close, examples, ground_truth, needs_compiled_searches

pytestmark = [pytest.mark.slow, needs_compiled_searches]


class Reformulated(ots.BigMModel):
    """The same problem with a variable of its own, so that this model must price every plan."""

    def build(self):
        super().build()
        spare = self.linopy.add_variables(0, 1, name="spare")
        self.linopy.add_constraints(spare + self.dispatch.sum() * 0 <= 1)


# Each with whether it must end in a proof.
METHODS = {
    "default": ({}, True),
    "swept": ({"search": ots.Enumeration(compiled=True)}, True),
    "swept alternatives": ({"search": ots.Enumeration(compiled=True), "alternatives": 4}, True),
    "alternatives": ({"alternatives": 3}, True),
    "lwp-dp": ({"strategy": "lwp-dp"}, True),
    "cycles on SCIP": ({"strategy": "spanning-tree", "model": ots.CycleModel, "solver": "scip"}, True),
    "own model": ({"model": Reformulated}, False),
    "obbt": ({"strategy": "obbt"}, False),
    "ksp": ({"strategy": "ksp"}, False),
    "greedy": ({"strategy": "greedy", "oracle": ots.LinopyOracle}, False),
    "core": ({"search": ots.CoreRelaxation()}, False),
}


def assert_agrees(result, truth, must_prove):
    base, optimum = truth.price(), truth.optimum
    assert result.base_cost == close(base and base.cost)
    assert not any("withdrawn" in note for note in result.notes)
    if must_prove:
        assert result.status in ("optimal", "infeasible") and result.cost == close(optimum)
    if optimum is None:
        assert result.cost is None
        return
    assert result.status != "infeasible"
    assert result.lower_bound is None or result.lower_bound <= optimum + 1e-5 * abs(optimum) + 1e-6
    if result.cost is not None:
        assert result.cost == close(truth.feasible[result.open_branches].cost)
        assert sum(result.cost_parts.values()) == close(result.cost)


def assert_lists_the_best(result, truth, count):
    costs = {plan: priced.cost for plan, priced in truth.feasible.items()}

    def saving(plan):
        without = (costs.get(tuple(b for b in plan if b != idle), float("inf")) for idle in plan)
        return (min(without, default=float("inf")) - costs[plan]) / max(abs(costs[plan]), 1)

    if not any(1e-7 < saving(plan) < 1e-5 for plan in costs):  # Too close to call.
        best = sorted(cost for plan, cost in costs.items() if saving(plan) > 1e-6)[:count]
        assert [plan.cost for plan in result.alternatives] == [close(cost) for cost in best]
        assert all(plan.cost == close(costs[plan.open_branches]) for plan in result.alternatives)


@pytest.mark.parametrize("pair", list(combinations(sorted(PROBLEM_FEATURES), 2)), ids="+".join)
@settings(max_examples=examples(3))
@given(st.data())
def test_every_pair_of_features_by_any_method(pair, data):
    problem = data.draw(problems(grids(max_buses=5, max_loops=3), always=pair))
    truth = ground_truth(problem)
    for name in dict.fromkeys(["default", "swept", data.draw(st.sampled_from(list(METHODS)))]):
        options, must_prove = METHODS[name]
        result = ots.solve(problem, gap=1e-6, time_limit=60, **options)
        provable = problem.limits.proven.all() and problem.emergency_limits.proven.all()
        assert_agrees(result, truth, must_prove and (provable or "strategy" not in options))
        if "alternatives" in options:
            assert_lists_the_best(result, truth, options["alternatives"])
