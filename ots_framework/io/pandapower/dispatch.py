"""Give a pandapower network a dispatch."""

import math
from typing import Any

from ots_framework.grid.components import Id
from ots_framework.grid.grid import Grid
from ots_framework.io.pandapower.units import CONSUMERS, element

# The sign of a DC line's setting is also the way that pandapower's OPF lets it run, and 0 is backwards.
_IDLE_FORWARDS_MW = 1e-9


def dispatch_in_pandapower(net: Any, grid: Grid) -> None:
    """For a grid that was read from this network: the outputs of its units become the set points."""
    for label in grid.network.generator_ids:
        set_output(net, label, grid.generator(label).output or 0.0)
    for link in (link for link in grid.links if link.id in grid.network.link_ids):
        draw = link.output or 0.0
        # Backwards, the setting is what the other end draws.
        setting = link.efficiency * draw - link.loss if draw < 0 else draw
        net.dcline.at[element(link.id)[1], "p_mw"] = setting or (_IDLE_FORWARDS_MW if link.p_max > 0 else 0.0)
    # A saved result is that of another dispatch, and a reader would take it for this one.
    net["converged"] = net["OPF_converged"] = False


def set_output(net: Any, label: Id, mw: float) -> None:
    table, index = element(label)
    if table in ("gen", "sgen", *CONSUMERS) and index in net[table].index:
        rows, power = net[table], -mw if table in CONSUMERS else mw
        if not math.isclose(rows.at[index, "p_mw"] * rows.at[index, "scaling"], power, abs_tol=1e-9):
            rows.at[index, "scaling"] = scaling = rows.at[index, "scaling"] or 1.0
            rows.at[index, "p_mw"] = power / scaling
