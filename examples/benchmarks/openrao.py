"""Openings for the worst overload under outages: this package beside OpenRAO, on one pypowsybl network.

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
    """PowSyBl reads MATPOWER's binary files only."""
    with tempfile.TemporaryDirectory() as folder:
        savemat(binary := Path(folder) / "case.mat", {"mpc": case_fields(ots.read_grid(case))})
        network = pypowsybl.network.load(binary)
    # OpenRAO reads no limit in MW on a branch that has none in amperes. These never bind.
    limits = network.get_operational_limits().reset_index().query("acceptable_duration == -1")
    currents = limits.assign(type="CURRENT", value=1e12)
    columns = ["side", "name", "type", "value", "acceptable_duration", "group_name"]
    network.create_operational_limits(currents.set_index("element_id")[columns])
    return network


def as_file(content: dict[str, Any]) -> io.BytesIO:
    return io.BytesIO(json.dumps(content).encode())


def limit(branch: ots.Branch, outage: str | None) -> float:
    return branch.rating * (EMERGENCY_FACTOR if outage else 1)


def crac(grid: ots.Grid, outages: list[str]) -> io.BytesIO:
    """OpenRAO's statement of the problem. Whatever may be lost may also be opened."""
    limits = [
        {
            "id": f"{branch.id} after {outage}",
            "networkElementId": branch.id,
            "instant": "outage" if outage else "preventive",
            "optimized": True,
            "monitored": False,
            "thresholds": [{"unit": "megawatt", "side": 1, "min": -mw, "max": mw}],
        }
        | ({"contingencyId": f"loss of {outage}"} if outage else {})
        for outage in [None, *outages]
        for branch in grid.branches
        if branch.id != outage and (mw := limit(branch, outage)) < float("inf")
    ]
    openings = [
        {
            "id": branch,
            "name": branch,
            "onInstantUsageRules": [{"instant": "preventive", "usageMethod": "available"}],
            "terminalsConnectionActions": [{"networkElementId": branch, "actionType": "open"}],
        }
        for branch in outages
    ]
    content = {
        "type": "CRAC",
        "version": "2.6",
        "id": grid.name,
        "name": grid.name,
        "instants": [{"id": name, "kind": name.upper()} for name in ("preventive", "outage")],
        "networkElementsNamePerId": {},
        "contingencies": [{"id": f"loss of {lost}", "networkElementsIds": [lost]} for lost in outages],
        "flowCnecs": limits,
        "networkActions": openings,
    }
    return as_file(content)


def rao_parameters(openings: int) -> rao.Parameters:
    """The largest least margin is the least worst overload."""
    load_flow = {"version": "1.10", "dc": True, "distributedSlack": False}
    search = {
        "topological-actions-optimization": {"max-preventive-search-tree-depth": openings},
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


def by_openrao(network: Any, grid: ots.Grid, outages: list[str], openings: int) -> tuple[list[str], float]:
    parameters = rao_parameters(openings)
    stated = rao.Crac.from_buffer_source(network, crac(grid, outages), "crac.json")
    started = time.perf_counter()
    result = rao.create_rao().run(stated, network, parameters, rao_provider="FastRao")
    seconds = time.perf_counter() - started
    return sorted(set(result.get_network_action_results().reset_index()["remedial_action_id"])), seconds


def worst_overload(network: Any, grid: ots.Grid, outages: list[str], plan: list[str]) -> float:
    for branch in plan:
        network.update_branches(id=branch, connected1=False, connected2=False)
    analysis = pypowsybl.security.create_analysis()
    analysis.add_single_element_contingencies(outages)
    analysis.add_monitored_elements(branch_ids=[branch.id for branch in grid.branches])
    flows = analysis.run_dc(network, DC).branch_results["p1"].dropna()
    branches = {branch.id: branch for branch in grid.branches}
    return max(abs(mw) - limit(branches[branch], outage) for (outage, *_, branch), mw in flows.items())


def main() -> None:
    options = parser(__doc__)
    options.add_argument(
        "--case", type=Path, help="a MATPOWER case with its dispatch; by default PGLib's of 118 buses"
    )
    options.add_argument("--openings", type=int, default=3)
    given = options.parse_args()
    warnings.simplefilter("ignore", ots.InputWarning)
    case = given.case or dispatched_118()

    network = network_from(case)
    grid = ots.read_grid(network)
    problem = ots.Problem(
        grid,
        max_open=given.openings,
        hold_dispatch=True,
        security=ots.Security(emergency_factor=EMERGENCY_FACTOR, islanding="skip"),
        allow_worse=True,
        slack="reference",
        overload_price=1,
        overload_measure="worst",
    )
    outages = list(grid.network.ids(grid.network.openable))
    solve, started = ots.solve, time.perf_counter()
    result = solve(problem, gap=1e-6, threads=1)
    ours = time.perf_counter() - started
    plan, theirs = by_openrao(network, grid, outages, given.openings)

    header("method", "openings", "worst overload", "proven", "seconds", "ratio")
    for method, opened, is_proven, seconds in [
        ("ots_framework", list(result.open_branches), result.status == "optimal", ours),
        ("OpenRAO's FastRao", plan, False, theirs),
    ]:
        worst = worst_overload(network_from(case), grid, outages, opened)
        figures = f"{worst:.2f} MW", "yes" if is_proven else "no", f"{seconds:.1f}", f"{seconds / ours:.0f}"
        row(method, ", ".join(opened), *figures)


if __name__ == "__main__":
    main()
