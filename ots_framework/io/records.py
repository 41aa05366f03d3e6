"""Grids, big-Ms and results as plain JSON data, and back. Infinities and NaN travel as text."""

import math
from collections.abc import Mapping
from typing import Any, get_args

import attrs
import numpy as np

from ots_framework.grid.components import Branch, Bus, Generator
from ots_framework.grid.costs import PiecewiseCost, PolynomialCost
from ots_framework.grid.grid import Grid
from ots_framework.io.matpower_case import MatpowerCase
from ots_framework.io.matpower_read import case_from_text
from ots_framework.io.matpower_write import case_text
from ots_framework.io.pandapower import PandapowerSource
from ots_framework.results.big_m import BigM, Estimate, Validity
from ots_framework.results.result import BudgetPlan, Moment, Result, Status, StopReason

Data = dict[str, Any]


def plain(value: Any) -> Any:
    """What strict JSON can hold."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if attrs.has(type(value)):
        value = attrs.asdict(value, recurse=False)
    if isinstance(value, Mapping):
        return {str(key): plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple | set | frozenset):
        return [plain(entry) for entry in value]
    if value is None or isinstance(value, str | int) or (isinstance(value, float) and math.isfinite(value)):
        return value
    return str(value)


def grid_to_data(grid: Grid) -> Data:
    source = None
    if isinstance(grid.source, MatpowerCase):
        source = {"matpower": case_text(grid.source.fields, "stored")}
    elif isinstance(grid.source, PandapowerSource):
        source = {"pandapower": grid.source.text}
    return plain(attrs.asdict(grid, recurse=False) | {"source": source})


def grid_from_data(data: Data) -> Grid:
    def generator(cost: Data, **fields: Any) -> Generator:
        return Generator(cost=(PiecewiseCost if "points" in cost else PolynomialCost)(**cost), **fields)

    stored = data["source"] or {}
    source: Any = PandapowerSource(stored["pandapower"]) if "pandapower" in stored else None
    if "matpower" in stored:
        source = case_from_text(stored["matpower"], "the stored case")
    return Grid(
        [Bus(**bus) for bus in data["buses"]],
        [Branch(**branch) for branch in data["branches"]],
        [generator(**unit) for unit in data["generators"]],
        base_mva=data["base_mva"],
        name=str(data["name"]),
        notes=data["notes"],
        source=source,
    )


def big_m_to_data(big_m: BigM) -> Data:
    return {
        "strategy": big_m.strategy,
        "validity": big_m.validity.name.lower(),
        "grid_fingerprint": big_m.grid_fingerprint,
        "max_open": plain(big_m.max_open),
        "complete": big_m.complete,
        "seconds": big_m.seconds,
        "branches": [{"branch": branch, **plain(estimate)} for branch, estimate in big_m.estimates.items()],
    }


def big_m_from_data(data: Data) -> BigM:
    estimates = {
        entry["branch"]: Estimate(
            entry["forward"], entry["reason"], backward=entry["backward"], evidence=entry["evidence"]
        )
        for entry in data["branches"]
    }
    validity = Validity[data["validity"].upper()]
    return BigM(
        estimates,
        validity,
        data["strategy"],
        data["grid_fingerprint"],
        data["max_open"],
        data["complete"],
        float(data["seconds"]),
    )


def result_to_data(result: Result) -> Data:
    parts = {"grid": grid_to_data(result.grid), "big_m": result.big_m and big_m_to_data(result.big_m)}
    return plain(result.summary()) | parts


def result_from_data(data: Data) -> Result:
    def number(value: Any) -> float | None:
        if value is not None and not math.isfinite(value):
            raise ValueError(f"a cost or bound is {value}")
        return None if value is None else float(value)

    if data["status"] not in get_args(Status) or data["stop_reason"] not in get_args(StopReason):
        raise ValueError("its status is not known")
    if (data["cost"] is None) != (data["status"] in ("infeasible", "no_solution")):
        raise ValueError("its cost does not go with its status")
    grid = grid_from_data(data["grid"])
    return Result(
        grid=grid,
        status=data["status"],
        stop_reason=data["stop_reason"],
        cost=number(data["cost"]),
        base_cost=number(data["base_cost"]),
        lower_bound=number(data["lower_bound"]),
        milp_bound=number(data["milp_bound"]),
        open_branches=grid.branch_ids(data["open_branches"]),
        method=data["method"],
        solver=data["solver"],
        max_open=data["max_open"],
        seconds={phase: float(seconds) for phase, seconds in data["seconds"].items()},
        history=tuple(
            Moment(float(m["seconds"]), number(m["cost"]), number(m["lower_bound"])) for m in data["history"]
        ),
        big_m=data["big_m"] and big_m_from_data(data["big_m"]),
        outages=None if data["outages"] is None else grid.branch_ids(data["outages"]),
        notes=tuple(data["notes"]),
        by_budget=tuple(BudgetPlan(**plan) for plan in data["by_budget"]),
    )
