"""The best angles for all scenarios together, by Dantzig-Wolfe decomposition.

Each scenario has its own LP, in which a price on each angle draws it towards the others. A small LP mixes
each scenario's answers so far, so that all the mixes have the same angles. Its duals are the next prices.
"""

from collections.abc import Callable

import numpy as np

from ots_framework import solvers
from ots_framework.common.errors import SolverError
from ots_framework.search.taps.branching import Setting
from ots_framework.solvers.program import Program

_MOST_ROUNDS, _ACCURACY = 300, 1e-9
# Angles may differ at these multiples of the cost per degree. If they still do at the last, none suit all.
_DISAGREEMENT_PRICES, _AGREED = (1.0, 1e3, 1e6), 1e-9
# A scenario of no weight must still be feasible.
_LEAST_SHARE = 1e-9

# A scenario's best setting, with these prices per hour on each degree. Its cost leaves them out.
Priced = Callable[[int, np.ndarray], Setting | None]


def shared_angles(priced: Priced, shares: np.ndarray, count: int, noise: float) -> np.ndarray | None:
    """For `count` shifters, in degrees; None if no angles suit every scenario. `noise` is a cost per hour."""
    shares, answers = shares.clip(_LEAST_SHARE), []
    for scenario in range(len(shares)):
        if (own := priced(scenario, np.zeros(count))) is None:
            return None
        answers.append((scenario, own))
    offsets = np.array([own.cost for _, own in answers])
    scale = 1e6 * noise + 1e-3 * float(shares @ np.abs(offsets))
    for price in _DISAGREEMENT_PRICES:
        for _ in range(_MOST_ROUNDS):
            mix = solvers.run(_mixing(answers, shares / scale, offsets, price))
            assert mix.values is not None and mix.duals is not None
            worth, prices = np.split(scale * mix.duals, [len(shares)])
            known, tolerance = (
                len(answers),
                (_ACCURACY * shares @ np.abs(offsets) + noise / 100) / len(shares),
            )
            for scenario, (share, own_prices) in enumerate(
                zip(shares, prices.reshape(-1, count), strict=True)
            ):
                own = priced(scenario, -own_prices / share)
                if (
                    own
                    and share * (own.cost - offsets[scenario]) - own_prices @ own.angles
                    < worth[scenario] - tolerance
                    and not _is_known(scenario, own, answers)
                ):
                    answers.append((scenario, own))
            if len(answers) == known:
                break
        else:
            raise SolverError("the scenarios did not agree on the angles of the phase shifters")
        if mix.values[count : count + 2 * count * len(shares)].sum() <= _AGREED:
            return mix.values[:count]
    return None


def _is_known(scenario: int, new: Setting, answers: list[tuple[int, Setting]]) -> bool:
    return any(at == scenario and np.abs(own.angles - new.angles).max() <= _AGREED for at, own in answers)


def _mixing(
    answers: list[tuple[int, Setting]], weights: np.ndarray, offsets: np.ndarray, price: float
) -> Program:
    """The columns are the shared angles, each scenario's angles above and below those, and the answers."""
    n_scenarios, count = len(weights), len(answers[0][1].angles)
    ties, mixes = np.eye(n_scenarios * count), np.zeros((n_scenarios * (1 + count), len(answers)))
    for column, (scenario, own) in enumerate(answers):
        mixes[scenario, column] = 1.0
        mixes[n_scenarios + scenario * count + np.arange(count), column] = own.angles
    agreeing = np.hstack([-np.tile(np.eye(count), (n_scenarios, 1)), ties, -ties])
    matrix = np.hstack([np.pad(agreeing, ((n_scenarios, 0), (0, 0))), mixes])
    costs = [weights[scenario] * (own.cost - offsets[scenario]) for scenario, own in answers]
    cost = np.concatenate([np.zeros(count), np.full(2 * len(ties), price), costs])
    lower = np.where(np.arange(len(cost)) < count, -np.inf, 0.0)
    sides = 1.0 * (np.arange(len(matrix)) < n_scenarios)
    return Program(cost, lower, np.full(len(cost), np.inf), matrix.round(12), sides, sides)
