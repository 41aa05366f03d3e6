"""`ots remedies`."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Literal

from cyclopts import Parameter

import ots_framework as ots
from ots_framework.cli import suggestions
from ots_framework.cli.clock import Clock, seconds_to_write
from ots_framework.cli.options import Case, GridOptions, Json, ProblemOptions, ScenarioOptions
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
from ots_framework.cli.paths import check_distinct
from ots_framework.common.errors import InputError

_Hidden = Parameter(show=False)


@Parameter(name="*", group="Problem")
@dataclass(frozen=True, kw_only=True)
class RemedyOptions(ProblemOptions):
    """Some options mean something else for remedies, and some are implied or refused."""

    outages: str | None = None
    "Find remedies for the loss of these branches only. Give their ids with commas between."
    outages_file: Path | None = None
    "Find remedies for the outages in this table, MATPOWER change table, PSS/E .con, or PowSyBl .json file."
    outages_kv: str | None = None
    "Find remedies for the loss of each branch with an end at these levels in kV, such as 380 or 220-."
    outages_area: str | None = None
    "Find remedies for the loss of each branch with an end in these areas or countries."
    overload_price: float | None = None
    "Weigh the cost of actions against this price per MW of overload and hour."
    no_worse: bool = False
    "No branch's overload may be larger than it is with no action after the same outage."
    allow_worse: bool = False
    "Let a remedy raise its outage's worst overload, and overload a branch that is not monitored."
    islanding: Literal["screen", "skip"] | None = None
    "Screen or skip the outages that cut something off. By default they are screened."
    bill_losses: Annotated[bool, _Hidden] = False
    secure: Annotated[bool, _Hidden] = True
    hold_dispatch: Annotated[bool, _Hidden] = True
    ac: Annotated[bool, _Hidden] = False
    redispatch_cost: Annotated[float | None, _Hidden] = None
    shed_price: Annotated[float | None, _Hidden] = None


def remedies(
    case: Case,
    /,
    *,
    max_open: Annotated[int, Parameter(name=["--max-open", "--max-actions"])] = 1,
    verify_ac: bool = False,
    temporary_limits: bool = False,
    time_limit: float = 60.0,
    gap: float = 1e-6,
    table: Path | None = None,
    report: Path | None = None,
    as_json: Json = False,
    problem: RemedyOptions = RemedyOptions(),
    grid: GridOptions = GridOptions(),
) -> int:
    """Find what to do after each outage that overloads a branch. The file's dispatch is held.

    Parameters
    ----------
    max_open
        Take at most this many actions after one outage, counting openings and splits together.
    verify_ac
        Also check each remedy, and every other outage, by an AC power flow.
    temporary_limits
        Take an emergency limit as enough even if it may last only some minutes.
    time_limit
        End the whole command after this many seconds. With --verify-ac, the search gets half of them.
    gap
        A remedy is proven if no other is better by this fraction.
    table
        Write the remedies as .csv, .md or .tex.
    report
        Write the remedies as a self-contained .html page.
    """
    clock = Clock(time_limit)
    from ots_framework.ac.check import require_ac_check
    from ots_framework.report.remedies import remedies_table, remedies_view

    inputs = (*grid.inputs(case), problem.outages_file)
    check_output(table, *TABLE_SUFFIXES, keep=inputs)
    check_output(report, ".html", ".htm", keep=inputs)
    check_distinct(table, report)
    if problem.ac:
        raise InputError("remedies are found in the DC model: give --verify-ac in place of --ac")
    # With nothing to weigh the overloads against, any price gives the same remedies.
    has_fees = problem.opening_cost or problem.split_cost
    price = 1.0 if problem.overload_price is None and not has_fees else problem.overload_price
    problem = replace(problem, overload_price=price)
    with showing_progress() as progress, suggestions.suggesting_a_dispatch(case, grid, ScenarioOptions()):
        stated = problem.read(case, grid, ScenarioOptions(), max_open=max_open)
        if verify_ac:
            require_ac_check(stated)
        needed = (1 + bool(table) + bool(report)) * seconds_to_write(stated)
        if report:  # It loads the page's libraries now, and not after the limit.
            from ots_framework.report.page import write_report
        share = 0.5 if verify_ac else 1.0
        found = ots.remedies(
            stated,
            time_limit=share * clock.left(needed),
            gap=gap,
            temporary_limits=temporary_limits,
            progress=progress,
        )
        if verify_ac:
            found = ots.verify_ac(found, time_limit=clock.left(needed), progress=progress)
    with writing_files() as write:
        if table:
            write(ots.write_table, remedies_table(found), table)
        if report:
            write(write_report, found, report, says=report)
        show_json(found.summary()) if as_json else show(remedies_view(found))
    return ANSWERED if found.is_screened else NO_ANSWER
