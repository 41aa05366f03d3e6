"""The one update that turns the shift factors of a topology into those of another.

Let S hold the flow on each branch per radian of an angle source in each branch. It is symmetric, and may be
followed by columns for injections. Free an angle along a signed set `a` of branch ends, and force the power
that crosses there to be W. Then

    S′ = S − (S a)(aᵀS − W) / (aᵀS a).

An opening and an outage are both the case of one branch and W = 0. In a bus split, `a` holds the ends that
move and W is what the moved units and demand inject. The pivot aᵀS a is 0 if the grid falls apart. The update
is written here for several changes at once and for one outage. `updated_flows` and `compiled_update` take one
row of the table of `changes` at a time.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

# An update may lose six of the table's digits. Beyond that, a topology is factorised anew.
LEAST_PIVOT = 1e-6

# Branches, and for each the sign of a flow that leaves the bus or bar.
Ends = tuple[np.ndarray, np.ndarray]


def block_update(
    rows_of: Callable[[np.ndarray], np.ndarray], opened: np.ndarray, moved: Sequence[Ends] = ()
) -> tuple[np.ndarray, np.ndarray] | None:
    """(U, V) such that S − UᵀV is S′; None if that would be inaccurate. `rows_of` reads S.

    The `opened` branches are open, and each set of `moved` ends is on a bar of its own.
    """
    own, theirs = rows_of(opened), [rows_of(branches) for branches, _ in moved]
    rows = np.vstack([own, *(signs @ ends for (_, signs), ends in zip(moved, theirs, strict=True))])
    inner = np.column_stack([rows[:, opened], *(rows[:, branches] @ signs for branches, signs in moved)])
    roots = [np.sqrt(np.abs(part).max(axis=1, initial=1e-300)) for part in (own, *theirs)]
    root = np.append(roots[0], [ends.sum() for ends in roots[1:]])
    pivots = np.linalg.svd(inner / root / root[:, None], compute_uv=False)
    return None if pivots.min(initial=1) < LEAST_PIVOT else (rows, np.linalg.solve(inner, rows))


def to_outage_factors(rows: np.ndarray, lost: np.ndarray, stiffness: np.ndarray | float = 0.0) -> np.ndarray:
    """Turn S's `rows` of the `lost` branches, in place, into the share of each one's flow that others take.

    `stiffness` is the inverse of a reactance that the outage puts in series; 0 if the whole branch goes.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        rows *= -1 / (rows[np.arange(len(lost)), lost] + stiffness)[:, None]
    return rows


class FlowArrays(NamedTuple):
    """With all closed, flow = `base`[:, case] + `per_mw` @ outputs + `shift_factors`ᵀ @ sources.

    Without splits, `shift_factors` has rows only for the branches that may open, which come first. With them,
    `per_mw`, `base` and `reach` go on with a row for each injection that can move. `pivot` is S's diagonal
    and `scale` each row's size. In case 0 each output is within `half_range` of its `middle`, so no flow is
    larger than `reach`. `error` is the relative error to allow for in all of these. A set of branches is a
    cut if their `label`s XOR to 0.
    """

    shift_factors: np.ndarray
    per_mw: np.ndarray
    base: np.ndarray
    pivot: np.ndarray
    scale: np.ndarray
    middle: np.ndarray
    half_range: np.ndarray
    reach: np.ndarray
    label: np.ndarray
    error: float


class UpdateStack(NamedTuple):
    """A topology as a stack of updates. A level is a step of Gaussian elimination: a `change` at a `site`.

    Its `n_members` are rows of the flows, each a `member` with a `sign`. The first `n_ends` make up `a`.
    `row`, `per_mw` and `base` are their signed sums just before, and `coupling` is aᵀ times each earlier row.
    `inverse` is 1 over the pivot, and `carried` the most power that then crosses; `multiplier` is scratch.
    `is_open` is by branch, and `is_taken` by site.
    The last four have a row for each depth from 0: each branch's `pivot`, `reach` and `label`, and the
    `growth` of rounding errors.
    """

    change: np.ndarray
    site: np.ndarray
    member: np.ndarray
    sign: np.ndarray
    n_members: np.ndarray
    n_ends: np.ndarray
    coupling: np.ndarray
    is_open: np.ndarray
    is_taken: np.ndarray
    row: np.ndarray
    per_mw: np.ndarray
    base: np.ndarray
    inverse: np.ndarray
    carried: np.ndarray
    multiplier: np.ndarray
    pivot: np.ndarray
    reach: np.ndarray
    label: np.ndarray
    growth: np.ndarray

    @classmethod
    def empty(cls, flows: FlowArrays, levels: int, n_sites: int, most_members: int) -> "UpdateStack":
        width = flows.shift_factors.shape[1]
        return cls(
            change=np.zeros(levels, int),
            site=np.zeros(levels, int),
            member=np.zeros((levels, most_members), int),
            sign=np.ones((levels, most_members)),
            n_members=np.ones(levels, int),
            n_ends=np.ones(levels, int),
            coupling=np.zeros((levels, levels)),
            is_open=np.zeros(len(flows.label), bool),
            is_taken=np.zeros(n_sites, bool),
            row=np.zeros((levels, width)),
            per_mw=np.zeros((levels, flows.per_mw.shape[1])),
            base=np.zeros((levels, flows.base.shape[1])),
            inverse=np.zeros(levels),
            carried=np.zeros(levels),
            multiplier=np.zeros(levels),
            pivot=np.tile(flows.pivot[:width], (levels + 1, 1)),
            reach=np.tile(flows.reach[:width], (levels + 1, 1)),
            label=np.tile(flows.label[:width], (levels + 1, 1)),
            growth=np.ones(levels + 1),
        )
