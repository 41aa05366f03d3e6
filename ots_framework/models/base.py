"""The `OTSModel` interface, and the constraint families that every formulation needs."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Protocol

import attrs
import numpy as np

from ots_framework import solvers
from ots_framework.common.errors import InputError
from ots_framework.common.files import PathLike, replacing
from ots_framework.common.runtime import Deadline
from ots_framework.common.validation import check_whole
from ots_framework.formulation.labelled import DispatchModel, combine, labelled
from ots_framework.formulation.precision import price_doubt, switch_doubt
from ots_framework.grid.components import Id
from ots_framework.grid.grid import Grid
from ots_framework.results.big_m import BigM
from ots_framework.solvers.highs import write_program
from ots_framework.solvers.request import Outcome, Request


@attrs.frozen
class ModelSolution:
    """A MILP's own answer, neither reconnected nor re-priced.

    `status` is "solved" (to the gap asked), "infeasible" or "stopped". `open_branches` and
    `objective` are None without an incumbent. `bound` is the MILP's dual bound, per hour.
    """

    status: str
    open_branches: tuple[Id, ...] | None
    objective: float | None
    bound: float


class OTSModel(DispatchModel, ABC):
    """A switching MILP in linopy. A subclass writes `build`, or replaces one of the `add_*` steps.

    `linopy` is the model, open to more constraints. Its variables are `dispatch`, `flow`, `angle`
    and `closed`, a binary for each branch in `switches`.

    >>> import ots_framework as ots
    >>> grid = ots.read_grid("paper7")
    >>> model = ots.BigMModel(grid, ots.SpanningTree().compute(grid))
    >>> _ = model.linopy.add_constraints(model.closed.sel(branch=7) == 1)
    >>> round(model.solve().objective, 2)
    3.5
    """

    def __init__(self, grid: Grid, big_m: BigM, *, max_open: int | None = None) -> None:
        super().__init__(grid)
        if max_open is not None:
            check_whole("max_open", max_open)
        big_m.check_covers(grid)
        self.big_m = big_m
        self.max_open = max_open
        self.openable = self.network.openable
        self.switches = self.branches[self.openable]
        self.limits = self.network.limits
        self.build()
        self._built_constraints = len(self.linopy.constraints)

    @abstractmethod
    def build(self) -> None:
        """Add the variables, the constraints and the objective."""

    @property
    def proves_bound(self) -> bool:
        """Whether this MILP's dual bound holds for the true problem."""
        return self.big_m.proves(self.grid, self.max_open)

    @property
    def doubt(self) -> str | None:
        """Why no solver's verdict on this MILP can be trusted, if its coefficients are too far apart."""
        big_m = np.zeros(self.network.n_branches)
        big_m[self.openable] = [self.big_m[branch] for branch in self.switches]
        return price_doubt(self.network) or switch_doubt(self.network, self.limits, big_m)

    @property
    def is_unmodified(self) -> bool:
        """Whether this is one of the package's own models, with no constraint added since."""
        is_ours = type(self).__module__.startswith(f"{__package__}.")
        return is_ours and len(self.linopy.constraints) == self._built_constraints

    def add_switches(self) -> None:
        """z ∈ {0, 1} for each branch that can open, 1 for closed. Bridges get none."""
        self.closed = self.linopy.add_variables(coords=[self.switches], binary=True, name="closed")

    def add_switched_ratings(self) -> None:
        """z·f_min ≤ f ≤ z·f_max, where the range reflects both the rating and the angle limits."""
        if len(self.switches):
            flow = self.flow.sel(branch=self.switches)
            most = labelled(self.switches, self.limits.flow_max[self.openable])
            least = labelled(self.switches, self.limits.flow_min[self.openable])
            self.constrain("rating_forward", flow - most * self.closed <= 0)
            self.constrain("rating_backward", flow - least * self.closed >= 0)

    def add_opening_budget(self) -> None:
        """Σ (1 − z) ≤ L."""
        if self.max_open is not None and self.max_open < len(self.switches):
            self.constrain("budget", self.closed.sum() >= len(self.switches) - self.max_open)

    def add_connectivity(self, *, always: bool = False) -> None:
        """Each bus draws one token from its reference bus over closed branches.

        A split answer can be reconnected at no cost unless an angle limit forbids zero flow, so
        only those rare grids get these rows by default.
        """
        network = self.network
        if "tokens" in self.linopy.variables or (network.can_idle[self.openable].all() and not always):
            return
        most = np.full(network.n_branches, float(network.n_buses))
        tokens = self.add_variable("tokens", self.branches, -most, most)
        drawn = np.ones(network.n_buses)
        drawn[network.reference_buses] -= np.bincount(network.island)
        inflow = combine(self.buses, -network.incidence.T, tokens)
        self.constrain("token_balance", inflow == labelled(self.buses, drawn))
        carried, room = tokens.sel(branch=self.switches), network.n_buses * self.closed
        self.constrain("token_forward", carried - room <= 0)
        self.constrain("token_backward", carried + room >= 0)

    def solve(
        self,
        solver: str = "highs",
        *,
        time_limit: float = math.inf,
        gap: float = 1e-3,
        threads: int = 1,
        seed: int = 0,
        start: Iterable[Id] | None = None,
    ) -> ModelSolution:
        """Solve the MILP as it stands. `time_limit` is in seconds; `start` lists open branches."""
        plan = None if start is None else self.network.closed(self.grid.branch_ids(start))
        return self.search(solver, Request(Deadline(time_limit), gap, threads, seed), plan)

    def search(
        self,
        solver: str,
        request: Request,
        start: np.ndarray | None = None,
        on_plan: Callable[[np.ndarray], object] = lambda _: None,
    ) -> ModelSolution:
        """`solve` for the library's own use: `on_plan` hears each incumbent's topology."""
        columns = self.columns(self.closed)

        def topology(values: np.ndarray) -> np.ndarray:
            closed = self.network.closed()
            closed[self.openable] = values[columns] > 0.5
            return closed

        def on_solution(_: float, values: np.ndarray) -> None:
            on_plan(topology(values))

        # The gap must also cover the tangents' error and the step from objective to priced cost.
        gap = request.gap * (0.8 if self.network.costs.quadratic.any() else 0.99)
        values = {} if start is None else dict(zip(columns.tolist(), 1.0 * start[self.openable], strict=True))
        request = attrs.evolve(request, gap=gap, start=values, on_solution=on_solution)
        solution = self.run(solver, request, accuracy=max(gap / 5, 1e-8))
        if solution.values is None:
            return ModelSolution(solution.outcome.value, None, None, solution.bound)
        opened = self.network.ids(~topology(solution.values))
        return ModelSolution(solution.outcome.value, opened, solution.objective, solution.bound)

    def admits(self, closed: np.ndarray, solver: str = "highs") -> bool:
        """Whether the MILP, with whatever was added to it, has a solution in this topology."""
        states = closed[self.openable]
        fixed = self.program().with_bounds(self.columns(self.closed), states, states)
        return solvers.run(fixed, solver).outcome is Outcome.SOLVED

    def write(self, path: PathLike) -> None:
        """Write the MILP as an .lp or .mps file, with the constant part of the cost."""
        if Path(path).suffix not in (".lp", ".mps"):
            raise InputError(f"{path}: a model is written as .lp or .mps")
        problem = self.program()
        with replacing(path) as scratch:
            if problem.indicators is None:
                write_program(problem, scratch, self._column_names())
            elif scratch.suffix == ".lp":
                self.linopy.to_file(scratch, progress=False)
            else:
                raise InputError(f"{path}: a model with indicator constraints is written as .lp")

    def _column_names(self) -> list[str]:
        """Names such as flow_12; ids that a file format might not take are replaced by positions."""
        names = []
        for name, variable in self.linopy.variables.items():
            labels = variable.labels
            ids = list(labels.indexes[labels.dims[0]]) if labels.ndim == 1 else []
            if not ids or not all(str(i).isascii() and str(i).isalnum() for i in ids):
                ids = list(range(labels.size))
            stem = "".join(c if c.isascii() and c.isalnum() else "_" for c in name)
            names += [f"{stem}_{i}" for i, at in zip(ids, labels.values.ravel(), strict=True) if at >= 0]
        return names


class ModelFactory(Protocol):
    """An `OTSModel` class, or any function that is called like one."""

    def __call__(self, grid: Grid, big_m: BigM, *, max_open: int | None = None) -> OTSModel: ...
