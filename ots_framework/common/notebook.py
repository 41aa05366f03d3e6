"""How objects show themselves in a notebook. All text is escaped, since names come from users' files."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from html import escape
from typing import TYPE_CHECKING, Any

import attrs

if TYPE_CHECKING:
    import pandas as pd

_MOST_ROWS = 20


def as_html(
    headline: str,
    facts: Mapping[str, object] | None = None,
    tables: Mapping[str, pd.DataFrame] | None = None,
    notes: Iterable[str] = (),
) -> str:
    """Facts that are None and tables that are empty are left out. Only the first table is unfolded."""
    cell = '<td style="text-align: left">{}</td>'
    rows = (
        f"<tr>{cell.format(escape(name))}{cell.format(escape(_text(value)))}</tr>"
        for name, value in (facts or {}).items()
        if value is not None
    )
    shown = [(title, table) for title, table in (tables or {}).items() if len(table)]
    return "".join(
        [
            f"<p><b>{escape(headline)}</b></p>",
            f"<table>{''.join(rows)}</table>" if facts else "",
            *(
                f"<details{' open' * (place == 0)}><summary>{escape(title)}</summary>"
                f"{table.to_html(max_rows=_MOST_ROWS, float_format=_text, na_rep='')}</details>"
                for place, (title, table) in enumerate(shown)
            ),
            *(f"<p>Note: {escape(note)}</p>" for note in notes),
        ]
    )


def table_of(records: Iterable[Any]) -> pd.DataFrame:
    """A row for each attrs record."""
    import pandas as pd

    return pd.DataFrame(attrs.asdict(record, recurse=False) for record in records)


def headline_of(item: object) -> str:
    """Its `repr` without the angle brackets."""
    return repr(item).removeprefix("<").removesuffix(">")


def _text(value: object) -> str:
    if isinstance(value, float):
        return f"{value:,.2f}" if abs(value) >= 10 else f"{value:.4g}"
    return str(value)
