"""A MATPOWER case whose matrices were exported as tables, such as by matpowercaseframes."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ots_framework.common.errors import InputError
from ots_framework.io.matpower.case import MatpowerCase
from ots_framework.io.matpower.columns import COLUMN, CONSTANTS, DCLINE_COLUMN
from ots_framework.io.tables.columns import COLUMNS, HARMLESS
from ots_framework.io.tables.sheets import TOTAL, Column, Row, Sheet, Table, each_row, heading

_FIELD = {"bus": "bus", "generator": "gen", "branch": "branch", "link": "dcline"}
# Each column's name in MATPOWER's code, and after = that in the comments of its files.
_REQUIRED = {
    "bus": "BUS_I BUS_TYPE=type PD QD GS BS BUS_AREA=area VM VA BASE_KV ZONE VMAX VMIN",
    "generator": "GEN_BUS=bus PG QG QMAX QMIN VG MBASE GEN_STATUS=status PMAX PMIN",
    "branch": "F_BUS T_BUS BR_R=r BR_X=x BR_B=b RATE_A RATE_B RATE_C TAP=ratio SHIFT=angle BR_STATUS=status",
    "link": "F_BUS T_BUS BR_STATUS=status PF PT QF QT VF VT PMIN PMAX QMINF QMAXF QMINT QMAXT LOSS0 LOSS1",
}
_OPTIONAL = {
    "generator": "PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF",
    "branch": "ANGMIN ANGMAX",
}
_NEVER_BLANK = ("BUS_I", "PD", "GEN_BUS", "PMAX", "PMIN", "F_BUS", "T_BUS", "BR_X", "RATE_A")
_IF_BLANK = {"GEN_STATUS": 1.0, "BR_STATUS": 1.0, "ANGMIN": -360.0, "ANGMAX": 360.0}


def matrix_tables(sheets: Mapping[str, Sheet]) -> dict[str, Table] | None:
    """None unless each sheet is a whole matrix, and has nothing that only our own tables can say."""
    tables = {}
    for kind, sheet in sheets.items():
        columns = _columns(kind)
        if not sheet.mentions(*(column for column in columns.values() if column.required)):
            return None
        tables[kind] = table = Table(sheet, columns)
        ours = {spelling for column in COLUMNS[kind].values() for spelling in column.spellings.split()}
        own_columns = [label for label in table.unknown(HARMLESS[kind]) if heading(label)[0] in ours]
        if not all(_is_row_index(table, label) for label in own_columns):
            return None
        table.others = {label: at for label, at in table.others.items() if label not in own_columns}
    return tables


def case_of(tables: Mapping[str, Table], fields: Mapping[str, Any], origin: str) -> MatpowerCase:
    """`fields` are those that come from other tables, such as baseMVA and gencost."""
    fields, lines = {"version": "2", **fields}, {}
    for kind, table in tables.items():
        fields[_FIELD[kind]] = _matrix(table, DCLINE_COLUMN if kind == "link" else COLUMN)
        lines[_FIELD[kind]] = [row.line for row in table]
        if "name" in table.places:
            fields[f"{_FIELD[kind]}_name"] = [[row.text("name")] for row in table]
    return MatpowerCase(fields, origin, lines)


def cost_matrix(sheet: Sheet) -> np.ndarray:
    """MATPOWER's gencost or dclinecost."""
    table = Table(sheet, COLUMNS["gencost"], ragged=True)
    # The numbers are read by place, as in MATPOWER, so headers that say otherwise must not pass.
    powers = [int(label[1:]) for label in table.others if label[0] in "cC" and label[1:].isdecimal()]
    if table.places["count"] < max(table.places.values()) or powers != sorted(powers, reverse=True):
        raise InputError(
            f"{table.origin}: the columns must be in MATPOWER's order: MODEL, STARTUP, SHUTDOWN, NCOST, "
            "and then the points, or the coefficients from the highest power down"
        )

    def entries(row: Row) -> list[float]:
        model, count, numbers = row.number("model"), row.number("count"), row.numbers_after("count")
        if count * (2 if model == 1 else 1) > len(numbers):
            raise InputError(f"NCOST is {count:g}, but the row holds {len(numbers)} numbers after it")
        return [model, row.number("startup", 0.0), row.number("shutdown", 0.0), count, *numbers]

    rows = each_row(table, entries)
    width = max(map(len, rows))
    return np.array([row + [0.0] * (width - len(row)) for row in rows])


def check_same_order(units: Sheet, costs: Sheet) -> None:
    """Costs go with units by their place, so an index that both tables have must agree."""
    index = Column("gen genname", required=True)
    if units.mentions(index) and costs.mentions(index):
        ours, theirs = (
            [row.text("index") and row.label("index") for row in Table(sheet, {"index": index}, ragged=True)]
            for sheet in (units, costs)
        )
        if any(one != other for one, other in zip(ours, theirs, strict=False) if other in ours):
            raise InputError(
                f"{costs.origin}: its rows are not in the order of {units.origin}; sort both alike"
            )


def stated_base_mva(sheet: Sheet) -> float | None:
    """From a row that is named baseMVA, or else from under such a header."""
    for delimiter, lines in sheet.readings.items():
        for number, line in enumerate(lines):
            for at in (at for at, cell in enumerate(line.cells) if heading(cell)[0] == "basemva"):
                below = lines[number + 1].cells[at : at + 1] if number + 1 < len(lines) else []
                for cell in (*line.cells[at + 1 : at + 2], *below):
                    if (value := _number(str(cell), delimiter)) is not None:
                        return value
    if sheet.mentions(Column("basemva")):
        raise InputError(f"{sheet.origin}: there is no number beside or under baseMVA")
    return None


def _number(text: str, delimiter: str) -> float | None:
    try:
        value = float(text.replace(",", ".") if delimiter == ";" else text)
    except ValueError:
        return None
    return value if math.isfinite(value) else None


def _columns(kind: str) -> dict[str, Column]:
    columns = {"name": Column(f"name {_FIELD[kind]}name")}
    for names, required in ((_REQUIRED[kind], True), (_OPTIONAL.get(kind, ""), False)):
        for name, *other in (entry.split("=") for entry in names.split()):
            own = next((c for c in COLUMNS[kind].values() if heading(name)[0] in c.spellings.split()), None)
            columns[name] = Column(" ".join([heading(name)[0], *other]), required, own.units if own else "")
    return columns


def _is_row_index(table: Table, label: str) -> bool:
    """Whether a column only repeats the ids that MATPOWER gives: bus numbers, or else rows from 1."""
    is_id = heading(label)[0] in ("index", "id", "bus", "branch", "gen")
    return is_id and all(
        row.text(label) and row.label(label) in (str(count), row.text("BUS_I") and row.label("BUS_I"))
        for count, row in enumerate(table, 1)
        if not row.is_named(TOTAL)
    )


def _matrix(table: Table, place: Mapping[str, int]) -> np.ndarray:
    names = [name for name in table.places if name != "name"]
    matrix = np.zeros((len(table), 1 + max(place[name] for name in names)))
    values = each_row(table, lambda row: [_entry(row, name) for name in names])
    matrix[:, [place[name] for name in names]] = values
    return matrix


def _entry(row: Row, name: str) -> float:
    if name == "BR_X" and row.has_no_number(name) and not _entry(row, "BR_STATUS"):
        return math.nan
    if (text := row.text(name)).isalpha():
        if name.endswith("STATUS"):
            return float(row.flag(name, True))
        if name == "BUS_TYPE" and text.upper() in ("PQ", "PV", "REF", "NONE"):
            return CONSTANTS[text.upper()]
    return row.number(name, None if name in _NEVER_BLANK else _IF_BLANK.get(name, 0.0))
