"""Everything that `strategy=` and `--strategy` can name: big-M strategies and searches."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import attrs

from ots_framework.common import plugins
from ots_framework.common.errors import InputError
from ots_framework.models.base import ModelFactory
from ots_framework.models.big_m import BigMModel
from ots_framework.models.big_m_values import BigM
from ots_framework.models.claims import stated_validity
from ots_framework.problem.features import AC, check_served
from ots_framework.problem.problem import Problem
from ots_framework.search.annealing.search import Annealing
from ots_framework.search.base import Search
from ots_framework.search.local.greedy import Greedy
from ots_framework.search.local.swaps import Swaps
from ots_framework.search.milp import default_strategy
from ots_framework.search.runner import check_searches
from ots_framework.strategies.base import BigMStrategy
from ots_framework.strategies.exact_longest_path import ExactLongestPath
from ots_framework.strategies.paper import presets
from ots_framework.strategies.registry import STRATEGIES

# None is the default search.
Method = BigMStrategy | BigM | Search | None
_SEARCHES: dict[str, Callable[..., Search]] = {"greedy": Greedy, "annealing": Annealing, "swaps": Swaps}


def known_methods() -> dict[str, Callable[..., Any]]:
    return {**STRATEGIES, "greedy": Greedy, "default": lambda: None}


def _presets() -> dict[str, Callable[..., Any]]:
    chosen = {
        f"{m}-{c}".lower(): presets.paper_preset(m, c) for m in presets.METHODS for c in presets.CLASSES
    }
    return {name: partial(type(preset), **attrs.asdict(preset)) for name, preset in chosen.items()}  # type: ignore[arg-type]


def as_method(given: Any) -> Method:
    """A method from its name with any parameters, from its class, or as it is."""
    method = given
    if isinstance(given, str):
        named = _presets() if given.lower().startswith(("ksp-", "knn-")) else {}
        method = plugins.build(given, known_methods() | named, "strategy")
    elif isinstance(given, type):
        method = plugins.construct(given, {}, given.__name__)
    if not isinstance(method, Method):
        raise InputError(f"{given!r} is not a BigMStrategy")
    return method


def as_searches(given: Any) -> list[Any]:
    """From one or several, each an object or a name."""
    each = given if isinstance(given, list | tuple) else [given]
    return [plugins.build(own, _SEARCHES, "search") if isinstance(own, str) else own for own in each]


@attrs.frozen
class Approach:
    """How a solve goes about it: one MILP, the `searches` named, both, or the default if it has neither."""

    name: str
    is_milp: bool = False
    strategy: BigMStrategy | BigM = attrs.Factory(ExactLongestPath)
    model: ModelFactory = BigMModel
    searches: Sequence[Search] | None = None
    names_strategy: bool = False

    @classmethod
    def of(
        cls,
        strategy: Any,
        model: ModelFactory | None,
        search: Any,
        problem: Problem,
        features: frozenset[str],
    ) -> "Approach":
        """From the arguments of `solve`. Refuses what cannot be combined."""
        method = as_method(strategy)
        if search is not None and isinstance(method, Search):
            raise InputError(f"{method!r} is a search too: list it in search, and not as the strategy")
        chosen = method if isinstance(method, Search) else search
        searches = None if chosen is None else as_searches(chosen)
        check_searches(searches or (), features)
        if isinstance(method, BigMStrategy | BigM) or model is not None:
            if isinstance(method, Search):
                raise InputError(f"{method!r} uses no model")
            if AC in features:
                raise InputError("an AC solve takes no big-M strategy or model: those are for the DC MILP")
            check_served(model or BigMModel, features)
            big_ms = default_strategy(problem) if method is None else method
            name = big_ms.strategy if isinstance(big_ms, BigM) else repr(big_ms)
            return cls(
                " + ".join([name, *map(repr, searches or ())]),
                True,
                big_ms,
                model or BigMModel,
                searches,
                names_strategy=strategy is not None,
            )
        return cls("default") if searches is None else cls(" + ".join(map(repr, searches)), searches=searches)

    @property
    def keeps_the_problem(self) -> bool:
        """Whether it is known, before any model is built, that plans cost what the problem says."""
        return stated_validity(self.model) is not None


def as_strategy(given: Any) -> BigMStrategy:
    if (
        isinstance(given, str)
        and (name := given.split(",")[0].strip()).lower() not in known_methods() | _presets()
    ):
        plugins.find(name, STRATEGIES, "strategy")  # Its error lists the big-M strategies alone.
    if not isinstance(method := as_method(given), BigMStrategy):
        raise InputError(f"{given!r} is not a big-M strategy; choose from {', '.join(STRATEGIES)}")
    return method
