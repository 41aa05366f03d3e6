"""Is a big-M strategy as valid as it claims?"""

import math
import statistics
from collections.abc import Callable
from functools import partial

import attrs
from hypothesis import strategies as st

from ots_framework import solvers
from ots_framework.checks.big_ms.verdicts import tolerated
from ots_framework.checks.reference.truth import GroundTruth, OpenBranches
from ots_framework.checks.reference.truth_lp import Span
from ots_framework.common.runtime import Deadline, Progress, ProgressCallback, ignore_progress
from ots_framework.common.validation import check_whole
from ots_framework.grid.components import Id
from ots_framework.grid.grid import Grid
from ots_framework.models.big_m_values import BigM, Validity
from ots_framework.search.solving.approach import as_strategy
from ots_framework.strategies.base import BigMStrategy
from ots_framework.strategies.context import Context
from ots_framework.testing import random_grids
from ots_framework.testing.counterexample import Counterexample
from ots_framework.testing.exploration import BUDGETS, cost_text, differ, explore
from ots_framework.testing.meshed_check import find_plan_cut_off, find_witness
from ots_framework.testing.random_meshes import meshed_grids

LEVEL_WORDS = {
    Validity.HEURISTIC: "is well-formed, with values that are finite and not negative,",
    Validity.KEEPS_OPTIMUM: "keeps an optimum",
    Validity.KEEPS_ALL: "keeps every connected feasible solution",
}
# As a share of the demand.
_SLACK = 1e-6
# So many small grids come before the meshed ones, since they give the simplest counterexamples.
_SMALL_GRIDS_FIRST = 60
_MESHED_BUDGETS = st.sampled_from([None, 10, None, 4])
# A grid with more plans than this is searched, and its big-Ms get so many seconds.
_MOST_ENUMERATED, _BIG_M_SECONDS = 5000, 2.0


@attrs.define
class StrategyReport:
    """What a passed check saw. No counterexample is evidence, not proof.

    Attributes
    ----------
    strategy : str
        The strategy that was checked.
    level : Validity
        What it was held to.
    grids : int
        How many grids were enumerated. The next three figures are from those.
    switching_matters : int
        On how many of them an opening saves something.
    excess : list of float
        For each feasible grid, the fraction by which the best plan that the big-Ms allow costs more than the
        optimum. It is infinite if they allow none.
    tightness : list of float
        Each big-M over the smallest valid one, where that is above 0.
    searched : int
        How many larger grids were searched for witnesses.
    with_witness : int
        How many of those had a big-M that is too small.
    cut_short : int
        On how many of those the strategy had no time for some branches.
    """

    strategy: str
    level: Validity
    grids: int = 0
    switching_matters: int = 0
    excess: list[float] = attrs.Factory(list)
    tightness: list[float] = attrs.Factory(list)
    searched: int = 0
    with_witness: int = 0
    cut_short: int = 0

    @property
    def cut_off(self) -> int:
        """On how many grids every optimum was cut off."""
        return sum(excess > 0 for excess in self.excess)

    def __str__(self) -> str:
        lines = [
            f"{self.strategy} {LEVEL_WORDS[self.level]} on {self.grids} random grids.",
            f"Of those, {len(self.excess)} were feasible. Switching mattered on {self.switching_matters}.",
            f"The optimum was cut off on {self.cut_off or 'none'} of them.",
        ]
        if finite := [excess for excess in self.excess if 0 < excess < math.inf]:
            lines.append(
                f"Where a plan was left, it cost {statistics.mean(finite):.1%} more on average and "
                f"{max(finite):.1%} at most."
            )
        if math.inf in self.excess:
            lines.append(f"On {self.excess.count(math.inf)} of them, no plan at all was left.")
        if self.tightness:
            below = self._n_too_small() / len(self.tightness)
            lines.append(
                f"Its big-Ms there were {min(self.tightness):.2f} to {max(self.tightness):,.1f} times the "
                f"smallest valid ones, with a median of {statistics.median(self.tightness):.2f}, and "
                f"{below:.1%} of them were too small."
            )
        if self.searched:
            found = self.with_witness or "none"
            lines.append(f"A search of {self.searched} meshed grids found a witness on {found} of them.")
        if self.cut_short:
            lines.append(f"On {self.cut_short} of those, some branches got a looser bound for lack of time.")
        lines.append(f"{self._conclusion()} To check a grid of your own, add --case, or call check_big_ms.")
        return "\n".join(lines)

    def _n_too_small(self) -> int:
        return sum(ratio < 1 - 1e-6 for ratio in self.tightness)

    def _conclusion(self) -> str:
        if self.level is Validity.HEURISTIC and (self.with_witness or self._n_too_small() or self.cut_off):
            return "So it is NOT valid. It passes only because it was checked as a heuristic."
        return "That is evidence, not proof."


def check_strategy(
    strategy: BigMStrategy | Callable[[], BigMStrategy] | str,
    *,
    level: Validity | None = None,
    examples: int | None = None,
    seed: int = 0,
    grids: st.SearchStrategy[Grid] | None = None,
    solver: str = "highs",
    progress: ProgressCallback = ignore_progress,
) -> StrategyReport:
    """Hold a strategy to a level of validity on random grids.

    Small grids are enumerated. A tenth as many meshed grids, of 10 to 40 buses, are searched for witnesses.
    Grids with an unrated branch whose flow cannot be bounded are held to being well-formed only, as no result
    claims more for them.

    Parameters
    ----------
    strategy : BigMStrategy, its class, or str
        The strategy or its name.
    level : Validity, optional
        By default the level that the strategy claims.
    examples : int, optional
        How many small grids. By default 200, or 1,000 for a level above the claim, where a rare fault is
        expected.
    seed : int, default 0
        The seed of the grids and of the strategy.
    grids : hypothesis.strategies.SearchStrategy, optional
        Draw from these grids alone. Any with over 5,000 plans is searched and not enumerated.
    solver : str, default "highs"
        The solver for MILPs, such as a strategy's own.
    progress : callable, optional
        Called with a `Progress` after each grid.

    Returns
    -------
    StrategyReport
        What was seen, if the strategy passes.

    Raises
    ------
    CheckFailed
        With a shrunk counterexample.

    Examples
    --------
    >>> import ots_framework as ots
    >>> check_strategy(ots.Constant(1), level=ots.Validity.KEEPS_ALL)
    Traceback (most recent call last):
    ots_framework.testing.counterexample.CheckFailed: Constant(value=1) cuts off a feasible solution...
    """
    __tracebackhide__ = True
    subject = as_strategy(strategy)
    solvers.check_solver(solver)
    report = StrategyReport(repr(subject), subject.validity if level is None else Validity(level))

    count = (200 if report.level <= subject.validity else 1000) if examples is None else examples

    check_whole("examples", count, 1)
    check_whole("seed", seed)
    meshed = math.ceil(count / 10) if grids is None else 0

    def inspect(
        grid: Grid, max_open: int | None, most_enumerated: int = _MOST_ENUMERATED
    ) -> Counterexample | None:
        truth = GroundTruth(grid, max_open)
        is_enumerated = truth.n_candidates <= most_enumerated
        deadline = Deadline(math.inf if is_enumerated else _BIG_M_SECONDS)
        context = Context(grid, max_open=max_open, solver=solver, seed=seed, deadline=deadline)
        big_m = subject.compute_in(context)
        big_m.check_covers(grid)
        found = _enumerate(report, truth, big_m) if is_enumerated else _search(report, truth, big_m, context)
        progress(Progress("grids", min(report.grids + report.searched, count + meshed), count + meshed))
        return found if context.weights_are_proven else None

    if grids is not None:
        explore(st.tuples(grids, BUDGETS), inspect, count, seed)
        return report
    small, first = st.tuples(random_grids.grids(), BUDGETS), min(count, _SMALL_GRIDS_FIRST)
    explore(small, inspect, first, seed, prune=True)
    large = st.tuples(meshed_grids(), _MESHED_BUDGETS)
    explore(large, partial(inspect, most_enumerated=0), meshed, seed, prune=True)
    if count > first:
        explore(small, inspect, count - first, seed + 1, prune=True)
    return report


def _enumerate(report: StrategyReport, truth: GroundTruth, big_m: BigM) -> Counterexample | None:
    best_allowed = _best_allowed(truth, big_m)
    _tally(report, truth, big_m, best_allowed)
    if report.level is Validity.KEEPS_ALL:
        return _lost_solution(truth, big_m)
    return _lost_optimum(truth, big_m, best_allowed) if report.level is Validity.KEEPS_OPTIMUM else None


def _search(
    report: StrategyReport, truth: GroundTruth, big_m: BigM, context: Context
) -> Counterexample | None:
    grid, max_open = truth.grid, truth.max_open
    witness = find_witness(truth.problem, big_m, context.seed)
    report.searched += 1
    report.with_witness += witness is not None
    report.cut_short += not big_m.complete
    if witness and report.level is Validity.KEEPS_ALL:
        fault = f"{big_m.strategy} cuts off a feasible solution"
        return Counterexample(
            grid, fault, witness.open_branches, max_open, witness.branch, witness.big_m, witness.needed
        )
    claims_optimum = report.level is Validity.KEEPS_OPTIMUM
    if claims_optimum and (lost := find_plan_cut_off(truth.problem, big_m, context.solver)):
        plan, cost, bound = lost
        fault = (
            f"{big_m.strategy} cuts off every optimum: a plan costs {cost_text(cost)}, "
            f"and with these big-Ms none costs less than {cost_text(bound)}"
        )
        return Counterexample(grid, fault, plan.open_branches, max_open)
    return None


def _slack(truth: GroundTruth) -> float:
    return _SLACK * truth.cases[0][0].demand


def _allowed(big_m: BigM, plan: OpenBranches, slack: float) -> dict[Id, Span]:
    estimates = big_m.estimates
    return {b: (-estimates[b].backward - slack, estimates[b].forward + slack) for b in plan}


def _best_allowed(truth: GroundTruth, big_m: BigM) -> float | None:
    """The least cost among connected plans and dispatches that the big-Ms leave in."""
    best = math.inf
    for plan, free in sorted(truth.feasible.items(), key=lambda item: item[1].cost):
        if free.cost < best and (priced := truth.price(plan, _allowed(big_m, plan, _slack(truth)))):
            best = min(best, priced.cost)
    return None if best == math.inf else best


def _tally(report: StrategyReport, truth: GroundTruth, big_m: BigM, best_allowed: float | None) -> None:
    report.grids += 1
    report.switching_matters += bool(truth.best_plan)
    if (optimum := truth.optimum) is None:
        return
    if best_allowed is None:
        report.excess.append(math.inf)
    else:
        report.excess.append(
            (best_allowed - optimum) / (abs(optimum) or 1) if differ(best_allowed, optimum, 1e-4) else 0.0
        )
    report.tightness += [
        big_m[b] / least for b, least in truth.smallest_valid_m.items() if _slack(truth) < least < math.inf
    ]


def _lost_solution(truth: GroundTruth, big_m: BigM) -> Counterexample | None:
    problem = f"{big_m.strategy} cuts off a feasible solution"
    found = [_too_small(truth, big_m, plan, truth.spans(plan), problem) for plan in truth.feasible]
    return max(filter(None, found), key=lambda c: (c.needed or 0) - (c.given or 0), default=None)


def _lost_optimum(truth: GroundTruth, big_m: BigM, best_allowed: float | None) -> Counterexample | None:
    plan = truth.best_plan
    if plan is None or not differ(best_allowed, truth.optimum, 1e-4):
        return None
    problem = (
        f"{big_m.strategy} cuts off every optimum: the least cost is {cost_text(truth.optimum)}, "
        f"and with these big-Ms it is {cost_text(best_allowed)}"
    )
    at_optimum = {branch: (mw, mw) for branch, mw in truth.feasible[plan].mismatch.items()}
    return _too_small(truth, big_m, plan, at_optimum, problem) or Counterexample(
        truth.grid, problem, plan, truth.max_open
    )


def _too_small(
    truth: GroundTruth, big_m: BigM, plan: OpenBranches, spans: dict[Id, Span], problem: str
) -> Counterexample | None:
    for branch, (least, most) in spans.items():
        estimate = big_m.estimates[branch]
        for given, needed in ((estimate.forward, most), (estimate.backward, -least)):
            if needed > tolerated(given, truth.problem.network):
                return Counterexample(truth.grid, problem, plan, truth.max_open, branch, given, needed)
    return None
