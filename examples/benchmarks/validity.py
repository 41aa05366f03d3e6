"""The check of big-Ms on the paper's grids: its time and memory, and the verdict on each strategy."""

from pathlib import Path
from typing import Any

from common import CLASSES, header, in_fresh_process, instance, parser, reference, row, runnable

import ots_framework as ots
from ots_framework.checks.big_ms.check import cost_within_big_ms
from ots_framework.checks.big_ms.needs import Needs
from ots_framework.checks.big_ms.rounds import decide
from ots_framework.checks.big_ms.verdicts import Verdicts
from ots_framework.common.runtime import Deadline, available_cores
from ots_framework.search.solving.approach import as_strategy
from ots_framework.strategies.registry import STRATEGIES

RUNS = ["118N:ksp:45:30", "118N:ksp:3:30", "118N:lwp-dp:45:30", "300N:ksp:45:110"]
BUDGET = 45
# These take the paper's settings for each class. They come first, and get the long searches.
TUNED = ("ksp", "knn")


def strategy_for(name: str, instance_class: str) -> ots.BigMStrategy:
    return as_strategy(f"{name}-{instance_class}" if name in TUNED else name)


def checked(data: Path, run: str) -> list[Any]:
    name, strategy, max_open, seconds = run.split(":")
    subject, grid = strategy_for(strategy, name), instance(data, name)
    check = ots.check_big_ms(subject, grid, max_open=int(max_open), time_limit=float(seconds))
    worst = f"{check.witnesses[0].factor:.2f}" if check.witnesses else "–"
    return [name, strategy, max_open, *check.counts.values(), worst, f"{check.seconds['total']:.1f}"]


def verdicts_on_class(data: Path, name: str, strategies: list[str], seconds: float) -> list[str]:
    """A cell for each strategy. Needs do not depend on the strategy, so each search adds to the last."""
    problem = ots.Problem(instance(data, name), max_open=BUDGET)
    known = [
        entry["best_plan"].split() for entry in reference(data, "best-known.csv") if entry["class"] == name
    ]
    best = ots.solve(problem, start=known[0], search=[]) if known else ots.solve(problem)
    needs, cells = Needs(problem), []
    for strategy in strategies:
        big_m = strategy_for(strategy, name).compute(problem, time_limit=seconds)
        verdicts, deadline = Verdicts(needs, big_m), Deadline(seconds if strategy in TUNED else seconds / 10)
        context = ots.Context(problem.grid, max_open=BUDGET, threads=available_cores(), deadline=deadline)
        decide(verdicts, context, [best.plan])
        for branch in verdicts.branches:
            verdicts.confirm(branch)
        factors = [witness.factor for witness in verdicts.witnesses.values()]
        within = cost_within_big_ms(best, big_m)
        harm = (
            "no dispatch"
            if within is None
            else "kept"
            if within == best.cost
            else f"+{within / best.cost - 1:.2%}"
        )
        found = f"{len(factors)}, ×{max(factors):,.1f}" if factors else "0"
        unknown = f" ({len(verdicts.undecided())} unknown)" if verdicts.undecided() else ""
        cells.append(f"{found}{unknown}; {harm}{'' if big_m.complete else ' †'}")
    return cells


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--runs", nargs="*", default=RUNS, help="CLASS:STRATEGY:MAX_OPEN:SECONDS")
    options.add_argument("--classes", nargs="*", default=CLASSES, choices=CLASSES)
    options.add_argument(
        "--strategies", nargs="+", default=sorted(STRATEGIES, key=lambda name: name not in TUNED)
    )
    options.add_argument("--seconds", type=float, default=30, help="for each strategy, and for each search")
    given = options.parse_args()

    header(
        "instance", "strategy", "openings", "too small", "unknown", "safe", "worst factor", "seconds", "MB"
    )
    for run in runnable(given.data, given.runs):
        cells, peak = in_fresh_process(checked, given.data, run)
        row(*cells, peak)
    print()
    classes = runnable(given.data, given.classes)
    columns = [verdicts_on_class(given.data, name, given.strategies, given.seconds) for name in classes]
    header("strategy", *classes)
    for cells in zip(given.strategies, *columns, strict=True):
        row(*cells)


if __name__ == "__main__":
    main()
