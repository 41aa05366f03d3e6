"""A result, and one plan's price, for the terminal."""

from collections.abc import Iterator, Sequence

import numpy as np
from rich.console import Group, RenderableType

from ots_framework.assessment.relief import Relief, overload_relief
from ots_framework.common.errors import note_line
from ots_framework.grid.grid import Grid
from ots_framework.grid.switch_operations import SwitchOperation
from ots_framework.oracles.result import OPFResult
from ots_framework.report import wording
from ots_framework.report.terminal import facts, plain, table
from ots_framework.report.wording import megawatts, money
from ots_framework.results.result import Result

_MOST_OVERLOADS, _MOST_SCENARIOS = 10, 30


def result_view(result: Result, *, is_checked_in_ac: bool = False) -> RenderableType:
    problem = result.problem
    has_overloads = result.cost is not None and bool(problem.security or problem.overload_price)
    relief = overload_relief(result) if has_overloads else None
    parts: list[RenderableType] = [plain(wording.headline(result, relief), "bold"), ""]
    if relief:
        parts += [_overload_summary(result, relief), ""]
    parts.append(facts(_costs(result) | _proof(result) | _scope(result)))
    notes = (
        *result.notes,
        wording.demand_margin_warning(result),
        not is_checked_in_ac and wording.ac_advice(result),
    )
    parts += [plain(note_line(note)) for note in notes if note]
    for shown in _tables(result, relief):
        parts += ["", shown]
    return Group(*parts)


def _overload_summary(result: Result, relief: Relief) -> RenderableType:
    total, loading = zip(
        *(wording.overloads_and_loading(result.problem, own) for own in (relief.before, relief.after)),
        strict=True,
    )
    rows = {"overloads": total, "worst overload": wording.worst_overloads(result), "worst loading": loading}
    return facts(
        {
            f"{name} {when}": text
            for name, pair in rows.items()
            for when, text in zip(("before", "after"), pair, strict=True)
        }
    )


def _costs(result: Result) -> dict[str, str | None]:
    status = result.status + ", with a proof that rests on a claim" * result.rests_on_claim
    costs: dict[str, str | None] = {"status": f"{status}; {wording.why_stopped(result)}"}
    parts, is_priced = result.cost_parts, result.problem.overload_price is not None
    if parts and (is_priced or parts["openings"]):
        was = result.before.cost_parts if result.before.feasible else {}
        names = {
            "generation": "generation cost",
            "openings": "cost of actions" if result.splits else "cost of openings",
            "overloads": "overload penalty",
        }
        for part, name in names.items():
            if parts[part] or was.get(part):
                costs[name] = f"{money(was.get(part))} before, {money(parts[part])} after"
    noun, share = "objective" if is_priced else "cost", wording.saving_share(result)
    return costs | {
        f"{noun} before": wording.base_cost(result),
        f"{noun} after": money(result.cost),
        "saving": None if result.saving is None or is_priced else money(result.saving) + share,
        "caution": wording.input_warning(result),
    }


def _proof(result: Result) -> dict[str, str | None]:
    if result.physics == "ac":
        return {"lower bound": "none: each cost is a local optimum of the AC-OPF"}
    milp, bound = result.milp_bound, result.lower_bound
    unproven = milp is not None and (bound is None or milp > bound + 1e-6 * abs(milp))
    return {
        "lower bound": money(bound),
        "proven gap": None if result.gap is None else f"{result.gap:.2%}",
        "MILP's bound": f"{money(milp)} (holds only for these big-Ms)" if unproven else None,
    }


def _scope(result: Result) -> dict[str, str | None]:
    phases = (
        f"{phase.replace('_', '-')} {s:.1f} s" for phase, s in result.seconds.items() if phase != "total"
    )
    plan, unswitched = map(wording.demand_margin, (result.demand_room, result.base_demand_room))
    against = "secure against" if result.problem.overload_price is None else "screened against"
    return {
        against: wording.outages(result),
        "stays feasible": f"{plan} (unswitched: {unswitched})" if result.demand_room else None,
        "sharing one plan": wording.cost_of_one_plan(result),
        "time": ", ".join(phases),
    }


def _tables(result: Result, relief: Relief | None) -> Iterator[RenderableType]:
    grid = result.grid
    if result.open_branches:
        names = {bus.id: f"{bus.id} {bus.name}".strip() for bus in grid.buses}
        rows = [
            (
                f"{b.id} {b.name}".strip(),
                *(names.get(bus, bus) for bus in b.ends),
                *(wording.effects(relief, b.id) if relief else ()),
            )
            for b in map(grid.branch, result.open_branches)
        ]
        effects = ["relieves branch", "worsens branch"] if relief else []
        yield table(["open branch", "from bus", "to bus", *effects], rows, left=effects)
    for split in result.splits:
        first, second = wording.bars(result, split)
        relieves, worsens = wording.effects(relief, split.label) if relief else (None, None)
        shown = {
            "first bar": first,
            "second bar": second,
            "relieves branch": relieves,
            "worsens branch": worsens,
        }
        yield facts({"split bus": f"{split.bus} {grid.bus(split.bus).name}".strip(), **shown})
    yield from _switches(grid, result.switch_operations)
    if relief and len(relief.branches):
        columns = ["overloaded branch", "MW before", "after losing", "MW after", "after losing"]
        yield _first(
            columns, wording.overload_rows(result.problem, relief), _MOST_OVERLOADS, left=columns[::2]
        )
    if result.by_scenario:
        missing = wording.no_dispatch(result)
        costs = [
            (row.scenario, money(row.base_cost, missing), money(row.cost), money(row.own_cost))
            for row in result.by_scenario
        ]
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
        budgets = [(p.max_open, money(p.cost), money(p.lower_bound), len(p.plan)) for p in result.by_budget]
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
    demand = float(problem.shares @ [grid.total_demand for grid in problem.grids])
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
    return Group(facts(found), *(plain(note_line(note)) for note in problem.notes), *parts)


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
