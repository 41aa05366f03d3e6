"""A phase shifter's table of taps."""

from collections.abc import Iterable
from typing import Any, NamedTuple


class TapStep(NamedTuple):
    """What a branch is like with its phase shifter at one tap. A `Branch` has them as its `steps`.

    Attributes
    ----------
    position : int
        The tap.
    shift : float
        The phase shift in degrees.
    reactance : float
        Per unit on the grid's `base_mva`.
    ratio : float, default 1
        The turns ratio, which a branch calls its `tap`.

    Examples
    --------
    >>> TapStep(-2, shift=-3.0, reactance=0.1).ratio
    1.0
    """

    position: int
    shift: float
    reactance: float
    ratio: float = 1.0


def as_steps(rows: Iterable[Iterable[Any]]) -> tuple[TapStep, ...]:
    """Also from lists, as JSON has them."""
    return tuple(TapStep(int(position), *map(float, rest)) for position, *rest in rows)
