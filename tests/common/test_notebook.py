"""What a notebook shows. Each id and name here is markup, and must come out as text."""

import attrs
import pytest

import ots_framework as ots
from tests.support import triangle


@pytest.fixture(scope="module")
def shown():
    plain = triangle()
    grid = ots.Grid(
        [attrs.evolve(bus, id=f"<i>{bus.id}") for bus in plain.buses],
        [
            attrs.evolve(b, id=f"<i>{b.id}", from_bus=f"<i>{b.from_bus}", to_bus=f"<i>{b.to_bus}")
            for b in plain.branches
        ],
        [attrs.evolve(unit, id=f"<i>{unit.id}", bus=f"<i>{unit.bus}") for unit in plain.generators],
        name="<i>grid",
        notes=["<i>left out"],
    )
    result = ots.solve(grid, max_open=1)
    security = ots.Security([ots.Contingency("<i>tower", ["<i>1"])])
    problem = ots.Problem(
        grid, security=security, overload_price=5, rules=[ots.AtMost(1, ["<i>3"])], scenarios={"<i>noon": {}}
    )
    return {
        "grid": grid,
        "problem": problem,
        "plan": result.plan | [ots.Split("<i>2", ["<i>1"])],
        "result": result,
        "opf": result.before,
        "opf with scenarios": ots.opf(problem),
        "big-Ms": ots.SpanningTree().compute(grid),
        "check": ots.check_big_ms(ots.Constant(1), grid),
        "order": ots.switching_order(result),
        "remedies": ots.remedies(ots.Problem(result.before.dispatched_grid(), security=security)),
    }


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("grid", "3 buses, 3 branches"),
        ("problem", "1 outage<"),
        ("plan", "A plan of 2 actions"),
        ("result", "495.00"),
        ("opf", "congested branches"),
        ("opf with scenarios", "means over the scenarios"),
        ("big-Ms", "KEEPS_ALL"),
        ("check", "too_small"),
        ("order", "Every step leaves a feasible dispatch."),
        ("remedies", "1 of 1 outages overload"),
    ],
)
def test_a_summary_with_users_names_as_text(shown, name, expected):
    html = shown[name]._repr_html_()
    assert expected in html and "&lt;i&gt;" in html and "<i>" not in html


def test_an_opf_with_no_dispatch_says_why():
    assert "reason" in ots.opf(triangle(backup=False))._repr_html_()


def test_a_grid_shows_only_the_columns_that_say_something(shown):
    html = shown["grid"]._repr_html_()
    assert "<th>reactance</th>" in html and "<th>tap</th>" not in html
