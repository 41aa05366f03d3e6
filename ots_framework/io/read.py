"""`read_grid`: pick the reader that a source needs."""

import os
import shlex
from collections.abc import Mapping
from contextlib import suppress
from numbers import Real
from pathlib import Path
from typing import Any

import attrs

from ots_framework.common.errors import InputError, by_name, left_out, not_modelled, warn
from ots_framework.common.files import PathLike
from ots_framework.grid.components import Id
from ots_framework.grid.costs import Cost
from ots_framework.grid.examples import EXAMPLES
from ots_framework.grid.grid import Grid
from ots_framework.io.cases import find_case
from ots_framework.io.matpower.case import MatpowerCase, to_grid
from ots_framework.io.matpower.read import case_from_dict, read_m_file, read_mat_file
from ots_framework.io.pandapower import read as pandapower
from ots_framework.io.pandapower.json_file import network_from_json
from ots_framework.io.pandapower.units import FIXED_TABLES
from ots_framework.io.powsybl.files.formats import is_powsybl_file
from ots_framework.io.powsybl.read import from_powsybl, read_powsybl_file
from ots_framework.io.powsybl.source import PowsyblSource
from ots_framework.io.pypsa import files as pypsa_files
from ots_framework.io.pypsa import read as pypsa
from ots_framework.io.tables.costs import read_costs
from ots_framework.io.tables.demands import Scenarios, read_demand
from ots_framework.io.tables.grid import read_tables
from ots_framework.io.tables.sheets import TEXT_SUFFIXES
from ots_framework.io.tables.workbooks import WORKBOOK_SUFFIXES
from ots_framework.io.text import read_text

Costs = float | Mapping[Id, Cost | float] | PathLike


def read_grid(
    source: Any,
    *,
    demand: PathLike | Mapping[Id, float] | None = None,
    costs: Costs | None = None,
    snapshot: Any = None,
    leave_out_unmodelled: bool = False,
) -> Grid:
    """Read a grid. Each remark on the source raises an `InputWarning`, and is listed in its `notes`.

    Parameters
    ----------
    source : str, path, dict or network
        The name of a case, a file or folder, a PYPOWER dict, or a pandapower, PyPSA or pypowsybl network.
    demand : str, path or mapping of id to float, optional
        A table, or the MW at each bus, in place of the grid's own demand.
    costs : str, path, mapping or float, optional
        A table, each generator's cost by its id, or one price per MWh for all, in place of the grid's own
        costs.
    snapshot : int or str, optional
        Which snapshot of a PyPSA network to read, by its label or position. One that varies in time needs it.
    leave_out_unmodelled : bool, default False
        Go on without what the source holds that can change the answer and is not modelled, such as a cap on
        emissions. The grid and every result then list it.

    Returns
    -------
    Grid
        The grid, with the ids that the source has.

    Raises
    ------
    InputError
        If the source cannot be read, or holds what is not modelled. The message names the place and the
        cause.
    MissingExtraError
        If the format needs a package that is not installed.

    Examples
    --------
    >>> import ots_framework as ots
    >>> ots.read_grid("paper14")
    <Grid paper14: 14 buses, 20 branches, 5 generators, 259 MW>
    """
    grid = _read(source, snapshot, need_costs=costs is None)
    if grid is not source:
        grid = _accepted(grid, source, leave_out_unmodelled)
    if costs is not None:
        grid = _with_costs(grid, costs, _as_priced_in_file(source, grid))
    if demand is not None:
        grid = grid.with_demand(
            read_demand(demand, grid) if isinstance(demand, str | os.PathLike) else demand
        )
    _warn(grid)
    return grid


def read_snapshots(
    source: Any, snapshots: str = "all", *, costs: Costs | None = None, leave_out_unmodelled: bool = False
) -> Scenarios[Grid]:
    """Read a PyPSA network's snapshots as the scenarios of a `Problem`, with their weights.

    Storage is held at its solved dispatch. With none, it is not modelled, and leaving it out holds it idle.

    Parameters
    ----------
    source : str, path or pypsa.Network
        The network, or its file or folder.
    snapshots : str, default "all"
        With "A:B", only the positions from A up to but not including B.
    costs : str, path, mapping or float, optional
        As in `read_grid`.
    leave_out_unmodelled : bool, default False
        As in `read_grid`.

    Returns
    -------
    mapping of str to Grid
        A grid for each snapshot, by its label.

    Raises
    ------
    InputError
        If the source is no PyPSA network, or cannot be read.

    Examples
    --------
    >>> import ots_framework as ots, pypsa
    >>> network = pypsa.Network(snapshots=["day", "night"])
    >>> _ = network.add("Bus", "a"), network.add("Load", "town", bus="a", p_set=[30, 10])
    >>> _ = network.add("Generator", "gas", bus="a", p_nom=50, marginal_cost=2)
    >>> scenarios = ots.read_snapshots(network)
    >>> ots.opf(ots.Problem(scenarios["day"], scenarios=scenarios)).cost
    40.0
    """
    is_file = isinstance(source, str | os.PathLike) and pypsa_files.is_pypsa_file(Path(source))
    if not is_file and package_of(source) != "pypsa":
        raise InputError("only a PyPSA network has snapshots")
    network = pypsa_files.network_from_file(Path(source)) if is_file else source
    origin = str(source) if is_file else "the PyPSA network"
    scenarios = pypsa.snapshots_from_pypsa(network, snapshots, need_costs=costs is None, origin=origin)
    for name, grid in scenarios.items():
        grid = attrs.evolve(grid, name=Path(source).stem) if is_file else grid
        grid = _accepted(grid, source, leave_out_unmodelled)
        scenarios[name] = grid if costs is None else _with_costs(grid, costs, grid)
    _warn(next(iter(scenarios.values())))
    return scenarios


def _accepted(grid: Grid, source: Any, leave_out_unmodelled: bool) -> Grid:
    if not grid.unmodelled:
        return grid
    if not leave_out_unmodelled:
        origin = source if isinstance(source, str | os.PathLike) else grid.name or "the grid"
        raise not_modelled(origin, grid.unmodelled)
    return attrs.evolve(grid, notes=[*left_out(grid.unmodelled), *grid.notes])


def _warn(grid: Grid) -> None:
    for note in grid.notes:
        warn(f"{grid.name or 'the grid'}: {note}")


def package_of(source: Any) -> str | None:
    """The name pandapower, pypsa or pypowsybl for one of their networks, found without importing any."""
    packages = {kind.__module__.partition(".")[0] for kind in type(source).__mro__}
    return next(iter(packages & {"pandapower", "pypsa", "pypowsybl"}), None)


def _read(source: Any, snapshot: Any, *, need_costs: bool) -> Grid:
    if package_of(source) == "pypsa":
        return pypsa.from_pypsa(source, snapshot, need_costs=need_costs)
    if isinstance(source, str | os.PathLike) and pypsa_files.is_pypsa_file(path := Path(source)):
        grid = pypsa.from_pypsa(
            pypsa_files.network_from_file(path), snapshot, need_costs=need_costs, origin=str(path)
        )
        return attrs.evolve(grid, name=path.stem)
    if snapshot is not None:
        raise InputError("only a PyPSA network has snapshots")
    if isinstance(source, Grid):
        return source
    if package_of(source) == "pandapower":
        return pandapower.from_pandapower(source, need_costs=need_costs)
    if package_of(source) == "pypowsybl":
        return from_powsybl(source)
    if isinstance(source, Mapping):
        return to_grid(case_from_dict(source), need_costs=need_costs)
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"a grid cannot be read from a {type(source).__name__}")
    name = os.fspath(source)
    path = Path(name)
    if not os.path.exists(name):  # noqa: PTH110 - Path.exists raises on a name that is too long.
        if name in EXAMPLES:
            return EXAMPLES[name]()
        path = find_case(name)

    suffix = path.suffix.lower()
    if is_powsybl_file(path):
        return read_powsybl_file(path)
    if path.is_dir() or suffix in WORKBOOK_SUFFIXES:
        return read_tables(path, need_costs=need_costs)
    if suffix in (".m", ".mat"):
        case = read_m_file(path) if suffix == ".m" else read_mat_file(path)
        return to_grid(case, path.stem, need_costs=need_costs)
    if suffix == ".json":
        return _read_pandapower_file(path, need_costs=need_costs)
    if suffix in TEXT_SUFFIXES:
        raise InputError(
            f"{path}: one table is not a grid; give the folder of the bus, branch and generator tables"
        )
    if suffix in (".p", ".pkl", ".pickle", ".h5"):
        raise InputError(
            f"{path}: this format can hold pickled code, so it is never read; "
            "save the network as .json or .nc"
        )
    raise InputError(
        f"{path}: unknown format; a grid is a .m, .mat, .xlsx, .json, .nc, .raw, .rawx, .uct, .xiidm or .zip "
        "file, or a folder of tables or of CGMES files"
    )


def _read_pandapower_file(path: Path, *, need_costs: bool) -> Grid:
    text = read_text(path)
    if "pandapowerNet" not in text and '"ext_grid"' not in text:
        is_result = '"ots-result"' in text[:1000]
        hint = f"; it is a saved result, so try: ots report {shlex.quote(str(path))}" if is_result else ""
        raise InputError(f"{path}: not a pandapower network{hint}")
    net, dropped = network_from_json(text, str(path))
    grid = pandapower.from_pandapower(net, need_costs=need_costs, origin=str(path))
    notes = [f"the {table} table holds Python objects, which are not read" for table in dropped]
    return attrs.evolve(grid, name=path.stem, notes=[*grid.notes, *notes])


def _as_priced_in_file(source: Any, grid: Grid) -> Grid:
    """`grid` was read with no need of costs, so a pandapower network's or a table's were passed over.

    A MATPOWER case's are still in its source, a PyPSA network's are in the grid, and PowSyBl has none.
    """
    if grid.snapshot is None and not isinstance(grid.source, MatpowerCase | PowsyblSource):
        with suppress(InputError):
            return _read(source, None, need_costs=True)
    return grid


def _with_costs(grid: Grid, costs: Costs, in_file: Grid) -> Grid:
    """A PyPSA network's storage keeps its own, and a pandapower network's fixed units need none."""
    kinds = {unit.id: str(unit.id).partition(":")[0] for unit in grid.generators if ":" in str(unit.id)}
    ids = [unit.id for unit in grid.generators if kinds.get(unit.id) not in ("StorageUnit", "Store")]
    optional = {u.id for u in grid.generators if kinds.get(u.id) in FIXED_TABLES and u.p_min == u.p_max}
    optional |= {
        u.id for u in grid.generators if not (grid.has_costs or u.id in grid.network.generator_position)
    }
    by_id: Mapping[Id, Any]
    if isinstance(costs, Real | float):
        by_id = dict.fromkeys(set(ids) - optional, costs)
    else:
        by_id = costs if isinstance(costs, Mapping) else read_costs(costs, ids, optional)
    if wrong := (by_id.keys() ^ set(ids)) - optional:
        raise InputError(
            f"costs must name each generator once; check {by_name('generator', sorted(wrong, key=str))}"
        )
    priced = [
        attrs.evolve(unit, cost=by_id.get(unit.id, unit.cost), own_cost=own.own_cost or own.cost)
        for unit, own in zip(grid.generators, in_file.generators, strict=True)
    ]
    return attrs.evolve(grid, generators=priced, has_costs=True)
