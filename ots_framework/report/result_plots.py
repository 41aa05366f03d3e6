"""Cost and bound over time, and the saving against the number of openings."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from ots_framework.report.style import BLUE, GREY, VERMILION, axes, figure_of
from ots_framework.results.result import Result


def _cost_axis(ax: Axes, result: Result) -> None:
    if result.base_cost is not None:
        ax.axhline(result.base_cost, color=GREY, linestyle=":", label="nothing opened")
    ax.yaxis.set_major_formatter(FuncFormatter(lambda cost, _: f"{cost:,.10g}"))
    ax.set_ylabel("cost per hour")
    ax.legend(frameon=False, ncols=4, loc="lower center", bbox_to_anchor=(0.5, 1), fontsize=9)


def plot_history(result: Result, *, ax: Axes | None = None) -> Figure:
    ax, history = axes(ax, (7.5, 3.4)), result.history
    seconds = np.array([*(moment.seconds for moment in history), result.seconds["total"]])
    costs = np.array([*(moment.cost for moment in history), result.cost], dtype=float)
    bounds = np.array([*(moment.lower_bound for moment in history), result.lower_bound], dtype=float)
    ax.step(
        seconds, costs, where="post", color=BLUE, linewidth=2, marker="o", markevery=[-1], label="best plan"
    )
    ax.step(seconds, bounds, "--", where="post", color=VERMILION, linewidth=2, label="proven bound")
    ax.fill_between(seconds, bounds, costs, step="post", color=BLUE, alpha=0.08)
    ax.set(xlabel="seconds", xlim=(0, 1.02 * seconds[-1]))
    _cost_axis(ax, result)
    return figure_of(ax)


def plot_savings(result: Result, step_costs: np.ndarray, *, ax: Axes | None = None) -> Figure:
    """`step_costs` is the cost after each step of the plan's switching order."""
    ax = axes(ax, (7.5, 3.4))
    base = np.nan if result.base_cost is None else result.base_cost
    ax.plot([base, *step_costs], color=BLUE, marker="o", markersize=4, label="this plan, step by step")
    if result.by_budget:
        budgets, costs = np.array([(plan.max_open, plan.cost) for plan in result.by_budget], dtype=float).T
        ax.plot(
            budgets,
            costs,
            "--",
            color=VERMILION,
            marker="s",
            markersize=5,
            label="best found for each budget",
        )
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel="branches opened", xlim=(-0.02 * len(step_costs) - 0.1, None))
    _cost_axis(ax, result)
    return figure_of(ax)
