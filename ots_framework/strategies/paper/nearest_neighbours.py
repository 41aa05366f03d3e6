"""kNN: the paper's Algorithm 2."""

import attrs
import numpy as np

from ots_framework.common.validation import fraction, one_of, positive, whole
from ots_framework.grid.components import Branch
from ots_framework.models.big_m_values import Estimate
from ots_framework.strategies.base import BigMStrategy
from ots_framework.strategies.context import Context

# An angle difference below this many MW is solver noise, and says nothing about the branch.
_NOISE = 1e-6


@attrs.frozen
class NearestNeighbours(BigMStrategy):
    """kNN: scale up the largest angle difference seen with random neighbours open. A heuristic.

    The big-M is at most that of the longest path.

    Parameters
    ----------
    hops : int, default 4
        The paper's k. The neighbourhood holds the switchable branches with both ends within so many hops of
        the branch.
    open_share : float, default 0.1
        The paper's h: the fraction of the neighbourhood that each sample opens, rounded down.
    safety_factor : float, default 15
        The paper's s, by which the largest difference is multiplied.
    samples : int, default 50
        The paper's r: how many OPFs are solved for each branch.
    open_self : bool, default True
        Whether the branch itself is open, as in the paper's example. In the paper's pseudo-code it is closed.

    Examples
    --------
    >>> import ots_framework as ots
    >>> ots.NearestNeighbours().compute(ots.read_grid("paper14"), seed=1)[6] < 373.1
    True
    """

    hops: int = attrs.field(default=4, validator=whole(0), metadata={"symbol": "k"})
    open_share: float = attrs.field(default=0.1, validator=fraction, metadata={"symbol": "h"})
    safety_factor: float = attrs.field(default=15.0, validator=positive, metadata={"symbol": "s"})
    samples: int = attrs.field(default=50, validator=whole(1), metadata={"symbol": "r"})
    open_self: bool = attrs.field(default=True, validator=one_of(True, False))

    def big_m(self, branch: Branch, context: Context) -> Estimate:
        neighbours, rng = self.neighbourhood(branch, context), context.rng(branch)
        size = int(self.open_share * len(neighbours) + 1e-9)
        draws = [frozenset(rng.choice(neighbours, size, replace=False).tolist()) for _ in range(self.samples)]
        needed = {draw: self.simulate(branch, draw, context) for draw in dict.fromkeys(draws)}
        evidence = {"samples_mw": [needed[draw] for draw in draws], "opened_per_sample": size}

        largest = max((mw for mw in needed.values() if mw is not None), default=0.0)
        if largest < _NOISE:
            return Estimate(_cap(branch, context), "no sample to go by: longest path", evidence=evidence)
        scaled = self.safety_factor * largest
        if _some_path_reaches(scaled, branch, context) or scaled <= _cap(branch, context):
            reason = f"{self.safety_factor:g} times the largest of {self.samples} samples"
            return Estimate(scaled, reason, evidence=evidence)
        return Estimate(_cap(branch, context), "capped by the longest path", evidence=evidence)

    def neighbourhood(self, branch: Branch, context: Context) -> np.ndarray:
        """The positions of the other switchable branches with both ends near this one."""
        network, at = context.network, context.position(branch)
        near = np.zeros(network.n_buses, dtype=bool)
        near[[network.from_bus[at], network.to_bus[at]]] = True
        for _ in range(min(self.hops, network.n_buses)):
            touching = near[network.from_bus] | near[network.to_bus]
            near[network.from_bus[touching]] = near[network.to_bus[touching]] = True
        inside = near[network.from_bus] & near[network.to_bus] & network.switchable
        inside[at] = False
        return np.flatnonzero(inside)

    def simulate(self, branch: Branch, opened: frozenset[int], context: Context) -> float | None:
        """The big-M that one sample needs; None if it is infeasible or parts the branch's ends."""
        network, at = context.network, context.position(branch)
        closed = network.closed()
        closed[list(opened)] = False
        closed[at] = not self.open_self
        islands = network.islands(closed)
        if islands[network.from_bus[at]] != islands[network.to_bus[at]]:
            return None
        point = context.oracle.optimise(closed)
        return None if point is None else float(abs(point.mismatch(network)[at]))


def _some_path_reaches(big_m: float, branch: Branch, context: Context) -> bool:
    """A cheap proof that the cap does not bind."""
    paths = context.shortest_paths(branch, 8)
    return any(path.big_m >= big_m for path in paths if path.branches != (branch.id,))


def _cap(branch: Branch, context: Context) -> float:
    longest = context.longest_path(branch)
    return context.spanning_tree_bound(branch) if longest is None else longest
