"""`check_claim`: does a model state the same problem on this grid?"""

import math
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain, combinations, product
from typing import Any

import attrs
import numpy as np

from ots_framework.actions.plan import Plan
from ots_framework.common.errors import InputError, OutOfTime
from ots_framework.common.runtime import (
    Deadline,
    Progress,
    ProgressCallback,
    cancel_on_interrupt,
    ignore_progress,
)
from ots_framework.common.validation import check_run_options
from ots_framework.grid.grid import Grid
from ots_framework.models.additions import as_model
from ots_framework.models.base import ModelFactory, OTSModel, make_model
from ots_framework.models.big_m_values import Validity
from ots_framework.models.claims import stated_validity
from ots_framework.models.oracle import ModelOracle
from ots_framework.problem.features import check_served
from ots_framework.problem.problem import Problem, as_problem
from ots_framework.results.claim_check import ClaimCheck, Mispriced
from ots_framework.results.result import Result
from ots_framework.search.milp import default_strategy
from ots_framework.search.solving.solve import solve
from ots_framework.search.state.search_state import SearchState, finite
from ots_framework.strategies.context import Context
from ots_framework.strategies.problems import big_ms_for

# The most of the time left for the best plan, for the big-Ms, and for the model's own MILP.
_SHARES = 0.3, 0.2, 0.5
_TOLERANCE, _BEST_PLANS, _ENOUGH_WITNESSES = 1e-5, 10, 10
# With more plans than this, they are drawn at random.
_MOST_LISTED = 5000


def check_claim(
    model: ModelFactory | str,
    grid: Grid | Problem,
    *,
    max_open: int | None = None,
    time_limit: float = 60.0,
    solver: str = "highs",
    seed: int = 0,
    threads: int | None = None,
    progress: ProgressCallback = ignore_progress,
) -> ClaimCheck:
    """Find out whether a model states the same problem on one grid, as its `validity` claims.

    Plans are priced by the model with its switches fixed, and by the true problem: the best ones first, and
    then all others, or random ones while there is time. A model that claims less than `KEEPS_ALL`, or
    nothing, is tested for whether it keeps an optimum.

    Parameters
    ----------
    model : subclass of OTSModel, or str
        The model, or its name.
    grid : Grid or Problem
        The true problem.
    max_open : int, optional
        The most actions in a plan. By default there is no limit, or that of the problem.
    time_limit : float, default 60
        Seconds of wall time. At the limit, or on Ctrl-C, what has been found so far comes back.
    solver : {"highs", "gurobi", "cplex", "scip"}, default "highs"
        The solver for the model.
    seed : int, default 0
        The seed of everything random.
    threads : int, optional
        How many cores the search for the best plan may use. By default all.
    progress : callable, optional
        It is called with a `Progress` now and then.

    Returns
    -------
    ClaimCheck
        The verdict, and the plans that the model prices otherwise.

    Raises
    ------
    InputError
        If an argument is wrong, the model does not serve the problem, or no big-M is proven for it.

    Examples
    --------
    >>> import ots_framework as ots
    >>> class KeepsSeven(ots.BigMModel):
    ...     validity = ots.Validity.KEEPS_OPTIMUM
    ...     def build(self):
    ...         super().build()
    ...         self.linopy.add_constraints(self.closed.sel(branch=7) == 1)
    >>> print(ots.check_claim(KeepsSeven, ots.read_grid("paper7")).witnesses[0])
    The plan 7 costs 2.50 in the true problem, and has no dispatch in the model.
    """
    check_run_options(max_open=max_open, time_limit=time_limit, seed=seed, threads=threads)
    factory, problem, deadline = as_model(model), as_problem(grid, max_open), Deadline(time_limit)
    check_served(factory, problem.features)
    settings: Any = {"solver": solver, "seed": seed, "progress": progress}
    with cancel_on_interrupt(deadline):
        best = solve(
            problem,
            time_limit=_SHARES[0] * time_limit,
            gap=1e-6,
            threads=threads,
            alternatives=_BEST_PLANS,
            **settings,
        )
        if best.stop_reason == "interrupted":
            deadline.cancel()
        for_big_ms = deadline.within(_SHARES[1] * deadline.remaining)
        context = Context(problem.grid, max_open=problem.max_open, deadline=for_big_ms, **settings)
        big_m = big_ms_for(problem, default_strategy(problem), context)
        if not big_m.proven_valid:
            raise InputError(
                "no big-M is proven for this problem, so a fault would not be known to be the model's"
            )
        checking = _Checking(make_model(factory, problem, big_m), best, solver, deadline)
        with suppress(OutOfTime):
            checking.run(np.random.default_rng(seed), progress)
    return checking.result()


def costs_differ(true: float | None, own: float | None, noise: float) -> bool:
    if true is None or own is None:
        return true is not own
    return not math.isclose(true, own, rel_tol=_TOLERANCE, abs_tol=10 * noise)


@attrs.define
class _Checking:
    model: OTSModel
    best: Result
    solver: str
    deadline: Deadline
    _priced: dict[Plan, Mispriced] = attrs.field(factory=dict, init=False)
    _cuts_off_the_best: bool | None = attrs.field(default=None, init=False)
    _is_complete: bool = attrs.field(default=False, init=False)

    @property
    def _level(self) -> Validity:
        return max(stated_validity(self.model) or Validity.HEURISTIC, Validity.KEEPS_OPTIMUM)

    def run(self, rng: np.random.Generator, progress: ProgressCallback) -> None:
        problem = self.model.problem
        truth, in_model = (
            SearchState(problem, deadline=self.deadline),
            ModelOracle(self.model, self.solver),
        )
        truth.oracle.deadline = in_model.deadline = self.deadline

        def price(plan: Plan) -> None:
            self.deadline.check()
            if (plan := truth.connected(plan)) not in self._priced and truth.plan_costs.allows(plan):
                point = in_model.optimise_plan(plan)
                cost = None if point is None else float(point.cost + problem.offers.fee(plan))
                if in_model.was_cut_short:
                    raise OutOfTime
                self._priced[plan] = Mispriced(plan, finite(truth.plan_costs.cost(plan)), cost)
                progress(Progress("plans", len(self._priced)))

        for alternative in self.best.alternatives:
            price(alternative.plan)
        self._cuts_off_the_best = self._lacks_the_best()
        is_listed = problem.offers.count_plans() <= _MOST_LISTED and not problem.offers.unlisted()
        for plan in chain([Plan()], _every_plan(problem) if is_listed else _random_plans(self.best, rng)):
            if self._is_refuted and len(self._witnesses) >= min(_ENOUGH_WITNESSES, len(self._priced) / 2):
                return
            price(plan)
        self._is_complete = is_listed

    def _lacks_the_best(self) -> bool | None:
        """If no plan so far is as cheap in the model, its own MILP has to tell."""
        if (cost := self.best.cost) is None:
            return None

        def is_dearer(own: float | None) -> bool:
            return own is None or (own > cost and costs_differ(cost, own, self.model.network.noise))

        if not all(is_dearer(own.model_cost) for own in self._priced.values()):
            return False
        solution = self.model.solve(self.solver, time_limit=_SHARES[2] * self.deadline.remaining, gap=1e-6)
        if not is_dearer(solution.objective):
            return False
        return True if is_dearer(solution.bound) and not self.model.precision_fault else None

    @property
    def _witnesses(self) -> list[Mispriced]:
        noise = self.model.network.noise
        return [own for own in self._priced.values() if costs_differ(own.true_cost, own.model_cost, noise)]

    @property
    def _is_refuted(self) -> bool:
        faults = [own for own in self._witnesses if own.is_cheaper or self._level is Validity.KEEPS_ALL]
        return bool(faults or self._cuts_off_the_best)

    def result(self) -> ClaimCheck:
        keeps_the_best = self.best.status == "optimal" and self._cuts_off_the_best is False
        holds = self._is_complete and (
            self._level is Validity.KEEPS_ALL or not self._witnesses or keeps_the_best
        )
        witnesses = sorted(self._witnesses, key=lambda own: not own.is_cheaper)
        return ClaimCheck(
            type(self.model).__name__,
            self._level,
            "refuted" if self._is_refuted else "holds" if holds else "unknown",
            tuple(witnesses),
            self._cuts_off_the_best,
            self.best,
            len(self._priced),
        )


def _every_plan(problem: Problem) -> Iterator[Plan]:
    sites = _actions_by_site(problem)
    for size in range(1, problem.budget + 1):
        for chosen in combinations(sites, size):
            yield from map(Plan, product(*chosen))


def _random_plans(best: Result, rng: np.random.Generator) -> Iterator[Plan]:
    """Some actions of the best plan and a few others, since most plans drawn blindly have no dispatch."""
    sites, budget = _actions_by_site(best.problem), best.problem.budget
    while sites:  # Until the caller's time runs out.
        kept = [action for action in best.plan if rng.random() < 0.5]
        added = [
            own[rng.integers(len(own))]
            for own in (sites[at] for at in rng.permutation(len(sites))[: rng.integers(1, 4)])
        ]
        by_label = {action.label: action for action in [*added, *kept]}
        yield Plan(list(by_label.values())[:budget])


def _actions_by_site(problem: Problem) -> list[list[Any]]:
    sites = (site for offer in problem.offers.each for site in offer.sites())
    return [actions for site in sites if site.actions and (actions := list(site.actions()))]
