"""Bus splits: the time and memory to each proof, and the same on Gurobi where its free licence allows."""

from pathlib import Path

from common import command, header, in_fresh_process, parser, percent, reference, row, seconds_of, short

API_57, API_118 = "pglib_opf_case57_ieee__api", "pglib_opf_case118_ieee__api"
ALL, PRICED = "--split-buses all --max-open", "--secure --emergency-factor 1.25 --overload-price 1000"
PROBLEMS = [
    f"pglib_opf_case30_ieee {ALL} 1",
    *(f"{case} {ALL} {budget}" for case in (API_57, API_118) for budget in (1, 2, 3)),
    f"{API_118} --split-buses 15,37,69,77 --max-open 3",
    f"pglib_opf_case162_ieee_dtc {ALL} 1",
    f"pglib_opf_case1354_pegase__api {ALL} 1",
    f"pglib_opf_case39_epri {ALL} 2 {PRICED}",
    f"{API_57} {ALL} 2 {PRICED}",
    f"pglib_opf_case118_ieee {ALL} 1 {PRICED}",
    f"{API_118} {ALL} 1 {PRICED}",
    f"case118_dispatched.m {ALL} 1 {PRICED} --hold-dispatch --islanding skip --allow-worse",
]
# Gurobi is stopped once it has taken so many times as long.
RATIO = 30


def on_gurobi(data: Path, words: str, seconds: float) -> str:
    options = f"--strategy spanning-tree --solver gurobi --gap 1e-6 --time-limit {RATIO * seconds + 1}"
    answer, _ = in_fresh_process(command, data, f"solve {words} {options}")
    if answer is None:
        return "too large"
    ratio = answer["seconds"]["total"] / seconds
    return f"{ratio:.0f}" if answer["status"] == "optimal" else f"over {RATIO}"


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--containing", default="", help="only the problems with this text")
    options.add_argument("--seconds", type=float, default=60)
    options.add_argument("--gurobi", action="store_true", help="also give Gurobi's time over ours")
    given = options.parse_args()

    rows = reference(given.data, "split-optima.csv")
    known = {f"{entry['case']} {entry['options']}": float(entry["optimal_cost"]) for entry in rows}
    header("problem", "cost", "above reference", "proven gap", "seconds", "MB", "Gurobi over ours")
    for words in (words for words in PROBLEMS if given.containing in words):
        limit = f"--gap 1e-6 --time-limit {given.seconds}"
        answer, peak = in_fresh_process(command, given.data, f"solve {words} {limit}")
        cost, seconds = answer["cost"], seconds_of(answer)
        ratio = (
            on_gurobi(given.data, words, seconds) if given.gurobi and answer["status"] == "optimal" else "–"
        )
        above = percent(cost / known[words] - 1 if words in known else None, 4)
        row(short(words), f"{cost:,.2f}", above, percent(answer["gap"]), f"{seconds:.1f}", peak, ratio)


if __name__ == "__main__":
    main()
