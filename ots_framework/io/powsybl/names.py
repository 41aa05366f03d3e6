"""The names by which people know the elements whose ids are UUIDs or the like."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable
from itertools import chain

from ots_framework.grid.components import Bus
from ots_framework.io.powsybl.tables import Tables

_OPAQUE = re.compile(r"[0-9a-f]{8}-[0-9a-f]{4}-|[0-9a-f]{16}|[0-9]{8}", re.IGNORECASE)
# The elements of one group are told apart by their names alone.
_GROUPS = (
    (
        "lines",
        "boundary_lines",
        "tie_lines",
        "2_windings_transformers",
        "3_windings_transformers",
        "hvdc_lines",
    ),
    ("generators", "batteries"),
    ("loads",),
    ("shunt_compensators",),
    ("switches",),
)
_SHORT_ID = 8


def shown_names(tables: Tables, buses: Iterable[Bus]) -> dict[str, str]:
    """By id. A name that several elements of a kind share is followed by the start of the id."""
    groups = [
        {label: row["name"] for table in group for label, row in tables[table].items()} for group in _GROUPS
    ]
    groups.append(_bus_names(tables, buses))
    return dict(chain.from_iterable(_distinct(group).items() for group in groups))


def _bus_names(tables: Tables, buses: Iterable[Bus]) -> dict[str, str]:
    """A bar is often called just "1" or "BB1", so such a name gets its substation and its voltage."""
    in_file = tables["bus_breaker_view_buses"] | tables["busbar_sections"]
    stated = in_file | tables["buses"]
    own = {
        str(label): in_file.get(label, {}).get("name", "").strip() or bus.name
        for bus in buses
        for label in bus.demand_parts
        if label in stated
    }
    counts = Counter(own.values())
    for label, name in own.items():
        if counts[name] > 1 or not re.search(r"[^\W\d]", name):
            level = tables["voltage_levels"][stated[label]["voltage_level_id"]]
            place = tables["substations"].get(level["substation_id"], {}).get("name") or level["name"]
            own[label] = f"{place} {level['nominal_v']:g} kV {'' if name == level['name'] else name}"
    return own


def _distinct(stated: dict[str, str]) -> dict[str, str]:
    tidy = {label: " ".join(name.split()) for label, name in stated.items()}
    counts = Counter(tidy.values())
    names = {label: name for label, name in tidy.items() if _OPAQUE.search(label) and name}
    names = {label: name for label, name in names.items() if not _OPAQUE.search(name) or name not in label}
    shared = [label for label, name in names.items() if counts[name] > 1 or name in stated]
    short = {label: f"{names[label]} [{label.lstrip('_')[:_SHORT_ID]}]" for label in shared}
    counts = Counter(short.values())
    return names | {
        label: own if counts[own] == 1 else f"{names[label]} [{label}]" for label, own in short.items()
    }
