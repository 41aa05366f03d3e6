import re
from html.parser import HTMLParser
from itertools import pairwise
from pathlib import Path

import attrs
import networkx as nx
import pytest

import ots_framework as ots
from ots_framework.report.plots.grid_map import plot_grid
from tests.support import triangle

HOSTILE = '</svg><script>alert("$x^$")</script>'


class Page(HTMLParser):
    def __init__(self, result):
        super().__init__()
        self.tags, self.links, self.words = [], [], []
        ots.write_report(result, "plan.html")
        self.feed(Path("plan.html").read_text("utf-8"))
        self.text = re.sub(r"\s+", " ", " ".join(self.words))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name.endswith(("href", "src"))]

    def handle_data(self, data):
        self.words.append(data)


def test_the_page_is_whole_and_needs_no_network():
    page = Page(ots.trace_savings(ots.solve(ots.read_grid("pglib_opf_case30_ieee"), max_open=2)))
    for phrase in [
        "Open 2 branches to save 1,865.15 per hour (24.85%)",
        "can cost less than",
        "Single outages",
        "AC-OPF",
    ]:
        assert phrase in page.text
    assert page.tags.count("svg") == 4 and "script" not in page.tags
    assert all(link.startswith(("#", "data:")) for link in page.links)


def test_names_stay_text():
    base = triangle()
    grid = ots.Grid(
        [attrs.evolve(bus, name=HOSTILE) for bus in base.buses],
        [attrs.evolve(branch, id=f"$<img>{branch.id}^$", name=HOSTILE) for branch in base.branches],
        base.generators,
        name=HOSTILE,
        notes=[HOSTILE],
    )
    result = ots.solve(grid)
    page = Page(result)
    assert HOSTILE in page.text and not {"script", "img"} & set(page.tags)
    assert "<script>" not in result._repr_html_()


@pytest.mark.parametrize(
    ("grid", "phrase"),
    [
        (triangle(rating=100), "Leave every branch closed"),
        (triangle(backup=False), "Open 1 branch to make the grid feasible"),
        (triangle().with_demand({3: 999}), "No plan can meet the demand"),
        (ots.Grid([ots.Bus(1, 5)], [], [ots.Generator(1, 1, 2, 9)]), "Leave every branch closed"),
    ],
)
def test_every_kind_of_result_has_a_page(grid, phrase):
    assert phrase in Page(ots.solve(grid)).text


def test_the_map_uses_the_cases_coordinates():
    base = triangle()
    placed = attrs.evolve(base, buses=[attrs.evolve(bus, position=(bus.id, bus.id**2)) for bus in base.buses])
    labels = {text.get_text(): text.xy for text in ots.solve(placed).plot().axes[0].texts[1:]}
    assert labels == {"1": (1, 1), "2": (2, 4), "3": (3, 9)}


def test_a_large_grid_is_drawn_in_part():
    ring = nx.cycle_graph(500)
    grid = ots.Grid(
        [ots.Bus(bus, 1) for bus in ring],
        [ots.Branch(number, *ends, 0.01) for number, ends in enumerate(ring.edges)],
        [ots.Generator(1, 0, 1, 999)],
    )
    assert "300 of 500 buses" in ots.solve(grid).plot().axes[0].get_title()


def test_a_split_in_a_large_grid_is_drawn_even_if_its_bars_are_far_apart():
    """Two rings of 400 buses meet at bus 0, and at the far side of each."""
    ends = [(a, b) for start in (1, 401) for a, b in pairwise([0, *range(start, start + 400), 0])]
    branches = [ots.Branch(number, a, b, 0.01) for number, (a, b) in enumerate([*ends, (200, 600)])]
    grid = ots.Grid([ots.Bus(bus, 1) for bus in range(801)], branches, [ots.Generator(1, 0, 1, 999)])
    ax = plot_grid(ots.opf(grid, [ots.Split(0, [401, 801])])).axes[0]
    assert ax.get_title() == "The 300 of 801 buses nearest the plan's actions"
    assert [text.get_text() for text in ax.texts] == ["split 0"]


def test_a_held_dispatch_shows_no_prices_and_the_page_names_the_emergency_limit():
    grid = ots.opf(triangle()).dispatched_grid()
    security = ots.Security([1], emergency_factor=1.25)
    held = ots.solve(ots.Problem(grid, hold_dispatch=True, security=security, overload_price=1))
    text = Page(held).text
    assert "per MWh" not in text and "1.25 times the rating" in text and len(held.plot().axes) == 1
    assert "Price per MWh" in Page(free := ots.solve(grid)).text and len(free.plot().axes) == 2
