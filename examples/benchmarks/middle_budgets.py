"""Six to 25 openings on the paper's grids: the default on HiGHS, beside `lwp-dp` and kSP on Gurobi.

Each run has a fresh process and all cores, and goes to a gap of 0.1%. kSP's gap is that of its own MILP, and
proves nothing. With several instances, a last row for each problem has their means.
"""

from pathlib import Path
from statistics import mean
from typing import NamedTuple

from common import header, in_fresh_process, instance, parser, percent, row, runnable

import ots_framework as ots

# Class, openings, and the seconds that the default gets.
TARGETS = ["118N:6:15", "118H:6:15", "118N:7:15", "118H:7:15", "118L:7:60", "118N:8:60", "300N:6:120"]
TARGETS += ["118N:10:120", "300N:10:120", "300N:15:60"]
PAPERS_TABLES = [f"{name}:{budget}:60" for name in ("118N", "300N") for budget in (10, 15, 20, 25)]


class Run(NamedTuple):
    cost: float | None
    gap: float | None
    seconds: float

    @property
    def is_finished(self) -> bool:
        return self.gap is not None and self.gap <= 1e-3


def run(data: Path, name: str, number: int, budget: int, seconds: float, strategy: str | None) -> Run:
    grid, solver = instance(data, name, number), "gurobi" if strategy else "highs"
    result = ots.solve(grid, strategy=strategy, solver=solver, max_open=budget, time_limit=seconds)
    bound = result.milp_bound if strategy else result.lower_bound
    gap = 1 - bound / result.cost if result.cost and bound is not None else None
    return Run(result.cost, gap, result.seconds["total"])


def in_words(rival: Run, ours: Run) -> str:
    if rival.cost is None or ours.cost is None:
        return f"no plan after {rival.seconds:.0f} s"
    ratio = f"{'' if rival.is_finished else 'over '}{rival.seconds / ours.seconds:.0f} times as long"
    return f"gap {percent(rival.gap)}, {percent(rival.cost / ours.cost - 1)} dearer, {ratio}"


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--runs", nargs="+", default=TARGETS, help="each as CLASS:OPENINGS:SECONDS")
    options.add_argument("--paper", dest="runs", action="store_const", const=PAPERS_TABLES)
    options.add_argument("--instances", nargs="+", type=int, default=[15])
    options.add_argument("--ratio", type=float, default=30, help="stop Gurobi at this multiple; 0 for none")
    options.add_argument("--rival-seconds", type=float, default=600, help="and in any case after so long")
    given = options.parse_args()

    header("instance", "openings", "cost", "proven gap", "seconds", "MB", "lwp-dp on Gurobi", "kSP on Gurobi")
    for words in runnable(given.data, given.runs):
        name, budget, seconds = words.split(":")
        runs = []
        for number in given.instances:
            problem = given.data, name, number, int(budget)
            ours, peak = in_fresh_process(run, *problem, float(seconds), None)
            allowed = min(1.05 * given.ratio * ours.seconds, given.rival_seconds)
            beside = [
                in_words(in_fresh_process(run, *problem, allowed, rival)[0], ours) if allowed else "–"
                for rival in ("lwp-dp", f"ksp-{name}")
            ]
            cost = f"{ours.cost:,.2f}" if ours.cost else "no plan"
            row(f"{name} {number}", budget, cost, percent(ours.gap), f"{ours.seconds:.1f}", peak, *beside)
            runs.append(ours)
        if len(runs) > 1 and len(gaps := [own.gap for own in runs if own.gap is not None]) == len(runs):
            proven, taken = sum(own.is_finished for own in runs), mean(own.seconds for own in runs)
            row(f"{name}, mean", budget, f"{proven} proven", percent(mean(gaps)), f"{taken:.1f}", "", "", "")


if __name__ == "__main__":
    main()
