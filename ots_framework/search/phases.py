"""The phases of one solve: setting up, the searches or the one MILP, and the verdict."""

import math
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from ots_framework.common.errors import OutOfTime, SolverError
from ots_framework.common.runtime import (
    Deadline,
    Progress,
)
from ots_framework.models.base import ModelFactory, OTSModel
from ots_framework.oracles.base import OracleFactory
from ots_framework.oracles.diagnosis import why_infeasible
from ots_framework.oracles.secure import SecureOracle, why_insecure
from ots_framework.oracles.warm import WarmOracle
from ots_framework.results.big_m import BigM
from ots_framework.results.result import Result, Status, StopReason
from ots_framework.search.bound.enumeration import settle_by_enumeration
from ots_framework.search.bound.relaxation import CoreMILP
from ots_framework.search.runner import close_idle_openings, default_searches, run_searches
from ots_framework.search.state import Search, SearchState, finite
from ots_framework.solvers.request import Request
from ots_framework.strategies.base import BigMStrategy
from ots_framework.strategies.context import Context

# The most of the time limit that big-Ms may take, so that the MILP always gets its turn.
BIG_M_SHARE = 0.6


class Phases:
    """The phases of one solve, and what they add to the result."""

    def __init__(self, state: SearchState, deadline: Deadline, start: np.ndarray | None) -> None:
        self._state, self._deadline, self._start = state, deadline, start
        self._time_limit = deadline.remaining + deadline.elapsed
        self._seconds: dict[str, float] = {}
        self._facts: dict[str, Any] = {"base_cost": None}
        self._out_of_time = self._base_is_infeasible = False
        # How long the finishing touches may run past the limit.
        self._grace = min(max(0.04 * self._time_limit, 0.5), 5.0)

    def searches(self, chosen: Sequence[Search] | None) -> None:
        state = self._state
        self._facts["method"] = "default" if chosen is None else " + ".join(map(repr, chosen))
        if not self._set_up():
            return
        state.offer_topology(state.network.closed())
        if self._start is not None:
            state.offer_topology(self._start)
        if not state.settled:
            with self._phase("search"):
                # Keep back what the last pass will need: a few re-solves per opening.
                reserve = min(0.05 * self._time_limit, 0.1 + 2 * self._seconds["setup"])
                state.deadline = state.deadline.within(state.deadline.remaining - reserve)
                state.oracle.deadline = Deadline(state.deadline.remaining + self._grace)
                run_searches(default_searches(state) if chosen is None else chosen, state)
                self._out_of_time = self._deadline.remaining <= reserve
        with self._phase("tidy"):
            state.oracle.deadline = Deadline()
            if not close_idle_openings(state, Deadline(self._deadline.remaining + self._grace)):
                state.notes.append("time ran out before every opening was checked to save something")

    def one_milp(self, strategy: BigMStrategy | BigM, build: ModelFactory, oracle: OracleFactory) -> None:
        state = self._state
        # The MILP decides when to stop, so that a comparison times the strategy alone.
        state.stop_at_gap = False
        self._facts["method"] = strategy.strategy if isinstance(strategy, BigM) else repr(strategy)
        if not self._set_up() or state.lower_bound == math.inf:
            return
        with self._phase("big_m"):
            big_m = strategy if isinstance(strategy, BigM) else strategy.compute_in(self._context(oracle))
        self._facts["big_m"] = big_m
        if not big_m.complete:
            state.notes.append("some big-Ms are looser than the strategy's own, for lack of time")
        with self._phase("build"):
            model = build(state.grid, big_m, max_open=state.max_open)
        with self._phase("milp"):
            self._solve_milp(model)

    def _context(self, oracle: OracleFactory) -> Context:
        state = self._state
        return Context(
            state.grid,
            max_open=state.max_open,
            oracle=oracle,
            solver=state.solver,
            seed=state.seed,
            threads=state.threads,
            deadline=self._deadline.within(BIG_M_SHARE * self._deadline.remaining),
            progress=state.progress,
        )

    def _solve_milp(self, model: OTSModel) -> None:
        state, network, proves = self._state, self._state.network, model.proves_bound
        unmodified, doubt = model.is_unmodified, model.doubt if proves else None
        proves = proves and not doubt
        state.speak_for("the MILP")

        def offer(plan: np.ndarray) -> bool:
            """False if a plan is ruled out, once reconnected, by the user's own constraints."""
            connected = network.reconnected(plan)
            if allowed := unmodified or model.admits(connected, state.solver):
                state.offer_topology(connected)
            return allowed

        def on_plan(plan: np.ndarray) -> None:
            if unmodified or not network.splits(plan):
                state.offer_topology(plan)

        def on_bound(bound: float) -> None:
            if proves and math.isfinite(bound):
                state.prove(bound)

        state.progress(Progress("MILP"))
        request = Request(state.deadline, state.gap, state.threads, state.seed, on_bound=on_bound)
        solution = model.search(state.solver, request, self._start, on_plan)
        if solution.open_branches is not None:
            on_plan(plan := network.closed(solution.open_branches))
            if network.splits(plan) and not offer(plan):
                model.add_connectivity(always=True)
                solution = model.search(state.solver, request, self._start, on_plan)
                if solution.open_branches is not None:
                    on_plan(network.closed(solution.open_branches))
        for in_hand in (network.closed(), self._start):
            if in_hand is not None and state.price(in_hand) < state.cost:
                offer(in_hand)

        self._facts["milp_bound"] = finite(solution.bound)
        self._out_of_time = solution.status == "stopped"
        if doubt:
            state.notes.append(f"{doubt}, so the MILP proves nothing")
            if unmodified and not state.settled:
                settle_by_enumeration(state)
        elif proves:
            state.prove(solution.bound)
        elif solution.status == "infeasible":
            state.notes.append("the MILP is infeasible, which proves nothing with these big-Ms")
        elif model.big_m.proven_valid:
            state.notes.append("the big-Ms are proven for another grid or budget, not for this one")

    def _set_up(self) -> bool:
        """Price the grid as given and prove the transport bound. False if there was no time to."""
        state = self._state
        state.progress(Progress("base case"))
        with self._phase("setup"):
            # Even the shortest limit gets the base case of a grid of ordinary size.
            state.oracle.deadline = self._deadline if self._time_limit > 1 else Deadline(1.0)
            try:
                base = state.oracle.optimise(state.network.closed())
            except OutOfTime:
                self._out_of_time = True
                return False
            finally:
                state.oracle.deadline = Deadline()
            self._facts["base_cost"] = base.cost if base else None
            self._base_is_infeasible = base is None
            relaxation = CoreMILP(state.network, state.max_open, base.dispatch if base else None)
            state.speak_for("the transport LP")
            state.prove(relaxation.transport_bound(self._deadline.within(self._time_limit / 4)))
            if state.budget == 0:
                state.prove(base.cost if base else math.inf)
        return True

    @contextmanager
    def _phase(self, name: str) -> Iterator[None]:
        started = time.monotonic()
        yield
        self._seconds[name] = time.monotonic() - started

    def _explain_infeasibility(self) -> None:
        state = self._state
        plain = WarmOracle(state.grid)
        plain.deadline = state.oracle.deadline = Deadline(self._deadline.remaining + self._grace)
        with suppress(OutOfTime, SolverError):
            if not (as_given := plain.solve()).feasible:
                state.notes.append(f"in the grid as given, {why_infeasible(as_given)}")
            elif isinstance(state.oracle, SecureOracle) and (reason := why_insecure(state.oracle)):
                state.notes.append(f"in the grid as given, {reason}")

    def _verdict(self) -> tuple[Status, StopReason]:
        has_plan = self._state.closed is not None
        if self._state.settled:
            return ("optimal", "gap_reached") if has_plan else ("infeasible", "infeasible")
        status: Status = "feasible" if has_plan else "no_solution"
        if self._deadline.cancelled:
            return status, "interrupted"
        return status, "time_limit" if self._out_of_time else "finished"

    def result(self) -> Result:
        state = self._state
        cost, bound = state.figures()
        status, reason = self._verdict()
        if isinstance(state.oracle, SecureOracle):
            self._facts["outages"] = state.network.ids(state.oracle.outages)
        if self._base_is_infeasible and cost is None:
            self._explain_infeasibility()
        return Result(
            grid=state.grid,
            status=status,
            stop_reason=reason,
            cost=cost,
            lower_bound=bound,
            open_branches=state.open_branches,
            solver=state.solver,
            max_open=state.max_open,
            seconds=self._seconds | {"total": self._deadline.elapsed},
            history=tuple(state.history),
            notes=tuple(state.notes),
            **self._facts,
        )
