"""From a study's older stored formats to today's."""

import ast
import json
import re
from collections.abc import Mapping
from typing import Any

import xarray as xr

from ots_framework.grid.random_demand import RandomDemand
from ots_framework.solvers import SOLVERS
from ots_framework.studies.jobs import Record, Settings, draw_fields

UNRECORDED = "ots_framework, which did not record its settings then"


def run_from_version_2(record: Record, inputs: Mapping[str, str]) -> Record:
    """Version 2 has its settings and its solvers' versions only as the text that its key was made of."""
    names = ("solver", "time_limit", "gap", "seed", "threads")
    settings = Settings(*(ast.literal_eval(inputs[f"the {name}"]) for name in names))
    highs, solver = ast.literal_eval(inputs["the solver's version"])
    versions = {"ots_framework": inputs["ots_framework"].partition("+")[0], "highspy": highs}
    versions[SOLVERS[settings.solver].package] = solver
    return record | settings.fields | {"versions": json.dumps(versions), "fixed_cost": 0.0}


def study_from_version_3(results: xr.Dataset) -> xr.Dataset:
    """Up to version 3, the attributes had the settings and versions, once for all runs.

    `results` has each newer variable already, with no values.
    """
    facts = results.attrs
    known = {f"run_{name}": facts[name] for name in ("time_limit", "gap", "seed", "threads") if name in facts}
    known |= draw_fields(_random_demand(facts.get("scenarios", ""), int(facts.get("seed", 0))))
    known |= {"run_seed": results["seed"]} if "seed" in results.dims else {}
    is_run = results["status"] != ""
    is_known = is_run & (results["stale"] != UNRECORDED)
    results = results.copy(deep=True)

    def fill(name: str, where: xr.DataArray, value: Any) -> None:
        results[name] = results[name].where(~where, value)

    for name, value in known.items():
        fill(name, is_known, value)
    fill("fixed_cost", is_run, 0.0)
    fill("versions", is_run & (results["stale"] == ""), facts.get("versions", ""))
    fingerprints = json.loads(facts.get("grid_fingerprints", "{}"))
    look_up = xr.apply_ufunc(
        lambda grid, scenario: fingerprints.get(f"{grid} / {scenario}", ""),
        results["grid"],
        results["scenario"],
        vectorize=True,
        output_dtypes=[object],
    )
    fill("grid_fingerprint", is_known, look_up)
    return results


def _random_demand(recorded: str, seed: int) -> RandomDemand | None:
    """From the `repr` of the study's scenarios."""
    if recorded.isdigit():
        return RandomDemand(1, seed=seed)
    number = r"(?:np\.\w+\()?([\d.e+-]+)\)?"
    found = re.fullmatch(
        rf"RandomDemand\(count=.*, level={number}, spread={number}, seed={number}\)", recorded
    )
    return found and RandomDemand(1, float(found[1]), float(found[2]), int(found[3]))
