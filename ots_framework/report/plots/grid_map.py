"""Draw a grid: opened branches, loading and prices."""

from collections.abc import Iterable
from typing import Any

import networkx as nx
import numpy as np
from matplotlib import patheffects
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from scipy import sparse
from scipy.sparse import csgraph

from ots_framework.common.names import in_names, names_of
from ots_framework.grid.components import Id
from ots_framework.grid.grid import Grid
from ots_framework.oracles.result import OPFResult
from ots_framework.report.plots.style import BLUE, GREEN, ORANGE, PURPLE, VERMILION, axes, figure_of, literal

_MOST_BUSES = 400
_MOST_NAMED_BUSES = 40
_MOST_NAMED_OPENINGS = 50
_MOST_NAMED_OVERLOADS = 8
_SPLIT = "#a9d4ef"
_MOVED = "#9fdcc8"
_DASHES = (0, (2, 1.4))
# From this share of the rating: the label, colour and relative width. Width repeats what colour says.
_BANDS = (
    (0.0, "under 50% loaded", "#c4c4c4", 0.8),
    (0.5, "50–90%", "#6e6e6e", 1.3),
    (0.9, "over 90%", ORANGE, 2.2),
    (0.9999, "at its limit", VERMILION, 3.6),
)


def plot_grid(opf: OPFResult, *, ax: Axes | None = None, focus: OPFResult | None = None) -> Figure:
    """A large grid is cut down to the buses nearest the actions and worst overloads of `focus`."""
    network, home = opf.grid.network, _first_bars(opf.grid)
    centres, subject = _centres(focus or opf)
    shown = _buses_to_show((focus or opf).grid, centres)[home]
    branches = np.flatnonzero(shown[network.from_bus] & shown[network.to_bus])
    places = _with_bars_apart(opf.grid, _layout(opf.grid, shown, branches), shown)
    curves = _curves(places, network.from_bus[branches], network.to_bus[branches])
    scale = float(np.clip(11 / np.sqrt(shown.sum()), 0.7, 1.8))
    ax = axes(ax, (9.0, 6.0) if shown.sum() <= _MOST_NAMED_BUSES else (11.0, 9.0))
    ax.set_axis_off()

    closed, loading = opf.closed[branches], np.zeros(len(branches))
    if opf.feasible:
        is_congested = np.isin(network.branch_ids, opf.congested_branches)
        loading = np.maximum(opf.loading.values, is_congested)[branches]
    band = np.searchsorted([start for start, *_ in _BANDS], loading, side="right") - 1
    legend = []
    for number, (_, label, colour, width) in enumerate(_BANDS[: None if opf.feasible else 1]):
        _draw_lines(ax, curves[closed & (band == number)], colour, width * scale)
        label = label if opf.feasible else "closed (no dispatch exists)"
        legend.append(_legend_entry(label, colour, linewidth=1.2 * width))
    legend += _draw_overloads(ax, opf, dict(zip(branches.tolist(), curves, strict=True)), scale)
    legend += _draw_links(ax, opf.grid, places, shown, scale)
    legend += _draw_splits(ax, opf.grid, places, shown, scale)
    legend += _draw_actions(ax, opf, branches, curves, np.ptp(places[shown], axis=0), scale)

    _draw_buses(ax, opf, places, shown, scale)
    for marker, label in (("s", "bus with generator"), ("o", "other bus")):
        legend.append(_legend_entry(label, "#333333", marker=marker, markerfacecolor="none", linestyle=""))
    ax.legend(handles=legend, loc="upper center", bbox_to_anchor=(0.5, 0), ncols=4, frameon=False, fontsize=9)
    if not shown.all():
        whole = home == np.arange(len(home))
        ax.set_title(f"The {shown[whole].sum()} of {whole.sum():,} buses nearest {subject}", fontsize=10)
    ax.margins(0.04)
    return figure_of(ax)


def _draw_lines(ax: Axes, lines: Iterable[np.ndarray], colour: str, width: float, **style: Any) -> None:
    ax.add_collection(LineCollection(list(lines), colors=colour, linewidths=width, **style))


def _legend_entry(label: str, colour: str, **style: Any) -> Line2D:
    return Line2D([], [], color=colour, label=label, **style)


def _label(grid: Grid, label: Id) -> str:
    return in_names(label, names_of(grid))[:24]


def _annotate(ax: Axes, text: str, place: np.ndarray, offset: Any, **style: Any) -> None:
    """Text with a white outline, `offset` points from a place."""
    outline = [patheffects.withStroke(linewidth=3, foreground="white")]
    ax.annotate(text, tuple(place), offset, textcoords="offset points", path_effects=outline, **style)


def _draw_overloads(ax: Axes, opf: OPFResult, curves: dict[int, np.ndarray], scale: float) -> list[Line2D]:
    """A halo on each branch that passes a limit, intact or after an outage, and the MW on the worst."""
    at = opf.network.branch_position
    overloads = opf.overloads if opf.feasible else ()
    over = [(o.mw, curves[at[o.branch]]) for o in overloads if at[o.branch] in curves]
    if not over:
        return []
    _draw_lines(ax, (curve for _, curve in over), PURPLE, 11 * scale, capstyle="round", zorder=0.5)
    # Labels on parallel branches would overlap, so only the worst of them is labelled.
    by_ends = {curve[[0, -1]].tobytes(): (mw, curve) for mw, curve in reversed(over[:_MOST_NAMED_OVERLOADS])}
    for mw, curve in by_ends.values():
        text = f"+{mw:,.0f} MW" if mw >= 1 else f"+{mw:.1g} MW"
        middle = curve[len(curve) // 2]
        _annotate(ax, text, middle, (7, -11), color="#8a2f63", size=9, weight="bold", zorder=5)
    label = "overloaded, intact or after an outage" if opf.problem.security else "overloaded"
    return [_legend_entry(label, PURPLE, linewidth=8)]


def _draw_actions(
    ax: Axes, opf: OPFResult, branches: np.ndarray, curves: np.ndarray, extent: np.ndarray, scale: float
) -> list[Line2D]:
    """Those on the `branches` shown, and the closable ones that stay open."""
    closed, closable, legend = opf.closed[branches], opf.asked.network.closable[branches], []
    ids, taps = opf.network.ids(branches), {tap.branch: tap for tap in opf.plan.taps}
    is_moved = np.array([label in taps for label in ids], dtype=bool)
    band = {"capstyle": "round", "zorder": 0.6}
    kinds: list[tuple[np.ndarray, str, str, float, dict[str, Any]]] = [
        (~closed & ~closable, "opened, with its id", BLUE, 1.7, {"linestyle": _DASHES}),
        (~closed & closable, "stays open", _BANDS[1][2], 1.0, {"linestyle": ":"}),
        (closed & closable, "closed by the plan, with its id", _SPLIT, 8.0, {}),
        (is_moved, "phase shifter that moves", _MOVED, 8.0, {}),
    ]
    for chosen, words, colour, width, style in (kind for kind in kinds if kind[0].any()):
        _draw_lines(
            ax,
            curves[chosen],
            colour,
            width * scale,
            **({"linestyles": [style["linestyle"]]} if style else band),
        )
        legend.append(_legend_entry(words, colour, linewidth=max(width, 2), **style))
    if len(named := np.flatnonzero((closed == closable) | is_moved)) <= _MOST_NAMED_OPENINGS:
        labels = [
            _label(opf.grid, ids[at]) + (f" to {taps[ids[at]].setting}" if is_moved[at] else "")
            for at in named
        ]
        _name_openings(ax, labels, curves[named], extent, scale)
    return legend


def _draw_splits(ax: Axes, grid: Grid, places: np.ndarray, shown: np.ndarray, scale: float) -> list[Line2D]:
    """A band behind the two bars of each split bus, and the bus's id."""
    home = _first_bars(grid)
    if not len(bars := np.flatnonzero(shown & (home != np.arange(len(home))))):
        return []
    _draw_lines(
        ax, (places[[home[bar], bar]] for bar in bars), _SPLIT, 15 * scale, capstyle="round", zorder=0.6
    )
    for bar in bars[:_MOST_NAMED_OPENINGS]:
        text = literal(f"split {_label(grid, grid.network.bus_ids[home[bar]])}")
        _annotate(ax, text, places[home[bar]], (8, 9), color=BLUE, size=9, weight="bold", zorder=5)
    return [_legend_entry("the two bars of a split bus", _SPLIT, linewidth=8)]


def _draw_links(ax: Axes, grid: Grid, places: np.ndarray, shown: np.ndarray, scale: float) -> list[Line2D]:
    network, legend = grid.network, []
    ends = [
        [network.bus_position[bus] for bus in (k.from_bus, k.to_bus)]
        for k in grid.links
        if k.id in network.link_ids
    ]
    if lines := [places[pair] for pair in ends if shown[pair].all()]:
        _draw_lines(ax, lines, GREEN, 2 * scale, linestyles=":")
        legend.append(_legend_entry("DC link", GREEN, linewidth=2, linestyle=":"))
    pairs = np.array([network.from_bus, network.to_bus])[:, network.shifters]
    if len(middles := places[pairs[:, shown[pairs].all(axis=0)]].mean(axis=0)):
        x, y = middles.T
        ax.scatter(x, y, s=50 * scale**2, marker="D", facecolors="white", edgecolors=GREEN, zorder=3)
        legend.append(
            _legend_entry("phase shifter", GREEN, marker="D", markerfacecolor="white", linestyle="")
        )
    return legend


def _draw_buses(ax: Axes, opf: OPFResult, places: np.ndarray, shown: np.ndarray, scale: float) -> None:
    network = opf.grid.network
    has_prices = opf.feasible and opf.problem.has_prices
    prices = opf.point.prices if has_prices else np.zeros(network.n_buses)
    # A few extreme prices beside a congested branch would flatten all the others.
    low, high = np.quantile(prices[shown], [0.03, 0.97] if shown.sum() > _MOST_NAMED_BUSES else [0, 1])
    high = max(high, low + 0.01)
    norm = Normalize(low, high)
    generating = np.isin(np.arange(network.n_buses), network.generator_bus[network.p_max > 0])
    for marker, chosen in (("s", shown & generating), ("o", shown & ~generating)):
        dots = ax.scatter(
            places[chosen, 0],
            places[chosen, 1],
            c=prices[chosen],
            s=44 * scale**2,
            marker=marker,
            cmap="viridis" if has_prices else "Greys",
            norm=norm,
            edgecolors="#333333",
            linewidths=0.4,
            zorder=3,
        )
    if has_prices:
        clipped = prices[shown].min() < low - 1e-6 or prices[shown].max() > high + 1e-6
        bar = figure_of(ax).colorbar(
            dots, ax=ax, shrink=0.45, pad=0.01, extend="both" if clipped else "neither", label="price per MWh"
        )
        bar.formatter.set_useOffset(False)  # type: ignore[attr-defined]
    if shown.sum() <= _MOST_NAMED_BUSES:
        for bus in np.flatnonzero(shown):
            name = literal(_label(opf.grid, network.bus_ids[bus]))
            _annotate(ax, name, places[bus], (4 * scale, 4 * scale), size=10, zorder=4)


def _name_openings(ax: Axes, labels: list[str], curves: np.ndarray, extent: np.ndarray, scale: float) -> None:
    """Each id goes on its branch if that is long enough, or else beside it, clear of earlier ids."""
    size = max(6.5 * scale, 9.0)
    points_per_unit = 0.85 * 72 * figure_of(ax).get_size_inches() / np.maximum(extent, 1e-9)
    around = [
        radius * np.array([np.cos(a), np.sin(a)])
        for radius in (2, 3.2, 4.4)
        for a in np.arange(8) * np.pi / 4 + 0.8
    ]
    middles = curves[:, curves.shape[1] // 2] * points_per_unit
    taken = [end for curve in curves for end in curve[[0, -1]] * points_per_unit]
    for label, curve, middle in zip(labels, curves, middles, strict=True):
        offsets = size * np.array([np.zeros(2), *around])
        text_size = (0.45 * size * (len(label) + 1), 1.1 * size)
        clearance = np.abs((middle + offsets)[:, None] - np.array(taken)) / text_size
        offset = offsets[np.argmax(np.minimum(clearance.max(axis=2).min(axis=1), 1))]
        taken.append(middle + offset)
        ax.annotate(
            literal(label),
            tuple(curve[len(curve) // 2]),
            tuple(offset),
            textcoords="offset points",
            ha="center",
            va="center",
            color=BLUE,
            size=size,
            weight="bold",
            zorder=4,
            bbox={"boxstyle": "round,pad=0.12", "facecolor": "white", "edgecolor": "none", "alpha": 0.9},
            arrowprops={"arrowstyle": "-", "color": BLUE, "linewidth": 0.6, "shrinkB": 0}
            if offset.any()
            else None,
        )


def _first_bars(grid: Grid) -> np.ndarray:
    """For each bus its own position, or for a second bar that of the first."""
    at = grid.network.bus_position
    return np.array([at.get(bus.split_from, at[bus.id]) for bus in grid.buses if bus.in_service], dtype=int)  # type: ignore[arg-type]


def _with_bars_apart(grid: Grid, places: np.ndarray, shown: np.ndarray) -> np.ndarray:
    """Each second bar a little way from the first, towards its own neighbours."""
    network, home = grid.network, _first_bars(grid)
    places = places[home]
    step = 0.45 * np.ptp(places[shown], axis=0).max() / np.sqrt(shown.sum())
    for bar in np.flatnonzero(shown & (home != np.arange(len(home)))):
        neighbours = np.append(
            network.to_bus[network.from_bus == bar], network.from_bus[network.to_bus == bar]
        )
        towards = (places[neighbours[shown[neighbours]]] - places[bar]).sum(axis=0) + 1e-9 * step
        places[bar] += step * towards / np.linalg.norm(towards)
    return places


def _centres(opf: OPFResult) -> tuple[np.ndarray, str]:
    """The buses that a map must show, and what they are, for its title."""
    network, overloads = opf.grid.network, opf.overloads if opf.feasible else ()

    def ends(branches: Iterable[Id]) -> list[int]:
        marked = ~network.closed(branches)
        return [*network.from_bus[marked], *network.to_bus[marked]]

    switched = [*opf.open_branches, *opf.plan.close_branches, *(tap.branch for tap in opf.plan.taps)]
    acted_on = ends(switched) + [network.bus_position[split.bus] for split in opf.splits]
    overloaded = ends({overload.branch for overload in overloads[:_MOST_NAMED_OVERLOADS]})
    if acted_on or overloaded:
        shown = {"the plan's actions": acted_on, "the worst overloads": overloaded}
        subjects = [subject for subject, elements in shown.items() if elements]
        return np.array(acted_on + overloaded), " and ".join(subjects)
    if congested := ends(opf.congested_branches if opf.feasible else ()):
        return np.array(congested), "the congested branches"
    return np.array([0]), literal(f"bus {_label(opf.grid, network.bus_ids[0])}")


def _buses_to_show(grid: Grid, centres: np.ndarray) -> np.ndarray:
    """A split bus counts as one, at its first bar, so that both bars keep their neighbours."""
    network, home = grid.network, _first_bars(grid)
    shown = np.ones(network.n_buses, dtype=bool)
    if len(set(home)) > _MOST_BUSES:
        ends = home[network.from_bus], home[network.to_bus]
        adjacency = sparse.csr_matrix((np.ones(network.n_branches), ends), shape=(len(home),) * 2)
        hops = csgraph.dijkstra(adjacency, False, home[centres], unweighted=True, min_only=True)
        shown[np.argsort(hops, kind="stable")[_MOST_BUSES * 3 // 4 :]] = False
    return shown


def _layout(grid: Grid, shown: np.ndarray, branches: np.ndarray) -> np.ndarray:
    """The case's own coordinates if every bus shown has them; else distances that follow hop counts."""
    network, places, home = grid.network, np.zeros((len(shown), 2)), _first_bars(grid)
    shown = shown & (home == np.arange(len(home)))  # So that a split leaves every bus where it was.
    positions = {bus.id: bus.position for bus in grid.buses}
    given = [positions[network.bus_ids[bus]] for bus in np.flatnonzero(shown)]
    if None not in given and len(set(given)) > 1:
        places[shown] = np.array(given)[:, :2]
        return places
    graph = nx.Graph(home[np.array([network.from_bus, network.to_bus])[:, branches]].T.tolist())
    graph.add_nodes_from(np.flatnonzero(shown).tolist())
    parts = sorted(nx.connected_components(graph), key=len, reverse=True)
    row_width, left, top, row_height = 1.6 * np.sqrt(shown.sum()), 0.0, 0.0, 0.0
    for part in parts:
        nodes, side = sorted(part), np.sqrt(len(part))
        if left + side > row_width and left:
            left, top, row_height = 0.0, top - row_height - 1, 0.0
        places[nodes] = side * _unit_layout(graph.subgraph(nodes), nodes) + (left, top - side)
        left, row_height = left + side + 1, max(row_height, side)
    return places


def _unit_layout(graph: nx.Graph, nodes: list[int]) -> np.ndarray:
    """Kamada–Kawai from a classical-scaling start, which avoids most tangles, in the unit square."""
    if len(nodes) < 3:
        return np.linspace(0.2, 0.8, len(nodes))[:, None] * (1, 1)
    # Longer edges at busy buses give the meshed parts, where the openings are, more room than the feeders.
    lengths = nx.Graph(
        (a, b, {"weight": np.sqrt(min(graph.degree(a), graph.degree(b)))}) for a, b in graph.edges
    )
    squared = nx.floyd_warshall_numpy(lengths, nodes) ** 2
    centring = np.eye(len(nodes)) - 1 / len(nodes)
    values, vectors = np.linalg.eigh(-centring @ squared @ centring / 2)
    start = vectors[:, [-1, -2]] * np.sqrt(np.abs(values[[-1, -2]]))
    start += np.random.default_rng(0).normal(0, 0.05, (len(nodes), 2))
    placed = nx.kamada_kawai_layout(lengths, pos=dict(zip(nodes, start, strict=True)))
    points = np.array([placed[node] for node in nodes])
    return (points - points.min(axis=0)) / np.maximum(np.ptp(points, axis=0), 1e-9)


def _curves(places: np.ndarray, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """Nine points per branch: straight, or bowed aside if it runs parallel to an earlier one."""
    seen: dict[tuple[int, int], int] = {}
    first, second = np.minimum(starts, ends), np.maximum(starts, ends)
    bows = np.zeros(len(starts))
    for branch, pair in enumerate(zip(first.tolist(), second.tolist(), strict=True)):
        count = seen[pair] = seen.get(pair, -1) + 1
        bows[branch] = 0.7 * ((count + 1) // 2) * (-1) ** count
    along = np.linspace(0, 1, 9)[None, :, None]
    span = (places[second] - places[first])[:, None, :]
    straight = places[first][:, None, :] + along * span
    return straight + bows[:, None, None] * along * (1 - along) * span[..., ::-1] * (-1, 1)
