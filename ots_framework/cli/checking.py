"""`ots check`."""

import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from cyclopts import Parameter

import ots_framework as ots
from ots_framework.cli.options import STRATEGY_HELP, GridOptions, Solver, given_options
from ots_framework.cli.output import (
    ANSWERED,
    NO_ANSWER,
    TABLE_SUFFIXES,
    check_output,
    show,
    show_json,
    showing_progress,
    writing_files,
)
from ots_framework.cli.paths import check_distinct, plugin_files
from ots_framework.common.errors import InputError


@Parameter(name="*", group="On random grids")
@dataclass(frozen=True, kw_only=True)
class RandomGridOptions:
    require_valid: bool = False
    "Whatever the strategy claims, require it to keep every connected feasible solution."
    examples: int | None = None
    "Try this many small grids. The default is 200, or 1,000 if --require-valid asks more than is claimed."
    save: Path | None = None
    "Save a counterexample as a MATPOWER .m case."


@Parameter(name="*", group="On your own grid")
@dataclass(frozen=True, kw_only=True)
class OwnGridOptions:
    case: str | None = None
    "Check on this grid, which is a file, a folder, or a name from `ots cases`."
    max_open: int | None = None
    "A plan opens at most this many branches."
    time_limit: float | None = None
    "Stop the check after this many seconds. The default is 60."
    threads: int | None = None
    "Use this many cores. By default it uses all of them."
    json: bool = False
    "Print one JSON object and nothing else on stdout."
    table: Path | None = None
    "Write each branch's verdict as .csv, .md or .tex."
    plot: Path | None = None
    "Draw each branch's big-M, need and ceiling as .png, .svg or .pdf."


def check(
    name: Annotated[
        str, Parameter(help=f"{STRATEGY_HELP} With --case, it may be a file that `ots bigm --save` wrote.")
    ],
    /,
    *,
    seed: int = 0,
    solver: Solver = "highs",
    own: OwnGridOptions = OwnGridOptions(),
    grid: GridOptions = GridOptions(),
    random: RandomGridOptions = RandomGridOptions(),
) -> int:
    """Test a strategy's big-Ms on random grids, or with --case on your own.

    The exit status is 1 if a big-M is shown to be too small, and otherwise 0.

    Parameters
    ----------
    seed
        Seed all random choices with this number.
    solver
        Solve MILPs, such as a strategy's own, with this solver.
    """
    if own.case is None:
        if given := [*given_options(own), *given_options(grid)]:
            raise InputError(f"{given[0]} applies to a check on your own grid: add --case")
        return _check_on_random_grids(name, random, seed=seed, solver=solver)
    if given := [*given_options(random)]:
        raise InputError(f"{given[0]} applies to a check on random grids: leave it out, or leave out --case")
    return _check_on_own_grid(name, own.case, own, grid, seed=seed, solver=solver)


def _check_on_own_grid(name: str, case: str, own: OwnGridOptions, grid: GridOptions, **settings: Any) -> int:
    from ots_framework.report.plots.style import save_figure
    from ots_framework.report.terminal_check import check_view

    inputs = (*grid.inputs(case), *([name] if _is_big_m_file(name) else plugin_files(name)))
    check_output(own.table, *TABLE_SUFFIXES, keep=inputs)
    check_output(own.plot, ".png", ".svg", ".pdf", keep=inputs)
    check_distinct(own.table, own.plot)
    settings |= {} if own.time_limit is None else {"time_limit": own.time_limit}
    with showing_progress() as progress:
        found = ots.check_big_ms(
            ots.load_big_m(name) if _is_big_m_file(name) else name,
            grid.read(case),
            max_open=own.max_open,
            threads=own.threads,
            progress=progress,
            **settings,
        )
    with writing_files() as write:
        if own.table:
            write(ots.write_table, found.table(), own.table)
        if own.plot:
            write(save_figure, found.plot(), own.plot)
        show_json(found.summary()) if own.json else show(check_view(found))
    return NO_ANSWER if found.witnesses else ANSWERED


def _check_on_random_grids(name: str, options: RandomGridOptions, **settings: Any) -> int:
    from ots_framework.testing import CheckFailed, check_strategy

    if _is_big_m_file(name):
        raise InputError(f"{name}: saved big-Ms belong to one grid: name it with --case")
    check_output(options.save, ".m", keep=(*plugin_files(name),))
    level = ots.Validity.KEEPS_ALL if options.require_valid else None
    try:
        with tempfile.TemporaryDirectory() as scratch, showing_progress() as progress:
            from hypothesis.configuration import set_hypothesis_home_dir

            set_hypothesis_home_dir(scratch)  # Or it leaves a .hypothesis folder wherever it is run.
            try:
                report = check_strategy(
                    name, level=level, examples=options.examples, progress=progress, **settings
                )
            finally:
                set_hypothesis_home_dir(None)
    except CheckFailed as failure:
        print(f"Counterexample: {failure.counterexample}")
        if options.save:
            failure.counterexample.save(options.save)
            print(f"Saved as {options.save}.")
        return NO_ANSWER
    print(report)
    return ANSWERED


def _is_big_m_file(name: str) -> bool:
    """A strategy's parameter may name a file too, but it comes after an equals sign."""
    return name.endswith(".json") and ("=" not in name or Path(name).is_file())
