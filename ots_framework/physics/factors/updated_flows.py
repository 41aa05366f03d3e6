"""The update of `factors.update`, one action at a time, for flows whose injections do not change."""

from __future__ import annotations

from collections.abc import Iterable

import attrs
import numpy as np

from ots_framework.physics.factors.changes import ChangeTable
from ots_framework.physics.factors.shift_factors import ShiftFactors


@attrs.frozen(eq=False)
class UpdatedFlows:
    """The grid after some actions. S′ is never formed: it is S less a term for each of the `rows`.

    `flows` has a row for each state of the injections. Its columns are the branches, and then any injections
    that a split can move. Closed branches are a cut if their `labels` XOR to 0. Rounding errors may be
    `growth` times the table's. After an action that leaves the flows undetermined, they are NaN or huge.
    """

    given: ShiftFactors
    flows: np.ndarray
    labels: np.ndarray
    closed: np.ndarray
    rows: np.ndarray
    inverse: np.ndarray
    growth: float = 1.0

    @classmethod
    def as_given(cls, given: ShiftFactors, flows: np.ndarray) -> UpdatedFlows:
        count = len(given.labels)
        return cls(given, flows, given.labels, np.ones(count, dtype=bool), np.empty((0, count)), np.empty(0))

    def shift_factors(self, branches: np.ndarray, columns: np.ndarray | None = None) -> np.ndarray:
        """These rows of S′, whole or in some columns."""
        block = self.given.rows(branches, columns)
        if len(self.rows):
            block -= (self.rows[:, branches].T * self.inverse) @ (
                self.rows if columns is None else self.rows[:, columns]
            )
        return block

    def after(self, table: ChangeTable, change: int) -> UpdatedFlows:
        """With one more row of the table taken."""
        return self.changed(*table.members(change), table.rows.stiffness[table.rows.site[change]])

    def after_each(self, table: ChangeTable, changes: Iterable[int]) -> UpdatedFlows:
        flows = self
        for change in changes:
            flows = flows.after(table, change)
        return flows

    @np.errstate(all="ignore")
    def changed(
        self, members: np.ndarray, signs: np.ndarray, stiffness: float = 0.0, fed: float | None = None
    ) -> UpdatedFlows:
        """With an angle freed across these.

        If so many MW are `fed` in behind them, even one end stays closed.
        """
        is_end = members < len(self.labels)
        ends, flows, labels, closed = members[is_end], self.flows.copy(), self.labels, self.closed
        row = signs[is_end] @ self.shift_factors(ends)
        inverse = 1 / (row[ends] @ signs[is_end] + stiffness)
        flows[:, : len(row)] -= np.outer((self.flows[:, members] @ signs - (fed or 0.0)) * inverse, row)
        growth = self.growth * np.maximum(np.sqrt(self.given.scale[ends]).sum() ** 2 * abs(inverse), 1.0)
        if not stiffness:
            # Labels are eliminated as the rows are, over GF(2).
            own = np.bitwise_xor.reduce(labels[ends])
            labels = labels ^ np.where(labels & (own & -own), own, 0)
            closed = closed & ((np.arange(len(row)) != ends[0]) | (len(members) > 1) | (fed is not None))
        rows, inverses = np.vstack([self.rows, row]), np.append(self.inverse, inverse)
        return UpdatedFlows(self.given, flows, labels, closed, rows, inverses, growth)
