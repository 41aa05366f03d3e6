"""What the compiled sweep works on.

Branches are numbered by *place*: those that may open come first, in the order of the search. An *action* is a
row of the table of changes, so an opening has the number of its branch's place. A *segment* is
a stretch of a control's range with one cost curve. A *case* is a row of data: case 0 is
the scenarios' mean, and any further cases are the scenarios themselves.
"""

from typing import Any, NamedTuple, TypeVar

import numpy as np

from ots_framework.actions.table import SiteRules
from ots_framework.physics.factors.changes import Changes
from ots_framework.physics.factors.update import FlowArrays, UpdateStack

T = TypeVar("T", bound=tuple[Any, ...])
# The entries of `Work.cursor`.
DEPTH, SURVIVING, NEXT = 0, 1, 2


def uniform(arrays: T) -> T:
    """With each array writeable and in C order. Any other kind would be compiled for anew, in mid-solve."""
    parts = (
        np.require(part, requirements=["C", "W"]) if isinstance(part, np.ndarray) else np.array(part).item()
        for part in arrays
    )
    kind: Any = type(arrays)
    return kind(*parts)


class SegmentArrays(NamedTuple):
    """Cases × segments. One at p MW costs price·p + `curvature`·p², and `mw_per_price` is 1/(2·curvature).

    In the main island, `gain` @ p must equal the case's `demand`, give or take the `slack` that rounding
    leaves. `step` is a typical price.
    """

    low: np.ndarray
    high: np.ndarray
    curvature: np.ndarray
    mw_per_price: np.ndarray
    gain: np.ndarray
    demand: np.ndarray
    slack: float
    step: float


class ProblemArrays(NamedTuple):
    """What every bound reads. Each array that a helper is given makes it slower to compile."""

    flows: FlowArrays
    segments: SegmentArrays
    rules: SiteRules


class OutageArrays(NamedTuple):
    """Outage k owns the lost branches from `first[k]` on, and the transfers of power from `first_unit[k]` on.

    `place` and `stiffness` are the outages' rows of the table of changes, and `coupling` has the shift
    factors between each and the others of its outage. A plan may make no bridge of one that `must_be_meshed`.
    A transfer is a lost control, or a fixed change in one scenario. It has the `unit_flows` per unit of its
    size, with all closed. That is `unit_base` + `unit_per_mw` @ the segments', and is never over
    `unit_reach`.
    """

    first: np.ndarray
    place: np.ndarray
    stiffness: np.ndarray
    must_be_meshed: np.ndarray
    coupling: np.ndarray
    first_unit: np.ndarray
    unit_flows: np.ndarray
    unit_per_mw: np.ndarray
    unit_base: np.ndarray
    unit_reach: np.ndarray


class DualArrays(NamedTuple):
    """A pool of multipliers, tried in `order`. Each row is that dual's Lagrangian with all closed.

    It has a `price` for each segment, a `constant` for each case, and a `source_price` for an angle source
    in each branch. `branch_charge` is what a branch's limits take off the constant in case 0, and `magnitude`
    the scale of its rounding errors. `system_price` is where its last merit order ended, and the next starts.
    Dual d owns the terms from `first[d]` to `first[d + 1]`, sorted by outage. A term puts `weight` on
    the flow at a `place`, after an `outage` if that is not negative, and takes `charge` off each case.
    `coupling` has the shift factors between that branch and each that the outage takes.
    """

    order: np.ndarray
    price: np.ndarray
    constant: np.ndarray
    source_price: np.ndarray
    branch_charge: np.ndarray
    magnitude: np.ndarray
    system_price: np.ndarray
    first: np.ndarray
    place: np.ndarray
    outage: np.ndarray
    weight: np.ndarray
    coupling: np.ndarray
    charge: np.ndarray


class Task(NamedTuple):
    """Find the plans of `size` actions that may cost less than `cutoff`.

    The first `kept` are those in the stack, and the others come from number `first` on. A bound that cannot
    reach `floor` is not worked out in full. Survivors of the last call face only the first `new_duals`. The
    loop pauses after about `quota` merit orders.
    """

    kept: int
    first: int
    size: int
    cutoff: float
    floor: float
    new_duals: int
    quota: int


class Work(NamedTuple):
    """Where a sweep stands, and its scratch.

    The `stack` is the plan at hand, with its `action_cost` and `rule_use` at each depth. `cursor` is its
    depth, the number of `survivors` (−1 between parents), and the action to go on from. The survivors are the
    last actions that no dual has ruled out yet. Each has its best `bound`, and `met_every_dual` once it has;
    the first has a `scenario_bound` for each scenario too. `last_useful` is the dual that last ruled out each
    action. The `site_` arrays are for `site_bounds`, and the rest is one dual's Lagrangian for the plan.
    """

    stack: UpdateStack
    cursor: np.ndarray
    action_cost: np.ndarray
    rule_use: np.ndarray
    survivors: np.ndarray
    bound: np.ndarray
    met_every_dual: np.ndarray
    scenario_bound: np.ndarray
    last_useful: np.ndarray
    site_is_left: np.ndarray
    site_pivot: np.ndarray
    site_reach: np.ndarray
    price: np.ndarray
    trial_price: np.ndarray
    constant: np.ndarray
    level_weight: np.ndarray
    last_weight: np.ndarray
    last_constant: np.ndarray
    lost_block: np.ndarray
    lost_weight: np.ndarray
    lost_label: np.ndarray

    @classmethod
    def empty(cls, problem: ProblemArrays, changes: Changes, levels: int, most_lost: int) -> "Work":
        count, (cases, segments), sites = (
            changes.n_single,
            problem.segments.low.shape,
            len(problem.rules.fee),
        )
        actions = changes.first_row[sites]
        return cls(
            stack=UpdateStack.empty(
                problem.flows, levels, max(sites, 1), np.diff(changes.first_member).max(initial=1)
            ),
            cursor=np.zeros(3, int),
            action_cost=np.zeros(levels + 1),
            rule_use=np.zeros((levels + 1, len(problem.rules.limits))),
            survivors=np.zeros(actions + 1, int),
            bound=np.zeros(actions),
            met_every_dual=np.zeros(actions, bool),
            last_useful=np.zeros(actions, np.int32),
            site_is_left=np.zeros(sites, bool),
            site_pivot=np.zeros(sites),
            site_reach=np.zeros(sites),
            scenario_bound=np.zeros(max(cases - 1, 1)),
            price=np.zeros(segments),
            trial_price=np.zeros(segments),
            constant=np.zeros(cases),
            level_weight=np.zeros(levels),
            last_weight=np.zeros(count),
            last_constant=np.zeros(count),
            lost_block=np.zeros((most_lost, most_lost)),
            lost_weight=np.zeros(most_lost),
            lost_label=np.zeros(most_lost, np.int64),
        )
