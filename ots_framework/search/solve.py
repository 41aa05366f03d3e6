"""`solve`: from a grid to a `Result`."""

from collections.abc import Iterable, Sequence

from threadpoolctl import threadpool_limits

from ots_framework import solvers
from ots_framework.common.errors import InputError
from ots_framework.common.runtime import (
    Deadline,
    ProgressCallback,
    available_cores,
    cancel_on_interrupt,
    ignore_progress,
)
from ots_framework.common.validation import check_run_options
from ots_framework.grid.components import Id
from ots_framework.grid.grid import Grid
from ots_framework.models.base import ModelFactory
from ots_framework.models.big_m import BigMModel
from ots_framework.oracles.base import OracleFactory
from ots_framework.oracles.secure import SecureOracle
from ots_framework.oracles.warm import WarmOracle
from ots_framework.results.big_m import BigM
from ots_framework.results.result import Result
from ots_framework.search.methods import as_method
from ots_framework.search.phases import Phases
from ots_framework.search.state import Search, SearchState
from ots_framework.strategies.base import BigMStrategy
from ots_framework.strategies.exact_longest_path import ExactLongestPath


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
    if secure is not False and secure is not None:
        if isinstance(method, BigMStrategy | BigM) or model is not None:
            raise InputError("a secure solve has its own search, and takes no big-M strategy or model")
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
        run = Phases(state, deadline, None if start is None else state.check_plan(start))
        if isinstance(method, BigMStrategy | BigM) or model is not None:
            if isinstance(method, Search):
                raise InputError(f"{method!r} uses no model")
            run.one_milp(method or ExactLongestPath(), model or BigMModel, oracle)
        else:
            chosen = method or search
            run.searches([chosen] if isinstance(chosen, Search) else chosen)
        return run.result()
