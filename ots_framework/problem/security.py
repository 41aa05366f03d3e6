"""Which outages a dispatch must withstand."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence

import attrs
import numpy as np

from ots_framework.common.errors import InputError, by_name
from ots_framework.common.limits import CONTINGENCIES, check_limit
from ots_framework.common.validation import check_positive
from ots_framework.grid.components import Branch, Id
from ots_framework.grid.contingency import Contingency, as_outage_list, participation
from ots_framework.grid.grid import Grid
from ots_framework.physics.factors.outage_factors import OutageFactors
from ots_framework.physics.factors.outages import ONE_CIRCUIT, Outage, Outages
from ots_framework.physics.topology import Topology


@attrs.frozen
class Security:
    """Preventive security: one dispatch must hold after any one of the `outages`.

    No plan may let one of them island the grid. Those that island it as given are skipped, and the result
    names them.

    Parameters
    ----------
    outages : list of branch ids and Contingency, optional
        "ID#1" is one circuit of a branch, and "ID" all of it. A transformer with three windings is lost
        whole. By default, every branch is lost in turn, and one with several circuits loses one of them.
    emergency_factor : float, optional
        After an outage the limit is this many times the normal rating. By default it is the grid's own
        emergency rating.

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

    def __attrs_post_init__(self) -> None:
        if self.emergency_factor is not None:
            check_positive("emergency_factor", self.emergency_factor)
            if self.emergency_factor == math.inf:
                raise InputError("emergency_factor must be finite")

    def outages_of(self, grid: Grid, scenarios: Iterable[Grid] = ()) -> Outages:
        """Less those that change nothing: of a branch that is out of service, or open at one end."""
        states = list(scenarios) or [grid]
        network, carries = states[0].network, _can_carry(grid)
        check_limit(CONTINGENCIES, len(self.outages or ()))
        unnamed: set[tuple[int, bool]] = set()
        named, islanding = [], []
        listed = (
            each_alone(grid.branches) if self.outages is None else dict.fromkeys(map(_checked, self.outages))
        )
        for entry in listed:
            if not isinstance(entry, Contingency):
                circuit = grid.circuit_of(entry)
                branch, *windings = [circuit] if circuit else grid.branches_of(entry)
                if not windings:
                    one_circuit = circuit is not None and circuit.circuits > 1
                    if branch.id in carries:
                        unnamed.add((network.branch_position[branch.id], one_circuit))
                    continue
                entry = Contingency(entry, [entry])
            if (outage := _resolved(entry, grid, states, carries)) is None:
                islanding.append(entry.name)
            elif outage.branches or outage.generators:
                named.append(outage)
        outages = Outages(network, [*(Outage.of_branch(network, *lost) for lost in sorted(unnamed)), *named])
        if twice := [label for label, count in Counter(map(str, outages.labels)).items() if count > 1]:
            raise InputError(f"two outages in the list are both called {twice[0]}")
        skipped = OutageFactors(outages, Topology.of(network)).islanding()
        return outages.without(skipped, [*(outages.labels[at] for at in np.flatnonzero(skipped)), *islanding])


@attrs.frozen
class SettledSecurity(Security):
    """For a problem derived from another: those of the `given` outages that have the labels listed."""

    given: Outages = attrs.field(kw_only=True, eq=False, repr=False)

    def outages_of(self, grid: Grid, scenarios: Iterable[Grid] = ()) -> Outages:
        listed = set(self.outages or ())
        network = next(iter(scenarios), grid).network
        return Outages(network, (outage for outage in self.given.each if outage.label in listed))


def _checked(entry: Id | Contingency) -> Id | Contingency:
    if isinstance(entry, tuple | list | set | frozenset):
        raise InputError(f"to lose {by_name('branch', entry)} at once, list a Contingency of them")
    return entry


def _resolved(contingency: Contingency, grid: Grid, states: list[Grid], carries: set[Id]) -> Outage | None:
    """By position. None if it loses a transformer that is all that joins two parts of the grid."""
    network = states[0].network
    try:
        circuits, (generators, pickup) = contingency.lost_circuits(grid), _pickup(contingency, states)
    except InputError as error:
        raise InputError(f"contingency {contingency.name}: {error}") from None
    left = {
        network.branch_position[label]: 1 - count / grid.branch(label).circuits
        for label, count in circuits.items()
        if label in carries
    }
    for name in {grid.branch(label).part_of for label in circuits} - {None}:
        windings = [network.branch_position[b.id] for b in grid.branches_of(str(name)) if b.id in carries]
        if set(windings) <= set(left):
            if (live := _live_windings(states, windings)) is None:
                return None
            # One winding stays, to hold the star point to the grid. It carries nothing, and must not be open.
            live.sort(key=lambda at: not network.openable[at])
            if len(live) > 2 and network.openable[live[-1]]:
                raise InputError(f"{name} is among the outages, so not all of its windings can be switchable")
            left = {at: share for at, share in left.items() if at not in windings or at in live[:-1]}
    return Outage(contingency.name, tuple(left), tuple(left.values()), True, generators, pickup)


def _pickup(contingency: Contingency, states: Sequence[Grid]) -> tuple[tuple[int, ...], np.ndarray]:
    """`Outage.generators` and `Outage.pickup`."""
    network = states[0].network
    lost = [network.generator_position[label] for label in contingency.lost_generators(states[0])]
    if not lost:
        return (), np.empty((0, 0))
    island, stays = network.island[network.generator_bus], ~np.isin(np.arange(network.n_generators), lost)
    units = [[state.generator(label) for label in network.generator_ids] for state in states]
    shares = np.array([[participation(own, stays & (island == island[at])) for at in lost] for own in units])
    if not np.allclose(shares, shares[0], rtol=0, atol=1e-12):
        raise InputError(
            "the units that take over have other maximum outputs in some scenarios, and a lost generator "
            "cannot be combined with that"
        )
    shares[0, np.arange(len(lost)), lost] = -1.0
    return tuple(lost), shares[0]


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


def _live_windings(states: Sequence[Grid], windings: list[int]) -> list[int] | None:
    """Those that lead to any demand or unit. None if the transformer is all that joins two of them."""
    network = states[0].network
    in_use = np.any([state.network.is_in_use for state in states], axis=0)
    closed = network.closed()
    closed[windings] = False
    island = network.islands(closed)
    sides = {
        at: {island[network.from_bus[at]], island[network.to_bus[at]]} & set(island[in_use])
        for at in windings
    }
    return None if len(set().union(*sides.values())) > 1 else [at for at in windings if sides[at]]
