"""The big-M formulation strengthened with cycle inequalities."""

import numpy as np

from ots_framework.common.errors import InputError
from ots_framework.models.big_m import BigMModel
from ots_framework.physics.cycles import cycle_rows
from ots_framework.solvers.rows import combine, labelled


class CycleModel(BigMModel):
    """`BigMModel` plus Kirchhoff's voltage law round the grid's shortest cycles.

    The added rows hold for every solution, so they change the time and never the optimum. There
    are two for each of `cycles_per_loop` times as many cycles as the grid has independent loops.

    Parameters
    ----------
    grid : Grid or Problem
        What is asked. It may have no `split_buses`.
    big_m : BigM
        A big-M in MW for each branch that can open.
    max_open : int, optional
        The most actions in a plan. By default there is no limit, or that of the problem.

    Examples
    --------
    >>> import ots_framework as ots
    >>> ots.solve(ots.read_grid("paper7"), strategy="lwp-dp", model=ots.CycleModel).open_branches
    (7,)
    """

    cycles_per_loop = 1.25
    implied_rows = ("cycles",)

    def build(self) -> None:
        if self.problem.most_splits:
            raise InputError(
                "CycleModel cannot have split_buses: a split cuts the cycles that its rows rest on"
            )
        super().build()
        self.add_cycle_inequalities()

    def add_cycle_inequalities(self) -> None:
        """``|Σ ±(x·f + shift·z)| ≤ Σ (W − w)·(1 − z)``, around each short cycle of weight W = Σ w."""
        import pandas as pd

        network = self.network
        loops = network.n_branches - network.n_buses + len(network.reference_buses)
        switches, fixed = np.flatnonzero(self.openable), np.flatnonzero(~self.openable)
        rows = cycle_rows(network, switches, fixed, self.limits.weight, int(self.cycles_per_loop * loops))
        if len(rows.limit):
            index = pd.RangeIndex(len(rows.limit), name="cycle_side")
            total = combine(index, rows.on_flows, self.flow) + combine(index, rows.on_switches, self.closed)
            if len(network.shifters):
                total = total + combine(index, rows.on_controls, *self.controls)
            self.constrain("cycles", total <= labelled(index, rows.limit))
