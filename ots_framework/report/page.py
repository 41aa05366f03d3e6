"""The HTML report: one file, with inline SVG, no scripts and no network use."""

from importlib import resources
from typing import Any

import jinja2
import pandas as pd
from markupsafe import Markup

from ots_framework.assessment import ac, actions
from ots_framework.assessment.outages import screen_outages
from ots_framework.common.errors import InputError, MissingExtraError
from ots_framework.common.files import PathLike, write_text
from ots_framework.grid.components import Id
from ots_framework.report import wording
from ots_framework.report.grid_map import plot_grid
from ots_framework.report.result_plots import plot_history, plot_savings
from ots_framework.report.style import inline_svg
from ots_framework.results.result import Result


def write_report(result: Result, path: PathLike) -> None:
    """Write a page on a result: the saving and its proof, the actions, the map, N-1 and AC findings.

    It prices the plan's steps but searches for nothing, so a loaded result reports as it was saved.

    >>> import ots_framework as ots
    >>> ots.write_report(ots.solve(ots.read_grid("paper14"), max_open=2), "plan.html")
    """
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )

    def branch_words(label: Id) -> str:
        branch = result.grid.branch(label)
        return f"{branch.id} ({branch.from_bus}–{branch.to_bus})"

    environment.filters |= {
        "money": lambda value: "–" if pd.isna(value) else wording.money(value),
        "percent": lambda value: "–" if pd.isna(value) else f"{value:.0%}",
        "branch": branch_words,
    }
    template = environment.from_string(resources.files(__package__).joinpath("page.html").read_text("utf-8"))
    facts: dict[str, Any] = {
        "result": result,
        "wording": wording,
        "bus_names": {bus.id: bus.name for bus in result.grid.buses},
        "history": Markup(inline_svg(plot_history(result), "history")) if result.history else None,
    }
    if result.cost is not None:
        facts |= _plan_facts(result) | _ac_facts(result)
    write_text(path, template.render(facts))


def _plan_facts(result: Result) -> dict[str, Any]:
    order = actions.switching_order(result)
    steps = (
        order.steps.join(actions.opening_worth(result)["worth"], on="branch")
        if len(order.steps)
        else order.steps
    )
    figures = {"map_after": plot_grid(result.after)}
    if result.open_branches:
        figures["savings"] = plot_savings(result, steps["cost"].to_numpy())
        if result.before.feasible:
            figures["map_before"] = plot_grid(result.before, focus=result.after)
    return {
        "order": order,
        "steps": steps,
        "figures": {name: Markup(inline_svg(figure, name)) for name, figure in figures.items()},
        "prices": actions.price_changes(result),
        "congestion": actions.congestion_changes(result),
        "outages": screen_outages(result),
    }


def _ac_facts(result: Result) -> dict[str, Any]:
    try:
        return {"ac": ac.check_ac(result), "ac_skipped": None}
    except (InputError, MissingExtraError) as error:
        return {"ac": None, "ac_skipped": str(error)}
