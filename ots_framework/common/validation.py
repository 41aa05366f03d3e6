"""Checks and conversions of parameters, as plain functions and for attrs fields."""

import math
from collections.abc import Callable, Iterable, Mapping
from numbers import Integral, Real
from typing import Any

from ots_framework.common.errors import InputError

Validator = Callable[[Any, Any, Any], None]


def check_whole(name: str, value: Any, least: int = 0, most: float = math.inf) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most:
        span = f"of at least {least}" if most == math.inf else f"from {least} to {most}"
        raise InputError(f"{name} must be a whole number {span}, not {value!r}")


def check_positive(name: str, value: Any) -> None:
    if isinstance(value, bool) or not isinstance(value, Real) or not float(value) > 0:
        raise InputError(f"{name} must be a number above 0, not {value!r}")


def check_fraction(name: str, value: Any) -> None:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) < 1:
        raise InputError(f"{name} must be a fraction from 0 to below 1, not {value!r}")


def check_choice(name: str, value: Any, choices: tuple[object, ...]) -> None:
    if value not in choices:
        raise InputError(f"{name} must be one of {', '.join(map(str, choices))}, not {value!r}")


def check_run_options(*, max_open: Any, time_limit: Any, seed: Any, threads: Any, gap: Any = 0.0) -> None:
    """The options that every long-running call shares."""
    if max_open is not None:
        check_whole("max_open", max_open)
    check_positive("time_limit", time_limit)
    check_whole("seed", seed, most=2_000_000_000)  # The least of the solvers' own limits.
    if threads is not None:
        check_whole("threads", threads, 1, 1024)
    check_fraction("gap", gap)


def whole(least: int, most: float = math.inf) -> Validator:
    return lambda _, field, value: check_whole(field.name, value, least, most)


def one_of(*choices: object) -> Validator:
    return lambda _, field, value: check_choice(field.name, value, choices)


def positive(_: Any, field: Any, value: Any) -> None:
    check_positive(field.name, value)


def fraction(_: Any, field: Any, value: Any) -> None:
    check_fraction(field.name, value)


def as_tuple(items: Iterable[Any]) -> tuple[Any, ...]:
    """An attrs converter. Type checkers cannot follow the bare `tuple`."""
    return tuple(items)


def as_dict(items: Mapping[Any, Any]) -> dict[Any, Any]:
    return dict(items)
