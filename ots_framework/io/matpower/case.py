"""A MATPOWER case as its struct of matrices, and the `Grid` that it describes."""

import math
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import attrs
import numpy as np

from ots_framework.common.errors import InputError, MissingCosts
from ots_framework.grid.components import Branch, Bus, Generator, Link
from ots_framework.grid.costs import Cost, PolynomialCost, through_points
from ots_framework.grid.grid import ComponentError, Grid
from ots_framework.io.matpower import coverage
from ots_framework.io.matpower.columns import COLUMN, DCLINE_COLUMN, SWITCH_COLUMN
from ots_framework.io.matpower.dc_lines import one_way_links

T = TypeVar("T")

HOW_TO_SUPPLY_COSTS = (
    "supply them with --costs (costs= in Python): a table with the columns generator and cost, "
    "or one price per MWh for all"
)
# A field of text that names what a .mat file holds and our .m files cannot. A saved result keeps it so.
NOT_KEPT = "ots_not_kept"
NO_IMPEDANCE = "has no impedance data"
_LEAST_COLUMNS = {"bus": 5, "gen": 10, "branch": 11, "gencost": 4, "dcline": 17, "dclinecost": 4, "switch": 7}
_COLUMNS_OF = {"dcline": DCLINE_COLUMN, "switch": SWITCH_COLUMN}


def _as_version_2(fields: dict[str, Any]) -> dict[str, Any]:
    """Version 1 has no angle limits, so its results begin where they would be."""
    gen, branch, version = fields.get("gen"), fields.get("branch"), fields.get("version")
    if not (isinstance(gen, np.ndarray) and isinstance(branch, np.ndarray)) or branch.shape[1] <= 11:
        return fields
    stated = version.item() if isinstance(version, np.ndarray) and version.size == 1 else version
    if not (
        str(stated) in ("1", "1.0") or (version is None and gen.shape[1] < 21 and branch.shape[1] in (15, 17))
    ):
        return fields
    wider_gen = np.insert(gen, [10] * 11, 0.0, axis=1) if gen.shape[1] >= 10 else gen
    return fields | {
        "version": "2",
        "gen": wider_gen,
        "branch": np.insert(branch, [11, 11], [-360, 360], axis=1),
    }


@attrs.frozen(eq=False)
class MatpowerCase:
    """`fields` is the whole struct. `origin` and `row_lines` place a fault in its file."""

    fields: dict[str, Any] = attrs.field(converter=_as_version_2)
    origin: str = "the case"
    row_lines: Mapping[str, list[int]] = attrs.Factory(dict)
    # Otherwise the fields are all of a file's variables, its working ones too.
    is_struct: bool = True

    def fault(self, table: str, row: int, cause: object) -> InputError:
        lines = self.row_lines.get(table, [])
        line = f"line {lines[row]}, " if len(lines) == len(self.fields[table]) else ""
        return InputError(f"{self.origin}: {line}{table} row {row + 1}: {cause}")

    def table(self, name: str) -> np.ndarray:
        table, least = self.fields.get(name), _LEAST_COLUMNS[name]
        if not isinstance(table, np.ndarray):
            raise InputError(f"{self.origin}: the case has no {name} matrix; is the file cut off?")
        if not table.size:
            return np.empty((0, least))
        if table.shape[1] < least:
            raise self.fault(name, 0, f"it has {table.shape[1]} columns and needs at least {least}")
        return table.astype(float, copy=False)

    def records(self, name: str, columns: str, make: Callable[..., T], may_be_nan: str = "") -> list[T]:
        """`make(row, *values)` for each row. An optional column that is absent reads as 0."""
        table, names = self.table(name), columns.split()
        values = np.zeros((len(table), len(names)))
        for at, column in enumerate(_COLUMNS_OF.get(name, COLUMN)[heading] for heading in names):
            if column < table.shape[1]:
                values[:, at] = table[:, column]
        for row, at in np.argwhere(np.isnan(values) & (np.array(names) != may_be_nan))[:1]:
            raise self.fault(name, row, f"{names[at]} is NaN")
        records = []
        for row, entries in enumerate(values):
            try:
                records.append(make(row, *entries.tolist()))
            except InputError as error:
                raise self.fault(name, row, error) from None
        return records

    def per_branch(self, field: str, default: list[float]) -> np.ndarray:
        """One of our own fields, with a row for each branch."""
        shape = (len(self.table("branch")), len(default))
        values = self.fields.get(field, np.tile(default, (shape[0], 1)))
        if not isinstance(values, np.ndarray) or values.size != math.prod(shape):
            numbers = "one number" if len(default) == 1 else f"{len(default)} numbers"
            raise InputError(f"{self.origin}: {field} needs {numbers} for each of {shape[0]} branches")
        return values.reshape(shape)

    def names(self, field: str, count: int) -> list[str]:
        cell = self.fields.get(field)
        rows = cell if isinstance(cell, list) else []
        entries = rows[0] if len(rows) == 1 else [row[0] for row in rows if row]
        usable = len(entries) == count and all(isinstance(entry, str) for entry in entries)
        return [entry.strip() for entry in entries] if usable else [""] * count


def to_grid(case: MatpowerCase, name: str = "", *, need_costs: bool = True) -> Grid:
    """The DC model of a case. Without `need_costs`, every generator costs nothing."""
    buses = _buses(case)
    generators, branches = _generators(case, need_costs), [*_branches(case), *_switches(case)]
    links, base_mva = _links(case), case.fields.get("baseMVA")
    if not isinstance(base_mva, np.ndarray) or base_mva.size != 1:
        raise InputError(f"{case.origin}: the case has no baseMVA number")
    try:
        grid = Grid(
            buses, branches, generators, links=links, base_mva=base_mva.item(), name=name, source=case
        )
    except ComponentError as error:
        table, row = error.table.replace("generator", "gen").replace("link", "dcline"), error.row
        if table == "branch" and row >= len(case.table("branch")):
            table, row = "switch", row - len(case.table("branch"))
        raise case.fault(table, row, error) from None
    except InputError as error:
        raise InputError(f"{case.origin}: {error}") from None
    notes = list(coverage.notes(case.fields, grid, is_struct=case.is_struct))
    unmodelled = coverage.unmodelled(case.fields, grid)
    return attrs.evolve(grid, notes=notes, unmodelled=unmodelled) if notes or unmodelled else grid


def with_demand(buses: np.ndarray, demand: np.ndarray) -> np.ndarray:
    """A bus matrix with other active demands, each at the power factor that it had."""
    buses, was = buses.copy(), buses[:, COLUMN["PD"]]
    buses[:, COLUMN["QD"]] *= np.divide(demand, was, np.ones(len(was)), where=was != 0)
    buses[:, COLUMN["PD"]] = demand
    return buses


def angle_limits(least: float, most: float) -> tuple[float, float]:
    """In degrees. MATPOWER reads 0 and 0 as no limits, and a full turn as none on that side."""
    if least == most == 0:
        return -math.inf, math.inf
    return -math.inf if least <= -360 else least, math.inf if most >= 360 else most


def _whole(value: float, what: str = "bus number") -> int:
    if not (value.is_integer() and abs(value) < 2**53):
        raise InputError(f"the {what} {value:g} is not a whole number")
    return int(value)


def _buses(case: MatpowerCase) -> list[Bus]:
    names = case.names("bus_name", len(case.table("bus")))
    places = np.pad(case.table("bus"), ((0, 0), (0, 10)))[:, [COLUMN["BUS_AREA"], COLUMN["BASE_KV"]]].tolist()

    def bus(row: int, number: float, kind: float, demand: float, shunt: float) -> Bus:
        if kind not in (0, 1, 2, 3, 4):  # MATPOWER's OPF takes 0 for a load bus.
            raise InputError(f"the bus type is {kind:g}, not 1, 2, 3 or 4")
        area, kv = places[row]
        return Bus(
            _whole(number),
            demand,
            shunt=shunt,
            in_service=kind != 4,
            reference=kind == 3,
            name=names[row],
            kv=kv if kv > 0 else None,
            areas=(f"{area:g}",) if area > 0 else (),
        )

    return case.records("bus", "BUS_I BUS_TYPE PD GS", bus)


def _branches(case: MatpowerCase) -> list[Branch]:
    count, buses = len(case.table("branch")), case.table("bus")
    names = case.names("branch_name", count)
    has_voltage = buses.shape[1] > COLUMN["BASE_KV"]
    voltage = dict(buses[:, [0, COLUMN["BASE_KV"]]].tolist()) if has_voltage else {}
    switchable, circuits = (case.per_branch(f"branch_{field}", [1]) for field in ("switchable", "circuits"))
    ranges = case.per_branch("branch_shift_range", [0, 0])

    def branch(row: int, *values: float) -> Branch:
        start, end, reactance, rate_a, rate_b, rate_c, tap, shift, status, least, most = values
        if status not in (0, 1):
            raise InputError(f"the status is {status:g}, not 0 or 1")
        if status and math.isnan(reactance):
            raise InputError("BR_X is NaN")
        lacks_data = not (status or math.isfinite(reactance))
        angle_min, angle_max = angle_limits(least, most)
        return Branch(
            row + 1,
            _whole(start),
            _whole(end),
            0.0 if lacks_data else reactance,
            rate_a or math.inf,
            tap=tap or 1.0,
            shift=shift,
            angle_min=angle_min,
            angle_max=angle_max,
            emergency_rating=rate_c or rate_b or None,
            switchable=switchable.flat[row],
            in_service=status,
            transformer=bool(tap or shift) or abs(voltage.get(start, 0) - voltage.get(end, 0)) > 0,
            name=names[row],
            shift_range=ranges[row] if ranges[row, 0] != ranges[row, 1] else None,
            circuits=_whole(float(circuits.flat[row]), "number of circuits"),
            cannot_close=NO_IMPEDANCE if lacks_data else None,
        )

    columns = "F_BUS T_BUS BR_X RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS ANGMIN ANGMAX"
    return case.records("branch", columns, branch, may_be_nan="BR_X")


def _switches(case: MatpowerCase) -> list[Branch]:
    """PowerModels' table. Each is a branch with no reactance, and is numbered after the branches."""
    if not isinstance(case.fields.get("switch"), np.ndarray):
        return []
    first = len(case.table("branch")) + 1

    def switch(row: int, start: float, end: float, is_closed: float, rating: float, status: float) -> Branch:
        state: Any = {
            "in_service": bool(is_closed and status),
            "is_coupler": not (is_closed and status),
            "switchable": False,
            "name": f"switch {row + 1}",
        }
        return Branch(first + row, _whole(start), _whole(end), 0.0, rating or math.inf, **state)

    return case.records("switch", "F_BUS T_BUS STATE RATING STATUS", switch)


def _generators(case: MatpowerCase, need_costs: bool) -> list[Generator]:
    table = case.table("gen")
    names = case.names("gen_name", len(table))
    costs = (
        _costs(case, table[:, COLUMN["GEN_STATUS"]] > 0) if need_costs else [PolynomialCost()] * len(table)
    )

    def generator(row: int, bus: float, status: float, p_max: float, p_min: float) -> Generator:
        output = table[row, COLUMN["PG"]]
        return Generator(
            row + 1,
            _whole(bus),
            costs[row],
            p_max,
            p_min,
            in_service=status > 0,
            name=names[row],
            output=output if math.isfinite(output) else None,
        )

    return case.records("gen", "GEN_BUS GEN_STATUS PMAX PMIN", generator)


def _links(case: MatpowerCase) -> list[Link]:
    if "dcline" not in case.fields:
        return []
    table = case.table("dcline")
    names, running = case.names("dcline_name", len(table)), table[:, DCLINE_COLUMN["BR_STATUS"]] > 0
    is_priced = "dclinecost" in case.fields and len(case.table("dclinecost"))
    costs = _costs(case, running, "dclinecost", "DC lines") if is_priced else [PolynomialCost()] * len(table)

    def link(row: int, *values: float) -> Link:
        start, end, output, p_min, p_max, loss, share = values
        details: Any = {"efficiency": 1 - share, "loss": loss, "cost": costs[row], "output": output}
        return Link(
            row + 1,
            _whole(start),
            _whole(end),
            p_max,
            p_min,
            in_service=running[row],
            name=names[row],
            **details,
        )

    lines = case.records("dcline", "F_BUS T_BUS PF PMIN PMAX LOSS0 LOSS1", link)
    return one_way_links(lines, signed_costs=True)


def _costs(
    case: MatpowerCase, in_service: np.ndarray, field: str = "gencost", units: str = "generators"
) -> list[Cost]:
    if field not in case.fields or not len(table := case.table(field)):
        raise MissingCosts(f"{case.origin}: the case has no generator costs (gencost): {HOW_TO_SUPPLY_COSTS}")
    if len(table) not in (len(in_service), 2 * len(in_service)):  # A second half prices reactive power.
        raise case.fault(
            field, len(table) - 1, f"there are {len(table)} cost rows for {len(in_service)} {units}"
        )
    costs: list[Cost] = []
    for row, running in enumerate(in_service):
        try:
            costs.append(cost_from_row(table[row].tolist()))
        except InputError as error:
            if running:
                raise case.fault(field, row, error) from None
            costs.append(PolynomialCost())
    return costs


def cost_from_row(row: list[float]) -> Cost:
    model, _, _, count, *numbers = row
    if model not in (1, 2):
        raise InputError(f"the cost model is {model:g}, not 1 (piecewise) or 2 (polynomial)")
    needed = count * (2 if model == 1 else 1)
    if not (count.is_integer() and 0 <= needed <= len(numbers)):
        raise InputError(f"NCOST is {count:g}, but the row holds {len(numbers)} numbers after it")
    numbers = numbers[: int(needed)]
    if model == 1:
        return through_points(zip(numbers[::2], numbers[1::2], strict=True))
    if any(numbers[:-3]):
        raise InputError(
            "the cost is cubic or higher; only linear, quadratic and piecewise costs are supported"
        )
    quadratic, linear, constant = [0.0, 0.0, 0.0, *numbers][-3:]
    return PolynomialCost(linear, quadratic, constant)
