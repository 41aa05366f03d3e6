"""A substation before and after its split."""

from typing import Any, NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ots_framework.actions.split.action import Split
from ots_framework.common.names import in_names, names_of
from ots_framework.oracles.result import OPFResult
from ots_framework.report.plots.style import BLUE, GREY, NotebookFigure, literal

_INCHES_PER_FEEDER = 0.85
# Above a feeder, each part of its name has two lines of so many letters.
_LETTERS = 11


class _Feeder(NamedTuple):
    """A branch, a generator or the demand. `mw_in` is what it brings to the bus; None without a dispatch."""

    name: str
    marker: str
    mw_in: Any
    moves: bool
    is_open: bool = False


def plot_substation(split: Split, before: OPFResult, after: OPFResult) -> Figure:
    """The two bars, with what is on each and the MW that it brings. Both results are of one scenario."""
    sides = {
        "Before: one bus": _feeders(split, before, before),
        "After: two bars": _feeders(split, before, after),
    }
    count = len(sides["Before: one bus"])
    figure = NotebookFigure(figsize=(max(1.2 + _INCHES_PER_FEEDER * count, 6.0), 5.2), layout="constrained")
    for ax, (title, feeders), is_split in zip(figure.subplots(2), sides.items(), (False, True), strict=True):
        _draw(ax, feeders, is_split)
        ax.set_title(title, loc="left", fontsize=10, weight="bold")
    return figure


def _feeders(split: Split, given: OPFResult, opf: OPFResult) -> list[_Feeder]:
    """In the same order before and after: first those that stay."""
    network, grid, bus = given.network, given.grid, given.grid.bus(split.bus)
    at, point, feeders = network.bus_position[bus.id], opf.point if opf.feasible else None, []
    for position, sign in zip(*network.ends_at(at), strict=True):
        branch = grid.branch(network.branch_ids[position])
        name, mw = (
            f"branch {branch.id}\nto {branch.ends[int(sign > 0)]}",
            point and -sign * point.flows[position],
        )
        feeders.append(_Feeder(name, "", mw, branch.id in split.branches, not opf.closed[position]))
    for unit in (network.generator_bus == at).nonzero()[0]:
        label = network.generator_ids[unit]
        feeders.append(
            _Feeder(f"generator\n{label}", "o", point and point.dispatch[unit], label in split.generators)
        )
    if network.demand[at]:
        feeders.append(_Feeder("demand", "^", -network.demand[at], split.demand))
    named = (feeder._replace(name=in_names(feeder.name, names_of(grid))) for feeder in feeders)
    return sorted(named, key=lambda feeder: feeder.moves)


def _wrapped(text: str) -> str:
    """Operators' ids are long, and often differ only at their ends."""
    most = 2 * _LETTERS
    shown = text if len(text) <= most else f"…{text[1 - most :]}"
    return "\n".join(shown[at : at + _LETTERS] for at in range(0, len(shown), _LETTERS))


def _draw(ax: Axes, feeders: list[_Feeder], is_split: bool) -> None:
    ax.set_axis_off()
    ax.set(xlim=(-1.4, len(feeders) - 0.4), ylim=(-0.75, 3.2))
    for height, name, colour in (
        (0.0, "first bar", "black"),
        (0.5, "second bar", BLUE if is_split else "black"),
    ):
        ax.plot([-0.6, len(feeders) - 0.5], [height] * 2, color=colour, linewidth=4, solid_capstyle="butt")
        ax.text(-0.7, height, name, ha="right", va="center", fontsize=8, color=colour)
    # The coupler between the bars is closed before the split, and open after it.
    ax.plot([-0.45, -0.45], [0, 0.5], color=GREY if is_split else "black", linestyle=":" if is_split else "-")
    for place, feeder in enumerate(feeders):
        on_second = feeder.moves and is_split
        colour, foot = GREY if feeder.is_open else BLUE if on_second else "black", 0.5 * on_second
        ax.plot(
            [place] * 2, [foot, 1.4], color=colour, linewidth=1.3, linestyle="--" if feeder.is_open else "-"
        )
        ax.plot(place, foot, "o", color=colour, markersize=7)
        ax.plot(place, 1.4, marker=feeder.marker, color=colour, markerfacecolor="white", markersize=11)
        lines = "\n".join(_wrapped(part) for part in feeder.name.split("\n"))
        ax.text(place, 1.7, literal(lines), ha="center", va="bottom", fontsize=8, color=colour)
        power = "open" if feeder.is_open else "" if feeder.mw_in is None else f"{round(feeder.mw_in):+,} MW"
        ax.text(place, -0.3, power, ha="center", va="top", fontsize=8, color=colour)
