"""The local search: go from a plan to a cheaper neighbour, until there is none."""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import Generic, NamedTuple, Protocol, TypeVar

from ots_framework.actions.plan import Plan
from ots_framework.common.runtime import Deadline
from ots_framework.oracles.point import OperatingPoint
from ots_framework.search.state.alternatives import NEGLIGIBLE
from ots_framework.search.state.search_state import SearchState


class Priced(NamedTuple):
    """A plan, what a pricing minimises (as a rule the cost per hour), and its dispatch if that is at hand."""

    plan: Plan
    cost: float = math.inf
    point: OperatingPoint | None = None


# Prices a batch of plans, lazily or all at once.
Pricing = Callable[[Iterable[Plan]], Iterable[Priced]]
# Gives a plan's neighbours in batches. The best of the first batch that has a cheaper plan is taken.
Neighbourhood = Callable[[Priced], Iterable[Iterable[Plan]]]
Running = Callable[[], bool]


class Owner(Protocol):
    """Whom a local search works for: as a rule a `SearchState`."""

    def offer(self, plan: Plan, /) -> object: ...

    def running(self) -> bool: ...


OwnerT = TypeVar("OwnerT", bound=Owner)


class LocalSearch(Generic[OwnerT]):
    """Stands at the `current` plan, and offers each plan that it moves to.

    A move must save the share `least_gain` of the cost. Each step stops once `running` is false, by
    default when the solve ends.
    """

    def __init__(self, state: OwnerT, pricing: Pricing, least_gain: float = NEGLIGIBLE) -> None:
        self.state, self._pricing, self._least_gain = state, pricing, least_gain
        self.current = Priced(Plan())

    @property
    def cutoff(self) -> float:
        """What a neighbour must cost less than."""
        cost = self.current.cost
        return cost if cost == math.inf else cost - self._least_gain * abs(cost)

    def start_at(self, plan: Plan) -> None:
        (self.current,) = self._pricing([plan])
        self.state.offer(plan)

    def improve(self, neighbourhood: Neighbourhood, running: Running | None = None) -> bool:
        """Make one move. False if none was found."""
        before, cutoff, running = self.current, self.cutoff, running or self.state.running
        for batch in neighbourhood(before) if running() else ():
            for priced in self._pricing(batch):
                if priced.cost < min(cutoff, self.current.cost):
                    self.current = priced
                if not running():
                    break
            if self.current is not before:
                self.state.offer(self.current.plan)
                return True
            if not running():
                break
        return False

    def descend(self, *neighbourhoods: Neighbourhood, running: Running | None = None) -> None:
        """Move until no neighbourhood helps. Each is searched only when those before it have failed."""
        while any(self.improve(neighbourhood, running) for neighbourhood in neighbourhoods):
            pass


def running_for(state: SearchState, seconds: float) -> Running:
    """True for so long from now, unless the solve ends first."""
    deadline = Deadline(seconds)
    return lambda: state.running() and not deadline.expired


def by_offering(state: SearchState) -> Pricing:
    """The true cost, from the oracle that all searches share."""
    return lambda plans: (Priced(plan, state.offer(plan)) for plan in plans)


def by_own_oracle(state: SearchState, *, soft: bool) -> Pricing:
    """With the dispatch, from a new oracle. If `soft`, overloads are priced and not forbidden."""
    oracle = state.new_oracle(soft=soft)

    def price(plans: Iterable[Plan]) -> Iterator[Priced]:
        for plan in plans:
            point = oracle.optimise_plan(plan)
            yield Priced(plan, point.cost + state.offers.fee(plan), point) if point else Priced(plan)

    return price
