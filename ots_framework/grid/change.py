"""What an action does to the wiring, by position in a grid's arrays."""

from typing import NamedTuple

NO_BUS = -1


class Change(NamedTuple):
    """It frees an angle across some branch ends.

    With no `bus`, that opens the one branch, or is undone if it `closes` that. At a bus, it puts the ends
    on a second bar, together with some `generators` and perhaps the `demand`. What sheds that demand is among
    the generators.
    """

    branches: tuple[int, ...]
    bus: int = NO_BUS
    generators: tuple[int, ...] = ()
    demand: bool = False
    closes: bool = False
