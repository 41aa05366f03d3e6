"""What the searches of one solve share: the best plan, the best bound, the clock and the cores."""

import math
import threading
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Iterable

import attrs
import numpy as np

from ots_framework.common.errors import InputError
from ots_framework.common.runtime import Deadline, Progress, ProgressCallback, ignore_progress
from ots_framework.grid.components import Id
from ots_framework.grid.grid import Grid
from ots_framework.oracles.base import OPFOracle
from ots_framework.oracles.secure import SecureOracle, SoftSecureOracle
from ots_framework.oracles.warm import SoftOracle, WarmOracle
from ots_framework.results.result import Moment
from ots_framework.search.bounds import Bounds
from ots_framework.search.cores import Cores

# Costs and bounds that differ by less than this share are equal, as far as the solvers can tell.
TOLERANCE = 1e-7


class SearchState:
    """The blackboard of a solve. Safe to use from several threads.

    A search `offer`s plans and `prove`s bounds while `running()`. Every plan is reconnected, checked
    and priced here, so a search cannot make the cost wrong; a bound is taken on trust.
    `cost` is infinite until there is a plan, and `lower_bound` is infinite once infeasibility is proven.

    >>> import ots_framework as ots
    >>> state = ots.SearchState(ots.read_grid("paper7"))
    >>> state.offer([7]), state.open_branches
    (2.5, (7,))
    """

    def __init__(
        self,
        grid: Grid,
        *,
        max_open: int | None = None,
        gap: float = 1e-3,
        solver: str = "highs",
        seed: int = 0,
        threads: int = 1,
        deadline: Deadline | None = None,
        oracle: OPFOracle | None = None,
        progress: ProgressCallback = ignore_progress,
    ) -> None:
        self.grid = grid
        self.network = grid.network
        self.max_open = max_open
        self.gap = gap
        self.solver = solver
        self.seed = seed
        self.threads = threads
        self._clock = deadline or Deadline()
        self.deadline = self._clock.within()
        self.oracle = oracle or WarmOracle(grid)
        self.progress = progress
        self.cores = Cores(threads)
        self.stop_at_gap = True

        self.closed: np.ndarray | None = None
        self.cost = math.inf
        self.lower_bound = -math.inf
        self.history: list[Moment] = []
        # Partial plans for another search to complete: (topology, the branches that it is about).
        self.leads: deque[tuple[np.ndarray, np.ndarray]] = deque(maxlen=3)
        self.notes: list[str] = []
        self._bounds = Bounds(self.network.noise)
        self._this_thread = threading.local()
        self._prices: dict[bytes, float] = {}
        self._pricing = threading.Lock()
        self._recording = threading.Lock()

    @property
    def budget(self) -> int:
        """The most branches that a plan can open: `max_open`, or fewer if the grid has few cycles."""
        network = self.network
        cycles = network.n_branches - network.n_buses + len(network.reference_buses)
        return int(min(cycles, network.openable.sum(), math.inf if self.max_open is None else self.max_open))

    @property
    def open_branches(self) -> tuple[Id, ...]:
        return () if self.closed is None else self.network.ids(~self.closed)

    @property
    def settled(self) -> bool:
        """Whether the gap is met, or infeasibility proven."""
        return self.lower_bound >= self.target_bound

    @property
    def target_bound(self) -> float:
        """The bound that would meet the gap."""
        if self.closed is None:
            return math.inf
        return self.cost - max(self.gap, TOLERANCE) * abs(self.cost) - self.network.noise / 1000

    def running(self) -> bool:
        """Whether to go on. Ask often: this is also where searches take turns on too few cores."""
        self.cores.take_turns()
        return not self.deadline.expired

    def new_oracle(self, *, soft: bool = False) -> WarmOracle:
        """An oracle for a search's own use, as secure as the solve. If `soft`, overloads have a price."""
        oracle: WarmOracle
        if isinstance(self.oracle, SecureOracle):
            oracle = (SoftSecureOracle if soft else SecureOracle)(
                self.grid, self.network.ids(self.oracle.outages)
            )
        else:
            oracle = (SoftOracle if soft else WarmOracle)(self.grid)
        oracle.deadline = self.deadline
        return oracle

    def offer(self, open_branches: Iterable[Id]) -> float:
        """Price a plan and keep it if it is the best so far. Infinite if it is not allowed."""
        return self.offer_topology(self.network.closed(self.grid.branch_ids(open_branches)))

    def offer_topology(self, closed: np.ndarray) -> float:
        """`offer`, for a mask over `network`'s branches."""
        closed = self.network.reconnected(closed)
        cost = self.price(closed)
        with self._recording:
            if cost < self.cost and not math.isclose(cost, self.cost, rel_tol=1e-10):
                self.closed, self.cost = closed, cost
                self._check_bounds()
                self._record()
        return cost

    def price(self, closed: np.ndarray) -> float:
        """The cost per hour of a connected topology; infinite if infeasible or not allowed."""
        if (~closed).sum() > self.budget or not self.network.openable[~closed].all():
            return math.inf
        key = np.flatnonzero(~closed).tobytes()
        with self._pricing:
            if key not in self._prices:
                point = self.oracle.optimise(closed)
                self._prices[key] = point.cost if point else math.inf
            return self._prices[key]

    def replace_plan(self, closed: np.ndarray) -> None:
        """Take a plan that is as cheap as the best one, up to rounding."""
        with self._recording:
            self.closed, self.cost = closed, self.price(closed)
            self._record()

    def prove(self, bound: float) -> None:
        """Record that no allowed plan costs less than `bound` per hour; infinite if none exists."""
        with self._recording:
            self._bounds.claim(getattr(self._this_thread, "source", "a search"), bound, self._clock.elapsed)
            before = self.lower_bound
            self._check_bounds()
            if self.lower_bound > before:
                self._record()

    def speak_for(self, source: str) -> None:
        """Put what this thread proves from now on down to `source`."""
        self._this_thread.source = source

    def _check_bounds(self) -> None:
        if withdrawn := self._bounds.refute(self.cost):
            self.notes += withdrawn
            self.history = [
                attrs.evolve(moment, lower_bound=finite(self._bounds.best(moment.seconds)))
                for moment in self.history
            ]
        self.lower_bound = self._bounds.best()

    def check_plan(self, open_branches: Iterable[Id]) -> np.ndarray:
        """The topology of a user's plan, or an `InputError` that says which rule it breaks."""
        network = self.network
        closed = network.closed(self.grid.branch_ids(open_branches))
        if fixed := network.ids(~closed & ~network.switchable):
            raise InputError(f"the starting plan opens branch {fixed[0]}, which is not switchable")
        if network.splits(closed):
            raise InputError("the starting plan splits the grid")
        if (~closed).sum() > self.budget:
            raise InputError(
                f"the starting plan opens {(~closed).sum()} branches, over max_open={self.max_open}"
            )
        return closed

    def figures(self) -> tuple[float | None, float | None]:
        """The cost and the bound, None where there is none."""
        bound = min(self.lower_bound, self.cost)  # They differ by rounding at most.
        return finite(self.cost), finite(bound)

    def _record(self) -> None:
        cost, bound = self.figures()
        moment = Moment(self._clock.elapsed, cost, bound)
        # A MILP's bound creeps up thousands of times; keep a few steps a second.
        if (
            len(self.history) > 1
            and self.history[-2].cost == cost
            and moment.seconds - self.history[-2].seconds < 0.2
        ):
            self.history[-1] = moment
        else:
            self.history.append(moment)
        self.progress(Progress("search", cost=cost, lower_bound=bound))
        if self.settled and self.stop_at_gap:
            self.deadline.cancel()


def finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


class Search(ABC):
    """One part of a solve, run in a thread of its own. A subclass writes `run`.

    >>> import ots_framework as ots
    >>> class EachAlone(ots.Search):
    ...     def run(self, state):
    ...         for branch in state.network.branch_ids:
    ...             if state.running():
    ...                 state.offer([branch])
    >>> ots.solve(ots.read_grid("paper7"), search=EachAlone()).open_branches
    (7,)
    """

    @abstractmethod
    def run(self, state: SearchState) -> None:
        """Offer plans or prove bounds until there is nothing more to do or `state.running()` is false."""
