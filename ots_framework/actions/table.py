"""Every action that a problem offers, numbered as the rows of one table of changes."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ots_framework.actions.base import NO_TWIN, Action
from ots_framework.actions.offers import Offers
from ots_framework.actions.plan import Plan
from ots_framework.actions.rules import SwitchRows
from ots_framework.physics.factors.changes import ChangeTable, Sites
from ots_framework.physics.factors.outages import Outages
from ots_framework.physics.factors.shift_factors import ShiftFactors


class SiteRules(NamedTuple):
    """An action has its site's `fee`, and adds its site's `weights` to the rules, which have `limits`.

    Later actions can take `most_taken_off` a rule again. A branch may open only after its `twin`, if any.
    """

    fee: np.ndarray
    weights: np.ndarray
    limits: np.ndarray
    most_taken_off: np.ndarray
    twin: np.ndarray


class ActionTable:
    """Turns plans into rows of the `changes`, and back. The openings are in the `order` given.

    The first `n_closings` actions are closings. The row of each leaves its branch open, so a topology has
    those rows unless its plan has the actions.

    Under the `distinct_rules`, twin branches open in one order only.
    """

    def __init__(
        self, offers: Offers, rules: SwitchRows, order: np.ndarray, given: ShiftFactors, outages: Outages
    ) -> None:
        self._network = offers.network
        listings = [offer.listing(given, order, rules) for offer in offers.each]
        self.changes = ChangeTable(
            offers.network, given, Sites.joined(given, (own.sites for own in listings)), outages
        )
        self._offers = {offer.kind: offer for offer in offers.each}
        self._sites = [
            (offer.kind, position)
            for offer, own in zip(offers.each, listings, strict=True)
            for position in own.position.tolist()
        ]
        self._number_of = {site: number for number, site in enumerate(self._sites)}
        fee, weights, twin = (
            np.concatenate([getattr(own, name) for own in listings]) for name in ("fee", "weights", "twin")
        )
        self.n_closings = int(self._network.closable.sum())
        twin[twin != NO_TWIN] += self.n_closings
        taken_off, no_twins = -np.minimum(weights, 0).sum(axis=0), np.full(len(twin), NO_TWIN)
        self.rules = SiteRules(fee, weights, rules.limits, taken_off, no_twins)
        # One twin may be on another bar than the other, or count towards another bar's two branches.
        self.distinct_rules = self.rules._replace(twin=no_twins if self.changes.has_bars else twin)

    @property
    def count(self) -> int:
        return self.changes.n_actions

    def action(self, number: int) -> Action:
        kind, position = self._sites[self.changes.rows.site[number]]
        return self._offers[kind].action(position, int(self.changes.rows.mask[number]))

    def plan(self, numbers: Iterable[int]) -> Plan:
        return Plan(map(self.action, numbers)).tidied()

    def numbers(self, plan: Plan) -> list[int] | None:
        """In rising order. None if an action is not in the table."""
        topology, rows, numbers = plan.topology(self._network), self.changes.rows, []
        for kind, actions in plan.by_kind():
            for place in (self._offers[kind].place(action, topology) for action in actions):
                if place is None:
                    return None
                site = self._number_of[kind, place[0]]
                first, last = rows.first_row[site : site + 2]
                if not len(found := np.flatnonzero(rows.mask[first:last] == place[1])):
                    return None
                numbers.append(int(first + found[0]))
        return sorted(numbers)
