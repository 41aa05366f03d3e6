"""Cycle inequalities: Kirchhoff's voltage law round short cycles, with no angles and no long paths.

Round a cycle C of weight W = Σ w, the angle drops x·f + shift·z sum to 0 if all is closed. If branch
e is open, the others sum to at most W − w_e in size. So, as in Kocuk et al. (2016),

    |Σ ±(x·f + shift·z)| ≤ Σ (W − w_e)·(1 − z_e).

A short cycle's W is far below the longest path, so these cut where big-M rows are slack.
"""

from collections import defaultdict
from collections.abc import Iterator
from itertools import islice

import numpy as np
from scipy import sparse

from ots_framework.grid.network import Network
from ots_framework.physics.formulation import State
from ots_framework.solvers.rows import Constraint, Rows

_LONGEST_CYCLE = 12
_MAX_STEPS_PER_CYCLE = 2000

# (branch, +1 if the cycle runs from its from bus to its to bus, else −1)
Cycle = list[tuple[int, int]]


def cycle_inequalities(
    network: Network,
    state: State,
    closed: Rows,
    switches: np.ndarray,
    fixed: np.ndarray,
    weight: np.ndarray,
    count: int,
) -> Constraint:
    """Two rows for each of the `count` shortest cycles through `switches`, closed over `fixed` if need be.

    `closed` has the binaries of the `switches`. The phase shifter of an open branch can stay at 0.
    """
    cycles = list(islice(_CycleFinder(network, switches, fixed, count).shortest_first(), count))
    rows = [row for row, cycle in enumerate(cycles) for _ in cycle]
    branches, signs = np.array([step for cycle in cycles for step in cycle], dtype=int).reshape(-1, 2).T
    direction = sparse.csr_array((1.0 * signs, (rows, branches)), shape=(len(cycles), network.n_branches))
    member = abs(direction)
    total = member @ weight
    both_ways = sparse.vstack([direction, -direction], format="csr")
    slack = sparse.csr_array(member.multiply(total[:, None]) - member.multiply(weight))[:, switches]
    slack, shifts = sparse.vstack([slack, slack]), sparse.csr_array(both_ways.multiply(network.shift))
    drops = both_ways @ (state.flow * network.reactance) + both_ways @ network.steering @ state.control
    limit = slack.sum(axis=1) - shifts[:, fixed].sum(axis=1)
    # Scaled so that the largest flow coefficient is 1, and the rows are in MW.
    largest = member.multiply(np.abs(network.reactance)).max(axis=1).toarray().ravel() if cycles else total
    scale = np.tile(1 / np.where(largest > 0, largest, 1 / network.base_mva), 2)
    return (drops + (slack + shifts[:, switches]) @ closed - limit) * scale <= 0


class _CycleFinder:
    """Each cycle is found once, from the first of its switches."""

    def __init__(self, network: Network, switches: np.ndarray, fixed: np.ndarray, count: int) -> None:
        self._network, self._switches = network, switches.tolist()
        self._steps_left = _MAX_STEPS_PER_CYCLE * count
        self._around: dict[int, list[tuple[int, int, int, int]]] = defaultdict(list)
        for rank, branch in enumerate([*self._switches, *fixed.tolist()]):
            start, end = int(network.from_bus[branch]), int(network.to_bus[branch])
            self._around[start].append((rank, branch, 1, end))
            self._around[end].append((rank, branch, -1, start))

    def shortest_first(self) -> Iterator[Cycle]:
        for length in range(2, _LONGEST_CYCLE + 1):
            for rank, branch in enumerate(self._switches):
                buses = [int(self._network.from_bus[branch]), int(self._network.to_bus[branch])]
                yield from self._extend([(branch, 1)], buses, rank, length)

    def _extend(self, path: Cycle, buses: list[int], first: int, length: int) -> Iterator[Cycle]:
        self._steps_left -= 1
        for rank, branch, sign, bus in self._around[buses[-1]] if self._steps_left > 0 else []:
            if rank <= first:
                continue
            if len(path) + 1 == length:
                if bus == buses[0]:
                    yield [*path, (branch, sign)]
            elif bus not in buses:
                yield from self._extend([*path, (branch, sign)], [*buses, bus], first, length)
