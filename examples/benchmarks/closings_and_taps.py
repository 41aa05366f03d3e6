"""Closings, a merge and taps: the reference optima, and a large grid's shifters. Each is a fresh process."""

import csv
import time
import warnings
from pathlib import Path

from common import command, header, in_fresh_process, matpower_file, parser, percent, row

import ots_framework as ots

CASES = ("closings.m", "closings-secure.m", "merge.xiidm", "shifters.xiidm")


def whole_command(data: Path, words: str) -> tuple[float, float, float]:
    """Its cost, gap and seconds, reading included."""
    started = time.perf_counter()
    answer = command(data, words)
    assert answer is not None
    return answer["cost"], answer["gap"], time.perf_counter() - started


def large_grid(name: str) -> tuple[float, float, float]:
    warnings.simplefilter("ignore", ots.InputWarning)
    started, security = time.perf_counter(), ots.Security(emergency_factor=1.25)
    grid = ots.read_grid(matpower_file(name), costs=0)
    result = ots.solve(
        ots.Problem(
            grid, max_open=1, hold_dispatch=True, security=security, overload_price=1, shifter_range=20
        )
    )
    return result.cost, result.gap, time.perf_counter() - started


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--large", default="case6470rte", help="one of MATPOWER's cases that has shifters")
    given = options.parse_args()
    header("problem", "cost", "above reference", "proven gap", "seconds", "MB")
    folder = given.data / "actions"
    for known in (
        csv.DictReader((folder / "expected.csv").read_text().splitlines()) if folder.is_dir() else ()
    ):
        if (case := known["command"].split()[1]) in CASES:
            (cost, gap, seconds), peak = in_fresh_process(whole_command, folder, known["command"])
            row(
                case,
                f"{cost:,.2f}",
                percent(cost / float(known["cost"]) - 1, 4),
                percent(gap),
                f"{seconds:.1f}",
                peak,
            )
    (cost, gap, seconds), peak = in_fresh_process(large_grid, given.large)
    row(
        f"{given.large}, held, every outage, shifters within 20°, one opening",
        f"{cost:,.2f}",
        "",
        percent(gap),
        f"{seconds:.1f}",
        peak,
    )


if __name__ == "__main__":
    main()
