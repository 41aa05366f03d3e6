"""Carry a plan back to the user's own network."""

import copy
import math
from typing import Any

from ots_framework.common.errors import InputError, by_name, warn
from ots_framework.grid.components import Branch
from ots_framework.grid.grid import Grid
from ots_framework.io.pandapower.dispatch import dispatch_in_pandapower
from ots_framework.io.pandapower.read import from_pandapower, open_in_pandapower
from ots_framework.io.pandapower.shifters import move_in_pandapower
from ots_framework.io.pandapower.split import split_in_pandapower
from ots_framework.io.pandapower.switches import close_in_pandapower
from ots_framework.io.powsybl.library import powsybl
from ots_framework.io.powsybl.source import PowsyblSource
from ots_framework.io.powsybl.switching import Switching
from ots_framework.io.pypsa.apply import (
    close_in_pypsa,
    dispatch_in_pypsa,
    move_in_pypsa,
    open_in_pypsa,
    split_in_pypsa,
)
from ots_framework.io.pypsa.files import copy_network
from ots_framework.io.pypsa.read import from_pypsa
from ots_framework.io.read import package_of
from ots_framework.problem.problem import Problem
from ots_framework.results.result import Result


def apply_plan(network: Any, result: Result) -> Any:
    """Carry out a plan on a copy of the user's own network.

    An opened branch is out of service in pandapower, removed in PyPSA, and disconnected in pypowsybl. Each
    split adds a bus for the second bar. In a node-breaker grid, the switches carry out the plan. A closed
    branch is in service with its switches closed, and a moved shifter is at its new tap or angle.

    The copy has the plan's dispatch: as set points in pandapower and pypowsybl, and as the snapshot's results
    in PyPSA. A held dispatch stays as it is. So does the network's own, with an `InputWarning`, if the result
    has scenarios, or is for another demand than that of a pandapower or PyPSA network.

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
        If the result has no plan, is for another network, or has an angle that the network cannot hold.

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
    if result.problem.scenarios:
        warn("each scenario has a dispatch of its own, so the network keeps the one that it has")
    is_dispatched = has_own_dispatch(result.problem)
    grid = result.after.dispatched_grid() if is_dispatched else result.grid.with_plan(result.plan)
    if package == "pypowsybl":
        switched = PowsyblSource.of_network(network).take_network()
        with powsybl("PowSyBl cannot switch the network"):
            Switching(switched).apply(grid)
        switched.per_unit, switched.nominal_apparent_power = network.per_unit, network.nominal_apparent_power
        return switched
    if is_dispatched and result.shed:
        warn("the plan's dispatch sheds demand, so the network keeps its own dispatch and demand")
        is_dispatched = False
    if package == "pandapower":
        _check_branches(own := from_pandapower(network, need_costs=False), result)
        close_in_pandapower(switched := copy.deepcopy(network), result.grid, result.close_branches)
        split_in_pandapower(switched, result.grid.with_plan(result.splits))
        open_in_pandapower(switched, result.open_branches)
        if is_dispatched := is_dispatched and _takes_dispatch(own, result.grid):
            dispatch_in_pandapower(switched, grid)
        move_in_pandapower(
            switched, _moved(grid, result, is_dispatched), {b.id: b.shift for b in own.branches}
        )
        return switched
    labels = [str(label) for label in network.snapshots]
    at = labels.index(grid.snapshot) if grid.snapshot in labels else None
    _check_branches(own := from_pypsa(network, None if at is None else labels[at], need_costs=False), result)
    split_in_pypsa(switched := copy_network(network), result.grid.with_plan(result.splits))
    close_in_pypsa(switched, result.close_branches)
    if is_dispatched and at is None and len(labels) > 1:
        warn("the result names none of the network's snapshots, so the network keeps its own dispatch")
        is_dispatched = False
    is_dispatched = is_dispatched and _takes_dispatch(own, result.grid)
    move_in_pypsa(switched, {b.id: b.shift for b in _moved(grid, result, is_dispatched)}, at)
    open_in_pypsa(switched, result.open_branches)
    if is_dispatched:
        dispatch_in_pypsa(switched, grid, at or 0)
    return switched


def _moved(grid: Grid, result: Result, is_dispatched: bool) -> list[Branch]:
    """The shifters that the plan moves, and those that its dispatch does if that is carried out."""
    tapped = {tap.branch for tap in result.taps}
    return [b for b in grid.branches if b.id in tapped or (is_dispatched and b.shift_range and b.in_service)]


def has_own_dispatch(problem: Problem) -> bool:
    """Whether a plan comes with one dispatch that is not the file's. A slack bus changes no set point."""
    return not problem.scenarios and (not problem.hold_dispatch or problem.slack == "distributed")


def _check_branches(own: Grid, result: Result) -> None:
    ends = {branch.id: (branch.from_bus, branch.to_bus) for branch in own.branches}
    moved = *(tap.branch for tap in result.taps), *(b for split in result.splits for b in split.branches)
    used = map(result.grid.branch, [*result.open_branches, *result.close_branches, *moved])
    if foreign := [branch.id for branch in used if ends.get(branch.id) != (branch.from_bus, branch.to_bus)]:
        raise InputError(
            f"the plan is for another network: this one has no such {by_name('branch', foreign)}"
        )


def _takes_dispatch(own: Grid, solved: Grid) -> bool:
    """Whether the network has the units and the demands that were solved for. It warns if not."""
    demand = {bus.id: bus.demand for bus in own.buses}
    if (own.network.generator_ids, own.network.link_ids) == (
        solved.network.generator_ids,
        solved.network.link_ids,
    ) and all(math.isclose(bus.demand, demand.get(bus.id, 0.0), abs_tol=1e-6) for bus in solved.buses):
        return True
    warn("the plan's dispatch is for other demands or units than the network's, so the network keeps its own")
    return False
