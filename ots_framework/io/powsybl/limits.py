"""The permanent and temporary limits of each element, in MW."""

import math
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from ots_framework.io.powsybl.tables import End, Tables

# PowSyBl's stand-in for none is the largest float.
NO_LIMIT = 1e300
PERMANENT = -1
SIDE_NAMES = {"1": "ONE", "2": "TWO", "3": "THREE"}
_SIDE_NUMBERS = {name: number for number, name in SIDE_NAMES.items()}


class Limit(NamedTuple):
    """In A for the `kind` CURRENT, and else in MW or MVA."""

    kind: str
    permanent: float
    after_outage: float


class Limits:
    """Those of the selected groups. After an outage, the temporary limit that lasts longest applies.

    Some elements have a limit that is `fictitious` or `not_positive`, or only `unselected` groups.
    """

    def __init__(self, tables: Tables) -> None:
        self._tables = tables
        columns = ["value", "fictitious", "selected"]
        table = tables.network.get_loading_limits(attributes=columns, show_inactive_sets=True)
        rows = list(zip(table.index.tolist(), *(table[name].tolist() for name in columns), strict=True))
        has_selection = {key[:2] for key, *_, is_selected in rows if is_selected}
        self.fictitious: set[str] = set()
        self.not_positive: set[str] = set()
        self.unselected: set[str] = set()
        groups: dict[tuple[str, ...], dict[int, float]] = defaultdict(dict)
        for (element, side, kind, seconds, group), value, is_fictitious, is_selected in rows:
            # What may last 0 s is a tripping level.
            if seconds == 0 or math.isnan(value) or (not is_selected and (element, side) in has_selection):
                continue
            # Every set of a CGMES terminal holds. Where there are several, PowSyBl selects none.
            if not (is_selected or tables.is_from_cgmes):
                self.unselected.add(element)
            elif value >= NO_LIMIT:
                if seconds == PERMANENT:
                    groups[element, side, kind, group][seconds] = math.inf
            elif is_fictitious:
                self.fictitious.add(element)
            elif value <= 0:
                self.not_positive.add(element)
            else:
                groups[element, side, kind, group][seconds] = value
        self._at: dict[tuple[str, str], list[Limit]] = defaultdict(list)
        for (element, side, kind, _), by_seconds in groups.items():
            longest = by_seconds[max(by_seconds)]
            permanent = by_seconds.get(PERMANENT, longest)
            # PSS/E's rating C holds after an outage even where it is below rating A.
            after_outage = (
                longest if permanent == math.inf or tables.is_from_psse else max(longest, permanent)
            )
            self._at[element, _SIDE_NUMBERS.get(side, "")].append(Limit(kind, permanent, after_outage))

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
