"""What each kind of action gives: its record, what a problem offers of it, and its block of the MILP."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, ClassVar, Generic, NamedTuple, Protocol, Self, TypeVar

import numpy as np

from ots_framework.actions.rules import SwitchRows
from ots_framework.common.errors import InputError
from ots_framework.grid.change import Change
from ots_framework.grid.components import Id
from ots_framework.grid.grid import Grid
from ots_framework.grid.limits import BranchLimits
from ots_framework.grid.network import Network
from ots_framework.physics.factors.changes import Sites
from ots_framework.physics.factors.shift_factors import ShiftFactors
from ots_framework.physics.formulation import State
from ots_framework.physics.outage import Outage
from ots_framework.physics.topology import Topology
from ots_framework.solvers.rows import Rows

NO_TWIN = -1


class Action(ABC):
    """One thing that is done to a grid, named by the grid's own ids. A kind of action is a subclass."""

    __slots__ = ()

    # The name of the list of such actions, in JSON.
    key: ClassVar[str]
    # As in "2 openings", and as in "open 2 branches".
    name: ClassVar[str]
    verb: ClassVar[str]
    noun: ClassVar[str]
    # Whether it does more than switch a branch. A user's oracle is then asked about the changed grid.
    rewires: ClassVar[bool] = False
    # Whether it counts towards the budget.
    is_counted: ClassVar[bool] = True

    @property
    @abstractmethod
    def label(self) -> Id:
        """What stands for it in a table of actions."""

    @property
    def typed(self) -> str:
        """In a list of actions of any kind."""
        return str(self.label)

    @property
    def option(self) -> str:
        """As `ots opf` takes it."""
        return f"--{self.verb}={self}"

    @classmethod
    @abstractmethod
    def checked(cls, actions: Sequence[Self], grid: Grid) -> Iterable[Self]:
        """In the grid's own ids. Raises `InputError` for what the grid does not have."""

    @classmethod
    @abstractmethod
    def applied(cls, actions: Sequence[Self], grid: Grid) -> Grid:
        """The grid's records after these checked actions."""

    @abstractmethod
    def change(self, network: Network) -> Change | None:
        """What it does to the wiring; None if nothing."""

    @abstractmethod
    def words(self, grid: Grid) -> str:
        """An order to take it, such as "open 7 (1–2)"."""

    @abstractmethod
    def row(self, grid: Grid) -> tuple[Id, Id, str]:
        """For a table of actions: the buses that it is between, and its name."""

    @abstractmethod
    def to_data(self) -> Any:
        """As JSON holds it."""

    @classmethod
    @abstractmethod
    def from_data(cls, data: Any) -> Self: ...

    def beside(self, open_branches: Sequence[Id]) -> Self:
        """Its one name in a plan that opens these branches."""
        return self

    def branch_id(self) -> Id:
        """For whatever takes a list of branches."""
        raise InputError(f"this takes branches, and not the {self.label}")


A = TypeVar("A", bound=Action)


class PricedFlows(Protocol):
    """A dispatch with its prices, from which to guess what an action saves."""

    @property
    def dispatch(self) -> np.ndarray: ...
    @property
    def flows(self) -> np.ndarray: ...
    @property
    def angles(self) -> np.ndarray: ...
    @property
    def prices(self) -> np.ndarray: ...
    def alpha(self, network: Network) -> np.ndarray: ...


class Site(NamedTuple):
    """A branch or a bus. A plan takes at most one of its `n_actions`, which `actions` lists if it can."""

    n_actions: int
    actions: Callable[[], Iterator[Any]] | None


class Listing(NamedTuple):
    """A kind's part of the table of changes. The arrays have an entry for each of its `sites`.

    A site has a `position` in the network, a `fee`, its `weights` in the rules, and perhaps an earlier `twin`
    among these sites that can always be taken in its stead.
    """

    sites: Sites
    position: np.ndarray
    fee: np.ndarray
    weights: np.ndarray
    twin: np.ndarray


class Offer(ABC, Generic[A]):
    """The actions of one `kind` that a problem allows. Each method is given a plan's actions of that kind."""

    kind: ClassVar[type[Action]]

    @property
    @abstractmethod
    def fees(self) -> np.ndarray:
        """Per hour, for an action at each site."""

    @abstractmethod
    def fee(self, actions: Sequence[A]) -> float:
        """Per hour, for them all."""

    @abstractmethod
    def unoffered(self, actions: Sequence[A]) -> str | None:
        """What a plan does that is not offered, in words."""

    @abstractmethod
    def conflict(self, actions: Sequence[A], topology: Topology) -> str | None:
        """The rule that they break in the plan's topology, in words."""

    @abstractmethod
    def sites(self) -> list[Site]: ...

    @abstractmethod
    def promising(self, topology: Topology, point: PricedFlows) -> Iterable[tuple[float, A]]:
        """Further actions, each with a guess at what it adds to the cost per hour, the least first."""

    @abstractmethod
    def listing(self, given: ShiftFactors, order: np.ndarray, rules: SwitchRows) -> Listing:
        """Its rows of the table of changes. `order` ranks the branches that may open."""

    @abstractmethod
    def action(self, position: int, mask: int) -> A:
        """That of a row of the table."""

    @abstractmethod
    def place(self, action: A, topology: Topology) -> tuple[int, int] | None:
        """The position and the mask of an action in a plan's topology; None if it is not listed."""

    def canonical(self, actions: Sequence[A], topology: Topology) -> Sequence[A]:
        """One name for all actions that do the same in the DC-OPF."""
        return actions

    def told_apart(self) -> Self:
        """With each action that `canonical` would rename, since other physics may tell them apart."""
        return self

    def after_closing(self, actions: Sequence[A], branches: Sequence[Id]) -> Iterator[Sequence[A]]:
        """The other forms that they can take once these open branches close."""
        return iter(())

    def unlisted(self) -> str | None:
        """The sites with too many actions to list, in words."""
        return None


class ActionBlock(ABC, Generic[A]):
    """A kind's variables and rows in the MILP.

    The `binaries` hold a plan. `taken` is how many actions they stand for, and `fee` what those cost per
    hour. `largest` is the most MW that multiply one of them, and `is_proven` whether all those limits are.
    """

    kind: ClassVar[type[Action]]
    binaries: Rows
    taken: Rows
    fee: Rows
    largest = 0.0
    is_proven = True

    @abstractmethod
    def actions(self, states: np.ndarray) -> Iterable[A]:
        """Those that the binaries stand for, when they are in these states."""

    @abstractmethod
    def states(self, actions: Sequence[A], topology: Topology) -> np.ndarray:
        """The inverse of `actions`."""

    @abstractmethod
    def wiring(self, states: np.ndarray) -> np.ndarray:
        """Which binaries must stay in these states for the plan's changes to be the same ends."""

    def added_to(self, state: State, limits: Sequence[BranchLimits], outage: Outage | None) -> State:
        """Add what each state of the grid needs. Its flows keep one of the `limits`."""
        return state
