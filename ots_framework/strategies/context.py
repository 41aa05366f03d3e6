"""What every strategy is handed: the grid, paths, bounds, an oracle, a deadline and randomness."""

import threading
from collections.abc import Callable, Hashable, Iterable
from functools import cached_property
from typing import Any, TypeVar

import attrs
import numpy as np

from ots_framework.common.runtime import Deadline, ProgressCallback, ignore_progress
from ots_framework.grid.components import Branch, Id
from ots_framework.grid.graph.blocks import Block
from ots_framework.grid.graph.longest_paths import longest_detours
from ots_framework.grid.grid import Grid
from ots_framework.oracles.base import OPFOracle, OracleFactory, make_oracle
from ots_framework.oracles.result import OPFResult
from ots_framework.oracles.warm import WarmOracle
from ots_framework.physics.path_big_ms import big_ms_with_splits
from ots_framework.problem.problem import Problem

T = TypeVar("T")


@attrs.frozen
class Path:
    """A path between a branch's ends: its branch ids, and the big-M in MW that it implies."""

    branches: tuple[Id, ...]
    big_m: float


class Context:
    """The shared tools of one `BigMStrategy.compute` call. Safe to use from its threads.

    A branch's *weight* is the largest angle difference in radians that it can hold when closed.
    Every big-M here is in MW.

    Parameters
    ----------
    grid : Grid
        The grid whose big-Ms are computed.
    max_open : int, optional
        The budget of actions. By default there is none.
    oracle : subclass of OPFOracle, default WarmOracle
        What answers `opf`.
    solver : {"highs", "gurobi", "cplex", "scip"}, default "highs"
        The solver for MILPs.
    seed : int, default 0
        The seed of everything random.
    threads : int, default 1
        How many cores the strategy may use.
    deadline : Deadline, optional
        When time runs out. By default it never does.
    progress : callable, optional
        It is called with a `Progress` now and then.

    Examples
    --------
    >>> import ots_framework as ots
    >>> grid = ots.read_grid("paper14")
    >>> [round(path.big_m, 1) for path in ots.Context(grid).shortest_paths(grid.branch(6), 3)]
    [27.0, 59.1, 65.4]
    """

    def __init__(
        self,
        grid: Grid,
        *,
        max_open: int | None = None,
        oracle: OracleFactory = WarmOracle,
        solver: str = "highs",
        seed: int = 0,
        threads: int = 1,
        deadline: Deadline | None = None,
        progress: ProgressCallback = ignore_progress,
    ) -> None:
        self.grid = grid
        self.network = network = grid.network
        self.max_open = max_open
        self.solver = solver
        self.seed = seed
        self.threads = threads
        self.deadline = deadline or Deadline()
        self.progress = progress
        self.limits = network.limits
        self._make_oracle = oracle
        self._per_thread = threading.local()
        self._cache: dict[Hashable, Any] = {}
        self._cache_lock = threading.RLock()
        # Set by a strategy that had to settle for a looser value than it is meant to give.
        self.cut_short = False

    @cached_property
    def blocks(self) -> list[Block]:
        network = self.network
        return list(
            Block.split(np.arange(network.n_branches), network.from_bus, network.to_bus, self.limits.weight)
        )

    @cached_property
    def _block_of(self) -> dict[int, Block]:
        return {branch: block for block in self.blocks for branch in block.branches.tolist()}

    def until(self, deadline: Deadline, grid: Grid | None = None, more_open: int = 0) -> "Context":
        """The same settings afresh, with another deadline, and perhaps another grid or a larger budget."""
        return Context(
            grid or self.grid,
            max_open=None if self.max_open is None else self.max_open + more_open,
            oracle=self._make_oracle,
            solver=self.solver,
            seed=self.seed,
            threads=self.threads,
            deadline=deadline,
            progress=self.progress,
        )

    @property
    def has_splits(self) -> bool:
        """Whether buses may be split. Of the bounds here, only `spanning_tree_bound` is then valid."""
        return bool(self.network.splittable.any())

    @property
    def weights_are_proven(self) -> bool:
        """False if a path could cross an unrated branch whose flow cannot be bounded."""
        block = self.network.block
        if self.has_splits:
            return bool(self.limits.proven.all())
        return bool(self.limits.proven[np.isin(block, block[self.network.openable])].all())

    @property
    def oracle(self) -> OPFOracle:
        """This thread's oracle. It is reset for each branch, so the order of branches is no matter."""
        mine = self._per_thread
        if not hasattr(mine, "oracle"):
            mine.oracle = make_oracle(self._make_oracle, Problem(self.grid))
            mine.oracle.deadline = self.deadline
        if not getattr(mine, "is_reset", False):
            mine.oracle.reset()
            mine.is_reset = True
        return mine.oracle

    def begin_branch(self) -> None:
        """Have this thread's oracle reset before its next use."""
        self._per_thread.is_reset = False

    def opf(self, open_branches: Iterable[Id] = ()) -> OPFResult:
        """Solve the DC optimal power flow of one topology, on this thread's warm LP.

        Parameters
        ----------
        open_branches : list of ids, optional
            By default nothing is opened.

        Returns
        -------
        OPFResult
            Its `feasible` says whether there is a dispatch.

        Examples
        --------
        >>> import ots_framework as ots
        >>> round(ots.Context(ots.read_grid("paper7")).opf([7]).cost, 2)
        2.5
        """
        return self.oracle.solve(open_branches)

    def needed(self, branch: Branch, opf: OPFResult) -> float:
        """Find the big-M that a branch, if open, needs for the angles of an OPF.

        Parameters
        ----------
        branch : Branch
            The branch.
        opf : OPFResult
            A feasible one.

        Returns
        -------
        float
            In MW.

        Examples
        --------
        >>> import ots_framework as ots
        >>> context = ots.Context(grid := ots.read_grid("paper7"))
        >>> context.needed(grid.branch(7), context.opf([7])) <= context.longest_path(grid.branch(7))
        True
        """
        return float(abs(opf.point.mismatch(self.network)[self.position(branch)]))

    def rng(self, branch: Branch) -> np.random.Generator:
        """Give random numbers that depend on the seed and the branch alone, so that threads change nothing.

        Parameters
        ----------
        branch : Branch
            The branch.

        Returns
        -------
        numpy.random.Generator
            A new generator.
        """
        return np.random.default_rng([self.seed, self.position(branch)])

    def cached(self, key: Hashable, compute: Callable[[], T]) -> T:
        """Compute a value once, however many branches and threads ask for it.

        Parameters
        ----------
        key : hashable
            What it is kept under.
        compute : callable
            A function of no arguments that gives it.

        Returns
        -------
        object
            What `compute` gave the first time.

        Examples
        --------
        >>> import ots_framework as ots
        >>> context = ots.Context(ots.read_grid("paper7"))
        >>> context.cached("base", context.opf) is context.cached("base", context.opf)
        True
        """
        with self._cache_lock:
            if key not in self._cache:
                self._cache[key] = compute()
            return self._cache[key]

    def position(self, branch: Branch) -> int:
        """The branch's place in the arrays of `network`."""
        return self.network.branch_position[branch.id]

    def locate(self, branch: Branch) -> tuple[Block, int]:
        """The block that holds every path between the branch's ends, and its edge there."""
        block = self._block_of[self.position(branch)]
        return block, block.edge(self.position(branch))

    def to_mw(self, branch: Branch, weight: float) -> float:
        """The big-M that covers an angle difference of `weight` radians, and the branch's shift."""
        at = self.position(branch)
        return float((weight + self.network.shift_reach[at]) * self.network.mw_per_radian[at])

    def shortest_paths(self, branch: Branch, count: int) -> list[Path]:
        """List the lightest paths between a branch's ends. The branch itself is one of them.

        Parameters
        ----------
        branch : Branch
            The branch.
        count : int
            The most paths to list.

        Returns
        -------
        list of Path
            The lightest first. Each has its `branches`, and the `big_m` in MW that it implies.
        """
        block, edge = self.locate(branch)
        return [self._path(branch, block, edges) for edges in block.shortest_paths(edge, count)]

    def fixed_path(self, branch: Branch) -> Path | None:
        """Find the lightest path between a branch's ends over branches that cannot open. Its big-M is valid.

        Parameters
        ----------
        branch : Branch
            The branch.

        Returns
        -------
        Path or None
            Its `branches` and its `big_m` in MW, or None if there is no such path.
        """
        block, edge = self.locate(branch)
        edges = block.shortest_detour(edge, ~self.network.openable[block.branches])
        return None if edges is None else self._path(branch, block, edges)

    def spanning_tree_bound(self, branch: Branch) -> float:
        """Give a valid big-M that takes no time: the weight of the block's maximum spanning tree.

        Where buses may be split, it is that of a larger part of the grid, plus a branch for each split.

        Parameters
        ----------
        branch : Branch
            The branch.

        Returns
        -------
        float
            In MW.

        Examples
        --------
        >>> import ots_framework as ots
        >>> ots.Context(grid := ots.read_grid("paper7")).spanning_tree_bound(grid.branch(7))
        6.0
        """
        if self.has_splits:
            big_ms = self.cached(
                "splits", lambda: big_ms_with_splits(self.network, self.limits.weight, self.max_open)
            )
            return float(big_ms[self.position(branch)])
        return self.to_mw(branch, self.locate(branch)[0].spanning_tree_weight)

    def longest_path(self, branch: Branch) -> float | None:
        """Find the exact longest-path big-M, which is valid.

        Parameters
        ----------
        branch : Branch
            The branch.

        Returns
        -------
        float or None
            In MW. None if the block's treewidth is too large, or time ran out.
        """
        block, edge = self.locate(branch)
        detours = self.cached(block, lambda: longest_detours(block, deadline=self.deadline))
        return None if detours is None else self.to_mw(branch, detours[edge])

    def _path(self, branch: Branch, block: Block, edges: np.ndarray) -> Path:
        big_m = self.to_mw(branch, block.weights[edges].sum())
        return Path(self.network.ids(block.branches[edges]), big_m)
