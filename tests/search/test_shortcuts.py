"""Each prover alone, on problems drawn to break the assumptions of the shortcuts in docs/methods/proofs.md.

`python -m tests.search.test_shortcuts 2000` is the long run. It draws the other modules' problems too.
"""

from functools import partial

import attrs
import pytest
from hypothesis import strategies as st

import ots_framework as ots
from ots_framework.testing import PROBLEM_FEATURES, GroundTruth, grids, problems
from tests import users_code as user
from tests.search import test_each_prover as each
from tests.search import test_node_breaker, test_operators, test_splits
from tests.support import needs_compiled_searches

pytestmark = needs_compiled_searches


def small(*always):
    return grids(max_buses=5, max_loops=2, always=always)


def on_another_base(problem):
    """The same physics in other per-unit figures, solved while the first one's factors are alive."""

    def rebased(grid):
        branches = [attrs.evolve(branch, reactance=8 * branch.reactance) for branch in grid.branches]
        return attrs.evolve(grid, branches=branches, base_mva=8 * grid.base_mva)

    other = user.changed(problem, rebased)
    return each.Case(other, other, alive=problem)


@st.composite
def with_an_oracle(draw, drawn):
    problem, make = draw(drawn), draw(st.sampled_from([user.wrapping, user.inheriting, None]))
    if make is None:
        return each.Case(problem, problem, user.claiming())
    change = partial(user.rerated, factor=draw(st.sampled_from([1.3, 0.8, 4.0])))
    return each.Case(problem, user.changed(problem, change), make(change))


@st.composite
def with_a_model(draw, drawn):
    problem = draw(drawn)
    network, kind = problem.network, draw(st.sampled_from(["load", "load", "source", "ratings", "cap"]))
    bus, mw = draw(st.sampled_from(network.bus_ids)), network.size * draw(st.sampled_from([4.0, 0.2, 1.0]))
    price, ratings = network.costs.typical_price / 2, partial(user.rerated, factor=3.0)
    mixin, change = {
        "load": (user.feeding(bus, -mw, -mw), partial(user.loaded, bus=bus, mw=mw)),
        "source": (user.feeding(bus, 0, mw, price), partial(user.supplied, bus=bus, mw=mw, price=price)),
        "ratings": (user.building_on(ratings), ratings),
        "cap": (user.capping(1, mw / 2), partial(user.capped, generator=1, mw=mw / 2)),
    }[kind]
    return each.Case(problem, user.changed(problem, change), mixin=mixin)


@st.composite
def with_a_load(draw, drawn):
    """Several times the grid's own demand, which the idle units can supply."""
    problem = draw(drawn)
    bus = draw(st.sampled_from(problem.network.bus_ids[::-1]))
    mw = problem.grid.total_demand * draw(st.sampled_from([2.0, 4.0, 1.0]))
    plain = user.changed(problem, partial(user.loaded, bus=bus, mw=mw))
    return each.Case(problem, plain, mixin=user.feeding(bus, -mw, -mw))


@st.composite
def twins_on_a_weak_path(draw):
    """Opening one twin relieves the path, and the outages decide whether the other can carry on alone."""
    twin, weak, direct = (draw(st.sampled_from([0.1, 0.05, 0.2])) for _ in range(3))
    alone = 100 * direct / (twin + weak + direct)
    twin_mw, weak_mw = (alone * draw(st.sampled_from([1.05, 0.9, 1.3, 0.7])) for _ in range(2))
    branches = [ots.Branch(n, 1, 2, twin, twin_mw, circuits=3) for n in (1, 2)]
    branches += [ots.Branch(3, 2, 3, weak, weak_mw), ots.Branch(4, 1, 3, direct, 200)]
    units = [ots.Generator(1, 1, 10, 200), ots.Generator(2, 3, 40, 200)]
    grid = ots.Grid([ots.Bus(1), ots.Bus(2), ots.Bus(3, 100)], branches, units).with_switchable([1, 2])
    lost = [[f"{n}#{k + 1}" for k in range(draw(st.integers(1, 2)))] for n in (1, 2)]
    outages = [ots.Contingency(name, circuits) for name, circuits in zip("AB", lost, strict=True)]
    return ots.Problem(grid, max_open=1, security=ots.Security(outages))


def with_room_to_grow(grid):
    """Ratings and units that the grid's own demand leaves idle, so that they are tightened or left out."""
    units = [attrs.evolve(unit, p_max=5 * unit.p_max) for unit in grid.generators]
    return attrs.evolve(user.rerated(grid, 10.0), generators=units)


ROOMY = st.one_of(small(), small().map(with_room_to_grow))
FOR_MODELS = {"opening_cost", "rules", "security", "overload_price", "overload_measure", "scenarios"}
BREAKERS = {
    "a split's fee": problems(small("ring"), {"opening_cost"}, always=["split_buses"]),
    "a loop through a split": problems(
        grids(5, 1, always=["ring", "shifters", "unrated"]), always=["split_buses"]
    ),
    "a resonance": problems(small("resonance"), always=["overload_price", "opening_cost"]),
    "twins": problems(small("twins"), {"overload_price", "hold_dispatch"}, always=["contingencies"]),
    "equal circuits": twins_on_a_weak_path(),
    "another base": problems(small("shifters"), always=["security", "overload_price"]).map(on_another_base),
    "an oracle": with_an_oracle(problems(small(), {*PROBLEM_FEATURES, "split_buses"} - {"no_worse"})),
    "a model": with_a_model(problems(ROOMY, FOR_MODELS)),
    "a model's load": with_a_load(problems(small().map(with_room_to_grow), {"opening_cost"})),
}


def is_worth_solving(drawn):
    problem = getattr(drawn, "problem", drawn)
    return problem.max_open != 0 and GroundTruth(problem).n_candidates < 400


def provers_for(problem):
    if not problem.split_buses:
        return list(each.PROVERS)
    return [*test_splits.PROVERS, "whole MILP"]


@pytest.mark.slow
@pytest.mark.parametrize("shortcut", BREAKERS)
def test_no_prover_has_a_false_bound(shortcut):
    quick = ("spanning-tree", "transport bound", "compiled enumeration")
    each.assert_no_false_bound(BREAKERS[shortcut].filter(is_worth_solving), quick, 4, 0)


if __name__ == "__main__":
    others = [each.PROBLEMS, test_operators.PROBLEMS, test_splits.PROBLEMS, test_node_breaker.PROBLEMS]
    families = st.sampled_from([*BREAKERS.values(), *others]).flatmap(lambda family: family)
    each.long_run(families.filter(is_worth_solving), provers_for)
