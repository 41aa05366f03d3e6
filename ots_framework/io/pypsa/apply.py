"""A plan and its dispatch, carried out on a PyPSA network."""

from collections.abc import Iterable, Mapping
from typing import Any

from ots_framework.common.errors import InputError
from ots_framework.grid.components import Id
from ots_framework.grid.grid import Grid
from ots_framework.io.pypsa.files import branch_label

# What a solution says of one bus, and does not hold for another.
_OWN_TO_A_BUS = ["p", "q", "control", "generator"]
_ANGLES = ["phase_shift", "phase_shift_opt"]


def open_in_pypsa(network: Any, branches: Iterable[Id]) -> None:
    """Removes them: PyPSA 1.2 keeps an inactive branch in its cycle constraints, as a closed one."""
    opened = set(branches)
    for kind, table in (("Transformer", network.transformers), ("Line", network.lines)):
        if names := [name for name in table.index if branch_label(network, kind, name) in opened]:
            network.remove(kind, names)


def close_in_pypsa(network: Any, branches: Iterable[Id]) -> None:
    closed = set(branches)
    for kind, table in (("Transformer", network.transformers), ("Line", network.lines)):
        table.loc[[branch_label(network, kind, name) in closed for name in table.index], "active"] = True


def move_in_pypsa(network: Any, degrees: Mapping[Id, float], at: int | None) -> None:
    """As the `phase_shift`, which a power flow takes, and as any result of the snapshot at this position."""
    table = network.transformers
    names = {branch_label(network, "Transformer", name): name for name in table.index}
    for label, angle in degrees.items():
        if (name := names.get(str(label))) is None or table.at[name, "type"]:
            cause = (
                "its standard type sets its phase_shift" if name else "only a transformer has a phase_shift"
            )
            raise InputError(f"PyPSA cannot set branch {label} to {angle:g}°, since {cause}")
        table.loc[name, table.columns.intersection(_ANGLES)] = angle
        for series in (network.transformers_t.get(own, ()) for own in _ANGLES):
            if name in series:
                series.loc[series.index if at is None else series.index[at], name] = angle


def split_in_pypsa(network: Any, split_grid: Grid) -> None:
    """For a grid that was read from this network: add a bus for each second bar, with its components."""
    for bar in split_grid.buses:
        if bar.split_from is None or bar.id in network.buses.index:
            continue
        _add_bus_like(network, bar.id, bar.split_from)
        branches = {b.id for b in split_grid.branches if bar.id in (b.from_bus, b.to_bus)}
        for kind, table in (("Transformer", network.transformers), ("Line", network.lines)):
            moves = [name for name in table.index if branch_label(network, kind, name) in branches]
            for end in ("bus0", "bus1"):
                table.loc[(table[end] == bar.split_from) & table.index.isin(moves), end] = bar.id
        units = {str(unit.id) for unit in split_grid.generators if unit.bus == bar.id}
        network.generators.loc[network.generators.index.isin(units), "bus"] = bar.id
        for kind, table in (("StorageUnit", network.storage_units), ("Store", network.stores)):
            table.loc[[f"{kind}:{name}" in units for name in table.index], "bus"] = bar.id
        for table in (network.loads, network.shunt_impedances) if bar.took_demand else ():
            table.loc[table["bus"] == bar.split_from, "bus"] = bar.id


def _add_bus_like(network: Any, name: Id, first: Id) -> None:
    """With all that describes the first bar, such as its voltage set point and limits."""
    network.add("Bus", name, **network.buses.loc[first].drop(_OWN_TO_A_BUS, errors="ignore"))
    for attribute, series in network.buses_t.items():
        if first in series and attribute not in _OWN_TO_A_BUS:
            series[name] = series[first]


def dispatch_in_pypsa(network: Any, grid: Grid, at: int) -> None:
    """The grid's outputs become the results of the snapshot at this position.

    That is where PyPSA's optimiser leaves a dispatch. A `p_set` would bind the next optimisation.
    """
    running = {label: grid.generator(label).output or 0.0 for label in grid.network.generator_ids}

    def record(kind: str, attribute: str, values: dict[Any, float]) -> None:
        if values:
            dynamic = network.components[kind].dynamic
            series = dynamic[attribute]
            series = series.reindex(columns=series.columns.union(list(values), sort=False), fill_value=0.0)
            series.iloc[at, series.columns.get_indexer(list(values))] = list(values.values())
            dynamic[attribute] = series.rename_axis(columns=dynamic[attribute].columns.name)

    def outputs(names: Iterable[str], label: str) -> dict[str, float]:
        return {name: running[own] for name in names if (own := label.format(name)) in running}

    signs, units = network.generators["sign"], network.storage_units.index
    record("Generator", "p", {n: mw / (signs[n] or 1) for n, mw in outputs(signs.index, "{}").items()})
    record("Store", "p", outputs(network.stores.index, "Store:{}"))
    given, taken = outputs(units, "StorageUnit:{}"), outputs(units, "StorageUnit:{}:charge")
    record("StorageUnit", "p", {name: given[name] + taken[name] for name in given})
    record("StorageUnit", "p_dispatch", given)
    record("StorageUnit", "p_store", {name: -mw for name, mw in taken.items()})
    links = [link for link in grid.links if link.id in grid.network.link_ids]
    record("Link", "p0", {link.id: link.output or 0.0 for link in links})
    record("Link", "p1", {link.id: -link.efficiency * (link.output or 0.0) for link in links})
    if "phase_shift_opt" in network.transformers_t:
        shifters = {b.id: b.shift for b in grid.branches if b.shift_range and b.in_service}
        labels = {name: branch_label(network, "Transformer", name) for name in network.transformers.index}
        record("Transformer", "phase_shift_opt", {n: shifters[b] for n, b in labels.items() if b in shifters})
