"""A phase shifter's table of taps."""

from collections.abc import Iterable
from typing import Any, NamedTuple


class TapStep(NamedTuple):
    """What a branch's `shift`, `reactance` and turns `ratio` are with its shifter at the tap `position`."""

    position: int
    shift: float
    reactance: float
    ratio: float = 1.0


def as_steps(rows: Iterable[Iterable[Any]]) -> tuple[TapStep, ...]:
    """Also from lists, as JSON has them."""
    return tuple(TapStep(int(position), *map(float, rest)) for position, *rest in rows)
