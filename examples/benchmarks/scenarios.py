"""One plan for many demands: the time to a proof on HiGHS, and how it grows with their number."""

from common import command, header, in_fresh_process, parser, percent, proof_table, row, seconds_of

API_118 = "pglib_opf_case118_ieee__api --max-open 3"
PAPER = "dc-ots-instances/{0}bus_data --max-open {1} --scenarios dc-ots-instances/{0}bus_data/{2}"
LOADS = "para_tune_loads/load_factor_{}_percent"
PROBLEMS = [
    f"{API_118} --scenarios 8 --level 0.97",
    f"{API_118} --scenarios 8 --level 0.97 --overload-price 1000",
    PAPER.format(118, 3, LOADS.format(100)),
    PAPER.format(118, 3, LOADS.format(105)),
    PAPER.format(300, 2, LOADS.format(95)) + " --overload-price 1000",
    "scigrid-de.nc --max-open 3 --snapshots all --leave-out-unmodelled --time-limit 120",
]


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--only", choices=["problems", "growth"])
    options.add_argument("--counts", nargs="+", type=int, default=[1, 20, 200])
    options.add_argument("--seconds", type=float, default=60)
    given = options.parse_args()
    if given.only != "growth":
        proof_table(given.data, PROBLEMS, given.seconds)
        print()
    if given.only != "problems":
        header("random demands", "proven gap", "seconds", "over the row above", "whole solve", "MB")
        before = None
        for count in given.counts:
            words = (
                f"solve {API_118} --scenarios {count} --level 0.97 --gap 1e-6 --time-limit {given.seconds}"
            )
            answer, peak = in_fresh_process(command, given.data, words)
            seconds, whole = seconds_of(answer), answer["seconds"]["total"]
            growth = f"{seconds / before:.1f}" if before else "–"
            row(count, percent(answer["gap"]), f"{seconds:.1f}", growth, f"{whole:.1f}", peak)
            before = seconds


if __name__ == "__main__":
    main()
