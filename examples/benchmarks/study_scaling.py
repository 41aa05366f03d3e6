"""Two workers against one on the same study, and the time to resume a finished one."""

import tempfile
import time

from common import header, parser, row

import ots_framework as ots


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--case", default="pglib_opf_case39_epri__api")
    options.add_argument("--scenarios", type=int, default=40)
    options.add_argument("--runs", type=int, default=1000, help="the size of the study to resume")
    given = options.parse_args()

    header("workers", "wall time", "speed-up", "same costs and big-Ms")
    studies = []
    for workers in (1, 2):
        started = time.perf_counter()
        demands = ots.RandomDemand(given.scenarios, level=0.97)
        results = ots.compare(given.case, ["ksp", "knn"], scenarios=demands, max_open=3, workers=workers)
        studies.append((time.perf_counter() - started, results[["cost", "m_ratio_mean", "m_ratio_std"]]))
        (alone, expected), (seconds, found) = studies[0], studies[-1]
        row(workers, f"{seconds:.1f} s", f"{alone / seconds:.2f}", found.equals(expected))

    with tempfile.TemporaryDirectory() as folder:
        for attempt in ("Running", "Resuming"):
            started = time.perf_counter()
            ots.compare("paper14", "greedy", scenarios=given.runs, out=folder)
            print(f"\n{attempt} {given.runs:,} runs took {time.perf_counter() - started:.1f} s.")


if __name__ == "__main__":
    main()
