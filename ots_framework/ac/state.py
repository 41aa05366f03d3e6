"""One AC power flow, and what gives those of a plan."""

from collections.abc import Sequence
from typing import Any, Protocol

import attrs
import numpy as np
import pandas as pd

from ots_framework.common.errors import counted

_TOLERANCE = 1e-4
# Beyond the intact grid's own violation, so much more is an outage's doing: a share of a limit, or per unit.
_NOTICEABLE = 0.01


@attrs.frozen(eq=False)
class ACState:
    """An AC power flow at a DC dispatch. The reference bus, or else the largest generator, makes up losses.

    `voltages` has each bus's `voltage_pu`, `min_pu` and `max_pu`; `loadings` each closed branch's
    `loading`, a share of its real limit whether it is monitored or not. Both are empty if the power flow did
    not converge.
    """

    converged: bool
    voltages: pd.DataFrame
    loadings: pd.DataFrame

    @classmethod
    def of(
        cls, buses: Any, voltages: Any, branches: Any, loadings: Any, *, converged: bool = True
    ) -> "ACState":
        columns = ["voltage_pu", "min_pu", "max_pu"]
        return cls(
            converged,
            pd.DataFrame(np.reshape(voltages, (-1, 3)), pd.Index(buses, name="bus"), columns, dtype=float),
            pd.DataFrame({"loading": np.array(loadings, float)}, pd.Index(branches, name="branch")),
        )

    @classmethod
    def unconverged(cls) -> "ACState":
        return cls.of((), (), (), (), converged=False)

    @property
    def voltage_excess(self) -> pd.Series:
        """By how many per unit each bus is outside its limits."""
        table = self.voltages
        return np.fmax(table["min_pu"] - table["voltage_pu"], table["voltage_pu"] - table["max_pu"])

    @property
    def voltage_violations(self) -> pd.DataFrame:
        excess = self.voltage_excess
        return self.voltages.loc[excess[excess > _TOLERANCE].sort_values(ascending=False).index]

    @property
    def overloads(self) -> pd.DataFrame:
        over = self.loadings[self.loadings["loading"] > 1 + _TOLERANCE]
        return over.sort_values("loading", ascending=False)

    @property
    def verdict(self) -> str:
        if not self.converged:
            return "It does not converge."
        overloaded = counted(len(self.overloads), "overloaded branch")
        outside = counted(len(self.voltage_violations), "bus")
        return f"It converges, with {overloaded}, and {outside} outside the voltage limits."

    def overloads_beyond(self, other: "ACState") -> pd.Series:
        """The loadings of the `overloads` that another state, with the same limits, does not have already."""
        return _beyond(self.overloads["loading"] - 1, other.loadings["loading"] - 1) + 1

    def voltages_beyond(self, other: "ACState") -> pd.Series:
        """The same for the voltages that are outside their limits."""
        buses = _beyond(self.voltage_excess[self.voltage_violations.index], other.voltage_excess).index
        return self.voltages.loc[buses, "voltage_pu"]


def _beyond(excess: pd.Series, before: pd.Series) -> pd.Series:
    was = before.reindex(excess.index)
    return excess[~(was > _TOLERANCE) | (excess > was + _NOTICEABLE)]


class ACFlows(Protocol):
    """The power flows of one topology and dispatch. It is quickest with so many outages `at_once`."""

    at_once: int

    def intact(self) -> ACState: ...

    def after(self, outages: Sequence[int]) -> list[ACState | None]:
        """For the outages with these numbers, against the limits that then hold.

        None if one cannot be run.
        """
