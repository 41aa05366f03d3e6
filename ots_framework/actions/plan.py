"""A set of actions, of any kinds."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import attrs
import numpy as np

from ots_framework.actions.base import A, Action
from ots_framework.actions.closing import Closing
from ots_framework.actions.opening import Opening
from ots_framework.actions.split.action import Split
from ots_framework.actions.tap import Tap
from ots_framework.common.errors import InputError, counted, plural
from ots_framework.common.notebook import as_html, table_of
from ots_framework.grid.components import Id
from ots_framework.grid.grid import Grid
from ots_framework.grid.network import Network
from ots_framework.physics.topology import Topology

# A plan lists its actions in this order, and its JSON has a key for each.
KINDS: tuple[type[Action], ...] = (Closing, Opening, Split, Tap)

# A plan, its actions, or the ids of the branches that it opens.
PlanLike = Iterable[Action | Id]


def _as_actions(given: PlanLike) -> tuple[Action, ...]:
    if isinstance(given, str) or not isinstance(given, Iterable):
        raise InputError(f"give a plan as a list, such as [{given!r}]")
    return tuple(dict.fromkeys(item if isinstance(item, Action) else Opening(item) for item in given))


@attrs.frozen(repr=False, cache_hash=True)
class Plan:
    """A frozen, hashable set of actions. Whatever takes a list of open branches also takes a plan.

    It keeps its actions in the order given, but two plans with the same actions are equal.
    `plan | actions` adds some, and `plan - actions` removes some. A plan knows no grid, so to it the id 7
    and the text "7" differ.

    Parameters
    ----------
    actions : iterable of Opening, Closing, Split, Tap, int or str, optional
        A bare id stands for the opening of that branch. By default the plan does nothing.

    Raises
    ------
    InputError
        If `actions` is not a list of actions or ids.

    Examples
    --------
    >>> import ots_framework as ots
    >>> plan = ots.Plan([15]) | [ots.Opening(1)]
    >>> plan == ots.Plan([1, 15]), plan - [15]
    (True, Plan([Opening(branch=1)]))
    >>> round(ots.opf(ots.read_grid("paper14"), plan).cost)
    7855
    """

    actions: tuple[Action, ...] = attrs.field(default=(), converter=_as_actions, eq=frozenset)

    @property
    def open_branches(self) -> tuple[Id, ...]:
        """The ids of the branches that it opens."""
        return tuple(action.branch for action in self.actions if isinstance(action, Opening))

    @property
    def close_branches(self) -> tuple[Id, ...]:
        """The ids of the branches and couplers that it closes."""
        return tuple(action.branch for action in self.actions if isinstance(action, Closing))

    @property
    def taps(self) -> tuple[Tap, ...]:
        """Its moves of phase shifters."""
        return self.of_kind(Tap)

    @property
    def switching(self) -> Plan:
        """Its actions that count towards the budget."""
        return Plan(action for action in self.actions if action.is_counted)

    @property
    def splits(self) -> tuple[Split, ...]:
        """Its splits of buses."""
        return self.of_kind(Split)

    def of_kind(self, kind: type[A]) -> tuple[A, ...]:
        return tuple(action for action in self.actions if isinstance(action, kind))

    def by_kind(self) -> list[tuple[type[Action], tuple[Any, ...]]]:
        """The kinds that it has, each with its actions."""
        return [(kind, actions) for kind in KINDS if (actions := self.of_kind(kind))]

    @property
    def rewiring(self) -> Plan:
        """Its actions that do more than switch a branch."""
        return Plan(action for action in self.actions if action.rewires)

    @property
    def rewires(self) -> bool:
        return any(action.rewires for action in self.actions)

    @classmethod
    def leaving(cls, network: Network, closed: np.ndarray) -> Plan:
        """The plan that leaves these branches closed, in the order of the grid."""
        closable = network.closable
        return cls([*map(Closing, network.ids(closed & closable)), *network.ids(~closed & ~closable)])

    def tidied(self) -> Plan:
        """Kind by kind, and with each action under its one name."""
        if not self.rewires:
            return self
        opened = self.open_branches
        return Plan(action.beside(opened) for _, actions in self.by_kind() for action in actions)

    def checked(self, grid: Grid) -> Plan:
        """The same actions in a grid's own ids, `tidied`. Raises `InputError` if one is unknown."""
        plan = Plan(own for kind, actions in self.by_kind() for own in kind.checked(actions, grid))
        return plan.tidied().consistent()

    def consistent(self) -> Plan:
        """Itself. Raises `InputError` if one action undoes another."""
        if both := [branch for branch in self.close_branches if branch in self.open_branches]:
            raise InputError(f"the plan both opens and closes branch {both[0]}")
        return self

    def applied_to(self, grid: Grid) -> Grid:
        """For a plan that is `checked`."""
        for kind, actions in self.by_kind():
            grid = kind.applied(actions, grid)
        return grid

    def topology(self, network: Network) -> Topology:
        return Topology.of(network, filter(None, (action.change(network) for action in self.actions)))

    def disconnects(self, network: Network) -> bool:
        """Whether it leaves more islands than the grid has as given."""
        return network.is_disconnected(*self.topology(network))

    def connected_part(self, network: Network) -> Plan:
        """In the grid's order, and less the switching that changes nothing or that disconnects the grid."""
        changes = {action: change for action in self.actions if (change := action.change(network))}
        topology = Topology.of(network, changes.values()).reconnected(network)
        kept = (action for action, change in changes.items() if topology.has(change))
        return Plan(
            sorted(kept, key=lambda action: (changes[action].bus, changes[action].branches)) + list(self.taps)
        )

    def to_data(self) -> dict[str, list[Any]]:
        """As JSON holds it: a list under each kind's key."""
        return {kind.key: [action.to_data() for action in self.of_kind(kind)] for kind in KINDS}

    @classmethod
    def from_data(cls, data: Mapping[str, Any]) -> Plan:
        """What was stored before there was some kind has no key for that."""
        return cls(kind.from_data(entry) for kind in KINDS for entry in data.get(kind.key, ()))

    def in_words(self) -> str:
        """Such as "open 2 branches and split 1 bus"."""
        *others, last = [f"{kind.verb} {counted(len(own), kind.noun)}" for kind, own in self.by_kind()] or [
            ""
        ]
        return f"{', '.join(others)} and {last}" if others else last

    def listed(self) -> str:
        """Its actions with commas between. Beside a closing, an opening says what it is."""
        verb = "open " if self.close_branches else ""
        return ", ".join(verb * isinstance(action, Opening) + action.typed for action in self)

    def in_short(self) -> str:
        """Such as "2 open, 1 split"."""
        others = {"closed": self.close_branches, "split": self.splits, "moved": self.taps}
        return ", ".join(
            [
                f"{len(self.open_branches)} open",
                *(f"{len(own)} {what}" for what, own in others.items() if own),
            ]
        )

    def __iter__(self) -> Iterator[Action]:
        return iter(self.actions)

    def __len__(self) -> int:
        return len(self.actions)

    def __contains__(self, action: object) -> bool:
        return action in self.actions or action in self.open_branches

    def __or__(self, more: PlanLike) -> Plan:
        return Plan(self.actions + _as_actions(more))

    def __sub__(self, some: PlanLike) -> Plan:
        removed = set(_as_actions(some))
        return Plan(action for action in self.actions if action not in removed)

    def __repr__(self) -> str:
        return f"Plan({list(self.actions)})"

    def _repr_html_(self) -> str:
        tables = {
            f"{plural(kind.noun)} to {kind.verb}": table_of(actions) for kind, actions in self.by_kind()
        }
        return as_html(f"A plan of {counted(len(self), 'action')}", tables=tables, unfolded=len(tables))
