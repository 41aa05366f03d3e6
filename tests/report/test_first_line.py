"""What would make an all-clear false is in the first line."""

import attrs
import pytest

import ots_framework as ots
from ots_framework.cli import main
from ots_framework.report.remedies import headline
from ots_framework.report.view import ResultView
from tests.support import DATA, close, needs_data


def fed_by_one_line(*more):
    branches = [ots.Branch(at, *ends, 0.1, 500) for at, ends in enumerate([(1, 2), (2, 3), (2, 3)], 1)]
    units = [ots.Generator(1, 1, 10, 300, output=200), *more]
    return ots.Grid([ots.Bus(1), ots.Bus(2, 100), ots.Bus(3, 100)], branches, units)


def test_a_part_with_no_unit_left_has_lost_its_load():
    found = ots.remedies(fed_by_one_line())
    assert [(own.outage, own.load_mw) for own in found.lost_supply] == [(1, close(200))]
    assert "cannot make up for up to 200.0 MW" in headline(found)


def test_units_that_fall_short_do_not_withstand_an_outage():
    grid = fed_by_one_line(ots.Generator(2, 3, 20, 50, output=0))
    view = ResultView.of(ots.solve(ots.Problem(grid, hold_dispatch=True, security=ots.Security([1]))), None)
    assert "cannot make up for up to 150.0 MW" in view.headline and "secure against" not in view.facts


def test_a_stored_result_keeps_its_own_meaning_of_before():
    dispatched = ots.opf(ots.read_grid("pglib_opf_case14_ieee__api")).dispatched_grid()
    result = ots.solve(
        ots.Problem(dispatched, redispatch_cost=1, overload_price=100, security=ots.Security([3])), max_open=0
    )
    assert result.as_given.cost != close(result.base_cost)
    ots.save(attrs.evolve(result, starts_from_snapshot=False), "old.json")
    assert ots.load_result("old.json").as_given.cost == close(result.base_cost)


@needs_data
def test_an_outage_that_overloads_only_in_ac(capsys):
    pytest.importorskip("pypowsybl")
    case = DATA / "default-faults" / "overload-in-ac-only.xiidm"
    assert (
        main(
            [
                "solve",
                str(case),
                *["--hold-dispatch", "--secure", "--overload-price", "9", "--max-open", "1", "--verify-ac"],
            ]
        )
        == 0
    )
    assert "in a way that DC does not show" in " ".join(capsys.readouterr().out.partition("\n\n")[0].split())
