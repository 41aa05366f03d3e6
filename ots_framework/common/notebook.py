"""How objects show themselves in a notebook. All text is escaped, since names come from users' files."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from html import escape
from typing import TYPE_CHECKING, Any

import attrs

from ots_framework.common.errors import note_line

if TYPE_CHECKING:
    import pandas as pd

_MOST_ROWS = 20
# A smaller number is a solver's rounding.
_ROUNDING = 1e-9


def as_html(
    headline: str,
    facts: Mapping[str, object] | None = None,
    tables: Mapping[str, pd.DataFrame] | None = None,
    notes: Iterable[str] = (),
    *,
    unfolded: int = 1,
) -> str:
    """Facts that are None, and empty tables and columns, are left out. The first tables are `unfolded`."""
    cell = '<td style="text-align: left">{}</td>'
    rows = (
        f"<tr>{cell.format(escape(name))}{cell.format(escape(_text(value)))}</tr>"
        for name, value in (facts or {}).items()
        if value is not None
    )
    shown = [
        (title, table.dropna(axis=1, how="all")) for title, table in (tables or {}).items() if len(table)
    ]
    return "".join(
        [
            f"<p><b>{escape(headline)}</b></p>",
            f"<table>{''.join(rows)}</table>" if facts else "",
            *(
                f"<details{' open' if place < unfolded else ''}><summary>{escape(title)}</summary>"
                f"{table.astype(object).map(_text).to_html(max_rows=_MOST_ROWS)}</details>"
                for place, (title, table) in enumerate(shown)
            ),
            *(f"<p>{escape(note_line(note))}</p>" for note in notes),
        ]
    )


def table_of(records: Iterable[Any]) -> pd.DataFrame:
    """A row for each attrs record. An id beside a None stays a whole number."""
    import pandas as pd

    return pd.DataFrame([attrs.asdict(record, recurse=False) for record in records], dtype=object)


def without_defaults(table: pd.DataFrame, kind: type) -> pd.DataFrame:
    """A table of attrs records, less the columns in which every record has the default."""
    fields = attrs.fields_dict(kind)
    return table[[name for name, values in table.items() if any(v != fields[name].default for v in values)]]


def headline_of(item: object) -> str:
    """Its `repr` without the angle brackets."""
    return repr(item).removeprefix("<").removesuffix(">")


def _text(value: object) -> str:
    if isinstance(value, tuple):
        return ", ".join(map(_text, value))
    if not isinstance(value, float):
        return "" if value is None else str(value)
    if math.isnan(value):
        return ""
    if abs(value) <= _ROUNDING:
        return "0"
    return f"{value:,.2f}" if abs(value) >= 10 else f"{value:.4g}"
