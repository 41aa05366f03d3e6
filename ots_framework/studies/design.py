"""Turn the many ways of naming grids, scenarios and strategies into labelled lists."""

from collections.abc import Callable, Mapping
from itertools import product
from numbers import Real
from typing import Any

import attrs

from ots_framework import solvers
from ots_framework.ac.oracle import ACOracle
from ots_framework.actions.plan import Plan
from ots_framework.common import plugins
from ots_framework.common.errors import InputError
from ots_framework.grid.grid import Grid
from ots_framework.io.read import read_grid
from ots_framework.models.additions import as_model
from ots_framework.models.claims import has_own_steps, stated_validity
from ots_framework.models.linopy_oracle import LinopyOracle
from ots_framework.oracles.base import OPFOracle, OracleFactory
from ots_framework.oracles.warm import WarmOracle
from ots_framework.problem.features import name_of
from ots_framework.problem.problem import Problem, as_problem
from ots_framework.problem.scenarios import scenario_grids
from ots_framework.search.base import Search
from ots_framework.search.runner import check_searches
from ots_framework.search.solving.approach import Method, as_method, as_searches, known_methods
from ots_framework.search.solving.solve import checked_start
from ots_framework.studies.jobs import Entrant

AS_GIVEN = "base"
_ORACLES = {"warm": WarmOracle, "linopy": LinopyOracle, "ac": ACOracle}


def several(given: Any) -> list[Any]:
    """A list as it is, and anything else as a list of one."""
    return list(given) if isinstance(given, list | tuple | range) else [given]


def distinct(what: str, given: Any, advice: str = "") -> list[Any]:
    values = several(given)
    if not values:
        raise InputError(f"no {what} is given")
    if repeated := [value for place, value in enumerate(values) if value in values[:place]]:
        raise InputError(f"the {what} {repeated[0]!r} is given twice{advice}")
    return values


def _labelled(
    what: str, given: Any, make: Callable[[Any], Any], label: Callable[[Any, Any], str]
) -> dict[str, Any]:
    if isinstance(given, Mapping):
        return dict(zip(distinct(what, list(map(str, given))), map(make, given.values()), strict=True))
    made = [(source, make(source)) for source in several(given)]
    labels = distinct(
        what, [label(*pair) for pair in made], "; if they differ, give a mapping from your own labels"
    )
    return {name: value for name, (_, value) in zip(labels, made, strict=True)}


def labelled_problems(given: Any, keep_sources: bool) -> dict[str, Problem]:
    def load(source: Any) -> Problem:
        problem = as_problem(source if isinstance(source, Grid | Problem) else read_grid(source))
        return (
            problem if keep_sources else attrs.evolve(problem, grid=attrs.evolve(problem.grid, source=None))
        )

    return _labelled("grid", given, load, lambda _, problem: problem.grid.name or "grid")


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


def labelled_entrants(strategies: Any, models: Any, oracles: Any, search: Any = None) -> dict[str, Entrant]:
    """Each strategy with each model and oracle, as "strategy / model / oracle" where there is a choice."""

    def label(source: Any, made: Any) -> str:
        if isinstance(source, str):
            return source
        plain = {
            key: own for key, own in getattr(made, "keywords", {}).items() if isinstance(own, str | Real)
        }
        return ",".join([name_of(made, type(made).__name__), *(f"{key}={own}" for key, own in plain.items())])

    named_models = {"": None} if models is None else _labelled("model", models, as_model, label)
    named_oracles = _labelled("oracle", WarmOracle if oracles is None else oracles, as_oracle, label)
    are_built_in = all(model is None or not has_own_steps(model) for model in named_models.values())
    may_differ = any(model and stated_validity(model) is None for model in named_models.values())
    entrants, searches = {}, () if search is None else tuple(as_searches(search))
    check_searches(searches, frozenset())
    for strategy, method in labelled_methods(strategies).items():
        if isinstance(method, Search) and may_differ:
            raise InputError(f"{strategy} uses no model, so it would not solve the problem that yours states")
        # These models all state the same problem, so a search runs once for all of them.
        is_search = isinstance(method, Search) or (method is None and are_built_in)
        own = {"": None} if is_search else named_models
        for (model_name, model), (oracle_name, oracle) in product(own.items(), named_oracles.items()):
            parts = [
                strategy,
                *([model_name] if len(own) > 1 else []),
                *([oracle_name] if len(named_oracles) > 1 else []),
            ]
            entrants[" / ".join(parts)] = Entrant(method, model, oracle, () if is_search else searches)
    if searches and not any(entrant.searches for entrant in entrants.values()):
        raise InputError("search feeds plans to a MILP, and no entrant has one: enter it as a strategy")
    return entrants


def as_oracle(given: Any) -> OracleFactory:
    oracle = plugins.find(given, _ORACLES, "oracle") if isinstance(given, str) else given
    if not callable(oracle) or (isinstance(oracle, type) and not issubclass(oracle, OPFOracle)):
        raise InputError(f"{given} is not a subclass of OPFOracle")
    return oracle


def options_by_solver(given: Any, names: list[str]) -> dict[str, dict[str, Any]]:
    """From one mapping for all solvers, or from one for each under its name."""
    if not (isinstance(given, Mapping) and given and all(isinstance(own, Mapping) for own in given.values())):
        given = dict.fromkeys(names, given)
    if unused := [name for name in given if name not in names]:
        raise InputError(f"there are solver_options for {unused[0]}, which is not among the solvers")
    return {name: solvers.checked_options(name, given.get(name)) for name in names}


def start_of(given: Any, scenario: str, problem: Problem) -> Plan | None:
    """From one plan for all runs, or from one for each scenario under its name."""
    if isinstance(given, Mapping):
        if scenario not in (given := {str(name): plan for name, plan in given.items()}):
            raise InputError(f"start has no plan for the scenario {scenario}")
        given = given[scenario]
    return None if given is None else checked_start(problem, given)


def instances_of(problem: Problem, scenarios: Any) -> dict[str, Problem]:
    if scenarios is None:
        return {AS_GIVEN: problem}
    if problem.scenarios:
        raise InputError("give scenarios to the study, for a run on each, or to the problem, but not to both")
    grids = scenario_grids(problem.grid, scenarios)
    return {name: attrs.evolve(problem, grid=grid) for name, grid in grids.items()}
