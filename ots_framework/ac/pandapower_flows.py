"""AC power flows by pandapower, with the units' reactive limits."""

import copy
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from ots_framework.ac.state import ACState
from ots_framework.common.errors import require
from ots_framework.io.matpower.columns import COLUMN
from ots_framework.io.matpower.write import case_fields, in_source_order
from ots_framework.io.pandapower.ac import case_as_read
from ots_framework.io.pandapower.dispatch import dispatch_in_pandapower, set_output
from ots_framework.io.pandapower.read import open_in_pandapower
from ots_framework.io.pandapower.shifters import move_in_pandapower
from ots_framework.io.pandapower.split import split_in_pandapower
from ots_framework.io.pandapower.switches import close_in_pandapower
from ots_framework.io.pandapower.units import element
from ots_framework.io.quiet import quiet
from ots_framework.oracles.result import OPFResult
from ots_framework.physics.outage import Outage
from ots_framework.physics.takeover import fixed_change

_NO_OUTAGE = Outage("")


class _Flows:
    """A subclass builds a network for the plan, and sets it to each outage in `_solved`."""

    at_once = 1

    def __init__(self, opf: OPFResult) -> None:
        self._pandapower, self._opf, self._network = require("pandapower", "pandapower"), opf, opf.network

    def intact(self) -> ACState:
        return self._state(_NO_OUTAGE, self._network.own_rating)

    def after(self, outages: Sequence[int]) -> list[ACState | None]:
        each = self._opf.problem.outages.each
        return [self._state(each[number], self._network.own_emergency_rating) for number in outages]

    def _state(self, outage: Outage, limits: np.ndarray) -> ACState:
        network, change = self._network, fixed_change(outage, self._network)
        left = 1.0 * self._opf.closed
        left[list(outage.branches)] *= outage.left
        left[list(outage.dead)] = 0.0
        settings = outage.transfer(network.n_controls) @ self._opf.point.settings + change.controls
        with quiet():
            solved = self._solved(outage, left, settings, change.demand)
        if solved is None:
            return ACState.unconverged()
        (voltages, mva), is_left = solved, left > 0
        voltages = voltages.dropna(subset=voltages.columns[0])
        loadings = np.nan_to_num(mva[is_left]) / (limits * left)[is_left]
        return ACState.of(voltages.index, voltages.to_numpy(), network.ids(is_left), loadings)

    def _solved(
        self, outage: Outage, left: np.ndarray, settings: np.ndarray, lost_demand: np.ndarray
    ) -> tuple[pd.DataFrame, np.ndarray] | None:
        """Each bus's voltage and its limits, and the MVA that count against each branch's limit."""
        raise NotImplementedError

    def _converges(self, net: Any) -> bool:
        options = {
            "calculate_voltage_angles": True,
            "max_iteration": 30,
            "enforce_q_lims": True,
            "numba": False,
        }
        for start in ("dc", "flat"):
            try:
                self._pandapower.runpp(net, init=start, **options)
            except (self._pandapower.LoadflowNotConverged, FloatingPointError, UserWarning):
                continue  # The last is raised where no slack is left.
            return True
        return False


@lru_cache(maxsize=1)
def _empty_network(pandapower: Any, base_mva: float) -> Any:
    """Making one takes longer than a power flow, and copying it does not."""
    return pandapower.create_empty_network(sn_mva=base_mva)


class MatpowerFlows(_Flows):
    """pandapower's own converter alters taps on the low side and transformers' charging.

    So each branch is built here as an ideal transformer with two shunts, which is MATPOWER's model. Each bus
    has one load, one shunt and one generator, which stand for all that is on it.
    """

    def __init__(self, opf: OPFResult) -> None:
        super().__init__(opf)
        grid, network, pandapower = in_source_order(opf.grid), self._network, self._pandapower
        fields, count = case_fields(grid), network.n_buses
        # The case's switches come after its branches, and have no impedance.
        fields["branch"] = np.pad(fields["branch"], ((0, len(grid.branches) - len(fields["branch"])), (0, 0)))

        def columns(table: str, records: Any, ids: Any, names: str) -> np.ndarray:
            rows = pd.Index([record.id for record in records]).get_indexer(list(ids))
            return fields[table][np.ix_(rows, [COLUMN[name] for name in names.split()])].T

        self._buses = columns("bus", grid.buses, network.bus_ids, "BUS_TYPE PD QD GS BS VMIN VMAX")
        self._runs = ~np.isin(network.generator_ids, [unit.id for unit in grid.generators if unit.absent])
        self._units = np.zeros((4, network.n_generators))
        running = np.array(network.generator_ids)[self._runs]
        self._units[:, self._runs] = columns("gen", grid.generators, running, "QG VG QMIN QMAX")
        r, x, self._charging, tap, shift = columns(
            "branch", grid.branches, network.branch_ids, "BR_R BR_X BR_B TAP SHIFT"
        )
        self._tap, x = np.where(tap == 0, 1.0, tap), np.where(x == 0, 1e-7, x)
        self._percent = 100 * np.array([r, np.sign(x) * np.hypot(r, x)])
        shift = shift + np.degrees(network.steering @ opf.point.settings)
        with quiet():
            self._net = net = copy.deepcopy(_empty_network(pandapower, grid.base_mva))
            buses = pandapower.create_buses(net, count, vn_kv=1.0)
            pandapower.create_loads(net, buses, 0.0, 0.0)
            pandapower.create_shunts(net, buses, q_mvar=0.0, p_mw=self._buses[3])
            pandapower.create_gens(net, buses, p_mw=0.0, vm_pu=1.0)
            sides = network.from_bus, network.to_bus, grid.base_mva, self._tap, 1.0
            pandapower.create_transformers_from_parameters(
                net, *sides, *self._percent, 0.0, 0.0, shift_degree=shift
            )

    def _solved(
        self, outage: Outage, left: np.ndarray, settings: np.ndarray, lost_demand: np.ndarray
    ) -> tuple[pd.DataFrame, np.ndarray] | None:
        net, network, base, tap = self._net, self._network, self._network.base_mva, self._tap
        (kind, p, q, gs, bs, v_min, v_max), count = self._buses, network.n_buses
        start, end, charging = network.from_bus, network.to_bus, base * self._charging * left / 2
        net.bus["in_service"] = ~np.isin(np.arange(count), outage.cut_off)
        net.trafo["in_service"] = left > 0
        net.trafo["vkr_percent"], net.trafo["vk_percent"] = self._percent / np.where(left > 0, left, 1.0)
        net.shunt["q_mvar"] = (
            -bs - np.bincount(start, charging / tap**2, count) - np.bincount(end, charging, count)
        )

        runs = self._runs & ~np.isin(np.arange(network.n_generators), outage.controls)
        at, (q_set, v_set, q_min, q_max) = network.generator_bus[runs], self._units[:, runs]
        # Each island's slack is its reference bus if a unit is there, and else the largest unit's.
        ranked = at[np.lexsort((-network.reserve_range[1][runs], ~np.isin(at, network.reference_buses)))]
        net.gen["slack"] = np.isin(
            np.arange(count), ranked[np.unique(network.island[ranked], return_index=True)[1]]
        )
        net.gen["in_service"] = regulates = (np.isin(np.arange(count), at) & (kind > 1)) | net.gen["slack"]
        net.gen.loc[at, "vm_pu"] = v_set
        net.gen["min_q_mvar"], net.gen["max_q_mvar"] = (
            np.bincount(at, mvar, count) for mvar in (q_min, q_max)
        )
        net.load["p_mw"] = network.load - gs - lost_demand - network.injection @ settings
        kept = 1 - np.divide(lost_demand, p, np.zeros(count), where=p != 0)
        net.load["q_mvar"] = q * kept - np.bincount(at, q_set, count) * ~regulates
        if not self._converges(net):
            return None
        magnitude, flows = net.res_bus["vm_pu"].to_numpy(), net.res_trafo
        sent = np.hypot(flows["p_hv_mw"], flows["q_hv_mvar"] - charging * (magnitude[start] / tap) ** 2)
        received = np.hypot(flows["p_lv_mw"], flows["q_lv_mvar"] - charging * magnitude[end] ** 2)
        voltages = pd.DataFrame(np.column_stack([magnitude, v_min, v_max]), list(network.bus_ids))
        return voltages, np.maximum(sent, received).to_numpy()


class PandapowerFlows(_Flows):
    """On the user's own network."""

    def __init__(self, opf: OPFResult) -> None:
        super().__init__(opf)
        with quiet():
            grid, net = opf.grid, opf.grid.source.network()
            split_in_pandapower(net, grid)
            case = case_as_read(grid, net)[0]
            was_closed = set(np.array(case.branch_labels)[case.fields["branch"][:, COLUMN["BR_STATUS"]] > 0])
            switched = opf.dispatched_grid()
            open_in_pandapower(
                net, [b.id for b in switched.branches if b.id in was_closed and not b.in_service]
            )
            close_in_pandapower(net, switched, opf.network.ids(opf.closed))
            shifts = dict(zip(case.branch_labels, case.fields["branch"][:, COLUMN["SHIFT"]], strict=True))
            move_in_pandapower(net, switched.branches, shifts)
            for unit in filter(lambda unit: unit.absent, grid.generators):
                _take_out(net, unit.id)
            dispatch_in_pandapower(net, switched)
            powers = case.fields["bus"][:, [COLUMN["PD"], COLUMN["QD"]]]
            self._net = net
            self._as_read: dict[Any, Any] = dict(zip(case.bus_ids, powers, strict=True))
            for bus in filter(lambda bus: bus.id in self._as_read, grid.buses):
                self._add_load(net, bus.id, bus.demand - self._as_read[bus.id][0])

    def _add_load(self, net: Any, bus: Any, mw: float) -> None:
        """At the power factor of the bus's demand."""
        if mw and bus in net.bus.index:
            p, q = self._as_read[bus]
            self._pandapower.create_load(net, bus, mw, q_mvar=mw * q / (p or np.inf))

    def _solved(
        self, outage: Outage, left: np.ndarray, settings: np.ndarray, lost_demand: np.ndarray
    ) -> tuple[pd.DataFrame, np.ndarray] | None:
        net, network, grid = copy.deepcopy(self._net), self._network, self._opf.grid
        for at in np.flatnonzero(left < self._opf.closed):
            table, index = element(label := network.branch_ids[at])
            if left[at]:
                net[table].loc[index, "parallel"] = round(left[at] * network.circuits[at])
            else:
                _take_out(net, label)
        cut_off = [label for bus in outage.cut_off for label in grid.bus(network.bus_ids[bus]).demand_parts]
        net.bus.loc[net.bus.index.isin(cut_off), "in_service"] = False
        for load in outage.loads:
            self._add_load(net, network.bus_ids[load.bus], -lost_demand[load.bus])
        for at in np.flatnonzero((settings != self._opf.point.settings)[: network.n_generators]):
            set_output(net, network.generator_ids[at], settings[at])
        for control in outage.controls:
            _take_out(net, (*network.generator_ids, *network.link_ids)[control])
        self._keep_a_slack(net, outage)
        if not self._converges(net):
            return None
        limits = net.bus.reindex(columns=["min_vm_pu", "max_vm_pu"])
        shares = np.array([_loading(net, label) for label in network.branch_ids])
        mva = np.multiply(shares * left, network.own_rating, np.zeros(len(left)), where=shares * left > 0)
        return pd.concat([net.res_bus["vm_pu"], limits], axis=1), np.where(np.isfinite(mva), mva, 0.0)

    def _keep_a_slack(self, net: Any, outage: Outage) -> None:
        """The largest generator that is left in an island stands in for a slack that is lost."""
        network, grid = self._network, self._opf.grid
        for island in set(
            network.island[network.generator_bus[[at for at in outage.controls if at < network.n_generators]]]
        ):
            staying = [
                grid.generator(label)
                for at, label in enumerate(network.generator_ids)
                if at not in outage.controls and network.island[network.generator_bus[at]] == island
            ]
            gens = [unit for unit in staying if element(unit.id)[0] == "gen"]
            if gens and not any(unit.slack for unit in staying):
                net.gen.loc[element(max(gens, key=lambda unit: unit.p_max).id)[1], "slack"] = True


def _take_out(net: Any, label: Any) -> None:
    table, index = element(label)
    if table in net:
        net[table].loc[net[table].index == index, "closed" if table == "switch" else "in_service"] = False


def _loading(net: Any, label: Any) -> float:
    """As a share of its rating."""
    table, index = element(label)
    if table not in ("line", "trafo", "trafo3w"):
        return 0.0
    rows, solved = net[table], net[f"res_{table}"]
    percent = solved.at[index, "loading_percent"]
    if table == "trafo3w":
        side = str(label).rpartition(":")[2]
        mva = np.sqrt(3) * solved.at[index, f"i_{side}_ka"] * rows.at[index, f"vn_{side}_kv"]
        percent = 100 * mva / rows.at[index, f"sn_{side}_mva"]
    most = rows.at[index, "max_loading_percent"] if "max_loading_percent" in rows else np.nan
    return percent / (np.nan_to_num(most, nan=100.0, posinf=np.inf) or 100.0)
