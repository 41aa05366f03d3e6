"""A MATPOWER case as its struct of matrices, and the `Grid` that it describes."""

import math
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import attrs
import numpy as np

from ots_framework.common.errors import InputError, listing
from ots_framework.grid.components import Branch, Bus, Generator
from ots_framework.grid.costs import Cost, PiecewiseCost, PolynomialCost
from ots_framework.grid.grid import ComponentError, Grid
from ots_framework.io.matlab.columns import COLUMN

T = TypeVar("T")

HOW_TO_SUPPLY_COSTS = (
    "supply them with --costs (costs= in Python): a table with the columns generator and cost, "
    "or one price per MWh for all"
)
_LEAST_COLUMNS = {"bus": 5, "gen": 10, "branch": 11, "gencost": 4}
# Fields that would change the OPF in MATPOWER or PowerModels.
_NOT_MODELLED = {
    "dcline": "DC lines", "branchdc": "DC lines", "dcbranch": "DC lines", "storage": "storage units",
    "switch": "switches", "A": "user constraints", "N": "user costs", "if": "interface limits",
    "reserves": "reserve requirements", "softlims": "soft limits",
}  # fmt: skip


@attrs.frozen(eq=False)
class MatpowerCase:
    """`fields` is the whole struct. `origin` and `row_lines` place a fault in its file."""

    fields: dict[str, Any]
    origin: str = "the case"
    row_lines: Mapping[str, list[int]] = attrs.Factory(dict)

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

    def records(self, name: str, columns: str, make: Callable[..., T]) -> list[T]:
        """`make(row, *values)` for each row. An optional column that is absent reads as 0."""
        table, names = self.table(name), columns.split()
        values = np.zeros((len(table), len(names)))
        for at, column in enumerate(COLUMN[name] for name in names):
            if column < table.shape[1]:
                values[:, at] = table[:, column]
        for row, at in np.argwhere(np.isnan(values))[:1]:
            raise self.fault(name, row, f"{names[at]} is NaN")
        records = []
        for row, entries in enumerate(values):
            try:
                records.append(make(row, *entries.tolist()))
            except InputError as error:
                raise self.fault(name, row, error) from None
        return records

    def names(self, field: str, count: int) -> list[str]:
        cell = self.fields.get(field)
        rows = cell if isinstance(cell, list) else []
        entries = rows[0] if len(rows) == 1 else [row[0] for row in rows if row]
        usable = len(entries) == count and all(isinstance(entry, str) for entry in entries)
        return [entry.strip() for entry in entries] if usable else [""] * count


def to_grid(case: MatpowerCase, name: str = "", *, need_costs: bool = True) -> Grid:
    """The DC model of a case. Without `need_costs`, every generator costs nothing."""
    buses = _buses(case)
    generators, branches = _generators(case, need_costs), _branches(case)
    base_mva = case.fields.get("baseMVA")
    if not isinstance(base_mva, np.ndarray) or base_mva.size != 1:
        raise InputError(f"{case.origin}: the case has no baseMVA number")
    try:
        grid = Grid(buses, branches, generators, base_mva=base_mva.item(), name=name, source=case)
    except ComponentError as error:
        raise case.fault(error.table.replace("generator", "gen"), error.row, error) from None
    except InputError as error:
        raise InputError(f"{case.origin}: {error}") from None
    notes = _notes(case, grid)
    return attrs.evolve(grid, notes=notes) if notes else grid


def _whole(value: float) -> int:
    if not (value.is_integer() and abs(value) < 2**53):
        raise InputError(f"the bus number {value:g} is not a whole number")
    return int(value)


def _buses(case: MatpowerCase) -> list[Bus]:
    names = case.names("bus_name", len(case.table("bus")))

    def bus(row: int, number: float, kind: float, demand: float, shunt: float) -> Bus:
        if kind not in (1, 2, 3, 4):
            raise InputError(f"the bus type is {kind:g}, not 1, 2, 3 or 4")
        return Bus(
            _whole(number), demand, shunt=shunt, in_service=kind != 4, reference=kind == 3, name=names[row]
        )

    return case.records("bus", "BUS_I BUS_TYPE PD GS", bus)


def _branches(case: MatpowerCase) -> list[Branch]:
    count, buses = len(case.table("branch")), case.table("bus")
    names = case.names("branch_name", count)
    has_voltage = buses.shape[1] > COLUMN["BASE_KV"]
    voltage = dict(buses[:, [0, COLUMN["BASE_KV"]]].tolist()) if has_voltage else {}
    switchable = case.fields.get("branch_switchable", np.ones(count))
    if not isinstance(switchable, np.ndarray) or switchable.size != count:
        raise InputError(f"{case.origin}: branch_switchable needs one number for each of {count} branches")

    def branch(row: int, *values: float) -> Branch:
        start, end, reactance, rate_a, rate_b, rate_c, tap, shift, status, least, most = values
        if status not in (0, 1):
            raise InputError(f"the status is {status:g}, not 0 or 1")
        unlimited = least == most == 0
        return Branch(
            row + 1,
            _whole(start),
            _whole(end),
            reactance,
            rate_a or math.inf,
            tap=tap or 1.0,
            shift=shift,
            angle_min=-math.inf if unlimited or least <= -360 else least,
            angle_max=math.inf if unlimited or most >= 360 else most,
            emergency_rating=rate_c or rate_b or None,
            switchable=switchable.flat[row],
            in_service=status,
            transformer=bool(tap or shift) or abs(voltage.get(start, 0) - voltage.get(end, 0)) > 0,
            name=names[row],
        )

    columns = "F_BUS T_BUS BR_X RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS ANGMIN ANGMAX"
    return case.records("branch", columns, branch)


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


def _costs(case: MatpowerCase, in_service: np.ndarray) -> list[Cost]:
    if "gencost" not in case.fields or not len(table := case.table("gencost")):
        raise InputError(f"{case.origin}: the case has no generator costs (gencost): {HOW_TO_SUPPLY_COSTS}")
    if len(table) not in (len(in_service), 2 * len(in_service)):  # A second half prices reactive power.
        raise case.fault(
            "gencost", len(table) - 1, f"there are {len(table)} cost rows for {len(in_service)} generators"
        )
    costs: list[Cost] = []
    for row, running in enumerate(in_service):
        try:
            costs.append(cost_from_row(table[row].tolist()))
        except InputError as error:
            if running:
                raise case.fault("gencost", row, error) from None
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
        return PiecewiseCost(list(zip(numbers[::2], numbers[1::2], strict=True)))
    if any(numbers[:-3]):
        raise InputError(
            "the cost is cubic or higher; only linear, quadratic and piecewise costs are supported"
        )
    quadratic, linear, constant = [0.0, 0.0, 0.0, *numbers][-3:]
    return PolynomialCost(linear, quadratic, constant)


def _notes(case: MatpowerCase, grid: Grid) -> list[str]:
    notes = []
    for field, what in _NOT_MODELLED.items():
        value = case.fields.get(field, [])
        if value.size if isinstance(value, np.ndarray) else len(value):
            notes.append(f"{what} (the field {field}) are not modelled and were left out")
    if stranded := [bus.id for bus in grid.buses if not bus.in_service and bus.demand]:
        notes.append(f"the demand at isolated (type 4) bus {listing(stranded)} is not served")
    references = [bus.id for bus in grid.buses if bus.reference]
    if len(references) > 1:
        islands = grid.network.island[[grid.network.bus_position[bus] for bus in references]]
        if len(set(islands)) < len(references):
            notes.append("an island has several reference buses; only the first one's angle is fixed")
    return notes
