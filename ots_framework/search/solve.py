"""`solve`: from a grid to a `Result`."""

import math
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from ots_framework import solvers
from ots_framework.common.errors import InputError, OutOfTime, SolverError
from ots_framework.common.runtime import (
    Deadline,
    Progress,
    ProgressCallback,
    available_cores,
    cancel_on_interrupt,
    ignore_progress,
)
from ots_framework.common.validation import check_run_options
from ots_framework.grid.components import Id
from ots_framework.grid.grid import Grid
from ots_framework.models.base import ModelFactory, OTSModel
from ots_framework.models.big_m import BigMModel
from ots_framework.oracles.base import OracleFactory
from ots_framework.oracles.diagnosis import why_infeasible
from ots_framework.oracles.secure import SecureOracle, why_insecure
from ots_framework.oracles.warm import WarmOracle
from ots_framework.results.big_m import BigM
from ots_framework.results.result import Result, Status, StopReason
from ots_framework.search.bound.relaxation import CoreMILP
from ots_framework.search.methods import as_method
from ots_framework.search.runner import close_idle_openings, default_searches, run_searches
from ots_framework.search.state import Search, SearchState, finite
from ots_framework.solvers.request import Request
from ots_framework.strategies.base import BigMStrategy
from ots_framework.strategies.context import Context
from ots_framework.strategies.exact_longest_path import ExactLongestPath

# The most of the time limit that big-Ms may take, so that the MILP always gets its turn.
BIG_M_SHARE = 0.6


def solve(
    grid: Grid,
    *,
    strategy: BigMStrategy | BigM | Search | str | None = None,
    max_open: int | None = None,
    time_limit: float = 60.0,
    gap: float = 1e-3,
    solver: str = "highs",
    seed: int = 0,
    threads: int | None = None,
    start: Iterable[Id] | None = None,
    secure: bool | Iterable[Id] = False,
    search: Search | Sequence[Search] | None = None,
    model: ModelFactory | None = None,
    oracle: OracleFactory = WarmOracle,
    progress: ProgressCallback = ignore_progress,
) -> Result:
    """Find which branches to open, at most `max_open`, so that demand is met at the least cost.

    With no `strategy` this runs the default searches, or those in `search`, side by side. With a
    `strategy` (an object, a name, or big-Ms already computed) or a `model`, it solves exactly one
    MILP. It returns once the cost is within the fraction `gap` of a proven bound, after
    `time_limit` seconds of wall time, or on Ctrl-C, always with the best plan so far.

    `solver` is "highs", "gurobi", "cplex" or "scip". `threads` defaults to all cores. `start` lists
    the open branches of a plan to improve on. `oracle` prices plans and serves the strategy.
    `progress` is called with a `Progress` now and then. With `secure`, no branch may be overloaded
    after any one outage: of the branches listed, or of any that does not island the input grid.

    >>> import ots_framework as ots
    >>> result = ots.solve(ots.read_grid("paper14"), max_open=2)
    >>> result.status, round(result.base_cost), round(result.cost)
    ('optimal', 8260, 7855)
    """
    if not isinstance(grid, Grid):
        raise InputError(f"solve takes a Grid, not a {type(grid).__name__}: use read_grid first")
    check_run_options(max_open=max_open, time_limit=time_limit, seed=seed, threads=threads, gap=gap)
    deadline = Deadline(time_limit)
    solvers.check_solver(solver)
    method = as_method(strategy)
    if search is not None and (method is not None or model is not None):
        raise InputError("give either search, or strategy and model")

    pricing = oracle(grid)
    if secure is not False:
        if isinstance(method, BigMStrategy | BigM) or model is not None:
            raise InputError(
                "a secure solve has its own search, and takes no big-M strategy or model"
            )
        pricing = SecureOracle(grid, None if secure is True else secure)

    # Idle BLAS threads spin, and would take the cores from the searches.
    with cancel_on_interrupt(deadline), threadpool_limits(1, "blas"):
        state = SearchState(
            grid,
            max_open=max_open,
            gap=gap,
            solver=solver,
            seed=seed,
            threads=threads or available_cores(),
            deadline=deadline,
            oracle=pricing,
            progress=progress,
        )
        run = _Run(state, deadline, None if start is None else state.check_plan(start))
        if isinstance(method, BigMStrategy | BigM) or model is not None:
            if isinstance(method, Search):
                raise InputError(f"{method!r} uses no model")
            run.one_milp(method or ExactLongestPath(), model or BigMModel, oracle)
        else:
            chosen = method or search
            run.searches([chosen] if isinstance(chosen, Search) else chosen)
        return run.result()


class _Run:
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
            grace = Deadline(
                1.0
                if self._deadline.cancelled
                else self._deadline.remaining + max(0.04 * self._time_limit, 0.3)
            )
            state.oracle.deadline = Deadline()
            if not close_idle_openings(state, grace):
                state.notes.append(
                    "time ran out before every opening was checked to save something"
                )

    def one_milp(
        self, strategy: BigMStrategy | BigM, build: ModelFactory, oracle: OracleFactory
    ) -> None:
        state = self._state
        # The MILP decides when to stop, so that a comparison times the strategy alone.
        state.stop_at_gap = False
        self._facts["method"] = strategy.strategy if isinstance(strategy, BigM) else repr(strategy)
        if not self._set_up() or state.lower_bound == math.inf:
            return
        with self._phase("big_m"):
            big_m = (
                strategy
                if isinstance(strategy, BigM)
                else strategy.compute_in(self._context(oracle))
            )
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
        unmodified, transport_bound = model.is_unmodified, state.lower_bound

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
        if proves and unmodified and solution.bound > state.cost + 1e-4 * (1 + abs(state.cost)):
            state.retract_to(transport_bound)
            state.notes.append(
                "a plan costs less than the MILP's bound, so the big-Ms are not valid as claimed"
            )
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

    def result(self) -> Result:
        state = self._state
        cost, bound = state.figures()
        status: Status
        reason: StopReason
        if state.settled:
            status, reason = (
                ("infeasible", "infeasible") if cost is None else ("optimal", "gap_reached")
            )
        else:
            status = "no_solution" if cost is None else "feasible"
            reason = (
                "interrupted"
                if self._deadline.cancelled
                else "time_limit"
                if self._out_of_time
                else "finished"
            )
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
