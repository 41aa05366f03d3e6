"""A result, and one plan's price, for the terminal."""

from collections.abc import Iterator, Sequence

import numpy as np
from rich.console import Group, RenderableType

from ots_framework.actions.switch_operations import SwitchOperation
from ots_framework.common.errors import left_out, note_line
from ots_framework.grid.grid import Grid
from ots_framework.oracles.result import OPFResult
from ots_framework.report import overloads, wording
from ots_framework.report.assessment.relief import Relief, has_relief
from ots_framework.report.terminal import facts, plain, table
from ots_framework.report.wording import megawatts, money
from ots_framework.results.result import Result

_MOST_OVERLOADS, _MOST_SCENARIOS = 10, 30


def result_view(result: Result, relief: Relief | None, *, is_checked_in_ac: bool = False) -> RenderableType:
    """It computes nothing slow. With no `relief`, what only that could tell is not known."""
    parts: list[RenderableType] = [plain(wording.headline(result, relief), "bold"), ""]
    if has_relief(result):
        parts += [_overload_summary(result, relief), ""]
    parts.append(facts(_costs(result) | _proof(result) | _scope(result)))
    notes = (
        *left_out(result.grid.unmodelled),
        *result.notes,
        wording.demand_margin_warning(result),
        not is_checked_in_ac and wording.ac_advice(result),
    )
    parts += [plain(note_line(note)) for note in notes if note]
    for shown in _tables(result, relief):
        parts += ["", shown]
    return Group(*parts)


def _overload_summary(result: Result, relief: Relief | None) -> RenderableType:
    return facts(
        {
            f"{name} {when}": text
            for name, pair in overloads.summary(result, relief).items()
            for when, text in zip(("before", "after"), pair, strict=True)
        }
    )


def _costs(result: Result) -> dict[str, str | None]:
    status = result.status + ", with a proof that rests on a claim" * result.rests_on_claim
    costs: dict[str, str | None] = {"status": f"{status}; {wording.why_stopped(result)}"}
    parts, is_priced = result.cost_parts, result.problem.overload_price is not None
    if parts and (is_priced or parts["openings"]):
        names = {
            "generation": "generation cost",
            "openings": "cost of actions" if result.splits else "cost of openings",
            "overloads": "overload penalty",
        }
        for part, name in names.items():
            if (was := wording.base_part(result, part)) or parts[part]:
                costs[name] = f"{money(was, wording.base_cost(result))} before, {money(parts[part])} after"
    noun, share = "objective" if is_priced else "cost", wording.saving_share(result)
    return costs | {
        f"{noun} before": wording.base_cost(result),
        f"{noun} after": wording.plan_figure(result, result.cost),
        "saving": None if result.saving is None or is_priced else money(result.saving) + share,
        "caution": wording.input_warning(result),
    }


def _proof(result: Result) -> dict[str, str | None]:
    if result.physics == "ac":
        return {"lower bound": "none: each cost is a local optimum of the AC-OPF"}
    milp, bound = result.milp_bound, result.lower_bound
    unproven = milp is not None and (bound is None or milp > bound + 1e-6 * abs(milp))
    return {
        "lower bound": wording.plan_figure(result, bound),
        "proven gap": wording.gap(result),
        "MILP's bound": f"{money(milp)} (holds only for these big-Ms)" if unproven else None,
    }


def _scope(result: Result) -> dict[str, str | None]:
    phases = (
        f"{phase.replace('_', '-')} {s:.1f} s" for phase, s in result.seconds.items() if phase != "total"
    )
    against = "secure against" if result.problem.overload_price is None else "screened against"
    return {
        against: wording.outages(result),
        "stays feasible": wording.demand_margins(result),
        "sharing one plan": wording.cost_of_one_plan(result),
        "time": ", ".join(phases),
    }


def _tables(result: Result, relief: Relief | None) -> Iterator[RenderableType]:
    grid, has_effects = result.grid, has_relief(result)
    if result.open_branches:
        names = {bus.id: wording.with_name(grid, bus) for bus in grid.buses}
        rows = [
            (
                wording.with_name(grid, b),
                *(names.get(bus, bus) for bus in b.ends),
                *(overloads.effects(relief, b.id) if has_effects else ()),
            )
            for b in map(grid.branch, result.open_branches)
        ]
        effects = ["relieves branch", "worsens branch"] if has_effects else []
        yield table(["open branch", "from bus", "to bus", *effects], rows, left=effects)
    for split in result.splits:
        first, second = wording.bars(result, split)
        relieves, worsens = overloads.effects(relief, split.label) if has_effects else (None, None)
        shown = {
            "first bar": first,
            "second bar": second,
            "relieves branch": relieves,
            "worsens branch": worsens,
        }
        yield facts({"split bus": wording.with_name(grid, grid.bus(split.bus)), **shown})
    yield from _switches(grid, result.switch_operations)
    if has_effects and (overloaded := overloads.rows(result, relief)):
        columns = ["overloaded branch", "MW before", "after losing", "MW after", "after losing"]
        yield _first(columns, overloaded, _MOST_OVERLOADS, left=columns[::2])
    if result.by_scenario:
        costs = wording.scenario_rows(result)
        yield _first(["scenario", "cost before", "cost after", "with its own plan"], costs, _MOST_SCENARIOS)
    if result.alternatives:
        plans = [
            (rank, money(p.cost), ", ".join(map(str, [*p.open_branches, *p.splits])) or "none")
            for rank, p in enumerate(result.alternatives, 1)
        ]
        title = "best plans, proven" if result.alternatives_proven else "best plans found"
        taken = "open branches, and splits" if result.problem.split_buses else "open branches"
        yield table([title, "cost", taken], plans, left=[taken])
    if result.by_budget:
        budgets = [
            (p.max_open, money(p.cost, "no plan found"), money(p.lower_bound), len(p.plan))
            for p in result.by_budget
        ]
        yield table(
            ["budget", "cost", "lower bound", "actions" if result.problem.split_buses else "opened"], budgets
        )


def _switches(grid: Grid, operations: Sequence[SwitchOperation]) -> list[RenderableType]:
    columns = ["action", "at bus", "switches to operate"]
    return [table(columns, wording.switch_rows(grid, operations), left=columns)] if operations else []


def _first(
    columns: Sequence[str], rows: Sequence[Sequence[object]], most: int, left: Sequence[str] = ()
) -> RenderableType:
    more = [plain(f"and {len(rows) - most:,} more", "dim")] if len(rows) > most else []
    return Group(table(columns, rows[:most], left), *more)


def opf_view(opf: OPFResult) -> RenderableType:
    problem = opf.problem
    demand = problem.grids.pooled().total_demand if problem.scenarios else problem.grids[0].total_demand
    found: dict[str, str | None] = {
        "status": opf.status.replace("_", " "),
        "demand": f"{demand:,.2f} MW",
        "reason": opf.reason,
    }
    parts: list[RenderableType] = []
    if opf.feasible:
        prices = opf.point.prices
        found |= {
            "cost": f"{money(opf.cost)} per hour",
            "prices": f"{prices.min():,.2f} to {prices.max():,.2f} per MWh" if problem.has_prices else None,
        }
        if opf.cost_parts["openings"] or opf.cost_parts["overloads"]:
            found["of which"] = ", ".join(
                f"{part} {money(cost)}" for part, cost in opf.cost_parts.items() if cost
            )
        if opf.physics == "ac":
            voltages = np.array([point.voltages for point in opf.point.each])
            reactive = np.array([point.reactive for point in opf.point.each])
            found["voltages"] = f"{voltages.min():.3f} to {voltages.max():.3f} pu"
            found["reactive output"] = f"{problem.shares @ reactive.sum(axis=1):,.1f} MVAr"
        parts += ["", _overloads(opf) if opf.overloads else _congestion(opf)]
    for shown in _switches(opf.grid, opf.switch_operations):
        parts += ["", shown]
    if problem.scenarios:
        rows = [
            (row.scenario, money(row.base_cost, "no dispatch"), money(row.cost, "no dispatch"))
            for row in opf.by_scenario
        ]
        parts += ["", _first(["scenario", "nothing opened", "this plan"], rows, 10 * _MOST_SCENARIOS)]
    notes = [*left_out(problem.grid.unmodelled), *problem.notes]
    return Group(facts(found), *(plain(note_line(note)) for note in notes), *parts)


def _overloads(opf: OPFResult) -> RenderableType:
    grid = opf.grid
    rows = [
        (
            wording.branch(grid, o.branch),
            megawatts(o.mw),
            wording.outage(opf.problem, o.outage),
            o.scenario or "",
        )
        for o in opf.overloads
    ]
    columns = ["overloaded branch", "MW over", "after losing", "scenario" if opf.problem.scenarios else ""]
    return _first(columns, rows, 2 * _MOST_OVERLOADS, left=columns[::2])


def _congestion(opf: OPFResult) -> RenderableType:
    point, network = opf.point, opf.network
    alpha, rows = point.alpha(network), []
    for branch in map(opf.grid.branch, opf.congested_branches):
        at = network.branch_position[branch.id]
        rows.append((branch.id, *branch.ends, f"{point.flows[at]:,.2f}", f"{alpha[at]:,.2f}"))
    columns = ["congested branch", "from bus", "to bus", "flow (MW)", "alpha"]
    return table(columns, rows) if rows else "No branch is congested."
