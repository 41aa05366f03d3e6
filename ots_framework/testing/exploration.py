"""Run a property over random cases, and shrink the first failure."""

import math
from collections.abc import Callable, Hashable
from typing import TypeVar

import hypothesis
from hypothesis import strategies as st

from ots_framework.common.errors import describe
from ots_framework.common.runtime import Deadline
from ots_framework.common.validation import check_whole
from ots_framework.grid.grid import Grid
from ots_framework.testing.counterexample import CheckFailed, Counterexample

T = TypeVar("T", bound=Hashable)

BUDGETS = st.sampled_from([None, None, 1, 2])
_SHRINK_SECONDS = 20.0


class _Found(Exception):
    pass


def explore(
    cases: st.SearchStrategy[tuple[Grid, T]],
    inspect: Callable[[Grid, T], Counterexample | None],
    examples: int,
    seed: int,
) -> None:
    """Raise `CheckFailed` if `inspect` finds fault with any case, or raises on one."""
    __tracebackhide__ = True
    check_whole("examples", examples, 1)
    check_whole("seed", seed)
    # Each case is inspected once: shrinking repeats itself, and the subject may not be repeatable.
    verdicts: dict[tuple[Grid, T], tuple[Counterexample | None, Exception | None]] = {}
    failures: list[tuple[Counterexample, Exception | None]] = []
    shrinking = Deadline()

    @hypothesis.seed(seed)
    @hypothesis.settings(
        max_examples=examples,
        database=None,
        deadline=None,
        derandomize=False,
        phases=[hypothesis.Phase.generate, hypothesis.Phase.shrink],
        report_multiple_bugs=False,
        suppress_health_check=list(hypothesis.HealthCheck),
        verbosity=hypothesis.Verbosity.quiet,
    )
    @hypothesis.given(cases)
    def holds(case: tuple[Grid, T]) -> None:
        nonlocal shrinking
        if case not in verdicts and not shrinking.expired:
            try:
                verdicts[case] = inspect(*case), None
            except Exception as error:
                verdicts[case] = Counterexample(case[0], f"it raised {describe(error)}"), error
        counterexample, cause = verdicts.get(case, (None, None))
        if counterexample:
            shrinking = shrinking if failures else Deadline(_SHRINK_SECONDS)
            failures.append((counterexample, cause))
            raise _Found

    try:
        holds()
    except _Found:
        raise CheckFailed(failures[-1][0]) from failures[-1][1]


def differ(value: float | None, truth: float | None, tolerance: float = 1e-5) -> bool:
    if value is None or truth is None:
        return value is not truth
    return not math.isclose(value, truth, rel_tol=tolerance, abs_tol=10 * tolerance)


def cost_words(cost: float | None) -> str:
    return "infeasible" if cost is None else f"{cost:.8g}"
