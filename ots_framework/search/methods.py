"""Everything that `strategy=` and `--strategy` can name: big-M strategies and searches."""

from collections.abc import Callable
from functools import partial
from typing import Any

import attrs

from ots_framework.common import plugins
from ots_framework.common.errors import InputError
from ots_framework.results.big_m import BigM
from ots_framework.search.greedy import Greedy
from ots_framework.search.state import Search
from ots_framework.strategies import presets
from ots_framework.strategies.base import BigMStrategy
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


def as_strategy(given: Any) -> BigMStrategy:
    if not isinstance(method := as_method(given), BigMStrategy):
        raise InputError(f"{given!r} is not a big-M strategy; choose from {', '.join(STRATEGIES)}")
    return method
