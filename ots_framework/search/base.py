"""The `Search` interface."""

from abc import ABC, abstractmethod
from typing import ClassVar

from ots_framework.problem.features import AC, CONTINGENCIES, FEATURES, FURTHER_ACTIONS
from ots_framework.search.state.search_state import SearchState


class Search(ABC):
    """One part of a solve, run in a thread of its own. A subclass writes `run`.

    Attributes
    ----------
    serves : frozenset of str
        The fields of a `Problem` that it accepts. A solve with any other is refused. By default it is all but
        "split_buses".
    proves_under : frozenset of str
        The fields with which its bounds hold. With any other they are set aside. By default they are those
        that can only make a plan dearer.

    Examples
    --------
    >>> import ots_framework as ots
    >>> class EachAlone(ots.Search):
    ...     def run(self, state):
    ...         for branch in state.network.branch_ids:
    ...             if state.running():
    ...                 state.offer([branch])
    >>> ots.solve(ots.read_grid("paper7"), search=EachAlone()).open_branches
    (7,)
    """

    serves: ClassVar[frozenset[str]] = FEATURES - FURTHER_ACTIONS | {AC}
    proves_under: ClassVar[frozenset[str]] = frozenset({"opening_cost", "rules", "security", CONTINGENCIES})
    # Whether it goes on past the gap until it has proven the `alternatives`.
    is_exhaustive: ClassVar[bool] = False
    # Whether its bounds are on the costs of the DC-OPF, and not on whatever the oracle gives.
    assumes_dc_opf: ClassVar[bool] = False

    @abstractmethod
    def run(self, state: SearchState) -> None:
        """Offer plans or prove bounds until there is nothing more to do or `state.running()` is false.

        Parameters
        ----------
        state : SearchState
            The problem, and all that the searches of this solve have found.
        """


class DCSearch(Search):
    """A search that reads the whole of any DC problem."""

    serves = proves_under = FEATURES
    assumes_dc_opf = True


class OpeningSearch(DCSearch):
    """One that knows no action but openings."""

    serves = proves_under = FEATURES - FURTHER_ACTIONS
