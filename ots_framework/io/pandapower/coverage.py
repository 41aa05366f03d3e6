"""Every table of a pandapower network: it is modelled, cannot affect a DC cost, or has the network refused.

tests/io/pandapower accounts for every column too.
"""

from typing import Any

from ots_framework.common.errors import by_name, listing
from ots_framework.grid.grid import Grid
from ots_framework.io.slack import tied_references

# These go through pandapower's own converter, or are read here.
MODELLED_TABLES = [
    "bus",
    "load",
    "sgen",
    "motor",
    "storage",
    "gen",
    "switch",
    "shunt",
    "ext_grid",
    "line",
    "trafo",
    "trafo3w",
    "impedance",
    "dcline",
    "ward",
    "xward",
    "poly_cost",
    "pwl_cost",
]
REACTIVE_TABLES = ["svc", "ssc"]
HARMLESS_TABLES = [*REACTIVE_TABLES, "measurement", "group"]
# What could join buses that are otherwise cut off. These are refused, as is any table in no list.
JOINING_TABLES = ["tcsc", "vsc", "vsc_stacked", "vsc_bipolar", "line_dc"]
WARNING_COLUMNS = {"storage": ["soc_percent", "min_e_mwh", "max_e_mwh"]}


def in_service(net: Any, table: str) -> int:
    """How many elements of a table are, if it has that column at all."""
    return (
        int(net[table]["in_service"].sum()) if "in_service" in getattr(net.get(table), "columns", ()) else 0
    )


def not_in_ac(net: Any) -> list[str]:
    """What the network has that pandapower's AC-OPF would honour, and ours would not."""
    found = [table for table in REACTIVE_TABLES if in_service(net, table)]
    if net.poly_cost.filter(like="cq").any(axis=None) or "q" in net.pwl_cost["power_type"].tolist():
        found.append("costs of reactive power")
    for table in ("gen", "sgen"):
        curved = net[table].reindex(columns=["reactive_capability_curve", "in_service"]).eq(True).all(axis=1)
        if curved.any():
            found.append(f"capability curves ({table} {listing(net[table].index[curved], 4)})")
    return found


def unmodelled(net: Any, grid: Grid) -> list[str]:
    quiet = {*MODELLED_TABLES, *HARMLESS_TABLES, "controller"}
    found = [
        f"the {table} table ({count} in service)"
        for table in net
        if table not in quiet and not table.startswith(("_", "res_")) and (count := in_service(net, table))
    ]
    if tied := tied_references(grid):
        found.append(
            f"the fixed angles (va_degree) between the slacks at {by_name('bus', tied, 4)}, in one island"
        )
    return found


def notes(net: Any) -> list[str]:
    """What pandapower's own OPF passes over too."""
    notes = (
        ["its controllers do not act, as in pandapower's own OPF"] if in_service(net, "controller") else []
    )
    for table, columns in WARNING_COLUMNS.items():
        moving = net[table].reindex(columns=["controllable", "in_service"]).eq(True).all(axis=1)
        if len(rows := net[table].index[moving & net[table].reindex(columns=columns).notna().any(axis=1)]):
            notes.append(
                f"the energy limits of {table} {listing(rows, 4)} do not count, as in pandapower's own OPF"
            )
    return notes
