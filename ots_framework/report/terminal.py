"""Tables as rich renderables. Users' text goes in as `Text`, so it is never read as markup."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from rich import box
from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text

from ots_framework.io.table_export import readable, readable_rows
from ots_framework.report import wording
from ots_framework.results.big_m import BigM, Validity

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


def facts(found: dict[str, str | None]) -> Table:
    shown = Table.grid(padding=(0, 3))
    shown.add_column(no_wrap=True)
    for name, value in found.items():
        if value is not None:
            shown.add_row(plain(name, "dim"), plain(value))
    return shown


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
