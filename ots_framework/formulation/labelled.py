"""The parts of a linopy model that the DC-OPF and the switching MILP share."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np
from scipy import sparse

from ots_framework import solvers
from ots_framework.grid.cost_table import Lines
from ots_framework.grid.grid import Grid
from ots_framework.solvers.program import Program
from ots_framework.solvers.request import Outcome, Request, Solution

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr
    from linopy import LinearExpression, Variable

_TANGENTS = 16


class DispatchModel:
    """A linopy model under construction, over the dimensions bus, branch and generator.

    `linopy` is the model itself. `dispatch` and `flow` are variables in MW; `angle` is
    θ·base_mva, which keeps the coefficients near 1.
    """

    def __init__(self, grid: Grid) -> None:
        import pandas as pd
        from linopy import Model

        self.grid = grid
        self.network = grid.network
        self.linopy = Model()
        self.buses = pd.Index(self.network.bus_ids, name="bus")
        self.branches = pd.Index(self.network.branch_ids, name="branch")
        self.generators = pd.Index(self.network.generator_ids, name="generator")
        self._curved_cost: Variable | None = None

    def add_dispatch(self, opened: np.ndarray | None = None) -> None:
        """p_min ≤ p ≤ p_max; one angle per island is 0; each flow is within its limits.

        With a mask `opened` those flows are 0. Without, any branch that can open may carry 0.
        """
        network = self.network
        flow_min, flow_max = np.array(network.flow_bounds)
        if opened is None:
            flow_min[network.openable & (flow_min > 0)] = 0.0
            flow_max[network.openable & (flow_max < 0)] = 0.0
        else:
            flow_min[opened] = flow_max[opened] = 0.0
        swing = np.full(network.n_buses, np.inf)
        swing[network.reference_buses] = 0.0
        self.dispatch = self.add_variable("dispatch", self.generators, *network.control_bounds)
        self.angle = self.add_variable("angle", self.buses, -swing, swing)
        self.flow = self.add_variable("flow", self.branches, flow_min, flow_max)

    def add_power_balance(self) -> None:
        """Σ p + Σ inflow − Σ outflow = demand, at every bus."""
        network = self.network
        supply = combine(self.buses, network.generator_incidence, self.dispatch)
        outflow = combine(self.buses, network.incidence.T, self.flow)
        self.constrain("balance", supply - outflow == labelled(self.buses, network.load))

    def kirchhoff_mismatch(self, branches: np.ndarray) -> LinearExpression:
        """(θ_from − θ_to − shift)/|x| − sign(x)·f in MW, for a mask of branches; 0 when closed."""
        network, index = self.network, self.branches[branches]
        rate = network.mw_per_radian
        drop = sparse.diags_array(rate / network.base_mva) @ network.incidence
        sign = sparse.diags_array(np.sign(network.reactance)).tocsr()
        return (
            combine(index, drop[branches], self.angle)
            - combine(index, sign[branches], self.flow)
            - labelled(index, (rate * network.shift)[branches])
        )

    def add_kirchhoff(self, branches: np.ndarray) -> None:
        """x·f = θ_from − θ_to − shift, on a mask of branches that are always closed."""
        if branches.any():
            self.constrain(
                "kirchhoff",
                self.kirchhoff_mismatch(branches)
                * labelled(self.branches[branches], self.network.row_scale[branches])
                == 0,
            )

    def minimise_cost(self) -> None:
        """min Σ cost(p). A curved cost is a variable held above its segments or tangents."""
        costs = self.network.costs
        total = (self.dispatch * labelled(self.generators, costs.linear)).sum()
        if len(costs.curved):
            free = np.full(len(costs.curved), np.inf)
            self._curved_cost = self.add_variable("curved_cost", self.generators[costs.curved], -free, free)
            self._add_cost_lines(costs.initial_lines(_TANGENTS))
            total += costs.unit_price * self._curved_cost.sum()
        self.linopy.add_objective(total)

    def add_variable(self, name: str, index: pd.Index, lower: Any, upper: Any) -> Variable:
        return self.linopy.add_variables(labelled(index, lower), labelled(index, upper), name=name)

    def constrain(self, name: str, constraint: Any) -> None:
        self.linopy.add_constraints(constraint, name=name)

    def columns(self, variable: Variable) -> np.ndarray:
        """Where a variable's entries stand in a solution's values."""
        import pandas as pd

        return pd.Index(self.linopy.matrices.vlabels).get_indexer(variable.labels.values)

    def program(self) -> Program:
        network = self.network
        program = Program.from_linopy(self.linopy, offset=network.costs.constant)
        return attrs.evolve(program, unit=network.unit_mw, unit_price=network.costs.unit_price)

    def run(self, solver: str, request: Request, accuracy: float) -> Solution:
        """Solve, adding tangents until quadratic costs are right to the share `accuracy`."""
        previous = Solution(Outcome.STOPPED)
        while True:
            solution = solvers.run(self.program(), solver, request)
            if solution.outcome is Outcome.STOPPED:
                latest = previous if solution.values is None else solution
                bound = max(solution.bound, previous.bound)
                return attrs.evolve(latest, outcome=Outcome.STOPPED, bound=bound)
            if solution.values is None or self._curved_cost is None:
                return solution
            dispatch = solution.values[self.columns(self.dispatch)]
            modelled = solution.values[self.columns(self._curved_cost)]
            lines = self.network.costs.missing_lines(dispatch, modelled, accuracy)
            if not len(lines.slope) or _same_point(solution, previous):
                return solution
            self._add_cost_lines(lines)
            previous = solution

    def _add_cost_lines(self, lines: Lines) -> None:
        import pandas as pd

        assert self._curved_cost is not None
        name = f"cost_line_{len(self.linopy.constraints)}"
        index = pd.RangeIndex(len(lines.slope), name=name)
        owner = sparse.eye_array(self.network.n_generators, format="csr")[lines.generator]
        above = combine(index, owner[:, self.network.costs.curved], self._curved_cost)
        line = combine(index, sparse.diags_array(lines.slope) @ owner, self.dispatch)
        self.constrain(name, above - line >= labelled(index, lines.intercept))


def _same_point(solution: Solution, previous: Solution) -> bool:
    """Whether the last tangents fell within the solver's tolerance and changed nothing."""
    if solution.values is None or previous.values is None:
        return False
    return math.isclose(np.abs(solution.values - previous.values).max(), 0, abs_tol=1e-12)


def labelled(index: pd.Index, values: Any) -> xr.DataArray:
    import xarray as xr

    return xr.DataArray(np.array(values, dtype=float), coords=[index])


def combine(index: pd.Index, matrix: Any, variable: Variable) -> LinearExpression:
    """The product of a sparse matrix and a one-dimensional variable, with rows labelled `index`."""
    import xarray as xr
    from linopy import LinearExpression
    from linopy.constants import TERM_DIM

    matrix = sparse.csr_array(matrix)
    counts = np.diff(matrix.indptr)
    filled = np.arange(counts.max(initial=1)) < counts[:, None]
    # An empty row keeps one zero term, or linopy would drop a constraint that may be violated.
    labels = np.full(filled.shape, -1)
    labels[:, 0] = variable.labels.values[0] if variable.size else -1
    labels[filled] = variable.labels.values[matrix.indices]
    coefficients = np.zeros(filled.shape)
    coefficients[filled] = matrix.data
    dims = (index.name, TERM_DIM)
    data = xr.Dataset({"coeffs": (dims, coefficients), "vars": (dims, labels)}, {index.name: index})
    return LinearExpression(data, variable.model)
