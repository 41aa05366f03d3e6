"""Strategies by name."""

from ots_framework.common.errors import InputError
from ots_framework.strategies.base import BigMStrategy
from ots_framework.strategies.baselines import Constant, FixedPath, SpanningTree
from ots_framework.strategies.budgeted_paths import BudgetedPaths
from ots_framework.strategies.exact_longest_path import ExactLongestPath
from ots_framework.strategies.paper.k_shortest_paths import KShortestPaths
from ots_framework.strategies.paper.longest_path import LongestPath
from ots_framework.strategies.paper.nearest_neighbours import NearestNeighbours
from ots_framework.strategies.relaxed_longest_path import RelaxedLongestPath
from ots_framework.strategies.tightening import CostBoundedTightening
from ots_framework.strategies.topological_tightening import TopologicalTightening

STRATEGIES: dict[str, type[BigMStrategy]] = {
    "lwp": LongestPath,
    "ksp": KShortestPaths,
    "knn": NearestNeighbours,
    "lwp-dp": ExactLongestPath,
    "lwp-relaxed": RelaxedLongestPath,
    "budget": BudgetedPaths,
    "obbt": CostBoundedTightening,
    "tbt": TopologicalTightening,
    "spanning-tree": SpanningTree,
    "fixed-path": FixedPath,
    "constant": Constant,
}


def register_strategy(name: str, strategy: type[BigMStrategy]) -> None:
    """Let a name stand for a strategy wherever a strategy is given as text.

    Parameters
    ----------
    name : str
        The name. Letter case does not matter.
    strategy : subclass of BigMStrategy
        The class.

    Raises
    ------
    InputError
        If that is no such class, or the name is taken by another.

    Examples
    --------
    >>> import ots_framework as ots
    >>> ots.register_strategy("tree", ots.SpanningTree)
    >>> ots.solve(ots.read_grid("paper7"), strategy="tree").status
    'optimal'
    """
    if not (isinstance(strategy, type) and issubclass(strategy, BigMStrategy)):
        raise InputError(f"{strategy!r} is not a subclass of BigMStrategy")
    if STRATEGIES.setdefault(name.lower(), strategy) is not strategy:
        raise InputError(f"the name {name!r} is taken by {STRATEGIES[name.lower()].__name__}")
