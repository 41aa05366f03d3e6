"""What each field of a `Problem` may be, and which fields need each other."""

import math
from collections.abc import Iterable
from numbers import Real
from typing import Any

import attrs

from ots_framework.actions.rules import AtMost
from ots_framework.common.errors import InputError
from ots_framework.common.validation import check_choice, check_positive
from ots_framework.grid.components import Id
from ots_framework.grid.grid import Grid
from ots_framework.physics.overloads import MEASURES
from ots_framework.problem.baseline import Baseline
from ots_framework.problem.features import PENALTY_FEATURES
from ots_framework.problem.given_dispatch import SLACKS


def is_set(problem: Any, field: str) -> bool:
    value = getattr(problem, field)
    return bool(value) and value not in (attrs.fields_dict(type(problem))[field].default, "reference")


def check_dispatch_fields(problem: Any) -> None:
    for name, remark in (
        ("overload_price", "; None keeps every limit hard"),
        ("redispatch_cost", ""),
        ("shifter_range", ""),
        ("shed_price", "; None sheds nothing"),
    ):
        if (price := getattr(problem, name)) is not None:
            check_positive(name, price)
            if price == math.inf:
                raise InputError(f"{name} must be finite{remark}")
    for name in ("hold_dispatch", "allow_worse", "bill_losses"):
        check_choice(name, getattr(problem, name), (True, False))
    check_choice("overload_measure", problem.overload_measure, MEASURES)
    if problem.slack is not None:
        check_choice("slack", problem.slack, SLACKS)
    if not isinstance(problem.no_worse, Baseline):
        check_choice("no_worse", problem.no_worse, (True, False))
    for name in sorted(PENALTY_FEATURES):
        if is_set(problem, name) and problem.overload_price is None:
            raise InputError(f"{name} applies where overloads are allowed: give an overload_price too")
    if is_set(problem, "slack") and not (
        problem.hold_dispatch or (problem.redispatch_cost and not problem.bill_losses)
    ):
        raise InputError("slack applies to a held dispatch: give hold_dispatch too")
    if problem.shed_price and problem.hold_dispatch:
        raise InputError(
            "with hold_dispatch no unit can make way for demand that is shed: give a redispatch_cost in "
            "its place, or no shed_price"
        )
    if problem.bill_losses and problem.redispatch_cost is None:
        raise InputError("bill_losses applies to re-dispatch: give a redispatch_cost too")


def checked_fee(cost: Any, name: str) -> float:
    if isinstance(cost, bool) or not isinstance(cost, Real) or not 0 <= float(cost) < math.inf:
        raise InputError(f"{name} must be a finite number of at least 0, not {cost!r}")
    return float(cost)


def checked_opening_cost(grid: Grid, given: Any) -> float | dict[Id, float]:
    if not hasattr(given, "items"):
        return checked_fee(given, "opening_cost")
    return {
        grid.branch(b).id: checked_fee(cost, f"the opening_cost of branch {b}") for b, cost in given.items()
    }


def checked_rules(grid: Grid, given: Any) -> tuple[AtMost, ...]:
    rules = tuple(given) if isinstance(given, Iterable) else (given,)
    if wrong := [rule for rule in rules if not isinstance(rule, AtMost)]:
        raise InputError(f"a rule must be an AtMost, not {wrong[0]!r}")
    return tuple(AtMost(rule.count, grid.branch_ids(rule.branches)) for rule in rules)
