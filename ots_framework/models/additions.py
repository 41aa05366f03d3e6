"""What a user's model asks beyond the `Problem`, read off its matrices."""

from collections.abc import Iterator
from enum import IntEnum
from typing import Any

import attrs
import numpy as np
from scipy import sparse

from ots_framework.actions.rules import SwitchRows
from ots_framework.common import plugins
from ots_framework.common.errors import InputError
from ots_framework.models.base import ModelFactory, OTSModel
from ots_framework.models.big_m import BigMModel
from ots_framework.models.cycle import CycleModel
from ots_framework.models.indicator import IndicatorModel
from ots_framework.problem.problem import Problem
from ots_framework.solvers.program import Program

BUILT_IN_MODELS: dict[str, type[OTSModel]] = {
    "big-m": BigMModel,
    "cycle": CycleModel,
    "indicator": IndicatorModel,
}


class Departure(IntEnum):
    """How far a model is from the problem, from the least to the most.

    RULES: only more constraints on the switches. RESTRICTS: no plan can cost less than it did. REPRICES: the
    objective is another, but there is no new solution. REBALANCES: power may be fed in or drawn anywhere, but
    the flows keep their limits and Kirchhoff's voltage law.
    """

    NOTHING = 0
    RULES = 1
    RESTRICTS = 2
    REPRICES = 3
    REBALANCES = 4
    ANYTHING = 5


@attrs.frozen(eq=False)
class Additions:
    """`keeps_costs` is whether the package's own variables cost what they did."""

    departure: Departure
    rules: SwitchRows | None = None
    keeps_costs: bool = True


def as_model(given: Any) -> ModelFactory:
    """A model from its name, from file.py:Class or package.module:Class, or as it is."""
    model = plugins.find(given, BUILT_IN_MODELS, "model") if isinstance(given, str) else given
    is_class = isinstance(model, type) or isinstance(given, str)
    if not (isinstance(model, type) and issubclass(model, OTSModel) if is_class else callable(model)):
        raise InputError(f"{given} is not a subclass of OTSModel")
    return model


def additions(model: OTSModel, problem: Problem) -> Additions:
    """Compare a model with the package's own that it derives from, however it came to differ."""
    kind: Any = next((base for base in type(model).__mro__ if base in BUILT_IN_MODELS.values()), BigMModel)
    # It needs the same limits. A subclass with a step has no `validity`, and so gets the wider ones.
    plain = type(kind.__name__, (kind,), {"build": kind.build} if model.may_differ else {})(
        problem, model.big_m
    )
    ours, theirs = plain.program(), _in_the_order_of(plain, model)
    if theirs is None:
        return Additions(Departure.ANYTHING, keeps_costs=False)
    shared, our_rows, their_rows = len(ours.cost), _rows(ours), _rows(theirs)
    keeps_costs = np.array_equal(theirs.cost[:shared], ours.cost) and theirs.offset == ours.offset
    least, most, integer = theirs.lower[:shared], theirs.upper[:shared], theirs.integer[:shared]
    tighter = (least > ours.lower) | (most < ours.upper) | (integer > ours.integer)
    looser = np.flatnonzero((least < ours.lower) | (most > ours.upper) | (integer < ours.integer))
    lacking = [row for key, row in our_rows.items() if key not in their_rows]
    indicators = [_indicator_rows(program) for program in (ours, theirs)]
    controls = np.concatenate([plain.columns(variable).ravel() for variable in plain.controls])
    keeps_flows = np.isin(lacking, plain.rows("balance")).all() and np.isin(looser, controls).all()
    if not keeps_flows or not indicators[0] <= indicators[1] or _has_own_outages(model):
        return Additions(Departure.ANYTHING, keeps_costs=keeps_costs)
    if lacking or len(looser):
        return Additions(Departure.REBALANCES, keeps_costs=keeps_costs)
    cost, lower, upper = (array[shared:] for array in (theirs.cost, theirs.lower, theirs.upper))
    if not keeps_costs or (((cost > 0) & (lower < 0)) | ((cost < 0) & (upper > 0))).any():
        return Additions(Departure.REPRICES, keeps_costs=keeps_costs)

    switches = plain.columns(plain.closed)
    extra = [row for key, row in their_rows.items() if key not in our_rows]
    elsewhere = (
        np.delete(abs(theirs.matrix[extra]).sum(axis=0), switches).any() or np.delete(tighter, switches).any()
    )
    if elsewhere or len(cost) or model.has_own_separation or indicators[1] > indicators[0]:
        return Additions(Departure.RESTRICTS)
    if not extra and not tighter.any():
        return Additions(Departure.NOTHING)
    held = switches[tighter[switches]]
    on_closed = np.vstack([theirs.matrix[extra][:, switches].toarray(), held[:, None] == switches])
    least = np.append(theirs.row_lower[extra], theirs.lower[held])
    most = np.append(theirs.row_upper[extra], theirs.upper[held])
    # With z = 1 − opened, least ≤ a·z ≤ most gives two rules on the openings.
    total = on_closed.sum(axis=1)
    limits = np.append(total - least, most - total)
    weights = np.zeros((2 * len(total), model.network.n_branches))
    weights[:, model.openable] = np.vstack([on_closed, -on_closed])
    return Additions(Departure.RULES, SwitchRows(weights[np.isfinite(limits)], limits[np.isfinite(limits)]))


def _in_the_order_of(plain: OTSModel, model: OTSModel) -> Program | None:
    """The model's program, with the columns of `plain` first. None if it lacks any of those."""
    program, own = model.program(), model.linopy.variables
    if any(
        name not in own or own[name].shape != variable.shape
        for name, variable in plain.linopy.variables.items()
    ):
        return None
    shared = np.concatenate([model.columns(own[name]).ravel() for name in plain.linopy.variables])
    order = np.append(shared, np.setdiff1d(np.arange(len(program.cost)), shared))
    by_column: dict[str, Any] = {
        name: getattr(program, name)[order] for name in ("cost", "lower", "upper", "integer")
    }
    if rows := program.indicators:
        switch = np.argsort(order)[rows.switch]
        by_column["indicators"] = attrs.evolve(rows, matrix=rows.matrix[:, order], switch=switch)
    return attrs.evolve(program, matrix=program.matrix[:, order], **by_column)


def _has_own_outages(model: OTSModel) -> bool:
    """They are added during the solve, and cannot be compared ahead."""
    writer = plugins.last_to_define(type(model), "add_outages")
    return len(model.problem.outages) > 0 and not plugins.is_from_this_package(writer)


def _rows(program: Program) -> dict[bytes, int]:
    """Each row's number, under a key that holds all of the row."""
    return {key: row for row, key in enumerate(_keys(program.matrix, program.row_lower, program.row_upper))}


def _indicator_rows(program: Program) -> set[bytes]:
    if (rows := program.indicators) is None:
        return set()
    return set(_keys(rows.matrix, rows.rhs, rows.switch, rows.when, rows.sense == "<", rows.sense == ">"))


def _keys(matrix: sparse.csr_array, *sides: np.ndarray) -> Iterator[bytes]:
    matrix = matrix.sorted_indices()
    for first, last, *own in zip(matrix.indptr[:-1], matrix.indptr[1:], *sides, strict=True):
        yield np.concatenate([matrix.indices[first:last], matrix.data[first:last], own]).tobytes()
