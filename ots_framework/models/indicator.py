"""The formulation with indicator constraints in place of big-Ms."""

from ots_framework.models.big_m import BigMModel
from ots_framework.models.big_m_values import BigM


class IndicatorModel(BigMModel):
    """z = 1 ⇒ Kirchhoff's law, left for the solver to enforce. For Gurobi and CPLEX.

    The big-Ms go unused on the intact grid, so the bound holds whatever they are.

    Parameters
    ----------
    grid : Grid or Problem
        What is asked.
    big_m : BigM
        Any values in MW.
    max_open : int, optional
        The most actions in a plan. By default there is no limit, or that of the problem.

    Examples
    --------
    >>> import ots_framework as ots
    >>> ots.solve(ots.read_grid("paper7"), model=ots.IndicatorModel, solver="gurobi").cost
    2.5
    """

    uses_big_ms = False

    def add_switched_kirchhoff(self, big_m: BigM | None = None) -> None:
        """Add z = 1 ⇒ x·f = θ_from − θ_to − shift for each branch that can open.

        Parameters
        ----------
        big_m : BigM, optional
            Its values are not used. Without it, the law is written for the other branches too.
        """
        if big_m is None and "kirchhoff" not in self.linopy.constraints:
            self.add_kirchhoff(~self.openable)
        if len(self.switches):
            holds = self.as_constraint(self._mismatch(self.openable) == 0, self._axes_of(self.openable))
            self.linopy.add_indicator_constraints(self.closed, 1, holds, name="kirchhoff_if_closed")
