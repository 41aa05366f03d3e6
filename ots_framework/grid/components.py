"""Buses, branches, generators and links: one immutable record each, in the user's units."""

import math
from collections.abc import Iterable, Mapping
from numbers import Integral
from typing import Any

import attrs

from ots_framework.common.errors import InputError
from ots_framework.common.validation import as_tuple, check_whole
from ots_framework.grid.costs import Cost, PiecewiseCost, PolynomialCost, as_cost
from ots_framework.grid.substation.switchgear import Connection, Switchgear, as_connections, as_switchgear
from ots_framework.grid.tap_changer import TapStep, as_steps

Id = int | str

# The end of the id of a link that is another one's way back.
BACKWARDS = ":back"


def as_id(value: Any) -> Id:
    if type(value) is int or type(value) is str:
        return value
    if isinstance(value, str):
        return str(value)
    if isinstance(value, Integral):
        return int(value)
    raise InputError(f"an id must be a whole number or text, not {value!r}")


def as_branch_id(value: Any) -> Id:
    if isinstance(value, bool):
        raise InputError("a plan lists the ids of branches, and is not a mask of True and False")
    return as_id(value)


def id_tuple(ids: Iterable[Any]) -> tuple[Id, ...]:
    """Branch ids, for which their openings may stand."""
    if isinstance(ids, str) or not isinstance(ids, Iterable):
        raise InputError(f"give branch ids as a list, such as [{ids!r}]")
    return tuple(label.branch_id() if hasattr(label, "branch_id") else label for label in ids)


def _floats(values: Iterable[float]) -> tuple[float, ...]:
    return tuple(map(float, values))


def _require_finite(kind: str, record: Any, *fields: str) -> None:
    for field in fields:
        if not math.isfinite(value := getattr(record, field)):
            raise InputError(f"{kind} {record.id}: {field} is {value}, not a finite number")


def _set_point() -> Any:
    """Two grids that differ only in where their units stand are the same grid."""
    optional = attrs.converters.optional(float)
    return attrs.field(default=None, converter=optional, kw_only=True, eq=False, repr=False)


def _label(default: Any, converter: Any = None) -> Any:
    """How the user's file names or groups a record. It has no part in equality or in a fingerprint."""
    return attrs.field(default=default, converter=converter, kw_only=True, eq=False, repr=False)


def _ratings(given: Iterable[Any] | None) -> tuple[Any, ...] | None:
    return None if given is None else tuple(None if mw is None else float(mw) for mw in given)


def _own_cost(given: Any) -> Cost | None:
    """Also from its fields, as JSON has them."""
    if isinstance(given, Mapping):
        return PiecewiseCost(**given) if "points" in given else PolynomialCost(**given)
    return None if given is None else as_cost(given)


def _shares(pairs: Iterable[Iterable[Any]]) -> tuple[tuple[Id, float], ...]:
    return tuple((as_id(bus), float(mw)) for bus, mw in pairs)


@attrs.frozen
class Bus:
    """A node of the grid.

    Parameters
    ----------
    id : int or str
        Its id. The ids of one table are all numbers or all text.
    demand : float, default 0
        In MW. It may be negative.
    shunt : float, default 0
        What its shunt conductance draws at 1 pu, in MW.
    in_service : bool, default True
        If not, it keeps its place and id, and takes no part in any calculation.
    reference : bool, default False
        Whether the angle is 0 here. An island without a reference takes its first bus.
    name : str, optional
        A name to show beside its id.
    position : (float, float), optional
        Its x and y, or its longitude and latitude, for pictures only.
    joined : tuple of (id, float), optional
        The other buses of the user's file that closed switches make one with this, each with its MW of the
        `demand`.
    auxiliary : bool, default False
        Whether it is not in the user's file, such as the open end of a line.
    split_from : int or str, optional
        For the second bar of a split bus, the id of the first.
    took_demand : bool, default False
        For a second bar, whether the demand moved to it.
    splittable : bool, default False
        A `Problem` sets this on the buses that it may split.
    shed_price : float, optional
        A `Problem` sets this on the buses whose demand it may shed, per MWh.
    kv : float, optional
        Its nominal voltage in kV.
    areas : tuple of str, optional
        The names of its area and its country.
    aliases : tuple of str, optional
        Other ids by which a list may name it.
    switchgear : Switchgear, optional
        In a node-breaker grid its nodes and switches, which decide how it can be split, and what a fault
        trips.
    loads : tuple of (id, float), optional
        The loads that make up its demand in the user's file, each with its MW there. A contingency may name
        one.

    Raises
    ------
    InputError
        If the demand or the shunt is not finite.

    Examples
    --------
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
    joined: tuple[tuple[Id, float], ...] = _label((), _shares)
    auxiliary: bool = _label(False, bool)
    split_from: int | str | None = _label(None)
    took_demand: bool = _label(False, bool)
    splittable: bool = _label(False, bool)
    shed_price: float | None = attrs.field(default=None, kw_only=True, repr=False)
    kv: float | None = _label(None, attrs.converters.optional(float))
    areas: tuple[str, ...] = _label((), as_tuple)
    aliases: tuple[str, ...] = _label((), as_tuple)
    switchgear: Switchgear | None = attrs.field(
        default=None, converter=as_switchgear, kw_only=True, eq=False, repr=False
    )
    loads: tuple[tuple[Id, float], ...] = _label((), _shares)

    def __attrs_post_init__(self) -> None:
        _require_finite("bus", self, "demand", "shunt")

    @property
    def demand_parts(self) -> dict[Id, float]:
        """The MW of `demand` at this bus itself, and at each that is `joined` to it."""
        return {self.id: self.demand - math.fsum(mw for _, mw in self.joined), **dict(self.joined)}


@attrs.frozen
class Branch:
    """A line or transformer. Closed, it carries base_mva·(θ_from − θ_to − shift)/(reactance·tap).

    Parameters
    ----------
    id : int or str
        Its id. The ids of one table are all numbers or all text.
    from_bus, to_bus : int or str
        The ids of its buses. A flow is positive from the first to the second.
    reactance : float
        Per unit on the grid's `base_mva`. It may be negative or zero.
    rating : float, default inf
        The most MW in either direction.
    tap : float, default 1
        The turns ratio.
    shift : float, default 0
        The phase shift in degrees.
    angle_min, angle_max : float, default -inf and inf
        Limits in degrees on θ_from − θ_to, which hold while it is closed.
    emergency_rating : float, optional
        The most MW after an outage. By default it is the `rating`.
    switchable : bool, default True
        Whether a plan may open it.
    in_service : bool, default True
        If not, it keeps its place and id, and takes no part in any calculation.
    transformer : bool, default False
        Whether `lines_only` keeps it closed.
    name : str, optional
        A name to show beside its id.
    shift_range : (float, float), optional
        The least and the most shift in degrees, if the dispatch chooses it. They lie round `shift`.
    circuits : int, default 1
        How many equal circuits it is made of. It opens as a whole, and loses one at a time in an outage.
    file_ends : (id, id), optional
        Its buses in the user's file, where a switch makes those differ from `from_bus` and `to_bus`.
    part_of : str, optional
        The transformer of which it is one winding. The windings of one transformer trip together.
    aliases : tuple of str, optional
        Other ids by which a list may name it.
    circuit_id : str, optional
        What its file calls it among the branches that have the same ends.
    own_ratings : (float, float or None), optional
        For a branch that is not monitored, its real `rating` and `emergency_rating` in MW.
        `Grid.with_monitored` sets this, and a written case has these.
    own_switchable : bool, optional
        Whether it was `switchable` before `Grid.with_switchable` chose otherwise. A written case has this.
    emergency_is_timed : bool, default False
        Whether the `emergency_rating` may last only some minutes, so that a remedy must restore the `rating`.
    steps : list of TapStep, optional
        For a phase shifter, each tap's position, shift in degrees, reactance and turns ratio.
    tap_position : int, optional
        The one of those at which it stands.
    shift_cost : float, default 0
        Per hour and degree by which the dispatch moves it from its `shift`, within its `shift_range`.
    is_coupler : bool, default False
        Whether it is a switch between two buses. It has no reactance, and no outage unless one is listed.
    connections : list of (bus id, node, switch ids), optional
        For each end that is open at a node-breaker bus, the switches that would close it.
    cannot_close : str, optional
        Why it cannot be put in service, such as "has no impedance data".

    Raises
    ------
    InputError
        If a number is out of its range, or both ends are at one bus.

    Examples
    --------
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
    shift_range: tuple[float, ...] | None = attrs.field(
        default=None, converter=attrs.converters.optional(_floats), kw_only=True, repr=False
    )
    circuits: int = attrs.field(default=1, kw_only=True, repr=False)
    file_ends: tuple[Id, ...] | None = _label(None, attrs.converters.optional(as_tuple))
    part_of: str | None = _label(None)
    aliases: tuple[str, ...] = _label((), as_tuple)
    circuit_id: str | None = _label(None)
    own_ratings: tuple[Any, ...] | None = _label(None, _ratings)
    own_switchable: bool | None = _label(None)
    emergency_is_timed: bool = _label(False, bool)
    steps: tuple[TapStep, ...] = _label((), as_steps)
    tap_position: int | None = _label(None, attrs.converters.optional(int))
    shift_cost: float = attrs.field(default=0.0, converter=float, kw_only=True, repr=False)
    is_coupler: bool = _label(False, bool)
    connections: tuple[Connection, ...] = _label((), as_connections)
    cannot_close: str | None = _label(None)

    def __attrs_post_init__(self) -> None:
        _require_finite("branch", self, "reactance", "tap", "shift")
        if self.circuits != 1:
            check_whole(f"branch {self.id}: circuits", self.circuits, 1)
        if self.shift_range is not None:
            self._check_shift_range(self.shift_range)
        if self.steps and self.tap_position not in [step.position for step in self.steps]:
            raise InputError(f"branch {self.id}: its tap_position {self.tap_position} is not among its steps")
        if not 0 <= self.shift_cost < math.inf:
            raise InputError(f"branch {self.id}: shift_cost is {self.shift_cost:g}; it must be at least 0")
        if self.from_bus == self.to_bus and self.in_service:
            raise InputError(f"branch {self.id}: both ends are at bus {self.to_bus}")
        for field in ("rating", "emergency_rating", "tap"):
            value = getattr(self, field)
            if value is not None and not value > 0:
                raise InputError(f"branch {self.id}: {field} is {value:g}; it must be above 0")
        if not self.angle_min <= self.angle_max or math.inf in (self.angle_min, -self.angle_max):
            raise InputError(f"branch {self.id}: no angle lies from {self.angle_min:g} to {self.angle_max:g}")

    @property
    def ends(self) -> tuple[Id, ...]:
        """Its two buses, as the user knows them."""
        return self.file_ends or (self.from_bus, self.to_bus)

    def _check_shift_range(self, ends: tuple[float, ...]) -> None:
        if len(ends) != 2 or not -math.inf < ends[0] <= self.shift <= ends[1] < math.inf:
            raise InputError(f"branch {self.id}: shift_range must be two finite angles round {self.shift:g}")
        if (self.angle_min, self.angle_max) != (-math.inf, math.inf):
            raise InputError(f"branch {self.id}: a shift_range cannot be combined with angle limits")


@attrs.frozen
class Generator:
    """A source of power.

    Parameters
    ----------
    id : int or str
        Its id. The ids of one table are all numbers or all text.
    bus : int or str
        The id of its bus.
    cost : float, PolynomialCost or PiecewiseCost
        Its cost per hour. A number is a price per MWh.
    p_max : float
        Its most output in MW.
    p_min : float, default 0
        Its least output in MW.
    in_service : bool, default True
        If not, it keeps its place and id, and takes no part in any calculation.
    name : str, optional
        A name to show beside its id.
    output : float, optional
        Its MW in the file. Only a problem with `hold_dispatch` or `redispatch_cost` reads it.
    slack : bool, default False
        Whether it takes the mismatch of a held dispatch, in place of the reference bus. The first such
        generator of an island does.
    absent : bool, default False
        Whether it is out of service in its own scenario, and is held at 0 MW there only because it runs in
        another.
    part_of : str, optional
        The unit of which it is a part, such as a storage unit's charging. The parts stay together in a bus
        split.
    own_cost : PolynomialCost or PiecewiseCost, optional
        Its cost before `read_grid` was given other `costs`. `write_grid` writes this.
    reactive_output, voltage : float, optional
        Its MVAr and its bus's voltage in per unit, in the dispatch of an AC optimal power flow.
    participation : float, optional
        Its weight when the units of an island share a loss or a mismatch. By default it is `p_max`.
    reserve_range : (float, float), optional
        The least and most MW that its share may take it to. By default they are `p_min` and `p_max`.

    Raises
    ------
    InputError
        If no output lies between its limits.

    Examples
    --------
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
    output: float | None = _set_point()
    slack: bool = _label(False, bool)
    absent: bool = _label(False, bool)
    part_of: str | None = _label(None)
    own_cost: Cost | None = attrs.field(default=None, converter=_own_cost, kw_only=True, eq=False, repr=False)
    reactive_output: float | None = _set_point()
    voltage: float | None = _set_point()
    participation: float | None = _label(None, attrs.converters.optional(float))
    reserve_range: tuple[float, ...] | None = _label(None, attrs.converters.optional(_floats))

    def __attrs_post_init__(self) -> None:
        _check_range("generator", self)

    @property
    def weight(self) -> float:
        """Its `participation`, stated or not."""
        return (
            0.0 if self.absent else max(self.p_max if self.participation is None else self.participation, 0.0)
        )


@attrs.frozen
class Link:
    """A DC link, whose power the dispatch chooses.

    Of the p MW that it draws, `efficiency`·p − `loss` arrive. It may join two islands. It never opens.

    Parameters
    ----------
    id : int or str
        Its id. The ids of one table are all numbers or all text.
    from_bus, to_bus : int or str
        The ids of the bus where it draws, and of that where the power arrives.
    p_max : float
        The most that it draws, in MW.
    p_min : float, default 0
        The least that it draws, in MW. It runs backwards if this is negative.
    efficiency : float, default 1
        The share of the power that arrives.
    loss : float, default 0
        A fixed loss in MW.
    cost : float, PolynomialCost or PiecewiseCost, optional
        The cost per hour of what it draws. By default it is free.
    in_service : bool, default True
        If not, it keeps its place and id, and takes no part in any calculation.
    name : str, optional
        A name to show beside its id.
    output : float, optional
        What it draws in the file, in MW, for a held dispatch.

    Raises
    ------
    InputError
        If no power lies between its limits, or its efficiency or loss is not finite.

    Examples
    --------
    >>> Link(1, from_bus=1, to_bus=2, p_max=40, p_min=-40).efficiency
    1.0
    """

    id: Id = attrs.field(converter=as_id)
    from_bus: Id = attrs.field(converter=as_id)
    to_bus: Id = attrs.field(converter=as_id)
    p_max: float = attrs.field(converter=float)
    p_min: float = attrs.field(default=0.0, converter=float)
    efficiency: float = attrs.field(default=1.0, converter=float, kw_only=True)
    loss: float = attrs.field(default=0.0, converter=float, kw_only=True)
    cost: Cost = attrs.field(default=PolynomialCost(), converter=as_cost, kw_only=True)
    in_service: bool = attrs.field(default=True, converter=bool, kw_only=True)
    name: str = attrs.field(default="", kw_only=True)
    output: float | None = _set_point()

    def __attrs_post_init__(self) -> None:
        _require_finite("link", self, "efficiency", "loss")
        _check_range("link", self)


def _check_range(kind: str, unit: Generator | Link) -> None:
    if not (unit.p_min < math.inf and unit.p_max > -math.inf):
        raise InputError(f"{kind} {unit.id}: no output lies from {unit.p_min:g} to {unit.p_max:g} MW")
    if unit.p_min > unit.p_max and unit.in_service:
        raise InputError(f"{kind} {unit.id}: Pmin {unit.p_min:g} is above Pmax {unit.p_max:g}")


@attrs.frozen(repr=False)
class Records:
    """The part of a `Grid` that its arrays are made from."""

    buses: tuple[Bus, ...] = attrs.field(converter=as_tuple)
    branches: tuple[Branch, ...] = attrs.field(converter=as_tuple)
    generators: tuple[Generator, ...] = attrs.field(converter=as_tuple)
    links: tuple[Link, ...] = attrs.field(default=(), converter=as_tuple, kw_only=True)
    base_mva: float = attrs.field(default=100.0, converter=float, kw_only=True)
