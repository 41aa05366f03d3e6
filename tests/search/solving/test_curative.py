"""Remedies against an enumeration on the grid after each outage, which the test builds from the records."""

import json
import math

import attrs
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import ots_framework as ots
from ots_framework.cli import main
from ots_framework.testing import GroundTruth, grids, problems
from tests.support import close, examples, matpower_file

GRIDS = grids(max_buses=5, max_loops=4)
FEATURES = ["rules", "slack", "no_worse", "overload_measure", "opening_cost"]
ALWAYS = ["hold_dispatch", "overload_price", "security"]
PROBLEMS = st.one_of(
    problems(GRIDS, FEATURES, always=[*ALWAYS, *more])
    for more in ([], ["contingencies"], ["contingencies", "split_buses"])
).filter(lambda problem: problem.security and problem.max_open and not problem.network.has_loop_of_ties)


def after_outage(problem, entry):
    """The same question on what one entry of the list leaves, with no generation cost. None if it islands."""
    alone = GroundTruth(attrs.evolve(problem, security=attrs.evolve(problem.security, outages=[entry])))
    if not alone.outages:
        return None
    (left, shares), grid, factor = alone.outages[0], alone.cases[0][0].grid, problem.emergency_factor
    was = {unit.id: unit.p_min for unit in grid.generators}

    def unit_after(unit):
        output = was[unit.id] * (unit.id not in shares) + sum(
            was[g] * own.get(unit.id, 0) for g, own in shares.items()
        )
        return attrs.evolve(unit, cost=0.0, output=output)

    def branch_after(branch):
        share = left.get(branch.id, 1)
        rating = factor * branch.rating if factor else branch.emergency_rating or branch.rating
        changed = {"reactance": branch.reactance / (share or 1), "rating": rating * (share or 1)}
        return attrs.evolve(
            branch,
            in_service=branch.in_service and share > 0,
            angle_min=-math.inf,
            angle_max=math.inf,
            **changed,
        )

    links = [attrs.evolve(link, cost=0.0) for link in grid.links]
    grid = attrs.evolve(
        grid,
        generators=map(unit_after, grid.generators),
        branches=map(branch_after, grid.branches),
        links=links,
    )
    degree = dict(zip(grid.network.bus_ids, grid.network.degree, strict=True))
    buses = [bus for bus in problem.split_buses or () if degree[bus] >= 4] or None
    return attrs.evolve(
        problem, grid=grid, security=None, split_buses=buses, split_cost=buses and problem.split_cost
    )


def assert_best_remedies(problem):
    try:
        found = {str(remedy.outage): remedy for remedy in ots.remedies(problem).remedies}
    except ots.InputError as error:
        assume("not determined" not in str(error))
        raise
    for entry in problem.outages.labels if problem.security.outages is None else problem.security.outages:
        remedy, after = found.pop(str(getattr(entry, "name", entry)), None), after_outage(problem, entry)
        if after is None:
            assert remedy is None
            continue
        truth, noise = GroundTruth(after), 1e-5 * problem.network.unit_mw
        overload = sum(truth.price().overloads.values())
        assert (remedy.overload_mw if remedy else 0) == pytest.approx(overload, rel=1e-5, abs=noise)
        if remedy:
            priced = truth.price(remedy.plan)
            assert remedy.proven and truth.allows(remedy.plan)
            assert remedy.left_mw == pytest.approx(sum(priced.overloads.values()), rel=1e-5, abs=noise)
            assert remedy.worst_left_mw == pytest.approx(max(priced.overloads.values()), rel=1e-5, abs=noise)
            assert priced.cost == pytest.approx(truth.optimum, rel=1e-5, abs=noise * problem.overload_price)
    assert not found


@settings(max_examples=examples(25))
@given(PROBLEMS)
def test_each_remedy_is_the_best(problem):
    assume(GroundTruth(problem).n_candidates < 300)
    assert_best_remedies(problem)


@pytest.fixture(scope="module")
def snapshot():
    return ots.opf(ots.read_grid("pglib_opf_case14_ieee__api")).dispatched_grid()


def test_two_actions_on_a_real_grid(snapshot):
    security = ots.Security([3, 7, ots.Contingency("tower", [4, 5]), ots.Contingency("plant", [6], [2])])
    problem = ots.Problem(snapshot, security=security, hold_dispatch=True, overload_price=1, max_open=2)
    assert len(ots.remedies(problem).remedies) > 1
    assert_best_remedies(problem)


def test_the_published_figures_of_the_polish_grid():
    grid = ots.read_grid(matpower_file("case2383wp"))
    factor = grid.total_demand / sum(unit.output for unit in grid.generators)
    grid = attrs.evolve(grid, generators=[attrs.evolve(g, output=g.output * factor) for g in grid.generators])
    found = ots.remedies(ots.Problem(grid, security=ots.Security(emergency_factor=1.25)))
    assert (len(found.remedies), found.n_cleared) == (57, 46)
    assert (found.overload_mw, found.left_mw) == (close(1076.06), close(278.62, 2e-5))
    assert [r.overload_mw for r in found.remedies] == sorted(
        (r.overload_mw for r in found.remedies), reverse=True
    )


def test_nothing_is_proven_without_time(snapshot):
    found = ots.remedies(snapshot, time_limit=1e-9)
    assert not found.is_screened and not found.remedies and "time ran out" in found.notes[-1]


@pytest.mark.parametrize(
    ("stated", "named"),
    [
        ({"scenarios": 2}, "scenarios"),
        ({"redispatch_cost": 5}, "redispatch_cost"),
        ({"opening_cost": 1}, "overload_price"),
    ],
)
def test_what_it_cannot_honour_is_refused(snapshot, stated, named):
    with pytest.raises(ots.InputError, match=named):
        ots.remedies(ots.Problem(snapshot, **stated))


def test_the_command_keeps_a_name_as_text_in_each_output(snapshot, tmp_path, capsys):
    ots.write_matpower(snapshot, "case.m")
    (tmp_path / "list.csv").write_text("contingency,branch\n=<b>north,4\n=<b>north,5\nstub,14\n")
    command = ["remedies", "case.m", "--outages-file", "list.csv", "--table", "r.csv", "--report", "r.html"]
    assert main([*command, "--json"]) == 0
    answer = json.loads(capsys.readouterr().out)
    (remedy,) = answer["remedies"]
    assert remedy["outage"] == "=<b>north" and remedy["proven"] and answer["skipped_outages"] == ["stub"]
    assert (tmp_path / "r.csv").read_text().splitlines()[1].startswith("'=<b>north,")
    assert "=&lt;b&gt;north" in (tmp_path / "r.html").read_text()
    assert main(command) == 0 and "=<b>north" in capsys.readouterr().out


def test_the_ac_overloads_are_those_of_pandapower():
    import pandapower
    import pandapower.networks

    net = pandapower.networks.case30()
    net.line["max_loading_percent"] = 80.0
    pandapower.runpp(net, numba=False)
    found = ots.verify_ac(
        ots.remedies(ots.Problem(ots.read_grid(net), security=ots.Security(["line:5", "line:6"], 0.9)))
    )
    remedy = next(remedy for remedy in found.remedies if remedy.plan)
    assert "unchecked" in ots.verify_ac(found, time_limit=1e-9).notes[-1]
    for lost, mva in (([remedy.outage], remedy.ac.overload_mva), (remedy.open_branches, remedy.ac.left_mva)):
        net.line.loc[[int(label.partition(":")[2]) for label in lost], "in_service"] = False
        pandapower.runpp(net, numba=False)
        full = net.line["max_i_ka"] * 135 * 3**0.5
        assert mva == close(((net.res_line["loading_percent"] - 72).clip(0) / 100 * full).sum(), 1e-3)


def test_an_overload_that_a_plan_causes_with_no_outage_is_named():
    """The split takes branch 16 to 147.18 MW of its 140, though its worst overload is after an outage."""
    grid = ots.opf(ots.read_grid("pglib_opf_case57_ieee__api")).dispatched_grid()
    asked = {"overload_price": 1000, "overload_measure": "worst", "split_buses": "all", "max_actions": 1}
    result = ots.solve(ots.Problem(grid, hold_dispatch=True, security=ots.Security(), **asked))
    assert all(overload.outage for overload in result.overloads)
    assert "no outage, the plan raises the overload of branch 16 from 0 to 7.176 MW" in "".join(result.notes)
    warning = "with no outage, branch 16 already exceeds its rating by 7.176 MW"
    assert warning in "".join(ots.remedies(grid.with_plan(result.plan)).notes)
    assert ots.remedies(grid).notes == ()
