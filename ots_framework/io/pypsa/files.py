"""PyPSA networks from files, copies of them, and plans applied to them."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ots_framework.common.errors import InputError, require
from ots_framework.grid.components import Id
from ots_framework.grid.grid import Grid
from ots_framework.io.quiet import quiet
from ots_framework.io.tables.workbooks import WORKBOOK_SUFFIXES, sheet_names
from ots_framework.io.text import check_file

# Where a file's piecewise curves are kept for a PyPSA that is too old to have them.
CURVES = "ots_piecewise"


@contextmanager
def offline() -> Iterator[Any]:
    """PyPSA, silent, and without its check for a newer release."""
    with quiet():
        pypsa = require("pypsa", "pypsa")
        with pypsa.option_context("general.allow_network_requests", False):
            yield pypsa


def is_pypsa_file(path: Path) -> bool:
    if path.suffix.lower() in WORKBOOK_SUFFIXES:
        return {"network", "buses"} <= set(sheet_names(path))
    try:
        return path.suffix.lower() == ".nc" or all(
            (path / name).is_file() for name in ("network.csv", "buses.csv")
        )
    except OSError:  # The name is too long to be a path.
        return False


def network_from_file(path: Path) -> Any:
    for file in sorted(path.glob("*.csv")) if path.is_dir() else [path]:
        check_file(file)
    with offline() as pypsa:
        try:
            network = pypsa.Network()
            has_curves = hasattr(network.components["Generator"], "piecewise")
            if path.suffix.lower() == ".nc" and not has_curves:
                return _with_curves_aside(network, path)
            is_workbook = path.suffix.lower() in WORKBOOK_SUFFIXES
            parts = sheet_names(path) if is_workbook else [file.stem for file in path.glob("*.csv")]
            if not has_curves and any(part.endswith("-pw") or "-pw-" in part for part in parts):
                raise InputError("its piecewise curves need PyPSA 1.4 or later")
            if not is_workbook:
                return pypsa.Network(path.resolve())
            network.import_from_excel(path.resolve(), engine="openpyxl")
            return network
        except Exception as error:  # Damage surfaces as many exception types.
            raise InputError(f"{path}: not a readable PyPSA network: {error}") from None


def _with_curves_aside(network: Any, path: Path) -> Any:
    import xarray as xr

    data = xr.load_dataset(path.resolve())
    names = [str(name) for name in data.variables if "_pw_" in str(name)]
    network.import_from_netcdf(data.drop_vars([*names, "breakpoint"], errors="ignore"))
    curves: dict[str, Any] = {}
    network.meta[CURVES] = curves
    for name in set(names) & set(data.data_vars):
        units, columns = (data[dim].values.tolist() for dim in data[name].dims[1:])
        for unit, values in zip(units, data[name].values.transpose(1, 2, 0), strict=True):
            curves.setdefault(name, {})[unit] = dict(zip(columns, values.tolist(), strict=True))
    return network


def piecewise(network: Any, component: Any, attribute: str) -> dict[str, dict[str, list[float]]]:
    """Unit → column → the values at its breakpoints."""
    table = getattr(component, "piecewise", {}).get(attribute)
    if table is None or table.empty:
        return network.meta.get(CURVES, {}).get(f"{component.list_name}_pw_{attribute}", {})
    return {unit: table[unit].to_dict("list") for unit in table.columns.unique(0)}


def branch_label(network: Any, kind: str, name: str) -> str:
    return f"Transformer:{name}" if kind == "Transformer" and name in network.lines.index else name


def open_in_pypsa(network: Any, branches: Iterable[Id]) -> None:
    """Removes them: PyPSA 1.2 keeps an inactive branch in its cycle constraints, as a closed one."""
    opened = set(branches)
    for kind, table in (("Transformer", network.transformers), ("Line", network.lines)):
        if names := [name for name in table.index if branch_label(network, kind, name) in opened]:
            network.remove(kind, names)


def split_in_pypsa(network: Any, split_grid: Grid) -> None:
    """For a grid that was read from this network: add a bus for each second bar, with its components."""
    for bar in split_grid.buses:
        if bar.split_from is None or bar.id in network.buses.index:
            continue
        like = network.buses.loc[bar.split_from]
        network.add("Bus", bar.id, **like[["v_nom", "x", "y", "carrier"]])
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


def copy_network(network: Any) -> Any:
    """A copy that leaves out any solved model, which PyPSA cannot copy."""
    model, network._model = network._model, None
    try:
        with offline():
            return network.copy()
    finally:
        network._model = model
