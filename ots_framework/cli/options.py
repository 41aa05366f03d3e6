"""Options that several commands share."""

from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Annotated, Any, Literal

from cyclopts import Parameter

import ots_framework as ots
from ots_framework.cli.selection import chosen_branches, id_list, selected
from ots_framework.common.errors import InputError, MissingCosts

Case = Annotated[str, Parameter(help="A grid file or folder, or a name from `ots cases`.")]
Json = Annotated[bool, Parameter(name="--json", help="Print one JSON object and nothing else on stdout.")]
Solver = Literal["highs", "gurobi", "cplex", "scip"]
STRATEGY_HELP = (
    "lwp, ksp, knn, lwp-dp, lwp-relaxed, budget, obbt, tbt, spanning-tree, fixed-path, constant, a preset "
    "such as ksp-118N, file.py:Class or package.module:Class. Parameters follow commas: ksp,k_max=14,l=1"
)


def given_options(group: Any) -> dict[str, Any]:
    """The flags and values of those options in a group that are not at their defaults."""
    changed = [field.name for field in fields(group) if getattr(group, field.name) != field.default]
    return {f"--{name.replace('_', '-')}": getattr(group, name) for name in changed}


@Parameter(name="*", group="Grid")
@dataclass(frozen=True, kw_only=True)
class GridOptions:
    demand: Path | None = None
    "A table of bus and demand (MW) that replaces the case's."
    costs: str | None = None
    "A table of generator and cost, or one price per MWh for all."
    snapshot: str | None = None
    "Which snapshot of a PyPSA network to read."
    switchable: str | None = None
    "Only these branches may open: ids with commas between."
    switchable_file: Path | None = None
    "Only the branches listed in this file may open."
    switchable_kv: str | None = None
    "Switch only at these voltage levels, such as 380, 110-220 or 220-. It narrows --split-buses all too."
    switchable_area: str | None = None
    "The same for these areas or countries, with commas between."
    lines_only: bool = False
    "No transformer may open."
    monitored: str | None = None
    "Only these branches keep their limits: ids with commas between."
    monitored_file: Path | None = None
    "The same for the branches listed in this file."
    monitored_kv: str | None = None
    "The same for the branches with an end at these levels."
    monitored_area: str | None = None
    "The same for the branches with an end in these areas or countries."

    def read(self, case: str) -> Any:
        grid = ots.read_grid(case, demand=self.demand, costs=self._costs(), snapshot=self.snapshot)
        monitored = self._monitored(grid)
        return self._with_switchable(grid if monitored is None else grid.with_monitored(monitored))

    def read_snapshots(self, case: str, snapshots: str) -> tuple[Any, Any]:
        """The first one's grid, and them all."""
        if self.demand or self.snapshot:
            raise InputError(
                "--snapshots takes its demands from the network: leave out --demand and --snapshot"
            )
        scenarios = ots.read_snapshots(case, snapshots, costs=self._costs())
        if (monitored := self._monitored(next(iter(scenarios.values())))) is not None:
            scenarios.update({name: grid.with_monitored(monitored) for name, grid in scenarios.items()})
        return self._with_switchable(next(iter(scenarios.values()))), scenarios

    def _with_switchable(self, grid: Any) -> Any:
        there = selected(grid.select_branches, "switchable", self.switchable_kv, self.switchable_area)
        there = there and [label for label in there if grid.branch(label).switchable]
        chosen = chosen_branches(grid, self.switchable, self.switchable_file, ots.read_branch_ids, there)
        if chosen is None and not self.lines_only:
            return grid
        return grid.with_switchable(chosen, lines_only=self.lines_only)

    def _monitored(self, grid: Any) -> list[Any] | None:
        there = selected(grid.select_branches, "monitored", self.monitored_kv, self.monitored_area)
        return chosen_branches(grid, self.monitored, self.monitored_file, ots.read_branch_ids, there)

    def all_split_buses(self, grid: Any) -> Any:
        """What --split-buses all stands for."""
        from ots_framework.problem.splits import can_split

        there = selected(grid.select_buses, "switchable", self.switchable_kv, self.switchable_area)
        if there is not None and not (there := can_split(grid, there)):
            raise InputError("--split-buses all: no bus at the switchable levels and areas can be split")
        return there or "all"

    def inputs(self, case: str) -> tuple[Any, ...]:
        return case, self.demand, self.costs, self.switchable_file, self.monitored_file

    def _costs(self) -> float | str | None:
        try:
            return None if self.costs is None else float(self.costs)
        except ValueError:
            return self.costs


@Parameter(name="*", group="Problem")
@dataclass(frozen=True, kw_only=True)
class ProblemOptions:
    opening_cost: float = 0.0
    "What each opening costs per hour."
    split_buses: str | None = None
    "These buses may each be split into two bars: all, or ids with commas between."
    split_cost: float | None = None
    "What each split costs per hour. Default: the opening cost."
    at_most: tuple[str, ...] = ()
    "N:ID,ID,... lets at most N of these branches open. May be repeated."
    secure: bool = False
    "Hold the limits after any one outage that does not island the input grid."
    outages: str | None = None
    "Be secure against these outages, and not all: ids with commas between."
    outages_file: Path | None = None
    "The same for those in a file: a table, a MATPOWER change table, a PSS/E .con, or PowSyBl or CRAC .json."
    outages_kv: str | None = None
    "The same for each branch with an end at these levels, such as 380, 110-220 or 220-."
    outages_area: str | None = None
    "The same for each branch with an end in these areas or countries, with commas between."
    emergency_factor: float | None = None
    "After an outage the limit is this many times the normal rating, in place of the file's."
    overload_price: float | None = None
    "No rating is hard: each branch's worst overload costs this much per MW and hour."
    overload_measure: Literal["sum", "worst"] = "sum"
    "What that price is on: the sum of the branches' worst overloads, or only the largest."
    no_worse: bool = False
    "No branch's worst overload may be larger than it is with no action."
    ac: bool = False
    "Costs and limits are those of the AC optimal power flow."
    hold_dispatch: bool = False
    "Generators stay at the file's output; the slack or reference bus takes any mismatch."
    slack: Literal["reference", "distributed"] = "reference"
    "Who takes that mismatch: one bus, or the running units in proportion to their maximum output."
    redispatch_cost: float | None = None
    "In place of generation costs, each MW that a unit moves from the file's output costs this much."

    def read(
        self,
        case: str,
        grid: GridOptions,
        demands: "ScenarioOptions",
        seed: int = 0,
        max_open: int | None = None,
    ) -> Any:
        """A dispatch that is held, or that costs what it moves, needs no costs in the file."""
        if self.redispatch_cost is not None and grid.costs is not None:
            raise InputError("give --costs or --redispatch-cost, not both")
        try:
            return self._state(*demands.read(case, grid, seed), max_open, grid)
        except MissingCosts:
            if not self.hold_dispatch and self.redispatch_cost is None:
                raise
        return self._state(*demands.read(case, replace(grid, costs="0"), seed), max_open, grid)

    @property
    def oracle(self) -> Any:
        return ots.ACOracle if self.ac else ots.WarmOracle

    def _state(self, grid: Any, scenarios: Any, max_open: int | None, options: GridOptions) -> Any:
        from ots_framework.problem.security import each_alone

        if self.ac:
            from ots_framework.io.ac_data import require_opf_data

            require_opf_data(grid)
        there = selected(grid.select_branches, "outages", self.outages_kv, self.outages_area)
        there = there and each_alone(map(grid.branch, there))
        listed = chosen_branches(grid, self.outages, self.outages_file, ots.read_outages, there)
        split_buses = self.split_buses and id_list(self.split_buses)
        is_secure = self.secure or listed is not None
        if self.emergency_factor is not None and not is_secure:
            raise InputError(
                "--emergency-factor applies after outages: add --secure, --outages or --outages-file"
            )
        problem = ots.Problem(
            grid,
            opening_cost=self.opening_cost,
            split_buses=options.all_split_buses(grid) if self.split_buses == "all" else split_buses or None,
            split_cost=self.split_cost,
            rules=[_rule(text) for text in self.at_most],
            security=ots.Security(listed, self.emergency_factor) if is_secure else None,
            overload_price=self.overload_price,
            hold_dispatch=self.hold_dispatch,
            overload_measure=self.overload_measure,
            no_worse=self.no_worse,
            slack=self.slack,
            redispatch_cost=self.redispatch_cost,
            scenarios=scenarios,
            max_open=max_open,
        )
        problem.require_costs()
        return problem


def _rule(text: str) -> Any:
    count, colon, ids = text.partition(":")
    if not (colon and count.strip().isdecimal() and id_list(ids)):
        raise InputError(f"--at-most {text}: expected a count, a colon and branch ids, such as 1:12,37")
    return ots.AtMost(int(count), id_list(ids))


@Parameter(name="*", group="Problem")
@dataclass(frozen=True, kw_only=True)
class ScenarioOptions:
    scenarios: str | None = None
    "One plan for all these demands: a number of random ones, a folder, or a table with a column for each."
    level: float = 1.0
    "The load level of random demands, such as 1.05."
    snapshots: str | None = None
    "One plan for a PyPSA network's snapshots, with their weights: all, or positions A:B (B is left out)."

    def read(self, case: str, grid: GridOptions, seed: int = 0) -> tuple[Any, Any]:
        """The grid and its scenarios."""
        source = scenario_source(self.scenarios, self.level, seed)
        if self.snapshots is None:
            return grid.read(case), source
        if source is not None:
            raise InputError("give --scenarios or --snapshots, not both")
        return grid.read_snapshots(case, self.snapshots)


def scenario_source(text: str | None, level: float, seed: int) -> Any:
    if text is not None and text.lstrip("-").isdecimal():
        return ots.RandomDemand(int(text), level, seed=seed)
    if level != 1:
        raise InputError("--level applies to random demands: give --scenarios a number")
    return text


@Parameter(name="*", group="Solving")
@dataclass(frozen=True, kw_only=True)
class RunOptions:
    time_limit: float = 60.0
    "Seconds of wall time for a whole solve, big-Ms included. Reading the files is not counted."
    gap: float = 1e-3
    "Stop when the cost is within this fraction of the bound."
    seed: int = 0
    "The seed of everything random."
    threads: int | None = None
    "Cores for one solve. Default: all, or 1 in a study."


def model_class(name: str | None) -> Any:
    from ots_framework.models.additions import as_model

    return None if name is None else as_model(name)
