"""The big-M formulation strengthened with cycle inequalities."""

import numpy as np

from ots_framework.models.big_m import BigMModel
from ots_framework.physics.cycles import cycle_inequalities
from ots_framework.problem.features import FEATURES, FURTHER_ACTIONS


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

    # A split cuts the cycles that its rows rest on.
    serves = FEATURES - FURTHER_ACTIONS
    cycles_per_loop = 1.25
    implied_rows = ("cycles",)

    def build(self) -> None:
        super().build()
        self.add_cycle_inequalities()

    def add_cycle_inequalities(self) -> None:
        """``|Σ ±(x·f + shift·z)| ≤ Σ (W − w)·(1 − z)``, around each short cycle of weight W = Σ w."""
        network, weight = self.network, self.limits.weight
        count = int(
            self.cycles_per_loop * (network.n_branches - network.n_buses + len(network.reference_buses))
        )
        switches, fixed = np.flatnonzero(self.openable), np.flatnonzero(~self.openable)
        self.add_rows(
            "cycles", cycle_inequalities(network, self.intact, self._closed, switches, fixed, weight, count)
        )
