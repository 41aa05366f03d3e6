"""Remedies against an enumeration on the grid after each outage, which the test builds from the records."""

import json
import math

import attrs
import pytest
from hypothesis import assume, given, reject, settings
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
    for others in ([], ["closable"], ["move_shifters"], ["closable", "move_shifters"])
    for more in (others, [*others, "contingencies"], [*others, "contingencies", "split_buses"])
).filter(lambda problem: problem.security and problem.max_open and not problem.network.has_loop_of_ties)


def flow_sizes(grid, problem, closable=()):
    """Each plan's MW on each branch of a held grid, as the overloads of ratings of nearly 0."""
    tiny = {"rating": 1e-12 * problem.network.unit_mw, "angle_min": -math.inf, "angle_max": math.inf}
    branches = [*(b for b in grid.branches if b.id not in closable), *map(problem.grid.branch, closable)]
    grid = attrs.evolve(grid, branches=[attrs.evolve(b, **tiny) for b in branches], has_set_points=True)
    widest = grid.with_plan(map(ots.Closing, closable)).network
    degree = dict(zip(widest.bus_ids, widest.degree, strict=True))
    buses = [bus for bus in problem.split_buses or () if degree[bus] >= 4] or None
    plain = {
        "security": None,
        "no_worse": False,
        "allow_worse": True,
        "overload_measure": "sum",
        "slack": None,
        "closable": closable,
        "move_shifters": [own for own in problem.move_shifters or () if own in widest.branch_position],
        "opening_cost": 0,
    }
    truth = GroundTruth(
        attrs.evolve(problem, grid=grid, split_buses=buses, split_cost=buses and problem.split_cost, **plain)
    )
    return {ots.Plan(plan): priced.overloads for plan, priced in truth.feasible.items()}


def grid_after(after):
    grid, units = after.case.grid, after.case.units
    outputs = [
        sum(share * units[at].p_min for at, share in terms.items()) + mw for terms, mw in after.outputs
    ]
    units = [attrs.evolve(unit, output=mw) for unit, mw in zip(units, outputs, strict=True)]
    return attrs.evolve(
        grid,
        buses=[attrs.evolve(bus, demand=bus.demand - after.fed.get(bus.id, 0.0)) for bus in grid.buses],
        branches=[
            attrs.evolve(
                b,
                in_service=after.left[b.id] > 0,
                reactance=(x := b.reactance / (after.left[b.id] or 1)),
                steps=[step._replace(reactance=x) for step in b.steps],
            )
            for b in grid.branches
        ],
        generators=units[: len(grid.generators)],
        links=units[len(grid.generators) :],
    )


def best_remedy(problem, entry, intact, remedy):
    """The sum before, and the least cost that the rules allow beside that of the remedy."""
    alone = GroundTruth(attrs.evolve(problem, security=attrs.evolve(problem.security, outages=[entry])))
    if not alone.outages:
        return 0.0, None, None
    after, factor, noise = alone._after[0][0], problem.emergency_factor, 1e-6 * problem.network.unit_mw
    assume(not (problem.split_buses and any(abs(mw) > noise for mw in after.fed.values())))
    named = {str(label) for label in getattr(entry, "branches", [entry])}
    closable = [
        b.id
        for b in map(problem.grid.branch, problem.closable_branches)
        if str(b.id) not in named and after.cut_off.isdisjoint(b.ends)
    ]
    if any(label.partition("#")[0] in map(str, closable) for label in named):
        reject()
    sizes = flow_sizes(grid_after(after), problem, closable)
    assume(ots.Plan() in sizes)
    limits, uncounted, before = {}, set(), dict.fromkeys(closable, 0.0) | sizes[ots.Plan()]
    intact = dict.fromkeys(closable, 0.0) | intact
    for branch in map(problem.grid.branch, before):
        rating, emergency = branch.own_ratings or (branch.rating, branch.emergency_rating)
        whole = factor * rating if factor else emergency or rating
        limit = limits[branch.id] = whole * after.left.get(branch.id, 1.0)
        raised = limit + float(intact[branch.id]) - 0.99 * whole
        if branch.own_ratings:
            uncounted.add(branch.id)
            limits[branch.id] = math.inf if problem.allow_worse else max(limit, before[branch.id])
        elif (
            intact[branch.id] > max(rating, whole) + noise
            and limit + noise < before[branch.id] <= raised + noise
        ):
            uncounted.add(branch.id)
            limits[branch.id] = min(raised, before[branch.id] + 0.01 * whole)
    over = {plan: {b: max(mw - limits[b], 0.0) for b, mw in own.items()} for plan, own in sizes.items()}
    before, worst = (
        dict.fromkeys(closable, 0.0) | over[ots.Plan()],
        max(over[ots.Plan()].values(), default=0.0),
    )
    caps = {b: math.inf if problem.allow_worse else worst * (b not in uncounted) for b in before}
    caps, measure = before if problem.no_worse else caps, max if problem.overload_measure == "worst" else sum

    def cost(plan):
        is_allowed = all(mw <= caps[branch] + 2 * noise for branch, mw in over[plan].items())
        return (
            problem.overload_price * measure(over[plan].values()) + problem.offers.fee(plan)
            if is_allowed
            else math.inf
        )

    if remedy is None:
        return sum(before.values()), None, None
    own = next(
        (plan for plan in over if problem.offers.canonical(plan) == problem.offers.canonical(remedy.plan)),
        None,
    )
    assume(own is not None)
    assert (
        {b for b, mw in over[own].items() if mw > 10 * noise}
        <= set(remedy.overloads_after)
        <= {b for b, mw in over[own].items() if mw}
    )

    def movement(plan):
        return sum(abs(tap.angle - problem.grid.branch(tap.branch).shift) for tap in plan.taps)

    equal = [
        plan
        for plan in over
        if cost(plan) <= cost(own) + noise / 1000 and len(plan.switching) == len(own.switching)
    ]
    assert movement(own) == close(min(map(movement, equal)))
    return sum(before.values()), min(map(cost, over)), cost(own)


def assert_best_remedies(problem):
    try:
        found = {str(remedy.outage): remedy for remedy in ots.remedies(problem).remedies}
    except ots.InputError as error:
        assume("not determined" not in str(error))
        raise
    held = GroundTruth(problem).cases[0][0].grid
    held = attrs.evolve(held, generators=[attrs.evolve(unit, output=unit.p_min) for unit in held.generators])
    intact, noise = (
        flow_sizes(held, attrs.evolve(problem, max_open=0))[ots.Plan()],
        1e-5 * problem.network.unit_mw,
    )
    every = attrs.evolve(
        problem, closable=None, move_shifters=None, split_buses=None, split_cost=None, opening_cost=0
    ).outages.labels
    for entry in every if problem.security.outages is None else problem.security.outages:
        remedy = found.pop(str(getattr(entry, "name", entry)), None)
        overload, least, cost = best_remedy(problem, entry, intact, remedy)
        assert (remedy.overload_mw if remedy else 0) == pytest.approx(overload, rel=1e-5, abs=noise)
        if remedy:
            assert remedy.proven and remedy.left_mw == close(sum(remedy.overloads_after.values()))
            assert cost == pytest.approx(least, rel=1e-5, abs=noise * problem.overload_price)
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
    found = ots.remedies(
        ots.Problem(grid, security=ots.Security(None, 1.25, islanding="skip"), allow_worse=True)
    )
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
    assert main([*command, "--islanding=skip", "--json"]) == 0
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
    net.line["max_loading_percent"] = 144.0
    pandapower.runpp(net, numba=False)
    found = ots.verify_ac(
        ots.remedies(ots.Problem(ots.read_grid(net), security=ots.Security(["line:5", "line:6"], 0.5)))
    )
    remedy = next(remedy for remedy in found.remedies if remedy.plan)
    assert (found.unchecked_in_ac, ots.verify_ac(found, time_limit=1e-9).unchecked_in_ac) == (0, 2)
    for lost, mva in (([remedy.outage], remedy.ac.overload_mva), (remedy.open_branches, remedy.ac.left_mva)):
        net.line.loc[[int(label.partition(":")[2]) for label in lost], "in_service"] = False
        pandapower.runpp(net, numba=False, enforce_q_lims=True)
        full = net.line["max_i_ka"] * 135 * 3**0.5
        assert mva == close(((net.res_line["loading_percent"] - 72).clip(0) / 100 * full).sum(), 1e-3)


def test_an_overload_that_a_plan_causes_with_no_outage_is_refused_or_named():
    """The split takes branch 16 to 147.18 MW of its 140, though its worst overload is after an outage."""
    grid = ots.opf(ots.read_grid("pglib_opf_case57_ieee__api")).dispatched_grid()
    asked = {"overload_price": 1000, "overload_measure": "worst", "split_buses": "all", "max_actions": 1}
    problem = ots.Problem(grid, hold_dispatch=True, security=ots.Security(islanding="skip"), **asked)
    assert not ots.solve(problem).after.intact_overloads
    result = ots.solve(attrs.evolve(problem, allow_worse=True))
    assert all(overload.outage for overload in result.overloads)
    assert "no outage, the plan raises the overload of branch 16 from 0 to 7.176 MW" in "".join(result.notes)
    warning = "with no outage, branch 16 already exceeds its rating by 7.176 MW"
    assert warning in "".join(ots.remedies(grid.with_plan(result.plan)).notes)
    assert ots.remedies(grid).notes == ()
