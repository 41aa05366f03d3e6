"""The HTML report: one file, with inline SVG, no scripts and no network use."""

from functools import partial
from typing import Any

import jinja2
import pandas as pd
from markupsafe import Markup
from matplotlib.figure import Figure

from ots_framework.ac import check as ac
from ots_framework.common.errors import InputError, MissingExtraError, OTSError
from ots_framework.common.files import PathLike, write_text
from ots_framework.common.in_time import in_time
from ots_framework.common.names import in_names, names_of
from ots_framework.common.runtime import Deadline
from ots_framework.grid.grid import Grid
from ots_framework.io.powsybl.source import PowsyblSource
from ots_framework.report import overloads, remedies, schedule, wording
from ots_framework.report.assessment import actions
from ots_framework.report.assessment.outages import screen_outages
from ots_framework.report.assessment.relief import Relief, relief_in_time
from ots_framework.report.plots.costs import plot_savings
from ots_framework.report.plots.grid_map import plot_grid
from ots_framework.report.plots.style import inline_svg
from ots_framework.report.plots.substation import plot_substation
from ots_framework.report.terminal_ac import outage_sheets
from ots_framework.report.view import ResultView
from ots_framework.results.remedies import Remedies
from ots_framework.results.result import Result
from ots_framework.results.schedule import Schedule


def write_report(result: Result | Remedies | Schedule, path: PathLike) -> None:
    """Write a page on a result: the saving and its proof, the actions, the map, N-1 and AC findings.

    It prices the plan's steps but searches for nothing, so a loaded result reports as it was saved.

    Parameters
    ----------
    result : Result, Remedies or Schedule
        For remedies, the page lists each harmful outage and what to do after it. For a schedule, it has the
        timeline and each period.
    path : str or path
        The .html file.

    Examples
    --------
    >>> import ots_framework as ots
    >>> ots.write_report(ots.solve(ots.read_grid("paper14"), max_open=2), "plan.html")
    """
    if isinstance(result, Remedies):
        write_text(path, _rendered("remedies.html", result.problem.grid, found=result, view=remedies))
    elif isinstance(result, Schedule):
        figures = {} if result.cost is None else _drawn(timeline=result.plot())["figures"]
        grid = result.day.problems[0].grid
        write_text(path, _rendered("schedule.html", grid, found=result, view=schedule, figures=figures))
    else:
        write_page(result, relief_in_time(result, Deadline()), path, Deadline())


def write_page(
    result: Result,
    relief: Relief | None,
    path: PathLike,
    deadline: Deadline,
    checked: ac.ACCheck | None = None,
    in_ac: str = "",
) -> None:
    """Each part that there is no time for says that it is not known. The quickest are computed first.

    `checked` is an AC check that was asked for, and `in_ac` what it adds to the headline.
    """
    facts: dict[str, Any] = dict.fromkeys(["order", "congestion", "outages", "verdict", "ac", "ac_skipped"])
    facts["ac"] = checked
    figures: dict[str, Markup] = {}
    plan_parts: tuple[Any, ...] = (_changes, _steps, _maps, _outages, *([] if checked else [_ac_facts]))
    for part in [_history] if result.cost is None else [_history, *plan_parts]:
        found = in_time(partial(part, result), deadline) or {}
        figures |= found.pop("figures", {})
        facts |= found
    page = _rendered(
        "page.html",
        result.grid,
        result=result,
        relief=relief,
        view=ResultView.of(result, relief),
        overloads=overloads,
        bus_names={bus.id: wording.other_name(result.grid, bus) for bus in result.grid.buses},
        is_powsybl=isinstance(result.grid.source, PowsyblSource),
        figures=figures,
        in_ac=in_ac,
        ac_outages=outage_sheets,
        **facts,
    )
    write_text(path, page)


def _rendered(template: str, grid: Grid, **facts: Any) -> str:
    def shown(value: Any) -> Any:
        return in_names(value, names_of(grid)) if type(value) is str else value

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("ots_framework", "report"),
        autoescape=True,
        finalize=shown,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "shown": shown,
        "money": lambda value: "–" if pd.isna(value) else wording.money(value),
        "percent": lambda value: "–" if pd.isna(value) else f"{value:.0%}",
        "branch": lambda label: wording.branch(grid, label),
        "action": lambda label: wording.action(grid, label),
    }
    return environment.get_template(template).render(wording=wording, **facts)


def _drawn(**figures: Figure) -> dict[str, Any]:
    return {"figures": {name: Markup(inline_svg(figure, name)) for name, figure in figures.items()}}


def _history(result: Result) -> dict[str, Any]:
    return _drawn(history=result.plot_history()) if result.history else {}


def _changes(result: Result) -> dict[str, Any]:
    shown = result.in_scenario()
    return {
        "shown_scenario": result.dearest_scenario,
        "prices": actions.price_changes(shown),
        "congestion": actions.congestion_changes(shown),
    }


def _steps(result: Result) -> dict[str, Any]:
    if not result.plan or result.missing_code:
        return {}
    order = actions.switching_order(result)
    steps = order.steps.join(actions.opening_worth(result)["worth"], on="branch")
    budgets = [(best.max_open, best.cost) for best in result.by_budget]
    penalties = bool(result.problem.overload_price)
    savings = plot_savings(steps["cost"].to_numpy(), budgets, result.base_cost, penalties)
    return {"order": order, "steps": steps} | _drawn(savings=savings)


def _maps(result: Result) -> dict[str, Any]:
    shown = result.in_scenario()
    figures = {"map_after": plot_grid(shown.after)}
    if (result.plan or result.redispatch) and shown.as_given.feasible:
        figures["map_before"] = plot_grid(shown.as_given, focus=shown.after)
    for number, split in enumerate(result.splits):
        figures[f"split_{number}"] = plot_substation(split, shown.before, shown.after)
    if result.by_scenario:
        figures["scenarios"] = result.plot_scenarios()
    return _drawn(**figures)


def _outages(result: Result) -> dict[str, Any]:
    return {"outages": screen_outages(result)}


def _ac_facts(result: Result) -> dict[str, Any]:
    """The AC-OPF's verdict for a free dispatch, or else one power flow, or why there is neither."""
    if result.physics == "ac":
        return {}
    skipped = None
    try:
        if not result.problem.hold_dispatch:
            return {"verdict": ac.ac_verdict(result)}
    except OTSError as error:
        skipped = str(error) or "the AC-OPF took too long"
    try:
        return {"ac": ac.intact_check(result), "ac_skipped": skipped}
    except (InputError, MissingExtraError) as error:
        return {
            "ac_skipped": str(error)
            if isinstance(result.grid.source, PowsyblSource)
            else skipped or str(error)
        }
