"""What is done to a grid: each kind of action, and a `Plan` of them."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

import attrs

from ots_framework.common.errors import InputError, counted
from ots_framework.common.notebook import as_html, table_of
from ots_framework.grid.components import Id, as_id


def _as_branch_id(value: Any) -> Id:
    if isinstance(value, bool):
        raise InputError("a plan lists the ids of branches, and is not a mask of True and False")
    return as_id(value)


@attrs.frozen
class Opening:
    """The action of opening a branch.

    Parameters
    ----------
    branch : int or str
        The branch's id.

    Examples
    --------
    >>> import ots_framework as ots
    >>> ots.Opening(7) in ots.solve(ots.read_grid("paper7")).plan
    True
    """

    branch: Id = attrs.field(converter=_as_branch_id)

    @property
    def label(self) -> Id:
        """What stands for it in a table of actions: the branch's id."""
        return self.branch


def _as_ids(given: Iterable[Any]) -> tuple[Id, ...]:
    if isinstance(given, str) or not isinstance(given, Iterable):
        raise InputError(f"give what a split moves as a list, such as [{given!r}]")
    return tuple(dict.fromkeys(map(as_id, given)))


@attrs.frozen(cache_hash=True)
class Split:
    """The action of splitting a bus into two bars. It names what moves to the second bar.

    All else stays on the first bar, DC links included.

    Parameters
    ----------
    bus : int or str
        The bus's id.
    branches : iterable of int or str
        The branches whose ends at this bus move.
    generators : iterable of int or str, optional
        The generators that move. By default none.
    demand : bool, default False
        Whether the bus's demand and shunt move, as one.

    Raises
    ------
    InputError
        If `branches` or `generators` is not a list of ids.

    Examples
    --------
    >>> import ots_framework as ots
    >>> grid, split = ots.read_grid("pglib_opf_case30_ieee"), ots.Split(2, branches=[3, 5])
    >>> round(ots.opf(grid).cost), round(ots.opf(grid, [split]).cost)
    (7504, 5639)
    """

    bus: Id = attrs.field(converter=as_id)
    branches: tuple[Id, ...] = attrs.field(converter=_as_ids, eq=frozenset)
    generators: tuple[Id, ...] = attrs.field(default=(), converter=_as_ids, eq=frozenset)
    demand: bool = attrs.field(default=False, converter=bool)

    @property
    def label(self) -> str:
        """What stands for it in a table of actions."""
        return f"split {self.bus}"

    def __str__(self) -> str:
        """As the command line takes it, such as 15:19+44+g7+d."""
        parts = [*map(str, self.branches), *(f"g{unit}" for unit in self.generators), *["d"] * self.demand]
        return f"{self.bus}:{'+'.join(parts)}"


Action = Opening | Split
# A plan, its actions, or the ids of the branches that it opens.
PlanLike = Iterable[Action | Id]


def id_tuple(ids: Iterable[Any]) -> tuple[Id, ...]:
    """Branch ids, for which their openings may stand."""
    if isinstance(ids, str) or not isinstance(ids, Iterable):
        raise InputError(f"give branch ids as a list, such as [{ids!r}]")
    labels = tuple(label.branch if isinstance(label, Opening) else label for label in ids)
    if splits := [label for label in labels if isinstance(label, Split)]:
        raise InputError(f"this takes branches, and not the split of bus {splits[0].bus}")
    return labels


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
    actions : iterable of Opening, Split, int or str, optional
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
    def splits(self) -> tuple[Split, ...]:
        """Its splits of buses."""
        return tuple(action for action in self.actions if isinstance(action, Split))

    def tidied(self) -> Plan:
        """With the openings first, and no split that moves an open branch, since its bar is no matter."""
        if not (splits := self.splits):
            return self
        opened = self.open_branches
        kept = (attrs.evolve(s, branches=[b for b in s.branches if b not in opened]) for s in splits)
        return Plan([*opened, *kept])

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
        openings = [action for action in self.actions if isinstance(action, Opening)]
        tables = {
            "branches to open": table_of(openings),
            "buses to split, and what moves to the second bar": table_of(self.splits),
        }
        return as_html(f"A plan of {counted(len(self), 'action')}", tables=tables, unfolded=2)
