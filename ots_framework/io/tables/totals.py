"""Tell a spreadsheet's totals and statistics from data: by their cells, and never by a name alone."""

import math
import statistics
from collections.abc import Callable, Container, Mapping, Sequence

from ots_framework.common.errors import InputError
from ots_framework.io.tables.sheets import TOTAL, Row, Table, each_row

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
    """`fields` has the columns of each table that name buses, and for the buses their id and demand.

    A row that is named Total goes if it is at no bus. A bus goes if nothing is at it and it is a sum.
    """
    buses, (id_field, demand) = tables["bus"], fields["bus"]
    used: set[str] = set()
    ids = {row.text(id_field) for row in buses if not row.is_named(TOTAL) or row.text(id_field).isdigit()}
    for kind in tables.keys() - {"bus"}:
        tables[kind].take_row(TOTAL, unless=_is_connected(fields[kind], ids))
        used.update(row.text(end) for row in tables[kind] for end in fields[kind])
    if total := buses.take_row(TOTAL, unless=lambda row: row.text(id_field) in used | ids - {""}):
        parts = each_row(buses, lambda row: row.number(demand))
        try:
            if total.text(demand) and not is_summary([total.number(demand)], [parts]):
                raise InputError(
                    f"its demand is not the sum of the others, {math.fsum(parts):g} MW, and nothing is "
                    "connected to it as a bus: mend the row, or delete it"
                )
        except InputError as error:
            raise buses.fault(total.line, error) from None


def _is_connected(ends: Sequence[str], buses: Container[str]) -> Callable[[Row], bool]:
    """A total leaves the ends blank, or has its own name in one of them. A unit may be at a bus Total."""

    def is_connected(row: Row) -> bool:
        named = [row.text(end) for end in ends]
        return all(named) and (len(ends) > 1 or named[0] in buses or named[0] != row.first_text)

    return is_connected
