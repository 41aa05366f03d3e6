"""`ots compare` and `ots tune`."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

from cyclopts import Parameter

import ots_framework as ots
from ots_framework.cli.options import (
    STRATEGY_HELP,
    GridOptions,
    ProblemOptions,
    RunOptions,
    ScenarioOptions,
    Solver,
    scenario_source,
)
from ots_framework.cli.output import ANSWERED, NO_ANSWER, say, show, showing_progress
from ots_framework.common.errors import InputError

Cases = Annotated[str, Parameter(help="Grid files or folders, or names from `ots cases`.")]


@Parameter(name="*", group="Study")
@dataclass(frozen=True, kw_only=True)
class StudyOptions:
    scenarios: str | None = None
    "A number of random demands, a folder of demand files, or a table with a column for each."
    level: float = 1.0
    "The load level of random demands, such as 1.05."
    max_open: Annotated[tuple[int, ...], Parameter(name=["--max-open", "--max-actions"])] = ()
    "Open at most this many branches. Repeat for several budgets."
    solver: tuple[Solver, ...] = ("highs",)
    "The MILP solver. Repeat for several."
    out: Path | None = None
    "The folder for runs, results, tables and plots. The same command resumes from it."
    workers: int | None = None
    "Local processes. Default: as many as fit the cores."
    scheduler: str | None = None
    "The address of a Dask scheduler to run on."
    retry_failed: bool = False
    "Run again what was stored as failed."
    use_stale: bool = False
    "Take stored runs that were made with other code or solvers, marked with their version."
    model: tuple[str, ...] = ()
    "big-m, cycle, indicator, file.py:Class or package.module:Class. Repeat for several."
    oracle: tuple[str, ...] = ()
    "warm, linopy, ac, file.py:Class or package.module:Class. Repeat for several."
    seeds: int = 1
    "Repeat each run with so many seeds, from --seed on."

    def arguments(self, run: RunOptions, problem: ProblemOptions) -> dict[str, Any]:
        if problem.ac and self.oracle:
            raise InputError("give --ac or --oracle, not both")
        return asdict(run) | {
            "threads": 1 if run.threads is None else run.threads,
            "scenarios": scenario_source(self.scenarios, self.level, run.seed),
            "max_open": list(self.max_open) or None,
            "solver": list(self.solver),
            "out": self.out,
            "workers": self.workers,
            "client": self.scheduler,
            "retry_failed": self.retry_failed,
            "use_stale": self.use_stale,
            "models": list(self.model) or None,
            "oracles": list(self.oracle) or problem.oracle,
            "seed": run.seed if self.seeds == 1 else range(run.seed, run.seed + self.seeds),
        }


def compare(
    *cases: Cases,
    strategy: Annotated[
        list[str], Parameter(help=f"Repeat for each entrant: default, greedy, {STRATEGY_HELP}")
    ],
    reference: str | None = None,
    study: StudyOptions = StudyOptions(),
    problem: ProblemOptions = ProblemOptions(),
    run: RunOptions = RunOptions(),
    grid: GridOptions = GridOptions(),
) -> int:
    """Compare strategies, models and oracles over grids, demands, budgets and solvers.

    Parameters
    ----------
    reference
        The entrant that rel_gap and speed-ups refer to. Default: LWP, or else the first.
    """
    from ots_framework.report.study_files import write_study
    from ots_framework.report.terminal import summary_view
    from ots_framework.studies.design import labelled_entrants

    arguments = study.arguments(run, problem)
    entrants = list(labelled_entrants(strategy, arguments["models"], arguments["oracles"]))
    if reference is not None and reference not in entrants:
        raise InputError(f"--reference {reference} is not among the strategies: {', '.join(entrants)}")
    with showing_progress() as progress:
        problems = [problem.read(case, grid, ScenarioOptions()) for case in cases]
        results = ots.compare(problems, strategy, progress=progress, **arguments)
    show(summary_view(results, reference))
    if study.out:
        write_study(results, study.out, reference)
    return _conclude(results, study.out)


def tune(
    *cases: Cases,
    strategy: str,
    param: tuple[str, ...] = (),
    preset: str | None = None,
    holdout: float = 0.25,
    timed_by: Literal["seconds", "milp_seconds"] = "seconds",
    study: StudyOptions = StudyOptions(),
    problem: ProblemOptions = ProblemOptions(),
    run: RunOptions = RunOptions(),
    grid: GridOptions = GridOptions(),
) -> int:
    """Find a strategy's best parameters by the paper's rule.

    Parameters
    ----------
    strategy
        A registered name, file.py:Class or package.module:Class.
    param
        A parameter and the values to try, such as k_max=11,14. Repeat for each.
    preset
        Try the values of the paper's Table 1 for this class, such as 118N.
    holdout
        The fraction of scenarios kept out of the choice, to test it on.
    timed_by
        The time to minimise: all of it, or the MILP's alone.
    """
    from ots_framework.common.plugins import parse_value
    from ots_framework.report.study_files import write_study
    from ots_framework.report.terminal import frame

    parameters = ots.paper_parameters(strategy, preset.upper()) if preset else {}
    for setting in param:
        name, equals, values = setting.partition("=")
        if not equals:
            raise InputError(f"--param {setting}: expected name=value,value,...")
        parameters[name.strip()] = [parse_value(value) for value in values.split(",")]
    if not parameters:
        raise InputError("give --param name=value,value,... or --preset CLASS")
    with showing_progress() as progress:
        tuning = ots.tune(
            [problem.read(case, grid, ScenarioOptions()) for case in cases],
            strategy,
            parameters,
            holdout=holdout,
            timed_by=timed_by,
            progress=progress,
            **study.arguments(run, problem),
        )
    show(frame(tuning.per_class))
    print(f"\nHeld out: {', '.join(tuning.held_out) or 'nothing'}.\n")
    show(frame(tuning.per_instance))
    if study.out:
        write_study(tuning.results, study.out)
        ots.write_table(tuning.per_class, study.out / "best_per_class.csv")
        ots.write_table(tuning.per_instance, study.out / "best_per_instance.csv")
    return _conclude(tuning.results, study.out)


def _conclude(results: Any, out: Path | None) -> int:
    errors = [error for error in results["error"].values.ravel() if error]
    for error in dict.fromkeys(errors):
        say(f"warning: {errors.count(error)} of the runs failed: {error}")
    if out:
        say(f"wrote results.nc, tables and plots to {out}")
    return ANSWERED if results["cost"].notnull().any() else NO_ANSWER
