"""An operator's questions at full size: the time and memory to each proof."""

import time
import warnings
from typing import Any

import attrs
from common import dispatched_118, header, in_fresh_process, matpower_file, parser, row

import ots_framework as ots


def snapshot(name: str) -> ots.Grid:
    """A MATPOWER case with its output scaled to its demand, and no costs."""
    with warnings.catch_warnings(action="ignore"):
        grid = ots.read_grid(matpower_file(name), costs=0)
    factor = grid.network.load.sum() / sum(unit.output or 0 for unit in grid.generators if unit.in_service)
    scaled = [attrs.evolve(unit, output=factor * (unit.output or 0)) for unit in grid.generators]
    return attrs.evolve(grid, generators=scaled)


def held(
    grid: ots.Grid, actions: int, factor: float = 1.25, islanding: str = "skip", **more: Any
) -> ots.Problem:
    """Unless told otherwise, it is the textbook's N-1, and a plan may do harm."""
    security, more = ots.Security(emergency_factor=factor, islanding=islanding), {"allow_worse": True} | more
    return ots.Problem(
        grid, max_open=actions, hold_dispatch=True, security=security, overload_price=1, **more
    )


def plan(problem: ots.Problem) -> tuple[str, bool]:
    result = ots.solve(problem, gap=1e-6, time_limit=150)
    actions = ", ".join(map(str, [*result.open_branches, *result.splits]))
    return f"{result.base_cost:,.2f} to {result.cost:,.2f}, by {actions}", result.status == "optimal"


def remedies(problem: ots.Problem) -> tuple[str, bool]:
    found = ots.remedies(problem, time_limit=150)
    counts = f"{len(found.remedies)} outages overload, {found.n_cleared} cleared"
    proven = found.is_screened and all(remedy.proven for remedy in found.remedies)
    return f"{counts}, {found.overload_mw:,.2f} to {found.left_mw:,.2f}", proven


WORK: dict[str, Any] = {
    "case118_dispatched, worst overload, three openings": lambda grid: plan(
        held(grid, 3, overload_measure="worst")
    ),
    "case2383wp, remedies of one opening": lambda grid: remedies(held(grid, 1)),
    "case2383wp, remedies of one opening or split": lambda grid: remedies(held(grid, 1, split_buses="all")),
    "case6470rte, held, one opening": lambda grid: plan(held(grid, 1)),
    "case6470rte, no harm, one opening": lambda grid: plan(held(grid, 1, allow_worse=False)),
    "case6470rte, no harm, every branch lost, one opening": lambda grid: plan(
        held(grid, 1, 1.25, "screen", allow_worse=False)
    ),
    "case6470rte, held, two openings": lambda grid: plan(held(grid, 2)),
    "case_ACTIVSg10k, held, limits of 100%, one opening": lambda grid: plan(held(grid, 1, 1.0)),
    "pglib_opf_case6470_rte, free dispatch, one opening": lambda grid: plan(ots.Problem(grid, max_open=1)),
}


def timed(work: str) -> tuple[str, bool, float]:
    """From the grid in memory to the answer."""
    name = work.partition(",")[0]
    if name == "case118_dispatched":
        grid = ots.read_grid(dispatched_118(), costs=0)
    else:
        grid = ots.read_grid(name) if name.startswith("pglib") else snapshot(name)
    _ = ots.solve, ots.remedies  # Importing them is no part of the work.
    started = time.perf_counter()
    return *WORK[work](grid), time.perf_counter() - started


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--containing", default="", help="only the work with this text")
    given = options.parse_args()
    header("work", "answer", "proven", "seconds", "MB")
    for work in (work for work in WORK if given.containing in work):
        (answer, proven, seconds), peak = in_fresh_process(timed, work)
        row(work, answer, "yes" if proven else "no", f"{seconds:.1f}", peak)


if __name__ == "__main__":
    main()
