"""What a problem dispatches: a grid for each scenario, with its costs, held output and splittable buses."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import attrs
import numpy as np

from ots_framework.actions.closing import with_closed
from ots_framework.actions.plan import Plan
from ots_framework.actions.split.choice import with_splittable
from ots_framework.common.errors import InputError
from ots_framework.grid.components import Id
from ots_framework.grid.grid import Grid
from ots_framework.grid.network import Network
from ots_framework.problem.given_dispatch import HeldDispatch, held, with_mismatch_taken, with_redispatch_cost
from ots_framework.problem.pooling import pooled
from ots_framework.problem.scenarios import Scenario, demand_array, with_demand_row
from ots_framework.problem.shedding import buses_with_demand, with_shedding


class States(Sequence[Grid]):
    """The grids, and `notes` on their mismatches. A held dispatch has a `slack`, and a free one None.

    Re-dispatch is paid from the outputs as they are once the `redispatch_slack`, if any, has taken the
    mismatch.

    The `closable` branches are in service in every grid, and `with_shifters` says which shifters are free.

    Where the scenarios differ only in demand, that is the array `demands`. A grid is then made only when it
    is read, and the networks share all else.
    """

    def __init__(
        self,
        scenarios: Sequence[Scenario],
        shares: np.ndarray,
        slack: str | None,
        redispatch_cost: float | None,
        redispatch_slack: str | None,
        split_buses: Any,
        shed_price: float | None,
        closable: Sequence[Id],
        with_shifters: Callable[[Grid], Grid],
    ) -> None:
        self._closable, self._with_shifters = closable, with_shifters
        self._shed_price = shed_price
        self._shed_buses = buses_with_demand(own.grid for own in scenarios) if shed_price else set()
        self._scenarios, self._shares = scenarios, shares
        self._slack, self._redispatch_cost, self._split_buses = slack, redispatch_cost, split_buses
        self._redispatch_slack = redispatch_slack if redispatch_cost else None
        # Costs that follow the mismatch differ between the scenarios, and so does what can be shed.
        self.demands = None if self._redispatch_slack or shed_price else demand_array(scenarios)
        self._grids: dict[int, Grid] = {}
        self.notes: list[str] = []
        if self.demands is not None:
            self._rows = list(self._balanced_rows(self.demands))
            return
        for at, scenario in enumerate(scenarios):
            with self._naming(scenario) as notes:
                self._grids[at] = self._dispatched(scenario.grid, notes)

    def __len__(self) -> int:
        return len(self._scenarios)

    def __getitem__(self, at: Any) -> Any:
        if (at := range(len(self))[at]) not in self._grids:
            self._grids[at] = self._dispatched(self._scenarios[at].grid, [])
        return self._grids[at]

    @property
    def has_costs(self) -> bool:
        return all(grid.has_costs for grid in (self if self.demands is None else [self[0]]))

    def networks(self, overload: float, emergency_factor: float | None) -> tuple[Network, ...]:
        """As arrays, in which flows may pass their ratings by `overload` MW."""

        def arrays(grid: Grid) -> Network:
            own = Network(grid, overload, emergency_factor) if overload or emergency_factor else grid.network
            return own.with_closable(self._closable)

        if self.demands is None:
            return tuple(map(arrays, self))
        mean = arrays(self._at_mean_demand)
        return tuple(mean.with_demand(*row) for row in self._rows)

    def pooled(self) -> Grid:
        """One grid that costs no more, under any plan, than these do on average."""
        if self.demands is None:
            return pooled(self, self._shares)
        return pooled([self._at_mean_demand], np.ones(1))

    def rewired(self, rewiring: Plan) -> tuple[Scenario, ...]:
        """The scenarios on the changed grid, with these costs, and with any held dispatch balanced."""
        if self.demands is None or self._slack:
            return tuple(
                Scenario(own.name, rewiring.applied_to(self._balanced(own.grid, grid)), own.weight)
                for own, grid in zip(self._scenarios, self, strict=True)
            )
        records, count = (
            rewiring.applied_to(self._with_costs(self._scenarios[0].records)),
            self.demands.shape[1],
        )
        column = {bus.id: at for at, bus in enumerate(records.buses)}
        demands = np.pad(self.demands, ((0, 0), (0, len(records.buses) - count)))
        for bar in records.buses[count:]:
            if bar.took_demand and bar.split_from is not None:
                bars = [column[bar.split_from], column[bar.id]]
                demands[:, bars] = demands[:, bars[::-1]]
        return tuple(
            Scenario(own.name, records, own.weight, row)
            for own, row in zip(self._scenarios, demands, strict=True)
        )

    def _balanced(self, grid: Grid, dispatched: Grid) -> Grid:
        """With these costs, and with any held outputs as they are once the mismatch is taken."""
        grid = self._with_costs(grid)
        if not self._slack:
            return grid
        outputs = {unit.id: unit.p_min for unit in dispatched.generators if unit.in_service}
        generators = [
            attrs.evolve(unit, output=outputs.get(unit.id, unit.output)) for unit in grid.generators
        ]
        return attrs.evolve(grid, buses=dispatched.buses, generators=generators)

    def widest(self, grid: Grid) -> Grid:
        """With the closable branches in service."""
        return with_closed(grid, self._closable, switchable=True)

    def _with_costs(self, grid: Grid) -> Grid:
        grid = self.widest(grid)
        if self._redispatch_slack:
            grid = with_mismatch_taken(grid, self._redispatch_slack)
        return with_redispatch_cost(grid, self._redispatch_cost) if self._redispatch_cost else grid

    @cached_property
    def _at_mean_demand(self) -> Grid:
        assert self.demands is not None
        return self._dispatched(with_demand_row(self._scenarios[0].records, self._shares @ self.demands), [])

    def _dispatched(self, grid: Grid, notes: list[str]) -> Grid:
        grid = self._with_costs(grid)
        if self._slack:
            grid, notes[:] = held(grid, self._slack)
        if self._shed_price:
            grid = with_shedding(grid, self._shed_buses, self._shed_price)
        return with_splittable(self._with_shifters(grid), self._split_buses)

    def _balanced_rows(self, demands: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray | None]]:
        """What `Network.with_demand` takes, for each scenario."""
        grid = self._with_costs(self._scenarios[0].records)
        in_service = [bus.in_service for bus in grid.buses]
        demands = (demands + [bus.shunt for bus in grid.buses])[:, in_service]
        if self._slack is None:
            yield from ((demand, None) for demand in demands)
            return
        dispatch, losses = HeldDispatch(grid, self._slack), grid.network.load - grid.network.demand
        for scenario, demand in zip(self._scenarios, demands, strict=True):
            with self._naming(scenario) as notes:
                outputs, shed, notes[:] = dispatch.balanced(demand + losses)
            yield demand - shed, outputs

    @contextmanager
    def _naming(self, scenario: Scenario) -> Iterator[list[str]]:
        """Put the scenario's name, if it has one, before any error and the notes that are gathered."""
        place, notes = f"scenario {scenario.name}: " if scenario.name else "", list[str]()
        try:
            yield notes
        except InputError as error:
            raise type(error)(f"{place}{error}") from None
        self.notes += [place + note for note in notes]
