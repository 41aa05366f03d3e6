"""Large tables and lists: what ten times the size costs, each in a fresh process under a cap on memory."""

import json
import resource
import tempfile
import time
import warnings
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import openpyxl
from common import header, in_fresh_process, parser, row
from openpyxl.styles import Font

import ots_framework as ots

Rows = list[list[Any]]
# Writes an input of some size into a folder, and gives the call that reads it.
Maker = Callable[[Path, int], Callable[[], Any]]


def ring(n_buses: int) -> ots.Grid:
    """With a unit at every tenth bus."""
    ids = range(1, n_buses + 1)
    return ots.Grid(
        [ots.Bus(bus, 10, name=f"BUS{bus}", kv=230) for bus in ids],
        [ots.Branch(bus, bus, bus % n_buses + 1, 0.1, 100) for bus in ids],
        [ots.Generator(number, bus, 10, 200) for number, bus in enumerate(ids[::10], 1)],
    )


def written(path: Path, rows: Iterable[list[Any]], ending: str = "") -> Path:
    if path.suffix == ".xlsx":
        book = openpyxl.Workbook(write_only=True)
        sheet = book.create_sheet()
        for cells in rows:
            sheet.append(cells)
        book.save(path)
    else:
        path.write_text("".join(",".join(map(str, cells)) + f"{ending}\n" for cells in rows))
    return path


def hours(count: int, n_buses: int = 118) -> Rows:
    demands = np.random.default_rng(0).uniform(5, 200, (count, n_buses)).round(3).tolist()
    return [["hour", *range(1, n_buses + 1)], *([hour, *mws] for hour, mws in enumerate(demands, 1))]


def hour_per_row(suffix: str, folder: Path, size: int) -> Callable[[], Any]:
    return partial(ots.read_scenarios, written(folder / f"a{suffix}", hours(size)), ring(118))


def hour_per_column(suffix: str, folder: Path, size: int) -> Callable[[], Any]:
    rows = [list(cells) for cells in zip(*hours(size), strict=True)]
    rows[0] = ["bus", *(f"h{hour}" for hour in rows[0][1:])]
    return partial(ots.read_scenarios, written(folder / f"a{suffix}", rows), ring(118))


def hour_per_file(folder: Path, size: int) -> Callable[[], Any]:
    for hour, *mws in hours(size)[1:]:
        written(folder / f"{hour}.csv", [["bus", "demand"], *map(list, enumerate(mws, 1))])
    return partial(ots.read_scenarios, folder, ring(118))


def bus_per_column(folder: Path, size: int) -> Callable[[], Any]:
    return partial(ots.read_scenarios, written(folder / "a.csv", hours(24, size)), ring(size))


def random_demand(_: Path, size: int) -> Callable[[], Any]:
    return partial(ots.RandomDemand(size), ring(118))


def demand_rows(size: int) -> Rows:
    return [["bus", "demand"], *([bus, 7.5] for bus in range(1, size + 1))]


def trailing_separators(folder: Path, size: int) -> Callable[[], Any]:
    return partial(ots.read_demand, written(folder / "a.csv", demand_rows(size), "," * 4000), ring(size))


def far_cells(folder: Path, size: int) -> Callable[[], Any]:
    """A styled cell in the last column of each row and in the last row, and a remark in the last column."""
    book = openpyxl.Workbook()
    sheet = book.worksheets[0]
    for number, cells in enumerate(demand_rows(size), 1):
        sheet.append(cells)
        sheet.cell(number, 16_384).font = Font(bold=True)
    sheet["XFD1"], sheet["A1048576"].font = "remark", Font(bold=True)
    book.save(folder / "a.xlsx")
    return partial(ots.read_demand, folder / "a.xlsx", ring(size))


def outages(suffix: str, folder: Path, size: int) -> Callable[[], Any]:
    """The loss of each branch of a grid that grows with the list."""
    ids, path = range(1, size + 1), folder / f"a{suffix}"
    if suffix == ".csv":
        written(path, [["contingency", "from", "to"], *([f"c{k}", k, k % size + 1] for k in ids)])
    elif suffix == ".con":
        loss = "CONTINGENCY c{0}\nOPEN LINE FROM BUS 'BUS{0} 230' TO BUS {1}\nEND\n"
        path.write_text("".join(loss.format(k, k % size + 1) for k in ids))
    elif suffix == ".json":
        listed = [{"id": f"défaut {k}", "elements": [{"id": str(k)}]} for k in ids]
        path.write_text(json.dumps({"type": "default", "contingencies": listed}, indent=1))
    else:
        changes = "".join(f"{k} 0 CT_TBRCH {k} BR_STATUS CT_REP 0;\n" for k in ids)
        path.write_text(f"function chgtab = a\ndefine_constants;\nchgtab = [\n{changes}];\n")
    return partial(ots.read_outages, path, ring(size))


def unit_outages(folder: Path, size: int) -> Callable[[], Any]:
    rows: Rows = [["generator"], *([unit] for unit in range(1, size + 1))]
    return partial(ots.read_outages, written(folder / "a.csv", rows), ring(10 * size))


def grid_tables(folder: Path, size: int) -> Callable[[], Any]:
    ids = range(1, size + 1)
    written(folder / "bus.csv", demand_rows(size))
    branches = ([bus, bus % size + 1, 0.1, 100] for bus in ids)
    written(folder / "branch.csv", [["from", "to", "x", "rating"], *branches])
    written(folder / "gen.csv", [["bus", "cost", "pmax"], *([bus, 10, 200] for bus in ids[::10])])
    return partial(ots.read_grid, folder)


INPUTS: dict[str, tuple[Maker, int]] = {
    "hours in rows, CSV": (partial(hour_per_row, ".csv"), 8760),
    "hours in columns, CSV": (partial(hour_per_column, ".csv"), 8760),
    "hours in rows, xlsx": (partial(hour_per_row, ".xlsx"), 8760),
    "hours in columns, xlsx": (partial(hour_per_column, ".xlsx"), 8760),
    "hours in a folder of files": (hour_per_file, 8760),
    "hours drawn at random": (random_demand, 8760),
    "buses in columns, CSV": (bus_per_column, 30_000),
    "rows with 4,000 trailing separators": (trailing_separators, 20_000),
    "rows with a styled cell in XFD": (far_cells, 40_000),
    "branch outages, CSV": (partial(outages, ".csv"), 50_000),
    "branch outages, .con": (partial(outages, ".con"), 50_000),
    "branch outages, JSON": (partial(outages, ".json"), 50_000),
    "branch outages, change table": (partial(outages, ".m"), 50_000),
    "generator outages, CSV": (unit_outages, 4000),
    "buses of a grid's tables": (grid_tables, 100_000),
}


def seconds_of(read: Callable[[], Any], gigabytes: float) -> float:
    resource.setrlimit(resource.RLIMIT_DATA, (int(gigabytes * 1e9),) * 2)
    with warnings.catch_warnings(action="ignore"):
        started = time.process_time()
        read()
        return time.process_time() - started


def measured(make: Maker, size: int, gigabytes: float) -> tuple[float, int]:
    with tempfile.TemporaryDirectory() as folder:
        return in_fresh_process(seconds_of, make(Path(folder), size), gigabytes)


if __name__ == "__main__":
    options = parser(__doc__)
    options.add_argument("--containing", default="", help="only the inputs with this in their names")
    options.add_argument("--cap", type=float, default=2.0, help="the GB that each reading may take")
    given = options.parse_args()
    header("input", "size", "CPU seconds", "at a tenth of the size", "ratio", "MB")
    for name, (make, size) in INPUTS.items():
        if given.containing in name:
            (tenth, _), (seconds, peak) = (measured(make, own, given.cap) for own in (size // 10, size))
            row(name, f"{size:,}", f"{seconds:.2f}", f"{tenth:.2f}", f"{seconds / tenth:.1f}", peak)
