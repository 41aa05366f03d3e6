"""The paper's big-M formulation."""

from ots_framework.models.base import OTSModel
from ots_framework.models.big_m_values import BigM
from ots_framework.solvers.rows import Rows, labelled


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
        if big_m is None:
            big_m = self.big_m
            if "kirchhoff" not in self.linopy.constraints:
                self.add_kirchhoff(~self.openable)
        if not len(self.switches):
            return
        estimates = [big_m.estimates[branch] for branch in self.switches]
        scale = labelled(self.switches, self.network.row_scale[self.openable])
        forward = scale * [estimate.forward for estimate in estimates]
        backward = scale * [estimate.backward for estimate in estimates]
        mismatch, closed = self.kirchhoff_rows(self.openable), Rows.of(self.closed)
        self.constrain("kirchhoff_forward", mismatch + closed * forward <= forward)
        self.constrain("kirchhoff_backward", mismatch - closed * backward >= -backward)
