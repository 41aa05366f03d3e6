"""Turn the many ways of naming grids, scenarios and strategies into labelled lists."""

from collections.abc import Callable, Mapping
from typing import Any

import attrs

from ots_framework.common.errors import InputError
from ots_framework.grid.grid import Grid
from ots_framework.io.read import read_grid
from ots_framework.problem.scenarios import scenario_grids
from ots_framework.search.methods import Method, as_method, known_methods

AS_GIVEN = "base"


def several(given: Any) -> list[Any]:
    """A list as it is, and anything else as a list of one."""
    return list(given) if isinstance(given, list | tuple | range) else [given]


def distinct(what: str, given: Any) -> list[Any]:
    values = several(given)
    if not values:
        raise InputError(f"no {what} is given")
    if repeated := [value for place, value in enumerate(values) if value in values[:place]]:
        raise InputError(f"the {what} {repeated[0]!r} is given twice")
    return values


def _labelled(
    what: str, given: Any, make: Callable[[Any], Any], label: Callable[[Any, Any], str]
) -> dict[str, Any]:
    if isinstance(given, Mapping):
        return dict(zip(distinct(what, list(map(str, given))), map(make, given.values()), strict=True))
    made = [(source, make(source)) for source in several(given)]
    labels = distinct(what, [label(*pair) for pair in made])
    return {name: value for name, (_, value) in zip(labels, made, strict=True)}


def labelled_grids(given: Any) -> dict[str, Grid]:
    def load(source: Any) -> Grid:
        return attrs.evolve(source if isinstance(source, Grid) else read_grid(source), source=None)

    return _labelled("grid", given, load, lambda _, grid: grid.name or "grid")


def labelled_methods(given: Any) -> dict[str, Method]:
    """Text keeps its spelling. An object is named by its registered name, and parameters that it changes."""

    def label(source: Any, method: Method) -> str:
        if isinstance(source, str) or method is None:
            return source or "default"
        kind = type(method)
        name = next((name for name, known in known_methods().items() if known is kind), kind.__name__)
        if not attrs.has(kind):
            return ",".join([name, *(f"{key}={value}" for key, value in vars(method).items())])
        changed = [f.alias for f in attrs.fields(kind) if repr(getattr(method, f.name)) != repr(f.default)]
        return ",".join([name, *(f"{key}={getattr(method, key, '')}" for key in changed)])

    return _labelled("strategy", given, as_method, label)


def instances_of(grid: Grid, scenarios: Any, seed: int) -> dict[str, Grid]:
    return {AS_GIVEN: grid} if scenarios is None else scenario_grids(grid, scenarios, seed)
