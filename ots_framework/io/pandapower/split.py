"""Split buses in a pandapower network."""

from typing import Any

from ots_framework.grid.components import Bus, Id
from ots_framework.grid.grid import Grid
from ots_framework.io.pandapower.switches import TABLE_OF_SWITCH
from ots_framework.io.pandapower.units import element

_BRANCH_ENDS = {
    "line": ("from_bus", "to_bus"),
    "impedance": ("from_bus", "to_bus"),
    "trafo": ("hv_bus", "lv_bus"),
    "trafo3w": ("hv_bus", "mv_bus", "lv_bus"),
    "switch": ("bus", "element"),
    "xward": ("bus",),
}
_SWITCH_KINDS = {table: kind for kind, table in TABLE_OF_SWITCH.items()}
# An element of these tables counts as the bus's demand or shunt, unless the grid has it as a generator.
_DEMAND_TABLES = ("load", "shunt", "motor", "sgen", "storage", "asymmetric_load", "asymmetric_sgen")


def split_in_pandapower(net: Any, split_grid: Grid) -> None:
    """For a grid that was read from this network: add a bus for each second bar, with its elements."""
    import pandapower

    for bar in split_grid.buses:
        if bar.split_from is not None and bar.id not in net.bus.index:
            pandapower.create_bus(net, net.bus.at[bar.split_from, "vn_kv"], index=bar.id)
            net.bus.loc[bar.id] = net.bus.loc[bar.split_from]
            net.bus.loc[bar.id, "name"] = bar.name
            _move_elements(net, split_grid, bar)


def _move_elements(net: Any, grid: Grid, bar: Bus) -> None:
    station = list(grid.bus(bar.split_from).demand_parts)  # type: ignore[arg-type]

    def move(table: str, rows: Any, column: str = "bus") -> None:
        net[table].loc[rows & net[table][column].isin(station), column] = bar.id

    _separate_wards(net, grid, bar, station)
    for branch in (b for b in grid.branches if bar.id in (b.from_bus, b.to_bus)):
        table, index = element(branch.id)
        if table == "switch" and (kind := net.switch.at[index, "et"]) != "b":
            # The coupler at the open end of a branch takes that end along.
            table, index = TABLE_OF_SWITCH[kind], int(net.switch.at[index, "element"])
            bus = net.switch.at[element(branch.id)[1], "bus"]
            winding = [own for own in _BRANCH_ENDS[table] if net[table].at[index, own] == bus]
        else:
            winding = [f"{str(branch.id).rpartition(':')[2]}_bus"] if table == "trafo3w" else []
        for column in winding or _BRANCH_ENDS[table]:
            move(table, net[table].index == index, column)
        move("switch", (net.switch["et"] == _SWITCH_KINDS.get(table)) & (net.switch["element"] == index))
    for table, index in (element(unit.id) for unit in grid.generators if unit.bus == bar.id):
        if table in net and table != "xward":  # An xward goes with its branch.
            move(table, net[table].index == index)
    generators = {element(unit.id) for unit in grid.generators}
    for table in _DEMAND_TABLES if bar.took_demand else ():
        move(
            table,
            net[table].index.map(lambda index, table=table: (table, index) not in generators).to_numpy(bool),
        )


def _separate_wards(net: Any, grid: Grid, bar: Bus, station: list[Id]) -> None:
    """A ward is an equivalent, whose parts the grid has apart. Each that leaves its row gets a new ward.

    Its constant power is a generator, its impedance is part of the demand, and an xward has a branch too.
    """
    import pandapower

    moved = {unit.id for unit in grid.generators if unit.bus == bar.id}
    ends = {branch.id for branch in grid.branches if bar.id in (branch.from_bus, branch.to_bus)}
    here = [
        (table, index)
        for table in ("ward", "xward")
        for index in net[table].index[net[table]["bus"].isin(station)]
    ]
    for table, index in here:
        row, label = net[table].loc[index].copy(), f"{table}:{index}"
        power_moves = (label if table == "ward" else f"{label}:ps") in moved
        row_moves = power_moves if table == "ward" else label in ends
        for columns, moves in ((["ps_mw", "qs_mvar"], power_moves), (["pz_mw", "qz_mvar"], bar.took_demand)):
            if moves != row_moves and row[columns].any():
                parts = dict.fromkeys(["ps_mw", "qs_mvar", "pz_mw", "qz_mvar"], 0.0) | row[columns].to_dict()
                pandapower.create_ward(
                    net, bar.id if moves else row["bus"], in_service=row["in_service"], **parts
                )
                net[table].loc[index, columns] = 0.0
