"""The warm oracle against the plain one, and the time and memory of each big-M strategy."""

import time
from pathlib import Path

import numpy as np
from common import header, in_fresh_process, instance, parser, row, runnable

import ots_framework as ots

STRATEGIES = {
    "ksp": ots.KShortestPaths(),
    "knn": ots.NearestNeighbours(),
    "lwp-dp": ots.ExactLongestPath(),
    "lwp-relaxed": ots.RelaxedLongestPath(),
    "budget": ots.BudgetedPaths(),
    "obbt": ots.CostBoundedTightening(),
    "tbt": ots.TopologicalTightening(),
}
# The paper's budget is 45. This strategy gains on the longest path only where few branches open.
OPENINGS = {"budget": (2, 5, 10, 25)}


def seconds_per_opf(oracle: ots.OPFOracle, count: int) -> float:
    """Over topologies with three random branches open, new ones each time."""
    rng, ids = np.random.default_rng(0), oracle.network.ids(oracle.network.openable)
    oracle.solve()
    started = time.perf_counter()
    for _ in range(count):
        oracle.solve(rng.choice(ids, 3, replace=False).tolist())
    return (time.perf_counter() - started) / count


def compute(data: Path, name: str, strategy: str, max_open: int) -> tuple[float, float]:
    grid = instance(data, name)
    big_m = STRATEGIES[strategy].compute(grid, max_open=max_open)
    return big_m.seconds, float((big_m.values / ots.ExactLongestPath().compute(grid).values).mean())


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--classes", nargs="+", default=["118N", "300N"])
    options.add_argument("--strategies", nargs="+", default=list(STRATEGIES), choices=STRATEGIES)
    given = options.parse_args()
    classes = runnable(given.data, given.classes)

    header("instance", "warm oracle", "rebuilt in linopy", "ratio")
    for name in classes:
        grid = instance(given.data, name)
        warm, plain = (
            seconds_per_opf(ots.WarmOracle(grid), 500),
            seconds_per_opf(ots.LinopyOracle(grid), 10),
        )
        row(name, f"{1000 * warm:.2f} ms", f"{1000 * plain:.0f} ms", f"{plain / warm:.0f}")
    print()
    header("instance", "strategy", "openings", "all big-Ms", "mean M over LWP", "MB")
    for name in classes:
        for strategy in given.strategies:
            for max_open in OPENINGS.get(strategy, (45,)):
                (seconds, ratio), peak = in_fresh_process(compute, given.data, name, strategy, max_open)
                row(name, strategy, max_open, f"{seconds:.2f} s", f"{ratio:.0%}", peak)


if __name__ == "__main__":
    main()
