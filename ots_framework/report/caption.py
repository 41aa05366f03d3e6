"""The caption of a study's table: how the runs were made, what the columns mean, and what is in doubt."""

import json
import re
from collections.abc import Iterator

import xarray as xr

from ots_framework.grid.random_demand import RandomDemand
from ots_framework.report.runs import default_reference, runs_table
from ots_framework.solvers import SOLVERS


def caption(results: xr.Dataset, reference: str | None, *, has_bold: bool = True) -> str:
    reference = reference or default_reference(results)
    bold = ["The best in each column is bold, among the entrants that cut nothing off."] * has_bold
    return " ".join([*_method(results), _columns(reference), *bold, *_doubts(results, reference)])


def _method(results: xr.Dataset) -> Iterator[str]:
    """A part of a study may have lost its attributes."""
    facts = results.attrs
    limit = facts.get("time_limit")
    yield f"Means over the runs{f', each of at most {limit:g} s' if limit else ''}."
    if {"gap", "threads", "versions"} <= facts.keys():
        versions = json.loads(facts["versions"])
        solvers = [info.package for name, info in SOLVERS.items() if name in results["solver"].values]
        packages = ["ots_framework", *solvers]
        used = ", ".join(f"{package} {versions[package]}" for package in packages if package in versions)
        cores = "one core" if facts["threads"] == 1 else f"{facts['threads']} cores"
        yield f"Each run had {cores}, and could stop at a gap of {100 * facts['gap']:g}% ({used})."
    if drawn := _random_demand(facts.get("scenarios", ""), int(facts.get("seed", 0))):
        low, high = (drawn.level * (1 + sign * drawn.spread) for sign in (-1, 1))
        yield f"A bus's demand is drawn from {low:.4g} to {high:.4g} times its own, with seed {drawn.seed}."


def _random_demand(recorded: str, seed: int) -> RandomDemand | None:
    """From the `repr` of the study's scenarios."""
    if recorded.isdigit():
        return RandomDemand(int(recorded), seed=seed)
    found = re.fullmatch(
        r"RandomDemand\(count=(\d+), level=([\d.]+), spread=([\d.]+), seed=(\d+)\)", recorded
    )
    return found and RandomDemand(int(found[1]), float(found[2]), float(found[3]), int(found[4]))


def _columns(reference: str) -> str:
    return (
        "A run is cut off if its big-Ms excluded the best plan of any entrant. Any other is solved if it met "
        f"the gap to its own bound. Extra cost is over that of the reference, {reference}. The proven gap "
        "holds for the true problem; a heuristic's own bound does not, so its gap is to the transport bound, "
        "which omits the voltage law. The root gap is that of the LP relaxation, in the runs not cut off. "
        "The primal integral adds up the relative distance from the best cost, until the time limit. "
        "Speed-up is the reference's total time over the entrant's, so above 1 is faster. It compares the "
        "time to finish, on the instances that both solved. Where the reference solved too few, it compares "
        "the time to reach the reference's cost. Other instances are left out, and there is no ratio if half "
        "of them are."
    )


def _doubts(results: xr.Dataset, reference: str) -> Iterator[str]:
    runs = runs_table(results, reference)
    if not runs["best_is_proven"].all():
        yield "On some instances no entrant proved the best plan optimal, so a cut-off there can go unmarked."
    if claimants := runs.loc[runs["rests_on_claim"] > 0, "strategy"].unique().tolist():
        yield f"The proven gap of {' and '.join(claimants)} rests on its own claim of validity."
    if strategies := runs.loc[runs["cut_short"] > 0, "strategy"].unique().tolist():
        yield (
            f"Time cut short the big-Ms of {' and '.join(strategies)} in some runs, so those had looser "
            "values than the strategy's own."
        )
    if failed := (runs["status"] == "failed").sum():
        yield f"{failed} of the runs failed; the study's variable 'error' says why."
    if len(stale := runs[runs["stale"] != ""]):
        versions = ", ".join(sorted(set(stale["version"])))
        yield f"{len(stale)} of the runs were stored with other code or solvers (version {versions})."
