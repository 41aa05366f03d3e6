"""Costs, outputs and DC lines of a pandapower network, element by element."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ots_framework.common.errors import InputError
from ots_framework.grid.components import Link
from ots_framework.grid.costs import Cost, PolynomialCost, through_points

# What these tables call power is drawn from the bus.
CONSUMERS = ("load", "storage")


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


def output(net: Any, table: str, index: int) -> float | None:
    """The MW fed in: as an OPF left it, or else as set. None for what only takes up the balance."""
    results = net.get(f"res_{table}")
    if net.get("OPF_converged") and results is not None and index in results.index:
        power = results.at[index, "p_from_mw" if table == "dcline" else "p_mw"]
    elif table == "ext_grid" or (table == "gen" and net.gen.at[index, "slack"]):
        return None
    else:
        row = net[table].loc[index]
        power = row.get("p_mw", 0.0) * row.get("scaling", 1.0)
    return float(np.nan_to_num(-power if table in CONSUMERS else power))


def links(net: Any, bus_of: dict[int, int]) -> Iterator[Link]:
    """As in pandapower's OPF, they run only the way that `p_mw` is set, and backwards if that is 0."""
    for index, row in net.dcline.iterrows():
        growth, loss, most = (
            1 + row["loss_percent"] / 100,
            row["loss_mw"],
            np.nan_to_num(row["max_p_mw"], nan=np.inf, posinf=np.inf),
        )
        p_min, p_max = (loss, most) if row["p_mw"] > 0 else (max(-most, loss - growth * most), 0.0)
        yield Link(
            f"dcline:{index}",
            bus_of[row["from_bus"]],
            bus_of[row["to_bus"]],
            p_max,
            p_min,
            efficiency=1 / growth,
            loss=loss / growth,
            in_service=row["in_service"],
            name=row["name"] if isinstance(row["name"], str) else "",
            output=output(net, "dcline", index),
        )
