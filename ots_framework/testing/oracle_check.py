"""Does an oracle give the DC-OPF, whatever it was asked before?"""

import math
from collections import defaultdict

from hypothesis import strategies as st

from ots_framework.actions.plan import Plan
from ots_framework.checks.reference.truth import GroundTruth, OpenBranches
from ots_framework.grid.components import Id
from ots_framework.grid.grid import Grid
from ots_framework.oracles.base import OracleFactory, make_oracle, price_plan
from ots_framework.oracles.result import OPFResult
from ots_framework.problem.features import declared
from ots_framework.problem.problem import Problem
from ots_framework.testing.counterexample import Counterexample
from ots_framework.testing.exploration import cost_text, differ, explore
from ots_framework.testing.random_problems import problems

# A problem, and the plans that the oracle is asked for in turn.
_Case = tuple[Problem, tuple[OpenBranches, ...]]

# In degrees, and as shares of the demand.
_ANGLE, _POWER, _DEMAND_STEP = 1e-4, 1e-6, 5e-3


def check_oracle(
    oracle: OracleFactory, *, examples: int = 60, seed: int = 0, grids: st.SearchStrategy[Grid] | None = None
) -> None:
    """Ask an oracle for a series of topologies on each of some random grids. Some of them leave islands.

    It checks the status and the cost against enumeration, the flows and angles against the physics, the
    prices against finite differences, and that a reported conflict is infeasible. The oracle also gets
    problems with the fields that it `honours`, where its status and cost are checked.

    Parameters
    ----------
    oracle : subclass of OPFOracle, or callable
        The class, or any function of a grid that makes one.
    examples : int, default 60
        How many grids.
    seed : int, default 0
        The seed of everything random.
    grids : hypothesis.strategies.SearchStrategy, optional
        Draw the grids from this. By default it is `grids()`.

    Raises
    ------
    CheckFailed
        With a shrunk counterexample.

    Examples
    --------
    >>> import ots_framework as ots
    >>> check_oracle(ots.WarmOracle, examples=5)
    """
    __tracebackhide__ = True

    def with_plans(problem: Problem) -> st.SearchStrategy[tuple[Grid, _Case]]:
        ids = [branch.id for branch in problem.grid.branches]
        plan = st.lists(st.sampled_from(ids), max_size=3, unique=True).map(tuple) if ids else st.just(())
        plans = st.lists(plan, min_size=2, max_size=4).map(tuple)
        return st.tuples(st.just(problem.grid), st.tuples(st.just(problem), plans))

    def inspect(grid: Grid, case: _Case) -> Counterexample | None:
        problem, plans = case
        subject, truth = make_oracle(oracle, problem), GroundTruth(problem)
        for count, plan in enumerate(plans):
            if fault := _fault(price_plan(subject, Plan(plan)), truth, plan):
                earlier = f", after being asked for {[list(p) for p in plans[:count]]}" if count else ""
                words = f"{type(subject).__name__} {fault}{earlier}"
                return Counterexample(grid, words, plan, asked=problem if problem.features else None)
        return None

    explore(
        problems(grids, {"opening_cost", *declared(oracle, "honours", ())}).flatmap(with_plans),
        inspect,
        examples,
        seed,
    )


def _fault(opf: OPFResult, truth: GroundTruth, plan: OpenBranches) -> str | None:
    priced = truth.price(plan)
    expected = priced.cost if priced else None
    if differ(opf.cost, expected):
        return f"says {cost_text(opf.cost)} where enumeration says {cost_text(expected)}"
    if truth.problem.features:
        return None
    if expected is None:
        if truth.has_dispatch(plan, opf.infeasible_branches):
            return f"blames branches {list(opf.infeasible_branches)}, which are feasible together"
        return None
    return _physics_fault(opf, truth, plan) or _price_fault(opf, truth, plan, expected)


def _physics_fault(opf: OPFResult, truth: GroundTruth, plan: OpenBranches) -> str | None:
    output, flows, angles = (array.to_series().to_dict() for array in (opf.dispatch, opf.flows, opf.angles))
    case, steered = truth.cases[0][0], opf.network.steering @ opf.point.settings
    slack = _POWER * case.demand
    surplus: dict[Id, float] = defaultdict(float)
    for unit in truth.generators:
        surplus[unit.bus] += output[unit.id]
        if not unit.p_min - slack <= output[unit.id] <= unit.p_max + slack:
            return f"runs generator {unit.id} outside its limits"
    cost = sum(unit.cost(output[unit.id]) for unit in truth.generators)
    for link, draw in zip(case.links, opf.point.controls, strict=False):
        surplus[link.from_bus] -= draw
        surplus[link.to_bus] += link.efficiency * draw - link.loss
        cost += link.cost(draw)
    if differ(cost, opf.cost):
        return "gives a cost that is not that of its dispatch"
    for branch, turned in zip(truth.branches, steered, strict=True):
        flow, drop = flows[branch.id], angles[branch.from_bus] - angles[branch.to_bus]
        surplus[branch.from_bus] -= flow
        surplus[branch.to_bus] += flow
        if not abs(flow) <= (0 if branch.id in plan else branch.rating) + slack:
            return f"puts {flow:g} MW on branch {branch.id}"
        if branch.id not in plan:
            radians = flow * branch.reactance * branch.tap / truth.grid.base_mva + turned
            if not abs(drop - (math.degrees(radians) + branch.shift)) <= _ANGLE:
                return f"breaks Kirchhoff's law on branch {branch.id}"
            if not branch.angle_min - _ANGLE <= drop <= branch.angle_max + _ANGLE:
                return f"breaks the angle limit of branch {branch.id}"
    for bus in truth.buses:
        if not abs(surplus[bus.id] - bus.demand - bus.shunt) <= slack:
            return f"does not balance bus {bus.id}"
    return None


def _price_fault(opf: OPFResult, truth: GroundTruth, plan: OpenBranches, cost: float) -> str | None:
    """Cost is convex in demand, so a true price is the slope of a line that stays under it."""
    prices = opf.prices.to_series().to_dict()
    for bus in truth.buses:
        for nudge in (step := _DEMAND_STEP * truth.cases[0][0].demand, -step):
            nudged = GroundTruth(truth.grid.with_demand({bus.id: bus.demand + nudge})).price(plan)
            tolerance = 2e-3 * abs(step * prices[bus.id]) + 1e-5 * abs(cost) + 1e-9
            if nudged and not nudged.cost >= cost + prices[bus.id] * nudge - tolerance:
                return (
                    f"prices bus {bus.id} at {prices[bus.id]:g}, "
                    f"but {nudge:+g} MW there changes the cost by {nudged.cost - cost:+g}"
                )
    return None
