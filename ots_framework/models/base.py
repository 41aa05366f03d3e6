"""The `OTSModel` interface, and the constraint families that every formulation needs."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from itertools import compress
from typing import TYPE_CHECKING, Any, ClassVar, Protocol

import attrs
import numpy as np

from ots_framework.actions.plan import Plan, PlanLike, Split
from ots_framework.actions.rules import SwitchRows
from ots_framework.actions.split.block import SplitConstraints
from ots_framework.common.errors import InputError
from ots_framework.common.files import PathLike
from ots_framework.common.plugins import is_from_this_package
from ots_framework.common.runtime import Deadline
from ots_framework.grid.components import Id
from ots_framework.grid.grid import Grid
from ots_framework.grid.limits import BranchLimits, untightened
from ots_framework.models.big_m_values import BigM
from ots_framework.models.dispatch_model import DispatchModel
from ots_framework.models.export import write_model
from ots_framework.models.outage_big_ms import OutageBigMs
from ots_framework.oracles.warm import penalties
from ots_framework.physics.factors.outage_factors import OutageFactors
from ots_framework.physics.precision import cost_precision_fault, switch_precision_fault
from ots_framework.problem.problem import Problem, as_problem
from ots_framework.solvers.program import Program
from ots_framework.solvers.request import Outcome, Request
from ots_framework.solvers.rows import Rows, combine, labelled

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr
    from linopy import Variable


@attrs.frozen
class ModelSolution:
    """A MILP's own answer, neither reconnected nor re-priced.

    `status` is "solved" (to the gap asked), "infeasible" or "stopped". `open_branches` and
    `objective` are None without an incumbent. `bound` is the MILP's dual bound, per hour, and `nodes`
    the size of the solver's tree.
    """

    status: str
    open_branches: tuple[Id, ...] | None
    objective: float | None
    bound: float
    nodes: int = 0
    splits: tuple[Split, ...] = ()


class OTSModel(DispatchModel, ABC):
    """A `Problem` as a MILP in linopy. A subclass writes `build`, or replaces one of the `add_*` steps.

    Parameters
    ----------
    grid : Grid or Problem
        What is asked.
    big_m : BigM
        A big-M in MW for each branch that can open.
    max_open : int, optional
        The most actions in a plan. By default there is no limit, or that of the problem.

    Attributes
    ----------
    linopy : linopy.Model
        The model, which is open to more variables, constraints and costs.
    dispatch, flow : linopy.Variable
        Each generator's and each branch's MW.
    angle : linopy.Variable
        Each bus's angle in radians, times `base_mva`.
    closed : linopy.Variable
        A binary for each of the `switches`, which is 1 while the branch is closed.
    switches : pandas.Index
        The ids of the branches that can open.
    overload : linopy.Variable
        Each branch's overload in MW, if overloads have a price.
    problem : Problem
        What is asked.

    Raises
    ------
    InputError
        If the big-Ms lack a branch, or `build` leaves out a part of the problem.

    Examples
    --------
    >>> import ots_framework as ots
    >>> grid = ots.read_grid("paper7")
    >>> model = ots.BigMModel(grid, ots.SpanningTree().compute(grid))
    >>> _ = model.linopy.add_constraints(model.closed.sel(branch=7) == 1)
    >>> round(model.solve().objective, 2)
    3.5
    """

    uses_big_ms: ClassVar[bool] = True
    # The names of rows that follow from the others and from the grid's limits, and only speed up a solve.
    implied_rows: ClassVar[tuple[str, ...]] = ()

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if "has_own_steps" not in vars(cls):
            users = (
                base for base in cls.__mro__ if base not in (ABC, object) and not is_from_this_package(base)
            )
            cls.has_own_steps = any(callable(member) for base in users for member in vars(base).values())

    def __init__(self, grid: Grid | Problem, big_m: BigM, *, max_open: int | None = None) -> None:
        problem = as_problem(grid, max_open)
        super().__init__(problem, penalties(problem))
        big_m.check_covers(self.grid)
        self.big_m = big_m
        self.max_open = self.problem.max_open
        self.openable = self.network.openable
        self.switches = self.branches[self.openable]
        self.limits = problem.limits
        if self.has_own_steps:
            self.limits = untightened(self.network, self.limits, problem.stated_flows)
        self.outage_big_ms = OutageBigMs(self.problem)
        self.bars: SplitConstraints | None = None
        self.build()
        if self.problem.most_splits and self.bars is None:
            raise InputError(
                f"{type(self).__name__} does not call add_splits, so it cannot honour split_buses"
            )
        # A `build` that was written for a bare grid does not know of these.
        self._add_rules()
        self.add_connectivity()
        if (unseen := self.problem.features - {"rules"}) and not self._has_cost:
            raise InputError(
                f"{type(self).__name__} does not call minimise_cost, so it cannot honour "
                f"{', '.join(sorted(unseen))}"
            )

    @cached_property
    def emergency_limits(self) -> BranchLimits:
        """Like `limits`, which multiply the switches, after any outage."""
        limits = self.problem.emergency_limits
        return (
            untightened(self.network, limits, self.problem.stated_emergency_flows)
            if self.has_own_steps
            else limits
        )

    @abstractmethod
    def build(self) -> None:
        """Add the variables, the constraints and the objective."""

    def add_switches(self) -> None:
        """z ∈ {0, 1} for each branch that can open, 1 for closed. Bridges get none."""
        self.closed = self.linopy.add_variables(coords=[self.switches], binary=True, name="closed")

    def add_splits(self) -> None:
        """What moves to each second bar, and that bar's angle and balance. Call it before Kirchhoff's law."""
        if self.problem.most_splits:
            self.bars = SplitConstraints(self, self.closed)

    def add_switched_ratings(self) -> None:
        """z·f_min ≤ f ≤ z·f_max, where the range reflects both the rating and the angle limits."""
        least, most = (labelled(self.branches, end) for end in (self.limits.flow_min, self.limits.flow_max))
        self._switch_flows("rating", self.flow, least, most)

    def add_opening_rules(self) -> None:
        """The budget, and Σ (1 − z) ≤ n over the branches of each `AtMost`."""
        self.add_opening_budget()
        self._add_rules()

    def add_opening_budget(self) -> None:
        """Σ (1 − z) ≤ L, where each split counts as one more."""
        if self.bars:
            closed = self.closed.sum() if len(self.switches) else 0
            self.constrain(
                "budget", self.bars.split.sum() - closed <= self.problem.budget - len(self.switches)
            )
        elif self.max_open is not None and self.max_open < len(self.switches):
            self.constrain("budget", self.closed.sum() >= len(self.switches) - self.max_open)

    def add_connectivity(self, *, always: bool = False) -> None:
        """Each bus draws one token from its reference bus over closed branches.

        An answer that leaves islands can be reconnected at no cost, unless an angle limit forbids zero flow.
        So only those rare grids get these rows by default.

        Parameters
        ----------
        always : bool, default False
            Whether to add them on any grid.
        """
        network = self.network
        if "tokens" in self.linopy.variables or (network.can_idle[self.openable].all() and not always):
            return
        most = labelled(self.branches, np.full(network.n_branches, network.n_buses * network.unit_mw))
        tokens = self.add_variable("tokens", self.branches, -most, most)
        drawn = np.ones(network.n_buses)
        drawn[network.reference_buses] -= np.bincount(network.island)
        inflow = combine(self.buses, -network.incidence.T, tokens)
        self.constrain("token_balance", inflow == labelled(self.buses, drawn * network.unit_mw))
        self._switch_flows("token", tokens, -most, most)

    def obey(self, rules: SwitchRows) -> None:
        if len(rules.limits):
            self._limit_openings(f"rules_{len(self.linopy.constraints)}", rules.weights, rules.limits)

    def _add_rules(self) -> None:
        rules = self.problem.switch_rows
        if len(rules.limits) and "rules" not in self.linopy.constraints:
            self._limit_openings("rules", rules.weights, rules.limits)

    def _limit_openings(self, name: str, weights: np.ndarray, limits: np.ndarray) -> None:
        """`weights` @ opened ≤ `limits`, with a column for every branch."""
        import pandas as pd

        if len(self.switches):
            index, weights = pd.RangeIndex(len(limits), name=name), weights[:, self.openable]
            self.constrain(
                name, combine(index, weights, self.closed) >= labelled(index, weights.sum(axis=1) - limits)
            )

    def _switch_flows(self, name: str, flow: Variable, least: xr.DataArray, most: xr.DataArray) -> None:
        if len(self.switches):
            flows, closed = Rows.of(flow).at(self.switches), Rows.of(self.closed)
            self.constrain(f"{name}_forward", flows <= closed * most[self.openable])
            self.constrain(f"{name}_backward", flows >= closed * least[self.openable])

    def _drop(self, branches: np.ndarray, rate: np.ndarray, angle: Variable) -> Rows:
        drop = super()._drop(branches, rate, angle)
        return (
            drop + self.bars.added_drop(self.branches[branches], branches, rate, angle) if self.bars else drop
        )

    def _add_bars_after_outages(
        self, name: str, numbers: list[int], index: pd.Index, angle: Variable, flow: Variable
    ) -> None:
        if self.bars:
            self.bars.add_outages(name, numbers, index, angle, flow)

    def _tie_after_outages(
        self, name: str, numbers: list[int], mismatch: Rows, flow: Variable, present: xr.DataArray
    ) -> None:
        super()._tie_after_outages(
            name, numbers, mismatch, flow, present & (labelled(self.branches, self.openable) == 0)
        )
        if not len(self.switches):
            return
        limits, coords = self.emergency_limits, [present.indexes["outage"], self.switches]
        self._switch_flows(
            f"rating_{name}",
            flow,
            *(labelled(self.branches, end) for end in (limits.flow_min, limits.flow_max)),
        )
        big_ms = np.array([self.outage_big_ms.rows(number) for number in numbers])[..., self.openable]
        mismatch, present = mismatch.at(self.switches), present.sel(branch=self.switches)
        for side, sign, big_m in zip(("forward", "backward"), (1, -1), big_ms.swapaxes(0, 1), strict=True):
            holds = mismatch * sign + Rows.of(self.closed) * labelled(coords, big_m) <= labelled(
                coords, big_m
            )
            self.linopy.add_constraints(holds, name=f"kirchhoff_{side}_{name}", mask=present)

    def _opening_terms(self) -> list[tuple[np.ndarray, np.ndarray]]:
        costs = self.problem.opening_costs[self.openable]
        terms = [(self.closed.labels.values, -costs)] if costs.any() else []
        if self.bars and (fee := self.problem.cost_per_split):
            terms.append((self.bars.split.labels.values, np.full(self.bars.split.size, fee)))
        return terms

    # What follows solves the model.

    @property
    def has_valid_big_ms(self) -> bool:
        """Whether those that it uses are proven, or claimed, for its problem and budget."""
        is_covered = not self.uses_big_ms or self.big_m.proves(self.problem, self.max_open)
        return is_covered and self.outage_big_ms.are_valid

    @property
    def has_proven_limits(self) -> bool:
        """Whether the limits that multiply a binary hold. Valid big-Ms may rest on tighter ones."""
        after_outages = not len(self.problem.outages) or self.problem.emergency_limits.proven.all()
        block = self.network.block
        used = np.isin(block, block[self.openable]) if self.implied_rows else self.openable
        intact = self.problem.limits.proven[used].all()
        return bool(intact and after_outages) and (self.bars is None or self.bars.is_proven)

    @property
    def precision_fault(self) -> str | None:
        """Why no solver's verdict on this MILP can be trusted, if its coefficients are too far apart."""
        big_m = self.outage_big_ms.largest.copy()
        intact = [self.big_m[branch] * self.uses_big_ms for branch in self.switches]
        big_m[self.openable] = np.maximum(big_m[self.openable], intact)
        faults = filter(
            None, [*map(cost_precision_fault, self.problem.networks), self.bars and self.bars.precision_fault]
        )
        return next(faults, None) or switch_precision_fault(self.network, self.limits, big_m)

    def program(self) -> Program:
        program = super().program()
        return attrs.evolve(program, offset=program.offset + self.problem.opening_costs[self.openable].sum())

    def topology(self, values: np.ndarray) -> np.ndarray:
        closed = self.network.closed()
        closed[self.openable] = values[self.columns(self.closed)] > 0.5
        return closed

    def splits_in(self, values: np.ndarray) -> tuple[Split, ...]:
        return self.bars.splits_in(values) if self.bars else ()

    def plan(self, values: np.ndarray) -> Plan:
        return self.network.plan(self.topology(values)) | self.splits_in(values)

    def binaries(self, plan: Plan) -> tuple[np.ndarray, np.ndarray]:
        """The columns that hold a plan, and their values."""
        variables = [self.closed, *([self.bars.split, self.bars.moved] if self.bars else [])]
        states = [self.network.closed(plan)[self.openable], *(self.bars.binaries(plan) if self.bars else ())]
        return np.concatenate([self.columns(variable) for variable in variables]), np.concatenate(states)

    def forbid_disconnection(self, plan: Plan) -> None:
        """Add a row against a plan with splits that disconnects the grid, intact or after an outage.

        Further actions mend no disconnection, so the row forbids just the actions that cause it. If
        reactances cancel instead, it forbids this very topology.
        """
        import pandas as pd

        assert self.bars is not None
        is_cut = self._is_cut(plan)
        for action in plan if is_cut else ():
            plan = plan - [action] if self._is_cut(plan - [action]) else plan
        closed, (split, moved) = self.network.closed(plan)[self.openable], self.bars.binaries(plan)
        counted = np.concatenate([~closed | (not is_cut), split | (not is_cut), self.bars.ends_of(plan)])
        states, name = np.concatenate([closed, split, moved]), f"connected_{len(self.linopy.constraints)}"
        differs = np.where(states, -1.0, 1.0) * counted
        total = combine(
            pd.RangeIndex(1, name=name), differs[None], self.closed, self.bars.split, self.bars.moved
        )
        self.constrain(name, total >= 1 - (states & counted).sum())

    def _is_cut(self, plan: Plan) -> bool:
        if self.network.is_disconnected_by(plan):
            return True
        return bool(OutageFactors(self.problem.outages, self.network.closed(plan), plan.splits).cuts().any())

    def refine(self, values: np.ndarray, accuracy: float) -> bool:
        """Also see to it that no outage disconnects the topology."""
        network, outages, plan = self.network, self.problem.outages, self.plan(values)
        if not len(outages) or self._withstands_outages(plan):
            return super().refine(values, accuracy)
        if self.bars:
            self.forbid_disconnection(plan)
            return True
        closed, every = network.closed(plan), np.arange(network.n_branches)
        needed = network.missing_links(closed)
        for outage in () if needed else compress(outages.each, OutageFactors(outages, closed).cuts()):
            is_left = ~np.isin(every, outage.opened)
            needed += [links & is_left for links in network.missing_links(closed & is_left)]
        # With no link to name, it is reactances that cancel, and only this very topology is at fault.
        weights = 1.0 * np.array(needed or [np.where(closed, -1, 1)])
        self._limit_openings(
            f"links_{len(self.linopy.constraints)}", weights, weights.clip(0).sum(axis=1) - 1
        )
        return True

    def solve(
        self,
        solver: str = "highs",
        *,
        time_limit: float = math.inf,
        gap: float = 1e-3,
        threads: int = 1,
        seed: int = 0,
        start: PlanLike | None = None,
    ) -> ModelSolution:
        """Solve the MILP as it stands.

        Parameters
        ----------
        solver : {"highs", "gurobi", "cplex", "scip"}, default "highs"
            The solver.
        time_limit : float, default inf
            In seconds of wall time.
        gap : float, default 0.001
            Stop once the objective is within this fraction of the MILP's bound. A built-in model leaves out
            the cost that no plan can change, as `Result.gap` does.
        threads : int, default 1
            How many cores the solver may use.
        seed : int, default 0
            The seed of everything random.
        start : Plan or list of branch ids, optional
            A plan to start from.

        Returns
        -------
        ModelSolution
            The MILP's own `status`, `open_branches`, `splits`, `objective` and `bound`. The plan is neither
            reconnected nor priced again.

        Raises
        ------
        SolverError
            If the solver refuses the model, or fails on it.

        Examples
        --------
        >>> import ots_framework as ots
        >>> grid = ots.read_grid("paper7")
        >>> ots.BigMModel(grid, ots.SpanningTree().compute(grid)).solve(gap=0).status
        'solved'
        """
        plan = None if start is None else self.problem.checked_plan(start)
        fixed_cost = 0.0 if self.has_own_steps else self.problem.fixed_cost
        request = Request(Deadline(time_limit), gap, threads, seed, fixed_cost=fixed_cost)
        return self.search(solver, request, plan)

    def search(
        self,
        solver: str,
        request: Request,
        start: Plan | None = None,
        on_solution: Callable[[Plan, np.ndarray], object] = lambda *_: None,
        adapt: Callable[[Program], Program] = lambda program: program,
    ) -> ModelSolution:
        """`solve` for the library's own use: `on_solution` hears each incumbent's plan and values."""

        def hear(_: float, values: np.ndarray) -> None:
            on_solution(self.plan(values), values)

        # The gap must also cover the tangents' error and the step from objective to priced cost.
        gap = request.gap * (0.8 if self.each(lambda network: network.costs.quadratic).any() else 0.99)
        columns, states = (np.empty(0, int), np.empty(0)) if start is None else self.binaries(start)
        values = dict(zip(columns.tolist(), 1.0 * states, strict=True))
        request = attrs.evolve(request, gap=gap, start=values, on_solution=hear)
        solution = self.run(solver, request, max(gap / 5, 1e-8), adapt)
        if solution.values is not None:
            hear(solution.objective, solution.values)
        if solution.values is None or (
            solution.outcome is Outcome.STOPPED and not self._is_secure(solution.values)
        ):
            return ModelSolution(solution.outcome.value, None, None, solution.bound, solution.nodes)
        plan, status = self.plan(solution.values), solution.outcome.value
        return ModelSolution(
            status, plan.open_branches, solution.objective, solution.bound, solution.nodes, plan.splits
        )

    def _is_secure(self, values: np.ndarray) -> bool:
        if not len(self.problem.outages):
            return True
        return self._withstands_outages(self.plan(values)) and not self._violated_outages(values)

    def _withstands_outages(self, plan: Plan) -> bool:
        """Whether the grid stays connected, whatever the flows."""
        factors = OutageFactors(self.problem.outages, self.network.closed(plan), plan.splits)
        return not (self.network.is_disconnected_by(plan) or factors.islanding().any())

    def write(self, path: PathLike) -> None:
        """Write the MILP for another solver, with the constant part of the cost and every outage.

        Parameters
        ----------
        path : str or path
            An .lp or .mps file.

        Raises
        ------
        InputError
            If the name has another ending, or the file cannot be written.

        Examples
        --------
        >>> import ots_framework as ots
        >>> grid = ots.read_grid("paper7")
        >>> ots.BigMModel(grid, ots.SpanningTree().compute(grid)).write("switching.lp")
        """
        self.add_outages(range(len(self.problem.outages)))
        if len(self.problem.outages):
            self.add_connectivity(always=True)
        write_model(self.linopy, self.program(), path)


class ModelFactory(Protocol):
    """An `OTSModel` class, or any function that is called like one."""

    def __call__(self, grid: Any, big_m: BigM, *, max_open: int | None = None) -> OTSModel: ...


def make_model(factory: ModelFactory, problem: Problem, big_m: BigM) -> OTSModel:
    """The problem's model. One that was written for a bare grid gets one whenever that will do."""
    if not problem.features:
        return factory(problem.grid, big_m, max_open=problem.max_open)
    model = factory(problem, big_m, max_open=problem.max_open)
    if lost := problem.features - model.problem.features:
        raise InputError(
            f"{type(model).__name__} was not built on the problem, and lacks {', '.join(sorted(lost))}"
        )
    return model
