"""The taps of each phase shifter, in the DC model of PowSyBl's own load flow."""

from __future__ import annotations

import math
from collections import defaultdict
from typing import Any

from ots_framework.grid.tap_changer import TapStep
from ots_framework.io.powsybl.limits import SIDE_NAMES
from ots_framework.io.powsybl.tables import End, Tables

# Files round their ratios to single precision. So small a share moves no flow by 0.01 MW.
_ROUNDING = 1e-6


class PhaseTapChangers:
    """By transformer and side, since each of three windings may have one."""

    def __init__(self, tables: Tables) -> None:
        changers = tables.network.get_phase_tap_changers(attributes=["side", "tap"])
        self._taps = {(label, side): tap for label, side, tap in changers[["side", "tap"]].itertuples()}
        self._steps: dict[tuple[str, str], dict[int, tuple[float, float]]] = defaultdict(dict)
        columns = ["side", "alpha", "x", "rho"]
        steps = tables.network.get_phase_tap_changer_steps(attributes=columns)[columns]
        for (label, position), side, alpha, percent, rho in steps.itertuples():
            self._steps[label, side][position] = 0.0 - alpha, (1 + percent / 100) / rho

    def fields(self, end: End, reactance: float) -> dict[str, Any]:
        """Of the branch that has this `reactance` now. As there, a step's ratio is part of its reactance."""
        key = end.element, SIDE_NAMES[end.side] if end.table == "3_windings_transformers" else ""
        steps, position = self._steps.get(key, {}), self._taps.get(key)
        # From a step that cancels the reactance, the others cannot be scaled.
        if position not in steps or not (now := steps[position][1]):
            return {}
        is_even = all(math.isclose(factor, now, rel_tol=_ROUNDING) for _, factor in steps.values())
        return {
            "tap_position": position,
            "steps": [
                TapStep(at, shift, reactance if is_even else reactance * (factor / now))
                for at, (shift, factor) in steps.items()
            ],
        }
