"""The family of constraints for bus splits."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from ots_framework.actions.plan import Plan, Split
from ots_framework.actions.split.choice import LEAST_PER_BAR
from ots_framework.grid.limits import BranchLimits, untightened
from ots_framework.grid.network import Network
from ots_framework.models.dispatch_model import DispatchModel
from ots_framework.physics.factors.outages import Outage
from ots_framework.physics.path_big_ms import widest_angles_with_splits
from ots_framework.physics.precision import is_too_large
from ots_framework.problem.widened import widened_grids
from ots_framework.solvers.rows import Rows, combine, labelled

if TYPE_CHECKING:
    import pandas as pd
    from linopy import Variable


class SplitConstraints:
    """A binary `split` for each bus, and a binary `moved` for each of its members.

    A bus's angle and balance stay as they are: they are the first bar's angle, and the balance of both bars
    together. Each state of the grid, intact or after an outage, also gets the angle δ of each second bar
    over its first, and a balance for that bar. A moved end sees δ, and what has moved counts in that
    balance. Those are products of a binary and a bounded variable, which four rows each make exact.
    """

    def __init__(self, model: DispatchModel, closed: Variable) -> None:
        import pandas as pd

        self._model, self._buses = model, model.problem.splittable_buses
        buses = self._buses
        self._index = pd.Index([bus.id for bus in buses], name="split_bus")
        self._bus_of = np.repeat(np.arange(len(buses)), [bus.n_members for bus in buses])
        names = ["end", "unit", "demand"]
        kinds = np.concatenate(
            [np.repeat(names, [len(b.branches), len(b.units), b.has_demand]) for b in buses]
        )
        self._ends, self._units, self._demands = (np.flatnonzero(kinds == name) for name in names)
        self._end_index, self._unit_index = (
            pd.RangeIndex(len(self._ends), name="end"),
            pd.RangeIndex(len(self._units), name="unit"),
        )
        self._branches = np.concatenate([bus.branches for bus in buses])
        self._signs = np.concatenate([bus.signs for bus in buses])
        # The largest number that multiplies a binary here, in MW, and whether each such bound is proven.
        self.largest, self.is_proven = 0.0, True
        self._end_angles: dict[str, Variable] = {}

        members = pd.RangeIndex(len(kinds), name="member")
        self.split = model.linopy.add_variables(coords=[self._index], binary=True, name="split")
        self.moved = model.linopy.add_variables(coords=[members], binary=True, name="moved")
        model.constrain(
            "moved_if_split",
            Rows.of(self.moved) <= combine(members, _picking(self._bus_of, len(buses)), self.split),
        )
        self._add_bar_rules(closed)
        if any(bus.switchgear for bus in buses):
            self._add_switchgear_rules(closed)
        self._injection = self._moved_injection()
        limits = [self._limits_of(network) for network in model.problem.networks]
        self._add_state("intact", model.angle, model.flow, [], limits, self._injection)

    def _limits_of(self, network: Network) -> BranchLimits:
        if self._model.has_own_steps:
            return untightened(network, network.limits, (network.flow_min, network.flow_max))
        return network.limits

    def _add_bar_rules(self, closed: Variable) -> None:
        """Each bar keeps two closed branches. An open branch, and the first end of a symmetric bus, stay."""
        import pandas as pd

        model, network, count = self._model, self._model.network, len(self._bus_of)
        at_bus, openable = self._summing(self._ends), network.openable[self._branches]
        switch_of = _picking(self._branches, network.n_branches)[:, network.openable]
        moved = combine(self._index, at_bus @ _picking(self._ends, count), self.moved)
        least = Rows.of(self.split) * LEAST_PER_BAR
        opened: Any = 0
        if network.openable.any():
            opened = combine(self._index, -at_bus @ switch_of, closed) + labelled(
                self._index, at_bus @ openable
            )
            stays = self._moved(self._ends, self._end_index) - combine(self._end_index, switch_of, closed)
            model.constrain("open_ends_stay", stays <= labelled(self._end_index, ~openable))
        model.constrain("second_bar_ends", moved >= least)
        ends = labelled(self._index, at_bus.sum(axis=1))
        model.constrain("first_bar_ends", moved + opened + least <= ends)
        firsts = np.unique(self._bus_of, return_index=True)[1][[bus.is_symmetric for bus in self._buses]]
        if len(firsts):
            model.constrain(
                "first_end_stays", self._moved(firsts, pd.RangeIndex(len(firsts), name="first_end")) <= 0
            )

    def _add_switchgear_rules(self, closed: Variable) -> None:
        """A node-breaker bus is split by one `setting` of its switches, which puts some members on a bar.

        It need not be binary: whichever settings have a share, each of them agrees with what has moved.
        """
        import pandas as pd

        model, network = self._model, self._model.network
        at = np.flatnonzero([bus.switchgear is not None for bus in self._buses])
        sides, members = [self._buses[k].sides for k in at], np.flatnonzero(np.isin(self._bus_of, at))
        buses, index = pd.Index(at, name="switched_bus"), pd.Index(members, name="switched_member")
        settings = pd.RangeIndex(sum(map(len, sides)), name="setting")
        setting = model.linopy.add_variables(0, 1, coords=[settings], name="setting")

        def share(rows: pd.Index, blocks: Iterable[np.ndarray]) -> Rows:
            return combine(rows, sparse.csr_array(sparse.block_diag([1.0 * b for b in blocks])), setting)

        taken = share(buses, (np.ones((1, len(own))) for own in sides))
        model.constrain(
            "one_setting", taken - combine(buses, _picking(at, len(self._buses)), self.split) == 0
        )
        moved = self._moved(members, index)
        model.constrain("setting_keeps", moved - share(index, (own.T != 0 for own in sides)) <= 0)
        # An open branch does not count as moved, whichever bar the setting puts it on.
        ends = _picking(self._ends, len(self._bus_of)).T @ _picking(self._branches, network.n_branches)
        switch_of = sparse.csr_array(ends)[members][:, network.openable]
        unmoved = share(index, (own.T == 1 for own in sides)) - moved
        if network.openable.any():
            unmoved += combine(index, switch_of, closed)
        model.constrain("setting_moves", unmoved <= labelled(index, switch_of.sum(axis=1)))

    def _moved_injection(self, name: str = "output", outage: Outage | None = None) -> Rows:
        """What the generators and the demand on each second bar feed in, intact or after an outage."""
        model, positions = self._model, [bus.position for bus in self._buses]
        takes_demand = combine(
            self._index, self._summing(self._demands) @ _picking(self._demands, len(self._bus_of)), self.moved
        )
        injection = takes_demand * -model.per_scenario(self._index, model.each(lambda n: n.demand[positions]))
        if not len(self._units):
            return injection
        units = [unit for bus in self._buses for unit in bus.units]
        parts = sparse.csr_array(
            [np.isin(np.arange(len(model.generators)), unit) for unit in units], dtype=float
        )
        networks = model.problem.networks
        ranges = [
            (n.control_min, n.control_max) if model.has_own_steps else n.control_reach for n in networks
        ]
        ranges = [outage.output_range(*ends) for ends in ranges] if outage else ranges
        reach = np.array([[parts @ end[: parts.shape[1]] for end in ends] for ends in ranges])
        parts = parts @ outage.transfer(parts.shape[1]) if outage else parts
        self.is_proven &= bool(np.isfinite(reach).all())
        reach = np.nan_to_num(reach, posinf=100 * model.network.size, neginf=-100 * model.network.size)
        self.largest = max(self.largest, np.abs(reach).max())
        output = combine(self._unit_index, parts, model.dispatch)
        moved = self._moved_part(
            name, output, reach[:, 0].min(0), reach[:, 1].max(0), self._units, [self._unit_index]
        )
        return injection + combine(self._index, self._summing(self._units), moved)

    def _add_state(
        self,
        name: str,
        angle: Variable,
        flow: Variable,
        outer: list[pd.Index],
        limits: list[BranchLimits],
        injection: Rows,
    ) -> None:
        """For the `angle` and `flow` of some states, which keep one of the `limits` each."""
        model, network, index = self._model, self._model.network, self._end_index
        self.is_proven &= all(own.proven.all() for own in limits)
        weights = np.max([own.weight for own in limits], axis=0)
        widest = widest_angles_with_splits(network, weights, model.problem.most_splits)
        widest = network.base_mva * widest[[bus.position for bus in self._buses]]
        bar_angle = model.add_state(f"bar_angle_{name}", [*outer, self._index], -widest, widest)
        to_ends, coords = self._summing(self._ends).T, [*outer, index]
        self._end_angles[angle.name] = self._moved_part(
            f"angle_{name}",
            combine(index, to_ends, bar_angle),
            -to_ends @ widest,
            to_ends @ widest,
            self._ends,
            coords,
        )
        self.largest = max(
            self.largest, (to_ends @ widest * network.row_rate[self._branches]).max() / network.base_mva
        )

        most = np.abs([[own.flow_min, own.flow_max] for own in limits]).max(axis=(0, 1))[self._branches]
        self.largest = max(self.largest, most.max())
        leaving = combine(
            index, sparse.diags_array(self._signs) @ _picking(self._branches, network.n_branches), flow
        )
        moved = self._moved_part(f"flow_{name}", leaving, -most, most, self._ends, coords)
        model.constrain(
            f"bar_balance_{name}",
            injection - combine(self._index, self._summing(self._ends), moved) == 0,
        )

    def add_outages(
        self, name: str, numbers: list[int], index: pd.Index, angle: Variable, flow: Variable
    ) -> None:
        """After the outages with these numbers. A lost branch carries nothing, so any limit holds for it."""
        problem, intact = self._model.problem, self._model.network
        limits = []
        for network in (grid.network for number in numbers for grid in widened_grids(problem, outage=number)):
            at, own = (
                [intact.branch_position[branch] for branch in network.branch_ids],
                self._limits_of(network),
            )
            arrays = [np.zeros(intact.n_branches) for _ in range(3)] + [
                np.ones(intact.n_branches, dtype=bool)
            ]
            for array, values in zip(
                arrays, (own.flow_min, own.flow_max, own.weight, own.proven), strict=True
            ):
                array[at] = values
            limits.append(BranchLimits(*arrays))
        outage = problem.outages.each[numbers[0]]
        injection = self._moved_injection(f"output_{name}", outage) if outage.generators else self._injection
        self._add_state(name, angle, flow, [index], limits, injection)

    def added_drop(self, index: pd.Index, branches: np.ndarray, rate: np.ndarray, angle: Variable) -> Rows:
        """What moved ends add to rate·(θ_from − θ_to), for a mask of branches."""
        network = self._model.network
        ends = _picking(self._branches, network.n_branches).T @ sparse.diags_array(self._signs)
        scaled = sparse.csr_array(sparse.diags_array(rate / network.base_mva) @ ends)
        return combine(index, scaled[branches], self._end_angles[angle.name])

    def _moved_part(
        self,
        name: str,
        whole: Rows,
        low: np.ndarray,
        high: np.ndarray,
        members: np.ndarray,
        coords: list[pd.Index],
    ) -> Variable:
        """A variable that equals `whole` for the members that move, and 0 for the others."""
        model, moved = self._model, self._moved(members, coords[-1])
        low, high = np.minimum(low, 0), np.maximum(high, 0)
        part = model.add_state(f"moved_{name}", coords, low, high)
        for side, sign, end in (("above", 1, high), ("below", -1, low)):
            limit = labelled(coords[-1], sign * end)
            model.constrain(f"moved_{name}_{side}", Rows.of(part) * sign <= moved * limit)
            model.constrain(f"staying_{name}_{side}", (whole - Rows.of(part)) * sign + moved * limit <= limit)
        return part

    def _moved(self, members: np.ndarray, index: pd.Index) -> Rows:
        return combine(index, _picking(members, len(self._bus_of)), self.moved)

    def _summing(self, members: np.ndarray) -> sparse.csr_array:
        """Buses × these members: 1 where the member is the bus's."""
        return sparse.csr_array(_picking(self._bus_of[members], len(self._buses)).T)

    @property
    def precision_fault(self) -> str | None:
        if not is_too_large(self._model.network, self.largest):
            return None
        return "the limits on the angles and powers at a split bus are too large for the solver's tolerances"

    def splits_in(self, values: np.ndarray) -> tuple[Split, ...]:
        is_split, moved = (values[self._model.columns(own)] > 0.5 for own in (self.split, self.moved))
        masks = (
            sum(1 << k for k in np.flatnonzero(moved[self._bus_of == at]).tolist())
            for at in np.flatnonzero(is_split)
        )
        return tuple(
            self._buses[at].split(mask) for at, mask in zip(np.flatnonzero(is_split), masks, strict=True)
        )

    def binaries(self, plan: Plan) -> tuple[np.ndarray, np.ndarray]:
        """What `split` and `moved` are under a plan."""
        closed, by_bus = self._model.network.closed(plan), {split.bus: split for split in plan.splits}
        masks = [bus.mask(by_bus[bus.id], closed) if bus.id in by_bus else 0 for bus in self._buses]
        moved = [
            mask >> k & 1 for bus, mask in zip(self._buses, masks, strict=True) for k in range(bus.n_members)
        ]
        return np.array(masks, dtype=bool), np.array(moved, dtype=bool)

    def ends_of(self, plan: Plan) -> np.ndarray:
        """Which members are branch ends at the buses that a plan splits."""
        return np.isin(np.arange(len(self._bus_of)), self._ends) & self.binaries(plan)[0][self._bus_of]


def _picking(entries: np.ndarray, count: int) -> sparse.csr_array:
    """A row for each of these entries of a vector."""
    return sparse.eye_array(count, format="csr")[entries]
