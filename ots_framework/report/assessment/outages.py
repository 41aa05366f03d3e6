"""N-1 screening: what each single branch outage does, before and after a plan."""

import attrs
import numpy as np
import pandas as pd

from ots_framework.common.errors import counted, listing
from ots_framework.common.notebook import as_html
from ots_framework.grid.components import Id
from ots_framework.oracles.result import OPFResult
from ots_framework.physics.factors.outage_factors import OutageFactors
from ots_framework.physics.factors.outages import Outages
from ots_framework.physics.overloads import UNSHOWN
from ots_framework.physics.topology import Topology
from ots_framework.results.result import Result

# A loading must rise by this share of the rating to count as worse.
_NOTICEABLE = 1e-3


@attrs.frozen(eq=False)
class Screening:
    """One operating point under every single outage, with the dispatch held.

    `overloads` has a row per (outage, branch): the flow and emergency rating in MW, and their ratio,
    the `loading`. `islanding` lists the outages that island the grid; no flows are given for those.
    """

    overloads: pd.DataFrame
    islanding: tuple[Id, ...]

    @property
    def harmful_outages(self) -> int:
        """How many outages overload something."""
        return int(self.overloads["outage"].nunique())


@attrs.frozen(eq=False)
class OutageComparison:
    """`worsened` has the overloads that the plan causes or increases, the largest rise first.

    `new_islanding` lists outages that island the grid only under the plan. `before` is None if the
    grid as given is infeasible; every overload after the plan then counts as worsened.
    """

    before: Screening | None
    after: Screening
    worsened: pd.DataFrame
    new_islanding: tuple[Id, ...]

    def _repr_html_(self) -> str:
        headline = (
            f"After single outages, the plan causes or raises {counted(len(self.worsened), 'overload')}."
        )
        facts = {"outages that island the grid only under the plan": listing(self.new_islanding) or "none"}
        return as_html(headline, facts, {"those overloads, the largest rise first": self.worsened})


def screen_outages(result: Result) -> OutageComparison:
    """Screen every outage of a single branch, before and after the plan, with the dispatch held.

    Parameters
    ----------
    result : Result
        It must have a plan. With scenarios the dearest is taken, and `result.in_scenario(name)` gives any
        other.

    Returns
    -------
    OutageComparison
        Its `before` and `after` each have a table of `overloads` in MW, and the `islanding` outages.
        `worsened` has the overloads that the plan causes or raises, and `new_islanding` the outages that
        island the grid only under the plan.

    Raises
    ------
    InputError
        If the result has no plan.

    Examples
    --------
    >>> import ots_framework as ots
    >>> screened = ots.screen_outages(ots.solve(ots.read_grid("paper7")))
    >>> screened.new_islanding, screened.before.harmful_outages
    ((5, 6), 2)
    """
    result = result.in_scenario()
    network = result.grid.network
    after = screen(result.after)
    was_bridge = set(network.ids(network.bridges(network.closed())))
    worsened = after.overloads.rename(columns={"loading": "loading_after"})
    worsened.insert(len(worsened.columns) - 1, "loading_before", _loading_of(result.before, worsened))
    rise = worsened["loading_after"] - worsened["loading_before"].fillna(0)
    is_worse = (rise > _NOTICEABLE) | ~(worsened["loading_before"] > 1 + UNSHOWN)
    order = rise[is_worse].sort_values(ascending=False, kind="stable").index
    return OutageComparison(
        before=screen(result.before) if result.before.feasible else None,
        after=after,
        worsened=worsened.loc[order].reset_index(drop=True),
        new_islanding=tuple(outage for outage in after.islanding if outage not in was_bridge),
    )


def screen(opf: OPFResult) -> Screening:
    network, flows, rating = opf.network, opf.point.flows, opf.network.emergency_rating
    every = Outages.every(network)
    factors = OutageFactors(every, Topology(opf.closed))
    splitting = factors.islanding()
    found = [(np.empty(0, int), np.empty(0, int), np.empty(0))]
    for lost, block in factors.blocks(np.flatnonzero(opf.closed & ~splitting)):
        after = flows + block * flows[lost, None]
        size = np.abs(after)
        size[np.arange(len(lost)), lost] /= np.where(every.left[lost] > 0, every.left[lost], 1)
        row, branch = np.nonzero(size > rating * (1 + UNSHOWN))
        found.append((lost[row], branch, after[row, branch]))
    outage, branch, flow = map(np.concatenate, zip(*found, strict=True))
    limit = every.limit(network, branch, outage)
    ids = pd.Index(network.branch_ids)
    table = pd.DataFrame(
        {
            "outage": pd.Index(every.labels)[outage],
            "branch": ids[branch],
            "flow_mw": flow,
            "rating_mw": limit,
            "loading": np.abs(flow) / limit,
        }
    )
    table = table.sort_values("loading", ascending=False, kind="stable", ignore_index=True)
    return Screening(table, network.ids(splitting))


def _loading_of(opf: OPFResult, pairs: pd.DataFrame) -> np.ndarray:
    """The loading of each (outage, branch) pair in another operating point, overloaded or not."""
    loading = np.full(len(pairs), np.nan)
    if opf.feasible:
        network, flows = opf.network, opf.point.flows
        every = Outages.every(network)
        outage = pd.Index(every.labels).get_indexer(pairs["outage"])
        branch = pd.Index(network.branch_ids).get_indexer(pairs["branch"])
        after = OutageFactors(every, Topology(opf.closed)).pair_flows(
            flows, opf.point.dispatch, branch, outage
        )
        loading = np.abs(after) / every.limit(network, branch, outage)
    return loading
