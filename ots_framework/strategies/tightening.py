"""Cost-bounded, optimisation-based tightening of big-Ms."""

from collections.abc import Callable

import attrs
import numpy as np

from ots_framework import solvers
from ots_framework.common.errors import SolverError
from ots_framework.common.runtime import Deadline, Progress
from ots_framework.common.validation import whole
from ots_framework.grid.components import Branch, Id, id_tuple
from ots_framework.grid.limits import BranchLimits
from ots_framework.models.big_m_values import Estimate, Validity
from ots_framework.oracles.warm import WarmOracle
from ots_framework.physics.dispatch_lp import DispatchLP
from ots_framework.physics.path_big_ms import path_big_ms
from ots_framework.physics.precision import cost_precision_fault, too_wide
from ots_framework.solvers.highs import WarmLP
from ots_framework.solvers.program import Program
from ots_framework.solvers.request import Outcome, Request
from ots_framework.strategies.base import BigMStrategy
from ots_framework.strategies.context import Context

# Added to every bound, in MW and as a share, to stay clear of the solver's tolerances.
_MARGIN = 1e-5


@attrs.frozen
class CostBoundedTightening(BigMStrategy):
    """Shrink longest-path big-Ms by LP, each direction apart, among plans no dearer than a known one.

    Each round finds every branch's extreme flows when closed, takes longest paths over the smaller weights
    that result, and then finds each branch's extreme angle differences when open. All of that is over the
    MILP's linear relaxation. The values keep every solution within the budget that is no dearer than the
    known plan, and so every optimum. They do not keep every feasible solution.

    Parameters
    ----------
    rounds : int, default 2
        How many rounds.
    known_plan : list of branch ids, optional
        The openings of a good plan. The known plan is the cheaper of this and the grid as given.

    Examples
    --------
    >>> import ots_framework as ots
    >>> big_m = ots.CostBoundedTightening().compute(ots.read_grid("paper7"))
    >>> big_m.validity.name, round(big_m.estimates[8].backward, 2), round(big_m.estimates[8].forward, 2)
    ('KEEPS_OPTIMUM', 2.0, 0.0)
    """

    validity = Validity.KEEPS_OPTIMUM

    rounds: int = attrs.field(default=2, validator=whole(1))
    known_plan: tuple[Id, ...] = attrs.field(default=(), converter=id_tuple)

    def prepare(self, context: Context) -> None:
        tightener = self._tightener(context)
        # Leave a little of the caller's time for reading the answers off.
        deadline = context.deadline.within(0.9 * context.deadline.remaining)
        for done in range(1, self.rounds + 1):
            tightener.tighten_flows(deadline)
            tightener.tighten_angles(deadline)
            context.progress(Progress("tightening", done, self.rounds))

    def big_m(self, branch: Branch, context: Context) -> Estimate:
        tightener = self._tightener(context)
        backward, forward = tightener.big_m[:, context.position(branch)]
        evidence = {"cost_limit": tightener.cost_limit}
        return Estimate(forward, "tightened by LP", backward=backward, evidence=evidence)

    def _tightener(self, context: Context) -> "Tightener":
        return context.cached("tightener", lambda: Tightener(context, self._known_cost(context)))

    def _known_cost(self, context: Context) -> float | None:
        network = context.network
        plan = network.closed(context.grid.branch_ids(self.known_plan))
        within_budget = context.max_open is None or (~plan).sum() <= context.max_open
        allowed = within_budget and network.openable[~plan].all() and not network.is_disconnected(plan)
        # The limit is on the DC model's cost, which a user's oracle need not give.
        oracle = WarmOracle(context.grid)
        oracle.deadline = context.deadline
        opfs = [oracle.solve(), *([oracle.solve(self.known_plan)] if allowed else [])]
        return min((opf.cost for opf in opfs if opf.cost is not None), default=None)


class Tightener:
    """The bounds so far, and the problems that tighten them."""

    def __init__(self, context: Context, cost_limit: float | None) -> None:
        self.cost_limit = cost_limit
        self._context = context
        self._layout = DispatchLP(context.network)
        self._switches = np.flatnonzero(context.network.openable)
        self._limits = context.limits
        # Row 0 is backward and row 1 forward.
        self.big_m = np.tile(self._longest_paths(context.deadline), (2, 1))

    def tighten_flows(self, deadline: Deadline) -> None:
        network, limits = self._context.network, self._limits
        program, closed = self._relaxation()
        lp = WarmLP(program)
        low, high = limits.flow_min.copy(), limits.flow_max.copy()
        switch_of = dict(zip(self._switches.tolist(), closed.tolist(), strict=True))
        for block in self._context.blocks:
            for branch in block.branches.tolist():
                flow = np.zeros(len(program.cost))
                flow[self._layout.flow[branch]] = 1.0
                if span := _span(lp, flow, switch_of.get(branch), 1.0, deadline):
                    low[branch], high[branch] = np.clip(span, low[branch], high[branch])
        drops = np.sort(network.reactance * np.array([low, high]), axis=0) + network.shift_range
        self._limits = BranchLimits(low, high, np.abs(drops).max(axis=0), limits.proven)
        self.big_m = np.minimum(self.big_m, self._longest_paths(deadline))

    def tighten_angles(self, deadline: Deadline) -> None:
        program, closed = self._relaxation()
        lp = WarmLP(program)
        for branch, switch in zip(self._switches.tolist(), closed, strict=True):
            if span := _span(lp, self._mismatch_row(program, branch), switch, 0.0, deadline):
                self._narrow(branch, *span)

    def tighten_with_binaries(self, branch: int, binary: np.ndarray, request: Callable[[], Request]) -> bool:
        """Tighten one branch's big-Ms by two MILPs, in which the switches of the mask `binary` are whole.

        Their dual bounds count, so a MILP that is stopped is safe to use. False if one was.
        """
        context = self._context
        # One relaxation serves all branches, so that their order is no matter.
        program, closed = context.cached("last relaxation", self._relaxation)
        integer = np.isin(np.arange(len(program.cost)), closed[binary[self._switches]])
        program = attrs.evolve(program, integer=integer).with_bounds(closed[self._switches == branch], 0, 0)
        row = self._mismatch_row(program, branch)
        lowest, highest = (
            solvers.run(attrs.evolve(program, cost=sign * row), context.solver, request()) for sign in (1, -1)
        )
        if Outcome.INFEASIBLE not in (lowest.outcome, highest.outcome):
            self._narrow(branch, _with_margin(lowest.bound), -_with_margin(highest.bound))
        return Outcome.STOPPED not in (lowest.outcome, highest.outcome)

    def suits_a_milp(self) -> bool:
        """Whether the coefficients are close enough together to trust a MILP's bound."""
        network = self._context.network
        return not (cost_precision_fault(network) or too_wide(network, self._limits, self.big_m.max(0)).any())

    def _mismatch_row(self, program: Program, branch: int) -> np.ndarray:
        return program.matrix[[self._layout.kirchhoff[branch]]].toarray()[0]

    def _narrow(self, branch: int, *span: float) -> None:
        """`span` holds the least and the most of the branch's `_mismatch_row` while it is open."""
        least, most = (np.array(span) - self._layout.kirchhoff_rhs[branch]) / self._context.network.row_scale[
            branch
        ]
        self.big_m[:, branch] = np.clip([-least, most], 0, self.big_m[:, branch])

    def _longest_paths(self, deadline: Deadline) -> np.ndarray:
        network = self._context.network
        return path_big_ms(network, np.arange(network.n_branches), self._limits.weight, deadline)

    def _relaxation(self) -> tuple[Program, np.ndarray]:
        layout, switches = self._layout, self._switches
        backward, forward = self.big_m[:, switches]
        program, closed = layout.with_switches(
            layout.without_kirchhoff(switches),
            switches,
            (forward, backward),
            self._limits,
            self._context.max_open,
        )
        if self.cost_limit is not None:
            most_cost = self.cost_limit - program.offset + 1e-6 * (1 + abs(self.cost_limit))
            program = program.with_rows(program.cost[None], -np.inf, most_cost)
        return attrs.evolve(
            program, integer=np.zeros_like(program.integer), offset=0.0, unit=1.0, unit_price=1.0
        ), closed


def _with_margin(least: float) -> float:
    return least - _MARGIN * (1 + abs(least))


def _span(
    lp: WarmLP, row: np.ndarray, switch: int | None, state: float, deadline: Deadline
) -> tuple[float, float] | None:
    """The least and most of `row`·x with one switch held; None if the LP gives no such range."""
    held = np.array([] if switch is None else [switch], dtype=int)
    lp.set_columns(held, np.full(len(held), state), np.full(len(held), state))
    ends = []
    try:
        for sign in (1.0, -1.0):
            deadline.check()
            lp.set_cost(sign * row)
            solution = lp.solve(deadline)
            if solution.values is None:
                return None
            ends.append(sign * _with_margin(solution.objective))
    except SolverError:
        return None
    finally:
        lp.set_columns(held, np.zeros(len(held)), np.ones(len(held)))
    return ends[0], ends[1]
