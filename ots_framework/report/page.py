"""The HTML report: one file, with inline SVG, no scripts and no network use."""

from contextlib import suppress
from typing import Any

import jinja2
import pandas as pd
from markupsafe import Markup
from matplotlib.figure import Figure

from ots_framework.assessment import ac, actions
from ots_framework.assessment.outages import screen_outages
from ots_framework.assessment.relief import overload_relief
from ots_framework.common.errors import InputError, MissingExtraError, OTSError
from ots_framework.common.files import PathLike, write_text
from ots_framework.io.powsybl.source import PowsyblSource
from ots_framework.plots.costs import plot_savings
from ots_framework.plots.grid_map import plot_grid
from ots_framework.plots.style import inline_svg
from ots_framework.plots.substation import plot_substation
from ots_framework.report import remedies, wording
from ots_framework.results.remedies import Remedies
from ots_framework.results.result import Result


def write_report(result: Result | Remedies, path: PathLike) -> None:
    """Write a page on a result: the saving and its proof, the actions, the map, N-1 and AC findings.

    It prices the plan's steps but searches for nothing, so a loaded result reports as it was saved.

    Parameters
    ----------
    result : Result or Remedies
        For remedies, the page lists each harmful outage and what to do after it.
    path : str or path
        The .html file.

    Examples
    --------
    >>> import ots_framework as ots
    >>> ots.write_report(ots.solve(ots.read_grid("paper14"), max_open=2), "plan.html")
    """
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("ots_framework", "report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    grid = result.problem.grid
    environment.filters |= {
        "money": lambda value: "–" if pd.isna(value) else wording.money(value),
        "percent": lambda value: "–" if pd.isna(value) else f"{value:.0%}",
        "branch": lambda label: wording.branch(grid, label),
        "action": lambda label: wording.action(grid, label),
    }
    if isinstance(result, Remedies):
        page = environment.get_template("remedies.html").render(found=result, wording=wording, view=remedies)
    else:
        page = environment.get_template("page.html").render(_result_facts(result))
    write_text(path, page)


def _result_facts(result: Result) -> dict[str, Any]:
    facts: dict[str, Any] = {
        "result": result,
        "wording": wording,
        "bus_names": {bus.id: bus.name for bus in result.grid.buses},
        "relief": None,
    }
    figures = {"history": result.plot_history()} if result.history else {}
    if result.cost is not None:
        facts |= _plan_facts(result, figures) | _ac_facts(result)
    facts["figures"] = {name: Markup(inline_svg(figure, name)) for name, figure in figures.items()}
    return facts


def _plan_facts(result: Result, figures: dict[str, Figure]) -> dict[str, Any]:
    shown, problem = result.in_scenario(), result.problem
    order, steps = None, result.actions().reset_index()
    with suppress(InputError):  # A loaded result lacks the user's model, which alone can price the steps.
        order = actions.switching_order(result)
        steps = order.steps.join(actions.opening_worth(result)["worth"], on="branch") if len(steps) else steps
    figures["map_after"] = plot_grid(shown.after)
    if result.plan and order:
        budgets = [(best.max_open, best.cost) for best in result.by_budget]
        penalties = bool(result.problem.overload_price)
        figures["savings"] = plot_savings(steps["cost"].to_numpy(), budgets, result.base_cost, penalties)
    if result.plan and shown.before.feasible:
        figures["map_before"] = plot_grid(shown.before, focus=shown.after)
    for number, split in enumerate(result.splits):
        figures[f"split_{number}"] = plot_substation(split, shown.before, shown.after)
    if problem.scenarios:
        figures["scenarios"] = result.plot_scenarios()
    return {
        "order": order,
        "steps": steps,
        "shown_scenario": next((s.name for s in problem.scenarios if s.grid is shown.grid), None),
        "relief": overload_relief(result) if problem.security or problem.overload_price else None,
        "prices": actions.price_changes(shown),
        "congestion": actions.congestion_changes(shown),
        "outages": screen_outages(shown),
    }


def _ac_facts(result: Result) -> dict[str, Any]:
    """The AC-OPF's verdict on a DC plan, or else one power flow, or else why there is neither."""
    facts: dict[str, Any] = {"verdict": None, "ac": None, "ac_skipped": None}
    facts["is_powsybl"] = isinstance(result.grid.source, PowsyblSource)
    if result.physics == "ac":
        return facts
    try:
        return facts | {"verdict": ac.ac_verdict(result)}
    except OTSError as error:
        facts["ac_skipped"] = str(error) or "the AC-OPF took too long"
    try:
        facts["ac"] = ac.check_ac(result)
    except (InputError, MissingExtraError) as error:
        facts["ac_skipped"] = str(error) if facts["is_powsybl"] else facts["ac_skipped"]
    return facts
