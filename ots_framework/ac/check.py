"""Does a DC plan hold in AC? By the AC-OPF, or by one power flow at the DC dispatch."""

import copy
from functools import lru_cache
from typing import Any

import attrs
import numpy as np
import pandas as pd

from ots_framework.ac.oracle import ACOracle
from ots_framework.common.errors import InputError, counted, require
from ots_framework.common.notebook import as_html
from ots_framework.common.runtime import Deadline
from ots_framework.grid.grid import Grid
from ots_framework.grid.network import Network
from ots_framework.io.ac_data import require_ac_data
from ots_framework.io.matpower.case import MatpowerCase
from ots_framework.io.matpower.columns import COLUMN
from ots_framework.io.matpower.write import case_fields, in_source_order
from ots_framework.io.pandapower.ac import case_as_read
from ots_framework.io.pandapower.dispatch import dispatch_in_pandapower
from ots_framework.io.pandapower.read import open_in_pandapower
from ots_framework.io.pandapower.split import split_in_pandapower
from ots_framework.io.pandapower.units import element, optional_column
from ots_framework.io.powsybl.load_flow import ac_load_flow
from ots_framework.io.powsybl.source import PowsyblSource
from ots_framework.io.quiet import quiet
from ots_framework.oracles.result import OPFResult
from ots_framework.problem.features import CONTINGENCIES, DISPATCH_FEATURES
from ots_framework.problem.problem import Problem
from ots_framework.results.result import Result

_TOLERANCE = 1e-4
_VERDICT_SECONDS = 120.0


@attrs.frozen(eq=False)
class ACState:
    """An AC power flow at a DC dispatch. The reference bus, or else the largest generator, makes up losses.

    `voltages` has each bus's `voltage_pu`, `min_pu` and `max_pu`; `loadings` each closed branch's
    `loading`, a share of its rating. Both are empty if the power flow did not converge.
    """

    converged: bool
    voltages: pd.DataFrame
    loadings: pd.DataFrame

    @property
    def voltage_violations(self) -> pd.DataFrame:
        table = self.voltages
        excess = np.fmax(table["min_pu"] - table["voltage_pu"], table["voltage_pu"] - table["max_pu"])
        return table.loc[excess[excess > _TOLERANCE].sort_values(ascending=False).index]

    @property
    def overloads(self) -> pd.DataFrame:
        over = self.loadings[self.loadings["loading"] > 1 + _TOLERANCE]
        return over.sort_values("loading", ascending=False)

    @property
    def verdict(self) -> str:
        if not self.converged:
            return "It does not converge."
        overloaded = counted(len(self.overloads), "overloaded branch")
        outside = counted(len(self.voltage_violations), "bus")
        return f"It converges, with {overloaded}, and {outside} outside the voltage limits."


@attrs.frozen(eq=False)
class ACCheck:
    """`before` is None if the grid as given has no DC dispatch."""

    before: ACState | None
    after: ACState

    def _repr_html_(self) -> str:
        facts = {"with no action": self.before and self.before.verdict, "under the plan": self.after.verdict}
        tables = {
            "overloaded branches under the plan": self.after.overloads,
            "buses outside their voltage limits under the plan": self.after.voltage_violations,
        }
        return as_html("AC power flow of the intact grid", facts, tables, unfolded=2)


@attrs.frozen
class ACVerdict:
    """The AC-OPF's cost per hour before and after a plan; None where no dispatch was found."""

    base_cost: float | None
    cost: float | None


def ac_verdict(result: Result) -> ACVerdict:
    """For the intact grid in all scenarios. Raises `OutOfTime`, and what `ACOracle` does."""
    defaults: Any = attrs.fields_dict(Problem)
    dc_only = DISPATCH_FEATURES - {CONTINGENCIES, "scenarios", "redispatch_cost"}
    oracle = ACOracle(attrs.evolve(result.problem, **{name: defaults[name].default for name in dc_only}))
    if not oracle.problem.has_prices:
        raise InputError("the grid has no costs to compare")
    oracle.deadline = Deadline(_VERDICT_SECONDS)
    return ACVerdict(oracle.solve().cost, oracle.solve(result.plan).cost)


def check_ac(result: Result) -> ACCheck:
    """Run an AC power flow before and after the plan.

    For a MATPOWER case or pandapower network it needs the pandapower extra. Generators hold their DC output
    and the case's voltage set points, with no reactive limits. For a grid that came through PowSyBl it is
    PowSyBl's own load flow, with its default settings.

    Parameters
    ----------
    result : Result
        What `solve` returned. It must have a plan.

    Returns
    -------
    ACCheck
        Its `before` and `after` each say whether the power flow `converged`, and have tables of `voltages` in
        per unit, `loadings` as shares of the ratings, `voltage_violations` and `overloads`. `before` is None
        if the grid as given has no DC dispatch.

    Raises
    ------
    InputError
        If the result has no plan, or the grid has no AC data.

    Examples
    --------
    >>> import ots_framework as ots
    >>> ots.check_ac(ots.solve(ots.read_grid("pglib_opf_case5_pjm"))).after.converged
    True
    """
    result.require_plan()
    result = result.in_scenario()
    require_ac_data(result.grid)
    before = ac_state(result.before, result.grid) if result.before.feasible else None
    return ACCheck(before, ac_state(result.after, result.grid))


def require_ac_check(grid: Grid) -> None:
    """Before any work."""
    require_ac_data(grid)
    if not isinstance(grid.source, PowsyblSource):
        require("pandapower", "pandapower")


def ac_state(opf: OPFResult, stated: Grid, *, after_outage: bool = False) -> ACState:
    """For a grid with AC data, which is as `stated` before the plan, and before its dispatch is balanced."""
    if isinstance(opf.grid.source, PowsyblSource):
        return _powsybl_state(opf, stated, after_outage)
    pandapower = require("pandapower", "pandapower")
    with quiet():
        return (_matpower_state if isinstance(opf.grid.source, MatpowerCase) else _pandapower_state)(
            pandapower, opf
        )


def _state(
    buses: Any = (), voltages: Any = (), branches: Any = (), loadings: Any = (), *, converged: bool = True
) -> ACState:
    columns = ["voltage_pu", "min_pu", "max_pu"]
    return ACState(
        converged,
        pd.DataFrame(np.reshape(voltages, (-1, 3)), pd.Index(buses, name="bus"), columns, dtype=float),
        pd.DataFrame({"loading": np.array(loadings, float)}, pd.Index(branches, name="branch")),
    )


def _powsybl_state(opf: OPFResult, stated: Grid, after_outage: bool) -> ACState:
    """A held dispatch keeps the file's set points, which have the losses in them."""
    grid = stated.with_plan(opf.plan) if opf.problem.hold_dispatch else opf.dispatched_grid()
    if (solved := ac_load_flow(grid, grid.source, after_outage=after_outage)) is None:
        return _state(converged=False)
    voltages, loadings = solved
    return _state(list(voltages), list(voltages.values()), list(loadings), list(loadings.values()))


@lru_cache(maxsize=1)
def _empty_network(pandapower: Any, base_mva: float) -> Any:
    """Making one takes longer than a power flow, and copying it does not."""
    return pandapower.create_empty_network(sn_mva=base_mva)


def _converges(pandapower: Any, net: Any) -> bool:
    for start in ("dc", "flat"):
        try:
            pandapower.runpp(net, init=start, calculate_voltage_angles=True, max_iteration=30, numba=False)
        except (pandapower.LoadflowNotConverged, FloatingPointError):
            continue
        return True
    return False


def _matpower_state(pandapower: Any, opf: OPFResult) -> ACState:
    """pandapower's own converter alters taps on the low side and transformers' charging.

    So each branch is built here as an ideal transformer with two shunts, which is MATPOWER's model.
    """
    grid, network, closed = in_source_order(opf.grid), opf.grid.network, opf.closed
    fields, base = case_fields(grid), grid.base_mva
    # The case's switches come after its branches, and have no impedance.
    fields["branch"] = np.pad(fields["branch"], ((0, len(grid.branches) - len(fields["branch"])), (0, 0)))

    def columns(table: str, records: Any, ids: Any, names: str) -> np.ndarray:
        rows = pd.Index([record.id for record in records]).get_indexer(list(ids))
        return fields[table][np.ix_(rows, [COLUMN[name] for name in names.split()])].T

    kind, p, q, gs, bs, v_min, v_max = columns(
        "bus", grid.buses, network.bus_ids, "BUS_TYPE PD QD GS BS VMIN VMAX"
    )
    r, x, b, tap, shift = columns("branch", grid.branches, network.ids(closed), "BR_R BR_X BR_B TAP SHIFT")
    runs = ~np.isin(network.generator_ids, [unit.id for unit in opf.grid.generators if unit.absent])
    q_set, v_set = columns("gen", grid.generators, np.array(network.generator_ids)[runs], "QG VG")
    tap, x = np.where(tap == 0, 1.0, tap), np.where(x == 0, 1e-7, x)
    start, end = network.from_bus[closed], network.to_bus[closed]
    at, count = network.generator_bus[runs], network.n_buses

    net = copy.deepcopy(_empty_network(pandapower, base))
    buses = pandapower.create_buses(net, count, vn_kv=1.0)
    output = network.injection @ opf.point.settings - (network.load - p - gs)
    shift = shift + np.degrees(network.steering @ opf.point.settings)[closed]
    pandapower.create_loads(net, buses, p - output, q - np.bincount(at, q_set, count))
    charging = np.bincount(start, b / 2 / tap**2, count) + np.bincount(end, b / 2, count)
    pandapower.create_shunts(net, buses, q_mvar=-bs - base * charging, p_mw=gs)
    pandapower.create_transformers_from_parameters(
        net,
        start,
        end,
        base,
        tap,
        1.0,
        100 * r,
        100 * np.sign(x) * np.hypot(r, x),
        0.0,
        0.0,
        shift_degree=shift,
    )
    set_point = np.full(count, np.nan)
    set_point[at] = v_set
    slacks = _slack_buses(network, runs)
    for bus in slacks:
        pandapower.create_ext_grid(net, bus, vm_pu=set_point[bus])
    regulated = np.setdiff1d(np.flatnonzero((kind > 1) & ~np.isnan(set_point)), slacks)
    if len(regulated):
        pandapower.create_gens(net, regulated, p_mw=0.0, vm_pu=set_point[regulated])
    if not _converges(pandapower, net):
        return _state(converged=False)

    magnitude, flows = net.res_bus["vm_pu"].to_numpy(), net.res_trafo
    sent = np.hypot(flows["p_hv_mw"], flows["q_hv_mvar"] - base * b / 2 * (magnitude[start] / tap) ** 2)
    received = np.hypot(flows["p_lv_mw"], flows["q_lv_mvar"] - base * b / 2 * magnitude[end] ** 2)
    loading = np.maximum(sent, received) / network.rating[closed]
    return _state(network.bus_ids, np.column_stack([magnitude, v_min, v_max]), network.ids(closed), loading)


def _slack_buses(network: Network, runs: np.ndarray) -> list[int]:
    """For each island that has generators: its reference bus if one is there, else the largest one's."""
    at = network.generator_bus[runs]
    ranked = at[np.lexsort((-network.p_max[runs], ~np.isin(at, network.reference_buses)))]
    return ranked[np.unique(network.island[ranked], return_index=True)[1]].tolist()


def _pandapower_state(pandapower: Any, opf: OPFResult) -> ACState:
    grid, net = opf.grid, opf.grid.source.network()
    split_in_pandapower(net, grid)
    case = case_as_read(grid, net)[0]
    was_closed = set(np.array(case.branch_labels)[case.fields["branch"][:, COLUMN["BR_STATUS"]] > 0])
    switched = grid.with_plan(opf.open_branches).branches
    open_in_pandapower(net, [b.id for b in switched if b.id in was_closed and not b.in_service])
    for (table, index), circuits in ((element(b.id), b.circuits) for b in switched):
        if table in ("line", "trafo") and net[table].at[index, "parallel"] > circuits:
            net[table].loc[index, "parallel"] = circuits
    for table, index in (element(unit.id) for unit in grid.generators if unit.absent):
        net[table].loc[net[table].index == index, "in_service"] = False
    dispatch_in_pandapower(net, opf.dispatched_grid())
    demands = {bus.id: bus.demand for bus in grid.buses if bus.id in net.bus.index}
    for bus, (mw, mvar) in zip(
        case.bus_ids, case.fields["bus"][:, [COLUMN["PD"], COLUMN["QD"]]], strict=True
    ):
        if more := demands.get(bus, mw) - mw:
            pandapower.create_load(net, bus, more, q_mvar=more * mvar / (mw or np.inf))
    if not _converges(pandapower, net):
        return _state(converged=False)

    limits = net.bus.reindex(columns=["min_vm_pu", "max_vm_pu"])
    voltages = pd.concat([net.res_bus["vm_pu"], limits], axis=1).dropna(subset="vm_pu")
    loading = {}
    for label in grid.network.ids(opf.closed):
        table, index = element(label)
        if table in ("line", "trafo"):
            most = optional_column(net[table], "max_loading_percent").fillna(100.0).at[index]
            loading[label] = net[f"res_{table}"].at[index, "loading_percent"] / (most or 100.0)
    return _state(voltages.index, voltages.to_numpy(), list(loading), list(loading.values()))
