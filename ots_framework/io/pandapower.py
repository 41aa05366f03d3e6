"""pandapower networks, through the same internal case that its own DC-OPF solves."""

import copy
import json
from collections.abc import Iterable
from typing import Any

import attrs
import numpy as np

from ots_framework.common.errors import InputError, listing, require
from ots_framework.grid.components import Generator, Id
from ots_framework.grid.grid import Grid
from ots_framework.io import pandapower_tables as tables
from ots_framework.io import pandapower_units as units
from ots_framework.io.matlab.columns import COLUMN
from ots_framework.io.matpower_case import HOW_TO_SUPPLY_COSTS, MatpowerCase, to_grid, with_demand
from ots_framework.io.quiet import quiet

_SWITCHABLE = ("line", "trafo", "impedance")
# pandapower's reader imports whatever module a file names. These are all that a network's data needs.
_PLAIN_CLASSES = {
    "pandapower": {"pandapowerNet"},
    "pandas": {"DataFrame", "Series", "Index", "RangeIndex"},
    "builtins": {"tuple", "set", "frozenset", "complex"},
    "numpy": {
        "array",
        "bool",
        "bool_",
        "float",
        "float32",
        "float64",
        "int",
        "int32",
        "int64",
        "uint32",
        "uint64",
    },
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
        # Up to 2.0 the tables are a string inside the wrapper, and in 1.x there is no wrapper.
        content = saved.get("_object", saved)
        saved_tables = content if isinstance(content, dict) else json.loads(content)
        dropped = [name for name, table in saved_tables.items() if not _is_plain(table)]
        if needed := [
            name
            for name in dropped
            if not any(word in name for word in ("control", "output", "spline", "characteristic", "geodata"))
        ]:
            raise InputError(f"{origin}: the table {listing(needed)} names code to run, so it is not read")
        kept = {name: table for name, table in saved_tables.items() if name not in dropped}
        safe = {"_module": "pandapower.auxiliary", "_class": "pandapowerNet", "_object": kept}
        with quiet():
            return pandapower.from_json_string(
                json.dumps(safe if "_object" in saved else kept), convert=True
            ), dropped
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
    with quiet():
        work, fields = _internal_case(net, origin)
        source = PandapowerSource(pandapower.to_json(net))
    grid = to_grid(MatpowerCase(fields, origin), str(net.name or "pandapower"), need_costs=False)

    bus_ids = _bus_ids(work, len(grid.buses))
    names = net.bus["name"].dropna().astype(str).to_dict()
    buses = [
        attrs.evolve(bus, id=label, name=names.get(label, ""), position=_position(net, label))
        for bus, label in zip(grid.buses, bus_ids, strict=True)
    ]
    branches = []
    for branch, (label, name) in zip(grid.branches, _branch_labels(work), strict=True):
        table, index = element(label)
        ends: dict[str, Any] = {
            "from_bus": bus_ids[int(branch.from_bus)],
            "to_bus": bus_ids[int(branch.to_bus)],
        }
        kind: dict[str, Any] = {"switchable": table in _SWITCHABLE, "transformer": table.startswith("trafo")}
        circuits = max(int(net[table].at[index, "parallel"]), 1) if table in ("line", "trafo") else 1
        branches.append(attrs.evolve(branch, id=label, name=name, circuits=circuits, **ends, **kind))

    costs = units.costs_by_element(net) if need_costs else {}

    def priced(unit: Any) -> Any:
        cost = costs.pop(unit.id, 0.0)
        if isinstance(cost, InputError) and unit.in_service:
            raise InputError(f"{origin}: {cost}")
        return unit if isinstance(cost, InputError) else attrs.evolve(unit, cost=cost)

    generators = [
        priced(attrs.evolve(unit, id=label, bus=bus_ids[int(unit.bus)], output=_output(net, label)))
        for unit, label in zip(grid.generators, _generator_labels(work, len(grid.generators)), strict=True)
        if not _stands_in(net, label)
    ]
    bus_of = {index: bus_ids[work._pd2ppc_lookups["bus"][index]] for index in net.bus.index}
    links = [priced(link) for link in units.links(net, bus_of)]
    grid = attrs.evolve(
        grid, buses=buses, branches=branches, generators=generators, links=links, source=source
    )
    notes = [*grid.notes, *tables.left_out(net), *_notes(net, work, grid, costs)]
    return attrs.evolve(grid, generators=_balanced(grid), notes=notes)


def _output(net: Any, label: str) -> float | None:
    table, index = element(label)
    return units.output(net, table, index) if table in net and index in net[table].index else 0.0


def _stands_in(net: Any, label: str) -> bool:
    """Whether a generator is only there for an end of a DC line."""
    table, index = element(label)
    return table == "gen" and index not in net.gen.index


def _balanced(grid: Grid) -> list[Generator]:
    """Where no OPF has set their output, each island's external grids share what the rest leaves."""
    network, by_id = grid.network, {unit.id: unit for unit in grid.generators}
    outputs = [by_id[label].output for label in network.generator_ids]
    outputs += [link.output for link in grid.links if link.id in network.link_ids]
    known = np.array(outputs, dtype=float)
    short = np.bincount(network.island, network.load - network.injection @ np.nan_to_num(known))
    slacks = np.flatnonzero(np.isnan(known))
    islands = network.island[network.generator_bus[slacks]]
    for unit, output in zip(slacks, short[islands] / np.bincount(islands)[islands], strict=True):
        label = network.generator_ids[unit]
        by_id[label] = attrs.evolve(by_id[label], output=output)
    return list(by_id.values())


def _notes(net: Any, work: Any, grid: Grid, unused_costs: Iterable[str]) -> list[str]:
    notes = []
    rated = (b for b in grid.branches if b.in_service and element(b.id)[0] in ("line", "trafo", "trafo3w"))
    if unrated := [branch.id for branch in rated if branch.rating == np.inf]:
        notes.append(
            f"{listing(unrated, 4)} has no limit, as in pandapower's own OPF; to give it one, set "
            "max_loading_percent (and a line's max_i_ka)"
        )
    fixed = [label for label in unused_costs if element(label)[0] in ("sgen", *units.CONSUMERS)]
    if running := [f"{t}:{i}" for t, i in map(element, fixed) if net[t]["in_service"].get(i, False)]:
        notes.append(f"the cost of {listing(running, 4)} is left out, because it is not controllable")
    if cut_off := [bus for bus in work._isolated_buses if bus < len(net.bus)]:
        joining = [table for table in tables.JOINING_TABLES if tables.in_service(net, table)]
        cause = (
            f"are cut off without the {listing(joining)} table"
            if joining
            else "have no path to a gen or ext_grid"
        )
        notes.append(f"{len(cut_off)} buses {cause}, and were left out")
    return notes


def _internal_case(net: Any, origin: str, *, ac: bool = False) -> tuple[Any, dict[str, Any]]:
    """pandapower's working copy of a network, and its matrices. Costs and DC lines are read apart."""
    import pandapower
    from pandapower.auxiliary import _init_rundcopp_options, _init_runopp_options
    from pandapower.pd2ppc import _pd2ppc

    work = copy.deepcopy(net)
    options: dict[str, Any] = {
        "check_connectivity": True,
        "switch_rx_ratio": 0.5,
        "delta": 0.0,
        "trafo3w_losses": "hv",
    }
    try:
        # An idle generator at each end keeps an island that only a DC line feeds.
        for bus in net.dcline.loc[net.dcline["in_service"], ["from_bus", "to_bus"]].to_numpy().ravel():
            voltages = (
                work.gen.loc[work.gen["bus"] == bus, "vm_pu"].tolist()
                + work.ext_grid.loc[work.ext_grid["bus"] == bus, "vm_pu"].tolist()
            )
            pandapower.create_gen(
                work, bus, 0.0, [*voltages, 1.0][0], min_p_mw=0.0, max_p_mw=0.0, controllable=True
            )
        for table in ("dcline", "poly_cost", "pwl_cost"):
            work[table] = work[table].iloc[:0]
        if ac:
            _init_runopp_options(work, calculate_voltage_angles=True, init="flat", numba=False, **options)
        else:
            _init_rundcopp_options(work, **options)
        whole, running = _pd2ppc(work)
    except Exception as error:  # pandapower raises many types on a network that it cannot solve.
        raise InputError(f"{origin}: pandapower cannot build its OPF: {error!r}") from error
    branch = whole["branch"].real[:, : None if ac else 13].copy()
    branch[:, [COLUMN["RATE_B"], COLUMN["RATE_C"]]] = 0
    branch[:, COLUMN["RATE_A"]] = np.nan_to_num(branch[:, COLUMN["RATE_A"]])
    branch[branch[:, 0] == branch[:, 1], COLUMN["BR_STATUS"]] = 0  # Bypassed by a closed switch.
    base_mva = np.array([[float(whole["baseMVA"])]])
    return work, {"baseMVA": base_mva, "bus": whole["bus"], "branch": branch, "gen": running["gen"]}


def ac_case(grid: Grid) -> dict[str, Any]:
    """The matrices of pandapower's own AC-OPF, with a row for each of the grid's records, and its demand."""
    from pandapower.pypower import idx_brch

    net = grid.source.network()
    reactive = [table for table in tables.REACTIVE_TABLES if tables.in_service(net, table)]
    reactive += ["costs of reactive power"] * bool(
        net.poly_cost.filter(like="cq").any(axis=None) or "q" in net.pwl_cost["power_type"].tolist()
    )
    with quiet():
        work, fields = _internal_case(net, grid.name, ac=True)
    uneven = [getattr(idx_brch, f"BR_{part}_ASYM") for part in "RXGB"]
    if refused := reactive + ["asymmetric impedances"] * bool(fields["branch"][:, uneven].any()):
        raise InputError(f"{grid.name}: the AC model has no {listing(refused)}")
    row_of = {label: row for row, label in enumerate(_generator_labels(work, len(fields["gen"])))}
    if len(fields["bus"]) != len(grid.buses) or any(unit.id not in row_of for unit in grid.generators):
        raise InputError("records were added to the grid or removed, so its file's AC data no longer fits")
    bus = with_demand(fields["bus"], np.array([bus.demand for bus in grid.buses]))
    gen = fields["gen"][[row_of[str(unit.id)] for unit in grid.generators]]
    return fields | {"bus": bus, "gen": gen, "branch_conductance": fields["branch"][:, idx_brch.BR_G]}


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
