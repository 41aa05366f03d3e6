"""The answer of `solve`."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import attrs

from ots_framework.actions.plan import Plan
from ots_framework.actions.split.action import Split
from ots_framework.actions.switch_operations import SwitchOperation, carried_out
from ots_framework.actions.tap import Tap
from ots_framework.common.errors import InputError, listing
from ots_framework.grid.components import Id
from ots_framework.grid.grid import Grid
from ots_framework.models.base import ModelFactory
from ots_framework.models.big_m_values import BigM
from ots_framework.models.claims import has_own_steps
from ots_framework.models.oracle import BuiltModel
from ots_framework.oracles.base import OPFOracle, OracleFactory, make_oracle, price_plan
from ots_framework.oracles.demand_margin import DemandMargin
from ots_framework.oracles.overloads import Overload, worse_overloads
from ots_framework.oracles.point import OperatingPoint
from ots_framework.oracles.result import OPFResult, ScenarioCost
from ots_framework.oracles.warm import SoftOracle, WarmOracle
from ots_framework.problem.features import unhonoured
from ots_framework.problem.lost_supply import LostSupply, lost_supply
from ots_framework.problem.problem import Problem

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Status = Literal["optimal", "feasible", "infeasible", "no_solution"]
StopReason = Literal["gap_reached", "time_limit", "interrupted", "finished", "infeasible"]


# Costs that differ by less than this share are equal, however little of them a plan can change.
RESOLUTION = 1e-9
UNLISTED = "time ran out before the overloads were listed"


def relative_gap(cost: float | None, bound: float | None, fixed_cost: float = 0.0) -> float | None:
    """(cost − bound)/|cost − fixed_cost|; None if either is unknown, or only the divisor is 0."""
    if cost is None or bound is None:
        return None
    if cost - bound <= RESOLUTION * (1 + 2 * abs(cost)):
        return 0.0
    return (cost - bound) / abs(cost - fixed_cost) if cost != fixed_cost else None


@attrs.frozen
class HistoryEntry:
    """The best cost and the proven bound, per hour, `seconds` into a solve."""

    seconds: float
    cost: float | None
    lower_bound: float | None


class HoldsPlan:
    """In JSON, its `plan` is a list under the key of each kind of action."""

    plan: Plan

    @property
    def open_branches(self) -> tuple[Id, ...]:
        return self.plan.open_branches

    @property
    def close_branches(self) -> tuple[Id, ...]:
        return self.plan.close_branches

    @property
    def taps(self) -> tuple[Tap, ...]:
        return self.plan.taps

    @property
    def splits(self) -> tuple[Split, ...]:
        return self.plan.splits


def as_data(record: Any) -> dict[str, Any]:
    """A record's fields, as JSON has them."""
    fields = attrs.asdict(record, filter=lambda field, _: field.name != "plan")
    return fields | record.plan.to_data() if isinstance(record, HoldsPlan) else fields


@attrs.frozen
class BudgetPlan(HoldsPlan):
    """The best `plan` found with at most `max_open` actions, its cost and its proven bound per hour.

    The plan's `open_branches` and `splits` can be read from this record too.
    """

    max_open: int
    cost: float | None
    lower_bound: float | None
    plan: Plan


@attrs.frozen
class Alternative(HoldsPlan):
    """One of the best plans, with its `open_branches` and `splits`, and its `cost` per hour."""

    plan: Plan
    cost: float


def _as_dicts(records: Iterable[Any] | None) -> list[dict[str, Any]] | None:
    return None if records is None else list(map(as_data, records))


@attrs.frozen(repr=False, kw_only=True)
class Result(HoldsPlan):
    """What `solve` returns: a switching `plan`, and what is proven about it.

    Attributes
    ----------
    grid : Grid
        The grid before any action.
    problem : Problem
        What was asked.
    status : {"optimal", "feasible", "infeasible", "no_solution"}
        "optimal" is within the gap asked of the `lower_bound`. It and "infeasible" are proofs.
    stop_reason : {"gap_reached", "time_limit", "interrupted", "finished", "infeasible"}
        Why the solve ended.
    cost : float or None
        The problem's whole objective under the plan, per hour, priced with no big-M in it. None if there is
        no plan.
    base_cost : float or None
        The same with no action. None if the grid as given has no dispatch, or it is not `base_cost_known`.
    base_cost_known : bool
        False if time ran out before the grid as given was priced.
    cost_parts : mapping of str to float, or None
        The cost of "generation", "openings" and "overloads", which add up to the `cost`. With a `shed_price`
        there is "shedding" too, and "model" has what a model that prices the plans has added.
    fixed_cost : float
        The part of the cost that no plan can change, per hour, such as that of a held dispatch. The `gap`
        leaves it out.
    lower_bound : float or None
        No allowed plan costs less per hour. None if nothing is proven.
    rests_on_claim : bool
        Whether that bound, or the proof that no plan exists, is only as good as the claim of a user's own
        strategy, oracle or search.
    plan : Plan
        The actions to take.
    open_branches : tuple of ids
        The branches that the plan opens.
    close_branches : tuple of ids
        The branches and couplers that it closes.
    splits : tuple of Split
        The buses that it splits.
    taps : tuple of Tap
        The phase shifters that it moves, each with its new `tap` and `angle` in degrees.
    switch_operations : tuple of SwitchOperation
        In a node-breaker grid, the switches that carry out the plan.
    before, after : OPFResult
        The dispatch, flows and prices with no action, and under the plan.
    max_open : int or None
        The budget of actions.
    outages : tuple or None
        The outages that were screened, if the problem has security.
    overloads : tuple of Overload, or None
        Each overloaded branch's worst MW under the plan, with its outage, the largest first. None if time ran
        out before they were listed, or no plan was found.
    base_overloads : tuple of Overload, or None
        The same with no action, and with a `redispatch_cost` before any unit moves. None if they are not
        known.
    starts_from_snapshot : bool
        False in a result from before version 0.4, whose `base_overloads` are those after re-dispatch.
    by_scenario : tuple of ScenarioCost
        Each scenario's cost per hour before the plan and after it.
    alternatives : tuple of Alternative
        The best plans with their costs, if they were asked for.
    alternatives_proven : bool
        Whether no other plan is cheaper than the last of those.
    by_budget : tuple of BudgetPlan
        The best plan for each budget, once `trace_savings` has filled it.
    smaller_budgets : tuple of BudgetPlan
        Those of them that the solve proved on its way.
    demand_room, base_demand_room : DemandMargin or None
        The fractions by which all demand can `rise` and `fall` with a dispatch left, under the plan and with
        no action.
    method, solver : str
        The searches or the strategy, and the MILP solver.
    solver_options : mapping
        The solver's own parameters, as they were given.
    physics : str
        "dc", or "ac" if plans were priced by the AC optimal power flow.
    big_m : BigM or None
        The big-Ms of a solve with a strategy.
    milp_bound : float or None
        The bound of that solve's MILP, per hour. With heuristic big-Ms it proves nothing.
    nodes : int or None
        The size of that MILP's search tree.
    model_name : str or None
        The name of a user's model that changed the problem.
    priced_by_model : bool
        Whether that model did more than add rules on the switches.
    oracle_name : str or None
        The name of a user's oracle that priced the plans, and does not claim `is_dc_opf`.
    seconds : mapping of str to float
        The wall time of each phase, and the "total".
    history : tuple of HistoryEntry
        The best cost and the bound as they changed.
    notes : tuple of str
        Anything else that a reader should know.
    points, model, oracle_factory, known_solution, provers : object
        The library keeps these to ask the same question again, and they may change.

    Examples
    --------
    >>> import ots_framework as ots
    >>> result = ots.solve(ots.read_grid("paper7"), strategy="lwp")
    >>> result.status, result.open_branches, round(result.saving, 2)
    ('optimal', (7,), 1.0)
    """

    problem: Problem
    status: Status
    stop_reason: StopReason
    cost: float | None
    base_cost: float | None
    lower_bound: float | None
    plan: Plan
    method: str
    solver: str
    seconds: Mapping[str, float]
    history: tuple[HistoryEntry, ...] = ()
    big_m: BigM | None = None
    milp_bound: float | None = None
    notes: tuple[str, ...] = ()
    by_budget: tuple[BudgetPlan, ...] = ()
    cost_parts: Mapping[str, float] | None = None
    base_cost_known: bool = True
    fixed_cost: float = 0.0
    overloads: tuple[Overload, ...] | None = ()
    base_overloads: tuple[Overload, ...] | None = None
    by_scenario: tuple[ScenarioCost, ...] = ()
    alternatives: tuple[Alternative, ...] = ()
    alternatives_proven: bool = False
    smaller_budgets: tuple[BudgetPlan, ...] = ()
    demand_room: DemandMargin | None = None
    base_demand_room: DemandMargin | None = None
    physics: str = "dc"
    model_name: str | None = None
    priced_by_model: bool = False
    oracle_name: str | None = None
    nodes: int | None = None
    rests_on_claim: bool = False
    starts_from_snapshot: bool = True
    solver_options: Mapping[str, Any] = attrs.Factory(dict)
    provers: tuple[str, ...] = attrs.field(default=(), eq=False)
    known_solution: xr.Dataset | None = attrs.field(default=None, eq=False)
    # What it takes to ask the same question again. A file holds no code, so it keeps the points only.
    points: tuple[OperatingPoint | None, OperatingPoint | None] | None = attrs.field(default=None, eq=False)
    model: ModelFactory | None = attrs.field(default=None, eq=False)
    oracle_factory: OracleFactory = attrs.field(default=WarmOracle, eq=False)

    @property
    def grid(self) -> Grid:
        return self.problem.grid

    @property
    def max_open(self) -> int | None:
        return self.problem.max_open

    @property
    def outages(self) -> tuple[Id, ...] | None:
        return self.problem.outages.labels if self.problem.security else None

    @property
    def gap(self) -> float | None:
        """The proven gap: from the `cost` to the `lower_bound`, as a share of the cost that is not fixed."""
        return relative_gap(self.cost, self.lower_bound, self.fixed_cost)

    @property
    def saving(self) -> float | None:
        """base_cost − cost, per hour; None if either is."""
        return None if self.cost is None or self.base_cost is None else self.base_cost - self.cost

    @property
    def saving_share(self) -> float | None:
        """The saving as a fraction of the base cost."""
        return self.saving / abs(self.base_cost) if self.saving is not None and self.base_cost else None

    @property
    def worst_overload(self) -> Overload | None:
        """The largest of the `overloads`, with its branch and outage; None if none is known."""
        return next(iter(self.overloads or ()), None)

    @property
    def base_worst_overload(self) -> Overload | None:
        """The same with no action."""
        return next(iter(self.base_overloads or ()), None)

    @property
    def worsened(self) -> tuple[Overload, ...] | None:
        """The `overloads` that are larger than with no action, the largest rise first; None if unknown."""
        if self.overloads == ():
            return ()
        if self.overloads is None or self.base_overloads is None:
            return None
        return worse_overloads(self.base_overloads, self.overloads, self.problem.network)

    @cached_property
    def switch_operations(self) -> tuple[SwitchOperation, ...]:
        """In a node-breaker grid, each `switch` to "open" or "close", its `bus`, and the plan's `action`."""
        return carried_out(self.grid, self.plan)[0]

    @property
    def islanding_outages(self) -> int:
        """How many outages a secure solve has left out, because they would island the grid as given."""
        return len(self.problem.outages.islanding)

    def oracle(self) -> OPFOracle:
        """A new oracle that prices plans as this result was priced."""
        if missing := self.missing_code:
            raise InputError(f"only {missing} can price other plans, and a file does not hold it")
        if self.priced_by_model and self.model and self.big_m:
            return BuiltModel.of(self.model, self.problem.allowing_worse, self.big_m).oracle(self.solver)
        return self._plain_oracle()

    @property
    def missing_code(self) -> str | None:
        """The user's model or oracle that priced the plans, in words, if this result came from a file."""
        if self.priced_by_model:
            return None if self.model else f"the model {self.model_name}"
        is_missing = self.oracle_name and self.oracle_factory is WarmOracle
        return f"the oracle {self.oracle_name}" if is_missing else None

    def _plain_oracle(self) -> OPFOracle:
        factory = (
            WarmOracle if unhonoured(self.oracle_factory, self.problem.features) else self.oracle_factory
        )
        return make_oracle(factory, self.problem.allowing_worse)

    @cached_property
    def before(self) -> OPFResult:
        """Dispatch, flows and prices with nothing opened."""
        return self._priced(0, Plan())

    @cached_property
    def as_given(self) -> OPFResult:
        """`before`, but with a `redispatch_cost` it is the file's own dispatch, before any unit moves."""
        snapshot = self.problem.snapshot if self.starts_from_snapshot else None
        return self.before if snapshot is None else SoftOracle(snapshot).solve()

    @property
    def redispatch(self) -> dict[Id, float] | None:
        """With a `redispatch_cost`, the MW by which each unit moves under the plan.

        None if there is no plan.
        """
        if self.cost is None:
            return None
        return self.after.redispatch if self.problem.redispatch_cost else {}

    @property
    def lost_supply(self) -> tuple[LostSupply, ...] | None:
        """For each outage that takes any, its `load_mw` and `generation_mw`. None if there is no dispatch."""
        problem = self.problem.fed(self.plan)
        if problem.hold_dispatch or not problem.outages.moving:
            return lost_supply(problem.outages, problem.networks, [own.p_min for own in problem.networks])
        return None if self.cost is None else self.after.lost_supply

    @property
    def unmonitored_overloads(self) -> tuple[Overload, ...] | None:
        """The overloads of the branches that are not monitored, under the plan. None if there is no plan."""
        if self.cost is None:
            return None
        return self.after.unmonitored_overloads if self.problem.network.has_unmonitored else ()

    @cached_property
    def after(self) -> OPFResult:
        """Dispatch, flows and prices under the plan."""
        self.require_plan()
        return self._priced(1, self.plan)

    @property
    def solution(self) -> xr.Dataset | None:
        """The model's variables under the plan, by their names in linopy, with those of your own model.

        With no model of yours, it has `closed`, `dispatch`, `flow` and `angle`, and any `overload` and
        `shed`. None if there is no plan, or your model has no solution under it.
        """
        return self._solution

    @cached_property
    def _solution(self) -> xr.Dataset | None:
        if self.cost is None or self.known_solution is not None:
            return self.known_solution
        if not self.has_own_model:
            return None if self.priced_by_model else self.after.as_solution()
        assert self.model is not None and self.big_m is not None
        oracle = BuiltModel.of(self.model, self.problem, self.big_m).oracle(self.solver)
        return oracle.solution_at(self.plan, self.after.point)

    @property
    def has_own_model(self) -> bool:
        is_modelled = not self.problem.is_relaxed_for_bounds
        return self.model is not None and has_own_steps(self.model) and self.big_m is not None and is_modelled

    @property
    def shed(self) -> dict[Id, float] | None:
        """With a `shed_price`, the MW that go unserved at each bus under the plan.

        None if there is no plan.
        """
        if self.cost is None:
            return None
        return self.after.shed if self.problem.shed_price else {}

    def _priced(self, place: int, plan: Plan) -> OPFResult:
        if self.points is None:
            return price_plan(self.oracle(), plan)
        # A model takes time to build, and its oracle is asked only about scenarios or the lack of a dispatch.
        point = self.points[place]
        is_asked = (point is None or self.problem.scenarios) and not self.missing_code
        return OPFResult(self.oracle() if is_asked else self._plain_oracle(), plan, point)

    @property
    def dearest_scenario(self) -> str | None:
        """The name of the scenario in which the plan costs most; None without scenarios."""
        rows = sorted(self.by_scenario, key=lambda row: math.inf if row.cost is None else -row.cost)
        return rows[0].scenario if rows else None

    def in_scenario(self, name: str | None = None) -> Result:
        """Look at the plan in one scenario.

        Parameters
        ----------
        name : str, optional
            The scenario. By default it is the dearest.

        Returns
        -------
        Result
            One for that scenario alone, with nothing proven. Without scenarios it is this result.

        Raises
        ------
        InputError
            If there is no such scenario.

        Examples
        --------
        >>> import ots_framework as ots
        >>> result = ots.solve(ots.Problem(ots.read_grid("paper14"), max_open=1, scenarios=2))
        >>> result.status, result.in_scenario().status
        ('optimal', 'feasible')
        """
        names = [row.scenario for row in self.by_scenario]
        if name is not None and str(name) not in names:
            raise InputError(f"there is no scenario {name}; this result has {listing(names) or 'none'}")
        if not names:
            return self
        at = names.index(str(self.dearest_scenario if name is None else name))
        problem, row = self.problem.alone(at), self.by_scenario[at]
        before, after = (
            point and point.in_scenario(at, self.problem.network, problem.network)
            for point in self.points or (None, None)
        )
        solution = self.solution if self.has_own_model else self.known_solution
        cleared: dict[str, Any] = dict.fromkeys(["lower_bound", "milp_bound", "cost_parts"])
        cleared |= dict.fromkeys(
            ["by_scenario", "alternatives", "by_budget", "smaller_budgets", "history"], ()
        )
        return attrs.evolve(
            self,
            problem=problem,
            status="no_solution" if row.cost is None else "feasible",
            rests_on_claim=False,
            cost=row.cost,
            base_cost=row.base_cost,
            base_cost_known=row.base_cost_known,
            overloads=self.overloads and tuple(o for o in self.overloads if o.scenario == row.scenario),
            base_overloads=self.base_overloads
            and tuple(o for o in self.base_overloads if o.scenario == row.scenario),
            points=self.points and (before, after),
            known_solution=solution and solution.sel(scenario=row.scenario, drop=True),
            **cleared,
        )

    def require_plan(self) -> None:
        if self.cost is None:
            raise InputError(f"this result has no plan: its status is {self.status}")

    def actions(self) -> pd.DataFrame:
        """A row for each action: a branch with its buses and name, a split with what it moves, or a tap."""
        import pandas as pd

        rows = [(action.label, *action.row(self.grid)) for action in self.plan]
        return pd.DataFrame(rows, columns=["branch", "from_bus", "to_bus", "name"]).set_index("branch")

    def plot(self, ax: Axes | None = None, *, before: bool = False) -> Figure:
        """Draw the grid with the plan's actions, its loading and its prices.

        A held dispatch has no prices. Of a grid with over 400 buses, it draws the 300 that are nearest the
        actions and the worst overloads.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default a new figure is made.
        before : bool, default False
            Whether to draw it with no action, and not under the plan.

        Returns
        -------
        matplotlib.figure.Figure
            The figure that holds the drawing.

        Examples
        --------
        >>> import ots_framework as ots
        >>> ots.solve(ots.read_grid("paper7")).plot().savefig("map.png")
        """
        from ots_framework.report.plots.grid_map import plot_grid

        shown = self.in_scenario()
        return plot_grid(shown.before if before or shown.cost is None else shown.after, ax=ax)

    def plot_history(self, ax: Axes | None = None) -> Figure:
        """Draw the best cost and the proven bound against time.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default a new figure is made.

        Returns
        -------
        matplotlib.figure.Figure
            The figure that holds the drawing.

        Examples
        --------
        >>> import ots_framework as ots
        >>> ots.solve(ots.read_grid("paper7")).plot_history().savefig("history.png")
        """
        from ots_framework.report.plots.costs import plot_history

        steps = [*map(attrs.astuple, self.history), (self.seconds["total"], self.cost, self.lower_bound)]
        return plot_history(steps, self.base_cost, bool(self.problem.overload_price), ax)

    def plot_scenarios(self, ax: Axes | None = None) -> Figure:
        """Draw each scenario's cost before and after the plan.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default a new figure is made.

        Returns
        -------
        matplotlib.figure.Figure
            The figure that holds the drawing.

        Raises
        ------
        InputError
            If the result has no scenarios.
        """
        from ots_framework.report.plots.costs import plot_scenarios

        if not self.by_scenario:
            raise InputError("this result has no scenarios")
        return plot_scenarios(self.by_scenario, ax)

    def summary(self) -> dict[str, Any]:
        """The figures as plain data: what `ots solve --json` prints."""
        keys = (
            "status stop_reason cost base_cost saving lower_bound gap milp_bound "
            "method solver max_open outages notes cost_parts alternatives_proven physics "
            "model_name nodes islanding_outages rests_on_claim fixed_cost oracle_name base_cost_known"
        )
        records = ("demand_room", "base_demand_room", "worst_overload", "base_worst_overload")
        lists = "switch_operations history by_budget overloads worsened by_scenario alternatives"
        lists += " lost_supply unmonitored_overloads"
        return (
            {key: getattr(self, key) for key in keys.split()}
            | self.plan.to_data()
            | {key: _as_dicts(getattr(self, key)) for key in lists.split()}
            | {key: getattr(self, key) and attrs.asdict(getattr(self, key)) for key in records}
            | {"left_out": self.grid.notes, "skipped_outages": self.problem.outages.islanding}
            | {"redispatch_mw": self.redispatch, "shed_mw": self.shed, "seconds": dict(self.seconds)}
            | {"solver_options": dict(self.solver_options)}
        )

    def __repr__(self) -> str:
        claim = ", resting on a user's claim" if self.rests_on_claim else ""
        if self.cost is None:
            return f"<Result: {self.status}{claim}>"
        gap = "no proven gap" if self.gap is None else f"gap {self.gap:.2%}"
        actions = self.plan.in_short()
        return f"<Result: {self.status}, cost {self.cost:,.2f}, {gap}, {actions}{claim}>"

    def _repr_html_(self) -> str:
        from ots_framework.report.notebook import result_html

        return result_html(self)
