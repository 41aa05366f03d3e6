"""The default solve against greedy on large PGLib cases, at most 10 open, and N-1 screening."""

import time

from common import header, in_fresh_process, parser, percent, row

import ots_framework as ots

CASES = ["case1354_pegase__api", "case2383wp_k", "case2869_pegase__api", "case10000_goc"]


def run(case: str, strategy: str | None, seconds: float) -> list[str]:
    grid = ots.read_grid(f"pglib_opf_{case}")
    started = time.perf_counter()
    result = ots.solve(grid, strategy=strategy, max_open=10, time_limit=seconds)
    solved = time.perf_counter()
    screening = "–"
    if strategy is None and len(grid.buses) < 5000:
        ots.screen_outages(result)
        screening = f"{time.perf_counter() - solved:.1f} s"
    saving = f"{result.saving:,.0f} ({percent(result.saving_share)})"
    return [saving, percent(result.gap), f"{solved - started:.1f} s", screening]


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--cases", nargs="+", default=CASES)
    options.add_argument("--seconds", type=float, default=120)
    given = options.parse_args()
    header("case", "method", "saving per hour", "proven gap", "wall time", "N-1 screening", "MB")
    for case in given.cases:
        for strategy in ("greedy", None):
            cells, peak = in_fresh_process(run, case, strategy, given.seconds)
            row(case, strategy or "default", *cells, peak)


if __name__ == "__main__":
    main()
