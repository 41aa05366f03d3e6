"""What the benchmarks share: the reference data, and tables on stdout."""

import argparse
import csv
import multiprocessing
import resource
import sys
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import ots_framework as ots

CLASSES = ["118L", "118N", "118H", "300L", "300N", "300H"]
LEVELS = {"L": 95, "N": 100, "H": 105}


def parser(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    default = Path(__file__).resolve().parents[3] / "shared" / "data"
    parser.add_argument("--data", type=Path, default=default, help="the folder of reference data")
    return parser


def instance(data: Path, name: str, number: int = 1) -> ots.Grid:
    folder = data / "dc-ots-instances" / f"{name[:3]}bus_data"
    loads = folder / "para_tune_loads" / f"load_factor_{LEVELS[name[3]]}_percent"
    return ots.read_grid(folder, demand=loads / f"Bus_Data_{number}.csv")


def reference(data: Path, name: str) -> list[dict[str, str]]:
    with (data / name).open(newline="") as file:
        return list(csv.DictReader(file))


def header(*columns: str) -> None:
    row(*columns)
    print("|---" * len(columns) + "|")


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def percent(fraction: float | None, digits: int = 2) -> str:
    return "–" if fraction is None else f"{round(100 * fraction, digits) + 0.0:.{digits}f}%"


def _with_peak(work: Callable[..., Any], arguments: Iterable[Any]) -> tuple[Any, int]:
    answer = work(*arguments)
    status = Path("/proc/self/status")
    if status.exists():  # Unlike ru_maxrss, this is not inherited from the parent.
        peak = next(line for line in status.read_text().splitlines() if line.startswith("VmHWM"))
        return answer, int(peak.split()[1]) // 1000
    peak_size = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return answer, peak_size // (10**6 if sys.platform == "darwin" else 1000)


def in_fresh_process(work: Callable[..., Any], *arguments: Any) -> tuple[Any, int]:
    """`work(*arguments)` as a new user's process would run it, and that process's peak MB."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_peak, work, arguments).result()
