"""An oracle's answer for one topology, labelled for users."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Protocol

import attrs
import numpy as np

from ots_framework.actions.plan import Plan
from ots_framework.actions.split.action import Split
from ots_framework.actions.switch_operations import SwitchOperation, carried_out
from ots_framework.common.errors import InputError
from ots_framework.common.notebook import as_html, headline_of
from ots_framework.grid.components import Branch, Id
from ots_framework.grid.grid import Grid
from ots_framework.grid.network import Network
from ots_framework.oracles.overloads import (
    Overload,
    listed,
    over_their_ratings,
    overload_table,
    unmonitored_overloads,
    unmonitored_warning,
)
from ots_framework.oracles.point import Conflict, OperatingPoint
from ots_framework.physics.factors.outage_factors import OutageFactors, Worst
from ots_framework.physics.overloads import UNPRICED, UNSHOWN
from ots_framework.physics.topology import Topology
from ots_framework.problem.lost_supply import LostSupply, lost_supply
from ots_framework.problem.problem import Problem

if TYPE_CHECKING:
    import xarray as xr


@attrs.frozen
class ScenarioCost:
    """One scenario's cost per hour: with nothing opened, under the plan, and under its own best found.

    A cost is None where there is no dispatch, or none was looked for. For the first, `base_cost_known` says
    which.
    """

    scenario: str
    base_cost: float | None
    cost: float | None
    own_cost: float | None = None
    base_cost_known: bool = True


class PointSource(Protocol):
    """What a result asks of the oracle that found its point."""

    problem: Problem
    asked: Problem
    grid: Grid
    network: Network
    physics: ClassVar[str]

    def rewired(self, plan: Plan) -> PointSource: ...
    def conflict(self, closed: np.ndarray) -> Conflict: ...

    def explain(self, closed: np.ndarray) -> str: ...

    def cost_by_scenario(self, closed: np.ndarray) -> list[float | None]: ...


class OPFResult:
    """The optimal power flow of one topology. Arrays are labelled with the grid's ids, in service only.

    For a problem with scenarios they have that dimension too. Under a plan with `splits`, `grid` is the split
    grid, with a bus for each second bar. It has the plan's taps too. Closable branches are in service there,
    and those that stay open carry nothing.

    Parameters
    ----------
    oracle : OPFOracle
        The oracle that found the point.
    plan : Plan
        The actions that it priced.
    point : OperatingPoint or None
        The optimum, or None if there is no dispatch.

    Examples
    --------
    >>> import ots_framework as ots
    >>> opf = ots.opf(ots.read_grid("paper7"))
    >>> opf.status, round(opf.cost, 2), round(float(opf.dispatch.sel(generator=1)), 2)
    ('optimal', 3.5, 1.5)
    """

    def __init__(self, oracle: PointSource, plan: Plan, point: OperatingPoint | None) -> None:
        self._unsplit, self._oracle, self._point = oracle, (own := oracle.rewired(plan)), point
        self.problem, self.grid, self.network, self.physics = (
            own.problem,
            own.grid,
            own.network,
            oracle.physics,
        )
        self.closed, self._rewiring = oracle.network.closed(plan), plan.rewiring

    @cached_property
    def plan(self) -> Plan:
        """The actions that were priced."""
        return Plan.leaving(self._unsplit.network, self.closed) | self._rewiring

    @property
    def asked(self) -> Problem:
        """The problem before any split."""
        return self._unsplit.problem

    @property
    def splits(self) -> tuple[Split, ...]:
        return self._rewiring.splits

    @property
    def feasible(self) -> bool:
        """Whether the plan has a dispatch."""
        return self._point is not None

    @property
    def status(self) -> str:
        """Either "optimal" or "infeasible". In AC, where neither is proven, "feasible" or "no_solution"."""
        if self.physics != "dc":
            return "feasible" if self.feasible else "no_solution"
        return "optimal" if self.feasible else "infeasible"

    @property
    def cost(self) -> float | None:
        """The whole objective, per hour; None if there is no dispatch."""
        return float(self._point.cost + self._opening_cost) if self._point else None

    @property
    def cost_parts(self) -> dict[str, float]:
        """Parts of `cost`: "generation", "openings", "overloads", and any "shedding" and "model"."""
        point = self.point
        parts = {"overloads": float(point.overload_cost)}
        if price := self.asked.shed_price:
            parts["shedding"] = float(price * self._shed_mw.sum())
        if point.model_cost is not None:
            parts["model"] = float(point.model_cost)
        return {"generation": float(point.cost) - sum(parts.values()), "openings": self._opening_cost} | parts

    @property
    def _shed_mw(self) -> np.ndarray:
        return self.point.settings[self.asked.network.shedding]

    @cached_property
    def shed(self) -> dict[Id, float]:
        """With a `shed_price`, the MW that go unserved at each bus, the most first. Means over scenarios."""
        network, mw = self.asked.network, self._shed_mw
        order = np.argsort(-mw, kind="stable")[: (mw > UNPRICED * network.unit_mw).sum()]
        return {network.bus_ids[network.shed_buses[at]]: float(mw[at]) for at in order}

    def as_solution(self) -> xr.Dataset:
        """Under the names and in the units of a model's variables."""
        import xarray as xr

        network, whole = self.network, self.asked.network
        variables = {
            "dispatch": self.dispatch,
            "angle": self._labelled("angle", "bus", "radian·MVA", lambda p, _: p.angles * network.base_mva),
            "flow": self.flows,
            "closed": xr.DataArray(1.0 * self.closed, {"branch": list(network.branch_ids)}),
        }
        if self.problem.overload_price is not None:
            worst = iter(self.worst_cases)
            variables["overload"] = self._labelled(
                "overload", "branch", "MW", lambda *_: next(worst).excess.clip(0)
            )
        if self.asked.shed_price:
            variables["shed"] = self._labelled(
                "shed",
                "bus",
                "MW",
                lambda p, _: np.bincount(whole.shed_buses, p.settings[whole.shedding], network.n_buses),
            )
        return xr.Dataset(variables)

    @cached_property
    def scenario_costs(self) -> list[float | None]:
        """The whole objective in each scenario; None in those that have no dispatch."""
        costs = (
            [p.cost for p in self._point.each] if self._point else self._oracle.cost_by_scenario(self.closed)
        )
        return [None if cost is None else float(cost + self._opening_cost) for cost in costs]

    @cached_property
    def by_scenario(self) -> tuple[ScenarioCost, ...]:
        """This topology beside the unswitched grid, in each scenario."""
        if not self.problem.scenarios:
            return ()
        base = self._unsplit.cost_by_scenario(self._unsplit.network.closed())
        rows = zip(self.problem.scenarios, base, self.scenario_costs, strict=True)
        return tuple(ScenarioCost(scenario.name, was and float(was), cost) for scenario, was, cost in rows)

    @cached_property
    def _opening_cost(self) -> float:
        return self._unsplit.asked.offers.fee(self.plan)

    @property
    def open_branches(self) -> tuple[Id, ...]:
        return self.plan.open_branches

    @property
    def point(self) -> OperatingPoint:
        """The same figures as bare arrays."""
        if self._point is None:
            raise InputError("this topology is infeasible, so it has no dispatch, flows or prices")
        return self._point

    @cached_property
    def dispatch(self) -> xr.DataArray:
        """Each generator's output in MW."""
        return self._labelled("dispatch", "generator", "MW", lambda point, _: point.dispatch)

    @cached_property
    def flows(self) -> xr.DataArray:
        """Each branch's flow in MW, positive from its from bus."""
        return self._labelled("flow", "branch", "MW", lambda point, _: point.flows)

    @cached_property
    def loading(self) -> xr.DataArray:
        """Each branch's flow as a share of its rating; 0 if unrated."""
        return self._labelled("loading", "branch", "1", lambda point, net: point.carried / net.rating)

    @cached_property
    def angles(self) -> xr.DataArray:
        """Each bus's angle in degrees, 0 at one bus of each island."""
        islands = self.network.islands(self.closed)
        zero = self.network.references(islands)[islands]
        return self._labelled("angle", "bus", "degree", lambda p, _: np.degrees(p.angles - p.angles[zero]))

    @cached_property
    def voltages(self) -> xr.DataArray:
        """Each bus's voltage in per unit, in AC."""
        return self._labelled("voltage", "bus", "pu", lambda point, _: _in_ac(point.voltages))

    @cached_property
    def reactive(self) -> xr.DataArray:
        """Each generator's reactive output in MVAr, in AC."""
        return self._labelled("reactive", "generator", "MVAr", lambda point, _: _in_ac(point.reactive))

    @cached_property
    def prices(self) -> xr.DataArray:
        """The cost of one more MWh at each bus."""
        return self._labelled("price", "bus", "per MWh", lambda point, _: point.prices)

    @cached_property
    def alpha(self) -> xr.DataArray:
        """Fuller's α = (π_to − π_from)·f, per hour. Negative suggests that opening saves."""
        return self._labelled("alpha", "branch", "per hour", OperatingPoint.alpha)

    @property
    def congested_branches(self) -> tuple[Id, ...]:
        """The closed branches that are at or over their rating or an angle limit, in any scenario."""
        congested = np.zeros_like(self.closed)
        for point, network in zip(self.point.each, self.problem.networks, strict=True):
            if point.apparent is None:
                congested |= network.margins(point.flows) < UNSHOWN * network.unit_mw
            else:
                congested |= point.apparent > (1 - 10 * UNSHOWN) * network.rating
        return self.network.ids(self.closed & congested)

    @cached_property
    def worst_cases(self) -> list[Worst]:
        """For each scenario, each branch at its worst: intact, or after one of the problem's outages."""
        factors = OutageFactors(self.problem.outages, Topology(self.closed))
        pairs = zip(self.point.each, self.problem.networks, strict=True)
        return [factors.overloads(point.flows, point.settings, network) for point, network in pairs]

    @cached_property
    def overloads(self) -> tuple[Overload, ...]:
        """Each overloaded branch at its worst, the largest first. Hard limits leave none."""
        if self._point is None or not any(point.overload_cost for point in self._point.each):
            return ()
        each = zip(self.problem.names, self.worst_cases, strict=True)
        found = (
            own for name, worst in each for own in listed(worst, self.problem.outages, self.network, name)
        )
        return tuple(sorted(found, key=lambda overload: -overload.mw))

    @cached_property
    def unmonitored_overloads(self) -> tuple[Overload, ...]:
        """The same for the branches that are not monitored, over their real limits."""
        factors = OutageFactors(self.problem.outages, Topology(self.closed))
        each = zip(
            self.problem.names, self._point.each if self._point else (), self.problem.networks, strict=False
        )
        found = (
            own
            for name, point, network in each
            for own in unmonitored_overloads(factors, point.flows, point.settings, network, scenario=name)
        )
        return tuple(sorted(found, key=lambda overload: -overload.mw))

    @cached_property
    def lost_supply(self) -> tuple[LostSupply, ...]:
        """For each outage that takes any, its `load_mw` and `generation_mw`. The largest comes first."""
        problem = self._unsplit.problem.fed(self.plan)
        return lost_supply(problem.outages, problem.networks, [point.settings for point in self.point.each])

    @cached_property
    def redispatch(self) -> dict[Id, float]:
        """With a `redispatch_cost`, the MW by which each unit moves, the largest first.

        Means over scenarios.
        """
        problem, network = self._unsplit.problem, self.network
        if problem.redispatch_cost is None:
            return {}
        given = problem.shares @ [
            [grid.generator(g).output for g in network.generator_ids] for grid in problem.grids
        ]
        moves = self.point.dispatch - given
        order = np.argsort(-np.abs(moves), kind="stable")[: (np.abs(moves) > UNSHOWN * network.unit_mw).sum()]
        return {network.generator_ids[at]: float(moves[at]) for at in order}

    @property
    def notes(self) -> tuple[str, ...]:
        """Anything else that a reader should know."""
        return *self._unsplit.problem.notes, *unmonitored_warning(self.unmonitored_overloads)

    @property
    def intact_overloads(self) -> tuple[Overload, ...]:
        """Those with no outage, the largest first. In `overloads`, one after an outage can hide them."""
        if self._point is None or self.problem.overload_price is None:
            return ()
        each = zip(self.problem.names, self._point.each, self.problem.networks, strict=True)
        found = (o for name, point, network in each for o in over_their_ratings(point.flows, network, name))
        return tuple(sorted(found, key=lambda overload: -overload.mw))

    @cached_property
    def reason(self) -> str | None:
        """Why there is no dispatch; None if there is one."""
        return None if self.feasible else self._oracle.explain(self.closed)

    @property
    def infeasible_branches(self) -> tuple[Id, ...]:
        """The branches of a minimal infeasible subsystem of the intact grid; empty if it has none."""
        return () if self.feasible else self.network.ids(self._conflict.kirchhoff | self._conflict.limits)

    @property
    def limiting_branches(self) -> tuple[Id, ...]:
        """Those of `infeasible_branches` whose own limit cannot be kept."""
        return () if self.feasible else self.network.ids(self._conflict.limits)

    def dispatched_grid(self) -> Grid:
        """The switched grid with this dispatch as its own, for `Problem(hold_dispatch=True)` or a file.

        Returns
        -------
        Grid
            Its generators and links have their `output`, and its phase shifters their `shift`, from here.
            In AC, the generators have their `reactive_output` and `voltage` too. Demand that is shed is gone.

        Raises
        ------
        InputError
            If there is no dispatch, or one for each of several scenarios.

        Examples
        --------
        >>> import ots_framework as ots
        >>> dispatched = ots.opf(ots.read_grid("paper7"), [7]).dispatched_grid()
        >>> ots.opf(ots.Problem(dispatched, hold_dispatch=True))
        <OPFResult: optimal, cost 2.50, 0 open>
        """
        if self.problem.scenarios:
            raise InputError("each scenario has a dispatch of its own, and a grid holds one")
        # The split grid that was priced has the problem's own costs and balanced demands in its records.
        point, network, grid = self.point, self.network, self.asked.grid.with_plan(self.plan)

        def with_values(units: Iterable[Any], ids: Iterable[Id], **columns: np.ndarray) -> list[Any]:
            place = {label: at for at, label in enumerate(ids)}
            return [
                attrs.evolve(unit, **{name: values[place[unit.id]] for name, values in columns.items()})
                if unit.id in place
                else unit
                for unit in units
            ]

        in_ac = {}
        if point.reactive is not None and point.voltages is not None:
            in_ac = {"reactive_output": point.reactive, "voltage": point.voltages[network.generator_bus]}

        def with_shift(branch: Branch) -> Branch:
            if branch.shift_range is None or branch.id not in self._shifts_degrees:
                return branch
            least, most = branch.shift_range
            return attrs.evolve(branch, shift=min(max(self._shifts_degrees[branch.id], least), most))

        shed = {
            network.bus_ids[at]: mw
            for at, mw in zip(network.shed_buses, self._shed_mw, strict=True)
            if mw > 0
        }
        if shed:
            grid = grid.with_demand({bus: grid.bus(bus).demand - mw for bus, mw in shed.items()})
        return attrs.evolve(
            grid,
            generators=with_values(grid.generators, network.generator_ids, output=point.dispatch, **in_ac),
            links=with_values(grid.links, network.link_ids, output=point.controls),
            branches=map(with_shift, grid.branches),
        )

    @cached_property
    def _shifts_degrees(self) -> dict[Id, float]:
        """Where the dispatch has set each phase shifter that it may move."""
        network = self.network
        shifts = np.degrees(network.shift + network.steering @ self.point.settings)[network.shifters]
        return dict(zip(network.ids(network.shifters), shifts.tolist(), strict=True))

    @property
    def switch_operations(self) -> tuple[SwitchOperation, ...]:
        """As for a `Result`."""
        return carried_out(self.asked.grid, self.plan)[0]

    def _repr_html_(self) -> str:
        problem = self._unsplit.problem
        facts = {"screened against": problem.outages.scope if problem.security else None}
        notes = [*problem.grid.notes, *self.notes]
        if not self.feasible:
            return as_html(headline_of(self), facts | {"reason": self.reason}, notes=notes)
        import pandas as pd

        network, point = self.network, self.point
        flows = pd.DataFrame({"flow_mw": point.flows, "rating_mw": network.rating}, network.branch_ids)
        tables = {
            "overloads": overload_table(self.overloads),
            "shed": pd.DataFrame({"mw": self.shed}),
            "congested branches": flows.loc[list(self.congested_branches)],
            "dispatch": pd.DataFrame({"mw": point.dispatch}, network.generator_ids),
            "flows": flows,
        }
        if problem.has_prices:
            tables["prices"] = pd.DataFrame({"per_mwh": point.prices}, network.bus_ids)
        means = ["powers and prices are means over the scenarios"] if problem.scenarios else []
        return as_html(headline_of(self), facts, tables, [*notes, *means])

    def summary(self) -> dict[str, Any]:
        """The figures as plain data: what `ots opf --json` prints. Arrays are means over the scenarios."""
        network = self.network
        facts: dict[str, Any] = {
            "status": self.status,
            "cost": self.cost,
            "total_demand_mw": self.grid.total_demand,
            **self.plan.to_data(),
            "switch_operations": [attrs.asdict(operation) for operation in self.switch_operations],
            "skipped_outages": self.problem.outages.islanding,
            "notes": self.notes,
            "left_out": self._unsplit.grid.notes,
            "by_scenario": [attrs.asdict(row) for row in self.by_scenario],
        }
        if self._point is None:
            return facts | {"reason": self.reason, "infeasible_branches": self.infeasible_branches}
        if self._point.voltages is not None and self._point.reactive is not None:
            facts["voltages_pu"] = dict(zip(network.bus_ids, self._point.voltages.tolist(), strict=True))
            facts["reactive_mvar"] = dict(
                zip(network.generator_ids, self._point.reactive.tolist(), strict=True)
            )
        if network.link_ids or len(network.shifters):
            facts["links_mw"] = dict(zip(network.link_ids, self._point.controls.tolist(), strict=False))
            facts["shifts_degrees"] = self._shifts_degrees
        return facts | {
            "cost_parts": self.cost_parts,
            "overloads": [attrs.asdict(overload) for overload in self.overloads],
            "worst_overload": attrs.asdict(self.overloads[0]) if self.overloads else None,
            "unmonitored_overloads": [attrs.asdict(overload) for overload in self.unmonitored_overloads],
            "lost_supply": [attrs.asdict(lost) for lost in self.lost_supply],
            "redispatch_mw": self.redispatch,
            "shed_mw": self.shed,
            "congested_branches": self.congested_branches,
            "dispatch_mw": dict(zip(network.generator_ids, self._point.dispatch.tolist(), strict=True)),
            "flows_mw": dict(zip(network.branch_ids, self._point.flows.tolist(), strict=True)),
            "prices": dict(zip(network.bus_ids, self._point.prices.tolist(), strict=True)),
        }

    @cached_property
    def _conflict(self) -> Conflict:
        return self._oracle.conflict(self.closed)

    def _labelled(
        self, name: str, dim: str, units: str, read: Callable[[OperatingPoint, Network], np.ndarray]
    ) -> xr.DataArray:
        import xarray as xr

        values = np.array([read(*pair) for pair in zip(self.point.each, self.problem.networks, strict=True)])
        coords = {"scenario": list(self.problem.names), dim: list(getattr(self.network, f"{dim}_ids"))}
        array = xr.DataArray(values + 0.0, coords, list(coords), name, {"units": units})
        return array if self.problem.scenarios else array.isel(scenario=0, drop=True)

    def __repr__(self) -> str:
        cost = "" if self.cost is None else f", cost {self.cost:,.2f}"
        return f"<OPFResult: {self.status}{cost}, {self.plan.in_short()}>"


def _in_ac(values: np.ndarray | None) -> np.ndarray:
    if values is None:
        raise InputError("a DC power flow has no voltages or reactive power: use ACOracle")
    return values
