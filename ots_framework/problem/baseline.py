"""What `no_worse` compares with."""

from __future__ import annotations

from typing import Any

import attrs
import numpy as np
from scipy import sparse


@attrs.frozen(eq=False)
class AsGiven:
    """A `problem` with no action. It stays one object in all that is derived from it, and is priced once."""

    problem: Any


@attrs.frozen(eq=False)
class Baseline:
    """The overloads `as_given`. A problem that is derived from another keeps its baseline.

    Each row of `mix` has the weights of the baseline's scenarios in one of the problem's own.
    """

    as_given: AsGiven
    mix: np.ndarray | sparse.csr_array

    def mixed(self, weights: np.ndarray) -> Baseline:
        """For one scenario that is the mean of the present ones, with these weights."""
        return attrs.evolve(self, mix=weights[None] @ self.mix)
