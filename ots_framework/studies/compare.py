"""`compare`: every strategy on every grid, scenario, budget and solver."""

import json
from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any

import xarray as xr

from ots_framework.common.files import PathLike
from ots_framework.common.runtime import ProgressCallback, available_cores, ignore_progress
from ots_framework.common.validation import check_run_options, check_whole
from ots_framework.grid.random_demand import RandomDemand
from ots_framework.problem.problem import as_problem
from ots_framework.studies import design
from ots_framework.studies.dataset import assemble
from ots_framework.studies.executors import executor
from ots_framework.studies.folder import StudyFolder
from ots_framework.studies.jobs import Settings, draw_fields
from ots_framework.studies.store import Store
from ots_framework.studies.study import Study


def compare(
    grids: Any,
    strategies: Any,
    *,
    scenarios: Any = None,
    max_open: int | Sequence[int | None] | None = None,
    solver: str | Sequence[str] = "highs",
    time_limit: float = 60.0,
    gap: float = 1e-3,
    seed: int | Sequence[int] = 0,
    threads: int = 1,
    workers: int | None = None,
    client: Any = None,
    out: PathLike | None = None,
    retry_failed: bool = False,
    progress: ProgressCallback = ignore_progress,
    models: Any = None,
    oracles: Any = None,
    use_stale: bool = False,
    solver_options: Mapping[str, Any] | None = None,
    start: Any = None,
    search: Any = None,
) -> xr.Dataset:
    """Run grids × scenarios × strategies × budgets × solvers, each as one `solve`.

    With several `models` or `oracles`, each pairing is an entrant along the strategy dimension, such as "ksp
    / cycle". A run that fails has the status "failed" and an `error`.

    Parameters
    ----------
    grids : Grid, Problem, list or mapping
        One, several, or several by their labels.
    strategies : BigMStrategy, str, list or mapping
        The same for the strategies, each an object or a name. "default" and "greedy" name the searches.
    scenarios : int, RandomDemand, str, path or mapping, optional
        The demands, each solved by itself: a count of the paper's random ones, a folder or wide table, or a
        mapping of names to demands. By default it is the grid's own.
    max_open : int or list of int, optional
        The budgets. By default there is no limit, or that of the problem.
    solver : str or list of str, default "highs"
        The MILP solvers.
    time_limit : float, default 60
        The seconds for each run.
    gap : float, default 0.001
        Stop once the cost is within this fraction of a proven bound.
    seed : int or list of int, default 0
        A list adds the dimension "seed". Its first entry draws the scenarios.
    threads : int, default 1
        The cores for each run.
    workers : int, optional
        How many processes share the runs. By default as many as fit the cores.
    client : distributed.Client or str, optional
        A Dask client or a scheduler's address, whose cluster then takes the runs. Its workers need the same
        versions of this package and of the solvers.
    out : str or path, optional
        A folder in which each run is stored as it ends, so that it is not run again. The results go to
        results.nc there. Stored runs that no longer match are named in an `InputWarning`. Earlier results
        with runs that these lack are moved to a subfolder, such as earlier-1.
    retry_failed : bool, default False
        Whether stored runs that failed are run again.
    progress : callable, optional
        It is called with a `Progress` now and then.
    models, oracles : class, list or mapping, optional
        Subclasses of `OTSModel` and of `OPFOracle` to compare too.
    use_stale : bool, default False
        Whether to take stored runs of which only the code or a solver has changed. They have the cause in
        `stale`, and their own `version`.
    solver_options : mapping, optional
        The solver's own parameters. For several solvers, give each one's mapping under its name.
    start : Plan, list of branch ids or mapping, optional
        A plan for every run to start from, or one for each scenario under its name.
    search : Search, str or list, optional
        Searches that feed plans to each MILP, within its time.

    Returns
    -------
    xarray.Dataset
        Each run's cost, bound, times, status, settings and versions, for `summarise` and the plots.

    Raises
    ------
    InputError
        If an argument is wrong, if `out` holds a results.nc that is not this study's, or if a Dask worker has
        other versions. That is found before any run, or as soon as a worker that joins later takes one.

    Examples
    --------
    >>> import ots_framework as ots
    >>> results = ots.compare("paper14", ["lwp-dp", "greedy"], scenarios=2, max_open=[1, 2])
    >>> dict(results.cost.sizes)
    {'grid': 1, 'scenario': 2, 'strategy': 2, 'max_open': 2, 'solver': 1}
    """
    budgets, solvers = design.distinct("budget", max_open), design.distinct("solver", solver)
    seeds = design.distinct("seed", seed)
    for budget, own_seed in product(budgets, seeds):
        check_run_options(max_open=budget, time_limit=time_limit, seed=own_seed, threads=threads, gap=gap)
    options = design.options_by_solver(solver_options, solvers)
    workers = max(available_cores() // threads, 1) if workers is None else workers
    check_whole("workers", workers, 1, 1024)
    entrants = design.labelled_entrants(strategies, models, oracles, search)
    problems = design.labelled_problems(grids, any(entrant.needs_source for entrant in entrants.values()))
    demands = RandomDemand(scenarios, seed=seeds[0]) if isinstance(scenarios, int) else scenarios
    instances = {
        (label, scenario): variant
        for label, problem in problems.items()
        for scenario, variant in design.instances_of(problem, demands).items()
    }
    fingerprints = {" / ".join(name): problem.grid.fingerprint[:16] for name, problem in instances.items()}
    if out is not None:
        StudyFolder(out).check_study(problems, fingerprints.values())

    study, entries, has_seeds = Study(Store(out), retry_failed, use_stale, progress), {}, seeds != [seed]
    for instance, label, budget, name, own_seed in product(instances, entrants, budgets, solvers, seeds):
        problem = as_problem(instances[instance], budget)
        cell: tuple[Any, ...] = (*instance, label, problem.max_open, name)
        words = [*instance, label, f"max_open={problem.max_open}", name]
        if has_seeds:
            cell, words = (*cell, own_seed), [*words, f"seed={own_seed}"]
        first_plan = design.start_of(start, instance[1], problem)
        settings = Settings(
            name, float(time_limit), float(gap), int(own_seed), int(threads), options[name], first_plan
        )
        entries[cell] = study.add(", ".join(words), problem, entrants[label], settings, draw_fields(demands))
    study.warn_of_stale_runs()
    if not study.is_complete:
        with executor(workers, client, solvers) as execute:
            study.run(execute)

    facts = {
        "time_limit": float(time_limit),
        "gap": float(gap),
        "seed": seeds[0],
        "threads": threads,
        "strategies": json.dumps({label: repr(own.method or "default") for label, own in entrants.items()}),
        "entrants": json.dumps({label: own.described for label, own in entrants.items()}),
        "problems": json.dumps({label: repr(problem) for label, problem in problems.items()}),
        "scenarios": "as listed" if isinstance(scenarios, Mapping) else ascii(scenarios),
        "grid_fingerprints": json.dumps(fingerprints),
    }
    labels = [list(dict.fromkeys(along)) for along in zip(*entries, strict=True)]
    results = assemble(labels, {cell: study.record(entry) for cell, entry in entries.items()}, facts)
    if out is not None:
        StudyFolder(out).save(results)
    return results
