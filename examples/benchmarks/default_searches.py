"""What each search of the default contributes: the default beside itself without that search."""

from pathlib import Path
from typing import Any

from common import header, in_fresh_process, instance, parser, percent, row, runnable

import ots_framework as ots
from ots_framework.common.runtime import Deadline, available_cores
from ots_framework.search.solving.default_searches import default_searches

SECURE = {"security": ots.Security(emergency_factor=1.25)}
PROBLEMS: dict[str, tuple[str, dict[str, Any]]] = {
    "118_ieee__api, 5": ("118_ieee__api", {"max_open": 5}),
    "118_ieee__api, 10": ("118_ieee__api", {"max_open": 10}),
    "118H, 45": ("118H", {"max_open": 45}),
    "300N, 45": ("300N", {"max_open": 45}),
    "1354_pegase__api, 10": ("1354_pegase__api", {"max_open": 10}),
    "2383wp_k, 10": ("2383wp_k", {"max_open": 10}),
    "2869_pegase__api, 10": ("2869_pegase__api", {"max_open": 10}),
    "10000_goc, 10": ("10000_goc", {"max_open": 10}),
    "118_ieee__api, 10, scenarios": (
        "118_ieee__api",
        {"max_open": 10, "scenarios": ots.RandomDemand(8, 0.97)},
    ),
    "118_ieee, 10, secure": ("118_ieee", {"max_open": 10, "overload_price": 1000, **SECURE}),
    "118N, 45, scenarios": ("118N", {"max_open": 45, "scenarios": ots.RandomDemand(4, 0.97)}),
}


def problem_named(data: Path, name: str) -> ots.Problem:
    case, fields = PROBLEMS[name]
    return ots.Problem(
        ots.read_grid(f"pglib_opf_case{case}") if "_" in case else instance(data, case), **fields
    )


def variants(problem: ots.Problem, seconds: float) -> dict[str, list[ots.Search]]:
    searches = default_searches(
        ots.SearchState(problem, deadline=Deadline(seconds), threads=available_cores())
    )
    found = {"the default": searches}
    for kind in dict.fromkeys(map(type, searches)):
        found[f"without {kind.__name__}"] = [search for search in searches if type(search) is not kind]
    if "without Annealing" in found:
        found["Swaps for Annealing"] = [*found["without Annealing"], ots.Swaps()]
    return found


def solved(data: Path, name: str, variant: str, seconds: float) -> tuple[Any, ...]:
    problem = problem_named(data, name)
    result = ots.solve(problem, search=variants(problem, seconds)[variant], time_limit=seconds)
    return result.cost, result.lower_bound, result.gap, result.seconds["total"]


if __name__ == "__main__":
    options = parser(__doc__)
    options.add_argument("--containing", default="", help="only the problems with this text")
    options.add_argument("--seconds", type=float, default=20)
    given = options.parse_args()
    header("problem", "searches", "cost", "bound", "proven gap", "seconds")
    for name in runnable(given.data, (name for name in PROBLEMS if given.containing in name)):
        for variant in variants(problem_named(given.data, name), given.seconds):
            (cost, bound, gap, took), _ = in_fresh_process(solved, given.data, name, variant, given.seconds)
            figures = ("–" if figure is None else f"{figure:,.0f}" for figure in (cost, bound))
            row(name, variant, *figures, percent(gap), f"{took:.1f}")
