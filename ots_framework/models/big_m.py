"""The paper's big-M formulation."""

from ots_framework.models.base import OTSModel
from ots_framework.models.big_m_values import BigM
from ots_framework.physics import formulation


class BigMModel(OTSModel):
    """The MILP of Fisher et al., as in the paper's (2.1) and (2.2), with the budget L.

    Parameters
    ----------
    grid : Grid or Problem
        What is asked.
    big_m : BigM
        A big-M in MW for each branch that can open.
    max_open : int, optional
        The most actions in a plan. By default there is no limit, or that of the problem.

    Examples
    --------
    >>> import ots_framework as ots
    >>> grid = ots.read_grid("paper7")
    >>> ots.BigMModel(grid, ots.SpanningTree().compute(grid), max_open=1).solve().open_branches
    (7,)
    """

    def build(self) -> None:
        self.add_dispatch()
        self.add_switches()
        self.add_splits()
        self.add_power_balance()
        self.add_kirchhoff(~self.openable)
        self.add_switched_kirchhoff(self.big_m)
        self.add_switched_ratings()
        self.add_outages()
        self.add_opening_rules()
        self.minimise_cost()

    def add_switched_kirchhoff(self, big_m: BigM | None = None) -> None:
        """Add −(1 − z)·M ≤ (θ_from − θ_to − shift)/x − f ≤ (1 − z)·M for each branch that can open.

        Parameters
        ----------
        big_m : BigM, optional
            The values in MW. By default it takes the model's own, and writes the law for the other branches
            too.
        """
        if big_m is None and "kirchhoff" not in self.linopy.constraints:
            self.add_kirchhoff(~self.openable)
        estimates, scale = (big_m or self.big_m).estimates, self.network.row_scale[self.openable]
        forward = scale * [estimates[branch].forward for branch in self.switches]
        backward = scale * [estimates[branch].backward for branch in self.switches]
        for side, rows in formulation.within_big_m(
            self._mismatch(self.openable), self._closed, forward, backward
        ).items():
            self.add_rows(f"kirchhoff_{side}", rows, self._axes_of(self.openable))
