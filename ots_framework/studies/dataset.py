"""A study's results as an xarray Dataset, and as a netCDF file."""

import json
import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ots_framework.actions.plan import KINDS
from ots_framework.common.errors import InputError
from ots_framework.common.files import PathLike
from ots_framework.studies.display import show_studies_in_notebooks
from ots_framework.studies.migrations import study_from_version_3

DIMS = ("grid", "scenario", "strategy", "max_open", "solver")
RESULTS = "results.nc"
_FORMAT, _VERSION = "ots-study", 4
_TEXT = (
    "status",
    "stop_reason",
    *(kind.key for kind in KINDS),
    "error",
    "incumbents",
    "version",
    "stale",
    "variant",
    "left_out",
    "versions",
    "grid_fingerprint",
    "problem_fingerprint",
    "solver_options",
    "start",
    "demand",
    "big_ms",
)
_UNITS = {
    **dict.fromkeys(["cost", "base_cost", "lower_bound", "root_bound", "fixed_cost"], "per hour"),
    **dict.fromkeys(["gap", "opt_gap", "n_open", "nodes", "rests_on_claim", "cut_short"], "1"),
    # Not "seconds", which xarray would read back as a time span.
    **dict.fromkeys(["big_m_seconds", "milp_seconds", "seconds", "run_time_limit"], "s"),
    **dict.fromkeys(
        ["run_gap", "run_threads", "run_seed", "demand_level", "demand_spread", "demand_seed"], "1"
    ),
    **{f"m_ratio_{name}": "1" for name in ("min", "q1", "median", "q3", "max", "mean", "std")},
}


def assemble(
    labels: Sequence[Sequence[Any]],
    records: Mapping[tuple[Any, ...], Mapping[str, Any]],
    facts: Mapping[str, Any],
) -> xr.Dataset:
    """`labels` has a list per dimension, perhaps with seeds last. `records` is keyed by one from each."""
    dims = (*DIMS, "seed")[: len(labels)]
    shape = tuple(map(len, labels))
    numbers = {name: np.full(shape, np.nan) for name in _UNITS}
    text = {name: np.full(shape, "", dtype=object) for name in _TEXT}
    places = [{label: place for place, label in enumerate(along)} for along in labels]
    for key, record in records.items():
        cell = tuple(place[label] for place, label in zip(places, key, strict=True))
        for name, array in (numbers | text).items():
            if record.get(name) is not None:
                array[cell] = record[name]
    coords = dict(zip(dims, map(list, labels), strict=True))
    coords["max_open"] = [math.inf if budget is None else float(budget) for budget in coords["max_open"]]
    variables: dict[str, Any] = {
        name: (dims, array, {"units": _UNITS[name]}) for name, array in numbers.items()
    }
    variables |= {name: (dims, array) for name, array in text.items()}
    show_studies_in_notebooks()
    own = {"format": _FORMAT, "format_version": _VERSION, "versions": _shared_versions(text["versions"])}
    return xr.Dataset(variables, coords, {**own, **facts})


def _shared_versions(versions: np.ndarray) -> str:
    """Those that are the same in every run that recorded any."""
    first, *others = [json.loads(text) for text in dict.fromkeys(versions.flat) if text] or [{}]
    return json.dumps({name: own for name, own in first.items() if all(o.get(name) == own for o in others)})


def stored_version(file: Path) -> int | None:
    """The version of a file's format, if it holds the results of a study."""
    with suppress(InputError):
        return int(_as_stored(file).attrs["format_version"])
    return None


def load_study(path: PathLike) -> xr.Dataset:
    """Read the results that `compare` or `tune` wrote.

    Parameters
    ----------
    path : str or path
        Their folder, or the results.nc in it.

    Returns
    -------
    xarray.Dataset
        As `compare` returned it.

    Raises
    ------
    InputError
        If the file is damaged, holds something else, or is from a newer version.

    Examples
    --------
    >>> import ots_framework as ots
    >>> _ = ots.compare("paper7", ["lwp-dp"], out="study")
    >>> float(ots.load_study("study").cost.squeeze())
    2.5
    """
    results = _as_stored(Path(path) / RESULTS if Path(path).is_dir() else Path(path))
    show_studies_in_notebooks()
    if results.attrs["format_version"] < _VERSION:
        results = study_from_version_3(_with_every_variable(results))
    return results.assign_attrs(format_version=_VERSION)


def _as_stored(file: Path) -> xr.Dataset:
    try:
        results = xr.load_dataset(file, engine="scipy")
    except Exception as error:  # Damage surfaces as many exception types.
        cause = error.strerror if isinstance(error, OSError) else None
        raise InputError(f"{file}: {cause or 'not a readable netCDF 3 file'}") from None
    if results.attrs.get("format") != _FORMAT:
        raise InputError(f"{file}: not the results of a study")
    version = results.attrs.get("format_version")
    if version not in range(1, _VERSION + 1):
        raise InputError(f"{file}: format version {version} needs a newer ots_framework")
    return results


def _with_every_variable(results: xr.Dataset) -> xr.Dataset:
    """Each version has only added variables. What an older one lacks is missing, as for a run that failed."""
    blank = xr.full_like(results["cost"], np.nan)
    numbers = {
        name: blank.copy().assign_attrs(units=unit) for name, unit in _UNITS.items() if name not in results
    }
    text = {name: xr.full_like(results["status"], "", dtype=object) for name in _TEXT if name not in results}
    return results.assign(numbers | text)
