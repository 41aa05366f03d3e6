"""What an operator reads first: the overloads before and after a plan, and what each opening does to them."""

from collections.abc import Iterable
from contextlib import suppress

import attrs
import numpy as np
import pandas as pd

from ots_framework.common.errors import InputError
from ots_framework.common.in_time import in_time
from ots_framework.common.notebook import as_html
from ots_framework.common.runtime import Deadline
from ots_framework.grid.components import Id
from ots_framework.grid.network import Network
from ots_framework.oracles.overloads import Overload
from ots_framework.oracles.result import OPFResult
from ots_framework.physics.factors.outage_factors import OutageFactors
from ots_framework.physics.factors.outages import INTACT
from ots_framework.physics.overloads import UNSHOWN
from ots_framework.physics.topology import Topology
from ots_framework.results.result import Result

# Smaller changes, as a share of a typical bus's demand, are not worth a line.
_NOTICEABLE = 1e-3

Peak = tuple[float, Id | None, Id | None, str | None]


@attrs.frozen
class OverloadSummary:
    """`overload_mw` is the sum of each branch's worst overload, as a mean over the scenarios.

    `loading` is the highest share of any limit: on `branch`, after `outage` or else intact, in `scenario`.
    `worst` is the largest overload in MW, if there is one. `unmonitored` is the loading, branch, outage
    and scenario of the highest among the branches that are not monitored, if there are such.
    """

    overload_mw: float
    overloaded: int
    loading: float
    branch: Id | None
    outage: Id | None
    scenario: str | None
    worst: Overload | None = attrs.field(default=None, repr=False)
    unmonitored: Peak | None = attrs.field(default=None, repr=False)


@attrs.frozen(eq=False)
class Relief:
    """`before` is None if the grid as given has no dispatch.

    `branches` has a row for each branch that is overloaded before or after: its worst MW over the limit,
    and under which outage. `openings` has a row for each opening and each overload that it changes by
    `change_mw`, which is negative for relief.
    """

    before: OverloadSummary | None
    after: OverloadSummary
    branches: pd.DataFrame
    openings: pd.DataFrame

    def _repr_html_(self) -> str:
        branches = self.branches.copy()
        for when in ("before", "after"):
            is_intact = branches[f"{when}_outage"].isna() & (branches[f"{when}_mw"] > 0)
            branches[f"{when}_outage"] = branches[f"{when}_outage"].astype(object).mask(is_intact, "intact")
        was = "" if self.before is None else f", and with no action to {self.before.overload_mw:,.1f} MW"
        tables = {"overloaded branches": branches, "what each action changes": self.openings}
        return as_html(
            f"Under the plan, overloads add up to {self.after.overload_mw:,.1f} MW{was}.", tables=tables
        )


def overload_relief(result: Result) -> Relief:
    """Find what the plan does to the overloads, under the problem's own outages, limits and scenarios.

    An action's effect is what would be lost if it alone were undone, with the plan's dispatch held.

    Parameters
    ----------
    result : Result
        What `solve` returned. It must have a plan.

    Returns
    -------
    Relief
        Its `before` and `after` sum up the overloads. `branches` has each overloaded branch's worst MW and
        outage, and `openings` has the `change_mw` that each action makes to each of them.

    Raises
    ------
    InputError
        If the result has no plan.

    Examples
    --------
    >>> import ots_framework as ots
    >>> problem = ots.Problem(ots.read_grid("paper7"), overload_price=0.25)
    >>> relief = ots.overload_relief(ots.solve(problem))
    >>> round(relief.before.overload_mw, 2), relief.after.overload_mw, relief.openings["opening"].tolist()
    (0.67, 0.0, [7])
    """
    before, after = result.as_given, result.after
    sides = {"before": _by_branch(before)} if before.feasible else {}
    sides["after"] = _by_branch(after)
    table = pd.concat(sides, axis=1)
    table.columns = [f"{when}_{name}" for when, name in table.columns]
    table = table.reindex(
        columns=[f"{when}_{name}" for when in ("before", "after") for name in ("mw", "outage")]
    )
    worst = table[["before_mw", "after_mw"]].astype(float).max(axis=1)
    table = table.loc[worst[worst > 0].sort_values(ascending=False, kind="stable").index]
    summary_before = _overload_summary(before) if before.feasible else None
    return Relief(summary_before, _overload_summary(after), table, _effects(result))


def has_relief(result: Result) -> bool:
    """Whether overloads are part of what is shown of it."""
    problem = result.problem
    return result.cost is not None and bool(
        problem.security or problem.overload_price or problem.redispatch_cost
    )


def relief_in_time(result: Result, deadline: Deadline) -> Relief | None:
    return in_time(lambda: overload_relief(result), deadline) if has_relief(result) else None


def _by_branch(opf: OPFResult) -> pd.DataFrame:
    excess, outage, _ = (np.array(part) for part in zip(*opf.worst_cases, strict=True))
    at = excess.argmax(axis=0), np.arange(excess.shape[1])
    over, labels = excess[at] > UNSHOWN * opf.network.unit_mw, opf.problem.outages.labels
    lost = [
        labels[k] if is_over and k != INTACT else None for k, is_over in zip(outage[at], over, strict=True)
    ]
    index = pd.Index(opf.network.branch_ids, name="branch")
    return pd.DataFrame(
        {"mw": np.where(over, excess[at], 0.0), "outage": pd.Series(lost, index, dtype=object)}, index
    )


def _peak(opf: OPFResult, networks: Iterable[Network]) -> Peak:
    problem, factors = opf.problem, OutageFactors(opf.problem.outages, Topology(opf.closed))
    peak: Peak = (0.0, None, None, None)
    for name, point, network in zip(problem.names, opf.point.each, networks, strict=True):
        _, outage, flow = factors.worst(point.flows, point.settings, network, above=-np.inf)
        after, limit = np.flatnonzero(outage != INTACT), np.full(len(flow), np.inf)
        limit[after] = problem.outages.limit(network, after, outage[after])
        for loading, lost in ((np.abs(point.flows) / network.rating, None), (np.abs(flow) / limit, outage)):
            if loading.max(initial=0) > peak[0] + 1e-9:
                at = int(loading.argmax())
                label = None if lost is None else problem.outages.labels[lost[at]]
                peak = float(loading[at]), network.branch_ids[at], label, name
    return peak


def _overload_summary(opf: OPFResult) -> OverloadSummary:
    problem, peak = opf.problem, _peak(opf, opf.problem.networks)
    unmonitored = (
        _peak(opf, map(Network.unmonitored, problem.networks)) if opf.network.has_unmonitored else None
    )
    excess = np.array([worst.excess for worst in opf.worst_cases])
    excess = np.where(excess > UNSHOWN * opf.network.unit_mw, excess, 0.0)
    total, count = float(problem.shares @ excess.sum(axis=1)), int(excess.any(axis=0).sum())
    return OverloadSummary(total, count, *peak, next(iter(opf.overloads), None), unmonitored)


def _effects(result: Result) -> pd.DataFrame:
    problem, after, ids, rows = result.problem, result.after, result.problem.network.branch_ids, []
    with_it = problem.shares @ np.array([worst.excess.clip(0) for worst in after.worst_cases])
    for action in result.plan:
        if (others := result.plan - [action]).disconnects(problem.network):
            continue
        changed_grid, rest = (
            problem.rewired(problem.rewiring(others) - others.splits),
            others.topology(problem.network),
        )
        factors = OutageFactors(changed_grid.outages, rest)
        with suppress(InputError):  # Without the action, reactances cancel.
            if factors.cuts().any():
                continue
            cases = zip(after.point.each, changed_grid.networks, strict=True)
            worst = [
                factors.overloads(
                    factors.flow.state(point.settings, n.with_bars(rest.bars))[0], point.settings, n
                )
                for point, n in cases
            ]
            change = with_it - problem.shares @ np.array([own.excess.clip(0) for own in worst])
            changed = np.flatnonzero(np.abs(change) > _NOTICEABLE * after.network.typical_mw)
            rows += [(action.label, ids[at], change[at]) for at in changed[np.argsort(change[changed])]]
    return pd.DataFrame(rows, columns=["opening", "branch", "change_mw"])
