"""LWP: the paper's longest weighted path, by the MTZ MILP."""

import hashlib
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import attrs
import numpy as np

from ots_framework.common.runtime import Deadline, Progress
from ots_framework.common.validation import fraction, one_of, positive
from ots_framework.grid.components import Branch
from ots_framework.grid.graph.blocks import Block
from ots_framework.models.big_m_values import Estimate, Validity
from ots_framework.solvers.request import Request
from ots_framework.strategies.base import NOT_REACHED, BigMStrategy
from ots_framework.strategies.context import Context
from ots_framework.strategies.paper import cache
from ots_framework.strategies.paper.mtz import LongestPathMILP, PathBound

# With less time than this a MILP does not get past its root, and the cheap bound is as good.
_LEAST_SECONDS = 0.1
# Smaller blocks solve in milliseconds, and a validity check would fill the cache with them.
_LEAST_CHAINS_CACHED = 10


class _BlockWork:
    """One block with its chains merged. All branches of a chain share one MILP."""

    def __init__(self, block: Block, gap: float) -> None:
        self.chains, self.chain_of = block.contracted()
        self.bounds: dict[int, PathBound] = {}
        shape = (block.tails.tolist(), block.heads.tolist(), block.weights.tolist(), gap)
        self.key = "lwp-" + hashlib.sha256(repr(shape).encode()).hexdigest()

    def load(self) -> None:
        try:
            self.bounds = {int(chain): PathBound(**bound) for chain, bound in cache.load(self.key).items()}
        except (AttributeError, TypeError, ValueError):
            self.bounds = {}

    def store(self) -> None:
        if self.chain_of.max() + 1 < _LEAST_CHAINS_CACHED:
            return
        cache.store(self.key, {chain: attrs.asdict(bound) for chain, bound in self.bounds.items()})


@attrs.frozen
class LongestPath(BigMStrategy):
    """LWP: M = B·w(P^L), with P^L the longest path between the branch's ends. Valid.

    Each block's MILPs run on the context's solver. `ExactLongestPath` finds the same values far sooner.

    Parameters
    ----------
    time_budget : float, default 20
        The seconds that all the MILPs share. One that is stopped gives its dual bound, and one that is never
        reached gives the spanning tree.
    gap : float, default 0
        The relative gap at which a MILP stops.
    use_cache : bool, default True
        Whether results are kept on disk, by topology and weights. An unfinished MILP is then tried again only
        if it can have twice the time.

    Examples
    --------
    >>> import ots_framework as ots
    >>> round(ots.LongestPath().compute(ots.read_grid("paper14"))[6], 1)
    373.0
    """

    validity = Validity.KEEPS_ALL
    uses_demand = False

    time_budget: float = attrs.field(default=20.0, validator=positive)
    gap: float = attrs.field(default=0.0, validator=fraction)
    use_cache: bool = attrs.field(default=True, validator=one_of(True, False))

    def prepare(self, context: Context) -> None:
        # Leave a little of the caller's time for reading the answers off.
        deadline = context.deadline.within(min(self.time_budget, 0.9 * context.deadline.remaining))
        jobs = []
        for block in sorted(context.blocks, key=lambda block: len(block.weights)):
            work = self._work(block, context)
            if work.chains is not None:
                wanted = np.unique(work.chain_of[context.network.openable[block.branches]])
                jobs += [(work, chain) for chain in wanted.tolist()]
        jobs = [(work, chain) for work, chain in jobs if not work.bounds.get(chain, PathBound(0)).solved]
        self._solve_all(jobs, deadline, context)

    def _work(self, block: Block, context: Context) -> _BlockWork:
        def start() -> _BlockWork:
            work = _BlockWork(block, self.gap)
            if self.use_cache:
                work.load()
            return work

        return context.cached(("lwp", block), start)

    def _solve_all(self, jobs: list[tuple[_BlockWork, int]], deadline: Deadline, context: Context) -> None:
        def solve(number: int) -> None:
            work, chain = jobs[number]
            share = deadline.remaining * context.threads / (len(jobs) - number)
            seconds = min(max(share, _LEAST_SECONDS), deadline.remaining)
            known = work.bounds.get(chain)
            if deadline.expired or (known and seconds < 2 * known.seconds):
                return
            assert work.chains is not None
            milp = context.cached(("mtz", work.key), partial(LongestPathMILP, work.chains))
            request = Request(deadline.within(seconds), self.gap, seed=context.seed)
            bound = milp.detour(chain, context.solver, request)
            if not deadline.cancelled:
                least = min(bound.weight, known.weight) if known else bound.weight
                work.bounds[chain] = attrs.evolve(bound, weight=least)
            context.progress(Progress("longest paths", number + 1, len(jobs)))

        pool = ThreadPoolExecutor(context.threads)
        try:
            list(pool.map(solve, range(len(jobs))))
        finally:
            deadline.cancel()
            pool.shutdown()
            if self.use_cache:
                for work in {work for work, _ in jobs}:
                    work.store()

    def big_m(self, branch: Branch, context: Context) -> Estimate:
        block, edge = context.locate(branch)
        work = self._work(block, context)
        chain = int(work.chain_of[edge])
        bound = PathBound(0.0, solved=True) if work.chains is None else work.bounds.get(chain)
        context.cut_short |= bound is None or not bound.solved
        if bound is None:
            return Estimate(context.spanning_tree_bound(branch), NOT_REACHED)

        rest_of_chain = (work.chain_of == chain) & (block.branches != block.branches[edge])
        weight = min(bound.weight + block.weights[rest_of_chain].sum(), block.spanning_tree_weight)
        if not bound.solved:
            return Estimate(context.to_mw(branch, weight), "out of time: the MILP's dual bound")
        path = block.branches[rest_of_chain | np.isin(work.chain_of, bound.edges)]
        evidence = {"path": list(context.network.ids(path))}
        return Estimate(context.to_mw(branch, weight), "longest path", evidence=evidence)
