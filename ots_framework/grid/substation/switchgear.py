"""The nodes and switches of one bus."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import attrs

# What is connected at a node: "branch" or "generator" and its id, or else one of the three below.
Element = tuple[str, Any]
DEMAND: Element = ("demand", "")
LINKS: Element = ("link", "")
# Equipment with no part in the DC model, such as a reactor. It must stay connected, on either bar.
OTHER: Element = ("other", "")


class Switch(NamedTuple):
    """One that `is_breaker` can be opened under load. Any other is a disconnector.

    A breaker also clears a fault, unless it `is_load_break` only.
    """

    id: str
    start: int
    end: int
    is_breaker: bool
    is_open: bool
    is_load_break: bool = False


class Terminal(NamedTuple):
    """`name` is the id of a load, a link or a busbar section, which its element does not tell."""

    kind: str
    id: Any
    node: int
    name: str = ""

    @property
    def element(self) -> Element:
        return self.kind, self.id


class Connection(NamedTuple):
    """An open branch gets to a `node` of a node-breaker `bus` if these `switches` close in turn.

    Unless it `has_breaker` there, its fault would trip more than itself. No disconnector may close under
    load, so the `closed_breakers` in series are opened first, and closed again last.
    """

    bus: Any
    node: int
    switches: tuple[str, ...] = ()
    has_breaker: bool = True
    closed_breakers: tuple[str, ...] = ()


def as_connections(rows: Iterable[Iterable[Any]]) -> tuple[Connection, ...]:
    """Also from lists, as JSON has them."""
    return tuple(
        own._replace(switches=tuple(own.switches), closed_breakers=tuple(own.closed_breakers))
        for own in (Connection(*row) for row in rows)
    )


def _switches(rows: Iterable[Iterable[Any]]) -> tuple[Switch, ...]:
    return tuple(Switch(*row) for row in rows)


def _terminals(rows: Iterable[Iterable[Any]]) -> tuple[Terminal, ...]:
    return tuple(Terminal(*row) for row in rows)


@attrs.frozen(cache_hash=True)
class Switchgear:
    """Closed switches join all the `terminals` as given. Open ones may lead to bars that are not in use."""

    switches: tuple[Switch, ...] = attrs.field(default=(), converter=_switches)
    terminals: tuple[Terminal, ...] = attrs.field(default=(), converter=_terminals)
    busbars: tuple[Terminal, ...] = attrs.field(default=(), converter=_terminals)

    @cached_property
    def closed(self) -> frozenset[Switch]:
        return frozenset(switch for switch in self.switches if not switch.is_open)

    @cached_property
    def _switches_at(self) -> dict[int, list[Switch]]:
        found = defaultdict(list)
        for switch in self.switches:
            found[switch.start].append(switch)
            found[switch.end].append(switch)
        return found

    def with_branch(self, branch: Any, connection: Connection) -> Switchgear:
        """With one more branch, behind a closed switch of its own."""
        if any(own.element == ("branch", branch) for own in self.terminals):
            return self
        node = 1 + max(connection.node, *self._switches_at, *(own.node for own in self.terminals))
        label = (branch, *connection.switches, *connection.closed_breakers)[-1]
        breaker = Switch(label, connection.node, node, True, False, not connection.has_breaker)
        return Switchgear(
            (*self.switches, breaker), (*self.terminals, Terminal("branch", branch, node)), self.busbars
        )

    def reached(self, node: int, through: Iterable[Switch]) -> set[int]:
        """The nodes that these switches join to one node."""
        passable, found, pending = frozenset(through), {node}, [node]
        while pending:
            for switch in self._switches_at[pending.pop()]:
                if switch in passable:
                    pending += {switch.start, switch.end} - found
                    found |= {switch.start, switch.end}
        return found

    def isolating(self, terminal: Terminal, closed: frozenset[Switch]) -> list[Switch] | None:
        """The `closed` switches to open, so that one terminal is cut off and the rest stay as they are.

        That is its own breaker, or else its own disconnector, or else the breakers round it in a ring.
        None if there are no such.
        """
        others = {own.node for own in self.terminals if own != terminal}
        choices = []
        for passable in ([switch for switch in closed if not switch.is_breaker], []):
            inside = self.reached(terminal.node, passable)
            border = {s for node in inside for s in self._switches_at[node] if s in closed}
            border = {s for s in border if not {s.start, s.end} <= inside}
            if not border or inside & others:
                continue
            if len(border) == 1 or self._stay_joined(terminal, closed, border):
                choices.append(sorted(border))
        return min(choices, key=len, default=None)

    def _stay_joined(self, terminal: Terminal, closed: frozenset[Switch], opened: set[Switch]) -> bool:
        others = {own.node for own in self.terminals if own != terminal} & self.reached(terminal.node, closed)
        return not others or others <= self.reached(min(others), closed - opened)

    def after_fault(
        self, faulted: Iterable[Terminal], closed: frozenset[Switch]
    ) -> tuple[set[Terminal], list[set[Terminal]]]:
        """The terminals that no breaker parts from a fault, and the others as they are then joined."""
        passable = frozenset(switch for switch in closed if not switch.is_breaker or switch.is_load_break)
        zone = set().union(*(self.reached(terminal.node, passable) for terminal in faulted))
        live = frozenset(switch for switch in closed if switch.start not in zone and switch.end not in zone)
        pending, parts = [own for own in self.terminals if own.node not in zone], []
        while pending:
            nodes = self.reached(pending[0].node, live)
            parts.append({own for own in pending if own.node in nodes})
            pending = [own for own in pending if own.node not in nodes]
        return {own for own in self.terminals if own.node in zone}, parts


def as_switchgear(given: Switchgear | Mapping[str, Any] | None) -> Switchgear | None:
    """Also from its fields, as JSON has them."""
    return Switchgear(**given) if isinstance(given, Mapping) else given
