"""The steps of a linopy model that the DC-OPF and the switching MILP share, and the rounds that solve it."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any, ClassVar

import attrs
import numpy as np

from ots_framework import solvers
from ots_framework.common.errors import InputError
from ots_framework.grid.network import Network
from ots_framework.models.linopy_model import LinopyModel
from ots_framework.physics import formulation, objective
from ots_framework.physics.factors.outage_factors import OutageFactors
from ots_framework.physics.formulation import Axis, State
from ots_framework.physics.outage import Outage
from ots_framework.physics.overloads import UNSHOWN, Penalty, most_overloads
from ots_framework.physics.reserve import Reserve
from ots_framework.physics.topology import Topology
from ots_framework.problem.problem import Problem
from ots_framework.solvers.program import Program
from ots_framework.solvers.request import Outcome, Request, Solution
from ots_framework.solvers.rows import Rows

if TYPE_CHECKING:
    import xarray as xr
    from linopy import LinearExpression, Variable

_TANGENTS = 16
_OUTAGES_PER_ROUND = 3
_FIRST_ROUND_SECONDS = 2.0
# `separate` may refuse one solution so often without cutting it off.
_MOST_IDLE_CALLS = 20
# HiGHS cuts off optima where `no_worse` leaves less room than this.
_CAP_MARGIN = 10 * UNSHOWN


class DispatchModel(LinopyModel):
    """Each step adds a part of `physics.formulation`, over the dimensions bus, branch and generator.

    `dispatch` and `flow` are variables in MW, and `angle` is θ·base_mva. With scenarios, each has that
    dimension first. A model that may have `any_demand` leaves no stated limit out.
    """

    max_rounds: ClassVar[int] = 200

    def __init__(
        self, problem: Problem, penalties: Sequence[Penalty | None], *, any_demand: bool = False
    ) -> None:
        import pandas as pd

        super().__init__()
        self.problem, self.grid, self.network = problem, problem.widest_grid, problem.network
        self.networks: Sequence[Network] = [n.for_any_demand() if any_demand else n for n in problem.networks]
        self.buses = pd.Index(self.network.bus_ids, name="bus")
        self.branches = pd.Index(self.network.branch_ids, name="branch")
        self.generators = pd.Index(self.network.generator_ids, name="generator")
        self.scenarios = pd.Index(problem.names, name="scenario")
        self.overload: Variable | None = None
        self._by_scenario = Axis("scenario" if problem.scenarios else None, problem.names)
        self._by_bus, self._by_branch = Axis("bus", self.buses), Axis("branch", self.branches)
        self._caps = most_overloads(penalties, len(self.branches))
        self._opened = np.zeros(self.network.n_branches, dtype=bool)
        self._modelled_outages = np.zeros(len(problem.outages), dtype=bool)
        self._added_drop: Rows | float = 0.0
        # In the round under way: how exact the costs must be, and how far the package's own lazy rows are.
        self._accuracy, self._built_in_rows_are_due, self._has_added_built_in_rows = 0.0, True, False
        # How often a user's `separate` has cut off a solution.
        self.n_refused = 0
        # Each term of the objective, once there is one.
        self._costs: dict[str, Rows] = {}
        self._offset = float(problem.shares @ self.each(lambda network: network.costs.constant))

    def add_dispatch(self, opened: np.ndarray | None = None) -> None:
        """Add the variables: each control within its range, the angles, and each flow within its limits.

        Parameters
        ----------
        opened : numpy.ndarray of bool, optional
            A mask of the branches whose flows are 0. By default, any branch that can open may carry 0.
        """
        network, by_scenario = self.network, self._by_scenario
        low, high = self.each(lambda network: network.control_bounds).swapaxes(0, 1)
        kinds = {
            "dispatch": Axis("generator", self.generators),
            "link_flow": Axis("link", network.link_ids),
            "shed": Axis("bus", self.buses[network.shed_buses]),
            "phase_shift": Axis("branch", self.branches[network.shifters]),
        }
        edges = np.cumsum([0, *(len(axis.labels) for axis in kinds.values())])
        self.controls = [
            self.add_variable(name, [by_scenario, axis], low[:, first:last], high[:, first:last])
            for (name, axis), first, last in zip(kinds.items(), edges, edges[1:], strict=False)
            if first < last
        ]
        self.dispatch = self.controls[0]
        self.angle = self.add_variable(
            "angle", [by_scenario, self._by_bus], *formulation.angle_range(network)
        )
        low, high = self.each(lambda network: network.flow_bounds).swapaxes(0, 1)
        if opened is None:
            low[network.openable & (low > 0)] = high[network.openable & (high < 0)] = 0.0
        else:
            self._opened = opened
            low[:, opened] = high[:, opened] = 0.0
        self.flow = self.add_variable("flow", [by_scenario, self._by_branch], low, high)
        if self.problem.overload_price is not None:
            self.overload = self.add_variable("overload", [by_scenario, self._by_branch], 0.0, self._caps)
            self._add_soft_ratings("rating", self.intact.flow, self.each(formulation.soft_rating))

    def add_power_balance(self) -> None:
        """Σ p + Σ inflow − Σ outflow = demand, at every bus."""
        self.add_rows(
            "balance", formulation.balance(self.networks, self.intact), [self._by_scenario, self._by_bus]
        )

    def kirchhoff_mismatch(self, branches: np.ndarray) -> LinearExpression:
        """Give ``(θ_from − θ_to − shift)/|x| − sign(x)·f``, which is 0 for a closed branch.

        Parameters
        ----------
        branches : numpy.ndarray of bool
            A mask over `network.branch_ids`.

        Returns
        -------
        linopy.LinearExpression
            In MW, for each of those branches.
        """
        in_mw = formulation.mismatch(self.network, self.intact) * (1 / self.network.row_scale)
        return self.as_expression(in_mw.at(branches), self._axes_of(branches))

    def add_kirchhoff(self, branches: np.ndarray) -> None:
        """Add x·f = θ_from − θ_to − shift for branches that are always closed.

        Parameters
        ----------
        branches : numpy.ndarray of bool
            A mask over `network.branch_ids`.
        """
        self.add_rows("kirchhoff", self._mismatch(branches) == 0, self._axes_of(branches))

    def add_outages(self, outages: Iterable[int] = ()) -> None:
        """Add a copy of the angles and flows for each of some outages.

        Any others get theirs when a solution is found to violate them, so none need be given.

        Parameters
        ----------
        outages : list of int, optional
            Their places in the problem's list. By default none.
        """
        listed = self.problem.outages
        numbers = [number for number in outages if not self._modelled_outages[number]]
        # After the loss of units or loads the injections are others, so each such outage has its own rows.
        alone = [number for number in numbers if listed.each[number].moves_power]
        for alike in filter(None, [[n for n in numbers if n not in alone], *([number] for number in alone)]):
            self._add_copies(alike)

    def _add_copies(self, numbers: list[int]) -> None:
        listed, network = self.problem.outages, self.network
        self._modelled_outages[numbers] = True
        name, outage = f"after_{self._modelled_outages.sum()}", listed.each[numbers[0]]
        axes = Axis(f"outage_{name}", [str(listed.labels[number]) for number in numbers]), self._by_scenario
        left = np.tile(1.0 * ~self._opened, (len(numbers), 1, 1))
        row, lost, share = listed.losses(np.array(numbers))
        left[row, 0, lost] *= share
        left[0, 0, list(outage.dead)] = 0.0
        is_left, left = left > 0, np.where(left > 0, left, 1.0)
        rating = self.each(lambda own: own.reachable(own.emergency_rating, own.emergency_limits)) * left
        reach = np.where(is_left, rating if self.overload is None else np.inf, 0.0)
        flow = self.add_columns(f"flow_{name}", [*axes, self._by_branch], -reach, reach)
        angle = self.add_columns(f"angle_{name}", [*axes, self._by_bus], *formulation.angle_range(network))
        state = State(name, axes, self.intact.control, angle, flow)
        self.add_rows(f"balance_{name}", formulation.balance_after(self.networks, self.intact, state, outage))
        if outage.partings:
            by_part = Axis("part", range(len(outage.partings)))
            parted_angle = self.add_columns(f"parted_angle_{name}", [*axes, by_part], -np.inf, np.inf)
            state = state._replace(added_drop=formulation.parted_ends(network, outage).T @ parted_angle)
            self.add_rows(f"parted_balance_{name}", formulation.parted_balance(self.networks, state, outage))
        if outage.moves_power and not outage.is_held:
            self._add_reserve(name, outage)
        state = self._with_actions(state, numbers)
        if self.overload is not None:
            self._add_soft_ratings(f"rating_{name}", flow, rating)
        self._tie_copies(state, numbers, formulation.mismatch(network, state, left), is_left)

    def _add_reserve(self, name: str, outage: Outage) -> None:
        every = np.arange(self.network.n_generators)
        matrices, *ends = zip(*(Reserve([outage], own).rows(every) for own in self.networks), strict=True)
        after, (low, high) = self.intact.control.times_each(matrices), np.array(ends)
        self.add_rows(f"reserve_below_{name}", (after >= np.nan_to_num(low)).where(np.isfinite(low)))
        self.add_rows(f"reserve_above_{name}", (after <= np.nan_to_num(high)).where(np.isfinite(high)))

    def _with_actions(self, state: State, numbers: list[int]) -> State:
        """A model with no switches has none."""
        return state

    def _tie_copies(self, state: State, numbers: list[int], mismatch: Rows, is_left: np.ndarray) -> None:
        self.add_rows(f"kirchhoff_{state.name}", (mismatch == 0).where(is_left))

    def minimise_cost(self) -> None:
        """min the mean over scenarios of Σ cost(p) + price·Σ overload, plus the fees of the actions.

        A curved cost is a variable held above its segments or tangents.
        """
        overload = None if self.overload is None else self._in_scenarios(self.overload)
        dispatch = objective.Dispatch(self.intact, overload, self.problem.penalty(), _TANGENTS)
        self._costs = {name: term(self, dispatch) for name, term in objective.TERMS.items()}
        by_scenario = sum(self._costs.values(), Rows.fixed(0.0)).reshaped(-1)
        total = ((by_scenario * self.problem.shares).sum() + self._fees()).reshaped()
        self._offset = total.constant.item()
        self.linopy.add_objective(self.as_expression(total - self._offset, []))

    def _fees(self) -> Rows | float:
        return 0.0

    @property
    def intact(self) -> State:
        """The model's variables as they stand, which a subclass may have replaced."""
        variables = (
            self._in_scenarios(*self.controls),
            self._in_scenarios(self.angle),
            self._in_scenarios(self.flow),
        )
        return State("intact", (self._by_scenario,), *variables, self._added_drop)

    def _in_scenarios(self, *variables: Variable) -> Rows:
        return Rows.of(np.hstack([own.labels.values.reshape(len(self.scenarios), -1) for own in variables]))

    def _axes_of(self, branches: np.ndarray) -> list[Axis]:
        return [self._by_scenario, Axis("branch", self.branches[branches])]

    def _mismatch(self, branches: np.ndarray) -> Rows:
        return formulation.mismatch(self.network, self.intact).at(branches)

    def _add_soft_ratings(self, name: str, flow: Rows, rating: np.ndarray) -> None:
        assert self.overload is not None
        for side, constraint in formulation.within_rating(
            flow, self._in_scenarios(self.overload), rating
        ).items():
            self.add_rows(f"{name}_{side}", constraint)

    def each(self, read: Callable[[Network], Any]) -> np.ndarray:
        return formulation.each(self.networks, read)

    # What follows solves the model, and reads its solutions.

    def program(self) -> Program:
        """The model as it stands, compiled."""
        network = self.network
        return attrs.evolve(
            self.compiled(self._offset), unit=network.unit_mw, unit_price=network.costs.unit_price
        )

    def read(self, values: np.ndarray, variable: Variable) -> np.ndarray:
        """Scenarios × entries of a variable that each scenario has."""
        return values[self.columns(variable)].reshape(len(self.scenarios), -1)

    def settings(self, values: np.ndarray) -> np.ndarray:
        return np.hstack([self.read(values, variable) for variable in self.controls])

    def overload_costs(self, values: np.ndarray) -> np.ndarray:
        if "overloads" not in self._costs:
            return np.zeros(len(self.scenarios))
        return self.value_of(self._costs["overloads"], values).ravel()

    def topology(self, values: np.ndarray) -> Topology:
        return Topology(~self._opened)

    def run(
        self,
        solver: str,
        request: Request,
        accuracy: float,
        adapt: Callable[[Program], Program] = lambda p: p,
    ) -> Solution:
        """Solve, and `separate`, until a solution needs nothing more. `adapt` alters each round's program.

        The costs are exact to the share `accuracy`. A solve that is stopped may give values that were
        refused.
        """
        previous, nodes, bound, round_seconds = Solution(Outcome.STOPPED), 0, -math.inf, _FIRST_ROUND_SECONDS
        self._accuracy, last_round = accuracy, self.n_refused + self.max_rounds
        while self.n_refused <= last_round:
            program = adapt(self.program())
            if has_choices := (program.integer & (program.lower < program.upper)).any():
                program = self._with_looser_caps(program)
            # A MILP that lacks outages is not worth solving to the end before a look at its incumbent.
            is_partial = has_choices and not self._modelled_outages.all()
            deadline = request.deadline.within(round_seconds if is_partial else math.inf)
            solution = solvers.run(program, solver, attrs.evolve(request, deadline=deadline))
            nodes, bound = nodes + solution.nodes, max(bound, solution.bound)
            stopped = solution.outcome is Outcome.STOPPED
            # One of the user's options may set a limit too, such as on the nodes.
            if stopped and (request.deadline.expired or (request.options and not deadline.expired)):
                latest = previous if solution.values is None else solution
                return attrs.evolve(latest, outcome=Outcome.STOPPED, bound=bound, nodes=nodes)
            is_new = not _same_point(solution, previous)
            refined = solution.values is not None and self._refuses(solution.values, is_new)
            if not (refined or stopped):
                return attrs.evolve(solution, bound=bound, nodes=nodes)
            round_seconds *= 1 if not stopped else 1.5 if refined else 3
            previous = previous if solution.values is None else solution
        raise InputError(
            f"{type(self).__name__}.separate has refused over {self.max_rounds} solutions in a row: if it "
            "does end, raise max_rounds in its class"
        )

    def refine(self, values: np.ndarray, accuracy: float) -> bool:
        """For a model within a larger one: add the lazy rows that these values break. False if none."""
        self._accuracy = accuracy
        return self._refuses(values, with_built_in_rows=True)

    def cost_above_lines(self, values: np.ndarray) -> float:
        """By how much the curved costs lie above their tangents in a solution, per hour."""
        exact = [own.costs.total(mw) for own, mw in zip(self.networks, self.settings(values), strict=True)]
        return float(self.problem.shares @ (exact - self.value_of(self._costs["generation"], values).ravel()))

    def _refuses(self, values: np.ndarray, with_built_in_rows: bool) -> bool:
        """Whether `separate` has added rows that call for another round.

        The package's own rows are added even if a subclass does not ask for them. They are left out for a
        point that has come back, since they then fall within the solver's tolerance.
        """
        solution, self._built_in_rows_are_due = self.as_dataset(values), with_built_in_rows
        self._has_added_built_in_rows = False
        is_cut_off = self.has_own_separation and self._is_cut_off_by_user(solution, values)
        if is_cut_off and not self._has_added_built_in_rows:
            self.n_refused += 1
        DispatchModel.separate(self, solution)  # It does nothing if the subclass has called it already.
        return is_cut_off or self._has_added_built_in_rows

    def _is_cut_off_by_user(self, solution: xr.Dataset, values: np.ndarray) -> bool:
        """Rows that leave a solution standing need no new solve, so `separate` is asked about it again."""
        for _ in range(_MOST_IDLE_CALLS):
            size = self.linopy.shape
            is_refused = self.separate(solution.copy(deep=True))
            if not is_refused and self.linopy.shape == size:
                return False
            if self._has_added_built_in_rows or self._with_looser_caps(self.program()).cuts_off(values):
                return True
            if not is_refused:
                return False
        raise InputError(
            f"{type(self).__name__}.separate would never end: it returns true again and again for one "
            "solution, and adds no row that this solution breaks by more than a solver's tolerance"
        )

    @property
    def has_own_separation(self) -> bool:
        return getattr(self.separate, "__func__", None) is not DispatchModel.separate

    def separate(self, solution: xr.Dataset) -> bool:
        """Add the lazy rows that a solution breaks. The MILP is solved again until none is added.

        Here those are for outages, connectivity and quadratic costs. A subclass that writes its own gets them
        too, whether or not it calls this one.

        Parameters
        ----------
        solution : xarray.Dataset
            The value of each of the model's variables, under its name in linopy.

        Returns
        -------
        bool
            True if rows were added, and false to accept the solution.
        """
        is_due, self._built_in_rows_are_due = self._built_in_rows_are_due, False
        if is_refused := is_due and self._add_broken_rows(self.values_of(solution)):
            self._has_added_built_in_rows = True
        return is_refused

    def _with_looser_caps(self, program: Program) -> Program:
        """A relaxation."""
        margin = _CAP_MARGIN * self.network.unit_mw
        if self.problem.no_harm:
            columns = self.columns(self.flow).ravel()
            low, high, most = (
                program.lower[columns],
                program.upper[columns],
                self.problem.no_harm.most_flows.ravel(),
            )
            program = program.with_bounds(
                columns, low - margin * (low == -most), high + margin * (high == most)
            )
        if self.overload is None:
            return program
        columns = self.columns(self.overload).ravel()
        return program.with_bounds(columns, program.lower[columns], program.upper[columns] + margin)

    def _add_broken_rows(self, values: np.ndarray) -> bool:
        """The outages that a solution violates most, and tangents for its costs."""
        violated, is_short = self._violated_outages(values), self._add_missing_lines(values, self._accuracy)
        self.add_outages(violated)
        return is_short or bool(violated)

    def _add_missing_lines(self, values: np.ndarray, accuracy: float) -> bool:
        """False if there is none."""
        if not self._costs or not len(controls := objective.curved_controls(self.networks)):
            return False
        curved = self.linopy.variables["curved_cost"]
        # Nothing presses the curves of a scenario with no weight down, and nothing hangs on them.
        accuracies = np.where(self.problem.shares > 0, accuracy, np.inf)
        cases = zip(
            self.problem.networks, self.settings(values), self.read(values, curved), accuracies, strict=True
        )
        lines = [
            own.costs.missing_lines(
                settings, modelled[np.isin(controls, own.costs.curved)], share, own.fixed_cost
            )
            for own, settings, modelled, share in cases
        ]
        above = objective.above_lines(self._in_scenarios(curved), self.intact.control, controls, lines)
        self.add_rows(f"cost_lines_{len(self.linopy.constraints)}", above)
        return any(len(own.slope) for own in lines)

    def _violated_outages(self, values: np.ndarray) -> list[int]:
        outages = self.problem.outages
        if self._modelled_outages.all():
            return []
        factors = OutageFactors(outages, self.topology(values))
        harm = np.zeros(len(outages))
        priced = (
            self.linopy.variables["worst_overload"]
            if self.problem.overload_measure == "worst"
            else self.overload
        )
        paid = np.minimum(0.0 if priced is None else self.read(values, priced), self._caps)
        states = self.read(values, self.flow), self.settings(values)
        for network, flows, settings, allowed in zip(self.problem.networks, *states, paid, strict=True):
            for numbers, excess in factors.excesses(flows, settings, network):
                harm[numbers] = np.maximum(harm[numbers], (excess - allowed).max(axis=1))
            if reserve := outages.reserve(network):
                moving = slice(outages.first_moving, None)
                harm[moving] = np.maximum(harm[moving], np.abs(reserve.excess(settings)).max(axis=1))
        harm[self._modelled_outages] = 0.0
        worst = np.argsort(-harm)[:_OUTAGES_PER_ROUND]
        return worst[harm[worst] > UNSHOWN * self.network.unit_mw].tolist()


def _same_point(solution: Solution, previous: Solution) -> bool:
    """Whether the last rows fell within the solver's tolerance and changed nothing."""
    if solution.values is None or previous.values is None or len(solution.values) != len(previous.values):
        return False
    return math.isclose(np.abs(solution.values - previous.values).max(), 0, abs_tol=1e-12)
