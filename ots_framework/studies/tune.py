"""`tune`: the best parameters of a strategy, by the paper's rule."""

from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any

import attrs
import numpy as np
import pandas as pd
import xarray as xr

from ots_framework.common import plugins
from ots_framework.common.errors import InputError, by_name
from ots_framework.common.notebook import as_html
from ots_framework.common.validation import check_choice, check_fraction
from ots_framework.report.runs import excess, runs_table
from ots_framework.search.solving.approach import Method, as_method, known_methods
from ots_framework.studies import design
from ots_framework.studies.compare import compare

_COST_WINDOW = 1e-3
_TIME_WINDOW = 1.0
_CLASS = ["grid", "max_open", "solver"]


@attrs.frozen(eq=False)
class Tuning:
    """`per_class` has a row per grid, budget and solver, and `per_instance` one per scenario too.

    Each names the winning `setting`, a key of `settings` and a strategy label in `results`. A gap
    is over the cheapest cost that any setting found, less what no plan can change. The scenarios in
    `held_out` were not used for `per_class`, so its held-out columns show what to expect on new demands.
    """

    results: xr.Dataset
    settings: Mapping[str, Method]
    held_out: tuple[str, ...]
    per_class: pd.DataFrame
    per_instance: pd.DataFrame

    @property
    def best(self) -> Method:
        """The winning strategy, if the tuning had one class."""
        if len(self.per_class) != 1:
            raise InputError(f"there are {len(self.per_class)} classes with a winner: see per_class")
        return self.settings[self.per_class["setting"].iloc[0]]

    def _repr_html_(self) -> str:
        tables = {"best for each class": self.per_class, "best for each instance": self.per_instance}
        return as_html(
            f"{len(self.settings)} settings were tried",
            {"held out": by_name("scenario", self.held_out) if self.held_out else "nothing"},
            tables,
        )


def tune(
    grids: Any,
    strategy: Any,
    parameters: Mapping[str, Sequence[Any]],
    *,
    holdout: float = 0.25,
    timed_by: str = "seconds",
    **options: Any,
) -> Tuning:
    """Find a strategy's best parameters by the paper's rule, trying every combination through `compare`.

    The rule keeps the settings within 0.1% of the best cost, then those within 1 s of the fastest of them,
    and takes the cheapest. For a class of instances, it is applied to means over the scenarios.

    Parameters
    ----------
    grids : Grid, Problem, list or mapping
        As in `compare`.
    strategy : subclass of BigMStrategy, or str
        The class or its name.
    parameters : mapping of str to list
        The values to try for each parameter.
    holdout : float, default 0.25
        The fraction of the scenarios that is kept out of the choice, to test it on.
    timed_by : {"seconds", "milp_seconds"}, default "seconds"
        The time to minimise. The second leaves out that of the big-Ms, as the paper seems to.
    **options
        Any other arguments of `compare`.

    Returns
    -------
    Tuning
        Its `per_class` and `per_instance` tables name each winning setting. `best` is the winning strategy,
        and `results` has all the runs.

    Raises
    ------
    InputError
        If an argument is wrong.

    Examples
    --------
    >>> import ots_framework as ots
    >>> tuning = ots.tune("paper14", "constant", {"value": [1, 400]}, scenarios=2, max_open=2)
    >>> tuning.best, len(tuning.held_out)
    (Constant(value=400), 1)
    """
    check_fraction("holdout", holdout)
    check_choice("timed_by", timed_by, ("seconds", "milp_seconds"))
    if not parameters:
        raise InputError("no parameter to tune is given")
    factory = plugins.find(strategy, known_methods(), "strategy") if isinstance(strategy, str) else strategy
    if not callable(factory):
        raise InputError(f"tune takes a strategy's class or name, not {strategy!r}")
    choices = [design.distinct(f"value of {name}", values) for name, values in parameters.items()]
    factory_name, settings = getattr(factory, "__name__", "strategy"), {}
    for values in product(*choices):
        chosen = dict(zip(parameters, values, strict=True))
        label = ",".join(f"{name}={value}" for name, value in chosen.items())
        settings[label] = as_method(plugins.construct(factory, chosen, factory_name))
    results = compare(grids, settings, **options)

    names = [str(name) for name in results["scenario"].values]
    count = min(int(np.ceil(holdout * len(names))), len(names) - 1)
    picked = np.random.default_rng(results.attrs["seed"]).choice(len(names), count, replace=False)
    held_out = tuple(names[place] for place in sorted(picked))
    return Tuning(results, settings, held_out, *choose_settings(results, held_out, timed_by))


def choose_settings(
    results: xr.Dataset, held_out: Sequence[str], timed_by: str
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The winners per class and per instance. Instances that no setting solved are left out."""
    runs = runs_table(results).rename(columns={"strategy": "setting"}).query("not other_problem")
    best = runs.groupby([*_CLASS, "scenario"])["cost"].transform("min")
    gap = excess(runs["cost"], best, runs["fixed_cost"], at_zero=1.0).fillna(np.inf)
    runs = runs.assign(gap=gap, seconds=runs[timed_by].fillna(np.inf))[best.notna()]
    over_seeds = runs.groupby([*_CLASS, "scenario", "setting"], sort=False)
    runs = over_seeds[["cost", "gap", "seconds"]].mean().reset_index()
    per_instance = _winners(runs, [*_CLASS, "scenario"])[["setting", "cost", "gap", "seconds"]]

    def means(chosen: pd.DataFrame) -> pd.DataFrame:
        return chosen.groupby([*_CLASS, "setting"], sort=False)[["gap", "seconds"]].mean().reset_index()

    is_held_out = runs["scenario"].isin(held_out)
    tested = means(runs[is_held_out]).rename(columns={"gap": "held_out_gap", "seconds": "held_out_seconds"})
    per_class = _winners(means(runs[~is_held_out]), _CLASS).reset_index()
    return per_class.merge(tested, how="left", on=[*_CLASS, "setting"]).set_index(_CLASS), per_instance


def _winners(rows: pd.DataFrame, group: list[str]) -> pd.DataFrame:
    rows = rows.assign(place=rows.groupby(group, sort=False).ngroup())
    rows = rows[rows["gap"] <= rows.groupby(group)["gap"].transform("min") + _COST_WINDOW]
    rows = rows[rows["seconds"] <= rows.groupby(group)["seconds"].transform("min") + _TIME_WINDOW]
    ranked = rows.assign(rounded=rows["gap"].round(9)).sort_values(["place", "rounded", "seconds"])
    return ranked.drop_duplicates(group).drop(columns=["place", "rounded"]).set_index(group)
