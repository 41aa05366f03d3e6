"""Each prover alone against enumeration, with bus splits.

`python -m tests.search.test_splits 2000` is the long run. It counts the verdicts of each prover.
"""

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import ots_framework as ots
from ots_framework.testing import GroundTruth, grids, meshed_grids, problems
from ots_framework.testing.random_meshes import _meshed_grid
from tests.search.test_each_prover import assert_no_false_bound, long_run
from tests.support import close, examples, needs_compiled_searches

pytestmark = needs_compiled_searches

PROVERS = [
    "spanning-tree",
    "lwp-dp",
    "indicator model",
    "transport bound",
    "enumeration",
    "compiled enumeration",
]
GRIDS = grids(max_buses=5, max_loops=2)
PROBLEMS = st.one_of(
    *(
        problems(GRIDS, always=["split_buses", *more])
        for more in ([], ["overload_price", "security"], ["scenarios"])
    )
)


@pytest.mark.parametrize("seed", range(2))
def test_no_prover_has_a_false_bound(seed):
    assert_no_false_bound(PROBLEMS, PROVERS, 4, seed)


@settings(max_examples=examples(12))
@given(PROBLEMS, st.randoms())
def test_a_warm_lp_and_the_split_grid_price_plans_as_enumeration_does(problem, random):
    truth, warm = GroundTruth(problem), ots.WarmOracle(problem)
    for plan in map(ots.Plan, random.choices(truth.plans, k=8)):
        expected = (priced := truth.price(plan)) and priced.cost
        assert problem.offers.breach(plan) is None
        assert warm.solve(plan).cost == close(expected, 1e-4)
        assert ots.opf(problem, plan).cost == close(expected, 1e-4)


@settings(max_examples=examples(10))
@given(meshed_grids(5, 7), st.sampled_from([2, 1, 3]), st.booleans())
@example(_meshed_grid(7, 43458), 2, True)  # Closing the branch saves on one bar only.
def test_the_sweep_finds_the_best_plans_that_pricing_each_does(grid, budget, is_secure):
    """On these grids the best plan nearly always has a split."""
    hubs = [
        bus for bus, ends in zip(grid.network.bus_ids, grid.network.degree, strict=True) if 4 <= ends <= 5
    ]
    more = {"security": ots.Security(None, 1.5), "overload_price": 20} if is_secure else {}
    problem = ots.Problem(grid.with_switchable([1, 2]), split_buses=hubs[:2], max_actions=budget, **more)
    each, swept = (
        ots.solve(
            problem, search=ots.Enumeration(compiled=compiled), gap=1e-7, alternatives=3, time_limit=600
        )
        for compiled in (False, True)
    )
    assert each.alternatives_proven and swept.alternatives_proven
    assert [plan.cost for plan in swept.alternatives] == close([plan.cost for plan in each.alternatives])


if __name__ == "__main__":
    long_run(PROBLEMS, PROVERS)
