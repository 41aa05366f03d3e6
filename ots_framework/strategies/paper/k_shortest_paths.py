"""kSP: the paper's Algorithm 1."""

from collections.abc import Iterable

import attrs
import numpy as np

from ots_framework.common.validation import one_of, whole
from ots_framework.grid.components import Branch
from ots_framework.models.big_m_values import Estimate
from ots_framework.oracles.warm import SoftOracle
from ots_framework.strategies.base import BigMStrategy
from ots_framework.strategies.context import Context, Path


@attrs.frozen(eq=False)
class _Topology:
    closed: np.ndarray
    alpha: np.ndarray

    def ranked(self, branches: np.ndarray) -> np.ndarray:
        """From the smallest α to the largest; noise in the last digits does not break ties."""
        return branches[np.argsort(self.alpha[branches].round(6), kind="stable")]

    def without(self, *branches: int) -> np.ndarray:
        closed = self.closed.copy()
        closed[list(branches)] = False
        return closed


@attrs.frozen
class KShortestPaths(BigMStrategy):
    """kSP: break the shortest paths one by one while the OPF stays feasible. A heuristic.

    The first path that cannot be broken is taken to stay closed, and the big-M comes from a path a little
    further down the list. If the full grid is infeasible, α comes from an OPF that allows overloads.

    Parameters
    ----------
    max_paths : int, default 11
        The paper's k_max. The path with this number is taken to stay closed, if no earlier one is.
    max_edges : int, default 5
        The paper's e_max: how many branches of each path are tried, those of smallest α first.
    extra_paths : int, default 3
        The paper's l: how much further down the list the big-M's path is.
    conflict : {"dual_mis", "farkas"}, default "dual_mis"
        If no branch of a path can open, one more branch of an infeasible subsystem may open too. This is how
        that is found: by the paper's dualMIS LP, or from a Farkas ray.

    Examples
    --------
    >>> import ots_framework as ots
    >>> ksp = ots.KShortestPaths(max_paths=5, max_edges=3, extra_paths=1)
    >>> round(ksp.compute(ots.read_grid("paper14"))[6], 1)
    241.0
    """

    max_paths: int = attrs.field(default=11, validator=whole(1, 10_000), metadata={"symbol": "k_max"})
    max_edges: int = attrs.field(default=5, validator=whole(1), metadata={"symbol": "e_max"})
    extra_paths: int = attrs.field(default=3, validator=whole(0, 10_000), metadata={"symbol": "l"})
    conflict: str = attrs.field(default="dual_mis", validator=one_of("dual_mis", "farkas"))

    def prepare(self, context: Context) -> None:
        _full_grid(context)

    def big_m(self, branch: Branch, context: Context) -> Estimate:
        paths = context.shortest_paths(branch, self.max_paths + self.extra_paths + 1)
        topology = _full_grid(context)
        k = 1
        while k < min(self.max_paths, len(paths)):
            path = np.array([context.network.branch_position[b] for b in paths[k - 1].branches])
            if topology.closed[path].all():
                edges = topology.ranked(path[context.network.switchable[path]])
                broken = self.break_path(edges, topology, context)
                broken = broken or self.restore_feasibility(edges, topology, context)
                if broken is None:
                    break
                topology = broken
            k += 1
        rank, path_taken = _choose(paths, k + self.extra_paths, branch)
        evidence = {
            "path": list(path_taken.branches),
            "stopped_at": k,
            "opened": list(context.network.ids(~topology.closed)),
        }
        return Estimate(path_taken.big_m, f"shortest path number {rank}", evidence=evidence)

    def break_path(self, edges: np.ndarray, topology: _Topology, context: Context) -> _Topology | None:
        """Open the first of the path's best-ranked edges that leaves the OPF feasible."""
        return _first_feasible((topology.without(edge) for edge in edges[: self.max_edges]), context)

    def restore_feasibility(
        self, edges: np.ndarray, topology: _Topology, context: Context
    ) -> _Topology | None:
        """Open the path's best-ranked edge together with one branch of the conflict it causes."""
        if not len(edges):
            return None
        oracle = context.oracle
        find = oracle.conflict if self.conflict == "dual_mis" else oracle.quick_conflict
        suspects = find(topology.without(edges[0])).kirchhoff & context.network.switchable
        ranked = topology.ranked(np.flatnonzero(suspects))
        return _first_feasible((topology.without(edges[0], other) for other in ranked), context)


def _first_feasible(candidates: Iterable[np.ndarray], context: Context) -> _Topology | None:
    for closed in candidates:
        if point := context.oracle.optimise(closed):
            return _Topology(closed, point.alpha(context.network))
    return None


def _full_grid(context: Context) -> _Topology:
    def price() -> _Topology:
        closed = context.network.closed()
        point = context.oracle.optimise(closed)
        if point is None:
            soft = SoftOracle(context.grid)
            soft.deadline = context.deadline
            point = soft.optimise(closed)
        return _Topology(closed, point.alpha(context.network) if point else np.zeros(len(closed)))

    return context.cached("full grid", price)


def _choose(paths: list[Path], rank: int, branch: Branch) -> tuple[int, Path]:
    """Path number `rank`, or the longest. The branch itself counts, but never as the longest."""
    available = len(paths) - (paths[-1].branches == (branch.id,))
    rank = min(rank, available)
    return rank, paths[rank - 1]
