"""The default solve against kSP, LWP and greedy on the paper's classes, at most 45 open.

Each run has a fresh process and all cores. Cost is measured against best-known.csv for instance 1,
and otherwise against the run's own proven bound. Times include big-Ms and model building.
"""

import os
import tempfile
from pathlib import Path

from common import CLASSES, header, in_fresh_process, instance, parser, percent, reference, row, runnable

import ots_framework as ots

METHODS = {
    "default-highs": (None, "highs"),
    "default-gurobi": (None, "gurobi"),
    "ksp-highs": ("ksp-{}", "highs"),
    "ksp-gurobi": ("ksp-{}", "gurobi"),
    "lwp-highs": ("lwp-dp", "highs"),
    "lwp-gurobi": ("lwp-dp", "gurobi"),
    "greedy": ("greedy", "highs"),
}


def run(data: Path, name: str, number: int, method: str, seconds: float, saved: Path) -> None:
    strategy, solver = METHODS[method]
    grid = instance(data, name, number)
    strategy = strategy and strategy.format(name)
    ots.save(ots.solve(grid, strategy=strategy, solver=solver, max_open=45, time_limit=seconds), saved)


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--classes", nargs="+", default=CLASSES, choices=CLASSES)
    options.add_argument("--instances", nargs="+", type=int, default=[1])
    options.add_argument("--methods", nargs="+", default=list(METHODS), choices=METHODS)
    options.add_argument("--seconds", type=float, default=60)
    options.add_argument("--out", type=Path, help="keep each result here")
    given = options.parse_args()
    best_known = {r["class"]: float(r["best_known"]) for r in reference(given.data, "best-known.csv")}

    print(f"{os.cpu_count()} cores, {given.seconds:g} s\n")
    header("instance", "method", "cost", "above best", "proven gap", "within 0.1% at", "ended at", "MB")
    with tempfile.TemporaryDirectory() as scratch:
        for name in runnable(given.data, given.classes):
            for number in given.instances:
                for method in given.methods:
                    saved = (given.out or Path(scratch)) / f"{name}-{number}-{method}.json"
                    _, peak = in_fresh_process(run, given.data, name, number, method, given.seconds, saved)
                    result = ots.load_result(saved)
                    best = best_known[name] if number == 1 and best_known else result.lower_bound
                    near = [m.seconds for m in result.history if m.cost and best and m.cost <= 1.001 * best]
                    row(
                        f"{name} {number}",
                        method,
                        f"{result.cost:.1f}" if result.cost else "no plan",
                        percent(result.cost / best - 1 if result.cost and best else None),
                        percent(result.gap),
                        f"{near[0]:.1f} s" if near else "–",
                        f"{result.seconds['total']:.1f} s",
                        peak,
                    )


if __name__ == "__main__":
    main()
