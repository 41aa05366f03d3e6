"""The variables and rows that splits add to the MILP."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from ots_framework.actions.base import ActionBlock
from ots_framework.actions.split.action import Split
from ots_framework.actions.split.offer import Splits
from ots_framework.grid.arrays import Range
from ots_framework.grid.limits import BranchLimits
from ots_framework.grid.substation.partitions import LEAST_PER_BAR
from ots_framework.physics import formulation
from ots_framework.physics.formulation import Axis, Model, State
from ots_framework.physics.outage import Outage
from ots_framework.physics.path_big_ms import widest_angles_with_splits
from ots_framework.physics.takeover import fixed_change, output_range
from ots_framework.physics.topology import Topology
from ots_framework.solvers.rows import Rows


class SplitBlock(ActionBlock[Split]):
    """A binary `split` for each bus, and a binary `moved` for each of its members.

    A bus's angle and balance stay as they are: they are the first bar's angle, and the balance of both bars
    together. Each state of the grid, intact or after an outage, also gets the angle δ of each second bar
    over its first, and a balance for that bar. A moved end sees δ, and what has moved counts in that
    balance. Those are products of a binary and a bounded variable, which four rows each make exact.

    `closed` has each branch's z, and `reach` the range of the controls in each scenario.
    """

    kind = Split

    def __init__(self, model: Model, offer: Splits, closed: Rows, reach: Sequence[Range]) -> None:
        self._model, self._network, self._reach = model, model.networks[0], reach
        self._buses = buses = offer.buses
        self._most_splits = min(offer.budget, len(buses))
        self._bus_of = np.repeat(np.arange(len(buses)), [bus.n_members for bus in buses])
        names = ["end", "unit", "demand"]
        kinds = np.concatenate(
            [np.repeat(names, [len(b.branches), len(b.units), b.has_demand]) for b in buses]
        )
        self._ends, self._units, self._demands = (np.flatnonzero(kinds == name) for name in names)
        self._branches = np.concatenate([bus.branches for bus in buses])
        self._signs = np.concatenate([bus.signs for bus in buses])
        self._by_bus = Axis("split_bus", [bus.id for bus in buses])
        self._intact_injection: Rows | None = None

        self._split = model.add_columns("split", [self._by_bus], 0, 1, binary=True)
        self._moved = model.add_columns("moved", [Axis("member", range(len(kinds)))], 0, 1, binary=True)
        self.binaries = Rows.of(np.append(self._split.columns, self._moved.columns))
        self.taken = self._split.sum()
        self.fee = self.taken * offer.cost
        model.add_rows("moved_if_split", self._moved <= self._split.at(self._bus_of))
        self._add_bar_rules(closed.at(self._branches))
        if any(bus.switchgear for bus in buses):
            self._add_switchgear_rules(closed.at(self._branches))

    def _add_bar_rules(self, closed: Rows) -> None:
        """Each bar keeps two closed branches. An open branch, and the first end of a symmetric bus, stay."""
        add_rows, moved, at_bus = self._model.add_rows, self._moved.at(self._ends), self._summing(self._ends)
        add_rows("open_ends_stay", (moved <= closed).where(self._network.openable[self._branches]))
        add_rows("second_bar_ends", at_bus @ moved >= self._split * LEAST_PER_BAR)
        add_rows("first_bar_ends", at_bus @ (closed - moved) >= self._split * LEAST_PER_BAR)
        firsts = np.unique(self._bus_of, return_index=True)[1][[bus.is_symmetric for bus in self._buses]]
        add_rows("first_end_stays", self._moved.at(firsts) <= 0)

    def _add_switchgear_rules(self, closed: Rows) -> None:
        """A node-breaker bus is split by one `setting` of its switches, which puts some members on a bar.

        It need not be binary: whichever settings have a share, each of them agrees with what has moved.
        """
        model, at = self._model, np.flatnonzero([bus.switchgear is not None for bus in self._buses])
        sides, members = [self._buses[k].sides for k in at], np.flatnonzero(np.isin(self._bus_of, at))
        setting = model.add_columns("setting", [Axis("way", range(sum(map(len, sides))))], 0, 1)

        def share(blocks: Iterable[np.ndarray]) -> Rows:
            return (
                sparse.csr_array(sparse.block_diag([sparse.csr_array(1.0 * own) for own in blocks])) @ setting
            )

        moved = self._moved.at(members)
        model.add_rows("one_setting", share(np.ones((1, len(own))) for own in sides) == self._split.at(at))
        model.add_rows("setting_keeps", moved <= share(own.T != 0 for own in sides))
        # An open branch does not count as moved, whichever bar the setting puts it on.
        is_open = (_picking(self._ends, len(self._bus_of)).T @ (1 - closed)).at(members)
        model.add_rows("setting_moves", share(own.T == 1 for own in sides) <= moved + is_open)

    def added_to(self, state: State, limits: Sequence[BranchLimits], outage: Outage | None) -> State:
        network, name, to_bus = self._network, state.name, self._summing(self._ends)
        if outage and outage.moves_power:
            injection = self._moved_injection(state, outage)
        else:
            injection = self._intact_injection = self._intact_injection or self._moved_injection(state, None)
        self.is_proven &= all(own.proven.all() for own in limits)
        weights = np.max([own.weight for own in limits], axis=0)
        widest = widest_angles_with_splits(network, weights, self._most_splits)
        widest = network.base_mva * widest[[bus.position for bus in self._buses]]
        bar_angle = self._model.add_columns(f"bar_angle_{name}", [*state.axes, self._by_bus], -widest, widest)
        at_ends, widest = bar_angle.at(self._bus_of[self._ends]), widest[self._bus_of[self._ends]]
        end_angle = self._moved_part(
            f"angle_{name}", state.axes, "end", self._ends, at_ends, (-widest, widest)
        )

        most = np.abs([[own.flow_min, own.flow_max] for own in limits]).max(axis=(0, 1))[self._branches]
        leaving = state.flow.at(self._branches) * self._signs
        moved = self._moved_part(f"flow_{name}", state.axes, "end", self._ends, leaving, (-most, most))
        self._model.add_rows(f"bar_balance_{name}", injection == to_bus @ moved)

        widest_mw = widest * network.row_rate[self._branches] / network.base_mva
        self.largest = max(self.largest, widest_mw.max(), most.max())
        drop = _picking(self._branches, network.n_branches).T @ (end_angle * self._signs)
        return state._replace(added_drop=state.added_drop + drop)

    def _moved_injection(self, state: State, outage: Outage | None) -> Rows:
        """What the generators and the demand on each second bar feed in, intact or after an outage."""
        network, positions = self._network, [bus.position for bus in self._buses]
        networks, outage = self._model.networks, outage or Outage("")
        changes = [fixed_change(outage, own) for own in networks]
        demand = np.array(
            [(own.demand - lost.demand)[positions] for own, lost in zip(networks, changes, strict=True)]
        )
        injection = (self._summing(self._demands) @ self._moved.at(self._demands)) * -demand
        # What sheds a demand moves with it, as a unit does.
        shedding = [network.shedding_at(bus.position) for bus in self._buses if bus.has_demand]
        members = np.append(self._units, self._demands[np.array([bool(own) for own in shedding], dtype=bool)])
        if not len(members):
            return injection
        units: list[Any] = [*(unit for bus in self._buses for unit in bus.units), *filter(None, shedding)]
        parts = sparse.csr_array(
            [np.isin(np.arange(network.n_controls), unit) for unit in units], dtype=float
        )
        ranges = [output_range(outage, *own) for own in zip(networks, self._reach, strict=True)]
        reach = np.array([[parts @ end for end in ends] for ends in ranges])
        self.is_proven &= bool(np.isfinite(reach).all())
        reach = np.nan_to_num(reach, posinf=100 * network.size, neginf=-100 * network.size)
        self.largest = max(self.largest, np.abs(reach).max())
        output = (parts @ outage.transfer(network.n_controls)) @ state.control
        output += np.array([parts @ change.controls for change in changes])
        within = reach[:, 0].min(axis=0), reach[:, 1].max(axis=0)
        moved = self._moved_part(f"output_{state.name}", state.axes[-1:], "unit", members, output, within)
        return injection + self._summing(members) @ moved

    def _moved_part(
        self, name: str, axes: Sequence[Axis], kind: str, members: np.ndarray, whole: Rows, within: Range
    ) -> Rows:
        """A variable that equals `whole` for those of the `members` that move, and 0 for the others."""
        low, high, moved = np.minimum(within[0], 0), np.maximum(within[1], 0), self._moved.at(members)
        part = self._model.add_columns(f"moved_{name}", [*axes, Axis(kind, range(len(members)))], low, high)
        for which, binary, value in (("moved", moved, part), ("staying", 1 - moved, whole - part)):
            for side, constraint in formulation.zero_unless(binary, value, low, high).items():
                self._model.add_rows(f"{which}_{name}_{side}", constraint)
        return part

    def _summing(self, members: np.ndarray) -> sparse.csr_array:
        """Buses × these members: 1 where the member is the bus's."""
        return sparse.csr_array(_picking(self._bus_of[members], len(self._buses)).T)

    def actions(self, states: np.ndarray) -> Iterator[Split]:
        is_split, moved = np.split(states, [len(self._buses)])
        for at in np.flatnonzero(is_split):
            yield self._buses[at].split(
                sum(1 << k for k in np.flatnonzero(moved[self._bus_of == at]).tolist())
            )

    def states(self, actions: Sequence[Split], topology: Topology) -> np.ndarray:
        by_bus = {split.bus: split for split in actions}
        masks = [bus.mask(by_bus[bus.id], topology.closed) if bus.id in by_bus else 0 for bus in self._buses]
        moved = (
            mask >> k & 1 for bus, mask in zip(self._buses, masks, strict=True) for k in range(bus.n_members)
        )
        return np.array([*masks, *moved], dtype=bool)

    def wiring(self, states: np.ndarray) -> np.ndarray:
        is_split = states[: len(self._buses)]
        return np.append(is_split, np.isin(np.arange(len(self._bus_of)), self._ends) & is_split[self._bus_of])


def _picking(entries: np.ndarray, count: int) -> sparse.csr_array:
    """A row for each of these entries of a vector."""
    return sparse.eye_array(count, format="csr")[entries]
