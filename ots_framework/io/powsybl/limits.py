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
        table = tables.network.get_loading_limits(attributes=["value", "fictitious"])
        table = table[table["value"] < NO_LIMIT]
        is_real = ~table["fictitious"] & (table["value"] > 0)
        self.left_out = set(table.index[~is_real].get_level_values(0))
        self._at: dict[tuple[str, str], list[Limit]] = defaultdict(list)
        if not is_real.any():
            return
        by_duration = table["value"][is_real].unstack("acceptable_duration").sort_index(axis=1)
        longest = by_duration.ffill(axis=1).iloc[:, -1]
        permanent = by_duration.get(_PERMANENT, longest).fillna(longest)
        limits = zip(permanent.tolist(), longest.clip(lower=permanent).tolist(), strict=True)
        for (element, side, kind, _), values in zip(by_duration.index.tolist(), limits, strict=True):
            self._at[element, _SIDE_NUMBERS.get(side, "")].append(Limit(kind, *values))

    def at(self, end: End) -> list[Limit]:
        return self._at.get((end.element, end.side), [])

    def ratings(self, ends: Iterable[End]) -> tuple[float, float | None]:
        """The least over some ends, at nominal voltage. The second is None if it is the same as the first."""
        rating = emergency = math.inf
        for end in ends:
            for kind, permanent, after_outage in self.at(end):
                mw = math.sqrt(3) * self._tables.kv[end.level] / 1000 if kind == "CURRENT" else 1.0
                rating, emergency = min(rating, mw * permanent), min(emergency, mw * after_outage)
        return rating, None if emergency == rating else emergency
