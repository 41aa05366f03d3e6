"""A user's model as the oracle of its own problem."""

from collections.abc import Mapping
from functools import cached_property

import attrs
import numpy as np

from ots_framework.actions.plan import Plan
from ots_framework.common.errors import OutOfTime
from ots_framework.models.additions import Additions, Departure, additions
from ots_framework.models.assumptions import check_can_be_priced, without_big_ms
from ots_framework.models.base import ModelFactory, OTSModel, has_own_steps, make_model
from ots_framework.models.big_m_values import BigM
from ots_framework.models.linopy_oracle import operating_point
from ots_framework.oracles.base import OPFOracle
from ots_framework.oracles.point import OperatingPoint
from ots_framework.physics.factors.outage_factors import OutageFactors
from ots_framework.problem.features import DISPATCH_FEATURES
from ots_framework.problem.problem import Problem
from ots_framework.solvers.program import Program
from ots_framework.solvers.request import Outcome, Request

_ACCURACY = 1e-9


class ModelOracle(OPFOracle):
    """A plan costs what the model says with its switches fixed and the open ones' big-Ms lifted.

    So are the flow limits that were derived and not stated, and the rows that rest on those.
    Whatever the model adds to the objective counts as generation. `hints` has, for some plans,
    the values of a solution that the model is known to have there. If time runs out on a model with
    binaries of its own, the best solution so far gives the cost, and `was_cut_short` is set.
    """

    honours = DISPATCH_FEATURES

    def __init__(
        self, model: OTSModel, solver: str, keeps_costs: bool, hints: Mapping[Plan, np.ndarray]
    ) -> None:
        super().__init__(model.problem)
        self.model, self.solver = model, solver
        self._keeps_costs, self._hints = keeps_costs, hints

    @property
    def fixed_cost(self) -> float:
        return self.problem.fixed_cost if self._keeps_costs else 0.0

    def optimise(self, closed: np.ndarray) -> OperatingPoint | None:
        return self.optimise_plan(Plan.opening(self.network, closed))

    def optimise_plan(self, plan: Plan) -> OperatingPoint | None:
        model, closed = self.model, (topology := plan.topology(self.network)).closed
        if (~closed & ~model.openable).any() or self.problem.offers.unoffered(plan):
            return None
        if OutageFactors(self.problem.outages, topology).islanding().any():
            return None
        integers = np.flatnonzero(model.program().integer)
        columns, states = model.binaries(plan)
        values = 1.0 * states
        if len(integers) > len(columns):
            hint = self._hints.get(plan)
            start = {} if hint is None else dict(zip(integers.tolist(), hint[integers].round(), strict=True))
            request = Request(self.deadline, _ACCURACY, start=start)
            whole = model.run(
                self.solver, request, _ACCURACY, lambda p: self._fixed(p, closed, columns, values, True)
            )
            self.was_cut_short |= whole.outcome is Outcome.STOPPED
            if whole.outcome is Outcome.INFEASIBLE:
                return None
            if (found := hint if whole.values is None else whole.values) is None:
                raise OutOfTime
            columns, values = integers, found[integers].round()
        solution = model.run(
            self.solver, Request(), _ACCURACY, lambda p: self._fixed(p, closed, columns, values)
        )
        if solution.values is None:
            return None
        point = operating_point(model, solution)
        added = solution.objective - self.problem.offers.fee(plan) - point.cost
        return OperatingPoint.mean(
            [attrs.evolve(p, cost=p.cost + added) for p in point.each], self.problem.shares
        )

    def rewired(self, plan: Plan) -> OPFOracle:
        return _Rewired(self, plan.rewiring) if plan.rewires else self

    def explain(self, closed: np.ndarray) -> str:
        return f"{type(self.model).__name__} has no solution"

    def _fixed(
        self,
        program: Program,
        closed: np.ndarray,
        columns: np.ndarray,
        values: np.ndarray,
        integer: bool = False,
    ) -> Program:
        lifted = self._lifted_rows(program, closed[self.model.openable])
        lower, upper = program.row_lower.copy(), program.row_upper.copy()
        lower[lifted], upper[lifted] = -np.inf, np.inf
        bounds = np.maximum(program.lower[columns], values), np.minimum(program.upper[columns], values)
        keeps = integer or program.indicators is not None
        fixed = attrs.evolve(program, row_lower=lower, row_upper=upper).with_bounds(columns, *bounds)
        return fixed if keeps else fixed.relaxed()

    def _lifted_rows(self, program: Program, is_closed: np.ndarray) -> np.ndarray:
        """`is_closed` has an entry for each switch."""
        model = self.model
        on_switches = abs(program.matrix[:, model.columns(model.closed)])
        kirchhoff, ratings = self._rows("kirchhoff_forward", "kirchhoff_backward"), self._rows("rating_")
        terms = on_switches[ratings].tocoo()
        is_derived = (terms.data == self._derived_limits[:, terms.col]).any(axis=0)
        return np.concatenate(
            [
                kirchhoff[on_switches[kirchhoff] @ ~is_closed > 0],
                ratings[terms.row[is_derived & is_closed[terms.col]]],
                *map(model.rows, model.implied_rows),
            ]
        )

    def _rows(self, *prefixes: str) -> np.ndarray:
        names = [name for name in self.model.linopy.constraints if name.startswith(prefixes)]
        return np.concatenate([np.empty(0, int), *map(self.model.rows, names)])

    @cached_property
    def _derived_limits(self) -> np.ndarray:
        """A column for each switch, with the sizes of those of its flow limits that are not stated ones."""
        model, problem = self.model, self.problem
        pairs = [(model.limits, problem.stated_flows)]
        if len(problem.outages):
            pairs.append((model.emergency_limits, problem.stated_emergency_flows))
        derived = [np.where(own.keep(stated), np.nan, [own.flow_min, own.flow_max]) for own, stated in pairs]
        return np.abs(np.vstack(derived))[:, model.openable]


class _Rewired(OPFOracle):
    """The same model, under the labels of the grid that some actions have changed."""

    honours = DISPATCH_FEATURES

    def __init__(self, whole: ModelOracle, rewiring: Plan) -> None:
        super().__init__(whole.problem.rewired(rewiring))
        self._whole, self._rewiring = whole, rewiring

    def optimise(self, closed: np.ndarray) -> OperatingPoint | None:
        return self._whole.optimise_plan(Plan.opening(self.network, closed) | self._rewiring)

    def explain(self, closed: np.ndarray) -> str:
        return self._whole.explain(closed)


@attrs.frozen(eq=False)
class BuiltModel:
    """A `model`, and what it has `added` to the problem. `hints` are for its `oracle`."""

    model: OTSModel
    added: Additions
    _for_pricing: OTSModel
    hints: dict[Plan, np.ndarray] = attrs.Factory(dict)

    @classmethod
    def of(cls, factory: ModelFactory, problem: Problem, big_m: BigM) -> "BuiltModel":
        model = make_model(factory, problem, big_m)
        added = additions(model, problem) if has_own_steps(factory) else Additions(Departure.NOTHING)
        check_can_be_priced(model, added.departure)
        if added.departure < Departure.REBALANCES:
            return cls(model, added, model)
        # The big-Ms may stand in rows that are not ours, where they cannot be lifted.
        return cls(model, added, make_model(factory, problem, without_big_ms(model)))

    @property
    def prices_its_plans(self) -> bool:
        """Whether only the model itself can say what a plan costs."""
        return self.added.departure > Departure.RULES

    def oracle(self, solver: str) -> ModelOracle:
        return ModelOracle(self._for_pricing, solver, self.added.keeps_costs, self.hints)
