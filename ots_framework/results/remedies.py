"""The answer of `remedies`."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import attrs

from ots_framework.actions.plan import KINDS, Plan
from ots_framework.actions.switch_operations import SwitchOperation
from ots_framework.common.notebook import as_html, headline_of
from ots_framework.grid.components import Id
from ots_framework.grid.grid import Grid
from ots_framework.oracles.overloads import Overload
from ots_framework.problem.after_outage import grid_after_outage, outage_named
from ots_framework.problem.lost_supply import LostSupply, lost_supply
from ots_framework.problem.problem import Problem
from ots_framework.results.result import HoldsPlan, as_data

if TYPE_CHECKING:
    import pandas as pd


@attrs.frozen
class RemedyInAC:
    """What an AC power flow says of a remedy. `fault` is why it fails, and None if it holds.

    The sums over the emergency limits are in MVA, without the remedy and with it. Each is None where the
    power flow does not converge.
    """

    overload_mva: float | None
    left_mva: float | None
    fault: str | None


@attrs.frozen
class Remedy(HoldsPlan):
    """The best `plan` found for after one `outage`, with its actions as in a `Result`. It may be empty.

    `overload_mw` and `left_mw` are sums over the emergency limits, before the actions and after them.
    `worst_branch` has the largest overload before them, of `worst_mw`, and `worst_left_mw` is the largest on
    any branch after them. If `proven`, no other actions within the budget do better. In a node-breaker
    grid, the `switch_operations` carry them out.

    `overloads_before` and `overloads_after` have each overloaded branch's MW over its limit, by its id. Both
    are empty for an outage that overloads only in AC.
    """

    outage: Id
    overload_mw: float
    left_mw: float
    plan: Plan
    proven: bool
    worst_branch: Id
    worst_mw: float
    worst_left_mw: float
    ac: RemedyInAC | None = None
    switch_operations: tuple[SwitchOperation, ...] = ()
    overloads_before: Mapping[Id, float] = attrs.field(factory=dict, hash=False)
    overloads_after: Mapping[Id, float] = attrs.field(factory=dict, hash=False)

    @classmethod
    def of(
        cls,
        outage: Id,
        before: Mapping[Id, float],
        plan: Plan | None = None,
        after: Mapping[Id, float] | None = None,
    ) -> Remedy:
        """Not proven. With no plan, the overloads stay."""
        after, worst = before if after is None else after, max(before, key=before.__getitem__, default="")
        return cls(
            outage,
            overload_mw=float(sum(before.values())),
            left_mw=float(sum(after.values())),
            plan=plan or Plan(),
            proven=False,
            worst_branch=worst,
            worst_mw=before.get(worst, 0.0),
            worst_left_mw=max(after.values(), default=0.0),
            overloads_before=before,
            overloads_after=after,
        )


@attrs.frozen(repr=False)
class Remedies:
    """A `Remedy` for each outage of a `problem` that overloads something, the largest overload first.

    Attributes
    ----------
    problem : Problem
        What was asked, with its dispatch held.
    remedies : tuple of Remedy
        Each has the `outage`, its `overload_mw`, the `plan` to take, the `left_mw` after it, and whether it
        is `proven` best.
    is_screened : bool
        False if time ran out before every outage was looked at.
    seconds : float
        The wall time of the search.
    notes : tuple of str
        Anything else that a reader should know.
    intact_overloads : tuple of Overload, or None
        Those that the grid has with no outage. None if time ran out first.
    unchecked_in_ac : int or None
        After `verify_ac`, how many outages it did not reach.

    Examples
    --------
    >>> import ots_framework as ots
    >>> grid = ots.opf(ots.read_grid("paper14")).dispatched_grid()
    >>> list(ots.remedies(grid).table().columns[:4])
    ['overload_mw', 'left_mw', 'close_branches', 'open_branches']
    """

    problem: Problem
    remedies: tuple[Remedy, ...]
    is_screened: bool
    seconds: float
    notes: tuple[str, ...] = ()
    intact_overloads: tuple[Overload, ...] | None = ()
    unchecked_in_ac: int | None = None

    @property
    def lost_supply(self) -> tuple[LostSupply, ...]:
        """For each outage that takes any, its `load_mw` and `generation_mw`. The largest comes first."""
        network = self.problem.network
        return lost_supply(self.problem.outages, [network], [network.p_min])

    @property
    def overload_mw(self) -> float | None:
        """The sum over the outages; None unless it `is_screened`."""
        return sum(remedy.overload_mw for remedy in self.remedies) if self.is_screened else None

    @property
    def left_mw(self) -> float | None:
        """The same after each one's remedy."""
        return sum(remedy.left_mw for remedy in self.remedies) if self.is_screened else None

    @property
    def n_cleared(self) -> int:
        """How many of the remedies leave no overload."""
        return sum(bool(remedy.overload_mw) and not remedy.left_mw for remedy in self.remedies)

    def grid_after(self, outage: Id) -> Grid:
        """The grid after one outage and its remedy, for `write_grid`.

        Parameters
        ----------
        outage : int or str
            The id of the branch that is lost, or the contingency's name.

        Returns
        -------
        Grid
            What is lost or cut off is out of service, or at 0 MW if it is a unit or a load.

        Raises
        ------
        InputError
            If that outage was not screened, or takes a DC link, or only a part of a branch or bus.

        Examples
        --------
        >>> import ots_framework as ots
        >>> found = ots.remedies(ots.opf(ots.read_grid("paper14")).dispatched_grid())
        >>> found.grid_after(1).branch(1).in_service
        False
        """
        lost = outage_named(self.problem, outage)
        plan = next((remedy.plan for remedy in self.remedies if remedy.outage == lost.label), Plan())
        return grid_after_outage(self.problem, lost).with_plan(plan)

    def table(self) -> pd.DataFrame:
        """A row for each remedy, by its outage, for `write_table`."""
        import pandas as pd

        def row(remedy: Remedy) -> dict[str, Any]:
            fields: dict[str, Any] = {}
            for name, value in attrs.asdict(remedy, recurse=False).items():
                fields |= _in_columns(value) if name == "plan" else {name: value}
            for name in ("overloads_before", "overloads_after"):
                fields[name] = "; ".join(f"{branch} by {mw:.4g}" for branch, mw in fields[name].items())
            ac, steps = fields.pop("ac"), fields.pop("switch_operations")
            fields |= {"switches": ", ".join(f"{s.operation} {s.switch}" for s in steps)} if steps else {}
            return fields | ({f"ac_{name}": value for name, value in attrs.asdict(ac).items()} if ac else {})

        # With no remedy it still has its columns.
        rows = map(row, self.remedies or [Remedy.of("", {})])
        return pd.DataFrame(rows).set_index("outage").iloc[: len(self.remedies)]

    def summary(self) -> dict[str, Any]:
        """The figures as plain data: what `ots remedies --json` prints."""
        totals = ("overload_mw", "left_mw", "n_cleared", "is_screened", "seconds", "notes", "unchecked_in_ac")
        return {
            "remedies": list(map(as_data, self.remedies)),
            **{name: getattr(self, name) for name in totals},
            "max_open": self.problem.max_open,
            "n_outages": len(self.problem.outages),
            "skipped_outages": self.problem.outages.islanding,
            "lost_supply": list(map(as_data, self.lost_supply)),
            "intact_overloads": self.intact_overloads and list(map(as_data, self.intact_overloads)),
            "left_out": self.problem.grid.notes,
        }

    def __repr__(self) -> str:
        if not self.is_screened:
            return f"<Remedies: how many of {len(self.problem.outages)} outages overload is not known>"
        return (
            f"<Remedies: {len(self.remedies)} of {len(self.problem.outages)} outages overload, "
            f"{self.n_cleared} cleared, {self.left_mw:,.2f} of {self.overload_mw:,.2f} MW left>"
        )

    def _repr_html_(self) -> str:
        facts = {"screened against": self.problem.outages.scope}
        notes = [*self.problem.grid.notes, *self.notes]
        return as_html(headline_of(self), facts, {"remedies": self.table()}, notes)


def _in_columns(plan: Plan) -> dict[str, str]:
    return {kind.key: ", ".join(map(str, plan.of_kind(kind))) for kind in KINDS}
