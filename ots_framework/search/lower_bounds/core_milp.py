"""The core relaxation as a MILP.

Branches outside the core carry any flow that they could carry when closed or open, and do not count
against the budget. Take any true solution: its closed core branches fall into parts, whose angles
can be shifted apart freely because no other equation ties them. Shift them so that some open core
branches join the parts with no mismatch; then each open core branch has a path inside the core.
So longest paths *within the core* are valid big-Ms here, and they are small.
"""

import attrs
import numpy as np

from ots_framework import solvers
from ots_framework.actions.rules import SwitchRows
from ots_framework.common.errors import SolverError
from ots_framework.common.runtime import Deadline
from ots_framework.grid.cost_table import Lines
from ots_framework.grid.graph.blocks import Block
from ots_framework.grid.network import Network
from ots_framework.oracles.point import OperatingPoint
from ots_framework.physics import formulation
from ots_framework.physics.cycles import cycle_inequalities
from ots_framework.physics.dispatch_lp import DispatchLP
from ots_framework.physics.path_big_ms import path_big_ms
from ots_framework.physics.precision import cost_precision_fault, switch_precision_fault, too_wide
from ots_framework.problem.problem import Problem
from ots_framework.solvers.program import Program
from ots_framework.solvers.request import Outcome, Request
from ots_framework.solvers.rows import Rows

_COST_ACCURACY = 1e-8
_TRANSPORT_ROUNDS = 20
_CYCLES_PER_SWITCH = 2


@attrs.frozen(eq=False)
class Relaxed:
    """`closed` is the best relaxed topology found, if any, with everything outside the core closed."""

    bound: float
    solved: bool
    closed: np.ndarray | None = None
    objective: float = np.inf
    refined_costs: bool = False


class CoreMILP:
    """A core is a mask of `candidates`. Fixed branches on cycles always keep Kirchhoff's law."""

    def __init__(
        self,
        problem: Problem,
        rules: SwitchRows | None = None,
        guess: OperatingPoint | None = None,
        overload: float = np.inf,
    ) -> None:
        """For the intact grid of a problem with no scenarios.

        Quadratic costs get their first tangents at `guess`. No optimum passes a rating by more than
        `overload` MW, which limits the flows that a price on overloads leaves free.
        """
        network, price = problem.network, problem.overload_price
        if price is not None and np.isfinite(overload):
            network = Network(problem.grids[0], max(overload, network.unit_mw))
        self._network, self._max_open = network, problem.max_open
        self._rules, self._opening_costs = rules or problem.openings.rules, problem.openings.costs
        self._layout = DispatchLP(network, tangents=4, penalty=problem.penalty())
        self.limits = network.limits
        # Leaving a branch out of the core is always valid, so the doubtful ones never join it.
        sound = self.limits.proven & ~too_wide(network, self.limits) & (cost_precision_fault(network) is None)
        # At a bus that may be split, a branch's end need not have the bus's angle.
        self._at_splittable_bus = network.splittable[network.from_bus] | network.splittable[network.to_bus]
        sound &= ~self._at_splittable_bus
        self.candidates, self.always = network.openable & sound, ~network.openable & sound
        self._precision_fault: str | None = None
        self._cheapest_excluded = np.inf
        self._weights = np.maximum(self.limits.weight, network.shift_reach)
        self._needed_links: list[np.ndarray] = []
        self._excluded: list[np.ndarray] = []
        if guess is not None:
            curved = np.flatnonzero(network.costs.quadratic)
            self._add_lines(network.costs.tangents(curved, guess.settings[curved]))

    def obstacle(self) -> str | None:
        """What keeps even the largest core from being exact, if anything."""
        network = self._network
        if not self.limits.proven.all():
            return "some unrated branches have no provable flow limit"
        if (self.candidates | self.always).all():
            return self._precision_fault
        return (
            cost_precision_fault(network)
            or switch_precision_fault(network, self.limits)
            or "some flows are too large"
        )

    def transport_bound(self, deadline: Deadline) -> float:
        """The bound with an empty core: an LP."""
        bound = -np.inf
        for _ in range(_TRANSPORT_ROUNDS):
            relaxed = self.solve(np.zeros_like(self.candidates), "highs", Request(deadline), accuracy=1e-6)
            bound = max(bound, relaxed.bound)
            if not relaxed.refined_costs:
                break
        return bound

    def closed_bound(self, kept: np.ndarray, deadline: Deadline) -> float:
        """A bound on the plans that leave these branches closed, from Kirchhoff's law on them alone."""
        free = ~self.always
        free[kept] = False
        free |= self._at_splittable_bus
        solution = solvers.run(
            self._layout.without_kirchhoff(np.flatnonzero(free)), "highs", Request(deadline)
        )
        return solution.bound

    def solve(
        self,
        core: np.ndarray,
        solver: str,
        request: Request,
        start: np.ndarray | None = None,
        accuracy: float = _COST_ACCURACY,
    ) -> Relaxed:
        program, binaries = self._program(core & self.candidates, request.deadline)
        switches = np.flatnonzero(core & self.candidates)
        if start is not None:
            request = attrs.evolve(
                request, start=dict(zip(binaries.tolist(), 1.0 * start[switches], strict=True))
            )
        hear, ceiling = request.on_bound, self._cheapest_excluded
        request = attrs.evolve(request, on_bound=lambda bound: hear(min(bound, ceiling)))
        solution = solvers.run(program, solver, request)
        solution = attrs.evolve(solution, bound=min(solution.bound, ceiling))
        if solution.outcome is Outcome.INFEASIBLE and start is not None and not self._excluded:
            raise SolverError(f"{solver} calls a relaxation infeasible that has a solution")
        solved = solution.outcome is not Outcome.STOPPED
        if solution.values is None:
            return Relaxed(solution.bound, solved)
        closed = self._network.all_closed
        closed[switches] = solution.values[binaries] > 0.5
        lines = self._layout.missing_lines(solution.values, accuracy)
        self._add_lines(lines)
        return Relaxed(solution.bound, solved, closed, solution.objective, len(lines.slope) > 0)

    def exclude(self, closed: np.ndarray, cost: float) -> None:
        """Rule out a topology, once it has been priced. It takes effect when the core is everything."""
        if self._network.is_disconnected(closed):
            self._needed_links += self._network.missing_links(closed)
        else:
            self._excluded.append(closed)
            self._cheapest_excluded = min(self._cheapest_excluded, cost)

    def _add_lines(self, lines: Lines) -> None:
        self._layout.program = self._layout.program.with_constraints(self._layout.above(lines))

    def _program(self, core: np.ndarray, deadline: Deadline) -> tuple[Program, np.ndarray]:
        layout, switches = self._layout, np.flatnonzero(core)
        relaxed = layout.without_kirchhoff(np.flatnonzero(~self.always))
        if not len(switches):
            return relaxed, switches
        big_m = self._big_ms(core, deadline)
        if (wide := too_wide(self._network, self.limits, big_m) & core).any():
            self._precision_fault = switch_precision_fault(self._network, self.limits, big_m)
            self.candidates = self.candidates & ~wide
            return self._program(core & ~wide, deadline)
        big_m = big_m[switches]
        program, binaries = layout.with_switches(
            relaxed, switches, (big_m, big_m), self.limits, self._max_open
        )
        costs = self._opening_costs[switches]
        program.cost[binaries] = -costs
        program = attrs.evolve(program, offset=program.offset + costs.sum())
        closed, rules = Rows.of(binaries), self._rules.within(switches)
        fixed, count = np.flatnonzero(self.always), _CYCLES_PER_SWITCH * len(switches)
        rows = [
            formulation.opened_at_most(closed, rules.weights, rules.limits),
            cycle_inequalities(self._network, layout.intact, closed, switches, fixed, self._weights, count),
        ]
        if (core == self._network.openable).all():
            rows += [closed.at(links[switches]).sum() >= 1 for links in self._needed_links]
            rows += [formulation.differing(closed, own[switches]) for own in self._excluded]
        return program.with_constraints(*rows), binaries

    def _big_ms(self, core: np.ndarray, deadline: Deadline) -> np.ndarray:
        network, kept = self._network, np.flatnonzero(core | self.always)
        big_m = path_big_ms(network, kept, self._weights, deadline)
        for block in Block.split(kept, network.from_bus, network.to_bus, self._weights):
            fixed = self.always[block.branches]
            for edge in np.flatnonzero(~fixed).tolist() if fixed.any() else []:
                if (path := block.shortest_detour(edge, fixed)) is not None:
                    branch = block.branches[edge]
                    angle = block.weights[path].sum() + network.shift_reach[branch]
                    big_m[branch] = min(big_m[branch], angle * network.mw_per_radian[branch])
        return big_m
