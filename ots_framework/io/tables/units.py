"""A table that gives some generators their ramps and commitment."""

from collections.abc import Sequence
from pathlib import Path

from ots_framework.common.errors import InputError, listing
from ots_framework.common.files import PathLike
from ots_framework.grid.components import Id
from ots_framework.grid.unit import Unit
from ots_framework.io.tables.grid import one_each, only_sheet
from ots_framework.io.tables.sheets import Column, Row, Table

_FIGURES = {
    "ramp": Column("ramp rampup ramprate ramplimit"),
    "ramp_down": Column("rampdown"),
    "start_cost": Column("startcost startupcost startup"),
    "stop_cost": Column("stopcost shutdowncost shutdown"),
    "min_up": Column("minup minuptime"),
    "min_down": Column("mindown mindowntime"),
    "standby_cost": Column("standbycost"),
    "start_ramp": Column("startramp"),
    "stop_ramp": Column("stopramp"),
    "up_before": Column("upbefore uptimebefore"),
    "down_before": Column("downbefore downtimebefore"),
    "output_before": Column("outputbefore"),
}


def read_unit_figures(path: PathLike, generators: Sequence[Id]) -> dict[Id, dict[str, float]]:
    """For each generator that has a row, the fields of a `Unit` whose cells are filled."""
    columns = {"generator": Column("generator gen unit index id", required=True), **_FIGURES}
    table = Table(only_sheet(Path(path)), columns)
    # A misspelt column would drop a limit.
    if unknown := [name for name in table.others if not table.holds_remarks(name)]:
        raise InputError(f"{table.origin}: the column {unknown[0]} is none of {listing(_FIGURES, 12)}")
    if not (given := [field for field in _FIGURES if field in table.places]):
        raise InputError(f"{table.origin}: there is no column ramp, start_cost, min_up or min_down")

    def figures(row: Row) -> dict[str, float]:
        found = {field: row.number(field) for field in given if not row.has_no_number(field)}
        Unit(**found)  # type: ignore[arg-type]  # Checked here, where the error gets its line.
        return found

    return one_each(table, "generator", generators, figures, generators)
