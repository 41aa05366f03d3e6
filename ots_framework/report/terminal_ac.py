"""AC power flows, for the terminal and for JSON."""

from collections.abc import Mapping
from typing import Any

from rich.console import RenderableType

from ots_framework.ac.check import ACState
from ots_framework.common.errors import listing
from ots_framework.report.terminal import plain, table
from ots_framework.report.wording import NO_TIME

_COLUMNS = ("AC power flow", "voltages (pu)", "buses outside their limits", "overloaded branches")


def ac_view(states: Mapping[str, ACState | None] | None) -> RenderableType:
    """A row for each state that there is, under its name."""
    if states is None:
        return plain(f"AC power flow: {NO_TIME}")

    def row(name: str, state: ACState) -> tuple[str, ...]:
        if not state.converged:
            return name, "does not converge", "", ""
        voltages = state.voltages["voltage_pu"]
        overloads = (f"{label} at {share:.0%}" for label, share in state.overloads["loading"].items())
        outside = listing(state.voltage_violations.index, 3) or "none"
        return name, f"{voltages.min():.3f} to {voltages.max():.3f}", outside, listing(overloads, 3) or "none"

    return table(_COLUMNS, [row(name, state) for name, state in states.items() if state], left=_COLUMNS)


def ac_summary(states: Mapping[str, ACState | None]) -> dict[str, Any]:
    def summary(state: ACState) -> dict[str, Any]:
        return {
            "converged": state.converged,
            "voltages_outside_limits_pu": state.voltage_violations["voltage_pu"].to_dict(),
            "overloaded_loadings": state.overloads["loading"].to_dict(),
        }

    return {name: state and summary(state) for name, state in states.items()}
