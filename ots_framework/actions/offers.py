"""All the actions that a problem allows, whatever their kind."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from heapq import merge
from itertools import combinations
from operator import itemgetter
from typing import Any

import numpy as np

from ots_framework.actions.base import Action, Offer, PricedFlows, Site
from ots_framework.actions.opening import Opening
from ots_framework.actions.plan import Plan
from ots_framework.actions.tap import Tap
from ots_framework.grid.components import Id
from ots_framework.grid.network import Network
from ots_framework.physics.topology import Topology


class Offers:
    """An offer for `each` kind but taps, in the order of `KINDS`. A plan takes at most `max_actions`.

    `fees` has what an action costs per hour at each site, the cheapest first. A plan may also move the
    `shifters`, each within its range of degrees.
    """

    def __init__(
        self,
        network: Network,
        each: Sequence[Offer[Any]],
        max_actions: int | None,
        shifters: Mapping[Id, tuple[float, float]],
    ) -> None:
        self.network, self.each, self._max_actions, self._shifters = network, each, max_actions, shifters
        self.fees = np.sort(np.concatenate([offer.fees for offer in each]))
        self.budget = min(most_actions(network, max_actions), len(self.fees))
        # With so many more changes than the budget, the grid that has every branch closed gives any topology.
        self.open_as_given = int((~network.closed()).sum())
        # Those that it offers beside openings.
        self.further_kinds = [offer.kind for offer in each if len(offer.fees) and offer.kind is not Opening]
        self.further_kinds += [Tap] if shifters else []

    def of(self, kind: type[Action]) -> Any:
        return next(offer for offer in self.each if offer.kind is kind)

    def _with_actions(self, plan: Plan) -> Iterator[tuple[Offer[Any], tuple[Action, ...]]]:
        return ((offer, own) for offer in self.each if (own := plan.of_kind(offer.kind)))

    def told_apart(self) -> Offers:
        """With every name of each action, for physics other than the DC-OPF's."""
        return Offers(
            self.network, [offer.told_apart() for offer in self.each], self._max_actions, self._shifters
        )

    def fee(self, plan: Plan) -> float:
        """What a plan's actions themselves cost per hour."""
        return float(sum(offer.fee(own) for offer, own in self._with_actions(plan)))

    def breach(self, plan: Plan) -> str | None:
        """Why a plan may not be taken, whatever the dispatch."""
        if fault := self.unoffered(plan):
            return fault
        return "disconnects the grid" if plan.disconnects(self.network) else self.broken_rule(plan)

    def unoffered(self, plan: Plan) -> str | None:
        for tap in plan.taps:
            least, most = self._shifters.get(tap.branch, (math.inf, -math.inf))
            if tap.angle is None or not least <= tap.angle <= most:
                return f"moves {tap.branch} to {tap.setting}, which move_shifters does not allow"
        return next(filter(None, (offer.unoffered(own) for offer, own in self._with_actions(plan))), None)

    def broken_rule(self, plan: Plan) -> str | None:
        topology = plan.topology(self.network)
        count = int((topology.closed != self.network.closed()).sum()) + len(topology.bars)
        if self._max_actions is not None and count > self._max_actions:
            taken = f"takes {count} actions" if len(plan.open_branches) < count else f"opens {count} branches"
            return f"{taken}, over max_open={self._max_actions}"
        return next(
            filter(None, (offer.conflict(own, topology) for offer, own in self._with_actions(plan))), None
        )

    def unmade(self, plan: Plan, topology: Topology) -> bool:
        """Whether some bus cannot be changed as the plan has it, in this topology."""
        return any(offer.conflict(own, topology) for offer, own in self._with_actions(plan.rewiring))

    def allowed_part(self, plan: Plan) -> Plan:
        """Those of a plan's actions that are allowed, each together with the ones kept before it."""
        part = Plan()
        for action in plan:
            part = part if self.breach(part | [action]) else part | [action]
        return part

    def canonical(self, plan: Plan) -> Plan:
        """So that one topology is one plan. It must be allowed."""
        topology = plan.topology(self.network)
        named = (
            action for offer, own in self._with_actions(plan) for action in offer.canonical(own, topology)
        )
        return Plan(named) | plan.taps

    def without(self, plan: Plan, action: Action) -> Iterator[Plan]:
        """Each way to undo one action."""
        yield (rest := plan - [action])
        for offer, own in self._with_actions(rest):
            for others in offer.after_closing(own, Plan([action]).open_branches):
                yield (rest - own) | others

    def promising(self, plan: Plan, point: PricedFlows) -> Iterator[tuple[float, Action]]:
        """Further actions, each with a guess at what it adds to the cost per hour, the least first."""
        topology = plan.topology(self.network)
        return iter(merge(*(offer.promising(topology, point) for offer in self.each), key=itemgetter(0)))

    @cached_property
    def _sites(self) -> list[Site]:
        return [site for offer in self.each for site in offer.sites()]

    def count_plans(self, most_actions: int | None = None) -> float:
        """At most so many, by default within the budget. Each site has one of its actions taken, or none."""
        by_size = [1] + [0] * min(self.budget if most_actions is None else most_actions, 64)
        for ways, alike in Counter(site.n_actions for site in self._sites).items():
            taken = [math.comb(alike, size) * ways**size for size in range(len(by_size))]
            by_size = [
                sum(taken[k] * by_size[size - k] for k in range(size + 1)) for size in range(len(by_size))
            ]
        return float(min(sum(by_size), 10**30))

    @cached_property
    def n_listed(self) -> int:
        """How many actions can be gone through."""
        return sum(site.n_actions for site in self._sites if site.actions)

    def unlisted(self) -> list[str]:
        """The sites with too many actions to go through, in words."""
        return [words for offer in self.each if (words := offer.unlisted())]

    def plans(self, size: int) -> Iterator[Plan]:
        """Those of so many listed actions, allowed or not."""
        for sites in combinations([site.actions for site in self._sites if site.actions], size):
            yield from (plan for plan in map(Plan, _one_at_each(sites)) if plan.tidied() == plan)


def _one_at_each(sites: Sequence[Callable[[], Iterator[Action]]]) -> Iterator[tuple[Action, ...]]:
    """Unlike `itertools.product`, it lists nothing ahead."""
    if not sites:
        yield ()
        return
    yield from ((action, *rest) for action in sites[0]() for rest in _one_at_each(sites[1:]))


def most_actions(network: Network, max_actions: int | None) -> int:
    """Each action but a closing breaks a loop, so a connected grid has had no more than it has loops."""
    loops = network.n_branches - network.n_buses + len(network.reference_buses)
    most = loops + int(network.closable.sum())
    return most if max_actions is None else min(most, max_actions)
