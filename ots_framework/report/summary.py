"""A study in the paper's terms: one row per grid, budget, solver and strategy."""

import numpy as np
import pandas as pd
import xarray as xr

from ots_framework.report.measures import ratio_interval
from ots_framework.report.runs import GROUP, runs_table

_SHIFT_SECONDS = 10.0
_COUNTS = (
    "runs failed no_plan worse unsolved solved cut_off claimed speed_up_runs speed_up_to_cost_runs cut_short "
    "other_problem"
)


def summarise(results: xr.Dataset, reference: str | None = None) -> pd.DataFrame:
    """Statistics of a study over its scenarios and seeds.

    Times are compared only between runs that did the same job. A run is `cut_off` if its big-Ms or model
    excluded the best plan of any entrant, and otherwise `solved` if it met the gap to its own bound.
    `speed_up` is the reference's total time over the entrant's, on the instances that both solved.
    `speed_up_to_cost` is the same for the time to reach the reference's final cost. A ratio is missing unless
    more than half of the runs count towards it. docs/guides/studies.md explains every column.

    Parameters
    ----------
    results : xarray.Dataset
        What `compare` or `load_study` returns, or a part of it.
    reference : str, optional
        The label of the entrant to compare with. By default the first LWP entrant, or else the first of all.

    Returns
    -------
    pandas.DataFrame
        A row for each grid, budget, solver and entrant. Gaps and ratios are fractions, and times are in
        seconds.

    Raises
    ------
    InputError
        If `reference` is not among the entrants.

    Examples
    --------
    >>> import ots_framework as ots
    >>> table = ots.summarise(ots.compare("paper14", ["lwp-dp", "greedy"], max_open=2))
    >>> table["worse"].tolist()
    [0, 1]
    """
    groups = runs_table(results, reference).groupby(GROUP, sort=False)
    table = groups.apply(_statistics, include_groups=False).astype(dict.fromkeys(_COUNTS.split(), int))
    left_out = groups["left_out"].max()
    return table.assign(left_out=left_out) if (left_out != "").any() else table


def _statistics(runs: pd.DataFrame) -> pd.Series:
    finished, reached = runs[runs["both_solved"]], runs.dropna(subset="seconds_to_cost")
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
            "worse": runs["worse"].sum(),
            "big_m_seconds": runs["big_m_seconds"].mean(),
            "milp_seconds": runs["milp_seconds"].mean(),
            "sum_seconds": (runs["big_m_seconds"] + runs["milp_seconds"]).mean(),
            "sgm_seconds": np.exp(np.log(runs["seconds"] + _SHIFT_SECONDS).mean()) - _SHIFT_SECONDS,
            "unsolved": runs["unsolved"].sum(),
            "opt_gap": runs.loc[runs["unsolved"], "opt_gap"].mean(),
            "proven_gap": runs["gap"].mean(),
            **_speed_up("milp_speed_up", finished, "milp_seconds", len(runs)),
            **_speed_up("speed_up", finished, "seconds", len(runs)),
            "m_ratio": runs["m_ratio_mean"].mean(),
            "m_ratio_min": runs["m_ratio_min"].min(),
            "m_ratio_max": runs["m_ratio_max"].max(),
            "m_ratio_std": runs["m_ratio_std"].mean(),
            "solved": runs["solved"].sum(),
            "seconds": runs["seconds"].mean(),
            "root_gap": runs["root_gap"].mean(),
            "nodes": runs["nodes"].mean(),
            "primal_integral": runs["primal_integral"].mean(),
            "cut_off": runs["cut_off"].sum(),
            "claimed": runs["rests_on_claim"].sum(),
            "speed_up_runs": len(finished),
            **_speed_up("speed_up_to_cost", reached, "seconds_to_cost", len(runs)),
            "speed_up_to_cost_runs": len(reached),
            "cut_short": runs["cut_short"].sum(),
            "other_problem": runs["other_problem"].sum(),
        }
    )


def _speed_up(name: str, pairs: pd.DataFrame, column: str, n_runs: int) -> dict[str, float]:
    """The reference's total of a `column` over the entrant's, with a 95% interval."""
    ratio = low = high = np.nan
    if 2 * len(pairs) > n_runs and pairs[column].sum() > 0:
        sample = "seed" if "seed" in pairs and pairs["scenario"].nunique() == 1 else "scenario"
        totals = pairs.groupby(sample)[[f"reference_{column}", column]].sum()
        theirs, own = totals[f"reference_{column}"], totals[column]
        ratio, (low, high) = theirs.sum() / own.sum(), ratio_interval(theirs, own)
    return {name: ratio, f"{name}_low": low, f"{name}_high": high}
