"""The `OPFOracle` interface."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from ots_framework.actions.plan import Plan, PlanLike
from ots_framework.common.errors import InputError
from ots_framework.common.plugins import is_from_this_package, last_to_define
from ots_framework.common.runtime import Deadline
from ots_framework.grid.grid import Grid
from ots_framework.oracles.conflict import DualMIS
from ots_framework.oracles.diagnosis import why_infeasible
from ots_framework.oracles.point import Conflict, OperatingPoint
from ots_framework.oracles.result import OPFResult
from ots_framework.problem.features import CONTINGENCIES, DISPATCH_FEATURES, check_honoured, name_of
from ots_framework.problem.problem import Problem, as_problem

# A class that writes any of these may give other costs than its base class does.
_PRICING_METHODS = ("optimise", "optimise_plan", "solve", "rewired", "dispatcher", "outage_factors")


class OPFOracle(ABC):
    """Prices any set of open branches, for one grid or `Problem`. A subclass writes `optimise`.

    A solve gives it the `Problem`, whose grid is then `self.grid`. The costs of actions are added for it.
    `optimise` never sees a split: for a plan that has some, another oracle is made for the split grid.
    So it is for taps. The closable branches are in service in `self.grid`, and open in the mask until closed.

    One thread uses an oracle at a time. It should raise `OutOfTime` if `deadline` ends a solve.

    Parameters
    ----------
    grid : Grid or Problem
        What is to be priced.

    Attributes
    ----------
    honours : frozenset of str
        The fields of a `Problem` that `optimise` takes into account, of "security", "overload_price",
        "overload_measure", "no_worse", "scenarios", "hold_dispatch", "slack", "redispatch_cost" and
        "shed_price". "contingencies" stands for outages of several elements or of generators. By default it
        is empty.
    is_dc_opf : bool
        Your claim that its costs are those of this package's DC optimal power flow, so that the package's
        bounds hold. A proof that uses them then says that it rests on the claim. Without it, only pricing
        every plan proves anything. It is false for a class that writes `optimise`, until that class says so.
    physics : str
        It is "dc" unless the costs are those of another model of the grid, for which no DC bound holds.

    Raises
    ------
    InputError
        If the problem has a field that the oracle does not honour, or the grid has no costs.

    Examples
    --------
    >>> import ots_framework as ots
    >>> oracle = ots.WarmOracle(ots.read_grid("paper14"))
    >>> oracle.solve(open_branches=[6]).status, oracle.solve(open_branches=[6, 1]).status
    ('infeasible', 'optimal')
    """

    honours: ClassVar[frozenset[str]] = frozenset()
    physics: ClassVar[str] = "dc"
    is_dc_opf: bool = False
    # Whether some cost that it has given may be above the least, for lack of time.
    was_cut_short = False
    # Whether its factory and its problem are all that it takes to make it again in another process.
    can_be_sent: ClassVar[bool] = False
    _latest_rewired: "tuple[Plan, OPFOracle] | None" = None

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if _has_unclaimed_pricing(cls):
            cls.is_dc_opf = False

    def __init__(self, grid: Grid | Problem) -> None:
        self.problem = as_problem(grid)
        self.problem.require_costs()
        check_honoured(type(self), self.problem.features)
        # What made this oracle, and what that was given. A subclass may price a changed problem in its place.
        self.factory: OracleFactory = type(self)
        self.asked = self.problem
        self.grid = self.problem.widest_grid
        self.network = self.problem.network
        self.deadline = Deadline()

    @property
    def name(self) -> str:
        """That of its class, or of the user's function that made it."""
        return name_of(self.factory, "the oracle")

    @property
    def is_claim(self) -> bool:
        """Whether `is_dc_opf` is only a user's word."""
        is_ours = "is_dc_opf" not in vars(self) and is_from_this_package(
            last_to_define(type(self), "is_dc_opf")
        )
        return self.is_dc_opf and not is_ours

    @property
    def fixed_cost(self) -> float:
        """What it is known to charge per hour under every plan."""
        return self.problem.fixed_cost if self.is_dc_opf else 0.0

    def solve(self, open_branches: PlanLike = ()) -> OPFResult:
        """Find the least-cost dispatch under a plan, even one that leaves islands.

        Parameters
        ----------
        open_branches : Plan or list of branch ids, optional
            By default nothing is opened.

        Returns
        -------
        OPFResult
            Its `status` says whether there is a dispatch.

        Raises
        ------
        InputError
            If the plan names anything that the grid does not have.

        Examples
        --------
        >>> import ots_framework as ots
        >>> ots.WarmOracle(ots.read_grid("paper7")).solve([7])
        <OPFResult: optimal, cost 2.50, 1 open>
        """
        plan = self.asked.checked_plan(open_branches)
        is_rewired = bool(self.asked.rewiring(plan))
        return OPFResult(
            self, plan, self.optimise_plan(plan) if is_rewired else self.optimise(self.network.closed(plan))
        )

    @abstractmethod
    def optimise(self, closed: np.ndarray) -> OperatingPoint | None:
        """Find the least-cost dispatch of one topology. This is what a subclass writes.

        Parameters
        ----------
        closed : numpy.ndarray of bool
            The topology, as a mask over `network.branch_ids` that is true for closed.

        Returns
        -------
        OperatingPoint or None
            The optimum, or None if there is no dispatch.
        """

    def optimise_plan(self, plan: Plan) -> OperatingPoint | None:
        """`optimise` for a plan. The searches ask through this, so that they need no masks."""
        # The changed grid knows nothing of the one as given.
        if plan.rewires and self.asked.harm(plan, self.deadline):
            return None
        oracle, closed = self.rewired(plan), self.network.closed(plan)
        if not oracle.replaces("solve", OPFOracle):
            return oracle.optimise(closed)
        if oracle.problem.offers.open_as_given:
            raise InputError(f"{self.name} has its own solve, which takes no closings: write optimise")
        return answer.point if (answer := oracle.solve(self.network.ids(~closed))).feasible else None

    def replaces(self, method: str, owner: type) -> bool:
        """Whether it has another `method` than that of the `owner`, from its class or set on itself."""
        return method in vars(self) or getattr(type(self), method) is not getattr(owner, method)

    def rewired(self, plan: Plan) -> "OPFOracle":
        """An oracle made as this one was, for the grid as a plan changes it. The latest is kept."""
        rewiring, latest = self.asked.rewiring(plan), self._latest_rewired
        if not rewiring:
            return self
        if latest is None or latest[0] != rewiring:
            self._latest_rewired = latest = rewiring, make_oracle(self.factory, self.asked.rewired(rewiring))
        latest[1].deadline = self.deadline
        return latest[1]

    def conflict(self, closed: np.ndarray) -> Conflict:
        """A minimal infeasible subsystem of an infeasible topology, by the paper's dualMIS LP."""
        return self._dual_mis.find(closed, self.deadline)

    def quick_conflict(self, closed: np.ndarray) -> Conflict:
        """An infeasible subsystem that need not be minimal, where the oracle has one for less."""
        return self.conflict(closed)

    def explain(self, closed: np.ndarray) -> str:
        """Why `optimise` finds no dispatch, in words."""
        return why_infeasible(self.grid, self.network, closed, self.conflict)

    def cost_by_scenario(self, closed: np.ndarray) -> list[float | None]:
        """Each scenario's cost without that of the openings, also where some have no dispatch."""
        point = self.optimise(closed)
        return [own.cost for own in point.each] if point else [None] * len(self.problem.grids)

    def twin(self) -> "OPFOracle":
        """Another oracle like this one, for another thread."""
        return make_oracle(self.factory, self.asked)

    def reset(self) -> None:  # noqa: B027
        """Forget earlier solves, so that ties between optima break the same way from here on."""

    @cached_property
    def _dual_mis(self) -> DualMIS:
        return DualMIS(self.network)


# An `OPFOracle` class, or any function that is called like one.
OracleFactory = Callable[[Any], OPFOracle]


def price_plan(oracle: OPFOracle, plan: Plan) -> OPFResult:
    """For a checked plan. Its splits are made in the grid's records, whatever they cut off."""
    own = oracle.rewired(plan)
    return OPFResult(oracle, plan, own.optimise_plan(Plan.leaving(own.network, oracle.network.closed(plan))))


def make_oracle(factory: OracleFactory, problem: Problem) -> OPFOracle:
    check_honoured(factory, problem.features)
    oracle = factory(problem)
    oracle.factory, oracle.asked = factory, problem
    if oracle.network.branch_ids != problem.network.branch_ids:
        raise InputError(f"{oracle.name} is made for a grid with other branches in service")
    if _prices_another(oracle.problem, problem) or ("is_dc_opf" not in vars(oracle) and _was_changed(oracle)):
        oracle.is_dc_opf = False
    return oracle


def _has_unclaimed_pricing(kind: type) -> bool:
    return "is_dc_opf" not in vars(last_to_define(kind, "is_dc_opf", *_PRICING_METHODS))


def _was_changed(oracle: OPFOracle) -> bool:
    """Whether its pricing was changed after its class was defined, by a decorator or on the object."""
    return not vars(oracle).keys().isdisjoint(_PRICING_METHODS) or _has_unclaimed_pricing(type(oracle))


def _prices_another(own: Problem, asked: Problem) -> bool:
    """Whether an oracle changed what it was given, as one does to raise the ratings."""
    if own is asked:
        return False
    fields = DISPATCH_FEATURES - {CONTINGENCIES}
    if own.grid != asked.grid or any(getattr(own, name) != getattr(asked, name) for name in fields):
        return True
    # Equality overlooks the outputs, which a held dispatch is made of.
    return bool(fields & asked.features) and list(own.grids) != list(asked.grids)
