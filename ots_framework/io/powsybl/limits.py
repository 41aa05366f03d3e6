"""The permanent and temporary limits of each element, in MW."""

import math
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from ots_framework.io.powsybl.tables import End, Tables

# PowSyBl's stand-in for none is the largest float.
NO_LIMIT = 1e300
_PERMANENT = -1
_SIDE_NUMBERS = {"ONE": "1", "TWO": "2", "THREE": "3"}


class Limit(NamedTuple):
    """In A for the `kind` CURRENT, and else in MW or MVA."""

    kind: str
    permanent: float
    after_outage: float


class Limits:
    """Those of the selected groups. After an outage, the temporary limit that lasts longest applies."""

    def __init__(self, tables: Tables) -> None:
        self._tables = tables
        groups: dict[tuple[str, ...], dict[int, float]] = defaultdict(dict)
        table = tables.network.get_loading_limits(attributes=["value", "fictitious"])
        table = table[table["value"] < NO_LIMIT]
        is_real = ~table["fictitious"] & (table["value"] > 0)
        self.left_out = set(table.index[~is_real].get_level_values(0))
        stated = zip(table.index[is_real].tolist(), table["value"][is_real].tolist(), strict=True)
        for (element, side, kind, seconds, group), value in stated:
            groups[element, _SIDE_NUMBERS.get(side, ""), kind, group][int(seconds)] = value
        self._at: dict[tuple[str, str], list[Limit]] = defaultdict(list)
        for (element, side, kind, _), values in groups.items():
            longest = values[max(values)]
            permanent = values.get(_PERMANENT, longest)
            self._at[element, side].append(Limit(kind, permanent, max(permanent, longest)))

    def at(self, end: End) -> list[Limit]:
        return self._at.get((end.element, end.side), [])

    def ratings(self, ends: Iterable[End]) -> tuple[float, float | None]:
        """The least over some ends, at nominal voltage. The second is None if it is the same as the first."""
        rating = emergency = math.inf
        for end in ends:
            for kind, permanent, after_outage in self.at(end):
                mw = math.sqrt(3) * self._tables.kv(end) / 1000 if kind == "CURRENT" else 1.0
                rating, emergency = min(rating, mw * permanent), min(emergency, mw * after_outage)
        return rating, None if emergency == rating else emergency
