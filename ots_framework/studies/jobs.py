"""The units of work of a study. They run in a worker process and return plain data."""

import json
from collections.abc import Mapping
from functools import cache
from typing import Any

import attrs
import numpy as np
from threadpoolctl import threadpool_limits

from ots_framework import solvers
from ots_framework.actions.plan import Plan
from ots_framework.common.runtime import Deadline
from ots_framework.common.supervision import wait_for_work_left_behind
from ots_framework.grid.examples import fourteen_bus
from ots_framework.grid.grid import Grid
from ots_framework.grid.random_demand import RandomDemand
from ots_framework.models.base import ModelFactory, make_model
from ots_framework.models.big_m import BigMModel
from ots_framework.models.big_m_values import BigM
from ots_framework.oracles.base import OracleFactory
from ots_framework.oracles.warm import WarmOracle
from ots_framework.problem.features import declared
from ots_framework.problem.problem import Problem
from ots_framework.report.stored.migrations import big_m_from_version_1
from ots_framework.report.stored.records import big_m_from_data, big_m_to_data
from ots_framework.results.result import Result, relative_gap
from ots_framework.search.base import Search
from ots_framework.search.compilation.kernels import CONFLICTS, SWEEPS, WALK, variant_for
from ots_framework.search.local.greedy import Greedy
from ots_framework.search.phases import BIG_M_SHARE
from ots_framework.search.solving.approach import Method
from ots_framework.search.solving.base_case import TRANSPORT_LP
from ots_framework.search.solving.solve import solve
from ots_framework.solvers.request import Outcome, Request
from ots_framework.strategies.base import BigMStrategy
from ots_framework.strategies.baselines import SpanningTree
from ots_framework.strategies.exact_longest_path import ExactLongestPath
from ots_framework.studies.identity import Identity
from ots_framework.studies.training import lesson_fields

Record = dict[str, Any]


@attrs.frozen
class Settings:
    solver: str
    time_limit: float
    gap: float
    seed: int
    threads: int
    solver_options: Mapping[str, Any] = attrs.Factory(dict)
    start: Plan | None = None

    @property
    def given(self) -> dict[str, Any]:
        """As arguments of `solve`, less those that are at their defaults."""
        return {name: own for name, own in attrs.asdict(self, recurse=False).items() if own not in (None, {})}

    @property
    def fields(self) -> Record:
        """As a run records them. Its solver is among its labels."""
        numbers = {f"run_{name}": getattr(self, name) for name in ("time_limit", "gap", "seed", "threads")}
        return numbers | {
            "solver_options": json.dumps(self.solver_options) if self.solver_options else "",
            "start": "" if self.start is None else json.dumps(self.start.to_data()),
        }


def draw_fields(scenarios: object) -> Record:
    """How a run's demand was drawn, if it was."""
    if not isinstance(scenarios, RandomDemand):
        return {}
    return {
        "demand_level": float(scenarios.level),
        "demand_spread": float(scenarios.spread),
        "demand_seed": int(scenarios.seed),
    }


@attrs.frozen
class Entrant:
    """One way to solve: a method, a model and an oracle, and any searches that feed its MILP."""

    method: Method
    model: ModelFactory | None = None
    oracle: OracleFactory = WarmOracle
    searches: tuple[Search, ...] = attrs.field(default=(), repr=False)

    @property
    def has_milp(self) -> bool:
        return isinstance(self.method, BigMStrategy | BigM) or self.model is not None

    @property
    def described(self) -> str:
        return " + ".join(map(repr, [self, *self.searches]))

    @property
    def needs_source(self) -> bool:
        """AC data is in a grid's source, which is otherwise not sent to the workers."""
        return declared(self.oracle, "physics", "dc") == "ac"


@attrs.frozen
class BigMJob:
    """Big-Ms that several runs will share."""

    grid: Grid
    strategy: BigMStrategy
    settings: Settings

    def __call__(self) -> Record:
        solver, time_limit, _, seed, threads, *_ = attrs.astuple(self.settings, recurse=False)
        _warm_up(solver)
        with threadpool_limits(1):
            big_m = self.strategy.compute(
                self.grid, time_limit=BIG_M_SHARE * time_limit, solver=solver, seed=seed, threads=threads
            )
        return {"big_m": big_m_to_data(big_m)}


@attrs.frozen
class SolveJob:
    """One run. Shared big-Ms are charged to it in full, as if it had computed them itself."""

    problem: Problem
    entrant: Entrant
    settings: Settings
    shared: Record | None = None

    def __call__(self) -> Record:
        problem, model, grid = self.problem, self.entrant.model, self.problem.grid
        options, method, charged = self.settings.given, self.entrant.method, 0.0
        options |= {"search": self.entrant.searches or None}
        if self.entrant.has_milp:
            _warm_up(self.settings.solver)
        if not all(isinstance(own, BigMStrategy | BigM | Greedy) for own in (method, *self.entrant.searches)):
            WALK.compile_now()
            CONFLICTS.compile_now()
            SWEEPS[variant_for(problem.for_bounds)].compile_now()
        if self.shared:
            # A stale run's big-Ms may be of an older release. Newer ones pass unchanged.
            shared = big_m_from_data(big_m_from_version_1(self.shared["big_m"]))
            method = attrs.evolve(shared, grid_fingerprint=grid.fingerprint).with_library_proof(
                not shared.is_claim
            )
            charged = method.seconds
            options["time_limit"] = max(
                options["time_limit"] - charged, (1 - BIG_M_SHARE) * options["time_limit"]
            )
        result = solve(problem, strategy=method, model=model, oracle=self.entrant.oracle, **options)
        wait_for_work_left_behind()  # It would take time from the next run.
        seconds, own_bound = result.seconds, self._own_bound(result)
        return {
            "status": result.status,
            "stop_reason": result.stop_reason,
            "cost": result.cost,
            "base_cost": result.base_cost,
            "lower_bound": result.lower_bound,
            "fixed_cost": result.fixed_cost,
            "gap": result.gap,
            "opt_gap": relative_gap(result.cost, own_bound, result.fixed_cost),
            "n_open": len(result.open_branches) if result.cost is not None else None,
            **{kind: json.dumps(actions) for kind, actions in result.plan.to_data().items()},
            "left_out": "; ".join(problem.grid.unmodelled),
            "big_m_seconds": charged + seconds.get("big_m", 0.0),
            "milp_seconds": seconds.get("milp", seconds.get("search", 0.0)),
            "seconds": charged + seconds["total"],
            "nodes": result.nodes,
            "rests_on_claim": int(result.rests_on_claim),
            "cut_short": int(not result.big_m.complete) if result.big_m else None,
            "variant": _variant(result, model),
            **lesson_fields(result),
            "incumbents": json.dumps(_incumbents(result, charged)),
            "root_bound": self._root_bound(result.big_m) if result.big_m else None,
            **(_ratios(result.big_m, problem.widest_grid) if result.big_m else {}),
        }

    def _own_bound(self, result: Result) -> float | None:
        """Every solve has the transport LP's bound, which is no work of a search that proves nothing."""
        method = self.entrant.method
        if isinstance(method, Search) and not (method.is_exhaustive or set(result.provers) - {TRANSPORT_LP}):
            return None
        if self.entrant.searches and result.big_m:  # They may have met the gap before the MILP began.
            return max(
                (own for own in (result.milp_bound, result.lower_bound) if own is not None), default=None
            )
        return result.milp_bound if result.big_m else result.lower_bound

    def _root_bound(self, big_m: BigM) -> float | None:
        """The LP relaxation of the model as built: no solver's cuts, and no outage added yet."""
        program = (
            make_model(self.entrant.model or BigMModel, self.problem.for_bounds, big_m).program().relaxed()
        )
        solution = solvers.run(program, self.settings.solver, Request(Deadline(self.settings.time_limit)))
        return solution.objective if solution.outcome is Outcome.SOLVED else None


def _variant(result: Result, model: ModelFactory | None) -> str:
    """What an entrant's model or oracle changes in the problem. Only equal variants have the same optimum."""
    changes = [result.model_name, result.oracle_name]
    if result.model_name and not isinstance(model, type):  # One class may be given different parameters.
        changes[0] = f"{result.model_name}-{Identity(model).digest[:6]}"
    return " ".join(filter(None, [*changes, "ac" if result.physics == "ac" else None]))


def _incumbents(result: Result, big_m_seconds: float) -> list[tuple[float, float]]:
    first_seen = {moment.cost: moment.seconds for moment in reversed(result.history)}
    return sorted((round(big_m_seconds + at, 4), cost) for cost, at in first_seen.items() if cost is not None)


@cache
def _warm_up(solver: str) -> None:
    """Do the imports before any clock starts, or each worker's first run would be timed with them."""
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
