"""Costs, outputs, fixed units and DC lines of a pandapower network, element by element."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ots_framework.common.errors import InputError
from ots_framework.grid.components import Id, Link
from ots_framework.grid.costs import Cost, PolynomialCost, through_points

# What these tables call power is drawn from the bus.
CONSUMERS = ("load", "storage")
FIXED_TABLES = ("sgen", "storage", "motor", "ward", "xward")


class FixedUnit(NamedTuple):
    """What an element that is no load, and that the OPF cannot move, feeds in there and in a power flow."""

    bus: int
    mw: float
    mvar: float
    output: float


def element(label: Id) -> tuple[str, int]:
    """The table and index behind an id such as "line:3"."""
    table, index = str(label).split(":")[:2]
    return table, int(index)


def costs_by_element(net: Any) -> dict[str, Cost | InputError]:
    """By ids such as "gen:3", in terms of the power fed in. A fault counts only if its element runs."""
    costs: dict[str, Cost | InputError] = {}
    pieces = net.pwl_cost[net.pwl_cost["power_type"] == "p"]
    for table, rows, read in (("poly_cost", net.poly_cost, _polynomial), ("pwl_cost", pieces, _piecewise)):
        for index, row in rows.iterrows():
            label = f"{row['et']}:{int(row['element'])}"
            try:
                if costs.get(label, PolynomialCost()) != PolynomialCost():
                    raise InputError(f"{label} has a cost already")
                costs[label] = read(row, -1.0 if row["et"] in CONSUMERS else 1.0)
            except (InputError, TypeError, ValueError) as error:
                costs[label] = InputError(f"{table} row {index}: {error}")
    return costs


def _polynomial(row: Any, sign: float) -> Cost:
    constant, linear, quadratic = np.nan_to_num(
        row[["cp0_eur", "cp1_eur_per_mw", "cp2_eur_per_mw2"]].astype(float)
    )
    return PolynomialCost(sign * linear + 0.0, quadratic, constant)


def _piecewise(row: Any, sign: float) -> Cost:
    """Each piece is (from MW, to MW, price), and the first one's line goes through 0."""
    points: list[tuple[float, float]] = []
    for lower, upper, price in row["points"]:
        points = points or [(lower, lower * price)]
        if lower != points[-1][0]:
            raise InputError("each piece must begin where the last one ends")
        points.append((upper, points[-1][1] + (upper - lower) * price))
    return through_points(sorted((sign * mw, cost) for mw, cost in points))


def name_of(rows: Any, index: int) -> str:
    name = rows.at[index, "name"]
    return "" if name is None or name != name else str(name)


def optional_column(rows: Any, name: str) -> Any:
    """A table's column, or NaN in every row if it has none."""
    return rows.reindex(columns=[name])[name]


def _fixed_rows(net: Any, table: str) -> Any:
    rows = net[table]
    return rows[rows["in_service"].astype(bool) & ~optional_column(rows, "controllable").eq(True)]


def demand_by_bus(net: Any) -> dict[int, float]:
    """The MW of the loads that are not controllable."""
    loads = _fixed_rows(net, "load")
    return (loads["p_mw"] * loads["scaling"]).groupby(loads["bus"]).sum().to_dict()


def fixed_units(net: Any) -> dict[str, FixedUnit]:
    """By ids such as "sgen:3". They are kept apart from the loads, so that other demands leave them be."""
    found = {}
    for table in FIXED_TABLES:
        rows = _fixed_rows(net, table)
        for index, *values in zip(rows.index, rows["bus"], *_fixed_power(net, table, rows), strict=True):
            # The voltage source inside an xward is a generator already.
            found[f"{table}:{index}{':ps' if table == 'xward' else ''}"] = FixedUnit(*values)
    return found


def _fixed_power(net: Any, table: str, rows: Any) -> tuple[Any, Any, Any]:
    if table == "sgen":  # The OPF keeps one within its limits, and a power flow does not.
        limits = rows.reindex(columns=["min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"]).astype(float)
        mw = rows["p_mw"].clip(limits["min_p_mw"], limits["max_p_mw"])
        mvar = rows["q_mvar"].clip(limits["min_q_mvar"], limits["max_q_mvar"])
        as_set = [output(net, table, index) for index in rows.index]
        return mw * rows["scaling"], mvar * rows["scaling"], as_set
    if table == "storage":
        mw, mvar = -rows["p_mw"] * rows["scaling"], -rows["q_mvar"] * rows["scaling"]
    elif table == "motor":
        mw = -rows["pn_mech_mw"] * rows["loading_percent"] / rows["efficiency_percent"] * rows["scaling"]
        mvar = mw * np.tan(np.arccos(rows["cos_phi"].astype(float)))
    else:
        mw, mvar = -rows["ps_mw"], -rows["qs_mvar"]
    return mw, mvar, mw


def _is_solved(net: Any) -> bool:
    return bool(net.get("OPF_converged") or net.get("converged"))


def is_slack(net: Any, table: str, index: int) -> bool:
    return table == "ext_grid" or (table == "gen" and bool(net.gen.at[index, "slack"]))


def output(net: Any, table: str, index: int) -> float | None:
    """The MW fed in: as a power flow or OPF left it, or else as set. None for a slack with no result."""
    results, column = net.get(f"res_{table}"), "p_from_mw" if table == "dcline" else "p_mw"
    power = np.nan
    if _is_solved(net) and results is not None and index in results.index:
        power = results.at[index, column]
    if np.isnan(power):
        if is_slack(net, table, index):
            return None
        rows = net[table]
        power = rows.at[index, "p_mw"] * (rows.at[index, "scaling"] if "scaling" in rows else 1.0)
        if table == "dcline" and power < 0:  # Then it is what the other end draws.
            power = power * (1 - rows.at[index, "loss_percent"] / 100) + rows.at[index, "loss_mw"]
    return float(np.nan_to_num(-power if table in CONSUMERS else power))


def links(net: Any, bus_of: dict[int, int]) -> Iterator[Link]:
    """As in pandapower's OPF, they run only the way that `p_mw` is set, and backwards if that is 0.

    Backwards, that OPF turns the losses into a gain. So there they are those of its power flow.
    """
    for index, row in net.dcline.iterrows():
        share, loss = row["loss_percent"] / 100, row["loss_mw"]
        most = np.nan_to_num(row["max_p_mw"], nan=np.inf, posinf=np.inf)
        if row["p_mw"] > 0:
            efficiency, p_min, p_max = 1 / (1 + share), loss, most
        else:
            efficiency, p_min, p_max = 1 / (1 - share), min(loss - (1 - share) * most, 0.0), 0.0
        yield Link(
            f"dcline:{index}",
            bus_of[row["from_bus"]],
            bus_of[row["to_bus"]],
            p_max,
            p_min,
            efficiency=efficiency,
            loss=loss * efficiency,
            in_service=row["in_service"],
            name=row["name"] if isinstance(row["name"], str) else "",
            output=output(net, "dcline", index),
        )
