"""The answer of `solve`."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import attrs

from ots_framework.common.errors import InputError
from ots_framework.common.validation import as_tuple
from ots_framework.grid.components import Id
from ots_framework.grid.grid import Grid
from ots_framework.oracles.base import OPFOracle
from ots_framework.oracles.result import OPFResult
from ots_framework.oracles.secure import SecureOracle
from ots_framework.oracles.warm import WarmOracle
from ots_framework.results.big_m import BigM

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Status = Literal["optimal", "feasible", "infeasible", "no_solution"]
StopReason = Literal["gap_reached", "time_limit", "interrupted", "finished", "infeasible"]


def relative_gap(cost: float | None, bound: float | None) -> float | None:
    """(cost − bound)/|cost|; None if either is unknown, or the cost is 0 and the bound is not."""
    if cost is None or bound is None:
        return None
    if cost - bound <= 1e-9:
        return 0.0
    return (cost - bound) / abs(cost) if cost else None


@attrs.frozen
class Moment:
    """The best cost and the proven bound, per hour, `seconds` into a solve."""

    seconds: float
    cost: float | None
    lower_bound: float | None


@attrs.frozen
class BudgetPlan:
    """The best plan found with at most `max_open` openings, its cost and its proven bound per hour."""

    max_open: int
    cost: float | None
    lower_bound: float | None
    open_branches: tuple[Id, ...] = attrs.field(converter=as_tuple)


@attrs.frozen(repr=False, kw_only=True)
class Result:
    """A switching plan and what is proven about it. Costs are per hour.

    `status` is "optimal" (within the gap asked of `lower_bound`), "feasible", "infeasible" (proven)
    or "no_solution". `cost` is the plan priced by a plain DC-OPF, and `base_cost` the same with
    nothing opened. `lower_bound` holds for the true problem. `milp_bound` is the bound of the one
    MILP of a run with a strategy: with heuristic big-Ms it proves nothing. `seconds` is by phase.
    `outages` lists what a secure solve withstands, and `by_budget` is filled by `trace_savings`.

    >>> import ots_framework as ots
    >>> result = ots.solve(ots.read_grid("paper7"), strategy="lwp")
    >>> result.status, result.open_branches, round(result.saving, 2)
    ('optimal', (7,), 1.0)
    """

    grid: Grid
    status: Status
    stop_reason: StopReason
    cost: float | None
    base_cost: float | None
    lower_bound: float | None
    open_branches: tuple[Id, ...]
    method: str
    solver: str
    max_open: int | None
    seconds: Mapping[str, float]
    history: tuple[Moment, ...] = ()
    big_m: BigM | None = None
    milp_bound: float | None = None
    outages: tuple[Id, ...] | None = None
    notes: tuple[str, ...] = ()
    by_budget: tuple[BudgetPlan, ...] = ()

    @property
    def gap(self) -> float | None:
        """The proven gap, (cost − lower_bound)/|cost|, as a fraction."""
        return relative_gap(self.cost, self.lower_bound)

    @property
    def saving(self) -> float | None:
        """base_cost − cost, per hour; None if either is."""
        return None if self.cost is None or self.base_cost is None else self.base_cost - self.cost

    @property
    def saving_share(self) -> float | None:
        """The saving as a fraction of the base cost."""
        return self.saving / abs(self.base_cost) if self.saving is not None and self.base_cost else None

    def oracle(self) -> OPFOracle:
        """A fresh oracle that prices topologies as this result was priced."""
        return WarmOracle(self.grid) if self.outages is None else SecureOracle(self.grid, self.outages)

    @cached_property
    def before(self) -> OPFResult:
        """Dispatch, flows and prices with nothing opened."""
        return self.oracle().solve()

    @cached_property
    def after(self) -> OPFResult:
        """Dispatch, flows and prices under the plan."""
        self.require_plan()
        return self.oracle().solve(self.open_branches)

    def require_plan(self) -> None:
        if self.cost is None:
            raise InputError(f"this result has no plan: its status is {self.status}")

    def actions(self) -> pd.DataFrame:
        """The branches to open, with their buses and names."""
        import pandas as pd

        rows = [(b.id, b.from_bus, b.to_bus, b.name) for b in map(self.grid.branch, self.open_branches)]
        return pd.DataFrame(rows, columns=["branch", "from_bus", "to_bus", "name"]).set_index("branch")

    def plot(self, ax: Axes | None = None, *, before: bool = False) -> Figure:
        """Draw the grid under the plan, or `before` it: opened branches, loading and prices."""
        from ots_framework.report.grid_map import plot_grid

        return plot_grid(self.before if before or self.cost is None else self.after, ax=ax)

    def plot_history(self, ax: Axes | None = None) -> Figure:
        """Draw the best cost and the proven bound against time."""
        from ots_framework.report.result_plots import plot_history

        return plot_history(self, ax=ax)

    def summary(self) -> dict[str, Any]:
        """The figures as plain data: what `ots solve --json` prints."""
        keys = (
            "status stop_reason cost base_cost saving lower_bound gap milp_bound open_branches "
            "method solver max_open outages notes"
        )
        return {key: getattr(self, key) for key in keys.split()} | {
            "seconds": dict(self.seconds),
            "history": [attrs.asdict(moment) for moment in self.history],
            "by_budget": [attrs.asdict(plan) for plan in self.by_budget],
        }

    def __repr__(self) -> str:
        if self.cost is None:
            return f"<Result: {self.status}>"
        gap = "no proven gap" if self.gap is None else f"gap {self.gap:.2%}"
        return f"<Result: {self.status}, cost {self.cost:,.2f}, {gap}, {len(self.open_branches)} open>"

    def _repr_html_(self) -> str:
        return f"<p>{repr(self)[1:-1]}</p>{self.actions().to_html()}"
