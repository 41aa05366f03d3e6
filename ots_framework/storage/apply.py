"""Carry a plan back to the user's own network."""

import copy
from typing import Any

from ots_framework.common.errors import InputError, by_name
from ots_framework.io.pandapower.read import from_pandapower, open_in_pandapower
from ots_framework.io.pandapower.split import split_in_pandapower
from ots_framework.io.powsybl.library import powsybl
from ots_framework.io.powsybl.source import PowsyblSource
from ots_framework.io.powsybl.switching import Switching
from ots_framework.io.pypsa.files import copy_network, open_in_pypsa, split_in_pypsa
from ots_framework.io.pypsa.read import from_pypsa
from ots_framework.io.read import package_of
from ots_framework.results.result import Result


def apply_plan(network: Any, result: Result) -> Any:
    """Carry out a plan on a copy of the user's own network.

    An opened branch is out of service in pandapower, removed in PyPSA, and disconnected in pypowsybl. Each
    split adds a bus for the second bar. In a node-breaker grid, the switches carry out the plan.

    Parameters
    ----------
    network : pandapower, PyPSA or pypowsybl network
        The network that the result's grid was read from.
    result : Result
        What `solve` returned. It must have a plan.

    Returns
    -------
    network
        A switched copy, of the same kind.

    Raises
    ------
    InputError
        If the result has no plan, or is for another network.

    Examples
    --------
    >>> import ots_framework as ots, pandapower.networks
    >>> net = pandapower.networks.case5()
    >>> switched = ots.apply_plan(net, ots.solve(ots.read_grid(net), max_open=1))
    >>> int(net.line.in_service.sum()), int(switched.line.in_service.sum())
    (6, 5)
    """
    result.require_plan()
    if (package := package_of(network)) is None:
        raise InputError(
            f"a plan applies to a pandapower, PyPSA or pypowsybl network, not a {type(network).__name__}; "
            "a Grid has with_plan"
        )
    if package == "pypowsybl":
        switched = PowsyblSource.of_network(network).take_network()
        with powsybl("PowSyBl cannot switch the network"):
            Switching(switched).apply(result.grid.with_plan(result.plan))
        switched.per_unit, switched.nominal_apparent_power = network.per_unit, network.nominal_apparent_power
        return switched
    read = from_pandapower if package == "pandapower" else from_pypsa
    ends = {
        branch.id: (branch.from_bus, branch.to_bus) for branch in read(network, need_costs=False).branches
    }
    opened = map(result.grid.branch, [*result.open_branches, *(b for s in result.splits for b in s.branches)])
    if foreign := [branch.id for branch in opened if ends.get(branch.id) != (branch.from_bus, branch.to_bus)]:
        raise InputError(
            f"the plan is for another network: this one has no such {by_name('branch', foreign)}"
        )
    split_grid = result.grid.with_plan(result.splits)
    if package == "pandapower":
        split_in_pandapower(switched := copy.deepcopy(network), split_grid)
        open_in_pandapower(switched, result.open_branches)
    else:
        split_in_pypsa(switched := copy_network(network), split_grid)
        open_in_pypsa(switched, result.open_branches)
    return switched
