"""Couplers in a case that MATPOWER is to load. It has no switches, and divides by every reactance."""

import attrs

from ots_framework.grid.components import Branch
from ots_framework.grid.grid import Grid
from ots_framework.io.matpower.case import MatpowerCase
from ots_framework.io.matpower.columns import COLUMN

# Per unit. It moves no flow by 0.01 MW, and leaves a power flow eight digits.
_CLOSED_COUPLER = 1e-8


def with_couplers_as_branches(grid: Grid) -> Grid:
    """What has been closed with no reactance gets a tiny one. Another format's open couplers are left out."""
    is_own = isinstance(grid.source, MatpowerCase)
    status = grid.source.table("branch")[:, COLUMN["BR_STATUS"]] if is_own else ()
    were_open = {row for row, is_closed in enumerate(status, 1) if not is_closed}

    def written(branch: Branch) -> Branch:
        merges = branch.in_service and not branch.reactance and (branch.is_coupler or branch.id in were_open)
        return attrs.evolve(branch, reactance=_CLOSED_COUPLER) if merges else branch

    kept = (branch for branch in grid.branches if is_own or branch.in_service or not branch.is_coupler)
    return attrs.evolve(grid, branches=map(written, kept))
