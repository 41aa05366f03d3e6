"""Hashes of a `Problem`. Stored files carry them, so a field that is not set must leave no trace."""

import hashlib
from typing import Any

import numpy as np

from ots_framework.problem.features import PENALTY_FEATURES


def flow_fingerprint(problem: Any) -> str:
    """A hash of what decides the flows that the intact grid allows. Security can only narrow them."""
    hashes = [grid.fingerprint for grid in problem.grids]
    if problem.overload_price is not None:
        hashes.append("soft")
    if problem.closable_branches:
        hashes.append(repr(problem.closable_branches))
    if problem.split_buses:
        network = problem.network
        hashes.append(repr(np.flatnonzero(network.splittable).tolist()))
        if network.shift_reach.any() or (network.reactance < 0).any():
            hashes.append("driven")  # Big-Ms that version 0.3 stored for these can be too small.
    return hashes[0] if len(hashes) == 1 else _digest(hashes)


def fingerprint(problem: Any) -> str:
    """A hash of everything but the budget; the grid's own if no other field is set."""
    if not problem.features:
        return problem.grid.fingerprint
    stated = (
        problem.opening_cost,
        problem.rules,
        problem.security,
        problem.overload_price,
        problem.shares.tolist(),
    )
    later = [
        *([problem.cost_per_split] if problem.split_buses else []),
        *sorted(problem.features & PENALTY_FEATURES),
    ]
    later += [bus.switchgear for bus in problem.grids[0].buses if bus.splittable and bus.switchgear]
    if problem.security or problem.split_buses:  # The parts of one transformer or unit go together.
        records: Any = (*problem.grid.branches, *problem.grid.generators)
        later += [(record.id, record.part_of) for record in records if record.part_of]
    later += [(o.label, o.controls, o.loads, o.partings, o.cut_off) for o in problem.outages.moving]
    later += [problem.network.participation.tolist()] if problem.outages.moving else []
    if problem.move_shifters:
        ranges = getattr(problem.move_shifters, "ranges", problem.move_shifters)
        later += [ranges, problem.shifter_range, [problem.grid.branch(branch).steps for branch in ranges]]
    later += ["no harm"] if problem.no_harm else []
    return _digest([problem.flow_fingerprint, stated, *later])


def _digest(parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()
