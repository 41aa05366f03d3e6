"""A study as a row per run, each set against the best plan of any entrant and against the reference."""

import numpy as np
import pandas as pd
import xarray as xr

from ots_framework.common.errors import InputError
from ots_framework.report.measures import primal_integral, seconds_to_reach

# The paper counts a relative gap of 0.001% or more as worse. Less is put down to the solvers' tolerances.
WORSE = 1e-5
GROUP = ["grid", "max_open", "solver", "strategy"]
_DEFAULT_GAP = 1e-3
# What a study may lack, because it is older or was cut down.
_ABSENT_TEXT = dict.fromkeys(["incumbents", "variant", "stale", "version"], "")
_ABSENT = dict.fromkeys(["root_bound", "nodes", "rests_on_claim", "cut_short"], np.nan) | _ABSENT_TEXT


def default_reference(results: xr.Dataset) -> str:
    labels = [str(label) for label in results["strategy"].values.ravel()]
    return next((label for label in labels if label.lower().startswith("lwp")), labels[0])


def runs_table(results: xr.Dataset, reference: str | None = None) -> pd.DataFrame:
    """A row per run, with what it achieved, and the reference strategy's figures beside it."""
    for dim in [*GROUP, "scenario"]:
        results = results if dim in results.dims else results.expand_dims(dim)
    reference = reference or default_reference(results)
    if reference not in (labels := list(results["strategy"].values)):
        raise InputError(f"the reference {reference!r} is not among the strategies: {', '.join(labels)}")
    samples = [dim for dim in ("scenario", "seed") if dim in results.dims]
    runs = results.to_dataframe(dim_order=[*GROUP, *samples]).reset_index()
    runs = runs.assign(**{name: value for name, value in _ABSENT.items() if name not in runs})
    runs = runs[runs["status"].fillna("") != ""].fillna(_ABSENT_TEXT)
    tolerance = float(results.attrs.get("gap", _DEFAULT_GAP)) + WORSE
    runs = _against_the_best(runs, tolerance, float(results.attrs.get("time_limit", np.inf)))
    instance = ["grid", "max_open", "solver", *samples]
    return _against_the_reference(runs, reference, instance, tolerance).drop(columns="incumbents")


def _against_the_best(runs: pd.DataFrame, tolerance: float, time_limit: float) -> pd.DataFrame:
    """The best plan is that of any entrant whose model and oracle state the same problem."""
    cost, instance = runs["cost"], [runs[name] for name in ("grid", "max_open", "scenario", "variant")]
    best = cost.groupby(instance).transform("min")
    above_best = best + WORSE * best.abs() + 1e-9
    at_limit = runs["stop_reason"].isin(["time_limit", "interrupted"])
    # A MILP whose own bound is above a known plan's cost does not contain that plan.
    own_bound = np.fmax(cost - runs["opt_gap"] * cost.abs(), runs["root_bound"])
    is_empty = cost.isna() & best.notna() & ~at_limit
    cut_off = (runs["big_m_seconds"] > 0) & ((own_bound > above_best) | is_empty)
    gap = runs["gap"].mask(runs["lower_bound"] > above_best)
    is_proof = (gap <= tolerance) | best.isna()
    horizon = time_limit if np.isfinite(time_limit) else runs["seconds"].max()
    return runs.assign(
        unsolved=at_limit,
        cut_off=cut_off,
        solved=~at_limit & ~cut_off & (runs["opt_gap"] <= tolerance),
        best_is_proven=is_proof.groupby(instance).transform("any"),
        gap=gap,
        root_gap=((best - runs["root_bound"]) / best.abs().where(best != 0)).mask(cut_off),
        primal_integral=[
            primal_integral(*run, horizon) for run in zip(runs["incumbents"], best, strict=True)
        ],
    )


def _against_the_reference(
    runs: pd.DataFrame, reference: str, instance: list[str], tolerance: float
) -> pd.DataFrame:
    own = runs[runs["strategy"] == reference].set_index(instance)
    theirs = own.reindex(pd.MultiIndex.from_frame(runs[instance])).set_axis(runs.index)
    same_problem = runs["variant"] == theirs["variant"]
    is_whole = ~runs["cut_off"] & ~theirs["cut_off"].eq(True)
    target = (theirs["cost"] + tolerance * theirs["cost"].abs()).where(same_problem & is_whole)
    excess = (runs["cost"] - theirs["cost"]) / theirs["cost"].abs().where(theirs["cost"] != 0)

    def seconds_to_target(table: pd.DataFrame) -> list[float]:
        return [seconds_to_reach(*run) for run in zip(table["incumbents"], target, strict=True)]

    return runs.assign(
        rel_gap=excess.where(runs["cost"] != theirs["cost"], 0.0),
        both_solved=runs["solved"] & theirs["solved"].eq(True) & same_problem,
        reference_milp_seconds=theirs["milp_seconds"],
        reference_seconds=theirs["seconds"],
        seconds_to_cost=seconds_to_target(runs),
        reference_seconds_to_cost=seconds_to_target(theirs),
    )
