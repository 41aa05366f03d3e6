"""Which sets of openings are allowed."""

from __future__ import annotations

import attrs
import numpy as np

from ots_framework.common.errors import InputError
from ots_framework.common.validation import check_whole
from ots_framework.grid.components import Id, id_tuple


@attrs.frozen
class AtMost:
    """A rule of a `Problem`, which limits how many of some branches may open.

    Parameters
    ----------
    count : int
        The most that may open.
    branches : list of ids
        The branches that it counts.

    Raises
    ------
    InputError
        If the count is no whole number of at least 0, or there is no branch.

    Examples
    --------
    >>> import ots_framework as ots
    >>> problem = ots.Problem(ots.read_grid("paper14"), max_open=2, rules=[ots.AtMost(1, [1, 15])])
    >>> {1, 15} <= set(ots.solve(problem).open_branches)
    False
    """

    count: int
    branches: tuple[Id, ...] = attrs.field(converter=id_tuple)

    def __attrs_post_init__(self) -> None:
        check_whole("the count of an AtMost rule", self.count)
        if not self.branches:
            raise InputError("an AtMost rule needs at least one branch")

    def __str__(self) -> str:
        return f"at most {self.count} of branch {', '.join(map(str, self.branches))}"


@attrs.frozen(eq=False)
class SwitchRows:
    """Linear rules on a plan: `weights` @ opened ≤ `limits`, with a column for each branch."""

    weights: np.ndarray
    limits: np.ndarray

    def excess(self, closed: np.ndarray) -> np.ndarray:
        """How far a topology is over each row's limit; 0 where it keeps the rule."""
        return np.maximum(self.weights[:, ~closed].sum(axis=1) - self.limits - 1e-9, 0.0)

    def __add__(self, other: SwitchRows) -> SwitchRows:
        return SwitchRows(np.vstack([self.weights, other.weights]), np.append(self.limits, other.limits))

    def within(self, switches: np.ndarray) -> SwitchRows:
        """What the rows ask of some branches, if all others do whatever suits each row best."""
        outside = np.minimum(np.delete(self.weights, switches, axis=1), 0).sum(axis=1)
        return SwitchRows(self.weights[:, switches], self.limits - outside)
