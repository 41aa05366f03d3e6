"""Tell a spreadsheet's totals and statistics from data: by their cells, and never by a name alone."""

import math
import statistics
from collections.abc import Callable, Container, Mapping, Sequence
from contextlib import suppress

from ots_framework.common.errors import InputError
from ots_framework.io.tables.sheets import TOTAL, Row, Table, heading

_STATISTICS: tuple[Callable[[Sequence[float]], float], ...] = (
    math.fsum, statistics.fmean, max, min, statistics.median, statistics.pstdev,
    lambda values: statistics.stdev(values) if len(values) > 1 else 0.0,
)  # fmt: skip


def is_summary(figures: Sequence[float | None], parts: Sequence[Sequence[float]]) -> bool:
    """Whether the figures that are given are one statistic of their `parts`, up to rounding."""
    given = [(figure, own) for figure, own in zip(figures, parts, strict=True) if figure is not None]
    return any(
        all(own and math.isclose(figure, statistic(own), rel_tol=0.01, abs_tol=0.5) for figure, own in given)
        for statistic in _STATISTICS
    )


def drop_grid_totals(tables: Mapping[str, Table], fields: Mapping[str, Sequence[str]]) -> None:
    """`fields` has the columns of each table that name buses, and last the one with its MW.

    A row that is named Total goes if it is connected to nothing, and its MW are blank or those of a summary.
    """
    bus_id, used = fields["bus"][0], set[str]()
    buses = {row.label(bus_id) for row in tables["bus"] if row.text(bus_id)}
    for kind in sorted(tables.keys() - {"bus"}):
        *ends, mw = fields[kind]
        own = {row.line: [row.text(end) and row.label(end) for end in ends] for row in tables[kind]}
        # Under a column of buses, the word Total does not place the row at the buses' own total.
        places = {bus for bus in buses if len(ends) > 1 or bus in used or bus.lower() not in TOTAL.split()}
        _drop_total(tables[kind], mw, {line for line, at in own.items() if places.issuperset(at)})
        used.update(bus for row in tables[kind] for bus in own[row.line])
    in_use = {row.line for row in tables["bus"] if row.text(bus_id) and row.label(bus_id) in used}
    _drop_total(tables["bus"], fields["bus"][-1], in_use, are_sure=True)


def figure(row: Row, column: str) -> float | None:
    """None for a cell with no number, such as a dash."""
    with suppress(InputError):
        return row.number(column)
    return None


def _drop_total(table: Table, mw: str, connected: Container[int], *, are_sure: bool = False) -> None:
    """Unless they `are_sure` to be records, the `connected` rows may be sums over the bus numbers too."""
    # Anything in brackets but a unit, as in "Total (Antwerp)", makes it a record's own name.
    for row in [r for r in table if r.is_named(TOTAL) and heading(r.first_text)[1] in ("", "mw", "mva")]:
        parts = [own for other in table if other is not row and (own := figure(other, mw)) is not None]
        stated = figure(row, mw)
        if row.line in connected:
            if not are_sure and parts and stated and math.isclose(stated, math.fsum(parts)):
                raise table.fault(
                    row.line, "this could be a record or the sum of the others: rename or delete it"
                )
        elif is_summary([stated], [parts]):
            table.drop_rows([row.line])
        else:
            cause = f"it is connected to nothing, and {stated:g} MW is not the sum of the others"
            raise table.fault(row.line, f"{cause}: mend the row, or delete it")
