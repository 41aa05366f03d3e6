"""The one place that matches a problem to what serves it.

A *feature* is the name of a field of `Problem` that is set. An oracle says in `honours` which ones it prices,
and a model or a search says in `serves` which ones it accepts.
"""

from typing import Any

from ots_framework.common.errors import InputError

PLAN_FEATURES = frozenset({"opening_cost", "rules"})
# These two are no fields. They stand for outages of several branches or of generators, and for an AC oracle.
CONTINGENCIES, AC = "contingencies", "ac"
PENALTY_FEATURES = frozenset({"overload_measure", "no_worse"})
DISPATCH_FEATURES = PENALTY_FEATURES | {
    "security", CONTINGENCIES, "overload_price", "scenarios", "hold_dispatch", "slack", "redispatch_cost",
    "shed_price",
}  # fmt: skip
SPLITS, CLOSINGS, TAPS = "split_buses", "closable", "move_shifters"
# What offers actions other than openings. A search that knows openings alone would ignore them.
FURTHER_ACTIONS = frozenset({SPLITS, CLOSINGS})
FEATURES = PLAN_FEATURES | DISPATCH_FEATURES | FURTHER_ACTIONS | {TAPS}


def declared(maker: Any, attribute: str, default: Any) -> Any:
    """A class attribute of what a factory makes, also behind a `functools.partial`."""
    return getattr(getattr(maker, "func", maker), attribute, default)


def name_of(maker: Any, default: str) -> str:
    return declared(maker, "__name__", default)


def unhonoured(oracle: Any, features: frozenset[str]) -> frozenset[str]:
    """Of an oracle's class or factory. The fees and rules of actions are seen to for it."""
    return features & DISPATCH_FEATURES - declared(oracle, "honours", frozenset())


def check_honoured(oracle: Any, features: frozenset[str]) -> None:
    if missing := unhonoured(oracle, features):
        raise InputError(f"{name_of(oracle, 'the oracle')} cannot price a problem with {in_words(missing)}")


def check_served(server: Any, features: frozenset[str]) -> None:
    """For a search, or for a model's class or factory."""
    if missing := features - declared(server, "serves", FEATURES):
        name = name_of(server, type(server).__name__)
        raise InputError(f"{name} does not serve a solve with {in_words(missing)}")


def in_words(features: frozenset[str]) -> str:
    return " and ".join(sorted(features))
