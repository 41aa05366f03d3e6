"""The parts of a linopy model that the DC-OPF and the switching MILP share."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any, ClassVar

import attrs
import numpy as np
from scipy import sparse

from ots_framework import solvers
from ots_framework.actions.plan import Split
from ots_framework.grid.cost_table import Lines
from ots_framework.grid.grid import Grid
from ots_framework.grid.network import Network
from ots_framework.physics.factors.outage_factors import OutageFactors
from ots_framework.physics.objective import Penalty, most_overloads
from ots_framework.problem.problem import Problem, as_problem
from ots_framework.solvers.program import Program
from ots_framework.solvers.request import Outcome, Request, Solution
from ots_framework.solvers.rows import Rows, combine, labelled, product

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr
    from linopy import LinearExpression, Variable

_TANGENTS = 16
_OUTAGES_PER_ROUND = 3
_FIRST_ROUND_SECONDS = 2.0
_CAP_MARGIN_MW = 1e-4
_TOLERANCE_MW = 1e-5


class DispatchModel:
    """A linopy model under construction, over the dimensions bus, branch and generator.

    `linopy` is the model itself. `dispatch` and `flow` are variables in MW; `angle` is θ·base_mva,
    which keeps the coefficients near 1. With scenarios, each has that dimension first.
    """

    # A model with steps of a user's own may add load or supply, so it leaves no stated limit out.
    has_own_steps: ClassVar[bool] = False

    def __init__(self, grid: Grid | Problem, penalties: Sequence[Penalty | None]) -> None:
        import pandas as pd
        from linopy import Model

        self.problem = problem = as_problem(grid)
        self.grid, self.network = problem.grid, problem.network
        self._networks = [n.for_any_demand() if self.has_own_steps else n for n in problem.networks]
        self.linopy = Model()
        self.buses = pd.Index(self.network.bus_ids, name="bus")
        self.branches = pd.Index(self.network.branch_ids, name="branch")
        self.generators = pd.Index(self.network.generator_ids, name="generator")
        self.scenarios = pd.Index(problem.names, name="scenario")
        self.overload: Variable | None = None
        # What the price of overloads is on: those themselves, or the worst of them.
        self._paid: Variable | None = None
        self._caps = most_overloads(penalties, len(self.branches))
        self._leading = [self.scenarios] if problem.scenarios else []
        self._opened = np.zeros(self.network.n_branches, dtype=bool)
        self._modelled_outages = np.zeros(len(problem.outages), dtype=bool)
        self._curved_cost: Variable | None = None
        self._unit_price = self.network.costs.unit_price
        self._has_cost = False
        self._row_labels: Any = None

    def add_dispatch(self, opened: np.ndarray | None = None) -> None:
        """Add the variables: each control within its range, the angles, and each flow within its limits.

        Parameters
        ----------
        opened : numpy.ndarray of bool, optional
            A mask of the branches whose flows are 0. By default, any branch that can open may carry 0.
        """
        import pandas as pd

        network = self.network
        low, high = self.each(lambda network: network.control_bounds).swapaxes(0, 1)
        links, shifters = pd.Index(network.link_ids, name="link"), self.branches[network.shifters]
        kinds = {"dispatch": self.generators, "link_flow": links, "phase_shift": shifters}
        edges = np.cumsum([0, *map(len, kinds.values())])
        self.controls = [
            self.add_state(name, index, low[:, first:last], high[:, first:last])
            for (name, index), first, last in zip(kinds.items(), edges, edges[1:], strict=False)
            if len(index)
        ]
        self.dispatch = self.controls[0]
        self.angle = self._add_angles("angle", [])

        low, high = self.each(lambda network: network.flow_bounds).swapaxes(0, 1)
        if opened is None:
            low[network.openable & (low > 0)] = high[network.openable & (high < 0)] = 0.0
        else:
            self._opened = opened
            low[:, opened] = high[:, opened] = 0.0
        self.flow = self.add_state("flow", self.branches, low, high)
        if self.problem.overload_price is not None:
            self._add_overloads()

    def _add_overloads(self) -> None:
        """|f| ≤ rating + overload, which is within its cap, and at most the `worst_overload`."""
        import pandas as pd

        self.overload = self._paid = self.add_state("overload", self.branches, 0.0, self._caps)
        self._price_overloads("rating", self.flow, self.per_scenario(self.branches, self.each(_soft_rating)))
        if self.problem.overload_measure == "worst":
            self._paid = self.add_state("worst_overload", pd.RangeIndex(1, name="worst"), 0.0, np.inf)
            each = combine(self.branches, np.ones((len(self.branches), 1)), self._paid)
            self.constrain("worst_overload", Rows.of(self.overload) <= each)

    def add_power_balance(self) -> None:
        """Σ p + Σ inflow − Σ outflow = demand, at every bus."""
        supply = self._supply(sparse.eye_array(self.network.n_controls))
        load = self.per_scenario(self.buses, self.each(lambda network: network.load))
        self.constrain("balance", supply - self._outflow(self.flow) == load)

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
        return self._mismatch(branches, self.network.mw_per_radian).expression()

    def kirchhoff_rows(self, branches: np.ndarray) -> Rows:
        """The same times the network's `row_scale`, which spares the solver a tiny reactance's inverse."""
        return self._mismatch(branches, self.network.row_rate)

    def add_kirchhoff(self, branches: np.ndarray) -> None:
        """Add x·f = θ_from − θ_to − shift for branches that are always closed.

        Parameters
        ----------
        branches : numpy.ndarray of bool
            A mask over `network.branch_ids`.
        """
        if branches.any():
            self.constrain("kirchhoff", self.kirchhoff_rows(branches) == 0)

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
        # After the loss of a generator the outputs are others, so each such outage has its own rows.
        alone = [number for number in numbers if listed.each[number].generators]
        for alike in filter(None, [[n for n in numbers if n not in alone], *([number] for number in alone)]):
            self._add_copies(alike)

    def _add_copies(self, numbers: list[int]) -> None:
        import pandas as pd

        listed, network = self.problem.outages, self.network
        self._modelled_outages[numbers] = True
        index = pd.Index([str(listed.labels[number]) for number in numbers], name="outage")
        left = np.tile(1.0 * ~self._opened, (len(numbers), 1))
        row, lost, share = listed.losses(np.array(numbers))
        left[row, lost] *= share
        name = f"after_{self._modelled_outages.sum()}"

        rating = self.each(_soft_emergency_rating)[:, None, :] * np.where(left > 0, left, 1)
        reach = np.where(left > 0, np.inf if self.overload is not None else rating, np.zeros_like(rating))
        flow = self.add_state(f"flow_{name}", [index, self.branches], -reach, reach)
        angle = self._add_angles(f"angle_{name}", [index])
        # Stated as a change from the intact grid, so that it keeps whatever a user has added to the balance.
        change = self._outflow(flow) - self._outflow(self.flow)
        if (outage := listed.each[numbers[0]]).generators:
            change = change - self._supply(
                outage.transfer(network.n_controls) - sparse.eye_array(network.n_controls)
            )
        self.constrain(f"balance_{name}", change == 0)
        self._add_bars_after_outages(name, numbers, index, angle, flow)
        if self.overload is not None:
            self._price_overloads(f"rating_{name}", flow, self.per_scenario([index, self.branches], rating))
        whole = Rows.of(flow) * labelled([index, self.branches], 1 / np.where(left > 0, left, 1))
        every = np.ones(network.n_branches, dtype=bool)
        mismatch = self._drop(every, network.row_rate, angle) - whole * self._per_branch(
            network.row_rate * network.reactance
        )
        self._tie_after_outages(name, numbers, mismatch, flow, labelled([index, self.branches], left) > 0)

    def _add_bars_after_outages(
        self, name: str, numbers: list[int], index: pd.Index, angle: Variable, flow: Variable
    ) -> None:
        """Only a model that can split buses has any."""

    def _tie_after_outages(
        self, name: str, numbers: list[int], mismatch: Rows, flow: Variable, present: xr.DataArray
    ) -> None:
        self.linopy.add_constraints(mismatch == 0, name=f"kirchhoff_{name}", mask=present)

    def minimise_cost(self) -> None:
        """min the mean over scenarios of Σ cost(p) + price·Σ overload, plus the cost of the openings.

        A curved cost is a variable held above its segments or tangents.
        """
        import pandas as pd

        problem, shares = self.problem, self.problem.shares
        linear = shares[:, None] * self.each(lambda network: network.costs.linear)
        terms = [(self._control_labels.ravel(), linear.ravel()), *self._opening_terms()]
        if self._paid is not None:
            price = np.repeat(shares, self._paid.shape[-1]) * (problem.overload_price or 0.0)
            terms.append((self._paid.labels.values.ravel(), price))
        if any(counts := [len(network.costs.curved) for network in problem.networks]):
            free = np.full(sum(counts), np.inf)
            self._curved_cost = self.add_variable(
                "curved_cost", pd.RangeIndex(len(free), name="curve"), -free, free
            )
            self._add_cost_lines([network.costs.initial_lines(_TANGENTS) for network in problem.networks])
            units = shares * self.each(lambda network: network.costs.unit_price)
            terms.append((self._curved_cost.labels.values, np.repeat(units, counts)))
        labels, weights = map(np.concatenate, zip(*terms, strict=True))
        self.linopy.add_objective(
            product([pd.RangeIndex(1, name="total")], weights[None], labels, self.linopy).expression().sum()
        )
        self._has_cost = True

    def _opening_terms(self) -> list[tuple[np.ndarray, np.ndarray]]:
        return []

    def add_variable(self, name: str, index: pd.Index, lower: Any, upper: Any) -> Variable:
        return self.linopy.add_variables(labelled(index, lower), labelled(index, upper), name=name)

    def add_state(self, name: str, index: pd.Index | list[pd.Index], lower: Any, upper: Any) -> Variable:
        """A variable that each scenario has for itself."""
        return self.linopy.add_variables(
            self.per_scenario(index, lower), self.per_scenario(index, upper), name=name
        )

    def constrain(self, name: str, constraint: Any) -> None:
        self.linopy.add_constraints(constraint, name=name)

    def each(self, read: Callable[[Network], Any]) -> np.ndarray:
        """What `read` gives for each scenario's network, stacked."""
        return np.array([read(network) for network in self._networks])

    def per_scenario(self, index: pd.Index | list[pd.Index], values: Any) -> xr.DataArray:
        """Values with a leading axis of scenarios, labelled; that axis goes if the problem has none."""
        coords = index if isinstance(index, list) else [index]
        values = np.broadcast_to(values, (len(self.scenarios), *map(len, coords)))
        return labelled([*self._leading, *coords], values if self._leading else values[0])

    def _per_branch(self, values: np.ndarray) -> xr.DataArray:
        return labelled(self.branches, values)

    def _add_angles(self, name: str, outer: list[pd.Index]) -> Variable:
        swing = np.full(self.network.n_buses, np.inf)
        swing[self.network.reference_buses] = 0.0
        return self.add_state(name, [*outer, self.buses], -swing, swing)

    def _outflow(self, flow: Variable) -> Rows:
        return combine(self.buses, self.network.incidence.T, flow)

    def _supply(self, settings: sparse.csr_array) -> Rows:
        """What is fed in at each bus if the controls are at `settings` times their values."""
        # A link's efficiency may differ between scenarios.
        injection = [network.injection @ settings for network in self.problem.networks]
        return combine(self.buses, injection if self._leading else injection[0], *self.controls)

    def _drop(self, branches: np.ndarray, rate: np.ndarray, angle: Variable) -> Rows:
        """rate·(θ_from − θ_to − shift)."""
        network, index, times = self.network, self.branches[branches], sparse.diags_array(rate)
        drop = combine(index, (times @ network.incidence / network.base_mva)[branches], angle)
        if len(network.shifters):
            drop = drop - combine(index, (times @ network.steering)[branches], *self.controls)
        return drop - labelled(index, (rate * network.shift)[branches])

    def _mismatch(self, branches: np.ndarray, rate: np.ndarray) -> Rows:
        own = sparse.diags_array(rate * self.network.reactance).tocsr()[branches]
        return self._drop(branches, rate, self.angle) - combine(self.branches[branches], own, self.flow)

    def _price_overloads(self, name: str, flow: Variable, rating: xr.DataArray) -> None:
        assert self.overload is not None
        is_rated = rating < np.inf
        limit = Rows.of(self.overload) + rating.where(is_rated, 0)
        for side, sign in (("above", 1), ("below", -1)):
            self.linopy.add_constraints(Rows.of(flow) * sign <= limit, name=f"{name}_{side}", mask=is_rated)

    @property
    def _control_labels(self) -> np.ndarray:
        labels = np.concatenate([variable.labels.values for variable in self.controls], axis=-1)
        return labels.reshape(len(self.scenarios), -1)

    def _add_cost_lines(self, by_scenario: list[Lines]) -> None:
        import pandas as pd

        assert self._curved_cost is not None
        above, slopes = [], []
        for lines, network in zip(by_scenario, self.problem.networks, strict=True):
            owner = sparse.eye_array(network.n_controls, format="csr")[lines.generator]
            above.append(owner[:, network.costs.curved])
            slopes.append(-sparse.diags_array(lines.slope) @ owner)
        name = f"cost_line_{len(self.linopy.constraints)}"
        intercepts = [lines.intercept for lines in by_scenario]
        index = pd.RangeIndex(sum(map(len, intercepts)), name=name)
        matrix = sparse.hstack([sparse.block_diag(above), sparse.block_diag(slopes)])
        labels = np.append(self._curved_cost.labels.values, self._control_labels)
        self.constrain(
            name, product([index], matrix, labels, self.linopy) >= labelled(index, np.concatenate(intercepts))
        )

    # What follows solves the model, and reads its solutions.

    def program(self) -> Program:
        """The model as it stands, compiled."""
        offset = float(self.problem.shares @ self.each(lambda network: network.costs.constant))
        program = Program.from_linopy(self.linopy, offset)
        self._row_labels = program.row_labels
        return attrs.evolve(program, unit=self.network.unit_mw, unit_price=self._unit_price)

    def columns(self, variable: Variable) -> np.ndarray:
        """Where a variable's entries stand in a solution's values."""
        return _places([v for _, v in self.linopy.variables.items()], variable.labels.values)

    def rows(self, name: str) -> np.ndarray:
        """Where a named constraint's entries stand in the last `program`; none if it is absent."""
        if name not in self.linopy.constraints:
            return np.empty(0, dtype=int)
        labels = self.linopy.constraints[name].labels.values.ravel()
        return np.flatnonzero(np.isin(self._row_labels, labels[labels >= 0]))

    def read(self, values: np.ndarray, variable: Variable) -> np.ndarray:
        """Scenarios × entries of a variable that each scenario has."""
        return values[self.columns(variable)].reshape(len(self.scenarios), -1)

    def settings(self, values: np.ndarray) -> np.ndarray:
        return np.hstack([self.read(values, variable) for variable in self.controls])

    def overload_costs(self, values: np.ndarray) -> np.ndarray:
        if self._paid is None:
            return np.zeros(len(self.scenarios))
        return (self.problem.overload_price or 0.0) * self.read(values, self._paid).sum(axis=1)

    def topology(self, values: np.ndarray) -> np.ndarray:
        return ~self._opened

    def splits_in(self, values: np.ndarray) -> tuple[Split, ...]:
        return ()

    def run(
        self,
        solver: str,
        request: Request,
        accuracy: float,
        adapt: Callable[[Program], Program] = lambda p: p,
    ) -> Solution:
        """Solve, and `refine`, until a solution needs nothing more. `adapt` alters each round's program."""
        previous, nodes, bound, round_seconds = Solution(Outcome.STOPPED), 0, -math.inf, _FIRST_ROUND_SECONDS
        while True:
            program = adapt(self.program())
            if has_choices := (program.integer & (program.lower < program.upper)).any():
                program = self._with_looser_caps(program)
            # A MILP that lacks outages is not worth solving to the end before a look at its incumbent.
            is_partial = has_choices and not self._modelled_outages.all()
            deadline = request.deadline.within(round_seconds if is_partial else math.inf)
            solution = solvers.run(program, solver, attrs.evolve(request, deadline=deadline))
            nodes = nodes + solution.nodes
            bound = max(bound, solution.bound)
            stopped = solution.outcome is Outcome.STOPPED
            if stopped and request.deadline.expired:
                latest = previous if solution.values is None else solution
                return attrs.evolve(latest, outcome=Outcome.STOPPED, bound=bound, nodes=nodes)
            is_new = not _same_point(solution, previous)
            refined = solution.values is not None and is_new and self.refine(solution.values, accuracy)
            if not (refined or stopped):
                return attrs.evolve(solution, bound=bound, nodes=nodes)
            round_seconds *= 1 if not stopped else 1.5 if refined else 3
            previous = previous if solution.values is None else solution

    def _with_looser_caps(self, program: Program) -> Program:
        """A relaxation. HiGHS cuts off optima where `no_worse` leaves room as small as its own tolerance."""
        if self.overload is None:
            return program
        columns = self.columns(self.overload).ravel()
        looser = program.upper[columns] + _CAP_MARGIN_MW * self.network.unit_mw
        return program.with_bounds(columns, program.lower[columns], looser)

    def refine(self, values: np.ndarray, accuracy: float) -> bool:
        """Add the outages that a solution violates most, and tangents for costs to the share `accuracy`."""
        violated, lines = self._violated_outages(values), self._missing_lines(values, accuracy)
        self.add_outages(violated)
        if is_short := any(len(own.slope) for own in lines):
            self._add_cost_lines(lines)
        return is_short or bool(violated)

    def _missing_lines(self, values: np.ndarray, accuracy: float) -> list[Lines]:
        if self._curved_cost is None:
            return []
        tables = [network.costs for network in self.problem.networks]
        modelled = np.split(
            values[self.columns(self._curved_cost)], np.cumsum([len(t.curved) for t in tables])
        )
        # Nothing presses the curves of a scenario with no weight down, and nothing hangs on them.
        accuracies = np.where(self.problem.shares > 0, accuracy, np.inf)
        cases = zip(self.problem.networks, self.settings(values), modelled, accuracies, strict=False)
        return [
            n.costs.missing_lines(settings, own, share, n.fixed_cost) for n, settings, own, share in cases
        ]

    def _violated_outages(self, values: np.ndarray) -> list[int]:
        outages = self.problem.outages
        if self._modelled_outages.all():
            return []
        factors = OutageFactors(outages, self.topology(values), self.splits_in(values))
        harm = np.zeros(len(outages))
        paid = np.minimum(0.0 if self._paid is None else self.read(values, self._paid), self._caps)
        states = self.read(values, self.flow), self.read(values, self.dispatch)
        for network, flows, dispatch, allowed in zip(self.problem.networks, *states, paid, strict=True):
            for numbers, excess in factors.excesses(flows, dispatch, network):
                harm[numbers] = np.maximum(harm[numbers], (excess - allowed).max(axis=1))
        harm[self._modelled_outages] = 0.0
        worst = np.argsort(-harm)[:_OUTAGES_PER_ROUND]
        return worst[harm[worst] > _TOLERANCE_MW * self.network.unit_mw].tolist()


def _soft_rating(network: Network) -> np.ndarray:
    return network.reachable(network.rating, network.limits)


def _soft_emergency_rating(network: Network) -> np.ndarray:
    return network.reachable(network.emergency_rating, network.emergency_limits)


def _places(variables: list[Variable], labels: np.ndarray) -> np.ndarray:
    every = np.concatenate([variable.labels.values.ravel() for variable in variables])
    return np.searchsorted(every[every >= 0], labels)


def _same_point(solution: Solution, previous: Solution) -> bool:
    """Whether the last rows fell within the solver's tolerance and changed nothing."""
    if solution.values is None or previous.values is None or len(solution.values) != len(previous.values):
        return False
    return math.isclose(np.abs(solution.values - previous.values).max(), 0, abs_tol=1e-12)
