"""Everything that `strategy=` and `--strategy` can name: big-M strategies and searches."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import attrs

from ots_framework.common import plugins
from ots_framework.common.errors import InputError
from ots_framework.models.base import ModelFactory, has_own_steps
from ots_framework.models.big_m import BigMModel
from ots_framework.models.big_m_values import BigM
from ots_framework.problem.features import AC, check_served
from ots_framework.problem.problem import Problem
from ots_framework.search.base import Search
from ots_framework.search.local.greedy import Greedy
from ots_framework.search.milp import default_strategy
from ots_framework.search.runner import check_searches
from ots_framework.strategies.base import BigMStrategy
from ots_framework.strategies.exact_longest_path import ExactLongestPath
from ots_framework.strategies.paper import presets
from ots_framework.strategies.registry import STRATEGIES

# None is the default search.
Method = BigMStrategy | BigM | Search | None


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


@attrs.frozen
class Approach:
    """How a solve goes about it: one MILP, the `searches` named, or the default if those are None."""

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
        if search is not None and (method is not None or model is not None):
            raise InputError("give either search, or strategy and model")
        if isinstance(method, BigMStrategy | BigM) or model is not None:
            if isinstance(method, Search):
                raise InputError(f"{method!r} uses no model")
            if AC in features:
                raise InputError("an AC solve takes no big-M strategy or model: those are for the DC MILP")
            check_served(model or BigMModel, features)
            big_ms = default_strategy(problem) if method is None else method
            return cls(
                big_ms.strategy if isinstance(big_ms, BigM) else repr(big_ms),
                True,
                big_ms,
                model or BigMModel,
                names_strategy=strategy is not None,
            )
        if (chosen := method or search) is None:
            return cls("default")
        check_searches(searches := list(chosen) if isinstance(chosen, Sequence) else [chosen], features)
        return cls(" + ".join(map(repr, searches)), searches=searches)

    @property
    def keeps_the_problem(self) -> bool:
        """Whether it is known, before any model is built, that plans cost what the problem says."""
        return not has_own_steps(self.model)


def as_strategy(given: Any) -> BigMStrategy:
    if (
        isinstance(given, str)
        and (name := given.split(",")[0].strip()).lower() not in known_methods() | _presets()
    ):
        plugins.find(name, STRATEGIES, "strategy")  # Its error lists the big-M strategies alone.
    if not isinstance(method := as_method(given), BigMStrategy):
        raise InputError(f"{given!r} is not a big-M strategy; choose from {', '.join(STRATEGIES)}")
    return method
