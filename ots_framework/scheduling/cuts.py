"""Where to cut a day into spans, given a figure for each span."""

from itertools import pairwise

import numpy as np

from ots_framework.problem.day import Span


def added(first: np.ndarray | float, second: np.ndarray | float) -> np.ndarray:
    """A part that has no plan outweighs one that has no bound."""
    with np.errstate(invalid="ignore"):
        total = np.add(first, second)
    return np.where(np.isnan(total), np.inf, total)


class SpanTable:
    """`values[start, stop]` for every span of so many periods."""

    def __init__(self, count: int, value: float) -> None:
        self.values = np.full((count + 1, count + 1), value)
        self.values[np.tril_indices(count + 1, -1)] = np.inf
        np.fill_diagonal(self.values, 0.0)

    def __getitem__(self, span: Span) -> float:
        return float(self.values[span])

    def raise_to(self, span: Span, bound: float) -> None:
        """For bounds: any span around this one costs at least the sum of its three parts."""
        if bound > self[span]:
            values, (start, stop) = self.values, span
            around = added(added(values[: start + 1, start, None], bound), values[stop, stop:])
            np.maximum(values[: start + 1, stop:], around, out=values[: start + 1, stop:])

    def best_cuts(self, most_changes: int, change_cost: float) -> tuple[float, list[Span]]:
        """The least sum over spans that cover the day, with the changes between them, and those spans."""
        count = len(self.values) - 1
        steps = self.values + change_cost
        steps[0] = self.values[0]
        np.fill_diagonal(steps, np.inf)
        least, edges = steps[0].copy(), [count]
        if most_changes >= count - 1:
            before = np.zeros(count + 1, int)
            least[0] = 0.0
            for stop in range(1, count + 1):
                ways = added(least[:stop], steps[:stop, stop])
                before[stop], least[stop] = ways.argmin(), ways.min()
            while edges[-1]:
                edges.append(int(before[edges[-1]]))
        else:
            layers = []
            for _ in range(most_changes):
                least[0] = 0.0
                ways = added(least[:, None], steps)
                layers.append(ways.argmin(axis=0))
                least = ways.min(axis=0)
            for before in reversed(layers):
                edges.append(int(before[edges[-1]]))
        return float(least[count]), [Span(*ends) for ends in pairwise(sorted({0, *edges}))]


def sums_over_spans(costs: np.ndarray) -> np.ndarray:
    """The values of a `SpanTable` for one plan, from its cost in each period. That may be infinite."""
    is_missing = np.isinf(costs)
    sums, missing = (np.append(0, np.cumsum(own)) for own in (np.where(is_missing, 0.0, costs), is_missing))
    is_whole = np.triu(missing == missing[:, None])
    return np.where(is_whole, sums - sums[:, None], np.inf)
