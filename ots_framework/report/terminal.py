"""Tables as rich renderables. Users' text goes in as `Text`, so it is never read as markup."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

from rich import box
from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text

from ots_framework.common.errors import counted, left_out, note_line, printable
from ots_framework.common.names import command_names, in_names
from ots_framework.io.tables.write import readable_rows
from ots_framework.models.big_m_values import BigM, Validity

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

_VALIDITY = {
    Validity.KEEPS_ALL: "valid: they keep every connected feasible solution",
    Validity.KEEPS_OPTIMUM: "valid: they keep an optimum, but not every feasible solution",
    Validity.HEURISTIC: "valid: they may cut off the optimum",
}


def plain(value: object, style: str = "") -> Text:
    """In the file's names, and without the control characters that could drive the terminal."""
    return Text(printable(in_names(value, command_names.get({}))), style)


def table(columns: Sequence[str], rows: Iterable[Sequence[object]], left: Sequence[str] = ()) -> Table:
    shown = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for column in columns:
        shown.add_column(plain(column), justify="left" if column in left else "right", overflow="fold")
    for row in rows:
        shown.add_row(*map(plain, row))
    return shown


def frame(data: pd.DataFrame) -> Table:
    return table(*readable_rows(data), left=("grid", "setting"))


def facts(found: Mapping[str, str | None]) -> Table:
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
    standing = "claimed" if big_m.is_claim else "proven" if big_m.proven_valid else "not proven"
    done = f"{counted(len(rows), 'big-M')} in {big_m.seconds:.1f} s"
    verdict = f"{done}, {standing} {_VALIDITY[big_m.validity]}."
    notes = (plain(note_line(note)) for note in left_out(big_m.unmodelled))
    return Group(table(["branch", "big-M (MW)", "reason"], rows, left=["reason"]), "", plain(verdict), *notes)


def summary_view(results: xr.Dataset, reference: str | None) -> RenderableType:
    """A table per grid, budget and solver, with a column per entrant so that it fits a terminal."""
    from ots_framework.report.caption import caption
    from ots_framework.report.paper_table import COLUMNS, blocks, heading

    parts: list[RenderableType] = []
    for block in blocks(results, reference):
        shown = table(["", *block.rows], [], left=[""])
        for column, *cells in zip(COLUMNS, *block.rows.values(), strict=True):
            shown.add_row(
                heading(column), *(plain(c.text + c.remarks, "bold" if c.is_best else "") for c in cells)
            )
        parts += [plain(block.title, "bold"), shown, ""]
    return Group(*parts, plain(caption(results, reference), "dim"))
