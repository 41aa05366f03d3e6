"""A study in the paper's terms: one row per grid, budget, solver and strategy."""

import numpy as np
import pandas as pd
import xarray as xr

from ots_framework.common.errors import InputError
from ots_framework.report.measures import primal_integral, ratio_interval

# The paper counts a relative gap of 0.001% or more as worse.
_WORSE = 1e-5
_SHIFT_SECONDS = 10.0
_GROUP = ["grid", "max_open", "solver", "strategy"]


def default_reference(results: xr.Dataset) -> str:
    labels = [str(label) for label in results["strategy"].values.ravel()]
    return next((label for label in labels if label.lower().startswith("lwp")), labels[0])


def runs_table(results: xr.Dataset, reference: str | None = None) -> pd.DataFrame:
    """A row per run, with its gaps, its primal integral, and the reference strategy's times."""
    for dim in [*_GROUP, "scenario"]:
        results = results if dim in results.dims else results.expand_dims(dim)
    reference = reference or default_reference(results)
    if reference not in (labels := list(results["strategy"].values)):
        raise InputError(f"the reference {reference!r} is not among the strategies: {', '.join(labels)}")
    base = results.sel(strategy=reference, drop=True)
    scale = abs(base["cost"]).where(base["cost"] != 0)
    results = results.assign(
        rel_gap=((results["cost"] - base["cost"]) / scale).where(results["cost"] != base["cost"], 0.0),
        reference_milp_seconds=base["milp_seconds"],
        reference_seconds=base["seconds"],
    )
    samples = [dim for dim in ("scenario", "seed") if dim in results.dims]
    runs = results.to_dataframe(dim_order=[*_GROUP, *samples]).reset_index()
    runs = runs[runs["status"].fillna("") != ""]
    absent = {"root_bound": np.nan, "nodes": np.nan, "incumbents": ""}
    runs = runs.assign(**{name: value for name, value in absent.items() if name not in runs})
    best = runs.groupby(["grid", "max_open", "scenario"])["cost"].transform("min")
    horizon = float(results.attrs.get("time_limit", np.inf))
    horizon = horizon if np.isfinite(horizon) else runs["seconds"].max()
    histories = zip(runs["incumbents"].fillna(""), best, strict=True)
    return runs.drop(columns="incumbents").assign(
        unsolved=runs["stop_reason"].isin(["time_limit", "interrupted"]),
        root_gap=(best - runs["root_bound"]) / best.abs().where(best != 0),
        primal_integral=[primal_integral(history, cost, horizon) for history, cost in histories],
    )


def summarise(results: xr.Dataset, reference: str | None = None) -> pd.DataFrame:
    """Statistics over scenarios. Gaps and ratios are fractions, and times are in seconds.

    `rel_gap` is (cost − reference's cost)/reference's cost, where both have a plan; the reference
    defaults to the first LWP entrant, or else the first of all. `opt_gap` is the solver's own gap,
    over the `unsolved` runs, and `proven_gap` the gap that holds for the true problem. A speed-up
    is the reference's total time over the strategy's. `sgm_seconds` is the geometric mean of the
    whole time, shifted by 10 s. `m_ratio` is over the exact longest-path big-Ms.

    `root_gap` (of the LP relaxation) and `primal_integral` (seconds, up to the time limit) are from the
    best cost of any entrant. `speed_up_low` and `speed_up_high` are a 95% interval over the scenarios,
    or over the seeds if there is one scenario; `milp_speed_up` has one too.

    >>> import ots_framework as ots
    >>> table = ots.summarise(ots.compare("paper14", ["lwp-dp", "greedy"], max_open=2))
    >>> table["worse"].tolist()
    [0, 1]
    """

    def statistics(runs: pd.DataFrame) -> pd.Series:
        timed = runs.dropna(subset=["seconds", "reference_seconds"])

        def speed_up(column: str) -> float:
            return timed[f"reference_{column}"].sum() / timed[column].sum() if timed[column].sum() else np.nan

        def interval(name: str, column: str) -> dict[str, float]:
            sample = "seed" if "seed" in timed and timed["scenario"].nunique() == 1 else "scenario"
            totals = timed.groupby(sample)[[f"reference_{column}", column]].sum()
            low, high = ratio_interval(totals[f"reference_{column}"], totals[column])
            return {f"{name}_low": low, f"{name}_high": high}

        return pd.Series(
            {
                "runs": len(runs),
                "failed": (runs["status"] == "failed").sum(),
                "no_plan": (runs["cost"].isna() & (runs["status"] != "failed")).sum(),
                "cost": runs["cost"].mean(),
                "rel_gap": runs["rel_gap"].mean(),
                "rel_gap_min": runs["rel_gap"].min(),
                "rel_gap_max": runs["rel_gap"].max(),
                "rel_gap_std": runs["rel_gap"].std(),
                "worse": (runs["rel_gap"] >= _WORSE).sum(),
                "big_m_seconds": runs["big_m_seconds"].mean(),
                "milp_seconds": runs["milp_seconds"].mean(),
                "sum_seconds": (runs["big_m_seconds"] + runs["milp_seconds"]).mean(),
                "sgm_seconds": np.exp(np.log(runs["seconds"] + _SHIFT_SECONDS).mean()) - _SHIFT_SECONDS,
                "unsolved": runs["unsolved"].sum(),
                "opt_gap": runs.loc[runs["unsolved"], "opt_gap"].mean(),
                "proven_gap": runs["gap"].mean(),
                "milp_speed_up": speed_up("milp_seconds"),
                "speed_up": speed_up("seconds"),
                "m_ratio": runs["m_ratio_mean"].mean(),
                "m_ratio_min": runs["m_ratio_min"].min(),
                "m_ratio_max": runs["m_ratio_max"].max(),
                "m_ratio_std": runs["m_ratio_std"].mean(),
                "solved": (runs["cost"].notna() & ~runs["unsolved"]).sum(),
                "seconds": runs["seconds"].mean(),
                "root_gap": runs["root_gap"].mean(),
                "nodes": runs["nodes"].mean(),
                "primal_integral": runs["primal_integral"].mean(),
                **interval("speed_up", "seconds"),
                **interval("milp_speed_up", "milp_seconds"),
            }
        )

    table = runs_table(results, reference).groupby(_GROUP, sort=False).apply(statistics, include_groups=False)
    return table.astype(dict.fromkeys(["runs", "failed", "no_plan", "worse", "unsolved", "solved"], int))
