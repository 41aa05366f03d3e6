"""A pypowsybl network's tables as plain rows, and where each element is connected."""

from __future__ import annotations

from functools import cached_property
from typing import Any, NamedTuple

# The name of each table of equipment, and the numbers of its sides.
SIDES = {
    "lines": "12",
    "2_windings_transformers": "12",
    "3_windings_transformers": "123",
    "boundary_lines": [""],
    "generators": [""],
    "batteries": [""],
    "loads": [""],
    "shunt_compensators": [""],
    "static_var_compensators": [""],
    "vsc_converter_stations": [""],
    "lcc_converter_stations": [""],
    "grounds": [""],
}


class End(NamedTuple):
    """One `side` of an `element` in a `table`, at a voltage `level`.

    `bus` is that of the bus view, or "" if the end is open. The file has the end at its `stated_bus`, or in a
    node-breaker level at its `node`.
    """

    table: str
    element: str
    side: str
    level: str
    bus: str
    stated_bus: str
    node: int


class Tables:
    """Each table is read once. Use it while pypowsybl is silenced."""

    def __init__(self, network: Any) -> None:
        self.network = network
        self._rows: dict[str, dict[Any, dict[str, Any]]] = {}

    def __getitem__(self, table: str) -> dict[Any, dict[str, Any]]:
        """Its rows by id."""
        if table not in self._rows:
            self._rows[table] = rows_of(getattr(self.network, f"get_{table}")(all_attributes=True))
        return self._rows[table]

    def extension(self, name: str) -> dict[str, dict[str, Any]]:
        return rows_of(self.network.get_extensions(name))

    @cached_property
    def ends(self) -> dict[str, list[End]]:
        """For each element, one for each of its sides."""
        return {
            element: [_end(table, element, side, row) for side in sides]
            for table, sides in SIDES.items()
            for element, row in self[table].items()
        }

    def kv(self, end: End) -> float:
        return self["voltage_levels"][end.level]["nominal_v"]

    def is_node_breaker(self, level: str) -> bool:
        return self["voltage_levels"][level]["topology_kind"] == "NODE_BREAKER"

    @property
    def is_from_psse(self) -> bool:
        return self.network.source_format == "PSS/E"


def rows_of(table: Any) -> dict[Any, dict[str, Any]]:
    """Several times quicker than pandas' own `to_dict`."""
    names, columns = list(table.columns), [table[name].tolist() for name in table.columns]
    rows = zip(table.index.tolist(), *columns, strict=True)
    return {label: dict(zip(names, values, strict=True)) for label, *values in rows}


def _end(table: str, element: str, side: str, row: dict[str, Any]) -> End:
    bus = row[f"bus{side}_id"] if row[f"connected{side}"] else ""
    level, stated, node = row[f"voltage_level{side}_id"], row[f"bus_breaker_bus{side}_id"], row[f"node{side}"]
    return End(table, element, side, level, bus, stated, node)
