"""Bus splits as a user meets them: the reference optima, the command line, files, AC and refusals."""

import json
import shlex
from pathlib import Path

import attrs
import pandapower
import pandapower.networks
import pypsa
import pytest

import ots_framework as ots
from ots_framework.cli import main
from ots_framework.testing import GroundTruth
from tests.support import DATA, SOLVERS, close, needs_data, reference_rows

CASE = "pglib_opf_case30_ieee"
THIRTY, FOURTEEN = ots.read_grid(CASE), ots.read_grid("paper14")


def hub(**more):
    """90 MW at bus 3. The 10 MW of branch 4 limit the cheap unit, and no branch may open."""
    ends = [(1, 2, 100), (1, 4, 100), (2, 3, 100), (2, 3, 10), (2, 4, 100), (4, 3, 100)]
    grid = ots.Grid(
        [ots.Bus(1), ots.Bus(2, 10), ots.Bus(3, 90), ots.Bus(4)],
        [ots.Branch(n, a, b, 0.1, mw, switchable=False) for n, (a, b, mw) in enumerate(ends, 1)],
        [ots.Generator(1, 1, 1, 200), ots.Generator(2, 3, 10, 200), ots.Generator(3, 2, 5, 20)],
    )
    return ots.Problem(grid, split_buses=[2], **more)


@needs_data
@pytest.mark.parametrize("number", [1, 3, 8, 12])
def test_the_reference_optima(number, capsys):
    row = reference_rows("split-optima.csv")[number]
    case = str(DATA / row["case"]) if row["case"].endswith(".m") else row["case"]
    textbook = ["--islanding=skip", "--allow-worse"] if "--hold-dispatch" in row["options"] else []
    assert (
        main(["solve", case, *row["options"].split(), *textbook, "--gap=1e-6", "--time-limit=600", "--json"])
        == 0
    )
    answer = json.loads(capsys.readouterr().out)
    assert (answer["status"], answer["cost"]) == ("optimal", close(float(row["optimal_cost"]), 1e-6))
    assert set(answer["splits"][0]) == {"bus", "branches", "generators", "demand"}


@pytest.mark.parametrize("solver", SOLVERS)
def test_the_milp_finds_the_best_split_on_every_solver(solver):
    truth = GroundTruth(problem := hub(split_cost=3.0))
    result = ots.solve(problem, strategy="spanning-tree", solver=solver, gap=1e-6)
    assert truth.optimum < truth.price([]).cost - 1
    assert (result.status, result.cost, len(result.splits)) == ("optimal", close(truth.optimum), 1)
    assert result.cost_parts["openings"] == 3 and not result.rests_on_claim


def test_a_strategy_that_knows_nothing_of_splits_proves_nothing():
    class Mine(ots.SpanningTree):
        def big_m(self, branch, context):
            return context.spanning_tree_bound(branch)

    class Aware(Mine):
        valid_with_splits = True

    problem = ots.Problem(FOURTEEN, split_buses=[4], max_actions=1)
    for strategy in ("lwp-dp", "budget", Mine(), ots.SpanningTree().compute(FOURTEEN)):
        result = ots.solve(problem, strategy=strategy, gap=1e-6)
        assert result.status == "feasible" and (
            "not cover" in result.notes[-1] or "not for this" in result.notes[-1]
        )
    assert ots.solve(problem, strategy=Aware(), gap=1e-6).rests_on_claim


def test_alternatives_and_budgets_agree_with_enumeration_and_are_stored():
    problem = ots.Problem(
        FOURTEEN.with_switchable([1, 6, 15]), split_buses=[4], max_actions=2, opening_cost=1.0
    )
    result, truth = (
        ots.trace_savings(ots.solve(problem, gap=1e-7, alternatives=4), [1, 2], gap=1e-7),
        GroundTruth(problem),
    )
    assert result.alternatives_proven and any(entry.splits for entry in result.alternatives)
    assert [entry.cost for entry in result.alternatives] == [
        close(truth.price(e.plan).cost) for e in result.alternatives
    ]
    for entry in result.by_budget:
        assert entry.cost == close(
            min(p.cost for plan, p in truth.feasible.items() if len(plan) <= entry.max_open)
        )
    ots.save(result, "result.json")
    assert (loaded := ots.load_result("result.json")) == result and loaded.after.cost == close(result.cost)


def test_a_users_oracle_is_given_the_split_grid():
    sizes = set()

    class Counting(ots.WarmOracle):
        def optimise(self, closed):
            sizes.add(len(self.grid.buses))
            return super().optimise(closed)

    result = ots.solve(hub(), oracle=Counting)
    assert sizes == {4, 5} and result.cost == close(GroundTruth(hub()).optimum)


@pytest.mark.parametrize("search", [ots.Greedy(), ots.Swaps(restarts=False)])
def test_a_local_search_finds_splits_and_proves_nothing(search):
    result = ots.solve(
        ots.Problem(THIRTY.with_switchable([]), split_buses="all", max_actions=2),
        search=search,
        time_limit=300,
    )
    assert result.splits and result.cost < result.base_cost - 100
    assert result.lower_bound == close(ots.solve(result.problem, search=[]).lower_bound)


def test_a_bus_with_too_many_splits_is_never_left_out_of_a_proof(monkeypatch):
    monkeypatch.setattr("ots_framework.actions.split.bus._MOST_OF_ONE", 2)
    result = ots.solve(hub(), search=ots.Enumeration())
    assert result.status == "feasible" and "bus 2 has too many splits" in result.notes[0]


def test_the_command_writes_a_case_that_costs_the_same_also_in_ac(capsys):
    words = f"solve {CASE} --split-buses 2,6 --max-actions 1 --write-case split.m --report plan.html"
    assert main(words.split()) == 0
    printed = capsys.readouterr()
    assert (
        "Split 1 bus" in printed.out
        and "second bar" in printed.out
        and "The split of bus" in Path("plan.html").read_text()
    )
    written = ots.read_grid("split.m")
    assert len(written.buses) == 31 and ots.opf(written).cost == close(5639.294)
    assert main([*shlex.split(printed.err.split("try: ots ")[1].splitlines()[0]), "--json"]) in (0, 1)
    assert json.loads(capsys.readouterr().out)["cost"] == close(
        ots.opf(written, oracle=ots.ACOracle).cost, 1e-4
    )


@pytest.mark.parametrize("split", [ots.Split(2, [3, 5], [2], True), ots.Split(10, [14, 25, 26], demand=True)])
def test_the_ac_oracle_takes_the_split_grid_as_pypower_does(split):
    from pypower.api import ppoption, runopf

    ots.write_matpower(THIRTY.with_plan([split]), "split.m")
    fields = ots.read_grid("split.m").source.fields
    assert fields["bus"][:, 3].sum() == close(THIRTY.source.fields["bus"][:, 3].sum())
    case = {name: fields[name].copy() for name in ("bus", "gen", "branch", "gencost")}
    theirs = runopf(case | {"baseMVA": 100.0, "version": "2"}, ppoption(VERBOSE=0, OUT_ALL=0))
    ours = ots.opf(THIRTY, [split], oracle=ots.ACOracle)
    assert ours.cost == (close(theirs["f"], 1e-3) if theirs["success"] else None)


def test_a_held_dispatch_keeps_its_mismatch_on_the_bar_of_the_slack():
    grid = ots.opf(hub().grid).dispatched_grid().with_demand({3: 92})
    grid = attrs.evolve(grid, buses=[attrs.evolve(bus, reference=bus.id == 2) for bus in grid.buses])
    problem, plan = (
        ots.Problem(grid, hold_dispatch=True, overload_price=7, split_buses=[2], allow_worse=True),
        [ots.Split(2, [3, 5], [3])],
    )
    ots.write_matpower(grid.with_plan(plan), "held.m")
    again = ots.Problem(ots.read_grid("held.m"), hold_dispatch=True, overload_price=7)
    assert (
        ots.opf(again).cost
        == close(ots.opf(problem, plan).cost)
        == close(GroundTruth(problem).price(plan).cost)
    )


def test_a_grid_taken_from_one_problem_brings_no_splits_to_another():
    assert ots.solve(hub()).splits and not ots.solve(hub().grids[0], search=ots.Greedy()).splits


def test_a_report_on_splits_with_scenarios_and_outages():
    problem = hub(scenarios=2, security=ots.Security([1]), overload_price=20)
    result = ots.solve(problem, gap=1e-6)
    assert result.splits and result.cost == close(GroundTruth(problem).optimum)
    assert [row.base_cost for row in result.after.by_scenario] == close(
        [r.base_cost for r in result.by_scenario]
    )
    ots.write_report(result, "plan.html")
    assert "The split of bus 2" in Path("plan.html").read_text()


def test_a_split_pandapower_network_has_the_same_flows_in_its_own_tool():
    net = pandapower.networks.case30()
    grid = ots.read_grid(net)
    result = ots.solve(ots.Problem(grid, split_buses=[1], max_actions=1), search=[])
    result = attrs.evolve(
        result, plan=ots.Plan([ots.Split(1, ["line:2", "line:4"], ["gen:0"], True)]), points=None
    )
    switched = ots.apply_plan(net, result)
    pandapower.rundcopp(switched)
    assert len(switched.bus) == 31 and switched.res_cost == close(result.after.cost, 1e-4)
    assert switched.res_line.p_from_mw[2] == close(float(result.after.flows.sel(branch="line:2")), 1e-3)
    assert ots.opf(switched_grid := ots.read_grid(switched)).cost == close(result.after.cost)
    assert ots.opf(grid, result.plan, oracle=ots.ACOracle).cost == close(
        ots.opf(switched_grid, oracle=ots.ACOracle).cost, 1e-4
    )
    assert 30 in ots.check_ac(result).after.voltages.index


def test_a_split_pypsa_network_costs_the_same_and_keeps_a_storage_unit_whole():
    network, grid = pypsa.Network(), hub().grid
    for bus in grid.buses:
        network.add("Bus", f"b{bus.id}")
        network.add("Load", f"l{bus.id}", bus=f"b{bus.id}", p_set=bus.demand)
    for b in grid.branches:
        network.add(
            "Line", f"{b.id}", bus0=f"b{b.from_bus}", bus1=f"b{b.to_bus}", x=b.reactance, s_nom=b.rating
        )
    for g in grid.generators:
        network.add("Generator", f"g{g.id}", bus=f"b{g.bus}", p_nom=g.p_max, marginal_cost=g.cost.linear)
    network.add(
        "StorageUnit", "s", bus="b2", p_nom=10, state_of_charge_initial=5, max_hours=2, marginal_cost=2
    )
    read = ots.read_grid(network).with_switchable([])
    result = ots.solve(ots.Problem(read, split_buses=["b2"]), alternatives=50, gap=1e-7)
    assert result.splits and ots.opf(ots.read_grid(ots.apply_plan(network, result))).cost == close(
        result.cost
    )
    moved = [
        sum("StorageUnit" in unit for unit in s.generators) for a in result.alternatives for s in a.splits
    ]
    assert set(moved) == {0, 2}


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("solve paper14 --split-buses 99", "has no bus 99"),
        (
            "solve paper14 --split-buses 4,8",
            "bus 8 cannot be split: each bar must keep 2 closed branches, and it has 1",
        ),
        ("solve paper14 --split-cost 5", "give split_buses too"),
        ("solve paper14 --split-buses 4 --model cycle", "CycleModel does not serve a solve with split_buses"),
        ("opf paper14 --split 4:4+1", "moves branch 1, which is not at that bus"),
        ("opf paper14 --split 4:4+6+g2", "moves generator 2, which is not at that bus"),
        ("opf paper14 --split 4:4", "fewer than 2 closed branches"),
        ("opf paper14 --split 4:4+6 --split 4:7+8", "bus 4 is split twice"),
        ("opf paper14 --split 4", "expected a bus, a colon"),
    ],
)
def test_bad_input_gets_a_clear_error(words, message, capsys):
    assert main(words.split()) == 2
    assert message in capsys.readouterr().err


def test_what_knows_nothing_of_splits_is_refused_by_name():
    class Mine(ots.Search):
        def run(self, state):
            state.offer([])

    for search in (ots.Annealing(), ots.CoreRelaxation(), Mine()):
        with pytest.raises(ots.InputError, match="does not serve a solve with split_buses"):
            ots.solve(hub(), search=search)
    with pytest.raises(ots.InputError, match="leave out split_buses"):
        ots.check_big_ms("lwp-dp", hub())
