"""The in-service part of a grid as arrays, indexed by position."""

from collections.abc import Iterable, Sequence
from functools import cached_property, reduce
from operator import xor
from typing import Any, Self

import numpy as np
from scipy import sparse

from ots_framework.grid.change import Change
from ots_framework.grid.components import Branch, Bus, Generator, Id, Link, Records, as_branch_id, id_tuple
from ots_framework.grid.cost_table import near_unit
from ots_framework.grid.costs import Cost, PiecewiseCost, PolynomialCost
from ots_framework.grid.graph import connectivity

# A Kirchhoff row is in MW up to this multiple of the usual susceptance, and scaled down beyond it.
_STIFFEST_ROW = 10.0
# An angle's coefficient in its row is at least this. HiGHS would take 1e-9 for 0, and so cut the branch.
_LEAST_SUSCEPTANCE = 1e-7
# This share of the branches are the weak ones. However weak, the usual is at least this share of the median.
_WEAK_SHARE, _LEAST_USUAL = 0.1, 1e-4

Range = tuple[np.ndarray, np.ndarray]


def _column(values: Iterable[object], dtype: type = float) -> np.ndarray:
    array: np.ndarray = np.fromiter(values, dtype=dtype)
    array.flags.writeable = False
    return array


def _checked_ids(given: Iterable[Any]) -> Iterable[Id]:
    return map(as_branch_id, id_tuple(given))


def _own_ratings(branch: Branch) -> tuple[float, float]:
    own = branch.own_ratings if branch.rating == np.inf else None
    rating, emergency_rating = own or (branch.rating, branch.emergency_rating)
    return rating, emergency_rating or rating


def _shedding(buses: Sequence[Bus]) -> list[Bus]:
    """A second bar that has taken the demand stands where its first did, so that a split moves no control."""
    place: dict[Any, int] = {}
    for at, bus in enumerate(buses):
        place[bus.id] = place.get(bus.split_from, at) if bus.took_demand else at
    return sorted((bus for bus in buses if bus.shed_price), key=lambda bus: place[bus.id])


def _cost_of_moving(price: float) -> Cost:
    return PiecewiseCost([(-1.0, price), (0.0, 0.0), (1.0, price)]) if price else PolynomialCost()


class GridArrays:
    """Arrays over the buses, branches and generators in service, in the order of the `*_ids`.

    Power is in MW and angles in radians. A closed branch obeys
    `reactance`·flow = θ[`from_bus`] − θ[`to_bus`] − `shift`, so `reactance` is in rad/MW and
    includes the tap. Its rating and angle limits together confine the flow to `flow_min` ..
    `flow_max`, a range that need not contain 0, and is empty if the branch cannot be closed.
    A topology is a boolean array `closed` over branches. Those that are `closable` are open as given.

    What is dispatched is a *control*: the generators, then the links, then the demand that is shed at each of
    the `shed_buses`, then the phase shifters with a range. Each has a range, a cost, and a pattern of
    `injection` at buses or of `steering` of angles. Flows may pass their ratings by `overload` MW, and
    `emergency_factor` sets the emergency ratings.
    """

    def __init__(self, grid: Records, overload: float = 0.0, emergency_factor: float | None = None) -> None:
        buses, base_mva = [bus for bus in grid.buses if bus.in_service], grid.base_mva
        at = self.bus_position = {bus.id: position for position, bus in enumerate(buses)}
        branches = [b for b in grid.branches if b.in_service and b.from_bus in at and b.to_bus in at]
        links = [link for link in grid.links if link.in_service and link.from_bus in at and link.to_bus in at]
        generators = [unit for unit in grid.generators if unit.in_service and unit.bus in at]
        self.overload = overload
        self.base_mva = base_mva
        self.n_buses, self.n_branches = len(buses), len(branches)
        self.n_generators = len(generators)

        self.bus_ids = tuple(at)
        losses = np.bincount([at[link.to_bus] for link in links], [link.loss for link in links], len(buses))
        # What moves as one when a bus is split, and with it what stays: the losses of links.
        self.demand = _column(bus.demand + bus.shunt for bus in buses)
        self.shunt = _column(bus.shunt for bus in buses)
        self.load = _column(losses + self.demand)
        self.splittable = _column((bus.splittable for bus in buses), bool)
        self._wants_reference = _column((bus.reference for bus in buses), bool)

        self.branch_ids = tuple(branch.id for branch in branches)
        self.branch_position = {label: position for position, label in enumerate(self.branch_ids)}
        self.from_bus = _column((at[branch.from_bus] for branch in branches), int)
        self.to_bus = _column((at[branch.to_bus] for branch in branches), int)
        self.reactance = _column(branch.reactance * branch.tap / base_mva for branch in branches)
        self.shift = _column(np.radians([branch.shift for branch in branches]))
        ends = np.radians([branch.shift_range or (branch.shift,) * 2 for branch in branches])
        self.shift_range = ends.reshape(-1, 2).T
        self.shift_reach = _column(np.abs(self.shift_range).max(axis=0, initial=0))
        self.circuits = _column((branch.circuits for branch in branches), int)
        self.rating = _column(branch.rating for branch in branches)
        stated = (branch.emergency_rating or branch.rating for branch in branches)
        self.emergency_rating = _column(emergency_factor * self.rating if emergency_factor else stated)
        # A branch that is not monitored has its real ratings only here.
        own = np.array([_own_ratings(branch) for branch in branches]).reshape(-1, 2).T
        self.own_rating = _column(own[0])
        self.own_emergency_rating = _column(emergency_factor * own[0] if emergency_factor else own[1])
        self.switchable = _column((branch.switchable for branch in branches), bool)
        self.closable = _column((False for _ in branches), bool)
        # Turns an angle into a big-M. A zero reactance has no such rate and counts as 1 pu.
        self.mw_per_radian = _column(1 / abs(x) if x else base_mva for x in self.reactance)
        low, high = self._within_angle_limits(branches)
        self.flow_min = _column(np.maximum(low, -self.rating - overload))
        self.flow_max = _column(np.minimum(high, self.rating + overload))

        self.generator_ids = tuple(unit.id for unit in generators)
        self.generator_position = {label: position for position, label in enumerate(self.generator_ids)}
        # For each generator, the position of the first one that is part of the same unit.
        first: dict[object, int] = {}
        self.generator_unit = _column(
            (first.setdefault(g.part_of or k, k) for k, g in enumerate(generators)), int
        )
        self.generator_bus = _column((at[unit.bus] for unit in generators), int)
        self.p_min = _column(unit.p_min for unit in generators)
        self.p_max = _column(unit.p_max for unit in generators)
        self.participation = _column(unit.weight for unit in generators)
        self.reserve_range = np.array([g.reserve_range or (g.p_min, g.p_max) for g in generators]).T
        self._add_controls([*generators, *links], links, _shedding(buses), branches)

    def _add_controls(
        self,
        units: Sequence[Generator | Link],
        links: Sequence[Link],
        shedding: Sequence[Bus],
        branches: Sequence[Branch],
    ) -> None:
        self.link_ids = tuple(link.id for link in links)
        self.shifters = np.flatnonzero(self.shift_range[0] < self.shift_range[1])
        self.shed_buses = _column((self.bus_position[bus.id] for bus in shedding), int)
        self.shedding = len(units) + np.arange(len(shedding))
        units = [
            *units,
            *(Generator(0, bus.id, bus.shed_price or 0.0, max(bus.demand, 0.0)) for bus in shedding),
        ]
        self.n_controls = len(units) + len(self.shifters)
        # A shifter's setting is its change of angle in MW, like the other terms of its Kirchhoff row.
        rate = self.row_rate[self.shifters]
        travel = (self.shift_range - self.shift)[:, self.shifters] * rate
        self.control_min = _column([*(unit.p_min for unit in units), *travel[0]])
        self.control_max = _column([*(unit.p_max for unit in units), *travel[1]])
        per_mw = np.degrees([branches[at].shift_cost for at in self.shifters.tolist()]) / rate
        self._control_costs = [*(unit.cost for unit in units), *map(_cost_of_moving, per_mw)]
        steered = (self.shifters, np.arange(len(units), self.n_controls))
        self.steering = sparse.csr_array((1 / rate, steered), shape=(self.n_branches, self.n_controls))

        at, terminals = self.bus_position, [(1.0, bus, unit) for unit, bus in enumerate(self.generator_bus)]
        for control, link in enumerate(links, self.n_generators):
            terminals += [(-1.0, at[link.from_bus], control), (link.efficiency, at[link.to_bus], control)]
        terminals += [
            (1.0, bus, at) for at, bus in enumerate(self.shed_buses, self.n_generators + len(links))
        ]
        gains, *places = zip(*terminals, strict=True)
        self.injection = sparse.csr_array((gains, places), shape=(self.n_buses, self.n_controls))
        self.injection.eliminate_zeros()
        # Controls × buses: the part of the load that is a link's own.
        ends = self.n_generators + np.arange(len(links)), [at[link.to_bus] for link in links]
        self.link_losses = sparse.csr_array(([k.loss for k in links], ends), (self.n_controls, self.n_buses))

    def _within_angle_limits(self, branches: Sequence[Branch]) -> Range:
        least = np.radians([branch.angle_min for branch in branches]) - self.shift
        most = np.radians([branch.angle_max for branch in branches]) - self.shift
        tie = self.reactance == 0
        ends = np.array([least, most]) / np.where(tie, 1.0, self.reactance)
        tie_reach = np.where((least <= 0) & (most >= 0), np.inf, -1.0)
        low = np.where(tie, -tie_reach, ends.min(axis=0))
        high = np.where(tie, tie_reach, ends.max(axis=0))
        return low, high

    @cached_property
    def row_rate(self) -> np.ndarray:
        """What each Kirchhoff equation is multiplied by: `mw_per_radian`, unless that is extreme.

        The median says what is usual, unless most branches are couplers. The weak ones then say it: solvers
        give false verdicts on a MILP whose rows are as far apart as a coupler's and a line's.
        """
        rates = self.mw_per_radian if self.n_branches else np.ones(1)
        median, weak = np.median(rates), np.quantile(rates, _WEAK_SHARE, method="lower")
        usual = np.clip(_STIFFEST_ROW * weak, _LEAST_USUAL * median, median)
        return _column(
            np.minimum(self.mw_per_radian, _STIFFEST_ROW * usual).clip(_LEAST_SUSCEPTANCE * self.base_mva)
        )

    @cached_property
    def row_scale(self) -> np.ndarray:
        """The same as a share of `mw_per_radian`: what turns a big-M into the row's own unit."""
        return _column(self.row_rate / self.mw_per_radian)

    def margins(self, flows: np.ndarray) -> np.ndarray:
        """How many MW each flow is from its rating or an angle limit; negative beyond them."""
        return np.min([self.flow_max - flows, flows - self.flow_min, self.rating - np.abs(flows)], axis=0)

    @cached_property
    def size(self) -> float:
        """The grid's scale in MW: all its demand, or the base if it has none."""
        return float(np.abs(self.load).sum()) or self.base_mva

    @cached_property
    def typical_mw(self) -> float:
        """The mean demand of the buses that have one."""
        return self.size / max(int(np.count_nonzero(self.load)), 1)

    @cached_property
    def unit_mw(self) -> float:
        """The MW that a solver should see as 1, so that its tolerances suit the grid."""
        return near_unit(self.typical_mw, 4.0, 4096.0)

    def injection_range(self, low: np.ndarray, high: np.ndarray) -> Range:
        """The least and most fed in at each bus by controls that range from `low` to `high`."""
        terminals = self.injection.tocoo()
        least, most = np.sort([terminals.data * end[terminals.col] for end in (low, high)], axis=0)
        return np.bincount(terminals.row, least, self.n_buses), np.bincount(terminals.row, most, self.n_buses)

    def shedding_at(self, bus: int) -> list[int]:
        """The control that sheds a bus's demand, if it has one. It goes wherever that demand goes."""
        return self.shedding[self.shed_buses == bus].tolist()

    def control_name(self, control: int) -> str:
        """Such as "generator 3", for a message."""
        names = [f"generator {unit}" for unit in self.generator_ids] + [f"link {k}" for k in self.link_ids]
        names += [f"the shedding at bus {self.bus_ids[bus]}" for bus in self.shed_buses]
        return (names + [f"the phase shifter of branch {b}" for b in self.ids(self.shifters)])[control]

    @cached_property
    def incidence(self) -> sparse.csr_array:
        """Branches × buses: +1 at the from bus, −1 at the to bus."""
        rows = np.tile(np.arange(self.n_branches), 2)
        columns = np.concatenate([self.from_bus, self.to_bus])
        signs = np.repeat([1.0, -1.0], self.n_branches)
        return sparse.csr_array((signs, (rows, columns)), shape=(self.n_branches, self.n_buses))

    @cached_property
    def degree(self) -> np.ndarray:
        """How many branches end at each bus."""
        return np.bincount(np.append(self.from_bus, self.to_bus), minlength=self.n_buses)

    def ends_at(self, bus: int) -> tuple[np.ndarray, np.ndarray]:
        """The branches at a bus, and for each the sign of a flow that leaves it."""
        branches = np.flatnonzero((self.from_bus == bus) | (self.to_bus == bus))
        return branches, np.where(self.from_bus[branches] == bus, 1.0, -1.0)

    def moved_ends(self, bar: Change) -> tuple[np.ndarray, np.ndarray]:
        """The same for a second bar."""
        branches = np.array(bar.branches, dtype=int)
        return branches, np.where(self.from_bus[branches] == bar.bus, 1.0, -1.0)

    def with_bars(self, bars: Sequence[Change]) -> Self:
        """These arrays with a bus at the end for each second bar, as in `Grid.with_plan`, but far sooner.

        The new buses have no ids, and no reference bus moves.
        """
        if not bars:
            return self
        wired, count = self._copy(), len(bars)
        ends, terminals = np.array([self.from_bus, self.to_bus]), self.injection.tocoo()
        control_bus = np.full(self.n_controls, -1)
        control_bus[: self.n_generators], control_bus[self.shedding] = self.generator_bus, self.shed_buses
        load, demand = np.pad(self.load, (0, count)), np.pad(self.demand, (0, count))
        for new_bus, bar in enumerate(bars, self.n_buses):
            branches, signs = self.moved_ends(bar)
            ends[(signs < 0).astype(int), branches] = control_bus[list(bar.generators)] = new_bus
            for values in (load, demand) if bar.demand else ():
                values[[bar.bus, new_bus]] += -self.demand[bar.bus], self.demand[bar.bus]
        rows = np.where(control_bus[terminals.col] < 0, terminals.row, control_bus[terminals.col])
        shape = self.n_buses + count, self.n_controls
        vars(wired).update(
            n_buses=shape[0],
            from_bus=ends[0],
            to_bus=ends[1],
            generator_bus=control_bus[: self.n_generators],
            shed_buses=control_bus[self.shedding],
            load=load,
            demand=demand,
            injection=sparse.csr_array((terminals.data, (rows, terminals.col)), shape=shape),
            splittable=np.pad(self.splittable, (0, count)),
            _wants_reference=np.pad(self._wants_reference, (0, count)),
        )
        return wired

    def _copy(self, *derived: str) -> Self:
        """With the stated arrays, and these of the derived ones. The others will be derived anew."""
        other, kind, own = object.__new__(type(self)), type(self), dict(vars(self))
        vars(other).update(
            {
                name: value
                for name, value in own.items()
                if not isinstance(getattr(kind, name, None), cached_property)
            }
        )
        vars(other).update({name: getattr(self, name) for name in derived})
        return other

    @property
    def is_in_use(self) -> np.ndarray:
        """Which buses have any load, generator or link."""
        return (self.load != 0) | (np.diff(self.injection.indptr) > 0)

    @cached_property
    def has_loop_of_ties(self) -> bool:
        """Whether zero reactances form a cycle, round which Kirchhoff's law allows any flow."""
        ties = self.reactance == 0
        return not connectivity.forest(self.from_bus[ties], self.to_bus[ties]).all()

    @cached_property
    def island(self) -> np.ndarray:
        """Each bus's island, numbered from 0, with every branch closed."""
        return self.islands(self.all_closed)

    @cached_property
    def island_gains(self) -> np.ndarray:
        """Islands × controls: the MW that each adds to an island's balance."""
        members = sparse.csr_array((np.ones(self.n_buses), (self.island, np.arange(self.n_buses))))
        return (members @ self.injection).toarray()

    @cached_property
    def reference_buses(self) -> np.ndarray:
        """For each island, the bus whose angle is 0."""
        return self.references(self.island)

    @cached_property
    def block(self) -> np.ndarray:
        """Each branch's biconnected block, numbered from 0."""
        return connectivity.blocks(self.from_bus, self.to_bus)

    @cached_property
    def mesh(self) -> np.ndarray:
        """A number for each branch, such that no loop of any topology has two different ones.

        That is its block, unless buses may be split. A loop can pass a split bus once on each bar, so the
        blocks that meet at such a bus are one mesh. A bridge is on no loop, and is a mesh by itself.
        """
        block = self.block
        ends, blocks = np.append(self.from_bus, self.to_bus), np.tile(block, 2)
        joins = self.splittable[ends] & (np.bincount(block)[blocks] > 1)
        if not joins.any():
            return block
        count = self.n_buses + self.n_branches
        return connectivity.components(count, blocks[joins], self.n_branches + ends[joins])[block]

    @cached_property
    def openable(self) -> np.ndarray:
        """Which branches can be open: the switchable ones that are not bridges."""
        return _column(self.switchable & (np.bincount(self.block)[self.block] > 1), bool)

    @cached_property
    def can_idle(self) -> np.ndarray:
        """Which branches may carry no flow while closed. Only angle limits can forbid it."""
        return (self.flow_min <= 0) & (self.flow_max >= 0)

    def closed(self, open_branches: Any = ()) -> np.ndarray:
        """As given but with these ids open, or under a plan. Ids out of service are open already."""
        ids, closed = getattr(open_branches, "open_branches", None), ~self.closable
        if closings := getattr(open_branches, "close_branches", ()):
            closed[self.positions(closings)] = True
        closed[self.positions(_checked_ids(open_branches) if ids is None else ids)] = False
        return closed

    @property
    def all_closed(self) -> np.ndarray:
        """The topology of which every other is a part."""
        return np.ones(self.n_branches, dtype=bool)

    def positions(self, branches: Iterable[Id]) -> list[int]:
        """Of those of these branches that the arrays have."""
        return [self.branch_position[branch] for branch in branches if branch in self.branch_position]

    @property
    def held_settings(self) -> np.ndarray:
        """Of the controls, in a dispatch that is held, with every shifter where it stands."""
        return np.append(
            self.control_min[: self.n_controls - len(self.shifters)], np.zeros(len(self.shifters))
        )

    def ids(self, branches: np.ndarray) -> tuple[Id, ...]:
        """The ids of the branches in a boolean mask, or at an array of positions."""
        positions = np.flatnonzero(branches) if branches.dtype == bool else branches
        return tuple(self.branch_ids[position] for position in positions)

    def islands(self, closed: np.ndarray) -> np.ndarray:
        """Each bus's island in a topology."""
        return connectivity.components(self.n_buses, self.from_bus[closed], self.to_bus[closed])

    def references(self, islands: np.ndarray) -> np.ndarray:
        """One bus per island: the one that the case marks as a reference, or else the first."""
        order = np.argsort(~self._wants_reference, kind="stable")
        return order[np.unique(islands[order], return_index=True)[1]]

    def is_disconnected(self, closed: np.ndarray, bars: Sequence[Change] = ()) -> bool:
        """Whether a topology has more islands than the grid as given.

        A second bar cuts the coupler to the first, which is on each cycle that passes just one moved end.
        """
        labels = self._cycle_labels
        cut = [labels[branch] for branch in np.flatnonzero(~closed).tolist()]
        cut += [reduce(xor, (labels[end] for end in bar.branches), 0) for bar in bars]
        return not all(connectivity.independent(cut))

    @cached_property
    def _cycle_labels(self) -> list[int]:
        return self.cycle_labels(self.all_closed)

    def cycle_labels(self, closed: np.ndarray) -> list[int]:
        """Closed branches are a cut of a topology exactly if their labels XOR to 0. An open one's is 0."""
        own = iter(connectivity.cycle_labels(self.n_buses, self.from_bus[closed], self.to_bus[closed]))
        return [next(own) if is_closed else 0 for is_closed in closed.tolist()]

    def bridges(self, closed: np.ndarray) -> np.ndarray:
        """Which closed branches are the only link between two parts of a topology."""
        bridges = np.zeros(self.n_branches, dtype=bool)
        bridges[closed] = connectivity.bridges(self.n_buses, self.from_bus[closed], self.to_bus[closed])
        return bridges

    def missing_links(self, closed: np.ndarray) -> list[np.ndarray]:
        """For each part that a topology splits off, the open branches that could rejoin it."""
        ends = self.islands(closed)[np.array([self.from_bus, self.to_bus])]
        crossing = ends[0] != ends[1]
        return [crossing & (ends == part).any(axis=0) for part in np.unique(ends[:, crossing])]

    def reconnected(self, closed: np.ndarray) -> np.ndarray:
        """Close branches that were opened until no island is split.

        Each becomes a bridge between two balanced parts, so the same dispatch stays feasible
        as long as the branch `can_idle`; those that can are tried first.
        """
        islands = self.islands(closed)
        opened = np.flatnonzero(~closed & ~self.closable)
        opened = opened[np.argsort(~self.can_idle[opened], kind="stable")]
        links = connectivity.forest(islands[self.from_bus[opened]], islands[self.to_bus[opened]])
        closed = closed.copy()
        closed[opened[links]] = True
        return closed
