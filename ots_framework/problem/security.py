"""Which outages a dispatch must withstand."""

import math

import attrs
import numpy as np

from ots_framework.common.errors import InputError, listing
from ots_framework.common.validation import check_positive
from ots_framework.grid.components import Id
from ots_framework.grid.contingencies import ONE_CIRCUIT, Outages
from ots_framework.grid.grid import Grid
from ots_framework.problem.rules import id_tuple


@attrs.frozen
class Security:
    """Preventive N-1 security: one dispatch must hold after any one of `outages` (branch ids).

    None stands for every outage that does not island the input grid, with a branch of several
    circuits losing one of them. In a list, "ID#1" is one circuit of a branch, and "ID" all of it.
    After an outage the limit is `emergency_factor` times the normal rating, or else the grid's own
    emergency rating. No plan may let one of the outages split the grid.

    >>> import ots_framework as ots
    >>> problem = ots.Problem(ots.read_grid("paper7"), security=ots.Security([5]))
    >>> round(ots.opf(problem).cost, 2)
    4.0
    """

    outages: tuple[Id, ...] | None = attrs.field(default=None, converter=attrs.converters.optional(id_tuple))
    emergency_factor: float | None = None

    def __attrs_post_init__(self) -> None:
        if self.emergency_factor is not None:
            check_positive("emergency_factor", self.emergency_factor)
            if self.emergency_factor == math.inf:
                raise InputError("emergency_factor must be finite")

    def outages_of(self, grid: Grid) -> Outages:
        network = grid.network
        if self.outages is None:
            return Outages.all_survivable(network)
        lost = set()
        for label in self.outages:
            stem, is_circuit = str(label).removesuffix(ONE_CIRCUIT), False
            if stem != str(label) and all(str(label) != str(branch.id) for branch in grid.branches):
                label, is_circuit = stem, grid.branch(stem).circuits > 1
            if (at := network.branch_position.get(grid.branch(label).id)) is not None:
                lost.add((at, is_circuit))
        branches, one_circuit = np.array(sorted(lost), dtype=int).reshape(-1, 2).T
        outages = Outages(network, branches, one_circuit.astype(bool))
        if (islanding := outages.splitting(network.closed())).any():
            raise InputError(
                f"the outage of branch {listing(network.ids(branches[islanding]))} islands the grid as "
                "given, so no plan is secure against it"
            )
        return outages
