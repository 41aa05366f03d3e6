"""The paper's Table 1: the parameter values that it tried on each class, and those it chose."""

from typing import Any

from ots_framework.common.validation import check_choice
from ots_framework.strategies.base import BigMStrategy
from ots_framework.strategies.paper.k_shortest_paths import KShortestPaths
from ots_framework.strategies.paper.nearest_neighbours import NearestNeighbours

# class → (k_max, e_max, l) and (k, h, s); r is 50 throughout.
_CHOSEN = {
    "118L": ((14, 5, 1), (5, 0.10, 15)),
    "118N": ((11, 5, 1), (4, 0.10, 15)),
    "118H": ((11, 5, 1), (4, 0.05, 10)),
    "300L": ((25, 9, 0), (5, 0.05, 15)),
    "300N": ((15, 5, 3), (4, 0.05, 15)),
    "300H": ((15, 7, 5), (7, 0.10, 15)),
}
CLASSES = tuple(_CHOSEN)
METHODS = ("ksp", "knn")


def paper_preset(method: str, instance_class: str) -> BigMStrategy:
    """Give the paper's best setting for a class of instances. As text, it is such as `ksp-118N`.

    Parameters
    ----------
    method : {"ksp", "knn"}
        The strategy.
    instance_class : {"118L", "118N", "118H", "300L", "300N", "300H"}
        The grid, and a low, normal or high demand.

    Returns
    -------
    BigMStrategy
        The strategy with those parameters.

    Raises
    ------
    InputError
        If the method or the class is unknown.

    Examples
    --------
    >>> import ots_framework as ots
    >>> ots.paper_preset("ksp", "300H").extra_paths
    5
    """
    check_choice("method", method, METHODS)
    check_choice("class", instance_class, CLASSES)
    ksp, knn = _CHOSEN[instance_class]
    return KShortestPaths(*ksp) if method == "ksp" else NearestNeighbours(*knn)


def paper_parameters(method: str, instance_class: str) -> dict[str, list[Any]]:
    """Give the values that the paper tried for a class of instances.

    Parameters
    ----------
    method : {"ksp", "knn"}
        The strategy.
    instance_class : {"118L", "118N", "118H", "300L", "300N", "300H"}
        The grid, and a low, normal or high demand.

    Returns
    -------
    dict of str to list
        The values of each parameter, ready for `tune`.

    Raises
    ------
    InputError
        If the method or the class is unknown.

    Examples
    --------
    >>> import ots_framework as ots
    >>> ots.paper_parameters("ksp", "118N")["max_edges"]
    [3, 5, 7]
    """
    check_choice("method", method, METHODS)
    check_choice("class", instance_class, CLASSES)
    small = instance_class.startswith("118")
    if method == "knn":
        return {
            "hops": [3, 4, 5] if small else [4, 5, 6, 7],
            "open_share": [0.05, 0.10],
            "safety_factor": [5, 10, 15],
        }
    return {
        "max_paths": [11, 14, 17, 20] if small else [15, 20, 25, 30],
        "max_edges": [3, 5, 7] if small else [5, 7, 9],
        "extra_paths": list(range(1 + {"300N": 3, "300H": 5}.get(instance_class, 1))),
    }
