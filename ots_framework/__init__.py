"""DC optimal transmission switching: which lines to open, what that saves, and how sure it is.

>>> import ots_framework as ots
>>> ots.solve(ots.read_grid("paper7")).open_branches
(7,)
"""

import importlib
import logging
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

logging.getLogger(__name__).addHandler(logging.NullHandler())

# The public API: module → names. Each is imported on first use, so that `ots --help` is instant.
_PUBLIC = {
    "common.errors": "OTSError InputError SolverError MissingExtraError InputWarning",
    "common.runtime": "Progress",
    "grid.components": "Bus Branch Generator",
    "grid.costs": "PolynomialCost PiecewiseCost",
    "grid.grid": "Grid",
    "io.cases": "case_names",
    "io.matpower_write": "write_matpower",
    "io.overlays": "read_demand read_scenarios",
    "io.read": "read_grid",
    "oracles.base": "OPFOracle",
    "oracles.plain": "LinopyOracle",
    "oracles.result": "OPFResult OperatingPoint",
    "oracles.warm": "WarmOracle opf",
    "results.big_m": "BigM Estimate Validity",
    "results.result": "Result",
    "models.base": "OTSModel",
    "models.big_m": "BigMModel",
    "models.cycle": "CycleModel",
    "models.indicator": "IndicatorModel",
    "strategies.base": "BigMStrategy",
    "strategies.baselines": "SpanningTree FixedPath Constant",
    "strategies.context": "Context",
    "strategies.exact_longest_path": "ExactLongestPath",
    "strategies.k_shortest_paths": "KShortestPaths",
    "strategies.longest_path": "LongestPath",
    "strategies.nearest_neighbours": "NearestNeighbours",
    "strategies.registry": "register_strategy",
    "strategies.tightening": "CostBoundedTightening",
    "search.annealing.search": "Annealing",
    "search.bound.search": "CoreRelaxation",
    "search.greedy": "Greedy",
    "search.solve": "solve",
    "search.state": "Search SearchState",
}
_MODULE_OF = {name: module for module, names in _PUBLIC.items() for name in names.split()}
__all__ = sorted(_MODULE_OF)


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_MODULE_OF[name]}"), name)


def __dir__() -> list[str]:
    return __all__
