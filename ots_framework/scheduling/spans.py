"""The best schedule for periods whose dispatches are independent.

N changes cut the day into N + 1 spans, each with one plan, and a span costs at least the sum of any parts of
it. So solve each period, find the best cuts on those bounds, solve the spans that these cuts make or the
parts that decide them, and repeat until the best cuts are proven.
"""

import math
from contextlib import suppress
from copy import deepcopy

import numpy as np

from ots_framework.actions.plan import Plan
from ots_framework.common.errors import OutOfTime
from ots_framework.common.runtime import Deadline
from ots_framework.problem.day import Span, spans_of
from ots_framework.results.result import relative_gap
from ots_framework.scheduling.cuts import SpanTable, added
from ots_framework.scheduling.parts import Parts
from ots_framework.scheduling.rewired_spans import RewiredSpans

# The shares of the time that is left: for one pass over the day, for the only pass, and for pricing plans.
_PASS_SHARE, _ONLY_PASS_SHARE, _PRICING_SHARE = 0.45, 0.9, 0.25
_LEAST_SECONDS, _SPANS_PER_THREAD = 0.5, 3
# Solvers cannot tell costs apart that differ by less than this share.
_NOISE = 1e-7
# Starting a solve takes about as long as so many more periods in it would.
_SETUP_PERIODS, _HUGE = 4, 1e300


def is_within(gap: float, cost: float, bound: float, fixed_cost: float) -> bool:
    if math.isinf(cost) or math.isinf(bound):
        return bound == math.inf
    reached = relative_gap(cost, bound, fixed_cost)
    return cost - bound <= _NOISE * (1 + abs(cost - fixed_cost)) or (reached is not None and reached <= gap)


class SpanSearch:
    def __init__(self, parts: Parts, gap: float) -> None:
        self._parts, self._day, self._gap = parts, parts.day, gap
        self.rewired = RewiredSpans(parts)
        # The bounds, but with the best known cost for a span that nothing more will be proven about.
        self._guesses = deepcopy(parts.bounds)
        self._tried: set[Span] = set()
        self._ran_out: set[Span] = set()
        # Where the gaps of the spans do not add up to that of the day, they are solved again to less.
        self._span_gap = gap

    def is_settled(self, most_changes: int) -> bool:
        parts = self._parts
        cost, _ = parts.best_schedule(most_changes)
        return is_within(self._gap, cost, parts.least_cost(most_changes), parts.fixed_cost(self._day.whole))

    def begin(self, start: Plan | None, deadline: Deadline) -> None:
        parts, day = self._parts, self._day
        parts.examine_as_given(deadline)
        self._guesses = deepcopy(parts.bounds)
        if start:
            parts.price([start], day.whole, deadline)
            parts.enter(start)

    def run(self, most_changes: int, deadline: Deadline) -> None:
        """It may be run for several numbers of changes, each of which gains from the others."""
        parts, day = self._parts, self._day
        is_one_pass = most_changes == 0 or (most_changes == len(day) - 1 and not day.change_cost)
        share = _ONLY_PASS_SHARE if is_one_pass else _PASS_SHARE
        with suppress(OutOfTime):
            if most_changes:
                # The plans of a few periods are tried in all, so that a short time limit has a good schedule.
                alone = spans_of(range(len(day)))
                first = alone[len(day) // 4 :: max(len(day) // 2, 1)]
                self._solve(first, share * len(first) / len(day), deadline)
                parts.price_pool(deadline)
                self._solve(alone, share, deadline)
            while not self.is_settled(most_changes) and not deadline.expired:
                parts.price_pool(deadline.within(_PRICING_SHARE * deadline.remaining))
                if spans := self._next_spans(most_changes):
                    self._solve(spans, share, deadline)
                elif self._starts_again(most_changes):
                    share = _ONLY_PASS_SHARE
                else:
                    return

    def _next_spans(self, most_changes: int) -> list[Span]:
        """Those that the next rounds would solve, if no span had a better plan than is known."""
        parts, fee, expected = self._parts, self._day.change_cost, deepcopy(self._guesses)
        cost, fixed_cost = parts.best_schedule(most_changes)[0], parts.fixed_cost(self._day.whole)
        chosen: list[Span] = []
        while len(chosen) < _SPANS_PER_THREAD * parts.threads:
            least, spans = expected.best_cuts(most_changes, fee)
            untried = [span for span in spans if span not in self._tried and span not in chosen]
            if not untried or (chosen and is_within(self._gap, cost, least, fixed_cost)):
                break
            for span in untried:
                if self._is_met(span):
                    self._note_tried(span, ran_out=False)
                else:
                    span = self._telling_part(span, expected, cost - least, {*self._tried, *chosen})
                    chosen.append(span)
                expected.raise_to(span, self._guess(span))
        return chosen

    def _telling_part(self, span: Span, expected: SpanTable, enough: float, taken: set[Span]) -> Span:
        """The part whose best known cost, once proven, would raise the span's bound most for its length.

        A short one is quicker to solve, and bounds more of the other spans. No rise counts beyond `enough`.
        """
        if not math.isfinite(expected[span]):
            return span
        edges, costs = slice(span.start, span.stop + 1), self._parts.costs
        before, after = expected.values[span.start, edges], expected.values[edges, span.stop]
        rise = added(added(before[:, None], costs.values[edges, edges]), after) - expected[span]
        starts, stops = np.nonzero(np.triu(rise > _NOISE * abs(expected[span]), 1))
        worth = np.minimum(rise[starts, stops], min(enough, _HUGE)) / (stops - starts + _SETUP_PERIODS)
        parts = (Span(span.start + int(starts[at]), span.start + int(stops[at])) for at in np.argsort(-worth))
        return next((part for part in parts if part not in taken), span)

    def _starts_again(self, most_changes: int) -> bool:
        """Once the best guess is tried: with more time for the spans that lacked it, or to a smaller gap."""
        _, spans = self._parts.bounds.best_cuts(most_changes, self._day.change_cost)
        if self._ran_out:
            self._tried, self._ran_out = self._tried - self._ran_out, set()
        elif self._span_gap > max(self._gap / 100, _NOISE) and all(map(self._is_met, spans)):
            self._span_gap, self._tried = self._span_gap / 20, set()
        else:
            return False
        self._guesses = deepcopy(self._parts.bounds)
        for span in self._tried:
            self._guesses.raise_to(span, self._guess(span))
        return True

    def _is_met(self, span: Span) -> bool:
        parts = self._parts
        return is_within(self._span_gap, parts.costs[span], parts.bounds[span], parts.fixed_cost(span))

    def _guess(self, span: Span) -> float:
        return self._parts.bounds[span] if self._is_met(span) else self._parts.costs[span]

    def _solve(self, spans: list[Span], share: float, deadline: Deadline) -> None:
        parts, spans = self._parts, [span for span in spans if span not in self._tried]
        runs = [run for span in spans if not self._is_met(span) for run in parts.runs_in(span)]
        runs = [run for run in runs if run not in self._tried and not self._is_met(run)]
        seconds, periods = share * deadline.remaining, sum(len(run.periods) for run in runs)
        each = {
            run: max(seconds * min(parts.threads * len(run.periods) / periods, 1.0), _LEAST_SECONDS)
            for run in runs
        }
        for run, solved in parts.solve(each, self._span_gap, deadline):
            self._note_tried(run, solved.ran_out)
        for span in spans:
            own = deadline.within(share * deadline.remaining)
            if len(parts.runs_in(span)) > 1 and not self._is_met(span):
                with suppress(OutOfTime):
                    self.rewired.solve(span, self._span_gap, own, self._is_met)
            self._note_tried(span, own.expired)

    def _note_tried(self, span: Span, ran_out: bool) -> None:
        self._tried.add(span)
        self._ran_out |= {span} if ran_out else set()
        self._guesses.raise_to(span, self._guess(span))
