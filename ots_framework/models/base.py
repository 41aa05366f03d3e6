"""The `OTSModel` interface, and the constraint families that every formulation needs."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import compress
from typing import TYPE_CHECKING, Any, ClassVar

import attrs
import numpy as np
from scipy import sparse

from ots_framework import solvers
from ots_framework.actions.base import ActionBlock
from ots_framework.actions.closing import Closing, ClosingBlock
from ots_framework.actions.opening import OpeningBlock
from ots_framework.actions.plan import Plan, PlanLike
from ots_framework.actions.rules import SwitchRows
from ots_framework.actions.split.action import Split
from ots_framework.actions.split.block import SplitBlock
from ots_framework.common.errors import InputError, listing
from ots_framework.common.files import PathLike
from ots_framework.common.runtime import Deadline
from ots_framework.grid.arrays import Range
from ots_framework.grid.components import Id
from ots_framework.grid.grid import Grid
from ots_framework.grid.limits import BranchLimits, untightened
from ots_framework.grid.network import Network
from ots_framework.models.big_m_values import BigM
from ots_framework.models.claims import InheritedValidity, stated_validity
from ots_framework.models.dispatch_model import DispatchModel
from ots_framework.models.export import write_model
from ots_framework.models.outage_big_ms import OutageBigMs
from ots_framework.oracles.warm import penalties
from ots_framework.physics import formulation
from ots_framework.physics.factors.outage_factors import OutageFactors
from ots_framework.physics.formulation import Axis, State
from ots_framework.physics.precision import cost_precision_fault, is_too_large, switch_precision_fault
from ots_framework.physics.topology import Topology
from ots_framework.problem.features import FEATURES, check_served, in_words
from ots_framework.problem.problem import Problem, as_problem
from ots_framework.problem.widened import widened_grids
from ots_framework.solvers.program import Program
from ots_framework.solvers.request import Outcome, Request, SolverOptions
from ots_framework.solvers.rows import Rows

if TYPE_CHECKING:
    import xarray as xr


@attrs.frozen
class ModelSolution:
    """A MILP's own answer, neither reconnected nor re-priced.

    `status` is "solved" (to the gap asked), "infeasible" or "stopped". The `plan` and its `objective` are
    None without an incumbent. `bound` is the MILP's dual bound, per hour, and `nodes` the size of the
    solver's tree.
    """

    status: str
    plan: Plan | None
    objective: float | None
    bound: float
    nodes: int = 0

    @property
    def open_branches(self) -> tuple[Id, ...] | None:
        return None if self.plan is None else self.plan.open_branches

    @property
    def splits(self) -> tuple[Split, ...]:
        return (self.plan or Plan()).splits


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
    validity : Validity or None
        Your claim that the model states the same problem, and keeps all of its solutions, an optimum, or
        perhaps none. Its plans are then priced on the true problem. None means another problem, and is the
        default for a class that writes any method.
    max_rounds : int, default 200
        How many solutions your `separate` may refuse in one solve.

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

    validity: Any = InheritedValidity()
    # The fields of a problem that it can be built with.
    serves: ClassVar[frozenset[str]] = FEATURES
    uses_big_ms: ClassVar[bool] = True
    # The names of rows that follow from the others and from the grid's limits, and only speed up a solve.
    implied_rows: ClassVar[tuple[str, ...]] = ()

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if "validity" not in vars(cls):
            cls.validity = InheritedValidity()

    def __init__(self, grid: Grid | Problem, big_m: BigM, *, max_open: int | None = None) -> None:
        problem = as_problem(grid, max_open)
        check_served(type(self), problem.features)
        _check_is_one_milp(problem)
        # A model of another problem may add load or supply, and may tell a split from its mirror image.
        self.may_differ = stated_validity(self) is None
        super().__init__(problem, penalties(problem), any_demand=self.may_differ)
        big_m.check_covers(self.grid)
        self.big_m, self.max_open = big_m, problem.max_open
        self.openable = self.network.openable
        self.switches = self.branches[self.openable]
        self.limits = self._widened(self.network, problem.limits, problem.stated_flows)
        self.outage_big_ms = OutageBigMs(problem)
        self._offers = problem.offers.told_apart() if self.may_differ else problem.offers
        self._further_blocks: list[ActionBlock[Any]] = []
        self.build()
        self._complete()

    def _complete(self) -> None:
        """Add what the problem asks and `build` has left out, or else refuse."""
        name, problem = type(self).__name__, self.problem
        self._check_switches()
        built = {block.kind for block in self.blocks}
        for offer in self._offers.each if problem.budget else ():
            if len(offer.fees) and offer.kind not in built:
                raise InputError(
                    f"{name} does not call add_{offer.kind.key}, so it cannot have {offer.kind.key}"
                )
        self._add_rules()
        self.add_connectivity()
        if (unseen := problem.features - {"rules"}) and not self._costs:
            raise InputError(f"{name} does not call minimise_cost, so it cannot honour {in_words(unseen)}")

    def _check_switches(self) -> None:
        closed = getattr(self, "closed", None)
        if (
            (dims := getattr(closed, "dims", None)) != ("branch",)
            or not hasattr(closed, "labels")
            or not self.closed.indexes["branch"].equals(self.switches)
            or (self.closed.labels.values < 0).any()
        ):
            found = (
                "is missing" if dims is None else f"is over {self.closed.shape} entries of {listing(dims)}"
            )
            raise InputError(
                f"closed {found} in {type(self).__name__}, and must be a variable with just one entry for "
                "each of its switches, as add_switches makes it: a plan is one topology. For one in each "
                "period, subclass DayModel and call schedule"
            )

    def _widened(self, network: Network, limits: BranchLimits, stated: Range) -> BranchLimits:
        return untightened(network, limits, stated) if self.may_differ else limits

    @cached_property
    def emergency_limits(self) -> BranchLimits:
        """Like `limits`, which multiply the switches, after any outage."""
        return self._widened(self.network, self.problem.emergency_limits, self.problem.stated_emergency_flows)

    @abstractmethod
    def build(self) -> None:
        """Add the variables, the constraints and the objective."""

    def add_switches(self) -> None:
        """z ∈ {0, 1} for each branch that can open, 1 for closed. Bridges get none."""
        self.closed = self.linopy.add_variables(coords=[self.switches], binary=True, name="closed")

    def add_splits(self) -> None:
        """What moves to each second bar, and that bar's angle and balance. Call it before Kirchhoff's law."""
        if self.problem.most_splits:
            if any(name.startswith("kirchhoff") for name in self.linopy.constraints):
                raise InputError(f"{type(self).__name__} must call add_splits before it adds Kirchhoff's law")
            if parted := [outage.label for outage in self.problem.outages.moving if outage.partings]:
                raise InputError(
                    f"the outage of {self.problem.outages.listing(parted, 4)} parts a bus, which no MILP "
                    "takes together with splits: use the default search"
                )
            is_closed = (
                sparse.eye_array(self.network.n_branches, format="csr")[:, self.openable] @ self._closed
            )
            self._add_block(
                SplitBlock(
                    self, self._offers.of(Split), is_closed + 1.0 * ~self.openable, self._control_reach
                )
            )

    def add_switched_ratings(self) -> None:
        """z·f_min ≤ f ≤ z·f_max, where the range reflects both the rating and the angle limits."""
        self._switch_flows("rating", self.intact.flow, self.limits, self._axes_of(self.openable))

    def add_opening_rules(self) -> None:
        """The budget, and Σ (1 − z) ≤ n over the branches of each `AtMost`."""
        self.add_opening_budget()
        self._add_rules()

    def add_opening_budget(self) -> None:
        """Σ (1 − z) ≤ L. Each other action counts as one more, and a closable branch has z for 1 − z."""
        if self._further_blocks or self.network.closable.any():
            self.add_rows(
                "budget",
                sum((block.taken for block in self.blocks), Rows.fixed(0.0)) <= self.problem.budget,
                [],
            )
        elif self.max_open is not None and self.max_open < (count := len(self.switches)):
            self.add_rows(
                "budget", formulation.opened_at_most(self._closed, np.ones((1, count)), self.max_open), []
            )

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
        most, drawn = network.n_buses * network.unit_mw, np.ones(network.n_buses)
        tokens = self.add_columns("tokens", [self._by_branch], -most, most)
        drawn[network.reference_buses] -= np.bincount(network.island)
        self.add_rows("token_balance", -network.incidence.T @ tokens == drawn * network.unit_mw)
        for side, rows in formulation.zero_unless(
            self._closed, tokens.at(self.openable), -most, most
        ).items():
            self.add_rows(f"token_{side}", rows)

    def obey(self, rules: SwitchRows, name: str | None = None) -> None:
        rows = formulation.opened_at_most(self._closed, rules.weights[:, self.openable], rules.limits)
        self.add_rows(name or f"rules_{len(self.linopy.constraints)}", rows)

    def _add_rules(self) -> None:
        if self.problem.rules and "rules" not in self.linopy.constraints:
            self.obey(self.problem.openings.rules, "rules")

    @property
    def _closed(self) -> Rows:
        self._check_switches()
        return Rows.of(self.closed.labels.values)

    @property
    def blocks(self) -> list[ActionBlock[Any]]:
        """One for each kind of action that the model has."""
        network, closed = self.network, self._closed
        closings = [ClosingBlock(self._offers.of(Closing), network, closed)] if network.closable.any() else []
        return [*closings, OpeningBlock(self.problem.openings, network, closed), *self._further_blocks]

    def _add_block(self, block: ActionBlock[Any]) -> None:
        self._further_blocks.append(block)
        limits = [self._limits_of(network) for network in self.problem.allowing_worse.networks]
        self._added_drop = block.added_to(self.intact, limits, None).added_drop

    def _limits_of(self, network: Network) -> BranchLimits:
        """For a block. They are proven wherever the grid's own are, since they are no narrower."""
        own = network.limits
        return attrs.evolve(
            self._widened(network, own, (network.flow_min, network.flow_max)), proven=own.proven
        )

    @property
    def _control_reach(self) -> list[Any]:
        if not self.may_differ:
            return [network.control_reach for network in self.problem.networks]
        return [
            np.where(np.isfinite(n.control_bounds), n.control_bounds, n.control_reach)
            for n in self.problem.networks
        ]

    def _switch_flows(
        self, name: str, flow: Rows, limits: BranchLimits, axes: Sequence[Axis] | None = None
    ) -> None:
        ends = limits.flow_min[self.openable], limits.flow_max[self.openable]
        for side, rows in formulation.zero_unless(self._closed, flow.at(self.openable), *ends).items():
            self.add_rows(f"{name}_{side}", rows, axes)

    def _with_actions(self, state: State, numbers: list[int]) -> State:
        problem = self.problem
        for block in self._further_blocks:
            after = (grid.network for number in numbers for grid in widened_grids(problem, outage=number))
            limits = [self._limits_of(own).over(own.branch_ids, self.network) for own in after]
            state = block.added_to(state, limits, problem.outages.each[numbers[0]])
        return state

    def _tie_copies(self, state: State, numbers: list[int], mismatch: Rows, is_left: np.ndarray) -> None:
        super()._tie_copies(state, numbers, mismatch, is_left & ~self.openable)
        if not len(self.switches):
            return
        self._switch_flows(f"rating_{state.name}", state.flow, self.emergency_limits)
        big_ms = np.stack([self.outage_big_ms.rows(number) for number in numbers], axis=1)[
            :, :, None, self.openable
        ]
        for side, rows in formulation.within_big_m(mismatch.at(self.openable), self._closed, *big_ms).items():
            self.add_rows(f"kirchhoff_{side}_{state.name}", rows.where(is_left[..., self.openable]))

    def _fees(self) -> Rows | float:
        return sum((block.fee for block in self.blocks), Rows.fixed(0.0)) if self._offers.fees.any() else 0.0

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
        return bool(intact and after_outages) and all(own.is_proven for own in self._further_blocks)

    @property
    def precision_fault(self) -> str | None:
        """Why no solver's verdict on this MILP can be trusted, if its coefficients are too far apart."""
        big_m = self.outage_big_ms.largest.copy()
        intact = [self.big_m[branch] * self.uses_big_ms for branch in self.switches]
        big_m[self.openable] = np.maximum(big_m[self.openable], intact)
        if fault := next(filter(None, map(cost_precision_fault, self.problem.networks)), None):
            return fault
        for block in self._further_blocks:
            if is_too_large(self.network, block.largest):
                at = f"at a {block.kind.verb} {block.kind.noun}"
                return f"the limits on the angles and powers {at} are too large for the solver's tolerances"
        return switch_precision_fault(self.network, self.limits, big_m)

    def topology(self, values: np.ndarray) -> Topology:
        return self.plan(values).topology(self.network)

    def plan(self, values: np.ndarray) -> Plan:
        return Plan(
            own for block in self.blocks for own in block.actions(values[self.columns(block.binaries)] > 0.5)
        )

    def binaries(self, plan: Plan) -> tuple[np.ndarray, np.ndarray]:
        """The columns that hold a plan, and their values."""
        columns = [self.columns(block.binaries) for block in self.blocks]
        return np.concatenate(columns), np.concatenate(self._states(plan))

    def _states(self, plan: Plan) -> list[np.ndarray]:
        topology = plan.topology(self.network)
        return [block.states(plan.of_kind(block.kind), topology) for block in self.blocks]

    def forbid_disconnection(self, plan: Plan) -> None:
        """Add a row against a plan that disconnects the grid, intact or after an outage.

        Only a closing mends a disconnection, so the row forbids just the actions that cause it. If
        reactances cancel instead, or the plan alters what a fault trips, it forbids this very plan.
        """
        is_cut = self._is_cut(plan)
        for action in plan - plan.of_kind(Closing) if is_cut else ():
            plan = plan - [action] if self._is_cut(plan - [action]) else plan
        blocks, states = self.blocks, self._states(plan)
        counted = np.concatenate(
            [block.wiring(own) | (not is_cut) for block, own in zip(blocks, states, strict=True)]
        )
        binaries = Rows.of(np.concatenate([block.binaries.columns[:, 0] for block in blocks])[counted])
        self.add_rows(
            f"connected_{len(self.linopy.constraints)}",
            formulation.differing(binaries, np.concatenate(states)[counted]),
        )

    def _is_cut(self, plan: Plan) -> bool:
        if plan.disconnects(self.network):
            return True
        return bool(OutageFactors(self.problem.outages, plan.topology(self.network)).cuts().any())

    def _add_broken_rows(self, values: np.ndarray) -> bool:
        """Also see to it that no outage disconnects the topology."""
        network, outages, plan = self.network, self.problem.outages, self.plan(values)
        if not len(outages) or self._withstands_outages(plan):
            return super()._add_broken_rows(values)
        if self._further_blocks or self.problem.faults or any(own.cut_off for own in outages.moving):
            self.forbid_disconnection(plan)
            return True
        closed, every = network.closed(plan), np.arange(network.n_branches)
        needed = network.missing_links(closed)
        for outage in (
            () if needed else compress(outages.each, OutageFactors(outages, Topology(closed)).cuts())
        ):
            is_left = ~np.isin(every, outage.opened)
            needed += [links & is_left for links in network.missing_links(closed & is_left)]
        # With no link to name, it is reactances that cancel, and only this very topology is at fault.
        weights = 1.0 * np.array(needed or [np.where(closed, -1, 1)])
        self.obey(
            SwitchRows(weights, weights.clip(0).sum(axis=1) - 1), f"links_{len(self.linopy.constraints)}"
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
        solver_options: SolverOptions | None = None,
    ) -> ModelSolution:
        """Solve the MILP as it stands. Each linopy variable then has its `solution`.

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
        solver_options : mapping, optional
            The solver's own parameters, by its own names.

        Returns
        -------
        ModelSolution
            The MILP's own `status`, `open_branches`, `splits`, `objective` and `bound`. The plan is neither
            reconnected nor priced again.

        Raises
        ------
        InputError
            If the solver has no such option, or `separate` does not end.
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
        fixed_cost = 0.0 if self.may_differ else self.problem.fixed_cost
        options = solvers.checked_options(solver, solver_options)
        request = Request(Deadline(time_limit), gap, threads, seed, fixed_cost=fixed_cost, options=options)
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
            if solution.outcome is Outcome.STOPPED and not self._is_accepted(solution.values):
                solution = attrs.evolve(solution, values=None)
        self.publish(solution)
        if solution.values is None:
            return ModelSolution(solution.outcome.value, None, None, solution.bound, solution.nodes)
        plan = self.plan(solution.values)
        return ModelSolution(solution.outcome.value, plan, solution.objective, solution.bound, solution.nodes)

    def _is_accepted(self, values: np.ndarray) -> bool:
        """For the incumbent of a solve that was stopped. It may be from an earlier round."""
        if self.has_own_separation:
            program = self._with_looser_caps(self.program())
            if program.cuts_off(values) or self._refuses(values, with_built_in_rows=False):
                return False
        if not len(self.problem.outages):
            return True
        return self._withstands_outages(self.plan(values)) and not self._violated_outages(values)

    def _withstands_outages(self, plan: Plan) -> bool:
        """Whether no outage takes more than it does in the grid as given, whatever the flows."""
        if self.problem.faults.altered_by(plan) is not None:
            return False
        factors = OutageFactors(self.problem.outages, plan.topology(self.network))
        return not (plan.disconnects(self.network) or factors.islanding().any())

    def as_dataset(self, values: np.ndarray) -> xr.Dataset:
        """A branch with no switch is `closed` too."""
        solution = super().as_dataset(values)
        solution[self.closed.name].values[np.isnan(solution[self.closed.name].values)] = 1.0
        return solution

    def write(self, path: PathLike) -> None:
        """Write the MILP for another solver, with the constant part of the cost and every outage.

        Parameters
        ----------
        path : str or path
            An .lp or .mps file.

        Raises
        ------
        InputError
            If the name has another ending, the file cannot be written, or the model has its own `separate`.

        Examples
        --------
        >>> import ots_framework as ots
        >>> grid = ots.read_grid("paper7")
        >>> ots.BigMModel(grid, ots.SpanningTree().compute(grid)).write("switching.lp")
        """
        if self.has_own_separation:
            raise InputError(f"a file would lack the rows that {type(self).__name__}.separate has yet to add")
        self.add_outages(range(len(self.problem.outages)))
        if len(self.problem.outages):
            self.add_connectivity(always=True)
        write_model(self.linopy, self.program(), path)


def _check_is_one_milp(problem: Problem) -> None:
    """`solve` gives a model a relaxation of these, and prices its plans on the problem itself."""
    if problem.has_taps_to_choose:
        raise InputError("a model alone chooses no taps: give it to solve, as the model")
    for outage, (branch, *_) in problem.outages.feeders.items():
        raise InputError(
            f"closing {branch} changes what the outage of {outage} cuts off, which a model alone does not "
            "follow: give it to solve, as the model"
        )


# An `OTSModel` class, or any function that is called like one with a problem and its big-Ms.
ModelFactory = Callable[[Problem, BigM], OTSModel]


def make_model(factory: ModelFactory, problem: Problem, big_m: BigM) -> OTSModel:
    model = factory(problem, big_m)
    lost = problem.features - model.problem.features
    if lost := lost | ({"max_open"} if model.max_open != problem.max_open else set()):
        raise InputError(f"{type(model).__name__} was not built on the problem, and lacks {in_words(lost)}")
    return model
