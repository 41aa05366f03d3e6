"""A study as a training set: each run's demand, plan and big-Ms, by bus and by branch.

A study holds them as text. Arrays by bus and branch would multiply the rows of every table made from it.
"""

import json
from typing import Any

import numpy as np
import xarray as xr

from ots_framework.common.errors import InputError
from ots_framework.results.result import Result

_KEPT = ("status", "cost", "base_cost", "gap")


def lesson_fields(result: Result) -> dict[str, str]:
    """What a run records for this. Every branch in service is listed, with or without big-Ms."""
    problem, estimates = result.problem, result.big_m.estimates if result.big_m else {}
    network = problem.network
    demand = problem.shares @ [[grid.bus(bus).demand for bus in network.bus_ids] for grid in _stated(result)]
    big_ms = {
        side: [getattr(estimates.get(branch), side, None) for branch in network.branch_ids]
        for side in ("forward", "backward")
    }
    return {
        "demand": json.dumps({"bus": network.bus_ids, "mw": demand.tolist()}, separators=(",", ":")),
        "big_ms": json.dumps(
            {"branch": network.branch_ids, "open": network.ids(~network.closed(result.plan)), **big_ms},
            separators=(",", ":"),
        ),
    }


def _stated(result: Result) -> list[Any]:
    return [scenario.grid for scenario in result.problem.scenarios] or [result.grid]


def training_set(results: xr.Dataset) -> xr.Dataset:
    """Give each run's demand, plan and big-Ms as labelled arrays.

    Parameters
    ----------
    results : xarray.Dataset
        What `compare` or `load_study` returns, or a part of it, on one grid.

    Returns
    -------
    xarray.Dataset
        It has the study's dimensions, and `bus` or `branch` too. `demand` is in MW. `closed` is 1 for a
        branch that the plan leaves closed and 0 for one that is open, and `split` is 1 for a bus that it
        splits. `big_m_forward` and `big_m_backward` are in MW. Each run's `status`, `cost`, `base_cost` and
        `gap` tell how good its plan is. What a run lacks is NaN.

    Raises
    ------
    InputError
        If the runs are on grids with different buses or branches, or none has recorded its demand.

    Examples
    --------
    >>> import ots_framework as ots
    >>> lessons = ots.training_set(ots.compare("paper14", ["lwp-dp"], scenarios=2, max_open=1)).squeeze()
    >>> lessons["demand"].dims, (1 - lessons["closed"]).sum("branch").values.tolist()
    (('scenario', 'bus'), [1.0, 1.0])
    """
    runs = results["status"]
    recorded = {
        place: [json.loads(str(results[name].values[place])) for name in ("demand", "big_ms", "splits")]
        for place in np.ndindex(runs.shape)
        if "demand" in results and isinstance(text := results["demand"].values[place], str) and text
    }
    layouts = {(tuple(demand["bus"]), tuple(big_ms["branch"])) for demand, big_ms, *_ in recorded.values()}
    if not layouts:
        raise InputError("no run has recorded its demand: they all failed, or are from before version 0.4")
    if len(layouts) > 1:
        raise InputError(
            "these runs are on grids with different buses or branches: select one, with sel(grid=...)"
        )
    ids = dict(zip(("bus", "branch"), map(list, layouts.pop()), strict=True))
    over = {
        "demand": "bus",
        "closed": "branch",
        "split": "bus",
        "big_m_forward": "branch",
        "big_m_backward": "branch",
    }
    arrays = {name: np.full((*runs.shape, len(ids[dim])), np.nan) for name, dim in over.items()}
    for place, (demand, big_ms, splits) in recorded.items():
        arrays["demand"][place] = demand["mw"]
        for side in ("forward", "backward"):
            arrays[f"big_m_{side}"][place] = np.array(big_ms[side], dtype=float)
        if not np.isnan(results["cost"].values[place]):
            arrays["closed"][place] = [branch not in big_ms["open"] for branch in ids["branch"]]
            arrays["split"][place] = [any(split["bus"] == bus for split in splits) for bus in ids["bus"]]
    variables = {name: ((*runs.dims, over[name]), array) for name, array in arrays.items()}
    return results[list(_KEPT)].drop_attrs(deep=False).assign(variables).assign_coords(ids)
