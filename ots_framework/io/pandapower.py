"""pandapower networks, through the same internal case that its own DC-OPF solves."""

import copy
import json
from collections.abc import Iterable
from typing import Any

import attrs
import numpy as np

from ots_framework.common.errors import InputError, listing, require
from ots_framework.grid.components import Id
from ots_framework.grid.grid import Grid
from ots_framework.io.matlab.columns import COLUMN
from ots_framework.io.matpower_case import HOW_TO_SUPPLY_COSTS, MatpowerCase, to_grid
from ots_framework.io.quiet import quiet

_SWITCHABLE = ("line", "trafo", "impedance")
_NOT_MODELLED = ("dcline", "tcsc", "vsc", "line_dc", "asymmetric_load", "asymmetric_sgen", "controller")
# pandapower's reader imports whatever module a file names. These are all that a network's data needs.
_PLAIN_CLASSES = {
    "pandapower": {"pandapowerNet"},
    "pandas": {"DataFrame", "Series", "Index", "RangeIndex"},
    "builtins": {"tuple", "set", "frozenset", "complex"},
    "numpy": {"array", "bool", "bool_", "float32", "float64", "int32", "int64", "uint32", "uint64"},
}
_PLAIN_MODULES = {
    "pandapower.auxiliary", "pandas", "pandas.core.frame", "pandas.core.series",
    "pandas.core.indexes.base", "pandas.core.indexes.range", "builtins", "numpy",
}  # fmt: skip


@attrs.frozen(eq=False)
class PandapowerSource:
    """The user's network as pandapower's JSON, kept for the AC check."""

    text: str

    def network(self) -> Any:
        return network_from_json(self.text, "the stored pandapower network")[0]


def element(label: Id) -> tuple[str, int]:
    """The table and index behind an id such as "line:3"."""
    table, index = str(label).split(":")[:2]
    return table, int(index)


def open_in_pandapower(net: Any, branches: Iterable[Id]) -> None:
    for table, index in map(element, branches):
        if table in _SWITCHABLE:
            net[table].loc[index, "in_service"] = False


def network_from_json(text: str, origin: str) -> tuple[Any, list[str]]:
    """A saved network without the tables that hold Python objects, and the names of those tables."""
    pandapower = require("pandapower", "pandapower")
    try:
        saved = json.loads(text)
        tables = saved["_object"] if isinstance(saved["_object"], dict) else json.loads(saved["_object"])
        dropped = [name for name, table in tables.items() if not _is_plain(table)]
        if needed := [
            name
            for name in dropped
            if not any(word in name for word in ("control", "output", "spline", "characteristic", "geodata"))
        ]:
            raise InputError(f"{origin}: the table {listing(needed)} names code to run, so it is not read")
        kept = {name: table for name, table in tables.items() if name not in dropped}
        safe = {"_module": "pandapower.auxiliary", "_class": "pandapowerNet", "_object": kept}
        with quiet():
            return pandapower.from_json_string(json.dumps(safe), convert=True), dropped
    except InputError:
        raise
    except Exception as error:  # Damage surfaces as many exception types.
        raise InputError(f"{origin}: not a readable pandapower network: {error!r}") from None


def _is_plain(value: Any) -> bool:
    if isinstance(value, list):
        return all(map(_is_plain, value))
    if isinstance(value, str):
        try:
            return not value.lstrip().startswith(("{", "[")) or _is_plain(json.loads(value))
        except ValueError:
            return "_module" not in value and "\\u" not in value
    if not isinstance(value, dict):
        return True
    if "_module" in value:
        module, content = str(value["_module"]), value.get("_object")
        if (
            module not in _PLAIN_MODULES
            or str(value.get("_class")) not in _PLAIN_CLASSES[module.partition(".")[0]]
        ):
            return False
        if module.startswith("pandas") and isinstance(content, str) and not content.startswith(("{", "[")):
            return False  # pandas would open it as a path or an address.
    return all(map(_is_plain, value.values()))


def from_pandapower(net: Any, *, need_costs: bool = True, origin: str = "the pandapower network") -> Grid:
    """Buses keep their index. Branches and generators get ids such as "line:3" and "ext_grid:0"."""
    pandapower = require("pandapower", "pandapower")
    if need_costs and not len(net.poly_cost) and not len(net.pwl_cost):
        raise InputError(
            f"{origin}: there are no costs: add them with create_poly_cost, or {HOW_TO_SUPPLY_COSTS}"
        )
    work = copy.deepcopy(net)
    with quiet():
        case = MatpowerCase(_internal_case(work, origin), origin)
        source = PandapowerSource(pandapower.to_json(net))
    grid = to_grid(case, str(net.name or "pandapower"), need_costs=need_costs)

    bus_ids = _bus_ids(work, len(grid.buses))
    names = net.bus["name"].dropna().astype(str).to_dict()
    buses = [
        attrs.evolve(bus, id=label, name=names.get(label, ""), position=_position(net, label))
        for bus, label in zip(grid.buses, bus_ids, strict=True)
    ]
    branches = []
    for branch, (label, name) in zip(grid.branches, _branch_labels(work), strict=True):
        table = element(label)[0]
        ends: dict[str, Any] = {
            "from_bus": bus_ids[int(branch.from_bus)],
            "to_bus": bus_ids[int(branch.to_bus)],
        }
        kind: dict[str, Any] = {"switchable": table in _SWITCHABLE, "transformer": table.startswith("trafo")}
        branches.append(attrs.evolve(branch, id=label, name=name, **ends, **kind))
    generators = [
        attrs.evolve(unit, id=label, bus=bus_ids[int(unit.bus)])
        for unit, label in zip(grid.generators, _generator_labels(work, len(grid.generators)), strict=True)
    ]
    notes = [
        f"the {table} table ({net[table]['in_service'].sum()} in service) is not modelled and was left out"
        for table in _NOT_MODELLED
        if table in net and len(net[table]) and net[table]["in_service"].any()
    ]
    if cut_off := [bus for bus in work._isolated_buses if bus < len(net.bus)]:
        notes.append(
            f"{len(cut_off)} buses have no path to a generator and were left out, as pandapower does"
        )
    return attrs.evolve(
        grid,
        buses=buses,
        branches=branches,
        generators=generators,
        notes=[*grid.notes, *notes],
        source=source,
    )


def _internal_case(work: Any, origin: str) -> dict[str, Any]:
    from pandapower.auxiliary import _init_rundcopp_options
    from pandapower.pd2ppc import _pd2ppc

    work.dcline = work.dcline.iloc[:0]
    for costs in ("poly_cost", "pwl_cost"):
        work[costs] = work[costs][work[costs]["et"] != "dcline"]
    try:
        _init_rundcopp_options(
            work, check_connectivity=True, switch_rx_ratio=0.5, delta=0.0, trafo3w_losses="hv"
        )
        whole, running = _pd2ppc(work)
    except Exception as error:  # pandapower raises many types on a network that it cannot solve.
        raise InputError(f"{origin}: pandapower cannot build its DC-OPF: {error!r}") from error
    branch = whole["branch"].real[:, :13].copy()
    branch[:, [COLUMN["RATE_B"], COLUMN["RATE_C"]]] = 0
    branch[:, COLUMN["RATE_A"]] = np.nan_to_num(branch[:, COLUMN["RATE_A"]])
    branch[branch[:, 0] == branch[:, 1], COLUMN["BR_STATUS"]] = 0  # Bypassed by a closed switch.
    base_mva = np.array([[float(whole["baseMVA"])]])
    return {
        "baseMVA": base_mva,
        "bus": whole["bus"],
        "branch": branch,
        "gen": running["gen"],
        "gencost": running["gencost"],
    }


def _bus_ids(work: Any, count: int) -> list[int]:
    """Buses joined by closed switches become the lowest of them; auxiliary buses get new numbers."""
    ids = list(range(int(work.bus.index.max()) + 1, int(work.bus.index.max()) + 1 + count))
    for index in sorted(work.bus.index, reverse=True):
        ids[work._pd2ppc_lookups["bus"][index]] = int(index)
    return ids


def _branch_labels(work: Any) -> list[tuple[str, str]]:
    labels: list[tuple[str, str]] = []
    for table, (first, last) in sorted(work._pd2ppc_lookups["branch"].items(), key=lambda item: item[1]):
        rows = work[table][work._impedance_bb_switches] if table == "switch" else work[table]
        sides = [":hv", ":mv", ":lv"] if table == "trafo3w" else [""]
        names = rows["name"].fillna("").astype(str)
        labels += [(f"{table}:{index}{side}", name) for side in sides for index, name in names.items()][
            : last - first
        ]
    return labels


def _generator_labels(work: Any, count: int) -> list[str]:
    labels = [f"auxiliary:{row}" for row in range(count)]
    for kind in work._gen_order:
        rows = work._pd2ppc_lookups.get(kind)
        for index in np.flatnonzero(rows >= 0) if rows is not None else ():
            labels[rows[index]] = f"{kind.removesuffix('_controllable')}:{index}"
    return labels


def _position(net: Any, bus: int) -> tuple[float, float] | None:
    try:
        x, y = json.loads(net.bus.at[bus, "geo"])["coordinates"][:2]
        return float(x), float(y)
    except (KeyError, TypeError, ValueError):
        return None
