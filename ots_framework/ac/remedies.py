"""Does each remedy hold in an AC power flow?"""

import math
from functools import partial

import attrs
import numpy as np

from ots_framework.ac.check import ACState, ac_state
from ots_framework.common.errors import by_name
from ots_framework.common.in_time import in_time
from ots_framework.common.runtime import (
    Deadline,
    Progress,
    ProgressCallback,
    cancel_on_interrupt,
    ignore_progress,
)
from ots_framework.common.validation import check_positive
from ots_framework.grid.components import Generator
from ots_framework.grid.grid import Grid
from ots_framework.io.ac_data import require_ac_data
from ots_framework.oracles.warm import opf
from ots_framework.physics.factors.outages import Outage
from ots_framework.problem.problem import Problem
from ots_framework.problem.widened import grid_after
from ots_framework.results.remedies import Remedies, Remedy, RemedyInAC

# A smaller share of a limit is no overload.
_TOLERANCE = 1e-4


def verify_ac(
    found: Remedies, *, time_limit: float = math.inf, progress: ProgressCallback = ignore_progress
) -> Remedies:
    """Check each remedy by AC power flows after its outage, with it and without.

    A remedy fails if the power flow does not converge, if it takes a bus outside its voltage limits, if it
    does not lower the overload in MVA, or if it clears the overload in DC and not in AC. The power flows are
    those of `check_ac`.

    Parameters
    ----------
    found : Remedies
        From `remedies`.
    time_limit : float
        Seconds of wall time. At the limit, or on Ctrl-C, the remedies for the smallest overloads stay
        unchecked, and a note says so.
    progress : callable
        It is called with a `Progress` before each remedy.

    Returns
    -------
    Remedies
        A copy in which each remedy that has an action has its verdict in `ac`.

    Raises
    ------
    InputError
        Unless the grid came from a MATPOWER case or pandapower network with AC data, or through PowSyBl.

    Examples
    --------
    >>> import ots_framework as ots
    >>> grid = ots.opf(ots.read_grid("pglib_opf_case5_pjm")).dispatched_grid()
    >>> checked = ots.verify_ac(ots.remedies(grid))
    >>> all(remedy.ac.left_mva is not None for remedy in checked.remedies if remedy.plan)
    True
    """
    check_positive("time_limit", time_limit)
    problem, checked, deadline = found.problem, list(found.remedies), Deadline(time_limit)
    require_ac_data(problem.grid)
    outages = dict(zip(problem.outages.labels, problem.outages.each, strict=True))
    places, notes = [at for at, remedy in enumerate(checked) if remedy.plan], found.notes
    with cancel_on_interrupt(deadline):
        for done, at in enumerate(places):
            progress(Progress("AC power flows", done, len(places)))
            remedy = checked[at]
            if (ac := in_time(partial(_in_ac, problem, outages[remedy.outage], remedy), deadline)) is None:
                notes += (f"the AC check was stopped with {len(places) - done:,} of the remedies unchecked",)
                break
            checked[at] = attrs.evolve(remedy, ac=ac)
    return attrs.evolve(found, remedies=tuple(checked), notes=notes)


def _in_ac(problem: Problem, outage: Outage, remedy: Remedy) -> RemedyInAC:
    after = grid_after(problem.grids[0], outage, problem.emergency_factor)
    limits = {branch.id: branch.rating for branch in after.branches}
    held = Problem(_for_a_power_flow(after, problem, outage), hold_dispatch=True, overload_price=1.0)
    stated = _before_balancing(held.grid, problem)
    without, remedied = (ac_state(opf(held, plan), stated, after_outage=True) for plan in ((), remedy.plan))

    def overload(state: ACState) -> float | None:
        rated = [label for label in state.loadings.index if held.grid.branch(label).rating < np.inf]
        mva = state.loadings.loc[rated, "loading"].to_numpy() * [held.grid.branch(b).rating for b in rated]
        excess = mva - (limit := np.array([limits[label] for label in rated]))
        return float(excess[excess > _TOLERANCE * limit].sum()) if state.converged else None

    before, left = overload(without), overload(remedied)
    buses = remedied.voltage_violations.index.difference(without.voltage_violations.index)
    return RemedyInAC(before, left, _fault(remedy, before, left, list(buses) if without.converged else []))


def _for_a_power_flow(after: Grid, problem: Problem, outage: Outage) -> Grid:
    """With the outputs after the outage, and with the normal ratings, which AC loadings are shares of."""
    given, lost = problem.grid, {problem.network.generator_ids[at] for at in outage.generators}
    branches = [
        attrs.evolve(
            branch, rating=given.branch(branch.id).rating * branch.circuits / given.branch(branch.id).circuits
        )
        for branch in after.branches
    ]
    generators = [attrs.evolve(g, output=g.p_min, absent=g.absent or g.id in lost) for g in after.generators]
    return attrs.evolve(after, branches=branches, generators=generators)


def _before_balancing(after: Grid, problem: Problem) -> Grid:
    """With the file's own demands and outputs, and what each unit takes over from a lost one."""

    def stated(unit: Generator, given: Generator, held: Generator) -> Generator:
        output = 0.0 if unit.absent else (given.output or 0.0) + unit.p_min - held.p_min
        return attrs.evolve(unit, output=output)

    generators = map(stated, after.generators, problem.grid.generators, problem.grids[0].generators)
    return attrs.evolve(after, buses=problem.grid.buses, generators=generators)


def _fault(remedy: Remedy, before: float | None, left: float | None, buses: list[object]) -> str | None:
    if left is None:
        either_way = ", nor does it without the remedy" if before is None else ""
        return f"the power flow does not converge{either_way}"
    if before is not None and left and left >= before:
        return f"the overload goes from {before:,.1f} to {left:,.1f} MVA"
    if left and not remedy.left_mw:
        return f"{left:,.1f} MVA of overload is left"
    return f"the voltage leaves its limits at {by_name('bus', buses, 4)}" if buses else None
