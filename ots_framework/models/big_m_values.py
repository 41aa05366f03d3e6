"""A set of big-M values, with what is known of their validity."""

from __future__ import annotations

from collections.abc import Mapping
from enum import IntEnum
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import attrs

from ots_framework.common.errors import InputError, by_name, with_left_out
from ots_framework.common.notebook import as_html
from ots_framework.common.validation import as_dict, as_tuple
from ots_framework.grid.components import Id
from ots_framework.grid.grid import Grid
from ots_framework.problem.problem import Problem, as_problem

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


class Validity(IntEnum):
    """What a set of big-Ms promises, from least to most.

    Attributes
    ----------
    HEURISTIC
        The values are finite and not negative, and nothing more.
    KEEPS_OPTIMUM
        At least one optimal plan and its dispatch survive.
    KEEPS_ALL
        Every dispatch of every connected topology survives, within the budget that they were computed for.

    Examples
    --------
    >>> import ots_framework as ots
    >>> ots.LongestPath.validity > ots.KShortestPaths.validity
    True
    """

    HEURISTIC = 0
    KEEPS_OPTIMUM = 1
    KEEPS_ALL = 2


@attrs.frozen
class Estimate:
    """One branch's big-M, and why.

    While the branch is open, ``−backward ≤ (θ_from − θ_to − shift)/|x| ≤ forward``.

    Parameters
    ----------
    forward : float
        In MW.
    reason : str, optional
        How it was found, in a few words.
    evidence : mapping, optional
        Plain data, such as the path or the samples.
    backward : float, optional
        In MW. By default it is the same as `forward`.

    Examples
    --------
    >>> Estimate(250.0, "twice the rating").value
    250.0
    """

    forward: float = attrs.field(converter=float)
    reason: str = ""
    evidence: Mapping[str, Any] = attrs.field(factory=dict, kw_only=True)
    backward: float = attrs.field(
        default=attrs.Factory(lambda self: self.forward, takes_self=True), converter=float, kw_only=True
    )

    @property
    def value(self) -> float:
        """The larger of the two directions."""
        return max(self.forward, self.backward)


def optimum_fingerprint(problem: Problem) -> str:
    """What big-Ms that keep an optimum of this problem carry as their `grid_fingerprint`."""
    # Under a price on overloads, values stored by version 0.2 can be too small. They must not match.
    return problem.fingerprint + ("" if problem.overload_price is None else "-widened")


@attrs.frozen(repr=False)
class BigM:
    """A big-M for every branch that can open. `big_m[branch_id]` is its value in MW.

    Parameters
    ----------
    estimates : mapping of branch id to Estimate
        Each branch's values, and the reason for them.
    validity : Validity, default HEURISTIC
        What the values promise.
    strategy : str, optional
        The strategy that gave them.
    grid_fingerprint : str, optional
        The hash of the grid for which the `validity` holds.
    max_open : int, optional
        The largest budget for which it holds. By default it holds for any.
    complete : bool, default True
        False if time ran out, so that some branches got a cheap valid bound.
    seconds : float, default 0
        The time that they took.
    unmodelled : list of str, optional
        What was left out of the grid's file, though it can change the answer.

    Examples
    --------
    >>> import ots_framework as ots
    >>> big_m = ots.ExactLongestPath().compute(ots.read_grid("paper14"))
    >>> round(big_m[6], 1), big_m.proven_valid
    (373.0, True)
    """

    _estimates: dict[Id, Estimate] = attrs.field(converter=as_dict)
    validity: Validity = Validity.HEURISTIC
    strategy: str = ""
    grid_fingerprint: str = ""
    max_open: int | None = None
    complete: bool = True
    seconds: float = attrs.field(default=0.0, eq=False)
    unmodelled: tuple[str, ...] = attrs.field(default=(), converter=as_tuple, eq=False, kw_only=True)
    # Not an argument, so that values which a user builds or changes are never marked.
    _has_library_proof: bool = attrs.field(default=False, init=False)

    def __attrs_post_init__(self) -> None:
        for branch, estimate in self._estimates.items():
            for value in (estimate.forward, estimate.backward):
                if not 0 <= value < float("inf"):
                    raise InputError(
                        f"{self.strategy or 'the strategy'} gave branch {branch} a big-M of "
                        f"{value}; it must be finite and not negative"
                    )

    @property
    def estimates(self) -> Mapping[Id, Estimate]:
        """Each branch's values, reason and evidence."""
        return MappingProxyType(self._estimates)

    @property
    def proven_valid(self) -> bool:
        """Whether a MILP with these values has the true optimum."""
        return self.validity >= Validity.KEEPS_OPTIMUM

    @property
    def is_claim(self) -> bool:
        """Whether `proven_valid` is only a user's word, and not the proof of a built-in strategy."""
        return self.proven_valid and not self._has_library_proof

    @property
    def claim_note(self) -> str:
        """What a result says if its proof rests on these values."""
        return (
            f"the proof rests on a claim that your own big-Ms ({self.strategy or 'unnamed'}) are valid; "
            "test that on this grid with check_big_ms, or with the option --case of ots check"
        )

    def with_library_proof(self, holds: bool = True) -> BigM:
        """For this package's own use: a copy whose validity is no mere claim, if that `holds`."""
        marked = attrs.evolve(self)
        object.__setattr__(marked, "_has_library_proof", holds and self.proven_valid)
        return marked

    @property
    def values(self) -> xr.DataArray:
        """The values in MW, labelled by branch."""
        import xarray as xr

        values = [estimate.value for estimate in self._estimates.values()]
        return xr.DataArray(values, {"branch": list(self._estimates)}, "branch", "big_m", {"units": "MW"})

    def __getitem__(self, branch: Id) -> float:
        return self._estimates[branch].value

    def check_covers(self, grid: Grid) -> None:
        needed = grid.network.ids(grid.network.openable)
        if missing := [branch for branch in needed if branch not in self._estimates]:
            raise InputError(f"there is no big-M for {by_name('branch', missing)}")

    def proves(self, grid: Grid | Problem, max_open: int | None) -> bool:
        """Whether `proven_valid` carries over to this grid or problem, and budget."""
        problem = as_problem(grid)
        if self.validity is Validity.KEEPS_OPTIMUM:
            same_budget, fingerprint = self.max_open == max_open, optimum_fingerprint(problem)
        else:
            fingerprint = problem.flow_fingerprint
            same_budget = self.max_open is None or (max_open is not None and max_open <= self.max_open)
        return self.proven_valid and same_budget and self.grid_fingerprint == fingerprint

    def summary(self) -> dict[str, Any]:
        """The figures as plain data: what `ots bigm --json` prints."""
        return {
            "proven_valid": self.proven_valid,
            "validity": self.validity.name.lower(),
            "is_claim": self.is_claim,
            "strategy": self.strategy,
            "complete": self.complete,
            "seconds": self.seconds,
            "big_m": {branch: estimate.value for branch, estimate in self._estimates.items()},
            "reasons": {branch: estimate.reason for branch, estimate in self._estimates.items()},
        }

    def table(self) -> pd.DataFrame:
        """A row per branch: forward and backward in MW, and the reason."""
        import pandas as pd

        rows = [(b, e.forward, e.backward, e.reason) for b, e in self._estimates.items()]
        columns = ["branch", "forward_mw", "backward_mw", "reason"]
        return with_left_out(pd.DataFrame(rows, columns=columns).set_index("branch"), self.unmodelled)

    def __repr__(self) -> str:
        return f"<BigM: {len(self._estimates)} branches, {self.validity.name.lower()}>"

    def _repr_html_(self) -> str:
        facts = {"strategy": self.strategy or None, "validity": self.validity.name}
        return as_html(f"Big-Ms in MW for {len(self.estimates):,} branches", facts, {"values": self.table()})
