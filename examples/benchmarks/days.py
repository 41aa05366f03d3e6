"""Schedules: the reference days, a long day, a large grid and a day with commitment.

Each is a fresh process. The memory is that of the command itself, and of the largest of its workers.
"""

import csv
import resource
import shutil
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
from common import command, header, in_fresh_process, parser, percent, row

import ots_framework as ots

HELD = "--secure --hold-dispatch --emergency-factor 1.25 --overload-price 1000 --gap 1e-6"


def whole_command(data: Path, words: str) -> tuple[object, ...]:
    started = time.perf_counter()
    answer = command(data, words)
    assert answer is not None
    seconds, worker = time.perf_counter() - started, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
    return (
        f"{answer['cost']:,.2f}",
        answer["changes"],
        percent(answer["gap"]),
        f"{seconds:.1f}",
        worker // 1000,
    )


def measure(name: str, data: Path, words: str) -> None:
    (*figures, worker), peak = in_fresh_process(whole_command, data, words)
    row(name, *figures, peak, worker)


def cosine(hours: int, least: float) -> np.ndarray:
    """From that share at midnight to the whole at noon."""
    return least + (1 - least) * (1 - np.cos(2 * np.pi * np.arange(hours) / hours)) / 2


def write_snapshots(case: str, hours: int, folder: Path) -> None:
    """Each at its cheapest dispatch. The two halves of the buses peak three hours apart."""
    grid, shares = ots.read_grid(f"pglib_opf_{case}"), cosine(hours, 0.8)
    for hour in range(hours):
        late = len(grid.buses) // 2
        demand = {b.id: b.demand * shares[hour - 3 * (at >= late)] for at, b in enumerate(grid.buses)}
        ots.write_grid(ots.opf(grid.with_demand(demand)).dispatched_grid(), folder / f"h{hour:02}.m")


def write_commitment(case: str, folder: Path) -> None:
    grid = ots.read_grid(case)
    demands = [[bus.id, *(bus.demand * cosine(24, 0.7))] for bus in grid.buses]
    tables = {
        "demands.csv": [["bus", *(f"h{hour:02}" for hour in range(24))], *demands],
        "units.csv": [["generator", "min_up", "min_down"], *([own.id, 4, 4] for own in grid.generators)],
    }
    for name, rows in tables.items():
        with (folder / name).open("w", newline="") as file:
            csv.writer(file).writerows(rows)


def main() -> None:
    options = parser(__doc__)
    parts = ["reference", "long", "large", "commitment"]
    options.add_argument("--only", nargs="+", choices=parts, default=parts)
    options.add_argument("--large", default="case2383wp_k", help="one of PGLib's cases")
    options.add_argument("--hours", type=int, default=24, help="how many snapshots the large grid has")
    options.add_argument("--seconds", type=float, default=120)
    options.add_argument("--solver", default="highs")
    given = options.parse_args()
    warnings.simplefilter("ignore", ots.InputWarning)
    header("day", "cost", "changes", "proven gap", "seconds", "MB", "MB of a worker")
    data, limit = given.data / "actions", f"--time-limit {given.seconds} --solver {given.solver}"
    known = csv.DictReader((data / "expected.csv").read_text().splitlines()) if data.is_dir() else ()
    commands = {
        own["command"].split()[1]: own["command"] for own in known if own["command"].startswith("schedule")
    }
    for case, words in commands.items() if "reference" in given.only else ():
        measure(case, data, f"{words} {limit}")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        if "long" in given.only and commands:
            (folder / "day").mkdir()
            for hour in range(240):
                shutil.copy(data / "day" / f"h{hour % 24:02}.m", folder / "day" / f"h{hour:03}.m")
            measure("day, ten times over", folder, f"{commands['day']} {limit}")
        if "large" in given.only:
            write_snapshots(given.large, given.hours, folder / "large")
            words = f"schedule large --max-open 1 --max-changes 3 {HELD} {limit}"
            measure(f"{given.hours} snapshots of {given.large}", folder, words)
        if "commitment" in given.only:
            write_commitment(case := "pglib_opf_case24_ieee_rts__api", folder)
            tied = "--scenarios demands.csv --commitment --units-file units.csv --max-open 2 --max-changes 2"
            measure("case24_ieee_rts__api, committed", folder, f"schedule {case} {tied} --gap 0.01 {limit}")


if __name__ == "__main__":
    main()
