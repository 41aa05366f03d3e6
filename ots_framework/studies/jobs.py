"""The units of work of a study. They run in a worker process and return plain data."""

import json
from functools import cache
from typing import Any

import attrs
import numpy as np
from threadpoolctl import threadpool_limits

from ots_framework.grid.examples import fourteen_bus
from ots_framework.grid.grid import Grid
from ots_framework.results.big_m import BigM
from ots_framework.results.result import relative_gap
from ots_framework.search.compilation import WALK
from ots_framework.search.greedy import Greedy
from ots_framework.search.methods import Method
from ots_framework.search.phases import BIG_M_SHARE
from ots_framework.search.solve import solve
from ots_framework.storage.records import big_m_from_data, big_m_to_data
from ots_framework.strategies.base import BigMStrategy
from ots_framework.strategies.baselines import SpanningTree
from ots_framework.strategies.exact_longest_path import ExactLongestPath

Record = dict[str, Any]


@attrs.frozen
class Settings:
    solver: str
    time_limit: float
    gap: float
    seed: int
    threads: int


@attrs.frozen
class BigMJob:
    """Big-Ms that several runs will share."""

    grid: Grid
    strategy: BigMStrategy
    settings: Settings

    def __call__(self) -> Record:
        solver, time_limit, _, seed, threads = attrs.astuple(self.settings)
        _warm_up(solver)
        with threadpool_limits(1):
            big_m = self.strategy.compute(
                self.grid, time_limit=BIG_M_SHARE * time_limit, solver=solver, seed=seed, threads=threads
            )
        return {"big_m": big_m_to_data(big_m)}


@attrs.frozen
class SolveJob:
    """One run. Shared big-Ms are charged to it in full, as if it had computed them itself."""

    grid: Grid
    method: Method
    max_open: int | None
    settings: Settings
    shared: Record | None = None

    def __call__(self) -> Record:
        options, method, charged = attrs.asdict(self.settings), self.method, 0.0
        if isinstance(method, BigMStrategy | BigM):
            _warm_up(self.settings.solver)
        elif not isinstance(method, Greedy):
            WALK.compile_now()
        if self.shared:
            method = attrs.evolve(
                big_m_from_data(self.shared["big_m"]), grid_fingerprint=self.grid.fingerprint
            )
            charged = method.seconds
            options["time_limit"] = max(
                options["time_limit"] - charged, (1 - BIG_M_SHARE) * options["time_limit"]
            )
        result = solve(self.grid, strategy=method, max_open=self.max_open, **options)
        seconds = result.seconds
        return {
            "status": result.status,
            "stop_reason": result.stop_reason,
            "cost": result.cost,
            "base_cost": result.base_cost,
            "lower_bound": result.lower_bound,
            "gap": result.gap,
            "opt_gap": relative_gap(result.cost, result.milp_bound) if result.big_m else result.gap,
            "n_open": len(result.open_branches) if result.cost is not None else None,
            "open_branches": json.dumps(result.open_branches),
            "big_m_seconds": charged + seconds.get("big_m", 0.0),
            "milp_seconds": seconds.get("milp", seconds.get("search", 0.0)),
            "seconds": charged + seconds["total"],
            **(_ratios(result.big_m, self.grid) if result.big_m else {}),
        }


@cache
def _warm_up(solver: str) -> None:
    """Pay for imports before any clock starts, or the first run of each worker would."""
    solve(fourteen_bus(), strategy=SpanningTree(), solver=solver, max_open=1, threads=1)


def _ratios(big_m: BigM, grid: Grid) -> Record:
    """Statistics over branches of M over the exact longest-path M; none if that is out of reach."""
    longest = ExactLongestPath().compute(grid, time_limit=10, threads=1)
    ratios = [
        big_m[branch] / estimate.value for branch, estimate in longest.estimates.items() if estimate.value
    ]
    if not ratios or not longest.complete:
        return {}
    quartiles = np.quantile(ratios, [0, 0.25, 0.5, 0.75, 1])
    figures = [*quartiles, np.mean(ratios), np.std(ratios)]
    names = ["min", "q1", "median", "q3", "max", "mean", "std"]
    return {f"m_ratio_{name}": float(figure) for name, figure in zip(names, figures, strict=True)}
