"""PyPSA networks: one snapshot, with the linear power flow that its optimiser uses."""

import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ots_framework.common.errors import InputError, listing, require
from ots_framework.grid.components import Branch, Bus, Generator, Id
from ots_framework.grid.costs import PolynomialCost
from ots_framework.grid.grid import Grid
from ots_framework.io.matpower_case import HOW_TO_SUPPLY_COSTS
from ots_framework.io.quiet import quiet
from ots_framework.io.text import check_file

_BASE_MVA = 100.0
# A branch with s_nom 0 carries nothing in PyPSA, where a rating here must be above 0.
_NO_CAPACITY = 1e-9


@contextmanager
def _offline() -> Iterator[Any]:
    """PyPSA, silent, and without its check for a newer release."""
    with quiet():
        pypsa = require("pypsa", "pypsa")
        with pypsa.option_context("general.allow_network_requests", False):
            yield pypsa


def is_pypsa_folder(folder: Path) -> bool:
    return (folder / "network.csv").is_file() and (folder / "buses.csv").is_file()


def network_from_file(path: Path) -> Any:
    for file in sorted(path.glob("*.csv")) if path.is_dir() else [path]:
        check_file(file)
    with _offline() as pypsa:
        try:
            return pypsa.Network(path.resolve())
        except Exception as error:  # Damage surfaces as many exception types.
            raise InputError(f"{path}: not a readable PyPSA network: {error}") from None


def _branch_label(network: Any, component: str, name: str) -> str:
    return f"Transformer:{name}" if component == "Transformer" and name in network.lines.index else name


def open_in_pypsa(network: Any, branches: Iterable[Id]) -> None:
    """Removes them: PyPSA 1.2 keeps an inactive branch in its cycle constraints, as a closed one."""
    opened = set(branches)
    for component, table in (("Transformer", network.transformers), ("Line", network.lines)):
        names = [name for name in table.index if _branch_label(network, component, name) in opened]
        if names:
            network.remove(component, names)


def copy_network(network: Any) -> Any:
    """A copy that leaves out any solved model, which PyPSA cannot copy."""
    model, network._model = network._model, None
    try:
        with _offline():
            return network.copy()
    finally:
        network._model = model


def from_pypsa(
    network: Any, snapshot: Any = None, *, need_costs: bool = True, origin: str = "the PyPSA network"
) -> Grid:
    """Ids are the components' names. `snapshot` is a label or a position."""
    if network.has_scenarios or network.has_investment_periods:
        raise InputError(f"{origin}: networks with scenarios or investment periods are not supported")
    if not len(network.buses):
        raise InputError(f"{origin}: the network has no buses")
    work, moment = copy_network(network), _snapshot(network, snapshot, origin)

    def now(component: str, attribute: str) -> Any:
        return work.get_switchable_as_dense(component, attribute, work.snapshots[[moment]]).iloc[0]

    try:
        with _offline():
            work.calculate_dependent_values()
            buses, generators = _buses(work, now), _generators(work, now)
            branches = _branches(work, "Line", work.lines, now) + _branches(
                work, "Transformer", work.transformers, now
            )
        notes = _notes(work)
        if snapshot is None and len(work.snapshots) > 1:
            notes.append(
                f"only the first of {len(work.snapshots)} snapshots is read; "
                "choose with --snapshot (snapshot=)"
            )
        grid = Grid(
            buses, branches, generators, base_mva=_BASE_MVA, name=str(network.name or "pypsa"), notes=notes
        )
    except (InputError, KeyError) as error:
        raise InputError(f"{origin}: {error}") from None
    if need_costs and all(unit.cost == PolynomialCost() for unit in generators):
        raise InputError(f"{origin}: no generator has a marginal_cost: set them, or {HOW_TO_SUPPLY_COSTS}")
    return grid


def _snapshot(network: Any, snapshot: Any, origin: str) -> int:
    labels = [str(label) for label in network.snapshots]
    for place, label in enumerate(labels):
        if snapshot is None or str(snapshot) in (
            label,
            label.removesuffix(":00"),
            label.removesuffix(" 00:00:00"),
        ):
            return place
    if str(snapshot).isdecimal() and int(snapshot) < len(labels):
        return int(snapshot)
    raise InputError(f"{origin}: there is no snapshot {snapshot}; it has {listing(labels, 3)}")


def _buses(work: Any, now: Any) -> list[Bus]:
    loads = work.loads[work.loads["active"]]
    demand = (-loads["sign"] * now("Load", "p_set")[loads.index]).groupby(loads["bus"]).sum(min_count=1)
    if len(unknown := demand.index.difference(work.buses.index)):
        raise InputError(f"a load is at bus {unknown[0]}, which does not exist")
    placed = work.buses[["x", "y"]].to_numpy().any()
    return [
        Bus(name, demand.get(name, 0.0), position=(float(bus["x"]), float(bus["y"])) if placed else None)
        for name, bus in work.buses.iterrows()
    ]


def _branches(work: Any, component: str, table: Any, now: Any) -> list[Branch]:
    rating = table["s_nom"] * now(component, "s_max_pu")
    return [
        Branch(
            _branch_label(work, component, name),
            row["bus0"],
            row["bus1"],
            _BASE_MVA * row["r_pu_eff" if work.buses["carrier"].get(row["bus0"]) == "DC" else "x_pu_eff"],
            rating[name] or _NO_CAPACITY,
            in_service=row["active"],
            transformer=component == "Transformer",
        )
        for name, row in table.iterrows()
    ]


def _generators(work: Any, now: Any) -> list[Generator]:
    least, most, fixed, linear, quadratic = (
        now("Generator", name)
        for name in ("p_min_pu", "p_max_pu", "p_set", "marginal_cost", "marginal_cost_quadratic")
    )
    generators = []
    for name, row in work.generators.iterrows():
        ends = [share[name] * row["p_nom"] if share[name] else 0.0 for share in (least, most)]
        ends = ends if math.isnan(fixed[name]) else [fixed[name]] * 2
        sign = row["sign"]  # It scales the output on its way into the bus.
        p_min, p_max = (sign * end for end in (ends if sign > 0 else ends[::-1]))
        cost = PolynomialCost(linear[name] / sign, quadratic[name] / sign**2) if sign else PolynomialCost()
        generators.append(Generator(name, row["bus"], cost, p_max, p_min, in_service=row["active"]))
    return generators


def _notes(work: Any) -> list[str]:
    units, lines, transformers = work.generators, work.lines, work.transformers
    left_out = {
        "Link": work.links.index,
        "StorageUnit": work.storage_units.index,
        "Store": work.stores.index,
        "Process": getattr(work, "processes", work.links[:0]).index,
        "GlobalConstraint": work.global_constraints.index,
        "the expansion of": [
            *units.index[units["p_nom_extendable"]],
            *(name for table in (lines, transformers) for name in table.index[table["s_nom_extendable"]]),
        ],
        "the unit commitment of": units.index[units["committable"]],
        "the energy limit of": units.index[
            (units["e_sum_max"] < math.inf) | (units["e_sum_min"] > -math.inf)
        ],
    }
    as_pypsa = {
        "ShuntImpedance": work.shunt_impedances.index[work.shunt_impedances["g"] != 0],
        "the phase shift of": transformers.index[transformers["phase_shift"] != 0],
    }
    return [
        f"{what} {listing(names, 4)} is not modelled and was left out"
        for what, names in left_out.items()
        if len(names)
    ] + [
        f"{what} {listing(names, 4)} was left out, as in PyPSA's own optimisation"
        for what, names in as_pypsa.items()
        if len(names)
    ]
