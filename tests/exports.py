"""Random grids written as real exports write them, and a judge of what a solve claims about them.

`python -m tests.exports 0 5000` is the long profile.
"""

import math
import sys
from collections import Counter
from functools import lru_cache

import numpy as np

import ots_framework as ots
from ots_framework.testing import GroundTruth


def exported_grid(seed):
    """6 to 9 buses. In turn: ±1e9 MW sources; 1e10 for unrated; 99999 beside x = 1e-5; all of these."""
    rng, kind = np.random.default_rng(seed), seed % 4
    size = int(rng.integers(6, 10))
    buses = [ots.Bus(n + 1, 0 if rng.random() < 0.3 else round(rng.uniform(5, 45), 1)) for n in range(size)]
    ends = [(n + 1, rng.integers(1, n + 1)) for n in range(1, size)]
    ends += [rng.choice(size, 2, replace=False) + 1 for _ in range(rng.integers(3, 6))]
    unrated = [math.inf, 1e10, 99_999, [1e10, 99_999, math.inf][seed % 3]][kind]
    branches = [
        ots.Branch(
            n,
            *pair,
            1e-5 if kind >= 2 and rng.random() < 0.2 else round(rng.uniform(0.02, 0.4), 4),
            unrated if rng.random() < 0.4 else round(rng.uniform(15, 90), 1),
        )
        for n, pair in enumerate(ends, 1)
    ]
    ranges = [(int(rng.uniform(60, 150)), 0) for _ in range(3)]
    if kind in (0, 3):
        ranges[:2] = (1e9, -1e9), (1e9, 0) if rng.random() < 0.5 else ranges[1]
    at = rng.choice(size, 3, replace=False) + 1
    units = [ots.Generator(n + 1, at[n], round(rng.uniform(10, 60), 1), *ranges[n]) for n in range(3)]
    return ots.Grid(buses, branches, units)


@lru_cache(maxsize=1)
def _optimum(grid):
    return GroundTruth(grid, 2).optimum


def judge(grid, strategy):
    """Either "false", "unproven", "optimal" or "infeasible". A bound that had to be withdrawn is false."""
    result = ots.solve(grid, strategy=strategy, max_open=2, gap=1e-6, threads=1)
    if (optimum := _optimum(grid)) is None:
        return {"infeasible": "infeasible", "no_solution": "unproven"}.get(result.status, "false")
    slack = 1e-5 * (1 + abs(optimum))
    if (
        result.status == "infeasible"
        or (result.lower_bound or -math.inf) > optimum + slack
        or (result.cost or math.inf) < optimum - slack
        or any("withdrawn" in note for note in result.notes)
    ):
        return "false"
    return "optimal" if result.status == "optimal" else "unproven"


if __name__ == "__main__":
    tally = Counter()
    for seed in range(*map(int, sys.argv[1:])):
        for method in ("default", "lwp-dp"):
            tally[method, verdict := judge(exported_grid(seed), method)] += 1
            if verdict in ("false", "unproven"):
                print(seed, method, verdict, flush=True)
    print(*(f"{method}: {count} {verdict}" for (method, verdict), count in sorted(tally.items())), sep="\n")
    sys.exit(any(verdict == "false" for _, verdict in tally))
