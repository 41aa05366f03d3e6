"""PowSyBl's own AC load flow and security analysis, on the whole of the user's network."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ots_framework.ac.state import ACState
from ots_framework.grid.components import Id
from ots_framework.grid.contingency import Contingency
from ots_framework.io.powsybl.files.formats import UCTE
from ots_framework.io.powsybl.library import powsybl
from ots_framework.io.powsybl.read import Conversion
from ots_framework.io.powsybl.switching import Switching
from ots_framework.io.powsybl.ucte_couplers import make_limited_couplers_lines
from ots_framework.oracles.result import OPFResult
from ots_framework.problem.problem import Problem

# One security analysis gives about so many flows, which keeps it to a second or two.
_FLOWS_AT_ONCE = 40_000


class PowsyblFlows:
    """For a plan of the `asked` problem. Branches that are `lost` before it is taken may be on either bar.

    A held dispatch keeps the file's set points, which have the losses in them.
    """

    def __init__(self, opf: OPFResult, asked: Problem, lost: Collection[Id] = ()) -> None:
        self._opf, self._asked, self._source = opf, asked, asked.grid.source
        grid = asked.grid.with_plan(opf.plan) if asked.hold_dispatch else opf.dispatched_grid()
        self._network, self._failure = (
            self._source.quick_copy(),
            f"{self._source.origin}: PowSyBl's AC load flow fails",
        )
        self.at_once = 1 + _FLOWS_AT_ONCE // opf.network.n_branches
        with powsybl(self._failure) as session:
            switching = Switching(self._network, buses := {bus.id for bus in grid.buses})
            switching.apply(grid, may_remove=True, lost=lost)
            if self._source.format == UCTE:  # A switch has no flow to hold against its limit.
                make_limited_couplers_lines(self._network)
            self._second_bars = {new.id: new.second_bar for new in switching.new_buses}
            self._parameters = self._converging_parameters(session.module.loadflow)
            self._solved = Conversion(self._network, buses)
            self._limits = self._limit_table()

    def _converging_parameters(self, flow: Any) -> Any:
        """PowSyBl's defaults, which keep reactive limits. None if the main part does not converge."""
        # Losses that the units cannot share within their limits go to the slack bus.
        lenient = {"slackDistributionFailureBehavior": "LEAVE_ON_SLACK_BUS"}
        for start in (flow.VoltageInitMode.UNIFORM_VALUES, flow.VoltageInitMode.DC_VALUES):
            parameters = flow.Parameters(voltage_init_mode=start, provider_parameters=lenient)
            parts = flow.run_ac(self._network, parameters)
            if parts and parts[0].status == flow.ComponentStatus.CONVERGED:
                return parameters
        return None

    def _limit_table(self) -> pd.DataFrame:
        """A row for each limit at each end of a closed branch, in its own unit."""
        equipment, network, factor = self._solved.equipment, self._opf.network, self._asked.emergency_factor
        rows = []
        for at in np.flatnonzero(self._opf.closed):
            label, is_permanent = (
                network.branch_ids[at],
                network.own_emergency_rating[at] == network.own_rating[at],
            )
            for end in equipment.ends.get(label, []):
                for kind, permanent, temporary in equipment.limits.at(end):
                    after = factor * permanent if factor else permanent if is_permanent else temporary
                    rows.append((label, end, end.element, end.side or "1", kind, permanent, after))
        return pd.DataFrame(rows, columns=["branch", "end", "element", "side", "kind", "permanent", "after"])

    def intact(self) -> ACState:
        if self._parameters is None:
            return ACState.unconverged()
        tables, ends = self._solved.tables, self._limits["end"].tolist()
        with powsybl(self._failure):
            p, q, current = (list(map(tables.solved(name, ends).get, ends)) for name in "pqi")
            buses = {bus: row for bus, row in tables["buses"].items() if row["connected_component"] == 0}
            voltages = [(bus, row["voltage_level_id"], row["v_mag"]) for bus, row in buses.items()]
            return self._state(voltages, {}, np.array([p, q, current], dtype=float), "permanent")

    def after(self, outages: Sequence[int]) -> list[ACState | None]:
        if self._parameters is None:
            return [ACState.unconverged()] * len(outages)
        elements = {str(number): own for number in outages if (own := self._elements(number))}
        with powsybl(self._failure) as session:
            result = self._analysed(session.module.security, elements)
            flows = pd.concat([result.branch_results, result.three_windings_transformer_results])
            flows, voltages = (dict(list(own.groupby(level=0))) for own in (flows, result.bus_results))
            statuses = {name: own.status.name for name, own in result.post_contingency_results.items()}
            states: dict[str, ACState] = {}
            for name in elements:
                # PowSyBl is silent on a fault that changes nothing. Any other such stays unchecked.
                outage = self._opf.problem.outages.each[int(name)]
                loses = self._opf.closed[list(outage.branches)].any() or outage.moves_power
                status = statuses.get(name, None if loses else "NO_IMPACT")
                state = {"CONVERGED": name, "NO_IMPACT": ""}.get(status or "")
                if state in voltages:
                    states[name] = self._state_after(flows.get(state), voltages[state])
                elif status or "" not in voltages:
                    states[name] = ACState.unconverged()
        return [states.get(str(number)) for number in outages]

    def _analysed(self, security: Any, elements: dict[str, list[str]]) -> Any:
        tables, analysis = self._solved.tables, security.create_analysis()
        for name, lost in elements.items():
            analysis.add_multiple_elements_contingency(lost, name)
        analysis.add_monitored_elements(
            branch_ids=[own for kind in _BRANCH_TABLES for own in tables[kind]],
            three_windings_transformer_ids=list(tables["3_windings_transformers"]),
            voltage_level_ids=list(tables["voltage_levels"]),
        )
        propagates = str(bool(self._asked.security and self._asked.security.propagate)).lower()
        options = {"contingencyPropagation": propagates}
        return analysis.run_ac(
            self._network, security.Parameters(self._parameters, provider_parameters=options)
        )

    def _elements(self, number: int) -> list[str] | None:
        """An outage in PowSyBl's ids.

        None for the loss of one winding, or of a node-breaker bus as a whole.
        """
        grid, security, label = (
            self._asked.grid,
            self._asked.security,
            self._opf.problem.outages.labels[number],
        )
        listed = (own for own in (security and security.outages) or () if isinstance(own, Contingency))
        lost = next((own for own in listed if own.name == label), None) or Contingency(str(label), [label])
        branches = [grid.branch(own) for own in lost.lost_circuits(grid)]
        if any(
            own.part_of and len([b for b in branches if b.part_of == own.part_of]) < 3 for own in branches
        ):
            return None
        loads = [[load] if load else dict(bus.loads) for bus, load in map(grid.load, lost.loads)]
        buses = [own if grid.bus(own).switchgear else grid.bus(own).id for own in lost.buses]
        if not {*buses} <= {
            *self._solved.tables["busbar_sections"],
            *self._solved.tables["bus_breaker_view_buses"],
        }:
            return None
        buses += [label for label, bar in self._second_bars.items() if bar.split_from in buses]
        named = [own.part_of or own.id for own in branches] + [load for own in loads for load in own]
        return list(
            dict.fromkeys(map(str, [*named, *lost.lost_generators(grid), *lost.lost_links(grid), *buses]))
        )

    def _state_after(self, flows: pd.DataFrame | None, voltages: pd.DataFrame) -> ACState:
        limits, measured = self._limits, np.full((3, len(self._limits)), np.nan)
        if flows is not None:
            found = flows.droplevel([0, 1]).reindex(limits["element"])
            for side in set(limits["side"]):
                is_here = (limits["side"] == side).to_numpy()
                measured[:, is_here] = found[[name + side for name in "pqi"]].to_numpy(dtype=float)[is_here].T
        buses = [(bus, level, kv) for (*_, level, bus), kv in voltages["v_mag"].items()]
        return self._state(buses, self._source.psse.emergency_kv, measured, "after")

    def _state(
        self,
        buses: list[tuple[str, str, float]],
        kv_limits: dict[str, tuple[float, float]],
        measured: np.ndarray,
        limit: str,
    ) -> ACState:
        """Each bus has its level and its kV. `measured` has the MW, MVAr and A at each row of the limits."""
        tables, id_of, voltages = self._solved.tables, self._solved.equipment.buses.id_of, {}
        for bus, level, kv in (own for own in buses if not math.isnan(own[2])):
            row, stated = tables["voltage_levels"][level], tables["bus_breaker_view_buses"].get(bus, {})
            label = id_of.get(stated.get("bus_id", bus), bus)
            low, high = kv_limits.get(level, (row["low_voltage_limit"], row["high_voltage_limit"]))
            bar = self._second_bars.get(label)
            voltages[bar.id if bar else label] = np.array([kv, low, high]) / row["nominal_v"]
        (p, q, current), kind = measured, self._limits["kind"]
        size = np.where(
            kind == "CURRENT", current, np.where(kind == "ACTIVE_POWER", np.abs(p), np.hypot(p, q))
        )
        shares = (size / self._limits[limit]).groupby(self._limits["branch"]).max()
        branches = list(self._opf.network.ids(self._opf.closed))
        return ACState.of(
            list(voltages), list(voltages.values()), branches, shares.reindex(branches).fillna(0.0)
        )


_BRANCH_TABLES = ("lines", "2_windings_transformers", "tie_lines", "boundary_lines")
