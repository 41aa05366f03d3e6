"""How far demand can move before a topology has no dispatch."""

from itertools import groupby

import attrs
import numpy as np
from scipy import sparse

from ots_framework.actions.plan import Plan
from ots_framework.common.runtime import Deadline
from ots_framework.oracles.dispatch import DispatchSolver
from ots_framework.physics.dispatch_lp import DispatchLP
from ots_framework.physics.factors.outage_factors import OutageFactors
from ots_framework.physics.factors.outages import Outages
from ots_framework.physics.topology import Topology
from ots_framework.problem.problem import Problem


@attrs.frozen
class DemandMargin:
    """Every bus's demand can `fall` and `rise` together by these fractions. Neither is tried beyond 1."""

    fall: float
    rise: float


def demand_margins(problem: Problem, plans: list[Plan], deadline: Deadline) -> list[DemandMargin | None]:
    """For a problem with one demand: the room within its hard limits, or None with no dispatch at all."""
    margins: list[DemandMargin | None] = []
    for rewiring, alike in groupby(plans, key=problem.rewiring):
        topologies = [problem.network.closed(plan) for plan in alike]
        margins += _margins(problem.rewired(rewiring), topologies, deadline)
    return margins


def _margins(problem: Problem, topologies: list[np.ndarray], deadline: Deadline) -> list[DemandMargin | None]:
    network, price = problem.network, problem.overload_price
    demand = np.array([bus.demand for bus in problem.grid.buses if bus.in_service])
    size = float(np.abs(demand).sum()) or 1.0
    # Where overloads are allowed, an outage still limits the units that take over.
    outages = problem.outages if price is None else Outages(network, problem.outages.moving)

    def furthest(sign: float) -> list[float | None]:
        layout = DispatchLP(network, penalty=problem.penalty())
        program, layout.curved_cost = layout.program, np.empty(0, dtype=int)
        more = np.zeros((len(program.row_lower), 1))
        more[layout.balance, 0] = -sign * demand / size
        program = program.with_columns(np.zeros(1), np.array([size]))
        # The true costs stay, faintly: with none at all, the simplex wanders among ties.
        cost = np.append(1e-7 * layout.program.cost, -network.costs.typical_price)
        layout.program = attrs.evolve(
            program, cost=cost, offset=0.0, matrix=sparse.hstack([layout.program.matrix, more])
        )
        solver = DispatchSolver(layout)
        found = (solver.optimum(OutageFactors(outages, Topology(closed)), deadline) for closed in topologies)
        return [None if values is None else float(values[-1] / size) + 0.0 for values in found]

    return [
        None if fall is None or rise is None else DemandMargin(fall, rise)
        for fall, rise in zip(furthest(-1), furthest(1), strict=True)
    ]
