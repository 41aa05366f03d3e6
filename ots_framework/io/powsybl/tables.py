"""A pypowsybl network's tables as plain rows, and where each element is connected."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property
from operator import itemgetter
from typing import Any, NamedTuple

# The columns that are read from each table. One with {} is there for each side.
_COLUMNS = {
    "lines": "name x",
    "2_windings_transformers": "name x_at_current_tap rho alpha",
    "3_windings_transformers": "name rated_u0 x{}_at_current_tap rho{} alpha{}",
    "boundary_lines": "name x p0 paired pairing_key",
    "generators": "name target_p min_p max_p",
    "batteries": "name target_p min_p max_p",
    "loads": "name p0 q0",
    "shunt_compensators": "name g",
    "vsc_converter_stations": "loss_factor",
    "lcc_converter_stations": "loss_factor",
    "tie_lines": "name boundary_line1_id boundary_line2_id",
    "hvdc_lines": "name converters_mode target_p max_p nominal_v r "
    "converter_station1_id converter_station2_id",
    "substations": "name country",
    "voltage_levels": "name substation_id nominal_v low_voltage_limit high_voltage_limit topology_kind",
    "bus_breaker_view_buses": "name voltage_level_id bus_id",
    "busbar_sections": "name voltage_level_id bus_id node",
    "switches": "name kind open fictitious voltage_level_id node1 node2 "
    "bus_breaker_bus1_id bus_breaker_bus2_id",
}
_AT_EACH_END = "voltage_level{}_id bus{}_id bus_breaker_bus{}_id node{} connected{}"
_ONE_SIDED = (
    "boundary_lines generators batteries loads shunt_compensators static_var_compensators "
    "vsc_converter_stations lcc_converter_stations grounds"
)
# The tables of equipment, and the numbers of its sides.
_SIDES = {
    "lines": ("1", "2"),
    "2_windings_transformers": ("1", "2"),
    "3_windings_transformers": ("1", "2", "3"),
    **dict.fromkeys(_ONE_SIDED.split(), ("",)),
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
    """Each table is read once. `kv` is by voltage level. Use it while pypowsybl is silenced."""

    def __init__(self, network: Any) -> None:
        self.network = network
        self.is_from_psse, self.is_from_ucte = (network.source_format == own for own in ("PSS/E", "UCTE"))
        self.is_from_cgmes = network.source_format == "CGMES"
        self._rows: dict[str, dict[Any, dict[str, Any]]] = {}
        levels = self["voltage_levels"].items()
        self.kv = {level: row["nominal_v"] for level, row in levels}
        self.node_breaker_levels = {level for level, row in levels if row["topology_kind"] == "NODE_BREAKER"}

    def __getitem__(self, table: str) -> dict[Any, dict[str, Any]]:
        """Its rows by id."""
        if table not in self._rows:
            names = _COLUMNS.get(table, "").split() + _AT_EACH_END.split() * (table in _SIDES)
            columns = list(
                dict.fromkeys(name.format(side) for name in names for side in _SIDES.get(table, [""]))
            )
            self._rows[table] = _rows_of(self._get(table, columns))
        return self._rows[table]

    def _get(self, table: str, columns: list[str]) -> Any:
        return getattr(self.network, f"get_{table}")(all_attributes=not columns, attributes=columns or None)

    def solved(self, quantity: str, ends: Iterable[End]) -> dict[End, float]:
        """What a load flow has left at some ends: "p", "q" or "i"."""
        ends = list(ends)
        columns = {(end.table, quantity + end.side) for end in ends}
        found = {(table, name): self._get(table, [name])[name].to_dict() for table, name in columns}
        return {end: found[end.table, quantity + end.side][end.element] for end in ends}

    def extension(self, name: str) -> dict[str, dict[str, Any]]:
        return _rows_of(self.network.get_extensions(name))

    @cached_property
    def drawn_mw(self) -> float:
        """All that the grid draws or exchanges. No flow is larger, but for what phase shifters drive."""
        loads = sum(abs(row["p0"]) for table in ("loads", "boundary_lines") for row in self[table].values())
        return loads + sum(max(-row["target_p"], 0) for row in self["generators"].values())

    @cached_property
    def aliases(self) -> dict[str, tuple[str, ...]]:
        """By the id of their element."""
        found: dict[str, tuple[str, ...]] = {}
        for label, alias in self.network.get_aliases()["alias"].items():
            found[label] = (*found.get(label, ()), alias)
        return found

    @cached_property
    def ends(self) -> dict[str, list[End]]:
        """For each element, one for each of its sides."""
        found: dict[str, list[End]] = {}
        for table, sides in _SIDES.items():
            for side in sides:
                read = itemgetter(*(column.format(side) for column in _AT_EACH_END.split()))
                for element, row in self[table].items():
                    level, bus, stated_bus, node, is_closed = read(row)
                    end = End(table, element, side, level, bus if is_closed else "", stated_bus, node)
                    found.setdefault(element, []).append(end)
        return found


def _rows_of(table: Any) -> dict[Any, dict[str, Any]]:
    """Several times quicker than pandas' own `to_dict`."""
    names = list(table.columns)
    rows = zip(*(table[name].tolist() for name in names), strict=True)
    return {
        label: dict(zip(names, row, strict=True))
        for label, row in zip(table.index.tolist(), rows, strict=True)
    }
