"""Move one end of a bus-breaker switch to another bus."""

from __future__ import annotations

from typing import Any

from ots_framework.io.powsybl.tables import End


def move_switch(network: Any, end: End, bus: str) -> None:
    """PowSyBl cannot change a switch's buses, so it is made anew."""
    label, properties = end.element, network.get_elements_properties()
    row = network.get_switches(all_attributes=True).loc[label]
    buses = {f"bus{side}_id": row[f"bus_breaker_bus{side}_id"] for side in "12"} | {f"bus{end.side}_id": bus}
    kept = {name: row[name] for name in ("name", "kind", "open", "fictitious", "voltage_level_id")}
    aliases = network.get_aliases().query("index == @label")
    network.remove_elements(label)
    network.create_switches(id=label, **kept, **buses)
    if own := dict(properties.loc[properties.index == label, ["key", "value"]].to_numpy()):
        network.add_elements_properties(id=label, **own)
    if len(aliases):
        network.add_aliases(aliases[["alias", "alias_type"]])
