"""A strategy answers for one plain grid. This asks it about as many as a `Problem` needs."""

import hashlib
import math
from typing import Any, ClassVar, Protocol

import attrs

from ots_framework.grid.grid import Grid
from ots_framework.models.big_m_values import BigM, Estimate, Validity, optimum_fingerprint
from ots_framework.problem.problem import Problem
from ots_framework.problem.widened import widened_grids
from ots_framework.strategies.context import Context


class GridStrategy(Protocol):
    """What is needed here of a `BigMStrategy`."""

    uses_demand: ClassVar[bool]

    def compute_in(self, context: Context) -> BigM: ...


def big_ms_for(
    problem: Problem, strategy: GridStrategy, context: Context, overload: float = math.inf
) -> BigM:
    """Big-Ms for the intact grid in every scenario, claiming no more than holds for this problem.

    A price on overloads lifts the ratings that big-Ms rest on. If no optimum passes one by more than
    `overload` MW, the ratings are raised by that much only, and the values keep every optimum.
    """
    problem, more_open = problem.for_bounds, problem.offers.open_as_given
    big_m = covering_big_ms(widened_grids(problem, overload), strategy, context, more_open)
    scope: dict[str, Any] = {"grid_fingerprint": problem.flow_fingerprint}
    if big_m.max_open is not None:
        scope["max_open"] = big_m.max_open - more_open
    if big_m.validity is Validity.KEEPS_OPTIMUM and problem.features:
        # What it kept is an optimum of the bare grid.
        scope["validity"] = Validity.HEURISTIC
    elif big_m.validity is Validity.KEEPS_ALL and overload < math.inf:
        scope = {
            "validity": Validity.KEEPS_OPTIMUM,
            "max_open": problem.max_open,
            "grid_fingerprint": optimum_fingerprint(problem),
        }
    return attrs.evolve(big_m, **scope).with_library_proof(not big_m.is_claim)


def covering_big_ms(grids: list[Grid], strategy: GridStrategy, context: Context, more_open: int) -> BigM:
    """The largest of the strategy's values over grids with the same branches. They share the time.

    Beside the budget, so many `more_open` branches can be open: those that are open before any action.
    """
    distinct = {(grid.fingerprint if strategy.uses_demand else branch_digest(grid)): grid for grid in grids}
    parts: list[BigM] = []
    for grid in distinct.values():
        share = context.deadline.within(context.deadline.remaining / (len(distinct) - len(parts)))
        parts.append(strategy.compute_in(context.until(share, grid, more_open)))

    def widest(estimates: list[Estimate]) -> Estimate:
        forward, backward = max(e.forward for e in estimates), max(e.backward for e in estimates)
        return attrs.evolve(max(estimates, key=lambda e: e.value), forward=forward, backward=backward)

    return attrs.evolve(
        parts[0],
        estimates={
            branch: widest([part.estimates[branch] for part in parts]) for branch in parts[0].estimates
        },
        validity=min(part.validity for part in parts),
        complete=all(part.complete for part in parts),
        seconds=sum(part.seconds for part in parts),
    ).with_library_proof(not parts[0].is_claim)


def branch_digest(grid: Grid) -> str:
    """All that demand-free big-Ms rest on. The weight of an unrated branch does follow the demand."""
    network, limits = grid.network, grid.network.limits
    arrays = (
        limits.weight,
        limits.proven,
        network.shift_range,
        network.openable,
        network.from_bus,
        network.to_bus,
    )
    described = repr((grid.branches, grid.base_mva, network.branch_ids)).encode()
    return hashlib.sha256(described + b"".join(array.tobytes() for array in arrays)).hexdigest()
