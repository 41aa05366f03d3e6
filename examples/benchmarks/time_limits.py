"""How long after its time limit each kind of solve returns. The promise is 1 s or 2%, whichever is more."""

import multiprocessing
import time
from typing import Any

from common import header, in_fresh_process, matpower_file, parser, row

import ots_framework as ots

SECURE = {"security": ots.Security()}
# The fields of the problem, and the arguments of the solve.
KINDS: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
    "default": ({}, {}),
    "three openings": ({"max_open": 3}, {}),
    "secure": ({"max_open": 2, **SECURE}, {}),
    "held and secure": ({"max_open": 1, "hold_dispatch": True, "overload_price": 100, **SECURE}, {}),
    "scenarios": ({"scenarios": 200}, {}),
    "AC": ({"max_open": 2}, {"oracle": ots.ACOracle}),
    "strategy": ({}, {"strategy": "lwp-dp"}),
    "greedy": ({}, {"strategy": "greedy"}),
}
RUNS = [
    ("118_ieee__api", "strategy", 0.5),
    ("118_ieee__api", "scenarios", 3),
    ("2869_pegase", "AC", 2),
    ("2869_pegase", "AC", 20),
    ("2869_pegase", "secure", 2),
    ("2869_pegase", "secure", 20),
    ("2869_pegase", "three openings", 5),
    ("case6470rte", "held and secure", 2),
    ("case6470rte", "held and secure", 20),
    ("10000_goc", "default", 5),
    ("10000_goc", "strategy", 5),
    ("10000_goc", "greedy", 5),
]


def timed(case: str, kind: str, limit: float) -> tuple[str, float]:
    grid = ots.read_grid(matpower_file(case) if case.startswith("case") else f"pglib_opf_case{case}")
    fields, arguments = KINDS[kind]
    solve = ots.solve  # This imports it, which the limit of the call does not cover.
    problem, started = ots.Problem(grid, **fields), time.monotonic()
    return solve(problem, time_limit=limit, **arguments).status, time.monotonic() - started


def spin() -> None:
    while True:
        pass


if __name__ == "__main__":
    options = parser(__doc__)
    options.add_argument("--containing", default="", help="only the runs whose CASE:KIND has this text")
    options.add_argument("--busy", type=int, default=0, help="processes that keep the cores busy meanwhile")
    chosen = options.parse_args()
    for _ in range(chosen.busy):
        multiprocessing.Process(target=spin, daemon=True).start()
    header("case", "kind", "limit, s", "late by, s", "outcome")
    for case, kind, limit in RUNS:
        if chosen.containing in f"{case}:{kind}":
            (outcome, seconds), _ = in_fresh_process(timed, case, kind, limit)
            row(case, kind, limit, f"{max(seconds - limit, 0):.2f}", outcome)
