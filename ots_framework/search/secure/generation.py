"""A bound for the secure problem, by adding contingencies to the MILP as they are violated."""

import math

import attrs
import numpy as np
from scipy import sparse

from ots_framework import solvers
from ots_framework.formulation.matrices import (
    DispatchLP,
    at_least_closed,
    excluding,
    picks,
    with_switched_rows,
)
from ots_framework.grid.contingencies import OutageFactors
from ots_framework.grid.limits import branch_limits
from ots_framework.grid.longest_paths import path_big_ms
from ots_framework.oracles.secure import SecureOracle, SoftSecureOracle
from ots_framework.search.bound.enumeration import settle_by_enumeration
from ots_framework.search.state import Search, SearchState
from ots_framework.solvers.program import Program
from ots_framework.solvers.request import Outcome, Request

_OUTAGES_PER_ROUND = 3
_FIRST_ROUND_SECONDS = 2.0


@attrs.frozen
class ContingencyGeneration(Search):
    """Solve the switching MILP with a copy of the network for some outages, and add the worst others.

    Each MILP leaves outages out, so its bound holds for the secure problem. Given time it is exact.
    """

    def run(self, state: SearchState) -> None:
        assert isinstance(state.oracle, SecureOracle)
        milp = _SecureMILP(state, state.oracle.outages)
        if (state.budget == 1 or not milp.is_proven) and settle_by_enumeration(state):
            return
        if not milp.is_proven:
            state.notes.append("some unrated branches have no provable flow limit, which weakens the bound")
            return
        soft = state.new_oracle(soft=True)
        assert isinstance(soft, SoftSecureOracle)
        if soft.optimise(state.network.closed()):
            milp.add_outages(soft.binding_outages)

        def on_bound(bound: float) -> None:
            if math.isfinite(bound):
                state.prove(min(bound, state.cost))
            state.running()

        seconds = _FIRST_ROUND_SECONDS
        while state.running():
            start = (
                {}
                if state.closed is None
                else dict(zip(milp.binaries.tolist(), 1.0 * state.closed[milp.switches], strict=True))
            )
            request = Request(
                state.deadline.within(seconds), state.gap / 2, seed=state.seed, start=start, on_bound=on_bound
            )
            solution = solvers.run(milp.problem, state.solver, request)
            if solution.values is not None:
                state.offer_topology(milp.topology(solution.values))
            # Excluded topologies have been priced, so the best plan's cost covers them.
            state.prove(min(solution.bound, state.cost))
            if solution.outcome is Outcome.INFEASIBLE:
                return
            if solution.values is not None:
                milp.cut_off(solution.values)
            if solution.outcome is Outcome.STOPPED:
                seconds *= 2


class _SecureMILP:
    def __init__(self, state: SearchState, outages: np.ndarray) -> None:
        self._network = network = state.network
        self._outages, self._modelled = outages, np.zeros(network.n_branches, dtype=bool)
        self._deadline = state.deadline
        self._layout = layout = DispatchLP(network)
        limits, self._emergency = (
            network.limits,
            branch_limits(network, (-network.emergency_rating, network.emergency_rating)),
        )
        self.is_proven = bool(limits.proven.all() and self._emergency.proven.all())
        self.switches = np.flatnonzero(network.openable)
        big_m = path_big_ms(network, np.arange(network.n_branches), limits.weight, state.deadline)[
            self.switches
        ]
        self.problem, self.binaries = layout.with_switches(
            layout.without_kirchhoff(self.switches), self.switches, (big_m, big_m), limits, state.max_open
        )

    def topology(self, values: np.ndarray) -> np.ndarray:
        closed = self._network.closed()
        closed[self.switches] = values[self.binaries] > 0.5
        return closed

    def cut_off(self, values: np.ndarray) -> None:
        """Add what a solution, already priced, violates; if nothing, rule its topology out."""
        network, closed = self._network, self.topology(values)
        self.problem = self._layout.with_lines(self.problem, self._layout.missing_lines(values, 1e-8))
        islanding = self._outages[network.bridges(closed)[self._outages]]
        if network.splits(closed) or len(islanding):
            for lost in [None] if network.splits(closed) else islanding:
                after = closed & (np.arange(len(closed)) != lost)
                for links in network.missing_links(after):
                    others = links & ~closed
                    self.problem = at_least_closed(self.problem, self.binaries[others[self.switches]], 1)
            return
        flows, excess = values[self._layout.flow], np.zeros(network.n_branches)
        for lost, block in OutageFactors(network, closed, self._outages):
            excess[lost] = (
                np.abs(flows[:, None] + block * flows[lost]) - network.emergency_rating[:, None]
            ).max(axis=0)
        excess[self._modelled] = 0.0
        self.add_outages(np.argsort(-excess)[: (excess > 1e-5).sum()])
        self.problem = excluding(self.problem, self.binaries, closed[self.switches])

    def add_outages(self, worst_first: np.ndarray) -> None:
        for lost in worst_first[:_OUTAGES_PER_ROUND]:
            self._modelled[lost] = True
            self.problem = self._with_copy(self.problem, lost)

    def _with_copy(self, problem: Program, lost: int) -> Program:
        """Angles and flows of their own without branch `lost`; the same dispatch and switches.

        A secure plan stays connected without the branch, so longest paths are valid here too.
        """
        network, layout, limits = self._network, self._layout, self._emergency
        kept = np.arange(network.n_branches) != lost
        first = len(problem.cost)
        problem = problem.with_columns(
            np.concatenate([layout.program.lower[layout.angle], limits.flow_min * kept]),
            np.concatenate([layout.program.upper[layout.angle], limits.flow_max * kept]),
        )
        columns = np.concatenate([layout.dispatch, np.arange(first, len(problem.cost))])
        physics = sparse.csr_array(layout.program.matrix[:, : len(columns)] @ picks(problem, columns))
        fixed, rhs = kept & ~network.openable, layout.kirchhoff_rhs
        problem = problem.with_rows(physics[layout.balance], network.load, network.load)
        problem = problem.with_rows(physics[layout.kirchhoff[fixed]], rhs[fixed], rhs[fixed])

        switches, binaries = self.switches[kept[self.switches]], self.binaries[kept[self.switches]]
        big_m = path_big_ms(network, np.flatnonzero(kept), limits.weight, self._deadline)[switches]
        big_m = big_m * network.row_scale[switches]
        flows = columns[layout.flow[switches]]
        mismatch = (physics[layout.kirchhoff[switches]], rhs[switches])
        flow_range = (limits.flow_min[switches], limits.flow_max[switches])
        return with_switched_rows(problem, binaries, mismatch, (big_m, big_m), flows, flow_range)
