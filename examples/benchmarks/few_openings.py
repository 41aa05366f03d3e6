"""Small budgets: the time to a proof on HiGHS, beside one MILP with exact longest paths on Gurobi."""

from common import command, header, in_fresh_process, parser, percent, row, runnable, seconds_of, short

SMALL = {
    "57_ieee__api": (3, 4, 5),
    "118_ieee__api": (2, 3, 4),
    "162_ieee_dtc": (3,),
    "240_pserc": (3,),
    "300_ieee": (3,),
    "588_sdet": (3,),
    "1354_pegase__api": (2,),
    "2383wp_k": (2,),
}


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--only", choices=["small", "larger"])
    options.add_argument("--cases", nargs="+", default=list(SMALL), choices=SMALL)
    options.add_argument("--seconds", type=float, default=60)
    options.add_argument("--ratio", type=float, default=30, help="stop Gurobi at this multiple; 0 for none")
    given = options.parse_args()
    runs = [
        (f"pglib_opf_case{case}", k) for case in given.cases for k in SMALL[case] if given.only != "larger"
    ]
    if given.only != "small":
        runs += [("pglib_opf_case118_ieee__api", 5), ("pglib_opf_case118_ieee__api", 10)]
        runs += [("118N", 10), ("300N", 10)]

    header("case", "openings", "cost", "proven gap", "seconds", "MB", "Gurobi's gap", "its seconds", "ratio")
    for name, budget in runnable(given.data, runs):
        case = name
        if name.endswith("N"):
            folder = given.data / "dc-ots-instances" / f"{name[:3]}bus_data"
            case = f"'{folder}' --demand '{folder}/para_tune_loads/load_factor_100_percent/Bus_Data_1.csv'"
        words = f"solve {case} --max-open {budget} --gap 1e-6 --time-limit"
        ours, peak = in_fresh_process(command, given.data, f"{words} {given.seconds}")
        seconds, theirs, beside = seconds_of(ours), None, ["–"] * 3
        if budget <= 4 and given.ratio:
            rival = f"{words} {1.05 * given.ratio * seconds} --strategy lwp-dp --solver gurobi"
            theirs, _ = in_fresh_process(command, given.data, rival)
        if theirs:
            taken, at_least = seconds_of(theirs), "" if theirs["status"] == "optimal" else "over "
            beside = [percent(theirs["gap"]), f"{taken:.1f}", f"{at_least}{taken / seconds:.0f}"]
        row(
            short(name), budget, f"{ours['cost']:,.2f}", percent(ours["gap"]), f"{seconds:.1f}", peak, *beside
        )


if __name__ == "__main__":
    main()
