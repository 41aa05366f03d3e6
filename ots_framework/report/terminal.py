"""Results as rich renderables. Users' text goes in as `Text`, so it is never read as markup."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from rich import box
from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text

from ots_framework.io.table_export import readable, readable_rows
from ots_framework.oracles.diagnosis import why_infeasible
from ots_framework.oracles.result import OPFResult
from ots_framework.report import wording
from ots_framework.results.big_m import BigM, Validity
from ots_framework.results.result import Result

if TYPE_CHECKING:
    import pandas as pd

_VALIDITY = {
    Validity.KEEPS_ALL: "proven valid: they keep every connected feasible solution",
    Validity.KEEPS_OPTIMUM: "proven valid: they keep an optimum, but not every feasible solution",
    Validity.HEURISTIC: "not proven valid: they may cut off the optimum",
}


def plain(value: object, style: str = "") -> Text:
    """Text without the control characters that could drive the terminal."""
    return Text(re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", " ", str(value)), style)


def table(columns: Sequence[str], rows: Iterable[Sequence[object]], left: Sequence[str] = ()) -> Table:
    shown = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for column in columns:
        shown.add_column(plain(column), justify="left" if column in left else "right", overflow="fold")
    for row in rows:
        shown.add_row(*map(plain, row))
    return shown


def frame(data: pd.DataFrame) -> Table:
    return table(*readable_rows(data), left=("grid", "setting"))


def _facts(facts: dict[str, str | None]) -> Table:
    shown = Table.grid(padding=(0, 3))
    for name, value in facts.items():
        if value is not None:
            shown.add_row(plain(name, "dim"), plain(value))
    return shown


def result_view(result: Result) -> RenderableType:
    unproven = result.milp_bound is not None and (
        result.lower_bound is None or result.milp_bound > result.lower_bound + 1e-6 * abs(result.milp_bound)
    )
    share = "" if result.saving_share is None else f" ({result.saving_share:.2%})"
    phases = ", ".join(
        f"{phase.replace('_', '-')} {seconds:.1f} s"
        for phase, seconds in result.seconds.items()
        if phase != "total"
    )
    facts = {
        "status": f"{result.status}; {wording.why_stopped(result)}",
        "cost before": wording.base_words(result),
        "cost after": wording.money(result.cost),
        "saving": None if result.saving is None else wording.money(result.saving) + share,
        "lower bound": wording.money(result.lower_bound),
        "proven gap": None if result.gap is None else f"{result.gap:.2%}",
        "MILP's bound": f"{wording.money(result.milp_bound)} (holds only for these big-Ms)"
        if unproven
        else None,
        "secure against": None if result.outages is None else wording.counted(len(result.outages), "outage"),
        "time": phases,
    }
    parts: list[RenderableType] = [plain(wording.headline(result), "bold"), "", _facts(facts)]
    parts += [plain(f"note: {note}") for note in result.notes]
    if result.open_branches:
        names = {bus.id: f"{bus.id} {bus.name}".strip() for bus in result.grid.buses}
        rows = [
            (f"{b.id} {b.name}".strip(), names[b.from_bus], names[b.to_bus])
            for b in map(result.grid.branch, result.open_branches)
        ]
        parts += ["", table(["open branch", "from bus", "to bus"], rows)]
    if result.by_budget:
        plans = [
            (p.max_open, wording.money(p.cost), wording.money(p.lower_bound), len(p.open_branches))
            for p in result.by_budget
        ]
        parts += ["", table(["budget", "cost", "lower bound", "opened"], plans)]
    return Group(*parts)


def opf_view(opf: OPFResult) -> RenderableType:
    facts: dict[str, str | None] = {"status": opf.status, "demand": f"{opf.grid.total_demand:,.2f} MW"}
    if not opf.feasible:
        return _facts(facts | {"reason": why_infeasible(opf)})
    point, network = opf.point, opf.grid.network
    facts |= {
        "cost": f"{wording.money(opf.cost)} per hour",
        "prices": f"{point.prices.min():,.2f} to {point.prices.max():,.2f} per MWh",
    }
    alpha, rows = point.alpha(network), []
    for branch in map(opf.grid.branch, opf.congested_branches):
        at = network.branch_position[branch.id]
        rows.append(
            (branch.id, branch.from_bus, branch.to_bus, f"{point.flows[at]:,.2f}", f"{alpha[at]:,.2f}")
        )
    congested = (
        table(["congested branch", "from bus", "to bus", "flow (MW)", "alpha"], rows)
        if rows
        else "No branch is congested."
    )
    return Group(_facts(facts), "", congested)


def big_m_view(big_m: BigM) -> RenderableType:
    rows = [
        (branch, f"{estimate.value:,.1f}", estimate.reason) for branch, estimate in big_m.estimates.items()
    ]
    verdict = f"{wording.counted(len(rows), 'big-M')} in {big_m.seconds:.1f} s, {_VALIDITY[big_m.validity]}."
    return Group(table(["branch", "big-M (MW)", "reason"], rows, left=["reason"]), "", plain(verdict))


def summary_view(summary: pd.DataFrame) -> RenderableType:
    """A table per grid, budget and solver, with a column per strategy so that it fits a terminal."""
    parts: list[RenderableType] = []
    for (grid, budget, solver), group in summary.groupby(level=["grid", "max_open", "solver"], sort=False):
        group = group.droplevel(["grid", "max_open", "solver"]).dropna(axis=1, how="all")
        parts.append(plain(f"{grid}, max_open {readable('max_open', budget)}, {solver}", "bold"))
        rows = [[name, *(readable(name, value) for value in group[name])] for name in group]
        parts += [table(["", *group.index], rows, left=[""]), ""]
    return Group(*parts)
