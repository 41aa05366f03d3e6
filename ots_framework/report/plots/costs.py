"""Cost and bound over time, and the saving against the number of openings."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from ots_framework.oracles.result import ScenarioCost
from ots_framework.report.plots.style import BLUE, GREY, VERMILION, axes, figure_of, literal


def _cost_axis(ax: Axes, base_cost: float | None = None, penalties: bool = False, pad: float = 0.0) -> Figure:
    if base_cost is not None:
        ax.axhline(base_cost, color=GREY, linestyle=":", label="nothing opened")
    ax.yaxis.set_major_formatter(FuncFormatter(lambda cost, _: f"{cost:,.10g}"))
    ax.set_ylabel("cost per hour" + (", with penalties" if penalties else ""))
    ax.legend(frameon=False, ncols=4, loc="lower center", bbox_to_anchor=(0.5, 1 + pad), fontsize=9)
    return figure_of(ax)


def plot_history(steps: Sequence[Any], base_cost: float | None, penalties: bool, ax: Axes | None) -> Figure:
    """Each of `steps` is (seconds, cost, bound). `penalties` says whether the costs include overloads."""
    ax = axes(ax, (7.5, 3.4))
    seconds, costs, bounds = np.array(steps, dtype=float).T
    ax.step(
        seconds, costs, where="post", color=BLUE, linewidth=2, marker="o", markevery=[-1], label="best plan"
    )
    ax.step(seconds, bounds, "--", where="post", color=VERMILION, linewidth=2, label="proven bound")
    ax.fill_between(seconds, bounds, costs, step="post", color=BLUE, alpha=0.08)
    ax.set(xlabel="seconds", xlim=(0, 1.02 * seconds[-1]))
    return _cost_axis(ax, base_cost, penalties)


def plot_scenarios(rows: Sequence[ScenarioCost], ax: Axes | None) -> Figure:
    ax = axes(ax, (7.5, 3.6))
    before, after, own = np.array([(r.base_cost, r.cost, r.own_cost) for r in rows], dtype=float).T
    places, size = np.arange(len(rows)), 36 if len(rows) <= 40 else 10
    ax.vlines(places, after, before, color="#cfcfcf", zorder=1)
    ax.scatter(places, before, size, facecolors="white", edgecolors=GREY, label="nothing opened", zorder=2)
    ax.scatter(places, after, size, BLUE, label="the shared plan", zorder=3)
    ax.scatter(places, own, 1.6 * size, VERMILION, marker="_", label="its own plan", zorder=4)
    if (stuck := np.isnan(before) & [row.base_cost_known for row in rows]).any():
        on_top: Any = {"transform": ax.get_xaxis_transform(), "clip_on": False}
        ax.scatter(
            places[stuck], [1] * stuck.sum(), size, GREY, marker="x", label="no dispatch before", **on_top
        )
    shown = places[:: 1 + len(rows) // 25]
    names = [literal(rows[place].scenario[-20:]) for place in shown]
    ax.set_xticks(shown, names, **({"rotation": 45, "ha": "right"} if sum(map(len, names)) > 60 else {}))  # type: ignore[arg-type]
    ax.set_xlabel("scenario")
    return _cost_axis(ax, pad=0.04)


def plot_savings(
    step_costs: np.ndarray, by_budget: Sequence[Any], base_cost: float | None, penalties: bool
) -> Figure:
    """`step_costs` is the cost after each step of a switching order. `by_budget` has (budget, cost)."""
    ax, base = axes(None, (7.5, 3.4)), np.nan if base_cost is None else base_cost
    ax.plot([base, *step_costs], color=BLUE, marker="o", markersize=4, label="this plan, step by step")
    if by_budget:
        budgets, costs = np.array(by_budget, dtype=float).T
        ax.plot(budgets, costs, "s--", color=VERMILION, markersize=5, label="best found for each budget")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel="actions taken", xlim=(-0.02 * len(step_costs) - 0.1, None))
    return _cost_axis(ax, base_cost, penalties)
