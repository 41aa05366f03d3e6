"""A study as a row per run, each set against the best plan of any entrant and against the reference."""

import numpy as np
import pandas as pd
import xarray as xr

from ots_framework.common.errors import InputError
from ots_framework.report.measures import primal_integral, seconds_to_reach
from ots_framework.results.result import RESOLUTION

# The paper counts a relative gap of 0.001% or more as worse. Less is put down to the solvers' tolerances.
WORSE = 1e-5
GROUP = ["grid", "max_open", "solver", "strategy"]
DEFAULT_GAP = 1e-3
_FINGERPRINTS = ["grid_fingerprint", "problem_fingerprint"]
# The runs that share these are on one problem. Joined studies may have one label for different demands.
INSTANCE = ["grid", "max_open", "scenario", *_FINGERPRINTS]
_SETTINGS = ["run_time_limit", "run_gap", "run_threads", "run_seed"]
# What a study may lack, because it is older or was cut down.
_ABSENT_NUMBERS = [*_SETTINGS, "demand_level", "demand_spread", "demand_seed"]
_ABSENT_NUMBERS += ["root_bound", "nodes", "rests_on_claim", "cut_short"]
_ABSENT_TEXT = [
    "incumbents",
    "variant",
    "left_out",
    "stale",
    "version",
    "versions",
    "solver_options",
    "start",
    *_FINGERPRINTS,
]
_ABSENT = dict.fromkeys(_ABSENT_NUMBERS, np.nan) | dict.fromkeys(_ABSENT_TEXT, "") | {"fixed_cost": 0.0}


def default_reference(results: xr.Dataset) -> str:
    is_run = results["status"].fillna("") != ""
    has_runs = is_run.any([dim for dim in is_run.dims if dim != "strategy"]).values.ravel()
    labels = [str(label) for label in results["strategy"].values.ravel()[has_runs]]
    if not labels:
        raise InputError("this part of the study has no runs")
    if "variant" in results:
        is_other = (results["variant"].fillna("") != "").any(
            [dim for dim in is_run.dims if dim != "strategy"]
        )
        others = set(map(str, results["strategy"].values.ravel()[is_other.values.ravel()]))
        labels = [label for label in labels if label not in others] or labels
    return next((label for label in labels if label.lower().startswith("lwp")), labels[0])


def runs_table(results: xr.Dataset, reference: str | None = None) -> pd.DataFrame:
    """A row per run, with what it achieved, and the reference strategy's figures beside it.

    It never reads the attributes, which xarray takes from the first of several studies that it joins.
    """
    for dim in [*GROUP, "scenario"]:
        results = results if dim in results.dims else results.expand_dims(dim)
    reference = reference or default_reference(results)
    if reference not in (labels := list(results["strategy"].values)):
        raise InputError(f"the reference {reference!r} is not among the strategies: {', '.join(labels)}")
    runs = _against_the_best(_each_run(results.drop_vars(["demand", "big_ms"], errors="ignore")))
    runs = runs.assign(other_problem=_solves_another_problem(runs, reference))
    return _against_the_reference(runs, reference).drop(columns="incumbents")


def _solves_another_problem(runs: pd.DataFrame, reference: str) -> pd.Series:
    """The problem of a block is the one as stated, or the reference's if no entrant solves that."""
    block = [runs[name] for name in GROUP[:-1]]
    # A run that failed has no variant, so each goes by its entrant's.
    variant = runs["variant"].groupby([runs[name] for name in GROUP]).transform("max")
    has_stated = ((variant == "") & (runs["status"] != "failed")).groupby(block).transform("any")
    theirs = variant.where(runs["strategy"] == reference, "").groupby(block).transform("max")
    return variant != theirs.mask(has_stated, "")


def excess(cost: pd.Series, other: pd.Series, fixed_cost: pd.Series, at_zero: float = np.nan) -> pd.Series:
    """The fraction by which `cost` is above `other`, as a share of what a plan can change of that.

    `at_zero` is the divisor where a plan can change none of it.
    """
    changeable = (other - fixed_cost).abs().mask(lambda part: part <= _noise(other), at_zero)
    return ((cost - other) / changeable).mask((cost - other).abs() <= _noise(other), 0.0)


def just_above(cost: pd.Series, fixed_cost: pd.Series, tolerance: float | pd.Series) -> pd.Series:
    """The highest cost that is within a `tolerance` of this one, in the sense of `Result.gap`."""
    return cost + tolerance * (cost - fixed_cost).abs() + _noise(cost)


def _noise(cost: pd.Series) -> pd.Series:
    return RESOLUTION * (1 + 2 * cost.abs())


def _tolerance(runs: pd.DataFrame) -> pd.Series:
    return runs["run_gap"].fillna(DEFAULT_GAP) + WORSE


def _each_run(results: xr.Dataset) -> pd.DataFrame:
    repeats = [dim for dim in results.dims if dim not in (*GROUP, "scenario")]
    runs = results.to_dataframe(dim_order=[*GROUP, "scenario", *repeats]).reset_index()
    runs = runs.assign(**{name: value for name, value in _ABSENT.items() if name not in runs})
    runs = runs[runs["status"].fillna("") != ""].fillna(_ABSENT)
    # xarray copies a study's runs along any dimension that only the study joined to it has.
    runs = runs.drop_duplicates([name for name in runs if name not in repeats]).reset_index(drop=True)
    for at, name in enumerate(_FINGERPRINTS):  # A run that did not record one is taken at its labels.
        alike = [runs[label] for label in ("grid", "max_open", "scenario", *_FINGERPRINTS[:at])]
        runs[name] = runs[name].mask(runs[name] == "", runs[name].groupby(alike).transform("max"))
    return runs


def _against_the_best(runs: pd.DataFrame) -> pd.DataFrame:
    """The best plan is that of any entrant whose model and oracle state the same problem."""
    cost, fixed, instance = runs["cost"], runs["fixed_cost"], [runs[name] for name in (*INSTANCE, "variant")]
    best, tolerance = cost.groupby(instance).transform("min"), _tolerance(runs)
    above_best = just_above(best, fixed, WORSE)
    at_limit = runs["stop_reason"].isin(["time_limit", "interrupted"])
    # A MILP whose own bound is above a known plan's cost does not contain that plan.
    own_bound = np.fmax(cost - runs["opt_gap"] * (cost - fixed).abs(), runs["root_bound"])
    is_empty = cost.isna() & best.notna() & ~at_limit
    cut_off = (runs["big_m_seconds"] > 0) & ((own_bound > above_best) | is_empty)
    gap = runs["gap"].mask(runs["lower_bound"] > above_best)
    is_proof = (gap <= tolerance.groupby(instance).transform("min")) | best.isna()
    horizon = runs["run_time_limit"].where(np.isfinite, runs["seconds"].max())
    return runs.assign(
        unsolved=at_limit,
        cut_off=cut_off,
        solved=~at_limit & ~cut_off & (runs["opt_gap"] <= tolerance),
        best_is_proven=is_proof.groupby(instance).transform("any"),
        gap=gap,
        root_gap=(0.0 - excess(runs["root_bound"], best, fixed)).mask(cut_off),
        primal_integral=list(map(primal_integral, runs["incumbents"], best, horizon, fixed)),
    )


def _reference_runs(runs: pd.DataFrame, reference: str) -> pd.DataFrame:
    """For each run, the reference's on the same instance. Of several, it is the one with its settings."""
    instance = [*INSTANCE, "solver"]
    repeat = runs.groupby([*instance, *_SETTINGS, "strategy"], dropna=False).cumcount()
    rows = runs.assign(repeat=repeat, place=runs.index)
    own, place = rows[rows["strategy"] == reference], pd.Series(np.nan, runs.index)
    for shared in ([*_SETTINGS, "repeat"], ["run_seed"], []):
        keys = [*instance, *shared]
        place = place.fillna(rows[keys].merge(own.drop_duplicates(keys), how="left", on=keys)["place"])
    return runs.reindex(place.fillna(-1).astype(int)).set_axis(runs.index)


def _against_the_reference(runs: pd.DataFrame, reference: str) -> pd.DataFrame:
    theirs = _reference_runs(runs, reference)
    same_problem = runs["variant"] == theirs["variant"]
    is_whole = ~runs["cut_off"] & ~theirs["cut_off"].eq(True)
    target = just_above(theirs["cost"], theirs["fixed_cost"], _tolerance(theirs))

    def seconds_to_target(table: pd.DataFrame) -> list[float]:
        return list(map(seconds_to_reach, table["incumbents"], target.where(same_problem & is_whole)))

    return runs.assign(
        rel_gap=excess(runs["cost"], theirs["cost"], theirs["fixed_cost"]),
        worse=runs["cost"] >= just_above(theirs["cost"], theirs["fixed_cost"], WORSE),
        both_solved=runs["solved"] & theirs["solved"].eq(True) & same_problem,
        reference_milp_seconds=theirs["milp_seconds"],
        reference_seconds=theirs["seconds"],
        seconds_to_cost=seconds_to_target(runs),
        reference_seconds_to_cost=seconds_to_target(theirs),
    )
