"""Buses, branches and generators: one immutable record each, in the user's units."""

import math
from numbers import Integral
from typing import Any

import attrs

from ots_framework.common.errors import InputError
from ots_framework.common.validation import as_tuple
from ots_framework.grid.costs import Cost, as_cost

Id = int | str


def as_id(value: Any) -> Id:
    if type(value) is int:
        return value
    if isinstance(value, str):
        return str(value)
    if isinstance(value, Integral):
        return int(value)
    raise InputError(f"an id must be a whole number or text, not {value!r}")


def _require_finite(kind: str, record: Any, *fields: str) -> None:
    for field in fields:
        if not math.isfinite(value := getattr(record, field)):
            raise InputError(f"{kind} {record.id}: {field} is {value}, not a finite number")


@attrs.frozen
class Bus:
    """A node of the grid.

    `demand` and `shunt` (the shunt conductance's draw at 1 pu) are in MW and may be negative.
    `reference` asks for angle 0 here; an island without one uses its first bus.
    `position` is (x, y) or (longitude, latitude), for pictures only.

    >>> Bus(7, demand=90).demand
    90.0
    """

    id: Id = attrs.field(converter=as_id)
    demand: float = attrs.field(default=0.0, converter=float)
    shunt: float = attrs.field(default=0.0, converter=float, kw_only=True)
    in_service: bool = attrs.field(default=True, converter=bool, kw_only=True)
    reference: bool = attrs.field(default=False, converter=bool, kw_only=True)
    name: str = attrs.field(default="", kw_only=True)
    position: tuple[float, ...] | None = attrs.field(
        default=None, converter=attrs.converters.optional(as_tuple), kw_only=True
    )

    def __attrs_post_init__(self) -> None:
        _require_finite("bus", self, "demand", "shunt")


@attrs.frozen
class Branch:
    """A line or transformer. Closed, it carries base_mva·(θ_from − θ_to − shift)/(reactance·tap).

    `reactance` is per unit and may be negative or zero. `rating` is in MW, infinite for none;
    `emergency_rating` applies after an outage and defaults to `rating`. `shift`, `angle_min` and
    `angle_max` are in degrees; the limits bind θ_from − θ_to while the branch is closed.

    >>> Branch(1, from_bus=1, to_bus=2, reactance=0.1, rating=100).switchable
    True
    """

    id: Id = attrs.field(converter=as_id)
    from_bus: Id = attrs.field(converter=as_id)
    to_bus: Id = attrs.field(converter=as_id)
    reactance: float = attrs.field(converter=float)
    rating: float = attrs.field(default=math.inf, converter=float)
    tap: float = attrs.field(default=1.0, converter=float, kw_only=True)
    shift: float = attrs.field(default=0.0, converter=float, kw_only=True)
    angle_min: float = attrs.field(default=-math.inf, converter=float, kw_only=True)
    angle_max: float = attrs.field(default=math.inf, converter=float, kw_only=True)
    emergency_rating: float | None = attrs.field(
        default=None, converter=attrs.converters.optional(float), kw_only=True
    )
    switchable: bool = attrs.field(default=True, converter=bool, kw_only=True)
    in_service: bool = attrs.field(default=True, converter=bool, kw_only=True)
    transformer: bool = attrs.field(default=False, converter=bool, kw_only=True)
    name: str = attrs.field(default="", kw_only=True)

    def __attrs_post_init__(self) -> None:
        _require_finite("branch", self, "reactance", "tap", "shift")
        if self.from_bus == self.to_bus and self.in_service:
            raise InputError(f"branch {self.id}: both ends are at bus {self.to_bus}")
        for field in ("rating", "emergency_rating", "tap"):
            value = getattr(self, field)
            if value is not None and not value > 0:
                raise InputError(f"branch {self.id}: {field} is {value:g}; it must be above 0")
        if not self.angle_min <= self.angle_max or math.inf in (self.angle_min, -self.angle_max):
            raise InputError(f"branch {self.id}: no angle lies from {self.angle_min:g} to {self.angle_max:g}")


@attrs.frozen
class Generator:
    """A source at `bus` with an output from `p_min` to `p_max` MW.

    `cost` is a price per MWh, a `PolynomialCost` or a `PiecewiseCost`.

    >>> Generator(1, bus=1, cost=20, p_max=100).cost(50)
    1000.0
    """

    id: Id = attrs.field(converter=as_id)
    bus: Id = attrs.field(converter=as_id)
    cost: Cost = attrs.field(converter=as_cost)
    p_max: float = attrs.field(converter=float)
    p_min: float = attrs.field(default=0.0, converter=float)
    in_service: bool = attrs.field(default=True, converter=bool, kw_only=True)
    name: str = attrs.field(default="", kw_only=True)

    def __attrs_post_init__(self) -> None:
        if not (self.p_min < math.inf and self.p_max > -math.inf):
            raise InputError(f"generator {self.id}: no output lies from {self.p_min:g} to {self.p_max:g} MW")
        if self.p_min > self.p_max and self.in_service:
            raise InputError(f"generator {self.id}: Pmin {self.p_min:g} is above Pmax {self.p_max:g}")
