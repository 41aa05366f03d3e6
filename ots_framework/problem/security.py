"""Which outages a dispatch must withstand."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

import attrs
import numpy as np

from ots_framework.common.errors import InputError, by_name
from ots_framework.common.limits import CONTINGENCIES, check_limit
from ots_framework.common.validation import check_choice, check_positive
from ots_framework.grid.components import Branch, Id
from ots_framework.grid.contingency import Contingency, as_outage_list
from ots_framework.grid.grid import Grid
from ots_framework.grid.network import Network
from ots_framework.physics.factors.outage_factors import OutageFactors
from ots_framework.physics.factors.outages import Outages
from ots_framework.physics.outage import ONE_CIRCUIT, Outage
from ots_framework.physics.takeover import pickup, shares_by, taker_weights
from ots_framework.physics.topology import Topology
from ots_framework.problem.cut_off import CutOff
from ots_framework.problem.losses import Losses

_SKIP_ADVICE = 'leave it out of the list, or give --islanding skip, which is islanding="skip" in Python'


@attrs.frozen
class Security:
    """Preventive security: one dispatch must hold after any one of the `outages`.

    An outage may cut off buses, and the part that stays supplied is then screened. No plan may make it cut
    off more than it does in the grid as given.

    Parameters
    ----------
    outages : list of branch ids and Contingency, optional
        "ID#1" is one circuit of a branch, and "ID" all of it. A transformer with three windings is lost
        whole. By default, every branch is lost in turn, and one with several circuits loses one of them.
    emergency_factor : float, optional
        After an outage the limit is this many times the normal rating. By default it is the grid's own
        emergency rating.
    islanding : {"screen", "skip"}, optional
        Whether an outage that cuts something off is screened, or skipped as in the textbook's N-1. By default
        it is screened if it is listed or the dispatch is held. The result names those that are skipped.
    propagate : bool, default True
        Whether a fault in a node-breaker grid trips the breakers around it, which can take more than the
        faulted element.

    Raises
    ------
    InputError
        If the factor is not a finite number above 0.

    Examples
    --------
    >>> import ots_framework as ots
    >>> problem = ots.Problem(ots.read_grid("paper7"), security=ots.Security([5]))
    >>> round(ots.opf(problem).cost, 2)
    4.0
    """

    outages: tuple[Id | Contingency, ...] | None = attrs.field(
        default=None, converter=attrs.converters.optional(as_outage_list)
    )
    emergency_factor: float | None = None
    islanding: str | None = attrs.field(default=None, kw_only=True, repr=False)
    propagate: bool = attrs.field(default=True, kw_only=True, repr=False)

    def __attrs_post_init__(self) -> None:
        if self.islanding is not None:
            check_choice("islanding", self.islanding, ("screen", "skip"))
        check_choice("propagate", self.propagate, (True, False))
        if self.emergency_factor is not None:
            check_positive("emergency_factor", self.emergency_factor)
            if self.emergency_factor == math.inf:
                raise InputError("emergency_factor must be finite")

    def screens_islanding(self, is_held: bool) -> bool:
        return self.islanding == "screen" if self.islanding else is_held or self.outages is not None

    def outages_of(
        self, grid: Grid, states: Sequence[Grid] = (), is_held: bool = False, closable: Sequence[Id] = ()
    ) -> Outages:
        """Less those that change nothing: of a branch that is out of service, or open at one end.

        The `states` are the grid in each scenario. The `closable` branches are in service there, but open.
        """
        for branch in map(grid.branch, closable if self.propagate and self.outages != () else ()):
            if bare := [own.bus for own in branch.connections if not own.has_breaker]:
                raise InputError(
                    f"branch {branch.id} has no breaker at bus {bare[0]}, so closing it would change what a "
                    "fault trips: leave it out of closable, or let no fault propagate"
                )
        states, screens = states or [grid], self.screens_islanding(is_held)
        network, each, skipped, feeders = states[0].network.with_closable(closable), [], [], {}
        cut_off = CutOff(network, is_held)
        # The loss of what is open leaves the intact grid, which matters only under lower limits than its own.
        idle = set(network.positions(closable)) if closable and self._lowers_a_limit(states) else set()
        for label, is_named, losses in self._losses(grid, states[0]):
            named_buses = losses.buses | {bus for bus, parts in losses.parts.items() if not parts}
            outage = cut_off.outage(label, is_named, losses)
            parted = {bus for bus, parts in losses.parts.items() if parts[1:]}
            if closable and (own := cut_off.feeders(set(outage.cut_off) - named_buses | parted)):
                feeders[label] = own
            if outage.branches and idle.issuperset(outage.branches) and not outage.moves_power:
                feeders[label] = tuple(network.branch_ids[at] for at in outage.branches)
            elif not screens and _islands(set(outage.cut_off) - named_buses, losses, states):
                skipped.append(label)
            elif outage.moves_power and not is_held:
                each.append(_with_pickup(outage, [state.network for state in states]))
            elif outage.branches or outage.moves_power or outage.faults:
                each.append(outage)
        outages = Outages(network, each)
        if twice := [label for label, count in Counter(map(str, outages.labels)).items() if count > 1]:
            raise InputError(f"two outages in the list are both called {twice[0]}")
        resonates = OutageFactors(outages, Topology.of(network)).islanding()
        undetermined = [outages.labels[at] for at in np.flatnonzero(resonates)]
        if undetermined and screens:
            raise InputError(
                f"after the outage of {outages.listing(undetermined)} the flows are not determined, since "
                f"the reactances round a loop cancel; {_SKIP_ADVICE}"
            )
        return outages.without(resonates, [*skipped, *undetermined], feeders)

    def _lowers_a_limit(self, states: Sequence[Grid]) -> bool:
        if self.emergency_factor is not None:
            return self.emergency_factor < 1
        return any((own.network.emergency_rating < own.network.rating).any() for own in states)

    def _losses(self, grid: Grid, state: Grid) -> Iterator[tuple[Id, bool, Losses]]:
        """Each outage's label, whether that is a name, and what it takes.

        Single branches come in their order.
        """
        check_limit(CONTINGENCIES, len(self.outages or ()))
        carries, position = _can_carry(grid), state.network.branch_position
        every = each_alone(
            branch for branch in grid.branches if branch.id in carries and not branch.is_coupler
        )
        unnamed: set[tuple[int, Id]] = set()
        named = []
        for entry in every if self.outages is None else dict.fromkeys(map(_checked, self.outages)):
            if isinstance(entry, Contingency):
                named.append(entry)
                continue
            circuit = grid.circuit_of(entry)
            branch, *windings = [circuit] if circuit else grid.branches_of(entry)
            if windings:
                named.append(Contingency(entry, [entry]))
            elif branch.id in carries:
                is_part = circuit is not None and circuit.circuits > 1
                unnamed.add((position[branch.id], f"{branch.id}{ONE_CIRCUIT}" if is_part else branch.id))
        has_faults = self.propagate and any(bus.switchgear for bus in grid.buses)
        for at, label in sorted(unnamed, key=lambda own: (own[0], str(own[1]))):
            if has_faults or label not in position:
                yield label, False, Losses.of(Contingency("one branch", [label]), state, has_faults)
            else:
                yield label, False, Losses(state, {at: 0.0})
        for entry in named:
            try:
                losses = Losses.of(entry, state, self.propagate)
            except InputError as error:
                raise InputError(f"contingency {entry.name}: {error}") from None
            losses.left = {
                at: left for at, left in losses.left.items() if state.network.branch_ids[at] in carries
            }
            yield entry.name, True, losses


@attrs.frozen
class SettledSecurity(Security):
    """For a problem derived from another: those of the `given` outages that have the labels listed."""

    given: Outages = attrs.field(kw_only=True, eq=False, repr=False)

    def outages_of(
        self, grid: Grid, states: Sequence[Grid] = (), is_held: bool = False, closable: Sequence[Id] = ()
    ) -> Outages:
        listed, state = set(self.outages or ()), states[0] if states else grid
        position, count = state.network.bus_position, self.given.network.n_buses
        bars = [bus for bus in state.buses if bus.split_from is not None and position.get(bus.id, 0) >= count]
        second = {position[bar.split_from]: position[bar.id] for bar in bars if bar.split_from is not None}
        of_demand = {
            first: bar for (first, bar), own in zip(second.items(), bars, strict=True) if own.took_demand
        }

        def on_bars(outage: Outage) -> Outage:
            """A lost bus takes its second bar with it, and a lost load is where the demand has moved."""
            if not (bars and outage.moves_power):
                return outage
            return attrs.evolve(
                outage,
                cut_off=(*outage.cut_off, *(second[bus] for bus in outage.cut_off if bus in second)),
                loads=tuple(load._replace(bus=of_demand.get(load.bus, load.bus)) for load in outage.loads),
            )

        kept = (on_bars(own) for own in self.given.each if own.label in listed)
        return Outages(state.network.with_closable(closable), kept, self.given.islanding)


def _checked(entry: Id | Contingency) -> Id | Contingency:
    if isinstance(entry, tuple | list | set | frozenset):
        raise InputError(f"to lose {by_name('branch', entry)} at once, list a Contingency of them")
    return entry


def _islands(cut_off: set[int], losses: Losses, states: Sequence[Grid]) -> bool:
    """Whether the textbook's N-1 skips an outage.

    A transformer may take buses with it that are not in use.
    """
    if not cut_off:
        return False
    grid, network = states[0], states[0].network
    if any(grid.branch(network.branch_ids[at]).part_of for at in losses.left):
        return any(state.network.is_in_use[list(cut_off)].any() for state in states)
    return not all(grid.bus(network.bus_ids[bus]).auxiliary for bus in cut_off)


def _with_pickup(outage: Outage, networks: Sequence[Network]) -> Outage:
    """For a free dispatch, whose shares are the same in every scenario."""
    network, is_lost = networks[0], np.isin(np.arange(networks[0].n_generators), outage.controls)
    buses = np.flatnonzero(abs(network.injection[:, list(outage.controls)]).sum(axis=1)).tolist()
    buses += [load.bus for load in outage.loads]
    buses += [bus for bus in outage.cut_off if any(own.load[bus] for own in networks)]
    rows = pickup(outage.controls, network)
    for island in np.unique(network.island[buses]):
        shares = shares_by(np.array([taker_weights(own, island, is_lost) for own in networks]))
        if not shares.any() and outage.slack_buses[island] not in outage.cut_off:
            fault = (
                "no unit is left to take over what it loses, which only a held dispatch can be screened with"
            )
        elif not all(
            np.allclose(one, other, rtol=0, atol=1e-12)
            for one, other in [
                (shares, shares[0]),
                *((pickup(outage.controls, own), rows) for own in networks),
            ]
        ):
            fault = "what the units take over differs between the scenarios, which takes a held dispatch"
        else:
            continue
        raise InputError(f"outage {outage.label}: {fault}; leave it out of the list")
    return attrs.evolve(outage, pickup=rows)


def each_alone(branches: Iterable[Branch]) -> list[Id]:
    """The outages of one circuit or one transformer at a time."""
    labels = (b.part_of or (f"{b.id}{ONE_CIRCUIT}" if b.circuits > 1 else b.id) for b in branches)
    return list(dict.fromkeys(labels))


def _can_carry(grid: Grid) -> set[Id]:
    """The branches in service, less those that end at an open switch."""
    network = grid.network
    ends = np.array([network.from_bus, network.to_bus])
    auxiliary = np.array([bus.auxiliary for bus in grid.buses if bus.in_service])
    open_end = auxiliary & (np.bincount(ends.ravel(), minlength=network.n_buses) == 1)
    return set(network.ids(~open_end[ends].any(axis=0)))
