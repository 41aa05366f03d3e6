"""PyPSA networks from files, and copies of them."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ots_framework.common.errors import InputError, require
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


def copy_network(network: Any) -> Any:
    """A copy that leaves out any solved model, which PyPSA cannot copy."""
    model, network._model = network._model, None
    try:
        with offline():
            return network.copy()
    finally:
        network._model = model
