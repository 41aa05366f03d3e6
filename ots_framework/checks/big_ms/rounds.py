"""The work of a check: searches for witnesses and attempts at proofs, in rounds of growing effort."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from itertools import count

import attrs

from ots_framework.actions.plan import Plan
from ots_framework.checks.big_ms.angle_lp import sides
from ots_framework.checks.big_ms.proofs import cannot_open, ceilings, plans_in_doubt
from ots_framework.checks.big_ms.verdicts import Verdicts
from ots_framework.checks.big_ms.widening import WideningSearch
from ots_framework.common.errors import OutOfTime
from ots_framework.common.runtime import Deadline, Progress
from ots_framework.models.big_m_values import Validity
from ots_framework.strategies.context import Context

# Shares of the time: the most for the ceilings, and what is kept back to confirm the last witnesses.
_CEILING_SHARE, _CONFIRMATION_SHARE = 0.3, 0.05
# The most plans that are enumerated for one branch in the first round, and the growth of that per round.
_PLANS_ENUMERATED, _GROWTH = 500, 3
# The check ends early after so many rounds in a row that decide no branch.
_IDLE_ROUNDS = 4


def decide(verdicts: Verdicts, context: Context, known_plans: Sequence[Plan] = ()) -> None:
    """Fill in `verdicts` by the deadline of `context`, on its threads. `known_plans` have a dispatch."""
    deadline = context.deadline
    _confirm_new_needs(verdicts, deadline)
    verdicts.apply_ceilings(ceilings(context.until(deadline.within(_CEILING_SHARE * deadline.remaining))))
    big_m, problem = verdicts.big_m, verdicts.needs.problem
    if problem.budget == 0:
        verdicts.prove_all("no branch may open")
        return
    if (
        big_m.validity is Validity.KEEPS_ALL
        and not big_m.is_claim
        and big_m.proves(problem, problem.max_open)
    ):
        verdicts.prove_all("the proof of this built-in strategy")
    searching = context.until(deadline.within((1 - _CONFIRMATION_SHARE) * deadline.remaining))
    _Rounds(verdicts, searching, known_plans).run()
    if searching.deadline.expired and verdicts.undecided():
        verdicts.notes.append("the search was stopped; more time may decide some of the unknown branches")
    _confirm_new_needs(verdicts, deadline)
    for branch in verdicts.branches:
        if not deadline.expired:
            verdicts.confirm(branch)


def _confirm_new_needs(verdicts: Verdicts, deadline: Deadline) -> None:
    """A plan that was found for one branch is often a witness for others, at the price of one LP each."""
    for branch in verdicts.unconfirmed():
        if not deadline.expired and branch not in verdicts.witnesses:
            verdicts.confirm(branch)


@attrs.frozen
class _Rounds:
    verdicts: Verdicts
    context: Context
    known_plans: Sequence[Plan]

    def run(self) -> None:
        verdicts, idle = self.verdicts, 0
        for attempt in count():
            undecided, name = verdicts.undecided(), f"round {attempt + 1}"
            self._for_each(
                verdicts.by_suspicion(undecided), partial(self._widen, attempt), f"witnesses, {name}"
            )
            self._for_each(verdicts.undecided(), partial(self._prove, attempt), f"proofs, {name}")
            self._for_each(self._worth_widening(attempt, undecided), partial(self._widen, attempt), "needs")
            left = verdicts.undecided()
            idle = idle + 1 if left == undecided else 0
            if self.context.deadline.expired or idle == _IDLE_ROUNDS or (attempt and not left):
                return

    def _worth_widening(self, attempt: int, widened: list[int]) -> list[int]:
        """Decided branches get a search too. One tests a proof, and a second raises a witness's factor."""
        chosen = {0: self.verdicts.branches, 1: list(self.verdicts.witnesses)}.get(attempt, [])
        return [branch for branch in chosen if branch not in widened]

    def _for_each(self, branches: list[int], work: Callable[[int], None], phase: str) -> None:
        context, finished = self.context, count(1)

        def run(branch: int) -> None:
            with suppress(OutOfTime):
                context.deadline.check()
                work(branch)
                self.verdicts.confirm(branch)
                _confirm_new_needs(self.verdicts, context.deadline)
                context.progress(Progress(phase, next(finished), len(branches)))

        # Threads are enough: most of the time is spent in HiGHS, which releases the GIL.
        with ThreadPoolExecutor(context.threads) as pool:
            list(pool.map(run, branches))

    def _widen(self, attempt: int, branch: int) -> None:
        needs, context = self.verdicts.needs, self.context
        for side in sides(branch):
            WideningSearch(needs, side, attempt, context.seed, self.known_plans, context.deadline).run()
        if not context.deadline.expired:
            self.verdicts.searched.add(branch)

    def _prove(self, attempt: int, branch: int) -> None:
        verdicts, needs, deadline = self.verdicts, self.verdicts.needs, self.context.deadline
        has_opened = any(map(needs.plan, sides(branch)))
        if attempt == 0 and not has_opened and cannot_open(needs.problem, branch, deadline):
            verdicts.prove(branch, "the demand cannot be met while it is open")
            return
        most = _PLANS_ENUMERATED * _GROWTH**attempt
        plans = plans_in_doubt(needs.problem, self.context, branch, partial(verdicts.covers, branch), most)
        if plans is None:
            return
        for plan in plans:
            for side in sides(branch):
                needs.measure(plan, side, deadline)
            if verdicts.is_exceeded(branch):
                return
        verdicts.prove(branch, "every allowed plan was checked, by its shortest detour or by an LP")
