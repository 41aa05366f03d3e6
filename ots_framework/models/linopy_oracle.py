"""The plain oracle: a fresh linopy model for every topology, on any solver."""

import numpy as np

from ots_framework import solvers
from ots_framework.common.errors import OutOfTime
from ots_framework.grid.grid import Grid
from ots_framework.models.dispatch_model import DispatchModel
from ots_framework.oracles.base import OPFOracle
from ots_framework.oracles.point import OperatingPoint
from ots_framework.oracles.warm import penalties
from ots_framework.physics.factors.outage_factors import OutageFactors
from ots_framework.physics.topology import Topology
from ots_framework.problem.features import DISPATCH_FEATURES
from ots_framework.problem.problem import Problem
from ots_framework.solvers.request import Outcome, Request, Solution


class LinopyOracle(OPFOracle):
    """Builds and solves each DC-OPF anew. Slow, stateless and easy to read: the reference.

    Parameters
    ----------
    grid : Grid or Problem
        What is to be priced.
    solver : {"highs", "gurobi", "cplex", "scip"}, default "highs"
        The solver for each LP.

    Examples
    --------
    >>> import ots_framework as ots
    >>> round(ots.LinopyOracle(ots.read_grid("paper7"), solver="highs").solve([7]).cost, 2)
    2.5
    """

    honours = DISPATCH_FEATURES
    is_dc_opf = True

    def __init__(self, grid: Grid | Problem, solver: str = "highs") -> None:
        super().__init__(grid)
        solvers.check_solver(solver)
        self.solver = solver

    def optimise(self, closed: np.ndarray) -> OperatingPoint | None:
        if OutageFactors(self.problem.outages, Topology(closed)).islanding().any():
            return None
        model = DispatchModel(self.problem, penalties(self.problem, self.deadline))
        model.add_dispatch(opened=~closed)
        model.add_power_balance()
        model.add_kirchhoff(closed)
        model.minimise_cost()

        solution = model.run(self.solver, Request(self.deadline), accuracy=1e-9)
        if solution.outcome is Outcome.STOPPED:
            raise OutOfTime
        return None if solution.values is None else operating_point(model, solution)


def operating_point(model: DispatchModel, solution: Solution) -> OperatingPoint:
    """A solution of a model, with its exact generation cost. Prices are NaN where it has no duals."""
    problem, values = model.problem, solution.values
    assert values is not None
    flows, angles = model.read(values, model.flow), model.read(values, model.angle)
    prices = _duals(model, solution, "balance", model.network.n_buses)
    if firsts := [bar.bus for bar in model.topology(values).bars]:
        own = np.searchsorted(splittable := np.flatnonzero(model.network.splittable), firsts)
        over_first = model.read(values, model.linopy.variables["bar_angle_intact"])
        angles = np.hstack([angles, angles[:, firsts] + over_first[:, own]])
        over_first = _duals(model, solution, "bar_balance_intact", len(splittable))
        prices = np.hstack([prices, prices[:, firsts] + over_first[:, own]])
    angles = angles / model.network.base_mva
    points = [
        OperatingPoint.of(
            network, settings, float(penalty), flows=flows[s], angles=angles[s], prices=prices[s]
        )
        for s, (network, settings, penalty) in enumerate(
            zip(problem.networks, model.settings(values), model.overload_costs(values), strict=True)
        )
    ]
    return OperatingPoint.mean(points, problem.shares)


def _duals(model: DispatchModel, solution: Solution, name: str, width: int) -> np.ndarray:
    """Of a row that each scenario has, per MWh in that scenario."""
    rows, shares = model.rows(name).reshape(len(model.scenarios), -1), model.problem.shares
    if solution.duals is None or not rows.size:
        return np.full((len(shares), width), np.nan)
    return solution.duals[rows] / np.where(shares > 0, shares, np.nan)[:, None]
