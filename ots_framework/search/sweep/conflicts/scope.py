"""Which problems conflicts can be confirmed for."""

import numpy as np

from ots_framework.physics.factors.shift_factors import ShiftFactors
from ots_framework.problem.features import FURTHER_ACTIONS, in_words
from ots_framework.search.simplex.window import WHOLE_GRID_BRANCHES, fits_whole
from ots_framework.search.state.search_state import SearchState
from ots_framework.search.sweep.context import SweepContext

# As a multiple of the demand. The curves of the simplex go on well past that.
_LARGEST_FLOW = 400.0
_UNDETERMINED = "flows that the reactances do not determine"


def conflicts_may_pay(state: SearchState) -> bool:
    """They see the intact grid at the scenarios' mean, which leaves too many plans to the sweep otherwise."""
    return not (state.problem.security or state.problem.scenarios or obstacle_to_conflicts(state))


def obstacle_to_conflicts(state: SearchState) -> str | None:
    """What keeps the enumeration from branching on conflicts, if anything."""
    problem = state.problem
    if further := problem.features & FURTHER_ACTIONS:
        return in_words(further)
    if problem.overload_measure == "worst":
        return 'overload_measure="worst"'
    if not state.oracle.is_dc_opf:
        return "an oracle that does not claim is_dc_opf"
    if not fits_whole(problem.network):
        return f"over {WHOLE_GRID_BRANCHES} branches"
    network = problem.intact.network
    largest = np.abs([network.limits.flow_min, network.limits.flow_max]).max(axis=0)
    most_flow = _LARGEST_FLOW * (np.abs(network.load).sum() + network.base_mva)
    if len(unlimited := np.flatnonzero(~network.limits.proven | (largest > most_flow))):
        branch = network.branch_ids[unlimited[0]]
        return f"a flow that no hard rating keeps to the size of the grid, as on branch {branch!r}"
    least, most = network.control_reach
    if not ((least >= network.costs.lowest) & (most <= network.costs.highest)).all():
        return "units that nothing limits"
    return None if ShiftFactors.of(network) else _UNDETERMINED


def obstacle_to_sweeps(state: SearchState) -> str | None:
    """The last check, which takes the shift factors of the whole grid."""
    return None if SweepContext.of(state).actions else _UNDETERMINED
