"""The `BigMStrategy` interface."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from itertools import count
from typing import ClassVar

from ots_framework import solvers
from ots_framework.common.errors import InputError, OTSError, OutOfTime, describe
from ots_framework.common.plugins import is_from_this_package, last_to_define
from ots_framework.common.runtime import (
    Deadline,
    Progress,
    ProgressCallback,
    available_cores,
    ignore_progress,
)
from ots_framework.common.validation import check_run_options
from ots_framework.grid.components import Branch, Id
from ots_framework.grid.grid import Grid
from ots_framework.models.big_m_values import BigM, Estimate, Validity
from ots_framework.oracles.base import OracleFactory
from ots_framework.oracles.warm import WarmOracle
from ots_framework.problem.problem import Problem, as_problem
from ots_framework.strategies.context import Context
from ots_framework.strategies.problems import big_ms_for

# Threads start only once the branches done so far show that the rest will take this long.
_SECONDS_WORTH_THREADS = 0.2
# The reason of a branch that has a cheap bound, because the strategy had no time for it.
NOT_REACHED = "out of time: spanning tree"


class BigMStrategy(ABC):
    """A rule that gives each branch its big-M. A subclass writes `big_m`.

    A strategy always sees one plain grid. For a `Problem`, it is asked about each grid that matters.

    Attributes
    ----------
    validity : Validity, default HEURISTIC
        The strategy's claim. `solve` believes it and says so, and `check_strategy` and `check_big_ms` test
        it.
    uses_demand : bool, default True
        Set it to False if the values depend on the branches alone, so that a study computes them once.
    uses_budget : bool, default False
        Set it to True if they then also depend on `context.max_open`.
    valid_with_splits : bool, default False
        Whether the claim holds where buses may be split. A subclass that writes `big_m` or `prepare` must set
        it anew.

    Examples
    --------
    >>> import ots_framework as ots
    >>> class ThirdPath(ots.BigMStrategy):
    ...     def big_m(self, branch, context):
    ...         return context.shortest_paths(branch, 3)[-1].big_m
    >>> round(ThirdPath().compute(ots.read_grid("paper14"))[6], 1)
    65.4
    """

    validity: ClassVar[Validity] = Validity.HEURISTIC
    uses_demand: ClassVar[bool] = True
    uses_budget: ClassVar[bool] = False
    valid_with_splits: ClassVar[bool] = False

    @abstractmethod
    def big_m(self, branch: Branch, context: Context) -> float | Estimate:
        """Give one branch its big-M. It is called for each that can open, perhaps from several threads.

        Parameters
        ----------
        branch : Branch
            The branch.
        context : Context
            The grid, and the tools that all branches share.

        Returns
        -------
        float or Estimate
            The big-M in MW. An `Estimate` can also give a reason, and differ by direction.
        """

    def prepare(self, context: Context) -> None:  # noqa: B027
        """Do any work for all branches together. It runs once, first. Keep its results in `context.cached`.

        Parameters
        ----------
        context : Context
            The grid, and the tools that all branches share.
        """

    def compute(
        self,
        grid: Grid | Problem,
        *,
        max_open: int | None = None,
        time_limit: float = math.inf,
        solver: str = "highs",
        seed: int = 0,
        threads: int | None = None,
        oracle: OracleFactory = WarmOracle,
        progress: ProgressCallback = ignore_progress,
    ) -> BigM:
        """Compute the big-Ms of all branches that can open.

        Parameters
        ----------
        grid : Grid or Problem
            For a problem, the values cover all its scenarios.
        max_open : int, optional
            The most actions in a plan. By default there is no limit, or that of the problem.
        time_limit : float, default inf
            In seconds. The branches that are not reached in time get a cheap valid bound.
        solver : {"highs", "gurobi", "cplex", "scip"}, default "highs"
            The solver for MILPs.
        seed : int, default 0
            The seed of everything random.
        threads : int, optional
            How many cores to use. By default all.
        oracle : subclass of OPFOracle, default WarmOracle
            What answers `context.opf`.
        progress : callable, optional
            It is called with a `Progress` now and then.

        Returns
        -------
        BigM
            The values in MW, with their reasons and their validity.

        Examples
        --------
        >>> import ots_framework as ots
        >>> ots.SpanningTree().compute(ots.read_grid("paper7"))[7]
        6.0
        """
        check_run_options(max_open=max_open, time_limit=time_limit, seed=seed, threads=threads)
        solvers.check_solver(solver)
        problem = as_problem(grid, max_open)
        context = Context(
            problem.grid,
            max_open=problem.max_open,
            oracle=oracle,
            solver=solver,
            seed=seed,
            threads=threads or available_cores(),
            deadline=Deadline(time_limit),
            progress=progress,
        )
        return big_ms_for(problem, self, context)

    def compute_in(self, context: Context) -> BigM:
        """`compute`, for a caller that has its own context."""
        clock, network = Deadline(), context.network
        try:
            with self._blaming("to prepare"):
                self.prepare(context)
        except OutOfTime:
            context.cut_short = True
        branches = [context.grid.branch(label) for label in network.ids(network.openable)]
        estimates = self._estimate_all(branches, context)
        covers_splits = not context.has_splits or self._is_valid_with_splits
        needs_budget = self.uses_demand or self.uses_budget or context.has_splits
        return BigM(
            estimates,
            validity=self.validity if context.weights_are_proven and covers_splits else Validity.HEURISTIC,
            strategy=repr(self),
            grid_fingerprint=context.grid.fingerprint,
            max_open=context.max_open if needs_budget else None,
            complete=not context.cut_short,
            seconds=clock.elapsed,
            unmodelled=context.grid.unmodelled,
        ).with_library_proof(is_from_this_package(self))

    @property
    def _is_valid_with_splits(self) -> bool:
        """A subclass keeps its base's claim for as long as it keeps the values."""
        return vars(last_to_define(type(self), "valid_with_splits", "big_m", "prepare")).get(
            "valid_with_splits", False
        )

    def _estimate_all(self, branches: Sequence[Branch], context: Context) -> dict[Id, Estimate]:
        clock, finished = Deadline(), count(1)

        def estimate(branch: Branch) -> Estimate:
            answer = self._estimate(branch, context)
            context.progress(Progress("big-Ms", next(finished), len(branches)))
            return answer

        answers: list[Estimate] = []
        for branch in branches:
            answers.append(estimate(branch))
            seconds_left = clock.elapsed / len(answers) * (len(branches) - len(answers))
            if context.threads > 1 and seconds_left > _SECONDS_WORTH_THREADS:
                # Threads, not processes: HiGHS releases the GIL, and they start at once.
                pool = ThreadPoolExecutor(context.threads)
                try:
                    answers += pool.map(estimate, branches[len(answers) :])
                finally:
                    pool.shutdown(cancel_futures=True)
                break
        return {branch.id: answer for branch, answer in zip(branches, answers, strict=True)}

    def _estimate(self, branch: Branch, context: Context) -> Estimate:
        context.begin_branch()
        try:
            context.deadline.check()
            with self._blaming(f"on branch {branch.id}"):
                answer = self.big_m(branch, context)
        except OutOfTime:
            context.cut_short = True
            return Estimate(context.spanning_tree_bound(branch), NOT_REACHED)
        if isinstance(answer, Estimate):
            return answer
        try:
            return Estimate(answer)
        except (TypeError, ValueError):
            message = f"{self!r} gave branch {branch.id} the big-M {answer!r}, which is not a number"
            raise InputError(message) from None

    @contextmanager
    def _blaming(self, step: str) -> Iterator[None]:
        """Say where a user's strategy failed. Through one of ours, an oracle's error passes as it is."""
        try:
            yield
        except Exception as error:
            if isinstance(error, OTSError) or is_from_this_package(self):
                raise
            raise InputError(f"{self!r} failed {step}: {describe(error)}") from error

    def __repr__(self) -> str:
        fields = vars(self)
        return f"{type(self).__name__}({', '.join(f'{k}={v!r}' for k, v in fields.items())})"
