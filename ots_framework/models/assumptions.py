"""Which of the package's limits and big-Ms still hold in a model that has solutions of its own.

They are derived from the grid: its ratings, and where those are absent or out of reach, its supply and
demand. A model that adds load breaks the second assumption, and one that rewrites a row may break both.
"""

import attrs
import numpy as np

from ots_framework.common.errors import InputError, by_name
from ots_framework.models.additions import Departure
from ots_framework.models.base import OTSModel
from ots_framework.models.big_m_values import BigM, Estimate, Validity

# No angle difference that a solver can resolve needs more than so many of its units.
_VAST_BIG_M = 1e7


def broken_assumption(model: OTSModel, departure: Departure) -> str | None:
    """Why the model's MILP may lack some of its solutions, even with big-Ms that are valid for the grid."""
    if departure < Departure.REBALANCES:
        return None
    problem, network, name = model.problem, model.network, type(model).__name__
    # An outage that binds has a copy of the grid in the MILP, with big-Ms and limits of its own.
    has_copies = model.outage_big_ms.largest.any()
    # For each branch, whether its limit is the file's own, and not derived from the grid's supply.
    is_stated = model.limits.keep(problem.stated_flows)
    if has_copies:
        is_stated &= model.emergency_limits.keep(problem.stated_emergency_flows)
    if unlimited := network.ids(model.openable & ~is_stated):
        return f"only the grid's own supply limits {by_name('branch', unlimited)}, and {name} may add to that"
    rest_on_ratings = all(own.limits.keep((own.flow_min, own.flow_max)).all() for own in problem.networks)
    paths_hold = departure is Departure.REBALANCES and rest_on_ratings
    uses_our_paths = model.implied_rows or (model.uses_big_ms and not model.big_m.is_claim)
    if (uses_our_paths and not paths_hold) or (has_copies and not model.outage_big_ms.rest_on_claim):
        return (
            f"the big-Ms are proven for the grid's own equations, which {name} changes (a strategy of your "
            "own can claim that they hold, by its validity)"
        )
    return None


def check_can_be_priced(model: OTSModel, departure: Departure) -> None:
    """Refuse a model whose plans would be priced on the grid's own supply and demand."""
    _check_blocks_hold(model, departure)
    if departure < Departure.REBALANCES:
        return
    problem, name = model.problem, type(model).__name__
    if problem.no_worse:
        raise InputError(f"no_worse compares with the grid's own overloads, and {name} changes its equations")
    if cutting := [outage.label for outage in problem.outages.moving if outage.cut_off]:
        raise InputError(
            f"the outage of {problem.outages.listing(cutting, 4)} cuts off buses, and what {name} draws or "
            'feeds in there is not known: give islanding="skip"'
        )
    if problem.no_harm:
        raise InputError(f"{name} changes the flows that a plan may not make worse: give allow_worse=True")
    if not model.may_differ and any(network.leaves_limits_out for network in problem.networks):
        raise InputError(
            f"this {name} was changed after it was built without the limits that the grid's own demand "
            "cannot reach: make the change in the build method of a subclass"
        )


def _check_blocks_hold(model: OTSModel, departure: Departure) -> None:
    """The limits in a block's rows stay when a plan is priced, so they must hold for this model."""
    if (
        (blocks := model.blocks[1:])
        and departure > Departure.RULES
        and (lack := _lack_for_blocks(model, departure))
    ):
        name, actions = type(model).__name__, blocks[0].kind.key
        raise InputError(f"{name} prices its own plans, and cannot price {actions} here: that takes {lack}")


def _lack_for_blocks(model: OTSModel, departure: Departure) -> str | None:
    problem, has_outages = model.problem, len(model.problem.outages) > 0
    if departure > Departure.REBALANCES:
        return "Kirchhoff's law and the limits on flows left as they are"
    if departure is Departure.REBALANCES and problem.overload_price is not None:
        return "hard ratings, since the model changes the balance"
    holds: list[bool | np.bool] = [block.is_proven for block in model.blocks]
    holds += [problem.emergency_limits.proven.all()] if has_outages else []
    if departure is Departure.REBALANCES:
        holds += [model.limits.keep(problem.stated_flows).all()]
        holds += [model.emergency_limits.keep(problem.stated_emergency_flows).all()] if has_outages else []
        holds += [np.isfinite(network.control_bounds).all() for network in problem.networks]
    return None if all(holds) else "a limit on every branch and unit"


def without_big_ms(model: OTSModel) -> BigM:
    """Values so large that, with the switches fixed, they cut nothing off, whatever rows they stand in."""
    least = _VAST_BIG_M * model.network.unit_mw
    estimates = {
        branch: Estimate(np.maximum(own.value, least)) for branch, own in model.big_m.estimates.items()
    }
    return attrs.evolve(model.big_m, estimates=estimates, validity=Validity.HEURISTIC)
