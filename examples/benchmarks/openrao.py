"""Actions for the worst overload under outages: this package beside OpenRAO, on one pypowsybl network.

Each has one core, and its time runs from its inputs in memory to its plan. PowSyBl's own DC security
analysis then gives the worst overload of both plans.

OpenRAO has more plans to choose from: it may leave a bus on one branch, whose loss then cuts the bus off.
This package refuses such a plan, so its proven optimum can be the higher of the two.
"""

import io
import json
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import pypowsybl
from common import dispatched_118, header, parser, row
from pypowsybl import rao
from scipy.io import savemat

import ots_framework as ots
from ots_framework.io.matpower.write import case_fields

EMERGENCY_FACTOR = 1.25
DC = pypowsybl.loadflow.Parameters(distributed_slack=False)


def network_from(case: Path) -> Any:
    if case.suffix == ".m":  # PowSyBl reads MATPOWER's binary files only.
        with tempfile.TemporaryDirectory() as folder:
            savemat(binary := Path(folder) / "case.mat", {"mpc": case_fields(ots.read_grid(case))})
            network = pypowsybl.network.load(binary)
    else:
        network = pypowsybl.network.load(case)
    # OpenRAO reads no limit in MW on a branch that has none in amperes. These never bind.
    limits = network.get_operational_limits().reset_index().query("acceptable_duration == -1")
    if "CURRENT" not in set(limits["type"]):
        columns = ["side", "name", "type", "value", "acceptable_duration", "group_name"]
        network.create_operational_limits(
            limits.assign(type="CURRENT", value=1e12).set_index("element_id")[columns]
        )
    return network


def as_file(content: dict[str, Any]) -> io.BytesIO:
    return io.BytesIO(json.dumps(content).encode())


def limit(problem: ots.Problem, branch: ots.Branch, outage: str | None) -> float:
    return branch.rating * (problem.emergency_factor if outage else 1)


def lost_in(problem: ots.Problem) -> dict[str, list[str]]:
    """The branches of each outage."""
    ids = problem.network.branch_ids
    return {f"loss of {own.label}": [ids[at] for at in own.branches] for own in problem.outages.each}


def crac(problem: ots.Problem) -> io.BytesIO:
    """OpenRAO's statement of the problem."""
    grid, network, outages = problem.grid, problem.network, lost_in(problem)
    limits = [
        {
            "id": f"{branch.id} after {outage}",
            "networkElementId": branch.id,
            "instant": "outage" if outage else "preventive",
            "optimized": True,
            "monitored": False,
            "thresholds": [{"unit": "megawatt", "side": 1, "min": -mw, "max": mw}],
        }
        | ({"contingencyId": outage} if outage else {})
        for outage in [None, *outages]
        for branch in map(grid.branch, network.branch_ids)
        if branch.id not in outages.get(outage, ()) and (mw := limit(problem, branch, outage)) < float("inf")
    ]

    def action(branch: str) -> dict[str, Any]:
        return {
            "id": branch,
            "name": branch,
            "onInstantUsageRules": [{"instant": "preventive", "usageMethod": "available"}],
        }

    switching = [
        action(branch)
        | {
            "terminalsConnectionActions": [
                {
                    "networkElementId": branch,
                    "actionType": "close" if branch in problem.closable_branches else "open",
                }
            ]
        }
        for branch in network.ids(network.openable)
    ]
    shifters = [
        action(f"move {own.id}")
        | {
            "networkElementId": own.id,
            "ranges": [
                {"min": own.steps[0].position, "max": own.steps[-1].position, "rangeType": "absolute"}
            ],
        }
        for own in map(grid.branch, problem.move_shifters or ())
    ]
    content = {
        "type": "CRAC",
        "version": "2.6",
        "id": grid.name,
        "name": grid.name,
        "instants": [{"id": name, "kind": name.upper()} for name in ("preventive", "outage")],
        "networkElementsNamePerId": {},
        "contingencies": [{"id": name, "networkElementsIds": lost} for name, lost in outages.items()],
        "flowCnecs": limits,
        "networkActions": switching,
        "pstRangeActions": shifters,
    }
    return as_file(content)


def rao_parameters(actions: int) -> rao.Parameters:
    """The largest least margin is the least worst overload."""
    load_flow = {"version": "1.10", "dc": True, "distributedSlack": False}
    search = {
        "topological-actions-optimization": {"max-preventive-search-tree-depth": actions},
        "multi-threading": {"available-cpus": 1},
        "load-flow-and-sensitivity-computation": {
            "sensitivity-parameters": {"version": "1.0", "load-flow-parameters": load_flow}
        },
    }
    content = {
        "version": rao.Parameters().to_json()["version"],
        "objective-function": {"type": "MAX_MIN_MARGIN"},
        "topological-actions-optimization": {"absolute-minimum-impact-threshold": 0.01},
        "extensions": {"open-rao-search-tree-parameters": search},
    }
    return rao.Parameters.from_buffer_source(as_file(content))


def by_openrao(network: Any, problem: ots.Problem) -> tuple[ots.Plan, float]:
    parameters = rao_parameters(problem.max_open)
    stated = rao.Crac.from_buffer_source(network, crac(problem), "crac.json")
    started = time.perf_counter()
    result = rao.create_rao().run(stated, network, parameters, rao_provider="FastRao")
    seconds = time.perf_counter() - started
    switched = sorted(set(result.get_network_action_results().reset_index()["remedial_action_id"]))
    moved = result.get_pst_range_action_results().reset_index()
    shifters = [name.removeprefix("move ") for name in moved["remedial_action_id"]]
    taps = map(ots.Tap, shifters, moved["optimized_tap"].tolist())
    return ots.Plan(
        [*(ots.Closing(own) if own in problem.closable_branches else own for own in switched), *taps]
    ), seconds


def worst_overload(network: Any, problem: ots.Problem, plan: ots.Plan) -> float:
    for branch in (*plan.open_branches, *plan.close_branches):
        closes = branch in plan.close_branches
        network.update_branches(id=branch, connected1=closes, connected2=closes)
    for move in plan.taps:
        network.update_phase_tap_changers(id=move.branch, tap=move.tap)
    analysis = pypowsybl.security.create_analysis()
    for name, lost in lost_in(problem).items():
        analysis.add_multiple_elements_contingency(lost, name)
    analysis.add_monitored_elements(branch_ids=list(problem.network.branch_ids))
    flows = analysis.run_dc(network, DC).branch_results["p1"].dropna()
    return max(
        0.0,
        *(
            abs(mw) - limit(problem, problem.grid.branch(branch), outage)
            for (outage, *_, branch), mw in flows.items()
        ),
    )


def compare(case: Path, security: Callable[[ots.Grid], ots.Security], **actions: Any) -> None:
    grid = ots.read_grid(network := network_from(case))
    held = {"hold_dispatch": True, "allow_worse": True, "slack": "reference"}
    problem = ots.Problem(
        grid, security=security(grid), overload_price=1, overload_measure="worst", **held, **actions
    )
    solve, started = ots.solve, time.perf_counter()
    result = solve(problem, gap=1e-6, threads=1)
    ours = time.perf_counter() - started
    plan, theirs = by_openrao(network, problem)
    for method, taken, is_proven, seconds in [
        ("ots_framework", result.plan, result.status == "optimal", ours),
        ("OpenRAO's FastRao", plan, False, theirs),
    ]:
        worst = worst_overload(network_from(case), problem, taken)
        figures = f"{worst:.2f} MW", "yes" if is_proven else "no", f"{seconds:.2f}", f"{seconds / ours:.1f}"
        row(case.name, method, ", ".join(action.typed for action in taken), *figures)


def main() -> None:
    options = parser(__doc__)
    options.add_argument(
        "--case", type=Path, help="a MATPOWER case with its dispatch; by default PGLib's of 118 buses"
    )
    options.add_argument("--openings", type=int, default=3)
    options.add_argument(
        "--taps", action="store_true", help="compare on the reference data's grids with shifters"
    )
    given = options.parse_args()
    warnings.simplefilter("ignore", ots.InputWarning)
    header("grid", "method", "actions", "worst overload", "proven", "seconds", "ratio")

    def textbook(_: ots.Grid) -> ots.Security:
        return ots.Security(emergency_factor=EMERGENCY_FACTOR, islanding="skip")

    if not given.taps:
        compare(given.case or dispatched_118(), textbook, max_open=given.openings)
        return
    listed = partial(ots.read_outages, given.data / "operators" / "openrao_crac.json")
    compare(
        given.data / "operators" / "12_node_network.uct",
        lambda grid: ots.Security(listed(grid), 1.0),
        max_open=1,
        closable="all",
        move_shifters="all",
    )
    compare(given.data / "actions" / "shifters.xiidm", textbook, max_open=1, move_shifters="all")


if __name__ == "__main__":
    main()
