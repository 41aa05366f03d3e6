"""The plain oracle: a fresh linopy model for every topology, on any solver."""

import numpy as np

from ots_framework import solvers
from ots_framework.common.errors import OutOfTime
from ots_framework.formulation.labelled import DispatchModel
from ots_framework.grid.grid import Grid
from ots_framework.oracles.base import OPFOracle
from ots_framework.oracles.result import OperatingPoint
from ots_framework.solvers.request import Outcome, Request


class LinopyOracle(OPFOracle):
    """Builds and solves each DC-OPF anew. Slow, stateless and easy to read: the reference.

    >>> import ots_framework as ots
    >>> round(ots.LinopyOracle(ots.read_grid("paper7"), solver="highs").solve([7]).cost, 2)
    2.5
    """

    def __init__(self, grid: Grid, solver: str = "highs") -> None:
        super().__init__(grid)
        solvers.check_solver(solver)
        self.solver = solver

    def optimise(self, closed: np.ndarray) -> OperatingPoint | None:
        network = self.network
        model = DispatchModel(self.grid)
        model.add_dispatch(opened=~closed)
        model.add_power_balance()
        model.add_kirchhoff(closed)
        model.minimise_cost()

        solution = model.run(self.solver, Request(self.deadline), accuracy=1e-9)
        if solution.outcome is Outcome.STOPPED:
            raise OutOfTime
        if solution.values is None or solution.duals is None:
            return None
        dispatch = solution.values[model.columns(model.dispatch)]
        return OperatingPoint(
            cost=network.costs.total(dispatch),
            dispatch=dispatch,
            flows=solution.values[model.columns(model.flow)],
            angles=solution.values[model.columns(model.angle)] / network.base_mva,
            prices=solution.duals[: network.n_buses],  # The balance rows come first.
        )
