"""Secure plans, and plans with rules, opening costs or priced overloads: the time to a proof on HiGHS."""

from common import parser, proof_table

HARD = "--emergency-factor 1.25"
PRICED = f"--secure {HARD} --overload-price 1000"
API_118 = "pglib_opf_case118_ieee__api"
GROUPS = {
    "intact": [
        f"{API_118} --max-open 3 --opening-cost 6000",
        f"{API_118} --max-open 3 --opening-cost 3000",
        f"{API_118} --max-open 3 --at-most 1:12,37",
        "pglib_opf_case30_ieee__api --max-open 3 --overload-price 100",
        f"{API_118} --max-open 3 --overload-price 100",
    ],
    "secure": [
        f"pglib_opf_case57_ieee__api --max-open 3 --secure {HARD}",
        f"case118Blumsack.m --max-open 3 --outages-file blumsack-outages.csv {HARD}",
        f"case118Blumsack.m --max-open 3 --secure {HARD} --overload-price 10",
        f"pglib_opf_case39_epri --max-open 3 {PRICED}",
        f"pglib_opf_case118_ieee --max-open 3 {PRICED}",
        f"{API_118} --max-open 3 {PRICED}",
        f"pglib_opf_case162_ieee_dtc --max-open 2 {PRICED}",
        f"pglib_opf_case300_ieee --max-open 2 {PRICED}",
        f"pglib_opf_case588_sdet --max-open 2 {PRICED}",
        f"pglib_opf_case1354_pegase --max-open 1 {PRICED}",
        f"case118_dispatched.m --max-open 3 {PRICED} --hold-dispatch --islanding skip --allow-worse",
    ],
    "large": [
        f"{API_118} --max-open 10 {PRICED} --strategy greedy",
        f"{API_118} --max-open 10 {PRICED}",
        f"pglib_opf_case2869_pegase__api --max-open 3 {PRICED} --time-limit 120",
    ],
}


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--groups", nargs="+", default=list(GROUPS), choices=GROUPS)
    options.add_argument("--containing", default="", help="only the problems with this text")
    options.add_argument("--seconds", type=float, default=60)
    given = options.parse_args()
    chosen = [words for group in given.groups for words in GROUPS[group] if given.containing in words]
    proof_table(given.data, chosen, given.seconds)


if __name__ == "__main__":
    main()
